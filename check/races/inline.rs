//! Under `c11-mca`, gives their order back to the ordinary instructions that synchronise.
//!
//! `__sync_lock_release` is a plain `mov` beside atomics that are calls. At first that is a plain
//! access, and so it races. It is then marked, and the search starts again with it as an atomic
//! access. The same goes for a move that may be assembly for all that is known, since to take it for
//! plain would make races of all that it guards; its own race is reported as possible. A forward run needs no mark: there a race orders what follows it.

use super::evidence::{ONLY_CALLS_ARE_ATOMIC, calls_for_atomics};
use crate::check::Races;
use crate::check::worker::Worker;
use crate::debuginfo::Atomicity;
use crate::debuginfo::target::Address;
use crate::explorer::{Op, Order, Stop, Traits};
use crate::report::Model;
use crate::tracer::Session;
use crate::tracer::binary::Binary;

/// Whether an access is the other half of a lock or flag in inline code: nothing in the source makes
/// it plain, and it races with an atomic instruction. `other` is the order and site of that access.
pub fn pairs_with_instruction(
    binary: &Binary,
    session: &Session,
    own: &Atomicity,
    other: (Order, Address),
) -> bool {
    let may_be_inline = match own {
        Atomicity::Plain(why) => why == ONLY_CALLS_ARE_ATOMIC,
        Atomicity::Unknown => calls_for_atomics(binary),
        Atomicity::Atomic => false,
    };
    may_be_inline && other.0 != Order::Plain && session.is_atomic_instruction(other.1)
}

impl Worker<'_> {
    /// For an execution whose races are not judged.
    pub fn find_inline_synchronisation(&mut self) -> Result<(), Stop> {
        let mut races = Vec::new();
        if self.check.model == Model::C11Mca && !self.compares {
            self.machine.c11_races(&mut races);
        }
        self.mark_inline_synchronisation(&races)
    }

    /// Asks for a restart if one of these races is by an instruction that synchronises.
    pub(super) fn mark_inline_synchronisation(&mut self, races: &[(u32, u32)]) -> Result<(), Stop> {
        let (mut sites, mut undecided) = (Vec::new(), Vec::new());
        for &(earlier, later) in races {
            for (own, other) in [(earlier, later), (later, earlier)] {
                let site = Address(self.machine.node(own).site);
                match self.synchronises(own, other)? {
                    Some(true) => sites.push(site),
                    Some(false) => {}
                    None => undecided.push((site, [later, earlier])),
                }
            }
        }
        undecided.retain(|(site, _)| !sites.contains(site));
        for (site, race) in undecided {
            if self.check.settings.races != Races::Off {
                self.judge_race(race)?;
            }
            // Under `--races strict` that race is a failure, and so has to stay.
            sites.extend((self.check.settings.races != Races::Strict).then_some(site));
        }
        // A mark changes the threads' events, after which none of this execution can be inspected.
        let mut is_news = false;
        for site in sites {
            is_news |= self.session().mark_as_synchronising(site)?;
        }
        if is_news { Err(Stop::Restart) } else { Ok(()) }
    }

    /// Whether the first access of a race is to be marked. Absent if it may be assembly or not.
    fn synchronises(&mut self, own: u32, other: u32) -> Result<Option<bool>, Stop> {
        let (check, node, partner) = (self.check, self.machine.node(own), self.machine.node(other));
        let (site, partner) = (Address(node.site), (partner.order, Address(partner.site)));
        let is_candidate = node.order == Order::Plain
            && matches!(node.op, Op::Load | Op::Store)
            && !node.traits.contains(Traits::BULK)
            && check.settings.replay.is_none();
        if !is_candidate || !self.races.unmarked.insert((site, partner.1)) {
            return Ok(Some(false));
        }
        let atomicity = self.atomicity(own)?;
        let (debug, session) = self.debugger();
        if atomicity == Atomicity::Atomic && debug.is_inline_synchronisation(site) == Some(true)
            || pairs_with_instruction(&check.binary, session, &atomicity, partner)
        {
            return Ok(Some(true));
        }
        let is_undecided = atomicity == Atomicity::Unknown
            && calls_for_atomics(&check.binary)
            && self.can_race(other)
            && !matches!(self.atomicity(other)?, Atomicity::Plain(_));
        Ok((!is_undecided).then_some(false))
    }
}
