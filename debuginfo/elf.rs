//! An ELF file on disk, read a section at a time, and the search for its separate debug file.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use goblin::container::{Container, Ctx, Endian};
use goblin::elf::compression_header::{CompressionHeader, ELFCOMPRESS_ZLIB};
use goblin::elf::program_header::{PT_LOAD, ProgramHeader};
use goblin::elf::section_header::{SHF_COMPRESSED, SHT_NOBITS, SectionHeader};
use goblin::elf::{Elf, header};

use crate::debuginfo::target::Isa;

pub const ELF64: Ctx = Ctx { container: Container::Big, le: Endian::Little };
const ELFCOMPRESS_ZSTD: u32 = 2;
/// A damaged header must not make us inflate without end.
const LARGEST_INFLATED_SECTION: u64 = 4 << 30;

pub type Reader = gimli::EndianArcSlice<gimli::LittleEndian>;

pub fn reader(bytes: Vec<u8>) -> Reader {
    Reader::new(bytes.into(), gimli::LittleEndian)
}

pub fn machine_number(isa: Isa) -> u16 {
    match isa {
        Isa::X86_64 => header::EM_X86_64,
        Isa::Aarch64 => header::EM_AARCH64,
    }
}

/// The string that starts at `offset` in a string table.
pub fn string_at(table: &[u8], offset: usize) -> Option<&str> {
    std::ffi::CStr::from_bytes_until_nul(table.get(offset..)?).ok()?.to_str().ok()
}

/// `path` as seen from inside `root`.
pub fn under(root: &Path, path: &Path) -> PathBuf {
    root.join(path.strip_prefix("/").unwrap_or(path))
}

pub struct ElfFile {
    pub path: PathBuf,
    file: File,
    length: u64,
    pub modified: SystemTime,
    pub segments: Vec<ProgramHeader>,
    sections: Vec<SectionHeader>,
    section_names: Vec<u8>,
}

impl ElfFile {
    /// Reads the headers only. A file for another instruction set counts as absent.
    pub fn open(path: &Path, isa: Isa) -> Option<Self> {
        // Opening a pipe would block.
        let metadata = path.metadata().ok().filter(|metadata| metadata.is_file())?;
        let mut elf = Self {
            path: path.to_owned(),
            file: File::open(path).ok()?,
            length: metadata.len(),
            modified: metadata.modified().ok()?,
            segments: Vec::new(),
            sections: Vec::new(),
            section_names: Vec::new(),
        };
        let header =
            Elf::parse_header(&elf.bytes(0, header::header64::SIZEOF_EHDR as u64)?).ok()?;
        if header.e_machine != machine_number(isa) || header.container().ok()? != Container::Big {
            return None;
        }
        let count = usize::from(header.e_phnum);
        let table = elf.bytes(header.e_phoff, (count * ProgramHeader::size(ELF64)) as u64);
        elf.segments =
            table.and_then(|t| ProgramHeader::parse(&t, 0, count, ELF64).ok()).unwrap_or_default();
        let count = usize::from(header.e_shnum);
        let table = elf.bytes(header.e_shoff, (count * SectionHeader::size(ELF64)) as u64);
        elf.sections = table
            .and_then(|table| SectionHeader::parse_from(&table, 0, count, ELF64).ok())
            .unwrap_or_default();
        let names = elf.sections.get(usize::from(header.e_shstrndx));
        elf.section_names = names.and_then(|names| elf.contents(names)).unwrap_or_default();
        Some(elf)
    }

    pub fn bytes(&self, offset: u64, size: u64) -> Option<Vec<u8>> {
        offset.checked_add(size).filter(|&end| end <= self.length)?;
        let mut bytes = vec![0; size as usize];
        self.file.read_exact_at(&mut bytes, offset).ok()?;
        Some(bytes)
    }

    pub fn loaded_segments(&self) -> impl Iterator<Item = &ProgramHeader> {
        self.segments.iter().filter(|segment| segment.p_type == PT_LOAD)
    }

    pub fn segment_at(&self, address: u64) -> Option<&ProgramHeader> {
        self.loaded_segments().find(|segment| addresses(segment).contains(&address))
    }

    /// Up to `size` bytes of what is loaded at `address`.
    pub fn bytes_at(&self, address: u64, size: u64) -> Option<Vec<u8>> {
        let segment = self.segment_at(address)?;
        let offset = address - segment.p_vaddr;
        let size = size.min(segment.p_filesz.checked_sub(offset)?);
        self.bytes(segment.p_offset.checked_add(offset)?, size)
    }

    pub fn header_of(&self, name: &str) -> Option<&SectionHeader> {
        self.headers_of(name).next()
    }

    fn headers_of(&self, name: &str) -> impl DoubleEndedIterator<Item = &SectionHeader> {
        self.sections.iter().filter(move |section| {
            section.sh_type != SHT_NOBITS
                && string_at(&self.section_names, section.sh_name) == Some(name)
        })
    }

    pub fn has_dwarf(&self) -> bool {
        self.header_of(".debug_info").or(self.header_of(".zdebug_info")).is_some()
    }

    /// A section's contents, inflated.
    pub fn section(&self, name: &str) -> Option<Vec<u8>> {
        if let Some(section) = self.header_of(name) {
            return self.contents(section);
        }
        // The older GNU scheme: "ZLIB", a big-endian size, and the stream.
        let bytes = self.contents(self.header_of(&name.replace(".debug_", ".zdebug_"))?)?;
        let (size, stream) = bytes.strip_prefix(b"ZLIB")?.split_first_chunk()?;
        inflate(ELFCOMPRESS_ZLIB, stream, u64::from_be_bytes(*size))
    }

    /// The contents of all sections of a name, last first. In a `.dwo` file, gcc gives each type unit
    /// its own section, and the compilation unit the last.
    pub fn joined_sections(&self, name: &str) -> Vec<u8> {
        self.headers_of(name).rev().filter_map(|section| self.contents(section)).flatten().collect()
    }

    fn contents(&self, section: &SectionHeader) -> Option<Vec<u8>> {
        let bytes = self.bytes(section.sh_offset, section.sh_size)?;
        if section.sh_flags & u64::from(SHF_COMPRESSED) == 0 {
            return Some(bytes);
        }
        let header = CompressionHeader::parse(&bytes, 0, ELF64).ok()?;
        inflate(header.ch_type, bytes.get(CompressionHeader::size(ELF64)..)?, header.ch_size)
    }

    pub fn build_id(&self) -> Option<Vec<u8>> {
        // Three words and the owner's name, "GNU", come first.
        Some(self.section(".note.gnu.build-id")?.get(16..)?.to_vec())
    }

    /// Looks where gdb does, and accepts only a file that belongs to this build.
    pub fn separate_debug_file(&self, isa: Isa, sysroot: Option<&Path>) -> Option<Self> {
        let by_id = self.build_id().and_then(|id| Self::with_build_id(&id, isa, sysroot));
        by_id.or_else(|| self.by_debug_link(isa, &debug_roots(sysroot)))
    }

    pub fn with_build_id(id: &[u8], isa: Isa, sysroot: Option<&Path>) -> Option<Self> {
        let roots = debug_roots(sysroot);
        let hex: String = id.iter().map(|byte| format!("{byte:02x}")).collect();
        let name = format!(".build-id/{}/{}.debug", hex.get(..2)?, hex.get(2..)?);
        let mut found = roots.iter().filter_map(|root| Self::open(&root.join(&name), isa));
        found.find(|file| file.build_id().as_deref() == Some(id))
    }

    fn by_debug_link(&self, isa: Isa, roots: &[PathBuf]) -> Option<Self> {
        let link = self.section(".gnu_debuglink")?;
        let name = string_at(&link, 0)?;
        let checksum = u32::from_le_bytes(*link.last_chunk()?);
        let path = self.path.canonicalize().ok()?;
        let directory = path.parent()?;
        [directory.to_owned(), directory.join(".debug")]
            .into_iter()
            .chain(roots.iter().map(|root| under(root, directory)))
            .filter_map(|directory| Self::open(&directory.join(name), isa))
            .find(|file| {
                file.bytes(0, file.length).is_some_and(|b| crc32fast::hash(&b) == checksum)
            })
    }
}

fn debug_roots(sysroot: Option<&Path>) -> Vec<PathBuf> {
    let system = Path::new("/usr/lib/debug");
    sysroot.map(|root| under(root, system)).into_iter().chain([system.into()]).collect()
}

pub fn addresses(segment: &ProgramHeader) -> Range<u64> {
    segment.p_vaddr..segment.p_vaddr.saturating_add(segment.p_memsz)
}

fn inflate(scheme: u32, mut stream: &[u8], size: u64) -> Option<Vec<u8>> {
    let size = size.min(LARGEST_INFLATED_SECTION);
    match scheme {
        ELFCOMPRESS_ZLIB => {
            miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(stream, size as usize).ok()
        }
        ELFCOMPRESS_ZSTD => {
            let mut bytes = Vec::new();
            // Linkers that compress in parallel write several frames.
            while (bytes.len() as u64) < size {
                let frame = ruzstd::decoding::StreamingDecoder::new(&mut stream).ok()?;
                frame.take(size - bytes.len() as u64).read_to_end(&mut bytes).ok()?;
            }
            Some(bytes)
        }
        _ => None,
    }
}
