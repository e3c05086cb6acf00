//! The executable on real programs, as a user runs it.

mod debugging;
mod frameworks;
mod hunts;
mod reports;
mod terminal;
mod workshop;
