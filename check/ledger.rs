//! Collects what the workers of a check find and count, and makes the verdict of it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::Settings;
use crate::report::{Counters, Finding, Kind, Outcome, Report, Verdict};

const STATES_PER_EXECUTION: u64 = 100;

/// Findings with one key are the same bug: one kind, at the same places of the user's code.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key(pub Kind, pub Vec<String>);

/// Counts over some executions.
#[derive(Debug, Default)]
pub struct Tally {
    pub executions: u64,
    pub blocked: u64,
    pub native_runs: u64,
    pub merged: u64,
    pub outcomes: FxHashMap<Vec<u8>, u64>,
    /// By the finding's number.
    pub showing: FxHashMap<usize, u64>,
}

impl Tally {
    fn absorb(&mut self, other: Self) {
        self.executions += other.executions;
        self.blocked += other.blocked;
        other
            .outcomes
            .into_iter()
            .for_each(|(text, count)| *self.outcomes.entry(text).or_default() += count);
        other
            .showing
            .into_iter()
            .for_each(|(finding, count)| *self.showing.entry(finding).or_default() += count);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    Sampling,
    /// Numbered by its restarts.
    Exhaustive(u64),
}

#[derive(Debug, Default)]
pub struct Entries {
    pub findings: Vec<(Key, Finding)>,
    sampled: Tally,
    /// Absent until the exhaustive search begins.
    exhaustive: Option<Tally>,
    pass: u64,
    restarted: u64,
    native_runs: u64,
    cut_short: Vec<String>,
    /// Those of them that only the search over traces suffers from.
    cuts_of_loops: Vec<String>,
    /// How many states the search over states has explored, in all of its passes.
    merged: u64,
    error: Option<String>,
    pub has_failed_assume: bool,
}

#[derive(Debug, Default)]
pub struct Ledger {
    entries: Mutex<Entries>,
    is_closed: AtomicBool,
    /// Executions of the pass that counts, kept only where they are limited.
    pub admitted: AtomicU64,
}

impl Ledger {
    pub fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Tells all workers to stop.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }

    /// Lets the last worker go on, and says whether the workers had been stopped.
    pub fn reopen(&self) -> bool {
        self.is_closed.swap(false, Ordering::Relaxed)
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::Relaxed)
    }

    pub fn add(&self, pass: Pass, tally: Tally) {
        let mut entries = self.entries();
        entries.native_runs += tally.native_runs;
        entries.merged += tally.merged;
        match pass {
            Pass::Sampling => entries.sampled.absorb(tally),
            Pass::Exhaustive(number) if number == entries.pass => {
                entries.exhaustive.get_or_insert_default().absorb(tally)
            }
            Pass::Exhaustive(_) => entries.restarted += tally.executions,
        }
    }

    /// Gives up what the exhaustive search has counted so far.
    pub fn begin_pass(&self) -> Pass {
        let mut entries = self.entries();
        entries.restarted +=
            entries.exhaustive.replace(Tally::default()).map_or(0, |tally| tally.executions);
        entries.pass += 1;
        self.admitted.store(0, Ordering::Relaxed);
        Pass::Exhaustive(entries.pass)
    }

    /// Gives up the exhaustive search, and returns why it had stopped. Samples are what count again.
    pub fn abandon_search(&self) -> Vec<String> {
        let mut entries = self.entries();
        entries.restarted += entries.exhaustive.take().map_or(0, |tally| tally.executions);
        entries.pass += 1;
        let error = entries.error.take();
        entries.cut_short.drain(..).chain(error).collect()
    }

    pub fn has_bug(&self) -> bool {
        self.entries().findings.iter().any(|known| known.1.fails)
    }

    pub fn has_error(&self) -> bool {
        self.entries().error.is_some()
    }

    pub fn is_cut_short(&self) -> bool {
        !self.entries().cut_short.is_empty()
    }

    pub fn number_of(&self, key: &Key) -> Option<usize> {
        self.entries().findings.iter().position(|known| known.0 == *key)
    }

    /// Returns the finding's number, which is that of an earlier one if it has the same key.
    pub fn enter(&self, key: Key, finding: Finding) -> usize {
        let mut entries = self.entries();
        entries.findings.iter().position(|known| known.0 == key).unwrap_or_else(|| {
            entries.findings.push((key, finding));
            entries.findings.len() - 1
        })
    }

    pub fn cut_short(&self, why: String) {
        let mut entries = self.entries();
        if !entries.cut_short.contains(&why) {
            entries.cut_short.push(why);
        }
    }

    /// For a loop that was cut short, and that merging states may yet close.
    pub fn cut_loop(&self, why: String) {
        self.cut_short(why.clone());
        self.entries().cuts_of_loops.push(why);
    }

    pub fn has_cut_loops(&self) -> bool {
        !self.entries().cuts_of_loops.is_empty()
    }

    pub fn lift_cuts_of_loops(&self) {
        let entries = &mut *self.entries();
        let lifted = std::mem::take(&mut entries.cuts_of_loops);
        entries.cut_short.retain(|why| !lifted.contains(why));
    }

    /// A number that grows for as long as a search makes headway.
    pub fn progress(&self) -> u64 {
        let Counters { executions, warm_up, restarted, blocked, .. } = self.counters();
        executions + warm_up + restarted + blocked + self.entries().merged / STATES_PER_EXECUTION
    }

    pub fn fail(&self, why: String) {
        self.entries().error.get_or_insert(why);
    }

    pub fn counters(&self) -> Counters {
        let entries = self.entries();
        let (sampled, exhaustive) = (&entries.sampled, entries.exhaustive.as_ref());
        Counters {
            executions: exhaustive.unwrap_or(sampled).executions,
            warm_up: exhaustive.map_or(0, |_| sampled.executions),
            restarted: entries.restarted,
            blocked: exhaustive.unwrap_or(sampled).blocked,
            native_runs: entries.native_runs,
        }
    }

    /// `is_finished` says whether an exhaustive search has come to its end.
    pub fn into_report(self, settings: &Settings, is_finished: bool) -> Report {
        let counters = self.counters();
        let mut entries = self.entries.into_inner().unwrap_or_else(PoisonError::into_inner);
        let tally = entries.exhaustive.unwrap_or(entries.sampled);
        let counted = |(number, (_, finding)): (usize, (Key, Finding))| {
            let counts = settings.keep_going && settings.replay.is_none();
            Finding {
                executions: tally.showing.get(&number).copied().filter(|_| counts),
                ..finding
            }
        };
        let mut findings: Vec<Finding> =
            entries.findings.into_iter().enumerate().map(counted).collect();
        findings.sort_by_key(|finding| !finding.fails);
        let has_bug = findings.iter().any(|finding| finding.fails);
        if entries.has_failed_assume && counters.executions == 0 && !has_bug {
            entries.cut_short.push(
                "every execution was cut by an assume, so nothing has been checked beyond that"
                    .into(),
            );
        }
        if is_finished && counters.executions == 0 && entries.cut_short.is_empty() && !has_bug {
            entries.cut_short.push("no execution came to an end: each stopped in a loop that another thread could still end".into());
        }
        if has_bug {
            entries.cut_short.extend(entries.error.take());
        }
        let complete = is_finished && entries.cut_short.is_empty() && entries.error.is_none();
        let mut outcomes: Vec<Outcome> = tally
            .outcomes
            .into_iter()
            .map(|(stdout, executions)| Outcome { stdout, executions })
            .collect();
        outcomes.sort_by(|one, other| one.stdout.cmp(&other.stdout));
        Report {
            verdict: match () {
                () if has_bug => Verdict::Bug,
                () if entries.error.is_some() => Verdict::Error,
                () if complete => Verdict::Verified,
                () => Verdict::Incomplete,
            },
            complete,
            model: None,
            counters,
            findings,
            outcomes: settings.outcomes.then_some(outcomes),
            error: entries.error,
            cut_short: entries.cut_short,
        }
    }
}
