//! Explores the executions of an abstract program under a memory model.
//!
//! It follows Singh, Sharma and Sharma, "Dynamic Verification of C11 Concurrency over Multi Copy
//! Atomics", with the source sets and wakeup trees of Abdulla, Aronis, Jonsson and Sagonas.
//! `docs/architecture.md` gives the ideas and `docs/c11-mca.md` the departures from the paper.
//!
//! A [`Program`] says what one thread does for given values. [`threads`] remembers its answers,
//! with each event's place in the model's local [`order`]. The [`machine`] performs events on one
//! shared memory, and a [`search`] decides in which order.
#![forbid(unsafe_code)]

mod cells;
mod event;
pub mod machine;
pub(crate) mod merging;
mod order;
mod program;
pub mod search;
mod step;
#[cfg(test)]
mod tests;
pub mod threads;

pub use event::{Dependencies, Event, Op, Order, ThreadId, Traits, Value};
pub use program::{Log, Patch, Program, Request, Stop};
pub use step::{Access, Step};

/// Marks an absent index or position.
pub const NONE: u32 = u32::MAX;
