//! Expands macros without knowing which `#if` branches the build took: a macro with several
//! definitions expands to all of them.

use rustc_hash::FxHashMap;

use super::tokens::{Word, arguments, at, closing, is_name};

const DEEPEST_EXPANSION: usize = 100;

#[derive(Clone, PartialEq, Eq)]
pub struct Macro {
    /// Absent for an object-like macro.
    parameters: Option<Vec<Word>>,
    is_variadic: bool,
    body: Vec<Word>,
}

pub type Macros = FxHashMap<Word, Vec<Macro>>;

impl Macro {
    /// From the words that follow the macro's name.
    pub fn new(words: &[Word], takes_arguments: bool) -> Self {
        if !takes_arguments {
            return Self { parameters: None, is_variadic: false, body: words.to_vec() };
        }
        let end = closing(words, 0);
        let name = |parameter: &[Word]| match at(parameter, 0) {
            "..." => "__VA_ARGS__".into(),
            name => name.into(),
        };
        Self {
            parameters: Some(arguments(words, 0).into_iter().map(name).collect()),
            is_variadic: at(words, end - 1) == "...",
            body: words.get(end + 1..).unwrap_or_default().to_vec(),
        }
    }

    fn argument(&self, word: &str, arguments: &[&[Word]]) -> Option<Vec<Word>> {
        let parameters = self.parameters.as_ref()?;
        let index = parameters.iter().position(|parameter| &**parameter == word)?;
        let is_rest = self.is_variadic && index + 1 == parameters.len();
        let given = if is_rest { arguments.get(index..) } else { arguments.get(index..=index) };
        Some(given.unwrap_or_default().join(&Word::from(",")))
    }
}

/// Expands `words`, or gives up after handling `budget` of them.
pub fn expand(macros: &Macros, words: &[Word], budget: usize) -> Option<Vec<Word>> {
    Expander { macros, active: Vec::new(), depth: 0, budget }.expand(words)
}

struct Expander<'a> {
    macros: &'a Macros,
    /// A macro is not expanded within itself.
    active: Vec<Word>,
    depth: usize,
    budget: usize,
}

impl Expander<'_> {
    fn expand(&mut self, words: &[Word]) -> Option<Vec<Word>> {
        self.budget = self.budget.checked_sub(words.len() + 1)?;
        self.depth = Some(self.depth + 1).filter(|&depth| depth < DEEPEST_EXPANSION)?;
        let (mut output, mut index) = (Vec::new(), 0);
        while let Some(word) = words.get(index) {
            index += 1;
            let mut expansion = self.invoke(word, words, &mut index)?;
            // An expansion may end in the name of a macro whose arguments follow in the text.
            if at(words, index) == "("
                && let Some(last) = expansion.pop_if(|last| last != word)
            {
                expansion.extend(self.invoke(&last, words, &mut index)?);
            }
            output.extend(expansion);
        }
        self.depth -= 1;
        Some(output)
    }

    /// Expands `name`, and moves `next` past the arguments that this takes.
    fn invoke(&mut self, name: &Word, words: &[Word], next: &mut usize) -> Option<Vec<Word>> {
        let is_call = at(words, *next) == "(";
        let definitions =
            self.macros.get(name).filter(|_| is_name(name) && !self.active.contains(name));
        let applies = |definition: &&Macro| is_call || definition.parameters.is_none();
        let definitions: Vec<_> = definitions.into_iter().flatten().filter(applies).collect();
        let mut call: &[Word] = &[];
        if definitions.iter().any(|definition| definition.parameters.is_some()) {
            call = &words[*next..words.len().min(closing(words, *next) + 1)];
            *next += call.len();
        }
        let mut alternatives = Vec::new();
        for definition in definitions {
            let mut replaced = self.substitute(definition, &arguments(call, 0))?;
            if definition.parameters.is_none() {
                replaced.extend_from_slice(call);
            }
            self.active.push(name.clone());
            alternatives.push(self.expand(&replaced)?);
            self.active.pop();
        }
        alternatives.dedup();
        Some(match alternatives.len() {
            0 => vec![name.clone()],
            1 => alternatives.concat(),
            _ => [vec!["(".into()], alternatives.join(&Word::from(",")), vec![")".into()]].concat(),
        })
    }

    fn substitute(&mut self, definition: &Macro, arguments: &[&[Word]]) -> Option<Vec<Word>> {
        let body = &definition.body;
        let mut output: Vec<Word> = Vec::new();
        let mut previous_was_empty = false;
        for (index, word) in body.iter().enumerate().filter(|(_, w)| !matches!(&***w, "#" | "##")) {
            let previous = at(body, index.wrapping_sub(1));
            let is_pasted = previous == "##" || at(body, index + 1) == "##";
            let mut piece = match definition.argument(word, arguments) {
                Some(_) if previous == "#" => vec!["\"\"".into()],
                Some(argument) if is_pasted => argument,
                Some(argument) => self.expand(&argument)?,
                None => vec![word.clone()],
            };
            if previous == "##"
                && !previous_was_empty
                && let Some(right) = piece.first_mut()
                && let Some(left) = output.pop_if(|left| &**left != ",")
            {
                *right = format!("{left}{right}").into();
                self.budget = self.budget.checked_sub(right.len())?;
            }
            previous_was_empty = piece.is_empty() && (previous != "##" || previous_was_empty);
            output.extend(piece);
        }
        Some(output)
    }
}
