//! Breaks what the explorer relies on, and sees that no answer comes of it.

use super::scripted::{Run, Scripted, access, machine, outcomes};
use crate::explorer::machine::Machine;
use crate::explorer::search::{Bounded, Optimal, Replay, Sampler, Search, Source, Task};
use crate::explorer::{Dependencies, Event, Op, Order, Stop, Traits, Value};
use crate::report::Model;

fn optimal() -> Optimal {
    Optimal::new(Task::default())
}

/// Thread 1 stores, and thread 2 loads.
fn one_race(run: &mut Run) -> Option<Value> {
    run.emit(if run.thread == 1 { access(Op::Store, 0, 1) } else { access(Op::Load, 0, 0) })
}

/// Thread 2 loads, stores and loads. Its last load has two values, so it runs again from its start, and
/// then `change` is made to its store.
fn explore_with_change(change: fn(&mut Event)) -> Result<usize, Stop> {
    let mut machine = machine(Model::Armv8, 2, move |run| {
        if run.thread == 1 {
            return one_race(run);
        }
        run.load(1)?;
        run.log.reads.push(0);
        let mut store = Event { site: 7, ..access(Op::Store, 2, 1) };
        if run.earlier_runs > 2 {
            change(&mut store);
        }
        run.emit(store);
        run.load(0)
    });
    outcomes(&mut machine, optimal).map(|found| found.len())
}

#[test]
fn a_thread_must_repeat_all_of_an_event() {
    assert_eq!(explore_with_change(|_| {}), Ok(2));
    let changes: [fn(&mut Event); 8] = [
        |it| it.value = 2,
        |it| it.address = 3,
        |it| it.op = Op::Output,
        |it| it.order = Order::Relaxed,
        |it| it.traits = Traits::BULK,
        |it| it.label = 1,
        |it| it.dependencies = Dependencies { data: 0..1, ..Dependencies::default() },
        |it| it.dependencies = Dependencies { control: 0..1, ..Dependencies::default() },
    ];
    for (number, change) in changes.into_iter().enumerate() {
        let diverged = Err(Stop::Diverged { thread: 2, site: 7 });
        assert_eq!(explore_with_change(change), diverged, "change {number}");
    }
}

#[test]
fn a_paused_read_must_come_back_the_same() {
    let mut machine = machine(Model::Sc, 1, |run| {
        let traits = if run.earlier_runs == 0 { Traits::empty() } else { Traits::SYNC };
        run.emit(Event { traits, site: 7, ..access(Op::Load, 0, 0) })
    });
    assert_eq!(outcomes(&mut machine, optimal), Err(Stop::Diverged { thread: 1, site: 7 }));
}

#[test]
fn no_search_ends_after_a_discovery() {
    let searches: [(Box<dyn Search<Scripted>>, usize); 4] = [
        (Box::new(optimal()), 2),
        (Box::new(Source::default()), 2),
        (Box::new(Bounded::new(0)), 3),
        (Box::new(Replay::new(Vec::new())), 1),
    ];
    for (mut search, executions) in searches {
        let mut machine = machine(Model::Sc, 2, one_race);
        for _ in 0..executions {
            assert_eq!(search.next(&mut machine), Ok(true));
        }
        assert_eq!(search.next(&mut machine), Ok(false));
        machine.threads.learn_mere_wait(9);
        assert_eq!(search.ending(&mut machine), Err(Stop::Restart));
        assert_eq!(search.resume(&mut machine), Err(Stop::Restart));
        assert_eq!(search.next(&mut machine), Err(Stop::Restart));
    }
}

#[test]
fn a_discovery_explains_a_thread_that_does_not_repeat_itself() {
    let mut machine = machine(Model::Sc, 1, |run| {
        run.discovers = run.earlier_runs == 1;
        run.load(u64::from(run.earlier_runs > 0))
    });
    assert_eq!(optimal().next(&mut machine), Err(Stop::Restart));
    machine.restart().unwrap();
    assert_eq!(outcomes(&mut machine, optimal), Ok(vec![vec![0]]));
}

fn after_one_execution() -> (Machine<Scripted>, Optimal) {
    let (mut machine, mut search) = (machine(Model::Sc, 2, one_race), optimal());
    assert_eq!(search.next(&mut machine), Ok(true));
    (machine, search)
}

#[test]
#[should_panic = "goes on across a restart"]
fn a_search_dies_with_its_pass() {
    let (mut machine, mut search) = after_one_execution();
    let steps = machine.timeline.steps[1..].to_vec();
    machine.restart().unwrap();
    machine.retrace(&steps).unwrap();
    let _ = search.resume(&mut machine);
}

#[test]
#[should_panic = "has left the execution"]
fn a_search_needs_its_last_execution() {
    let (mut machine, mut search) = after_one_execution();
    machine.truncate(2);
    let _ = search.next(&mut machine);
}

#[test]
#[should_panic = "after the tree has been emptied"]
fn a_node_dies_with_the_tree() {
    let (mut machine, _) = after_one_execution();
    let old = machine.timeline.entries[1].node;
    machine.restart().unwrap();
    optimal().next(&mut machine).unwrap();
    let _ = &machine.threads.tree[old];
}

#[test]
#[should_panic = "performs twice"]
fn an_event_performs_once() {
    let (mut machine, _) = after_one_execution();
    let store = machine.timeline.entries[machine.position(1, 1) as usize].node;
    let _ = machine.perform(1, store, 0);
}

#[test]
#[should_panic = "after a supposed one"]
fn nothing_performs_after_a_supposed_read() {
    let (mut machine, _) = after_one_execution();
    machine.truncate(3);
    let [store, load] = [1, 2].map(|thread| machine.front(thread).unwrap());
    machine.suppose(2, load).unwrap();
    let _ = machine.perform(1, store, 0);
}

#[test]
fn a_sample_that_a_restart_voids_is_drawn_again() {
    let samples = |restarts: bool| {
        let mut machine = machine(Model::Tso, 3, |run| {
            (0..4).try_for_each(|place| run.load(place).map(|_| run.store(place, 1)))?;
            Some(0)
        });
        let mut sampler = Sampler::new(1);
        let sample = |_| {
            if restarts {
                sampler.next(&mut machine).unwrap();
                machine.restart().unwrap();
            }
            sampler.next(&mut machine).unwrap();
            machine.timeline.steps.clone()
        };
        Vec::from_iter((0..200).map(sample))
    };
    let undisturbed = samples(false);
    assert!(undisturbed.iter().collect::<std::collections::HashSet<_>>().len() > 100);
    assert!(samples(true) == undisturbed);
}
