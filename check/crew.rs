//! Shares the exhaustive search among workers, each with a process of its own.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::ledger::Pass;
use super::worker::Worker;
use crate::explorer::Stop;
use crate::explorer::search::{Frontier, Optimal, Task, Ticket};
use crate::explorer::threads::Lessons;

/// How often an idle worker looks whether the check has been stopped.
const WAKE_EVERY: Duration = Duration::from_millis(10);
/// How many executions a worker runs between two reports to the frontier.
const REPORT_EVERY: u64 = 256;

/// What the workers have discovered. Their events agree only if they all know the same.
#[derive(Clone, Debug, Default)]
struct Knowledge {
    shared: Vec<(u64, u32)>,
    lessons: Lessons,
    patience: u64,
    shares_clock: bool,
}

#[derive(Debug, Default)]
struct State {
    /// Absent until the leader has warmed up.
    pass: Option<Pass>,
    frontier: Frontier,
    knowledge: Knowledge,
    /// How many workers hold a task of this pass.
    busy: usize,
    /// Whether the leader has finished the search by merging states.
    is_proved: bool,
}

#[derive(Debug)]
pub struct Crew {
    size: usize,
    state: Mutex<State>,
    changed: Condvar,
    /// Copies of the pass's number and of `busy`, to be read without the lock.
    passes: AtomicU64,
    busy: AtomicUsize,
}

impl Crew {
    pub fn new(size: usize) -> Self {
        Self {
            size,
            state: Mutex::default(),
            changed: Condvar::new(),
            passes: 0.into(),
            busy: 0.into(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn lead(&self, worker: &mut Worker) -> Result<(), Stop> {
        self.begin_pass(worker)?;
        self.work(worker)
    }

    /// Adds a worker's knowledge to the common one, and starts the search afresh.
    fn begin_pass(&self, worker: &mut Worker) -> Result<(), Stop> {
        let mut state = self.state();
        if state.is_proved {
            return Ok(());
        }
        worker.session().share(&state.knowledge.shared)?;
        state.knowledge.shared = worker.session().shared_ranges();
        state.knowledge.lessons.extend(&worker.machine.threads.lessons);
        state.knowledge.patience = state.knowledge.patience.max(worker.session().patience());
        state.knowledge.shares_clock |= worker.session().shares_clock();
        worker.flush();
        (state.pass, state.frontier) =
            (Some(worker.check.ledger.begin_pass()), Frontier::default());
        self.set_busy(&mut state, 0);
        self.passes.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }

    fn set_busy(&self, state: &mut State, busy: usize) {
        state.busy = busy;
        self.busy.store(busy, Ordering::Relaxed);
        self.changed.notify_all();
    }

    /// Takes tasks until the search is over.
    pub fn work(&self, worker: &mut Worker) -> Result<(), Stop> {
        while let Some((ticket, task)) = self.next_task(worker)? {
            match self.explore(worker, ticket, task) {
                Err(Stop::Restart) => self.begin_pass(worker)?,
                result => result?,
            }
        }
        if !self.state().is_proved {
            worker.note_cuts();
        }
        Ok(())
    }

    fn next_task(&self, worker: &mut Worker) -> Result<Option<(Ticket, Task)>, Stop> {
        let mut state = self.state();
        loop {
            worker.check.check_limits()?;
            if state.is_proved {
                return Ok(None);
            } else if let Some(pass) = state.pass.filter(|&pass| pass != worker.pass) {
                let knowledge = state.knowledge.clone();
                drop(state);
                worker.enter(pass);
                worker.session().share(&knowledge.shared)?;
                worker.session().set_patience(knowledge.patience);
                worker.session().share_clock(knowledge.shares_clock);
                worker.machine.threads.lessons.extend(&knowledge.lessons);
                worker.restart()?;
                state = self.state();
            } else if let Some(task) = state.pass.and_then(|_| state.frontier.take()) {
                let busy = state.busy + 1;
                self.set_busy(&mut state, busy);
                return Ok(Some(task));
            } else if state.pass.is_some() && state.busy == 0 {
                return Ok(None);
            } else {
                state = self
                    .changed
                    .wait_timeout(state, WAKE_EVERY)
                    .unwrap_or_else(PoisonError::into_inner)
                    .0;
            }
        }
    }

    fn explore(&self, worker: &mut Worker, mut ticket: Ticket, task: Task) -> Result<(), Stop> {
        let (passes, sharing) =
            (self.passes.load(Ordering::Relaxed), worker.session().sharing_version());
        let mut search = Optimal::new(task);
        for count in 1.. {
            let goes_on = worker.advance(&mut search)?;
            // Alone, a worker need not restart for bytes that nobody had touched; the others might have.
            if worker.session().sharing_version() != sharing {
                return Err(Stop::Restart);
            }
            let is_wanted = self.busy.load(Ordering::Relaxed) < self.size && count % 8 == 2;
            if !goes_on
                || is_wanted
                || count % REPORT_EVERY == 0
                || self.passes.load(Ordering::Relaxed) != passes
            {
                let mut state = self.state();
                if state.pass != Some(worker.pass) {
                    break;
                }
                state.frontier.collect(ticket, &mut search);
                if goes_on && is_wanted && !state.frontier.has_work() {
                    ticket =
                        state.frontier.split(ticket, &mut search, &worker.machine.timeline.steps);
                }
                let busy = state.busy - usize::from(!goes_on);
                self.set_busy(&mut state, busy);
            }
            if !goes_on {
                break;
            }
            if worker.take_turns(&mut search)? {
                let mut state = self.state();
                (state.is_proved, state.pass) = (true, None);
                self.passes.fetch_add(1, Ordering::Relaxed);
                self.changed.notify_all();
                break;
            }
        }
        Ok(())
    }
}
