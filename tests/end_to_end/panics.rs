//! A panic in any thread of a check, as of a broken invariant, gives the verdict `error`.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread::{self, ThreadId};
use std::time::Duration;

use moca_run::check::{self, Driver, MergeStates, Monitor, Options, Progress, Settings};
use moca_run::report::{Finding, Verdict};

use crate::workshop::Workshop;

/// Panics once, well into the check, in the calling thread or in another.
struct Saboteur {
    caller: ThreadId,
    is_in_caller: bool,
    calls: AtomicU32,
    has_panicked: AtomicBool,
}

impl Monitor for Saboteur {
    fn progress(&self, _: &Progress) {}

    /// Every job asks this again and again.
    fn interrupted(&self) -> bool {
        let is_chosen = (thread::current().id() == self.caller) == self.is_in_caller;
        if is_chosen && self.calls.fetch_add(1, Ordering::Relaxed) == 20 {
            self.has_panicked.store(true, Ordering::Relaxed);
            panic!("on purpose");
        }
        false
    }

    fn suppresses(&self, _: &Finding) -> bool {
        false
    }
}

#[test]
fn a_panic_in_any_job_ends_the_check_with_an_error() {
    let workshop = Workshop::with("tickets.c");
    workshop.build("gcc -O2 -pthread tickets.c");
    for driver in [Driver::Search, Driver::Forward] {
        for is_in_caller in [true, false] {
            let mut options = Options::from(Settings::new(workshop.path("a.out")));
            (options.driver, options.settings.jobs) = (driver, 2);
            options.settings.timeout = Some(Duration::from_secs(120));
            // Merging would end the check before the other job has had much to do.
            options.merge_states = MergeStates::Never;
            let monitor = Saboteur {
                caller: thread::current().id(),
                is_in_caller,
                calls: 0.into(),
                has_panicked: false.into(),
            };
            let report = check::run_with(&options, &monitor);
            assert!(monitor.has_panicked.into_inner(), "{driver:?}, {is_in_caller}: {report:?}");
            assert_eq!(report.verdict, Verdict::Error, "{driver:?}, {is_in_caller}");
            assert!(report.error.unwrap().contains("internal error"));
        }
    }
}
