//! Runs a binary as an abstract program: ptrace, ELF, translation, the channel and symbols.

mod affinity;
pub mod binary;
pub mod channel;
pub mod debuginfo;
mod hooks;
mod launch;
mod modules;
mod process;
mod ptrace;
mod session;
mod shim;
pub mod target;
mod translate;

pub(crate) use session::forward;
pub use session::{Allocation, Common, Options, Session};
