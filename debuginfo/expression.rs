//! Evaluates DWARF expressions in one frame of a stopped thread.

use gimli::{EvaluationResult, Expression, Piece, Value};

use super::elf::Reader;
use crate::debuginfo::target::{Address, ReadMemory};

const MOST_STEPS: u32 = 1000;

/// What is known of a thread's registers in one physical frame.
#[derive(Clone, Copy)]
pub struct StackFrame {
    /// Within the instruction that runs or makes the call.
    pub pc: Address,
    pub registers: [Option<u64>; 32],
    /// The canonical frame address.
    pub cfa: Option<u64>,
}

impl StackFrame {
    pub fn register(&self, register: gimli::Register) -> Option<u64> {
        *self.registers.get(usize::from(register.0))?
    }
}

pub fn read_word(memory: &dyn ReadMemory, address: u64) -> Option<u64> {
    read_number(memory, address, 8)
}

pub fn read_number(memory: &dyn ReadMemory, address: u64, size: u8) -> Option<u64> {
    let mut bytes = [0; 8];
    address.checked_add(8)?;
    memory.read(address, bytes.get_mut(..usize::from(size))?).then(|| u64::from_le_bytes(bytes))
}

#[derive(Clone, Copy)]
pub struct Evaluator<'a> {
    pub frame: &'a StackFrame,
    pub memory: &'a dyn ReadMemory,
    pub bias: u64,
    pub frame_base: Option<u64>,
    /// Absent for call frame information.
    pub unit: Option<gimli::UnitRef<'a, Reader>>,
}

impl Evaluator<'_> {
    pub fn pieces(
        &self,
        expression: Expression<Reader>,
        initial: Option<u64>,
    ) -> Option<Vec<Piece<Reader>>> {
        let default =
            gimli::Encoding { address_size: 8, format: gimli::Format::Dwarf32, version: 4 };
        let mut evaluation =
            expression.evaluation(self.unit.map_or(default, |unit| unit.encoding()));
        evaluation.set_max_iterations(MOST_STEPS);
        if let Some(initial) = initial {
            evaluation.set_initial_value(initial);
        }
        let mut state = evaluation.evaluate();
        loop {
            state = match state.ok()? {
                EvaluationResult::Complete => return Some(evaluation.result()),
                EvaluationResult::RequiresMemory { address, size, .. } => evaluation
                    .resume_with_memory(Value::Generic(read_number(self.memory, address, size)?)),
                EvaluationResult::RequiresRegister { register, .. } => {
                    evaluation.resume_with_register(Value::Generic(self.frame.register(register)?))
                }
                EvaluationResult::RequiresFrameBase => {
                    evaluation.resume_with_frame_base(self.frame_base?)
                }
                EvaluationResult::RequiresCallFrameCfa => {
                    evaluation.resume_with_call_frame_cfa(self.frame.cfa?)
                }
                EvaluationResult::RequiresRelocatedAddress(address) => {
                    evaluation.resume_with_relocated_address(address.wrapping_add(self.bias))
                }
                EvaluationResult::RequiresIndexedAddress { index, relocate } => {
                    let bias = if relocate { self.bias } else { 0 };
                    let address = self.unit?.address(index).ok()?;
                    evaluation.resume_with_indexed_address(address.wrapping_add(bias))
                }
                _ => return None,
            };
        }
    }

    /// The address that an expression computes, or the contents of the register that it names.
    pub fn number(&self, expression: Expression<Reader>, initial: Option<u64>) -> Option<u64> {
        match self.pieces(expression, initial)?.first()?.location {
            gimli::Location::Address { address } => Some(address),
            gimli::Location::Register { register } => self.frame.register(register),
            _ => None,
        }
    }
}
