//! A fix in text: each change at its source line, and what the check with them has found.

use annotate_snippets::Level;

use super::snippet::{Mark, diagnostic};
use crate::cli::render::source::Sources;
use crate::cli::render::{Look, words};
use crate::report::Fix;

pub fn paragraph(fix: &Fix, sources: &mut Sources, look: &Look) -> String {
    let title = Level::HELP.with_name("fix").primary_title(words::fix_summary(fix));
    let marks =
        fix.changes.iter().map(|it| Mark { frame: Some(&it.frame), label: it.in_words(None) });
    let notes: Vec<_> = fix.notes.iter().map(|note| (Level::NOTE, note.clone())).collect();
    diagnostic(title.id(fix.verdict.name()), &marks.collect::<Vec<_>>(), &notes, sources, look)
}
