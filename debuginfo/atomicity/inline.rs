//! Finds the synchronisation that stays an ordinary instruction although a binary makes calls for
//! its atomic operations: `__sync` builtins, assembly, and code that was built with other flags.

use crate::debuginfo::DebugInfo;
use crate::debuginfo::source::Word;

impl DebugInfo {
    /// Whether the source of the instruction at `pc` is an atomic builtin, or assembly on memory.
    pub(crate) fn is_inline_synchronisation(&self, pc: u64) -> bool {
        let Some(module) = self.module_at(pc) else { return false };
        let file = module.frames(pc).swap_remove(0).file.unwrap_or_default();
        let expanded = || {
            let root = module.user_dwarf()?.unit_at(module.offset(pc))?;
            self.sources.unit(module, &root)?.expand(&self.sources.statement(module, pc)?)
        };
        file.ends_with(".s")
            || file.ends_with(".S")
            || expanded().is_some_and(|words| synchronises(&words))
    }
}

fn synchronises(words: &[Word]) -> bool {
    let is_builtin = |word: &Word| word.starts_with("__sync_") || word.starts_with("__atomic_");
    let is_assembly = |word: &Word| matches!(&**word, "asm" | "__asm" | "__asm__");
    // A bare barrier has no operand, and so no second bracket.
    let has_operand = words.iter().filter(|word| &***word == "(").count() > 1;
    words.iter().any(is_builtin) || has_operand && words.iter().any(is_assembly)
}
