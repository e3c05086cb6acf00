//! The steps of an execution as a table, with a column for each thread as far as they fit.

use anstyle::Style;
use unicode_width::UnicodeWidthStr;

use super::finding::heading;
use super::{BOLD, DIM, YELLOW, paint};
use crate::cli::render::Look;
use crate::cli::render::escape::visible;
use crate::cli::render::trace_view::{Row, TraceView};

const GAP: usize = 2;
/// A thread's column wraps its text down to this width, and no further.
const NARROWEST_LANE: usize = 20;
/// What the text of a step needs when threads have only a mark each.
const ROOM_FOR_TEXT: usize = 28;

struct Line {
    number: String,
    /// Absent for a gap in the trace.
    lane: Option<usize>,
    text: String,
    style: Style,
    source: String,
}

/// Cells of wrapped text, side by side.
struct Table<'a> {
    widths: Vec<usize>,
    look: &'a Look,
    text: String,
}

pub fn table(view: &TraceView, look: &Look) -> Option<String> {
    let mut lines: Vec<Line> = view.rows.iter().map(|&row| line(view, row)).collect();
    let number_width = lines.iter().map(|line| line.number.len()).max()?.max("step".len());
    let mut source_width = lines.iter().map(|line| line.source.width()).max()?.max("where".len());
    let mut room = look.width.saturating_sub(GAP + number_width + GAP);
    if room < "thread".len() + GAP + ROOM_FOR_TEXT + GAP + source_width {
        for line in lines.iter_mut().filter(|line| !line.source.is_empty()) {
            line.text += &format!(" at {}", std::mem::take(&mut line.source));
        }
        source_width = 0;
    }
    room -= if source_width > 0 { source_width + GAP } else { 0 };

    let mut table = Table { widths: vec![number_width], look, text: String::new() };
    let lanes = lane_widths(view, &lines, room);
    let headers = match &lanes {
        Some(widths) => {
            table.widths.extend(widths);
            view.threads.iter().map(|&thread| visible(&view.heading(thread))).collect()
        }
        None => {
            let header = marks_header(view).filter(|h| h.len() + GAP + ROOM_FOR_TEXT <= room);
            let header = header.unwrap_or("thread".into());
            let widest = lines.iter().map(|line| line.text.width()).max()?;
            table
                .widths
                .extend([header.len(), widest.min(room.saturating_sub(header.len() + GAP))]);
            vec![header, "action".into()]
        }
    };
    table.widths.push(source_width);
    table.add("step", &headers, BOLD, if source_width > 0 { "where" } else { "" });
    for line in &lines {
        let mut cells = vec![String::new(); headers.len()];
        match (line.lane, &lanes) {
            (Some(lane), Some(_)) => cells[lane] = line.text.clone(),
            (None, Some(_)) => cells[0] = line.text.clone(),
            (lane, None) => {
                let marks = |lane| mark(view, lane, headers[0] != "thread");
                cells = vec![lane.map(marks).unwrap_or_default(), line.text.clone()];
            }
        }
        table.add(&line.number, &cells, line.style, &line.source);
    }

    // Without lanes, no heading has room for the name of a thread.
    for &thread in view.threads.iter().filter(|_| lanes.is_none()) {
        if let Some(name) = view.details.thread_names.get(&thread) {
            table.text += &format!("  thread {thread} is called {}\n", visible(name));
        }
    }
    let omission = view.omission().map(|text| format!(" ({text})")).unwrap_or_default();
    Some(heading(&format!("the execution{omission}:"), look) + &table.text)
}

fn line(view: &TraceView, row: Row) -> Line {
    let mut text = visible(&view.label(row));
    let (number, index, mut style) = match row {
        Row::Step(index) => ((index + 1).to_string(), Some(index), Style::new()),
        Row::Buffered(index) => (String::new(), Some(index), DIM),
        Row::Gap(_) => (String::new(), None, DIM),
    };
    if let Some(tag) = view.tag(row) {
        text += &format!(" [{tag}]");
        style = YELLOW;
    }
    let source = index.map(|index| visible(&view.trace[index].frame.short_location()));
    let lane = index.map(|index| view.lane(index));
    Line { number, lane, text, style, source: source.unwrap_or_default() }
}

/// The widest columns that fit in `room`, if readable ones do.
fn lane_widths(view: &TraceView, lines: &[Line], room: usize) -> Option<Vec<usize>> {
    let mut natural: Vec<usize> =
        view.threads.iter().map(|&t| visible(&view.heading(t)).width()).collect();
    let mut longest_word = 0;
    for line in lines {
        let lane = line.lane.unwrap_or(0);
        natural[lane] = natural[lane].max(line.text.width());
        longest_word = line.text.split(' ').map(str::width).fold(longest_word, usize::max);
    }
    let capped = |cap: usize| natural.iter().map(move |&width| width.min(cap));
    let fits = |&cap: &usize| capped(cap).map(|width| width + GAP).sum::<usize>() <= room + GAP;
    let cap = (NARROWEST_LANE.max(longest_word)..=room).rev().find(fits)?;
    Some(capped(cap).collect())
}

fn marks_header(view: &TraceView) -> Option<String> {
    let names: Vec<_> = view.threads.iter().map(|thread| format!("T{thread}")).collect();
    (names.len() > 1).then(|| names.join(" "))
}

/// A star under the thread's name and a dot under the others; or just the thread's number.
fn mark(view: &TraceView, lane: usize, as_lanes: bool) -> String {
    if !as_lanes {
        return view.threads[lane].to_string();
    }
    let marks = view.threads.iter().enumerate().map(|(other, thread)| {
        format!("{:>1$}", if other == lane { '*' } else { '.' }, format!("T{thread}").len())
    });
    marks.collect::<Vec<_>>().join(" ")
}

impl Table<'_> {
    fn add(&mut self, number: &str, cells: &[String], style: Style, source: &str) {
        let widths = &self.widths[1..];
        let wrapped: Vec<_> =
            cells.iter().zip(widths).map(|(cell, &w)| wrap_cell(cell, w)).collect();
        let edge = if style == BOLD { BOLD } else { DIM };
        let paint = |text: &str, style| paint(text, style, self.look.color && !text.is_empty());
        for row in 0..wrapped.iter().map(Vec::len).max().unwrap_or(1) {
            let first = |text| if row == 0 { text } else { "" };
            let mut line = " ".repeat(GAP + self.widths[0] - first(number).len());
            line += &paint(first(number), edge);
            line += &" ".repeat(GAP);
            for (cell, width) in wrapped.iter().zip(widths) {
                let text = cell.get(row).map_or("", String::as_str);
                line += &paint(text, style);
                line += &" ".repeat(width.saturating_sub(text.width()) + GAP);
            }
            line += &paint(first(source), edge);
            self.text += line.trim_end();
            self.text.push('\n');
        }
    }
}

/// A tag such as `[stale read]` moves to the next line whole.
fn wrap_cell(text: &str, width: usize) -> Vec<String> {
    if text.width() <= width {
        return vec![text.into()];
    }
    let start_of_tag = text.rfind(" [").filter(|&at| !text[at..].starts_with(" [0x"));
    let (action, tag) = text.split_at(start_of_tag.unwrap_or(text.len()));
    let parts = [action, tag.trim_start()].into_iter().filter(|part| !part.is_empty());
    parts.flat_map(|part| textwrap::wrap(part, width.max(1))).map(Into::into).collect()
}
