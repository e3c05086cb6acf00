//! All that one command found: a report for the program, or one for each of its test cases.

use std::path::PathBuf;
use std::time::Duration;

use super::each_test::Framework;
use crate::check::Settings;
use crate::report::{Counters, Finding, Fix, Kind, Model, Report, SearchSize, Supplement, Verdict};

#[derive(Default)]
pub struct Results {
    pub program: String,
    pub cases: Vec<Case>,
    /// Present with `--each-test`.
    pub suite: Option<Suite>,
    /// Absent if the command failed before any check began.
    pub settings: Option<Settings>,
    pub max_stall: Option<Duration>,
    pub suppressing: bool,
    /// Whether every pass that reused heap blocks finished; absent if no check needed one.
    pub reuse_finished: Option<bool>,
    /// Failures outside any check, such as a report that could not be written.
    pub errors: Vec<String>,
    pub allow_incomplete: bool,
    pub lists_outcomes: bool,
}

pub struct Suite {
    pub framework: Framework,
    /// Cases that the binary itself disables or ignores.
    pub skipped: Vec<String>,
}

pub struct Case {
    /// The test case's name, else the program's.
    pub name: String,
    pub report: Report,
    pub supplement: Supplement,
    /// By finding.
    pub replays: Vec<Option<ReplayLink>>,
    pub elapsed: Duration,
}

#[derive(Clone)]
pub struct ReplayLink {
    pub file: PathBuf,
    /// Quoted for a shell.
    pub command: String,
}

impl Case {
    pub fn new(name: &str, report: Report) -> Self {
        let supplement = Supplement::default();
        Self { name: name.into(), report, supplement, replays: Vec::new(), elapsed: Duration::ZERO }
    }

    /// The one fix that serves all findings which have one.
    pub fn fix(&self) -> Option<&Fix> {
        self.report
            .findings
            .iter()
            .find_map(|it| self.supplement.on(it).fix.as_ref()?.as_ref().ok())
    }

    /// The size of a search that is incomplete because it was stopped.
    pub fn search_size(&self) -> Option<&SearchSize> {
        self.supplement.search.as_ref().filter(|_| self.report.verdict == Verdict::Incomplete)
    }

    pub fn possible_races(&self) -> usize {
        self.report.findings.iter().filter(|finding| finding.kind == Kind::PossibleRace).count()
    }

    pub fn findings(&self) -> impl Iterator<Item = (&Finding, Option<&ReplayLink>)> {
        let replay = |index| self.replays.get(index).and_then(Option::as_ref);
        self.report.findings.iter().enumerate().map(move |(index, found)| (found, replay(index)))
    }
}

impl Results {
    pub fn failed(program: &str, message: impl Into<String>) -> Self {
        let cases = vec![Case::new(program, Report::error(message))];
        Self { program: program.into(), cases, ..Self::default() }
    }

    pub fn count(&self, verdict: Verdict) -> usize {
        self.cases.iter().filter(|case| case.report.verdict == verdict).count()
    }

    /// The gravest verdict. A bug stays a bug whatever else went wrong.
    pub fn verdict(&self) -> Verdict {
        if self.count(Verdict::Bug) > 0 {
            Verdict::Bug
        } else if self.count(Verdict::Error) > 0 || !self.errors.is_empty() {
            Verdict::Error
        } else if self.count(Verdict::Incomplete) > 0 {
            Verdict::Incomplete
        } else {
            Verdict::Verified
        }
    }

    pub fn exit_status(&self) -> u8 {
        match self.verdict() {
            Verdict::Verified => 0,
            Verdict::Bug => 1,
            Verdict::Error => super::ERROR_STATUS,
            Verdict::Incomplete if self.allow_incomplete => 0,
            Verdict::Incomplete => 3,
        }
    }

    pub fn model(&self) -> Option<&(Model, String)> {
        self.cases.iter().find_map(|case| case.report.model.as_ref())
    }

    pub fn counters(&self) -> Counters {
        let sum = |field: fn(&Counters) -> u64| {
            self.cases.iter().map(|case| field(&case.report.counters)).sum()
        };
        Counters {
            executions: sum(|counters| counters.executions),
            warm_up: sum(|counters| counters.warm_up),
            restarted: sum(|counters| counters.restarted),
            blocked: sum(|counters| counters.blocked),
            native_runs: sum(|counters| counters.native_runs),
        }
    }

    pub(crate) fn allocators_passed_over(&self) -> std::collections::BTreeSet<&str> {
        self.cases.iter().flat_map(|case| &case.supplement.allocators).map(String::as_str).collect()
    }

    pub fn cut_short(&self) -> Vec<String> {
        self.gather(|report| &report.cut_short)
    }

    pub fn all_errors(&self) -> Vec<String> {
        [self.gather(|report| report.error.as_slice()), self.errors.clone()].concat()
    }

    /// Messages of every case, each with its case's name if this is a test suite.
    fn gather(&self, messages: fn(&Report) -> &[String]) -> Vec<String> {
        let mut all = Vec::new();
        for case in &self.cases {
            all.extend(messages(&case.report).iter().map(|message| match self.suite {
                Some(_) => format!("{}: {message}", case.name),
                None => message.clone(),
            }));
        }
        all
    }
}
