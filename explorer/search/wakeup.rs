//! Wakeup trees: the branches still to explore from a point, in the order they will be explored.
//!
//! Insertion is that of the paper (see `optimal.rs`). It follows the first branch that the sequence could
//! start with, stops if that is a leaf, and otherwise adds the rest as the last sibling. So no branch can
//! start with an elder sibling's step, which will be asleep by the time it runs.

use super::sequence::{Relation, Sequence};
use crate::explorer::{NONE, Position, Step, ThreadId};

pub type BranchId = u32;

#[derive(Clone, Copy, Debug)]
pub struct Branch {
    pub step: Step,
    pub child: BranchId,
    pub sibling: BranchId,
}

/// Where a new branch goes.
#[derive(Clone, Copy, Debug)]
pub enum Graft {
    /// The tree is empty.
    Root,
    After(BranchId),
}

#[derive(Debug, Default)]
pub struct Forest {
    pub branches: Vec<Branch>,
    free: Vec<BranchId>,
}

impl Forest {
    /// Follows the branches that `sequence` could start with, taking their steps out of it. Returns
    /// where the rest belongs, or `None` if a branch leads there already. `woken` is told which
    /// step of the sequence rules out each branch that it passes by.
    #[inline]
    pub fn descend(
        &self,
        first: BranchId,
        sequence: &mut Sequence,
        performed: &impl Fn(ThreadId, u32) -> bool,
        mut woken: impl FnMut(Position),
    ) -> Option<Graft> {
        let (mut at, mut graft) = (first, Graft::Root);
        while at != NONE {
            let branch = &self.branches[at as usize];
            match sequence.relate(&branch.step, performed) {
                Relation::Leads if branch.child == NONE => return None,
                Relation::Leads => {
                    sequence.advance(&branch.step);
                    at = branch.child;
                }
                relation => {
                    if let Relation::WokenBy(member) = relation {
                        woken(member);
                    }
                    (graft, at) = (Graft::After(at), branch.sibling);
                }
            }
        }
        Some(graft)
    }

    /// Adds a branch, given from its last step to its first.
    #[inline]
    pub fn graft(
        &mut self,
        first: &mut BranchId,
        graft: Graft,
        reversed: impl Iterator<Item = Step>,
    ) {
        let top =
            reversed.fold(NONE, |child, step| self.add(Branch { step, child, sibling: NONE }));
        let link = match graft {
            Graft::Root => first,
            Graft::After(sibling) => &mut self.branches[sibling as usize].sibling,
        };
        assert!(std::mem::replace(link, top) == NONE, "a new branch displaces another");
    }

    pub fn add(&mut self, branch: Branch) -> BranchId {
        if let Some(id) = self.free.pop() {
            self.branches[id as usize] = branch;
            return id;
        }
        self.branches.push(branch);
        (self.branches.len() - 1) as BranchId
    }

    /// Removes the top of a branch.
    pub fn take(&mut self, id: BranchId) -> Branch {
        assert!(!cfg!(test) || !self.free.contains(&id), "a branch is taken twice");
        self.free.push(id);
        self.branches[id as usize]
    }

    /// A branch and its later siblings.
    pub fn siblings(&self, first: BranchId) -> impl Iterator<Item = BranchId> {
        let present = |id: BranchId| (id != NONE).then_some(id);
        std::iter::successors(present(first), move |&id| {
            present(self.branches[id as usize].sibling)
        })
    }
}
