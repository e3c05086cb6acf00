//! The executable on real programs, as a user runs it.

mod debugging;
mod fixes;
mod frameworks;
mod hosts;
mod hunts;
mod names;
mod old_replays;
mod panics;
mod reports;
mod sizes;
mod terminal;
mod workshop;
