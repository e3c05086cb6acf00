//! A diagnostic in the manner of rustc: a title, marked source or machine code, and notes.

use std::rc::Rc;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet, Title};

use super::wrap;
use crate::cli::render::escape::visible;
use crate::cli::render::source::{Source, Sources};
use crate::cli::render::{Look, words};
use crate::report::Frame;

/// What the gutter and `= note: ` take from a note's line.
const NOTE_INDENT: usize = 14;

/// Somewhere to point at, and what to say there. The first mark is the main one.
pub struct Mark<'a> {
    pub frame: Option<&'a Frame>,
    pub label: String,
}

/// The marks in one file, or one mark that has no source.
enum Excerpt<'a> {
    Source(&'a str, Rc<Source>, Vec<(AnnotationKind, std::ops::Range<usize>, String)>),
    Code(&'a Frame, AnnotationKind, String),
}

pub fn diagnostic(
    title: Title,
    marks: &[Mark],
    notes: &[(Level<'static>, String)],
    sources: &mut Sources,
    look: &Look,
) -> String {
    let excerpts = excerpts(marks, sources);
    let mut group = Group::with_title(title);
    for excerpt in &excerpts {
        group = group.element(snippet(excerpt, look));
    }
    let unplaced = marks.iter().filter(|mark| mark.frame.is_none());
    let unplaced = unplaced.map(|mark| (Level::NOTE, mark.label.clone()));
    for (level, note) in unplaced.chain(notes.iter().cloned()) {
        let lines = wrap(&visible(&note), look.width.saturating_sub(NOTE_INDENT));
        group = group.element(level.message(lines.join("\n")));
    }
    let renderer = if look.color { Renderer::styled() } else { Renderer::plain() };
    let mut text = renderer.term_width(look.width).render(&[group]) + "\n";
    // The renderer gives every snippet a line and column, which an instruction does not have.
    for excerpt in &excerpts {
        if let Excerpt::Code(frame, ..) = excerpt {
            let origin = origin(frame, look);
            text = text.replace(&format!("{origin}:1:1\n"), &format!("{origin}\n"));
        }
    }
    text
}

fn excerpts<'a>(marks: &[Mark<'a>], sources: &mut Sources) -> Vec<Excerpt<'a>> {
    let mut excerpts = Vec::new();
    for mark in marks {
        let Some(frame) = mark.frame else { continue };
        let kind =
            if excerpts.is_empty() { AnnotationKind::Primary } else { AnnotationKind::Context };
        let label = visible(&mark.label);
        let (Some(file), Some((source, line))) = (&frame.file, sources.find(frame)) else {
            excerpts.push(Excerpt::Code(frame, kind, label));
            continue;
        };
        let annotation = (kind, source.span(line, frame.column), label);
        let same_file = excerpts.iter_mut().find_map(|excerpt| match excerpt {
            Excerpt::Source(other, _, annotations) if other == file => Some(annotations),
            _ => None,
        });
        match same_file {
            Some(annotations) => annotations.push(annotation),
            None => excerpts.push(Excerpt::Source(file, source, vec![annotation])),
        }
    }
    excerpts
}

fn snippet<'a>(excerpt: &'a Excerpt, look: &Look) -> Snippet<'a, Annotation<'a>> {
    match excerpt {
        Excerpt::Source(file, source, annotations) => {
            let annotations =
                annotations.iter().map(|(kind, span, label)| kind.span(span.clone()).label(label));
            Snippet::source(&source.text)
                .path(visible(look.relative(file)))
                .annotations(annotations)
        }
        Excerpt::Code(frame, kind, label) => {
            let code = frame.disassembly.as_deref().unwrap_or("(no source)").replace('\t', " ");
            let code = visible(&code);
            let annotation = kind.span(0..code.len()).label(label);
            Snippet::source(code)
                .line_numbering(false)
                .path(origin(frame, look))
                .annotation(annotation)
        }
    }
}

/// All that is known of where an instruction is.
fn origin(frame: &Frame, look: &Look) -> String {
    let (mut text, address) = (words::location(frame, look), frame.module_offset());
    if frame.file.is_some() && text != address {
        text += &format!(" ({address})");
    }
    if let Some(function) = &frame.function {
        text += &format!(" in {function}");
    }
    visible(&text)
}
