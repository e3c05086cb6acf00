//! Opens the failing state in gdb, as a core file.

use std::ffi::OsString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::process::Command;

use super::{Result, program, signals};
use crate::check::Settings;

pub struct Debugger {
    /// The one that fails, which after an `exec` is not the one that the user has named.
    pub program: PathBuf,
    sysroot: Option<PathBuf>,
    /// It has no name, so nothing is left behind however this process ends.
    core: File,
}

impl Debugger {
    /// Looks for gdb ahead of the search, and has the check write a core file.
    pub fn prepare(settings: &mut Settings) -> Result<Self> {
        let core = tempfile::tempfile().map_err(|error| {
            format!("cannot create a core file: {error}; set TMPDIR to a writable directory")
        })?;
        let (program, sysroot) = (settings.program.clone(), settings.sysroot.clone());
        let debugger = Self { program, sysroot, core };
        settings.core_file = Some(debugger.core_path().into());
        debugger.command().map(|_| debugger)
    }

    fn core_path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.core.as_raw_fd())
    }

    fn command(&self) -> Result<Command> {
        let foreign = program::foreign(&self.program, self.sysroot.as_deref());
        let names: &[_] = match foreign {
            Some(_) => &["gdb-multiarch"],
            None => &["gdb", "gdb-multiarch"],
        };
        let found = names.iter().find_map(|name| which::which(name).ok()).ok_or_else(|| {
            format!("--gdb needs {0}, which is not on PATH; install the package {0}", names[0])
        })?;
        let mut gdb = Command::new(found);
        // The C library's list of threads is not that of the checker, whose threads are fibers.
        gdb.args(["--quiet", "-iex", "set libthread-db-search-path /dev/null"]);
        if let Some(foreign) = foreign {
            let mut set_sysroot = OsString::from("set sysroot ");
            set_sysroot.push(foreign.sysroot);
            gdb.arg("-iex").arg(set_sysroot);
        }
        gdb.arg("--se").arg(&self.program).args(["--core", &self.core_path(), "-ex", "backtrace"]);
        Ok(gdb)
    }

    /// Gives gdb the terminal until the user quits it.
    pub fn open(self, keep_stdout_clear: bool) -> Result<()> {
        if !self.core.metadata().is_ok_and(|core| core.len() > 0) {
            return Err("the failing state could not be saved, so gdb has nothing to open".into());
        }
        let mut gdb = self.command()?;
        if keep_stdout_clear {
            gdb.stdout(std::io::stderr());
        }
        signals::yield_terminal();
        signals::tie_to_this_thread(&mut gdb);
        gdb.status().map(drop).map_err(|error| format!("cannot run gdb: {error}"))
    }
}
