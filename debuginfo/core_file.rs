//! Writes the state of a stopped process as an ELF core file that gdb can open.

use std::fs::OpenOptions;
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use goblin::elf::header::{ET_CORE, header64::SIZEOF_EHDR};
use goblin::elf::note::{NT_FILE, NT_PRPSINFO, NT_PRSTATUS};
use goblin::elf::program_header::program_header64::SIZEOF_PHDR;
use goblin::elf::program_header::{PF_R, PF_W, PF_X, PT_LOAD, PT_NOTE};

use super::elf::{ElfFile, machine_number};
use crate::debuginfo::target::{Isa, MappedFile, ReadMemory, Registers};

const PAGE: u64 = 4096;
const NT_AUXV: u32 = 6;
const NT_ARM_TLS: u32 = 0x401;
const NT_ARM_PAC_MASK: u32 = 0x406;
/// The kernel's id for thread 0, so that gdb shows thread 2 as `LWP 1002`.
const FIRST_THREAD_ID: u32 = 1000;

/// Writes a sparse core file, readable by its owner alone. `threads` are numbered, the failing one first.
/// Pages of `regions` that cannot be read are left out. gdb finds shared libraries through the
/// loader's own list, so `regions` must include the writable memory of the program and the loader.
#[expect(clippy::too_many_arguments, reason = "each is an independent part of the process")]
pub fn write_core(
    path: &Path,
    isa: Isa,
    threads: &[(u32, Registers)],
    signal: i32,
    regions: &[Range<u64>],
    auxv: &[u8],
    files: &[MappedFile],
    memory: &dyn ReadMemory,
) -> io::Result<()> {
    let core = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    // Memory comes first and its table last, since only reading it shows which pages there are.
    let mut segments: Vec<Segment> = Vec::new();
    let mut end = PAGE;
    let mut buffer = [0; PAGE as usize];
    for region in regions {
        let mut address = region.start;
        while address < region.end {
            let size = (PAGE - address % PAGE).min(region.end - address);
            let page = &mut buffer[..size as usize];
            if memory.read(address, page) {
                if *page != [0; PAGE as usize][..page.len()] {
                    core.write_all_at(page, end)?;
                }
                match segments.last_mut() {
                    Some(last) if last.address + last.size == address => last.size += size,
                    _ => segments.push(Segment { kind: PT_LOAD, offset: end, address, size }),
                }
                end += size;
            }
            address += size;
        }
    }
    let notes = notes(isa, threads, signal, auxv, files);
    let offset = end.next_multiple_of(8);
    core.write_all_at(&notes, offset)?;
    segments.insert(0, Segment { kind: PT_NOTE, offset, address: 0, size: notes.len() as u64 });
    let count = u16::try_from(segments.len()).ok().filter(|&count| count < u16::MAX);
    let count = count.ok_or_else(|| io::Error::other("too many memory regions for a core file"))?;
    let table = (offset + notes.len() as u64).next_multiple_of(8);
    core.write_all_at(&segments.iter().flat_map(Segment::header).collect::<Vec<_>>(), table)?;
    core.write_all_at(&file_header(isa, table, count), 0)
}

struct Segment {
    kind: u32,
    offset: u64,
    address: u64,
    size: u64,
}

impl Segment {
    fn header(&self) -> Vec<u8> {
        let flags = if self.kind == PT_LOAD { PF_R | PF_W | PF_X } else { 0 };
        let alignment = if self.kind == PT_LOAD { 1 } else { 4 };
        let mut header = [self.kind, flags].map(u32::to_le_bytes).concat();
        header.extend(words(&[self.offset, self.address, 0, self.size, self.size, alignment]));
        header
    }
}

fn words(values: &[u64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn file_header(isa: Isa, table: u64, count: u16) -> Vec<u8> {
    // 64-bit, little-endian, version 1.
    let mut header = b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0".to_vec();
    header.extend([ET_CORE, machine_number(isa)].map(u16::to_le_bytes).concat());
    header.extend(1u32.to_le_bytes());
    header.extend(words(&[0, table, 0]));
    header.extend(0u32.to_le_bytes());
    let sizes = [SIZEOF_EHDR as u16, SIZEOF_PHDR as u16, count, 0, 0, 0];
    header.extend(sizes.map(u16::to_le_bytes).concat());
    header
}

fn notes(
    isa: Isa,
    threads: &[(u32, Registers)],
    signal: i32,
    auxv: &[u8],
    files: &[MappedFile],
) -> Vec<u8> {
    let mut notes = Vec::new();
    let mut add = |owner: &str, kind: u32, contents: &[u8]| {
        let header = [owner.len() as u32 + 1, contents.len() as u32, kind];
        notes.extend(header.map(u32::to_le_bytes).concat());
        for part in [format!("{owner}\0").as_bytes(), contents] {
            notes.extend(part);
            notes.resize(notes.len().next_multiple_of(4), 0);
        }
    };
    add("CORE", NT_PRPSINFO, &process_info(files.first()));
    for (number, registers) in threads {
        let id = FIRST_THREAD_ID + number;
        add("CORE", NT_PRSTATUS, &thread_status(isa, id, registers, signal));
        if isa == Isa::Aarch64 {
            add("LINUX", NT_ARM_TLS, &words(&[registers.thread_pointer]));
            // The bits that sign data and code pointers, for gdb to strip.
            add("LINUX", NT_ARM_PAC_MASK, &words(&[0xffff << 48; 2]));
        }
    }
    add("CORE", NT_AUXV, auxv);
    if !files.is_empty() {
        add("CORE", NT_FILE, &mapped_files(isa, files));
    }
    notes
}

/// The kernel's `elf_prpsinfo`.
fn process_info(program: Option<&MappedFile>) -> Vec<u8> {
    let path = program.map_or(Path::new(""), |program| &program.path);
    let mut info = vec![0; 136];
    info[24..28].copy_from_slice(&FIRST_THREAD_ID.to_le_bytes());
    for (field, text) in
        [(40..55, path.file_name().unwrap_or_default()), (56..135, path.as_os_str())]
    {
        info[field].iter_mut().zip(text.as_bytes()).for_each(|(to, from)| *to = *from);
    }
    info
}

/// The kernel's `elf_prstatus`.
fn thread_status(isa: Isa, id: u32, registers: &Registers, signal: i32) -> Vec<u8> {
    let mut status = vec![0; 112];
    status[..4].copy_from_slice(&signal.to_le_bytes());
    status[12..14].copy_from_slice(&(signal as u16).to_le_bytes());
    status[32..36].copy_from_slice(&id.to_le_bytes());
    let Registers { general, pc, flags, thread_pointer } = *registers;
    match isa {
        Isa::X86_64 => {
            // The order of `user_regs_struct`, from r15 to rdi, in DWARF numbers.
            let order = [15, 14, 13, 12, 6, 3, 11, 10, 9, 8, 0, 2, 1, 4, 5];
            let (no_system_call, code_segment, stack_segment) = (u64::MAX, 0x33, 0x2b);
            status.extend(words(&order.map(|number| general[number])));
            status.extend(words(&[no_system_call, pc, code_segment, flags, general[7]]));
            status.extend(words(&[stack_segment, thread_pointer, 0, 0, 0, 0, 0]));
        }
        Isa::Aarch64 => {
            status.extend(words(&general));
            status.extend(words(&[pc & !3, flags]));
        }
    }
    // No floating-point state follows.
    status.extend([0; 8]);
    status
}

/// Where each file is mapped, from which gdb reads the code that the core leaves out.
fn mapped_files(isa: Isa, files: &[MappedFile]) -> Vec<u8> {
    let (mut count, mut ranges, mut names) = (0, Vec::new(), Vec::new());
    for file in files {
        let Some(elf) = ElfFile::open(&file.path, isa) else { continue };
        for segment in elf.loaded_segments().filter(|segment| segment.p_filesz > 0) {
            let start = segment.p_vaddr.wrapping_add(file.bias);
            let end = start.saturating_add(segment.p_filesz).saturating_add(PAGE - 1);
            ranges.extend(words(&[
                start / PAGE * PAGE,
                end / PAGE * PAGE,
                segment.p_offset / PAGE,
            ]));
            names.extend(file.path.as_os_str().as_bytes().iter().chain(&[0]));
            count += 1;
        }
    }
    [words(&[count, PAGE]), ranges, names].concat()
}
