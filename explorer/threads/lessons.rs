//! What has been learnt about the program that changes how it is explored. It lasts across restarts.

use rustc_hash::FxHashSet;

use crate::explorer::order::Comparison;

#[derive(Clone, Debug, Default)]
pub struct Lessons {
    /// Instructions known to be the only read of a spin loop.
    pub(super) spin_sites: FxHashSet<u64>,
    /// Addresses on which a thread does nothing but wait, however its state changes meanwhile.
    pub(in crate::explorer) mere_waits: FxHashSet<u64>,
    /// The compare-and-swaps that a store could pass, if only their outcome were guessed.
    pub(super) doubted: FxHashSet<Comparison>,
    /// The instruction and label of each event of a loop whose laps may be left out.
    pub(super) polls: FxHashSet<(u64, u8)>,
    /// Whether an execution has been discarded because an event was not among those.
    pub(super) relies_on_polls: bool,
}

impl Lessons {
    pub fn extend(&mut self, other: &Self) {
        self.spin_sites.extend(&other.spin_sites);
        self.mere_waits.extend(&other.mere_waits);
        self.doubted.extend(&other.doubted);
        self.polls.extend(&other.polls);
        self.relies_on_polls |= other.relies_on_polls;
    }
}
