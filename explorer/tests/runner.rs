//! Presents a toy program to the explorer, and reads executions back as graphs.

use std::collections::BTreeMap;

use super::brute_force::{Graph, Name};
use super::toy::{Action, Code, MEMORY, Reach, interpret};
use crate::explorer::machine::Machine;
use crate::explorer::{Access, Dependencies, Event, Log, Op, Program, Request, Stop, Value};
use crate::report::Model;

/// Thread 0 spawns and joins the toy threads.
pub struct Toy {
    pub code: Vec<Code>,
    reach: Reach,
    /// For each thread: the values that it has received, and how many events it has logged.
    paused: Vec<(Vec<u64>, usize)>,
    memory: [u8; MEMORY],
}

impl Toy {
    pub fn new(code: &[Code], model: Model) -> Self {
        Self {
            code: code.to_vec(),
            reach: if model == Model::Armv8 { Reach::Registers } else { Reach::Memory },
            paused: vec![Default::default(); code.len() + 1],
            memory: [0; MEMORY],
        }
    }

    fn main_thread(&self, joined: &[u64]) -> Vec<Event> {
        let threads = 1..=self.code.len() as u64;
        let spawns = threads.clone().map(|address| Event { address, ..Event::new(Op::Spawn) });
        let joins = threads.map(|address| Event {
            address,
            received: joined.get(address as usize - 1).map(|&value| value.into()),
            ..Event::new(Op::Join)
        });
        let mut events: Vec<_> = spawns.chain(joins).chain([Event::new(Op::Exit)]).collect();
        events.truncate(self.code.len() + joined.len() + 1);
        events.last_mut().unwrap().received = None;
        events
    }
}

fn event_of(action: &Action, control_before: u64, reads: &mut Vec<u32>) -> Event {
    let mut list = |set: u64| {
        let start = reads.len() as u32;
        reads.extend((0..64).filter(|bit| set >> bit & 1 == 1));
        start..reads.len() as u32
    };
    Event {
        order: action.order,
        traits: action.traits,
        address: action.address,
        size: action.size,
        value: action.value.into(),
        received: action.received.map(Value::from),
        site: action.pc as u64,
        state: action.state,
        dependencies: Dependencies {
            address: list(action.on_address),
            data: list(action.on_data),
            picked: list(action.picked),
            control: list(action.control & !control_before),
        },
        ..Event::new(action.op)
    }
}

impl Program for Toy {
    fn run(&mut self, request: &Request, log: &mut Log) -> Result<(), Stop> {
        let thread = usize::from(request.thread);
        if request.start.is_some() {
            self.paused[thread] = Default::default();
        }
        for patch in &request.memory {
            self.memory[patch.address as usize..][..patch.size as usize]
                .copy_from_slice(&patch.value.to_le_bytes()[..patch.size as usize]);
        }
        let (mut values, logged) = std::mem::take(&mut self.paused[thread]);
        values.extend(request.values.iter().map(|&value| value as u64));
        *log = Log::default();
        if thread == 0 {
            log.events = self.main_thread(&values);
        } else {
            let mut used = 0;
            let actions = interpret(&self.code[thread - 1], self.reach, &mut |actions| {
                let last = actions.last()?;
                if used == values.len() && actions.len() < request.guess_until.min(24) as usize {
                    let bytes =
                        self.memory[last.address as usize..][..last.size as usize].iter().rev();
                    values.push(bytes.fold(0, |value, &byte| value << 8 | u64::from(byte)));
                }
                used += 1;
                values.get(used - 1).copied()
            });
            let controls = [0].into_iter().chain(actions.iter().map(|action| action.control));
            log.events = actions
                .iter()
                .zip(controls)
                .map(|(it, known)| event_of(it, known, &mut log.reads))
                .collect();
        }
        let mut resume = log.events.len() - 1;
        if log.events[resume].op == Op::Wait {
            values.pop();
            resume -= 1;
        }
        if let Some(number) = request.inspect {
            log.fingerprint = Some(log.events[number as usize].state.into());
        }
        log.events.drain(..logged);
        self.paused[thread] = (values, resume);
        Ok(())
    }

    fn initial(&self, _address: u64, _size: u32) -> Value {
        0
    }

    fn restart(&mut self) -> Result<(), Stop> {
        self.memory = [0; MEMORY];
        Ok(())
    }
}

/// The execution that the machine holds. Futile turns of spin loops are left out.
pub fn graph_of(machine: &Machine<Toy>) -> Graph {
    let name = |position: u32| -> Option<Name> {
        let thread = machine.timeline.steps[position as usize].thread;
        (position != 0).then(|| (usize::from(thread) - 1, machine.node(position).site as usize))
    };
    let mut graph = Graph { reads: BTreeMap::new(), coherence: Default::default() };
    for position in 1..machine.timeline.length() {
        let (step, node) = (machine.timeline.steps[position as usize], machine.node(position));
        let mut sources = machine.sources(position);
        for cell in machine.cells_at(position) {
            let source = sources.next().map(name);
            for byte in (cell.address as usize..).take(cell.size as usize) {
                let own = name(position).unwrap();
                if step.access == Access::Write {
                    graph.coherence[byte].push(own);
                }
                let code = &machine.threads.program.code[own.0];
                let spins = matches!(code[own.1], super::toy::Instruction::SpinWhileZero(..));
                let futile = spins && machine.timeline.entries[position as usize].received == 0;
                if node.op.reads() && !futile {
                    graph.reads.insert((own, byte), source.unwrap());
                }
            }
        }
    }
    graph
}
