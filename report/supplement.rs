//! What a check has found out beyond its [`Report`](super::Report), whose fields are fixed.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Finding, Fix};

#[derive(Clone, Debug, Default)]
pub struct Supplement {
    pub details: FxHashMap<FindingId, Details>,
}

/// Tells the findings of one check apart, however they are sorted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FindingId(u64);

/// More on one finding.
#[derive(Clone, Debug, Default)]
pub struct Details {
    /// What would order the accesses of a race.
    pub advice: Option<String>,
    /// Present if a fix was asked for; the error says why there is none.
    pub fix: Option<Result<Fix, String>>,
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
