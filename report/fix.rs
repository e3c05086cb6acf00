//! Changes to a program's memory orders, and what a check with them applied has found.

use super::{Frame, Verdict};

#[derive(Clone, Debug)]
pub struct Fix {
    /// Of the check with the changes applied.
    pub verdict: Verdict,
    pub executions: u64,
    pub changes: Vec<Change>,
    /// Why the verdict is not `verified`, and what else limits the fix.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// Where the source names the order, at one of the copies that the compiler has made of it.
    pub frame: Frame,
    pub access: AccessKind,
    pub order: MemoryOrder,
    /// Whether `order` is that of a new fence after the access, and not the access's own.
    pub is_fence: bool,
    /// Whether a compare-and-swap has to acquire when it fails, too.
    pub acquires_on_failure: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum AccessKind {
    Load,
    Store,
    Update,
    Fence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryOrder {
    Acquire,
    Release,
    AcqRel,
    SeqCst,
}

impl AccessKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Load => "load",
            Self::Store => "store",
            Self::Update => "update",
            Self::Fence => "fence",
        }
    }
}

impl MemoryOrder {
    pub fn name(self) -> &'static str {
        match self {
            Self::Acquire => "acquire",
            Self::Release => "release",
            Self::AcqRel => "acq_rel",
            Self::SeqCst => "seq_cst",
        }
    }
}

impl Change {
    /// As an instruction to the reader, about the place named, or else the one pointed at.
    pub fn in_words(&self, place: Option<&str>) -> String {
        let (kind, order) = (self.access.name(), self.order.name());
        let access = place.map_or(format!("this {kind}"), |place| format!("the {kind} at {place}"));
        match (self.is_fence, self.acquires_on_failure) {
            (true, _) => {
                let article = if order.starts_with('a') { "an" } else { "a" };
                format!("put {article} {order} fence after {access}")
            }
            (false, true) => format!("make {access} {order}, and acquire when it fails"),
            (false, false) => format!("make {access} {order}"),
        }
    }
}
