//! Keeps a thread's reads of one place coherent.
//!
//! Waiting for an earlier read costs no behaviour if all that it saw is read again. Otherwise it
//! would put later stores behind the writes to its other bytes, so such a read is passed, and
//! coherence is checked afterwards.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::predictions::CasId;
use crate::explorer::Index;
use crate::explorer::cells::CellId;

#[derive(Clone, Copy, Debug)]
pub struct Reader {
    pub index: Index,
    /// Whether it decides if there is a write to forward from, so that no read can pass it.
    pub decides: bool,
    /// What to predict if waiting for that should hold back a store.
    pub cas: Option<CasId>,
}

/// The first cell of a read, and how many it has.
type Extent = (CellId, usize);

/// For each cell, the latest read of each extent since the last write, and the latest that decides.
#[derive(Debug, Default)]
pub struct Readers(FxHashMap<CellId, SmallVec<[(Extent, Reader); 1]>>);

impl Readers {
    /// The earlier reads of some cells, each with whether those are all of its own.
    pub fn of(&self, cells: &[CellId]) -> impl Iterator<Item = (Reader, bool)> {
        let all = || cells.iter().filter_map(|cell| self.0.get(cell)).flatten();
        all().map(move |&((_, count), reader)| {
            (reader, all().filter(|other| other.1.index == reader.index).count() == count)
        })
    }

    pub fn add(&mut self, cells: &[CellId], reader: Reader) {
        for &cell in cells {
            let (readers, extent) = (self.0.entry(cell).or_default(), (cells[0], cells.len()));
            readers.retain(|earlier| earlier.0 != extent || earlier.1.decides && !reader.decides);
            readers.push((extent, reader));
        }
    }

    pub fn clear(&mut self, cells: &[CellId]) {
        cells.iter().for_each(|cell| drop(self.0.remove(cell)));
    }
}
