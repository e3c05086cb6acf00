//! Says which kind of race two accesses make, and why.

use crate::check::Check;
use crate::check::describe::{Sketch, access_in_words, thread_name};
use crate::check::worker::Worker;
use crate::explorer::{Access, Stop, ThreadId};
use crate::report::{Kind, Place};
use crate::tracer::debuginfo::Atomicity;

/// Each needs a trace, and more than this would help nobody.
const MOST_POSSIBLE_RACES: usize = 24;

/// One access of a race. Of two, the later comes first.
#[derive(Clone, Debug)]
pub struct Side {
    pub place: Place,
    pub name: Option<String>,
    /// Why its atomicity is unknown, if it is.
    pub doubt: Option<&'static str>,
}

/// The kind of a race with the evidence for it, unless it is none or one possible race too many.
pub fn classify(
    check: &Check,
    threads: [ThreadId; 2],
    sides: &[Atomicity; 2],
    lost_update: Option<String>,
) -> Option<(Kind, Vec<String>)> {
    let evidence = sides.each_ref().map(|side| match side {
        Atomicity::Plain(evidence) => Some(evidence.as_str()),
        _ => None,
    });
    let mut notes = notes_on(threads, evidence, "neither access is atomic", "is not atomic");
    notes.extend(lost_update);
    if !notes.is_empty() {
        return Some((Kind::DataRace, notes));
    }
    let possible = check.ledger.entries().findings.iter().filter(|known| !known.1.fails).count();
    (sides.contains(&Atomicity::Unknown) && possible < MOST_POSSIBLE_RACES)
        .then_some((Kind::PossibleRace, notes))
}

pub fn sketch_of_race(
    (kind, mut notes): (Kind, Vec<String>),
    sides: [Side; 2],
    address: u64,
) -> Sketch {
    if kind == Kind::PossibleRace {
        let threads = sides.each_ref().map(|side| side.place.thread as ThreadId);
        let both = "each access may or may not be atomic";
        notes = notes_on(
            threads,
            sides.each_ref().map(|side| side.doubt),
            both,
            "may or may not be atomic",
        );
    }
    let mut names: Vec<String> = sides.iter().filter_map(|side| side.name.clone()).collect();
    // A name in brackets is only an address.
    let variable = names.first().filter(|name| !name.starts_with('[')).cloned();
    let what = match (&variable, names.pop()) {
        (Some(name), _) => format!("`{name}`"),
        (None, name) => name.unwrap_or(format!("{address:#x}")),
    };
    let places = sides.map(|side| side.place);
    let [later, earlier] =
        places.each_ref().map(|place| format!("{}'s {}", thread_name(place.thread), place.label));
    let verb = if kind == Kind::DataRace { "race" } else { "may race" };
    let message = format!("{earlier} and {later} {verb} on {what}");
    Sketch {
        variable,
        notes,
        identifying: 2,
        ..Sketch::new(kind, message, places.into(), Vec::new())
    }
}

impl Worker<'_> {
    /// `sides` are the atomicities of `pair`, whose later access comes first.
    pub(super) fn sketch_race(
        &mut self,
        pair: [u32; 2],
        sides: &[Atomicity; 2],
    ) -> Result<Option<Sketch>, Stop> {
        let events = pair.map(|at| self.event_at(at));
        let mut lost_update = None;
        if *sides == [Atomicity::Unknown, Atomicity::Unknown] {
            let accesses = [self.access_at(pair[1])?, self.access_at(pair[0])?];
            lost_update = self.debugger().0.lost_update(&accesses[0], &accesses[1]);
        }
        let Some(class) = classify(self.check, events.map(|it| it.0), sides, lost_update) else {
            return Ok(None);
        };
        let doubts =
            |side: usize| class.0 == Kind::PossibleRace && sides[side] == Atomicity::Unknown;
        let described = [self.side_at(pair[0], doubts(0))?, self.side_at(pair[1], doubts(1))?];
        let sketch = sketch_of_race(class, described, self.machine.node(pair[0]).address);
        Ok(Some(Sketch { events: events.into(), ..sketch }))
    }

    fn side_at(&mut self, position: u32, is_in_doubt: bool) -> Result<Side, Stop> {
        let (step, (thread, node)) =
            (self.machine.timeline.steps[position as usize], self.event_at(position));
        let mut doubt = None;
        if is_in_doubt {
            let access = self.access_at(position)?;
            let (debug, session) = self.debugger();
            doubt = Some(debug.doubt(&access, session.memory()));
        }
        let place =
            self.place_at(thread, node, access_in_words(step.access == Access::Write, step.size))?;
        Ok(Side { place, name: self.subject_of(thread, node)?, doubt })
    }
}

/// A note for each access that has a reason, or one for `both` if the reasons are the same.
fn notes_on(
    threads: [ThreadId; 2],
    reasons: [Option<&str>; 2],
    both: &str,
    each: &str,
) -> Vec<String> {
    match reasons {
        [Some(one), Some(other)] if one == other => vec![format!("{both}: {one}")],
        _ => (threads.into_iter().zip(reasons))
            .filter_map(|(thread, reason)| {
                Some(format!("{}'s access {each}: {}", thread_name(thread), reason?))
            })
            .collect(),
    }
}
