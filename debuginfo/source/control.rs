//! Finds the part of a C or C++ statement that runs on every call of its function.

use super::file::SourceFile;
use super::tokens::{Word, at, closing};
use super::unit::Unit;

/// That part with its macros expanded, and whether it is the whole statement.
pub fn always_run(
    unit: &Unit,
    file: &SourceFile,
    line: u32,
    column: Option<u32>,
) -> Option<(Vec<Word>, bool)> {
    let earlier = unit.expand(file.function_up_to(line, column)?)?;
    let count = |wanted: &[&str]| earlier.iter().filter(|word| wanted.contains(&&***word)).count();
    let is_outermost = count(&["{", "("]) == count(&["}", ")"]) + 1;
    if !is_outermost || count(&["return", "goto", "throw", "co_return"]) > 0 {
        return None;
    }
    let mut statement = unit.expand(file.statement(line, column)?)?;
    let (start, end) = match at(&statement, 0) {
        "if" | "while" | "switch" => (1, closing(&statement, 1)),
        _ => (0, statement.len()),
    };
    let is_choice = |word: &Word| {
        let words = ["?", "&&", "||", "and", "or", "if", "else", "for", "while", "switch", "{"];
        words.contains(&&**word)
    };
    let end = (start..end).find(|&index| is_choice(&statement[index])).unwrap_or(end);
    let is_whole = end == statement.len();
    statement.truncate(end);
    Some((statement, is_whole))
}
