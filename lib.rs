//! A model checker for unmodified Linux binaries.
//!
//! [`check::run`] checks one program and returns a [`report::Report`]. [`check::Settings`] says what
//! to check, [`check::run_with`] takes further [`check::Options`], and a [`check::Monitor`] follows
//! the check and can stop it.
//!
//! ```
//! use moca_run::check::{self, Monitor, Progress, Settings};
//! use moca_run::report::{Finding, Kind, Verdict};
//!
//! struct Silent;
//!
//! impl Monitor for Silent {
//!     fn progress(&self, _: &Progress) {}
//!     fn interrupted(&self) -> bool {
//!         false
//!     }
//!     fn suppresses(&self, _: &Finding) -> bool {
//!         false
//!     }
//! }
//!
//! let report = check::run(&Settings::new("/bin/false".into()), &Silent);
//! assert_eq!(report.verdict, Verdict::Bug);
//! assert_eq!(report.findings[0].kind, Kind::ExitStatus);
//! ```

// The layers, from the bottom up. Each uses only those before it, which `.ci/layers.py` checks.
// The hidden ones are internals, and public only because a release has exported them.
pub mod report;

#[doc(hidden)]
pub mod explorer;

mod debuginfo;

#[doc(hidden)]
pub mod tracer;

pub mod check;

#[doc(hidden)]
pub mod cli;
