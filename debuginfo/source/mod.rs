//! The program's source text, as far as it is at hand and still what the compiler read.

mod control;
mod declarations;
mod file;
mod includes;
mod macros;
mod place;
mod qualifiers;
mod tokens;
mod unit;
mod uses;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use md5::{Digest, Md5};
use rustc_hash::FxHashMap;

pub use control::always_run;
pub use declarations::{Declaration, Scope};
pub use tokens::{Word, is_assignment, is_identifier, is_name};
pub use unit::Unit;
pub use uses::{Manner, Reach, Use, uses};

use super::dwarf::{Entry, UnitId};
use super::elf::Reader;
use super::module::Module;
use super::source_map::SourceMap;
use crate::debuginfo::target::Address;
use file::SourceFile;

const LARGEST_FILE: u64 = 32 << 20;

type Checksum = [u8; 16];

struct CachedFile {
    file: Arc<SourceFile>,
    modified: SystemTime,
    checksum: Checksum,
}

#[derive(Default)]
struct Files(RefCell<FxHashMap<String, Option<CachedFile>>>);

impl Files {
    /// The file, if it has the checksum that the compiler recorded. Without one it has to predate
    /// the binary, unless the user has pointed to it: a copy is newer.
    fn unchanged(
        &self,
        path: &str,
        checksum: Option<Checksum>,
        built: SystemTime,
        map: &SourceMap,
    ) -> Option<Arc<SourceFile>> {
        let mut files = self.0.borrow_mut();
        let cached = files.entry(path.to_owned()).or_insert_with(|| read(path)).as_ref()?;
        let is_old = cached.modified <= built || map.vouches_for(path);
        let is_same = checksum.map_or(is_old, |sum| sum == cached.checksum);
        is_same.then(|| cached.file.clone())
    }
}

fn read(path: &str) -> Option<CachedFile> {
    let metadata = Path::new(path).metadata().ok();
    let metadata = metadata.filter(|file| file.is_file() && file.len() <= LARGEST_FILE)?;
    let bytes = std::fs::read(path).ok()?;
    Some(CachedFile {
        file: Arc::new(SourceFile::parse(path, &String::from_utf8_lossy(&bytes))),
        modified: metadata.modified().ok()?,
        checksum: Md5::digest(&bytes).into(),
    })
}

#[derive(Default)]
pub struct Sources {
    files: Files,
    /// By module and unit.
    units: RefCell<FxHashMap<(PathBuf, UnitId), Arc<Unit>>>,
    listings: RefCell<FxHashMap<(PathBuf, UnitId), Listing>>,
}

/// The files in a unit's line table, with their checksums.
type Listing = FxHashMap<String, Option<Checksum>>;

impl Sources {
    /// The text of the C or C++ unit that `root` describes.
    pub fn unit(&self, module: &Module, root: &Entry) -> Option<Arc<Unit>> {
        let (built, key) = (module.built()?, (module.file.path.clone(), root.id.unit));
        let load = || Arc::new(Unit::load(root, built, &self.files, module.linked_names()));
        Some(self.units.borrow_mut().entry(key).or_insert_with(load).clone())
    }

    /// A file of the unit at `pc`, if it is still what the compiler read.
    pub fn file(&self, module: &Module, pc: Address, path: &str) -> Option<Arc<SourceFile>> {
        let root = module.user_dwarf()?.unit_at(module.offset(pc))?;
        let (mut listings, key) =
            (self.listings.borrow_mut(), (module.file.path.clone(), root.id.unit));
        let checksum =
            listings.entry(key).or_insert_with(|| listed_files(&root)).get(path).copied().flatten();
        self.files.unchanged(path, checksum, module.built()?, &module.source_map)
    }

    /// The statement at `pc` as it is written.
    pub fn statement(&self, module: &Module, pc: Address) -> Option<Vec<Word>> {
        let frame = module.user_dwarf()?.frames(module.offset(pc)).into_iter().next()?;
        let file = self.file(module, pc, &frame.file?)?;
        file.statement(frame.line?, frame.column).map(<[Word]>::to_vec)
    }

    /// The names that the statement at `pc` subscripts.
    pub fn indexed_names(&self, module: &Module, pc: Address) -> Option<Vec<String>> {
        let statement = self.statement(module, pc)?;
        let indexed = statement.windows(2).filter(|pair| &*pair[1] == "[");
        Some(indexed.map(|pair| pair[0].to_string()).collect())
    }
}

fn listed_files(root: &Entry) -> Listing {
    let Some(header) = root.unit.line_program.as_ref().map(|program| program.header()) else {
        return FxHashMap::default();
    };
    let listed = |file: &gimli::FileEntry<Reader>| {
        let checksum = Some(*file.md5()).filter(|sum| header.file_has_md5() && *sum != [0; 16]);
        Some((file_path(root, file)?, checksum))
    };
    header.file_names().iter().filter_map(listed).collect()
}

fn file_path(entry: &Entry, file: &gimli::FileEntry<Reader>) -> Option<String> {
    let header = entry.unit.line_program.as_ref()?.header();
    let start = entry.unit.comp_dir.clone().map(gimli::AttributeValue::String);
    let directory = file.directory(header).filter(|_| file.directory_index() != 0);
    let parts = start.into_iter().chain(directory).chain([file.path_name()]);
    let path: PathBuf = parts.filter_map(|part| entry.string(part)).collect();
    Some(entry.dwarf.source_map.locate(path.to_str()?))
}

/// The file and line where a function, variable or member is defined.
pub fn definition_place(defined: &Entry) -> Option<(String, u32)> {
    let file = defined.inherited(|entry| {
        let gimli::AttributeValue::FileIndex(index) = entry.own(gimli::DW_AT_decl_file)? else {
            return None;
        };
        file_path(entry, entry.unit.line_program.as_ref()?.header().file(index)?)
    })?;
    Some((file, defined.inherited(|entry| entry.number(gimli::DW_AT_decl_line))?.try_into().ok()?))
}
