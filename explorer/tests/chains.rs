//! Random toy programs for the corners of ARMv8's local order, which short threads rarely reach.
//!
//! One thread goes from a first place to a last one through updates, barriers and dependencies.
//! Another visits those places in the opposite order, and so closes a cycle unless the chain holds.

use fastrand::Rng;

use super::programs::cost;
use super::toy::{Code, Instruction, Operand, Place, REGISTERS, Update};
use crate::explorer::Order::{
    self, AcqRel, Acquire, AcquirePc, Pipeline, Plain, Relaxed, Release, SeqCst, StoreAll,
    StoreStore,
};

const BUDGET: u32 = 21;
const FIRST: u64 = 0;
const LAST: u64 = 2;
/// Shares a halfword with `FIRST`.
const MIDDLE: u64 = 1;

struct Chain<'a> {
    random: &'a mut Rng,
    mixed: bool,
    code: Code,
    /// How many registers hold results. The last two hold what is derived from them.
    results: usize,
    /// The byte of each access, and whether it may write.
    accesses: Vec<(u64, bool)>,
}

pub fn random_chain(seed: u64) -> Vec<Code> {
    let mut random = Rng::with_seed(seed);
    loop {
        let mixed = random.u8(..5) == 0;
        let links = random.usize(..4);
        let (chain, accesses) = Chain::between(FIRST, LAST, links, mixed, &mut random);
        let other = match random.u8(..5) {
            0 => Chain::between(LAST, FIRST, links % 2, mixed, &mut random).0,
            _ => observer(&accesses, &mut random),
        };
        if chain.iter().chain(&other).map(cost).sum::<u32>() <= BUDGET {
            return vec![chain, other];
        }
    }
}

/// Three short threads that mostly update the same place.
pub fn random_crowd(seed: u64) -> Vec<Code> {
    let random = &mut Rng::with_seed(seed);
    loop {
        let mixed = random.u8(..5) == 0;
        let mut thread = || {
            let mut chain = Chain::new(mixed, random);
            for _ in 0..chain.pick(&[1, 2, 2, 3]) {
                let base = chain.pick(&[FIRST, FIRST, MIDDLE]);
                chain.access(base, 3..14);
                chain.link();
            }
            chain.code
        };
        let program = vec![thread(), thread(), thread()];
        if program.iter().flatten().map(cost).sum::<u32>() <= BUDGET - 3 {
            return program;
        }
    }
}

fn observer(accesses: &[(u64, bool)], random: &mut Rng) -> Code {
    let mut visits = vec![accesses[accesses.len() - 1], accesses[0]];
    if random.bool() {
        visits.insert(random.usize(..3), accesses[random.usize(..accesses.len())]);
    }
    let mut code = Code::new();
    for (register, (base, writes)) in visits.into_iter().enumerate() {
        let place = Place { base, size: 1, index: None };
        code.extend((register > 0).then_some(Instruction::Fence(SeqCst)));
        code.push(match writes && random.u8(..5) < [4, 2, 2][register] {
            true => Instruction::Load(register, place, Plain),
            false => Instruction::Store(place, (random.u64(1..=2), None), Plain),
        });
    }
    code
}

impl<'a> Chain<'a> {
    fn new(mixed: bool, random: &'a mut Rng) -> Self {
        Self { random, mixed, code: Code::new(), results: 0, accesses: Vec::new() }
    }

    fn between(
        first: u64,
        last: u64,
        links: usize,
        mixed: bool,
        random: &mut Rng,
    ) -> (Code, Vec<(u64, bool)>) {
        let mut chain = Chain::new(mixed, random);
        chain.access(first, 0..14);
        let mut base = chain.pick(&[first, MIDDLE, MIDDLE]);
        for _ in 0..links {
            chain.link();
            base = chain.pick(&[base, base, base, base, MIDDLE, first, last]);
            chain.access(base, 2..17);
        }
        chain.link();
        chain.access(last, 3..12);
        (chain.code, chain.accesses)
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.random.usize(..options.len())]
    }

    fn source(&mut self) -> Option<usize> {
        let latest = self.results.checked_sub(1)?;
        Some(if self.random.bool() { latest } else { self.random.usize(..=latest) })
    }

    fn link(&mut self) {
        match self.random.u8(..10) {
            0..3 => {
                let order = self.pick(&[StoreStore, StoreStore, StoreAll, Acquire, Pipeline]);
                self.code.push(Instruction::Fence(order));
            }
            3 => {
                let branch =
                    self.source().map(|it| Instruction::SkipIf(it, 0, self.pick(&[0, 0, 1])));
                self.code.extend(branch);
            }
            _ => {}
        }
    }

    /// A register that depends on an earlier result, with the given chance in ten.
    fn input(&mut self, spare: usize, chance: u8) -> Option<usize> {
        let source = self.source().filter(|_| self.random.u8(..10) < chance)?;
        match self.random.u8(..4) {
            0 => return Some(source),
            1 => self.code.push(Instruction::Select(spare, source)),
            _ => self.code.push(Instruction::Cancel(spare, source)),
        }
        Some(spare)
    }

    fn expected(&mut self) -> Operand {
        (self.random.u64(..2), self.input(REGISTERS - 2, 7))
    }

    fn access(&mut self, base: u64, kinds: std::ops::Range<u8>) {
        let kind = self.random.u8(kinds);
        let is_load = kind < 6;
        let index = self.input(REGISTERS - 1, if is_load { 4 } else { 1 }).map(|it| (it, false));
        let place = match self.mixed && self.random.bool() {
            true => Place { base: base & !1, size: 2, index },
            false => Place { base, size: 1, index },
        };
        self.accesses.push((place.base + self.random.u64(..u64::from(place.size)), !is_load));
        if is_load {
            let order = self.pick(&[Plain, Plain, Plain, Acquire, AcquirePc]);
            self.code.push(Instruction::Load(self.results, place, order));
            self.results += 1;
            return;
        }
        let operand =
            (self.random.u64(1..=2), self.input(REGISTERS - 3, if kind < 10 { 6 } else { 2 }));
        let update = match kind {
            6..10 => {
                let order = self.pick(&[Plain, Plain, Plain, Plain, Release]);
                return self.code.push(Instruction::Store(place, operand, order));
            }
            10 => self.pick(&[Update::Swap, Update::Add]),
            11 if self.random.bool() => {
                Update::Exclusive(self.random.bool().then(|| self.expected()))
            }
            _ => Update::Compare(self.expected()),
        };
        let discards = matches!(update, Update::Swap | Update::Add) && self.random.bool();
        let orders: &[Order] = &[Relaxed, Relaxed, Release, Acquire, AcqRel];
        let order = self.pick(if discards { &orders[..3] } else { orders });
        let to = (!discards).then_some(self.results);
        self.code.push(Instruction::Update(update, to, place, operand, order));
        self.results += usize::from(!discards);
    }
}
