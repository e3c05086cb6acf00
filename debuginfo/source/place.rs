//! Finds the operand of an assignment among tokens, and the name that it ends in.

use super::tokens::{Word, at, before, closing, is_assignment, is_name, opening};

/// An lvalue, reduced to its last name and the dereferences that follow it.
#[derive(Default)]
pub struct Place {
    pub name: Option<Word>,
    pub is_member: bool,
    /// Negative for an address.
    pub dereferences: isize,
    /// A call or a choice decides which object it is.
    pub is_computed: bool,
}

pub fn is_unevaluated(word: &str) -> bool {
    #[rustfmt::skip]
    const OPERATORS: &[&str] = &[
        "sizeof", "typeof", "__typeof", "__typeof__", "decltype", "alignof", "_Alignof",
        "__alignof__", "__attribute__", "_Static_assert", "static_assert",
    ];
    OPERATORS.contains(&word)
}

pub fn is_selector(word: &str) -> bool {
    matches!(word, "." | "->")
}

/// Whether the token before `index` ends an operand, so that the operator there is not a prefix.
pub fn follows_operand(words: &[Word], index: usize) -> bool {
    match before(words, index) {
        ")" => !is_condition(words, index - 1),
        "]" | "++" | "--" => true,
        word => is_name(word) || word.starts_with(|c: char| c.is_ascii_digit()),
    }
}

fn is_condition(words: &[Word], close: usize) -> bool {
    matches!(before(words, opening(words, close)), "if" | "while" | "for" | "switch")
}

/// The left operand of the assignment at `operator`.
pub fn assigned(words: &[Word], operator: usize) -> &[Word] {
    let mut start = operator;
    loop {
        match before(words, start) {
            ")" if is_condition(words, start - 1) => break,
            ")" | "]" => start = opening(words, start - 1),
            "" | "," | "(" | "[" | "?" | ":" | "&&" | "||" | "return" | "else" | "do" => break,
            word if is_assignment(word) => break,
            _ => start -= 1,
        }
    }
    &words[start..operator]
}

/// Where the right side of a statement's outermost `=` starts; 0 if it has none.
pub fn value_start(words: &[Word]) -> usize {
    let next = |&index: &usize| Some(closing(words, index) + 1).filter(|&next| next < words.len());
    let mut outermost = std::iter::successors(Some(0), next);
    outermost.find(|&index| at(words, index) == "=").map_or(0, |index| index + 1)
}

/// Whether the token at `index` is on the right of an assignment.
pub fn is_assigned_value(words: &[Word], mut index: usize) -> bool {
    loop {
        match before(words, index) {
            "" | ";" | "{" | "}" => return false,
            ")" | "]" => index = opening(words, index - 1),
            word if is_assignment(word) => return true,
            _ => index -= 1,
        }
    }
}

/// The operand of the `++` or `--` at `operator`.
pub fn stepped(words: &[Word], operator: usize) -> &[Word] {
    let in_chain = |word: &str| is_name(word) || is_selector(word) || word == "::";
    if follows_operand(words, operator) {
        let mut start = operator;
        loop {
            match before(words, start) {
                ")" | "]" if follows_operand(words, start) => start = opening(words, start - 1),
                word if in_chain(word) => start -= 1,
                _ => return &words[start..operator],
            }
        }
    }
    let mut end = operator + 1;
    while at(words, end) == "*" {
        end += 1;
    }
    while in_chain(at(words, end)) || matches!(at(words, end), "(" | "[") {
        end = closing(words, end) + 1;
    }
    &words[operator + 1..end.min(words.len())]
}

impl Place {
    pub fn of(words: &[Word]) -> Self {
        let mut place = Self::default();
        // Prefix operators apply once their parentheses close, after every suffix inside them.
        let mut prefixes = vec![0];
        let mut index = 0;
        while index < words.len() {
            let previous = before(words, index);
            let is_prefix = matches!(previous, "" | "(" | ")" | "*" | "&" | ",");
            let is_in_cast = matches!(at(words, index + 1), ")" | ">");
            let level = prefixes.len() - 1;
            match at(words, index) {
                "*" if is_prefix && !is_in_cast => prefixes[level] += 1,
                "&" if is_prefix && !is_in_cast => prefixes[level] -= 1,
                "(" if is_unevaluated(previous) => index = closing(words, index),
                "(" if is_name(previous) => {
                    place.is_computed = true;
                    index = closing(words, index);
                }
                "(" => prefixes.push(0),
                ")" if level > 0 => place.dereferences += prefixes.pop().unwrap_or(0),
                "[" => {
                    place.dereferences += 1;
                    index = closing(words, index);
                }
                // Pointer arithmetic: the pointer comes first.
                "+" | "-" => {
                    place.is_computed = true;
                    while !matches!(at(words, index + 1), "" | ")") {
                        index = closing(words, index + 1);
                    }
                }
                "?" | "," | "{" => place.is_computed = true,
                word if is_name(word) => {
                    place.name = Some(words[index].clone());
                    place.is_member = is_selector(previous);
                    place.dereferences = 0;
                }
                _ => {}
            }
            index += 1;
        }
        place.dereferences += prefixes.iter().sum::<isize>();
        place
    }

    /// What a pointer expression points to.
    pub fn behind(words: &[Word]) -> Self {
        let place = Self::of(words);
        Self { dereferences: place.dereferences + 1, ..place }
    }
}
