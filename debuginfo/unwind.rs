//! Walks a thread's stack by call frame information, or by frame pointers where there is none.

use gimli::{BaseAddresses, CfaRule, CieOrFde, RegisterRule, UnwindSection};

use super::DebugInfo;
use super::elf::{ElfFile, Reader, reader};
use super::expression::{Evaluator, StackFrame, read_word};
use crate::debuginfo::target::{Address, Isa, ReadMemory, Registers};

const DEEPEST_STACK: usize = 256;
const LINK_REGISTER: usize = 30;

/// The registers that matter to unwinding, by DWARF number.
struct Convention {
    stack_pointer: usize,
    frame_pointer: usize,
    callee_saved: &'static [usize],
    /// Leaves out the bits that authenticate a pointer.
    address_mask: u64,
}

impl Convention {
    fn of(isa: Isa) -> Self {
        match isa {
            Isa::X86_64 => Self {
                stack_pointer: 7,
                frame_pointer: 6,
                callee_saved: &[3, 6, 12, 13, 14, 15],
                address_mask: u64::MAX,
            },
            Isa::Aarch64 => Self {
                stack_pointer: 31,
                frame_pointer: 29,
                callee_saved: &[19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29],
                address_mask: (1 << 48) - 1,
            },
        }
    }
}

/// One section of call frame information, with its entries sorted by address.
pub struct CallFrames {
    section: Section,
    bases: BaseAddresses,
    entries: Vec<gimli::FrameDescriptionEntry<Reader>>,
}

enum Section {
    Eh(gimli::EhFrame<Reader>),
    Debug(gimli::DebugFrame<Reader>),
}

/// The state of the caller of a frame.
struct Caller {
    cfa: u64,
    return_address: Option<u64>,
    registers: [Option<u64>; 32],
    /// A signal stopped it, so it resumes at an instruction that has not run.
    interrupted: bool,
}

impl CallFrames {
    pub fn eh_frame(elf: &ElfFile) -> Option<Self> {
        let bases = BaseAddresses::default().set_eh_frame(elf.header_of(".eh_frame")?.sh_addr);
        let mut section = gimli::EhFrame::from(reader(elf.section(".eh_frame")?));
        section.set_address_size(8);
        // This only adds the opcode for signed return addresses, which x86-64 never uses.
        section.set_vendor(gimli::Vendor::AArch64);
        Some(Self { entries: entries(&section, &bases), section: Section::Eh(section), bases })
    }

    pub fn debug_frame(elf: &ElfFile) -> Option<Self> {
        let bases = BaseAddresses::default();
        let mut section = gimli::DebugFrame::from(reader(elf.section(".debug_frame")?));
        section.set_address_size(8);
        section.set_vendor(gimli::Vendor::AArch64);
        Some(Self { entries: entries(&section, &bases), section: Section::Debug(section), bases })
    }

    pub fn function_start(&self, pc: u64) -> Option<u64> {
        // A signal trampoline's entry starts a byte early.
        let entry = self.entry_at(pc).filter(|entry| !entry.is_signal_trampoline());
        entry.map(|entry| entry.initial_address())
    }

    fn entry_at(&self, pc: u64) -> Option<&gimli::FrameDescriptionEntry<Reader>> {
        let below = self.entries.partition_point(|entry| entry.initial_address() <= pc);
        self.entries[..below].last().filter(|entry| entry.contains(pc))
    }

    fn caller(&self, pc: u64, evaluator: &Evaluator, convention: &Convention) -> Option<Caller> {
        match &self.section {
            Section::Eh(section) => self.apply(section, pc, evaluator, convention),
            Section::Debug(section) => self.apply(section, pc, evaluator, convention),
        }
    }

    fn apply(
        &self,
        section: &impl UnwindSection<Reader>,
        pc: u64,
        evaluator: &Evaluator,
        convention: &Convention,
    ) -> Option<Caller> {
        let entry = self.entry_at(pc)?;
        let mut context = gimli::UnwindContext::new();
        let row = entry.unwind_info_for_address(section, &self.bases, &mut context, pc).ok()?;
        let (frame, memory) = (evaluator.frame, evaluator.memory);
        let cfa = match row.cfa() {
            CfaRule::RegisterAndOffset { register, offset } => {
                frame.register(*register)?.wrapping_add_signed(*offset)
            }
            CfaRule::Expression(rule) => evaluator.number(rule.get(section).ok()?, None)?,
        };
        let restore = |register, is_preserved: bool| match row.register(register) {
            None => frame.register(register).filter(|_| is_preserved),
            Some(RegisterRule::SameValue) => frame.register(register),
            Some(RegisterRule::Offset(offset)) => {
                read_word(memory, cfa.wrapping_add_signed(offset))
            }
            Some(RegisterRule::ValOffset(offset)) => Some(cfa.wrapping_add_signed(offset)),
            Some(RegisterRule::Register(other)) => frame.register(other),
            Some(RegisterRule::Expression(rule)) => {
                read_word(memory, evaluator.number(rule.get(section).ok()?, Some(cfa))?)
            }
            Some(RegisterRule::ValExpression(rule)) => {
                evaluator.number(rule.get(section).ok()?, Some(cfa))
            }
            Some(_) => None,
        };
        let mut registers = std::array::from_fn(|number| {
            restore(gimli::Register(number as u16), convention.callee_saved.contains(&number))
        });
        registers[convention.stack_pointer].get_or_insert(cfa);
        let return_address = restore(entry.cie().return_address_register(), true);
        Some(Caller { cfa, return_address, registers, interrupted: entry.is_signal_trampoline() })
    }
}

fn entries<S: UnwindSection<Reader>>(
    section: &S,
    bases: &BaseAddresses,
) -> Vec<gimli::FrameDescriptionEntry<Reader>> {
    let (mut all, mut entries) = (section.entries(bases), Vec::new());
    while let Ok(Some(entry)) = all.next() {
        if let CieOrFde::Fde(partial) = entry {
            entries.extend(partial.parse(S::cie_from_offset));
        }
    }
    entries.sort_by_key(|entry| (entry.initial_address(), entry.len()));
    entries
}

impl DebugInfo {
    /// The thread's physical frames, innermost first.
    pub(super) fn stack(&self, registers: &Registers, memory: &dyn ReadMemory) -> Vec<StackFrame> {
        let convention = Convention::of(self.isa);
        let count = if self.isa == Isa::X86_64 { 16 } else { 32 };
        let known = std::array::from_fn(|n| (n < count).then_some(registers.general[n]));
        let mut frame = StackFrame { pc: registers.instruction(), registers: known, cfa: None };
        let mut stack: Vec<StackFrame> = Vec::new();
        loop {
            let caller = self.caller(&frame, memory, &convention);
            frame.cfa = caller.as_ref().map(|caller| caller.cfa);
            if stack.last().is_some_and(|last| (last.pc, last.cfa) == (frame.pc, frame.cfa)) {
                return stack;
            }
            stack.push(frame);
            let next = caller.and_then(|caller| {
                let resumes_at = caller.return_address? & convention.address_mask;
                let pc = Address(resumes_at.checked_sub(u64::from(!caller.interrupted))?);
                let frame = StackFrame { pc, registers: caller.registers, cfa: None };
                self.module_at(pc)?.has_code_at(pc).then_some(frame)
            });
            match next {
                Some(next) if stack.len() < DEEPEST_STACK => frame = next,
                _ => return stack,
            }
        }
    }

    fn caller(
        &self,
        frame: &StackFrame,
        memory: &dyn ReadMemory,
        convention: &Convention,
    ) -> Option<Caller> {
        let Some(module) = self.module_at(frame.pc).filter(|module| module.has_code_at(frame.pc))
        else {
            return self.caller_on_entry(frame, memory, convention);
        };
        let evaluator =
            Evaluator { frame, memory, bias: module.file.bias, frame_base: None, unit: None };
        let pc = module.offset(frame.pc);
        let described =
            module.call_frames().find_map(|table| table.caller(pc, &evaluator, convention));
        described.or_else(|| caller_by_frame_pointer(frame, memory, convention))
    }

    /// After a call to nowhere, the callee has not touched the stack.
    fn caller_on_entry(
        &self,
        frame: &StackFrame,
        memory: &dyn ReadMemory,
        convention: &Convention,
    ) -> Option<Caller> {
        let top = frame.registers[convention.stack_pointer]?;
        let (cfa, return_address) = match self.isa {
            Isa::X86_64 => (top.checked_add(8)?, read_word(memory, top)),
            Isa::Aarch64 => (top, frame.registers[LINK_REGISTER]),
        };
        let mut registers = frame.registers;
        registers[convention.stack_pointer] = Some(cfa);
        Some(Caller { cfa, return_address, registers, interrupted: false })
    }
}

/// On both processors a frame record is the caller's frame pointer, then the return address.
fn caller_by_frame_pointer(
    frame: &StackFrame,
    memory: &dyn ReadMemory,
    convention: &Convention,
) -> Option<Caller> {
    let top = frame.registers[convention.stack_pointer]?;
    let record = frame.registers[convention.frame_pointer].filter(|&record| record >= top)?;
    let cfa = record.checked_add(16)?;
    let mut registers = [None; 32];
    registers[convention.frame_pointer] = read_word(memory, record);
    registers[convention.stack_pointer] = Some(cfa);
    Some(Caller {
        cfa,
        return_address: read_word(memory, record + 8),
        registers,
        interrupted: false,
    })
}
