//! Remembers something about nodes of the tree, for as long as their ids keep their meaning.

use rustc_hash::FxHashMap;

use crate::explorer::threads::NodeId;

#[derive(Debug, Default)]
pub struct NodeMemo<T> {
    generation: u64,
    known: FxHashMap<NodeId, T>,
}

impl<T> NodeMemo<T> {
    /// What is known of the nodes of this `generation` of the tree.
    pub fn of(&mut self, generation: u64) -> &mut FxHashMap<NodeId, T> {
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.known.clear();
        }
        &mut self.known
    }
}
