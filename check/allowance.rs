//! The time that a search may take before forward runs get their turn.
//!
//! Each execution earns a little more, so a search that moves is never cut off, however long it is.
//! One that is cut off comes back later with a larger allowance.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::ledger::Ledger;

const EARNED_BY_EXECUTION: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    Unlimited,
    /// With the number of executions before it began.
    Until(Instant, u64),
    Spent,
}

#[derive(Debug, Default)]
pub struct Allowance(Mutex<State>);

fn executions(ledger: &Ledger) -> u64 {
    let counters = ledger.counters();
    counters.executions + counters.warm_up + counters.restarted + counters.blocked
}

impl Allowance {
    fn replace(&self, state: State) -> State {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), state)
    }

    pub fn grant(&self, time: Duration, ledger: &Ledger) {
        self.replace(State::Until(Instant::now() + time, executions(ledger)));
    }

    /// Lifts the limit, and says whether it had been reached.
    pub fn lift(&self) -> bool {
        matches!(self.replace(State::Unlimited), State::Spent)
    }

    pub fn is_spent(&self, ledger: &Ledger) -> bool {
        let mut state = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let State::Until(end, before) = *state
            && let Some(late) = Instant::now().checked_duration_since(end)
            && late > EARNED_BY_EXECUTION.mul_f64(executions(ledger).saturating_sub(before) as f64)
        {
            *state = State::Spent;
        }
        matches!(*state, State::Spent)
    }
}
