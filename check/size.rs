//! Finds out, while a search goes on, how large it is and which of the user's lines make it so.
//!
//! The estimator is `explorer/search/size.rs`. Its probes are neither judged nor counted, and the
//! machine gets its execution and its cuts back, so they change no verdict.

use std::time::Instant;

use rustc_hash::FxHashMap;

use super::trace::calls::Callers;
use super::worker::Worker;
use crate::explorer::Stop;
use crate::explorer::search::{Estimator, Search};
use crate::report::{Frame, Multiplier, SearchSize};
use crate::tracer::Session;

/// The effort before the first turn of probes, which a short search should not pay for.
const DELAY: u64 = 24_000_000;
/// The least and the most between two turns.
const FIRST_PAUSE: u64 = 2_000_000;
const LONGEST_PAUSE: u64 = 64_000_000;
/// The effort of one turn. A step of a probe takes several times as long as one of the search.
const TURN: u64 = 30_000;
/// The same for a search that is stopped before its first turn.
const LAST_TURN: u64 = 4 * TURN;
/// So many accesses are looked into in each turn, and so many lines and names are told.
const MOST_DESCRIBED: usize = 16;
const MOST_LINES: usize = 5;
const MOST_NAMES: usize = 3;
/// A line with a smaller share is not worth changing.
const LEAST_SHARE: f64 = 0.05;

/// An instruction and an address.
type Access = (u64, u64);

pub struct Sizing {
    estimator: Estimator,
    /// The digits that each access has added to the weights of all probes.
    digits: FxHashMap<Access, f64>,
    descriptions: FxHashMap<Access, (Frame, Option<String>)>,
    due: u64,
    pause: u64,
    started: Instant,
}

impl Sizing {
    /// For a search that begins at this effort.
    pub fn new(effort: u64) -> Self {
        Self {
            estimator: Estimator::new(0),
            digits: FxHashMap::default(),
            descriptions: FxHashMap::default(),
            due: effort + DELAY,
            pause: FIRST_PAUSE,
            started: Instant::now(),
        }
    }

    fn heaviest_first(&self) -> Vec<(Access, f64)> {
        let mut accesses: Vec<_> = self.digits.iter().map(|it| (*it.0, *it.1)).collect();
        accesses.sort_by(|one, other| other.1.total_cmp(&one.1).then(one.0.cmp(&other.0)));
        accesses
    }

    fn multipliers(&self) -> Vec<Multiplier> {
        let total: f64 = self.digits.values().sum();
        let mut lines: Vec<Multiplier> = Vec::new();
        for (access, digits) in self.heaviest_first() {
            let Some((frame, name)) = self.descriptions.get(&access) else { continue };
            let place = |frame: &Frame| frame.location(|file| file);
            let known = lines.iter().position(|line| place(&line.frame) == place(frame));
            let at = known.unwrap_or_else(|| {
                lines.push(Multiplier { frame: frame.clone(), variables: Vec::new(), share: 0.0 });
                lines.len() - 1
            });
            let Multiplier { variables, share, .. } = &mut lines[at];
            *share += digits / total;
            let is_new = |name: &String| variables.len() < MOST_NAMES && !variables.contains(name);
            variables.extend(name.clone().filter(is_new));
        }
        lines.sort_by(|one, other| other.share.total_cmp(&one.share));
        let is_worth = |(rank, line): &(usize, Multiplier)| *rank == 0 || line.share >= LEAST_SHARE;
        lines.into_iter().enumerate().filter(is_worth).map(|it| it.1).take(MOST_LINES).collect()
    }
}

impl<'a> Worker<'a> {
    #[inline]
    pub(super) fn is_sizing_due(&self) -> bool {
        self.sizing.as_ref().is_some_and(|sizing| self.effort() >= sizing.due)
    }

    /// The count of executions may have begun before this worker joined.
    pub(super) fn date_sizing(&mut self, began: Option<Instant>) {
        if let Some((sizing, began)) = self.sizing.as_mut().zip(began) {
            sizing.started = began;
        }
    }

    /// Gives the probes their turn if that is due, and then takes the machine back to where it was.
    #[inline]
    pub(super) fn size_if_due(
        &mut self,
        search: &mut impl Search<Session<'a>>,
    ) -> Result<(), Stop> {
        if !self.is_sizing_due() {
            return Ok(());
        }
        let (path, cuts) = (self.machine.timeline.steps[1..].to_vec(), self.machine.cuts);
        self.size_for_a_turn(TURN)?;
        self.machine.cuts = cuts;
        self.machine.retrace(&path)?;
        search.resume(&mut self.machine)
    }

    /// Begins anew, since what has been discovered changes the size.
    pub(super) fn restart_sizing(&mut self) {
        let fresh = Sizing::new(self.effort());
        self.sizing = self.sizing.take().map(|old| Sizing {
            due: old.due,
            // A pass that is kept may outlast a restart.
            started: if self.check.is_resumable() { old.started } else { fresh.started },
            ..fresh
        });
    }

    /// Makes some probes and tells what is known so far. It leaves the machine at the last probe.
    fn size_for_a_turn(&mut self, effort: u64) -> Result<(), Stop> {
        let Some(mut sizing) = self.sizing.take() else { return Ok(()) };
        let result =
            self.probe(&mut sizing, effort).and_then(|()| self.describe_heaviest(&mut sizing));
        sizing.pause = LONGEST_PAUSE.min(sizing.pause + sizing.pause / 4);
        sizing.due = self.effort() + sizing.pause;
        if result.is_ok() {
            let size = sizing.estimator.size();
            let executions = size.map(|it| 10f64.powf(it.digits).min(f64::MAX));
            let is_firm = size.is_some_and(|it| it.is_firm);
            let elapsed = sizing.started.elapsed();
            executions.inspect(|&it| self.check.monitor.search_sized(it, is_firm, elapsed));
            let (threads, multipliers) = (self.machine.live().len(), sizing.multipliers());
            self.check.extras().supplement.search =
                Some(SearchSize { executions, is_firm, elapsed, threads, multipliers });
        }
        self.sizing = Some(sizing);
        match self.machine.threads.validate(result) {
            // The search may never come to such an execution.
            Err(Stop::TooLong) => {
                self.sizing = None;
                Ok(())
            }
            other => other,
        }
    }

    fn probe(&mut self, sizing: &mut Sizing, effort: u64) -> Result<(), Stop> {
        let until = self.effort() + effort;
        while self.effort() < until {
            for (position, digits) in sizing.estimator.probe(&mut self.machine)? {
                let node = self.machine.node(position);
                *sizing.digits.entry((node.site, node.address)).or_default() += digits;
            }
        }
        Ok(())
    }

    /// Only those accesses that the last probe has made can be looked into.
    fn describe_heaviest(&mut self, sizing: &mut Sizing) -> Result<(), Stop> {
        let access_at = |at| ((self.machine.node(at).site, self.machine.node(at).address), at);
        let made: FxHashMap<Access, u32> =
            (1..self.machine.timeline.length()).map(access_at).collect();
        let mut new = sizing.heaviest_first();
        new.retain(|it| !sizing.descriptions.contains_key(&it.0) && made.contains_key(&it.0));
        let mut callers = Callers::default();
        for (access, _) in new.into_iter().take(MOST_DESCRIBED) {
            let (thread, node) = self.event_at(made[&access]);
            let registers = self.registers_at(thread, node)?;
            let (debug, session) = self.debugger();
            let caller = callers.of(debug, &registers, session.memory());
            let name = match caller.call {
                Some(call) => Some(call.text),
                None => self.subject_of(thread, node)?,
            };
            sizing.descriptions.insert(access, (caller.frame, name));
        }
        Ok(())
    }

    /// Keeps the size only of a search that was stopped. One that was stopped early gets a turn now.
    pub(super) fn end_sizing(&mut self, is_finished: bool) {
        let (results, elapsed) =
            (&self.check.results, self.sizing.as_ref().map(|it| it.started.elapsed()));
        if is_finished || results.has_bug() || results.has_error() {
            self.check.extras().supplement.search = None;
        } else if self.sizing.is_some() && self.check.extras().supplement.search.is_none() {
            while self.restart().and_then(|()| self.size_for_a_turn(LAST_TURN))
                == Err(Stop::Restart)
            {}
        }
        if let Some((search, elapsed)) = self.check.extras().supplement.search.as_mut().zip(elapsed)
        {
            search.elapsed = elapsed;
        }
        self.sizing = None;
    }
}
