//! DWARF types: their sizes, members and elements, and which of them are atomic or volatile.

use gimli::{AttributeValue, Operation};

use super::dwarf::{Entry, EntryId, LONGEST_CHAIN};
use super::system::starts_with_any;

/// A type without its typedefs and qualifiers.
#[derive(Clone)]
pub struct Type<'a> {
    pub entry: Entry<'a>,
    pub atomic: bool,
    pub volatile: bool,
}

pub enum Shape<'a> {
    Scalar,
    Pointer {
        target: Option<Entry<'a>>,
        is_reference: bool,
    },
    /// Outermost dimension first; a flexible array has no length.
    Array {
        element: Entry<'a>,
        lengths: Vec<Option<u64>>,
    },
    Record,
}

pub struct Member<'a> {
    /// Absent for a base class and for an anonymous structure or union.
    pub name: Option<String>,
    pub id: EntryId,
    pub offset: u64,
    pub declared: Entry<'a>,
    pub is_bit_field: bool,
}

impl<'a> Type<'a> {
    /// Absent for `void`.
    pub fn of(declared: &Entry<'a>) -> Option<Self> {
        let mut stripped = Self { entry: declared.clone(), atomic: false, volatile: false };
        for _ in 0..LONGEST_CHAIN {
            match stripped.entry.tag() {
                gimli::DW_TAG_atomic_type => stripped.atomic = true,
                gimli::DW_TAG_volatile_type => stripped.volatile = true,
                // DWARF 4 has no `_Atomic`, but it keeps the names of <stdatomic.h>.
                gimli::DW_TAG_typedef => {
                    stripped.atomic |= stripped.entry.name().is_some_and(|n| is_atomic_typedef(&n));
                }
                gimli::DW_TAG_const_type | gimli::DW_TAG_restrict_type => {}
                _ => {
                    if let Some(definition) = stripped.entry.follow(gimli::DW_AT_signature) {
                        stripped.entry = definition;
                    }
                    stripped.atomic |= stripped.is_atomic_class();
                    return Some(stripped);
                }
            }
            stripped.entry = stripped.entry.declared_type()?;
        }
        None
    }

    /// Like [`Self::of`], but looks in other units for a structure that this one only declares.
    pub fn defined(declared: &Entry<'a>) -> Option<Self> {
        let stripped = Self::of(declared)?;
        if stripped.entry.own(gimli::DW_AT_declaration).is_none() {
            return Some(stripped);
        }
        let dwarf = declared.dwarf;
        let definition = stripped.entry.name().and_then(|name| dwarf.globals().structure(&name));
        let entry = definition.and_then(|id| dwarf.entry(id)).unwrap_or(stripped.entry);
        Some(Self { entry, ..stripped })
    }

    pub fn name(&self) -> String {
        self.entry.name().unwrap_or_default()
    }

    fn is_atomic_class(&self) -> bool {
        let name = self.name();
        if starts_with_any(&name, &["atomic<", "__atomic_base<"]) || name == "atomic_flag" {
            return true;
        }
        // Any program may call a type `AtomicCounter`; Rust's own wrap one `UnsafeCell`.
        let rest = name.strip_prefix("Atomic");
        let widths = [
            "Bool", "Ptr<", "<", "Usize", "Isize", "U8", "I8", "U16", "I16", "U32", "I32", "U64",
            "I64",
        ];
        rest.is_some_and(|rest| starts_with_any(rest, &widths))
            && matches!(&self.members()[..], [only]
                if only.declared.name().is_some_and(|name| name.starts_with("UnsafeCell<")))
    }

    /// Whether the type's fields are noise in a variable's name.
    pub fn is_wrapper(&self) -> bool {
        #[rustfmt::skip]
        const WRAPPERS: &[&str] = &[
            "UnsafeCell<", "SyncUnsafeCell<", "Cell<", "MaybeUninit<", "ManuallyDrop<",
            "MaybeDangling<", "NonNull<", "Unique<", "Arc<", "ArcInner<", "CachePadded<", "array<",
            "unique_ptr<", "shared_ptr<", "__shared_ptr<", "_Head_base<", "__uniq_ptr_impl<",
        ];
        self.atomic || starts_with_any(&self.name(), WRAPPERS)
    }

    pub fn shape(&self) -> Shape<'a> {
        let inner = || self.entry.declared_type();
        match self.entry.tag() {
            gimli::DW_TAG_pointer_type => {
                Shape::Pointer { target: inner(), is_reference: self.name().starts_with('&') }
            }
            gimli::DW_TAG_reference_type | gimli::DW_TAG_rvalue_reference_type => {
                Shape::Pointer { target: inner(), is_reference: true }
            }
            gimli::DW_TAG_array_type => inner().map_or(Shape::Scalar, |element| Shape::Array {
                element,
                lengths: self.entry.children().iter().map(length).collect(),
            }),
            gimli::DW_TAG_structure_type | gimli::DW_TAG_class_type | gimli::DW_TAG_union_type => {
                Shape::Record
            }
            _ => Shape::Scalar,
        }
    }

    pub fn size(&self) -> Option<u64> {
        let (mut current, mut count) = (self.clone(), 1u64);
        for _ in 0..LONGEST_CHAIN {
            if let Some(size) = current.entry.number(gimli::DW_AT_byte_size) {
                return size.checked_mul(count);
            }
            match current.shape() {
                Shape::Pointer { .. } => return count.checked_mul(8),
                Shape::Array { element, lengths } => {
                    count = lengths.iter().try_fold(count, |all, &one| all.checked_mul(one?))?;
                    current = Self::of(&element)?;
                }
                Shape::Scalar | Shape::Record => return None,
            }
        }
        None
    }

    /// Data members and base classes. Those of a union or a Rust enum overlap.
    pub fn members(&self) -> Vec<Member<'a>> {
        let mut members = Vec::new();
        for child in self.entry.children() {
            if child.tag() == gimli::DW_TAG_variant_part {
                let variants = child.children().into_iter().flat_map(|variant| variant.children());
                members.extend(variants.filter_map(|entry| member(&entry)));
            } else {
                members.extend(member(&child));
            }
        }
        members
    }

    /// The same, but only the variant that a Rust enum has. `read` takes an offset and a size.
    pub fn present_members(&self, read: impl Fn(u64, u8) -> Option<u64>) -> Vec<Member<'a>> {
        let children = self.entry.children();
        let Some(part) = children.iter().find(|it| it.tag() == gimli::DW_TAG_variant_part) else {
            return children.iter().filter_map(member).collect();
        };
        let variants: Vec<_> =
            part.children().into_iter().filter(|it| it.tag() == gimli::DW_TAG_variant).collect();
        let present = || {
            let Some(tag) = part.follow(gimli::DW_AT_discr) else { return variants.first() };
            let tag = member(&tag)?;
            let size = declared_size(&tag.declared).filter(|size| (1..=8).contains(size))?;
            let (value, mask) = (read(tag.offset, size as u8)?, u64::MAX >> (64 - 8 * size));
            let value_of = |variant: &Entry| {
                let value = variant.own(gimli::DW_AT_discr_value)?;
                Some(value.udata_value().or(value.sdata_value().map(|it| it as u64))? & mask)
            };
            let with = |wanted| variants.iter().find(|variant| value_of(variant) == wanted);
            with(Some(value)).or_else(|| with(None))
        };
        present().map(Entry::children).iter().flatten().filter_map(member).collect()
    }

    /// What it points to, if it is a pointer or an atomic one.
    pub fn target(&self) -> Option<Entry<'a>> {
        let inner =
            |outer: &Self| Self::of(&outer.members().pop().filter(|_| self.atomic)?.declared);
        let mut layers = std::iter::successors(Some(self.clone()), inner).take(LONGEST_CHAIN);
        layers.find_map(|layer| match layer.shape() {
            Shape::Pointer { target, .. } => target,
            _ => None,
        })
    }
}

pub fn declared_size(declared: &Entry) -> Option<u64> {
    Type::of(declared)?.size()
}

/// Whether `name` is one of the types of <stdatomic.h>.
pub fn is_atomic_typedef(name: &str) -> bool {
    #[rustfmt::skip]
    const TYPES: &[&str] = &[
        "flag", "bool", "char", "schar", "uchar", "short", "ushort", "int", "uint", "long", "ulong",
        "llong", "ullong", "char8_t", "char16_t", "char32_t", "wchar_t", "intptr_t", "uintptr_t",
        "size_t", "ptrdiff_t", "intmax_t", "uintmax_t",
    ];
    name.strip_prefix("atomic_").is_some_and(|rest| {
        TYPES.contains(&rest)
            || starts_with_any(rest.trim_start_matches('u'), &["int_least", "int_fast"])
    })
}

fn length(subrange: &Entry) -> Option<u64> {
    let from_bound = || subrange.number(gimli::DW_AT_upper_bound)?.checked_add(1);
    subrange.number(gimli::DW_AT_count).or_else(from_bound).filter(|&length| length > 0)
}

fn member<'a>(entry: &Entry<'a>) -> Option<Member<'a>> {
    let is_data = matches!(entry.tag(), gimli::DW_TAG_member | gimli::DW_TAG_inheritance);
    if !is_data || entry.own(gimli::DW_AT_declaration).is_some() {
        return None;
    }
    let offset = match entry.own(gimli::DW_AT_data_member_location) {
        Some(AttributeValue::Exprloc(expression)) => {
            match expression.operations(entry.unit.encoding()).next().ok()?? {
                Operation::PlusConstant { value } => value,
                _ => return None,
            }
        }
        Some(constant) => constant.udata_value()?,
        None => entry.number(gimli::DW_AT_data_bit_offset).unwrap_or(0) / 8,
    };
    let is_bit_field = entry.own(gimli::DW_AT_bit_size).is_some();
    Some(Member {
        name: entry.name(),
        id: entry.id,
        offset,
        declared: entry.declared_type()?,
        is_bit_field,
    })
}
