//! Every execution of a toy program, found without any of the explorer's ideas.
//!
//! It guesses what each read returns, and then tries every order in which the events could
//! complete on one memory. Loads here really do pass branches, and nothing is ever stale.

use std::collections::{BTreeMap, BTreeSet};

use super::axioms::{Execution, WideLoads, local_order};
use super::toy::{Action, Code, DATA, FROM_EXPECTED, MEMORY, Reach, interpret};
use crate::explorer::{Op, Traits};
use crate::report::Model;

/// A thread and an instruction.
pub type Name = (usize, usize);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Graph {
    /// The source of each byte of each read; `None` is the initial value.
    pub reads: BTreeMap<(Name, usize), Option<Name>>,
    pub coherence: [Vec<Name>; MEMORY],
}

/// What an execution shows beyond its graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    pub stuck: bool,
    pub racy: bool,
}

/// Each way a thread can go. One that waits for ever ends in the read that keeps it waiting.
fn histories(code: &Code, model: Model, given: &[u64], found: &mut Vec<Vec<Action>>) {
    let mut values = given.iter().copied();
    let mut actions = interpret(code, Reach::Memory, &mut |_| values.next());
    let last = actions.pop().unwrap();
    if last.op.is_last() || actions.iter().any(|action| action.futile) {
        if last.op == Op::Wait {
            actions.last_mut().unwrap().futile = true;
        }
        found.push(actions);
        return;
    }
    let bytes = if last.traits.contains(Traits::SYNC) { 0..2 } else { 0..3 };
    for low in bytes {
        for high in 0..if last.size == 2 { 3 } else { 1 } {
            let value = high << 8 | low;
            histories(code, model, &[given, &[value]].concat(), found);
            if model == Model::Armv8
                && last.traits.contains(Traits::COMPARES)
                && value == last.value
            {
                histories(code, model, &[given, &[value | FROM_EXPECTED]].concat(), found);
            }
        }
    }
}

/// What each thread's reads of data return in the end, and then each byte of data.
pub type Outcome = Vec<u64>;

pub fn executions(program: &[Code], model: Model) -> BTreeMap<Graph, Verdict> {
    executions_and_outcomes(program, model).0
}

/// The ARMv8 executions that even a search with a `held` cut has to find.
pub fn executions_with_whole_loads(program: &[Code]) -> BTreeMap<Graph, Verdict> {
    enumerate(program, Model::Armv8, WideLoads::Whole).0
}

/// Only the executions that end have outcomes.
pub fn executions_and_outcomes(
    program: &[Code],
    model: Model,
) -> (BTreeMap<Graph, Verdict>, BTreeSet<Outcome>) {
    enumerate(program, model, WideLoads::ByByte)
}

fn enumerate(
    program: &[Code],
    model: Model,
    loads: WideLoads,
) -> (BTreeMap<Graph, Verdict>, BTreeSet<Outcome>) {
    let mut combinations: Vec<Vec<(usize, Action)>> = vec![Vec::new()];
    for (thread, code) in program.iter().enumerate() {
        let mut own = Vec::new();
        histories(code, model, &[], &mut own);
        let extend = |before: &Vec<(usize, Action)>, history: &Vec<Action>| {
            before
                .iter()
                .cloned()
                .chain(history.iter().map(|action| (thread, action.clone())))
                .collect()
        };
        combinations = combinations
            .iter()
            .flat_map(|before| own.iter().map(move |it| extend(before, it)))
            .collect();
    }
    let (mut found, mut outcomes) = Default::default();
    for events in combinations.iter().filter(|events| has_sources(events)) {
        let earlier = local_order(events, model, loads);
        let mut search = Completion {
            events,
            model,
            earlier,
            seen: BTreeSet::new(),
            found: &mut found,
            outcomes: &mut outcomes,
        };
        search.extend(0, &Graph { reads: BTreeMap::new(), coherence: Default::default() });
    }
    (found, outcomes)
}

pub fn bytes(action: &Action) -> std::ops::Range<usize> {
    action.address as usize..action.address as usize + action.size as usize
}

pub fn writes(action: &Action) -> bool {
    matches!(action.op, Op::Store | Op::Commit)
}

fn byte_of(action: &Action, value: u64, byte: usize) -> u64 {
    value >> ((byte - action.address as usize) * 8) & 0xff
}

fn has_sources(events: &[(usize, Action)]) -> bool {
    events.iter().all(|(_, read)| {
        bytes(read).all(|byte| {
            let wanted = byte_of(read, read.received.unwrap_or(0), byte);
            let gives = |it: &Action| {
                writes(it) && bytes(it).contains(&byte) && byte_of(it, it.value, byte) == wanted
            };
            wanted == 0 || events.iter().any(|(_, write)| gives(write))
        })
    })
}

struct Completion<'a> {
    events: &'a [(usize, Action)],
    model: Model,
    /// For each event, the events of its thread that complete first.
    earlier: Vec<u64>,
    seen: BTreeSet<(u64, Graph)>,
    found: &'a mut BTreeMap<Graph, Verdict>,
    outcomes: &'a mut BTreeSet<Outcome>,
}

impl Completion<'_> {
    fn name(&self, event: usize) -> Name {
        (self.events[event].0, self.events[event].1.pc)
    }

    fn value(&self, source: Option<Name>, byte: usize) -> u64 {
        let write =
            self.events.iter().find(|(thread, it)| Some((*thread, it.pc)) == source && writes(it));
        write.map_or(0, |(_, write)| byte_of(write, write.value, byte))
    }

    fn extend(&mut self, done: u64, graph: &Graph) {
        if !self.seen.insert((done, graph.clone())) {
            return;
        }
        let execution = Execution::new(self.events, graph);
        let mut pending =
            (0..self.events.len()).filter(|&at| done >> at & 1 == 0 && !self.events[at].1.futile);
        let Some(first) = pending.next() else { return self.finish(&execution, graph) };
        for event in [first].into_iter().chain(pending) {
            let mut needed = self.earlier[event];
            if self.model == Model::C11Mca {
                needed |= execution.stores_published_to(event);
            }
            let (mut graph, mut done) = (graph.clone(), done);
            let action = &self.events[event].1;
            let whole = action.op == Op::Reserve
                && (self.model != Model::Armv8 || action.traits.contains(Traits::SYNC));
            if whole {
                needed |= self.earlier[event + 1] & !(1 << event);
            }
            if needed & !done == 0
                && (event..=event + usize::from(whole))
                    .all(|at| self.complete(at, &mut done, &mut graph))
            {
                self.extend(done, &graph);
            }
        }
    }

    fn complete(&self, event: usize, done: &mut u64, graph: &mut Graph) -> bool {
        let (thread, action) = &self.events[event];
        for byte in bytes(action) {
            let latest = graph.coherence[byte].last().copied();
            if let Some(received) = action.received {
                let own = |&at: &usize| {
                    self.events[at].0 == *thread
                        && writes(&self.events[at].1)
                        && bytes(&self.events[at].1).contains(&byte)
                };
                let buffered = (0..event).rfind(own).filter(|at| *done >> at & 1 == 0);
                let source = buffered.map(|at| self.name(at)).or(latest);
                if self.value(source, byte) != byte_of(action, received, byte) {
                    return false;
                }
                graph.reads.insert((self.name(event), byte), source);
            } else {
                if action.op == Op::Commit && graph.reads[&(self.name(event), byte)] != latest {
                    return false;
                }
                graph.coherence[byte].push(self.name(event));
            }
        }
        *done |= 1 << event;
        true
    }

    fn finish(&mut self, execution: &Execution, graph: &Graph) {
        let mut waiting =
            self.events.iter().map(|event| &event.1).filter(|action| action.futile).peekable();
        let stuck = waiting.peek().is_some();
        let for_ever = |read: &Action| {
            let byte = read.address as usize;
            Some(self.value(graph.coherence[byte].last().copied(), byte)) == read.received
        };
        if waiting.all(for_ever) && execution.is_coherent() {
            let racy = self.model == Model::C11Mca && execution.has_race();
            if self.model == Model::C11Mca {
                execution.assert_c11_coherent();
            }
            self.found.insert(graph.clone(), Verdict { stuck, racy });
            if !stuck {
                let reads = self
                    .events
                    .iter()
                    .map(|event| &event.1)
                    .filter(|it| !it.traits.intersects(Traits::SYNC | Traits::NO_RETURN));
                let data =
                    (0..DATA).map(|byte| self.value(graph.coherence[byte].last().copied(), byte));
                let outcome = reads.filter_map(|it| it.received).chain(data).collect();
                self.outcomes.insert(outcome);
            }
        }
    }
}
