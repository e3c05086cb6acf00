//! Looks at a program before it runs: whether it can be checked, and what kind of binary it is.

use std::ffi::OsString;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use goblin::elf::header::{EM_AARCH64, EM_X86_64, ET_DYN, ET_EXEC, machine_to_str};
use goblin::elf::program_header::{PT_GNU_STACK, PT_LOAD};
use goblin::elf::{Elf, Sym};
use memmap2::Mmap;

use crate::debuginfo::target::Isa;

/// How a binary's atomic operations reach the processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Atomics {
    Inlined,
    /// Inlined, except those too wide for one instruction.
    WideCalls,
    Libatomic,
    ThreadSanitizer,
}

/// What a program gets from one that has called `exec`. The defaults are moca-run's own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Inheritance {
    /// Its first argument.
    pub name: Option<OsString>,
    pub environment: Option<Vec<(OsString, OsString)>>,
    pub directory: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct Binary {
    pub path: PathBuf,
    pub isa: Isa,
    /// The dynamic loader; a static binary has none.
    pub interpreter: Option<String>,
    pub entry: u64,
    pub atomics: Atomics,
    pub has_executable_stack: bool,
    pub is_rust: bool,
}

pub fn map_file(path: &Path) -> std::io::Result<Mmap> {
    // SAFETY: the file is only read. Should someone truncate it meanwhile, the process ends by
    // SIGBUS, as any that runs the file would.
    unsafe { Mmap::map(&File::open(path)?) }
}

pub fn isa_of(machine: u16) -> Option<Isa> {
    match machine {
        EM_X86_64 => Some(Isa::X86_64),
        EM_AARCH64 => Some(Isa::Aarch64),
        _ => None,
    }
}

/// The named symbols of both of a file's tables.
pub fn symbols<'a>(elf: &'a Elf) -> impl Iterator<Item = (&'a str, Sym)> {
    let dynamic = elf.dynsyms.iter().filter_map(|it| Some((elf.dynstrtab.get_at(it.st_name)?, it)));
    dynamic.chain(elf.syms.iter().filter_map(|it| Some((elf.strtab.get_at(it.st_name)?, it))))
}

impl Binary {
    /// The error says what is wrong, as the rest of a sentence about the file.
    pub fn open(path: &Path) -> Result<Self, String> {
        let metadata = path.metadata().map_err(|error| format!("cannot be read: {error}"))?;
        if metadata.is_dir() {
            return Err("is a directory; name the program inside it".into());
        }
        if !metadata.is_file() || metadata.len() == 0 {
            return Err("is empty or not a regular file, so it is no ELF executable".into());
        }
        let bytes = map_file(path).map_err(|error| format!("cannot be read: {error}"))?;
        let binary = Self::parse(path, &bytes)?;
        if metadata.mode() & (libc::S_ISUID | libc::S_ISGID) != 0 {
            return Err("is setuid or setgid, and such programs cannot be traced; check a copy without that bit".into());
        }
        if nix::unistd::access(path, nix::unistd::AccessFlags::X_OK).is_err() {
            return Err("lacks the permission to be executed; run `chmod +x` on it".into());
        }
        Ok(binary)
    }

    fn parse(path: &Path, bytes: &[u8]) -> Result<Self, String> {
        if bytes.starts_with(b"#!") {
            return Err("is a script that cannot be followed; name the binary that it runs".into());
        }
        if !bytes.starts_with(goblin::elf::header::ELFMAG) {
            return Err("is not an ELF executable; name a compiled Linux program".into());
        }
        let damaged = |why: &dyn std::fmt::Display| {
            format!("is a truncated or damaged ELF file ({why}); build or copy it again")
        };
        let header = Elf::parse_header(bytes).map_err(|error| damaged(&error))?;
        if header.e_ident[goblin::elf::header::EI_CLASS] != goblin::elf::header::ELFCLASS64 {
            return Err(
                "is a 32-bit binary; only x86-64 and AArch64 binaries can be checked".into()
            );
        }
        let isa =
            isa_of(header.e_machine).filter(|_| header.endianness().is_ok_and(|it| it.is_little()));
        let Some(isa) = isa else {
            let machine = machine_to_str(header.e_machine);
            return Err(format!(
                "is built for {machine}; only little-endian x86-64 and AArch64 binaries can be checked"
            ));
        };
        let elf = Elf::parse(bytes).map_err(|error| damaged(&error))?;
        let mut segments = elf.program_headers.iter().filter(|it| it.p_type == PT_LOAD);
        if segments.any(|it| it.p_offset.saturating_add(it.p_filesz) > bytes.len() as u64) {
            return Err(damaged(&"a segment goes beyond its end"));
        }
        if !matches!(header.e_type, ET_EXEC | ET_DYN) || header.e_entry == 0 {
            return Err(
                "is an object file or a library, not an executable; link it into a program".into(),
            );
        }
        if elf.interpreter.is_none() && elf.soname.is_some() {
            return Err(
                "is a dynamic loader or a library, not a program; name the program itself, \
                        and set LD_LIBRARY_PATH or link it with --dynamic-linker"
                    .into(),
            );
        }
        refuse_other_runtimes(&elf)?;
        Ok(Self {
            path: path.to_owned(),
            isa,
            interpreter: elf.interpreter.map(str::to_owned),
            entry: header.e_entry,
            atomics: atomics_of(&elf),
            is_rust: is_rust(&elf, bytes),
            has_executable_stack: elf
                .program_headers
                .iter()
                .any(|it| it.p_type == PT_GNU_STACK && it.is_executable()),
        })
    }
}

fn refuse_other_runtimes(elf: &Elf) -> Result<(), String> {
    let mut sections =
        elf.section_headers.iter().filter_map(|it| elf.shdr_strtab.get_at(it.sh_name));
    if sections.any(|name| matches!(name, ".go.buildinfo" | ".note.go.buildid" | ".gopclntab")) {
        return Err(
            "is a Go binary, whose runtime schedules by signals and timers; use `go test -race`"
                .into(),
        );
    }
    for (name, _) in symbols(elf) {
        let sanitizer = match name {
            "__asan_init" => "AddressSanitizer",
            "__hwasan_init" => "HWAddressSanitizer",
            "__msan_init" => "MemorySanitizer",
            _ => continue,
        };
        return Err(format!(
            "is built with {sanitizer}, whose runtime cannot be checked; build it without that"
        ));
    }
    Ok(())
}

/// The compiler signs the file, and stripping leaves that.
fn is_rust(elf: &Elf, bytes: &[u8]) -> bool {
    let comment = elf
        .section_headers
        .iter()
        .find(|it| elf.shdr_strtab.get_at(it.sh_name) == Some(".comment"));
    let text = comment.and_then(|section| bytes.get(section.file_range()?));
    text.is_some_and(|text| memchr::memmem::find(text, b"rustc version").is_some())
}

fn atomics_of(elf: &Elf) -> Atomics {
    let mut atomics = Atomics::Inlined;
    // A static libatomic brings its narrow functions along when only the generic ones are used.
    let is_static = |symbol: &Sym| symbol.st_shndx != 0;
    let mut has_static_generic = false;
    for (name, symbol) in symbols(elf) {
        let name = name.split('@').next().unwrap_or(name);
        if name == "__tsan_init" {
            return Atomics::ThreadSanitizer;
        }
        if name.starts_with("atomic_flag_") && symbol.st_shndx == 0 {
            atomics = Atomics::Libatomic;
        }
        let Some(operation) = name.strip_prefix("__atomic_") else { continue };
        if operation.rsplit_once('_').is_some_and(|(_, size)| matches!(size, "1" | "2" | "4" | "8"))
        {
            atomics = Atomics::Libatomic;
        } else if atomics == Atomics::Inlined {
            atomics = Atomics::WideCalls;
        }
        has_static_generic |= is_static(&symbol)
            && matches!(operation, "load" | "store" | "exchange" | "compare_exchange");
    }
    if has_static_generic { Atomics::WideCalls } else { atomics }
}
