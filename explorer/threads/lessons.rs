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
}

impl Lessons {
    pub fn extend(&mut self, other: &Self) {
        self.spin_sites.extend(&other.spin_sites);
        self.mere_waits.extend(&other.mere_waits);
        self.doubted.extend(&other.doubted);
    }
}
