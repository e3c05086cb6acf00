//! Finds an address among a stopped thread's variables, or behind the typed pointers they hold.

use std::collections::VecDeque;
use std::rc::Rc;

use gimli::{AttributeValue, Location};
use rustc_hash::{FxHashMap, FxHashSet};

use super::DebugInfo;
use super::dwarf::{Entry, EntryId, LONGEST_CHAIN};
use super::expression::{Evaluator, StackFrame, read_number, read_word};
use super::object::Object;
use super::types::{Member, Shape, Type, declared_size};
use super::wholes::Expression;
use crate::debuginfo::target::{Address, ReadMemory};

const MOST_FRAMES: usize = 24;
const MOST_POINTERS_IN_A_PATH: usize = 4;
const MOST_ELEMENTS: u64 = 64;
/// Bounds the time of one search, in members and elements looked at.
const MOST_STEPS: usize = 20_000;
/// How far past a pointer an element of the array that it points to may lie.
const LONGEST_ARRAY: u64 = 1 << 24;

#[derive(Clone)]
enum Storage {
    Memory(Address),
    /// In registers or computed: the words known, by their offset.
    Words(Vec<(u64, u64)>),
}

/// An object that the thread can reach.
struct Reachable<'a> {
    object: Object,
    declared: Entry<'a>,
    storage: Storage,
    pointers_followed: usize,
}

pub struct Search<'a> {
    address: Address,
    size: u64,
    memory: &'a dyn ReadMemory,
    /// The pointers that the source indexes here, and that so point to arrays.
    indexed: &'a [String],
    skips_system_code: bool,
    queue: VecDeque<Reachable<'a>>,
    seen: FxHashSet<(u64, EntryId)>,
    /// And whether they are variants. To list those of a class means reading all of its methods too.
    members: FxHashMap<EntryId, (Rc<[Member<'a>]>, bool)>,
    steps_left: usize,
    /// The element of the nearest such array, with its distance from the start.
    element: Option<(u64, Reachable<'a>)>,
    /// Whether only the variant that a Rust enum has is followed.
    minds_variants: bool,
}

impl Storage {
    fn read(&self, memory: &dyn ReadMemory, offset: u64, size: u8) -> Option<u64> {
        match self {
            Self::Memory(start) => read_number(memory, start.0.checked_add(offset)?, size),
            Self::Words(words) => {
                Some(words.iter().find(|(at, _)| *at == offset)?.1 & u64::MAX >> (64 - 8 * size))
            }
        }
    }
}

impl Reachable<'_> {
    /// How far into it an address is.
    fn offset_of(&self, address: Address) -> Option<u64> {
        let Storage::Memory(start) = self.storage else { return None };
        let offset = address.past(start)?;
        (offset < Type::defined(&self.declared)?.size()?).then_some(offset)
    }
}

impl<'a> Search<'a> {
    pub fn new(
        address: Address,
        size: u32,
        memory: &'a dyn ReadMemory,
        indexed: &'a [String],
    ) -> Self {
        Self {
            address,
            size: size.into(),
            memory,
            indexed,
            skips_system_code: false,
            queue: VecDeque::new(),
            seen: FxHashSet::default(),
            members: FxHashMap::default(),
            steps_left: MOST_STEPS,
            element: None,
            minds_variants: false,
        }
    }

    /// Leaves out the locals of the standard libraries' functions.
    pub fn in_user_code(self) -> Self {
        Self { skips_system_code: true, ..self }
    }

    pub fn run(mut self, info: &'a DebugInfo, stack: &[StackFrame]) -> Option<Object> {
        for frame in stack.iter().take(MOST_FRAMES) {
            self.add_locals(info, frame);
        }
        let from_locals = self.drain();
        // A pointer to a bare scalar says less than a global's way to the same bytes may.
        if from_locals.as_ref().is_some_and(|object| !object.names.is_empty()) {
            return from_locals;
        }
        self.steps_left = MOST_STEPS;
        self.add_globals(info, stack);
        let from_globals = self.drain();
        let named = from_globals.clone().filter(|object| !object.names.is_empty());
        named.or(from_locals).or(from_globals).or_else(|| {
            let (_, element) = self.element?;
            let offset = element.offset_of(self.address)?;
            Some(element.object.part(&element.declared, offset, self.size))
        })
    }

    /// Each way to an object that holds the address, with that object's type and start. Those that
    /// are much longer than the shortest are left out.
    pub fn all(
        mut self,
        info: &'a DebugInfo,
        stack: &[StackFrame],
    ) -> Vec<(Expression, Entry<'a>, Address)> {
        self.minds_variants = true;
        for frame in stack.iter().take(MOST_FRAMES) {
            self.add_locals(info, frame);
        }
        self.add_globals(info, stack);
        let (mut found, mut most_pointers) = (Vec::new(), MOST_POINTERS_IN_A_PATH);
        while let Some(next) = self.queue.pop_front() {
            if next.offset_of(self.address).is_some() {
                most_pointers = most_pointers.min(next.pointers_followed + 1);
                found.push(next);
            } else if next.pointers_followed < most_pointers {
                self.follow_pointers(&next, &next.object, &next.declared, 0, 0);
            }
        }
        found.extend(self.element.filter(|_| found.is_empty()).map(|(_, element)| element));
        let described = found.into_iter().filter_map(|it| {
            let start = self.address - it.offset_of(self.address)?;
            Some((it.object.expression(it.pointers_followed), it.declared, start))
        });
        described.collect()
    }

    /// Breadth first, so that the shortest path wins; but one that ends in a name wins over all.
    fn drain(&mut self) -> Option<Object> {
        let mut nameless = None;
        while let Some(next) = self.queue.pop_front() {
            if let Some(offset) = next.offset_of(self.address) {
                let found = next.object.part(&next.declared, offset, self.size);
                if !found.names.is_empty() {
                    self.queue.clear();
                    return Some(found);
                }
                nameless.get_or_insert(found);
            } else if next.pointers_followed < MOST_POINTERS_IN_A_PATH {
                self.follow_pointers(&next, &next.object, &next.declared, 0, 0);
            }
        }
        nameless
    }

    fn follow_pointers(
        &mut self,
        whole: &Reachable<'a>,
        part: &Object,
        declared: &Entry<'a>,
        offset: u64,
        depth: usize,
    ) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(1).filter(|_| depth < LONGEST_CHAIN)?;
        let of = Type::defined(declared)?;
        match of.shape() {
            Shape::Scalar => {}
            Shape::Pointer { target, is_reference } => {
                let value = whole.storage.read(self.memory, offset, 8)?;
                let declared = target.filter(|_| value != 0)?;
                self.note_array(part, &declared, Address(value));
                // Every variable that points to the object is a name for it.
                let is_a_name = self.minds_variants && whole.pointers_followed == 0;
                if self.seen.insert((value, declared.id)) || is_a_name && depth == 0 {
                    self.queue.push_back(Reachable {
                        object: part.target(is_reference),
                        declared,
                        storage: Storage::Memory(Address(value)),
                        pointers_followed: whole.pointers_followed + 1,
                    });
                }
            }
            Shape::Array { element, lengths } => {
                let [Some(length)] = lengths[..] else { return None };
                let stride = declared_size(&element).filter(|&size| size >= 8)?;
                for index in 0..length.min(MOST_ELEMENTS) {
                    let offset = offset.checked_add(index.checked_mul(stride)?)?;
                    self.follow_pointers(whole, &part.element(index), &element, offset, depth + 1);
                }
            }
            Shape::Record => {
                let read =
                    |at, size| whole.storage.read(self.memory, offset.checked_add(at)?, size);
                let all = self.members.entry(of.entry.id).or_insert_with(|| {
                    let is_part = |it: &Entry| it.tag() == gimli::DW_TAG_variant_part;
                    (of.members().into(), of.entry.children().iter().any(is_part))
                });
                let members = match all {
                    (_, true) if self.minds_variants => of.present_members(read).into(),
                    (all, _) => Rc::clone(all),
                };
                for member in members.iter() {
                    let (inner, offset) =
                        (part.member(&of, member), offset.checked_add(member.offset)?);
                    self.follow_pointers(whole, &inner, &member.declared, offset, depth + 1);
                }
            }
        }
        Some(())
    }

    fn note_array(&mut self, pointer: &Object, element: &Entry<'a>, start: Address) -> Option<()> {
        self.indexed.contains(&pointer.last_name).then_some(())?;
        let nearest = self.element.as_ref().map_or(LONGEST_ARRAY, |(distance, _)| *distance);
        let distance = self.address.past(start).filter(|&distance| distance < nearest)?;
        let stride = declared_size(element)?;
        let object = pointer.target(true).element(distance.checked_div(stride)?);
        let storage = Storage::Memory(self.address - distance % stride);
        let element =
            Reachable { object, declared: element.clone(), storage, pointers_followed: 1 };
        self.element = Some((distance, element));
        Some(())
    }

    fn add(&mut self, variable: &Entry<'a>, storage: Storage) -> Option<()> {
        let (object, declared) = (Object::variable(variable)?, variable.declared_type()?);
        self.queue.push_back(Reachable { object, declared, storage, pointers_followed: 0 });
        Some(())
    }

    fn add_globals(&mut self, info: &'a DebugInfo, stack: &[StackFrame]) {
        for module in &info.modules {
            let is_running = stack.iter().any(|frame| module.contains(frame.pc));
            let Some(dwarf) = is_running.then(|| module.user_dwarf()).flatten() else { continue };
            for global in dwarf.globals().sorted.iter().filter(|global| global.offset == 0) {
                if let Some(variable) = dwarf.entry(global.variable) {
                    let address = module.address(global.address);
                    self.add(&variable, Storage::Memory(address));
                }
            }
        }
    }

    fn add_locals(&mut self, info: &'a DebugInfo, frame: &StackFrame) -> Option<()> {
        let module = info.module_at(frame.pc)?;
        let pc = module.offset(frame.pc);
        let functions = module.user_dwarf()?.functions(pc);
        let physical = functions.last()?;
        let (memory, bias, unit) = (self.memory, module.file.bias, Some(physical.unit));
        let mut evaluator = Evaluator { frame, memory, bias, frame_base: None, unit };
        let frame_base = location(physical, gimli::DW_AT_frame_base, pc);
        evaluator.frame_base = frame_base.and_then(|base| evaluator.number(base, None));
        let frames = if self.skips_system_code { module.frames(frame.pc) } else { Vec::new() };
        for (depth, function) in functions.iter().enumerate() {
            if frames.get(depth).is_some_and(|frame| frame.system) {
                continue;
            }
            let mut scopes = vec![function.clone()];
            while let Some(scope) = scopes.pop() {
                for child in scope.children() {
                    match child.tag() {
                        gimli::DW_TAG_lexical_block if child.covers(pc) => scopes.push(child),
                        gimli::DW_TAG_variable | gimli::DW_TAG_formal_parameter => {
                            if let Some(storage) = storage(&child, pc, &evaluator) {
                                self.add(&child, storage);
                            }
                        }
                        _ => {}
                    }
                }
            }
        }
        Some(())
    }
}

fn location(
    entry: &Entry,
    attribute: gimli::DwAt,
    pc: u64,
) -> Option<gimli::Expression<super::elf::Reader>> {
    match entry.own(attribute)? {
        AttributeValue::Exprloc(expression) => Some(expression),
        list => {
            let mut entries = entry.unit.attr_locations(list).ok()??.map_while(Result::ok);
            Some(entries.find(|entry| (entry.range.begin..entry.range.end).contains(&pc))?.data)
        }
    }
}

fn storage(variable: &Entry, pc: u64, evaluator: &Evaluator) -> Option<Storage> {
    let pieces = evaluator.pieces(location(variable, gimli::DW_AT_location, pc)?, None)?;
    if let [gimli::Piece { location: Location::Address { address }, size_in_bits: None, .. }] =
        pieces[..]
    {
        return Some(Storage::Memory(Address(address)));
    }
    let (mut words, mut offset) = (Vec::new(), 0u64);
    for piece in pieces {
        let word = match piece.location {
            Location::Register { register } => evaluator.frame.register(register),
            Location::Value { value } => value.to_u64(u64::MAX).ok(),
            Location::Address { address } => read_word(evaluator.memory, address),
            _ => None,
        };
        words.extend(word.map(|word| (offset, word)));
        offset = offset.checked_add(piece.size_in_bits.unwrap_or(0) / 8)?;
    }
    Some(Storage::Words(words))
}
