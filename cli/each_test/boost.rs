//! The cases of a Boost.Test binary.

use std::collections::HashMap;
use std::ffi::OsString;

use super::markup::{attribute, tags};
use super::{Fate, Lister, Listing, Output, TestCase, group, select};
use crate::cli::Result;

const FILTERS: [&str; 2] = ["-t", "--run_test"];
const FILES: [&str; 5] = ["-k", "--log_sink", "-e", "--report_sink", "--logger"];
const REPORT_FORM: [&str; 6] =
    ["-r", "--report_level", "-m", "--report_format", "-o", "--output_format"];
const TAKES_VALUE: [&str; 9] = ["-t", "-k", "-e", "-r", "-m", "-o", "-l", "-f", "-c"];
/// Suites have the ids below this.
const FIRST_CASE: u32 = 1 << 16;

struct Unit {
    /// With the names of its suites.
    path: Vec<String>,
    labels: Vec<String>,
    is_enabled: bool,
}

pub(super) fn list(lister: &Lister, args: &[OsString]) -> Result<Listing> {
    // What follows `--` is for the test's own code.
    let (args, own) = args.split_at(args.iter().position(|it| it == "--").unwrap_or(args.len()));
    let groups = group(args, &TAKES_VALUE);
    let with = |keep: &dyn Fn(&str) -> bool, extra: &[&str]| {
        let keep = |name: &str| keep(name) && !FILTERS.contains(&name) && !FILES.contains(&name);
        [&select(&groups, keep, extra), own].concat()
    };
    let output = lister.run(&with(&|_| true, &["--list_content=DOT"]))?;
    if output.status != 0 {
        return Err(lister.refusal(&output));
    }
    let filters = groups.iter().filter(|it| FILTERS.contains(&it.0)).filter_map(|(_, words)| {
        let value = words.last()?.to_str()?;
        Some(value.strip_prefix("--run_test=").unwrap_or(value))
    });
    let filters = Vec::from_iter(filters.flat_map(|value| value.split(':')));

    let mut listing = Listing::default();
    for unit in cases_in(&output.stderr) {
        let name = unit.path.join("/");
        match is_chosen(&unit, &filters) {
            Some(true) => {
                let alone = format!("--run_test={name}");
                let report = [&alone, "--report_format=XML", "--report_level=short"];
                let telling = with(&|name| !REPORT_FORM.contains(&name), &report);
                listing.cases.push(TestCase { name, args: with(&|_| true, &[&alone]), telling });
            }
            Some(false) => listing.skipped.push(name),
            None => {}
        }
    }
    Ok(listing)
}

/// Each node of the graph comes before the edge from its suite.
fn cases_in(graph: &str) -> Vec<Unit> {
    let (mut suites, mut cases, mut node) = (HashMap::<u32, Unit>::new(), Vec::new(), "");
    for line in graph.lines() {
        let edge = line.strip_suffix(';').and_then(|edge| edge.split_once(" -> "));
        let id = |name: &str| name.strip_prefix("tu")?.parse::<u32>().ok();
        let Some((suite, id)) = edge.and_then(|(from, to)| id(from).zip(id(to))) else {
            node = line;
            continue;
        };
        let label = node.split_once("label=\"").map_or("", |it| it.1.trim_end_matches("\"];"));
        let own_labels = label.split_once("|labels:").map_or("", |it| it.1).split(" @").skip(1);
        let (path, labels) =
            suites.get(&suite).map(|it| (it.path.clone(), it.labels.clone())).unwrap_or_default();
        let unit = Unit {
            path: path.into_iter().chain(label.split('|').next().map(Into::into)).collect(),
            labels: labels.into_iter().chain(own_labels.map(Into::into)).collect(),
            is_enabled: node.contains("color=green"),
        };
        if id < FIRST_CASE {
            suites.insert(id, unit);
        } else {
            cases.push(unit);
        }
    }
    cases
}

/// The list ignores filters, so they are applied here. `Some(false)` is for a disabled case.
fn is_chosen(unit: &Unit, filters: &[&str]) -> Option<bool> {
    let starts_empty = filters.iter().any(|filter| !filter.starts_with(['!', '+']));
    let mut chosen = (!starts_empty).then_some(unit.is_enabled);
    for filter in filters {
        let pattern = filter.trim_start_matches(['!', '+']);
        let levels = Vec::from_iter(pattern.split('/'));
        let matches = match pattern.strip_prefix('@') {
            Some(label) => unit.labels.iter().any(|own| own == label),
            None => {
                let fits =
                    |(level, name): (&&str, &String)| level.split(',').any(|it| fits(it, name));
                levels.len() <= unit.path.len() && levels.iter().zip(&unit.path).all(fits)
            }
        };
        if matches {
            chosen = (!filter.starts_with('!')).then_some(true);
        }
    }
    chosen
}

/// A `*` stands only at either end.
fn fits(pattern: &str, name: &str) -> bool {
    let text = pattern.trim_matches('*');
    match (pattern.starts_with('*'), pattern.ends_with('*')) {
        (true, true) => name.contains(text),
        (true, false) => name.ends_with(text),
        (false, true) => name.starts_with(text),
        (false, false) => name == text,
    }
}

pub(super) fn fate(output: &Output) -> Fate {
    let Some(suite) = tags(&output.stderr, "TestSuite").pop() else { return Fate::Unknown };
    let counts = ["test_cases_passed", "test_cases_passed_with_warnings", "test_cases_failed"];
    let has_run = counts.iter().any(|name| attribute(suite, name).is_some_and(|it| it != "0"));
    if has_run { Fate::Ran } else { Fate::Skipped }
}
