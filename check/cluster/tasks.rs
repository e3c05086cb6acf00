//! The exhaustive search as a cluster's work: tasks from the frontier, and now and then forward runs.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::mailboxes::ProcessId;
use super::messages::{Explored, Output, Tasks, Work};
use super::submitter::{self, Counts, Workload};
use super::{Cluster, TASK_LOG};
use crate::check::plan::{SEARCH_TURN, length_of_turn};
use crate::check::results::{Pass, Tally};
use crate::check::worker::too_many_executions;
use crate::check::{Check, Driver, Progress};
use crate::explorer::Stop;
use crate::explorer::search::Ticket;

/// Most tasks are tiny, so a process that gets through its own is given more of them next time.
const BATCH_GROWTH: usize = 4;
const LARGEST_BATCH: usize = 1024;

enum Lease {
    Tasks { process: ProcessId, pass: Pass, tickets: Vec<Ticket> },
    Runs,
}

struct Searching<'a> {
    check: &'a Check<'a>,
    jobs: usize,
    batches: BTreeMap<ProcessId, usize>,
    leader: Option<ProcessId>,
    /// When forward runs have their next turn, if any; how many they have had; the progress at the last.
    next_runs: Option<Instant>,
    turns: u32,
    progress: u64,
}

/// Finishes the search that the check's pool has begun.
pub fn search<'a>(check: &'a Check<'a>, cluster: &Cluster) -> Result<(), Stop> {
    let hunts = check.driver != Driver::Search && check.has_threads.get().is_some();
    let mut searching = Searching {
        check,
        jobs: cluster.jobs,
        batches: BTreeMap::new(),
        leader: None,
        next_runs: hunts.then(|| Instant::now() + SEARCH_TURN),
        turns: 0,
        progress: check.results.progress(),
    };
    submitter::carry_out(check, cluster, &mut searching)
}

impl Searching<'_> {
    fn lease_runs(&mut self, time: &mut Duration) -> Option<(Lease, Work)> {
        let progress = self.check.results.progress();
        // Waiting in a queue is no lack of headway.
        self.next_runs.take_if(|next| *next <= Instant::now() && progress > self.progress)?;
        *time = length_of_turn(self.turns, progress - self.progress);
        (self.turns, self.progress) = (self.turns + 1, progress);
        let experience = self.check.sitting.get()?.notes().experience.clone();
        Some((Lease::Runs, Work::Runs { count: None, experience, is_beside_search: true }))
    }

    fn take_in(&mut self, lease: Option<Lease>, explored: Explored, counts: Tally) {
        let (check, mut search) = (self.check, self.check.pool.search());
        if let Some(size) = explored.size {
            let elapsed = search.began.map_or(size.elapsed, |began| began.elapsed());
            size.executions.inspect(|&it| check.monitor.search_sized(it, size.is_firm, elapsed));
            check.extras().supplement.search = Some(size);
        }
        if explored.is_proved {
            check.results.add(check.results.begin_pass(), counts);
            check.results.lift_cuts_of_loops();
            search.gaps.could_reuse_heap |= explored.gaps.could_reuse_heap;
            explored.knowledge.inspect(|it| _ = search.knowledge.absorb(it));
            (search.is_proved, search.pass) = (true, None);
        } else if explored.knowledge.is_some_and(|it| search.knowledge.absorb(&it))
            && !search.is_proved
        {
            search.begin_pass(check);
        } else if let Some(Lease::Tasks { process, pass, tickets }) = lease
            && search.pass == Some(pass)
        {
            let finished = explored.tasks.iter().filter(|task| task.bookmark.is_none()).count();
            let batch =
                if finished == tickets.len() { finished * BATCH_GROWTH } else { finished + 1 };
            self.batches.insert(process, batch.min(LARGEST_BATCH));
            assert!(explored.tasks.len() <= tickets.len(), "a job has done more tasks than it had");
            let (touched, untouched) = tickets.split_at(explored.tasks.len());
            untouched.iter().rev().for_each(|&ticket| search.frontier.give_back(ticket));
            for (&ticket, piece) in touched.iter().zip(explored.tasks) {
                let open = search.frontier.open_tasks();
                search.frontier.add_races(ticket, piece.races);
                match piece.bookmark {
                    Some(bookmark) => {
                        search.frontier.set_bookmark(ticket, bookmark);
                        search.frontier.give_back(ticket);
                    }
                    None => search.frontier.finish(ticket),
                }
                let seconds = piece.cpu_time.as_secs_f64();
                tracing::debug!(target: TASK_LOG, ?pass, ?ticket, seconds, opened = ?search.frontier.open_after(open), "explored");
            }
            search.gaps.absorb(explored.gaps);
            check.results.add(pass, counts);
        }
    }
}

impl Workload for Searching<'_> {
    type Lease = Lease;

    fn is_finished(&self) -> bool {
        let search = self.check.pool.search();
        search.is_proved || search.frontier.is_finished()
    }

    fn has_work_for(&mut self, processes: usize) -> bool {
        let frontier = &mut self.check.pool.search().frontier;
        while let open = frontier.open_tasks()
            && open < processes
            && let Some(ticket) = frontier.split_open_task()
        {
            tracing::debug!(target: TASK_LOG, ?ticket, opened = ?frontier.open_after(open - 1), "split");
        }
        frontier.open_tasks() >= processes
    }

    fn lease(&mut self, process: ProcessId, time: &mut Duration) -> Option<(Lease, Work)> {
        if let Some(runs) = self.lease_runs(time) {
            return Some(runs);
        }
        let left = self
            .check
            .settings
            .max_executions
            .map_or(u64::MAX, |most| most.saturating_sub(self.check.results.new_executions()));
        let mut search = self.check.pool.search();
        // Jobs that are still in the queue need no share yet.
        let at_work = self.batches.len().max(1);
        let (pass, share) = (search.pass?, search.frontier.open_tasks().div_ceil(at_work));
        let batch = self.batches.get(&process).map_or(1, |&batch| batch.min(share));
        let taken = std::iter::from_fn(|| search.frontier.take_bookmark()).take(batch);
        let (tickets, starts): (Vec<_>, Vec<_>) = taken.unzip();
        tickets.first()?;
        let tasks = Tasks {
            pass,
            knowledge: search.knowledge.clone(),
            starts,
            leads: *self.leader.get_or_insert(process) == process,
            most_executions: left.div_ceil(self.jobs as u64),
        };
        Some((Lease::Tasks { process, pass, tickets }, Work::Tasks(tasks)))
    }

    fn settle(&mut self, lease: Option<Lease>, output: Output, counts: Counts) -> Result<(), Stop> {
        self.check.results.add(Pass::Sampling, counts.sampled);
        match output {
            Output::Tasks(explored) => self.take_in(lease, explored, counts.exhaustive),
            Output::Samples(runs, experience) => {
                self.check.sitting.get().inspect(|it| it.notes().experience.absorb(&experience));
                // No run at all means that forward runs cannot do what the program does.
                lease.into_iter().filter(|_| runs > 0).for_each(|lease| self.release(lease));
            }
            Output::None => lease.into_iter().for_each(|lease| self.release(lease)),
        }
        match self.check.settings.max_executions {
            Some(most) if self.check.results.new_executions() >= most && !self.is_finished() => {
                Err(too_many_executions(most))
            }
            _ => Ok(()),
        }
    }

    fn release(&mut self, lease: Lease) {
        match lease {
            Lease::Runs => self.next_runs = Some(Instant::now() + SEARCH_TURN),
            Lease::Tasks { pass, tickets, .. } => {
                let mut search = self.check.pool.search();
                if search.pass == Some(pass) {
                    tickets.into_iter().rev().for_each(|ticket| search.frontier.give_back(ticket));
                }
            }
        }
    }

    fn forget(&mut self, process: ProcessId) {
        self.batches.remove(&process);
        self.leader.take_if(|leader| *leader == process);
    }

    fn show_progress(&self) {
        let counters = self.check.results.counters();
        self.check.monitor.progress(&Progress { counters, sampling: false, done: None });
    }
}
