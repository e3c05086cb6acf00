//! Finds the synchronisation that stays an ordinary instruction although a binary makes calls for
//! its atomic operations: `__sync` builtins, assembly, and code that was built with other flags.

use iced_x86::Mnemonic;

use crate::debuginfo::DebugInfo;
use crate::debuginfo::instruction::{decode_arm, decode_x86};
use crate::debuginfo::source::Word;
use crate::debuginfo::target::{Address, Isa};

impl DebugInfo {
    /// Whether the source of the instruction at `pc` is an atomic builtin, or assembly on memory.
    /// Absent if there is no source to tell.
    pub(crate) fn is_inline_synchronisation(&self, pc: Address) -> Option<bool> {
        let module = self.module_at(pc)?;
        let file = module.frames(pc).swap_remove(0).file.unwrap_or_default();
        let expanded = || {
            let root = module.user_dwarf()?.unit_at(module.offset(pc))?;
            self.sources.unit(module, &root)?.expand(&self.sources.statement(module, pc)?)
        };
        if file.ends_with(".s") || file.ends_with(".S") {
            return Some(true);
        }
        // A system library's own synchronisation is told by other means.
        expanded().map(|words| synchronises(&words)).or(module.is_system_code(pc).then_some(false))
    }

    /// Whether an instruction only moves a value, as those do that assembly makes a flag of.
    pub(crate) fn is_bare_move(&self, pc: Address) -> bool {
        let code = self.module_at(pc).and_then(|module| module.code(pc));
        code.is_none_or(|code| match self.isa {
            Isa::X86_64 => decode_x86(&code, 0).is_some_and(|instruction| {
                use Mnemonic::{Mov, Movsx, Movsxd, Movzx};
                matches!(instruction.mnemonic(), Mov | Movzx | Movsx | Movsxd)
            }),
            Isa::Aarch64 => decode_arm(&code, 0).is_some_and(|(_, to)| to.starts_with(['w', 'x'])),
        })
    }
}

fn synchronises(words: &[Word]) -> bool {
    let is_builtin = |word: &Word| word.starts_with("__sync_") || word.starts_with("__atomic_");
    let is_assembly = |word: &Word| matches!(&**word, "asm" | "__asm" | "__asm__");
    // A bare barrier has no operand, and so no second bracket.
    let has_operand = words.iter().filter(|word| &***word == "(").count() > 1;
    words.iter().any(is_builtin) || has_operand && words.iter().any(is_assembly)
}
