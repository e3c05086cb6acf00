//! The models stated pair by pair, straight from their definitions. Sets of events are bits.

use super::brute_force::{Graph, Name, bytes, writes};
use super::toy::{Action, MEMORY};
use crate::explorer::{Op, Order, Traits};
use crate::report::Model;

type Events<'a> = &'a [(usize, Action)];

fn overlap(one: &Action, other: &Action) -> bool {
    bytes(one).any(|byte| bytes(other).contains(&byte))
}

/// What an ARMv8 store waits for if it overwrites part of an earlier load.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WideLoads {
    /// What picks those bytes, as Arm has it.
    ByByte,
    /// What picks any byte of the load, as the explorer has it. This is all that a `held` cut admits to.
    Whole,
}

/// For each event, the earlier ones of its thread that complete before it.
pub fn local_order(events: Events, model: Model, loads: WideLoads) -> Vec<u64> {
    let mut order = Vec::new();
    for thread in events.chunk_by(|one, other| one.0 == other.0) {
        let thread: Vec<&Action> = thread.iter().map(|event| &event.1).collect();
        let mut before: Vec<u64> =
            (0..thread.len()).map(|last| keeps_order(&thread[..=last], model)).collect();
        if model == Model::Armv8 {
            add_picks(&thread, &mut before, loads);
        }
        let start = order.len();
        order.extend(before.iter().map(|set| set << start));
    }
    order
}

fn keeps_order(thread: &[&Action], model: Model) -> u64 {
    let ordered = |&first: &usize| match model {
        Model::Sc => true,
        Model::Tso => tso(&thread[first..]),
        Model::Armv8 => armv8(thread, first),
        Model::C11Mca => c11(thread, first),
    };
    (0..thread.len() - 1).filter(ordered).fold(0, |set, first| set | 1 << first)
}

/// Arm's `pick-lob`: a write follows what picks any byte that it follows.
fn add_picks(thread: &[&Action], before: &mut [u64], loads: WideLoads) {
    let picks_through = |last: usize, at: usize| {
        let (first, mut elsewhere) = (thread[at], thread[last].clone());
        elsewhere.size *= u32::from(!writes(&elsewhere));
        let is_whole =
            loads == WideLoads::Whole || armv8(&[&thread[..last], &[&elsewhere]].concat(), at);
        let on_bytes = bytes(first).zip(&first.on_bytes);
        let followed = on_bytes.filter(|(byte, _)| is_whole || bytes(thread[last]).contains(byte));
        followed.fold(0, |picks, (_, on)| picks | on.1)
    };
    let mut picks = vec![0; thread.len()];
    for last in 0..thread.len() {
        for at in (0..last).filter(|at| before[last] >> at & 1 == 1) {
            picks[last] |= picks[at] | picks_through(last, at);
        }
    }
    for (last, set) in before.iter_mut().enumerate().filter(|it| writes(thread[it.0])) {
        *set |= picks[last];
    }
}

fn tso(span: &[&Action]) -> bool {
    let (first, last) = (span[0], span[span.len() - 1]);
    !(first.op == Op::Store && !first.traits.contains(Traits::SYNC) && last.op == Op::Load)
}

/// Locally-ordered-before, from `thread[at]` to the thread's last action.
fn armv8(thread: &[&Action], at: usize) -> bool {
    let (first, last) = (thread[at], thread[thread.len() - 1]);
    let between = &thread[at + 1..thread.len() - 1];
    let has = |set: u64| set >> at & 1 == 1;
    let fenced = |orders: &[Order]| {
        between.iter().any(|it| it.op == Op::Fence && orders.contains(&it.order))
    };
    let synchronised = between
        .iter()
        .any(|it| it.op == Op::Fence && it.order == Order::Pipeline && has(it.control));
    let returns = !first.traits.contains(Traits::NO_RETURN);
    // Each byte of an acquire follows an update whose write it reads, and what that write is made of.
    let acquires = |read: usize| {
        let action = thread[read];
        let is_updated = |byte| {
            let write =
                (0..read).rfind(|&it| writes(thread[it]) && bytes(thread[it]).contains(&byte));
            first.op == Op::Reserve && write == Some(at + 1)
        };
        let follows =
            bytes(action).zip(&action.on_bytes).map(|(byte, on)| is_updated(byte) || has(on.0));
        follows.filter(|_| action.order.acquires()).collect::<Vec<_>>()
    };
    let whole = acquires(thread.len() - 1);
    let through_acquire = !whole.is_empty() && !whole.contains(&false)
        || (at + 1..thread.len() - 1).any(|read| acquires(read).contains(&true));
    let acquired_commit = first.op == Op::Commit
        && (first.order == Order::AcqRel || thread[at - 1].traits.contains(Traits::SYNC));
    has(last.on_address | last.on_data)
        || writes(last)
            && (has(last.control | last.picked) || overlap(first, last) || last.order.releases())
        || first.op == Op::Reserve && last.op.settles() && between.is_empty()
        || first.op.reads() && returns && (first.order.acquires() || fenced(&[Order::Acquire]))
        || writes(first)
            && (fenced(&[Order::StoreAll]) || writes(last) && fenced(&[Order::StoreStore]))
        || writes(first)
            && first.order.releases()
            && last.op.reads()
            && matches!(last.order, Order::Acquire | Order::AcqRel)
        || first.size > 0 && fenced(&[Order::SeqCst])
        || last.traits.contains(Traits::SYNC)
            && last.op == Op::Reserve
            && (has(last.control) || overlap(first, last))
        || acquired_commit
        || synchronised
        || through_acquire
}

fn c11(thread: &[&Action], at: usize) -> bool {
    let (first, last) = (thread[at], thread[thread.len() - 1]);
    let between = &thread[at + 1..thread.len() - 1];
    let is_fence = |it: &&Action| it.op == Op::Fence;
    let depends = (last.on_address | last.on_data | last.control) >> at & 1 == 1;
    let held_back = first.order.acquires() || last.order.releases() || between.iter().any(is_fence);
    let acquired_later = between.iter().any(|it| it.op.reads() && it.order.acquires());
    if first.op == Op::Fence || last.op == Op::Fence {
        return false;
    }
    first.op.reads()
        && (last.op.reads() || last.op.settles() || depends || held_back || acquired_later)
        || (writes(last) || last.op == Op::Reserve) && overlap(first, last)
        || first.order == Order::SeqCst && last.order == Order::SeqCst
        || between.iter().any(|it| is_fence(it) && it.order == Order::SeqCst)
}

/// Adds to each event's set of predecessors all of theirs.
fn close(before: &mut [u64]) {
    for middle in 0..before.len() {
        for later in 0..before.len() {
            if before[later] >> middle & 1 == 1 {
                before[later] |= before[middle];
            }
        }
    }
}

fn is_acyclic(mut before: Vec<u64>) -> bool {
    close(&mut before);
    before.iter().enumerate().all(|(event, set)| set >> event & 1 == 0)
}

/// Events with as much of their graph as is known.
pub struct Execution<'a> {
    events: Events<'a>,
    graph: &'a Graph,
}

impl<'a> Execution<'a> {
    pub fn new(events: Events<'a>, graph: &'a Graph) -> Self {
        Self { events, graph }
    }

    fn name(&self, event: usize) -> Name {
        (self.events[event].0, self.events[event].1.pc)
    }

    fn set(&self, member: impl Fn(usize, &Action) -> bool) -> u64 {
        let members = self
            .events
            .iter()
            .enumerate()
            .filter(|(at, event)| !event.1.futile && member(*at, &event.1));
        members.fold(0, |set, (at, _)| set | 1 << at)
    }

    fn program_order(&self, first: usize, second: usize) -> bool {
        first < second && self.events[first].0 == self.events[second].0
    }

    /// A write's place in the coherence order of a byte, from 1; for a read, that of its source.
    fn rank(&self, event: usize, byte: usize) -> Option<usize> {
        let name = match &self.events[event].1 {
            action if !bytes(action).contains(&byte) => return None,
            action if writes(action) => Some(self.name(event)),
            _ => *self.graph.reads.get(&(self.name(event), byte))?,
        };
        let Some(name) = name else { return Some(0) };
        Some(self.graph.coherence[byte].iter().position(|&write| write == name)? + 1)
    }

    /// Coherence order, reads-from and from-reads on one byte, transitively.
    fn communicates(&self, first: usize, second: usize, byte: usize) -> bool {
        let key = |event| Some((self.rank(event, byte)?, !writes(&self.events[event].1)));
        key(first).zip(key(second)).is_some_and(|(first, second)| first < second)
    }

    pub fn is_coherent(&self) -> bool {
        let pairs =
            || (0..self.events.len()).flat_map(|later| (0..later).map(move |first| (first, later)));
        let violates = |(first, later), byte| {
            self.program_order(first, later) && self.communicates(later, first, byte)
        };
        (0..MEMORY).all(|byte| !pairs().any(|pair| violates(pair, byte)))
    }

    /// The releases and release fences whose sequences hold the source of a read.
    fn releases_read_by(&self, read: usize) -> u64 {
        let byte = self.events[read].1.address as usize;
        let Some(source) =
            self.rank(read, byte).filter(|_| self.events[read].1.order != Order::Plain)
        else {
            return 0;
        };
        let write_at = |rank| {
            (0..self.events.len())
                .find(|&at| writes(&self.events[at].1) && self.rank(at, byte) == Some(rank))
                .unwrap()
        };
        let continues = |head: usize, write: usize| {
            self.events[write].1.op == Op::Commit || self.events[write].0 == self.events[head].0
        };
        let heads = (1..=source).filter(|&rank| {
            (rank + 1..=source).all(|later| continues(write_at(rank), write_at(later)))
        });
        heads.map(write_at).filter(|&head| self.events[head].1.order != Order::Plain).fold(
            0,
            |set, head| {
                set | self.set(|at, it| {
                    it.order.releases()
                        && (at == head || it.op == Op::Fence && self.program_order(at, head))
                })
            },
        )
    }

    /// For each event, the releases that synchronise with it.
    fn synchronises(&self) -> Vec<u64> {
        let through = |acquire: usize| {
            let action = &self.events[acquire].1;
            let reads = (0..self.events.len()).filter(|&read| {
                let applies =
                    read == acquire || action.op == Op::Fence && self.program_order(read, acquire);
                applies && action.order.acquires() && self.events[read].1.op.reads()
            });
            let others = self.set(|at, _| self.events[at].0 != self.events[acquire].0);
            reads.fold(0, |set, read| set | self.releases_read_by(read)) & others
        };
        (0..self.events.len()).map(through).collect()
    }

    fn happens_before(&self) -> Vec<u64> {
        let mut before = self.synchronises();
        for (later, set) in before.iter_mut().enumerate() {
            *set |= self.set(|first, _| self.program_order(first, later));
        }
        close(&mut before);
        before
    }

    /// shmo1: the stores that happen before a release which an earlier acquire of the thread reads.
    pub fn stores_published_to(&self, event: usize) -> u64 {
        let (synchronises, before) = (self.synchronises(), self.happens_before());
        let own_update = |at: usize| at + 1 == event && self.events[event].1.op.settles();
        let acquires = (0..event).filter(|&at| self.program_order(at, event) && !own_update(at));
        let releases = acquires.fold(0, |set, acquire| set | synchronises[acquire]);
        let published = (0..self.events.len())
            .filter(|at| releases >> at & 1 == 1)
            .fold(0, |set, at| set | before[at]);
        published & self.set(|_, action| writes(action))
    }

    pub fn has_race(&self) -> bool {
        let before = self.happens_before();
        (0..self.events.len()).any(|one| {
            let (first, unordered) = (&self.events[one].1, !before[one] & !(1 << one));
            let races = |other: usize, second: &Action| {
                overlap(first, second)
                    && (writes(first) || writes(second))
                    && (first.order == Order::Plain || second.order == Order::Plain)
                    && before[other] >> one & 1 == 0
            };
            !first.futile && self.set(races) & unordered != 0
        })
    }

    /// The paper's mo1 to mo4 and co: no access goes against happens-before. And its rule `to`.
    pub fn assert_c11_coherent(&self) {
        let before = self.happens_before();
        let count = self.events.len();
        let communicates =
            |first, second| (0..MEMORY).any(|byte| self.communicates(first, second, byte));
        for (first, later) in (0..count * count).map(|pair| (pair / count, pair % count)) {
            assert!(
                before[later] >> first & 1 == 0 || !communicates(later, first),
                "{:?}",
                self.graph
            );
        }
        let seq_cst = self.set(|_, action| action.order == Order::SeqCst);
        let modifies = |first: usize, second: usize| {
            writes(&self.events[first].1)
                && writes(&self.events[second].1)
                && communicates(first, second)
        };
        let total = (0..count)
            .map(|later| seq_cst & (before[later] | self.set(|first, _| modifies(first, later))));
        let total =
            total.enumerate().map(|(later, set)| if seq_cst >> later & 1 == 1 { set } else { 0 });
        assert!(is_acyclic(total.collect()), "{:?}", self.graph);
    }
}
