//! Under `c11-mca`, gives their order back to the ordinary instructions that synchronise.
//!
//! `__sync_lock_release` is a plain `mov` beside atomics that are calls. At first that is a plain
//! access, and so it races. It is then marked, and the search starts again with it as an atomic
//! access. A forward run needs no mark: there a race orders what follows it.

use super::evidence::ONLY_CALLS_ARE_ATOMIC;
use crate::check::worker::Worker;
use crate::debuginfo::Atomicity;
use crate::explorer::{Op, Order, Stop, Traits};
use crate::report::Model;
use crate::tracer::Session;

/// Whether an access is the other half of a lock or flag in inline code: nothing in the source makes
/// it plain, and it races with an atomic instruction. `other` is the order and site of that access.
pub fn pairs_with_instruction(session: &Session, own: &Atomicity, other: (Order, u64)) -> bool {
    matches!(own, Atomicity::Plain(why) if why == ONLY_CALLS_ARE_ATOMIC)
        && other.0 != Order::Plain
        && session.is_atomic_instruction(other.1)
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
        let mut sites = Vec::new();
        for (own, other) in races.iter().flat_map(|&(one, other)| [(one, other), (other, one)]) {
            let [node, other] = [own, other].map(|position| self.machine.node(position));
            let (site, other) = (node.site, (other.order, other.site));
            let is_candidate = node.order == Order::Plain
                && matches!(node.op, Op::Load | Op::Store)
                && !node.traits.contains(Traits::BULK)
                && self.check.settings.replay.is_none();
            if !is_candidate || !self.races.unmarked.insert((site, other.1)) {
                continue;
            }
            let atomicity = self.atomicity(own)?;
            let (debug, session) = self.debugger();
            if atomicity == Atomicity::Atomic && debug.is_inline_synchronisation(site)
                || pairs_with_instruction(session, &atomicity, other)
            {
                sites.push(site);
            }
        }
        // A mark changes the threads' events, after which none of this execution can be inspected.
        let mut is_news = false;
        for site in sites {
            is_news |= self.session().mark_as_synchronising(site)?;
        }
        if is_news { Err(Stop::Restart) } else { Ok(()) }
    }
}
