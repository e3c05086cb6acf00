//! One source file: its directives, functions and statements. Every branch of an `#if` is kept.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::macros::Macro;
use super::tokens::{self, Position, Word, at, before, closing, is_name, opening};
use crate::debuginfo::system::Origin;

pub struct SourceFile {
    pub origin: Origin,
    /// The text outside directives.
    pub words: Vec<Word>,
    positions: Vec<Position>,
    pub macros: Vec<(Word, Macro)>,
    /// Each with its quotes or angle brackets.
    pub includes: Vec<String>,
    /// The outermost ones, in order.
    pub functions: Vec<Function>,
    /// The names that appear outside functions, and so are declared here.
    pub declared: FxHashSet<Word>,
}

pub struct Function {
    pub head: Range<usize>,
    pub body: Range<usize>,
}

impl SourceFile {
    pub fn parse(path: &str, text: &str) -> Self {
        let is_rust = path.ends_with(".rs");
        let (words, positions) = tokens::tokenise(text, is_rust);
        let mut file = Self {
            origin: Origin::of(path),
            words: Vec::new(),
            positions: Vec::new(),
            macros: Vec::new(),
            includes: Vec::new(),
            functions: Vec::new(),
            declared: FxHashSet::default(),
        };
        let mut start = 0;
        for line in positions.chunk_by(|_, next| !next.starts_line) {
            let words = &words[start..start + line.len()];
            start += line.len();
            if at(words, 0) == "#" && !is_rust {
                file.add_directive(words, line);
            } else {
                file.words.extend_from_slice(words);
                file.positions.extend_from_slice(line);
            }
        }
        file.find_functions();
        file
    }

    fn add_directive(&mut self, words: &[Word], positions: &[Position]) {
        match at(words, 1) {
            "define" if words.len() > 2 => {
                let takes_arguments = at(words, 3) == "(" && !positions[3].follows_space;
                self.macros.push((words[2].clone(), Macro::new(&words[3..], takes_arguments)));
            }
            "include" | "include_next" => {
                self.includes.push(words[2..].concat());
            }
            // OpenMP's and OpenACC's make the next statement atomic.
            "pragma" if at(words, 3) == "atomic" => {
                self.words.push("_Pragma".into());
                self.positions.push(positions[0]);
            }
            _ => {}
        }
    }

    fn find_functions(&mut self) {
        let (mut head, mut index) = (0, 0);
        while index < self.words.len() {
            match at(&self.words, index) {
                "{" if opens_function(&self.words[head..index]) => {
                    let end = closing(&self.words, index);
                    self.functions.push(Function { head: head..index, body: index..end });
                    (head, index) = (end + 1, end);
                }
                ";" | "{" | "}" => head = index + 1,
                word if is_name(word) => drop(self.declared.insert(self.words[index].clone())),
                _ => {}
            }
            index += 1;
        }
    }

    /// The names that a call to `function` may use: macros and attributes also precede parentheses.
    pub fn names_of(&self, function: &Function) -> impl Iterator<Item = &Word> {
        let calls = self.words[function.head.clone()].windows(2);
        calls.filter(|pair| is_name(&pair[0]) && &*pair[1] == "(").map(|pair| &pair[0])
    }

    /// The token at a position; without a column, all those of the line.
    fn tokens_at(&self, line: u32, column: Option<u32>) -> Option<Range<usize>> {
        let start = self.positions.partition_point(|position| position.line < line);
        let end = self.positions.partition_point(|position| position.line <= line);
        let exact = (start..end).find(|&index| Some(self.positions[index].column) == column);
        (start < end).then(|| exact.map_or(start..end, |index| index..index + 1))
    }

    /// The whole of the statements at a position, over however many lines.
    pub fn statement(&self, line: u32, column: Option<u32>) -> Option<&[Word]> {
        self.words.get(self.statement_range(line, column)?)
    }

    /// The body of the function at a position, up to the statement there.
    pub fn function_up_to(&self, line: u32, column: Option<u32>) -> Option<&[Word]> {
        let start = self.statement_range(line, column)?.start;
        let function = self.functions.iter().find(|function| function.body.contains(&start))?;
        Some(&self.words[function.body.start..start])
    }

    fn statement_range(&self, line: u32, column: Option<u32>) -> Option<Range<usize>> {
        let Range { mut start, end } = self.tokens_at(line, column)?;
        let (words, mut end) = (&self.words[..], end - 1);
        let is_boundary = |word| matches!(word, "" | ";" | "{" | "}");
        if start == end && matches!(at(words, start), "{" | "}") {
            return Some(start..start);
        }
        if at(words, start) == ")" {
            start = opening(words, start);
        }
        while !is_boundary(before(words, start)) {
            start = if before(words, start) == ")" { opening(words, start - 1) } else { start - 1 };
        }
        // A group that opens before the position may hold blocks, as a macro's arguments do.
        end = (start..end)
            .rfind(|&index| at(words, index) == "(" && closing(words, index) >= end)
            .unwrap_or(end);
        while !is_boundary(at(words, end)) {
            end = if at(words, end) == "(" { closing(words, end) } else { end + 1 };
        }
        Some(start..end)
    }

    /// The bodies of the functions that a line is part of.
    pub fn function_bodies(&self, line: u32) -> Option<&[Word]> {
        let tokens = self.tokens_at(line, None)?;
        let overlaps = |f: &&Function| f.head.start < tokens.end && tokens.start <= f.body.end;
        let first = self.functions.iter().find(overlaps)?;
        let last = self.functions.iter().rfind(overlaps)?;
        Some(&self.words[first.body.start..last.body.end])
    }
}

fn opens_function(head: &[Word]) -> bool {
    let has = |wanted: &[&str]| head.iter().any(|word| wanted.contains(&&**word));
    let last = before(head, head.len());
    let ends_like_class = is_name(last) && last != "override" || last == ">";
    let is_class = has(&["struct", "union", "enum", "class"]) && ends_like_class && !has(&["->"]);
    (has(&["("]) || last == "]") && !has(&["namespace"]) && !is_class
}
