//! Which names of a translation unit are atomic or volatile, by their debug types.

use rustc_hash::FxHashMap;

use super::qualifiers;
use super::unit::Unit;
use crate::debuginfo::dwarf::{Entry, LONGEST_CHAIN};
use crate::debuginfo::types::{Shape, Type};

/// What all the declarations of one name say.
#[derive(Clone, Copy, Debug, Default)]
pub struct Declaration {
    /// After how many dereferences or subscripts an atomic object is reached.
    pub atomic_depth: Option<usize>,
    pub volatile: bool,
    /// Some declaration is neither atomic nor volatile.
    pub plain: bool,
    /// How many subscripts stay within the variable itself.
    pub rank: usize,
    pub is_reference: bool,
    pub is_member: bool,
    pub is_type: bool,
}

impl Declaration {
    pub fn of(entry: &Entry, unit: &Unit) -> Self {
        let typed = Self::by_type(entry);
        let hidden = unit.hides_atomics.then(|| qualifiers::of_entry(entry, unit)).flatten();
        match hidden.filter(|text| text.atomic_depth.is_some()) {
            Some(Self { atomic_depth, plain, .. }) => Self { atomic_depth, plain, ..typed },
            None => typed,
        }
    }

    fn by_type(entry: &Entry) -> Self {
        let is_type =
            matches!(entry.tag(), gimli::DW_TAG_typedef | gimli::DW_TAG_template_type_parameter);
        let is_member = entry.tag() == gimli::DW_TAG_member;
        let mut result = Self { is_type, is_member, ..Self::default() };
        let (mut next, mut depth) = (entry.declared_type(), 0);
        for _ in 0..LONGEST_CHAIN {
            let Some(of) = next.as_ref().and_then(Type::of) else { break };
            let name = of.name();
            if of.atomic || name.starts_with("atomic_ref<") {
                result.atomic_depth = Some(depth);
                result.is_reference |= !of.atomic;
                break;
            }
            result.volatile |= of.volatile;
            next = match of.shape() {
                Shape::Pointer { target, is_reference } => {
                    result.is_reference |= is_reference;
                    depth += usize::from(!is_reference);
                    target
                }
                Shape::Array { element, lengths } => {
                    result.rank += if result.rank == depth { lengths.len() } else { 0 };
                    depth += lengths.len();
                    Some(element)
                }
                Shape::Scalar | Shape::Record => {
                    // A container or smart pointer hands out what its template argument names.
                    result.atomic_depth = name.contains("<std::atomic<").then_some(depth + 1);
                    result.volatile |= name.contains("volatile");
                    None
                }
            };
        }
        result.plain = result.atomic_depth.is_none() && !result.volatile;
        result
    }

    fn merge(self, other: Self) -> Self {
        let depths_differ = self.atomic_depth.zip(other.atomic_depth).is_some_and(|(a, b)| a != b);
        Self {
            atomic_depth: self.atomic_depth.or(other.atomic_depth),
            volatile: self.volatile || other.volatile || depths_differ,
            plain: self.plain || other.plain,
            rank: self.rank.min(other.rank),
            is_reference: self.is_reference || other.is_reference,
            is_member: self.is_member || other.is_member,
            is_type: self.is_type && other.is_type,
        }
    }
}

#[derive(Default)]
pub struct Scope(FxHashMap<String, Declaration>);

impl Scope {
    /// The parameters and locals of a function, in all of its blocks.
    pub fn of_function(function: &Entry, unit: &Unit) -> Self {
        let mut scope = Self::default();
        let origin = function.follow(gimli::DW_AT_abstract_origin);
        let mut blocks: Vec<_> = origin.into_iter().chain([function.clone()]).collect();
        while let Some(block) = blocks.pop() {
            for child in block.children() {
                match child.tag() {
                    gimli::DW_TAG_lexical_block => blocks.push(child),
                    gimli::DW_TAG_variable | gimli::DW_TAG_formal_parameter => {
                        child
                            .name()
                            .into_iter()
                            .for_each(|n| scope.add(n, Declaration::of(&child, unit)));
                    }
                    _ => {}
                }
            }
        }
        scope
    }

    pub fn add(&mut self, name: String, declaration: Declaration) {
        let entry = self.0.entry(name);
        entry.and_modify(|known| *known = known.merge(declaration)).or_insert(declaration);
    }

    pub fn all(&self) -> impl Iterator<Item = &Declaration> {
        self.0.values()
    }

    pub fn get(&self, name: &str) -> Option<Declaration> {
        self.0.get(name).copied()
    }
}

#[derive(Default)]
pub struct Declarations {
    /// Also functions and types.
    globals: Scope,
    members: Scope,
    locals: Scope,
    pub is_cpp: bool,
    /// Line tables alone have none.
    pub has_types: bool,
}

impl Declarations {
    pub fn new(root: &Entry, unit: &Unit) -> Self {
        let mut all = Self::default();
        if let Some(gimli::AttributeValue::Language(language)) = root.own(gimli::DW_AT_language) {
            all.is_cpp = language.static_string().is_some_and(|name| name.contains("C_plus_plus"));
        }
        let tags = [
            gimli::DW_TAG_variable,
            gimli::DW_TAG_formal_parameter,
            gimli::DW_TAG_member,
            gimli::DW_TAG_subprogram,
            gimli::DW_TAG_typedef,
            gimli::DW_TAG_template_type_parameter,
            gimli::DW_TAG_enumerator,
        ];
        let mut add = |entry: Entry, parent| {
            let Some(name) = entry.text(gimli::DW_AT_name) else { return };
            let has_type = entry.declared_type().is_some();
            all.has_types |= has_type;
            let scope = match parent {
                _ if !has_type && entry.tag() == gimli::DW_TAG_variable => return,
                gimli::DW_TAG_structure_type
                | gimli::DW_TAG_class_type
                | gimli::DW_TAG_union_type => &mut all.members,
                gimli::DW_TAG_subprogram | gimli::DW_TAG_lexical_block => &mut all.locals,
                _ => &mut all.globals,
            };
            // A template's instances carry their arguments in their names.
            scope.add(
                name.split('<').next().unwrap_or_default().to_owned(),
                Declaration::of(&entry, unit),
            );
        };
        root.with_imports().iter().for_each(|root| root.visit(&tags, &mut add));
        all
    }

    /// Looks `name` up as written after `.` or `->`, or else as written in `function`.
    pub fn get(&self, name: &str, is_member: bool, function: &Scope) -> Option<Declaration> {
        let outer = || {
            let implicit = self.members.get(name).filter(|_| self.is_cpp);
            self.globals.get(name).into_iter().chain(implicit).reduce(Declaration::merge)
        };
        match is_member {
            true => self.members.get(name),
            false => function.get(name).or_else(outer).or(self.locals.get(name)),
        }
    }
}
