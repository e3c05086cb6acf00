//! Puts the size of a search into words, with what to do if it is too large.

use std::time::Duration;

use indicatif::{HumanCount, HumanDuration};

use crate::report::{Multiplier, SearchSize};

const DAY: f64 = 24.0 * 3600.0;
const YEAR: f64 = 365.0 * DAY;
/// A search that has run for less has no rate to go by.
const SHORTEST_RUN: Duration = Duration::from_millis(500);
/// Without a rate, a search of fewer executions counts as within reach.
const REACHABLE: f64 = 1e9;
/// An estimate that is not firm is divided by this to give a lower bound.
const CAUTION: f64 = 5.0;

/// What remains of a search that has explored some executions in some time.
#[derive(Clone, Copy)]
pub struct Forecast {
    executions: f64,
    is_firm: bool,
    /// Unknown until there is a rate.
    seconds_left: Option<f64>,
}

impl Forecast {
    /// `None` if the search has outgrown the estimate.
    pub fn new(estimate: f64, is_firm: bool, explored: u64, elapsed: Duration) -> Option<Self> {
        let executions = if is_firm { estimate } else { estimate / CAUTION };
        let left = Some(executions - explored as f64).filter(|&left| left > 0.0)?;
        let seconds_left = (explored > 0 && elapsed >= SHORTEST_RUN)
            .then(|| left / explored as f64 * elapsed.as_secs_f64());
        Some(Self { executions, is_firm, seconds_left })
    }

    fn hedge(self) -> &'static str {
        if self.is_firm { "about" } else { "at least" }
    }

    /// To two figures, such as "about 35,000".
    pub fn executions(self) -> String {
        let digits = self.executions.log10().floor();
        let unit = 10f64.powf((digits - 1.0).max(0.0));
        match digits {
            ..9.0 => format!(
                "{} {}",
                self.hedge(),
                HumanCount(((self.executions / unit).round() * unit) as u64)
            ),
            _ if self.is_firm => format!("about 10^{}", self.executions.log10().round()),
            _ => format!("at least 10^{digits}"),
        }
    }

    pub fn time_left(self) -> Option<String> {
        Some(match self.seconds_left? {
            YEAR.. => "over a year".into(),
            left => format!("{} {}", self.hedge(), HumanDuration(Duration::from_secs_f64(left))),
        })
    }
}

pub(super) fn line_in_words(Multiplier { frame, variables, share }: &Multiplier) -> String {
    let names: Vec<String> = variables.iter().map(|name| format!("`{name}`")).collect();
    let names = if names.is_empty() { String::new() } else { names.join(", ") + " at " };
    format!("{names}{} ({:.0}%)", frame.short_location(), share * 100.0)
}

/// Labelled lines on a search that was stopped.
pub fn details(size: &SearchSize, explored: u64) -> Vec<(&'static str, String)> {
    let forecast =
        size.executions.and_then(|it| Forecast::new(it, size.is_firm, explored, size.elapsed));
    let mut details = Vec::from_iter(forecast.map(|forecast| {
        let time = forecast.time_left().map(|time| format!("; at this rate the rest takes {time}"));
        ("size", format!("{} executions{}", forecast.executions(), time.unwrap_or_default()))
    }));
    let lines: Vec<String> = size.multipliers.iter().map(line_in_words).collect();
    details.extend((!lines.is_empty()).then(|| ("multiplied by", lines.join("; "))));
    let is_within_reach = forecast
        .is_none_or(|it| it.seconds_left.map_or(it.executions < REACHABLE, |left| left < DAY));
    let fewer_threads = format!("fewer threads than {}", size.threads);
    let ways = [
        (is_within_reach, "a higher limit, or more --jobs"),
        (is_within_reach, "--state DIR, to let one run go on where another has stopped"),
        (!is_within_reach, "--state DIR with --cluster, for many nights or many machines"),
        (size.threads > 2, &fewer_threads),
        (!lines.is_empty(), "fewer operations at those lines"),
        (true, "--preemption-bound 2, for every schedule with few preemptions"),
        (true, "--sample N, for random schedules"),
    ];
    let ways: Vec<&str> = ways.into_iter().filter(|way| way.0).map(|way| way.1).collect();
    details.push(("try", ways.join("; ")));
    details
}
