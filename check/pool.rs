//! Shares the exhaustive search among workers, each with a process of its own.
//!
//! # Why it is right
//!
//! The frontier (`explorer/search/frontier.rs`) is right for workers whose threads have the same
//! events, which is so if they have the same [`Knowledge`]. A **pass** is a frontier together with
//! that knowledge. A worker adopts it before it takes a task of the pass, and one that discovers more
//! begins a new pass before it reports anything. Reports for an older pass are dropped. So a pass
//! that ends has been explored whole under one knowledge, and nothing more was discovered in it.
//!
//! A process can miss that bytes are shared if the two accesses are in executions that different
//! workers make. Those bytes then matter in no execution: where both accesses occur, one process has
//! made both.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Check;
use super::knowledge::Knowledge;
use super::results::{Entries, Pass};
use super::task::{Advance, Exploration, Gaps};
use super::worker::Worker;
use crate::explorer::Stop;
use crate::explorer::search::{Bookmark, Frontier, SavedFrontier, Ticket};

/// How often an idle worker looks whether the check has been stopped.
const WAKE_EVERY: Duration = Duration::from_millis(10);
/// How many executions a worker runs between two reports of its races.
const REPORT_EVERY: u64 = 256;

#[derive(Debug, Default)]
pub struct Search {
    /// Absent until the leader has warmed up.
    pub pass: Option<Pass>,
    pub frontier: Frontier,
    pub knowledge: Knowledge,
    pub gaps: Gaps,
    /// When the pass began, had all of its sittings been one.
    pub began: Option<Instant>,
    /// How many workers hold a task of this pass.
    busy: usize,
    /// Whether merging states has finished the search.
    pub is_proved: bool,
}

#[derive(Serialize, Deserialize)]
pub struct SavedSearch {
    frontier: SavedFrontier,
    knowledge: Knowledge,
    gaps: Gaps,
    elapsed: Duration,
}

#[derive(Debug, Default)]
pub struct TaskPool {
    search: Mutex<Search>,
    changed: Condvar,
    /// Copies of the pass's number and of `busy`, to be read without the lock.
    passes: AtomicU64,
    busy: AtomicUsize,
}

impl Search {
    /// Gives up all that has been explored, and goes on with the same knowledge.
    pub fn begin_pass(&mut self, check: &Check) {
        let (pass, knowledge) = (check.results.begin_pass(), std::mem::take(&mut self.knowledge));
        *self =
            Self { pass: Some(pass), knowledge, began: Some(Instant::now()), ..Self::default() };
    }
}

impl TaskPool {
    pub fn search(&self) -> MutexGuard<'_, Search> {
        self.search.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The search, if it has begun, with the results that go with it. `None` if the results have gone
    /// on to something else.
    pub fn save(&self, check: &Check) -> Option<(Option<SavedSearch>, Entries)> {
        let search = &mut *self.search();
        let entries = check.results.for_next_sitting();
        if search.pass != entries.current_pass() {
            return None;
        }
        let saved = search.began.map(|began| SavedSearch {
            frontier: search.frontier.save(),
            knowledge: search.knowledge.clone(),
            gaps: search.gaps.clone(),
            elapsed: began.elapsed(),
        });
        Some((saved, entries))
    }

    /// The results must have been restored.
    pub fn restore(&self, check: &Check, saved: SavedSearch) {
        let SavedSearch { frontier, knowledge, gaps, elapsed } = saved;
        let (pass, began) =
            (check.results.entries().current_pass(), Some(Instant::now() - elapsed));
        assert!(pass.is_some(), "a saved search has no counts");
        let frontier = frontier.into();
        *self.search() = Search { pass, frontier, knowledge, gaps, began, ..Search::default() };
    }

    pub fn has_begun(&self) -> bool {
        self.search().pass.is_some()
    }

    /// Adds a worker's knowledge to the common one, and starts the search afresh. Where work may not be
    /// lost, that is only if the knowledge is news; a process also restarts for reasons of its own.
    /// Says whether it has.
    pub fn restart_with(&self, worker: &mut Worker) -> bool {
        let (mut search, check) = (self.search(), worker.check);
        let is_news = search.knowledge.absorb(&worker.knowledge());
        if search.is_proved || !is_news && check.is_resumable() && search.pass.is_some() {
            return false;
        }
        worker.flush();
        search.begin_pass(check);
        self.set_busy(&mut search, 0);
        self.passes.fetch_add(1, Ordering::Relaxed);
        true
    }

    fn set_busy(&self, search: &mut Search, busy: usize) {
        search.busy = busy;
        self.busy.store(busy, Ordering::Relaxed);
        self.changed.notify_all();
    }

    /// Takes tasks until the search is over.
    pub fn work(&self, worker: &mut Worker) -> Result<(), Stop> {
        while let Some((mut ticket, start)) = self.next_task(worker)? {
            let explored = self.explore(worker, &mut ticket, start);
            worker.leave_task();
            match explored {
                Err(Stop::Restart) if !self.restart_with(worker) => self.give_back(worker, ticket),
                Err(Stop::Restart) => {}
                result => result?,
            }
        }
        Ok(())
    }

    /// The worker restarts before it takes its next task.
    fn give_back(&self, worker: &mut Worker, ticket: Ticket) {
        let mut search = self.search();
        if search.pass == Some(worker.pass) {
            search.frontier.give_back(ticket);
            let busy = search.busy - 1;
            self.set_busy(&mut search, busy);
        }
        worker.enter(Pass::Sampling);
    }

    fn next_task(&self, worker: &mut Worker) -> Result<Option<(Ticket, Bookmark)>, Stop> {
        let mut search = self.search();
        loop {
            // Forward runs may hold this worker up for long, and the search must be saved meanwhile.
            drop(search);
            worker.check.check_limits()?;
            search = self.search();
            if search.is_proved {
                return Ok(None);
            } else if let Some(pass) = search.pass.filter(|&pass| pass != worker.pass) {
                let (knowledge, began) = (search.knowledge.clone(), search.began);
                drop(search);
                worker.enter(pass);
                if worker.adopt(&knowledge)? {
                    self.restart_with(worker);
                }
                worker.date_sizing(began);
                search = self.search();
            } else if let Some(task) = search.pass.and_then(|_| search.frontier.take_bookmark()) {
                let busy = search.busy + 1;
                self.set_busy(&mut search, busy);
                return Ok(Some(task));
            } else if search.pass.is_some() && search.busy == 0 {
                return Ok(None);
            } else {
                let waited = self.changed.wait_timeout(search, WAKE_EVERY);
                search = waited.unwrap_or_else(PoisonError::into_inner).0;
            }
        }
    }

    fn explore(
        &self,
        worker: &mut Worker,
        ticket: &mut Ticket,
        start: Bookmark,
    ) -> Result<(), Stop> {
        let (passes, workers) = (self.passes.load(Ordering::Relaxed), worker.check.settings.jobs);
        let mut task = Exploration::new(worker, start);
        for count in 1u64.. {
            let advance = task.advance(worker)?;
            let is_wanted = self.busy.load(Ordering::Relaxed) < workers && count % 8 == 2;
            let reports = !matches!(advance, Advance::Going { should_commit: false })
                || is_wanted
                || count % REPORT_EVERY == 0 && workers > 1
                || self.passes.load(Ordering::Relaxed) != passes;
            let is_current =
                !reports || self.report(worker, ticket, &mut task, &advance, is_wanted);
            match advance {
                Advance::Stopped(stop) => return Err(stop),
                Advance::Going { .. } if is_current => {}
                _ => break,
            }
            if worker.take_turns(&mut task.search)? {
                let mut search = self.search();
                (search.is_proved, search.pass) = (true, None);
                self.passes.fetch_add(1, Ordering::Relaxed);
                self.changed.notify_all();
                break;
            }
        }
        Ok(())
    }

    /// Passes a task's races on, gives up a part of it if that `is_wanted`, and commits it where need be.
    /// Returns false if its pass is over.
    fn report(
        &self,
        worker: &mut Worker,
        ticket: &mut Ticket,
        task: &mut Exploration,
        advance: &Advance,
        is_wanted: bool,
    ) -> bool {
        let mut search = self.search();
        if search.pass != Some(worker.pass) {
            return false;
        }
        search.frontier.collect(*ticket, &mut task.search);
        let is_finished = matches!(advance, Advance::Finished);
        let splits = !is_finished && is_wanted && !search.frontier.has_work();
        if splits {
            *ticket =
                search.frontier.split(*ticket, &mut task.search, &worker.machine.timeline.steps);
        }
        if splits || !matches!(advance, Advance::Going { should_commit: false }) {
            if is_finished {
                search.frontier.finish(*ticket);
            } else if worker.check.is_resumable() {
                search.frontier.set_bookmark(*ticket, task.bookmark(worker));
            }
            search.gaps.absorb(worker.gaps());
            worker.commit_counts();
        }
        let busy = search.busy - usize::from(is_finished);
        self.set_busy(&mut search, busy);
        true
    }

    /// Once the search is over, enters what it has left out.
    pub fn conclude(&self, check: &Check) {
        let search = self.search();
        assert!(search.is_proved || search.frontier.is_finished(), "a task is not accounted for");
        for cut in search.gaps.cuts.iter().filter(|_| !search.is_proved) {
            check.results.cut(cut.clone());
        }
    }
}
