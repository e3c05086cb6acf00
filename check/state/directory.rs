//! The directory of a state. One command has it at a time, and only the command that has begun it.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use super::file::{self, DRAFT, Durability};
use super::identity::{Identity, digest_of};
use crate::check::{Options, cluster};

const IDENTITY: &str = "moca-run.identity";
const LOCK: &str = "moca-run.lock";
/// Ends the name of each check's file.
const SEARCH: &str = ".search";

#[derive(Debug)]
pub(crate) struct StateDirectory {
    /// Absolute, since jobs get it.
    pub(in crate::check) path: PathBuf,
    pub(super) identity: Identity,
    /// The command's suppressions as the caller writes them, for its jobs.
    pub(in crate::check) suppressions: String,
    /// The kernel releases it however this process ends.
    _lock: File,
}

impl StateDirectory {
    /// Makes the directory if need be. A refusal leaves all that it holds as it is.
    pub fn open(
        path: &Path,
        options: &Options,
        has_cases: bool,
        suppressions: String,
    ) -> Result<Self, String> {
        let shown = path.display();
        let unusable = |error| format!("cannot use {shown} for --state: {error}");
        let identity = Identity::of_command(options, has_cases, &suppressions)?;
        if fs::metadata(path).is_ok_and(|it| !it.is_dir()) {
            return Err(format!("{shown} is not a directory; give --state a new or empty one"));
        }
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(unusable)?;
        let path = path.canonicalize().map_err(unusable)?;
        let list = || -> Result<Vec<OsString>, String> {
            let entries = fs::read_dir(&path).map_err(unusable)?;
            entries.map(|entry| Ok(entry.map_err(unusable)?.file_name())).collect()
        };
        if let Some(name) = first_stranger(&list()?) {
            return Err(format!(
                "{shown} holds {} and no {IDENTITY}, so it is not a whole state of moca-run's; give \
                 --state a new or empty directory",
                name.display()
            ));
        }
        let lock = File::options().append(true).create(true).open(path.join(LOCK));
        let lock = lock.map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                format!("the state in {shown} is in use by another run; wait for that to end")
            }
            TryLockError::Error(error) => format!("cannot lock the state in {shown}: {error}"),
        })?;
        let (names, state) = (list()?, Self { path, identity, suppressions, _lock: lock });
        state.claim(names.iter().any(|name| name.as_bytes().ends_with(SEARCH.as_bytes())))?;
        names.iter().for_each(|name| cluster::clear_if_abandoned(&state.path.join(name)));
        Ok(state)
    }

    /// A command that has saved no search, such as one with a wrong option, holds no other up.
    fn claim(&self, has_searches: bool) -> Result<(), String> {
        let path = self.path.join(IDENTITY);
        match file::read::<Identity>(&path).map_err(|why| self.refusal(&why))? {
            Some(first) if has_searches => {
                first.require_same(&self.identity).map_err(|why| self.refusal(&why))
            }
            _ => file::write(&path, &self.identity, Durability::Synced),
        }
    }

    pub(super) fn refusal(&self, why: &str) -> String {
        let shown = self.path.display();
        format!(
            "cannot go on from the state in {shown}: {why}; to start afresh, give --state a new directory"
        )
    }

    pub(super) fn file_of(&self, case: Option<&str>) -> PathBuf {
        let stem = case.map_or("program".into(), |name| format!("case-{}", digest_of(name)));
        self.path.join(stem + SEARCH)
    }
}

/// What shows that a directory is neither a state nor free to become one.
fn first_stranger(names: &[OsString]) -> Option<&OsString> {
    let harmless = [LOCK, &format!("{IDENTITY}{DRAFT}"), "lost+found"];
    let is_state = names.iter().any(|name| name == IDENTITY);
    names.iter().filter(|name| !is_state && harmless.iter().all(|it| name != it)).min()
}
