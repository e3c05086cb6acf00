//! The cases of a doctest binary. They are chosen by their place in the list, since names need not
//! differ and a filter cannot spell every name.

use std::ffi::OsString;

use super::markup::{attribute, tags};
use super::{Fate, Lister, Listing, Output, TestCase, group, select};
use crate::cli::Result;

const AS_XML: &str = "--dt-reporters=xml";

/// Each option has a short and a long form, with or without a prefix.
fn is_among(option: &str, names: &[&str]) -> bool {
    let name = option.trim_start_matches('-');
    names.contains(&name.strip_prefix("dt-").unwrap_or(name))
}

pub(super) fn list(lister: &Lister, args: &[OsString]) -> Result<Listing> {
    let groups = group(args, &[]);
    if groups.iter().any(|(name, _)| is_among(name, &["f", "first", "l", "last"])) {
        return Err("--each-test sets --first and --last itself; choose cases by name".into());
    }
    let for_case = |name: &str| !is_among(name, &["o", "out"]);
    let for_xml = |name: &str| for_case(name) && !is_among(name, &["r", "reporters"]);
    let listed = |more: &[&str]| -> Result<Vec<(String, bool)>> {
        let request = [&[AS_XML, "--dt-list-test-cases"], more].concat();
        let text = lister.stdout(&select(&groups, for_xml, &request))?;
        let case = |tag| {
            let is_skipped = attribute(tag, "skipped").is_some_and(|it| it == "true");
            (attribute(tag, "name").unwrap_or_default(), is_skipped)
        };
        Ok(tags(&text, "TestCase").into_iter().map(case).collect())
    };
    let chosen = listed(&[])?;
    let mut skipped = listed(&["--dt-no-skip"])?;
    skipped.retain(|case| case.1 && !chosen.contains(case));
    let cases = (1..).zip(chosen).map(|(place, (name, _))| {
        let (first, last) = (format!("--dt-first={place}"), format!("--dt-last={place}"));
        let args = select(&groups, for_case, &[&first, &last]);
        TestCase { name, args, telling: select(&groups, for_xml, &[&first, &last, AS_XML]) }
    });
    Ok(Listing { cases: cases.collect(), skipped: skipped.into_iter().map(|it| it.0).collect() })
}

pub(super) fn fate(output: &Output) -> Fate {
    let has_run = |tag: &&str| attribute(tag, "skipped").is_none();
    if tags(&output.stdout, "TestCase").iter().any(has_run) { Fate::Ran } else { Fate::Unknown }
}
