//! Finds out, in a search, whether the source makes the read of a race or the optimiser has.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::may_be_invented;
use crate::check::worker::Worker;
use crate::debuginfo::Bytes;
use crate::debuginfo::target::ReadMemory;
use crate::explorer::{Access, Op, Stop};

/// How many of a thread's next reads tell one occasion of a load from another.
const TELLING_READS: usize = 8;

/// Memory as a paused thread goes on to see it. The process holds only its private part.
struct Future<'a> {
    process: &'a dyn ReadMemory,
    shared: Vec<(u64, u32)>,
    /// What the thread next reads in each shared byte.
    read: FxHashMap<u64, u8>,
}

impl ReadMemory for Future<'_> {
    fn read(&self, address: u64, buffer: &mut [u8]) -> bool {
        let is_shared = |at: u64| {
            let below = &self.shared[..self.shared.partition_point(|range| range.0 <= at)];
            below.last().is_some_and(|range| at - range.0 < range.1.into())
        };
        self.process.read(address, buffer)
            && (address..).zip(buffer).all(|(at, byte)| match self.read.get(&at) {
                Some(value) => {
                    *byte = *value;
                    true
                }
                None => !is_shared(at),
            })
    }
}

impl Worker<'_> {
    /// The positions of the thread's reads from this one on.
    fn reads_from(&self, position: u32) -> impl Iterator<Item = usize> {
        let steps = &self.machine.timeline.steps;
        let first = steps[position as usize];
        (1..steps.len()).filter(move |&at| {
            (steps[at].thread == first.thread && steps[at].index >= first.index)
                && matches!(self.machine.node(at as u32).op, Op::Load | Op::Reserve)
        })
    }

    /// Which of a race's accesses is a load whose racing bytes the source is not shown to read.
    pub(super) fn unproven_read(&mut self, pair: [u32; 2]) -> Result<Option<usize>, Stop> {
        let Some(side) = self.reading_side(pair) else { return Ok(None) };
        let (position, other) = (pair[side], Bytes::of(&self.access_at(pair[1 - side])?));
        let (timeline, mut read) = (&self.machine.timeline, FxHashMap::default());
        for at in self.reads_from(position) {
            let bytes = (timeline.steps[at].address..timeline.steps[at].end())
                .zip(timeline.entries[at].received.to_le_bytes());
            for (address, byte) in bytes {
                read.entry(address).or_insert(byte);
            }
        }
        let access = self.access_at(position)?;
        let (debug, session) = self.debugger();
        let mut shared = session.shared_ranges();
        shared.sort_unstable();
        let future = Future { process: session.memory(), shared, read };
        Ok((!debug.bytes_in_source(&access, &session.reported_vectors(), &future).meet(other))
            .then_some(side))
    }

    fn reading_side(&self, pair: [u32; 2]) -> Option<usize> {
        pair.iter().position(|&at| {
            let node = self.machine.node(at);
            self.machine.timeline.steps[at as usize].access != Access::Write
                && may_be_invented(&self.check.binary, node.order, node.traits)
        })
    }

    /// A number for all that [`Self::unproven_read`] is likely to depend on.
    pub(super) fn occasion_of(&self, pair: [u32; 2]) -> u64 {
        let (timeline, side) = (&self.machine.timeline, self.reading_side(pair).unwrap_or(0));
        let next = self.reads_from(pair[side]).skip(1).take(TELLING_READS);
        let values: Vec<_> = next.map(|at| timeline.entries[at].received).collect();
        let written = timeline.steps[pair[1 - side] as usize];
        FxBuildHasher.hash_one((self.event_at(pair[side]), written.address, written.size, values))
    }
}
