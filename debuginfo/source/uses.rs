//! Lists the reads and writes that C or C++ text can make, and how it makes each.
//!
//! This is no parser. It errs towards [`Manner::Opaque`], which keeps an access from being called
//! plain.

use rustc_hash::FxHashSet;

use super::declarations::{Declaration, Scope};
use super::place::{self, Place, follows_operand, is_selector, is_unevaluated};
use super::tokens::{
    Word, arguments, at, before, closing, is_asm, is_assignment, is_name, is_volatile, opening,
};
use super::unit::Unit;
use crate::debuginfo::system::starts_with_any;
use crate::debuginfo::types::is_atomic_typedef;

const MOST_CALLEES: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    Plain,
    Atomic,
    /// Through a member that is atomic or volatile in one structure and plain in another.
    ByMemberType,
    /// Volatile, or inline assembly.
    Opaque,
    /// By a name that may be the macro of a missing header.
    Unseen,
}

#[derive(Clone, Debug)]
pub struct Use {
    pub write: bool,
    pub manner: Manner,
    pub name: Option<Word>,
    pub reach: Reach,
    /// Made by a function that the text calls, whose code normally has its own frame.
    pub in_callee: bool,
    /// Made by a call whose result the statement assigns.
    pub in_operand: bool,
}

/// Which objects a use can touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The variable of that name.
    Variable,
    /// The member of that name, in any structure.
    Member,
    Anything,
}

pub fn is_atomic_builtin(name: &str) -> bool {
    const STANDARD: &[&str] =
        &["load", "store", "exchange", "compare_exchange_", "fetch_", "flag_"];
    starts_with_any(name, &["__atomic_", "__sync_", "__c11_atomic_"])
        || name.strip_prefix("atomic_").is_some_and(|rest| starts_with_any(rest, STANDARD))
}

/// The uses in `words`, which lie in a function with the variables of `scope`.
pub fn uses(unit: &Unit, scope: &Scope, words: &[Word]) -> Vec<Use> {
    let mut finder = Finder { unit, scope, uses: Vec::new(), callees: FxHashSet::default() };
    finder.text(words);
    finder.uses
}

struct Finder<'a> {
    unit: &'a Unit,
    scope: &'a Scope,
    uses: Vec<Use>,
    callees: FxHashSet<Word>,
}

impl Finder<'_> {
    fn text(&mut self, words: &[Word]) {
        let Some(expanded) = self.unit.expand(words) else {
            return self.add_both(&Place::default(), Manner::Opaque);
        };
        for (index, word) in expanded.iter().enumerate() {
            if is_asm(word) {
                self.assembly(&expanded[index..]);
            } else if &**word == "_Pragma" {
                self.add_both(&Place::default(), Manner::Opaque);
            } else if is_name(word) && at(&expanded, index + 1) == "(" {
                let first = self.uses.len();
                self.call(&expanded, index);
                let in_operand = place::is_assigned_value(&expanded, index);
                self.uses[first..].iter_mut().for_each(|found| found.in_operand = in_operand);
            } else if &**word == "atomic_ref" {
                self.add_both(&Place::default(), Manner::Atomic);
            }
        }
        for statement in expanded.split(|word| matches!(&**word, ";" | "{" | "}")) {
            self.writes(statement);
            // What is volatile on one side of an assignment does not make the other side so.
            let (target, value) = statement.split_at(place::value_start(statement));
            self.reads(target);
            self.reads(value);
        }
    }

    fn declaration(&self, name: &str, is_member: bool) -> Option<Declaration> {
        self.unit.declaration(name, is_member, self.scope)
    }

    fn is_known(&self, name: &str, is_member: bool) -> bool {
        matches!(name, "this" | "new" | "delete" | "throw" | "operator")
            || name.starts_with("__builtin_")
            || is_atomic_builtin(name)
            || self.declaration(name, is_member).is_some()
            || self.unit.declares(name)
    }

    fn add(&mut self, place: &Place, write: bool, manner: Manner) {
        let declaration = place.name.as_ref().and_then(|n| self.declaration(n, place.is_member));
        let reach = match declaration {
            _ if place.is_computed => Reach::Anything,
            Some(d) if d.is_reference || place.dereferences > d.rank as isize => Reach::Anything,
            Some(declaration) if declaration.is_member || place.is_member => Reach::Member,
            Some(_) => Reach::Variable,
            None => Reach::Anything,
        };
        // A pointer of an inferred type may lead to an atomic that DWARF 4 does not show.
        let is_unsure = self.unit.hides_atomics && !write && reach == Reach::Anything;
        let manner = if is_unsure && manner == Manner::Plain { Manner::Opaque } else { manner };
        let name = place.name.clone();
        self.uses.push(Use { write, manner, name, reach, in_callee: false, in_operand: false });
    }

    fn add_both(&mut self, place: &Place, manner: Manner) {
        self.add(place, false, manner);
        self.add(place, true, manner);
    }

    /// How the declaration of its name makes `place` accessed.
    fn manner(&self, place: &Place) -> Manner {
        let Some(name) = &place.name else { return Manner::Plain };
        let Some(declaration) = self.declaration(name, place.is_member) else {
            return if self.is_known(name, place.is_member) {
                Manner::Plain
            } else {
                Manner::Unseen
            };
        };
        let is_implicit_member = declaration.is_member && !place.is_member;
        if is_implicit_member
            && declaration.plain
            && self.scope.get("this").is_some_and(|this| this.volatile)
        {
            return Manner::Opaque;
        }
        let is_atomic = declaration.atomic_depth.is_some_and(|d| d as isize == place.dereferences);
        let is_own_member = place.is_member && place.dereferences <= declaration.rank as isize;
        match (is_atomic, declaration.volatile, declaration.plain) {
            (false, false, _) => Manner::Plain,
            (true, false, false) => Manner::Atomic,
            (_, _, true) if is_own_member => Manner::ByMemberType,
            _ => Manner::Opaque,
        }
    }

    /// Whether anything in `words` can make an lvalue there volatile, or cast it to an atomic.
    fn is_tainted(&self, words: &[Word]) -> bool {
        words.iter().enumerate().any(|(index, word)| {
            let previous = before(words, index);
            if !is_name(word) {
                return is_volatile(word) && !is_asm(previous) || &**word == "_Atomic";
            }
            let is_member = is_selector(previous);
            let leads_on = matches!(at(words, index + 1), "." | "->" | "[" | "(");
            let Some(declaration) = self.declaration(word, is_member) else {
                return is_atomic_typedef(word) || leads_on && !self.is_known(word, is_member);
            };
            // The type of the member that ends an lvalue is for `manner` to judge.
            let is_last_member = is_member && declaration.plain && !leads_on;
            declaration.volatile && !is_last_member
                || declaration.is_type && declaration.atomic_depth.is_some()
        })
    }

    fn writes(&mut self, statement: &[Word]) {
        for (index, operator) in statement.iter().enumerate() {
            let (operand, context) = if matches!(&**operator, "++" | "--") {
                (place::stepped(statement, index), statement)
            } else if is_assignment(operator) {
                (place::assigned(statement, index), place::assigned(statement, index))
            } else {
                continue;
            };
            if operand.is_empty() {
                continue;
            }
            let place = Place::of(operand);
            let manner = match self.manner(&place) {
                manner @ (Manner::Atomic | Manner::Unseen) => manner,
                _ if place.name.is_none() || self.is_tainted(context) => Manner::Opaque,
                manner => manner,
            };
            self.add(&place, true, manner);
        }
    }

    fn reads(&mut self, statement: &[Word]) {
        let is_tainted = self.is_tainted(statement);
        let mut index = 0;
        while index < statement.len() {
            let (word, next) = (at(statement, index), at(statement, index + 1));
            let mut places = Vec::new();
            if is_unevaluated(word) && next == "(" {
                index = closing(statement, index + 1);
            } else if word == "*" && next == "(" && !follows_operand(statement, index) {
                let end = statement.len().min(closing(statement, index + 1) + 1);
                places.push(Place { is_computed: true, ..Place::of(&statement[index..end]) });
            } else if is_name(word) && !is_name(next) && !matches!(next, "(" | "::") {
                places = self.places_read(statement, index, is_tainted);
            }
            for place in places {
                match self.manner(&place) {
                    Manner::Atomic => self.add(&place, false, Manner::Atomic),
                    _ if is_tainted => self.add(&place, false, Manner::Opaque),
                    manner => self.add(&place, false, manner),
                }
            }
            index += 1;
        }
    }

    /// What is read by way of the name at `index`: itself, and what it is indexed or points to.
    fn places_read(&self, words: &[Word], index: usize, is_tainted: bool) -> Vec<Place> {
        let is_member = is_selector(before(words, index));
        let declaration = self.declaration(&words[index], is_member).unwrap_or_default();
        let (mut end, mut deepest) = (index + 1, 0);
        while at(words, end) == "[" {
            (end, deepest) = (closing(words, end) + 1, deepest + 1);
        }
        let mut start = chain_start(words, index);
        // Macros put their arguments in parentheses.
        while before(words, start) == "("
            && at(words, end) == ")"
            && !is_name(before(words, start - 1))
        {
            (start, end) = (start - 1, end + 1);
            while at(words, end) == "[" {
                (end, deepest) = (closing(words, end) + 1, deepest + 1);
            }
        }
        let ends_chain = !is_selector(at(words, end));
        // After a cast or an operand, `*` may be a dereference or not; count it in.
        while ends_chain && before(words, start) == "*" && !is_name(before(words, start - 1)) {
            (start, deepest) = (start - 1, deepest + 1);
        }
        let is_addressed = before(words, start) == "&" && !follows_operand(words, start - 1);
        let is_unread = matches!(at(words, end), "." | "=") || ends_chain && is_addressed;
        let count = if is_unread && !is_tainted { deepest } else { deepest + 1 };
        let place = |depth| Place {
            name: Some(words[index].clone()),
            is_member,
            dereferences: depth as isize,
            is_computed: false,
        };
        (declaration.rank..count).filter(|_| !declaration.is_type).map(place).collect()
    }

    fn assembly(&mut self, words: &[Word]) {
        let Some(open) = words.iter().position(|word| &**word == "(") else { return };
        let inside = &words[open + 1..closing(words, open)];
        // A bare barrier or `pause` has no operand, and no address in its template.
        if inside.iter().any(|word| word.contains(['(', '[']) || is_name(word)) {
            self.add_both(&Place::default(), Manner::Opaque);
        }
        for name in inside.iter().filter(|word| is_name(word)) {
            self.add_both(&Place { name: Some(name.clone()), ..Place::default() }, Manner::Opaque);
        }
    }

    fn call(&mut self, words: &[Word], index: usize) {
        let (name, is_method) = (&words[index], is_selector(before(words, index)));
        let arguments = arguments(words, index + 1);
        let operand = Place::behind(arguments[0]);
        if is_atomic_builtin(name) {
            if ["fence", "synchronize", "lock_free"].iter().any(|part| name.contains(part)) {
                return;
            }
            if !name.contains("store") {
                self.add(&operand, false, Manner::Atomic);
            }
            // These write with an instruction that says it is atomic. LLVM may make a store of others.
            let is_locked = ["add", "sub", "xor", "compare"].iter().any(|part| name.contains(part));
            if !name.contains("load") && !is_locked {
                self.add(&operand, true, Manner::Atomic);
            }
        } else if is_copy_function(name) {
            self.add(&operand, true, Manner::Plain);
            if let Some(source) = arguments.get(1) {
                self.add(&Place::behind(source), false, Manner::Plain);
            }
        } else if !self.is_known(name, is_method) {
            self.add_both(&Place::default(), Manner::Unseen);
        } else {
            let first = self.uses.len();
            if is_method && &**name == "load" {
                let receiver = &words[chain_start(words, index)..index - 1];
                let place = if before(words, index) == "." {
                    Place::of(receiver)
                } else {
                    Place::behind(receiver)
                };
                self.add(&place, false, Manner::Atomic);
            }
            let lacks_frame = self.callee(name, &arguments);
            self.uses[first..].iter_mut().for_each(|found| found.in_callee = !lacks_frame);
        }
    }

    /// Adds the uses in a callee that are not plain, and says if it hides from debug information.
    fn callee(&mut self, name: &Word, arguments: &[&[Word]]) -> bool {
        let (unit, no_variables) = (self.unit, Scope::default());
        let (mut found, mut lacks_frame) = (Vec::new(), false);
        let is_new = unit.definitions(name).next().is_some() && self.callees.insert(name.clone());
        if is_new && self.callees.len() > MOST_CALLEES {
            self.add_both(&Place::default(), Manner::Opaque);
            return false;
        }
        for (head, body) in unit.definitions(name).filter(|_| is_new) {
            let hides = |word: &Word| word.contains("nodebug") || word.contains("artificial");
            lacks_frame |= unit.expand(head).is_none_or(|head| head.iter().any(hides));
            let callees = std::mem::take(&mut self.callees);
            let mut finder = Finder { unit, scope: &no_variables, uses: Vec::new(), callees };
            finder.text(body);
            self.callees = finder.callees;
            found.extend(finder.uses.into_iter().filter(|found| found.manner != Manner::Plain));
        }
        for mut inner in found {
            if inner.reach == Reach::Anything {
                // The callee's name for the object means nothing here; its arguments do.
                let addresses = arguments.iter().filter(|argument| at(argument, 0) == "&");
                addresses.for_each(|a| self.add(&Place::behind(a), inner.write, inner.manner));
                inner.name = None;
            }
            self.uses.push(inner);
        }
        lacks_frame
    }
}

/// Where the chain of members and subscripts starts that has a name at `index`.
fn chain_start(words: &[Word], mut index: usize) -> usize {
    while is_selector(before(words, index)) || before(words, index) == "::" {
        index -= 1;
        while matches!(before(words, index), ")" | "]") && follows_operand(words, index) {
            index = opening(words, index - 1);
        }
        index -= usize::from(is_name(before(words, index)));
    }
    index
}

/// Whether compilers turn a call to `name` into loads and stores.
fn is_copy_function(name: &str) -> bool {
    let name =
        name.trim_start_matches("__builtin").trim_start_matches('_').trim_end_matches("_chk");
    matches!(name, "memcpy" | "memmove" | "memset" | "mempcpy" | "strcpy" | "strncpy" | "bzero")
}
