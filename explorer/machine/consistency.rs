//! Decides whether the model allows an execution as a whole.
//!
//! The search keeps a weaker order than the model in a few places. What that lets through is still
//! explored, since allowed executions may lie beyond it, but never reported.
//!
//! The checks are the axioms of `aarch64.cat`, each made only where the machine has not kept it already:
//!
//! | Axiom | Can fail through |
//! |---|---|
//! | Atomicity | A store between the halves of an update, or of an exclusive pair |
//! | Coherence | A read that has passed an earlier one of other extent |
//! | No cycle in ordered-before | A stale load, whose edge to the store that it missed is the only kind that leads back in the timeline |
//!
//! A successful compare-and-swap may take its result from memory or from the expected value, and an
//! execution is allowed if some choice for each leaves no cycle. `has_origins` backtracks over those that
//! lie on a cycle. An open choice adds no edge, so a cycle without it is one with either.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Machine;
use super::stale::writes_seen;
use crate::explorer::cells::Cell;
use crate::explorer::order::Prediction;
use crate::explorer::threads::Marks;
use crate::explorer::{Access, Index, Op, Position, Program, Traits, Value};

/// Where a successful compare-and-swap takes its result from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    Memory,
    Expected,
}

/// By the position of `Returned`. One that is absent has the `others`' origin, or orders nothing.
#[derive(Debug, Default)]
struct Origins {
    chosen: FxHashMap<Position, Origin>,
    others: Option<Origin>,
}

impl Origins {
    fn of(&self, returned: Position) -> Option<Origin> {
        self.chosen.get(&returned).copied().or(self.others)
    }
}

impl<P: Program> Machine<P> {
    pub fn is_consistent(&self) -> bool {
        let holds = |&position: &Position| match self.node(position).op {
            Op::Choose => self.prediction_holds(position),
            Op::Returned => true,
            _ => self.is_coherent(position) && self.is_exclusive(position),
        };
        self.timeline.torn.is_empty()
            && self.timeline.checked.iter().all(holds)
            && (self.timeline.barriers.is_empty() || self.barrier_order().is_some())
            // Without a stale load, the order of the timeline shows that there is no cycle.
            && (self.timeline.stale.is_empty() || self.has_origins(&mut Origins::default()))
    }

    fn prediction_holds(&self, position: Position) -> bool {
        let step = &self.timeline.steps[position as usize];
        let prediction = Prediction::from_choice(step.choice.into());
        // The expected value is sure only once the thread has come this far in program order.
        let cursor = self.lanes[usize::from(step.thread)].cursor;
        prediction == Prediction::Nothing
            || self.threads.tree[cursor].index > step.index + 1 && {
                let reserve = self.position(step.thread, step.index + 1);
                let read = self.timeline.entries[reserve as usize].received;
                prediction.holds(read == self.node(reserve).value)
            }
    }

    /// Whether a read is no older than the earlier reads that it was free to pass.
    fn is_coherent(&self, read: Position) -> bool {
        self.unenforced(read).flat_map(|earlier| self.ranks(earlier)).all(|(cell, earlier)| {
            self.ranks(read).all(|(other, later)| other.address != cell.address || earlier <= later)
        })
    }

    /// Whether no other thread has written between an exclusive load and the read that resumes it.
    fn is_exclusive(&self, read: Position) -> bool {
        let (node, steps) = (self.node(read), &self.timeline.steps);
        if !node.traits.contains(Traits::RESUMES) {
            return true;
        }
        let thread = steps[read as usize].thread;
        let id = self.timeline.entries[read as usize].node;
        let mut earlier = self.threads.tree.ancestors(id);
        let load = earlier.find(|it| it.op.reads() && Value::from(it.number) == node.value);
        let Some(load) = load.and_then(|load| self.position_of(thread, load.index())) else {
            return false;
        };
        self.ranks(load).zip(self.ranks(read)).all(|((cell, first), (_, last))| {
            let mut between = cell.writes.iter().take(last).skip(first);
            between.all(|write| steps[write.position as usize].thread == thread)
        })
    }

    /// The cells of a read, each with how many of its writes the read has seen.
    fn ranks(&self, read: Position) -> impl Iterator<Item = (&Cell, usize)> {
        self.cells_at(read)
            .zip(self.sources(read))
            .map(|(cell, source)| (cell, writes_seen(cell, source)))
    }

    /// The positions of the events that a step names without waiting for them.
    pub(super) fn unenforced(&self, position: Position) -> impl Iterator<Item = Position> {
        let thread = self.timeline.steps[position as usize].thread;
        let indices = self.threads.tree.unenforced(self.node(position)).iter();
        indices.filter_map(move |&index| self.position_of(thread, Index(index)))
    }

    pub(super) fn has_two_origins(&self, position: Position) -> bool {
        let node = self.node(position);
        node.op == Op::Returned && node.marks.contains(Marks::CHECKED)
    }

    /// Whether the open origins can be chosen so that ordered-before has no cycle.
    fn has_origins(&self, origins: &mut Origins) -> bool {
        origins.others = None;
        if self.has_cycle(origins) {
            return false;
        }
        origins.others = Some(Origin::Memory);
        let mut open = (self.timeline.checked.iter().copied())
            .filter(|&at| self.has_two_origins(at) && !origins.chosen.contains_key(&at))
            .peekable();
        if open.peek().is_none() || !self.has_cycle(origins) {
            return true;
        }
        let oldest = self.oldest_on_cycle(origins);
        let Some(returned) = open.find(|&at| self.is_on_cycle(at, oldest, origins)) else {
            return false;
        };
        let found = [Origin::Expected, Origin::Memory].into_iter().any(|origin| {
            origins.chosen.insert(returned, origin);
            self.has_origins(origins)
        });
        origins.chosen.remove(&returned);
        found
    }

    /// The steps that an edge could lead back to: any cycle has one of them.
    fn back_edges(&self, origins: &Origins) -> impl Iterator<Item = Position> {
        let from_expected = origins.chosen.iter().filter(|it| *it.1 == Origin::Expected);
        let results = from_expected.flat_map(|(&returned, _)| {
            let step = &self.timeline.steps[returned as usize];
            [returned].into_iter().chain(self.position_of(step.thread, step.index() + 1))
        });
        self.timeline.stale.iter().map(|stale| stale.missed).chain(results)
    }

    fn oldest_on_cycle(&self, origins: &Origins) -> Position {
        self.back_edges(origins).min().unwrap_or(0)
    }

    fn has_cycle(&self, origins: &Origins) -> bool {
        let oldest = self.oldest_on_cycle(origins);
        self.back_edges(origins).any(|at| self.is_on_cycle(at, oldest, origins))
    }

    fn is_on_cycle(&self, position: Position, oldest: Position, origins: &Origins) -> bool {
        let writes = |at: Position| self.timeline.steps[at as usize].access == Access::Write;
        // A step is visited with whether a write of its thread waits for it. If so it is ordered
        // after its guards too: they picked its value, or stand for an order that has no edge.
        let comes_round = |start: (Position, bool)| {
            let (mut seen, mut stack) = (FxHashSet::default(), vec![start]);
            while let Some((at, is_awaited)) = stack.pop() {
                let guards = self.timeline.guards(at).iter().copied().filter(|_| is_awaited);
                let thread = self.timeline.steps[at as usize].thread;
                for before in
                    self.ordered_before(at).chain(self.through_origin(at, origins)).chain(guards)
                {
                    let is_own = self.timeline.steps[before as usize].thread == thread;
                    let next = (before, writes(before) || is_awaited && is_own);
                    if next == start {
                        return true;
                    }
                    stack.extend((before >= oldest && seen.insert(next)).then_some(next));
                }
            }
            false
        };
        comes_round((position, true)) || !writes(position) && comes_round((position, false))
    }

    /// The predecessors that a step has by the origin of a result.
    fn through_origin(
        &self,
        position: Position,
        origins: &Origins,
    ) -> impl Iterator<Item = Position> {
        let step = &self.timeline.steps[position as usize];
        let origin = match self.node(position).op {
            Op::Returned if self.has_two_origins(position) => origins.of(position),
            Op::Selected => (origins.of(self.position(step.thread, step.index - 1)))
                .filter(|&origin| origin == Origin::Expected),
            _ => None,
        };
        let read = self.timeline.guards(position).iter().copied();
        let read = read.filter(move |_| origin == Some(Origin::Memory));
        read.chain(self.unenforced(position).filter(move |_| origin == Some(Origin::Expected)))
    }

    /// The direct predecessors of a step in ordered-before, whatever the origins.
    pub(super) fn ordered_before(&self, position: Position) -> impl Iterator<Item = Position> {
        let timeline = &self.timeline;
        let thread_at = |at: Position| timeline.steps[at as usize].thread;
        let stale = timeline.stale.iter().filter_map(move |stale| {
            if stale.missed == position {
                Some(stale.load)
            } else {
                let external = thread_at(stale.source) != thread_at(stale.load);
                (stale.load == position && external).then_some(stale.source)
            }
        });
        timeline.ordered(position).iter().chain(timeline.conflicts(position)).copied().chain(stale)
    }
}
