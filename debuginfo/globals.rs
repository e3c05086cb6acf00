//! An index of a module's global and static variables by address, and of its structures by name.

use gimli::{AttributeValue, Operation};
use rustc_hash::FxHashMap;

use super::dwarf::{Dwarf, Entry, EntryId};
use super::types;

/// A variable, or a piece of one that the optimiser has split up.
pub struct Global {
    pub address: u64,
    pub size: u64,
    /// Where in the variable the piece starts.
    pub offset: u64,
    pub variable: EntryId,
}

#[derive(Default)]
pub struct Globals {
    pub sorted: Vec<Global>,
    /// `None` where structures of different sizes share a name.
    structures: FxHashMap<String, Option<(EntryId, u64)>>,
}

impl Globals {
    pub fn index(dwarf: &Dwarf) -> Self {
        let mut globals = Self::default();
        let tags = [gimli::DW_TAG_variable, gimli::DW_TAG_structure_type, gimli::DW_TAG_class_type];
        for root in dwarf.roots() {
            root.visit(&tags, |entry, _| {
                if entry.tag() == gimli::DW_TAG_variable {
                    globals.add_variable(&entry);
                } else {
                    globals.add_structure(&entry);
                }
            });
        }
        // The linker leaves what it discards at address 0.
        globals.sorted.retain(|global| global.address != 0);
        globals.sorted.sort_by_key(|global| (global.address, global.size));
        globals
    }

    pub fn at(&self, address: u64) -> Option<&Global> {
        let below = &self.sorted[..self.sorted.partition_point(|global| global.address <= address)];
        below.last().filter(|global| address - global.address < global.size)
    }

    /// The definition of a structure that some unit only declares.
    pub fn structure(&self, name: &str) -> Option<EntryId> {
        Some((*self.structures.get(name)?)?.0)
    }

    fn add_structure(&mut self, entry: &Entry) -> Option<()> {
        let size = entry.number(gimli::DW_AT_byte_size)?;
        let known = self.structures.entry(entry.name()?).or_insert(Some((entry.id, size)));
        known.take_if(|(_, known_size)| *known_size != size).map(drop)
    }

    fn add_variable(&mut self, entry: &Entry) -> Option<()> {
        let AttributeValue::Exprloc(location) = entry.own(gimli::DW_AT_location)? else {
            return None;
        };
        let mut operations = location.operations(entry.unit.encoding());
        let (mut address, mut offset, variable) = (None, 0u64, entry.id);
        while let Some(operation) = operations.next().ok()? {
            match operation {
                Operation::Address { address: at } => address = Some(at),
                Operation::AddressIndex { index } => address = entry.unit.address(index).ok(),
                Operation::PlusConstant { value } => address = address?.checked_add(value),
                Operation::Piece { size_in_bits, .. } => {
                    let size = size_in_bits / 8;
                    let piece = |address| Global { address, size, offset, variable };
                    self.sorted.extend(address.take().map(piece));
                    offset = offset.checked_add(size)?;
                }
                // clang shrinks a variable that takes only two values to a byte.
                Operation::Deref { .. } => {
                    self.sorted.push(Global { address: address?, size: 1, offset, variable });
                    return Some(());
                }
                _ => return None,
            }
        }
        let address = address?;
        // A class of the C++ library may be only declared, and then its start has to do.
        let size = types::declared_size(&entry.declared_type()?).unwrap_or(1);
        self.sorted.push(Global { address, size, offset, variable });
        Some(())
    }
}
