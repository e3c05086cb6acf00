//! Tells what the C and C++ libraries do on the program's behalf from their own business.
//!
//! They race with themselves on purpose, and leave no source to say where. So only two things count
//! against the program: a plain write to one of its own objects, and a pair of accesses by functions
//! that must not run at the same time. Reads need no verdict, since every race has a write.

use super::{Access, Atomicity};
use crate::debuginfo::DebugInfo;
use crate::debuginfo::contracts::{self, HiddenState};
use crate::debuginfo::expression::StackFrame;
use crate::debuginfo::instruction::Form;
use crate::debuginfo::module::Module;
use crate::debuginfo::search::Search;
use crate::debuginfo::system;
use crate::debuginfo::target::{Address, ReadMemory};

impl DebugInfo {
    /// For an access in a system library. Absent if its atomicity is unknown.
    pub(super) fn weigh_in_library(
        &self,
        module: &Module,
        access: &Access,
        memory: &dyn ReadMemory,
    ) -> Option<Atomicity> {
        let pc = access.registers.instruction();
        let may_be_for_program = self.may_write_for_program(module, access);
        if let Some(function) = may_be_for_program.then(|| self.writer(access, memory)).flatten() {
            return Some(Atomicity::Plain(format!(
                "`{function}` writes the program's object with no atomic operation"
            )));
        }
        let name = module.symbol_name(pc).unwrap_or_default();
        (!system::is_container_function(&name)).then_some(Atomicity::Atomic)
    }

    /// As far as the instruction alone tells.
    pub(super) fn may_write_for_program(&self, module: &Module, access: &Access) -> bool {
        let (pc, form) =
            (access.registers.instruction(), self.form_at(module, access.registers.instruction()));
        (access.write && form != Some(Form::Atomic) || form == Some(Form::UnlockedUpdate))
            && module.works_on_callers_objects()
            && !module.symbol_name(pc).is_some_and(|name| contracts::is_internal(&name))
    }

    /// The function that the program has called, if the memory that this writes is the program's.
    fn writer(&self, access: &Access, memory: &dyn ReadMemory) -> Option<String> {
        let stack = self.stack(&access.registers, memory);
        let module = self.module_at(access.registers.instruction())?;
        let names = self.library_calls(&stack, memory, |other| std::ptr::eq(other, module));
        let entry = names.last().filter(|_| !names.iter().any(|it| contracts::is_internal(it)))?;
        let is_named = || {
            let search =
                Search::new(Address(access.address), access.size, memory, &[]).in_user_code();
            // The members of `FILE` and its like have reserved names.
            search
                .run(self, &stack)
                .is_some_and(|it| !it.path().contains("._") && !it.path().contains(">_"))
        };
        let is_programs = match self.module_at(Address(access.address)) {
            Some(holder) => holder.has_own_object_at(Address(access.address), module),
            None => contracts::keeps_no_heap(&names[0], entry) || is_named(),
        };
        is_programs.then(|| contracts::shown(entry))
    }

    /// The state that the C library keeps for the function that makes an access.
    pub(crate) fn hidden_state(
        &self,
        access: &Access,
        memory: &dyn ReadMemory,
    ) -> Option<HiddenState> {
        let pc = access.registers.instruction();
        let module = self.module_at(pc).filter(|it| it.is_system_code(pc))?;
        if !module.works_on_callers_objects() || self.form_at(module, pc) == Some(Form::Atomic) {
            return None;
        }
        let names = self.library_calls(&self.stack(&access.registers, memory), memory, |_| true);
        // A lock that such a function takes is no part of its state.
        let is_lock = names.first().is_some_and(|name| contracts::synchronises(name));
        names.iter().rev().find_map(|name| HiddenState::of(name)).filter(|_| !is_lock)
    }

    /// The names of the innermost run of system functions, innermost first. Some have no symbol,
    /// and a tail call leaves no frame, so the last is taken from the program's call if possible.
    fn library_calls(
        &self,
        stack: &[StackFrame],
        memory: &dyn ReadMemory,
        includes: impl Fn(&Module) -> bool,
    ) -> Vec<String> {
        let is_inside =
            |pc| self.module_at(pc).is_some_and(|it| it.is_system_code(pc) && includes(it));
        let inside = stack.iter().take_while(|frame| is_inside(frame.pc)).map(|frame| frame.pc);
        let entry = stack.get(inside.clone().count()).and_then(|call| self.called_by(call, memory));
        inside.chain(entry).filter_map(|pc| self.module_at(pc)?.symbol_name(pc)).collect()
    }
}
