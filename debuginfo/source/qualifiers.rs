//! Finds atomic and volatile declarations in the text. Debug information leaves some names out,
//! and before DWARF 5 it has no way to say `_Atomic`.

use super::declarations::{Declaration, Scope};
use super::definition_place;
use super::tokens::{Word, at, before, closing, is_asm, is_name, is_volatile};
use super::unit::Unit;
use crate::debuginfo::dwarf::Entry;
use crate::debuginfo::types::is_atomic_typedef;

/// How many typedefs of typedefs are followed.
const TYPEDEF_ROUNDS: usize = 8;

/// The names that `texts` declare atomic or volatile anywhere.
pub fn in_texts(texts: &[Vec<Word>]) -> Scope {
    let mut known = Scope::default();
    for _ in 0..TYPEDEF_ROUNDS {
        let mut found = Scope::default();
        texts.iter().for_each(|words| scan(words, &known, &mut found));
        if found.all().count() == known.all().count() {
            return found;
        }
        known = found;
    }
    known
}

/// What the text says of this one declaration, among all those of its name.
pub fn of_entry(entry: &Entry, unit: &Unit) -> Option<Declaration> {
    let name = entry.name()?;
    let anywhere = unit.qualified.get(&name)?;
    let place = definition_place(entry);
    let words =
        place.and_then(|(path, line)| unit.expand(unit.file(&path)?.statement(line, None)?));
    // A statement that starts with the name has its type before a brace, out of sight.
    let has_type = |words: &Vec<Word>| at(words, 0) != name && at(words, 0) != "*";
    let Some(words) = words.filter(has_type) else {
        return Some(Declaration { plain: true, ..anywhere });
    };
    let mut found = Scope::default();
    scan(&words, &unit.qualified, &mut found);
    found.get(&name)
}

/// Adds the names that `words` declare atomic or volatile, also through the typedefs in `known`.
fn scan(words: &[Word], known: &Scope, found: &mut Scope) {
    for (index, word) in words.iter().enumerate() {
        let mut next = index + 1;
        let atomic = Declaration { atomic_depth: Some(0), ..Declaration::default() };
        let base = if is_volatile(word) && !is_asm(before(words, index)) {
            Declaration { volatile: true, ..Declaration::default() }
        } else if &**word == "_Atomic" || is_atomic_typedef(word) {
            if at(words, next) == "(" && at(words, next + 1) != "*" {
                next = closing(words, next) + 1;
            }
            atomic
        } else if &**word == "atomic" && at(words, next) == "<" {
            next += words[next..].iter().take_while(|word| !word.starts_with('>')).count() + 1;
            atomic
        } else if let Some(typedef) = known.get(word).filter(|known| known.is_type) {
            typedef
        } else {
            continue;
        };
        let is_boundary = |word: &&Word| matches!(&***word, ";" | "{" | "}");
        let length = words[..index].iter().rev().take_while(|word| !is_boundary(word)).count();
        let start = &words[index - length..index];
        let is_type = start.iter().any(|word| matches!(&**word, "typedef" | "using"));
        let base = Declaration { is_type, ..base };
        if at(start, 0) == "using" {
            found.add(at(start, 1).to_owned(), base);
        }
        declarators(words, next, base, found);
    }
}

fn declarators(words: &[Word], mut index: usize, base: Declaration, found: &mut Scope) {
    let (mut depth, mut is_first) = (0, true);
    loop {
        let (word, next) = (at(words, index), at(words, index + 1));
        match word {
            "" | ";" | ")" | "}" | "," | "=" | ">" => return,
            "*" => depth += 1,
            "{" => index = closing(words, index),
            "(" if next != "*" => index = closing(words, index),
            _ if !is_name(word) || before(words, index) == "struct" => {}
            _ if matches!(next, "" | ";" | "," | "=" | "[" | ")" | "(" | "{" | "__attribute__") => {
                let mut declaration = base;
                index += 1;
                while at(words, index) == "[" {
                    declaration.rank += usize::from(depth == declaration.rank);
                    (depth, index) = (depth + 1, closing(words, index) + 1);
                }
                declaration.atomic_depth = base.atomic_depth.map(|base| base + depth);
                found.add(word.to_owned(), declaration);
                while !matches!(at(words, index), "" | ";" | "," | ")" | "}") {
                    index = closing(words, index) + 1;
                }
                if at(words, index) != "," {
                    return;
                }
                (depth, is_first) = (0, false);
                // In a list of parameters, the next one brings its own type.
                if !is_name(at(words, index + 1)) && at(words, index + 1) != "*" {
                    return;
                }
            }
            _ if !is_first => return,
            _ => {}
        }
        index += 1;
    }
}
