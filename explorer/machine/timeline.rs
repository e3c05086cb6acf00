//! The steps of the current execution in the order they performed, with happens-before as a graph.

use crate::explorer::threads::{Marks, NodeId};
use crate::explorer::{Index, NONE, Position, Step, Value, present};

/// In place of the position of a store: the read took it from its thread's buffer.
pub(super) const BUFFERED: Position = NONE;

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub node: NodeId,
    /// The second half of an update that performed as one step.
    pub settlement: NodeId,
    pub received: Value,
    /// Its predecessors are `edges[ordered..guards]` by the model, `edges[guards..conflicts]`
    /// only by the lack of speculation, and `edges[conflicts..end]` through memory.
    pub(super) ordered: u32,
    pub(super) guards: u32,
    pub(super) conflicts: u32,
    pub(super) end: u32,
    /// Where its part of [`Timeline::sources`] begins.
    pub(super) sources: u32,
    /// The thread's state before it, for undoing.
    pub(super) cursor: NodeId,
    pub(super) high: Index,
}

impl Entry {
    #[inline(always)]
    pub(crate) fn settlement(&self) -> Option<NodeId> {
        present(self.settlement)
    }
}

/// A load that read one cell from before the store `missed`.
#[derive(Clone, Copy, Debug)]
pub struct StaleRead {
    pub load: Position,
    pub source: Position,
    pub missed: Position,
}

/// Position 0 is the start of the main thread, and the source of all initial values.
#[derive(Debug, Default)]
pub struct Timeline {
    pub steps: Vec<Step>,
    pub entries: Vec<Entry>,
    pub(super) edges: Vec<Position>,
    /// For each cell of each read: the store's position, or [`BUFFERED`].
    pub(super) sources: Vec<Position>,
    pub stale: Vec<StaleRead>,
    /// The positions of `Exit`, `Fail`, `Halt` and `Spin`.
    pub endings: Vec<Position>,
    pub outputs: Vec<Position>,
    /// The fences that act on every thread.
    pub(super) barriers: Vec<Position>,
    /// The marks of waits that have timed out.
    pub(super) time_outs: Vec<Position>,
    /// Accesses to freed memory, each with the `Free`.
    pub uses_after_free: Vec<(Position, Position)>,
    /// Commits that another store got ahead of. No model allows such an execution.
    pub(super) torn: Vec<Position>,
    /// The steps whose nodes are marked `CHECKED`.
    pub(super) checked: Vec<Position>,
    /// Those marked `HELD` or `BEHIND_CAS`.
    pub(super) held: Vec<Position>,
    /// The first step that is only supposed, after which nothing may perform.
    pub(super) supposed: Option<Position>,
    /// The shortest it has been since [`Timeline::take_unchanged`].
    pub(super) unchanged: Position,
    /// What that last returned: the search has looked anew at the steps from here on.
    pub first_new: Position,
}

impl Timeline {
    pub fn length(&self) -> u32 {
        self.steps.len() as u32
    }

    #[inline]
    pub fn predecessors(&self, position: Position) -> &[Position] {
        let entry = &self.entries[position as usize];
        &self.edges[entry.ordered as usize..entry.end as usize]
    }

    /// The predecessors that no reordering can remove.
    #[inline]
    pub fn own_predecessors(&self, position: Position) -> &[Position] {
        let entry = &self.entries[position as usize];
        &self.edges[entry.ordered as usize..entry.conflicts as usize]
    }

    #[inline]
    pub fn ordered(&self, position: Position) -> &[Position] {
        let entry = &self.entries[position as usize];
        &self.edges[entry.ordered as usize..entry.guards as usize]
    }

    pub fn guards(&self, position: Position) -> &[Position] {
        let entry = &self.entries[position as usize];
        &self.edges[entry.guards as usize..entry.conflicts as usize]
    }

    #[inline]
    pub fn conflicts(&self, position: Position) -> &[Position] {
        let entry = &self.entries[position as usize];
        &self.edges[entry.conflicts as usize..entry.end as usize]
    }

    #[cold]
    pub(super) fn note_marked(&mut self, position: Position, marks: Marks) {
        self.checked.extend(marks.contains(Marks::CHECKED).then_some(position));
        self.held.extend(marks.intersects(Marks::HELD | Marks::BEHIND_CAS).then_some(position));
    }

    /// Makes the next [`Timeline::take_unchanged`] count the steps that were last new as new again.
    pub fn keep_new(&mut self) {
        self.unchanged = self.unchanged.min(self.first_new);
    }

    /// How many steps are the same as at the last call.
    pub fn take_unchanged(&mut self) -> u32 {
        self.first_new = std::mem::replace(&mut self.unchanged, self.steps.len() as u32);
        self.first_new
    }

    /// Marks what happens before any of `positions`, those included.
    pub fn past(&self, positions: impl IntoIterator<Item = Position>) -> Vec<bool> {
        let mut marked = vec![false; self.steps.len()];
        positions.into_iter().for_each(|position| marked[position as usize] = true);
        for position in (0..self.length()).rev() {
            if marked[position as usize] {
                self.predecessors(position)
                    .iter()
                    .for_each(|&before| marked[before as usize] = true);
            }
        }
        marked
    }

    /// Drops all but the first `length` entries, whose effects the machine has undone.
    pub(super) fn truncate(&mut self, length: u32) {
        let Some(first) = self.entries.get(length as usize) else { return };
        self.edges.truncate(first.ordered as usize);
        self.sources.truncate(first.sources as usize);
        self.entries.truncate(length as usize);
        self.steps.truncate(length as usize);
        self.unchanged = self.unchanged.min(length);
        self.supposed.take_if(|first| *first >= length);
        drop_from(&mut self.stale, length, |stale| stale.load);
        drop_from(&mut self.endings, length, |&position| position);
        drop_from(&mut self.outputs, length, |&position| position);
        drop_from(&mut self.uses_after_free, length, |access| access.0);
        drop_from(&mut self.barriers, length, |&position| position);
        drop_from(&mut self.time_outs, length, |&position| position);
        drop_from(&mut self.torn, length, |&position| position);
        drop_from(&mut self.checked, length, |&position| position);
        drop_from(&mut self.held, length, |&position| position);
    }
}

/// Shortens a list that is sorted by position to the items before `length`.
#[inline]
pub fn drop_from<T>(list: &mut Vec<T>, length: u32, position: impl Fn(&T) -> Position) {
    while list.pop_if(|item| position(item) >= length).is_some() {}
}
