//! The reductions against a walk over all states, on programs that loop, lock, free and fail.

mod all_states;
mod language;
mod shapes;
mod timed;

use std::collections::BTreeSet;

use language::{Code, Looping};

use super::{Blame, seeds};
use crate::explorer::machine::{Cuts, Ending, Machine, Rules};
use crate::explorer::merging::{Bounds, Claim, Likeness, Merging, Obstacle, Progress};
use crate::explorer::search::{Optimal, Replay, Search, Task};
use crate::explorer::{Op, Order, Stop};
use crate::report::Model;

/// The search over traces is held to the programs that it finishes within so many executions.
const MOST_EXECUTIONS: usize = 1500;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Behaviour {
    outcomes: BTreeSet<u64>,
    failures: BTreeSet<u64>,
    races: BTreeSet<[u64; 2]>,
    gets_stuck: bool,
    uses_freed: bool,
}

impl Behaviour {
    /// What follows a use of freed memory means nothing.
    fn meaningful(self) -> Self {
        if self.uses_freed { Self { uses_freed: true, ..Self::default() } } else { self }
    }

    /// Takes in the execution that a search has left the machine at.
    fn note(
        &mut self,
        search: &impl Search<Looping>,
        machine: &mut Machine<Looping>,
    ) -> Result<(), Stop> {
        let ending = search.ending(machine)?;
        if !machine.is_consistent() {
            return Ok(());
        }
        let timeline = &machine.timeline;
        self.gets_stuck |= matches!(ending, Ending::Standstill(_));
        self.uses_freed |= !timeline.uses_after_free.is_empty();
        self.outcomes.extend(timeline.outputs.iter().map(|&at| machine.node(at).value as u64));
        let endings = timeline.endings.iter().map(|&at| machine.node(at));
        self.failures.extend(endings.filter(|it| it.op == Op::Fail).map(|it| it.site));
        let mut races = Vec::new();
        match machine.rules.model {
            Model::C11Mca => machine.c11_races(&mut races),
            _ => races.extend(search.concurrent()),
        }
        for pair in races.iter().map(|&(first, second)| [machine.node(first), machine.node(second)])
        {
            if pair.iter().any(|it| it.order == Order::Plain)
                && pair.iter().all(|it| it.op != Op::Free)
            {
                self.races.insert([pair[0].site.min(pair[1].site), pair[0].site.max(pair[1].site)]);
            }
        }
        Ok(())
    }
}

fn machine_for(program: &[Code], model: Model, reductions: bool) -> Machine<Looping> {
    Machine::new(
        Looping::new(program),
        Rules { model, reductions, max_events: 2000, max_spins: 100 },
    )
}

/// Repeats a pass until it discovers nothing new.
fn settle<T>(
    machine: &mut Machine<Looping>,
    mut pass: impl FnMut(&mut Machine<Looping>) -> Result<T, Stop>,
) -> T {
    loop {
        match pass(machine) {
            Ok(found) if !machine.threads.outdated => return found,
            Ok(_) | Err(Stop::Restart) => machine.restart().unwrap(),
            Err(_) if machine.threads.outdated => machine.restart().unwrap(),
            Err(stop) => {
                panic!("{stop:?} in {:?}\n{}", machine.threads.program.code, machine.listing())
            }
        }
    }
}

/// `None` if the search is too long, or says that it has left executions out.
fn by_traces(program: &[Code], model: Model, reductions: bool) -> Option<Behaviour> {
    settle(&mut machine_for(program, model, reductions), |machine| {
        let (mut search, mut found) = (Optimal::new(Task::default()), Behaviour::default());
        for _ in 0..MOST_EXECUTIONS {
            match search.next(machine) {
                Ok(true) => found.note(&search, machine)?,
                Ok(false) => {
                    return Ok((machine.cuts == Cuts::default()).then(|| found.meaningful()));
                }
                Err(Stop::TooLong) => break,
                Err(stop) => return Err(stop),
            }
        }
        Ok(None)
    })
}

/// Each witness counts only for what it claims, and must show that on the machine. `None` if the
/// table is too small.
fn by_states(program: &[Code], model: Model, slots: usize) -> Option<Behaviour> {
    let bounds = Bounds { max_events: 2000, max_spins: 100, slots, stall: u64::MAX };
    let (mut machine, mut found) = (machine_for(program, model, true), Behaviour::default());
    let mut search = Merging::new(model, bounds, Some(u8::MAX)).unwrap();
    // In programs as small as these, walks would leave the passes nothing to find out.
    if slots < Bounds::SLOTS {
        search.forgo_walks();
    }
    loop {
        let witness = match search.advance(&mut machine.threads, (1000, 1000)) {
            Ok(Progress::Paused) => continue,
            Ok(Progress::Finished(_)) => return Some(found.meaningful()),
            Ok(Progress::Obstructed(Obstacle::TooManyStates)) => return None,
            Ok(Progress::Witness(witness)) => witness,
            other => panic!("{other:?} in {program:?}"),
        };
        let shown = settle(&mut machine, |machine| {
            let steps = witness.steps.iter().map(|it| (it.thread, it.number + 1, it.choice));
            let (mut replay, mut shown) = (Replay::new(steps.collect()), Behaviour::default());
            replay.next(machine)?;
            shown.note(&replay, machine).map(|()| shown)
        });
        let holds = match witness.claim {
            Claim::Ending => {
                found.failures.extend(&shown.failures);
                !shown.failures.is_empty()
            }
            Claim::UseAfterFree => {
                return Some(Behaviour { uses_freed: shown.uses_freed, ..Behaviour::default() });
            }
            Claim::Standstill => std::mem::replace(&mut found.gets_stuck, true) || shown.gets_stuck,
            Claim::Outcome(_) => {
                found.outcomes.extend(shown.outcomes);
                true
            }
            Claim::Race => {
                search.note_verdict(&witness, Likeness::Sites);
                let racing = witness.steps.last_chunk::<2>().unwrap();
                let mut sites =
                    racing.map(|it| machine.node(machine.position(it.thread, it.number + 1)).site);
                sites.sort_unstable();
                found.races.insert(sites);
                shown.races.contains(&sites)
            }
            Claim::Spin => true,
        };
        assert!(holds, "{witness:?} in {program:?}\n{}", machine.listing());
    }
}

fn check_against_all_states(model: Model) {
    let mut compared = [0; 2];
    let all = seeds(0..600);
    for seed in all.clone() {
        let (_blame, program) = (Blame(seed), shapes::random_program(seed, model));
        let expected = all_states::behaviour(&program, model).meaningful();
        // The smallest table that will do forgets states in many of the programs.
        for least in [Bounds::SLOTS.ilog2(), 5] {
            let found = (least..).find_map(|bits| by_states(&program, model, 1 << bits));
            assert_eq!(found.as_ref(), Some(&expected), "from 2^{least} slots: {program:?}");
        }
        for reductions in [false, true] {
            if let Some(found) = by_traces(&program, model, reductions) {
                // A thread that spins for good makes no reads in this search, and fails the check anyway.
                let is_stuck = expected.gets_stuck || !expected.failures.is_empty();
                let races = if is_stuck {
                    found.races.union(&expected.races).copied().collect()
                } else {
                    found.races
                };
                assert_eq!(
                    Behaviour { races, ..found },
                    expected,
                    "reductions {reductions}: {program:?}"
                );
                compared[usize::from(reductions)] += 1;
            }
        }
    }
    assert!(
        compared.iter().all(|count| count * 2 > all.end - all.start),
        "only {compared:?} finish"
    );
}

#[test]
fn sc_loops_equal_all_states() {
    check_against_all_states(Model::Sc);
}

#[test]
fn tso_loops_equal_all_states() {
    check_against_all_states(Model::Tso);
}

/// The main thread's load comes after a join, but the thread that it joins has ended already.
#[test]
fn a_forebear_that_has_ended_stands_for_no_thread() {
    use language::Instruction::{Join, Load, Spawn, Store};
    let program = [
        vec![Spawn(1), Load(1, 1, Order::Relaxed), Join(2, 1), Load(0, 0, Order::Relaxed)],
        vec![Spawn(2)],
        vec![Store(0, 1, None, Order::Relaxed), Store(1, 1, None, Order::Relaxed)],
    ];
    let found = by_states(&program, Model::Sc, Bounds::SLOTS).unwrap();
    assert_eq!(found.outcomes, BTreeSet::from([0, 1]));
}
