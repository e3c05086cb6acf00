//! Decides whether the source made an access atomically, where the instruction does not say.
//!
//! `Plain` fails a check, so it needs proof; whatever might be an atomic operation under another
//! name is `Unknown`. docs/races.md lists the evidence in the order it is used.

mod c_family;
mod doubt;
mod inline;
mod invention;
mod library;
mod rust;

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

pub use invention::Bytes;

use super::DebugInfo;
use super::dwarf::Entry;
use super::expression::StackFrame;
use super::instruction::{self, Form};
use super::module::Module;
use super::object::Object;
use super::search::Search;
use super::system::{self, Origin};
use crate::debuginfo::target::{Address, ReadMemory, Registers};
use crate::report::Frame;

/// A memory access that a thread is about to make.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    /// `pc` is the accessing instruction.
    pub registers: Registers,
    pub address: u64,
    pub size: u32,
    pub write: bool,
}

/// Whether the source made an access atomically.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Atomicity {
    /// Also the internals of system libraries, which are not the user's races.
    Atomic,
    /// With the evidence, as a short clause for the report.
    Plain(String),
    Unknown,
}

/// What a verdict on an access depends on. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Scope {
    Instruction,
    /// Its name and type, which the elements of an array share.
    Object,
    Address,
    Callers,
}

/// What is known of an access before its source is read.
struct Evidence<'a> {
    module: &'a Module,
    pc: Address,
    form: Form,
    write: bool,
    /// Innermost first.
    frames: Vec<Frame>,
    /// The object accessed, if it has a name.
    target: Option<Object>,
}

impl DebugInfo {
    pub fn atomicity(&mut self, access: &Access, memory: &dyn ReadMemory) -> Atomicity {
        self.weigh(access, memory).unwrap_or(Atomicity::Unknown)
    }

    /// What the atomicity of this instruction's accesses depends on.
    pub fn scope(&mut self, access: &Access) -> Scope {
        let pc = access.registers.instruction();
        let Some(module) = self.module_at(pc) else { return Scope::Instruction };
        if module.is_system_code(pc) {
            let depends = self.may_write_for_program(module, access);
            return if depends { Scope::Address } else { Scope::Instruction };
        }
        let frames = module.frames(pc);
        let library = frames.iter().take_while(|frame| frame.system);
        if library.clone().any(synchronises) {
            Scope::Instruction
        } else if library.count() == frames.len() {
            Scope::Callers
        } else if module.user_dwarf().is_none_or(|dwarf| !dwarf.covers(module.offset(pc)))
            || self.weigh_source(module, access, None) == Some(Atomicity::Atomic)
        {
            Scope::Instruction
        } else {
            Scope::Object
        }
    }

    /// A number that globals share only if the same evidence holds for them.
    pub fn kind_of_global(&self, address: u64, size: u32) -> Option<u64> {
        let Object { names, declaration, atomic, volatile, has_aliases, .. } =
            self.global(Address(address), size)?;
        Some(FxBuildHasher.hash_one((names, declaration, atomic, volatile, has_aliases)))
    }

    /// Evidence that two concurrent accesses of `Unknown` atomicity are a data race all the same.
    ///
    /// One unlocked read-modify-write proves nothing, since a sole writer may use it in assembly.
    /// Two of them can lose an update, and gcc, unlike LLVM, makes none out of atomic operations.
    pub fn lost_update(&mut self, first: &Access, second: &Access) -> Option<String> {
        let is_unlocked_update = |access: &Access| {
            let pc = access.registers.instruction();
            self.module_at(pc).is_some_and(|module| {
                self.form_at(module, pc) == Some(Form::UnlockedUpdate)
                    && module.is_built_by_gcc_alone()
                    && !module.is_system_code(pc)
                    && module.user_dwarf().is_none_or(|dwarf| !dwarf.covers(module.offset(pc)))
            })
        };
        (is_unlocked_update(first) && is_unlocked_update(second))
            .then(|| "both are read-modify-writes without a lock prefix".to_owned())
    }

    /// Whether an access has no debug information, and is of a form that the processor may split.
    pub(crate) fn is_merely_divisible(&self, access: &Access) -> bool {
        let pc = access.registers.instruction();
        self.module_at(pc).is_some_and(|module| {
            matches!(self.form_at(module, pc), Some(Form::Divisible(_)))
                && !module.is_system_code(pc)
                && module.user_dwarf().is_none_or(|dwarf| !dwarf.covers(module.offset(pc)))
        })
    }

    fn form_at(&self, module: &Module, pc: Address) -> Option<Form> {
        instruction::form(self.isa, &module.code(pc)?)
    }

    fn weigh(&self, access: &Access, memory: &dyn ReadMemory) -> Option<Atomicity> {
        let pc = access.registers.instruction();
        let module = self.module_at(pc)?;
        let form = self.form_at(module, pc);
        if form == Some(Form::Atomic) {
            return Some(Atomicity::Atomic);
        }
        if module.is_system_code(pc) {
            return self.weigh_in_library(module, access, memory);
        }
        let stack = self.stack(&access.registers, memory);
        let (library, caller) = self.library_frames(&stack);
        if library.iter().any(synchronises) {
            return Some(Atomicity::Atomic);
        }
        let target = self.target(access, &stack, memory);
        if target.as_ref().is_some_and(|target| target.atomic) {
            return Some(Atomicity::Atomic);
        }
        let verdict = self.weigh_source(module, access, target.clone())?;
        // Lock-free libraries race on purpose, and discard what they read.
        let may_be_meant = library.iter().chain(&caller).any(is_foreign)
            || target.is_some_and(|target| target.volatile);
        (verdict == Atomicity::Atomic || !may_be_meant).then_some(verdict)
    }

    fn evidence<'a>(
        &self,
        module: &'a Module,
        access: &Access,
        target: Option<Object>,
    ) -> Option<Evidence<'a>> {
        let pc = access.registers.instruction();
        let form = self.form_at(module, pc)?;
        Some(Evidence {
            module,
            pc,
            form,
            write: access.write || form == Form::UnlockedUpdate,
            frames: module.frames(pc),
            target: target.filter(|target| !target.names.is_empty()),
        })
    }

    fn weigh_source(
        &self,
        module: &Module,
        access: &Access,
        target: Option<Object>,
    ) -> Option<Atomicity> {
        let evidence = self.evidence(module, access, target)?;
        let Evidence { pc, form, .. } = evidence;
        let verdict = match module.user_dwarf().and_then(|dwarf| dwarf.unit_at(module.offset(pc))) {
            Some(root) if is_rust(&root) => rust::weigh(&evidence, &self.sources),
            Some(_) => c_family::weigh(&evidence, &self.sources),
            None => None,
        };
        match (verdict, form) {
            (None, Form::Divisible(what)) => {
                Some(Atomicity::Plain(format!("{what} is never atomic")))
            }
            (verdict, _) => verdict,
        }
    }

    /// The innermost run of system frames, and the frame that called into them.
    fn library_frames(&self, stack: &[StackFrame]) -> (Vec<Frame>, Option<Frame>) {
        let modules = stack.iter().map_while(|frame| Some((self.module_at(frame.pc)?, frame.pc)));
        let own = modules.take_while(|(module, _)| !module.is_system_library);
        let mut frames = own.flat_map(|(module, pc)| module.frames(pc)).peekable();
        let library = std::iter::from_fn(|| frames.next_if(|frame| frame.system)).collect();
        (library, frames.next())
    }

    fn target(
        &self,
        access: &Access,
        stack: &[StackFrame],
        memory: &dyn ReadMemory,
    ) -> Option<Object> {
        let (address, size) = (Address(access.address), access.size);
        let search = || Search::new(address, size, memory, &[]).run(self, stack);
        self.global(address, size).or_else(search)
    }
}

fn is_rust(root: &Entry) -> bool {
    root.own(gimli::DW_AT_language) == Some(gimli::AttributeValue::Language(gimli::DW_LANG_Rust))
}

fn origin(frame: &Frame) -> Option<Origin> {
    frame.file.as_deref().map(Origin::of)
}

fn is_foreign(frame: &Frame) -> bool {
    matches!(origin(frame), Some(Origin::Installed | Origin::Dependency))
}

fn synchronises(frame: &Frame) -> bool {
    let function = frame.function.as_deref().unwrap_or_default();
    match &frame.file {
        // A `shared_ptr` guards its count, but not itself.
        Some(file) if file.ends_with("shared_ptr_base.h") => function.contains("_Sp_counted_base"),
        Some(file) => Origin::of(file) == Origin::Synchronisation,
        None => system::is_synchronisation_function(function),
    }
}
