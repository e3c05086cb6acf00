//! Says which kind of race two accesses make, and why.

use crate::check::describe::{Sketch, access_in_words, thread_name};
use crate::check::worker::Worker;
use crate::explorer::{Stop, ThreadId};
use crate::report::Kind;
use crate::tracer::debuginfo::Atomicity;

/// Each needs a trace, and more than this would help nobody.
const MOST_POSSIBLE_RACES: usize = 24;

impl Worker<'_> {
    /// `sides` are the atomicities of `pair`, whose later access comes first.
    pub(super) fn sketch_race(
        &mut self,
        pair: [u32; 2],
        sides: &[Atomicity; 2],
    ) -> Result<Option<Sketch>, Stop> {
        let [second, first] = pair;
        let threads = pair.map(|at| self.event_at(at).0);
        let evidence = sides.each_ref().map(|side| match side {
            Atomicity::Plain(evidence) => Some(evidence.as_str()),
            _ => None,
        });
        let mut notes = notes_on(threads, evidence, "neither access is atomic", "is not atomic");
        if *sides == [Atomicity::Unknown, Atomicity::Unknown] {
            let accesses = [self.access_at(first)?, self.access_at(second)?];
            notes.extend(self.debugger().0.lost_update(&accesses[0], &accesses[1]));
        }
        let kind = if notes.is_empty() { Kind::PossibleRace } else { Kind::DataRace };
        let possible =
            self.check.ledger.entries().findings.iter().filter(|known| !known.1.fails).count();
        if kind == Kind::PossibleRace
            && (!sides.contains(&Atomicity::Unknown) || possible >= MOST_POSSIBLE_RACES)
        {
            return Ok(None);
        }
        if kind == Kind::PossibleRace {
            let mut doubts = [None; 2];
            for side in (0..2).filter(|&side| sides[side] == Atomicity::Unknown) {
                let access = self.access_at(pair[side])?;
                let (debug, session) = self.debugger();
                doubts[side] = Some(debug.doubt(&access, session.memory()));
            }
            let both = "each access may or may not be atomic";
            notes = notes_on(threads, doubts, both, "may or may not be atomic");
        }
        let (mut places, mut names) = (Vec::new(), Vec::new());
        for position in pair {
            let (step, (thread, node)) =
                (self.machine.timeline.steps[position as usize], self.event_at(position));
            places.push(self.place_at(thread, node, access_in_words(&step))?);
            names.extend(self.subject_of(thread, node)?);
        }
        // A name in brackets is only an address.
        let variable = names.first().filter(|name| !name.starts_with('[')).cloned();
        let what = match (&variable, names.pop()) {
            (Some(name), _) => format!("`{name}`"),
            (None, name) => name.unwrap_or(format!("{:#x}", self.machine.node(second).address)),
        };
        let [later, earlier] = [&places[0], &places[1]]
            .map(|place| format!("{}'s {}", thread_name(place.thread), place.label));
        let verb = if kind == Kind::DataRace { "race" } else { "may race" };
        let message = format!("{earlier} and {later} {verb} on {what}");
        Ok(Some(Sketch {
            variable,
            notes,
            identifying: 2,
            ..Sketch::new(kind, message, places, pair.map(|at| self.event_at(at)).into())
        }))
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
