//! What the workers of one search must all know, since it decides which events a thread has.

use serde::{Deserialize, Serialize};

use super::worker::Worker;
use crate::explorer::Stop;
use crate::explorer::threads::Discoveries;

/// It only grows, and each time that it does the search begins a new pass.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Knowledge {
    /// The address and length of each range of shared bytes: in order, with gaps between them.
    shared: Vec<(u64, u32)>,
    discoveries: Discoveries,
    /// How many loop iterations may pass between two events.
    iterations: u64,
    shares_clock: bool,
}

impl Knowledge {
    /// Says whether any of it is news.
    pub fn absorb(&mut self, other: &Self) -> bool {
        let before = self.clone();
        self.shared = union(&self.shared, &other.shared);
        self.discoveries.extend(&other.discoveries);
        self.iterations = self.iterations.max(other.iterations);
        self.shares_clock |= other.shares_clock;
        *self != before
    }
}

fn union(one: &[(u64, u32)], other: &[(u64, u32)]) -> Vec<(u64, u32)> {
    let mut ranges = [one, other].concat();
    ranges.sort_unstable();
    ranges.dedup_by(|&mut (start, length), kept| {
        let joined = u32::try_from(start - kept.0 + u64::from(length)).ok();
        let joined = joined.filter(|_| start - kept.0 <= kept.1.into());
        joined.inspect(|&joined| kept.1 = kept.1.max(joined)).is_some()
    });
    ranges
}

impl Worker<'_> {
    pub fn knowledge(&mut self) -> Knowledge {
        Knowledge {
            shared: union(&self.session().shared_ranges(), &[]),
            discoveries: self.machine.threads.discoveries().clone(),
            iterations: self.session().patience(),
            shares_clock: self.session().shares_clock(),
        }
    }

    /// Adds what others know to its own, and restarts with that. Says whether it knows more than they.
    pub fn adopt(&mut self, theirs: &Knowledge) -> Result<bool, Stop> {
        let session = self.session();
        session.share(&theirs.shared)?;
        session.set_patience(session.patience().max(theirs.iterations));
        session.share_clock(session.shares_clock() || theirs.shares_clock);
        self.machine.threads.adopt(&theirs.discoveries);
        self.restart()?;
        Ok(theirs.clone().absorb(&self.knowledge()))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn ranges_that_touch_become_one() {
        let union = super::union(&[(0, 4), (8, 8), (32, 1)], &[(4, 2), (9, 2), (15, 3), (32, 1)]);
        assert_eq!(union, [(0, 6), (8, 10), (32, 1)]);
    }
}
