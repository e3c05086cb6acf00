//! A model checker for unmodified Linux binaries.
//!
//! [`explorer`] searches the executions of an abstract program, [`tracer`] makes a binary into
//! such a program, [`check`] joins the two and produces a [`report`], and [`cli`] shows it.

pub mod check;
pub mod cli;
pub mod debuginfo;
pub mod explorer;
pub mod report;
pub mod tracer;
