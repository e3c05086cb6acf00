//! The symbol table: names by address, demangling, and where a static binary's C library starts.

use goblin::elf::Symtab;
use goblin::elf::section_header::{SHN_LORESERVE, SHN_UNDEF};
use goblin::elf::sym::{self, Sym};

use super::elf::{ELF64, ElfFile, string_at};
use super::system;

pub struct Symbol {
    pub name: String,
    pub address: u64,
    pub size: u64,
    is_code: bool,
    binding: u8,
    /// A local symbol of an object that names no source file, as those of system archives do.
    from_archive: bool,
}

#[derive(Default)]
pub struct Symbols {
    /// By address; among aliases, the best name comes last.
    sorted: Vec<Symbol>,
    /// The code from here on was linked in from the system's archives.
    runtime_start: Option<u64>,
}

impl Symbols {
    pub fn read(elf: &ElfFile) -> Self {
        let mut sorted = read_table(elf, ".symtab", ".strtab")
            .or_else(|| read_table(elf, ".dynsym", ".dynstr"))
            .unwrap_or_default();
        sorted.sort_by_key(|symbol| {
            let public = !symbol.name.starts_with('_');
            (symbol.address, symbol.size > 0, public, symbol.binding != sym::STB_LOCAL)
        });
        Self { runtime_start: runtime_start(&sorted), sorted }
    }

    /// The names of the symbol that covers `address`, best first.
    fn aliases(&self, address: u64) -> impl Iterator<Item = &Symbol> {
        let below = &self.sorted[..self.sorted.partition_point(|s| s.address <= address)];
        let start = below.last().map(|symbol| symbol.address);
        let nearest = below.iter().rev().take_while(move |symbol| Some(symbol.address) == start);
        nearest.filter(move |symbol| address - symbol.address < symbol.size.max(1))
    }

    pub fn function(&self, address: u64) -> Option<&Symbol> {
        self.aliases(address).find(|symbol| symbol.is_code)
    }

    pub fn read_exported(elf: &ElfFile) -> Self {
        let mut sorted = read_table(elf, ".dynsym", ".dynstr").unwrap_or_default();
        sorted.sort_by_key(|symbol| symbol.address);
        Self { sorted, runtime_start: None }
    }

    pub fn function_names(&self) -> impl Iterator<Item = &str> {
        self.sorted.iter().filter(|symbol| symbol.is_code).map(|symbol| &*symbol.name)
    }

    pub fn object(&self, address: u64) -> Option<&Symbol> {
        self.aliases(address).find(|symbol| !symbol.is_code)
    }

    /// Whether the code at `address` was linked in from a system library.
    pub fn is_runtime(&self, address: u64) -> bool {
        if self.aliases(address).any(|symbol| system::is_runtime_symbol(&symbol.name)) {
            return true;
        }
        let Some(start) = self.runtime_start else { return false };
        // The linker gathers the cold parts of all functions ahead of everything else.
        let owner = self.function(address).and_then(|symbol| symbol.name.strip_suffix(".cold"));
        let owner = owner.and_then(|name| self.sorted.iter().find(|symbol| symbol.name == name));
        owner.map_or(address, |owner| owner.address) >= start
    }
}

/// The names that a file leaves to the loader.
pub fn imports(elf: &ElfFile) -> Vec<String> {
    let [table, strings] = [".dynsym", ".dynstr"].map(|it| elf.section(it).unwrap_or_default());
    let count = table.len() / Sym::size(ELF64.container);
    let entries = Symtab::parse(&table, 0, count, ELF64).unwrap_or_default();
    let undefined = entries.iter().filter(|entry| entry.st_shndx as u32 == SHN_UNDEF);
    undefined.filter_map(|entry| Some(string_at(&strings, entry.st_name)?.to_owned())).collect()
}

fn read_table(elf: &ElfFile, table: &str, strings: &str) -> Option<Vec<Symbol>> {
    let (table, strings) = (elf.section(table)?, elf.section(strings)?);
    let count = table.len() / Sym::size(ELF64.container);
    let mut symbols = Vec::new();
    let mut in_archive = false;
    for entry in Symtab::parse(&table, 0, count, ELF64).ok()?.iter() {
        let name = string_at(&strings, entry.st_name).unwrap_or_default();
        let is_code = match entry.st_type() {
            sym::STT_FILE => {
                in_archive = name.ends_with(".o");
                continue;
            }
            sym::STT_FUNC | sym::STT_GNU_IFUNC => true,
            sym::STT_OBJECT => false,
            _ => continue,
        };
        let section = entry.st_shndx as u32;
        if section != SHN_UNDEF && section < SHN_LORESERVE && !name.is_empty() {
            symbols.push(Symbol {
                name: name.split('@').next().unwrap_or(name).to_owned(),
                address: entry.st_value,
                size: entry.st_size,
                is_code,
                binding: entry.st_bind(),
                from_archive: in_archive && entry.st_bind() == sym::STB_LOCAL,
            });
        }
    }
    Some(symbols)
}

/// Linkers lay out code in command-line order: the program, the language's runtime, the C library.
/// So walk back from the C library's first object until a name that only the program would have.
fn runtime_start(sorted: &[Symbol]) -> Option<u64> {
    let anchor = sorted.iter().position(|symbol| symbol.name == "__libc_start_main")?;
    let mut start = sorted[anchor].address;
    for aliases in sorted[..anchor].chunk_by(|a, b| a.address == b.address).rev() {
        let reserved = |s: &&Symbol| s.from_archive || system::is_reserved_symbol(&s.name);
        let Some(symbol) = aliases.iter().find(reserved) else { break };
        // The program's own instances of standard templates are weak or local.
        if symbol.from_archive || symbol.binding == sym::STB_GLOBAL {
            start = symbol.address;
        }
    }
    Some(start)
}

/// A function's name as the source spells it; C++ keeps its parameter types.
pub fn demangle(name: &str) -> String {
    // A C++ name can also parse as an old-style Rust one, which always ends in a hash.
    if let Ok(rust) = rustc_demangle::try_demangle(name) {
        let short = format!("{rust:#}");
        if name.starts_with("_R") || short != rust.to_string() {
            return short;
        }
    }
    let options = cpp_demangle::DemangleOptions::new().no_return_type();
    let cpp = name.starts_with("_Z").then(|| cpp_demangle::Symbol::new(name).ok()).flatten();
    cpp.and_then(|symbol| symbol.demangle_with_options(&options).ok()).unwrap_or(name.to_owned())
}
