//! The cases of a binary that uses GLib's test framework.

use std::ffi::OsString;

use super::{Fate, Lister, Listing, Output, TestCase, group, select};
use crate::cli::Result;

const TAKES_VALUE: [&str; 8] =
    ["-p", "-s", "-r", "-x", "-m", "--run-prefix", "--skip-prefix", "--seed"];
const CHOOSERS: [&str; 3] = ["-p", "-r", "--run-prefix"];

pub(super) fn list(lister: &Lister, args: &[OsString]) -> Result<Listing> {
    let groups = group(args, &TAKES_VALUE);
    let text = lister.stdout(&select(&groups, |_| true, &["-l"]))?;
    // The list comes among lines of TAP, and in some versions as its comments.
    let lines = text.lines().map(|line| line.strip_prefix("# ").unwrap_or(line));
    let paths = Vec::from_iter(lines.filter(|line| line.starts_with('/')));
    let cases = paths.iter().map(|&path| {
        // A path also chooses the cases below it.
        let is_below =
            |other: &&&str| other.strip_prefix(path).is_some_and(|it| it.starts_with('/'));
        let others = paths.iter().filter(is_below).flat_map(|&other| ["-s", other]);
        let alone = Vec::from_iter(["-p", path].into_iter().chain(others));
        let args = select(&groups, |name| !CHOOSERS.contains(&name), &alone);
        TestCase { name: path.into(), telling: [&args[..], &["--tap".into()]].concat(), args }
    });
    Ok(Listing { cases: cases.collect(), skipped: Vec::new() })
}

pub(super) fn fate(name: &str, output: &Output) -> Fate {
    let results =
        output.stdout.lines().filter_map(|line| line.split_once("ok ")?.1.split_once(' '));
    let mut notes = results.filter_map(|(_number, rest)| rest.strip_prefix(name));
    match notes.find(|note| note.is_empty() || note.starts_with(" # ")) {
        Some(note) if note.starts_with(" # SKIP") => Fate::Skipped,
        Some(_) => Fate::Ran,
        None => Fate::Unknown,
    }
}
