//! Notices when it matters that a store waits for more than Arm's model asks.
//!
//! For a `BEHIND_CAS` store, a prediction lifts the wait. A `HELD` one has no remedy: Arm lets a load
//! read some bytes from memory before the others have come from the thread's own store, and a later
//! store to the first bytes go ahead too, whereas a load here performs as one.
//!
//! To perform such a store earlier gives another trace only if it, or a step that waits for it, then
//! passes a step of another thread. So the walk starts from the first step of each race.

use rustc_hash::FxHashSet;

use super::Machine;
use crate::explorer::threads::{Marks, Node};
use crate::explorer::{Position, Program};

impl<P: Program> Machine<P> {
    /// For a step that races with a later one, and so could be noticed if it came earlier still.
    pub fn note_if_held(&mut self, position: Position) {
        let Some(&oldest) = self.timeline.held.first() else { return };
        let thread = self.timeline.steps[position as usize].thread;
        let (mut seen, mut stack) = (FxHashSet::default(), vec![position]);
        while let Some(at) = stack.pop() {
            if at < oldest || self.timeline.steps[at as usize].thread != thread || !seen.insert(at)
            {
                continue;
            }
            let Node { marks, site, .. } = *self.node(at);
            if marks.contains(Marks::HELD) {
                self.cuts.held = Some(site);
            }
            if marks.contains(Marks::BEHIND_CAS) {
                self.threads.predict_before(self.timeline.entries[at as usize].node);
            }
            // What follows all earlier events would have waited in any case.
            if !marks.contains(Marks::AFTER_ALL) {
                stack.extend(self.timeline.own_predecessors(at));
            }
        }
    }
}
