//! A toy instruction set, and its meaning for one thread.

use crate::explorer::{Op, Order, Traits};

/// Bytes 0 to 3 are data and hold 0, 1 or 2. Bytes 4 and 5 are locks.
pub const DATA: usize = 4;
pub const MEMORY: usize = 6;
pub const REGISTERS: usize = 8;
/// Added to the value that a successful compare-and-swap receives, to say that it returns the
/// register that it compared with.
pub const FROM_EXPECTED: u64 = 1 << 16;

#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub base: u64,
    pub size: u32,
    /// A register that the address depends on, and whether its value moves the address.
    pub index: Option<(usize, bool)>,
}

/// A constant plus perhaps a register.
pub type Operand = (u64, Option<usize>);

#[derive(Clone, Copy, Debug)]
pub enum Update {
    Swap,
    Add,
    Compare(Operand),
    /// An exclusive pair, with a branch around the store if there is a value to compare with.
    Exclusive(Option<Operand>),
}

/// How far dependencies are followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// As a program reports them under ARMv8.
    Registers,
    Memory,
}

#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    Load(usize, Place, Order),
    Store(Place, Operand, Order),
    /// It may discard its result.
    Update(Update, Option<usize>, Place, Operand, Order),
    /// Skips so many instructions if the register has the value.
    SkipIf(usize, u64, usize),
    /// Sets the first register to 1 or 0 as the second is zero or not, like `csel`.
    Select(usize, usize),
    /// Sets the first register to 0 in a way that depends on the second.
    Cancel(usize, usize),
    Fence(Order),
    Lock(u64),
    Unlock(u64),
    SpinWhileZero(u64, Order),
}

pub type Code = Vec<Instruction>;

/// One event of a thread. Dependencies are sets of earlier actions, as bits.
#[derive(Clone, Debug)]
pub struct Action {
    pub op: Op,
    pub pc: usize,
    pub address: u64,
    pub size: u32,
    pub order: Order,
    pub traits: Traits,
    /// What is written or expected.
    pub value: u64,
    pub received: Option<u64>,
    pub on_address: u64,
    pub on_data: u64,
    pub picked: u64,
    /// For each byte of a read: what the thread's own store of it has from registers, and all that
    /// it depends on.
    pub on_bytes: Vec<(u64, u64)>,
    /// All that branches and addresses so far depend on.
    pub control: u64,
    /// Whether it is a turn of a spin loop that does not end the loop.
    pub futile: bool,
    /// The instruction and all registers.
    pub state: u64,
}

#[derive(Clone, Copy, Default)]
struct Tainted {
    value: u64,
    real: u64,
    picked: u64,
}

/// The thread's last write to a byte.
#[derive(Clone, Copy, Default)]
struct Stored {
    taint: Tainted,
    /// The part of `taint.real` that came through registers.
    operands: u64,
}

struct Interpreter<'a> {
    reach: Reach,
    actions: Vec<Action>,
    registers: [Tainted; REGISTERS],
    stored: [Stored; MEMORY],
    control: u64,
    pc: usize,
    receive: &'a mut dyn FnMut(&[Action]) -> Option<u64>,
}

/// Runs a thread for as long as `receive` has a value for the last of its actions.
pub fn interpret(
    code: &[Instruction],
    reach: Reach,
    receive: &mut dyn FnMut(&[Action]) -> Option<u64>,
) -> Vec<Action> {
    let (registers, stored) = Default::default();
    let mut thread =
        Interpreter { reach, actions: Vec::new(), registers, stored, control: 0, pc: 0, receive };
    while let Some(&instruction) = code.get(thread.pc) {
        if thread.step(instruction).is_none() {
            return thread.actions;
        }
        thread.pc += 1;
    }
    let end = thread.emit(Op::End, 0, 0, Order::Plain);
    end.value = end.state;
    thread.actions
}

impl Interpreter<'_> {
    fn emit(&mut self, op: Op, address: u64, size: u32, order: Order) -> &mut Action {
        self.actions.push(Action {
            op,
            pc: self.pc,
            address,
            size,
            order,
            traits: Traits::empty(),
            value: 0,
            received: None,
            on_address: 0,
            on_data: 0,
            picked: 0,
            on_bytes: Vec::new(),
            control: self.control,
            futile: false,
            state: self
                .registers
                .iter()
                .fold(self.pc as u64, |state, it| state * 7 + it.value % 256 + it.value / 256 * 3),
        });
        self.actions.last_mut().unwrap()
    }

    fn locate(&mut self, place: Place) -> (u64, Tainted) {
        let (index, moves) =
            place.index.map_or_else(Default::default, |(at, moves)| (self.registers[at], moves));
        self.control |= index.real | index.picked;
        ((place.base + u64::from(moves) * index.value * u64::from(place.size)) % 4, index)
    }

    fn operand(&self, (constant, source): Operand) -> Tainted {
        let taint = source.map_or_else(Tainted::default, |at| self.registers[at]);
        Tainted { value: (constant + taint.value) % 3, ..taint }
    }

    fn read(
        &mut self,
        op: Op,
        place: Place,
        order: Order,
        traits: Traits,
        expected: Tainted,
    ) -> Option<Tainted> {
        let (address, index) = self.locate(place);
        let own = self.stored[address as usize..][..place.size as usize].to_vec();
        let (number, reach) = (self.actions.len(), self.reach);
        let action = self.emit(op, address, place.size, order);
        (action.traits, action.value, action.on_address) = (traits, expected.value, index.real);
        let mut result = Tainted { value: 0, real: 1 << number, picked: 0 };
        if reach == Reach::Registers {
            (action.on_data, action.picked) = (expected.real, expected.picked);
        }
        if reach == Reach::Memory {
            action.on_data = own.iter().fold(u64::MAX, |common, byte| common & byte.operands);
            for Stored { taint, operands } in own {
                action.on_bytes.push((operands, taint.real | taint.picked));
                action.picked |= taint.picked | taint.real & !action.on_data;
                result.real |= taint.real & !action.on_data;
                result.picked |= taint.picked;
            }
        }
        let received = (self.receive)(&self.actions)?;
        result.value = received & !FROM_EXPECTED;
        self.actions[number].received = Some(result.value);
        if received & FROM_EXPECTED != 0 {
            result.picked |= result.real | expected.picked;
            result.real = expected.real;
        }
        Some(result)
    }

    /// `own` is what the instruction itself has read, if the value is computed from that.
    fn write(&mut self, op: Op, place: Place, data: Tainted, own: Tainted, order: Order) {
        let (address, index) = self.locate(place);
        let byte = (data.value + own.value) % 3;
        let (real, picked) = (data.real | own.real, data.picked | own.picked);
        let action = self.emit(op, address, place.size, order);
        action.value = if place.size == 2 { byte * 0x101 } else { byte };
        (action.on_address, action.on_data, action.picked) = (index.real, real, picked);
        let taint = Tainted { value: 0, real: real | index.real, picked };
        let stored = Stored { taint, operands: data.real | index.real };
        self.stored[address as usize..][..place.size as usize].fill(stored);
    }

    fn update(
        &mut self,
        update: Update,
        place: Place,
        mut data: Tainted,
        order: Order,
        traits: Traits,
    ) -> Option<Tainted> {
        let (number, none) = (self.actions.len(), Tainted::default());
        match update {
            Update::Swap | Update::Add => {
                let old = self.read(Op::Reserve, place, order, traits | Traits::ALWAYS, none)?;
                let own = if matches!(update, Update::Add) { old } else { none };
                self.write(Op::Commit, place, data, own, order);
                Some(old)
            }
            Update::Compare(expected) => {
                let expected = self.operand(expected);
                let old =
                    self.read(Op::Reserve, place, order, traits | Traits::COMPARES, expected)?;
                if old.value != expected.value {
                    self.emit(Op::Abandon, 0, 0, order);
                    return Some(old);
                }
                data.picked |= expected.real | expected.picked;
                if self.reach == Reach::Memory {
                    data.picked |= self.actions[number].picked | 1 << number;
                }
                self.write(Op::Commit, place, data, none, order);
                Some(old)
            }
            Update::Exclusive(expected) => {
                let half = |applies: bool, order| if applies { order } else { Order::Relaxed };
                let acquire = half(order.acquires(), Order::Acquire);
                let old = self.read(Op::Reserve, place, acquire, traits, none)?;
                let expected = expected.map(|operand| self.operand(operand));
                self.control |=
                    expected.map_or(0, |it| it.real | it.picked | old.real | old.picked);
                if expected.is_none_or(|it| it.value == old.value) {
                    self.write(
                        Op::Commit,
                        place,
                        data,
                        none,
                        half(order.releases(), Order::Release),
                    );
                } else {
                    self.emit(Op::Abandon, 0, 0, acquire);
                }
                Some(old)
            }
        }
    }

    fn step(&mut self, instruction: Instruction) -> Option<()> {
        let none = Tainted::default();
        match instruction {
            Instruction::Load(to, place, order) => {
                self.registers[to] = self.read(Op::Load, place, order, Traits::empty(), none)?;
            }
            Instruction::Store(place, operand, order) => {
                self.write(Op::Store, place, self.operand(operand), none, order)
            }
            Instruction::Update(update, to, place, operand, order) => {
                let traits = if to.is_some() { Traits::empty() } else { Traits::NO_RETURN };
                let old = self.update(update, place, self.operand(operand), order, traits)?;
                to.inspect(|&to| self.registers[to] = old);
            }
            Instruction::Cancel(to, from) => {
                self.registers[to] = Tainted { value: 0, ..self.registers[from] };
            }
            Instruction::SkipIf(register, value, count) => {
                let tested = self.registers[register];
                self.control |= tested.real | tested.picked;
                self.pc += if tested.value == value { count } else { 0 };
            }
            Instruction::Select(to, from) => {
                let Tainted { value, real, picked } = self.registers[from];
                self.registers[to] =
                    Tainted { value: u64::from(value == 0), real: 0, picked: real | picked };
            }
            Instruction::Fence(order) => drop(self.emit(Op::Fence, 0, 0, order)),
            Instruction::Lock(lock) => return self.lock(lock),
            Instruction::Unlock(lock) => {
                self.emit(Op::Store, lock, 1, Order::Release).traits = Traits::SYNC
            }
            Instruction::SpinWhileZero(base, order) => loop {
                let seen = self.read(
                    Op::Load,
                    Place { base, size: 1, index: None },
                    order,
                    Traits::empty(),
                    none,
                )?;
                self.control |= seen.real | seen.picked;
                if seen.value != 0 {
                    break;
                }
                self.actions.last_mut()?.futile = true;
            },
        }
        Some(())
    }

    fn lock(&mut self, lock: u64) -> Option<()> {
        let number = self.actions.len();
        self.emit(Op::Reserve, lock, 1, Order::Acquire).traits = Traits::SYNC | Traits::MAY_WAIT;
        let held = (self.receive)(&self.actions)?;
        self.actions[number].received = Some(held);
        if held != 0 {
            self.emit(Op::Wait, 0, 0, Order::Plain);
            return None;
        }
        self.emit(Op::Commit, lock, 1, Order::Acquire).value = 1;
        self.control |= 1 << number;
        Some(())
    }
}
