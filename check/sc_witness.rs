//! Shows a bug that needs no reordering by an execution that has none.
//!
//! The search may come upon such a bug in an execution with reorderings that are beside the point,
//! and learn only later that `sc` has it too. Every model allows the executions of `sc`, so that one
//! is made again under the check's own model, where it is judged, traced and recorded as any other.

use super::results::Key;
use super::worker::Worker;
use crate::explorer::search::Replay;
use crate::explorer::threads::Marks;
use crate::explorer::{Op, Stop, ThreadId};
use crate::report::FindingId;

/// The thread, the number and the choice of each event. Numbers, unlike indices, do not count the
/// nodes that a model adds.
pub type ScExecution = Vec<(ThreadId, u32, u32)>;

impl Worker<'_> {
    /// Notes that the current execution, which is under `sc`, shows a finding.
    pub(super) fn note_under_sc(&mut self, number: usize) {
        let mut entries = self.check.results.entries();
        let finding = &mut entries.findings[number].1;
        let is_reordered = finding.trace.iter().any(|step| step.reordering.is_some());
        if finding.under_sc.replace(true).is_some() || !is_reordered || !finding.fails {
            return;
        }
        drop(entries);
        let timeline = &self.machine.timeline;
        let own = (1..timeline.length()).filter(|&at| self.machine.node(at).op != Op::Start);
        let events = own.map(|at| {
            let step = &timeline.steps[at as usize];
            (step.thread, self.machine.node(at).number, step.choice)
        });
        self.check.extras().sc_executions.insert(number, events.collect());
    }

    /// Gives each finding that `sc` has too that execution. Where that fails, the finding keeps its
    /// own, without the advice that would not help.
    pub(super) fn show_sc_executions(&mut self) {
        let executions = std::mem::take(&mut self.check.extras().sc_executions);
        for (number, execution) in executions {
            let results = &self.check.results;
            // Under another key, and as no bug, the finding is entered and its state saved anew.
            let (count, key) = {
                let findings = &mut results.entries().findings;
                let count = findings.len();
                let (key, finding) = &mut findings[number];
                finding.fails = false;
                (count, std::mem::replace(key, Key(finding.kind, Vec::new())))
            };
            // Its names are free again, so that it reads as its replay will.
            let id = FindingId::of(&results.entries().findings[number].1);
            let details = self.check.extras().supplement.details.remove(&id);
            let mut judged = Err(Stop::Restart);
            while judged == Err(Stop::Restart) {
                judged = self.judge_in_program_order(&execution);
            }
            if let Err(stop) = judged {
                tracing::debug!(?stop, "the execution under sc was not followed to its end");
            }
            let findings = &mut results.entries().findings;
            let anew = findings.drain(count..).find(|it| it.0 == key).map(|it| it.1);
            let anew = anew.filter(|it| it.trace.iter().all(|step| step.reordering.is_none()));
            let (own_key, finding) = &mut findings[number];
            *own_key = key;
            match anew {
                Some(anew) => *finding = anew,
                None => self.check.extras().supplement.details.extend(details.map(|it| (id, it))),
            }
            (finding.fails, finding.under_sc) = (true, Some(true));
            let reorderings = finding.trace.iter_mut().filter_map(|step| step.reordering.as_mut());
            reorderings.for_each(|reordering| reordering.remedy.clear());
        }
        self.tally = Default::default();
    }

    fn judge_in_program_order(&mut self, execution: &ScExecution) -> Result<(), Stop> {
        use crate::explorer::search::Search;
        (self.compares, self.races) = (false, Default::default());
        self.machine.rules.model = self.check.model;
        self.machine.restart()?;
        self.machine.rewind(1)?;
        for &(thread, number, choice) in execution {
            self.perform_up_to(thread, number, choice)?;
        }
        let steps = self.machine.timeline.steps[1..].iter();
        let mut replay = Replay::new(steps.map(|it| (it.thread, it.index, it.choice)).collect());
        replay.next(&mut self.machine)?;
        let ending = replay.ending(&mut self.machine)?;
        self.judge(&ending, Search::<crate::tracer::Session>::concurrent(&replay))
    }

    /// Performs a thread's nodes in order up to one of its events, and that event whole.
    fn perform_up_to(&mut self, thread: ThreadId, number: u32, choice: u32) -> Result<(), Stop> {
        while !self.machine.is_finished(thread) {
            let front = self.machine.front(thread)?;
            let node = &self.machine.threads.tree[front];
            let is_own = node.op != Op::Start && !node.marks.contains(Marks::ADDED);
            if node.number > number && !node.op.settles() {
                break;
            }
            let choice = if is_own && node.number == number { choice } else { 0 };
            self.machine.follow(thread, node.index, choice)?;
        }
        Ok(())
    }
}
