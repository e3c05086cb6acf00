//! The account of an execution that the reports draw: its rows, and each reordering in words.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::words::{action, count, named_thread, thread};
use crate::report::{Details, Kind, NamedObject, Reordering, ReorderingKind, Step};

/// Explanations beyond these are only counted, unless the whole trace is asked for.
pub const EXPLANATIONS: usize = 6;

pub struct TraceView<'a> {
    pub trace: &'a [Step],
    pub details: &'a Details,
    pub rows: Vec<Row>,
    /// By the first step of a call that is told in one row: how many steps that stands for.
    folds: HashMap<usize, usize>,
    /// The threads that have a row, in order.
    pub threads: Vec<usize>,
    pub explanations: Vec<Explanation<'a>>,
    pub unexplained: usize,
    shown: usize,
    /// Steps that matter but did not fit.
    cut: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Row {
    /// The step at this index takes effect.
    Step(usize),
    /// The delayed store at this index enters its thread's buffer.
    Buffered(usize),
    /// So many steps that matter are left out.
    Gap(usize),
}

pub struct Explanation<'a> {
    pub kind: ReorderingKind,
    pub text: String,
    /// The reordered step first, each with what to say at its source line.
    pub accesses: Vec<(usize, String)>,
    pub remedy: &'a str,
}

impl<'a> TraceView<'a> {
    /// Tells about `limit` of the calls and steps that matter or, with no limit, every step.
    pub fn new(trace: &'a [Step], details: &'a Details, limit: Option<usize>) -> Self {
        let all = limit.is_none() || !trace.iter().any(|step| step.matters);
        let steps: Vec<usize> = (0..trace.len()).filter(|&i| all || trace[i].matters).collect();
        let call_at = |index: usize| {
            let call = details.calls.get(&index).filter(|_| !all)?;
            Some((call, trace[index].thread, trace[index].frame.call_site()))
        };
        let runs =
            steps.chunk_by(|&one, &next| call_at(one).is_some() && call_at(one) == call_at(next));
        let wanted: Vec<usize> = runs.clone().map(|run| run[0]).collect();
        let folds = runs.filter(|run| call_at(run[0]).is_some()).map(|run| (run[0], run.len()));

        // A loop repeats one reordering many times; its first instance explains the rest.
        let mut seen = HashSet::new();
        let mut reordered: Vec<usize> = wanted.clone();
        reordered.retain(|&index| {
            let Step { reordering: Some(reordering), frame, thread, .. } = &trace[index] else {
                return false;
            };
            !misses_a_delayed_store(trace, index)
                && seen.insert((reordering.kind.name(), thread, &frame.module, frame.offset))
        });
        let explained = limit.map_or(usize::MAX, |_| EXPLANATIONS).min(reordered.len());
        let explanations: Vec<_> = reordered[..explained]
            .iter()
            .filter_map(|&index| explain(trace, details, index))
            .collect();

        // The start sets the scene, and the end holds the failure.
        let limit = limit.unwrap_or(usize::MAX).min(wanted.len());
        let (head, tail) = (&wanted[..limit / 4], &wanted[wanted.len() - (limit - limit / 4)..]);
        let cited = explanations.iter().flat_map(|explanation| &explanation.accesses);
        let shown: BTreeSet<usize> =
            head.iter().chain(tail).chain(cited.map(|a| &a.0)).copied().collect();

        let rows = rows(trace, &wanted, &shown);
        let threads: BTreeSet<usize> = shown.iter().map(|&index| trace[index].thread).collect();
        Self {
            trace,
            details,
            folds: folds.collect(),
            cut: wanted.iter().filter(|index| !shown.contains(index)).count(),
            rows,
            threads: threads.into_iter().collect(),
            explanations,
            unexplained: reordered.len() - explained,
            shown: shown.len(),
        }
    }

    pub fn lane(&self, index: usize) -> usize {
        self.threads.partition_point(|&thread| thread < self.trace[index].thread)
    }

    /// Whether the rows add anything to the finding's places: a lone step does not, nor do a
    /// race's accesses to one variable in program order.
    pub fn says_something(&self, kind: Kind) -> bool {
        let mut steps = self.rows.iter().filter_map(|row| match row {
            Row::Step(index) => Some(&self.trace[*index]),
            _ => None,
        });
        let Some(first) = steps.next().filter(|_| self.rows.len() > 1) else { return false };
        !matches!(kind, Kind::DataRace | Kind::PossibleRace)
            || !self.explanations.is_empty()
            || steps.any(|step| step.address != first.address)
    }

    /// What a row says in its thread's lane.
    pub fn label(&self, row: Row) -> String {
        match row {
            Row::Step(index) => match self.folds.get(&index) {
                Some(1) => self.details.calls[&index].clone(),
                Some(steps) => format!("{} ({steps} steps)", self.details.calls[&index]),
                None => action(&self.trace[index], self.details),
            },
            Row::Buffered(index) => {
                format!("({} is buffered)", action(&self.trace[index], self.details))
            }
            Row::Gap(steps) => format!("... {} ...", count(steps as u64, "step")),
        }
    }

    pub fn heading(&self, thread: usize) -> String {
        named_thread(thread, self.details)
    }

    /// The objects that the report has numbered, of those that `text` names.
    pub fn numbered_in(&self, text: &str) -> Vec<&'a NamedObject> {
        let is_named = |object: &&NamedObject| {
            let mut rests = text.split(&object.name).skip(1);
            object.is_numbered && rests.any(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()))
        };
        self.details.objects.iter().filter(is_named).collect()
    }

    /// What all rows say.
    pub fn labels(&self) -> String {
        self.rows.iter().map(|&row| self.label(row) + "\n").collect()
    }

    /// The name of the reordering that a row shows.
    pub fn tag(&self, row: Row) -> Option<&'static str> {
        let Row::Step(index) = row else { return None };
        self.trace[index].reordering.as_ref().map(|reordering| reordering.kind.name())
    }

    /// Says how much of the execution the rows leave out, if anything.
    pub fn omission(&self) -> Option<String> {
        let hidden = (self.trace.len() - self.shown) as u64;
        let total = count(self.trace.len() as u64, "step");
        let why = match () {
            () if self.cut > 0 => "for length",
            () if self.folds.is_empty() => "as not needed",
            () => "in calls or as not needed",
        };
        let hidden = Some(indicatif::HumanCount(hidden)).filter(|hidden| hidden.0 > 0)?;
        Some(format!("{hidden} of {total} hidden {why}; --full-trace shows all"))
    }
}

/// Such a read is explained with the store, which is the cause.
fn misses_a_delayed_store(trace: &[Step], index: usize) -> bool {
    matches!(trace[index].reordering, Some(Reordering { kind: ReorderingKind::StaleRead { missed }, with: None, .. })
        if missed < trace.len() && buffered_before(trace, missed).is_some())
}

/// The first read that missed the store at this index.
fn missed_by(trace: &[Step], missed: usize) -> Option<usize> {
    let kind = ReorderingKind::StaleRead { missed };
    trace.iter().position(|step| step.reordering.as_ref().is_some_and(|it| it.kind == kind))
}

/// The step just before which a delayed store entered the buffer.
fn buffered_before(trace: &[Step], index: usize) -> Option<usize> {
    let reordering = trace[index].reordering.as_ref()?;
    reordering.with.filter(|&with| reordering.kind == ReorderingKind::DelayedStore && with < index)
}

fn rows(trace: &[Step], wanted: &[usize], shown: &BTreeSet<usize>) -> Vec<Row> {
    let mut keyed = Vec::new();
    for &index in shown {
        keyed.push(((index, 1, 0), Row::Step(index)));
        if let Some(before) = buffered_before(trace, index) {
            keyed.push(((before, 0, trace[index].program_order), Row::Buffered(index)));
        }
    }
    for run in wanted.split(|index| shown.contains(index)).filter(|run| !run.is_empty()) {
        keyed.push(((run[0], 1, 0), Row::Gap(run.len())));
    }
    keyed.sort_by_key(|(key, _)| *key);
    keyed.into_iter().map(|(_, row)| row).collect()
}

/// Steps are numbered from 1 wherever a person reads them.
pub fn explain<'a>(trace: &'a [Step], details: &Details, index: usize) -> Option<Explanation<'a>> {
    let step = &trace[index];
    let reordering = step.reordering.as_ref()?;
    let cite = |index: usize| format!("`{}` (step {})", action(&trace[index], details), index + 1);
    let exists = |index: &usize| *index < trace.len();
    let with = reordering.with.filter(exists);
    let other = |otherwise: &str| with.map_or(otherwise.into(), cite);
    let (who, this) = (thread(step.thread), cite(index));

    let is_delayed = reordering.kind == ReorderingKind::DelayedStore;
    let reader = is_delayed.then(|| missed_by(trace, index)).flatten();
    let consequence = reader
        .map(|at| format!(", so {}'s {} is a stale read", thread(trace[at].thread), cite(at)));

    let (text, here, there) = match reordering.kind {
        ReorderingKind::DelayedStore => (
            format!(
                "{who}'s {this} waited in its store buffer, unseen by other threads, while its \
                 later {} went ahead{}",
                other("access"),
                consequence.unwrap_or_default()
            ),
            "this store is delayed",
            "this goes ahead of it",
        ),
        ReorderingKind::EarlyWrite | ReorderingKind::EarlyRead => (
            format!(
                "{who}'s {this} took effect before {}, which comes first in the program",
                other("a load")
            ),
            "this takes effect first",
            "this is overtaken",
        ),
        ReorderingKind::StaleRead { missed } => {
            let missed = Some(missed).filter(exists).map_or("a newer store".into(), |missed| {
                format!("{}'s {}", thread(trace[missed].thread), cite(missed))
            });
            let order = with.map(|with| format!("; it changed places with {}", cite(with)));
            let order = order.unwrap_or_default();
            let text = format!("{who}'s {this} missed {missed}, which was already issued{order}");
            (text, "this reads an old value", "it changes places with this")
        }
    };
    let missed = match reordering.kind {
        ReorderingKind::StaleRead { missed } => Some(missed).filter(exists),
        _ => None,
    };
    let accesses = [
        (Some(index), here),
        (with, there),
        (missed, "this store is missed"),
        (reader, "this reads an old value"),
    ];
    let accesses = accesses.into_iter().filter_map(|(index, label)| {
        index.map(|index| (index, format!("step {}: {label}", index + 1)))
    });
    let (kind, remedy) = (reordering.kind, &reordering.remedy);
    Some(Explanation { kind, text, accesses: accesses.collect(), remedy })
}
