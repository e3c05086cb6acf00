//! The analysis of one execution can be long, and has to look at the limits by itself.

use super::scripted::{Run, machine, outcomes};
use crate::explorer::search::{Optimal, Search, Task};
use crate::explorer::{Event, Op, Stop, Value};
use crate::report::Model;

const ALTERNATIVES: Value = 2000;

fn choose(run: &mut Run) -> Option<Value> {
    run.emit(Event { value: ALTERNATIVES, ..Event::new(Op::Choose) })
}

#[test]
fn planning_many_branches_stops_at_a_limit() {
    let (mut machine, mut search) = (machine(Model::Sc, 1, choose), Optimal::new(Task::default()));
    assert_eq!(search.next(&mut machine), Ok(true));
    machine.threads.program.is_late = true;
    assert_eq!(search.next(&mut machine), Err(Stop::Limit("late".into())));
}

#[test]
fn each_of_many_alternatives_is_explored_once() {
    let found = outcomes(&mut machine(Model::Sc, 1, choose), || Optimal::new(Task::default()));
    assert_eq!(found, Ok((0..ALTERNATIVES).map(|choice| vec![choice]).collect()));
}
