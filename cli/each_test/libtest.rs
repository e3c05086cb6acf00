//! The cases of a binary built with Rust's standard test harness.

use std::collections::HashSet;
use std::ffi::OsString;

use super::{Fate, Lister, Listing, Output, TestCase, group, select};
use crate::cli::Result;

const TAKES_VALUE: [&str; 7] =
    ["--skip", "--test-threads", "--format", "--color", "--logfile", "--shuffle-seed", "-Z"];
/// These would change the form of the list, or write it to a file.
const NOT_FOR_LISTING: [&str; 4] = ["--format", "--logfile", "-q", "--quiet"];

pub(super) fn list(lister: &Lister, args: &[OsString]) -> Result<Listing> {
    let groups = group(args, &TAKES_VALUE);
    let names = |request: &[&str]| -> Result<Vec<String>> {
        let filters = select(&groups, |name| !NOT_FOR_LISTING.contains(&name), &[]);
        let output = lister.run(&[select(&[], |_| true, request), filters].concat())?;
        // Every list ends with its count, which tells an empty one from no answer.
        let counted = |line: &str| line.contains(" test") && line.contains(" benchmark");
        if output.status != 0 || !output.stdout.lines().any(counted) {
            return Err(lister.refusal(&output));
        }
        let name = |line: &str| {
            line.strip_suffix(": test").or(line.strip_suffix(": benchmark")).map(String::from)
        };
        Ok(output.stdout.lines().filter_map(name).collect())
    };
    let runs_ignored =
        groups.iter().any(|(name, _)| ["--ignored", "--include-ignored"].contains(name));
    let skipped = if runs_ignored { Vec::new() } else { names(&["--list", "--ignored"])? };
    let is_skipped: HashSet<&String> = skipped.iter().collect();

    let listed = names(&["--list"])?.into_iter().filter(|name| !is_skipped.contains(name));
    let cases = listed.map(|name| {
        let alone = ["--exact", &name, "--test-threads=1", "--nocapture"];
        let args = alone.into_iter().chain(runs_ignored.then_some("--include-ignored"));
        let args = Vec::from_iter(args.map(Into::into));
        TestCase { telling: args.clone(), args, name }
    });
    Ok(Listing { cases: cases.collect(), skipped })
}

pub(super) fn fate(output: &Output) -> Fate {
    let last = output.stdout.lines().rfind(|line| line.starts_with("test result: "));
    match last.filter(|result| result.contains(" 0 passed; 0 failed;")) {
        Some(result) if result.contains(" 0 ignored; 0 measured;") => Fate::NotSelected,
        Some(result) if result.contains(" 0 measured;") => Fate::Skipped,
        _ => Fate::Ran,
    }
}
