//! Source sets with wakeup trees: explores each trace once.
//!
//! It is Optimal-DPOR, from Abdulla, Aronis, Jonsson and Sagonas, "Source Sets: A Foundation for Optimal
//! Dynamic Partial Order Reduction" (JACM 2017). For a race of `rival` with `target`, the paper takes
//! `v`: the later steps that do not happen after the rival, and then the target. Unless a step that is
//! asleep before the rival could go first in `v`, it inserts `v` into the wakeup tree there.
//!
//! # Departures
//!
//! - The unit is an event, not a thread, since several events of one thread can be enabled.
//! - A step's access is that which it has in the reversed order (`races.rs`).
//! - Sleep sets are not stored. `asleep` holds each explored branch once, and `survey_sleepers` works out
//!   from the execution where each is woken, for 64 rivals at a time.
//! - Only a part `u` of `v` is inserted, which keeps the trees small.
//!
//! # Why the shorter sequence is enough
//!
//! `u` holds the target, the steps of `v` that it needs or may conflict with, for each sleeper and each
//! elder branch the first step of `v` that wakes it, and all that happens before any of those
//! (`mark_needed`). Whether to insert, and where, is still decided on the whole of `v`.
//!
//! - *Nothing is lost.* `u` is closed under happens-before within `v`, so `v` is the same trace as `u`
//!   followed by the rest. The search below `u` covers every trace that starts so, just as the paper
//!   lets a leaf cover each sequence that extends it.
//! - *Nothing is repeated.* Each sleeper is woken within `u`, so none is left at its end. The run can go
//!   on from there in any order, and never meets a step that is asleep.
//!
//! An old race is reversed again whenever the steps after it change, since its `v` changes with them.
//!
//! # Invariants
//!
//! `asleep` is sorted by position. The branches at one position start with different steps, and there
//! are none before `floor`. The machine holds the last execution whenever the search is called.

use rustc_hash::FxHashSet;

use super::races::{Races, Reversal};
use super::reachability::Reachability;
use super::sequence::{Relation, Sequence, is_significant};
use super::wakeup::{BranchId, Forest};
use super::{Strategy, share_done};
use crate::explorer::machine::{Machine, Timeline, drop_from};
use crate::explorer::{Access, Op, Position, Program, Step, Stop};

/// Later than any position.
const NEVER: Position = Position::MAX;

/// A part of the search that can be done elsewhere: all that follows `path`.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Task {
    pub path: Vec<Step>,
    /// The steps explored by others, each with the position at which it would perform.
    pub asleep: Vec<(Position, Step)>,
}

/// The steps that reverse a race whose first step, at this position, is on the path of a task.
pub type Export = (Position, Vec<Step>);

#[derive(Debug, Default)]
pub struct Optimal {
    races: Races,
    pub(super) forest: Forest,
    /// For each position, the branches still to explore there.
    pub(super) pending: Vec<Option<BranchId>>,
    /// The branches explored already, by position.
    pub(super) asleep: Vec<(Position, Step)>,
    /// Positions before this one belong to whoever handed out the task.
    pub(super) floor: Position,
    pub(super) exports: FxHashSet<Export>,
    task: Option<Vec<Step>>,
    /// The steps asleep that the current races may have to wake.
    sleepers: Vec<Sleeper>,
    /// The first steps of those races, in order.
    rivals: Vec<Position>,
    /// The positions of the significant steps, and those of them outside each rival's future.
    significant: Vec<Position>,
    members: Vec<Vec<Position>>,
    has_members: u64,
    needed: Vec<bool>,
    wakers: Vec<Position>,
}

/// What one execution does to a step that is asleep.
#[derive(Clone, Copy, Debug)]
struct Sleeper {
    /// Its place in `asleep`.
    number: u32,
    since: Position,
    /// Where it is first woken, or else performs.
    until: Position,
    /// The rivals whose reversals leave out all that wakes it.
    unwoken: u64,
    /// Those that leave out its own event.
    absent: u64,
}

/// The alternatives of the `Choose` at one position that need no branch.
#[derive(Default)]
struct Tried {
    position: Option<Position>,
    choices: FxHashSet<u32>,
}

impl Optimal {
    pub fn new(task: Task) -> Self {
        let floor = task.path.len() as u32 + 1;
        Self {
            asleep: task.asleep,
            floor,
            task: Some(task.path),
            members: vec![Vec::new(); 64],
            ..Self::default()
        }
    }

    fn plan<P: Program>(&mut self, machine: &mut Machine<P>) -> Result<(), Stop> {
        let (timeline, unchanged) = (&machine.timeline, self.races.unchanged);
        self.pending.resize(self.races.length as usize, None);
        drop_from(&mut self.significant, unchanged, |&position| position);
        let first_new = self.significant.len();
        self.significant.extend(
            (unchanged..self.races.length)
                .filter(|&at| is_significant(&timeline.steps[at as usize])),
        );
        let mut next = 0;
        let mut tried = Tried::default();
        while next < self.races.reversals.len() {
            let timeline = &machine.timeline;
            let Races { reversals, reachability, .. } = &mut self.races;
            reachability.clear(timeline);
            let count =
                reversals[next..].iter().take_while(|race| reachability.add(race.rival)).count();
            reachability.fill(timeline, self.significant.last().map_or(0, |last| last + 1));
            // An old race whose rival is before all new steps reverses as it did before.
            let settled = reachability.intersection(&self.significant[first_new..]);
            let is_open = |race: &Reversal, reachability: &Reachability| {
                race.target >= unchanged || settled & reachability.bit(race.rival) == 0
            };
            let open =
                reversals[next..next + count].iter().filter(|race| is_open(race, reachability));
            self.rivals.clear();
            self.rivals.extend(open.map(|race| race.rival));
            if !self.rivals.is_empty() {
                self.rivals.sort_unstable();
                self.survey_sleepers(machine);
                self.has_members = 0;
                for at in next..next + count {
                    let race = self.races.reversals[at];
                    if is_open(&race, &self.races.reachability)
                        && !self.is_tried(machine, &race, &mut tried)
                    {
                        self.insert(machine, &race);
                        let later = self.races.length.saturating_sub(race.rival) as usize;
                        machine.visit(later + self.sleepers.len() + self.forest.slots())?;
                    }
                }
            }
            machine.visit(self.races.length as usize)?;
            next += count;
        }
        Ok(())
    }

    /// Whether a race is an alternative of a `Choose` that is asleep there, or is a leaf among other
    /// alternatives. `insert` would drop it too, but only after a walk through all of them.
    #[inline]
    fn is_tried<P: Program>(
        &self,
        machine: &Machine<P>,
        race: &Reversal,
        tried: &mut Tried,
    ) -> bool {
        if race.rival != race.target || machine.node(race.rival).op != Op::Choose {
            return false;
        }
        if tried.position.replace(race.rival) != Some(race.rival) {
            let is_alternative = |step: &Step| step.same_event(&race.step);
            let from = self.asleep.partition_point(|it| it.0 < race.rival);
            let asleep = self.asleep[from..].iter().take_while(|it| it.0 == race.rival);
            let branches = self.forest.siblings(self.pending[race.rival as usize]);
            let branches =
                branches.map(|id| &self.forest[id]).take_while(|it| is_alternative(&it.step));
            let leaves = branches.filter(|it| it.child.is_none()).map(|it| it.step);
            let steps = asleep.map(|it| it.1).filter(is_alternative).chain(leaves);
            tried.choices.clear();
            tried.choices.extend(steps.map(|step| step.choice));
        }
        tried.choices.contains(&race.step.choice)
    }

    /// Lists the steps that are asleep at any of the rivals.
    fn survey_sleepers<P: Program>(&mut self, machine: &Machine<P>) {
        let (steps, masks) = (&machine.timeline.steps, &self.races.reachability.masks);
        self.sleepers.clear();
        let mut ahead = &self.significant[..];
        let mut rivals = self.rivals.iter().peekable();
        for (&(since, ref sleeper), number) in self.asleep.iter().zip(0..) {
            while rivals.next_if(|&&rival| rival < since).is_some() {}
            let Some(&&first) = rivals.peek() else { break };
            while ahead.split_first().is_some_and(|(&position, _)| position < since) {
                ahead = &ahead[1..];
            }
            let own = machine.position_of(sleeper.thread, sleeper.index()).unwrap_or(NEVER);
            let mut entry =
                Sleeper { number, since, until: own, unwoken: u64::MAX, absent: u64::MAX };
            let mut end = NEVER;
            if own != NEVER {
                let performed = &steps[own as usize];
                entry.absent = masks[own as usize];
                entry.unwoken =
                    if performed.choice == sleeper.choice { u64::MAX } else { entry.absent };
                // If it performs as it would have, all that conflicts with it later on follows it.
                if performed.access == sleeper.access && sleeper.own_store().is_none() {
                    end = own;
                }
            }
            for &position in ahead.iter().take_while(|&&position| position < end) {
                let step = &steps[position as usize];
                if sleeper.conflicts(step, machine.performed_before(position)) {
                    entry.until = entry.until.min(position);
                    entry.unwoken &=
                        masks[position as usize] | if position > own { !entry.absent } else { 0 };
                    // So does all that conflicts with it after a write that covers it.
                    let covers = step.address <= sleeper.address && step.end() >= sleeper.end();
                    if step.access == Access::Write && covers
                        || entry.until < first
                        || entry.unwoken == 0
                    {
                        break;
                    }
                }
            }
            if entry.until >= first {
                self.sleepers.push(entry);
            }
        }
    }

    /// Whether a step that is asleep could go first in the sequence that reverses a race.
    #[inline]
    fn is_redundant(&self, race: &Reversal, bit: u64) -> bool {
        // The newest sleepers are the likeliest to be the reason.
        self.sleepers.iter().rev().any(|sleeper| {
            if sleeper.unwoken & bit == 0
                || sleeper.since > race.rival
                || sleeper.until < race.rival
            {
                return false;
            }
            let step = &self.asleep[sleeper.number as usize].1;
            sleeper.absent & bit == 0
                || match step.same_event(&race.step) {
                    true => step.choice == race.step.choice,
                    false => !step.conflicts(&race.step, |_, _| true),
                }
        })
    }

    fn insert<P: Program>(&mut self, machine: &Machine<P>, race: &Reversal) {
        let bit = self.races.reachability.bit(race.rival);
        if self.is_redundant(race, bit) {
            return;
        }
        let (timeline, masks) = (&machine.timeline, &self.races.reachability.masks);
        let members = &mut self.members[bit.trailing_zeros() as usize];
        if self.has_members & bit == 0 {
            self.has_members |= bit;
            let later =
                &self.significant[self.significant.partition_point(|&at| at <= race.rival)..];
            members.clear();
            members.extend(later.iter().filter(|&&at| masks[at as usize] & bit == 0));
        }
        let mut sequence = Sequence::new(&timeline.steps, members, race.step);
        let performed = machine.performed_before(race.rival);
        let sleepers =
            self.sleepers.iter().filter(|it| it.since <= race.rival && it.until >= race.rival);
        let sleepers = sleepers.map(|sleeper| &self.asleep[sleeper.number as usize].1);
        // Whether a read that a buffered store serves conflicts depends on more than was surveyed.
        let is_forwarded =
            |sleeper: &&Step| sleeper.own_store().is_some() || race.step.own_store().is_some();
        if sleepers
            .clone()
            .filter(is_forwarded)
            .any(|it| sequence.relate(it, &performed) == Relation::Leads)
        {
            return;
        }
        self.wakers.clear();
        if race.rival < self.floor {
            mark_needed(timeline, race, members, members, &mut self.needed);
            let steps = (race.rival..).zip(&self.needed).filter(|it| *it.1);
            self.exports.insert((
                race.rival,
                steps.map(|it| timeline.steps[it.0 as usize]).chain([race.step]).collect(),
            ));
            return;
        }
        let (wakers, pending) = (&mut self.wakers, &mut self.pending[race.rival as usize]);
        let Some(graft) =
            self.forest.descend(*pending, &mut sequence, &performed, |at| wakers.push(at))
        else {
            return;
        };
        let whole = Sequence::new(&timeline.steps, members, race.step);
        for sleeper in sleepers.filter(|_| !members.is_empty()) {
            if let Relation::WokenBy(position) = whole.relate(sleeper, &performed) {
                wakers.push(position);
            }
        }
        mark_needed(timeline, race, members, wakers, &mut self.needed);
        let kept = (race.rival..race.rival + self.needed.len() as u32).zip(&self.needed).rev();
        let kept = kept.filter(|(_, needed)| **needed).map(|(at, _)| timeline.steps[at as usize]);
        self.forest.graft(
            pending,
            graft,
            sequence.last.into_iter().chain(kept.filter(|step| !sequence.is_taken(step))),
        );
    }

    /// Moves to the end of the next branch; false if there is none.
    fn backtrack<P: Program>(&mut self, machine: &mut Machine<P>) -> Result<bool, Stop> {
        let Some(depth) = self.pending.iter().rposition(Option::is_some) else {
            return Ok(false);
        };
        assert!(depth as Position >= self.floor, "a task branches off its own path");
        drop_from(&mut self.asleep, depth as u32 + 1, |asleep| asleep.0);
        self.asleep.push((depth as u32, machine.timeline.steps[depth]));
        machine.rewind(depth as u32)?;
        let mut next = self.pending[depth];
        let first = self.forest[next.expect("it has just been found")].step;
        let mut explored = self.asleep.iter().rev().take_while(|it| it.0 == depth as Position);
        debug_assert!(
            !explored.any(|(_, step)| step.same_event(&first) && step.choice == first.choice),
            "a branch is explored twice"
        );
        self.pending.truncate(depth);
        while let Some(id) = next {
            let branch = self.forest.take(id);
            self.pending.push(branch.sibling);
            machine.follow(branch.step.thread, branch.step.index, branch.step.choice)?;
            next = branch.child;
        }
        Ok(true)
    }
}

/// Marks, from the rival on, all that the reversed step or one of `wakers` may depend on.
fn mark_needed(
    timeline: &Timeline,
    race: &Reversal,
    members: &[Position],
    wakers: &[Position],
    needed: &mut Vec<bool>,
) {
    // The order of two overlapping steps can matter even if they are of one thread.
    let is_related = |&&member: &&Position| {
        let step = &timeline.steps[member as usize];
        let accesses = (step.access, race.step.access);
        race.step.overlaps(step)
            && matches!(
                accesses,
                (Access::Write, _) | (_, Access::Write) | (Access::Claim, Access::Claim)
            )
    };
    needed.clear();
    let own = timeline.own_predecessors(race.target).iter();
    for offset in own
        .chain(wakers)
        .chain(members.iter().filter(is_related))
        .filter_map(|at| at.checked_sub(race.rival))
    {
        needed.resize(needed.len().max(offset as usize + 1), false);
        needed[offset as usize] = true;
    }
    for offset in (0..needed.len()).rev() {
        if needed[offset] {
            let before = timeline.predecessors(race.rival + offset as u32).iter();
            before
                .filter_map(|at| at.checked_sub(race.rival))
                .for_each(|offset| needed[offset as usize] = true);
        }
    }
}

impl Strategy for Optimal {
    fn advance<P: Program>(&mut self, machine: &mut Machine<P>) -> Result<bool, Stop> {
        if let Some(path) = self.task.take() {
            machine.rewind(1)?;
            machine.retrace(&path)?;
        } else {
            self.races.suppose_disabled(machine)?;
            self.plan(machine)?;
            machine.truncate(self.races.length);
            if !self.backtrack(machine)? {
                return Ok(false);
            }
        }
        machine.run_to_end(false)?;
        machine.threads.validate(Ok(()))?;
        self.races.update(machine, true)?;
        Ok(true)
    }

    fn catch_up<P: Program>(&mut self, machine: &mut Machine<P>) -> Result<(), Stop> {
        self.races.update(machine, self.task.is_none())
    }

    fn races(&self) -> &Races {
        &self.races
    }

    fn share_done(&self) -> Option<f64> {
        let left = |depth: usize| self.forest.siblings(self.pending[depth]).count();
        Some(share_done(&self.asleep, (0..self.pending.len()).map(left)))
    }
}
