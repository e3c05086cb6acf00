//! Saves replay files, outside the user's source tree and never over another file.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::format::{Contents, OsText};
use crate::check::Settings;
use crate::cli::args::Options;
use crate::cli::program::Successor;
use crate::cli::results::ReplayLink;
use crate::cli::suppressions::Suppressions;
use crate::cli::{Result, files, program};
use crate::report::Finding;

pub struct Recorder<'a> {
    options: &'a Options,
    suppressions: &'a Suppressions,
    /// Opened before the search, in case a build replaces the file meanwhile.
    binary: io::Result<File>,
    digest: OnceLock<Result<String>>,
    pub successor: Successor,
    failure: OnceLock<String>,
}

impl<'a> Recorder<'a> {
    pub fn new(options: &'a Options, program: &Path, suppressions: &'a Suppressions) -> Self {
        let (binary, (digest, successor, failure)) = (program::open(program), Default::default());
        Self { options, suppressions, binary, digest, successor, failure }
    }

    pub fn save(&self, settings: &Settings, finding: &Finding) -> Option<ReplayLink> {
        let saved = self.try_save(settings, finding).map_err(|why| self.failure.set(why));
        saved.ok().map(|file| super::link(&file, self.options, &[]))
    }

    /// Why a file could not be saved, if one could not.
    pub fn into_failure(self) -> Option<String> {
        self.failure.into_inner()
    }

    fn try_save(&self, settings: &Settings, finding: &Finding) -> Result<PathBuf> {
        let unreadable = |error: &io::Error| format!("{}: {error}", settings.program.display());
        let digest = self.digest.get_or_init(|| {
            program::sha256(self.binary.as_ref().map_err(unreadable)?).map_err(|e| unreadable(&e))
        });
        let contents = Contents {
            kind: finding.kind,
            message: finding.message.clone(),
            under_sc: finding.under_sc,
            directory: OsText::new(std::env::current_dir().unwrap_or_default()),
            program: OsText::new(&settings.program),
            args: settings.args.iter().map(OsText::new).collect(),
            sha256: digest.clone()?,
            successor_sha256: self.successor.sha256()?,
            sysroot: settings.sysroot.as_ref().map(OsText::new),
            races: self.options.races.unwrap_or_default(),
            suppressions: self.suppressions.clone(),
            source_map: (self.options.source_map.iter())
                .map(|(from, to)| (OsText::new(from), OsText::new(to)))
                .collect(),
            max_stall: self.options.max_stall(),
            keep_going: settings.keep_going,
            limits: settings.limits,
            recording: finding.recording.clone(),
        };
        let name = settings.program.file_name().unwrap_or_default().to_string_lossy();
        let name = name.replace(|c: char| !c.is_ascii_alphanumeric() && !"._-".contains(c), "_");
        let name = name.trim_start_matches(['.', '-']);
        let stem = format!("{name:.40}-{}-{:.10}", finding.kind.name(), contents.checksum());
        let text = contents.to_text();

        let save_in = |directory: PathBuf, create: fn(&Path) -> io::Result<()>| {
            create(&directory)
                .and_then(|()| write_new(&std::path::absolute(&directory)?, &stem, &text))
                .map_err(|error| format!("{}: {error}", directory.display()))
        };
        if let Some(directory) = &self.options.replay_dir {
            return save_in(directory.clone(), |directory| fs::create_dir_all(directory));
        }
        match state_home().map(|home| save_in(home.join("moca-run/replays"), create_private)) {
            Some(Ok(file)) => Ok(file),
            _ => {
                let name = format!("moca-run-replays-{}", nix::unistd::geteuid());
                save_in(std::env::temp_dir().join(name), create_own)
            }
        }
    }
}

fn state_home() -> Option<PathBuf> {
    let absolute = |name| std::env::var_os(name).map(PathBuf::from).filter(|p| p.is_absolute());
    absolute("XDG_STATE_HOME").or_else(|| Some(absolute("HOME")?.join(".local/state")))
}

/// Private, because a recording holds the program's arguments and standard input.
fn create_private(directory: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(directory)
}

/// In a directory that all users share, another may have taken the name first.
fn create_own(directory: &Path) -> io::Result<()> {
    create_private(directory)?;
    let found = fs::symlink_metadata(directory)?;
    if found.is_dir() && found.uid() == nix::unistd::geteuid().as_raw() {
        Ok(())
    } else {
        Err(io::Error::other("it is not a directory of your own"))
    }
}

/// Writes under the first name that is free or already holds this text.
fn write_new(directory: &Path, stem: &str, text: &str) -> io::Result<PathBuf> {
    let mut staged = files::stage(directory, text)?;
    let mut path = directory.join(format!("{stem}.json"));
    let mut copies = 1;
    loop {
        staged = match staged.persist_noclobber(&path) {
            Ok(_) => return Ok(path),
            Err(taken) if taken.error.kind() == io::ErrorKind::AlreadyExists => taken.file,
            Err(failure) => return Err(failure.error),
        };
        if path.is_file() && fs::read(&path).is_ok_and(|found| found == text.as_bytes()) {
            return Ok(path);
        }
        copies += 1;
        path = directory.join(format!("{stem}-{copies}.json"));
    }
}
