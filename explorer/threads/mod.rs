//! Remembers what each thread does for the values that it has read, so that the program runs
//! only for paths never seen before.

mod lessons;
mod node;
mod repeats;
mod scribe;
mod tree;

use rustc_hash::{FxHashMap, FxHashSet};

pub use lessons::Lessons;
pub use node::{Marks, Node, NodeId};
use scribe::{Scribe, Workspace};
pub use tree::Tree;

use super::cells::Cells;
use super::order::{Comparison, Raised};
use super::{Event, Log, NONE, Op, Program, Request, Stop, ThreadId, Value};
use crate::report::Model;

/// A run guesses its way to twice the events known, and at least this far.
const LEAST_GUESS: u32 = 256;

pub struct Threads<P> {
    pub program: P,
    pub tree: Tree,
    pub(super) cells: Cells,
    model: Model,
    roots: Vec<NodeId>,
    /// For each thread, where the program has it paused.
    scribes: Vec<Scribe>,
    pub lessons: Lessons,
    /// The compare-and-swaps that have held back a store, and are not doubted yet.
    suspects: FxHashSet<Comparison>,
    /// Those whose outcomes are guessed. It changes only with a restart.
    guessed: FxHashSet<Comparison>,
    /// Whether it is to stay as it is, since recorded steps count on it.
    keeps_guessed: bool,
    /// The choices that lead to the node being asked for, last first.
    guesses: Vec<Value>,
    fingerprints: FxHashMap<NodeId, u128>,
    request: Request,
    log: Log,
    /// Whether the tree holds events from before the latest discovery.
    pub outdated: bool,
    pub runs: u64,
    /// Changes whenever the ids of nodes lose their meaning.
    pub generation: u64,
}

impl<P: Program> Threads<P> {
    pub(super) fn new(program: P, model: Model) -> Self {
        Self {
            program,
            tree: Tree::default(),
            cells: Cells::default(),
            model,
            roots: Vec::new(),
            scribes: Vec::new(),
            lessons: Lessons::default(),
            suspects: FxHashSet::default(),
            guessed: FxHashSet::default(),
            keeps_guessed: false,
            guesses: Vec::new(),
            fingerprints: FxHashMap::default(),
            request: Request::default(),
            log: Log::default(),
            outdated: false,
            runs: 0,
            generation: 0,
        }
    }

    /// Empties the tree, which is only a cache.
    pub(super) fn forget(&mut self) {
        self.generation += 1;
        self.tree.clear();
        self.roots.clear();
        self.fingerprints.clear();
        self.scribes.iter_mut().for_each(Scribe::lose_place);
    }

    pub(super) fn restart(&mut self, model: Model) -> Result<(), Stop> {
        if std::mem::replace(&mut self.model, model) != model {
            self.scribes.clear();
        }
        self.forget();
        self.program.restart()?;
        self.cells.reset(&self.program);
        self.guessed.clone_from(&self.lessons.doubted);
        self.outdated = false;
        Ok(())
    }

    /// What a recording needs in order to name the same events again.
    pub fn guessed(&self) -> Vec<Comparison> {
        let mut guessed: Vec<_> = self.guessed.iter().copied().collect();
        guessed.sort_unstable();
        guessed
    }

    /// From the next restart on, guesses these and no others.
    pub fn guess_only(&mut self, guessed: &[Comparison]) {
        self.lessons.doubted = guessed.iter().copied().collect();
        self.keeps_guessed = true;
    }

    fn doubt(&mut self, comparison: Comparison) {
        self.suspects.remove(&comparison);
        self.outdated |= !self.keeps_guessed && self.lessons.doubted.insert(comparison);
    }

    /// Learns that a store races which the suspects before it may have held back.
    pub(super) fn doubt_before(&mut self, store: NodeId) {
        if self.suspects.is_empty() {
            return;
        }
        let earlier = self.tree.back_to(NONE, store).map(|(node, _)| (node.site, node.address));
        let found: Vec<_> = earlier.filter(|it| self.suspects.contains(it)).collect();
        found.into_iter().for_each(|comparison| self.doubt(comparison));
    }

    #[inline]
    pub(super) fn root(&mut self, thread: ThreadId) -> NodeId {
        let thread = usize::from(thread);
        while self.roots.len() <= thread {
            self.roots.push(self.tree.add(Node::new(&Event::new(Op::Start))));
        }
        self.roots[thread]
    }

    pub(super) fn learn_spin_site(&mut self, site: u64) {
        self.outdated |= self.lessons.spin_sites.insert(site);
    }

    pub fn learn_mere_wait(&mut self, address: u64) {
        self.outdated |= self.lessons.mere_waits.insert(address);
    }

    /// The event after `node` if that receives `key`. The thread runs no further than it must.
    #[inline]
    pub fn next(&mut self, thread: ThreadId, node: NodeId, key: Value) -> Result<NodeId, Stop> {
        match self.tree.child(node, key) {
            Some(child) => Ok(child),
            None => self.discover(thread, node, key, None),
        }
    }

    /// Runs the thread past `node`. Given the threads that have `ended`, it goes on from there on
    /// the values now in memory, which spares a run for each later read.
    #[cold]
    pub(super) fn discover(
        &mut self,
        thread: ThreadId,
        node: NodeId,
        key: Value,
        ended: Option<&mut dyn Iterator<Item = (ThreadId, Value)>>,
    ) -> Result<NodeId, Stop> {
        self.prepare(thread, node, Some(key));
        if let Some(ended) = ended {
            self.request.guess_until = self.request.known.saturating_mul(2).max(LEAST_GUESS);
            self.request.ended.extend(ended);
            self.cells.drain_dirty(&mut self.request.memory);
        }
        self.run(thread)?;
        self.tree.child(node, key).ok_or(Stop::Diverged { thread, site: self.tree[node].site })
    }

    /// Pauses the program's thread just before `node`, and hashes its whole state.
    pub fn inspect(&mut self, thread: ThreadId, node: NodeId) -> Result<u128, Stop> {
        let Node { number, site, .. } = self.tree[node];
        self.prepare(thread, node, None);
        self.request.known = number;
        self.request.inspect = Some(number);
        self.run(thread)?;
        // It may be halfway through an instruction, where memory must not change under it.
        self.scribes[usize::from(thread)].lose_place();
        self.log.fingerprint.ok_or(Stop::Diverged { thread, site })
    }

    /// Whether the thread is in the very same state at two of its nodes.
    pub(super) fn same_state(
        &mut self,
        thread: ThreadId,
        nodes: [NodeId; 2],
    ) -> Result<bool, Stop> {
        let mut prints = [0; 2];
        for (print, node) in prints.iter_mut().zip(nodes) {
            *print = match self.fingerprints.get(&node) {
                Some(&known) => known,
                None => self.inspect(thread, node)?,
            };
            self.fingerprints.insert(node, *print);
        }
        Ok(prints[0] == prints[1])
    }

    /// Fills in the values that lead to `node`: from where the thread is paused if that is on the
    /// way, else from its start.
    fn prepare(&mut self, thread: ThreadId, node: NodeId, key: Option<Value>) {
        while self.scribes.len() <= usize::from(thread) {
            self.scribes.push(Scribe::new(self.model));
        }
        let target = &self.tree[node];
        let paused = self.scribes[usize::from(thread)].place();
        let request = &mut self.request;
        request.thread = thread;
        request.known = target.number + u32::from(target.op != Op::Start);
        request.guess_until = 0;
        request.inspect = None;
        request.memory.clear();
        request.ended.clear();
        request.values.clear();
        self.guesses.clear();
        let mut give = |node: &Node, value: Value| match node.is_guess() {
            true => self.guesses.push(value),
            false => request.values.extend(node.op.receives().then_some(value)),
        };
        key.inspect(|&key| give(target, key));

        let mut resumes = paused == node && key.is_some();
        let mut at = node;
        while !resumes && self.tree[at].parent != NONE {
            let Node { parent, key, .. } = self.tree[at];
            give(&self.tree[parent], key);
            at = parent;
            resumes = at == paused;
        }
        request.start = if resumes { None } else { request.values.pop() };
        request.values.reverse();
    }

    /// Runs a thread for a search that keeps its own record of what threads do.
    pub(super) fn run_aside(&mut self, request: &Request, log: &mut Log) -> Result<(), Stop> {
        self.runs += 1;
        if let Some(scribe) = self.scribes.get_mut(usize::from(request.thread)) {
            scribe.lose_place();
        }
        self.program.run(request, log)?;
        self.outdated |= log.discovered;
        if self.outdated { Err(Stop::Restart) } else { Ok(()) }
    }

    fn run(&mut self, thread: ThreadId) -> Result<(), Stop> {
        self.runs += 1;
        self.program.run(&self.request, &mut self.log)?;
        self.outdated |= self.log.discovered;
        let root = self.root(thread);
        let scribe = &mut self.scribes[usize::from(thread)];
        if let Some(start) = self.request.start {
            scribe.begin(root, start);
        }
        let mut workspace = Workspace {
            tree: &mut self.tree,
            cells: &mut self.cells,
            program: &self.program,
            spin_sites: &self.lessons.spin_sites,
            guessed: &self.guessed,
            guesses: &mut self.guesses,
        };
        let copied = scribe.copy(&self.log, &mut workspace);
        let Raised { suspects, doubted } = scribe.take_doubts();
        self.suspects.extend(suspects);
        doubted.into_iter().for_each(|comparison| self.doubt(comparison));
        if self.cells.outdated {
            return Err(Stop::Restart);
        }
        copied.map_err(|site| Stop::Diverged { thread, site })
    }
}
