//! Remembers something about nodes of the tree, for as long as their ids keep their meaning.

use rustc_hash::FxHashMap;

use crate::explorer::threads::NodeId;

#[derive(Debug, Default)]
pub struct NodeMemo<T> {
    generation: u64,
    known: FxHashMap<NodeId, T>,
}

impl<T: Copy> NodeMemo<T> {
    /// Forgets all that is of another `generation` of the tree.
    pub fn get(&mut self, generation: u64, node: NodeId) -> Option<T> {
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.known.clear();
        }
        self.known.get(&node).copied()
    }

    /// For a node of the generation that was last asked about. Returns what was known of it.
    pub fn insert(&mut self, node: NodeId, value: T) -> Option<T> {
        self.known.insert(node, value)
    }
}
