//! Jobs as those of GNU parallel, of which each submission starts one.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::ops::Range;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Child;
use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::mailboxes::excerpt_of;
use super::scheduler::{CANCELLING, JobState, JobWords, Scheduler, cannot_start, command};

pub struct Parallel {
    options: Vec<OsString>,
    words: JobWords,
    cores: Option<CpuSet>,
    submissions: Vec<(Range<u64>, Child)>,
}

impl Parallel {
    pub fn new(options: Vec<OsString>, words: JobWords, cores: Option<CpuSet>) -> Self {
        Self { options, words, cores, submissions: Vec::new() }
    }

    /// Says whether any submission is still running.
    fn reap(&mut self) -> bool {
        self.submissions.retain_mut(|(_, child)| matches!(child.try_wait(), Ok(None)));
        !self.submissions.is_empty()
    }

    fn messages(&self) -> PathBuf {
        self.words[2].join("parallel.log")
    }

    fn job_log(&self, first: u64) -> PathBuf {
        self.words[2].join(format!("logs/ended-from-{first}"))
    }

    /// Each line of the job log begins with a job's place in its submission, from 1 on.
    fn ended(&self, first: u64) -> Vec<u64> {
        let log = std::fs::read(self.job_log(first)).unwrap_or_default();
        let place = |line: &str| line.split_once('\t')?.0.parse::<u64>().ok()?.checked_sub(1);
        String::from_utf8_lossy(&log).lines().filter_map(place).map(|it| first + it).collect()
    }
}

impl Scheduler for Parallel {
    fn submit(&mut self, jobs: Range<u64>) -> Result<(), String> {
        let log = File::options().create(true).append(true).open(self.messages());
        let logs = log.and_then(|log| Ok((log.try_clone()?, log)));
        let (out, err) =
            logs.map_err(|it| format!("cannot write {}: {it}", self.messages().display()))?;
        let mut parallel = command("parallel");
        parallel.arg(format!("--jobs={}", jobs.end - jobs.start)).args(&self.options);
        parallel.arg("--joblog").arg(self.job_log(jobs.start));
        // It quotes its inputs for the shells on the way, and looks for replacement strings in all else.
        parallel.args(["--null", "sh", "{1}", "{2}", "{3}", "{4}", "0"]);
        self.words.iter().for_each(|word| _ = parallel.arg(":::").arg(word));
        parallel.arg(":::").args(jobs.clone().map(|job| job.to_string())).stdout(out).stderr(err);
        let cores = self.cores;
        let prepare = move || {
            cores.inspect(|cores| _ = sched_setaffinity(Pid::from_raw(0), cores));
            Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGTERM)?)
        };
        // SAFETY: those are bare system calls, so they are safe between fork and exec.
        unsafe { parallel.pre_exec(prepare) };
        let child = parallel.spawn().map_err(|it| cannot_start(&parallel, &it))?;
        self.submissions.push((jobs, child));
        Ok(())
    }

    fn jobs(&mut self) -> Result<BTreeMap<u64, JobState>, String> {
        self.reap();
        let unended = self.submissions.iter().flat_map(|(jobs, _)| {
            let ended = self.ended(jobs.start);
            jobs.clone().filter(move |job| !ended.contains(job))
        });
        Ok(unended.map(|job| (job, JobState::Running)).collect())
    }

    fn pause(&self, _age: Duration) -> Duration {
        Duration::from_millis(100)
    }

    fn complaints(&self) -> String {
        excerpt_of(&self.messages())
    }
}

impl Drop for Parallel {
    fn drop(&mut self) {
        // On SIGTERM it ends its jobs, but it ignores that while it starts up.
        let started = Instant::now();
        while self.reap() {
            let signal =
                if started.elapsed() < CANCELLING { Signal::SIGTERM } else { Signal::SIGKILL };
            // These have not been reaped, so the ids are still theirs.
            self.submissions
                .iter()
                .for_each(|it| _ = kill(Pid::from_raw(it.1.id() as i32), signal));
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}
