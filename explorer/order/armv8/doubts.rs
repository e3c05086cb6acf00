//! Notices where waiting for a read holds back a store that the architecture would let go.
//!
//! Some events wait for a read only to learn how a compare-and-swap goes. A load makes up for that
//! by reading a stale value, but a store cannot. If one comes before anything has ordered the read,
//! the search starts again, and lets the thread [`Guess`] the outcome of that compare-and-swap.

use super::flows::Flows;
use crate::explorer::{Event, Op, Traits, Value};

/// The instruction and the address of a compare-and-swap.
pub type Comparison = (u64, u64);

/// What a thread assumes of a compare-and-swap. An execution that proves it wrong is discarded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Guess {
    #[default]
    Nothing,
    Fails,
    Succeeds,
}

impl Guess {
    pub fn from_choice(choice: Value) -> Self {
        match choice {
            0 => Self::Nothing,
            1 => Self::Fails,
            _ => Self::Succeeds,
        }
    }

    pub fn holds(self, succeeds: bool) -> bool {
        self != if succeeds { Self::Fails } else { Self::Succeeds }
    }

    /// The read half as the guess has it: a plain read, or that of a swap.
    pub fn reserve(self, event: &Event) -> Event {
        let mut traits = event.traits - Traits::COMPARES;
        traits.set(Traits::ALWAYS, self == Self::Succeeds);
        Event { traits, ..event.clone() }
    }

    /// The second half where the guess is wrong. What may go early must find the same order on
    /// either path, so a swap that was to succeed writes back what it has `read`.
    pub fn settlement(self, reserve: &Event, read: Value) -> Event {
        let Event { order, label, site, address, size, .. } = *reserve;
        let abandon = Event { order, label, site, ..Event::new(Op::Abandon) };
        match self {
            Self::Succeeds => Event { op: Op::Commit, address, size, value: read, ..abandon },
            _ => abandon,
        }
    }
}

#[derive(Debug, Default)]
pub struct Doubts {
    /// The reads that later events wait for, each with the compare-and-swap that it decides.
    open: Vec<(u32, Comparison)>,
    /// Those that have held back a store.
    pub raised: Vec<Comparison>,
}

impl Doubts {
    /// There is no `doubt` of a compare-and-swap that is guessed already.
    pub fn open(&mut self, read: u32, doubt: Option<Comparison>, flows: &Flows) {
        // Old ones are dropped only now and then, which keeps long runs of failures linear.
        if self.open.len().is_power_of_two() {
            self.open.retain(|(read, _)| !flows.is_settled(*read));
        }
        self.open.extend(doubt.map(|doubt| (read, doubt)));
    }

    /// For a store that does not follow all earlier reads by being a release.
    pub fn meet_store(&mut self, flows: &Flows) {
        let unsettled = self.open.drain(..).filter(|(read, _)| !flows.is_settled(*read));
        self.raised.extend(unsettled.map(|(_, doubt)| doubt));
    }
}
