//! The embedded shim: as a library to preload, or as a flat image for a static program.

use goblin::elf::Elf;
use goblin::elf::program_header::{PF_R, PF_W, PF_X, PT_GNU_STACK, PT_LOAD, PT_NOTE};

use crate::debuginfo::target::Isa;

/// The largest page size of any supported kernel.
const BIG_PAGE: u64 = 0x10000;
const HEADER_SIZE: usize = 56;
const ENTRY_AT: usize = 24;

/// Empty if this build had no compiler for the instruction set.
pub fn library(isa: Isa) -> &'static [u8] {
    match isa {
        Isa::X86_64 => include_bytes!(concat!(env!("OUT_DIR"), "/shim-x86_64.so")),
        Isa::Aarch64 => include_bytes!(concat!(env!("OUT_DIR"), "/shim-aarch64.so")),
    }
}

/// The shim as it lies in memory. It needs no relocation, so it runs at any address.
pub struct Image {
    pub bytes: Vec<u8>,
    pub entry: u64,
    /// The offsets of `moca_return`, `moca_unwind_stop` and `__VERIFIER_assume`.
    pub return_at: u64,
    pub unwind_stop_at: u64,
    pub assume_at: u64,
}

impl Image {
    /// Without `contents`, only the offsets are filled in.
    pub fn new(isa: Isa, contents: bool) -> Option<Self> {
        let file = library(isa);
        let elf = Elf::parse(file).ok()?;
        let mut bytes = Vec::new();
        for segment in elf.program_headers.iter().filter(|it| contents && it.p_type == PT_LOAD) {
            bytes.resize(segment.p_vaddr as usize, 0);
            bytes.extend_from_slice(file.get(segment.file_range())?);
            bytes.resize(segment.vm_range().end, 0);
        }
        let find =
            |wanted| Some(super::binary::symbols(&elf).find(|it| it.0 == wanted)?.1.st_value);
        let (return_at, unwind_stop_at) = (find("moca_return")?, find("moca_unwind_stop")?);
        let assume_at = find("__VERIFIER_assume")?;
        Some(Self { bytes, entry: elf.entry, return_at, unwind_stop_at, assume_at })
    }

    /// A copy of a static program that starts in the shim, for where ptrace is not to be had. One
    /// of its notes makes way for the shim's segment. Also gives that segment's address.
    pub fn attached_to(&self, program: &[u8]) -> Option<(Vec<u8>, u64)> {
        let elf = Elf::parse(program).ok()?;
        let headers = &elf.program_headers;
        let spare = [PT_NOTE, PT_GNU_STACK]
            .iter()
            .find_map(|&kind| headers.iter().position(|it| it.p_type == kind))?;
        let loads = headers.iter().filter(|it| it.p_type == PT_LOAD);
        let address = loads
            .map(|it| it.p_vaddr.saturating_add(it.p_memsz))
            .max()?
            .checked_next_multiple_of(BIG_PAGE)?;

        let mut copy = program.to_vec();
        let (offset, size) =
            ((copy.len() as u64).next_multiple_of(BIG_PAGE), self.bytes.len() as u64);
        copy.resize(offset as usize, 0);
        copy.extend_from_slice(&self.bytes);
        copy[ENTRY_AT..][..8].copy_from_slice(&(address + self.entry).to_le_bytes());
        // Segments have to be listed by address, so the new one comes last.
        let table =
            copy.get_mut(elf.header.e_phoff as usize..)?.get_mut(..headers.len() * HEADER_SIZE)?;
        table[spare * HEADER_SIZE..].rotate_left(HEADER_SIZE);
        let kind = u64::from(PT_LOAD) | u64::from(PF_R | PF_W | PF_X) << 32;
        let header = [kind, offset, address, address, size, size, BIG_PAGE];
        table[(headers.len() - 1) * HEADER_SIZE..].copy_from_slice(bytemuck::bytes_of(&header));
        Some((copy, address))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_initialiser_needs_relocating() {
        for isa in [Isa::X86_64, Isa::Aarch64] {
            let elf = Elf::parse(library(isa)).expect("scripts/test installs both compilers");
            assert_eq!((elf.dynrelas.len(), elf.pltrelocs.len()), (1, 0), "{isa:?}");
        }
    }
}
