//! The locally-ordered-before relation of Arm's `aarch64.cat` (Alglave, Deacon, Grisenthwaite, Hacquard
//! and Maranget, "Armed Cats: Formal Concurrency Modelling at Arm").
//!
//! `ordered` predecessors are the model's own. The departures are all because nothing is speculated: an
//! event also waits for its guards, and each way in which that could lose a behaviour has a remedy.
//!
//! | What waits | For | Remedy |
//! |---|---|---|
//! | A load | An earlier branch, or an earlier read of its bytes | It may read a stale value (`machine/stale.rs`) |
//! | A store | A branch | None is needed: Arm orders it too |
//! | A store | The outcome of a compare-and-swap | The outcome is predicted (`predictions.rs`) |
//! | A store | The other bytes of a wider load | None: the search is incomplete if that could matter (`machine/held.rs`) |

mod flows;
mod predictions;
mod readers;
mod updates;

use flows::{Flows, Inherited, Reads, Taint, Written};
use predictions::Predictor;
pub use predictions::{Candidates, CasId, Prediction};
use readers::{Reader, Readers};
use updates::Update;

use super::{CellHistory, Inputs, Placement};
use crate::explorer::cells::CellId;
use crate::explorer::threads::Marks;
use crate::explorer::{Event, Index, Op, Order, Traits};

/// The read half of a compare-and-swap that may or may not write.
type Undecided = (Index, Option<CasId>);

#[derive(Debug, Default)]
pub struct Armv8 {
    /// What every later event follows: the last acquire or barrier.
    before_all: Index,
    /// And what only some bytes of that acquire follow.
    beside_acquire: Reads,
    /// What later stores follow as well: the last `dmb st`.
    before_stores: Index,
    /// Follows the reads that earlier branches and addresses depend on.
    guard: Index,
    last_release: Index,
    /// The events since the last one that follows all others, that one included.
    unordered: Vec<Index>,
    /// What the next barrier on loads or on stores follows.
    loads: Vec<Index>,
    stores: Vec<Index>,
    /// A barrier on stores waits for the first list, and an acquire for the second.
    undecided: Vec<Undecided>,
    undecided_releases: Vec<Undecided>,
    update: Option<Update>,
    reserved_cells: Vec<CellId>,
    /// For the next event, once it has been chosen.
    pub prediction: Option<Prediction>,
    /// For each wrong prediction, the reads that prove it wrong. Nothing that follows those can matter.
    refuted: Vec<Reads>,
    flows: Flows,
    readers: Readers,
    predictor: Predictor,
}

/// The event being placed.
struct Placing<'a> {
    event: &'a Event,
    cells: &'a [CellId],
    index: Index,
    history: &'a mut CellHistory,
}

impl Armv8 {
    pub fn take_candidates(&mut self) -> Candidates {
        std::mem::take(&mut self.predictor.candidates)
    }

    pub fn before(
        &mut self,
        event: &Event,
        index: Index,
        inputs: &mut Inputs,
        place: &mut Placement,
    ) -> Option<Op> {
        let op = (self.place_result(index, place))
            .or_else(|| self.gather(index, inputs, place))
            .or_else(|| self.give_up(place))
            .or_else(|| self.offer_prediction(event, index, inputs, place))?;
        self.unordered.push(index);
        Some(op)
    }

    fn gather(&mut self, index: Index, inputs: &mut Inputs, place: &mut Placement) -> Option<Op> {
        if inputs.control.is_empty() {
            return None;
        }
        place.ordered.extend(self.flows.branch_on(&std::mem::take(&mut inputs.control)));
        self.predictor.meet_branch(&self.flows);
        self.become_guard(index, place);
        Some(Op::Gather)
    }

    fn become_guard(&mut self, index: Index, place: &mut Placement) {
        self.follow_barrier(place);
        place.ordered.push(std::mem::replace(&mut self.guard, index));
        place.marks |= Marks::BEFORE_ALL;
    }

    /// Ends a thread that has predicted wrongly, once none of its events could change that.
    fn give_up(&mut self, place: &mut Placement) -> Option<Op> {
        self.refuted.iter().find(|reads| reads.iter().all(|&read| self.flows.is_settled(read)))?;
        self.follow_all(place);
        Some(Op::Halt)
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
        let placing = &mut Placing { event, cells, index, history };
        self.follow_barrier(place);
        place.ordered.extend(self.flows.taint(&inputs.address, &[]).real);
        match event.op {
            Op::Load => drop(self.load(placing, place)),
            Op::Store | Op::Free => {
                let written = Written { taint: self.value_of(inputs), ..Written::default() };
                self.store(placing, &written, place);
            }
            Op::Reserve => {
                cells.clone_into(&mut self.reserved_cells);
                self.reserve(placing, inputs, place);
            }
            Op::Commit | Op::Abandon => self.settle(placing, inputs, place),
            Op::Fence => {
                // These are what the thread's private stores depend on.
                place.ordered.extend(self.flows.taint(&inputs.data, &[]).all());
                self.barrier(placing, event.order, place);
            }
            Op::Choose => {
                place.guards.push(self.guard);
                inputs.control.push(index);
            }
            _ => self.barrier(placing, Order::SeqCst, place),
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
    fn load(&mut self, placing: &mut Placing, place: &mut Placement) -> Inherited {
        let Placing { event, cells, index, .. } = *placing;
        placing.history.follow_unbuffered(cells, place);
        placing.history.note_read(cells, index);
        self.follow_readers(placing, place);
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

    fn follow_readers(&mut self, placing: &Placing, place: &mut Placement) {
        for (reader, is_read_again) in self.readers.of(placing.cells) {
            self.predictor.meet_read(reader.cas, &self.flows);
            if is_read_again || self.flows.is_settled(reader.index) {
                place.guards.push(reader.index);
            } else if reader.decides {
                place.guards.push(reader.index);
                self.predictor.open(reader.index, reader.cas);
            } else {
                place.unenforced.push(reader.index);
                place.marks |= Marks::CHECKED;
            }
        }
        self.readers.add(placing.cells, Reader { index: placing.index, decides: false, cas: None });
    }

    fn await_outcomes(&mut self, undecided: Vec<Undecided>, place: &mut Placement) {
        for (read, cas) in undecided {
            place.guards.push(read);
            self.predictor.open(read, cas);
        }
    }

    fn store(&mut self, placing: &mut Placing, written: &Written, place: &mut Placement) {
        placing.history.place_write(placing.cells, placing.index, place);
        // An update that performs as one is its own read.
        place.ordered.retain(|&before| before != placing.index);
        place.ordered.extend(written.taint.all().chain([self.guard, self.before_stores]));
        let holds_back = |(reader, _): (Reader, bool)| {
            self.flows.holds_back(reader.index, placing.cells, &place.ordered)
        };
        if !placing.event.order.releases() && self.readers.of(placing.cells).any(holds_back) {
            place.marks |= Marks::HELD;
        }
        self.readers.clear(placing.cells);
        self.flows.write(placing.cells, written);
        self.stores.push(placing.index);
        if placing.event.order.releases() {
            self.follow_all(place);
            self.last_release = placing.index;
        } else if self.predictor.meet_store(&self.flows) {
            place.marks |= Marks::BEHIND_CAS;
        }
    }

    fn barrier(&mut self, placing: &Placing, order: Order, place: &mut Placement) {
        let index = placing.index;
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
                (self.guard, self.before_stores, self.last_release) =
                    (Index::START, Index::START, Index::START);
            }
        }
        self.become_barrier(index, place);
    }

    fn become_barrier(&mut self, index: Index, place: &mut Placement) {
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
