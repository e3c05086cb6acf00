//! Checks a plan, and drops and weakens its changes for as long as checks bear that out.
//!
//! Stronger orders only remove executions. So a plan within one that has failed needs no check, and
//! a change that has proved needed stays needed when others go: one pass over the changes is enough.
//!
//! A complete check proves that a weaker plan will do. Samples do not: forward runs show only a part
//! of what a model allows, and often pass without an `acquire` that it asks for. So in a program too
//! large to finish, a weaker plan must still hold a remedy for each known failure, and then pass the
//! failing runs and fresh samples. What is left gets a full check, which comes last since it may use
//! up the time.

use super::plan::{Plan, Target};
use super::strength::Strength;
use super::trial::Extent;
use super::{Fixer, Need, Outcome};
use crate::report::{Fix, Report, Verdict};

/// What a check says of a weaker plan.
enum Answer {
    Suffices(Report),
    Fails,
    Unknown,
}

/// A plan with the report of its check.
struct Passed {
    plan: Plan,
    report: Report,
    /// Whether no weaker plan was left undecided.
    is_least: bool,
}

/// A check that was over before its first execution has passed nothing.
fn has_run(report: &Report) -> bool {
    report.counters.executions + report.counters.warm_up > 0
}

impl Fixer<'_> {
    /// `None` if the plan fails, or what is left of it does, or there was no time to tell.
    pub(super) fn least_fix(&mut self, plan: &Plan) -> Option<Fix> {
        let may_shrink = plan.changes().any(|(target, _)| {
            self.weakenings(plan, target).iter().any(|weaker| !self.is_bound_to_fail(weaker))
        });
        let extent = if may_shrink { Extent::Brief } else { Extent::Full };
        let Outcome::Passed(report) = self.attempt(plan, extent) else { return None };
        let mut passed = Passed { plan: plan.clone(), report, is_least: true };
        if may_shrink && passed.report.verdict == Verdict::Incomplete {
            self.shrink(&mut passed);
            let Outcome::Passed(report) = self.attempt(&passed.plan, Extent::Full) else {
                return None;
            };
            if has_run(&report) {
                passed.report = report;
            }
        }
        if passed.report.complete {
            self.shrink(&mut passed);
        }
        (has_run(&passed.report) || self.trials.why_over().is_none())
            .then(|| self.fix_of(&passed.plan, &passed.report, passed.is_least))
    }

    /// The plans that tell the user less at one target, the weakest first.
    fn weakenings(&self, plan: &Plan, target: Target) -> Vec<Plan> {
        let change = |strength| self.operations[target.0].change(target.1, strength);
        let same = [change(Strength::empty()), change(plan.at(target))];
        let weaker = plan.at(target).weaker();
        let weaker = weaker.filter(|&weaker| weaker.is_empty() || !same.contains(&change(weaker)));
        weaker.map(|weaker| plan.with(target, weaker)).collect()
    }

    fn has_failed(&self, plan: &Plan) -> bool {
        self.failed.iter().any(|failed| plan.is_within(failed))
    }

    fn is_bound_to_fail(&self, plan: &Plan) -> bool {
        let is_unmet = |need: &Need| {
            !need.is_last_resort
                && self.why_beyond_reach(&need.bug).is_none()
                && !need.remedies.iter().any(|remedy| plan.holds(remedy))
        };
        self.has_failed(plan) || self.needs.iter().any(is_unmet)
    }

    /// Takes the dearest change first.
    fn shrink(&mut self, passed: &mut Passed) {
        let mut targets: Vec<_> = passed.plan.changes().collect();
        targets.sort_by_key(|&(target, strength)| std::cmp::Reverse(self.cost(target, strength)));
        passed.is_least = true;
        for (target, _) in targets {
            for weaker in self.weakenings(&passed.plan, target) {
                match self.ask(&weaker, passed.report.complete) {
                    Answer::Suffices(report) => {
                        (passed.plan, passed.report) = (weaker, report);
                        break;
                    }
                    Answer::Fails => {}
                    Answer::Unknown => {
                        passed.is_least = false;
                        return;
                    }
                }
            }
        }
    }

    /// Once a plan is proved, only checks decide, and only a proof replaces it.
    fn ask(&mut self, plan: &Plan, needs_proof: bool) -> Answer {
        loop {
            if self.has_failed(plan) || !needs_proof && self.is_bound_to_fail(plan) {
                return Answer::Fails;
            }
            let known = self.beyond_reach.len();
            match self.attempt(plan, if needs_proof { Extent::Full } else { Extent::Brief }) {
                Outcome::Passed(report) => {
                    let is_sampled = report.verdict != Verdict::Error && has_run(&report);
                    let suffices = report.complete || !needs_proof && is_sampled;
                    return if suffices { Answer::Suffices(report) } else { Answer::Unknown };
                }
                // A stronger plan has passed, so whatever fails now is not beyond reach.
                _ if self.beyond_reach.len() > known => {
                    self.beyond_reach.truncate(known);
                    return Answer::Fails;
                }
                Outcome::Failed => return Answer::Fails,
                Outcome::Void => {}
            }
        }
    }
}

#[cfg(test)]
mod tests;
