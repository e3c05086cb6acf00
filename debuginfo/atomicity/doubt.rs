//! Says why an access is neither shown to be atomic nor shown to be plain, and what would settle it.

use super::{Access, c_family, is_foreign, is_rust};
use crate::debuginfo::DebugInfo;
use crate::debuginfo::target::ReadMemory;

pub const NO_DEBUG_INFORMATION: &str =
    "there is no debug information for it; build with -g, and do not strip";
pub const NO_SPLIT_UNIT: &str =
    "its split debug information is missing; keep the .dwo or .dwp files beside the binary";
pub const NO_SUPPLEMENT: &str =
    "the supplementary debug file that dwz made for it is missing; keep it beside the binary";
pub const NO_TYPES: &str = "its debug information has lines but no types; build with a full -g";
pub const NO_SOURCE: &str =
    "its source file is missing; if the source has moved, say where with --source-map";
pub const CHANGED_SOURCE: &str = "its source file is newer than the binary, or has another \
    checksum; build again, or name an unchanged copy with --source-map";
pub const NO_HEADER: &str = "a header that may declare it atomic is missing, and DWARF 4 does not \
    record that; build with -gdwarf-5";
pub const FOREIGN: &str = "a library makes it, and may race on purpose; --suppressions hides it";
pub const VOLATILE: &str =
    "it is volatile, which may be meant as atomic; an atomic type settles it";
pub const OPAQUE: &str = "the source there has inline assembly, a volatile access or a pragma, \
    which may be meant as atomic; an atomic type or -fsanitize=thread settles it";
pub const UNSEEN: &str = "the source there uses a name that may be a macro from the command line \
    or from a header that is not found; -fsanitize=thread settles it";
pub const BLURRED: &str = "its instruction cannot be tied to one access in the source; building \
    with -O0 or -fsanitize=thread may settle it";

impl DebugInfo {
    /// Why the atomicity of an access is `Unknown`, and what would settle it.
    pub fn doubt(&mut self, access: &Access, memory: &dyn ReadMemory) -> &'static str {
        let pc = access.registers.instruction();
        let Some(module) = self.module_at(pc) else { return NO_DEBUG_INFORMATION };
        if module.is_system_code(pc) {
            return FOREIGN;
        }
        let root = module.user_dwarf().and_then(|dwarf| dwarf.unit_at(module.offset(pc)));
        let Some(root) = root else { return NO_DEBUG_INFORMATION };
        let stack = self.stack(&access.registers, memory);
        let (library, caller) = self.library_frames(&stack);
        let target = self.target(access, &stack, memory);
        let file = module.frames(pc).swap_remove(0).file;
        let is_own = library.is_empty() || !is_rust(&root);
        match file {
            _ if root.lacks_split_unit() => NO_SPLIT_UNIT,
            _ if root.dwarf.lacks_supplement => NO_SUPPLEMENT,
            _ if library.iter().chain(&caller).any(is_foreign) => FOREIGN,
            _ if target.as_ref().is_some_and(|target| target.volatile) => VOLATILE,
            Some(file) if is_own && !std::path::Path::new(&file).exists() => NO_SOURCE,
            Some(file) if is_own && self.sources.file(module, pc, &file).is_none() => {
                CHANGED_SOURCE
            }
            _ => (self.evidence(module, access, target))
                .and_then(|evidence| match is_rust(&root) {
                    true => super::rust::doubt(&evidence, &self.sources),
                    false => c_family::doubt(&evidence, &self.sources),
                })
                .unwrap_or(BLURRED),
        }
    }
}
