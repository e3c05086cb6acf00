//! Runs one recorded execution.

use super::Strategy;
use super::races::Races;
use crate::explorer::machine::{Ending, Machine};
use crate::explorer::{Program, Stop, ThreadId};

#[derive(Debug)]
pub struct Replay {
    /// The thread, index and choice of each step.
    steps: Option<Vec<(ThreadId, u32, u32)>>,
    races: Races,
}

impl Replay {
    pub fn new(steps: Vec<(ThreadId, u32, u32)>) -> Self {
        Self { steps: Some(steps), races: Races::default() }
    }
}

impl Strategy for Replay {
    fn advance<P: Program>(&mut self, machine: &mut Machine<P>) -> Result<bool, Stop> {
        let Some(steps) = self.steps.take() else { return Ok(false) };
        machine.rewind(1)?;
        for (thread, index, choice) in steps {
            machine.follow(thread, index, choice)?;
        }
        machine.run_to_end(true)?;
        self.races.update(machine, false)?;
        Ok(true)
    }

    fn classify<P: Program>(&self, machine: &mut Machine<P>) -> Result<Ending, Stop> {
        machine.ending(true)
    }

    fn races(&self) -> &Races {
        &self.races
    }
}
