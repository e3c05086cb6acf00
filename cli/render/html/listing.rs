//! The source lines and instructions that a finding's links lead to.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::cli::render::escape::markup;
use crate::cli::render::source::{Source, Sources};
use crate::cli::render::{Look, words};
use crate::report::Frame;

const CONTEXT_LINES: usize = 3;
const LINE_LENGTH: usize = 400;

pub struct Listing<'a> {
    id: &'a str,
    sources: Sources,
    files: Vec<File>,
    /// Frames with no source, and whether the finding is about each.
    instructions: Vec<(Frame, bool)>,
    /// What a fix asks for, by anchor.
    changes: Vec<(String, String)>,
}

struct File {
    path: String,
    source: Rc<Source>,
    /// The lines linked to, and whether the finding is about each.
    cited: BTreeMap<usize, bool>,
}

impl<'a> Listing<'a> {
    pub fn new(id: &'a str) -> Self {
        Self {
            id,
            sources: Sources::default(),
            files: Vec::new(),
            instructions: Vec::new(),
            changes: Vec::new(),
        }
    }

    /// Adds the frame's line or instruction, and returns the name of its anchor.
    pub fn anchor(&mut self, frame: &Frame, main: bool) -> Option<String> {
        let (Some(path), Some((source, line))) = (&frame.file, self.sources.find(frame)) else {
            frame.disassembly.as_ref()?;
            let index = self.instructions.iter().position(|(known, _)| known == frame);
            let index = index.unwrap_or_else(|| {
                self.instructions.push((frame.clone(), false));
                self.instructions.len() - 1
            });
            self.instructions[index].1 |= main;
            return Some(format!("{}i{index}", self.id));
        };
        let index = self.files.iter().position(|file| file.path == *path).unwrap_or_else(|| {
            self.files.push(File { path: path.clone(), source, cited: BTreeMap::new() });
            self.files.len() - 1
        });
        *self.files[index].cited.entry(line).or_default() |= main;
        Some(format!("{}p{index}l{line}", self.id))
    }

    /// The same, with a change to show under it.
    pub fn change(&mut self, frame: &Frame, text: String) -> Option<String> {
        let anchor = self.anchor(frame, false)?;
        self.changes.push((anchor.clone(), text));
        Some(anchor)
    }

    fn row(&self, anchor: &str, cited: Option<bool>, gutter: &str, text: &str) -> String {
        let class = cited.map_or("", |main| if main { "cited main" } else { "cited" });
        let text = markup(&words::clip(&text.replace('\t', "    "), LINE_LENGTH));
        let changes = self.changes.iter().filter(|change| change.0 == anchor);
        let changes =
            super::join(changes, |it| format!("<b class=\"change\">{}</b>", markup(&it.1)));
        format!(
            "<div id=\"{anchor}\" class=\"{class}\"><span>{}</span>{text}{changes}</div>\n",
            markup(gutter)
        )
    }

    pub fn render(&self, look: &Look) -> String {
        let mut html = String::new();
        for (index, file) in self.files.iter().enumerate() {
            html +=
                &format!("<h3>{}</h3>\n<div class=\"code\">\n", markup(look.relative(&file.path)));
            let around = |line: &usize| line.saturating_sub(CONTEXT_LINES)..=line + CONTEXT_LINES;
            let shown: BTreeSet<usize> = file.cited.keys().flat_map(around).collect();
            for &line in &shown {
                let Some(text) = file.source.line(line) else { continue };
                if shown.first() != Some(&line) && !shown.contains(&(line - 1)) {
                    html += "<div class=\"skip\">...</div>\n";
                }
                let anchor = format!("{}p{index}l{line}", self.id);
                html +=
                    &self.row(&anchor, file.cited.get(&line).copied(), &format!("{line:>4}"), text);
            }
            html += "</div>\n";
        }
        if !self.instructions.is_empty() {
            html += "<h3>Instructions</h3>\n<div class=\"code\">\n";
            let mut sorted: Vec<_> = self.instructions.iter().enumerate().collect();
            sorted.sort_by_key(|(_, (frame, _))| (&frame.module, frame.offset));
            for (index, (frame, main)) in sorted {
                let text = frame.disassembly.as_deref().unwrap_or_default();
                html += &self.row(
                    &format!("{}i{index}", self.id),
                    Some(*main),
                    &frame.module_offset(),
                    text,
                );
            }
            html += "</div>\n";
        }
        format!("<div class=\"listing\">\n{html}</div>")
    }
}
