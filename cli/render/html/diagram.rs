//! An execution in SVG: a lane for each thread, with time running down.

use std::collections::HashMap;

use unicode_width::UnicodeWidthStr;

use super::listing::Listing;
use crate::cli::render::escape::{markup, visible};
use crate::cli::render::trace_view::{Row, TraceView};
use crate::cli::render::words;
use crate::report::ReorderingKind;

// In pixels. A character is that of the style sheet's 13px monospace.
const CHARACTER: usize = 8;
const ROW_HEIGHT: usize = 46;
const BOX_HEIGHT: usize = 36;
const HEADER: usize = 34;
const NUMBERS: usize = 56;
/// Between the boxes of neighbouring lanes, for buffer bars and arrows.
const GUTTER: usize = 64;
const BAR_PITCH: usize = 7;
const BARS_SIDE_BY_SIDE: usize = 3;
const LABEL_LENGTH: usize = 44;

const LEGEND: &str = "<p class=\"legend\">Time runs down. \
    <span class=\"reads-from\">reads from</span> \
    <span class=\"missed\">store that a read missed</span> \
    <span class=\"buffered\">time in the store buffer</span></p>";

struct Grid<'a> {
    view: &'a TraceView<'a>,
    box_width: usize,
    /// The row at which each shown step takes effect.
    rows: HashMap<usize, usize>,
}

pub fn diagram(id: &str, view: &TraceView, listing: &mut Listing) -> String {
    let captions: Vec<_> = view.rows.iter().map(|&row| caption(view, row)).collect();
    let Some(longest) = captions.iter().flatten().map(|text| text.width()).max() else {
        return String::new();
    };
    let rows = view.rows.iter().enumerate().filter_map(|(position, row)| match row {
        Row::Step(index) => Some((*index, position)),
        _ => None,
    });
    let grid = Grid { view, box_width: longest.max(12) * CHARACTER + 16, rows: rows.collect() };
    let (width, height) = (grid.left(view.threads.len()) - GUTTER / 2, top(view.rows.len()));

    let mut shapes = grid.lanes(height);
    for (position, (&row, caption)) in view.rows.iter().zip(&captions).enumerate() {
        shapes += &grid.row(id, position, row, caption, listing);
    }
    shapes += &grid.buffer_bars();
    shapes += &grid.arrows(id);
    let head = |class| {
        format!(
            "<marker id=\"{id}{class}\" class=\"{class}\" viewBox=\"0 0 8 8\" \
             refX=\"8\" refY=\"4\" markerWidth=\"6\" markerHeight=\"6\" orient=\"auto\">\
             <path d=\"M0 0L8 4L0 8z\"/></marker>"
        )
    };
    // A wide drawing shrinks to fit as long as it stays legible, and only then scrolls.
    let narrowest = width * 3 / 4;
    let omission = view.omission().map(|text| format!("<p class=\"legend\">{text}</p>"));
    format!(
        "<h3>The execution</h3>\n{LEGEND}\n<div class=\"diagram\">\
         <svg width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         style=\"min-width: {narrowest}px\">\n\
         <defs>{}{}</defs>\n{shapes}</svg></div>\n{}\n",
        head("reads-from"),
        head("missed"),
        omission.unwrap_or_default()
    )
}

/// The two lines of a row's box.
fn caption(view: &TraceView, row: Row) -> [String; 2] {
    let (label, detail) = match row {
        Row::Step(index) | Row::Buffered(index) => {
            let tag = if row == Row::Buffered(index) { Some("buffered") } else { view.tag(row) };
            let frame = &view.trace[index].frame;
            let detail = match (tag, frame.line) {
                (Some(tag), Some(line)) => format!("{tag}, line {line}"),
                (Some(tag), None) => format!("{tag}, {}", frame.short_location()),
                (None, _) => frame.short_location(),
            };
            (view.label(Row::Step(index)), detail)
        }
        Row::Gap(_) => (view.label(row), String::new()),
    };
    [label, detail].map(|text| words::clip(&visible(&text), LABEL_LENGTH))
}

fn top(position: usize) -> usize {
    HEADER + position * ROW_HEIGHT
}

fn middle(position: usize) -> usize {
    top(position) + BOX_HEIGHT / 2
}

impl Grid<'_> {
    fn left(&self, lane: usize) -> usize {
        NUMBERS + GUTTER / 2 + lane * (self.box_width + GUTTER)
    }

    fn lanes(&self, height: usize) -> String {
        super::join(self.view.threads.iter().enumerate(), |(lane, &thread)| {
            let x = self.left(lane) + self.box_width / 2;
            format!(
                "<g class=\"lane\"><text x=\"{x}\" y=\"18\">{}</text>\
                 <line x1=\"{x}\" x2=\"{x}\" y1=\"26\" y2=\"{height}\"/></g>\n",
                markup(&self.view.heading(thread))
            )
        })
    }

    fn row(
        &self,
        id: &str,
        position: usize,
        row: Row,
        caption: &[String; 2],
        listing: &mut Listing,
    ) -> String {
        let [label, detail] = caption.each_ref().map(|text| markup(text));
        let (y, baseline) = (top(position), middle(position) + 4);
        let (index, attributes) = match row {
            Row::Gap(_) => {
                return format!("<text class=\"gap\" x=\"8\" y=\"{baseline}\">{label}</text>\n");
            }
            Row::Buffered(index) => (index, "class=\"issued\"".into()),
            Row::Step(index) => {
                let class = if self.view.tag(row).is_some() { "step reordered" } else { "step" };
                (index, format!("class=\"{class}\" id=\"{id}s{index}\""))
            }
        };
        let x = self.left(self.view.lane(index));
        let link = listing.anchor(&self.view.trace[index].frame, false);
        let number = match row {
            Row::Step(_) => format!(
                "<text class=\"number\" x=\"{NUMBERS}\" y=\"{baseline}\">{}</text>",
                index + 1
            ),
            _ => String::new(),
        };
        format!(
            "{number}<a {attributes}{}><title>{}</title>\
             <rect x=\"{x}\" y=\"{y}\" width=\"{}\" height=\"{BOX_HEIGHT}\" rx=\"5\"/>\
             <text x=\"{text_x}\" y=\"{}\">{label}</text>\
             <text class=\"detail\" x=\"{text_x}\" y=\"{}\">{detail}</text></a>\n",
            link.map(|anchor| format!(" href=\"#{anchor}\"")).unwrap_or_default(),
            markup(&self.view.label(row)),
            self.box_width,
            y + 15,
            y + 30,
            text_x = x + 8,
        )
    }

    /// A bracket from where each delayed store was issued to where it took effect.
    fn buffer_bars(&self) -> String {
        let mut drawn = vec![0; self.view.threads.len()];
        super::join(self.view.rows.iter().enumerate(), |(position, row)| {
            let Row::Buffered(index) = *row else { return String::new() };
            let lane = self.view.lane(index);
            let reach = BAR_PITCH * (1 + drawn[lane] % BARS_SIDE_BY_SIDE) + 3;
            drawn[lane] += 1;
            let (x, from, to) = (self.left(lane), middle(position), middle(self.rows[&index]));
            format!(
                "<path class=\"buffered\" d=\"M{x} {}h-{reach}V{}h{reach}\">\
                 <title>in the store buffer until step {}</title></path>\n",
                from + 10,
                to - 10,
                index + 1
            )
        })
    }

    fn arrows(&self, id: &str) -> String {
        super::join(&self.view.rows, |row| {
            let Row::Step(read) = *row else { return String::new() };
            let step = &self.view.trace[read];
            let missed = match step.reordering.as_ref().map(|reordering| reordering.kind) {
                Some(ReorderingKind::StaleRead { missed }) => Some(missed),
                _ => None,
            };
            let arrow = |store: Option<usize>, class| self.arrow(id, store?, read, class);
            [arrow(step.reads_from, "reads-from"), arrow(missed, "missed")]
                .into_iter()
                .flatten()
                .collect()
        })
    }

    fn arrow(&self, id: &str, store: usize, read: usize, class: &str) -> Option<String> {
        let (y1, y2) = (middle(*self.rows.get(&store)?), middle(self.rows[&read]));
        let (from, to) = (self.view.lane(store), self.view.lane(read));
        // Each end is on the side of its box that faces the other; within a lane, on the right.
        let end = |lane: usize, right: bool| match right {
            true => {
                (self.left(lane) + self.box_width, self.left(lane) + self.box_width + GUTTER / 2)
            }
            false => (self.left(lane), self.left(lane) - GUTTER * 3 / 4),
        };
        let ((x1, pull1), (x2, pull2)) = (end(from, from <= to), end(to, from >= to));
        Some(format!(
            "<path class=\"{class}\" d=\"M{x1} {y1}C{pull1} {y1} {pull2} {y2} {x2} {y2}\" \
             marker-end=\"url(#{id}{class})\"/>\n"
        ))
    }
}
