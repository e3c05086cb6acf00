//! Data races by the paper's happens-before: program order, sw and dob, spawn and join.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Machine;
use crate::explorer::cells::CellId;
use crate::explorer::{Access, Index, Op, Order, Position, Program, ThreadId};

/// For each thread, the first of its events that is not known to have happened.
type Clock = Rc<[Index]>;

/// Each thread's clocks, with the index from which they hold.
struct Knowledge(Vec<Vec<(Index, Clock)>>);

impl Knowledge {
    fn at(&self, thread: ThreadId, index: Index) -> &Clock {
        let clocks = &self.0[usize::from(thread)];
        &clocks[clocks.partition_point(|clock| clock.0 <= index) - 1].1
    }

    /// From index `from` on, `thread` knows all that `other` did and knew before index `until`.
    fn learn(&mut self, (thread, from): (ThreadId, Index), (other, until): (ThreadId, Index)) {
        let (own, theirs) = (self.at(thread, Index(u32::MAX)), self.at(other, until - 1));
        let mut merged: Vec<Index> =
            own.iter().zip(theirs.iter()).map(|(a, b)| *a.max(b)).collect();
        merged[usize::from(other)] = merged[usize::from(other)].max(until);
        self.0[usize::from(thread)].push((from, merged.into()));
    }
}

/// A thread's latest access of one kind to a cell.
struct Latest {
    position: Position,
    writes: bool,
    plain: bool,
}

impl<P: Program> Machine<P> {
    /// Pairs of conflicting accesses, one of them not atomic, that happens-before leaves unordered.
    pub fn c11_races(&self, races: &mut Vec<(Position, Position)>) {
        let steps = &self.timeline.steps;
        let is_plain = |position: Position| {
            let node = self.node(position);
            node.order == Order::Plain && matches!(node.op, Op::Load | Op::Store)
        };
        if !(1..self.timeline.length()).any(is_plain) {
            return;
        }
        let knowledge = self.knowledge();
        let mut latest: FxHashMap<CellId, Vec<Latest>> = FxHashMap::default();
        for position in 1..self.timeline.length() {
            let (step, node) = (&steps[position as usize], self.node(position));
            if !matches!(node.op, Op::Load | Op::Store | Op::Reserve) {
                continue;
            }
            let (writes, plain) = (step.access == Access::Write, is_plain(position));
            let clock = knowledge.at(step.thread, step.index());
            for &cell in &self.threads.cells.members[node.location.range()] {
                let accesses = latest.entry(cell).or_default();
                accesses.retain(|earlier| {
                    let other = &steps[earlier.position as usize];
                    if other.thread == step.thread {
                        return (earlier.writes, earlier.plain) != (writes, plain);
                    }
                    let conflicts = (earlier.writes || writes) && (earlier.plain || plain);
                    let unordered = clock[usize::from(other.thread)] <= other.index()
                        && knowledge.at(other.thread, other.index())[usize::from(step.thread)]
                            <= step.index();
                    if conflicts && unordered {
                        races.push((earlier.position, position));
                    }
                    true
                });
                accesses.push(Latest { position, writes, plain });
            }
        }
    }

    fn knowledge(&self) -> Knowledge {
        let nothing: Clock = vec![Index::START; self.lanes.len()].into();
        let mut knowledge = Knowledge(vec![vec![(Index::START, nothing)]; self.lanes.len()]);
        for position in 1..self.timeline.length() {
            let (step, node) = (&self.timeline.steps[position as usize], self.node(position));
            if node.op == Op::Spawn {
                knowledge.learn(
                    (node.address as ThreadId, Index::START),
                    (step.thread, step.index() + 1),
                );
            }
            if !matches!(node.op, Op::Join | Op::AcquirePoint) {
                continue;
            }
            let from = if node.op == Op::Join { step.index() } else { Index(node.value as u32) };
            for &before in self.timeline.ordered(position) {
                let (other, origin) = (&self.timeline.steps[before as usize], self.node(before));
                let until = match origin.op {
                    _ if other.thread == step.thread => continue,
                    Op::End => other.index() + 1,
                    Op::ReleasePoint => Index(origin.value as u32),
                    _ => continue,
                };
                knowledge.learn((step.thread, from), (other.thread, until));
            }
        }
        knowledge
    }
}
