//! The command that a cluster's scheduler runs for each job. Its submitter makes the report.

use std::ffi::OsString;

use super::suppressions::Suppressions;
use super::{Console, ERROR_STATUS, Result, render, signals};
use crate::check::cluster::Job;
use crate::check::{Monitor, Progress};
use crate::report::Finding;

impl Monitor for Suppressions {
    fn progress(&self, _: &Progress) {}

    fn interrupted(&self) -> bool {
        signals::interrupted()
    }

    fn suppresses(&self, race: &Finding) -> bool {
        self.matches(race)
    }
}

/// Returns the exit status.
pub fn run(number: u64, command: &[OsString], console: &mut Console) -> u8 {
    let work = || -> Result<()> {
        let directory = command.first().ok_or("a job needs its submitter's directory")?;
        let Some(job) = Job::open(directory.as_ref(), number)? else { return Ok(()) };
        let suppressions: Suppressions =
            serde_json::from_str(job.suppressions()).map_err(|error| error.to_string())?;
        job.run(&suppressions)
    };
    work().map_or_else(
        |message| {
            console.print_error(&render::error(&message, false));
            ERROR_STATUS
        },
        |()| 0,
    )
}
