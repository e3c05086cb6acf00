//! The cases of a GoogleTest binary.

use std::ffi::OsString;

use super::markup::{attribute, tags};
use super::{Fate, Lister, Listing, Output, TestCase, group, select};
use crate::cli::Result;

/// Unlike the usual output, no listener of the program's replaces it.
const AS_XML: &str = "--gtest_output=xml:/dev/stdout";

pub(super) fn list(lister: &Lister, args: &[OsString]) -> Result<Listing> {
    // A case outside its shard would run nothing, and so seem verified.
    if std::env::var_os("GTEST_TOTAL_SHARDS").is_some() {
        return Err("--each-test cannot shard: unset GTEST_TOTAL_SHARDS, and use --jobs".into());
    }
    let groups = group(args, &[]);
    let text =
        lister.stdout(&select(&groups, |n| n != "--gtest_output", &["--gtest_list_tests"]))?;
    let runs_disabled = runs_disabled(args);

    let mut listing = Listing::default();
    let mut suite = None;
    for line in text.lines() {
        let line = line.split_once("  # ").map_or(line, |(name, _parameter)| name);
        let Some(test) = line.strip_prefix("  ") else {
            suite = Some(line).filter(|line| line.ends_with('.') && !line.ends_with(".."));
            continue;
        };
        let Some(suite) = suite else { continue };
        let name = format!("{suite}{test}");
        let disabled = |name: &str| name.split('/').any(|part| part.starts_with("DISABLED_"));
        if !runs_disabled && (disabled(suite) || disabled(test)) {
            listing.skipped.push(name);
            continue;
        }
        // A filter cannot quote its own separators, but `?` matches them.
        let filter = format!("--gtest_filter={}", name.replace([':', '-'], "?"));
        let keep = |name: &str| !["--gtest_filter", "--gtest_output"].contains(&name);
        let (args, telling) =
            (select(&groups, keep, &[&filter]), select(&groups, keep, &[&filter, AS_XML]));
        listing.cases.push(TestCase { name, args, telling });
    }
    confirm_first_suite(lister, listing)
}

pub(super) fn fate(output: &Output) -> Fate {
    let cases = tags(&output.stdout, "testcase");
    // When an environment skips, its cases have no time at which they began.
    let has_run = |tag: &&str| {
        let value = |name| attribute(tag, name).unwrap_or_default();
        value("status") == "run"
            && value("result") != "skipped"
            && !value("timestamp").starts_with("19")
    };
    match tags(&output.stdout, "testsuites")[..] {
        // The case has ended the program, or the program writes no such report.
        [] if output.stdout.contains("[  SKIPPED ]") => Fate::Skipped,
        [] if output.stdout.contains("[ RUN      ]") => Fate::Ran,
        [] => Fate::Unknown,
        _ if cases.is_empty() => Fate::NotSelected,
        _ if cases.iter().any(has_run) => Fate::Ran,
        _ => Fate::Skipped,
    }
}

/// What start-up code prints without a newline joins the first suite's name, and a filter on that
/// name would run nothing. So the first case must be one that its own filter lists.
fn confirm_first_suite(lister: &Lister, listing: Listing) -> Result<Listing> {
    let Some(first) = listing.cases.first() else { return Ok(listing) };
    let again = lister.stdout(&[&first.args[..], &["--gtest_list_tests".into()]].concat())?;
    let suite = first.name.rsplit_once('.').map_or("", |(suite, _)| suite);
    if again.lines().any(|line| line.starts_with(&format!("{suite}."))) {
        return Ok(listing);
    }
    Err(format!(
        "the listed test `{}` cannot be selected; end what the program prints at \
         start-up with a newline",
        first.name
    ))
}

fn runs_disabled(args: &[OsString]) -> bool {
    let flag = args.iter().rev().find_map(|arg| {
        let value = arg.to_str()?.strip_prefix("--gtest_also_run_disabled_tests")?;
        Some(!value.trim_start_matches('=').starts_with(['0', 'f', 'F']))
    });
    flag.unwrap_or_else(|| std::env::var("GTEST_ALSO_RUN_DISABLED_TESTS").is_ok_and(|v| v != "0"))
}
