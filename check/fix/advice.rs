//! Says what would forbid a failing execution: in words for its report, and as data for `--fix`.

use rustc_hash::FxHashMap;

use super::operation::Operation;
use super::remedies::{Demand, Execution, Link, Made, Remedy};
use super::strength::Strength;
use crate::check::Check;
use crate::explorer::{Order, Stop};
use crate::report::{Action, Change, Model, ReorderingKind, Step};

/// Finding a step's operation may run its thread again, so only so many steps are looked at.
const MOST_LOOKS: usize = 256;
/// So many of the last accesses are what is left to strengthen if no remedy has helped.
const LAST_RESORT: usize = 48;

/// What `--fix` learns from one failing execution. Remedies name operations by their place here.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Counterexample {
    pub operations: Vec<Operation>,
    pub remedies: Vec<Remedy<usize>>,
    /// Whether its compiler makes acquiring loads with `ldapr`.
    pub uses_ldapr: bool,
}

#[derive(Debug, Default)]
pub struct Advice {
    /// What would order the accesses of a race.
    pub on_race: Option<String>,
    pub counterexample: Counterexample,
}

struct Adviser<'a> {
    find: &'a mut dyn FnMut(usize) -> Result<Option<Operation>, Stop>,
    /// By step, its place among the operations.
    found: FxHashMap<usize, Option<usize>>,
    operations: Vec<Operation>,
}

impl Adviser<'_> {
    fn operation_of(&mut self, step: usize) -> Result<Option<usize>, Stop> {
        if !self.found.contains_key(&step) && self.found.len() < MOST_LOOKS {
            let operation = (self.find)(step)?;
            self.found.insert(step, operation.is_some().then_some(self.operations.len()));
            self.operations.extend(operation);
        }
        Ok(self.found.get(&step).copied().flatten())
    }

    /// Those of some remedies that the source could apply, in terms of its operations.
    fn possible(&mut self, remedies: &[Remedy<usize>]) -> Result<Vec<Remedy<usize>>, Stop> {
        let mut possible = Vec::new();
        for remedy in remedies {
            let mut demands = Vec::new();
            for demand in remedy {
                let on =
                    self.operation_of(demand.on)?.filter(|&on| self.operations[on].allows(demand));
                demands.extend(on.map(|on| Demand { on, ..*demand }));
            }
            possible.extend((demands.len() == remedy.len()).then_some(demands));
        }
        Ok(possible)
    }

    fn cost(&self, remedy: &Remedy<usize>) -> u64 {
        remedy.iter().map(|it| self.operations[it.on].cost(it.is_fence, it.strength)).sum()
    }

    fn cheapest(&mut self, remedies: &[Remedy<usize>]) -> Result<Option<Remedy<usize>>, Stop> {
        Ok(self.possible(remedies)?.into_iter().min_by_key(|remedy| self.cost(remedy)))
    }

    /// The cheapest way to order one whole chain from `start` to `end`, by Bellman and Ford.
    fn cheapest_chain(
        &mut self,
        links: &[Link],
        start: usize,
        end: usize,
    ) -> Result<Option<Remedy<usize>>, Stop> {
        let mut priced = Vec::new();
        for link in links {
            let way =
                if link.is_ordered() { Some(Remedy::new()) } else { self.cheapest(&link.ways)? };
            priced.extend(way.map(|way| (link, way)));
        }
        let (mut best, mut has_changed) = (FxHashMap::from_iter([(start, Remedy::new())]), true);
        while std::mem::take(&mut has_changed) {
            for (link, way) in &priced {
                let Some(longer) = best.get(&link.from).map(|chain| [&chain[..], way].concat())
                else {
                    continue;
                };
                if best.get(&link.to).is_none_or(|known| self.cost(&longer) < self.cost(known)) {
                    best.insert(link.to, longer);
                    has_changed = true;
                }
            }
        }
        Ok(best.remove(&end))
    }

    fn in_words(&self, remedy: &Remedy<usize>) -> String {
        let mut merged: Remedy<usize> = Vec::new();
        for demand in remedy {
            let target = |it: &Demand<usize>| (&self.operations[it.on].identity, it.is_fence);
            match merged.iter_mut().find(|it| target(it) == target(demand)) {
                Some(known) => known.strength |= demand.strength,
                None => merged.push(*demand),
            }
        }
        let changes =
            merged.iter().filter_map(|it| self.operations[it.on].change(it.is_fence, it.strength));
        let words = |change: Change| change.in_words(Some(&change.frame.short_location()));
        changes.map(words).collect::<Vec<_>>().join(", and ")
    }

    /// What keeps a reordered step in its place, if the source can do anything about it.
    fn on_reordering(
        &mut self,
        execution: &Execution,
        steps: &[Step],
        at: usize,
        model: Model,
    ) -> Result<Option<Remedy<usize>>, Stop> {
        let Some(reordering) = &steps[at].reordering else { return Ok(None) };
        let is_delayed = reordering.kind == ReorderingKind::DelayedStore;
        let mut ways = match reordering.with {
            // Whatever follows the read of an update in memory follows its write too.
            Some(with) if is_delayed => execution.ways_to_order(
                at,
                Some(execution.write_half_of(with)).filter(|&it| it < at).unwrap_or(with),
            ),
            Some(with) => execution.ways_to_order(with, at),
            None => execution.ways_to_keep_in_order(at),
        };
        ways.retain(|way| !way.is_empty());
        let mut options = self.possible(&ways)?;
        if is_delayed && model == Model::C11Mca {
            // The store has to happen before the accesses of other threads that have missed it.
            let has_missed = |&other: &usize| {
                steps[other].address == steps[at].address && steps[other].thread != steps[at].thread
            };
            if let Some(other) = (reordering.with.unwrap_or(at)..at).rev().find(has_missed) {
                options.extend(self.cheapest_chain(
                    &execution.links(at, Some(other)),
                    at,
                    other,
                )?);
            }
        }
        Ok(options.into_iter().filter(|it| !it.is_empty()).min_by_key(|it| self.cost(it)))
    }
}

/// Fills in the remedy of each reordering. `race` holds the steps of a race that `sc` may not have,
/// the earlier first, and `find` gives the operation of a step.
pub fn advise(
    check: &Check,
    steps: &mut [Step],
    made: &[Made],
    race: Option<[usize; 2]>,
    find: &mut dyn FnMut(usize) -> Result<Option<Operation>, Stop>,
) -> Result<Advice, Stop> {
    let reordered: Vec<usize> =
        (0..steps.len()).filter(|&at| steps[at].reordering.is_some()).collect();
    if reordered.is_empty() && race.is_none() {
        return Ok(Advice::default());
    }
    let execution = Execution::new(steps, made, check.model);
    let mut adviser = Adviser { find, found: FxHashMap::default(), operations: Vec::new() };
    let (mut advice, mut remedies) = (Advice::default(), Vec::new());
    if let Some([earlier, later]) = race {
        let links = execution.links(earlier, Some(later));
        let chain = adviser.cheapest_chain(&links, earlier, later)?.filter(|it| !it.is_empty());
        advice.on_race = chain.map(|chain| adviser.in_words(&chain));
        remedies.extend(links.into_iter().flat_map(Link::into_remedies));
    }
    // A loop repeats one reordering many times.
    let mut known = FxHashMap::default();
    let instruction = |at: usize| (steps[at].frame.module.clone(), steps[at].frame.offset);
    let mut filled = Vec::new();
    for &at in &reordered {
        let reordering = steps[at].reordering.as_ref().expect("it was chosen for that");
        // A read that misses a delayed store is in order itself.
        let cause = match reordering.kind {
            ReorderingKind::StaleRead { missed } if missed > at => missed,
            _ => at,
        };
        let key = (
            instruction(cause),
            steps[cause].reordering.as_ref().and_then(|it| it.with).map(instruction),
        );
        if !known.contains_key(&key) {
            known
                .insert(key.clone(), adviser.on_reordering(&execution, steps, cause, check.model)?);
        }
        filled.push(known[&key].clone());
    }
    // Any one remedy forbids the execution, so `seq_cst` is advised only if nothing less is.
    let is_weak =
        |remedy: &Remedy<usize>| !remedy.iter().any(|it| it.strength.contains(Strength::SEQ_CST));
    let has_weak = filled.iter().flatten().any(is_weak);
    let advised = filled.into_iter().map(|remedy| remedy.filter(|it| !has_weak || is_weak(it)));
    let filled: Vec<String> =
        advised.map(|remedy| remedy.map(|it| adviser.in_words(&it)).unwrap_or_default()).collect();
    if check.seeks_fix {
        remedies.extend(execution.remedies_for_reorderings());
        remedies.sort_unstable_by_key(|remedy| std::cmp::Reverse(remedy.clone()));
        remedies.dedup();
        let remedies = adviser.possible(&remedies)?;
        let is_access = |&at: &usize| {
            matches!(
                steps[at].action,
                Action::Read { .. } | Action::Write { .. } | Action::Update { .. }
            )
        };
        let fence_after = |on| vec![Demand { on, is_fence: true, strength: Strength::SEQ_CST }];
        let last = (0..steps.len()).rev().filter(is_access).filter(|&at| steps[at].matters);
        adviser.possible(&last.take(LAST_RESORT).map(fence_after).collect::<Vec<_>>())?;
        let uses_ldapr = made.iter().any(|it| it.order == Order::AcquirePc);
        advice.counterexample =
            Counterexample { operations: adviser.operations, remedies, uses_ldapr };
    }
    for (at, text) in reordered.into_iter().zip(filled) {
        steps[at].reordering.as_mut().expect("it was chosen for that").remedy = text;
    }
    Ok(advice)
}
