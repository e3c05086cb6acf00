//! One check of one binary, from settings to report.

mod crew;
mod describe;
mod failing_state;
mod judge;
mod known_waits;
mod ledger;
mod model;
mod node_memo;
mod plan;
mod races;
mod recording;
mod settings;
mod stacks;
mod trace;
mod worker;

use std::time::Instant;

pub use recording::{RecordedStep, Recording};
pub use settings::{Dpor, Limits, Monitor, Progress, Races, Settings};

use crate::explorer::Stop;
use crate::report::{Model, Report};
use crate::tracer::Common;
use crate::tracer::binary::Binary;
use ledger::Ledger;

/// What every part of a check can see.
struct Check<'a> {
    settings: &'a Settings,
    monitor: &'a dyn Monitor,
    binary: Binary,
    model: Model,
    common: Common,
    ledger: Ledger,
    started: Instant,
}

impl Check<'_> {
    /// Fails once the check has to stop for a reason outside the program.
    fn check_limits(&self) -> Result<(), Stop> {
        if self.ledger.is_closed() {
            return Err(Stop::Answered);
        }
        if self.monitor.interrupted() {
            return Err(Stop::Limit("the search was interrupted".into()));
        }
        match self.settings.timeout {
            Some(limit) if self.started.elapsed() >= limit => Err(Stop::Limit(format!(
                "the time limit of {} s was reached (--timeout)",
                limit.as_secs_f64()
            ))),
            _ => Ok(()),
        }
    }
}

/// Checks a program. It may be called from several threads at once.
pub fn run(settings: &Settings, monitor: &dyn Monitor) -> Report {
    let started = Instant::now();
    let name = settings.program.display();
    let binary = match Binary::open(&settings.program) {
        Ok(binary) => binary,
        Err(why) => return Report::error(format!("{name} {why}")),
    };
    let settings = &settings.as_recorded();
    let (model, reason) = match model::choose(settings, &binary) {
        Ok(choice) => choice,
        Err(why) => return Report::error(why),
    };
    let recorded = settings
        .replay
        .clone()
        .map(|recording| (recording.threads, recording.stdin.or(Some(Vec::new()))));
    let (lineages, input) = recorded.unwrap_or_default();
    let common = match Common::new(lineages, input) {
        Ok(common) => common,
        Err(why) => return Report::error(why),
    };
    let check =
        Check { settings, monitor, binary, model, common, ledger: Ledger::default(), started };
    let is_finished = plan::carry_out(&check);
    let mut report = check.ledger.into_report(settings, is_finished);
    report.model = Some((model, reason));
    report.error = report.error.map(|why| format!("cannot check {name}: {why}"));
    report
}
