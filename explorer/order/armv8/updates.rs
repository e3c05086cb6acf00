//! Places the halves of an atomic update, and the nodes that a compare-and-swap adds around them.
//!
//! One that succeeds returns a value equal to the expected one, and Arm lets a processor take it
//! from either. Its result is therefore a pair of nodes, `Returned` and `Selected`, which keep what
//! both sources have in common and name the rest for `machine::consistency` to choose from.

use super::flows::{Inherited, Reads, Taint, Written};
use super::predictions::{CasId, Prediction};
use super::readers::Reader;
use super::{Armv8, Placing};
use crate::explorer::order::{Inputs, Placement};
use crate::explorer::threads::Marks;
use crate::explorer::{Event, Index, Op, Traits, Value};

/// An update whose nodes are not all placed yet.
#[derive(Debug)]
pub struct Update {
    index: Index,
    reserve: Event,
    split: bool,
    /// What its read has taken over from the thread's own write.
    inherited: Inherited,
    /// What its read waits for.
    guards: Reads,
    comparison: Option<Compared>,
    commits: bool,
    /// Whether the instruction itself computes the new value from the old.
    computes: bool,
}

#[derive(Debug)]
struct Compared {
    prediction: Prediction,
    /// `None` if the search predicts its outcome anyway.
    cas: Option<CasId>,
    expected: Taint,
    /// The reads that the expected value comes from directly.
    sources: Reads,
}

fn compares(event: &Event) -> bool {
    event.op == Op::Reserve
        && event.traits.contains(Traits::COMPARES)
        && !event.traits.contains(Traits::SYNC)
}

/// Whether an atomic instruction both acquires and releases, which makes it a full barrier.
fn is_full(event: &Event) -> bool {
    event.traits.intersects(Traits::ALWAYS | Traits::COMPARES)
        && !event.traits.contains(Traits::NO_RETURN)
        && event.order.acquires()
        && event.order.releases()
}

impl Armv8 {
    /// Places the choice of a [`Prediction`], if one is due ahead of `event`.
    pub(super) fn offer_prediction(
        &mut self,
        event: &Event,
        index: Index,
        inputs: &Inputs,
        place: &mut Placement,
    ) -> Option<Op> {
        if !inputs.is_predicted || !compares(event) || self.prediction.is_some() {
            return None;
        }
        // Success gains nothing unless the read half could pass what the expected value comes from.
        let may_pass = !(inputs.data.is_empty() && inputs.picked.is_empty() || is_full(event));
        place.value = 2 + Value::from(may_pass);
        self.become_guard(index, place);
        place.marks |= Marks::CHECKED;
        Some(Op::Choose)
    }

    /// The event as the thread's prediction has it. `received` is what the event before it read.
    pub fn recast(&mut self, event: &Event, received: Value) -> Option<Event> {
        if let Some(prediction) =
            self.prediction.filter(|&prediction| prediction != Prediction::Nothing)
        {
            return Some(prediction.reserve(event));
        }
        let update = self.update.as_ref().filter(|_| event.op.settles())?;
        let Compared { prediction, sources, .. } = update.comparison.as_ref()?;
        if prediction.holds(event.op == Op::Commit) {
            return None;
        }
        self.refuted.push(sources.iter().copied().chain([update.index]).collect());
        Some(prediction.settlement(&update.reserve, received))
    }

    pub(super) fn reserve(
        &mut self,
        placing: &mut Placing,
        inputs: &Inputs,
        place: &mut Placement,
    ) {
        let (event, index) = (placing.event, placing.index);
        let prediction = self.prediction.take();
        let comparison = (compares(event) || prediction.is_some()).then(|| Compared {
            prediction: prediction.unwrap_or_default(),
            cas: prediction.is_none().then_some((event.site, event.address)),
            expected: self.flows.taint(&inputs.data, &inputs.picked),
            sources: inputs.data.iter().chain(&inputs.picked).copied().collect(),
        });
        let full = is_full(event);
        // Nothing can come between the halves of a full barrier, so they perform as one.
        let split =
            !(event.traits.contains(Traits::SYNC) || full && event.traits.contains(Traits::ALWAYS));
        let inherited = if split {
            place.marks |= Marks::SPLIT;
            self.load(placing, place)
        } else {
            let inherited = self.load(placing, place);
            self.store(placing, &Written::default(), place);
            inherited
        };
        if full && !split {
            self.flows.settle_up_to(index);
        }
        let mut update = Update {
            index,
            reserve: event.clone(),
            split,
            inherited,
            guards: place.guards[..].into(),
            comparison,
            commits: false,
            computes: false,
        };
        if let Some(compared) =
            update.comparison.as_mut().filter(|it| it.prediction == Prediction::Nothing)
        {
            // A read of the same bytes is waited for in any case.
            compared.sources.retain(|read| !place.guards.contains(read));
            place.guards.extend(&compared.sources);
            self.undecided.push((index, compared.cas));
            self.undecided_releases.extend(event.order.releases().then_some((index, compared.cas)));
        }
        self.update = Some(update);
    }

    pub(super) fn settle(
        &mut self,
        placing: &mut Placing,
        inputs: &mut Inputs,
        place: &mut Placement,
    ) {
        let Some(mut update) = self.update.take() else { return };
        place.ordered.push(update.index);
        update.commits = placing.event.op == Op::Commit;
        if update.split {
            place.marks |= Marks::SPLIT;
            place.ordered.extend(self.flows.taint(&[], &inputs.control).picked);
            let is_known = |read: &Index| {
                *read == update.index
                    || update.guards.contains(read)
                    || self.flows.is_settled(*read)
            };
            place.marks.set(Marks::CONTINGENT, !inputs.control.iter().all(is_known));
            if update.reserve.traits.contains(Traits::ALWAYS) && update.comparison.is_none() {
                update.computes = inputs.data.contains(&update.index);
                inputs.data.retain(|read| *read != update.index);
            }
            if update.commits {
                self.commit(placing, &update, inputs, place);
            }
        }
        let Some(compared) = &update.comparison else {
            self.update = update.computes.then_some(update);
            return;
        };
        let (returned, selected) = (placing.index + 1, placing.index + 2);
        let result = Taint { real: [returned][..].into(), picked: [selected][..].into() };
        self.flows.set_result(update.index, result);
        if !update.commits {
            self.predictor.meet_branch(&self.flows);
        }
        if compared.prediction == Prediction::Nothing {
            for &source in &compared.sources {
                self.predictor.open(source, compared.cas);
            }
            let reader = Reader { index: update.index, decides: true, cas: compared.cas };
            self.readers.add(&self.reserved_cells, reader);
        }
        self.update = Some(update);
    }

    fn commit(
        &mut self,
        placing: &mut Placing,
        update: &Update,
        inputs: &Inputs,
        place: &mut Placement,
    ) {
        let mut written = Written { taint: self.value_of(inputs), ..Written::default() };
        written.updates.push(update.index);
        written.taint.picked.extend(update.comparison.iter().flat_map(|it| it.expected.all()));
        self.store(placing, &written, place);
        // The nodes for the result come next, and stand for the read with all that it took over.
        written.operands.extend(update.computes.then_some(placing.index + 1));
        written.taint.picked.extend(update.comparison.is_some().then_some(placing.index + 2));
        self.flows.write(placing.cells, &written);
        if is_full(&update.reserve) {
            self.become_barrier(placing.index, place);
        }
    }

    /// Places the next node for the result of an update. An arithmetic one has only `Returned`,
    /// which keeps a run of them from passing on an ever longer list of reads.
    pub(super) fn place_result(&mut self, index: Index, place: &mut Placement) -> Option<Op> {
        let update = self.update.as_ref()?;
        let reads: Reads =
            update.inherited.operands.iter().copied().chain([update.index]).collect();
        let Some(Compared { expected, .. }) = &update.comparison else {
            place.ordered.extend(reads);
            self.flows.set_behind(index, [update.index][..].into());
            self.update = None;
            return Some(Op::Returned);
        };
        let has_two_sources = update.commits && !expected.is_empty();
        if index == update.index + 2 {
            if update.commits { &mut place.guards } else { &mut place.ordered }.extend(reads);
            place.unenforced.extend(expected.real.iter().filter(|_| has_two_sources));
            place.marks.set(Marks::CHECKED, has_two_sources);
            return Some(Op::Returned);
        }
        place.ordered.push(update.index);
        self.flows.set_behind(index, [update.index][..].into());
        place.unenforced.extend(expected.all().filter(|_| has_two_sources));
        self.update = None;
        Some(Op::Selected)
    }
}
