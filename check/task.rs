//! One worker's way through one task of the exhaustive search, with stops at which it can be left.
//!
//! Where the search is kept in a state, a task is a series of transactions. The worker withholds its
//! counts, and **commits** them together with the races that it has found and a bookmark. What it has
//! done since its last commit can be thrown away at any moment, and is then done again.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::results::{Cut, Tally};
use super::worker::{Worker, too_many_executions};
use crate::explorer::Stop;
use crate::explorer::search::{Bookmark, Optimal, Search};

/// The time between two commits: at least this, and so many times what the last one took.
const LEAST_PAUSE: Duration = Duration::from_millis(100);
const PAUSE_PER_COMMIT: u32 = 100;

const CHANGED: &str = "it does not do what it did when this part of its search was saved; a file or an \
                       environment variable that it reads must differ, or it depends on chance";

pub struct Exploration {
    pub search: Optimal,
    /// Present until the first execution.
    start: Option<Bookmark>,
    sharing_version: u64,
    next_commit: Instant,
}

/// Where a task is after one more execution.
pub enum Advance {
    /// A commit may be due.
    Going {
        should_commit: bool,
    },
    /// The check has to stop, and a bookmark can still be made.
    Stopped(Stop),
    Finished,
}

/// What the executions of a pass have shown besides their counts. It goes when the pass does.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Gaps {
    /// What the search has had to leave out.
    pub cuts: Vec<Cut>,
    /// Whether `malloc` has passed over a freed block.
    pub could_reuse_heap: bool,
}

impl Gaps {
    pub fn absorb(&mut self, other: Self) {
        let news = Vec::from_iter(other.cuts.into_iter().filter(|cut| !self.cuts.contains(cut)));
        self.cuts.extend(news);
        self.could_reuse_heap |= other.could_reuse_heap;
    }
}

impl Exploration {
    pub fn new(worker: &mut Worker, start: Bookmark) -> Self {
        worker.flush();
        worker.withheld = worker.check.is_resumable().then(|| (worker.pass, Tally::default()));
        Self {
            search: start.clone().into_search(),
            start: Some(start),
            sharing_version: worker.session().sharing_version(),
            next_commit: Instant::now() + LEAST_PAUSE,
        }
    }

    /// After an error the search is of no more use.
    #[inline]
    pub fn advance(&mut self, worker: &mut Worker) -> Result<Advance, Stop> {
        worker.is_repeating = self.start.as_ref().is_some_and(Bookmark::has_begun);
        let goes_on = worker.judge_next(&mut self.search);
        let was_repeating = std::mem::take(&mut worker.is_repeating);
        let goes_on = goes_on.map_err(|stop| match stop {
            Stop::Diverged { .. } if was_repeating => worker.check.obstructed(CHANGED.into()),
            stop => stop,
        })?;
        // Alone, a worker need not restart for bytes that nobody had touched; the others might have.
        if worker.session().sharing_version() != self.sharing_version {
            return Err(Stop::Restart);
        }
        let is_resumable = worker.withheld.is_some();
        if let Some(start) = self.start.take()
            && is_resumable
            && !start.fits(&worker.machine.timeline.steps)
        {
            return Err(worker.check.obstructed(CHANGED.into()));
        }
        if !goes_on {
            return Ok(Advance::Finished);
        }
        let is_tick = worker.is_tick_due();
        if is_tick
            && let Err(stop) = worker.tick(Search::<crate::tracer::Session>::done(&self.search))
        {
            return Ok(Advance::Stopped(stop));
        }
        if !is_resumable {
            return Ok(Advance::Going { should_commit: false });
        }
        // Otherwise the limit would be met in the middle of the next execution.
        let is_met = |most: &u64| worker.check.results.admitted.load(Ordering::Relaxed) >= *most;
        if let Some(most) = worker.check.settings.max_executions.filter(is_met) {
            return Ok(Advance::Stopped(too_many_executions(most)));
        }
        // A turn takes the machine elsewhere, so a stop during one could make no bookmark.
        let should_commit = worker.is_turn_due() || is_tick && Instant::now() >= self.next_commit;
        Ok(Advance::Going { should_commit })
    }

    /// Only right after [`Self::advance`].
    pub fn bookmark(&mut self, worker: &Worker) -> Bookmark {
        let started = Instant::now();
        let bookmark = Bookmark::new(&self.search, &worker.machine.timeline.steps);
        self.next_commit = started + LEAST_PAUSE.max(started.elapsed() * PAUSE_PER_COMMIT);
        bookmark
    }
}

impl Worker<'_> {
    pub fn gaps(&mut self) -> Gaps {
        Gaps { cuts: self.cuts_in_words(), could_reuse_heap: self.session().could_reuse_heap() }
    }

    /// Enters the counts that it has withheld.
    pub fn commit_counts(&mut self) {
        self.flush();
        if let Some((pass, tally)) = &mut self.withheld {
            self.check.results.add(*pass, std::mem::take(tally));
        }
    }

    /// Drops the counts since the last commit, unless they lead up to the answer.
    pub fn leave_task(&mut self) {
        self.flush();
        if self.check.is_answered() {
            self.commit_counts();
        }
        self.withheld = None;
    }
}
