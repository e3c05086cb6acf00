//! Which steps happen after each of up to 64 given ones, found in one pass over the timeline.
//!
//! Edges lead to earlier positions, so a step's mask is complete once those before it are. Vector clocks
//! would not do, since a weak model does not order the events of one thread.

use crate::explorer::Position;
use crate::explorer::machine::Timeline;

#[derive(Debug, Default)]
pub struct Reachability {
    /// For each position, a bit for each source that it is or that happens before it.
    pub masks: Vec<u64>,
    sources: Vec<Position>,
    /// The bit of each source, by position.
    bits: Vec<u64>,
    first: Position,
    filled_until: Position,
}

impl Reachability {
    pub fn clear(&mut self, timeline: &Timeline) {
        if self.first < self.filled_until {
            self.masks[self.first as usize..self.filled_until as usize].fill(0);
        }
        self.sources.drain(..).for_each(|source| self.bits[source as usize] = 0);
        (self.first, self.filled_until) = (u32::MAX, 0);
        if self.masks.len() < timeline.steps.len() {
            self.masks.resize(timeline.steps.len(), 0);
            self.bits.resize(timeline.steps.len(), 0);
        }
    }

    /// Makes a position a source, unless there is no bit left for it.
    #[inline]
    pub fn add(&mut self, source: Position) -> bool {
        if self.bits[source as usize] == 0 {
            if self.sources.len() == 64 {
                return false;
            }
            self.bits[source as usize] = 1 << self.sources.len();
            self.sources.push(source);
            self.first = self.first.min(source);
        }
        true
    }

    #[inline]
    pub fn bit(&self, source: Position) -> u64 {
        self.bits[source as usize]
    }

    /// Computes the masks of the positions before `until`.
    pub fn fill(&mut self, timeline: &Timeline, until: Position) {
        for position in self.first..until {
            let inherited = self.union(timeline.predecessors(position));
            self.masks[position as usize] = inherited | self.bits[position as usize];
        }
        self.filled_until = until;
    }

    #[inline]
    pub fn intersection(&self, positions: &[Position]) -> u64 {
        positions.iter().fold(u64::MAX, |mask, &position| mask & self.masks[position as usize])
    }

    #[inline]
    pub fn union(&self, positions: &[Position]) -> u64 {
        positions.iter().fold(0, |mask, &position| mask | self.masks[position as usize])
    }
}
