//! Splits C, C++ or Rust text into tokens, and steps over bracketed groups of them.

use std::sync::Arc;

use rustc_hash::FxHashSet;

pub type Word = Arc<str>;

#[derive(Clone, Copy)]
pub struct Position {
    pub line: u32,
    /// In bytes, from 1.
    pub column: u32,
    /// The first token of a line that no backslash continues.
    pub starts_line: bool,
    pub follows_space: bool,
}

#[rustfmt::skip]
const OPERATORS: &[&str] = &[
    "<<=", ">>=", "...", "->", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "+=",
    "-=", "*=", "/=", "%=", "&=", "|=", "^=", "::", "##", "=>",
];

#[rustfmt::skip]
const KEYWORDS: &[&str] = &[
    "_Alignas", "_Alignof", "_Atomic", "_Bool", "_Generic", "_Pragma", "_Static_assert",
    "_Thread_local", "__alignof__", "__asm", "__asm__", "__attribute__", "__auto_type",
    "__extension__", "__func__", "__FILE__", "__LINE__", "__PRETTY_FUNCTION__", "__inline",
    "__inline__", "__int128", "__restrict", "__restrict__", "__thread", "__typeof", "__typeof__",
    "__volatile", "__volatile__", "alignas", "alignof", "asm", "auto", "bool", "break", "case",
    "catch", "char", "const", "const_cast", "constexpr", "continue", "decltype", "default", "do",
    "double", "else", "enum", "extern", "false", "float", "for", "goto", "if", "inline", "int",
    "long", "noexcept", "nullptr", "register", "reinterpret_cast", "restrict", "return", "short",
    "signed", "sizeof", "static", "static_assert", "static_cast", "struct", "switch", "true",
    "typedef", "typeof", "union", "unsigned", "void", "volatile", "while",
];

pub fn is_identifier(word: &str) -> bool {
    word.starts_with(|c: char| c.is_alphabetic() || c == '_' || c == '$') && !word.contains('"')
}

/// An identifier that is neither a keyword nor one of the compiler's memory orders.
pub fn is_name(word: &str) -> bool {
    is_identifier(word) && !KEYWORDS.contains(&word) && !word.starts_with("__ATOMIC_")
}

pub fn is_volatile(word: &str) -> bool {
    matches!(word, "volatile" | "__volatile" | "__volatile__")
}

pub fn is_asm(word: &str) -> bool {
    matches!(word, "asm" | "__asm" | "__asm__")
}

pub fn is_assignment(word: &str) -> bool {
    word.ends_with('=') && !matches!(word, "==" | "!=" | "<=" | ">=") && !word.contains('"')
}

/// The word at `index`, or nothing if that is out of range.
pub fn at(words: &[Word], index: usize) -> &str {
    words.get(index).map_or("", |word| word)
}

pub fn before(words: &[Word], index: usize) -> &str {
    at(words, index.wrapping_sub(1))
}

fn nesting(word: &str) -> i32 {
    match word {
        "(" | "[" | "{" => 1,
        ")" | "]" | "}" => -1,
        _ => 0,
    }
}

/// The bracket that closes the one at `open`, or the end of `words`.
pub fn closing(words: &[Word], open: usize) -> usize {
    let mut depth = 0;
    let balances = |&index: &usize| {
        depth += nesting(&words[index]);
        depth <= 0
    };
    (open..words.len()).find(balances).unwrap_or(words.len())
}

/// The bracket that opens the one at `close`, or the start of `words`.
pub fn opening(words: &[Word], close: usize) -> usize {
    let mut depth = 0;
    let balances = |&index: &usize| {
        depth += nesting(&words[index]);
        depth >= 0
    };
    (0..=close).rev().find(balances).unwrap_or(0)
}

/// The arguments in the parentheses that open at `open`. As for a macro, only parentheses nest.
pub fn arguments(words: &[Word], open: usize) -> Vec<&[Word]> {
    let inside = words.get(open + 1..closing(words, open)).unwrap_or_default();
    let mut depth = 0;
    let separates = |word: &Word| {
        depth += i32::from(&**word == "(") - i32::from(&**word == ")");
        depth == 0 && &**word == ","
    };
    inside.split(separates).collect()
}

pub fn tokenise(text: &str, is_rust: bool) -> (Vec<Word>, Vec<Position>) {
    let (mut words, mut positions) = (Vec::new(), Vec::new());
    let mut interned = FxHashSet::<Word>::default();
    let mut position = Position { line: 1, column: 1, starts_line: true, follows_space: false };
    let mut rest = text.trim_start_matches('\u{feff}');
    while !rest.is_empty() {
        let blank = blank_length(rest);
        let (piece, after) = rest.split_at(blank.unwrap_or_else(|| token_length(rest, is_rust)));
        if blank.is_none() {
            if !interned.contains(piece) {
                interned.insert(piece.into());
            }
            words.extend(interned.get(piece).cloned());
            positions.push(position);
            position.starts_line = false;
        }
        position.starts_line |= piece == "\n";
        position.follows_space = blank.is_some();
        for byte in piece.bytes() {
            position.line += u32::from(byte == b'\n');
            position.column = if byte == b'\n' { 1 } else { position.column + 1 };
        }
        rest = after;
    }
    (words, positions)
}

/// The length of the space, comment or escaped line break that `text` starts with.
fn blank_length(text: &str) -> Option<usize> {
    match text.as_bytes() {
        [b'/', b'/', ..] => Some(text.find('\n').unwrap_or(text.len())),
        [b'/', b'*', ..] => Some(text[2..].find("*/").map_or(text.len(), |end| end + 4)),
        [b'\\', b'\n', ..] => Some(2),
        [b'\\', b'\r', b'\n', ..] => Some(3),
        [first, ..] if first.is_ascii_whitespace() => Some(1),
        _ => None,
    }
}

fn token_length(text: &str, is_rust: bool) -> usize {
    let first = text.chars().next().unwrap_or(' ');
    let in_word = |c: char| c.is_alphanumeric() || c == '_' || c == '$';
    if in_word(first) {
        let is_digit_separator = |c| c == '\'' && first.is_ascii_digit();
        let length = text.find(|c| !in_word(c) && !is_digit_separator(c)).unwrap_or(text.len());
        return length + raw_string_length(&text[..length], &text[length..]).unwrap_or(0);
    }
    let is_character =
        text[first.len_utf8()..].starts_with('\\') || text.chars().nth(2) == Some('\'');
    if first == '"' || first == '\'' && is_character {
        let mut escaped = false;
        let end = text[1..].find(|c| {
            let ends = !escaped && (c == first || c == '\n' && !is_rust);
            escaped = c == '\\' && !escaped;
            ends
        });
        return end
            .map_or(text.len(), |end| end + 1 + usize::from(text[end + 1..].starts_with(first)));
    }
    let operator = OPERATORS.iter().find(|operator| text.starts_with(**operator));
    operator.map_or(first.len_utf8(), |operator| operator.len())
}

fn raw_string_length(prefix: &str, rest: &str) -> Option<usize> {
    let terminator = match prefix {
        "R" | "u8R" | "LR" => format!("){}\"", rest.strip_prefix('"')?.split_once('(')?.0),
        "r" | "br" if rest.starts_with("#\"") => "\"#".to_owned(),
        _ => return None,
    };
    Some(rest.get(2..)?.find(&terminator)? + 2 + terminator.len())
}
