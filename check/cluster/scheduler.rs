//! What a submitter needs of a scheduler. Jobs are known by numbers that the submitter gives them.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use super::mailboxes::Mailboxes;
use super::parallel::Parallel;
use super::slurm::{self, Slurm};
use super::{Cluster, SchedulerKind};

/// How long jobs that have been cancelled are waited for.
pub const CANCELLING: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobState {
    /// In the queue, for the first time or again; or suspended.
    Waiting,
    Running,
}

/// Dropping one cancels the jobs that it has submitted, and no others.
pub trait Scheduler {
    /// Each of these jobs is to run the mailboxes' script. The error has the scheduler's own words.
    fn submit(&mut self, jobs: Range<u64>) -> Result<(), String>;

    /// All jobs that have not ended.
    fn jobs(&mut self) -> Result<BTreeMap<u64, JobState>, String>;

    /// How long to leave between two such questions, when the run is this old.
    fn pause(&self, age: Duration) -> Duration;

    /// What it has said about jobs that have ended.
    fn complaints(&self) -> String {
        String::new()
    }
}

impl SchedulerKind {
    /// Begins the names of its runs' directories.
    fn prefix(self) -> &'static str {
        match self {
            Self::Slurm => "slurm-jobs-",
            Self::Parallel => "parallel-jobs-",
        }
    }
}

impl Cluster {
    /// A check may end before it submits anything, and should not hide that it could not have.
    pub(crate) fn require_scheduler(&self) -> Result<(), String> {
        let (program, package) = match self.scheduler {
            SchedulerKind::Slurm => ("sbatch", "Slurm's client"),
            SchedulerKind::Parallel => ("parallel", "GNU parallel"),
        };
        let missing =
            |_| format!("--cluster needs {program}, which is not found on PATH; install {package}");
        which::which(program).map(drop).map_err(missing)
    }

    /// A new name in a state's directory.
    pub(super) fn mailboxes_in(&self, state: &Path) -> Mailboxes {
        Mailboxes {
            path: state.join(format!("{}{:016x}", self.scheduler.prefix(), fastrand::u64(..))),
        }
    }

    pub(super) fn scheduler(&self, mailboxes: &Mailboxes) -> Result<Box<dyn Scheduler>, String> {
        let own =
            std::env::current_exe().map_err(|error| format!("cannot find moca-run: {error}"))?;
        let (options, words) =
            (self.options.clone(), [mailboxes.script(), own, mailboxes.path.clone()]);
        Ok(match self.scheduler {
            SchedulerKind::Slurm => Box::new(Slurm::new(options, words)),
            SchedulerKind::Parallel => Box::new(Parallel::new(options, words, self.cores)),
        })
    }
}

/// The script and its first two arguments, all absolute.
pub type JobWords = [PathBuf; 3];

/// If `path` is what a dead submitter has left in a state, ends its jobs and removes it.
pub fn clear_if_abandoned(path: &Path) {
    let name = path.file_stem().unwrap_or_default().as_bytes();
    let is_of = |kind: SchedulerKind| {
        let number = name.strip_prefix(kind.prefix().as_bytes());
        number.is_some_and(|it| it.len() == 16 && it.iter().all(u8::is_ascii_hexdigit))
    };
    if is_of(SchedulerKind::Slurm) {
        slurm::cancel(path, &[]);
    }
    // That is enough to end any job that runs.
    if is_of(SchedulerKind::Slurm) || is_of(SchedulerKind::Parallel) {
        Mailboxes { path: path.into() }.remove();
    }
}

/// Ctrl-C does not reach it, so the submitter decides what is cancelled.
pub fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    command.stdin(Stdio::null()).process_group(0);
    command
}

pub fn cannot_start(command: &Command, error: &io::Error) -> String {
    format!("cannot run {}: {error}", command.get_program().display())
}
