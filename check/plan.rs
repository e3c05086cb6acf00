//! Chooses between the exhaustive search and forward runs, or lets them take turns.
//!
//! One forward run measures the program. A small one goes to the search at once. Any other is
//! sampled first, and then searched too unless that is hopeless. A search that makes no headway gives
//! way to more runs, and each turn is longer than the last, so whatever can be searched in the end is.

use std::time::Duration;

use super::hunt::{Hunt, Quota, Size, Survey};
use super::worker::conclude;
use super::{Check, Driver, LimitCheck, Recording, search};
use crate::explorer::Stop;
use crate::tracer::Session;

const FIRST_HUNT: Quota = Quota { runs: Some(32), time: Some(Duration::from_millis(1500)) };
const FIRST_ALLOWANCE: Duration = Duration::from_secs(5);
/// How much longer each turn is than the one before.
const GROWTH: u32 = 4;

struct Plan<'a> {
    check: &'a Check<'a>,
    limits: &'a LimitCheck<'a>,
    hunt: Hunt<'a>,
}

/// Returns whether an exhaustive search has come to its end.
pub fn carry_out(check: &Check) -> bool {
    let limits = || check.check_limits();
    let mut plan = Plan { check, limits: &limits, hunt: Hunt::new(check, &limits) };
    plan.follow().unwrap_or_else(|stop| {
        conclude(check, stop);
        false
    })
}

impl<'a> Plan<'a> {
    fn follow(&mut self) -> Result<bool, Stop> {
        let (settings, driver) = (self.check.settings, self.check.driver);
        if let Some(recording) = &settings.replay {
            return self.replay(recording);
        }
        if driver == Driver::Search || settings.preemption_bound.is_some() {
            return Ok(self.search(None));
        }
        let smallest = match (driver, settings.sample) {
            (Driver::Forward, _) => None,
            (_, Some(_)) => Some(Size::Tiny),
            (_, None) => Some(Size::Small),
        };
        match (self.hunt.survey(smallest)?, settings.sample) {
            (Survey::Left { session, has_failed }, _) => self.search_first(*session, has_failed),
            (Survey::Counted, Some(samples)) => self.sample(samples),
            (Survey::Counted, None) if driver == Driver::Forward => {
                self.hunt_on("only forward runs were made (--driver forward)".into())
            }
            (Survey::Counted, None) => self.take_turns(FIRST_HUNT, FIRST_ALLOWANCE),
        }
    }

    fn search(&self, session: Option<Session<'a>>) -> bool {
        search::carry_out(self.check, self.limits, session)
    }

    fn is_answered(&self) -> bool {
        self.check.ledger.has_bug() && !self.check.settings.keep_going
    }

    fn sample(&mut self, samples: u64) -> Result<bool, Stop> {
        self.hunt.run(Quota { runs: Some(samples - 1), time: None })?;
        self.check.ledger.cut_short(format!("only {samples} executions were sampled (--sample)"));
        Ok(false)
    }

    /// `has_failed` says whether the run that measured the program did.
    fn search_first(&mut self, session: Session<'a>, has_failed: bool) -> Result<bool, Stop> {
        let check = self.check;
        // A program with no thread has ended already, and there is nothing else to try.
        if session.has_threads() {
            check.allowance.grant(FIRST_ALLOWANCE, &check.ledger);
        }
        let is_finished = self.search(Some(session));
        if check.allowance.lift() && !self.is_answered() {
            check.ledger.abandon_search();
            return match check.settings.sample {
                Some(samples) => {
                    let left = samples.saturating_sub(check.ledger.counters().executions);
                    self.hunt.run(Quota { runs: Some(left.min(1)), time: None })?;
                    self.sample(left.max(1))
                }
                None => self.take_turns(
                    Quota { runs: None, time: Some(FIRST_ALLOWANCE) },
                    FIRST_ALLOWANCE * GROWTH,
                ),
            };
        }
        if has_failed && !check.ledger.has_bug() && check.check_time().is_ok() {
            self.hunt.run(Quota { runs: Some(1), time: None })?;
        }
        Ok(is_finished)
    }

    fn take_turns(&mut self, mut quota: Quota, mut allowance: Duration) -> Result<bool, Stop> {
        let (check, ledger) = (self.check, &self.check.ledger);
        loop {
            let hunted = self.hunt.run(quota);
            if let Some(why) = self.hunt.why_too_large() {
                let why = format!(
                    "the program was only sampled, since it cannot be searched exhaustively; {why}"
                );
                return self.go_on_after(hunted, why);
            }
            hunted?;
            check.allowance.grant(allowance, ledger);
            let session = self.hunt.take_session();
            let is_finished = self.search(session);
            let has_given_way = check.allowance.lift();
            let is_complete = is_finished && !ledger.is_cut_short() && !ledger.has_error();
            if is_complete
                || self.is_answered()
                || check.check_time().is_err()
                || self.is_at_most_executions()
            {
                return Ok(is_finished);
            }
            let reasons = ledger.abandon_search().join("; ");
            if !has_given_way {
                return self.hunt_on(format!("the exhaustive search cannot finish, so the program was only sampled: {reasons}"));
            }
            quota = Quota { runs: None, time: Some(allowance) };
            allowance = allowance.saturating_mul(GROWTH);
        }
    }

    fn is_at_most_executions(&self) -> bool {
        self.check
            .settings
            .max_executions
            .is_some_and(|most| self.check.ledger.counters().executions >= most)
    }

    fn go_on_after(&mut self, hunted: Result<(), Stop>, why: String) -> Result<bool, Stop> {
        match hunted {
            Ok(()) => self.hunt_on(why),
            Err(stop) => self.stop_sampling(stop, why),
        }
    }

    /// Makes forward runs until something ends the check. `why` says why there is no search.
    fn hunt_on(&mut self, why: String) -> Result<bool, Stop> {
        tracing::info!("{why}");
        self.hunt.give_up_search();
        let stop = self.hunt.run(Quota { runs: None, time: None }).err();
        self.stop_sampling(stop.unwrap_or(Stop::Answered), why)
    }

    fn stop_sampling(&self, stop: Stop, why: String) -> Result<bool, Stop> {
        if !self.is_answered() {
            self.check.ledger.cut_short(why);
        }
        Err(stop)
    }

    fn replay(&mut self, recording: &Recording) -> Result<bool, Stop> {
        if recording.is_forward() {
            self.hunt.replay(recording)?;
            return Ok(true);
        }
        Ok(self.search(None))
    }
}
