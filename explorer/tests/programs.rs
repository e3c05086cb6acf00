//! Random toy programs of any shape.

use fastrand::Rng;

use super::toy::{Code, Instruction, Place, Update};
use crate::explorer::{Op, Order};
use crate::report::Model;

const BUDGET: u32 = 17;

/// Two to four threads, small enough for brute force.
pub fn random_program(seed: u64, model: Model) -> Vec<Code> {
    let mut random = Rng::with_seed(seed);
    let threads = [2, 2, 3, 3, 4][random.usize(..5)];
    let style = Style {
        model,
        mixed: model != Model::C11Mca && random.u8(..4) == 0,
        locks: random.u8(..4) == 0,
        spins: random.u8(..5) == 0,
        places: random.u64(2..=3),
    };
    let lengths = [2..=4, 2..=3, 1..=2][threads - 2].clone();
    loop {
        let program: Vec<Code> = (0..threads)
            .map(|_| style.thread(random.usize(lengths.clone()), &mut random))
            .collect();
        if program.iter().flatten().map(cost).sum::<u32>() <= BUDGET {
            return program;
        }
    }
}

/// Roughly the logarithm of what an instruction costs brute force.
pub fn cost(instruction: &Instruction) -> u32 {
    match instruction {
        Instruction::Load(_, place, _) => 1 + place.size,
        Instruction::Update(_, _, place, ..) => 2 + place.size,
        Instruction::Store(..) | Instruction::SpinWhileZero(..) => 2,
        Instruction::Lock(_) | Instruction::Fence(_) => 1,
        _ => 0,
    }
}

struct Style {
    model: Model,
    mixed: bool,
    locks: bool,
    spins: bool,
    places: u64,
}

impl Style {
    fn thread(&self, length: usize, random: &mut Rng) -> Code {
        let mut code = Code::new();
        let mut loaded: Vec<usize> = Vec::new();
        let reads = if random.u8(..10) < 6 { 7 } else { 3 };
        for register in 0..length {
            if let Some(&tested) = random.choice(&loaded).filter(|_| random.bool()) {
                if self.model == Model::Armv8 && random.u8(..4) == 0 {
                    code.push(Instruction::Select(tested, tested));
                } else {
                    code.push(Instruction::SkipIf(tested, random.u64(..2), random.usize(..2)));
                }
            } else if register > 0 && random.u8(..3) == 0 {
                code.push(Instruction::Fence(self.fence(random)));
            }
            let input =
                |random: &mut Rng| random.choice(&loaded).copied().filter(|_| random.u8(..3) == 0);
            let size = if self.mixed && random.bool() { 2 } else { 1 };
            let base = if size == 2 {
                random.u64(..self.places - 1) * 2
            } else {
                random.u64(..self.places)
            };
            let place =
                Place { base, size, index: input(random).map(|index| (index, random.bool())) };
            let operand = (random.u64(1..=2), input(random));
            code.push(match random.u8(..12) {
                0 if self.spins => Instruction::SpinWhileZero(base, self.order(Op::Load, random)),
                kind if kind < reads => {
                    Instruction::Load(register, place, self.order(Op::Load, random))
                }
                kind @ (10 | 11) => {
                    let update = match kind {
                        10 => Update::Swap,
                        _ => Update::Compare((random.u64(..2), None)),
                    };
                    let order = self.order(Op::Reserve, random);
                    Instruction::Update(update, Some(register), place, operand, order)
                }
                _ => Instruction::Store(place, operand, self.order(Op::Store, random)),
            });
            if !matches!(code.last(), Some(Instruction::Store(..) | Instruction::SpinWhileZero(..)))
            {
                loaded.push(register);
            }
        }
        if self.locks {
            self.add_locks(&mut code, random);
        }
        code
    }

    fn add_locks(&self, code: &mut Code, random: &mut Rng) {
        let first = random.u64(..2);
        for lock in [4 + first, 5 - first].into_iter().take(random.usize(..3)) {
            let start = random.usize(..=code.len());
            code.insert(random.usize(start..=code.len()), Instruction::Unlock(lock));
            code.insert(start, Instruction::Lock(lock));
        }
    }

    fn order(&self, op: Op, random: &mut Rng) -> Order {
        use Order::{AcqRel, Acquire, AcquirePc, Plain, Relaxed, Release, SeqCst};
        let orders: &[Order] = match (self.model, op) {
            (Model::Sc | Model::Tso, _) => &[Plain],
            (Model::Armv8, Op::Load) => &[Plain, Plain, Plain, Plain, Acquire, AcquirePc],
            (Model::Armv8, Op::Store) => &[Plain, Plain, Release],
            (Model::Armv8, _) => &[Relaxed, Acquire, Release, AcqRel],
            (Model::C11Mca, Op::Load) => &[Plain, Relaxed, Relaxed, Acquire, Acquire, SeqCst],
            (Model::C11Mca, Op::Store) => &[Plain, Relaxed, Relaxed, Release, Release, SeqCst],
            (Model::C11Mca, _) => &[Relaxed, Acquire, Release, AcqRel, SeqCst],
        };
        orders[random.usize(..orders.len())]
    }

    fn fence(&self, random: &mut Rng) -> Order {
        use Order::{AcqRel, Acquire, Pipeline, Release, SeqCst, StoreAll, StoreStore};
        let orders: &[Order] = match self.model {
            Model::Sc | Model::Tso => &[SeqCst],
            Model::Armv8 => &[SeqCst, SeqCst, Acquire, StoreStore, StoreAll, Pipeline],
            Model::C11Mca => &[SeqCst, Acquire, Release, AcqRel],
        };
        orders[random.usize(..orders.len())]
    }
}
