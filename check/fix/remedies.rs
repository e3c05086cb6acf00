//! Works out which stronger orders would forbid one execution.
//!
//! The models are multi-copy atomic, so an execution is one sequence of steps. If no change orders
//! any two steps that are out of program order in it, the same sequence is still an execution.
//! Every fix therefore holds a remedy for one such pair. Orders that act through a third step need
//! no case of their own: that step is out of order with one of the two.
//!
//! Two things are not pairs of one thread. A race needs a chain of ordered steps from its first
//! access to its second, and C11 keeps a store ahead of a later one only for a thread that acquires
//! that. There every fix adds a link to some chain.
//!
//! A forward run tells only some of its steps, and not their dependencies. So a remedy is a proposal,
//! and only a check can confirm it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::strength::Strength;
use crate::explorer::{Op, Order};
use crate::report::{Action, Model, ReorderingKind, Step};

/// Of a longer execution, only so many of the last steps are paired up.
const MOST_STEPS: usize = 2_000;
/// The same for the steps at which a chain may pass from one thread to another.
const MOST_LINKS: usize = 96;
/// A fence is proposed after so many accesses at either end of the stretch that it has to be in.
const FENCE_PLACES: usize = 3;

/// How the program made a step.
#[derive(Clone, Debug)]
pub struct Made {
    pub op: Op,
    /// For a compare-and-swap that failed under C11, its order on failure.
    pub order: Order,
    /// The nearest earlier steps that the model keeps it behind, as a dependency does.
    pub follows: Vec<usize>,
}

/// A stronger order for one step, or a fence after it.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct Demand<T> {
    pub on: T,
    pub is_fence: bool,
    pub strength: Strength,
}

/// Demands that have an effect only together. With none, the effect is there already.
pub type Remedy<T> = Vec<Demand<T>>;

/// A part of a chain, with the ways to make it ordered.
pub struct Link {
    pub from: usize,
    pub to: usize,
    pub ways: Vec<Remedy<usize>>,
}

pub struct Execution<'a> {
    steps: &'a [Step],
    made: &'a [Made],
    model: Model,
    /// By thread, its accesses and fences in program order.
    threads: FxHashMap<usize, Vec<usize>>,
}

fn own(on: usize, strength: Strength) -> Demand<usize> {
    Demand { on, is_fence: false, strength }
}

fn both(first: &[Remedy<usize>], second: &[Remedy<usize>]) -> Vec<Remedy<usize>> {
    first.iter().flat_map(|one| second.iter().map(|other| [&one[..], other].concat())).collect()
}

impl<'a> Execution<'a> {
    pub fn new(steps: &'a [Step], made: &'a [Made], model: Model) -> Self {
        assert_eq!(steps.len(), made.len());
        let mut execution = Self { steps, made, model, threads: FxHashMap::default() };
        for (at, step) in steps.iter().enumerate() {
            if execution.reads(at) || execution.writes(at) || step.action == Action::Fence {
                execution.threads.entry(step.thread).or_default().push(at);
            }
        }
        for lane in execution.threads.values_mut() {
            lane.sort_by_key(|&at| steps[at].program_order);
        }
        execution
    }

    fn is_call(&self, at: usize) -> bool {
        matches!(self.steps[at].action, Action::Call { .. })
    }

    fn reads(&self, at: usize) -> bool {
        matches!(self.steps[at].action, Action::Read { .. } | Action::Update { .. })
            || self.is_call(at)
    }

    fn writes(&self, at: usize) -> bool {
        matches!(self.steps[at].action, Action::Write { .. } | Action::Update { .. } | Action::Free)
            || self.is_call(at)
    }

    fn has(&self, at: usize, strength: Strength) -> bool {
        let is_library = self.is_call(at)
            || matches!(self.steps[at].action, Action::Spawn { .. } | Action::Join { .. });
        is_library || Strength::of(self.made[at].order).contains(strength)
    }

    fn precedes(&self, first: usize, second: usize) -> bool {
        let [first, second] = [first, second].map(|at| &self.steps[at]);
        first.thread == second.thread && first.program_order < second.program_order
    }

    /// The steps of a thread from `first` up to `second`, which is left out.
    fn stretch(&self, first: usize, second: usize) -> &[usize] {
        let lane = self.threads.get(&self.steps[first].thread).map_or(&[][..], Vec::as_slice);
        let rank = |step: usize| {
            lane.partition_point(|&at| {
                self.steps[at].program_order < self.steps[step].program_order
            })
        };
        lane.get(rank(first)..rank(second)).unwrap_or_default()
    }

    fn own_order(&self, at: usize, strength: Strength) -> Remedy<usize> {
        let has_failed =
            self.model == Model::C11Mca && self.made[at].op == Op::Reserve && !self.writes(at);
        match strength {
            _ if self.has(at, strength) => Vec::new(),
            _ if has_failed => vec![own(at, strength | Strength::ACQUIRE_ON_FAILURE)],
            _ => vec![own(at, strength)],
        }
    }

    /// The ways to have a fence between two steps of a thread.
    fn fences(&self, first: usize, second: usize, strength: Strength) -> Vec<Remedy<usize>> {
        let stretch = self.stretch(first, second);
        let is_fence = |at: &usize| self.steps[*at].action == Action::Fence;
        let (fences, accesses): (Vec<usize>, Vec<usize>) =
            stretch.iter().copied().partition(is_fence);
        let is_near_an_end =
            |rank: usize| rank < FENCE_PLACES || rank + FENCE_PLACES >= accesses.len();
        let places = accesses.iter().enumerate().filter(|it| is_near_an_end(it.0));
        let added = places.map(|(_, &on)| vec![Demand { on, is_fence: true, strength }]);
        fences.iter().map(|&at| self.own_order(at, strength)).chain(added).collect()
    }

    /// The ways to keep a step ahead of a later one of its thread.
    pub fn ways_to_order(&self, first: usize, second: usize) -> Vec<Remedy<usize>> {
        let mut ways = Vec::new();
        let (reads, writes) = (self.reads(first), self.writes(second));
        if matches!(self.model, Model::Sc | Model::Tso) {
            // A store's `xchg` drains the stores before it too.
            let stores = self.stretch(first, second).iter().filter(|&&at| self.writes(at));
            ways.extend(
                stores.rev().take(FENCE_PLACES).map(|&at| self.own_order(at, Strength::SEQ_CST)),
            );
            ways.push(self.own_order(first, Strength::SEQ_CST));
            ways.reverse();
        } else if reads || writes && self.model == Model::Armv8 {
            for (applies, at, strength) in
                [(reads, first, Strength::ACQUIRE), (writes, second, Strength::RELEASE)]
            {
                if applies {
                    ways.push(self.own_order(at, strength));
                    ways.extend(self.fences(first, second, strength));
                }
            }
            return ways;
        } else {
            // Arm's `ldar` waits for any `stlr`, whichever order the source gave them.
            let is_enough = |at: usize, strength| {
                self.model == Model::Armv8
                    && self.has(at, strength)
                    && self.made[at].order != Order::AcquirePc
            };
            let sides = [(first, Strength::RELEASE), (second, Strength::ACQUIRE)];
            let lacking = sides.into_iter().filter(|&(at, strength)| !is_enough(at, strength));
            ways.push(lacking.flat_map(|(at, _)| self.own_order(at, Strength::SEQ_CST)).collect());
        }
        ways.extend(self.fences(first, second, Strength::SEQ_CST));
        ways
    }

    /// When a step took effect. A stale load did so just before the store that it missed.
    fn time_of(&self, at: usize) -> usize {
        match self.steps[at].reordering.as_ref().map(|it| it.kind) {
            Some(ReorderingKind::StaleRead { missed }) if missed < at => 2 * missed,
            _ => 2 * at + 1,
        }
    }

    /// The ways to keep a stale load behind the last step of its thread that it has passed.
    pub fn ways_to_keep_in_order(&self, load: usize) -> Vec<Remedy<usize>> {
        let lane = self.threads.get(&self.steps[load].thread).into_iter().flatten().rev();
        let mut passed =
            lane.filter(|&&at| self.precedes(at, load) && self.time_of(at) > self.time_of(load));
        let passed = passed.find(|&&at| self.steps[at].action != Action::Fence);
        passed.map(|&at| self.ways_to_order(at, load)).unwrap_or_default()
    }

    /// The remedies for all pairs that are out of order, once for each two instructions.
    pub fn remedies_for_reorderings(&self) -> Vec<Remedy<usize>> {
        let (mut remedies, mut seen, mut delayed) = (Vec::new(), FxHashSet::default(), Vec::new());
        let instruction = |at: usize| {
            let Step { frame, address, .. } = &self.steps[at];
            // The halves of an update are one instruction, but may be ordered apart.
            (&frame.module, frame.offset, address, self.reads(at))
        };
        let mut lanes: Vec<_> = self.threads.iter().collect();
        lanes.sort();
        for (_, lane) in lanes {
            let accesses =
                lane.iter().copied().filter(|&at| self.steps[at].action != Action::Fence);
            let accesses: Vec<usize> = accesses.collect();
            let accesses = &accesses[accesses.len().saturating_sub(MOST_STEPS)..];
            for (rank, &first) in accesses.iter().enumerate().rev() {
                for &second in &accesses[rank + 1..] {
                    if self.time_of(second) < self.time_of(first)
                        && seen.insert([first, second].map(instruction))
                    {
                        remedies.extend(self.ways_to_order(first, second));
                        delayed
                            .extend((self.writes(first) && self.writes(second)).then_some(first));
                    }
                }
            }
        }
        delayed.dedup();
        for store in delayed.into_iter().filter(|_| self.model == Model::C11Mca) {
            let links = self.links(store, None).into_iter().filter(|link| link.to < store);
            remedies.extend(links.flat_map(Link::into_remedies));
        }
        remedies.retain(|remedy| !remedy.is_empty());
        remedies
    }

    /// The pairs of steps by which one thread learns of another.
    fn communications(&self) -> Vec<(usize, usize)> {
        let mut pairs = Vec::new();
        // By address: the last write, and the reads since.
        let mut latest: FxHashMap<u64, (Option<usize>, Vec<usize>)> = FxHashMap::default();
        for (at, step) in self.steps.iter().enumerate() {
            let ends_of =
                |child: usize| self.threads.get(&child).map(|it| (it[0], it[it.len() - 1]));
            match step.action {
                Action::Spawn { child } => pairs.extend(ends_of(child).map(|it| (at, it.0))),
                Action::Join { child } => pairs.extend(ends_of(child).map(|it| (it.1, at))),
                _ if step.size == 0 => {}
                _ if self.model == Model::C11Mca => {
                    // An update continues the release sequence of the store that it reads.
                    let heads = std::iter::successors(step.reads_from, |&it| {
                        self.steps[it].reads_from.filter(|&from| from < it)
                    });
                    pairs.extend(heads.take(MOST_LINKS).map(|head| (head, at)));
                }
                _ => {
                    let (write, reads) = latest.entry(step.address).or_default();
                    pairs.extend(
                        write.filter(|_| self.time_of(at) > 2 * at).map(|write| (write, at)),
                    );
                    if self.writes(at) {
                        pairs.extend(reads.drain(..).map(|read| (read, at)));
                        *write = Some(at);
                    } else {
                        reads.push(at);
                    }
                }
            }
        }
        pairs.retain(|&(from, to)| self.steps[from].thread != self.steps[to].thread);
        pairs
    }

    /// Those of `pairs` that a chain from `start` can use, or going backwards, one that ends there.
    fn within_reach(
        &self,
        pairs: Vec<(usize, usize)>,
        start: usize,
        forwards: bool,
    ) -> Vec<(usize, usize)> {
        let place = |at: usize| {
            let order = i64::from(self.steps[at].program_order);
            (self.steps[at].thread, if forwards { order } else { -order })
        };
        let mut reached = FxHashMap::from_iter([place(start)]);
        let (mut usable, mut rest) = (Vec::new(), pairs);
        if !forwards {
            rest.reverse();
        }
        loop {
            let before = usable.len();
            rest.retain(|&(from, to)| {
                let (near, far) =
                    if forwards { (place(from), place(to)) } else { (place(to), place(from)) };
                let is_reached = reached.get(&near.0).is_some_and(|&order| order <= near.1);
                if is_reached {
                    reached
                        .entry(far.0)
                        .and_modify(|order| *order = far.1.min(*order))
                        .or_insert(far.1);
                    usable.push((from, to));
                }
                !is_reached
            });
            if usable.len() == before {
                usable.sort_unstable_by_key(|pair| (pair.1, pair.0));
                return usable;
            }
        }
    }

    /// The links of all chains from `start`, and to `end` if there is one.
    pub fn links(&self, start: usize, end: Option<usize>) -> Vec<Link> {
        let mut pairs = self.within_reach(self.communications(), start, true);
        if let Some(end) = end {
            pairs.retain(|&pair| pair != (start, end));
            pairs = self.within_reach(pairs, end, false);
        }
        pairs.drain(..pairs.len().saturating_sub(MOST_LINKS));
        let entries: Vec<usize> = pairs.iter().map(|pair| pair.1).chain([start]).collect();
        let exits: Vec<usize> = pairs.iter().map(|pair| pair.0).chain(end).collect();
        let free = || vec![Remedy::new()];
        let mut links = Vec::new();
        for &(from, to) in &pairs {
            let ways = match self.model {
                Model::C11Mca => self.ways_to_synchronise((&entries, from), (to, &exits)),
                _ => free(),
            };
            links.push(Link { from, to, ways });
        }
        for &from in &entries {
            for &to in exits.iter().filter(|&&to| self.precedes(from, to)) {
                let is_free = self.model == Model::C11Mca || self.is_always_ordered(from, to);
                links.push(Link {
                    from,
                    to,
                    ways: if is_free { free() } else { self.ways_to_order(from, to) },
                });
            }
        }
        links
    }

    fn follows(&self, second: usize, first: usize) -> bool {
        let (mut open, mut seen) = (vec![second], FxHashSet::default());
        while let Some(at) = open.pop() {
            let nearest = self.made[at].follows.iter().copied();
            open.extend(nearest.filter(|&it| it >= first && seen.insert(it)));
        }
        seen.contains(&first)
    }

    /// The write half of an update that this step is the read half of, else the step itself.
    pub fn write_half_of(&self, read: usize) -> usize {
        let lane = self.threads.get(&self.steps[read].thread).into_iter().flatten();
        let next = lane.copied().find(|&at| self.precedes(read, at));
        next.filter(|&at| self.made[at].op == Op::Commit).unwrap_or(read)
    }

    /// Whether a processor keeps two steps of a thread in order, with the orders that they have.
    fn is_always_ordered(&self, first: usize, second: usize) -> bool {
        let is_full_barrier = |&at: &usize| self.made[at].op == Op::Reserve && self.writes(at);
        let is_tso_pair = self.reads(first) || self.writes(second);
        self.steps[first].address == self.steps[second].address
            || self.model != Model::Armv8 && is_tso_pair
            || self.follows(second, first)
            || self.stretch(first, second).iter().skip(1).any(is_full_barrier)
    }

    /// The ways to make a C11 write synchronise with a read of it. A fence has to come after one of
    /// the chain's `entries` into the writer's thread, or before one of its `exits` from the reader's.
    fn ways_to_synchronise(
        &self,
        (entries, write): (&[usize], usize),
        (read, exits): (usize, &[usize]),
    ) -> Vec<Remedy<usize>> {
        if matches!(self.steps[write].action, Action::Spawn { .. })
            || matches!(self.steps[read].action, Action::Join { .. })
        {
            return vec![Remedy::new()];
        }
        let order = |at: &usize| self.steps[*at].program_order;
        let entry =
            entries.iter().copied().filter(|&at| self.precedes(at, write)).min_by_key(order);
        let exit = exits.iter().copied().filter(|&at| self.precedes(read, at)).max_by_key(order);
        let mut releases = vec![self.own_order(write, Strength::RELEASE)];
        releases.extend(entry.into_iter().flat_map(|at| self.fences(at, write, Strength::RELEASE)));
        let mut acquires = vec![self.own_order(read, Strength::ACQUIRE)];
        acquires.extend(exit.into_iter().flat_map(|at| self.fences(read, at, Strength::ACQUIRE)));
        for ways in [&mut releases, &mut acquires] {
            if ways.iter().any(Vec::is_empty) {
                *ways = vec![Remedy::new()];
            }
        }
        both(&releases, &acquires)
    }
}

impl Link {
    pub fn is_ordered(&self) -> bool {
        self.ways.iter().any(Vec::is_empty)
    }

    pub fn into_remedies(self) -> Vec<Remedy<usize>> {
        if self.is_ordered() { Vec::new() } else { self.ways }
    }
}
