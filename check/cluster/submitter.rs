//! Keeps jobs running for as long as there is work, and knows which process holds which assignment.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::Cluster;
use super::mailboxes::{Mailboxes, ProcessId};
use super::messages::{Assignment, Briefing, Ending, Output, Reply, Work};
use super::scheduler::{JobState, Scheduler};
use crate::check::Check;
use crate::check::results::Tally;
use crate::check::state::Sitting;
use crate::explorer::Stop;

/// Between two looks for replies: a part of the time since the last one came, within these bounds.
const NAPS: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(20));
const PROGRESS_EVERY: Duration = Duration::from_millis(100);
const PULSE_EVERY: Duration = Duration::from_secs(5);
/// A process's first assignment is this long, and so is any while work is scarce.
const SHORTEST_SLICE: Duration = Duration::from_millis(50);
/// They then double up to this, or to so much for each job, which bounds the submitter's load.
const LONGEST_SLICE: Duration = Duration::from_secs(1);
const SLICE_PER_JOB: Duration = Duration::from_millis(10);
/// While others lack work, an assignment is taken from a process that is this late with it. That
/// doubles each time, so that an execution of any length gets done.
const FIRST_GRACE: Duration = Duration::from_secs(20);
/// The run fails once each job has been lost this often, with no work done in between.
const MOST_LOSSES: usize = 8;
/// The same for questions that the scheduler has not answered.
const MOST_SILENCES: u32 = 8;

/// The work of one run, as far as the submitter goes.
pub trait Workload {
    /// What has to be known about an assignment when it comes back.
    type Lease;

    fn is_finished(&self) -> bool;

    /// Whether [`Self::lease`] has something for as many processes, as far as that can be arranged.
    fn has_work_for(&mut self, processes: usize) -> bool;

    /// It may change the `time`.
    fn lease(&mut self, process: ProcessId, time: &mut Duration) -> Option<(Self::Lease, Work)>;

    /// Takes in a reply. Without a lease, it has come too late to count.
    fn settle(
        &mut self,
        lease: Option<Self::Lease>,
        output: Output,
        counts: Counts,
    ) -> Result<(), Stop>;

    /// Offers the work of a lease again.
    fn release(&mut self, lease: Self::Lease);

    /// A process is gone, and holds no lease.
    fn forget(&mut self, _process: ProcessId) {}

    fn show_progress(&self);
}

pub struct Counts {
    pub sampled: Tally,
    pub exhaustive: Tally,
}

struct Process<L> {
    /// With when it is due.
    lease: Option<(L, Instant)>,
    is_idle: bool,
    slice: Duration,
}

struct Submitter<'a, W: Workload> {
    check: &'a Check<'a>,
    sitting: &'a Sitting,
    cluster: &'a Cluster,
    workload: &'a mut W,
    mailboxes: &'a Mailboxes,
    scheduler: Box<dyn Scheduler>,
    has_given_input: bool,
    /// The jobs that have not been seen to end, and the number of the next.
    jobs: BTreeSet<u64>,
    next_job: u64,
    processes: BTreeMap<ProcessId, Process<W::Lease>>,
    losses: usize,
    /// Why one of those jobs was lost.
    last_loss: String,
    silences: u32,
    grace: Duration,
}

enum Outcome {
    Finished,
    /// The program reads standard input, which these jobs have not been given.
    LacksInput,
}

/// Has a cluster's jobs do all of the work.
pub fn carry_out<'a>(
    check: &'a Check<'a>,
    cluster: &Cluster,
    workload: &mut impl Workload,
) -> Result<(), Stop> {
    let sitting = check.sitting.get().expect("a cluster has a state");
    while !workload.is_finished() {
        let briefing = Briefing::new(check, sitting).map_err(|why| check.obstructed(why))?;
        let mailboxes = Temporary(cluster.mailboxes_in(&sitting.storage.directory.path));
        mailboxes.0.create(&briefing).map_err(|why| check.obstructed(why))?;
        let mut submitter = Submitter {
            check,
            sitting,
            cluster,
            workload,
            mailboxes: &mailboxes.0,
            scheduler: cluster.scheduler(&mailboxes.0).map_err(|why| check.obstructed(why))?,
            has_given_input: briefing.input.is_some(),
            jobs: BTreeSet::new(),
            next_job: 0,
            processes: BTreeMap::new(),
            losses: 0,
            last_loss: String::new(),
            silences: 0,
            grace: FIRST_GRACE,
        };
        let outcome = submitter.run();
        submitter.drop_processes(|_| true);
        if let Outcome::LacksInput = outcome? {
            check.common.fetch_input(&|| check.check_time())?;
        }
    }
    Ok(())
}

struct Temporary(Mailboxes);

impl Drop for Temporary {
    fn drop(&mut self) {
        self.0.remove();
    }
}

/// Says whether `next` has come, and then moves it on.
fn is_due(next: &mut Instant, pause: Duration) -> bool {
    let now = Instant::now();
    (now >= *next).then(|| *next = now + pause).is_some()
}

impl<W: Workload> Submitter<'_, W> {
    fn run(&mut self) -> Result<Outcome, Stop> {
        let started = Instant::now();
        let [mut heard, mut next_question, mut next_pulse, mut next_progress] = [started; 4];
        loop {
            if is_due(&mut next_pulse, PULSE_EVERY) {
                self.mailboxes
                    .set_pulse(started.elapsed().as_secs())
                    .map_err(|why| self.check.obstructed(why))?;
            }
            // Asked first, so that the last reply of a job that has ended is read before it is given up.
            let is_asked = is_due(&mut next_question, self.scheduler.pause(started.elapsed()));
            let known = Vec::from_iter(self.processes.keys().copied().filter(|_| is_asked));
            let listing = if is_asked { self.ask_scheduler()? } else { None };
            let (replies, before) = (
                self.mailboxes
                    .processes_with_replies()
                    .map_err(|why| self.check.obstructed(why))?,
                super::cpu_time(),
            );
            for &process in &replies {
                heard = Instant::now();
                match self.mailboxes.take_reply(process) {
                    Ok(Some(reply)) if reply.has_read_input && !self.has_given_input => {
                        return Ok(Outcome::LacksInput);
                    }
                    Ok(Some(reply)) => self.take_in(process, reply)?,
                    Ok(None) => {}
                    Err(why) => self.lose(process, why),
                }
            }
            if self.workload.is_finished() {
                return Ok(Outcome::Finished);
            }
            self.check.check_limits()?;
            if let Some(listing) = &listing {
                self.review_jobs(listing, &known)?;
            }
            self.assign()?;
            if !replies.is_empty() {
                let seconds = (super::cpu_time() - before).as_secs_f64();
                tracing::debug!(target: super::TASK_LOG, replies = replies.len(), seconds, "served");
            }
            if listing.is_some() {
                self.submit()?;
            }
            if is_due(&mut next_progress, PROGRESS_EVERY) {
                self.workload.show_progress();
            }
            std::thread::sleep((heard.elapsed() / 16).clamp(NAPS.0, NAPS.1));
        }
    }

    /// `None` if it does not answer, which a busy controller may do for a while.
    fn ask_scheduler(&mut self) -> Result<Option<BTreeMap<u64, JobState>>, Stop> {
        let listing =
            if self.jobs.is_empty() { Ok(BTreeMap::new()) } else { self.scheduler.jobs() };
        self.silences = if listing.is_ok() { 0 } else { self.silences + 1 };
        match listing {
            Err(why) if self.silences >= MOST_SILENCES => Err(self.check.obstructed(why)),
            listing => Ok(listing.ok()),
        }
    }

    /// `known` are the processes that had spoken before the scheduler made its listing.
    fn review_jobs(
        &mut self,
        listing: &BTreeMap<u64, JobState>,
        known: &[ProcessId],
    ) -> Result<(), Stop> {
        self.drop_processes(|it| match listing.get(&it.job) {
            Some(JobState::Running) => false,
            Some(JobState::Waiting) => known.contains(&it),
            None => true,
        });
        for job in Vec::from_iter(self.jobs.extract_if(.., |job| !listing.contains_key(job))) {
            let log = self.mailboxes.take_log(job);
            tracing::debug!(job, log, "a job has ended");
            self.losses += 1;
            // A job that has been dismissed complains that it cannot reply.
            if !log.is_empty() && self.last_loss.is_empty() {
                self.last_loss = log;
            }
        }
        if self.losses >= MOST_LOSSES * self.cluster.jobs {
            let words = [self.last_loss.clone(), self.scheduler.complaints()];
            let words = Vec::from_iter(words.into_iter().filter(|it| !it.is_empty())).join("; ");
            let hint = "see that they can reach moca-run and the state under the paths that those have here";
            let (count, why) = (self.losses, if words.is_empty() { hint } else { &words });
            return Err(self
                .check
                .obstructed(format!("{count} jobs in a row have ended with no work done: {why}")));
        }
        Ok(())
    }

    fn submit(&mut self) -> Result<(), Stop> {
        let room = self.cluster.jobs.saturating_sub(self.jobs.len());
        if room > 0 && self.workload.has_work_for(1) {
            let jobs = self.next_job..self.next_job + room as u64;
            self.next_job = jobs.end;
            self.jobs.extend(jobs.clone());
            self.scheduler.submit(jobs).map_err(|why| self.check.obstructed(why))?;
        }
        Ok(())
    }

    fn drop_processes(&mut self, is_gone: impl Fn(ProcessId) -> bool) {
        for (id, process) in self.processes.extract_if(.., |id, _| is_gone(*id)) {
            self.mailboxes.dismiss(id);
            process.lease.into_iter().for_each(|lease| self.workload.release(lease.0));
            self.workload.forget(id);
        }
    }

    fn lose(&mut self, process: ProcessId, why: String) {
        tracing::debug!(?process, "{why}");
        self.drop_processes(|it| it == process);
        self.mailboxes.dismiss(process);
        self.last_loss = why;
    }

    fn take_in(&mut self, id: ProcessId, reply: Reply) -> Result<(), Stop> {
        let Reply { host, lineages, files, mut news, extras, output, ending, .. } = reply;
        let check = self.check;
        let refusal =
            |why: String| check.obstructed(format!("job {} on {host} is refused: {why}", id.job));
        match &ending {
            Ending::Refused(why) => return Err(refusal(why.clone())),
            Ending::Unsound(why) => {
                self.check.results.disown(why.clone());
                return Err(Stop::Broken(why.clone()));
            }
            _ => self.sitting.notes().files.adopt(&files).map_err(refusal)?,
        }
        if !self.check.adopt_lineages(&lineages) {
            self.lose(id, "two jobs have given one number to different threads".into());
            return Ok(());
        }
        if matches!((&output, &ending), (Output::None, Ending::Ready)) {
            // Of two starts of one job, the scheduler speaks for the later.
            self.drop_processes(|it| it.job == id.job);
            self.processes
                .insert(id, Process { lease: None, is_idle: true, slice: SHORTEST_SLICE });
            return Ok(());
        }
        extras.into_iter().for_each(|extras| self.check.extras().absorb(extras));
        self.check.results.take_in(&mut news);
        let lease = self.processes.get_mut(&id).and_then(|process| {
            process.is_idle = true;
            process.lease.take().map(|lease| lease.0)
        });
        let counts = Counts { sampled: news.sampled, exhaustive: news.exhaustive };
        let before = self.check.results.progress();
        self.workload.settle(lease, output, counts)?;
        if ending == Ending::Ready || self.check.results.progress() > before {
            (self.losses, self.last_loss) = (0, String::new());
        }
        match ending {
            _ if self.check.is_answered() => return Err(Stop::Answered),
            Ending::Ready => {}
            Ending::Limit(why) => return Err(Stop::Limit(why)),
            Ending::Lost(why) => self.lose(id, format!("on {host}: {why}")),
            Ending::Broken(why) => return Err(Stop::Broken(why)),
            _ => self.drop_processes(|it| it == id),
        }
        Ok(())
    }

    fn assign(&mut self) -> Result<(), Stop> {
        let idle = Vec::from_iter(self.processes.iter().filter(|it| it.1.is_idle).map(|it| *it.0));
        if idle.is_empty() {
            return Ok(());
        }
        // Some work is kept in reserve, for the jobs that will be back before there is more.
        let is_scarce = !self.workload.has_work_for(idle.len() + self.cluster.jobs / 2);
        let longest = LONGEST_SLICE.max(SLICE_PER_JOB * self.cluster.jobs as u32);
        // What is not back by the time limit is lost.
        let left =
            self.check.settings.timeout.map(|it| it.saturating_sub(self.check.started.elapsed()));
        let longest = left.map_or(longest, |left| longest.min(left / 2).max(SHORTEST_SLICE));
        for id in idle {
            let process = self.processes.get_mut(&id).expect("it is idle");
            let mut time = if is_scarce { SHORTEST_SLICE } else { process.slice.min(longest) };
            let Some((lease, work)) = self.workload.lease(id, &mut time) else {
                self.recall_overdue();
                break;
            };
            let (lease, slice) = (Some((lease, Instant::now() + time)), time * 2);
            *process = Process { lease, is_idle: false, slice };
            let lineages = self.check.common.lineages().clone();
            let known =
                self.check.results.entries().findings.iter().map(|it| it.0.clone()).collect();
            let files = self.sitting.notes().files.clone();
            match self.mailboxes.assign(id, &Assignment { lineages, files, known, time, work }) {
                Err(why) if self.mailboxes.is_dismissed(id) => self.lose(id, why),
                sent => sent.map_err(|why| self.check.obstructed(why))?,
            }
        }
        Ok(())
    }

    /// A node may hang without its scheduler noticing.
    fn recall_overdue(&mut self) {
        let grace = self.grace;
        for process in self.processes.values_mut() {
            if let Some((lease, _)) = process.lease.take_if(|lease| lease.1.elapsed() > grace) {
                self.workload.release(lease);
                self.grace = grace * 2;
            }
        }
    }
}
