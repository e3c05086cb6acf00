//! Estimates how many executions an exhaustive search has, by importance sampling.
//!
//! A probe picks each step at random from the `e` that are enabled. Afterwards its trace is known,
//! and with it the `r` of them that could have gone next and left that trace the same. The probe's
//! weight is the product of `e / r` over its steps. The products of `1 / r` add up to 1 over all orders
//! of one trace, so the mean weight is the number of traces. This is Knuth's estimate of a tree's
//! size, corrected for the branches that differ only in the order of independent steps.
//!
//! Weights are never negative, so by Markov's inequality their mean is seldom far too high. It is too
//! low if rare heavy probes are still missing, and it leaves out stale reads and predictions.

use fastrand::Rng;

use crate::explorer::machine::{Ending, Machine};
use crate::explorer::threads::NodeId;
use crate::explorer::{Access, Index, Op, Position, Program, Stop, ThreadId};

/// How far ahead of a thread's oldest pending event another may go.
const WINDOW: u32 = 12;
/// An estimate is firm once its weights are as good as so many equal ones.
const FIRM_PROBES: f64 = 50.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size {
    /// The decimal logarithm of the number of executions, which may be beyond any `f64`.
    pub digits: f64,
    /// Whether the probes agree. If not, the search is likely larger.
    pub is_firm: bool,
}

#[derive(Debug)]
pub struct Estimator {
    random: Rng,
    probes: u64,
    /// The logarithm of the greatest weight, and the sums of the weights and of their squares in units
    /// of that.
    scale: f64,
    sum: f64,
    squares: f64,
}

/// A point at which a probe has picked one of the enabled steps.
struct Pick {
    position: Position,
    /// Each by its thread and index.
    enabled: Vec<(ThreadId, Index)>,
}

impl Estimator {
    pub fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), probes: 0, scale: 0.0, sum: 0.0, squares: 0.0 }
    }

    /// `None` until a probe has come to the end of an execution.
    pub fn size(&self) -> Option<Size> {
        (self.sum > 0.0).then(|| Size {
            digits: self.scale + (self.sum / self.probes as f64).log10(),
            is_firm: self.sum * self.sum / self.squares >= FIRM_PROBES,
        })
    }

    /// Leaves the machine at the end of another probe. Returns the positions of the steps that have had
    /// to wait for a rival, each with the digits that this adds to the weight.
    pub fn probe<P: Program>(
        &mut self,
        machine: &mut Machine<P>,
    ) -> Result<Vec<(Position, f64)>, Stop> {
        machine.rewind(1)?;
        let probe = self.run(machine);
        let (picks, mut digits) = machine.threads.validate(probe)?;
        // By position: the number of picks that have to come first, in any order of this trace.
        let timeline = &machine.timeline;
        let mut picked = vec![0; timeline.steps.len()];
        picks.iter().zip(1..).for_each(|(pick, count)| picked[pick.position as usize] = count);
        let mut after = vec![0usize; timeline.steps.len()];
        for position in 1..timeline.length() {
            let before = timeline.predecessors(position).iter().map(|&at| at as usize);
            after[position as usize] =
                before.map(|at| after[at].max(picked[at])).max().unwrap_or(0);
        }
        let mut shares = Vec::new();
        for (made, Pick { enabled, .. }) in picks.iter().enumerate() {
            let positions =
                enabled.iter().map(|&(thread, index)| machine.position_of(thread, index));
            let held: Vec<Option<Position>> =
                positions.filter(|at| at.is_none_or(|at| after[at as usize] > made)).collect();
            let gain = (enabled.len() as f64 / (enabled.len() - held.len()) as f64).log10();
            let share = gain / held.len() as f64;
            shares.extend(held.into_iter().flatten().map(|at| (at, share)));
            digits += gain;
        }
        self.probes += 1;
        if machine.ending(false)? != Ending::Blocked {
            let shrunk = 10f64.powf((self.scale - digits).min(0.0));
            self.scale = self.scale.max(digits);
            let weight = 10f64.powf(digits - self.scale);
            self.sum = self.sum * shrunk + weight;
            self.squares = self.squares * shrunk * shrunk + weight * weight;
        }
        Ok(shares)
    }

    /// Also returns the digits that the program's own choices add.
    fn run<P: Program>(&mut self, machine: &mut Machine<P>) -> Result<(Vec<Pick>, f64), Stop> {
        let (mut picks, mut digits) = (Vec::new(), 0.0);
        let (mut enabled, mut own) = (Vec::<(ThreadId, NodeId)>::new(), Vec::new());
        loop {
            enabled.clear();
            for thread in machine.live().to_vec() {
                machine.enabled(thread, WINDOW, false, &mut own)?;
                enabled.extend(own.drain(..).map(|id| (thread, id)));
            }
            let (tree, position) = (&machine.threads.tree, machine.timeline.length());
            // What touches no memory commutes with all else, so it goes at once.
            let private = enabled.iter().find(|it| tree[it.1].size == 0);
            let Some(&(thread, id)) = private.or_else(|| self.random.choice(&enabled)) else {
                return Ok((picks, digits));
            };
            if private.is_none() {
                let enabled = enabled.iter().map(|&(thread, id)| (thread, tree[id].index()));
                picks.push(Pick { position, enabled: enabled.collect() });
            }
            let is_choice = tree[id].op == Op::Choose && !tree[id].is_prediction();
            let choices = if is_choice { tree[id].value.max(1) as u32 } else { 1 };
            digits += f64::from(choices).log10();
            machine.perform(thread, id, self.random.u32(..choices))?;
            // Left open, an update would mostly be torn, and the probe lost.
            let step = machine.timeline.steps[position as usize];
            if step.access == Access::Claim {
                let next = machine.front(thread)?;
                if machine.threads.tree[next].index == step.index + 1 {
                    machine.perform(thread, next, 0)?;
                }
            }
        }
    }
}
