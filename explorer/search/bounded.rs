//! Every schedule with at most so many preemptions, after CHESS (Musuvathi and Qadeer).
//!
//! Partial-order reduction would miss schedules within the bound, so there is none, except that
//! no thread is preempted before an event that touches no memory. An event that passes an earlier
//! one of its thread, and a stale read, each cost as much as a preemption.
//!
//! Every enabled move is either explored or sets `cut`. So a search that ends without `cut` has been
//! exhaustive.

use super::Strategy;
use super::races::Races;
use crate::explorer::machine::{Ending, Machine};
use crate::explorer::threads::NodeId;
use crate::explorer::{Index, Op, Position, Program, Stop, ThreadId};
use crate::report::Model;

/// A thread that has read an unchanged value this often gives way for free.
const SPINS_BEFORE_FREE_SWITCH: u32 = 4;

#[derive(Clone, Copy, Debug)]
struct Move {
    thread: ThreadId,
    index: Index,
    choice: u32,
    /// The preemptions used once it has performed.
    used: u32,
}

#[derive(Debug)]
pub struct Bounded {
    bound: u32,
    /// The moves still to try, each with its position, in order of position.
    pending: Vec<(Position, Move)>,
    started: bool,
    races: Races,
    enabled: Vec<NodeId>,
    /// Whether the bound has ruled out any move.
    pub cut: bool,
}

impl Bounded {
    pub fn new(bound: u32) -> Self {
        let races = Races::default();
        Self { bound, pending: Vec::new(), started: false, races, enabled: Vec::new(), cut: false }
    }

    fn offer(&mut self, position: Position, option: Move) {
        if option.used <= self.bound {
            self.pending.push((position, option));
        } else {
            self.cut = true;
        }
    }

    /// Adds the moves that are open after `last`, the one to take first on top.
    fn offer_moves<P: Program>(
        &mut self,
        machine: &mut Machine<P>,
        last: Move,
    ) -> Result<(), Stop> {
        let first = self.pending.len();
        let mut others = machine.live().to_vec();
        others.retain(|&thread| thread != last.thread);
        self.enabled.clear();
        machine.enabled(last.thread, u32::MAX, true, &mut self.enabled)?;
        let next = self.enabled.first().map(|&id| &machine.threads.tree[id]);
        let gives_way =
            next.is_some_and(|node| node.spins >= SPINS_BEFORE_FREE_SWITCH && node.op == Op::Load);
        let switch_cost = u32::from(next.is_some() && !gives_way);
        // What touches no memory commutes with all else, so it goes at once, even ahead of its turn.
        let is_private = |&(rank, &id): &(usize, &NodeId)| {
            let node = &machine.threads.tree[id];
            node.size == 0 && (rank == 0 || node.op != Op::Choose)
        };
        let private = self.enabled.iter().enumerate().find(is_private).map(|(_, &id)| id);
        let gives_way = gives_way && private.is_none();
        if let Some(id) = private {
            self.enabled = vec![id];
            others.clear();
        }
        if !gives_way {
            self.offer_enabled(machine, last.thread, last.used);
        }
        for thread in others {
            self.enabled.clear();
            machine.enabled(thread, u32::MAX, true, &mut self.enabled)?;
            self.offer_enabled(machine, thread, last.used + switch_cost);
        }
        if gives_way && self.pending.len() == first {
            self.enabled.clear();
            machine.enabled(last.thread, 1, true, &mut self.enabled)?;
            self.offer_enabled(machine, last.thread, last.used);
        } else {
            self.cut |= gives_way;
        }
        self.pending[first..].reverse();
        Ok(())
    }

    fn offer_enabled<P: Program>(&mut self, machine: &Machine<P>, thread: ThreadId, used: u32) {
        for rank in 0..self.enabled.len() {
            let node = &machine.threads.tree[self.enabled[rank]];
            let used = used + u32::from(rank > 0);
            for choice in 0..if node.op == Op::Choose { node.value as u32 } else { 1 } {
                let used = used + u32::from(choice != 0 && node.is_prediction());
                self.offer(
                    machine.timeline.length(),
                    Move { thread, index: node.index(), choice, used },
                );
            }
        }
    }

    fn take<P: Program>(&mut self, machine: &mut Machine<P>, taken: Move) -> Result<(), Stop> {
        let position = machine.timeline.length();
        machine.follow(taken.thread, taken.index.0, taken.choice)?;
        if machine.rules.model == Model::Armv8 && taken.choice == 0 {
            for choice in machine.stale_choices(position, None)? {
                self.offer(position, Move { choice, used: taken.used + 1, ..taken });
            }
        }
        self.offer_moves(machine, taken)
    }
}

impl Strategy for Bounded {
    fn advance<P: Program>(&mut self, machine: &mut Machine<P>) -> Result<bool, Stop> {
        if !std::mem::replace(&mut self.started, true) {
            machine.rewind(1)?;
            self.offer_moves(machine, Move { thread: 0, index: Index::START, choice: 0, used: 0 })?;
        } else if let Some(&(position, _)) = self.pending.last() {
            machine.rewind(position)?;
        } else {
            return Ok(false);
        }
        while let Some((_, taken)) = self.pending.pop_if(|next| next.0 == machine.timeline.length())
        {
            self.take(machine, taken)?;
        }
        machine.threads.validate(Ok(()))?;
        self.races.update(machine, false)?;
        Ok(true)
    }

    fn classify<P: Program>(&self, machine: &mut Machine<P>) -> Result<Ending, Stop> {
        machine.ending(true)
    }

    fn races(&self) -> &Races {
        &self.races
    }
}
