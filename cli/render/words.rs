//! The phrases that the reports share. They may hold any text, so each format escapes them.

use indicatif::HumanCount;

use super::{Look, escape, size};
use crate::check::Races;
use crate::cli::results::Results;
use crate::report::{
    Action, Details, Finding, Fix, Frame, Home, Kind, Model, NamedObject, Place, Step, Verdict,
};

pub fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(number), if number == 1 { "" } else { "s" })
}

pub fn thread(number: usize) -> String {
    if number == 0 { "main thread".into() } else { format!("thread {number}") }
}

/// The same, with the name that the program has given it.
pub fn named_thread(number: usize, details: &Details) -> String {
    let name = details.thread_names.get(&number).map(|name| format!(" ({name})"));
    thread(number) + &name.unwrap_or_default()
}

/// Shortens text to at most `limit` characters.
pub fn clip(text: &str, limit: usize) -> String {
    if text.chars().nth(limit).is_none() {
        return text.into();
    }
    text.chars().take(limit.saturating_sub(3)).chain("...".chars()).collect()
}

/// The source line, else the module and offset; empty for a frame that names nothing.
pub fn location(frame: &Frame, look: &Look) -> String {
    // Rust's standard library is under the hash of a commit, in a directory that no one has.
    frame.location(|file| match file.strip_prefix("/rustc/").and_then(|it| it.split_once('/')) {
        Some((_, module)) => module,
        None => look.relative(file),
    })
}

pub fn frame(frame: &Frame, look: &Look) -> String {
    let inlined = if frame.inlined { " (inlined)" } else { "" };
    let location = location(frame, look);
    match &frame.function {
        Some(function) if location.is_empty() => format!("{function}{inlined}"),
        Some(function) => format!("{function}{inlined} at {location}"),
        None => location,
    }
}

/// Small numbers of either sign in decimal, and what looks like an address or bits in hex.
pub fn value(value: u128, size: u32) -> String {
    const SMALL: u128 = 1 << 20;
    let negated = matches!(size, 4 | 8).then(|| (1u128 << (8 * size)).checked_sub(value)).flatten();
    match negated {
        _ if value < SMALL => value.to_string(),
        Some(magnitude @ 1..SMALL) => format!("-{magnitude}"),
        _ => format!("{value:#x}"),
    }
}

pub fn action(step: &Step, details: &Details) -> String {
    let target = step.variable.clone().unwrap_or_else(|| format!("[{:#x}]", step.address));
    let shown = |number: &u128| {
        let pointer = details.pointers.get(&(*number as u64)).filter(|_| step.size == 8);
        pointer.cloned().unwrap_or_else(|| value(*number, step.size))
    };
    match &step.action {
        Action::Read { value } => format!("read {target} = {}", shown(value)),
        Action::Write { value } => format!("write {target} = {}", shown(value)),
        Action::Update { read, written } => {
            format!("update {target}: {} -> {}", shown(read), shown(written))
        }
        Action::Fence => "fence".into(),
        Action::Spawn { child } => format!("spawn {}", thread(*child)),
        Action::Join { child } => format!("join {}", thread(*child)),
        Action::Free => format!("free {target}"),
        Action::Call { name, .. } if step.address == 0 && step.variable.is_none() => name.clone(),
        Action::Call { name, remark: None } => format!("{name}({target})"),
        Action::Call { name, remark: Some(remark) } => format!("{name}({target}): {remark}"),
        Action::Output { text } => {
            format!("print \"{}\"", clip(&escape::visible_bytes(&text[..text.len().min(200)]), 40))
        }
        Action::End { text } => text.clone(),
    }
}

/// The finding's own notes, and what is known of it beyond this execution.
pub fn notes(finding: &Finding, details: &Details, executions: u64) -> Vec<String> {
    let mut notes = finding.notes.clone();
    if let Some(variable) = finding.variable.as_ref().filter(|v| !finding.message.contains(*v)) {
        notes.insert(0, format!("the variable is `{variable}`"));
    }
    match (finding.recording.model, finding.under_sc) {
        (Model::Sc, _) | (_, None) => {}
        _ if !finding.fails => {}
        (_, Some(true)) => {
            notes.push(
                "this also happens under sc: no reordering of memory accesses is needed".into(),
            );
        }
        (model, Some(false)) => notes.push(format!(
            "this does not happen under sc: it needs a reordering that {} allows",
            model.name()
        )),
    }
    match finding.executions {
        Some(seen) if seen <= executions => {
            notes.push(format!(
                "seen in {} of {}",
                HumanCount(seen),
                count(executions, "execution")
            ));
        }
        Some(seen) => notes.push(format!("seen in {}", count(seen, "execution"))),
        None => {}
    }
    notes.extend(
        details.fix.iter().filter_map(|fix| Some(format!("no fix: {}", fix.as_ref().err()?))),
    );
    notes
}

/// Advice on one execution, unless there is none or `--fix` has had the last word.
pub fn help(remedy: &str, details: &Details) -> Option<String> {
    (!remedy.is_empty() && details.fix.is_none())
        .then(|| format!("to forbid this execution, {remedy}; --fix finds and checks a whole fix"))
}

/// The same for a race that no reordering in its trace explains.
pub fn help_on_race(finding: &Finding, details: &Details) -> Option<String> {
    help(details.advice.as_ref().filter(|_| finding.under_sc != Some(true))?, details)
}

pub fn fix_summary(fix: &Fix) -> String {
    let changes = match fix.changes.len() {
        1 => "this change".into(),
        number => format!("these {number} changes"),
    };
    let executions = count(fix.executions, "execution");
    match fix.verdict {
        Verdict::Verified => {
            format!("with {changes}, no execution fails; {} explored", HumanCount(fix.executions))
        }
        Verdict::Incomplete => {
            format!("with {changes}, no bug shows in {executions}, but the check was cut short")
        }
        Verdict::Bug => format!("with {changes}, only bugs that need no reordering remain"),
        Verdict::Error => format!("with {changes}, the program could not be checked"),
    }
}

pub fn change(change: &crate::report::Change, look: &Look) -> String {
    change.in_words(Some(&location(&change.frame, look)))
}

/// What follows the verdict's name on its line.
pub fn summary(results: &Results) -> String {
    let under =
        results.model().map(|(model, _)| format!(" under {}", model.name())).unwrap_or_default();
    let executions = count(results.counters().executions, "execution") + &under;
    if let Some(suite) = &results.suite {
        let verdicts = [Verdict::Verified, Verdict::Bug, Verdict::Incomplete, Verdict::Error];
        let tally = verdicts.map(|verdict| (results.count(verdict), verdict.name()));
        let tally = tally.into_iter().chain([(suite.skipped.len(), "skipped")]).filter(|t| t.0 > 0);
        let tally: Vec<_> = tally.map(|(number, name)| format!("{number} {name}")).collect();
        let total = (results.cases.len() + suite.skipped.len()) as u64;
        let warnings = warnings(results);
        return match results.cases.len() {
            0 if total == 0 => "no test case to check".into(),
            0 => format!("no test case to check ({})", tally.join(", ")),
            _ => format!(
                "{} ({}), {executions}{warnings}",
                count(total, "test case"),
                tally.join(", ")
            ),
        };
    }
    let findings = || results.cases.iter().flat_map(|case| &case.report.findings);
    let failing = findings().filter(|finding| finding.fails).count() as u64;
    let warnings = warnings(results);
    let replayed = results.settings.as_ref().is_some_and(|settings| settings.replay.is_some());
    let scope = if replayed { format!("the replayed execution{under}") } else { executions };
    match results.verdict() {
        Verdict::Verified => format!(
            "no bug in any execution{under}; {} explored{warnings}",
            HumanCount(results.counters().executions)
        ),
        Verdict::Bug => format!("{} in {scope}{warnings}", count(failing, "finding")),
        Verdict::Incomplete => format!("no bug in {scope}, but the search was cut short{warnings}"),
        Verdict::Error => "the check could not be finished".into(),
    }
}

/// Counts the findings that do not fail the check, so that no verdict reads as free of races.
fn warnings(results: &Results) -> String {
    let findings = results.cases.iter().flat_map(|case| &case.report.findings);
    let (races, others): (Vec<_>, Vec<_>) =
        findings.filter(|finding| !finding.fails).partition(|it| it.kind == Kind::PossibleRace);
    let counts = [(races.len(), "possible race"), (others.len(), "warning")];
    let counts = counts.iter().filter(|it| it.0 > 0).map(|it| count(it.0 as u64, it.1));
    match counts.collect::<Vec<_>>().join(", ") {
        none if none.is_empty() => none,
        counts => format!(" ({counts})"),
    }
}

/// Labelled lines that qualify the verdict.
pub fn details(results: &Results) -> Vec<(&'static str, String)> {
    let mut details = Vec::new();
    if let Some((model, why)) = results.model() {
        details.push(("model", format!("{} ({why})", model.name())));
    }
    let counters = results.counters();
    let other_runs = [
        (counters.warm_up, "sampled first"),
        (counters.restarted, "before restarts"),
        (counters.blocked, "blocked"),
    ];
    let other_runs = other_runs.iter().filter(|(number, _)| *number > 0);
    let other_runs: Vec<_> =
        other_runs.map(|(n, what)| format!("{} {what}", HumanCount(*n))).collect();
    if !other_runs.is_empty() {
        details.push(("other runs", other_runs.join(", ")));
    }
    if results.cases.iter().any(|case| case.supplement.is_merged) {
        let text = "states were merged, so executions that end alike count as one (--merge-states)";
        details.push(("counted", text.into()));
    }
    details.extend(results.cut_short().into_iter().map(|reason| ("cut short", reason)));
    if results.verdict() == Verdict::Verified && !results.cases.is_empty() {
        details.extend(coverage(results).map(|text| ("covers", text)));
    }
    for case in &results.cases {
        let explored = case.report.counters.executions;
        let mut own = case.search_size().map(|it| size::details(it, explored)).unwrap_or_default();
        own.extend(super::contention::of(case).into_iter().flat_map(super::contention::details));
        own.extend(case.fix().map(|fix| {
            let changes =
                fix.changes.iter().map(|it| it.in_words(Some(&it.frame.short_location())));
            let changes = changes.collect::<Vec<_>>().join(", and ");
            ("fix", format!("{changes} ({})", fix.verdict.name()))
        }));
        let name = results.suite.as_ref().map(|_| format!("{}: ", case.name)).unwrap_or_default();
        details.extend(own.into_iter().map(|(label, text)| (label, format!("{name}{text}"))));
    }
    details
}

fn coverage(results: &Results) -> Option<String> {
    let settings = results.settings.as_ref()?;
    let seconds = results.max_stall.unwrap_or_default().as_secs_f64();
    let stalls = format!("threads held up for at most {seconds} s (--max-stall)");
    let reuse = match results.reuse_finished {
        None => "no freed heap block to reuse",
        Some(true) => "heap reuse in a second pass, which finished",
        Some(false) => "heap reuse only in a short pass (--reuse-heap)",
    };
    let allocators = Vec::from_iter(results.allocators_passed_over()).join(" and ");
    let heap = format!("moca-run's heap in place of the allocator of {allocators}");
    let limits = [
        (!allocators.is_empty(), &*heap),
        (results.max_stall.is_some(), &*stalls),
        (!settings.reuse_heap, reuse),
        (settings.spurious_wakeups == 0, "no spurious wake-ups (--spurious-wakeups)"),
        (settings.races == Races::Off, "races not checked"),
        (settings.races != Races::Off && results.suppressing, "suppressed races ignored"),
    ];
    let limits = limits.iter().filter(|(applies, _)| *applies).map(|(_, text)| *text);
    Some(["this input"].into_iter().chain(limits).collect::<Vec<_>>().join("; "))
}

pub fn place(place: &Place, details: &Details) -> String {
    format!("{}: {}", named_thread(place.thread, details), place.label)
}

/// Says what a name of the report's own stands for.
pub fn object(object: &NamedObject) -> String {
    let NamedObject { name, size, type_name, .. } = object;
    let what = match type_name.as_str() {
        "" => count(*size, "byte"),
        _ => format!("{} of type `{}`", count(*size, "byte"), clip(type_name, 60)),
    };
    let whence = match (&object.allocated, object.home) {
        (Some(place), _) => {
            let at = place.user_frame().map(|frame| format!(" at {}", frame.short_location()));
            format!(", allocated{} by {}", at.unwrap_or_default(), thread(place.thread))
        }
        (None, Home::Stack(owner)) => format!(", on the stack of {}", thread(owner)),
        (None, _) => format!(" at {:#x}", object.start),
    };
    format!("`{name}` is {what}{whence}")
}
