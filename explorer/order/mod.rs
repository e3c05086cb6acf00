//! A memory model is a local order: which earlier events of its thread an event must follow.
//!
//! All four models are multi-copy atomic: a store reaches all other threads at once. Such a model is
//! one memory, on which each thread's events perform in any order that keeps its local order, plus
//! forwarding from a thread's own pending stores. This is the "external completion" form of Arm's model
//! (Alglave and others, "Armed Cats"), and the shadow-writes of Singh, Sharma and Sharma.
//!
//! Each model follows one thread in program order and names the direct predecessors of every event.
//! `tests/axioms.rs` states each once more, pair by pair, and brute force compares the two.
//!
//! # Invariants
//!
//! - Predecessors come earlier in program order, so performing in program order is always possible.
//! - A placement depends on the thread's path alone.
//! - A model may add nodes of its own, but how many never depends on a value that a later event could
//!   pass. So an index names the same event in all executions that can be confused by reordering.
//! - An event follows each read that decides what it is. If the hardware need not, that is a *guard*.

mod armv8;
mod c11;
mod tso;

pub use armv8::{Candidates, CasId, Prediction};
use rustc_hash::FxHashMap;

use super::cells::CellId;
use super::threads::{Marks, NodeId};
use super::{Event, Index, Op, Traits, Value};
use crate::report::Model;

/// Where a model puts one node.
#[derive(Debug, Default)]
pub struct Placement {
    pub ordered: Vec<Index>,
    /// Events that it waits for although the hardware need not.
    pub guards: Vec<Index>,
    /// Events that it names for the check of the whole execution.
    pub unenforced: Vec<Index>,
    /// For a read: the thread's latest store to each cell.
    pub own_stores: Vec<Option<NodeId>>,
    pub marks: Marks,
    pub release: Option<Index>,
    /// The value of an added node.
    pub value: Value,
}

impl Placement {
    pub fn clear(&mut self) {
        self.ordered.clear();
        self.guards.clear();
        self.unenforced.clear();
        self.own_stores.clear();
        self.marks = Marks::empty();
        self.release = None;
        self.value = 0;
    }

    /// Of `ordered`, `guards` and `unenforced`.
    pub fn lengths(&self) -> [u32; 3] {
        [self.ordered.len() as u32, self.guards.len() as u32, self.unenforced.len() as u32]
    }

    /// Finishes the placement of the node at `index`.
    fn tidy(&mut self, index: Index) {
        self.ordered.sort_unstable();
        self.ordered.dedup();
        self.guards.sort_unstable();
        self.guards.dedup();
        let ordered = &self.ordered;
        self.guards.retain(|guard| *guard != Index::START && ordered.binary_search(guard).is_err());
        let latest = self.ordered.last().max(self.guards.last());
        assert!(latest < Some(&index), "the local order contradicts program order");
    }
}

/// The dependencies of the event being placed, as indices.
#[derive(Debug, Default)]
struct Inputs {
    address: Vec<Index>,
    data: Vec<Index>,
    picked: Vec<Index>,
    /// Control dependencies that no node gathers yet.
    control: Vec<Index>,
    /// Whether the thread is to predict its outcome, if it is a compare-and-swap.
    is_predicted: bool,
}

/// What the thread has done to one cell.
#[derive(Debug, Default)]
struct Visits {
    /// The index of the latest write.
    write: Index,
    /// That write's node, if later reads may take its value from the buffer.
    buffered: Option<NodeId>,
    reads_since: Vec<Index>,
}

#[derive(Debug, Default)]
struct CellHistory(FxHashMap<CellId, Visits>);

impl CellHistory {
    /// Orders a write after the thread's earlier accesses to its cells.
    fn place_write(&mut self, cells: &[CellId], index: Index, placement: &mut Placement) {
        for &cell in cells {
            let visits = self.0.entry(cell).or_default();
            placement.ordered.extend(Some(visits.write).filter(|&write| write != Index::START));
            placement.ordered.append(&mut visits.reads_since);
            (visits.write, visits.buffered) = (index, None);
        }
    }

    /// Keeps a read after the thread's last read of its cells, and after writes it cannot forward.
    fn place_read(&mut self, cells: &[CellId], index: Index, placement: &mut Placement) {
        let visits = cells.iter().filter_map(|cell| self.0.get(cell));
        placement.guards.extend(visits.filter_map(|visits| visits.reads_since.last()));
        self.follow_unbuffered(cells, placement);
        self.note_read(cells, index);
    }

    fn follow_unbuffered(&self, cells: &[CellId], placement: &mut Placement) {
        let visits = cells.iter().filter_map(|cell| self.0.get(cell));
        let unbuffered =
            visits.filter(|visits| visits.buffered.is_none() && visits.write != Index::START);
        placement.ordered.extend(unbuffered.map(|visits| visits.write));
    }

    fn note_read(&mut self, cells: &[CellId], index: Index) {
        cells.iter().for_each(|&cell| self.0.entry(cell).or_default().reads_since.push(index));
    }
}

enum Rules {
    Sc,
    Tso(tso::Tso),
    Armv8(Box<armv8::Armv8>),
    C11(c11::C11),
}

pub struct LocalOrder {
    rules: Rules,
    inputs: Inputs,
    history: CellHistory,
    /// The index of each of the program's own events.
    indices: Vec<Index>,
    /// Whether the event placed last is a write that later reads can take from the buffer.
    buffers: bool,
}

impl LocalOrder {
    pub fn new(model: Model) -> Self {
        let rules = match model {
            Model::Sc => Rules::Sc,
            Model::Tso => Rules::Tso(tso::Tso::default()),
            Model::Armv8 => Rules::Armv8(Box::default()),
            Model::C11Mca => Rules::C11(c11::C11::default()),
        };
        Self {
            rules,
            inputs: Inputs::default(),
            history: CellHistory::default(),
            indices: Vec::new(),
            buffers: false,
        }
    }

    pub fn reset(&mut self) {
        match &mut self.rules {
            Rules::Sc => {}
            Rules::Tso(rules) => *rules = tso::Tso::default(),
            Rules::Armv8(rules) => **rules = armv8::Armv8::default(),
            Rules::C11(rules) => *rules = c11::C11::default(),
        }
        self.inputs.control.clear();
        self.history.0.clear();
        self.indices.clear();
    }

    /// Takes in the dependencies of the next event; fails if they name no earlier event.
    pub fn take(&mut self, event: &Event, reads: &[u32], is_predicted: bool) -> Option<()> {
        if matches!(self.rules, Rules::Sc | Rules::Tso(_)) {
            return Some(());
        }
        let (inputs, on) = (&mut self.inputs, &event.dependencies);
        inputs.is_predicted = is_predicted;
        inputs.address.clear();
        inputs.data.clear();
        inputs.picked.clear();
        for (list, range) in [
            (&mut inputs.address, &on.address),
            (&mut inputs.data, &on.data),
            (&mut inputs.picked, &on.picked),
            (&mut inputs.control, &on.control),
        ] {
            for &number in reads.get(range.start as usize..range.end as usize)? {
                list.push(*self.indices.get(number as usize)?);
            }
        }
        Some(())
    }

    /// A node that the model needs at `index`, ahead of `event`; call until there is none.
    pub fn before(&mut self, event: &Event, index: Index, placement: &mut Placement) -> Option<Op> {
        if event.op.settles() {
            return None;
        }
        placement.clear();
        let op = match &mut self.rules {
            Rules::Sc | Rules::Tso(_) => None,
            Rules::Armv8(rules) => rules.before(event, index, &mut self.inputs, placement),
            Rules::C11(rules) => rules.before(event, index, &mut self.inputs, placement),
        }?;
        placement.tidy(index);
        Some(op)
    }

    /// Learns which way the `Choose` that was added last goes.
    pub fn predict(&mut self, prediction: Prediction) {
        if let Rules::Armv8(rules) = &mut self.rules {
            rules.prediction = Some(prediction);
        }
    }

    /// What to place instead of an event, if a prediction changes it. `received` is the last value read.
    pub fn recast(&mut self, event: &Event, received: Value) -> Option<Event> {
        let Rules::Armv8(rules) = &mut self.rules else { return None };
        rules.recast(event, received)
    }

    /// Hands over the compare-and-swaps that may want a prediction.
    pub fn take_candidates(&mut self) -> Candidates {
        let Rules::Armv8(rules) = &mut self.rules else { return Candidates::default() };
        rules.take_candidates()
    }

    pub fn place(
        &mut self,
        event: &Event,
        cells: &[CellId],
        index: Index,
        placement: &mut Placement,
    ) {
        placement.clear();
        let (inputs, history) = (&mut self.inputs, &mut self.history);
        match &mut self.rules {
            Rules::Sc => {
                placement.ordered.push(index - 1);
                placement.marks = Marks::AFTER_ALL | Marks::BEFORE_ALL;
                return;
            }
            Rules::Tso(rules) => rules.place(event, cells, index, history, placement),
            Rules::Armv8(rules) => rules.place(event, cells, index, inputs, history, placement),
            Rules::C11(rules) => rules.place(event, cells, index, inputs, history, placement),
        }
        self.indices.push(index);
        placement.tidy(index);
        self.buffers = match event.op {
            Op::Store => !placement.marks.contains(Marks::BEFORE_ALL),
            Op::Commit => placement.marks.contains(Marks::SPLIT),
            _ => false,
        };
        if event.op.reads() {
            let latest = |cell| history.0.get(cell).and_then(|visits| visits.buffered);
            placement.own_stores.extend(cells.iter().map(latest));
        }
    }

    /// Learns which node the event placed last became.
    pub fn placed(&mut self, event: &Event, cells: &[CellId], node: NodeId) {
        if matches!(self.rules, Rules::Sc) || !matches!(event.op, Op::Store | Op::Commit | Op::Free)
        {
            return;
        }
        // The end of a frame leaves its bytes as they are, so the stores before it still forward.
        if event.op == Op::Free && event.traits.contains(Traits::FRAME) {
            return;
        }
        for &cell in cells {
            self.history.0.entry(cell).or_default().buffered = self.buffers.then_some(node);
        }
    }
}
