//! Finds out whether an access is atomic, once for all accesses that have the same evidence.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::check::node_memo::NodeMemo;
use crate::check::worker::Worker;
use crate::debuginfo::target::Address;
use crate::debuginfo::{self, Atomicity, DebugInfo, Scope};
use crate::explorer::{Access, Order, Stop, Traits};
use crate::tracer::Session;
use crate::tracer::binary::{Atomics, Binary};

pub const ONLY_CALLS_ARE_ATOMIC: &str = "this binary makes a call for every atomic access";

/// An access, as far as some [`Scope`] tells accesses apart; the rest is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Context {
    scope: Scope,
    site: Address,
    object: u64,
    callers: u64,
}

#[derive(Debug, Default)]
pub struct Evidence {
    scopes: FxHashMap<Address, Scope>,
    atomicity: FxHashMap<Context, Atomicity>,
    /// By address and size: a number that the elements of one global array share.
    objects: FxHashMap<(u64, u32), u64>,
    /// A hash of the stack at each node.
    callers: NodeMemo<u64>,
}

/// The atomicity of an access whose event tells it.
pub fn evident_atomicity(order: Order, traits: Traits) -> Option<Atomicity> {
    if order != Order::Plain {
        return Some(Atomicity::Atomic);
    }
    traits
        .contains(Traits::BULK)
        .then(|| Atomicity::Plain("a library function or system call makes it".into()))
}

/// Whether a load may be the optimiser's own. ThreadSanitizer's calls keep it from making any.
pub fn may_be_invented(binary: &Binary, order: Order, traits: Traits) -> bool {
    evident_atomicity(order, traits).is_none() && binary.atomics != Atomics::ThreadSanitizer
}

pub fn calls_for_atomics(binary: &Binary) -> bool {
    matches!(binary.atomics, Atomics::Libatomic | Atomics::ThreadSanitizer)
}

/// The atomicity of any other access, whose thread's registers the session has just reported.
///
/// Where atomic operations are calls, an instruction is plain unless it is assembly or a builtin that
/// has stayed inline. The source tells. Without it, ThreadSanitizer's notice does, or else a form
/// that no flag has.
pub fn weigh_atomicity(
    binary: &Binary,
    debug: &mut DebugInfo,
    access: &debuginfo::Access,
    session: &Session,
) -> Atomicity {
    let verdict = debug.atomicity(access, session.memory());
    if verdict != Atomicity::Unknown || !calls_for_atomics(binary) {
        return verdict;
    }
    let pc = Address(access.registers.pc);
    match debug.is_inline_synchronisation(pc) {
        Some(true) => Atomicity::Atomic,
        None if !session.has_announced(Address(access.address), access.write)
            && debug.is_bare_move(pc) =>
        {
            Atomicity::Unknown
        }
        _ => Atomicity::Plain(ONLY_CALLS_ARE_ATOMIC.into()),
    }
}

impl Worker<'_> {
    pub(super) fn access_at(&mut self, position: u32) -> Result<debuginfo::Access, Stop> {
        let (step, (thread, node)) =
            (self.machine.timeline.steps[position as usize], self.event_at(position));
        let registers = self.registers_at(thread, node)?;
        Ok(debuginfo::Access {
            registers,
            address: step.address,
            size: step.size,
            write: step.access == Access::Write,
        })
    }

    pub(super) fn context_at(&mut self, position: u32, scope: Scope) -> Result<Context, Stop> {
        Ok(Context {
            scope,
            site: Address(self.machine.node(position).site),
            object: match scope {
                Scope::Instruction => 0,
                Scope::Object => self.object_at(position),
                Scope::Address | Scope::Callers => self.machine.node(position).address,
            },
            callers: if scope == Scope::Callers { self.callers_at(position)? } else { 0 },
        })
    }

    fn object_at(&mut self, position: u32) -> u64 {
        let node = self.machine.node(position);
        let (address, size) = (node.address, node.size);
        if let Some(&known) = self.races.evidence.objects.get(&(address, size)) {
            return known;
        }
        let object = self.debugger().0.kind_of_global(address, size).unwrap_or(address);
        self.races.evidence.objects.insert((address, size), object);
        object
    }

    pub(super) fn callers_at(&mut self, position: u32) -> Result<u64, Stop> {
        let (thread, node) = self.event_at(position);
        let generation = self.machine.threads.generation;
        if let Some(&callers) = self.races.evidence.callers.of(generation).get(&node) {
            return Ok(callers);
        }
        let registers = self.registers_at(thread, node)?;
        let (debug, session) = self.debugger();
        let callers = FxBuildHasher.hash_one(debug.unwind(&registers, session.memory()));
        self.races.evidence.callers.of(generation).insert(node, callers);
        Ok(callers)
    }

    pub(in crate::check) fn atomicity(&mut self, position: u32) -> Result<Atomicity, Stop> {
        let node = self.machine.node(position);
        if let Some(evident) = evident_atomicity(node.order, node.traits) {
            return Ok(evident);
        }
        let scope = self.scope_at(position)?;
        let context = self.context_at(position, scope)?;
        if let Some(known) = self.races.evidence.atomicity.get(&context) {
            return Ok(known.clone());
        }
        let (access, check) = (self.access_at(position)?, self.check);
        let (debug, session) = self.debugger();
        let atomicity = weigh_atomicity(&check.binary, debug, &access, session);
        self.races.evidence.atomicity.insert(context, atomicity.clone());
        Ok(atomicity)
    }

    /// What the atomicity of an instruction's accesses depends on.
    pub(super) fn scope_at(&mut self, position: u32) -> Result<Scope, Stop> {
        let node = self.machine.node(position);
        let site = Address(node.site);
        if evident_atomicity(node.order, node.traits).is_some() {
            return Ok(Scope::Instruction);
        }
        if let Some(&known) = self.races.evidence.scopes.get(&site) {
            return Ok(known);
        }
        let access = self.access_at(position)?;
        let scope = self.debugger().0.scope(&access);
        self.races.evidence.scopes.insert(site, scope);
        Ok(scope)
    }
}
