//! The report as SARIF 2.1.0, for code-scanning services and editors.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::source::Sources;
use super::trace_view::{Row, TraceView};
use super::{Look, words};
use crate::cli::results::{Case, ReplayLink, Results};
use crate::report::{Details, Finding, Frame, Kind, Place};

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";
const BASE_ID: &str = "SRCROOT";
const ESCAPED_IN_PATH: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');
const STEPS: usize = 100;
const FRAMES: usize = 100;

pub fn sarif(results: &Results, look: &Look) -> String {
    let mut kinds = Vec::new();
    let mut entries = Vec::new();
    let mut locator = Locator { look, program: &results.program, sources: Sources::default() };
    for case in &results.cases {
        for (finding, replay) in case.findings() {
            if !kinds.contains(&finding.kind) {
                kinds.push(finding.kind);
            }
            entries.push(result(results, case, finding, replay, &mut locator));
        }
    }
    let rules = kinds
        .iter()
        .map(|&kind| json!({"id": kind.name(), "shortDescription": message(rule(kind))}));
    let notify = |level| move |text: String| json!({"level": level, "message": message(&text)});
    let errors = results.all_errors().into_iter().map(notify("error"));
    let notifications = errors.chain(results.cut_short().into_iter().map(notify("warning")));
    let base = format!("file://{}/", encode(look.base.to_string_lossy().trim_end_matches('/')));
    let log = json!({
        "$schema": SCHEMA,
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {
                "name": "moca-run",
                "version": env!("CARGO_PKG_VERSION"),
                "rules": rules.collect::<Value>(),
            }},
            "originalUriBaseIds": {BASE_ID: {"uri": base}},
            "invocations": [{
                "executionSuccessful": results.all_errors().is_empty(),
                "exitCode": results.exit_status(),
                "toolExecutionNotifications": notifications.collect::<Value>(),
            }],
            "columnKind": "unicodeCodePoints",
            "results": entries,
            "properties": {
                "verdict": results.verdict(),
                "model": results.model().map(|(model, _)| model),
                "executions": results.counters().executions,
            },
        }],
    });
    format!("{log:#}\n")
}

fn rule(kind: Kind) -> &'static str {
    match kind {
        Kind::Assertion => "An execution aborts, fails an assertion or panics.",
        Kind::Crash => "An execution dies of a signal.",
        Kind::ExitStatus => "An execution exits with a status other than 0.",
        Kind::Deadlock => "Threads wait for ever.",
        Kind::Livelock => "A thread can spin for ever.",
        Kind::DataRace => "Unordered accesses conflict, and one is not atomic.",
        Kind::PossibleRace => "Unordered accesses conflict, and one may not be atomic.",
        Kind::UseAfterFree => "Memory is used after it was freed.",
        Kind::DoubleFree => "Memory is freed twice.",
        Kind::InvalidFree => "A pointer that was not allocated is freed.",
        Kind::Misuse => "A pthread object is used against its rules.",
    }
}

fn result(
    results: &Results,
    case: &Case,
    finding: &Finding,
    replay: Option<&ReplayLink>,
    locator: &mut Locator,
) -> Value {
    let details = case.supplement.on(finding);
    let look = locator.look;
    let main = match finding.places.first() {
        Some(place) => locator.of_place(place, details),
        None => locator.of(&Frame::default(), &finding.message),
    };
    let related = finding.places.iter().enumerate().skip(1).map(|(id, place)| {
        let mut location = locator.of_place(place, details);
        location["id"] = json!(id);
        location
    });
    let mut related: Vec<Value> = related.collect();
    let fix = details.fix.as_ref().and_then(|fix| fix.as_ref().ok());
    for change in fix.iter().flat_map(|fix| &fix.changes) {
        let mut location = locator.of(&change.frame, &format!("fix: {}", change.in_words(None)));
        location["id"] = json!(related.len() + 1);
        related.push(location);
    }
    let mut stacks: Vec<Value> = Vec::new();
    for stack in finding.places.iter().map(|place| stack(place, details, locator)) {
        // The schema forbids duplicates.
        if !stacks.contains(&stack) {
            stacks.push(stack);
        }
    }

    let view = TraceView::new(&finding.trace, details, (!look.full).then_some(STEPS));
    let mut text = vec![finding.message.clone()];
    text.extend(results.suite.as_ref().map(|_| format!("in the test case {}", case.name)));
    text.extend(words::notes(finding, details, case.report.counters.executions));
    let numbered = view.numbered_in(&(view.labels() + &finding.message));
    text.extend(numbered.into_iter().map(words::object));
    text.extend(words::help_on_race(finding, details));
    for explanation in &view.explanations {
        text.push(format!("{}: {}", explanation.kind.name(), explanation.text));
        text.extend(words::help(explanation.remedy, details));
    }
    if let Some(fix) = fix {
        text.push(format!("fix ({}): {}", fix.verdict.name(), words::fix_summary(fix)));
        text.extend(fix.changes.iter().map(|change| words::change(change, look)));
        text.extend(fix.notes.iter().cloned());
    }
    let mut result = json!({
        "ruleId": finding.kind.name(),
        "level": if finding.fails { "error" } else { "warning" },
        "message": message(&text.join("\n")),
        "locations": [main],
        "relatedLocations": related,
        "stacks": stacks,
        "properties": {
            "test": results.suite.as_ref().map(|_| &case.name),
            "replay": replay.map(|replay| &replay.command),
        },
    });
    if details.fix.is_some() {
        result["properties"]["fix"] = fix.map_or(Value::Null, super::json::fix);
    }
    if !view.threads.is_empty() {
        result["codeFlows"] = json!([{"threadFlows": thread_flows(&view, locator)}]);
    }
    result
}

fn stack(place: &Place, details: &Details, locator: &mut Locator) -> Value {
    let look = locator.look;
    let frames = place.stack.iter().take(look.at_most(FRAMES)).map(|frame| {
        let location = locator.of(frame, &words::frame(frame, look));
        json!({"location": location, "module": frame.module, "threadId": place.thread})
    });
    json!({"message": message(&words::place(place, details)), "frames": frames.collect::<Value>()})
}

fn thread_flows(view: &TraceView, locator: &mut Locator) -> Value {
    let mut lanes = vec![Vec::new(); view.threads.len()];
    for &row in &view.rows {
        let Row::Step(index) = row else { continue };
        let tag = view.tag(row).map(|tag| format!(" ({tag})")).unwrap_or_default();
        let location = locator.of(&view.trace[index].frame, &(view.label(row) + &tag));
        lanes[view.lane(index)].push(json!({"executionOrder": index + 1, "location": location}));
    }
    let flows = view.threads.iter().zip(lanes);
    flows.map(|(&thread, steps)| json!({"id": view.heading(thread), "locations": steps})).collect()
}

/// Makes locations. Services drop a result whose location is in no file, so each has one.
struct Locator<'a> {
    look: &'a Look,
    program: &'a str,
    sources: Sources,
}

impl Locator<'_> {
    /// After a call through a bad pointer, the innermost frame is in no file.
    fn of_place(&mut self, place: &Place, details: &Details) -> Value {
        let known = || place.stack.iter().filter(|it| it.file.is_some() || !it.module.is_empty());
        let frame = known().find(|frame| !frame.system).or(known().next());
        self.of(frame.unwrap_or(&Frame::default()), &words::place(place, details))
    }

    fn of(&mut self, frame: &Frame, label: &str) -> Value {
        let physical = match (&frame.file, frame.line) {
            (Some(file), Some(line @ 1..)) => {
                let mut region = json!({"startLine": line});
                if let Some(column @ 1..) = frame.column {
                    region["startColumn"] = json!(self.in_characters(frame, column as usize));
                }
                json!({"artifactLocation": artifact(file, self.look), "region": region})
            }
            _ if frame.module.is_empty() => {
                json!({"artifactLocation": artifact(self.program, self.look)})
            }
            _ => json!({
                "artifactLocation": artifact(&frame.module, self.look),
                "address": {"absoluteAddress": frame.offset, "kind": "instruction"},
            }),
        };
        let mut location = json!({"message": message(label), "physicalLocation": physical});
        if let Some(function) = &frame.function {
            location["logicalLocations"] =
                json!([{"fullyQualifiedName": function, "kind": "function"}]);
        }
        location
    }

    /// The compilers of C and C++ count bytes, and rustc characters.
    fn in_characters(&mut self, frame: &Frame, column: usize) -> usize {
        let counts_bytes = frame.file.as_ref().is_some_and(|file| !file.ends_with(".rs"));
        let found = self.sources.find(frame).filter(|_| counts_bytes);
        let before =
            found.as_ref().and_then(|(source, line)| source.line(*line)?.get(..column - 1));
        before.map_or(column, |text| text.chars().count() + 1)
    }
}

fn artifact(path: &str, look: &Look) -> Value {
    match look.relative(path) {
        absolute if absolute.starts_with('/') => {
            json!({"uri": format!("file://{}", encode(absolute))})
        }
        relative => json!({"uri": encode(relative.trim_start_matches("./")), "uriBaseId": BASE_ID}),
    }
}

fn encode(path: &str) -> String {
    utf8_percent_encode(path, ESCAPED_IN_PATH).to_string()
}

/// In SARIF's text, braces are placeholders and `[text](target)` is a link.
fn message(text: &str) -> Value {
    json!({"text": text.replace('{', "{{").replace('}', "}}").replace("](", "] (")})
}
