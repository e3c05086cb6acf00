//! Runs a binary as an abstract program: ptrace, ELF, translation, the channel and symbols.

mod affinity;
pub mod binary;
pub mod channel;
pub mod debuginfo;
mod hooks;
pub(crate) mod host_limits;
mod launch;
mod modules;
mod own_copies;
mod process;
mod ptrace;
mod relocation;
mod session;
mod shim;
pub mod target;
mod translate;
mod vdso;

pub(crate) use session::forward;
pub use session::{Allocation, Common, Options, Session};
pub(crate) use translate::Strengthening;
