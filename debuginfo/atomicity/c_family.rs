//! Weighs the source text of an access in C or C++.
//!
//! Optimisers blur positions. A load that is folded into another instruction takes the position of
//! its consumer, and merged or moved accesses take a neighbour's or none. So the statement proposes
//! a verdict, and the rest of the function can veto it.

use std::sync::Arc;

use super::{Atomicity, Evidence, doubt};
use crate::debuginfo::dwarf::Entry;
use crate::debuginfo::instruction::Form;
use crate::debuginfo::object::Object;
use crate::debuginfo::source::{self, Declaration, Manner, Reach, Scope, Sources, Unit, Use, Word};

/// The functions at an access, innermost first, and the unit that defines that one.
pub struct Setting<'a> {
    pub functions: Vec<Entry<'a>>,
    pub root: Entry<'a>,
    pub unit: Arc<Unit>,
}

impl<'a> Setting<'a> {
    pub fn of(evidence: &Evidence<'a>, sources: &Sources) -> Option<Self> {
        let functions =
            evidence.module.user_dwarf()?.functions(evidence.module.offset(evidence.pc));
        let root = defining_unit(functions.first()?)?;
        Some(Self { unit: sources.unit(evidence.module, &root)?, functions, root })
    }
}

/// Absent if there is no source to go by.
pub fn weigh(evidence: &Evidence, sources: &Sources) -> Option<Atomicity> {
    let (setting, target) = (Setting::of(evidence, sources)?, &evidence.target);
    let Setting { root, unit, .. } = &setting;
    // An entry of another module may have the same id, hence the check of its name.
    let declared = target.as_ref().and_then(|target| {
        let entry = root.dwarf.entry(target.declaration?)?;
        (entry.name().as_ref() == target.names.last()).then(|| Declaration::of(&entry, unit))
    });
    let is_atomic = |declared: Declaration| declared.atomic_depth == Some(declared.rank);
    if let Some(declared) = declared.filter(|&declared| unit.hides_atomics && is_atomic(declared)) {
        return Some(if declared.plain { Atomicity::Unknown } else { Atomicity::Atomic });
    }
    let [statement, around] = uses_near(evidence, &setting)?;
    let is_gcc = root.text(gimli::DW_AT_producer).is_some_and(|name| name.starts_with("GNU "));
    Some(match decide(evidence, &statement, &around, is_gcc) {
        Atomicity::Plain(_) if !unit.shows_all_atomics => Atomicity::Unknown,
        verdict => verdict,
    })
}

/// What in the source keeps [`weigh`] from a verdict.
pub fn doubt(evidence: &Evidence, sources: &Sources) -> Option<&'static str> {
    let setting = Setting::of(evidence, sources)?;
    if !setting.unit.declarations.has_types {
        return Some(doubt::NO_TYPES);
    }
    let [statement, around] = uses_near(evidence, &setting)?;
    let around = around.iter().filter(|found| may_reach(found, &evidence.target));
    let cause = statement.iter().chain(around).find_map(|found| match found.manner {
        Manner::Opaque | Manner::ByMemberType => Some(doubt::OPAQUE),
        Manner::Unseen => Some(doubt::UNSEEN),
        Manner::Plain | Manner::Atomic => None,
    });
    cause.or((!setting.unit.shows_all_atomics).then_some(doubt::NO_HEADER))
}

/// The uses of the access's direction in its statement, and those in the functions around it.
fn uses_near(evidence: &Evidence, setting: &Setting) -> Option<[Vec<Use>; 2]> {
    let (Evidence { frames, target, .. }, Setting { functions, unit, .. }) = (evidence, setting);
    let candidates = |scope: &Scope, words: &[Word]| {
        let all = source::uses(unit, scope, words).into_iter();
        all.filter(|found| found.write == evidence.write)
            .map(|found| settle_member(found, target))
            .collect::<Vec<_>>()
    };
    let (mut statement, mut around) = (Vec::new(), Vec::new());
    for (frame, function) in frames.iter().zip(functions) {
        let is_innermost = function.id == functions[0].id;
        let site =
            frame.file.clone().zip(frame.line).or_else(|| source::definition_place(function));
        let Some((file, line)) = site.and_then(|(path, line)| Some((unit.file(&path)?, line)))
        else {
            if is_innermost {
                return None;
            }
            continue;
        };
        let scope = Scope::of_function(function, unit);
        let words =
            frame.line.and_then(|line| file.statement(line, frame.column)).unwrap_or_default();
        let in_function = candidates(&scope, file.function_bodies(line).unwrap_or(words));
        if is_innermost {
            statement = candidates(&scope, words);
        }
        around.extend(in_function.into_iter().filter(|found| is_innermost || !is_plain(found)));
    }
    Some([statement, around])
}

/// After link-time optimisation, a function's code and its declarations are in different units.
fn defining_unit<'a>(function: &Entry<'a>) -> Option<Entry<'a>> {
    let named = function.inherited(|entry| entry.own(gimli::DW_AT_name).map(|_| entry.id));
    let root = function.dwarf.root(named.unwrap_or(function.id).unit);
    // What `dwz` has gathered from several units is no translation unit.
    root.filter(|root| root.tag() != gimli::DW_TAG_partial_unit)
        .or_else(|| function.dwarf.root(function.id.unit))
}

/// `statement` and `around`, which covers the whole function, hold the uses of the right direction.
fn decide(evidence: &Evidence, statement: &[Use], around: &[Use], is_gcc: bool) -> Atomicity {
    let names_target = |found: &Use| names(found, &evidence.target);
    let reaches = |found: &&Use| may_reach(found, &evidence.target);
    // Whatever a call on the right of `x = ...` does to other names, the statement then writes `x`.
    let is_assigned = evidence.write && statement.iter().any(|f| is_plain(f) && names_target(f));
    let is_aside = |found: &Use| is_assigned && found.in_operand && !names_target(found);
    let own = statement.iter().filter(|found| !found.in_callee && !is_aside(found));
    let (plain, guarded): (Vec<_>, Vec<_>) = own.clone().filter(reaches).partition(|f| is_plain(f));
    let (plain_around, guarded_around): (Vec<_>, Vec<_>) =
        around.iter().filter(reaches).partition(|f| is_plain(f));
    // The target's name can mislead, as after a cast, so it never clears a statement by itself.
    if !own.clone().all(is_plain) && guarded.is_empty() && !plain.iter().any(|f| names_target(f)) {
        let is_read_among_atomics = !evidence.write
            && around.iter().all(|f| !matches!(f.manner, Manner::Opaque | Manner::Unseen));
        return if is_read_among_atomics && !guarded_around.is_empty() {
            Atomicity::Atomic
        } else {
            Atomicity::Unknown
        };
    }
    // A plain read that is taken for atomic hides a race only if the write is atomic as well.
    let by_elimination = |guarded: &[&Use], plain: &[&Use]| {
        let is_atomic = guarded.iter().all(|found| found.manner == Manner::Atomic)
            && plain.iter().all(|found| !evidence.write && !names_target(found));
        if is_atomic { Atomicity::Atomic } else { Atomicity::Unknown }
    };
    if !guarded.is_empty() {
        return by_elimination(&guarded, &plain);
    }
    let has_own_position = evidence.write || evidence.form != Form::Folded;
    if plain.is_empty() || !has_own_position {
        if !guarded_around.is_empty() {
            return by_elimination(
                &guarded_around,
                if evidence.write { &plain_around } else { &plain },
            );
        }
        // LLVM drops the frame of an inlined function that has no instruction left of its own.
        let shows_all_frames = is_gcc && evidence.write && around.iter().all(is_plain);
        let proof = plain_around.iter().find(|found| names_target(found));
        let proof = proof.or(plain_around.first().filter(|_| shows_all_frames));
        return proof.map_or(Atomicity::Unknown, |found| plainly(found));
    }
    // Compilers merge identical instructions from two branches.
    let has_twin = guarded_around.iter().any(|other| {
        names_target(other) && !other.in_callee
            || other.name.is_some() && plain.iter().any(|found| found.name == other.name)
    });
    match plain.iter().find(|found| names_target(found)) {
        _ if has_twin => Atomicity::Unknown,
        Some(named) => plainly(named),
        None if evidence.write || guarded_around.is_empty() => plainly(plain[0]),
        None => Atomicity::Unknown,
    }
}

fn plainly(found: &Use) -> Atomicity {
    let verb = if found.write { "writes" } else { "reads" };
    let object = match (&found.name, found.reach) {
        (None, _) => "it".to_owned(),
        (Some(name), Reach::Anything) => format!("it through `{name}`"),
        (Some(name), _) => format!("`{name}`"),
    };
    Atomicity::Plain(format!("the source {verb} {object} with no atomic operation"))
}

fn is_plain(found: &Use) -> bool {
    found.manner == Manner::Plain
}

fn names(found: &Use, target: &Option<Object>) -> bool {
    let both = found.name.as_ref().zip(target.as_ref());
    both.is_some_and(|(name, target)| target.names.iter().any(|known| **known == **name))
}

fn may_reach(found: &Use, target: &Option<Object>) -> bool {
    match found.reach {
        Reach::Anything => true,
        Reach::Member => names(found, target) || target.as_ref().is_none_or(|t| t.has_aliases),
        // Thread-locals and the variables of other modules are not found as targets.
        Reach::Variable => names(found, target) || target.is_none() && !is_plain(found),
    }
}

/// The target's own type tells which structure's member a name stands for.
fn settle_member(found: Use, target: &Option<Object>) -> Use {
    let is_plain = found.manner == Manner::ByMemberType && names(&found, target);
    Use { manner: if is_plain { Manner::Plain } else { found.manner }, ..found }
}
