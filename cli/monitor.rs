//! The user's side of a check under way: the progress line, interrupts and suppressions.

use std::path::Path;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressStyle};

use super::program::Successor;
use super::signals;
use super::suppressions::Suppressions;
use crate::check::{Monitor, Progress, RunProgress};
use crate::report::Finding;

/// A check that ends sooner than this never draws.
const QUIET_START: Duration = Duration::from_millis(300);

/// One line on standard error, erased when dropped.
pub struct ProgressLine {
    /// When to start drawing, if ever.
    shown_from: Option<Instant>,
    bar: OnceLock<ProgressBar>,
}

impl ProgressLine {
    pub fn new(shown: bool) -> Self {
        Self { shown_from: shown.then(|| Instant::now() + QUIET_START), bar: OnceLock::new() }
    }

    fn show(&self, message: impl FnOnce() -> String) {
        if self.shown_from.is_some_and(|from| Instant::now() >= from) {
            let bar = self.bar.get_or_init(|| {
                let style = ProgressStyle::with_template("{spinner} {wide_msg}");
                ProgressBar::new_spinner().with_style(style.expect("the template is valid"))
            });
            bar.set_message(message());
            bar.tick();
        }
    }

    /// Takes the line off the terminal while `print` writes to it.
    pub fn suspend(&self, print: impl FnOnce()) {
        match self.bar.get() {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
        }
    }
}

pub struct Watcher<'a> {
    pub line: &'a ProgressLine,
    pub suppressions: &'a Suppressions,
    /// Says which test case this is.
    pub prefix: String,
    pub started: Instant,
    /// Gathers what the checks of one command tell `reuse_tried`.
    pub reuse_passes: &'a Mutex<Vec<bool>>,
    pub successor: &'a Successor,
}

impl Watcher<'_> {
    fn show(&self, progress: impl FnOnce() -> String) {
        self.line.show(|| {
            if self.interrupted() {
                return "stopping; press Ctrl-C again to quit without a report".into();
            }
            format!("{}{}", self.prefix, progress())
        });
    }
}

impl Monitor for Watcher<'_> {
    fn progress(&self, progress: &Progress) {
        self.show(|| describe(progress, self.started.elapsed()));
    }

    fn run_progress(&self, progress: &RunProgress) {
        self.show(|| describe_runs(progress));
    }

    fn reuse_tried(&self, is_finished: bool) {
        self.reuse_passes.lock().expect("a push does not panic").push(is_finished);
    }

    fn program_replaced(&self, successor: &Path) {
        self.successor.set(successor);
    }

    fn interrupted(&self) -> bool {
        signals::interrupted()
    }

    fn suppresses(&self, race: &Finding) -> bool {
        self.suppressions.matches(race)
    }
}

fn describe_runs(progress: &RunProgress) -> String {
    let counters = progress.counters;
    let runs = if counters.warm_up > 0 { counters.warm_up } else { counters.executions };
    let (run, steps) = (HumanCount(runs + 1), HumanCount(progress.steps));
    let phase = if progress.is_too_large {
        "too large to search, so hunting (Ctrl-C stops)"
    } else {
        "sampling"
    };
    format!("{phase}: run {run}, step {steps}")
}

fn describe(progress: &Progress, elapsed: Duration) -> String {
    const YEAR: f64 = 365.0 * 24.0 * 3600.0;
    let counters = progress.counters;
    let all = counters.executions + counters.warm_up + counters.restarted;
    let seconds = elapsed.as_secs_f64().max(1e-3);
    let rate = HumanCount((all as f64 / seconds) as u64);
    let (phase, count) =
        if progress.sampling { ("sampling", all) } else { ("exploring", counters.executions) };
    let mut text = format!("{phase}: {} executions, {rate}/s", HumanCount(count));
    if let Some(done) = progress.done.filter(|done| *done > 0.0 && *done <= 1.0) {
        let left = match seconds * (1.0 - done) / done {
            left if left > YEAR => "over a year".into(),
            left => format!("about {}", HumanDuration(Duration::from_secs_f64(left))),
        };
        text += &format!(", {:.0}% done, {left} left", (done * 100.0).floor());
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::Counters;

    #[test]
    fn shows_that_a_long_run_is_moving() {
        let counters = Counters { executions: 2, ..Counters::default() };
        let line =
            |is_too_large| describe_runs(&RunProgress { counters, steps: 1_234_567, is_too_large });
        assert_eq!(line(false), "sampling: run 3, step 1,234,567");
        assert_eq!(
            line(true),
            "too large to search, so hunting (Ctrl-C stops): run 3, step 1,234,567"
        );
    }

    #[test]
    fn describes_rate_and_what_remains() {
        let counters = Counters { executions: 19_000, warm_up: 1_000, ..Counters::default() };
        let line =
            |done| describe(&Progress { counters, sampling: false, done }, Duration::from_secs(10));
        let start = "exploring: 19,000 executions, 2,000/s";
        assert_eq!(line(Some(0.25)), format!("{start}, 25% done, about 30 seconds left"));
        assert_eq!(line(Some(1e-300)), format!("{start}, 0% done, over a year left"));
        for unknown in [None, Some(0.0), Some(f64::NAN), Some(1.5)] {
            assert_eq!(line(unknown), start);
        }
    }
}
