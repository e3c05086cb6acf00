//! A search with wakeup trees between two executions, as plain data that any process can go on from.
//!
//! The search's state is its last execution, the steps that are asleep along that, and the branches
//! still to explore. All else is derived from the execution. So a search that is made from a
//! bookmark first runs that execution again, and is then where the original one was.

use serde::{Deserialize, Serialize};

use super::outline::Outline;
use crate::explorer::search::optimal::{Export, Optimal, Task};
use crate::explorer::{Access, Position, Step};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    /// Its path is the whole of the last execution, if there has been one.
    task: Task,
    has_begun: bool,
    floor: Position,
    /// By position, in order.
    pending: Vec<(Position, Outline)>,
}

impl From<Task> for Bookmark {
    fn from(task: Task) -> Self {
        Self { floor: task.path.len() as u32 + 1, task, has_begun: false, pending: Vec::new() }
    }
}

impl Bookmark {
    /// `steps` are those of the execution that the search has just made.
    pub fn new(search: &Optimal, steps: &[Step]) -> Self {
        let pending = (0..).zip(&search.pending).filter(|it| it.1.is_some());
        Self {
            task: Task { path: steps[1..].to_vec(), asleep: search.asleep.clone() },
            has_begun: true,
            floor: search.floor,
            pending: pending.map(|(at, &first)| (at, Outline::of(&search.forest, first))).collect(),
        }
    }

    /// Whether the first execution of its search is one that has been made before.
    pub fn has_begun(&self) -> bool {
        self.has_begun
    }

    pub(super) fn path(&self) -> &[Step] {
        &self.task.path
    }

    pub(super) fn first_branching(&self) -> Option<Position> {
        self.pending.first().map(|pending| pending.0)
    }

    /// Whether these steps can be the first execution of its search. If not, the program has changed.
    pub fn fits(&self, steps: &[Step]) -> bool {
        let (path, steps) = (self.path(), &steps[1..]);
        // What an update does in a branch that has never run is not known for certain.
        let agree = |(saved, made): (&Step, &Step)| {
            saved.same_event(made)
                && (saved.access == Access::None
                    || (saved.address, saved.size) == (made.address, made.size))
        };
        let has_length =
            if self.has_begun { steps.len() == path.len() } else { steps.len() >= path.len() };
        has_length && path.iter().zip(steps).all(agree)
    }

    pub fn into_search(self) -> Optimal {
        let length = self.task.path.len() + 1;
        let mut search = Optimal::new(self.task);
        search.floor = self.floor;
        search.pending.resize(length, None);
        for (position, outline) in self.pending {
            search.pending[position as usize] = outline.plant(&mut search.forest);
        }
        search
    }
}

/// The races that a search has found with steps of its task's path.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Exports(Vec<Export>);

impl Exports {
    pub fn take_from(search: &mut Optimal) -> Self {
        Self(search.exports.drain().collect())
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Short ones first, which keeps the tree small.
    pub(super) fn into_sorted(mut self) -> Vec<Export> {
        self.0.sort_by_key(|export| (export.0, export.1.len()));
        self.0
    }
}
