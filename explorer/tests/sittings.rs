//! A search that is saved, split, lost in part and taken up again, against one that is left alone.

use super::runner::Toy;
use super::{Blame, Found, explore, machine_for, random_program, seeds, settle};
use crate::explorer::Stop;
use crate::explorer::machine::Machine;
use crate::explorer::search::{Bookmark, Exports, Frontier, Optimal, Search, Task, Ticket};
use crate::report::Model;

fn through_bytes<T: serde::Serialize + serde::de::DeserializeOwned>(value: &T) -> T {
    postcard::from_bytes(&postcard::to_stdvec(value).unwrap()).unwrap()
}

/// Makes up to `most` new executions of a task. Returns its bookmark unless it is finished.
fn work(
    machine: &mut Machine<Toy>,
    start: Bookmark,
    most: usize,
    found: &mut Found,
) -> Result<(Exports, Option<Bookmark>), Stop> {
    let mut search = start.clone().into_search();
    assert!(search.next(machine)? && start.fits(&machine.timeline.steps));
    if !start.has_begun() {
        found.note(&search, machine)?;
    }
    for _ in 0..most {
        if !search.next(machine)? {
            return Ok((Exports::take_from(&mut search), None));
        }
        found.note(&search, machine)?;
    }
    Ok((Exports::take_from(&mut search), Some(Bookmark::new(&search, &machine.timeline.steps))))
}

fn explore_with_mishaps(machine: &mut Machine<Toy>, seed: u64) -> Result<Found, Stop> {
    let (mut random, mut frontier) = (fastrand::Rng::with_seed(seed), Frontier::default());
    let (mut found, mut held) = (Found::default(), Vec::<(Ticket, Bookmark)>::new());
    while !frontier.is_finished() {
        match random.u8(..16) {
            0 => {
                frontier = through_bytes(&frontier.save()).into();
                held.clear();
            }
            1..5 => _ = frontier.split_open_task(),
            5..10 => held.extend(frontier.take_bookmark()),
            _ if held.is_empty() => {}
            fate => {
                let (ticket, start) = held.swap_remove(random.usize(..held.len()));
                let is_lost = fate == 10;
                let found = if is_lost { &mut Found::default() } else { &mut found };
                let (races, end) = work(machine, through_bytes(&start), random.usize(..4), found)?;
                frontier.add_races(ticket, races);
                match end {
                    _ if is_lost => frontier.give_back(ticket),
                    Some(bookmark) => {
                        frontier.set_bookmark(ticket, bookmark);
                        frontier.give_back(ticket);
                    }
                    None => frontier.finish(ticket),
                }
            }
        }
    }
    let (last, first) = (frontier.save(), Frontier::default().save());
    let size = |saved| postcard::to_stdvec(saved).unwrap().len();
    assert_eq!(size(&last), size(&first), "a finished frontier is only its root");
    Ok(found)
}

#[test]
fn saving_splitting_and_losing_tasks_changes_no_execution() {
    for seed in seeds(0..400) {
        let _blame = Blame(seed);
        let model = [Model::Sc, Model::Tso, Model::Armv8, Model::C11Mca][seed as usize % 4];
        let program = random_program(seed, model);
        let alone = explore(&program, model, usize::MAX, || Optimal::new(Task::default()));
        let found = settle(&mut machine_for(&program, model), |it| explore_with_mishaps(it, seed));
        assert!(found.graphs == alone.graphs && found.executions == alone.executions);
    }
}
