//! Dependencies that pass through a thread's own stores to shared memory, or through the result of
//! a compare-and-swap. The program reports only those through registers and private memory.
//!
//! A read merely waits for what picked the value of the store that it could forward from. That is
//! enough, since a later store is ordered after all that it waits for, at any remove.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::explorer::Index;
use crate::explorer::cells::CellId;

pub type Reads = SmallVec<[Index; 4]>;

/// The reads that a value depends on.
#[derive(Clone, Debug, Default)]
pub struct Taint {
    /// It is computed from these, so every access that uses it follows them.
    pub real: Reads,
    /// These merely select it, so only stores follow them.
    pub picked: Reads,
}

impl Taint {
    pub fn all(&self) -> impl Iterator<Item = Index> {
        self.real.iter().chain(&self.picked).copied()
    }

    pub fn is_empty(&self) -> bool {
        self.real.is_empty() && self.picked.is_empty()
    }

    pub fn add(&mut self, other: &Self) {
        self.real.extend_from_slice(&other.real);
        self.picked.extend_from_slice(&other.picked);
    }
}

/// The thread's latest write to a cell, as its later reads see it.
#[derive(Clone, Debug, Default)]
pub struct Written {
    pub taint: Taint,
    /// The read halves of updates. An acquire that reads the write follows them.
    pub updates: Reads,
    /// The result of an arithmetic update. It orders what uses a later read's value, but not that
    /// read.
    pub operands: Reads,
}

/// What a read takes over from the thread's own writes. Arm orders each byte on its own, so what
/// holds for only some of them counts among the `operands`.
#[derive(Debug, Default)]
pub struct Inherited {
    pub taint: Taint,
    pub updates: Reads,
    pub operands: Reads,
    /// The `real` reads and the `updates` of only some bytes. What follows an acquire follows them.
    pub partly: Reads,
}

impl Inherited {
    /// What the read only waits for.
    pub fn guards(&self) -> impl Iterator<Item = Index> {
        self.taint.picked.iter().chain(&self.operands).copied()
    }
}

#[derive(Debug, Default)]
pub struct Flows {
    /// For the reads whose results depend on more, or on less, than the read itself.
    results: FxHashMap<Index, Taint>,
    /// What each read has taken over, until a branch comes to depend on it.
    behind: FxHashMap<Index, Reads>,
    written: FxHashMap<CellId, Written>,
    /// What each read of several cells waits for, if anything.
    wide_guards: FxHashMap<Index, Reads>,
    /// Every later store follows all before this index, and the reads marked after it.
    barrier: Index,
    settled: Vec<bool>,
}

impl Flows {
    /// What a value depends on, given the reads that the program names.
    pub fn taint(&self, real: &[Index], picked: &[Index]) -> Taint {
        let mut taint = Taint::default();
        for read in real {
            match self.results.get(read) {
                Some(result) => taint.add(result),
                None => taint.real.push(*read),
            }
        }
        for read in picked {
            match self.results.get(read) {
                Some(result) => taint.picked.extend(result.all()),
                None => taint.picked.push(*read),
            }
        }
        self.tidy(&mut taint.picked);
        taint
    }

    pub fn set_result(&mut self, read: Index, taint: Taint) {
        self.results.insert(read, taint);
    }

    pub fn set_behind(&mut self, node: Index, reads: Reads) {
        if !reads.is_empty() {
            self.behind.insert(node, reads);
        }
    }

    /// All that a branch on some reads depends on, less what earlier branches have.
    pub fn branch_on(&mut self, reads: &[Index]) -> Reads {
        let mut all = self.taint(&[], reads).picked;
        all.extend_from_slice(reads);
        let mut next = 0;
        while let Some(read) = all.get(next) {
            all.extend(self.behind.remove(read).into_iter().flatten());
            next += 1;
        }
        for &read in reads {
            // The nodes after a read that stand for its result are settled with it.
            let result = self.results.get(&read).into_iter().flat_map(Taint::all);
            let own: Reads = result.filter(|&node| node > read).chain([read]).collect();
            own.into_iter().for_each(|node| self.settle(node));
        }
        all
    }

    pub fn write(&mut self, cells: &[CellId], written: &Written) {
        let is_blank = written.taint.is_empty() && written.updates.is_empty();
        for cell in cells {
            match is_blank {
                true => self.written.remove(cell),
                false => self.written.insert(*cell, written.clone()),
            };
        }
    }

    fn inherit(&self, cells: &[CellId]) -> Inherited {
        let writes = || cells.iter().filter_map(|cell| self.written.get(cell));
        let mut all = Inherited::default();
        for written in writes() {
            all.taint.picked.extend_from_slice(&written.taint.picked);
            all.operands.extend_from_slice(&written.operands);
            for read in &written.taint.real {
                if writes().filter(|it| it.taint.real.contains(read)).count() == cells.len() {
                    all.taint.real.push(*read);
                } else {
                    all.operands.push(*read);
                    all.partly.push(*read);
                }
            }
            let is_whole =
                writes().filter(|it| it.updates == written.updates).count() == cells.len();
            if is_whole { &mut all.updates } else { &mut all.partly }
                .extend(written.updates.clone());
        }
        self.tidy(&mut all.taint.picked);
        all
    }

    pub fn read(&mut self, index: Index, cells: &[CellId]) -> Inherited {
        let own = self.inherit(cells);
        if !own.operands.is_empty() {
            let real = own.operands.iter().copied().chain([index]).collect();
            self.set_result(index, Taint { real, picked: Reads::new() });
        }
        if cells.len() > 1 && own.guards().next().is_some() {
            self.wide_guards.insert(index, own.guards().collect());
        }
        self.set_behind(index, own.taint.all().chain(own.operands.iter().copied()).collect());
        own
    }

    /// Whether a store that follows a wider read would wait for what only its other bytes do.
    pub fn holds_back(&self, read: Index, cells: &[CellId], ordered: &[Index]) -> bool {
        let Some(guards) = self.wide_guards.get(&read) else { return false };
        let own = self.inherit(cells);
        let follows = |guard: Index| {
            self.is_settled(guard)
                || ordered.contains(&guard)
                || own.guards().chain(own.taint.all()).any(|it| it == guard)
        };
        !guards.iter().copied().all(follows)
    }

    /// Drops what orders nothing more.
    fn tidy(&self, picked: &mut Reads) {
        picked.sort_unstable();
        picked.dedup();
        picked.retain(|read| !self.is_settled(*read));
    }

    /// Whether every later store follows a read, whichever way any compare-and-swap goes. Later
    /// loads at least wait for it.
    pub fn is_settled(&self, read: Index) -> bool {
        let offset = read.since(self.barrier);
        offset.is_none_or(|offset| self.settled.get(offset) == Some(&true))
    }

    pub fn settle(&mut self, read: Index) {
        if let Some(offset) = read.since(self.barrier) {
            self.settled.resize(self.settled.len().max(offset + 1), false);
            self.settled[offset] = true;
        }
    }

    pub fn settle_up_to(&mut self, index: Index) {
        self.barrier = index + 1;
        self.settled.clear();
    }
}
