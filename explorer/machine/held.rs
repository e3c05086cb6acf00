//! Owns up to the one order that is stronger here than in Arm's model.
//!
//! Arm lets a load read some of its bytes from memory before the others have come from the thread's
//! own store, and a later store to the first bytes go ahead too. Here a load performs as one.

use rustc_hash::FxHashSet;

use super::Machine;
use crate::explorer::Program;
use crate::explorer::threads::Marks;

impl<P: Program> Machine<P> {
    /// Cuts the search short if a step that races with a later one might have come earlier still.
    pub fn note_if_held(&mut self, position: u32) {
        let Some(&oldest) = self.timeline.held.first() else { return };
        let thread = self.timeline.steps[position as usize].thread;
        let (mut seen, mut stack) = (FxHashSet::default(), vec![position]);
        while let Some(at) = stack.pop() {
            let node = self.node(at);
            let is_own = self.timeline.steps[at as usize].thread == thread;
            if node.marks.contains(Marks::HELD) && is_own {
                self.cuts.held = Some(node.site);
                return;
            }
            // What follows all earlier events would have waited in any case.
            if at > oldest && is_own && !node.marks.contains(Marks::AFTER_ALL) && seen.insert(at) {
                stack.extend(self.timeline.own_predecessors(at));
            }
        }
    }
}
