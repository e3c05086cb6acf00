//! Tells which timeouts and sleeps can end only once no thread can do anything else.
//!
//! An execution within `--max-stall` can be sorted by time (`machine/timing.rs`). Let `B` bound the
//! sum of all short waits. Until a long one ends, every thread is ready for its next event by time
//! `B`, or by `2B` if it polls. So if a wait is longer than the stall plus `2B`, any thread that
//! could still move at its end has been held up for too long.

use super::automaton::{Action, Automata};
use super::successors::Successors;
use crate::explorer::{Op, Order};

/// Nanoseconds.
pub type Time = u64;

impl Action {
    /// How long the wait has taken, if this marks the end of one.
    #[inline]
    pub fn time_waited(&self) -> Option<Time> {
        (self.op == Op::Fence && self.order == Order::Relaxed).then_some(self.value as Time)
    }
}

/// The least limit from `limit` on above which the known waits are all long.
pub fn longest_short_wait(automata: &Automata, stall: Time, mut limit: Time) -> Time {
    let waits = || automata.points.iter().filter_map(|point| point.action.time_waited());
    while waits().any(|wait| wait > limit) {
        let needed = total_wait(automata, limit).saturating_mul(2).saturating_add(stall);
        match waits().filter(|&wait| limit < wait && wait <= needed).max() {
            Some(longer) => limit = longer,
            None => break,
        }
    }
    limit
}

/// The sum, over the threads, of the most that each can spend in waits up to `limit`. A loop that
/// writes nothing counts once, since the search over traces cuts its further laps out.
fn total_wait(automata: &Automata, limit: Time) -> Time {
    let successors = Successors::new(automata);
    let mut ahead: Vec<Time> = vec![0; automata.points.len()];
    let mut by_thread: Vec<Time> = Vec::new();
    for component in successors.components() {
        let actions = || component.iter().map(|&point| &automata[point].action);
        let short = actions().filter_map(Action::time_waited).filter(|&wait| wait <= limit);
        let own = short.fold(0, Time::saturating_add);
        if own > 0 && actions().any(|action| matches!(action.op, Op::Store | Op::Commit)) {
            return Time::MAX;
        }
        let thread = automata[component[0]].action.thread;
        let later = component.iter().flat_map(|&point| successors.of(point));
        let later = later.filter(|&&next| automata[next].action.thread == thread);
        let total = later.map(|next| ahead[next.0 as usize]).max().unwrap_or(0).saturating_add(own);
        component.iter().for_each(|point| ahead[point.0 as usize] = total);
        by_thread.resize(by_thread.len().max(usize::from(thread) + 1), 0);
        by_thread[usize::from(thread)] = by_thread[usize::from(thread)].max(total);
    }
    by_thread.into_iter().fold(0, Time::saturating_add)
}
