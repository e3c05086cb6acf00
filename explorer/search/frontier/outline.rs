//! Wakeup trees as plain lists, free of any forest's ids.

use serde::{Deserialize, Serialize};

use crate::explorer::search::wakeup::{Branch, BranchId, Forest};
use crate::explorer::{NONE, Step};

/// A branch, its later siblings and all below them: each step in preorder, with its depth.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outline(Vec<(u32, Step)>);

/// The depth and id of a branch, its later siblings and all below them.
pub fn preorder(forest: &Forest, first: BranchId) -> impl Iterator<Item = (u32, BranchId)> {
    let mut stack = Vec::from_iter((first != NONE).then_some((0, first)));
    std::iter::from_fn(move || {
        let (depth, id) = stack.pop()?;
        let Branch { child, sibling, .. } = forest.branches[id as usize];
        stack.extend([(depth, sibling), (depth + 1, child)].into_iter().filter(|it| it.1 != NONE));
        Some((depth, id))
    })
}

impl Outline {
    pub fn of(forest: &Forest, first: BranchId) -> Self {
        let step = |(depth, id)| (depth, forest.branches[id as usize].step);
        Self(preorder(forest, first).map(step).collect())
    }

    /// Also removes the branches from the forest.
    pub fn take(forest: &mut Forest, first: BranchId) -> Self {
        let ids = Vec::from_iter(preorder(forest, first));
        Self(ids.into_iter().map(|(depth, id)| (depth, forest.take(id).step)).collect())
    }

    /// Adds the branches to a forest, and returns the first.
    pub fn plant(&self, forest: &mut Forest) -> BranchId {
        // The latest branch at each depth, down to the last one added.
        let (mut first, mut latest) = (NONE, Vec::<BranchId>::new());
        for &(depth, step) in &self.0 {
            let id = forest.add(Branch { step, child: NONE, sibling: NONE });
            assert!(depth as usize <= latest.len(), "a branch has no parent");
            match (latest.get(depth as usize), latest.last()) {
                (Some(&elder), _) => forest.branches[elder as usize].sibling = id,
                (None, Some(&parent)) => forest.branches[parent as usize].child = id,
                (None, None) => first = id,
            }
            latest.truncate(depth as usize);
            latest.push(id);
        }
        first
    }
}
