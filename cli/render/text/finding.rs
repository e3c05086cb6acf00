//! One finding in text: where, the stacks, the execution, its reorderings and its output.

use annotate_snippets::Level;

use super::snippet::{Mark, diagnostic};
use super::{BOLD, DIM, hanging, paint, trace, wrap};
use crate::cli::render::escape::{lines, visible, visible_lines};
use crate::cli::render::source::Sources;
use crate::cli::render::trace_view::{Explanation, TraceView};
use crate::cli::render::{Look, words};
use crate::cli::results::ReplayLink;
use crate::report::{Details, Finding, Frame, Place};

const PLACES: usize = 8;
const THREADS: usize = 6;
const FRAMES: usize = 16;
const FUNCTION_LENGTH: usize = 200;
const STEPS: usize = 48;
const OUTPUT_LINES: usize = 20;
const OUTPUT_LINE_LENGTH: usize = 400;

pub fn paragraphs(
    finding: &Finding,
    details: &Details,
    replay: Option<&ReplayLink>,
    executions: u64,
    sources: &mut Sources,
    look: &Look,
) -> Vec<String> {
    let places = merge_alike(&finding.places, details, look);
    let mut paragraphs = vec![headline(finding, details, &places, executions, sources, look)];

    let view = TraceView::new(&finding.trace, details, (!look.full).then_some(STEPS));

    // A warning's execution did not fail, so by default it gets no more room than this.
    let mut named = finding.message.clone();
    if !finding.fails && !look.full {
        paragraphs.extend(legend(&view, &named, look));
    } else {
        let shown = places.iter().take(look.at_most(PLACES));
        paragraphs.extend(shown.filter_map(|(label, place)| stack(label, &place.stack, look)));
        if look.full || view.says_something(finding.kind) {
            paragraphs.extend(trace::table(&view, look));
            named += &view.labels();
        }
        paragraphs.extend(legend(&view, &named, look));
        paragraphs
            .extend(view.explanations.iter().map(|e| reordering(e, &view, details, sources, look)));
        if view.unexplained > 0 {
            let more = words::count(view.unexplained as u64, "more reordering");
            paragraphs.push(hanging("note: ", &format!("--full-trace explains {more}"), look));
        }
        paragraphs.extend(output("standard output", &finding.stdout, look));
        paragraphs.extend(output("standard error", &finding.stderr, look));
    }
    paragraphs.extend(replay.map(|replay| {
        let heading = heading("to replay it (add --gdb to debug it):", look);
        format!("{heading}  {}\n", visible(&replay.command))
    }));
    paragraphs
}

/// Explains the numbered objects that `text` names.
fn legend(view: &TraceView, text: &str, look: &Look) -> Option<String> {
    let line = |object| hanging("  ", &visible(&words::object(object)), look);
    let lines: String = view.numbered_in(text).into_iter().map(line).collect();
    (!lines.is_empty()).then(|| heading("where:", look) + &lines)
}

/// One labelled place for all the threads that do the same thing with the same stack.
fn merge_alike<'a>(
    places: &'a [Place],
    details: &Details,
    look: &Look,
) -> Vec<(String, &'a Place)> {
    let mut groups: Vec<(&Place, Vec<String>)> = Vec::new();
    for place in places {
        let alike = |other: &Place| other.label == place.label && other.stack == place.stack;
        match groups.iter_mut().find(|(other, _)| alike(other)) {
            Some((_, threads)) => threads.push(place.thread.to_string()),
            None => groups.push((place, vec![place.thread.to_string()])),
        }
    }
    let label = |place: &Place, threads: &[String]| {
        let (named, more) = threads.split_at(threads.len().min(look.at_most(THREADS)));
        let more =
            if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) };
        match named {
            [_] => words::place(place, details),
            _ => format!("threads {}{more}: {}", named.join(", "), place.label),
        }
    };
    groups.iter().map(|(place, threads)| (label(place, threads), *place)).collect()
}

pub fn heading(text: &str, look: &Look) -> String {
    wrap(&visible(text), look.width)
        .iter()
        .map(|line| paint(line, BOLD, look.color) + "\n")
        .collect()
}

fn headline(
    finding: &Finding,
    details: &Details,
    places: &[(String, &Place)],
    executions: u64,
    sources: &mut Sources,
    look: &Look,
) -> String {
    let level = if finding.fails { Level::ERROR.with_name("bug") } else { Level::WARNING };
    let title = level.primary_title(visible(&finding.message)).id(finding.kind.name());
    let shown = places.iter().take(look.at_most(PLACES));
    let marks =
        shown.map(|(label, place)| Mark { frame: place.user_frame(), label: label.clone() });
    let mut notes = words::notes(finding, details, executions);
    if let more @ 1.. = places.len() - marks.len() {
        notes.insert(0, format!("--full-trace shows {}", words::count(more as u64, "more place")));
    }
    let help = words::help_on_race(finding, details).map(|help| (Level::HELP, help));
    let notes: Vec<_> = notes.into_iter().map(|note| (Level::NOTE, note)).chain(help).collect();
    diagnostic(title, &marks.collect::<Vec<_>>(), &notes, sources, look)
}

fn reordering(
    explanation: &Explanation,
    view: &TraceView,
    details: &Details,
    sources: &mut Sources,
    look: &Look,
) -> String {
    let text = visible(&format!("{}: {}", explanation.kind.name(), explanation.text));
    let title = Level::NOTE.secondary_title(wrap(&text, look.width - "note: ".len()).join("\n"));
    let marks = explanation.accesses.iter().map(|(index, label)| {
        let frame = Some(&view.trace[*index].frame).filter(|frame| **frame != Frame::default());
        Mark { frame, label: label.clone() }
    });
    let help = words::help(explanation.remedy, details).map(|help| (Level::HELP, help));
    diagnostic(title, &marks.collect::<Vec<_>>(), help.as_slice(), sources, look)
}

fn stack(label: &str, frames: &[Frame], look: &Look) -> Option<String> {
    // One frame that names no function is all in the headline.
    if !look.full && matches!(frames, [Frame { function: None, .. }]) {
        return None;
    }
    let all_system = frames.iter().all(|frame| frame.system);
    // Of system code, keep what the user's code called.
    let wanted = |index: usize| {
        let called_by_user = frames.get(index + 1).is_some_and(|caller| !caller.system);
        look.full || all_system || called_by_user || !frames[index].system
    };
    let shown: Vec<usize> = (0..frames.len()).filter(|&index| wanted(index)).collect();
    let (shown, beyond) = shown.split_at(shown.len().min(look.at_most(FRAMES)));
    let last = *shown.last()?;

    let mut text = heading(&format!("stack of {label}"), look);
    let omitted = |number: usize, what: &str| {
        paint(&format!("      ... {}", words::count(number as u64, what)), DIM, look.color) + "\n"
    };
    let mut next = 0;
    for &index in shown {
        if index > next + 1 {
            text += &omitted(index - next, "system frame");
            next = index;
        }
        // A lone system frame takes no more room than a line about it.
        for (index, frame) in frames.iter().enumerate().take(index + 1).skip(next) {
            text += &frame_line(index, frame, look);
        }
        next = index + 1;
    }
    if !beyond.is_empty() {
        text += &omitted(frames.len() - last - 1, "more frame");
    }
    Some(text)
}

fn frame_line(index: usize, frame: &Frame, look: &Look) -> String {
    let function =
        frame.function.as_ref().map(|name| words::clip(name, look.at_most(FUNCTION_LENGTH)));
    let text = visible(&words::frame(&Frame { function, ..frame.clone() }, look));
    let lines = hanging(&format!("{index:>4}: "), &text, look);
    paint(lines.trim_end(), DIM, look.color && frame.system) + "\n"
}

fn output(name: &str, bytes: &[u8], look: &Look) -> Option<String> {
    let total = lines(bytes).count();
    let skipped = total.saturating_sub(look.at_most(OUTPUT_LINES));
    let part = match skipped {
        0 => String::new(),
        _ => format!(" (the last {OUTPUT_LINES} of {})", words::count(total as u64, "line")),
    };
    let mut text = heading(&format!("{name} of this execution{part}:"), look);
    for line in visible_lines(bytes).skip(skipped) {
        let line = format!("  | {}", words::clip(&line, look.at_most(OUTPUT_LINE_LENGTH)));
        text += line.trim_end();
        text.push('\n');
    }
    (total > 0).then_some(text)
}
