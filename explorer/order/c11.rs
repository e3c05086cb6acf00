//! The local order of the paper's machine. `docs/c11-mca.md` maps its rules to this code.
//!
//! A store's node is its shadow-write. A release does not wait for earlier shadow-writes: its
//! release point does, and only an acquire that synchronises with it follows that point (shmo1).

use super::{CellHistory, Inputs, Placement};
use crate::explorer::cells::CellId;
use crate::explorer::threads::Marks;
use crate::explorer::{Event, Index, Op, Order, Value};

#[derive(Debug, Default)]
pub struct C11 {
    /// What every later event follows: the last acquire point or full fence.
    before_all: Index,
    /// Loads perform in program order.
    last_load: Index,
    /// What keeps later stores from going early: earlier branches, addresses and release fences.
    guard: Index,
    last_seq_cst: Index,
    /// The events since the last release point, that point included.
    unreleased: Vec<Index>,
    /// The release point of the last release fence.
    fence_point: Option<Index>,
    /// The release point made for the event being placed.
    own_point: Option<Index>,
    /// Atomic reads that the next acquire fence synchronises through.
    unacquired: Vec<Index>,
    /// The reads that an acquire point is owed for; none if the acquire came to nothing.
    owed: Option<Vec<Index>>,
    /// The index from which that acquire orders the thread's events.
    owed_from: Index,
    reserve: Option<(Index, Order)>,
}

/// The C11 order of a barrier that the processor's own instruction makes.
fn fence_order(order: Order) -> Order {
    match order {
        Order::StoreStore | Order::StoreAll => Order::Release,
        Order::Pipeline => Order::Acquire,
        Order::Everywhere => Order::SeqCst,
        other => other,
    }
}

impl C11 {
    pub fn before(
        &mut self,
        event: &Event,
        index: Index,
        inputs: &mut Inputs,
        place: &mut Placement,
    ) -> Option<Op> {
        let releases = match event.op {
            Op::Store | Op::Reserve => event.order.releases(),
            Op::Fence => fence_order(event.order).releases(),
            _ => false,
        };
        let op = if let Some(reads) = self.owed.take() {
            // The reads are guards so that the machine can tell them from what else it follows.
            place.ordered.push(self.before_all);
            place.guards.extend(reads);
            if !place.guards.contains(&self.last_load) {
                place.ordered.push(self.last_load);
            }
            place.value = Value::from(self.owed_from);
            place.marks |= Marks::BEFORE_ALL;
            self.before_all = index;
            Op::AcquirePoint
        } else if !inputs.control.is_empty() {
            place.ordered.append(&mut inputs.control);
            place.ordered.push(self.guard);
            self.guard = index;
            Op::Gather
        } else if releases && self.own_point.is_none() {
            self.follow_all(place);
            // The releasing event itself happens before the acquirer too, both halves of it.
            place.value = Value::from(index + if event.op == Op::Reserve { 3 } else { 2 });
            self.own_point = Some(index);
            Op::ReleasePoint
        } else {
            return None;
        };
        self.unreleased.push(index);
        Some(op)
    }

    pub fn place(
        &mut self,
        event: &Event,
        cells: &[CellId],
        index: Index,
        inputs: &mut Inputs,
        history: &mut CellHistory,
        place: &mut Placement,
    ) {
        place.ordered.push(self.before_all);
        if event.order == Order::SeqCst && matches!(event.op, Op::Load | Op::Store | Op::Reserve) {
            place.ordered.push(std::mem::replace(&mut self.last_seq_cst, index));
        }
        match event.op {
            Op::Load => {
                history.place_read(cells, index, place);
                self.follow_loads(index, place);
                self.read(index, event.order, event.order);
            }
            Op::Choose => {
                self.follow_loads(index, place);
                inputs.control.push(index);
            }
            Op::Store | Op::Free => {
                history.place_write(cells, index, place);
                place
                    .ordered
                    .extend(inputs.address.iter().chain(&inputs.data).chain(&inputs.picked));
                place.ordered.push(self.guard);
                if event.order.releases() {
                    place.ordered.push(self.last_load);
                }
                self.publish(event, place);
            }
            Op::Reserve => {
                history.place_write(cells, index, place);
                self.follow_loads(index, place);
                self.reserve = Some((index, event.order));
            }
            Op::Commit | Op::Abandon => {
                self.publish(event, place);
                if let Some((reserve, order)) = self.reserve.take() {
                    let actual = if event.op == Op::Commit { order } else { event.order };
                    self.read(reserve, order, actual);
                }
            }
            Op::Fence => self.fence(fence_order(event.order), index, place),
            _ => self.full_barrier(index, place),
        }
        self.unreleased.push(index);
    }

    fn follow_loads(&mut self, index: Index, place: &mut Placement) {
        place.ordered.push(std::mem::replace(&mut self.last_load, index));
    }

    /// `declared` decides what waits, so that a failed exchange leaves the same nodes.
    fn read(&mut self, index: Index, declared: Order, actual: Order) {
        if actual != Order::Plain && !actual.acquires() {
            self.unacquired.push(index);
        }
        if declared.acquires() {
            self.owed = Some(Vec::from_iter(actual.acquires().then_some(index)));
            self.owed_from = index;
        }
    }

    fn publish(&mut self, event: &Event, place: &mut Placement) {
        let point = self.own_point.take().or(self.fence_point);
        place.release = point.filter(|_| event.order != Order::Plain);
    }

    fn fence(&mut self, order: Order, index: Index, place: &mut Placement) {
        place.ordered.push(self.last_load);
        if order == Order::SeqCst {
            self.full_barrier(index, place);
        } else if order.releases() {
            place.ordered.push(self.guard);
            self.guard = index;
        }
        self.fence_point = self.own_point.take().or(self.fence_point);
        if order.acquires() {
            self.owed = Some(std::mem::take(&mut self.unacquired));
            self.owed_from = index;
        }
    }

    fn full_barrier(&mut self, index: Index, place: &mut Placement) {
        self.follow_all(place);
        place.marks |= Marks::BEFORE_ALL;
        self.before_all = index;
    }

    fn follow_all(&mut self, place: &mut Placement) {
        place.ordered.push(self.before_all);
        place.ordered.append(&mut self.unreleased);
        place.marks |= Marks::AFTER_ALL;
    }
}
