//! The vDSO: code that the kernel, or qemu, maps into the process with no file behind it.

use goblin::elf::Elf;
use goblin::elf::header::{ELFMAG, header64};

use crate::debuginfo::target::{Address, ReadMemory};

/// Each of these stands for the system call of its name, with the same arguments.
const PLAIN_CALLS: [&str; 6] =
    ["clock_gettime", "clock_getres", "gettimeofday", "time", "getcpu", "rt_sigreturn"];
const MOST_BYTES: u64 = 1 << 20;

/// The ELF file that lies at an address, whose section headers come last.
pub fn image_at(address: Address, memory: &dyn ReadMemory) -> Option<Vec<u8>> {
    let mut start = [0; header64::SIZEOF_EHDR];
    (memory.read(address.0, &mut start) && start.starts_with(ELFMAG)).then_some(())?;
    let header = Elf::parse_header(&start).ok()?;
    let sections = u64::from(header.e_shnum) * u64::from(header.e_shentsize);
    let mut bytes = vec![0; header.e_shoff.saturating_add(sections).min(MOST_BYTES) as usize];
    memory.read(address.0, &mut bytes).then_some(bytes)
}

/// The addresses of the names of all other functions. A C library that does not find one makes the
/// system call, as on an older kernel, so a check is the same whatever the vDSO has gained.
pub fn names_to_hide(address: Address, memory: &dyn ReadMemory) -> Vec<Address> {
    let bytes = image_at(address, memory).unwrap_or_default();
    let Ok(elf) = Elf::parse(&bytes) else { return Vec::new() };
    let names = elf.dynsyms.iter().filter_map(|symbol| elf.dynstrtab.get_at(symbol.st_name));
    let others = names.filter(|name| {
        let call = name.strip_prefix("__vdso_").or(name.strip_prefix("__kernel_"));
        call.is_some_and(|call| !PLAIN_CALLS.contains(&call))
    });
    others.map(|name| address + (name.as_ptr().addr() - bytes.as_ptr().addr()) as u64).collect()
}
