//! Stores the nodes of all threads. A node's children differ in the value that it receives.

use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;

use super::{Marks, Node, NodeId};
use crate::explorer::{NONE, Value};

#[derive(Debug, Default)]
pub struct Tree {
    nodes: Vec<Node>,
    pub(super) links: Vec<u32>,
    /// The children of forked nodes.
    forks: FxHashMap<(NodeId, u64, u64), NodeId>,
}

fn fork_key(parent: NodeId, key: Value) -> (NodeId, u64, u64) {
    (parent, key as u64, (key >> 64) as u64)
}

impl Tree {
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn clear(&mut self) {
        self.nodes.clear();
        self.links.clear();
        self.forks.clear();
    }

    /// The known child for a value; `key` is 0 if the node receives none.
    #[inline]
    pub fn child(&mut self, parent: NodeId, key: Value) -> Option<NodeId> {
        let node = &self[parent];
        if node.child != NONE && self[node.child].key == key {
            return Some(node.child);
        }
        if !node.marks.contains(Marks::FORKED) {
            return None;
        }
        let child = *self.forks.get(&fork_key(parent, key))?;
        self[parent].child = child;
        Some(child)
    }

    pub(super) fn add(&mut self, node: Node) -> NodeId {
        let id = self.nodes.len() as NodeId;
        let (parent, key) = (node.parent, node.key);
        self.nodes.push(node);
        if parent != NONE {
            let sibling = std::mem::replace(&mut self[parent].child, id);
            if sibling != NONE {
                if !self[parent].marks.contains(Marks::FORKED) {
                    self[parent].marks |= Marks::FORKED;
                    self.forks.insert(fork_key(parent, self[sibling].key), sibling);
                }
                self.forks.insert(fork_key(parent, key), id);
            }
        }
        id
    }

    /// The indices of the thread's events that a node must follow, the model's own first.
    #[inline]
    pub fn predecessors(&self, node: &Node) -> &[u32] {
        &self.links[node.links as usize..(node.links + node.ordered + node.guards) as usize]
    }

    pub fn unenforced(&self, node: &Node) -> &[u32] {
        &self.links[(node.links + node.ordered + node.guards) as usize..]
            [..node.unenforced as usize]
    }

    /// The thread's latest store to one cell of a read.
    #[inline]
    pub fn own_store(&self, read: &Node, cell: usize) -> Option<&Node> {
        if read.own_store == NONE {
            return None;
        }
        let first = read.links + read.ordered + read.guards + read.unenforced;
        let store = self.links[first as usize + cell];
        (store != NONE).then(|| &self[store])
    }

    /// The nodes from just before `last` back to `first`, each with what it received.
    pub fn back_to(&self, first: NodeId, last: NodeId) -> impl Iterator<Item = (&Node, Value)> {
        let mut at = last;
        std::iter::from_fn(move || {
            let Node { parent, key, .. } = self[at];
            (at != first && parent != NONE).then(|| {
                at = parent;
                (&self[parent], key)
            })
        })
    }
}

impl Index<NodeId> for Tree {
    type Output = Node;

    #[inline]
    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }
}

impl IndexMut<NodeId> for Tree {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id as usize]
    }
}
