//! `--cluster`: has jobs of Slurm or GNU parallel do the work of a check that is kept in a state.
//!
//! The **submitter** is the moca-run that the user has started. It alone holds the frontier and the
//! results, and saves them as any sitting does. A **job** is a moca-run that the scheduler has started.
//! It asks for an **assignment**, works on that for a second or so, and **replies**, all through files.
//!
//! # Why it is right
//!
//! A job changes nothing itself. Its reply is one transaction (`task.rs`), which the submitter applies
//! only if the assignment is still that process's. Taking an assignment away is therefore always safe,
//! and is all that happens when a job dies, stalls or starts twice: the tasks are offered again from their
//! bookmarks, and a late reply adds nothing to the counts. The search ends when the frontier has no
//! unfinished task, whatever the scheduler says.
//!
//! | Module | Job |
//! |---|---|
//! | [`scheduler`], [`slurm`], [`parallel`] | Start, watch and cancel jobs |
//! | [`mailboxes`], [`messages`] | The files between the submitter and its jobs |
//! | [`submitter`] | Keeps jobs running, and knows which has what |
//! | [`tasks`], [`samples`] | Cut the work into assignments, and take in the replies |
//! | [`job`] | One job |

mod job;
mod mailboxes;
mod messages;
mod parallel;
mod samples;
mod scheduler;
mod slurm;
mod submitter;
mod tasks;

use std::ffi::OsString;
use std::time::Duration;

use nix::sched::{CpuSet, sched_getaffinity};
use nix::time::ClockId;
use nix::unistd::Pid;

pub(crate) use job::Job;
pub(super) use samples::{hunt, sample};
pub(super) use scheduler::clear_if_abandoned;
pub(super) use tasks::search;

/// The log of the tasks' sizes, which `benches/cluster_simulation.py` reads.
const TASK_LOG: &str = "moca_run::tasks";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SchedulerKind {
    Slurm,
    Parallel,
}

#[derive(Clone, Debug)]
pub(crate) struct Cluster {
    scheduler: SchedulerKind,
    /// The user's own arguments for `sbatch` or `parallel`.
    options: Vec<OsString>,
    /// The most jobs at a time.
    jobs: usize,
    /// Those that moca-run may use. A check pins its thread to one, which local jobs must not inherit.
    cores: Option<CpuSet>,
}

impl Cluster {
    /// Call it before the check begins.
    pub fn new(scheduler: SchedulerKind, options: Vec<OsString>, jobs: usize) -> Self {
        Self { scheduler, options, jobs, cores: sched_getaffinity(Pid::from_raw(0)).ok() }
    }
}

/// Of the calling thread.
fn cpu_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from)
}
