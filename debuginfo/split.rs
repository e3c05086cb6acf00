//! Finds the DWARF that lives outside a module's debug file: `.dwo` files, a `.dwp` package, and the
//! supplementary file of `dwz`. Each is accepted only with the id that the module gives for it.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use gimli::{DwarfPackage, DwoId, SectionId};

use super::elf::{ElfFile, Reader, reader, string_at};
use super::source_map::SourceMap;
use crate::debuginfo::target::Isa;

pub type Sections = gimli::Dwarf<Reader>;

pub fn sections_of(elf: &ElfFile) -> Option<Sections> {
    let section = |id: SectionId| reader(elf.section(id.name()).unwrap_or_default());
    Sections::load(|id| gimli::Result::Ok(section(id))).ok()
}

fn split_section(elf: &ElfFile, id: SectionId) -> gimli::Result<Reader> {
    Ok(reader(id.dwo_name().map(|name| elf.joined_sections(name)).unwrap_or_default()))
}

pub struct SplitFiles {
    isa: Isa,
    /// The module and its debug file, beside which the others may be.
    neighbours: Vec<PathBuf>,
    package: OnceCell<Option<DwarfPackage<Reader>>>,
}

impl SplitFiles {
    pub fn new(isa: Isa, files: [&Path; 2]) -> Self {
        let real = files.iter().filter_map(|path| path.canonicalize().ok());
        let neighbours = files.iter().map(PathBuf::from).chain(real).collect();
        Self { isa, neighbours, package: OnceCell::new() }
    }

    pub fn package(&self) -> Option<&DwarfPackage<Reader>> {
        let open = |path: &PathBuf| {
            let elf = ElfFile::open(&path.with_added_extension("dwp"), self.isa)?;
            DwarfPackage::load(|id| split_section(&elf, id), reader(Vec::new())).ok()
        };
        self.package.get_or_init(|| self.neighbours.iter().find_map(open)).as_ref()
    }

    /// The sections that hold the rest of a skeleton unit.
    pub fn rest_of(&self, skeleton: gimli::UnitRef<Reader>, map: &SourceMap) -> Option<Sections> {
        let id = skeleton.dwo_id?;
        let packed = self.package().and_then(|it| it.find_cu(id, skeleton.dwarf).ok()?);
        let mut sections = packed.or_else(|| self.unpacked(skeleton, id, map))?;
        // The line table stays with the skeleton, and names its files there.
        sections.debug_line_str = skeleton.dwarf.debug_line_str.clone();
        Some(sections)
    }

    fn unpacked(
        &self,
        skeleton: gimli::UnitRef<Reader>,
        id: DwoId,
        map: &SourceMap,
    ) -> Option<Sections> {
        let path = |text: &Reader| PathBuf::from(&*String::from_utf8_lossy(text));
        let name = path(&skeleton.attr_string(skeleton.dwo_name().ok()??).ok()?);
        let recorded = skeleton.comp_dir.as_ref().map(path).unwrap_or_default().join(&name);
        let mut candidates = vec![map.locate(&recorded.to_string_lossy()).into(), recorded];
        for directory in self.neighbours.iter().filter_map(|path| path.parent()) {
            candidates.extend([directory.join(&name), directory.join(name.file_name()?)]);
        }
        candidates.iter().find_map(|path| {
            let elf = ElfFile::open(path, self.isa)?;
            let mut sections = Sections::load(|id| split_section(&elf, id)).ok()?;
            sections.make_dwo(skeleton.dwarf);
            let mut units = sections.units().map_while(|header| sections.unit(header.ok()?).ok());
            units.any(|unit| unit.dwo_id == Some(id)).then_some(sections)
        })
    }
}

/// What a debug file says of the file that holds the entries which it shares with others.
pub struct Supplement {
    path: PathBuf,
    id: Vec<u8>,
}

impl Supplement {
    pub fn named_by(elf: &ElfFile) -> Option<Self> {
        let Some(link) = elf.section(".gnu_debugaltlink") else { return Self::standard(elf) };
        let path = string_at(&link, 0)?;
        Some(Self { path: path.into(), id: link[path.len() + 1..].to_vec() })
    }

    /// DWARF 5 has a version and a flag, then the name, then the checksum after its length.
    fn standard(elf: &ElfFile) -> Option<Self> {
        let link = elf.section(".debug_sup")?;
        let path = string_at(&link, 3)?;
        Some(Self { path: path.into(), id: link[3 + path.len() + 1..].to_vec() })
    }

    pub fn open(&self, elf: &ElfFile, isa: Isa, sysroot: Option<&Path>) -> Option<ElfFile> {
        let directory = elf.path.canonicalize().ok()?.parent()?.to_owned();
        let rooted = sysroot.map(|root| super::elf::under(root, &self.path));
        let near = [directory.join(&self.path), directory.join(self.path.file_name()?)];
        let mut found = rooted.into_iter().chain(near).filter_map(|path| ElfFile::open(&path, isa));
        let has_id = |file: &ElfFile| {
            file.build_id().or_else(|| Some(Self::standard(file)?.id)).as_ref() == Some(&self.id)
        };
        found.find(has_id).or_else(|| ElfFile::with_build_id(&self.id, isa, sysroot))
    }
}
