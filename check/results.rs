//! Collects what the workers of a check find and count, and makes the verdict of it.
//!
//! `verified` takes three things: the caller says that an exhaustive search has come to its end, no
//! [`Cut`] has been entered, and no error. So whoever skips anything has only to enter a cut.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Settings;
use super::state::file::as_json;
use crate::report::{Counters, Finding, Kind, Outcome, Report, Verdict};

const STATES_PER_EXECUTION: u64 = 100;

/// Findings with one key are the same bug: one kind, at the same places of the user's code.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key(pub Kind, pub Vec<String>);

/// Counts over some executions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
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
    pub fn absorb(&mut self, other: Self) {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Pass {
    Sampling,
    /// Numbered by its restarts.
    Exhaustive(u64),
}

/// A reason why the check is not complete.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cut {
    pub kind: CutKind,
    pub why: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CutKind {
    /// The work has been stopped, and what is left of it is still to do.
    Stop,
    /// The search has gone on past something that it has left out.
    Gap,
    /// The same for a loop, which merging states may yet close.
    Loop,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Entries {
    #[serde(with = "as_json")]
    pub findings: Vec<(Key, Finding)>,
    sampled: Tally,
    /// Absent until the exhaustive search begins.
    exhaustive: Option<Tally>,
    pass: u64,
    restarted: u64,
    native_runs: u64,
    cuts: Vec<Cut>,
    /// How many states the search over states has explored, in all of its passes.
    merged: u64,
    error: Option<String>,
    /// Whether moca-run has found one of its own invariants broken. Nothing here can be trusted then.
    is_unsound: bool,
    pub has_failed_assume: bool,
    /// How many of the samples, and of the current pass's executions, are those of earlier sittings.
    earlier: (u64, u64),
}

impl Entries {
    pub fn current_pass(&self) -> Option<Pass> {
        self.exhaustive.as_ref().map(|_| Pass::Exhaustive(self.pass))
    }

    pub fn is_unsound(&self) -> bool {
        self.is_unsound
    }
}

/// What a job has found and counted since it last told.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct News {
    /// Of all of its findings, in the order of the numbers that its tallies use.
    keys: Vec<Key>,
    #[serde(with = "as_json")]
    pub findings: Vec<(Key, Finding)>,
    pub sampled: Tally,
    pub exhaustive: Tally,
    cuts: Vec<Cut>,
    has_failed_assume: bool,
}

#[derive(Debug, Default)]
pub struct CheckResults {
    entries: Mutex<Entries>,
    is_closed: AtomicBool,
    /// Executions of the pass that counts, kept only where they are limited.
    pub admitted: AtomicU64,
}

impl CheckResults {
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
            Pass::Exhaustive(number) => {
                assert!(number < entries.pass, "a pass has counts before it has begun");
                entries.restarted += tally.executions;
            }
        }
    }

    /// Gives up what the exhaustive search has counted so far.
    pub fn begin_pass(&self) -> Pass {
        let mut entries = self.entries();
        entries.restarted +=
            entries.exhaustive.replace(Tally::default()).map_or(0, |tally| tally.executions);
        (entries.pass, entries.earlier.1) = (entries.pass + 1, 0);
        self.admitted.store(0, Ordering::Relaxed);
        Pass::Exhaustive(entries.pass)
    }

    /// Gives up the exhaustive search, and returns why it had stopped. Samples are what count again.
    pub fn abandon_search(&self) -> Vec<String> {
        let mut entries = self.entries();
        entries.restarted += entries.exhaustive.take().map_or(0, |tally| tally.executions);
        entries.pass += 1;
        let is_sound = !entries.is_unsound;
        let error = entries.error.take_if(|_| is_sound);
        entries.cuts.drain(..).map(|cut| cut.why).chain(error).collect()
    }

    /// Without the reasons why this sitting has stopped. What has caused them is not behind any bookmark.
    pub fn for_next_sitting(&self) -> Entries {
        let mut entries = Entries { error: None, ..self.entries().clone() };
        entries.cuts.retain(|cut| cut.kind != CutKind::Stop);
        entries
    }

    pub fn restore(&self, saved: Entries) {
        let explored = saved.exhaustive.as_ref().map_or(0, |tally| tally.executions);
        *self.entries() = Entries { earlier: (saved.sampled.executions, explored), ..saved };
    }

    /// Of the executions that count, those of this sitting.
    pub fn new_executions(&self) -> u64 {
        let entries = self.entries();
        match &entries.exhaustive {
            Some(tally) => tally.executions - entries.earlier.1,
            None => entries.sampled.executions - entries.earlier.0,
        }
    }

    /// Takes the counts out, with the findings that are not `known`.
    pub fn take_news(&self, known: &[Key]) -> News {
        let entries = &mut *self.entries();
        let [native_runs, merged] =
            [&mut entries.native_runs, &mut entries.merged].map(std::mem::take);
        News {
            keys: entries.findings.iter().map(|it| it.0.clone()).collect(),
            findings: entries
                .findings
                .iter()
                .filter(|it| !known.contains(&it.0))
                .cloned()
                .collect(),
            sampled: Tally { native_runs, merged, ..std::mem::take(&mut entries.sampled) },
            exhaustive: entries.exhaustive.as_mut().map(std::mem::take).unwrap_or_default(),
            cuts: std::mem::take(&mut entries.cuts),
            has_failed_assume: entries.has_failed_assume,
        }
    }

    /// Enters all but the counts, which then name findings by the numbers that they have here.
    pub fn take_in(&self, news: &mut News) {
        news.findings.drain(..).for_each(|(key, finding)| _ = self.enter(key, finding));
        let number =
            |theirs: usize| self.number_of(&news.keys[theirs]).expect("it has been entered");
        for tally in [&mut news.sampled, &mut news.exhaustive] {
            tally.showing = tally.showing.iter().map(|(&it, &count)| (number(it), count)).collect();
        }
        news.cuts.drain(..).for_each(|cut| self.cut(cut));
        self.entries().has_failed_assume |= news.has_failed_assume;
    }

    pub fn has_bug(&self) -> bool {
        self.entries().findings.iter().any(|known| known.1.fails)
    }

    pub fn has_error(&self) -> bool {
        self.entries().error.is_some()
    }

    pub fn is_cut_short(&self) -> bool {
        !self.entries().cuts.is_empty()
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

    pub fn cut(&self, cut: Cut) {
        let mut entries = self.entries();
        if !entries.cuts.contains(&cut) {
            entries.cuts.push(cut);
        }
    }

    pub fn stop_short(&self, why: String) {
        self.cut(Cut { kind: CutKind::Stop, why });
    }

    pub fn cut_short(&self, why: String) {
        self.cut(Cut { kind: CutKind::Gap, why });
    }

    pub fn cut_loop(&self, why: String) {
        self.cut(Cut { kind: CutKind::Loop, why });
    }

    pub fn has_cut_loops(&self) -> bool {
        self.entries().cuts.iter().any(|cut| cut.kind == CutKind::Loop)
    }

    pub fn lift_cuts_of_loops(&self) {
        self.entries().cuts.retain(|cut| cut.kind != CutKind::Loop);
    }

    /// A number that grows for as long as a search makes headway.
    pub fn progress(&self) -> u64 {
        let Counters { executions, warm_up, restarted, blocked, .. } = self.counters();
        executions + warm_up + restarted + blocked + self.entries().merged / STATES_PER_EXECUTION
    }

    pub fn fail(&self, why: String) {
        self.entries().error.get_or_insert(why);
    }

    /// The verdict is then `error`, whatever has been found.
    pub fn disown(&self, why: String) {
        let mut entries = self.entries();
        if !std::mem::replace(&mut entries.is_unsound, true) {
            entries.error = Some(why);
        }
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
        if entries.is_unsound {
            return Report::error(entries.error.unwrap_or_default());
        }
        let tally = entries.exhaustive.unwrap_or(entries.sampled);
        let mut cut_short = Vec::from_iter(entries.cuts.into_iter().map(|cut| cut.why));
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
            cut_short.push(
                "every execution was cut by an assume, so nothing has been checked beyond that"
                    .into(),
            );
        }
        if is_finished && counters.executions == 0 && cut_short.is_empty() && !has_bug {
            cut_short.push("no execution came to an end: each stopped in a loop that another thread could still end".into());
        }
        if has_bug {
            cut_short.extend(entries.error.take());
        }
        let complete = is_finished && cut_short.is_empty() && entries.error.is_none();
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
            cut_short,
        }
    }
}
