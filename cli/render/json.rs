//! The report as one JSON object.

use serde_json::{Value, json};

use super::trace_view::explain;
use super::{Look, contention, words};
use crate::cli::program::hex;
use crate::cli::results::{Case, ReplayLink, Results};
use crate::report::{
    Action, Change, Details, Finding, Fix, Frame, Multiplier, NamedObject, Outcome, Place,
    ReorderingKind, Step, Verdict,
};

const FORMAT: u32 = 1;

pub fn json(results: &Results, look: &Look) -> String {
    let mut findings = Vec::new();
    let mut outcomes = Vec::new();
    let mut tests = Vec::new();
    for case in &results.cases {
        let own_findings: Vec<_> = case
            .findings()
            .map(|(f, replay)| finding(f, case.supplement.on(f), replay, look))
            .collect();
        let own_outcomes: Vec<_> = case.report.outcomes.iter().flatten().map(outcome).collect();
        let tagged = |item: &Value| {
            let mut item = item.clone();
            if results.suite.is_some() {
                item["test"] = json!(case.name);
            }
            item
        };
        findings.extend(own_findings.iter().map(tagged));
        outcomes.extend(own_outcomes.iter().map(tagged));
        tests.push(test(case, own_findings, results.lists_outcomes.then_some(own_outcomes)));
    }

    let verdict = results.verdict();
    let complete = results.cases.iter().all(|case| case.report.complete);
    let mut report = json!({
        "format": FORMAT,
        "verdict": verdict,
        "complete": complete && verdict != Verdict::Error,
        "model": results.model().map(|(model, _)| model),
        "model_reason": results.model().map(|(_, why)| why),
        "program": results.program,
        "executions": results.counters().executions,
        "counters": results.counters(),
        "cut_short": results.cut_short(),
        "possible_races": results.cases.iter().map(Case::possible_races).sum::<usize>(),
    });
    if let errors @ [_, ..] = &results.all_errors()[..] {
        report["error"] = json!(errors.join("\n"));
    }
    if let (None, [case]) = (&results.suite, &results.cases[..]) {
        add_size(&mut report, case);
    }
    if results.cases.iter().any(|case| case.supplement.is_merged) {
        report["merged"] = true.into();
    }
    if let allocators @ [_, ..] = &Vec::from_iter(results.allocators_passed_over())[..] {
        report["allocators_passed_over"] = json!(allocators);
    }
    report["findings"] = findings.into();
    if results.lists_outcomes || !outcomes.is_empty() {
        report["outcomes"] = outcomes.into();
    }
    if let Some(suite) = &results.suite {
        report["framework"] = json!(suite.framework.name());
        report["tests"] = tests.into();
        report["skipped"] = json!(suite.skipped);
    }
    format!("{report:#}\n")
}

fn test(case: &Case, findings: Vec<Value>, outcomes: Option<Vec<Value>>) -> Value {
    let report = &case.report;
    let mut test = json!({
        "name": case.name,
        "verdict": report.verdict,
        "complete": report.complete,
        "model": report.model.as_ref().map(|(model, _)| model),
        "executions": report.counters.executions,
        "counters": report.counters,
        "cut_short": report.cut_short,
        "possible_races": case.possible_races(),
    });
    if let Some(error) = &report.error {
        test["error"] = json!(error);
    }
    add_size(&mut test, case);
    if case.supplement.is_merged {
        test["merged"] = true.into();
    }
    test["findings"] = findings.into();
    if let Some(outcomes) = outcomes {
        test["outcomes"] = outcomes.into();
    }
    test
}

/// What an incomplete check says of its search, or else of its runs.
fn add_size(to: &mut Value, case: &Case) {
    let multiplier = |line: &Multiplier| {
        let mut value = frame(&line.frame);
        (value["variables"], value["share"]) = (json!(line.variables), json!(line.share));
        value
    };
    if let Some(size) = case.search_size() {
        to["search"] = json!({
            "estimated_executions": size.executions.map(f64::round),
            "firm": size.is_firm,
            "threads": size.threads,
            "multipliers": size.multipliers.iter().map(multiplier).collect::<Value>(),
        });
    }
    if let Some(run) = contention::of(case) {
        to["hunt"] = json!({
            "steps": run.steps,
            "contested": run.contested,
            "bytes_handed_over": run.handed_over,
            "threads": run.threads,
            "multipliers": run.multipliers().iter().map(multiplier).collect::<Value>(),
        });
    }
}

fn outcome(outcome: &Outcome) -> Value {
    let stdout = String::from_utf8_lossy(&outcome.stdout);
    let mut value = json!({"stdout": stdout, "executions": outcome.executions});
    // Two outputs that are not UTF-8 may be the same string.
    if stdout.as_bytes() != outcome.stdout {
        value["stdout_hex"] = json!(hex(&outcome.stdout));
    }
    value
}

fn finding(
    finding: &Finding,
    details: &Details,
    replay: Option<&ReplayLink>,
    look: &Look,
) -> Value {
    let trace = &finding.trace;
    let shown = (0..trace.len()).filter(|&index| look.full || trace[index].matters);
    let mut value = json!({
        "kind": finding.kind,
        "message": finding.message,
        "fails": finding.fails,
        "locations": finding.places.iter().map(location).collect::<Value>(),
        "variable": finding.variable,
        "notes": finding.notes,
        "under_sc": finding.under_sc,
        "advice": details.advice.as_ref().filter(|_| finding.under_sc != Some(true)),
        "executions": finding.executions,
        "replay": replay.map(|replay| replay.file.to_string_lossy()),
        "replay_command": replay.map(|replay| &replay.command),
        "stdout": String::from_utf8_lossy(&finding.stdout),
        "stderr": String::from_utf8_lossy(&finding.stderr),
        "steps": trace.len(),
        "trace": shown.map(|index| step(trace, details, index)).collect::<Value>(),
        "objects": details.objects.iter().filter(|it| it.is_numbered).map(object).collect::<Value>(),
        "thread_names": details.thread_names,
    });
    if let Some(found) = &details.fix {
        value["fix"] = found.as_ref().map_or(Value::Null, fix);
    }
    if let Some(Err(why)) = &details.fix {
        value["no_fix"] = json!(why);
    }
    value
}

pub(super) fn fix(fix: &Fix) -> Value {
    let change = |change: &Change| {
        let Frame { file, line, column, function, module, offset, .. } = &change.frame;
        json!({
            "file": file,
            "line": line,
            "column": column,
            "function": function,
            "module": module,
            "offset": offset,
            "access": change.access.name(),
            "order": change.order.name(),
            "fence": change.is_fence,
            "acquire_on_failure": change.acquires_on_failure,
        })
    };
    json!({
        "verdict": fix.verdict,
        "executions": fix.executions,
        "changes": fix.changes.iter().map(change).collect::<Value>(),
        "notes": fix.notes,
    })
}

fn object(object: &NamedObject) -> Value {
    json!({
        "name": object.name,
        "type": Some(&object.type_name).filter(|name| !name.is_empty()),
        "address": format!("{:#x}", object.start),
        "size": object.size,
        "allocated": object.allocated.as_ref().map(location),
    })
}

fn location(place: &Place) -> Value {
    let mut location = frame(place.user_frame().unwrap_or(&Frame::default()));
    location["thread"] = json!(place.thread);
    location["label"] = json!(place.label);
    location["stack"] = place.stack.iter().map(frame).collect();
    location
}

fn frame(frame: &Frame) -> Value {
    json!({
        "file": frame.file,
        "line": frame.line,
        "column": frame.column,
        "function": frame.function,
        "module": frame.module,
        "offset": frame.offset,
        "disassembly": frame.disassembly,
        "inlined": frame.inlined,
        "system": frame.system,
    })
}

fn step(trace: &[Step], details: &Details, index: usize) -> Value {
    let step = &trace[index];
    let number = |index: usize| index + 1;
    let (action, read, written) = match &step.action {
        Action::Read { value } => ("read", Some(value), None),
        Action::Write { value } => ("write", None, Some(value)),
        Action::Update { read, written } => ("update", Some(read), Some(written)),
        Action::Fence => ("fence", None, None),
        Action::Spawn { .. } => ("spawn", None, None),
        Action::Join { .. } => ("join", None, None),
        Action::Free => ("free", None, None),
        Action::Call { .. } => ("call", None, None),
        Action::Output { .. } => ("output", None, None),
        Action::End { .. } => ("end", None, None),
    };
    // Strings, since many readers round numbers above 2^53.
    let wide = |value: &u128| format!("{value:#x}");
    let reordering =
        step.reordering.as_ref().zip(explain(trace, details, index)).map(|(how, words)| {
            let missed = match how.kind {
                ReorderingKind::StaleRead { missed } => Some(number(missed)),
                _ => None,
            };
            json!({
                "kind": how.kind.name().replace(' ', "-"),
                "with": how.with.map(number),
                "missed": missed,
                "explanation": words.text,
                "remedy": how.remedy,
            })
        });
    let mut value = json!({
        "step": number(index),
        "thread": step.thread,
        "program_order": step.program_order,
        "action": action,
        "text": words::action(step, details),
        "call": details.calls.get(&index),
        "variable": step.variable,
        "address": (step.address != 0).then(|| wide(&step.address.into())),
        "size": (step.size != 0).then_some(step.size),
        "read": read.map(wide),
        "written": written.map(wide),
        "reads_from": step.reads_from.map(number),
        "reordering": reordering,
        "file": step.frame.file,
        "line": step.frame.line,
        "module": step.frame.module,
        "offset": step.frame.offset,
    });
    if let Some(fields) = value.as_object_mut() {
        fields.retain(|_, field| !field.is_null());
    }
    value
}
