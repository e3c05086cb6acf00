//! Picks the steps that a short account of a finding needs.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::check::describe::Draft;
use crate::check::worker::Worker;
use crate::explorer::{NONE, Op, ThreadId};
use crate::report::{Action, Kind, Step};

/// How many of its last reads show why a thread failed.
const LAST_READS: usize = 4;

impl Worker<'_> {
    /// The addresses at which threads meet without a spawn or a join between, be it after the
    /// failure: a read that came too early is what went wrong.
    fn contended(&self) -> FxHashSet<u64> {
        let timeline = &self.machine.timeline;
        let mut known: FxHashMap<ThreadId, FxHashMap<ThreadId, u32>> = FxHashMap::default();
        let mut addresses = FxHashSet::default();
        for position in 1..timeline.length() {
            let (step, node) = (&timeline.steps[position as usize], self.machine.node(position));
            if matches!(node.op, Op::Spawn | Op::Join) {
                let child = node.address as ThreadId;
                let (from, to, until) = if node.op == Op::Spawn {
                    (step.thread, child, step.index)
                } else {
                    (child, step.thread, NONE)
                };
                let news: Vec<_> = known
                    .get(&from)
                    .into_iter()
                    .flatten()
                    .map(|(&thread, &index)| (thread, index))
                    .chain([(from, until)])
                    .collect();
                for (thread, index) in news {
                    known
                        .entry(to)
                        .or_default()
                        .entry(thread)
                        .and_modify(|old| *old = index.max(*old))
                        .or_insert(index);
                }
            }
            for other in timeline.conflicts(position).iter().map(|&at| &timeline.steps[at as usize])
            {
                let is_ordered = known
                    .get(&step.thread)
                    .and_then(|it| it.get(&other.thread))
                    .is_some_and(|&until| until > other.index);
                if other.thread != step.thread && !is_ordered {
                    addresses.extend([step.address, other.address]);
                }
            }
        }
        addresses
    }

    /// `positions` are those of `steps`, and `targets` those of the finding's own events.
    pub(super) fn mark_what_matters(
        &self,
        steps: &mut [Step],
        positions: &[u32],
        targets: &[u32],
        draft: &Draft,
    ) {
        let mut addresses = self.contended();
        // Whoever took a lock matters to those who wait for it.
        let nodes = draft.placed_events().iter().map(|it| &self.machine.threads.tree[it.1]);
        addresses.extend(nodes.filter(|node| node.size > 0).map(|node| node.address));
        // By thread and address: what it last read there, since it last took a lock or the like.
        let mut last_reads: FxHashMap<usize, FxHashMap<u64, _>> = FxHashMap::default();
        for (step, position) in steps.iter_mut().zip(positions) {
            let last_read = last_reads.entry(step.thread).or_default();
            let repeats = match step.action {
                Action::Read { value } => {
                    let seen = (value, step.reads_from);
                    last_read.insert(step.address, seen) == Some(seen)
                }
                Action::Call { .. } => {
                    last_read.clear();
                    false
                }
                _ => false,
            };
            let wakes = matches!(step.action, Action::Call { .. }) && step.size == 1;
            step.matters = !matches!(step.action, Action::Output { .. })
                && (targets.contains(position)
                    || wakes
                    || step.size > 0 && addresses.contains(&step.address) && !repeats);
        }
        let mut wanted = Vec::new();
        for (at, step) in steps.iter().enumerate() {
            wanted.extend(step.reordering.iter().flat_map(|it| it.with.into_iter().chain([at])));
        }
        if !matches!(draft.kind, Kind::DataRace | Kind::PossibleRace) {
            wanted.extend(last_learnt(steps, draft.events[0].0.into()));
        }
        wanted.into_iter().for_each(|at| steps[at].matters = true);
    }
}

/// The last reads of what other threads wrote in a thread's own code, and those writes.
fn last_learnt(steps: &[Step], thread: usize) -> impl Iterator<Item = usize> {
    let own = steps.iter().enumerate().rev();
    let own = own.filter(move |(_, step)| step.thread == thread && !step.frame.system);
    let learnt = own.filter_map(move |(at, step)| {
        Some([at, step.reads_from.filter(|&from| steps[from].thread != thread)?])
    });
    learnt.take(LAST_READS).flatten()
}
