//! Wakeup trees as plain lists, free of any forest's ids.

use serde::{Deserialize, Serialize};

use crate::explorer::Step;
use crate::explorer::search::wakeup::{Branch, BranchId, Forest};

/// A branch, its later siblings and all below them: each step in preorder, with its depth.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outline(Vec<(u32, Step)>);

/// The depth and id of a branch, its later siblings and all below them.
pub fn preorder(forest: &Forest, first: Option<BranchId>) -> impl Iterator<Item = (u32, BranchId)> {
    let mut stack = Vec::from_iter(first.map(|id| (0, id)));
    std::iter::from_fn(move || {
        let (depth, id) = stack.pop()?;
        let Branch { child, sibling, .. } = forest[id];
        stack.extend(sibling.map(|id| (depth, id)));
        stack.extend(child.map(|id| (depth + 1, id)));
        Some((depth, id))
    })
}

impl Outline {
    pub fn of(forest: &Forest, first: Option<BranchId>) -> Self {
        let step = |(depth, id)| (depth, forest[id].step);
        Self(preorder(forest, first).map(step).collect())
    }

    /// Also removes the branches from the forest.
    pub fn take(forest: &mut Forest, first: Option<BranchId>) -> Self {
        let ids = Vec::from_iter(preorder(forest, first));
        Self(ids.into_iter().map(|(depth, id)| (depth, forest.take(id).step)).collect())
    }

    /// Adds the branches to a forest, and returns the first.
    pub fn plant(&self, forest: &mut Forest) -> Option<BranchId> {
        // The latest branch at each depth, down to the last one added.
        let (mut first, mut latest) = (None, Vec::<BranchId>::new());
        for &(depth, step) in &self.0 {
            let id = forest.add(Branch { step, child: None, sibling: None });
            assert!(depth as usize <= latest.len(), "a branch has no parent");
            match (latest.get(depth as usize), latest.last()) {
                (Some(&elder), _) => forest[elder].sibling = Some(id),
                (None, Some(&parent)) => forest[parent].child = Some(id),
                (None, None) => first = Some(id),
            }
            latest.truncate(depth as usize);
            latest.push(id);
        }
        first
    }
}
