//! The user's side of a check under way: the progress line, interrupts and suppressions.

use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressStyle};

use super::program::Successor;
use super::render::{Forecast, visible};
use super::signals;
use super::suppressions::Suppressions;
use crate::check::{Monitor, Progress, RunProgress};
use crate::report::{Counters, Finding};

/// A check that ends sooner than this never draws.
const QUIET_START: Duration = Duration::from_millis(300);

/// A log gets its first line after this time. The pauses then double, up to the longest.
const FIRST_LOG_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_LOG_PAUSE: Duration = Duration::from_secs(60);

/// Where standard error goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    Terminal,
    Log,
    Nobody,
}

/// One line on standard error, erased when dropped; or for a log, a new line now and then.
pub struct ProgressLine {
    audience: Audience,
    started: Instant,
    /// How long after the start a log gets its next line.
    next_log: Mutex<Duration>,
    bar: OnceLock<ProgressBar>,
}

impl ProgressLine {
    pub fn new(audience: Audience) -> Self {
        let (started, next_log) = (Instant::now(), FIRST_LOG_PAUSE.into());
        Self { audience, started, next_log, bar: OnceLock::new() }
    }

    fn log(&self, elapsed: Duration, log: &mut dyn Write, message: impl FnOnce() -> String) {
        let mut next = self.next_log.lock().expect("a log does not panic");
        if elapsed >= *next {
            *next = elapsed + elapsed.min(LONGEST_LOG_PAUSE);
            // There is nowhere to report a failure of standard error.
            let _ = writeln!(
                log,
                "moca-run, after {}: {}",
                HumanDuration(elapsed),
                visible(&message())
            );
        }
    }

    fn show(&self, message: impl FnOnce() -> String) {
        let elapsed = self.started.elapsed();
        if self.audience == Audience::Log {
            self.log(elapsed, &mut std::io::stderr(), message);
        } else if self.audience == Audience::Terminal && elapsed >= QUIET_START {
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
    pub warnings: &'a Mutex<Vec<String>>,
    /// How many executions earlier sittings have made.
    pub earlier: AtomicU64,
    /// The last estimate of the search's executions, whether it is firm, and when their count began.
    pub size: Mutex<Option<(f64, bool, Instant)>>,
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
        let size = *self.size.lock().expect("a copy does not panic");
        let size = size.map(|(executions, is_firm, began)| (executions, is_firm, began.elapsed()));
        let earlier = self.earlier.load(Ordering::Relaxed);
        self.show(|| describe(progress, size, earlier, self.started.elapsed()));
    }

    fn search_sized(&self, executions: f64, is_firm: bool, elapsed: Duration) {
        *self.size.lock().expect("a copy does not panic") =
            Some((executions, is_firm, Instant::now() - elapsed));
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

    fn resumed(&self, counters: &Counters) {
        self.earlier.store(all_executions(counters), Ordering::Relaxed);
    }

    fn state_not_saved(&self, why: &str) {
        let warning = format!("the verdict is not saved in the state: {why}");
        self.warnings.lock().expect("a push does not panic").push(warning);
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
    match progress.steps {
        0 => format!("{phase}: run {run}"),
        _ => format!("{phase}: run {run}, step {steps}"),
    }
}

fn all_executions(counters: &Counters) -> u64 {
    counters.executions + counters.warm_up + counters.restarted
}

fn describe(
    progress: &Progress,
    size: Option<(f64, bool, Duration)>,
    earlier: u64,
    elapsed: Duration,
) -> String {
    let counters = progress.counters;
    let all = all_executions(&counters);
    let seconds = elapsed.as_secs_f64().max(1e-3);
    let rate = HumanCount((all.saturating_sub(earlier) as f64 / seconds) as u64);
    let (phase, count) =
        if progress.sampling { ("sampling", all) } else { ("exploring", counters.executions) };
    let mut text = format!("{phase}: {} executions, {rate}/s", HumanCount(count));
    let size = size.filter(|_| !progress.sampling);
    if let Some(forecast) = size.and_then(|it| Forecast::new(it.0, it.1, count, it.2)) {
        text += &format!(", of {}", forecast.executions());
        text.extend(forecast.time_left().map(|time| format!("; {time} left at this rate")));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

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
        let progress = Progress { counters, sampling: false, done: Some(0.99) };
        let elapsed = Duration::from_secs(10);
        let line = |size: Option<(f64, bool)>| {
            describe(&progress, size.map(|it| (it.0, it.1, elapsed)), 0, elapsed)
        };
        let start = "exploring: 19,000 executions, 2,000/s";
        for (size, rest) in [
            ((76_000.0, true), "about 76,000; about 30 seconds"),
            ((380_000.0, false), "at least 76,000; at least 30 seconds"),
            ((f64::MAX, false), "at least 10^307; over a year"),
        ] {
            assert_eq!(line(Some(size)), format!("{start}, of {rest} left at this rate"));
        }
        for unknown in [None, Some((18_000.0, true)), Some((f64::NAN, false))] {
            assert_eq!(line(unknown), start);
        }
    }

    #[test]
    fn a_log_gets_a_line_now_and_then() {
        let (line, mut log) = (ProgressLine::new(Audience::Log), Vec::new());
        for second in 0..240 {
            line.log(Duration::from_secs(second), &mut log, || second.to_string());
        }
        let log = String::from_utf8(log).unwrap();
        assert!(log.starts_with("moca-run, after 10 seconds: 10\n"), "{log}");
        let seconds: Vec<_> = log.lines().filter_map(|line| line.rsplit(' ').next()).collect();
        assert_eq!(seconds, ["10", "20", "40", "80", "140", "200"]);
    }
}
