//! Samples and forward runs as a cluster's work. Each is counted once, since an assignment reserves
//! its share of them until it is back or given up.

use std::time::Duration;

use super::Cluster;
use super::mailboxes::ProcessId;
use super::messages::{Output, Work};
use super::submitter::{self, Counts, Workload};
use crate::check::results::Pass;
use crate::check::worker::too_many_executions;
use crate::check::{Check, Progress, RunProgress};
use crate::explorer::Stop;

struct Sampling<'a> {
    check: &'a Check<'a>,
    jobs: u64,
    /// Present for forward runs: whether they take the place of a search.
    is_too_large: Option<bool>,
    /// Those that no assignment has, and those that one has.
    free: u64,
    reserved: u64,
}

/// Draws samples with the search's sampler.
pub fn sample<'a>(check: &'a Check<'a>, cluster: &Cluster, count: u64) -> Result<(), Stop> {
    let most = check.settings.max_executions.filter(|&most| most < count);
    carry_out(check, cluster, most.unwrap_or(count), None)?;
    most.map_or(Ok(()), |most| Err(too_many_executions(most)))
}

/// Makes forward runs: so many, or until something stops the check.
pub fn hunt<'a>(
    check: &'a Check<'a>,
    cluster: &Cluster,
    runs: Option<u64>,
    is_too_large: bool,
) -> Result<(), Stop> {
    carry_out(check, cluster, runs.unwrap_or(u64::MAX), Some(is_too_large))
}

fn carry_out<'a>(
    check: &'a Check<'a>,
    cluster: &Cluster,
    free: u64,
    is_too_large: Option<bool>,
) -> Result<(), Stop> {
    let mut sampling =
        Sampling { check, jobs: cluster.jobs as u64, is_too_large, free, reserved: 0 };
    submitter::carry_out(check, cluster, &mut sampling)
}

impl Workload for Sampling<'_> {
    /// How many it has reserved.
    type Lease = u64;

    fn is_finished(&self) -> bool {
        self.free == 0 && self.reserved == 0
    }

    fn has_work_for(&mut self, processes: usize) -> bool {
        self.free >= processes as u64
    }

    fn lease(&mut self, _: ProcessId, _: &mut Duration) -> Option<(u64, Work)> {
        let count = Some(self.free.div_ceil(self.jobs)).filter(|&count| count > 0)?;
        let experience = self.check.sitting.get()?.notes().experience.clone();
        (self.free, self.reserved) = (self.free - count, self.reserved + count);
        let runs = Work::Runs { count: Some(count), experience, is_beside_search: false };
        Some((count, if self.is_too_large.is_some() { runs } else { Work::Samples(count) }))
    }

    fn settle(&mut self, lease: Option<u64>, output: Output, counts: Counts) -> Result<(), Stop> {
        let Some(reserved) = lease else { return Ok(()) };
        let mut spent = counts.sampled.executions;
        if let Output::Samples(attempted, experience) = output {
            spent = spent.max(attempted);
            self.check.sitting.get().inspect(|it| it.notes().experience.absorb(&experience));
        }
        assert!(spent <= reserved, "a job has drawn more samples than it was given");
        self.release(reserved);
        self.free -= spent;
        self.check.results.add(Pass::Sampling, counts.sampled);
        Ok(())
    }

    fn release(&mut self, reserved: u64) {
        (self.free, self.reserved) = (self.free + reserved, self.reserved - reserved);
    }

    fn show_progress(&self) {
        let (counters, monitor) = (self.check.results.counters(), self.check.monitor);
        match self.is_too_large {
            Some(is_too_large) => {
                monitor.run_progress(&RunProgress { counters, steps: 0, is_too_large })
            }
            None => monitor.progress(&Progress { counters, sampling: true, done: None }),
        }
    }
}
