//! What each thread and each buffer can do in a state, and what that does to the state.
//!
//! Under `tso` a store waits in its thread's buffer. Under `sc` none does.

use super::automaton::{Action, Automata, PointId};
use super::footprints::Footprints;
use super::long_waits::Time;
use super::state::{Pending, Performed, State, absorb};
use super::{Interruption, Obstacle};
use crate::explorer::threads::Threads;
use crate::explorer::{Op, Order, Program, Stop, ThreadId, Traits, Value};
use crate::report::Model;

/// A loop that stores and never drains fills its buffer without end.
const LONGEST_BUFFER: usize = 4096;
/// A wait reads its word, and then whether a signal or a cancellation ends it.
const READS_IN_WAIT: usize = 3;

/// A thread, or its buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Actor(pub u8);

/// A bit for each [`Actor`].
pub type Actors = u128;

impl Actor {
    #[inline]
    pub fn thread(thread: usize) -> Self {
        Self(thread as u8 * 2)
    }

    #[inline]
    pub fn buffer(thread: usize) -> Self {
        Self(thread as u8 * 2 + 1)
    }

    #[inline]
    pub fn owner(self) -> usize {
        usize::from(self.0 / 2)
    }

    #[inline]
    pub fn is_buffer(self) -> bool {
        self.0 % 2 == 1
    }

    #[inline]
    pub fn bit(self) -> Actors {
        1 << self.0
    }

    #[inline]
    pub fn all_in(mut actors: Actors) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let first = (actors != 0).then(|| Self(actors.trailing_zeros() as u8))?;
            actors &= actors - 1;
            Some(first)
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub actor: Actor,
    /// The alternative of a `Choose`, or the rank of an entry in the buffer.
    pub choice: u32,
}

impl Move {
    /// In place of a choice: nothing happens but that time passes. With several threads in long
    /// waits, it is no longer known how much is left of each.
    pub const ENDS_OWN_WAIT: u32 = u32::MAX - 1;
    pub const ENDS_ALL_WAITS: u32 = u32::MAX;

    #[inline]
    pub fn passes_time(&self) -> bool {
        self.choice >= Self::ENDS_OWN_WAIT
    }
}

/// Where a thread stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stance {
    /// Unborn or done.
    Absent,
    /// It can go on once this actor has.
    Behind(Actor),
    /// It sleeps until what it reads changes.
    Waiting,
    /// It is in a long wait, which a change in what these points read may end early.
    Asleep([PointId; READS_IN_WAIT]),
    /// It reads and reads again, and stays as it is.
    Spinning {
        writes: bool,
    },
    Ready {
        writes: bool,
    },
}

/// What a move has shown, by the point at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fault {
    /// A `Fail`, a `Halt`, or an `Exit` with a status.
    Ending(PointId),
    UseAfterFree(PointId),
}

#[derive(Debug)]
pub struct World {
    pub model: Model,
    pub automata: Automata,
    pub footprints: Footprints,
    pub state: State,
    pub faults: Vec<Fault>,
    pub longest_short_wait: Time,
}

impl Action {
    pub fn is_streaming(&self) -> bool {
        self.op == Op::Store && self.traits.contains(Traits::STREAMING)
    }

    fn is_barrier(&self) -> bool {
        self.traits.contains(Traits::SYNC)
            || matches!(self.order, Order::SeqCst | Order::Everywhere)
    }

    pub fn is_buffered(&self) -> bool {
        match self.op {
            Op::Store | Op::Free => self.is_streaming() || !self.is_barrier(),
            _ => self.orders_stores(),
        }
    }

    /// For an event that is not buffered.
    fn drains(&self) -> bool {
        let passes_stores = matches!(self.op, Op::Load | Op::Fence | Op::Choose)
            || self.traits.contains(Traits::STREAMING);
        self.is_barrier() || !passes_stores
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.address < other.address + u64::from(other.size)
            && other.address < self.address + u64::from(self.size)
    }

    /// For two entries of one buffer.
    fn may_pass(&self, earlier: &Self) -> bool {
        (self.is_streaming() || earlier.is_streaming())
            && self.op != Op::Fence
            && earlier.op != Op::Fence
            && !self.overlaps(earlier)
    }
}

impl World {
    pub fn new(model: Model, stall: Time) -> Self {
        let (automata, footprints, state, faults) = Default::default();
        Self { model, automata, footprints, state, faults, longest_short_wait: stall }
    }

    /// Goes to the state in which the main thread has just started.
    pub fn begin<P: Program>(&mut self, threads: &mut Threads<P>) -> Result<(), Interruption> {
        self.state = State::default();
        self.faults.clear();
        self.state.extend(&self.automata);
        self.start_thread(0, None, 0, threads)
    }

    fn start_thread<P: Program>(
        &mut self,
        thread: ThreadId,
        parent: Option<ThreadId>,
        birth: Value,
        threads: &mut Threads<P>,
    ) -> Result<(), Interruption> {
        let root = self.automata.root(thread, threads);
        self.footprints.extend(&self.automata);
        if self.state.lanes.get(usize::from(thread)).is_some_and(|it| it.point != PointId::NONE) {
            return Err(Stop::Diverged { thread, site: 0 }.into());
        }
        let first = self.after(root, birth, threads)?;
        self.state.move_to(thread, first, 0);
        self.state.lanes[usize::from(thread)].parent = parent;
        self.run_unseen(thread, threads)
    }

    /// The latest entry of a thread's buffer that a read overlaps at a cell.
    #[inline]
    fn buffered_at(&self, thread: usize, cell: u32, op: Op) -> Option<&Action> {
        let buffer = self.state.lanes[thread].buffer.iter().rev();
        let mut entries = buffer.filter(|it| self.automata.cells_of(it.point).contains(&cell));
        entries.find_map(|it| Some(&self.automata[it.point].action).filter(|it| it.op == op))
    }

    /// Whether a read at a thread's point takes this cell from its buffer.
    pub fn is_forwarded(&self, thread: usize, cell: u32) -> bool {
        self.buffered_at(thread, cell, Op::Store).is_some()
    }

    /// What the read at a thread's point would receive now.
    #[inline]
    fn view(&self, thread: usize, point: PointId) -> Value {
        let address = self.automata[point].action.address;
        self.automata.cells_of(point).iter().fold(0, |value, &id| {
            let cell = &self.automata.cells.cells[id as usize];
            let part = match self.buffered_at(thread, id, Op::Store) {
                Some(store) => cell.part(store.address, store.value),
                None => self.state.memory[id as usize].value,
            };
            value | cell.placed(address, part)
        })
    }

    fn is_freed(&self, thread: usize, point: PointId) -> bool {
        self.automata.cells_of(point).iter().any(|&cell| {
            let own = self.buffered_at(thread, cell, Op::Free);
            own.map_or(self.state.memory[cell as usize].is_freed, |free| free.value == 0)
        })
    }

    pub fn result_of(&self, thread: u64) -> Option<Value> {
        let lane = self.state.lanes.get(thread as usize).filter(|lane| lane.is_done)?;
        Some(&self.automata[lane.point].action).filter(|it| it.op == Op::End).map(|it| it.value)
    }

    #[inline]
    pub fn stance<P: Program>(
        &mut self,
        thread: usize,
        threads: &mut Threads<P>,
    ) -> Result<Stance, Interruption> {
        let lane = &self.state.lanes[thread];
        if !lane.is_live() {
            return Ok(Stance::Absent);
        }
        let (point, action) = (lane.point, &self.automata[lane.point].action);
        if !lane.buffer.is_empty() && action.drains() {
            return Ok(Stance::Behind(Actor::buffer(thread)));
        }
        if action.op == Op::Join && self.result_of(action.address).is_none() {
            return Ok(Stance::Behind(Actor::thread(action.address as usize)));
        }
        let is_drained = lane.buffer.is_empty();
        let (reads, may_wait) = (action.op.reads(), action.traits.contains(Traits::MAY_WAIT));
        if (may_wait || !reads)
            && let Some(reads) = self.long_wait(thread, point, threads)?
        {
            return Ok(Stance::Asleep(reads));
        } else if !reads {
            return Ok(Stance::Ready { writes: true });
        }
        let value = self.view(thread, point);
        let mut at = self.after(point, value, threads)?;
        let (op, writes) = (self.automata[at].action.op, self.automata[at].action.op == Op::Commit);
        loop {
            let action = &self.automata[at].action;
            match action.op {
                Op::Commit if action.value == value => {}
                Op::Abandon => {}
                Op::Fence if action.time_waited() > Some(self.longest_short_wait) => break,
                Op::Fence if is_drained || !action.is_buffered() && !action.drains() => {}
                _ => break,
            }
            at = self.automata[at].next;
        }
        let is_idle = op == Op::Wait || at == point || self.is_mere_wait(point, at, threads);
        Ok(match is_idle && !self.is_freed(thread, point) {
            false => Stance::Ready { writes },
            true if op == Op::Wait => Stance::Waiting,
            true => Stance::Spinning { writes },
        })
    }

    /// Whether one read leads to another in a loop that is known to do nothing but wait.
    #[inline]
    fn is_mere_wait<P: Program>(&self, read: PointId, next: PointId, threads: &Threads<P>) -> bool {
        let (read, next) = (&self.automata[read], &self.automata[next]);
        read.action_id == next.action_id
            && threads.discoveries().mere_waits.contains(&read.action.address)
    }

    #[inline]
    fn is_held_back(&self, action: &Action) -> bool {
        action.time_waited() > Some(self.longest_short_wait)
            && self.state.summary.overdue >> action.thread & 1 == 0
    }

    /// The reads from a point on, if they belong to a long wait that would time out.
    #[inline]
    fn long_wait<P: Program>(
        &mut self,
        thread: usize,
        mut at: PointId,
        threads: &mut Threads<P>,
    ) -> Result<Option<[PointId; READS_IN_WAIT]>, Interruption> {
        let (mut reads, mut count) = ([PointId::NONE; READS_IN_WAIT], 0);
        loop {
            let action = &self.automata[at].action;
            let is_in_wait = action.traits.contains(Traits::MAY_WAIT)
                && (action.op == Op::Load || action.op == Op::Reserve && count == 0);
            if action.op == Op::Abandon {
                at = self.automata[at].next;
            } else if is_in_wait && count < READS_IN_WAIT && !self.is_freed(thread, at) {
                (reads[count], count) = (at, count + 1);
                at = self.after(at, self.view(thread, at), threads)?;
            } else {
                // The mark's address says how many events before it belong to the wait.
                let is_its_end = self.is_held_back(action) && (count == 0 || action.address > 0);
                return Ok(is_its_end.then_some(reads));
            }
        }
    }

    /// The ranks of the entries that can leave a thread's buffer now.
    #[inline]
    pub fn drainable(&self, thread: usize) -> impl Iterator<Item = (u32, Pending)> {
        let buffer = &self.state.lanes[thread].buffer;
        let action = |pending: &Pending| &self.automata[pending.point].action;
        let is_free = move |&(rank, pending): &(u32, Pending)| {
            buffer[..rank as usize].iter().all(|earlier| action(&pending).may_pass(action(earlier)))
        };
        (0..).zip(buffer.iter().copied()).filter(is_free)
    }

    pub fn moves_of(&self, actor: Actor, moves: &mut Vec<Move>) {
        let action = &self.automata[self.state.lanes[actor.owner()].point].action;
        if actor.is_buffer() {
            moves.extend(self.drainable(actor.owner()).map(|(choice, _)| Move { actor, choice }));
        } else {
            let count = if action.op == Op::Choose { action.value as u32 } else { 1 };
            moves.extend((0..count).map(|choice| Move { actor, choice }));
        }
    }

    /// The event that a move performs.
    pub fn event_of(&self, Move { actor, choice }: Move) -> (PointId, Performed) {
        let (lane, thread) = (&self.state.lanes[actor.owner()], actor.owner() as ThreadId);
        match lane.buffer.get(choice as usize).filter(|_| actor.is_buffer()) {
            Some(it) => (it.point, Performed { thread, number: it.number, choice: 0 }),
            None => (lane.point, Performed { thread, number: lane.number, choice }),
        }
    }

    pub fn make<P: Program>(
        &mut self,
        chosen: Move,
        threads: &mut Threads<P>,
    ) -> Result<(), Interruption> {
        if chosen.passes_time() {
            let is_alone = chosen.choice == Move::ENDS_OWN_WAIT;
            self.state.summary.overdue = if is_alone { 1 << chosen.actor.owner() } else { !0 };
            return Ok(());
        }
        let (point, event) = self.event_of(chosen);
        if chosen.actor.is_buffer() {
            self.state.drain(event.thread, chosen.choice);
            self.state.steps.push(event);
            if self.automata[point].action.orders_stores() {
                self.order_open_stores(chosen.actor.owner());
            }
            self.note_access(chosen.actor.owner(), point, event.number, true);
            self.write(point, event);
        } else {
            self.perform(point, event, threads)?;
        }
        self.run_unseen(event.thread, threads)
    }

    /// Performs the event at a thread's point, and moves the thread past it.
    fn perform<P: Program>(
        &mut self,
        point: PointId,
        event: Performed,
        threads: &mut Threads<P>,
    ) -> Result<(), Interruption> {
        let (thread, action) = (usize::from(event.thread), self.automata[point].action);
        self.state.steps.push(event);
        let (mut next, mut number) = (self.automata[point].next, event.number + 1);
        if action.op == Op::Spawn || action.size > 0 && !action.op.reads() {
            self.note_access(thread, point, event.number, true);
        }
        match action.op {
            Op::Load | Op::Reserve => {
                if self.is_freed(thread, point) {
                    self.faults.push(Fault::UseAfterFree(point));
                }
                next = self.after(point, self.view(thread, point), threads)?;
                self.note_sources(point, event);
                let writes = self.automata[next].action.op == Op::Commit;
                self.note_access(thread, point, event.number, writes);
                if self.automata[next].action.op.settles() {
                    self.write(next, event);
                    (next, number) = (self.automata[next].next, number + 1);
                }
            }
            Op::Choose => next = self.after(point, event.choice.into(), threads)?,
            Op::Join => {
                next = self.after(point, self.result_of(action.address).unwrap_or(0), threads)?;
                self.take_over_open(thread, action.address as usize, event.number);
            }
            Op::Fail | Op::Halt => self.faults.push(Fault::Ending(point)),
            Op::Exit if action.value != 0 => self.faults.push(Fault::Ending(point)),
            Op::Output if action.size > 0 && !self.state.summary.is_over => {
                self.state.summary.printed =
                    absorb(self.state.summary.printed, action.value as u64);
            }
            Op::Store | Op::Free => self.write(point, event),
            Op::Fence if action.time_waited() > Some(self.longest_short_wait) => {
                let overdue = &mut self.state.summary.overdue;
                *overdue = if *overdue == !0 { !0 } else { 0 };
            }
            _ => {}
        }
        self.state.summary.is_over |= matches!(action.op, Op::Fail | Op::Halt | Op::Exit);
        self.state.move_to(event.thread, next, number);
        if action.op == Op::Spawn {
            self.start_thread(
                action.address as ThreadId,
                Some(event.thread),
                action.value,
                threads,
            )?;
        }
        Ok(())
    }

    #[inline]
    fn note_sources(&mut self, point: PointId, event: Performed) {
        for &cell in self.automata.cells_of(point) {
            let pair = u64::from(name_of(event)) << 32
                | u64::from(self.state.memory[cell as usize].writer);
            self.state.summary.history =
                self.state.summary.history.wrapping_add(absorb(0, pair) as u64);
        }
    }

    #[inline]
    fn write(&mut self, point: PointId, event: Performed) {
        self.note_sources(point, event);
        let action = &self.automata[point].action;
        for &id in self.automata.cells_of(point) {
            let old = self.state.memory[id as usize];
            let (value, is_freed) = match action.op {
                Op::Free => (old.value, action.value == 0),
                _ => (
                    self.automata.cells.cells[id as usize].part(action.address, action.value),
                    old.is_freed,
                ),
            };
            if old.is_freed && action.op == Op::Store {
                self.faults.push(Fault::UseAfterFree(point));
            }
            self.state.write(id, value, is_freed, name_of(event));
        }
    }

    /// Takes a thread through the events that no other can notice or affect.
    fn run_unseen<P: Program>(
        &mut self,
        thread: ThreadId,
        threads: &mut Threads<P>,
    ) -> Result<(), Interruption> {
        loop {
            let lane = &self.state.lanes[usize::from(thread)];
            let (point, number) = (lane.point, lane.number);
            let action = &self.automata[point].action;
            if lane.is_done || self.is_held_back(action) {
                return Ok(());
            } else if matches!(action.op, Op::Store | Op::Free)
                && lane.buffer.is_empty()
                && self.is_mover(point)
            {
                self.perform(point, Performed { thread, number, choice: 0 }, threads)?;
            } else if self.model != Model::Sc && action.is_buffered() {
                if lane.buffer.len() >= LONGEST_BUFFER {
                    return Err(Obstacle::EndlessWrites.into());
                }
                let next = self.automata[point].next;
                self.state.buffer(thread, Pending { point, number });
                self.state.move_to(thread, next, number + 1);
            } else if action.size == 0
                && !action.op.receives()
                && (lane.buffer.is_empty() || !action.drains())
                && (action.op != Op::Spawn || self.rivals_of_open(thread.into()) == 0)
            {
                self.perform(point, Performed { thread, number, choice: 0 }, threads)?;
            } else {
                return Ok(());
            }
        }
    }
}

#[inline]
fn name_of(event: Performed) -> u32 {
    (event.number + 1) << 6 | u32::from(event.thread)
}
