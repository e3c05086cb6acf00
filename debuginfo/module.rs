//! One file mapped into the process, with everything that has been read from it so far.

use std::cell::OnceCell;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use rustc_hash::FxHashSet;

use super::dwarf::Dwarf;
use super::elf::{self, ElfFile};
use super::instruction;
use super::source_map::SourceMap;
use super::symbols::{self, Symbols, demangle};
use super::system::{self, Origin};
use super::unwind::CallFrames;
use crate::debuginfo::target::{Address, Isa, MappedFile};
use crate::report::Frame;

pub struct Module {
    pub file: MappedFile,
    pub is_system_library: bool,
    /// Whether its frames do without a debug file.
    pub is_brief: bool,
    pub source_map: SourceMap,
    isa: Isa,
    sysroot: Option<PathBuf>,
    elf: OnceCell<Option<ElfFile>>,
    debug_file: OnceCell<Option<ElfFile>>,
    symbols: OnceCell<Symbols>,
    debug_symbols: OnceCell<Symbols>,
    exported: OnceCell<Symbols>,
    linked_names: OnceCell<Arc<FxHashSet<String>>>,
    dwarf: OnceCell<Option<Dwarf>>,
    eh_frame: OnceCell<Option<CallFrames>>,
    debug_frame: OnceCell<Option<CallFrames>>,
}

impl Module {
    pub fn new(isa: Isa, file: MappedFile, sysroot: Option<PathBuf>) -> Self {
        Self {
            is_system_library: system::is_system_library(&file.path),
            is_brief: false,
            source_map: SourceMap::default(),
            file,
            isa,
            sysroot,
            elf: OnceCell::new(),
            debug_file: OnceCell::new(),
            symbols: OnceCell::new(),
            debug_symbols: OnceCell::new(),
            exported: OnceCell::new(),
            linked_names: OnceCell::new(),
            dwarf: OnceCell::new(),
            eh_frame: OnceCell::new(),
            debug_frame: OnceCell::new(),
        }
    }

    /// An address of the process as the file gives it.
    pub fn offset(&self, address: Address) -> u64 {
        address - Address(self.file.bias)
    }

    /// The reverse of [`Self::offset`].
    pub fn address(&self, offset: u64) -> Address {
        Address(self.file.bias) + offset
    }

    pub fn elf(&self) -> Option<&ElfFile> {
        // An emulator looks under its sysroot first.
        let open = || {
            let rooted = self.sysroot.as_ref().map(|root| elf::under(root, &self.file.path));
            let rooted = rooted.and_then(|path| ElfFile::open(&path, self.isa));
            rooted.or_else(|| ElfFile::open(&self.file.path, self.isa))
        };
        self.elf.get_or_init(open).as_ref()
    }

    pub fn contains(&self, address: Address) -> bool {
        self.elf().is_some_and(|elf| elf.segment_at(self.offset(address)).is_some())
    }

    pub fn has_code_at(&self, address: Address) -> bool {
        let segment = self.elf().and_then(|elf| elf.segment_at(self.offset(address)));
        segment.is_some_and(|segment| segment.is_executable())
    }

    /// The file that holds the debug information: a separate one if this one has none.
    fn debug_file(&self) -> Option<&ElfFile> {
        let elf = self.elf()?;
        if elf.has_dwarf() {
            return Some(elf);
        }
        let find = || elf.separate_debug_file(self.isa, self.sysroot.as_deref());
        self.debug_file.get_or_init(find).as_ref()
    }

    /// The fullest symbol table that needs no debug file of a system library.
    pub fn symbols(&self) -> &Symbols {
        self.symbols.get_or_init(|| {
            let debug_file = (!self.is_system_library).then(|| self.debug_file()).flatten();
            let full = debug_file.filter(|file| file.header_of(".symtab").is_some());
            full.or(self.elf()).map(Symbols::read).unwrap_or_default()
        })
    }

    /// The functions that it defines or imports.
    pub fn linked_names(&self) -> Arc<FxHashSet<String>> {
        let read = || {
            let imported = self.elf().map(symbols::imports).unwrap_or_default();
            Arc::new(self.symbols().function_names().map(String::from).chain(imported).collect())
        };
        self.linked_names.get_or_init(read).clone()
    }

    fn dwarf(&self) -> Option<&Dwarf> {
        let load = || {
            let (sysroot, map) = (self.sysroot.as_deref(), self.source_map.clone());
            Dwarf::load(self.debug_file()?, &self.elf()?.path, self.isa, sysroot, map)
        };
        self.dwarf.get_or_init(load).as_ref()
    }

    /// The DWARF, unless this is a system library, whose debug file is too large to read idly.
    pub fn user_dwarf(&self) -> Option<&Dwarf> {
        if self.is_system_library { None } else { self.dwarf() }
    }

    /// The tables that unwind the stack, read only as far as the caller asks.
    pub fn call_frames(&self) -> impl Iterator<Item = &CallFrames> {
        let eh = self.eh_frame.get_or_init(|| CallFrames::eh_frame(self.elf()?));
        let debug = std::iter::once_with(|| {
            self.debug_frame.get_or_init(|| CallFrames::debug_frame(self.debug_file()?))
        });
        eh.iter().chain(debug.flatten())
    }

    /// No later than when the code was built: copying or stripping a file makes it look newer.
    pub fn built(&self) -> Option<SystemTime> {
        Some(self.elf()?.modified.min(self.debug_file()?.modified))
    }

    pub fn code(&self, pc: Address) -> Option<Vec<u8>> {
        self.elf()?.bytes_at(self.offset(pc), instruction::LONGEST)
    }

    pub fn symbol_name(&self, pc: Address) -> Option<String> {
        self.symbols().function(self.offset(pc)).map(|symbol| demangle(&symbol.name))
    }

    pub fn is_system_code(&self, pc: Address) -> bool {
        let offset = self.offset(pc);
        self.is_system_library
            || self.symbols().is_runtime(offset)
                && !self.is_outline_atomic(pc)
                // The layout is only inferred, and system archives come without debug information.
                && self.dwarf().is_none_or(|dwarf| !dwarf.covers(offset))
    }

    /// Whether its system code is not all a runtime's own business, as the loader's is.
    pub fn works_on_callers_objects(&self) -> bool {
        !self.is_system_library || system::is_language_library(&self.file.path)
    }

    /// Whether a global is the program's, and not that of the system code in `library`. That may be
    /// linked into this file, or have had the loader move its objects here, as it does `std::cout`.
    pub fn has_own_object_at(&self, address: Address, library: &Self) -> bool {
        let offset = self.offset(address);
        let read = || self.elf().map(Symbols::read_exported).unwrap_or_default();
        let start = self.symbols().object(offset).map_or(offset, |symbol| symbol.address);
        self.user_dwarf().is_some_and(|dwarf| dwarf.globals().at(start).is_some())
            || !self.is_system_library
                && !std::ptr::eq(self, library)
                && self.exported.get_or_init(read).object(offset).is_none()
    }

    fn is_outline_atomic(&self, pc: Address) -> bool {
        let symbol = self.symbols().function(self.offset(pc));
        symbol.is_some_and(|symbol| system::is_outline_atomic(&symbol.name))
    }

    /// Whether the linker recorded no compiler but gcc.
    pub fn is_built_by_gcc_alone(&self) -> bool {
        let Some(comment) = self.elf().and_then(|elf| elf.section(".comment")) else {
            return false;
        };
        let comment = String::from_utf8_lossy(&comment);
        let mut tools = comment.split('\0').filter(|tool| !tool.is_empty());
        tools.all(|tool| system::starts_with_any(tool, &["GCC:", "Linker:", "mold "]))
    }

    /// Innermost first, never empty, and without disassembly.
    pub fn frames(&self, pc: Address) -> Vec<Frame> {
        let offset = self.offset(pc);
        let mut frames = if self.is_brief { None } else { self.dwarf() }
            .map(|dwarf| dwarf.frames(offset))
            .unwrap_or_default();
        let mut outermost = frames.pop().unwrap_or_default();
        if outermost.function.is_none() {
            outermost.function = self.symbol_name(pc).or_else(|| self.debug_symbol_name(offset));
        }
        frames.iter_mut().for_each(|frame| frame.inlined = true);
        frames.push(outermost);
        let system_code = self.is_system_code(pc) || self.is_outline_atomic(pc);
        for frame in &mut frames {
            // glibc's internal alias of a function.
            if let Some(name) = frame.function.as_ref().and_then(|it| it.strip_prefix("__GI_")) {
                frame.function = Some(name.into());
            }
            frame.module = self.file.path.to_string_lossy().into_owned();
            frame.offset = offset;
            frame.system = system_code
                || match (&frame.file, &frame.function) {
                    (Some(file), _) => Origin::of(file).is_system(),
                    (None, name) => name.as_deref().is_some_and(system::is_standard_function),
                };
        }
        frames
    }

    fn debug_symbol_name(&self, offset: u64) -> Option<String> {
        let file = (self.is_system_library && !self.is_brief).then(|| self.debug_file())??;
        let symbols = self.debug_symbols.get_or_init(|| Symbols::read(file));
        symbols.function(offset).map(|symbol| demangle(&symbol.name))
    }
}
