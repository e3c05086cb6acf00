//! Chooses the cheapest set of changes that holds a remedy for every failing execution so far.
//!
//! This is a weighted hitting set, found by branch and bound. The first branch is the greedy one, so
//! there is an answer even if the effort runs out.

use std::collections::BTreeMap;

use super::remedies::{Demand, Remedy};
use super::strength::Strength;

/// How many partial plans are looked at.
const MOST_EFFORT: u32 = 20_000;

/// The number of an operation, and whether a change is a fence after it.
pub type Target = (usize, bool);

/// What is added to each target. None is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan(BTreeMap<Target, Strength>);

impl Plan {
    pub fn changes(&self) -> impl Iterator<Item = (Target, Strength)> {
        self.0.iter().map(|(&target, &strength)| (target, strength))
    }

    pub fn at(&self, target: Target) -> Strength {
        self.0.get(&target).copied().unwrap_or_default()
    }

    pub fn holds(&self, remedy: &[Demand<usize>]) -> bool {
        remedy.iter().all(|it| self.at((it.on, it.is_fence)).contains(it.strength))
    }

    pub fn is_within(&self, other: &Self) -> bool {
        self.changes().all(|(target, strength)| other.at(target).contains(strength))
    }

    pub fn with(&self, target: Target, strength: Strength) -> Self {
        let mut changes = self.0.clone();
        changes.insert(target, strength);
        changes.retain(|_, strength| !strength.is_empty());
        Self(changes)
    }

    fn adding(&self, remedy: &[Demand<usize>]) -> Self {
        let mut changes = self.0.clone();
        remedy
            .iter()
            .for_each(|it| *changes.entry((it.on, it.is_fence)).or_default() |= it.strength);
        Self(changes)
    }

    /// The cheapest plan that extends this one and holds one remedy of each list. None may be empty.
    pub fn completed(
        &self,
        needs: &[&[Remedy<usize>]],
        cost: &dyn Fn(Target, Strength) -> u64,
    ) -> Self {
        assert!(needs.iter().all(|remedies| !remedies.is_empty()));
        let total =
            |plan: &Self| plan.changes().map(|(target, strength)| cost(target, strength)).sum();
        let (mut open, mut best) = (vec![(total(self), self.clone())], None::<(u64, Self)>);
        let mut effort = 0;
        while let Some((price, plan)) =
            open.pop().filter(|_| effort < MOST_EFFORT || best.is_none())
        {
            if best.as_ref().is_some_and(|best| best.0 <= price) {
                continue;
            }
            effort += 1;
            let unmet = needs.iter().filter(|remedies| !remedies.iter().any(|it| plan.holds(it)));
            let Some(remedies) = unmet.min_by_key(|remedies| remedies.len()) else {
                best = Some((price, plan));
                continue;
            };
            let first = open.len();
            open.extend(remedies.iter().rev().map(|it| plan.adding(it)).map(|it| (total(&it), it)));
            open[first..].sort_by_key(|it| std::cmp::Reverse(it.0));
        }
        best.expect("the greedy branch meets every need").1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn acquire(on: usize) -> Demand<usize> {
        Demand { on, is_fence: false, strength: Strength::ACQUIRE }
    }

    #[test]
    fn one_change_that_meets_two_needs_beats_two_cheaper_ones() {
        let needs = [0, 1].map(|own| [vec![acquire(own)], vec![acquire(2)]]);
        let cost = |(operation, _): Target, _| if operation == 2 { 3 } else { 2 };
        let plan = Plan::default().completed(&[&needs[0], &needs[1]], &cost);
        assert_eq!(plan.changes().collect::<Vec<_>>(), [((2, false), Strength::ACQUIRE)]);
    }

    #[test]
    fn demands_on_one_operation_add_up() {
        let release = Demand { strength: Strength::RELEASE, ..acquire(0) };
        let plan = Plan::default().completed(&[&[vec![acquire(0)]], &[vec![release]]], &|_, _| 1);
        assert_eq!(plan.changes().collect::<Vec<_>>(), [((0, false), Strength::ACQ_REL)]);
    }
}
