//! The strategies that choose which executions to run.

mod bounded;
mod frontier;
mod optimal;
mod races;
mod reachability;
mod replay;
mod sample;
mod sequence;
mod size;
mod source;
mod wakeup;

pub use bounded::Bounded;
pub use frontier::{Frontier, Ticket};
pub use optimal::{Optimal, Task};
pub use replay::Replay;
pub use sample::Sampler;
pub(crate) use size::Estimator;
pub use source::Source;

use super::machine::{Ending, Machine};
use super::{Program, Step, Stop};

pub trait Search<P: Program> {
    /// Leaves the machine at the end of another execution, or returns false if none is left.
    /// Between calls the machine's steps must stay as they are.
    fn next(&mut self, machine: &mut Machine<P>) -> Result<bool, Stop>;

    /// Goes on after something else has used the machine, and that execution has been retraced.
    fn resume(&mut self, _machine: &mut Machine<P>) -> Result<(), Stop> {
        Ok(())
    }

    /// How that execution ended.
    fn ending(&self, machine: &mut Machine<P>) -> Result<Ending, Stop> {
        machine.ending(false)
    }

    /// Its conflicting accesses that nothing orders, except pairs that it shares with the last.
    fn concurrent(&self) -> &[(u32, u32)];

    /// An estimate of the share of the search that is done.
    fn done(&self) -> Option<f64> {
        None
    }
}

/// Estimates progress as if all branches from one point were of one size.
fn share_done(explored: &[(u32, Step)], left: impl Iterator<Item = usize>) -> f64 {
    let (mut done, mut weight, mut explored) = (0.0, 1.0, explored.iter().peekable());
    for (depth, left) in left.enumerate() {
        let here = std::iter::from_fn(|| explored.next_if(|step| step.0 as usize <= depth)).count();
        weight /= (here + 1 + left) as f64;
        done += weight * here as f64;
    }
    done
}
