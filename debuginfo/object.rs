//! Names the part of a variable that an access touches, such as `queue.slots[3].next`.

use super::dwarf::{Entry, EntryId, LONGEST_CHAIN};
use super::expression::read_number;
use super::types::{Member, Shape, Type, declared_size};
use super::wholes::Expression;
use crate::debuginfo::target::ReadMemory;

/// How many members one search may enter; unions of unions multiply them.
const MOST_MEMBERS: usize = 2000;

/// A way to an object from a variable, and what the types along the way say of it.
#[derive(Clone, Debug, Default)]
pub struct Object {
    text: String,
    /// `text` is a pointer, and the object is what it points to.
    dereferenced: bool,
    /// The variable and the members that hold the object, back to the last pointer followed.
    pub names: Vec<String>,
    /// The last name in `text`.
    pub last_name: String,
    /// The declaration of the last of `names`.
    pub declaration: Option<EntryId>,
    pub atomic: bool,
    pub volatile: bool,
    /// Other names reach the same bytes: in a union, among bit-fields, or in a wide access.
    pub has_aliases: bool,
    /// It is a structure with bit-fields, and the access is not to one of its other members.
    pub has_bit_fields: bool,
    /// How far into it the access begins.
    pub offset: u64,
    /// What it points to, if it is a pointer.
    pub target_type: Option<EntryId>,
}

/// What is at an address.
#[derive(Clone, Copy, Debug)]
pub enum Extent {
    /// So many bytes that are read or written.
    Access(u64),
    /// What a pointer points to, whose size may be known.
    Target(Option<u64>),
}

impl Object {
    pub fn variable(entry: &Entry) -> Option<Self> {
        let (name, declaration) = (entry.name()?, Some(entry.id));
        Some(Self {
            names: vec![name.clone()],
            last_name: name.clone(),
            text: name,
            declaration,
            ..Self::default()
        })
    }

    pub fn path(&self) -> String {
        if self.dereferenced { format!("*{}", self.text) } else { self.text.clone() }
    }

    pub fn expression(&self, pointers_followed: usize) -> Expression {
        Expression { pointers_followed, text: self.text.clone(), is_pointer: self.dereferenced }
    }

    pub fn member(&self, owner: &Type, member: &Member) -> Self {
        let mut inner = self.clone();
        let Some(name) = member.name.as_deref().filter(|_| !owner.is_wrapper()) else {
            return inner;
        };
        // rustc numbers tuple fields `__0`, and gcc calls a captured `x` `__x`.
        let is_numbered = name.strip_prefix("__").is_some_and(|n| n.parse::<u32>().is_ok());
        let is_capture = owner.entry.tag() != gimli::DW_TAG_union_type
            && owner.entry.name().is_none_or(|name| name.starts_with("<lambda"));
        let name = if is_numbered || is_capture { name.trim_start_matches("__") } else { name };
        let name = name.trim_start_matches("_ref__");
        inner.text += if std::mem::take(&mut inner.dereferenced) { "->" } else { "." };
        inner.text += name;
        inner.names.push(name.to_owned());
        inner.last_name = name.to_owned();
        inner.declaration = Some(member.id);
        inner
    }

    pub fn element(&self, index: u64) -> Self {
        let base = if self.dereferenced { format!("(*{})", self.text) } else { self.text.clone() };
        Self { text: format!("{base}[{index}]"), dereferenced: false, ..self.clone() }
    }

    /// What this pointer points to. A reference reads as its target does.
    pub fn target(&self, is_reference: bool) -> Self {
        let text = if self.dereferenced { format!("(*{})", self.text) } else { self.text.clone() };
        let last_name = self.last_name.clone();
        Self { text, dereferenced: !is_reference, last_name, ..Self::default() }
    }

    /// The smallest part of this object that holds `size` bytes at `offset`.
    pub fn part(self, declared: &Entry, offset: u64, size: u64) -> Self {
        Narrowing::new(Extent::Access(size), None).part(self, declared, offset, 0).0
    }

    /// The same, in the variant that an enum has now. `now` is the part's address, and the memory.
    pub fn part_as_it_is(
        self,
        declared: &Entry,
        offset: u64,
        extent: Extent,
        now: (u64, &dyn ReadMemory),
    ) -> Self {
        Narrowing::new(extent, Some(now)).part(self, declared, offset, 0).0
    }
}

struct Narrowing<'a> {
    extent: Extent,
    size: u64,
    now: Option<(u64, &'a dyn ReadMemory)>,
    members_left: usize,
}

impl<'a> Narrowing<'a> {
    fn new(extent: Extent, now: Option<(u64, &'a dyn ReadMemory)>) -> Self {
        let size = match extent {
            Extent::Access(size) | Extent::Target(Some(size)) => size,
            Extent::Target(None) => 1,
        };
        Self { extent, size, now, members_left: MOST_MEMBERS }
    }

    /// Also says whether the part is exactly as large as the access.
    fn part(
        &mut self,
        mut object: Object,
        declared: &Entry,
        offset: u64,
        depth: usize,
    ) -> (Object, bool) {
        object.offset = offset;
        let Some(of) = Type::defined(declared).filter(|_| depth < LONGEST_CHAIN) else {
            return (object, false);
        };
        object.atomic |= of.atomic;
        object.volatile |= of.volatile;
        let exact = offset == 0 && of.size() == Some(self.size);
        let inner = match of.shape() {
            shape if of.atomic || matches!(shape, Shape::Scalar | Shape::Pointer { .. }) => {
                return (Object { target_type: of.target().map(|it| it.id), ..object }, exact);
            }
            Shape::Array { element, lengths } => {
                self.in_array(&object, &element, &lengths, offset, depth)
            }
            // A pointer to a structure is not one to its first member.
            _ if offset == 0
                && matches!(self.extent, Extent::Target(size) if exact || size.is_none()) =>
            {
                return (object, true);
            }
            _ => self.in_record(&object, &of, offset, depth),
        };
        inner.unwrap_or_else(|| {
            let has_bit_fields = of.members().iter().any(|member| member.is_bit_field);
            (Object { has_aliases: true, has_bit_fields, ..object }, exact)
        })
    }

    fn in_array(
        &mut self,
        array: &Object,
        element: &Entry,
        lengths: &[Option<u64>],
        mut offset: u64,
        depth: usize,
    ) -> Option<(Object, bool)> {
        let element_size = declared_size(element)?;
        let mut object = array.clone();
        for dimension in 1..=lengths.len() {
            let stride = lengths[dimension..]
                .iter()
                .try_fold(element_size, |stride, &length| stride.checked_mul(length?))?;
            object = object.element(offset.checked_div(stride)?);
            offset %= stride;
        }
        let fits = offset.saturating_add(self.size) <= element_size;
        fits.then(|| self.part(object, element, offset, depth + 1))
    }

    fn in_record(
        &mut self,
        record: &Object,
        of: &Type,
        offset: u64,
        depth: usize,
    ) -> Option<(Object, bool)> {
        let mut parts = Vec::new();
        let members = match self.now {
            Some((address, memory)) => of.present_members(|at, size| {
                read_number(memory, address.wrapping_sub(offset).wrapping_add(at), size)
            }),
            None => of.members(),
        };
        for member in members {
            let Some(inside) = offset.checked_sub(member.offset) else { continue };
            let size = Type::defined(&member.declared).and_then(|member| member.size());
            if size.is_some_and(|size| inside.saturating_add(self.size) > size) {
                continue;
            }
            if member.is_bit_field {
                return None;
            }
            self.members_left = self.members_left.checked_sub(1)?;
            parts.push(self.part(record.member(of, &member), &member.declared, inside, depth + 1));
        }
        let best = parts.iter().position(|(_, exact)| *exact).unwrap_or(0);
        let (mut object, exact) = parts.get(best)?.clone();
        // An empty base class overlaps the first member, but is no other name for it.
        let rivals =
            || parts.iter().map(|(part, _)| part).filter(|part| part.names != record.names);
        object.has_aliases |= rivals().count() > 1;
        if rivals().any(|rival| rival.atomic != object.atomic) {
            (object.atomic, object.volatile) = (false, true);
        }
        Some((object, exact))
    }
}
