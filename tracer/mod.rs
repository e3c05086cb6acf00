//! Runs a binary as an abstract program: ptrace, ELF, translation, and the channel.

mod affinity;
mod allocators;
pub mod binary;
pub mod channel;
mod hooks;
pub(crate) mod host_limits;
mod launch;
pub(crate) mod limits;
mod modules;
mod own_copies;
mod process;
mod ptrace;
mod relocation;
mod session;
mod shim;
mod translate;
mod vdso;

/// The released path of what is now a sibling.
pub mod debuginfo {
    pub use crate::debuginfo::{Access, Atomicity, DebugInfo, Scope, write_core};
}

pub use crate::debuginfo::target;
pub(crate) use limits::Limits;
pub(crate) use session::forward;
pub use session::{Allocation, Common, Options, Session};
pub(crate) use translate::Strengthening;
