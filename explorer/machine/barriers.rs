//! `membarrier`: a fence that every thread executes, wherever it has got to.
//!
//! Such a fence cuts each thread's program order in two. The search runs as if it fenced its own
//! thread alone, and an execution in which no such cuts exist is then discarded.

use super::Machine;
use crate::explorer::{Position, Program};

/// For each barrier, which steps must come before it and which after.
pub struct BarrierOrder(Vec<[Vec<bool>; 2]>);

impl BarrierOrder {
    /// Whether a barrier lies between two steps.
    pub fn separates(&self, one: Position, other: Position) -> bool {
        let between = |first: Position, second: Position| {
            self.0.iter().any(|[before, after]| before[first as usize] && after[second as usize])
        };
        between(one, other) || between(other, one)
    }
}

impl<P: Program> Machine<P> {
    pub fn has_barriers(&self) -> bool {
        !self.timeline.barriers.is_empty()
    }

    /// `None` if some step would have to be on both sides of a barrier.
    pub fn barrier_order(&self) -> Option<BarrierOrder> {
        let steps = &self.timeline.steps;
        let mut edges: Vec<(Position, Position)> = Vec::new();
        for position in 1..self.timeline.length() {
            edges.extend(self.ordered_before(position).map(|before| (before, position)));
        }
        // A side of a barrier that holds an event holds all of its thread beyond that event too,
        // so sides grow along program order just as along ordered-before.
        let mut events: Vec<Position> = (1..self.timeline.length()).collect();
        events.sort_by_key(|&at| (steps[at as usize].thread, steps[at as usize].index));
        let is_next =
            |pair: &&[Position]| steps[pair[0] as usize].thread == steps[pair[1] as usize].thread;
        edges.extend(events.windows(2).filter(is_next).map(|pair| (pair[0], pair[1])));

        let (mut earlier, mut later) =
            (vec![Vec::new(); steps.len()], vec![Vec::new(); steps.len()]);
        for (first, second) in edges {
            earlier[second as usize].push(first);
            later[first as usize].push(second);
        }
        let sides = |&barrier: &Position| {
            let [before, after] = [&earlier, &later].map(|neighbours| spread(barrier, neighbours));
            (!before[barrier as usize]).then_some([before, after])
        };
        self.timeline.barriers.iter().map(sides).collect::<Option<_>>().map(BarrierOrder)
    }
}

/// Marks all that can be reached from a step in one move or more.
fn spread(from: Position, neighbours: &[Vec<Position>]) -> Vec<bool> {
    let (mut reached, mut stack) =
        (vec![false; neighbours.len()], neighbours[from as usize].clone());
    while let Some(at) = stack.pop() {
        if !std::mem::replace(&mut reached[at as usize], true) {
            stack.extend(&neighbours[at as usize]);
        }
    }
    reached
}
