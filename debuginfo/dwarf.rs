//! A module's DWARF: source positions, and entries that can follow their references.

use std::cell::{OnceCell, RefCell};
use std::path::Path;
use std::sync::Arc;

use addr2line::{LookupContinuation, LookupResult};
use gimli::{AttributeValue, DebugInfoOffset, DwAt, DwTag, Reader as _, UnitOffset, UnitType};
use rustc_hash::{FxHashMap, FxHashSet};

use super::elf::{ElfFile, Reader};
use super::globals::Globals;
use super::optimisation;
use super::source_map::SourceMap;
use super::split::{Sections, SplitFiles, Supplement, sections_of};
use super::symbols::demangle;
use crate::debuginfo::target::Isa;
use crate::report::Frame;

/// Damaged entries can refer to each other in a circle.
pub const LONGEST_CHAIN: usize = 32;

pub struct Dwarf {
    pub source_map: SourceMap,
    /// It names a supplementary file that is not to be found.
    pub lacks_supplement: bool,
    lines: addr2line::Context<Reader>,
    main: Part,
    supplement: Option<Part>,
    files: SplitFiles,
    /// By unit of `main`: the rest of it, if it is a skeleton.
    split: Vec<OnceCell<Option<Part>>>,
    skeletons: OnceCell<FxHashMap<gimli::DwoId, usize>>,
    /// By row of the package's index of types.
    packed_types: OnceCell<Vec<OnceCell<Option<Part>>>>,
    globals: OnceCell<Globals>,
    unoptimised: RefCell<FxHashMap<UnitId, bool>>,
}

/// The units that share a set of sections.
struct Part {
    sections: Arc<Sections>,
    /// Those of `.debug_info` in order, then those of `.debug_types`.
    units: Vec<LazyUnit>,
}

struct LazyUnit {
    header: gimli::UnitHeader<Reader>,
    parsed: OnceCell<Option<gimli::Unit<Reader>>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum PartId {
    Main,
    Supplement,
    Split(usize),
    PackedType(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct UnitId(PartId, usize);

/// Names an entry without borrowing it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct EntryId {
    pub unit: UnitId,
    pub offset: UnitOffset,
}

#[derive(Clone)]
pub struct Entry<'a> {
    pub dwarf: &'a Dwarf,
    pub unit: gimli::UnitRef<'a, Reader>,
    pub id: EntryId,
    raw: gimli::DebuggingInformationEntry<Reader>,
}

impl Part {
    fn new(sections: Arc<Sections>) -> Self {
        let headers = sections.units().map_while(Result::ok);
        let headers = headers.chain(sections.type_units().map_while(Result::ok));
        let units = headers.map(|header| LazyUnit { header, parsed: OnceCell::new() }).collect();
        Self { sections, units }
    }

    fn unit_containing(&self, offset: DebugInfoOffset) -> Option<usize> {
        let starts_before = |unit: &LazyUnit| {
            unit.header.debug_info_offset().is_some_and(|start| start.0 <= offset.0)
        };
        self.units.partition_point(starts_before).checked_sub(1)
    }
}

fn type_in(header: &gimli::UnitHeader<Reader>) -> Option<(gimli::DebugTypeSignature, UnitOffset)> {
    match header.type_() {
        UnitType::Type { type_signature, type_offset }
        | UnitType::SplitType { type_signature, type_offset } => {
            Some((type_signature, type_offset))
        }
        _ => None,
    }
}

impl Dwarf {
    /// `elf` holds the debug information of the file at `module`.
    pub fn load(
        elf: &ElfFile,
        module: &Path,
        isa: Isa,
        sysroot: Option<&Path>,
        source_map: SourceMap,
    ) -> Option<Self> {
        let mut sections = sections_of(elf)?;
        let link = Supplement::named_by(elf);
        let supplement = link.as_ref().and_then(|link| link.open(elf, isa, sysroot));
        sections.sup = supplement.as_ref().and_then(sections_of).map(Arc::new);
        let main = Part::new(Arc::new(sections));
        Some(Self {
            source_map,
            lacks_supplement: link.is_some() && supplement.is_none(),
            lines: addr2line::Context::from_arc_dwarf(main.sections.clone()).ok()?,
            supplement: main.sections.sup.clone().map(Part::new),
            files: SplitFiles::new(isa, [module, &elf.path]),
            split: main.units.iter().map(|_| OnceCell::new()).collect(),
            main,
            skeletons: OnceCell::new(),
            packed_types: OnceCell::new(),
            globals: OnceCell::new(),
            unoptimised: RefCell::default(),
        })
    }

    pub fn globals(&self) -> &Globals {
        self.globals.get_or_init(|| Globals::index(self))
    }

    pub fn is_unoptimised(&self, root: &Entry) -> bool {
        let mut known = self.unoptimised.borrow_mut();
        *known.entry(root.id.unit).or_insert_with(|| optimisation::is_unoptimised(root))
    }

    pub fn covers(&self, pc: u64) -> bool {
        self.complete(self.lines.find_dwarf_and_unit(pc)).is_some()
    }

    /// The function and position of each inlined frame at `pc`, innermost first.
    pub fn frames(&self, pc: u64) -> Vec<Frame> {
        let describe = |frame: addr2line::Frame<Reader>| {
            let name = frame.function.as_ref().and_then(|function| function.raw_name().ok());
            let location = frame.location.as_ref();
            Frame {
                function: name.map(|name| demangle(&name)),
                file: location.and_then(|at| Some(self.source_map.locate(at.file?))),
                line: location.and_then(|location| location.line).filter(|&line| line > 0),
                column: location.and_then(|location| location.column).filter(|&column| column > 0),
                ..Frame::default()
            }
        };
        self.raw_frames(pc).map(describe).collect()
    }

    /// The entries of the functions at `pc`, in the order of [`Self::frames`].
    pub fn functions(&self, pc: u64) -> Vec<Entry<'_>> {
        let Some(unit) = self.unit_at(pc).map(|root| root.id.unit) else { return Vec::new() };
        let entry = |offset| self.entry(EntryId { unit, offset });
        self.raw_frames(pc).map_while(|frame| entry(frame.dw_die_offset?)).collect()
    }

    fn raw_frames(&self, pc: u64) -> impl Iterator<Item = addr2line::Frame<'_, Reader>> {
        // addr2line looks at `pc + 1`.
        let frames = (pc < u64::MAX).then(|| self.complete(self.lines.find_frames(pc)).ok());
        let mut frames = frames.flatten();
        std::iter::from_fn(move || frames.as_mut()?.next().ok()?)
    }

    /// Carries a look-up through the split units that it asks for.
    fn complete<L: LookupContinuation<Buf = Reader>>(
        &self,
        mut step: LookupResult<L>,
    ) -> L::Output {
        loop {
            step = match step {
                LookupResult::Output(output) => return output,
                LookupResult::Load { load, continuation } => {
                    let part =
                        self.skeleton(load.dwo_id).and_then(|at| self.part(PartId::Split(at)));
                    continuation.resume(part.map(|part| part.sections.clone()))
                }
            };
        }
    }

    fn skeleton(&self, id: gimli::DwoId) -> Option<usize> {
        let id_of = |index| Some((self.unit(UnitId(PartId::Main, index))?.dwo_id?, index));
        let index = || (0..self.main.units.len()).filter_map(id_of).collect();
        self.skeletons.get_or_init(index).get(&id).copied()
    }

    /// The root entry of the compilation unit at `pc`.
    pub fn unit_at(&self, pc: u64) -> Option<Entry<'_>> {
        let unit = self.complete(self.lines.find_dwarf_and_unit(pc))?;
        self.whole_root(match unit.dwo_id {
            Some(id) => self.skeleton(id)?,
            None => self.main.unit_containing(unit.header.debug_info_offset()?)?,
        })
    }

    /// The root of a unit of the module, or of the split unit that it stands for.
    fn whole_root(&self, index: usize) -> Option<Entry<'_>> {
        let part = PartId::Split(index);
        let is_compiled = |unit: &LazyUnit| type_in(&unit.header).is_none();
        let split = self.part(part).and_then(|it| it.units.iter().position(is_compiled));
        self.root(split.map_or(UnitId(PartId::Main, index), |at| UnitId(part, at)))
    }

    pub fn roots(&self) -> impl Iterator<Item = Entry<'_>> {
        let shared = 0..self.supplement.as_ref().map_or(0, |part| part.units.len());
        let shared = shared.filter_map(|index| self.root(UnitId(PartId::Supplement, index)));
        (0..self.main.units.len()).filter_map(|index| self.whole_root(index)).chain(shared)
    }

    pub fn root(&self, unit: UnitId) -> Option<Entry<'_>> {
        self.entry(EntryId { unit, offset: self.unit(unit)?.header.root_offset() })
    }

    pub fn entry(&self, id: EntryId) -> Option<Entry<'_>> {
        let unit = self.unit(id.unit)?;
        Some(Entry { dwarf: self, unit, id, raw: unit.entry(id.offset).ok()? })
    }

    fn part(&self, id: PartId) -> Option<&Part> {
        let part = |sections| Part::new(Arc::new(sections));
        match id {
            PartId::Main => Some(&self.main),
            PartId::Supplement => self.supplement.as_ref(),
            PartId::Split(index) => {
                let skeleton = self.unit(UnitId(PartId::Main, index))?;
                let load = || self.files.rest_of(skeleton, &self.source_map).map(part);
                self.split[index].get_or_init(load).as_ref()
            }
            PartId::PackedType(row) => {
                let package = self.files.package()?;
                let rows =
                    || (0..=package.tu_index.unit_count()).map(|_| OnceCell::new()).collect();
                let load = || package.tu_sections(row, &self.main.sections).ok().map(part);
                self.packed_types.get_or_init(rows).get(row as usize)?.get_or_init(load).as_ref()
            }
        }
    }

    fn unit(&self, UnitId(id, index): UnitId) -> Option<gimli::UnitRef<'_, Reader>> {
        let part = self.part(id)?;
        let lazy = part.units.get(index)?;
        let parse = || {
            let mut unit = part.sections.unit(lazy.header.clone()).ok()?;
            if let (PartId::Split(skeleton), None) = (id, type_in(&lazy.header)) {
                let skeleton = self.unit(UnitId(PartId::Main, skeleton))?;
                unit.copy_relocated_attributes(&skeleton);
                unit.comp_dir = skeleton.comp_dir.clone();
                unit.line_program = skeleton.line_program.clone();
            }
            Some(unit)
        };
        Some(lazy.parsed.get_or_init(parse).as_ref()?.unit_ref(&part.sections))
    }

    fn id_at(&self, id: PartId, offset: DebugInfoOffset) -> Option<EntryId> {
        let part = self.part(id)?;
        let index = part.unit_containing(offset)?;
        let offset = offset.to_unit_offset(&part.units[index].header)?;
        Some(EntryId { unit: UnitId(id, index), offset })
    }

    fn type_with(&self, signature: gimli::DebugTypeSignature, near: PartId) -> Option<EntryId> {
        let search = |id| {
            self.part(id)?.units.iter().enumerate().find_map(|(index, unit)| {
                let (_, offset) = type_in(&unit.header).filter(|found| found.0 == signature)?;
                Some(EntryId { unit: UnitId(id, index), offset })
            })
        };
        let packed =
            || search(PartId::PackedType(self.files.package()?.tu_index.find(signature.0)?));
        search(near).or_else(packed)
    }
}

impl<'a> Entry<'a> {
    pub fn tag(&self) -> DwTag {
        self.raw.tag()
    }

    pub fn own(&self, name: DwAt) -> Option<AttributeValue<Reader>> {
        self.raw.attr_value(name)
    }

    pub fn number(&self, name: DwAt) -> Option<u64> {
        self.raw.attr(name)?.udata_value()
    }

    pub fn text(&self, name: DwAt) -> Option<String> {
        self.string(self.own(name)?)
    }

    pub fn string(&self, value: AttributeValue<Reader>) -> Option<String> {
        Some(self.unit.attr_string(value).ok()?.to_string_lossy().ok()?.into_owned())
    }

    pub fn follow(&self, name: DwAt) -> Option<Entry<'a>> {
        let (dwarf, part) = (self.dwarf, self.id.unit.0);
        let id = match self.own(name)? {
            AttributeValue::UnitRef(offset) => EntryId { offset, ..self.id },
            AttributeValue::DebugInfoRef(offset) => dwarf.id_at(part, offset)?,
            AttributeValue::DebugInfoRefSup(offset) => dwarf.id_at(PartId::Supplement, offset)?,
            AttributeValue::DebugTypesRef(signature) => dwarf.type_with(signature, part)?,
            _ => return None,
        };
        self.dwarf.entry(id)
    }

    /// Whether its unit is a skeleton whose split unit is not to be found.
    pub fn lacks_split_unit(&self) -> bool {
        self.id.unit.0 == PartId::Main && self.unit.dwo_id.is_some()
    }

    /// This root, and those of the partial units that it imports, directly or not.
    pub fn with_imports(&self) -> Vec<Entry<'a>> {
        let (mut roots, mut seen, mut next) = (vec![self.clone()], FxHashSet::default(), 0);
        while let Some(root) = roots.get(next) {
            let imports = root.children().into_iter();
            let imports = imports.filter(|child| child.tag() == gimli::DW_TAG_imported_unit);
            let imported = imports.filter_map(|child| child.follow(gimli::DW_AT_import));
            roots.extend(imported.filter(|root| seen.insert(root.id)));
            next += 1;
        }
        roots
    }

    /// The entry that this one is an instance or the definition of.
    pub fn origin(&self) -> Option<Entry<'a>> {
        self.follow(gimli::DW_AT_abstract_origin)
            .or_else(|| self.follow(gimli::DW_AT_specification))
    }

    /// Asks this entry, then those that it takes its attributes from.
    pub fn inherited<T>(&self, get: impl Fn(&Entry<'a>) -> Option<T>) -> Option<T> {
        get(self).or_else(|| {
            let origins = std::iter::successors(self.origin(), Entry::origin);
            origins.take(LONGEST_CHAIN).find_map(|origin| get(&origin))
        })
    }

    pub fn name(&self) -> Option<String> {
        self.inherited(|entry| entry.text(gimli::DW_AT_name))
    }

    pub fn declared_type(&self) -> Option<Entry<'a>> {
        self.inherited(|entry| entry.follow(gimli::DW_AT_type))
    }

    pub fn covers(&self, pc: u64) -> bool {
        self.unit.die_ranges(&self.raw).is_ok_and(|ranges| {
            ranges.map_while(Result::ok).any(|range| (range.begin..range.end).contains(&pc))
        })
    }

    pub fn children(&self) -> Vec<Entry<'a>> {
        let mut children = Vec::new();
        if let Ok(mut tree) = self.unit.unit.entries_tree(Some(self.id.offset))
            && let Ok(root) = tree.root()
        {
            let mut nodes = root.children();
            while let Ok(Some(node)) = nodes.next() {
                children.push(self.with(node.entry()));
            }
        }
        children
    }

    /// Visits the entries below this one that have one of `tags`, with their parent's tag.
    pub fn visit(&self, tags: &[DwTag], mut visitor: impl FnMut(Entry<'a>, DwTag)) {
        let Ok(mut cursor) = self.unit.unit.entries_at_offset(self.id.offset) else { return };
        let mut ancestors = Vec::new();
        while let Ok(Some(raw)) = cursor.next_dfs() {
            if raw.depth() <= 0 && !ancestors.is_empty() {
                break;
            }
            ancestors.truncate(raw.depth() as usize);
            if let Some(&parent) = ancestors.last().filter(|_| tags.contains(&raw.tag())) {
                visitor(self.with(raw), parent);
            }
            ancestors.push(raw.tag());
        }
    }

    fn with(&self, raw: &gimli::DebuggingInformationEntry<Reader>) -> Entry<'a> {
        let id = EntryId { offset: raw.offset(), ..self.id };
        Entry { dwarf: self.dwarf, unit: self.unit, id, raw: raw.clone() }
    }
}
