//! Chooses between the exhaustive search and forward runs, or lets them take turns.
//!
//! One forward run measures the program. A small one goes to the search at once. Any other is
//! sampled first, and then searched too unless that is hopeless. A search that takes long shares its
//! time with more runs, and one that cannot finish leaves all of it to them.
//!
//! Forward runs can only add findings. So whichever way is chosen, `verified` comes from a search alone.

use std::time::Duration;

use super::hunt::{DetachedHunter, Hunt, Quota, Size, Survey};
use super::state::{Sitting, Stage};
use super::worker::conclude;
use super::{Check, Driver, LimitCheck, Recording, search};
use crate::explorer::Stop;
use crate::tracer::Session;

const FIRST_HUNT: Quota = Quota { runs: Some(32), time: Some(Duration::from_millis(1500)) };
/// The search's sampler first has to find the shared memory, which so few samples do not repay.
const FEW_SAMPLES: u64 = 16;
const FOR_EVER: Quota = Quota { runs: None, time: None };
/// How long the search runs between two turns of forward runs.
pub const SEARCH_TURN: Duration = Duration::from_secs(4);
/// A search that gets through fewer executions in its turn is making no headway.
const HEADWAY: u64 = 100;
/// While it does make headway, the first turns of forward runs are a quarter of its own, and the
/// later ones a twentieth.
const EARLY_TURNS: u32 = 8;

struct Plan<'a> {
    check: &'a Check<'a>,
    limits: &'a LimitCheck<'a>,
    hunt: Hunt<'a>,
}

/// Returns whether an exhaustive search has come to its end.
pub fn carry_out(check: &Check) -> bool {
    let limits = || check.check_limits();
    let settle = |ending: Result<bool, Stop>| {
        ending.unwrap_or_else(|stop| {
            conclude(check, stop);
            false
        })
    };
    settle(check.guard(|| {
        let mut plan = Plan { check, limits: &limits, hunt: Hunt::new(check, &limits) };
        let Some(storage) = check.storage else { return plan.follow() };
        // Only the last of the programs that `exec` leads to is kept, so it has to start first.
        let sitting = Sitting::begin(check, storage, plan.hunt.session()?)?;
        let sitting = check.sitting.get_or_init(|| sitting);
        Ok(sitting.keep(check, || settle(check.guard(|| plan.follow()))))
    }))
}

/// For a turn of forward runs, given how far the search has come since the last one.
pub fn length_of_turn(turn: u32, progress: u64) -> Duration {
    match progress {
        ..HEADWAY => SEARCH_TURN * 2,
        _ if turn < EARLY_TURNS => SEARCH_TURN / 4,
        _ => SEARCH_TURN / 20,
    }
}

/// Makes forward runs now and then, for as long as the search goes on.
fn hunt_between(check: &Check, hunt: DetachedHunter) {
    let mut run_for = hunt.into_runner();
    let progress = || check.results.progress();
    for turn in 0.. {
        let before = progress();
        let hunted = check.turns.after(SEARCH_TURN, || {
            let time = length_of_turn(turn, progress().saturating_sub(before));
            check.guard(|| run_for(time))
        });
        match hunted {
            Some(Ok(())) => {}
            // What only forward runs cannot do is no reason to end the search.
            Some(Err(Stop::Limit(_) | Stop::Broken(_))) | None => break,
            Some(Err(stop)) => return conclude(check, stop),
        }
    }
}

impl<'a> Plan<'a> {
    fn follow(&mut self) -> Result<bool, Stop> {
        let (settings, driver) = (self.check.settings, self.check.driver);
        if let Some(recording) = &settings.replay {
            return self.replay(recording);
        }
        if driver == Driver::Search || settings.preemption_bound.is_some() {
            let session = self.hunt.take_session();
            return Ok(self.search(session));
        }
        let stage = self.check.sitting.get().map(|it| it.notes().stage.clone()).unwrap_or_default();
        match &stage {
            Stage::Planning | Stage::Sampling | Stage::Hunting(_) if self.check.is_answered() => {
                return Err(Stop::Answered);
            }
            Stage::Sampling => return self.sample_on(),
            Stage::Hunting(why) => return self.hunt_on(why.clone()),
            _ => {}
        }
        let smallest = match (driver, settings.sample) {
            (Driver::Forward, _) => None,
            (_, Some(..FEW_SAMPLES)) => None,
            (_, Some(_)) => Some(Size::Tiny),
            (_, None) => Some(Size::Small),
        };
        match (self.hunt.survey(smallest)?, settings.sample) {
            (Survey::Left { is_suspect }, _) => self.search_first(is_suspect),
            (Survey::Counted, Some(_)) => self.sample_on(),
            (Survey::Counted, None) if driver == Driver::Forward => {
                self.hunt_on("only forward runs were made (--driver forward)".into())
            }
            (Survey::Counted, None) if stage == Stage::Searching => {
                let is_finished = self.search_in_turns();
                self.after_search(is_finished)
            }
            (Survey::Counted, None) => self.sample_first(),
        }
    }

    /// Notes a decision for later sittings, and lets forward runs go on from where earlier ones were.
    fn enter(&mut self, stage: Stage) {
        self.check.sitting.get().inspect(|sitting| sitting.notes().stage = stage);
        self.hunt.resume();
    }

    /// Makes the forward runs that `--sample` still asks for.
    fn sample_on(&mut self) -> Result<bool, Stop> {
        // This sitting's first run, if it has made one, may have ended without being counted.
        let is_first =
            self.check.sitting.get().is_none_or(|it| it.notes().stage != Stage::Sampling);
        let made = self.check.results.counters().executions.max(is_first.into());
        self.enter(Stage::Sampling);
        let runs = self.check.settings.sample.map(|samples| samples.saturating_sub(made));
        self.hunt.run(Quota { runs, time: None })?;
        self.check.note_that_only_sampled();
        Ok(false)
    }

    fn search(&self, session: Option<Session<'a>>) -> bool {
        search::carry_out(self.check, self.limits, session)
    }

    /// The search takes over the process of the forward runs, which start another if they need one.
    fn search_in_turns(&mut self) -> bool {
        self.enter(Stage::Searching);
        let (check, limits, session) = (self.check, self.limits, self.hunt.take_session());
        // On a cluster, the jobs make those runs.
        let takes_turns = check.settings.sample.is_none()
            && check.cluster().is_none()
            && session.as_ref().is_none_or(Session::has_threads);
        std::thread::scope(|scope| {
            if takes_turns {
                let hunt = self.hunt.detach();
                scope.spawn(|| hunt_between(check, hunt));
            }
            check.turns.search(|| search::carry_out(check, limits, session))
        })
    }

    fn is_over(&self) -> bool {
        let is_at_most = |most| self.check.results.new_executions() >= most;
        self.check.is_answered()
            || self.check.check_time().is_err()
            || self.check.settings.max_executions.is_some_and(is_at_most)
    }

    /// `is_suspect` says whether the run that measured the program has failed or seen a race.
    fn search_first(&mut self, is_suspect: bool) -> Result<bool, Stop> {
        let (is_finished, results) = (self.search_in_turns(), &self.check.results);
        let needs_second_look =
            self.hunt.has_failed() || is_suspect && (!is_finished || results.is_cut_short());
        if needs_second_look && !results.has_bug() && self.check.check_time().is_ok() {
            match self.hunt.repeat_survey() {
                // The search has named the limits that the program meets.
                Ok(()) | Err(Stop::Limit(_)) => {}
                Err(stop) => return Err(stop),
            }
        }
        if self.hunt.has_proved_large() && self.check.settings.sample.is_none() {
            return self.after_search(is_finished);
        }
        Ok(is_finished)
    }

    fn sample_first(&mut self) -> Result<bool, Stop> {
        let hunted = self.hunt.run(FIRST_HUNT);
        if let Some(why) = self.hunt.why_too_large() {
            let why = format!(
                "the program was only sampled, since it cannot be searched exhaustively; {why}"
            );
            return match hunted {
                Ok(()) => self.hunt_on(why),
                Err(stop) => self.stop_sampling(stop, why),
            };
        }
        hunted?;
        let is_finished = self.search_in_turns();
        self.after_search(is_finished)
    }

    /// Goes on with forward runs if the search has ended without an answer.
    fn after_search(&mut self, is_finished: bool) -> Result<bool, Stop> {
        let results = &self.check.results;
        let is_complete = is_finished && !results.is_cut_short() && !results.has_error();
        if is_complete || self.check.is_obstructed.get().is_some() || self.is_over() {
            return Ok(is_finished);
        }
        let reasons = results.abandon_search().join("; ");
        self.hunt_on(format!(
            "the program was only sampled, since its exhaustive search cannot finish; {reasons}"
        ))
    }

    /// Makes forward runs until something ends the check. `why` says why there is no search.
    fn hunt_on(&mut self, why: String) -> Result<bool, Stop> {
        tracing::info!("{why}");
        self.enter(Stage::Hunting(why.clone()));
        self.hunt.give_up_search();
        let stop = self.hunt.run(FOR_EVER).err();
        self.stop_sampling(stop.unwrap_or(Stop::Answered), why)
    }

    fn stop_sampling(&self, stop: Stop, why: String) -> Result<bool, Stop> {
        if !self.check.is_answered() {
            self.check.results.stop_short(why);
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
