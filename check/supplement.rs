//! Collects what a check finds out beyond its report.

use std::sync::{MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::Check;
use super::fix::{Advice, Counterexample};
use super::sc_witness::ScExecution;
use crate::report::{Details, Finding, FindingId, NamedObject, Report, Supplement};

/// A report with all that it has no room for.
pub struct Checked {
    pub report: Report,
    pub supplement: Supplement,
    pub(super) counterexamples: FxHashMap<FindingId, Counterexample>,
}

impl From<Report> for Checked {
    fn from(report: Report) -> Self {
        Extras::default().with(report)
    }
}

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Extras {
    pub supplement: Supplement,
    counterexamples: FxHashMap<FindingId, Counterexample>,
    /// By a finding's number: an execution under `sc` that shows it too.
    #[serde(skip)]
    pub sc_executions: FxHashMap<usize, ScExecution>,
}

impl Extras {
    /// Adds what one of a cluster's jobs has found out.
    pub fn absorb(&mut self, job: Self) {
        self.supplement.details.extend(job.supplement.details);
        self.supplement.is_merged |= job.supplement.is_merged;
        self.counterexamples.extend(job.counterexamples);
    }

    pub fn with(self, report: Report) -> Checked {
        Checked { report, supplement: self.supplement, counterexamples: self.counterexamples }
    }
}

impl Check<'_> {
    pub(super) fn extras(&self) -> MutexGuard<'_, Extras> {
        self.extras.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The objects that the findings so far have named.
    pub(super) fn named_objects(&self) -> Vec<NamedObject> {
        let extras = self.extras();
        extras.supplement.details.values().flat_map(|it| it.objects.iter().cloned()).collect()
    }

    /// Keeps what has been learnt in making a finding's trace. The finding must be complete.
    pub(super) fn supplement(&self, finding: &Finding, details: Details, advice: Advice) {
        let (id, mut extras) = (FindingId::of(finding), self.extras());
        extras.supplement.details.insert(id, Details { advice: advice.on_race, ..details });
        extras.counterexamples.insert(id, advice.counterexample);
    }
}
