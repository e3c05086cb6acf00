//! C11 release sequences, and so which release points an acquire synchronises with (sw, dob and
//! the three fence rules).

use smallvec::SmallVec;

use super::{Machine, drop_from};
use crate::explorer::threads::NodeId;
use crate::explorer::{Index, Position, Program, ThreadId};

/// For each thread, its latest release point that heads a release sequence with a given write.
pub(super) type Heads = SmallVec<[(ThreadId, Index); 3]>;

/// The writes that are in any release sequence, by position.
#[derive(Debug, Default)]
pub(super) struct Releases(Vec<(Position, Heads)>);

impl Releases {
    fn heads(&self, write: Position) -> &[(ThreadId, Index)] {
        let found = self.0.binary_search_by_key(&write, |release| release.0);
        found.map_or(&[], |at| &self.0[at].1)
    }

    /// An update continues every sequence; a store continues those of its own thread only.
    pub fn record(
        &mut self,
        write: Position,
        previous: Position,
        thread: ThreadId,
        point: Option<Index>,
        update: bool,
    ) {
        let mut heads = Heads::from_slice(self.heads(previous));
        heads.retain(|head| update || head.0 == thread);
        match (point, heads.iter_mut().find(|head| head.0 == thread)) {
            (None, _) => {}
            (Some(point), Some(head)) => head.1 = head.1.max(point),
            (Some(point), None) => heads.push((thread, point)),
        }
        if !heads.is_empty() {
            self.0.push((write, heads));
        }
    }

    #[inline]
    pub fn truncate(&mut self, length: u32) {
        drop_from(&mut self.0, length, |release| release.0);
    }
}

impl<P: Program> Machine<P> {
    /// The other threads' release points that an acquire point follows, once its reads have
    /// performed.
    pub(super) fn acquired_points(&self, thread: ThreadId, id: NodeId) -> Heads {
        let reads = self.threads.tree.guards(&self.threads.tree[id]);
        let mut points = Heads::new();
        for read in reads.filter_map(|index| self.position_of(thread, index)) {
            let heads = self.sources(read).flat_map(|source| self.releases.heads(source));
            points.extend(heads.copied().filter(|head| head.0 != thread));
        }
        points
    }
}
