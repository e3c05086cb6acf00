//! `--state` and `--cluster`, with real signals, a real Slurm and GNU parallel.
//!
//! `MOCA_SEEDS=first..last` gives the tests that kill processes other moments, and more of them.

mod cluster;
mod kills;
mod refusals;
mod sittings;
mod support;
#[allow(dead_code, reason = "the end-to-end tests use the rest")]
#[path = "../end_to_end/workshop.rs"]
mod workshop;
