//! `--fix`: finds the least strengthening of memory orders that removes a bug, and checks it.
//!
//! The search is guided by counterexamples, as Abdulla, Atig, Chen, Leonardsson and Rezine's fence
//! insertion is. Each failing execution yields remedies, of which any fix must hold one
//! ([`remedies`]). The cheapest [`plan`] that does so for all executions so far is applied to the
//! translated code, and the program is checked again ([`trial`]). A plan that fails yields remedies
//! that it does not hold, so no plan comes twice.
//!
//! The remedies only steer. What is reported rests on checks alone: the verdict is that of a check
//! with exactly the reported changes, and [`least`] drops or weakens whichever of them it can.

mod advice;
mod least;
mod operation;
mod plan;
mod remedies;
mod strength;
mod trial;

use std::time::Duration;

pub(super) use advice::{Advice, Counterexample, advise};
pub(super) use operation::{Operation, Paused};
use plan::{Plan, Target};
pub(super) use remedies::Made;
use remedies::{Demand, Remedy};
use strength::Strength;
use trial::{Extent, FEWEST_RUNS, Trials};

use super::stacks::source_of;
use super::{Checked, Monitor, Options, Recording};
use crate::explorer::Order;
use crate::report::{Change, Finding, FindingId, Fix, Kind, Model, Report, Verdict};
use crate::tracer::Strengthening;

/// After so many trials, plans only grow. That ends sooner, and what is needless is dropped later.
const EXACT_TRIALS: u64 = 40;

const NO_REORDERING: &str = "it needs no reordering, so no memory order removes it";
const NO_CHANGE: &str = "no stronger order or fence in the program's own code removes it";
const FEWER_NOTE: &str = "a check with fewer changes did not finish, so fewer may do (--timeout)";
const FEW_RUNS_NOTE: &str = "so few executions may well miss a failure that needs a further change";
const LDAR_NOTE: &str = "this fix counts on AArch64's ldar waiting for an earlier stlr; C11 promises that only \
                         if both the store and the load are seq_cst, as other processors and compilers need";

/// What the findings of one bug have in common, whichever changes are applied.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Bug(Kind, Vec<String>);

impl Bug {
    fn of(finding: &Finding) -> Self {
        let count = if matches!(finding.kind, Kind::DataRace | Kind::PossibleRace) { 2 } else { 1 };
        let frames = finding.places.iter().take(count).filter_map(|place| place.user_frame());
        let mut places: Vec<String> = frames.map(source_of).collect();
        places.sort();
        Self(finding.kind, places)
    }
}

/// A failing execution, and the remedies of which a fix must hold one.
struct Need {
    bug: Bug,
    remedies: Vec<Remedy<usize>>,
    /// Whether its remedy is to strengthen everything, for want of a better one.
    is_last_resort: bool,
    recording: Recording,
}

enum Outcome {
    /// No execution failed that a memory order could be to blame for.
    Passed(Report),
    Failed,
    /// It failed at a copy of a changed operation that was not known, or for want of `keep_going`.
    Void,
}

struct Fixer<'a> {
    trials: Trials<'a>,
    model: Model,
    operations: Vec<Operation>,
    /// The order of the compiler's acquiring loads.
    acquire: Order,
    needs: Vec<Need>,
    failed: Vec<Plan>,
    /// The bugs that no change can remove, with the reason.
    beyond_reach: Vec<(Bug, &'static str)>,
}

/// Gives each failing finding its fix, or the reason why it has none. One fix serves them all.
pub(super) fn find(
    options: &Options,
    monitor: &dyn Monitor,
    checked: &mut Checked,
    taken: Duration,
) {
    let Some((model, _)) = checked.report.model else { return };
    let mut fixer = Fixer::new(Trials::new(options, monitor, &super::run_once, taken), model);
    let failing = || checked.report.findings.iter().filter(|finding| finding.fails);
    fixer.learn(checked, &Plan::default());
    let fix = fixer.search(&failing().map(Bug::of).collect::<Vec<_>>());
    for finding in failing() {
        let fix = fixer.why_beyond_reach(&Bug::of(finding)).map_or_else(|| fix.clone(), Err);
        let details = checked.supplement.details.entry(FindingId::of(finding)).or_default();
        details.fix = Some(fix.map_err(String::from));
    }
}

impl<'a> Fixer<'a> {
    fn new(trials: Trials<'a>, model: Model) -> Self {
        Self {
            trials,
            model,
            operations: Vec::new(),
            acquire: Order::Acquire,
            needs: Vec::new(),
            failed: Vec::new(),
            beyond_reach: Vec::new(),
        }
    }

    fn why_beyond_reach(&self, bug: &Bug) -> Option<&'static str> {
        self.beyond_reach.iter().find(|known| known.0 == *bug).map(|known| known.1)
    }

    fn cost(&self, (operation, is_fence): Target, strength: Strength) -> u64 {
        self.operations[operation].cost(is_fence, strength)
    }

    fn search(&mut self, bugs: &[Bug]) -> Result<Fix, &'static str> {
        let mut plan = Plan::default();
        loop {
            if bugs.iter().all(|bug| self.why_beyond_reach(bug).is_some()) {
                return Err(NO_CHANGE);
            }
            if let Some(why) = self.trials.why_over() {
                return Err(why);
            }
            let needs = self.needs.iter().filter(|need| self.why_beyond_reach(&need.bug).is_none());
            let needs: Vec<_> = needs.map(|need| &need.remedies[..]).collect();
            let base = if self.trials.count < EXACT_TRIALS { Plan::default() } else { plan };
            plan = base.completed(&needs, &|target, strength| self.cost(target, strength));
            if let Some(fix) = self.least_fix(&plan) {
                return Ok(fix);
            }
        }
    }

    fn changes(&self, plan: &Plan) -> impl Iterator<Item = (&Operation, Change)> {
        plan.changes().filter_map(|((operation, is_fence), strength)| {
            let operation = &self.operations[operation];
            Some((operation, operation.change(is_fence, strength)?))
        })
    }

    fn attempt(&mut self, plan: &Plan, extent: Extent) -> Outcome {
        let strengthenings = self.changes(plan).flat_map(|(operation, change)| {
            operation.strengthenings(&change, self.model, self.acquire)
        });
        let strengthenings: Vec<Strengthening> = strengthenings.collect();
        let keep_going = !self.beyond_reach.is_empty();
        // A search would find its own executions again, but fresh samples may miss a rare run.
        let runs = self.needs.iter().map(|need| &need.recording).filter(|it| it.is_forward());
        let runs: Vec<Recording> = runs.cloned().collect();
        for recording in runs.iter().rev() {
            let replayed = self.trials.run(&strengthenings, keep_going, Extent::Replay(recording));
            if let Some(outcome) = self.learn(&replayed, plan) {
                return outcome;
            }
        }
        let checked = self.trials.run(&strengthenings, keep_going, extent);
        let changes = self.changes(plan).map(|it| it.1.in_words(Some(&source_of(&it.1.frame))));
        let changes: Vec<String> = changes.collect();
        tracing::debug!(verdict = checked.report.verdict.name(), ?changes, "tried a fix");
        self.learn(&checked, plan).unwrap_or(Outcome::Passed(checked.report))
    }

    /// Takes in the failing executions of a check with a plan applied. `None` if nothing is new.
    fn learn(&mut self, checked: &Checked, plan: &Plan) -> Option<Outcome> {
        let mut outcome = None;
        if self.has_missed_a_copy(checked, plan) {
            return Some(Outcome::Void);
        }
        for finding in checked.report.findings.iter().filter(|finding| finding.fails) {
            let bug = Bug::of(finding);
            if self.why_beyond_reach(&bug).is_some() {
                continue;
            }
            if finding.under_sc == Some(true) || self.model == Model::Sc {
                self.beyond_reach.push((bug, NO_REORDERING));
                outcome = outcome.or(Some(Outcome::Void));
                continue;
            }
            let example = checked.counterexamples.get(&FindingId::of(finding));
            let example = example.cloned().unwrap_or_default();
            let remedies = self.remedies_for(&example, plan);
            let is_last_resort = remedies.is_empty();
            let remedies = if is_last_resort { self.last_resort(&example, plan) } else { remedies };
            if remedies.is_empty() {
                self.beyond_reach.push((bug, NO_CHANGE));
                outcome = outcome.or(Some(Outcome::Void));
                continue;
            }
            let recording = finding.recording.clone();
            self.needs.push(Need { bug, remedies, is_last_resort, recording });
            self.failed.push(plan.clone());
            outcome = Some(Outcome::Failed);
        }
        outcome
    }

    /// Enters the operations of a check, and says whether one that the plan changes has a new copy.
    fn has_missed_a_copy(&mut self, checked: &Checked, plan: &Plan) -> bool {
        let findings = checked.report.findings.iter();
        let examples = findings.filter_map(|it| checked.counterexamples.get(&FindingId::of(it)));
        let mut has_missed = false;
        for operation in examples.flat_map(|example| &example.operations) {
            let (number, is_new_copy) = self.enter(operation);
            has_missed |= is_new_copy && plan.changes().any(|(target, _)| target.0 == number);
        }
        has_missed
    }

    /// Those that a plan does not hold.
    fn remedies_for(&mut self, example: &Counterexample, plan: &Plan) -> Vec<Remedy<usize>> {
        if example.uses_ldapr {
            self.acquire = Order::AcquirePc;
        }
        let numbers: Vec<usize> = example.operations.iter().map(|it| self.enter(it).0).collect();
        let renumbered = |remedy: &Remedy<usize>| {
            remedy.iter().map(|it| Demand { on: numbers[it.on], ..*it }).collect()
        };
        let mut remedies: Vec<Remedy<usize>> = example.remedies.iter().map(renumbered).collect();
        remedies.retain(|remedy| !plan.holds(remedy));
        remedies.sort();
        remedies.dedup();
        remedies
    }

    /// Makes all of an execution's operations `seq_cst`, or if a plan has done so, fences them.
    fn last_resort(&mut self, example: &Counterexample, plan: &Plan) -> Vec<Remedy<usize>> {
        let numbers: Vec<usize> = example.operations.iter().map(|it| self.enter(it).0).collect();
        let all = |is_fence| -> Remedy<usize> {
            let demands =
                numbers.iter().map(|&on| Demand { on, is_fence, strength: Strength::SEQ_CST });
            demands.filter(|it| self.operations[it.on].allows(it)).collect()
        };
        Vec::from_iter([false, true].map(all).into_iter().find(|remedy| !plan.holds(remedy)))
    }

    /// Returns an operation's number, and whether this is a copy of it that was not known.
    fn enter(&mut self, seen: &Operation) -> (usize, bool) {
        let Some(number) = self.operations.iter().position(|known| known.identity == seen.identity)
        else {
            self.operations.push(seen.clone());
            return (self.operations.len() - 1, false);
        };
        let known = &mut self.operations[number];
        let new = seen.instances.iter().filter(|it| !known.instances.contains(it));
        let new: Vec<_> = new.copied().collect();
        // Only a copy that no change has been applied to shows the compiled order.
        if new.len() == seen.instances.len() {
            known.strength |= seen.strength;
        }
        known.is_atomic &= seen.is_atomic || new.is_empty();
        known.instances.extend(&new);
        (number, !new.is_empty())
    }

    /// Whether some execution is forbidden by a plan although C11 asks for `seq_cst` in its place.
    fn counts_on_ldar(&self, plan: &Plan) -> bool {
        let own = plan.changes().map(|it| it.0).filter(|&(_, is_fence)| !is_fence);
        let total = own.fold(plan.clone(), |total, target| total.with(target, Strength::SEQ_CST));
        let meets = |plan: &Plan, need: &Need| need.remedies.iter().any(|it| plan.holds(it));
        self.model == Model::Armv8
            && self.needs.iter().any(|need| !meets(plan, need) && meets(&total, need))
    }

    /// A plan that has passed with this report, as the user is told it.
    fn fix_of(&self, plan: &Plan, report: &Report, is_least: bool) -> Fix {
        let mut notes = Vec::from_iter((!is_least).then(|| FEWER_NOTE.into()));
        let runs = report.counters.executions + report.counters.warm_up;
        let is_thin = report.verdict == Verdict::Incomplete && runs < FEWEST_RUNS;
        notes.extend(is_thin.then(|| FEW_RUNS_NOTE.into()));
        notes.extend(self.counts_on_ldar(plan).then(|| LDAR_NOTE.into()));
        let remaining = report.findings.iter().filter(|finding| finding.fails);
        notes.extend(remaining.map(|finding| {
            format!("another bug remains, which no memory order removes: {}", finding.message)
        }));
        notes.extend(report.error.iter().cloned());
        notes.extend(report.cut_short.iter().filter(|_| report.verdict != Verdict::Bug).cloned());
        let mut changes: Vec<Change> = self.changes(plan).map(|it| it.1).collect();
        changes
            .sort_by_key(|it| (it.frame.file.clone(), it.frame.line, it.frame.offset, it.is_fence));
        Fix { verdict: report.verdict, executions: report.counters.executions, changes, notes }
    }
}
