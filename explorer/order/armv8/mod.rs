//! The locally-ordered-before relation of Arm's `aarch64.cat`.
//!
//! A load may pass a branch on hardware. Here it waits for the branch, as a guard, and makes up
//! for that by reading a stale value (see `machine::stale`).

mod doubts;
mod flows;
mod readers;
mod updates;

use doubts::Doubts;
pub use doubts::{Comparison, Guess, Raised};
use flows::{Flows, Inherited, Reads, Taint, Written};
use readers::{Reader, Readers};
use updates::Update;

use super::{CellHistory, Inputs, Placement};
use crate::explorer::cells::CellId;
use crate::explorer::threads::Marks;
use crate::explorer::{Event, Op, Order, Traits};

/// The read half of a compare-and-swap that may or may not write.
type Undecided = (u32, Option<Comparison>);

#[derive(Debug, Default)]
pub struct Armv8 {
    /// What every later event follows: the last acquire or barrier.
    before_all: u32,
    /// And what only some bytes of that acquire follow.
    beside_acquire: Reads,
    /// What later stores follow as well: the last `dmb st`.
    before_stores: u32,
    /// Follows the reads that earlier branches and addresses depend on.
    guard: u32,
    last_release: u32,
    /// The events since the last one that follows all others, that one included.
    unordered: Vec<u32>,
    /// What the next barrier on loads or on stores follows.
    loads: Vec<u32>,
    stores: Vec<u32>,
    /// A barrier on stores waits for the first list, and an acquire for the second.
    undecided: Vec<Undecided>,
    undecided_releases: Vec<Undecided>,
    update: Option<Update>,
    reserved_cells: Vec<CellId>,
    /// For the next event, once it has been chosen.
    pub guess: Option<Guess>,
    /// For each wrong guess, the reads that prove it wrong. Nothing that follows those can matter.
    refuted: Vec<Reads>,
    flows: Flows,
    readers: Readers,
    doubts: Doubts,
}

/// The event being placed.
struct Site<'a> {
    event: &'a Event,
    cells: &'a [CellId],
    index: u32,
    history: &'a mut CellHistory,
}

impl Armv8 {
    pub fn take_raised(&mut self) -> Raised {
        std::mem::take(&mut self.doubts.raised)
    }

    pub fn before(
        &mut self,
        event: &Event,
        index: u32,
        inputs: &mut Inputs,
        place: &mut Placement,
    ) -> Option<Op> {
        let op = (self.place_result(index, place))
            .or_else(|| self.gather(index, inputs, place))
            .or_else(|| self.give_up(place))
            .or_else(|| self.offer_guess(event, index, inputs, place))?;
        self.unordered.push(index);
        Some(op)
    }

    fn gather(&mut self, index: u32, inputs: &mut Inputs, place: &mut Placement) -> Option<Op> {
        if inputs.control.is_empty() {
            return None;
        }
        place.ordered.extend(self.flows.branch_on(&std::mem::take(&mut inputs.control)));
        self.doubts.meet_branch(&self.flows);
        self.become_guard(index, place);
        Some(Op::Gather)
    }

    fn become_guard(&mut self, index: u32, place: &mut Placement) {
        self.follow_barrier(place);
        place.ordered.push(std::mem::replace(&mut self.guard, index));
        place.marks |= Marks::BEFORE_ALL;
    }

    /// Ends a thread that has guessed wrongly, once none of its events could change that.
    fn give_up(&mut self, place: &mut Placement) -> Option<Op> {
        self.refuted.iter().find(|reads| reads.iter().all(|&read| self.flows.is_settled(read)))?;
        self.follow_all(place);
        Some(Op::Halt)
    }

    pub fn place(
        &mut self,
        event: &Event,
        cells: &[CellId],
        index: u32,
        inputs: &mut Inputs,
        history: &mut CellHistory,
        place: &mut Placement,
    ) {
        let site = &mut Site { event, cells, index, history };
        self.follow_barrier(place);
        place.ordered.extend(self.flows.taint(&inputs.address, &[]).real);
        match event.op {
            Op::Load => drop(self.load(site, place)),
            Op::Store | Op::Free => {
                let written = Written { taint: self.value_of(inputs), ..Written::default() };
                self.store(site, &written, place);
            }
            Op::Reserve => {
                cells.clone_into(&mut self.reserved_cells);
                self.reserve(site, inputs, place);
            }
            Op::Commit | Op::Abandon => self.settle(site, inputs, place),
            Op::Fence => {
                // These are what the thread's private stores depend on.
                place.ordered.extend(self.flows.taint(&inputs.data, &[]).all());
                self.barrier(site, event.order, place);
            }
            Op::Choose => {
                place.guards.push(self.guard);
                inputs.control.push(index);
            }
            _ => self.barrier(site, Order::SeqCst, place),
        }
        self.unordered.push(index);
    }

    /// What a write depends on, and passes to the reads of it.
    fn value_of(&self, inputs: &Inputs) -> Taint {
        let mut taint = self.flows.taint(&inputs.data, &inputs.picked);
        taint.real.extend(self.flows.taint(&inputs.address, &[]).real);
        taint
    }

    /// Returns what it takes over from the thread's own writes.
    fn load(&mut self, site: &mut Site, place: &mut Placement) -> Inherited {
        let Site { event, cells, index, .. } = *site;
        site.history.follow_unbuffered(cells, place);
        site.history.note_read(cells, index);
        self.follow_readers(site, place);
        let own = self.flows.read(index, cells);
        place.ordered.extend(&own.taint.real);
        place.guards.extend(own.guards().chain([self.guard]));
        if event.traits.contains(Traits::NO_RETURN) {
            return own;
        }
        self.loads.push(index);
        if !event.order.acquires() {
            return own;
        }
        place.ordered.extend(&own.updates);
        if event.order != Order::AcquirePc {
            place.ordered.push(self.last_release);
            let undecided = std::mem::take(&mut self.undecided_releases);
            self.await_outcomes(undecided, place);
        }
        self.flows.settle(index);
        self.become_barrier(index, place);
        place.guards.extend(&own.partly);
        self.beside_acquire.clone_from(&own.partly);
        own
    }

    fn follow_readers(&mut self, site: &Site, place: &mut Placement) {
        for (reader, is_read_again) in self.readers.of(site.cells) {
            self.doubts.meet_read(reader.doubt, &self.flows);
            if is_read_again || self.flows.is_settled(reader.index) {
                place.guards.push(reader.index);
            } else if reader.decides {
                place.guards.push(reader.index);
                self.doubts.open(reader.index, reader.doubt);
            } else {
                place.unenforced.push(reader.index);
                place.marks |= Marks::CHECKED;
            }
        }
        self.readers.add(site.cells, Reader { index: site.index, decides: false, doubt: None });
    }

    fn await_outcomes(&mut self, undecided: Vec<Undecided>, place: &mut Placement) {
        for (read, doubt) in undecided {
            place.guards.push(read);
            self.doubts.open(read, doubt);
        }
    }

    fn store(&mut self, site: &mut Site, written: &Written, place: &mut Placement) {
        site.history.place_write(site.cells, site.index, place);
        // An update that performs as one is its own read.
        place.ordered.retain(|&before| before != site.index);
        place.ordered.extend(written.taint.all().chain([self.guard, self.before_stores]));
        let holds_back = |(reader, _): (Reader, bool)| {
            self.flows.holds_back(reader.index, site.cells, &place.ordered)
        };
        if !site.event.order.releases() && self.readers.of(site.cells).any(holds_back) {
            place.marks |= Marks::HELD;
        }
        self.readers.clear(site.cells);
        self.flows.write(site.cells, written);
        self.stores.push(site.index);
        if site.event.order.releases() {
            self.follow_all(place);
            self.last_release = site.index;
        } else if self.doubts.meet_store(&self.flows) {
            place.marks |= Marks::DOUBTED;
        }
    }

    fn barrier(&mut self, site: &Site, order: Order, place: &mut Placement) {
        let index = site.index;
        place.guards.push(self.guard);
        match order {
            Order::Plain | Order::Relaxed => return,
            Order::Acquire | Order::AcquirePc => {
                self.loads.iter().for_each(|&load| self.flows.settle(load));
                place.ordered.append(&mut self.loads);
            }
            Order::Pipeline => place.ordered.push(self.guard),
            Order::StoreStore | Order::StoreAll => {
                place.ordered.append(&mut self.stores);
                place.ordered.push(std::mem::replace(&mut self.before_stores, index));
                let undecided = std::mem::take(&mut self.undecided);
                self.await_outcomes(undecided, place);
                if order == Order::StoreStore {
                    return;
                }
            }
            Order::Release | Order::AcqRel | Order::SeqCst | Order::Everywhere => {
                self.follow_all(place);
                self.flows.settle_up_to(index);
                self.loads.clear();
                self.stores.clear();
                self.undecided.clear();
                self.undecided_releases.clear();
                (self.guard, self.before_stores, self.last_release) = (0, 0, 0);
            }
        }
        self.become_barrier(index, place);
    }

    fn become_barrier(&mut self, index: u32, place: &mut Placement) {
        self.before_all = index;
        self.beside_acquire.clear();
        place.marks |= Marks::BEFORE_ALL;
    }

    fn follow_barrier(&self, place: &mut Placement) {
        place.ordered.extend(self.beside_acquire.iter().chain([&self.before_all]));
    }

    fn follow_all(&mut self, place: &mut Placement) {
        place.ordered.append(&mut self.unordered);
        place.marks |= Marks::AFTER_ALL;
    }
}
