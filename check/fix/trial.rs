//! One check of the program with some changes applied.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::check::{
    Checked, Driver, Monitor, Options, Progress, Recording, RunProgress, Settings, run_once,
};
use crate::report::Finding;
use crate::tracer::Strengthening;

/// How long all trials together may take, unless the check has a time limit of its own.
const DEFAULT_TIME: Duration = Duration::from_secs(30);
/// A program that is too large to search is sampled for this long, or for `SAMPLING_FACTOR` times as
/// long as it took to find the bug.
const SAMPLING_TIME: Duration = Duration::from_secs(3);
const SAMPLING_FACTOR: u32 = 8;

pub struct Trials<'a> {
    options: &'a Options,
    monitor: &'a dyn Monitor,
    deadline: Instant,
    sampling_time: Duration,
    pub count: u64,
}

/// Passes on what the user should see of a trial, and ends one that only samples.
struct TrialMonitor<'a> {
    user: &'a dyn Monitor,
    deadline: Instant,
    sampling_deadline: Instant,
    only_samples: AtomicBool,
}

impl Monitor for TrialMonitor<'_> {
    fn progress(&self, progress: &Progress) {
        self.user.progress(progress);
    }

    fn run_progress(&self, progress: &RunProgress) {
        self.only_samples.fetch_or(progress.is_too_large, Ordering::Relaxed);
        self.user.run_progress(progress);
    }

    fn interrupted(&self) -> bool {
        let only_samples = self.only_samples.load(Ordering::Relaxed);
        let deadline = if only_samples { self.sampling_deadline } else { self.deadline };
        self.user.interrupted() || Instant::now() >= deadline
    }

    fn suppresses(&self, race: &Finding) -> bool {
        self.user.suppresses(race)
    }
}

impl<'a> Trials<'a> {
    /// `taken` is how long the check without changes took.
    pub fn new(options: &'a Options, monitor: &'a dyn Monitor, taken: Duration) -> Self {
        let time = options.settings.timeout.unwrap_or(DEFAULT_TIME.max(taken * SAMPLING_FACTOR));
        let sampling_time = SAMPLING_TIME.max(taken * SAMPLING_FACTOR);
        Self { options, monitor, deadline: Instant::now() + time, sampling_time, count: 0 }
    }

    /// Why no more trials can be made, if none can.
    pub fn why_over(&self) -> Option<&'static str> {
        if self.monitor.interrupted() {
            return Some("the search for a fix was interrupted");
        }
        (Instant::now() >= self.deadline)
            .then_some("the time for finding a fix ran out (--timeout)")
    }

    /// A whole check with fresh samples, or else the replay of one execution.
    pub fn run(
        &mut self,
        strengthenings: &[Strengthening],
        keep_going: bool,
        replay: Option<&Recording>,
    ) -> Checked {
        self.count += 1;
        let given = &self.options.settings;
        // Without steps, a recording only gives the input and options that it was made with.
        let scene = || {
            given.replay.clone().map(|it| Recording {
                steps: Vec::new(),
                threads: Vec::new(),
                ..it
            })
        };
        let settings = Settings {
            replay: replay.cloned().or_else(scene),
            seed: given.seed.wrapping_add(self.count),
            keep_going,
            outcomes: false,
            timeout: None,
            core_file: None,
            ..given.clone()
        };
        let options =
            Options { settings, trial: Some(strengthenings.into()), ..self.options.clone() };
        let monitor = TrialMonitor {
            user: self.monitor,
            deadline: self.deadline,
            sampling_deadline: self.deadline.min(Instant::now() + self.sampling_time),
            only_samples: (options.driver == Driver::Forward && given.sample.is_none()).into(),
        };
        let mut checked = run_once(&options, &monitor);
        for reason in checked.report.cut_short.iter_mut().filter(|_| !self.monitor.interrupted()) {
            *reason = reason.replace(
                crate::check::INTERRUPTED,
                "the time for checking the fix ran out (--timeout)",
            );
        }
        checked
    }
}
