//! Says how large a program is that could only be hunted in, and what to try.

use indicatif::{HumanBytes, HumanCount};

use super::size::line_in_words;
use crate::cli::results::Case;
use crate::report::{Contention, Verdict};

/// That of a check which is incomplete, and has no estimate from a search.
pub fn of(case: &Case) -> Option<&Contention> {
    let is_told = case.report.verdict == Verdict::Incomplete && case.search_size().is_none();
    case.supplement.contention.as_ref().filter(|_| is_told)
}

pub fn details(run: &Contention) -> Vec<(&'static str, String)> {
    let size = format!(
        "a run has reached {} steps, {} handed between threads and {} contested reads, each of \
         which can double the executions",
        HumanCount(run.steps),
        HumanBytes(run.handed_over),
        HumanCount(run.contested),
    );
    let lines: Vec<String> = run.multipliers().iter().map(line_in_words).collect();
    let fewer_threads = format!("fewer threads than {}", run.threads);
    let ways = [
        (true, "for a search, a far smaller input"),
        (run.threads > 2, &fewer_threads),
        (!lines.is_empty(), "fewer operations at those lines"),
        (true, "for more runs, a higher limit, more --jobs, or --state DIR to go on later"),
    ];
    let ways: Vec<&str> = ways.into_iter().filter(|way| way.0).map(|way| way.1).collect();
    let mut details = vec![("size", size)];
    details.extend((!lines.is_empty()).then(|| ("multiplied by", lines.join("; "))));
    details.push(("try", ways.join("; ")));
    details
}
