//! Jobs as Slurm's job arrays. All jobs of one run have a name that no others have.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use super::scheduler::{CANCELLING, JobState, JobWords, Scheduler, cannot_start, command};
use crate::check::state::identity::digest_of;

/// Slurm's default `MaxArraySize` allows indices up to 1000.
const LONGEST_ARRAY: u64 = 1000;
/// Each question is a load on a controller that many people share.
const PAUSES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
/// The options that these stand for would hide jobs from `squeue` and `scancel`, or make them ask.
const FILTERS: [&str; 2] = ["SQUEUE_", "SCANCEL_"];

pub struct Slurm {
    options: Vec<OsString>,
    words: JobWords,
    /// By the id of an array: the number of its first job.
    arrays: BTreeMap<String, u64>,
    /// `--clusters`, if the user's options have sent the jobs elsewhere.
    place: Vec<String>,
}

/// A copy of a state is somewhere else, so it does not name the jobs of the original.
fn job_name(mailboxes: &Path) -> String {
    format!("moca-run-{:.16}", digest_of(mailboxes.as_os_str().as_bytes()))
}

fn about_own_jobs(program: &str, mailboxes: &Path, place: &[String]) -> Command {
    let mut command = command(program);
    for (name, _) in std::env::vars_os() {
        if FILTERS.iter().any(|start| name.as_bytes().starts_with(start.as_bytes())) {
            command.env_remove(name);
        }
    }
    command.args(place).arg(format!("--name={}", job_name(mailboxes)));
    command.arg(format!("--user={}", nix::unistd::getuid()));
    command
}

fn output_of(command: &mut Command) -> Result<String, String> {
    let output = command.output();
    let output = output.map_err(|it| cannot_start(command, &it))?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into());
    }
    let (program, message) =
        (command.get_program().display(), String::from_utf8_lossy(&output.stderr));
    Err(format!("{program} has failed ({}): {}", output.status, message.trim()))
}

/// A job that this misses leaves as soon as it runs, since its mailboxes are gone.
pub fn cancel(mailboxes: &Path, place: &[String]) {
    if let Err(why) = output_of(&mut about_own_jobs("scancel", mailboxes, place)) {
        tracing::info!("{why}");
    }
}

impl Slurm {
    pub fn new(options: Vec<OsString>, words: JobWords) -> Self {
        Self { options, words, arrays: BTreeMap::new(), place: Vec::new() }
    }

    fn submit_array(&mut self, first: u64, count: u64) -> Result<(), String> {
        // The last of two options wins. The script opens its own log, since `--output` is a pattern.
        let mut sbatch = command("sbatch");
        sbatch.args(["--ntasks=1", "--output=/dev/null"]).args(&self.options).arg("--parsable");
        sbatch.arg(format!("--job-name={}", job_name(&self.words[2])));
        sbatch.arg(format!("--array=0-{}", count - 1)).args(&self.words).arg(first.to_string());
        let answer = output_of(sbatch.env_remove("SBATCH_WAIT"))?;
        let answer = answer.trim().lines().last().unwrap_or_default();
        let (id, cluster) = answer.split_once(';').map_or((answer, None), |it| (it.0, Some(it.1)));
        if id.parse::<u64>().is_err() {
            return Err(format!("sbatch has given no job id, but {answer:?}"));
        }
        self.place = Vec::from_iter(cluster.map(|name| format!("--clusters={name}")));
        self.arrays.insert(id.into(), first);
        Ok(())
    }
}

impl Scheduler for Slurm {
    fn submit(&mut self, jobs: Range<u64>) -> Result<(), String> {
        let mut firsts = jobs.clone().step_by(LONGEST_ARRAY as usize);
        firsts.try_for_each(|first| self.submit_array(first, LONGEST_ARRAY.min(jobs.end - first)))
    }

    fn jobs(&mut self) -> Result<BTreeMap<u64, JobState>, String> {
        let mut squeue = about_own_jobs("squeue", &self.words[2], &self.place);
        let listing =
            output_of(squeue.args(["--all", "--array", "--noheader", "--format=%F %K %T"]))?;
        let job = |line: &str| {
            let [array, index, state] = Vec::from_iter(line.split_whitespace()).try_into().ok()?;
            let state = if state == "RUNNING" { JobState::Running } else { JobState::Waiting };
            Some((self.arrays.get(array)? + index.parse::<u64>().ok()?, state))
        };
        Ok(listing.lines().filter_map(job).collect())
    }

    fn pause(&self, age: Duration) -> Duration {
        (age / 20).clamp(PAUSES.0, PAUSES.1)
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        // A submission that seems to have failed may have gone through.
        cancel(&self.words[2], &self.place);
        let started = Instant::now();
        while !self.arrays.is_empty()
            && started.elapsed() < CANCELLING
            && self.jobs().is_ok_and(|jobs| !jobs.is_empty())
        {
            std::thread::sleep(started.elapsed().max(Duration::from_millis(20)));
        }
    }
}
