//! The cases of a Catch2 binary, version 2 or 3.

use std::ffi::OsString;

use super::markup::{attribute, tags, texts};
use super::{Fate, Lister, Listing, Output, TestCase, group, select};
use crate::cli::Result;

#[rustfmt::skip]
const TAKES_VALUE: &[&str] = &[
    "-o", "--out", "-r", "--reporter", "-n", "--name", "-x", "--abortx", "-w", "--warn",
    "-d", "--durations", "-D", "--min-duration", "-f", "--input-file", "-c", "--section",
    "-g", "--generator-index", "-p", "--path-filter", "-v", "--verbosity", "--order",
    "--rng-seed", "--use-colour", "--colour-mode", "--wait-for-keypress", "--shard-count",
    "--shard-index", "--benchmark-samples", "--benchmark-resamples",
    "--benchmark-confidence-interval", "--benchmark-warmup-time",
];
/// What chooses among the cases. The empty name stands for a test spec.
const FILTERS: [&str; 5] = ["", "-f", "--input-file", "--shard-count", "--shard-index"];
const OUTPUT_FILE: [&str; 2] = ["-o", "--out"];
const OUTPUT_FORM: [&str; 4] = ["-r", "--reporter", "-v", "--verbosity"];
/// Without it, version 3 fails a run whose only case skips itself.
const ALLOW_SKIP: &str = "--allow-running-no-tests";

/// What the binary says of itself, and what its own code prints before any answer.
struct Identity {
    version_2: bool,
    before: String,
}

pub(super) fn list(lister: &Lister, args: &[OsString]) -> Result<Listing> {
    let identity = identify(lister)?;
    let (request, always): (&[_], &[_]) = match identity.version_2 {
        true => (&["--list-test-names-only", "--verbosity", "high"], &[]),
        false => (&["--list-tests", "--reporter", "xml"], &[ALLOW_SKIP]),
    };
    let groups = group(args, TAKES_VALUE);
    let for_listing = |name: &str| !OUTPUT_FILE.contains(&name) && !OUTPUT_FORM.contains(&name);
    let output = lister.run(&select(&groups, for_listing, request))?;
    let names = match identity.version_2 {
        true => names_in(&output.stdout, &identity.before),
        false => texts(&output.stdout, "Name"),
    };
    // Version 2 exits with the number of cases.
    if output.status != 0 && (!identity.version_2 || names.is_empty()) {
        return Err(lister.refusal(&output));
    }

    let for_case =
        |name: &str| !FILTERS.contains(&name) && !OUTPUT_FILE.contains(&name) && name != ALLOW_SKIP;
    let cases = names.into_iter().map(|name| {
        let spec = spec(&name);
        let alone = [always, &[&spec]].concat();
        let for_telling = |name: &str| for_case(name) && for_listing(name);
        let telling = select(&groups, for_telling, &[&alone[..], &["--reporter", "xml"]].concat());
        TestCase { name, args: select(&groups, for_case, &alone), telling }
    });
    Ok(Listing { cases: cases.collect(), skipped: Vec::new() })
}

/// In version 2 a name, which may have several lines, ends at a tab and the place of its case.
fn names_in(list: &str, before: &str) -> Vec<String> {
    let mut lines = list.split_inclusive('\n').skip(before.matches('\n').count());
    let first = lines.next().unwrap_or_default();
    let first = first.strip_prefix(before.rsplit('\n').next().unwrap_or_default()).unwrap_or(first);
    let (mut names, mut name) = (Vec::new(), String::new());
    for line in std::iter::once(first).chain(lines) {
        let last_part = line.rsplit_once("\t@").map(|(part, _place)| part);
        name += last_part.unwrap_or(line);
        if last_part.is_some() {
            // Catch2 puts quotes round a name that starts with `#`.
            let quoted = name.strip_prefix('"').and_then(|name| name.strip_suffix('"'));
            names.push(quoted.filter(|name| name.starts_with('#')).unwrap_or(&name).into());
            name.clear();
        }
    }
    names
}

fn identify(lister: &Lister) -> Result<Identity> {
    let output = lister.run(&["--libidentify".into()])?;
    let parse = || {
        let (before, answer) = output.stdout.split_once("description:    A Catch")?;
        let version = answer.split_once("\nversion:")?.1.trim_start();
        Some(Identity { version_2: version.starts_with("2."), before: before.into() })
    };
    parse().ok_or_else(|| lister.refusal(&output))
}

pub(super) fn fate(output: &Output) -> Fate {
    let has = |name| !tags(&output.stdout, name).is_empty();
    let totals = tags(&output.stdout, "OverallResults").pop();
    let has_checked =
        totals.and_then(|tag| attribute(tag, "successes")).is_some_and(|it| it != "0");
    match (has("TestCase"), totals) {
        (true, _) if has("Skip") && !has_checked => Fate::Skipped,
        (true, _) => Fate::Ran,
        (false, Some(_)) => Fate::NotSelected,
        (false, None) => Fate::Unknown,
    }
}

/// A test spec that selects this name, whatever characters it holds.
fn spec(name: &str) -> String {
    let escaped = name.replace('\\', "\\\\").replace(',', "\\,").replace('"', "\\\"");
    // No quoting stops this prefix from negating the spec, but a wildcard ahead of it does.
    let wildcard = if name.starts_with("exclude:") { "*" } else { "" };
    format!("\"{wildcard}{escaped}\"")
}
