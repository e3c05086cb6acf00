//! The directory through which one submitter and its jobs talk. It lasts as long as they do.
//!
//! | Path | Holds |
//! |---|---|
//! | `briefing`, `job.sh` | What every job starts from |
//! | `pulse` | A number that changes for as long as the submitter lives |
//! | `to/JOB-PROCESS/` | One process's next assignment. Without the directory, the process leaves. |
//! | `from/JOB-PROCESS` | Its reply |
//! | `logs/JOB` | What a job has printed |
//!
//! Each file has one writer and appears by a rename, so no lock is needed. New files are looked for by
//! listing their directory, since NFS remembers that a name did not exist.

use std::fs::{self, DirBuilder};
use std::io::{self, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::messages::{Assignment, Briefing, Reply};
use crate::check::state::file::{self, Durability};

/// Its arguments are moca-run, the directory, and a number; Slurm adds the index in its array to that.
const SCRIPT: &str = r#"#!/bin/sh
job=$(($3 + ${4:-$SLURM_ARRAY_TASK_ID}))
exec >>"$2/logs/$job" 2>&1 </dev/null
exec "$1" --cluster-job "$job" "$2"
"#;
const ASSIGNMENT: &str = "assignment";
/// The first complaint is the likeliest to name the cause.
const EXCERPT: u64 = 600;

/// One start of one job. A scheduler may start a job more than once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ProcessId {
    pub job: u64,
    pub token: u64,
}

impl ProcessId {
    fn name(self) -> String {
        format!("{}-{}", self.job, self.token)
    }

    fn parse(name: &str) -> Option<Self> {
        let (job, token) = name.split_once('-')?;
        Some(Self { job: job.parse().ok()?, token: token.parse().ok()? })
    }
}

#[derive(Debug)]
pub struct Mailboxes {
    pub path: PathBuf,
}

impl Mailboxes {
    fn failed(&self, error: io::Error) -> String {
        format!("cannot use {}: {error}", self.path.display())
    }

    pub fn create(&self, briefing: &Briefing) -> Result<(), String> {
        for name in ["", "to", "from", "logs"] {
            DirBuilder::new()
                .mode(0o700)
                .create(self.path.join(name))
                .map_err(|it| self.failed(it))?;
        }
        fs::write(self.script(), SCRIPT).map_err(|error| self.failed(error))?;
        file::write(&self.path.join("briefing"), briefing, Durability::Cached)
    }

    /// Jobs that are still running find their paths gone, and so add nothing while it is emptied.
    pub fn remove(&self) {
        let doomed = self.path.with_extension("removed");
        let _ = (fs::rename(&self.path, &doomed), fs::remove_dir_all(doomed));
    }

    pub fn script(&self) -> PathBuf {
        self.path.join("job.sh")
    }

    pub fn briefing(&self) -> Result<Option<Briefing>, String> {
        file::read(&self.path.join("briefing"))
    }

    pub fn set_pulse(&self, beat: u64) -> Result<(), String> {
        file::write(&self.path.join("pulse"), &beat, Durability::Cached)
    }

    pub fn pulse(&self) -> Option<u64> {
        file::read(&self.path.join("pulse")).ok().flatten()
    }

    fn inbox(&self, process: ProcessId) -> PathBuf {
        self.path.join("to").join(process.name())
    }

    pub fn open_inbox(&self, process: ProcessId) -> Result<(), String> {
        fs::create_dir(self.inbox(process)).map_err(|error| self.failed(error))
    }

    pub fn is_dismissed(&self, process: ProcessId) -> bool {
        self.inbox(process).read_dir().is_err()
    }

    pub fn dismiss(&self, process: ProcessId) {
        let _ = fs::remove_dir_all(self.inbox(process));
    }

    pub fn assign(&self, process: ProcessId, assignment: &Assignment) -> Result<(), String> {
        file::write(&self.inbox(process).join(ASSIGNMENT), assignment, Durability::Cached)
    }

    pub fn take_assignment(&self, process: ProcessId) -> Result<Option<Assignment>, String> {
        let inbox = self.inbox(process);
        match self.names_in(&inbox)?.iter().any(|name| name == ASSIGNMENT) {
            true => self.take(&inbox.join(ASSIGNMENT)),
            false => Ok(None),
        }
    }

    pub fn reply(&self, process: ProcessId, reply: &Reply) -> Result<(), String> {
        file::write(&self.path.join("from").join(process.name()), reply, Durability::Cached)
    }

    pub fn processes_with_replies(&self) -> Result<Vec<ProcessId>, String> {
        let names = self.names_in(&self.path.join("from"))?;
        Ok(names.iter().filter_map(|name| ProcessId::parse(name)).collect())
    }

    pub fn take_reply(&self, process: ProcessId) -> Result<Option<Reply>, String> {
        self.take(&self.path.join("from").join(process.name()))
    }

    fn names_in(&self, directory: &Path) -> Result<Vec<String>, String> {
        let name =
            |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into());
        let names = directory.read_dir().and_then(|entries| entries.map(name).collect());
        names.map_err(|error| self.failed(error))
    }

    fn take<T: DeserializeOwned>(&self, path: &Path) -> Result<Option<T>, String> {
        let message = file::read(path);
        fs::remove_file(path).map_err(|error| self.failed(error))?;
        message
    }

    /// The start of what a job has printed. The log is removed.
    pub fn take_log(&self, job: u64) -> String {
        let path = self.path.join("logs").join(job.to_string());
        let text = excerpt_of(&path);
        let _ = fs::remove_file(path);
        text
    }
}

pub fn excerpt_of(path: &Path) -> String {
    let mut bytes = Vec::new();
    let _ = fs::File::open(path).and_then(|file| file.take(EXCERPT).read_to_end(&mut bytes));
    String::from_utf8_lossy(&bytes).trim().into()
}
