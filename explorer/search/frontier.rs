//! Shares one search with wakeup trees among workers, and keeps what is left of it as plain data.
//!
//! It follows Lång and Sagonas, "Parallel graph-based stateless model checking" (ATVA 2020). The
//! frontier holds the top of the search tree and hands out its leaves as [`Task`]s. A worker reports
//! the races that reach back into its task's path, and gives up the top of its own part when others
//! are idle. Beyond the paper, a leaf may hold a [`Bookmark`], and finished subtrees are dropped.
//!
//! # Why it is right
//!
//! A branch is only ever added as the last of its siblings. So a leaf's task, which is its path and
//! the elder siblings along that, never changes, and tasks may run in any order. Adding the same
//! race twice changes nothing, since it then leads to a leaf. A task that is lost can therefore be
//! run again from its last bookmark, whatever it has reported since.
//!
//! A race is added only to the right of the task that has found it: below a younger sibling of a
//! branch on that task's path. If it leads to a leaf it is dropped, as in the sequential search, since
//! that leaf's task explores it. This stays true when the leaf has been split, so a branch that has been
//! handed out takes no race from outside itself. A finished subtree can thus get new work only from its
//! left, within the nearest branch above it that was handed out. Once all of that is finished too,
//! nothing below its top is ever looked at again. The top stays, as a step that is asleep for others.

mod bookmark;
mod outline;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

pub(crate) use self::bookmark::{Bookmark, Exports};
use self::outline::Outline;
use super::optimal::{Optimal, Task};
use super::sequence::Sequence;
use super::wakeup::{Branch, BranchId, Forest, Graft};
use crate::explorer::{Access, NONE, Position, Step};

/// Names the leaf that a worker explores.
#[derive(Clone, Copy, Debug)]
pub struct Ticket(BranchId);

#[derive(Clone, Copy, Debug, Default)]
struct Standing {
    parent: Option<BranchId>,
    /// Whether it has been handed out as a task.
    is_task: bool,
    /// Whether it is a leaf that is not yet explored to its end.
    is_unfinished: bool,
}

#[derive(Debug)]
pub struct Frontier {
    /// Its first branch is the start of the main thread.
    forest: Forest,
    standings: Vec<Standing>,
    /// The unfinished leaves that no worker holds.
    open: Vec<BranchId>,
    /// How far some of the unfinished leaves have been explored.
    bookmarks: FxHashMap<BranchId, Bookmark>,
    unfinished: usize,
    /// How many more tasks may finish before the tree is pruned.
    until_pruning: usize,
}

/// A frontier at rest, in which no worker holds a task.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedFrontier {
    tree: Outline,
    /// For each branch: whether it has been handed out, whether it is unfinished, and how far it has come.
    standings: Vec<(bool, bool, Option<Bookmark>)>,
}

impl Default for Frontier {
    fn default() -> Self {
        let step = Step {
            address: 0,
            size: 0,
            index: 0,
            choice: 0,
            own_store: NONE,
            own_bytes: 0,
            thread: 0,
            access: Access::None,
            is_choice: false,
        };
        let mut forest = Forest::default();
        let root = forest.add(Branch { step, child: None, sibling: None });
        let mut frontier = Self::around(forest);
        frontier.open_leaves(None, root);
        frontier
    }
}

impl Frontier {
    fn around(forest: Forest) -> Self {
        Self {
            standings: vec![Standing::default(); forest.slots()],
            forest,
            open: Vec::new(),
            bookmarks: FxHashMap::default(),
            unfinished: 0,
            until_pruning: 0,
        }
    }

    fn children(&self, id: BranchId) -> impl Iterator<Item = BranchId> {
        self.forest.siblings(self.forest[id].child)
    }

    /// The branches from the root to one of them; the one at index `n` is at position `n`.
    fn lineage(&self, leaf: BranchId) -> Vec<BranchId> {
        let parent = |&id: &BranchId| self.standings[id.slot()].parent;
        let mut lineage: Vec<_> = std::iter::successors(Some(leaf), parent).collect();
        lineage.reverse();
        lineage
    }

    pub fn has_work(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn take(&mut self) -> Option<(Ticket, Task)> {
        let leaf = self.open.pop()?;
        self.standings[leaf.slot()].is_task = true;
        let mut task = Task::default();
        for (pair, position) in self.lineage(leaf).windows(2).zip(1..) {
            let elders = self.children(pair[0]).take_while(|&id| id != pair[1]);
            task.asleep.extend(elders.map(|id| (position, self.forest[id].step)));
            task.path.push(self.forest[pair[1]].step);
        }
        Some((Ticket(leaf), task))
    }

    /// Takes in the races that a worker has found with steps of its task's path.
    pub fn collect(&mut self, ticket: Ticket, search: &mut Optimal) {
        self.add_races(ticket, Exports::take_from(search));
    }

    pub(crate) fn add_races(&mut self, ticket: Ticket, exports: Exports) {
        let lineage = self.lineage(ticket.0);
        for (position, steps) in exports.into_sorted() {
            let Some((last, steps)) = steps.split_last() else { continue };
            let members: Vec<Position> = (0..steps.len() as u32).collect();
            let mut sequence = Sequence::new(steps, &members, *last);
            let forest = &self.forest;
            let performed = |thread, index| {
                let path = lineage[..position as usize].iter().map(|&id| &forest[id].step);
                path.into_iter().any(|step| (step.thread, step.index) == (thread, index))
            };
            let own = Some(lineage[position as usize]);
            let Some(graft) = self.forest.descend(own, &mut sequence, &performed, |_| {}) else {
                continue;
            };
            let Graft::After(elder) = graft else { continue };
            let parent = self.standings[elder.slot()].parent.expect("the root has no sibling");
            let is_other_task = |(at, &id): (usize, &BranchId)| {
                lineage.get(at) != Some(&id) && self.standings[id.slot()].is_task
            };
            if self.lineage(parent).iter().enumerate().any(is_other_task) {
                continue;
            }
            let rest = steps.iter().rev().filter(|step| !sequence.is_taken(step)).copied();
            self.forest.graft(&mut None, graft, sequence.last.into_iter().chain(rest));
            let added = self.forest[elder].sibling.expect("a step of the race is left");
            self.open_leaves(Some(parent), added);
        }
    }

    fn set_standing(&mut self, id: BranchId, parent: Option<BranchId>, is_unfinished: bool) {
        self.standings.resize(self.forest.slots(), Standing::default());
        self.standings[id.slot()] = Standing { parent, is_task: false, is_unfinished };
        self.unfinished += usize::from(is_unfinished);
    }

    /// Records the parents within a new subtree, and opens its leaves.
    fn open_leaves(&mut self, parent: Option<BranchId>, top: BranchId) {
        let mut stack = vec![(parent, top)];
        while let Some((parent, id)) = stack.pop() {
            let is_leaf = self.children(id).next().is_none();
            self.set_standing(id, parent, is_leaf);
            self.open.extend(is_leaf.then_some(id));
            stack.extend(self.children(id).map(|below| (Some(id), below)));
        }
    }

    /// Takes over a worker's branches at the first point of its `path` that has any. The ticket that
    /// it returns has no bookmark.
    pub fn split(&mut self, ticket: Ticket, search: &mut Optimal, path: &[Step]) -> Ticket {
        let Some(depth) = search.pending.iter().position(Option::is_some) else {
            return ticket;
        };
        assert!(depth as u32 >= search.floor, "a worker has a branch above its task");
        let mut leaf = ticket.0;
        for position in search.floor..=depth as u32 {
            let pending = search.pending[position as usize].take();
            let mut first = Outline::take(&mut search.forest, pending).plant(&mut self.forest);
            for younger in Vec::from_iter(self.forest.siblings(first)).into_iter().rev() {
                self.open_leaves(Some(leaf), younger);
            }
            let explored = search.asleep.iter().rev().filter(|asleep| asleep.0 == position);
            let mut current = None;
            for step in [path[position as usize]].into_iter().chain(explored.map(|it| it.1)) {
                let id = self.forest.add(Branch { step, child: None, sibling: first });
                self.set_standing(id, Some(leaf), current.is_none());
                current.get_or_insert(id);
                first = Some(id);
            }
            self.close(leaf);
            self.forest[leaf].child = first;
            leaf = current.expect("the path has a step here");
        }
        search.floor = depth as u32 + 1;
        Ticket(leaf)
    }

    /// A leaf is finished, or is about to be a leaf no longer.
    fn close(&mut self, leaf: BranchId) {
        let was_unfinished = std::mem::take(&mut self.standings[leaf.slot()].is_unfinished);
        assert!(was_unfinished, "a task is accounted for twice");
        self.unfinished -= 1;
        self.bookmarks.remove(&leaf);
    }

    /// Like [`Self::take`], but the task goes on from its bookmark.
    pub(crate) fn take_bookmark(&mut self) -> Option<(Ticket, Bookmark)> {
        let (ticket, task) = self.take()?;
        Some((ticket, self.bookmarks.get(&ticket.0).map_or_else(|| task.into(), Bookmark::clone)))
    }

    /// Notes how far a task has come. All races up to there must have been collected.
    pub(crate) fn set_bookmark(&mut self, ticket: Ticket, bookmark: Bookmark) {
        assert!(self.standings[ticket.0.slot()].is_unfinished, "a finished task goes on");
        self.bookmarks.insert(ticket.0, bookmark);
    }

    /// Offers a task again, from its last bookmark.
    pub(crate) fn give_back(&mut self, ticket: Ticket) {
        assert!(self.standings[ticket.0.slot()].is_unfinished, "a finished task is given back");
        self.open.push(ticket.0);
    }

    /// Notes that a task has come to its end, with all of its races collected.
    pub(crate) fn finish(&mut self, ticket: Ticket) {
        self.close(ticket.0);
        match self.until_pruning.checked_sub(1) {
            Some(left) => self.until_pruning = left,
            None => self.prune(),
        }
    }

    /// Whether every task has come to its end.
    pub(crate) fn is_finished(&self) -> bool {
        self.unfinished == 0
    }

    pub(crate) fn open_tasks(&self) -> usize {
        self.open.len()
    }

    /// The open tasks after the first so many. New ones come last.
    pub(crate) fn open_after(&self, count: usize) -> Vec<Ticket> {
        self.open[count..].iter().copied().map(Ticket).collect()
    }

    /// Splits the open task that branches nearest to the root, if any has a branch to give, and returns
    /// the ticket that it had.
    pub(crate) fn split_open_task(&mut self) -> Option<Ticket> {
        let depth = |id| self.bookmarks.get(id)?.first_branching();
        let depths = self.open.iter().enumerate().filter_map(|(at, id)| Some((depth(id)?, at)));
        let (_, at) = depths.min()?;
        let leaf = self.open.remove(at);
        let bookmark = self.bookmarks.remove(&leaf).expect("it has a branch");
        let steps = [&[self.forest[BranchId::FIRST].step], bookmark.path()].concat();
        let mut search = bookmark.into_search();
        let ticket = self.split(Ticket(leaf), &mut search, &steps);
        self.set_bookmark(ticket, Bookmark::new(&search, &steps));
        self.give_back(ticket);
        Some(Ticket(leaf))
    }

    /// Drops all that is below a finished branch, where no race can be added any more.
    fn prune(&mut self) {
        let mut is_busy = vec![false; self.standings.len()];
        for leaf in (0..self.standings.len()).filter(|&id| self.standings[id].is_unfinished) {
            let mut next = Some(BranchId::from_slot(leaf));
            while let Some(id) = next
                && !std::mem::replace(&mut is_busy[id.slot()], true)
            {
                next = self.standings[id.slot()].parent;
            }
        }
        let (mut stack, mut kept) = (vec![(BranchId::FIRST, false)], 0);
        while let Some((id, may_get_races)) = stack.pop() {
            kept += 1;
            let mut may_get_races = may_get_races && !self.standings[id.slot()].is_task;
            if !is_busy[id.slot()] && !may_get_races {
                let below = self.forest[id].child.take();
                Outline::take(&mut self.forest, below);
            }
            for child in self.children(id) {
                stack.push((child, may_get_races));
                may_get_races |= is_busy[child.slot()];
            }
        }
        // That keeps the cost of pruning constant for each task.
        self.until_pruning = kept / 16;
    }

    /// The tasks that workers hold are open in it, at their last bookmarks.
    pub(crate) fn save(&mut self) -> SavedFrontier {
        self.prune();
        let standing = |(_, id): (u32, BranchId)| {
            let Standing { is_task, is_unfinished, .. } = self.standings[id.slot()];
            (is_task, is_unfinished, self.bookmarks.get(&id).cloned())
        };
        let standings =
            outline::preorder(&self.forest, Some(BranchId::FIRST)).map(standing).collect();
        SavedFrontier { tree: Outline::of(&self.forest, Some(BranchId::FIRST)), standings }
    }
}

impl From<SavedFrontier> for Frontier {
    fn from(SavedFrontier { tree, standings }: SavedFrontier) -> Self {
        let mut forest = Forest::default();
        let root = tree.plant(&mut forest);
        let ids = Vec::from_iter(outline::preorder(&forest, root).map(|it| it.1));
        assert!(
            root == Some(BranchId::FIRST) && ids.len() == standings.len(),
            "a saved frontier is inconsistent"
        );
        let mut frontier = Self::around(forest);
        // In reverse, so that the leftmost task is taken first.
        for (id, (is_task, is_unfinished, bookmark)) in ids.into_iter().zip(standings).rev() {
            for child in Vec::from_iter(frontier.children(id)) {
                frontier.standings[child.slot()].parent = Some(id);
            }
            frontier.standings[id.slot()] = Standing { parent: None, is_task, is_unfinished };
            frontier.open.extend(is_unfinished.then_some(id));
            frontier.bookmarks.extend(bookmark.map(|bookmark| (id, bookmark)));
        }
        frontier.unfinished = frontier.open.len();
        frontier
    }
}
