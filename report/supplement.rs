//! What a check has found out beyond its [`Report`](super::Report), whose fields are fixed.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;
use std::time::Duration;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Contention, Finding, Fix, Frame, Place};

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Supplement {
    pub details: FxHashMap<FindingId, Details>,
    /// Present if an exhaustive search was stopped before its end.
    pub search: Option<SearchSize>,
    /// Present if a run was too large for a search.
    #[serde(skip)]
    pub contention: Option<Contention>,
    /// Whether the search over states has given the verdict, so that its final states are what is counted.
    pub is_merged: bool,
    /// The allocators, other than glibc's, whose work the checker has done itself.
    pub allocators: BTreeSet<String>,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct SearchSize {
    /// An estimate, which is likely too low unless it is firm.
    pub executions: Option<f64>,
    pub is_firm: bool,
    /// How long its last pass has taken.
    pub elapsed: Duration,
    pub threads: usize,
    pub multipliers: Vec<Multiplier>,
}

/// A line at which threads contend, and so multiply the executions.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Multiplier {
    pub frame: Frame,
    /// The variables that it accesses, or the calls that do.
    pub variables: Vec<String>,
    /// Of the logarithm of the number of executions.
    pub share: f64,
}

/// Tells the findings of one check apart, however they are sorted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct FindingId(u64);

/// More on one finding.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Details {
    /// What would order the accesses of a race.
    pub advice: Option<String>,
    /// Present if a fix was asked for; the error says why there is none.
    #[serde(skip)]
    pub fix: Option<Result<Fix, String>>,
    /// By step: the call of the user's that a library makes it for, if that says more.
    pub calls: BTreeMap<usize, String>,
    /// The values that are addresses, such as `&nodes[1]`.
    pub pointers: BTreeMap<u64, String>,
    pub objects: Vec<NamedObject>,
    /// The names that the program has given to its threads.
    pub thread_names: BTreeMap<usize, String>,
}

/// A variable or a block that a finding names.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct NamedObject {
    pub name: String,
    /// Whether the name is that of a pointer to it.
    pub is_pointer: bool,
    /// Whether the name is the report's own, and so has to be explained.
    pub is_numbered: bool,
    pub start: u64,
    pub size: u64,
    /// Empty if it is not known.
    pub type_name: String,
    pub home: Home,
    pub allocated: Option<Place>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Home {
    Heap,
    /// Of this thread.
    Stack(usize),
    Elsewhere,
}

impl FindingId {
    pub fn of(finding: &Finding) -> Self {
        let mut hasher = FxBuildHasher.build_hasher();
        (finding.kind, &finding.message, finding.trace.len()).hash(&mut hasher);
        for frame in finding.places.iter().filter_map(|place| place.user_frame()) {
            (&frame.module, frame.offset).hash(&mut hasher);
        }
        finding.recording.steps.iter().for_each(|step| (step.0, step.1, step.2).hash(&mut hasher));
        Self(hasher.finish())
    }
}

impl Supplement {
    pub fn on(&self, finding: &Finding) -> &Details {
        static NONE: LazyLock<Details> = LazyLock::new(Details::default);
        self.details.get(&FindingId::of(finding)).unwrap_or(&NONE)
    }
}
