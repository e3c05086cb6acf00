//! Each thread as an automaton, learnt by running it.
//!
//! A [`Point`] is a state of a thread, just before one event. Two runs that pause for a value with
//! one fingerprint are at one point. A point that receives nothing has only one future, so it is
//! named by its event and the point after it.

use std::hash::{Hash, Hasher};
use std::ops::{Index, IndexMut};

use rustc_hash::{FxHashMap, FxHashSet};

use super::movers::{AccessId, Contested};
use super::{Interruption, Obstacle};
use crate::explorer::cells::{Cells, Location};
use crate::explorer::threads::Threads;
use crate::explorer::{Event, Log, Op, Order, Program, Request, Stop, ThreadId, Traits, Value};

/// A thread that makes more events than this between two reads may never read again.
const LONGEST_STRETCH: u32 = 20_000;
/// Sets of threads are words.
const MOST_THREADS: u64 = 64;
/// With its edges and sets, a point takes about 300 bytes.
const MOST_POINTS: usize = 500_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PointId(pub u32);

impl PointId {
    pub const NONE: Self = Self(u32::MAX);
}

/// An event, apart from the state of its thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Action {
    pub thread: ThreadId,
    pub op: Op,
    pub order: Order,
    pub traits: Traits,
    pub label: u8,
    pub site: u64,
    pub address: u64,
    pub size: u32,
    pub value: Value,
    /// For a site whose callers matter, the read and value that led here; see [`Automata::apart`].
    origin: Option<(PointId, u64)>,
}

impl Hash for Action {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.thread, self.site, self.address, self.value, self.origin).hash(state);
    }
}

#[derive(Clone, Debug)]
pub struct Point {
    pub action: Action,
    /// The same for all points with one action.
    pub action_id: u32,
    pub access: AccessId,
    pub location: Location,
    /// What follows; for a point that receives, what followed `last_value`.
    pub next: PointId,
    last_value: Value,
    /// The point and the value from which it was first reached.
    pub source: (PointId, Value),
    /// On that way, how often in a row its instruction has read the same.
    pub spins: u32,
    /// Whether more than one edge is known to lead to it, as to some point of every cycle.
    pub is_junction: bool,
}

#[derive(Debug, Default)]
pub struct Automata {
    pub points: Vec<Point>,
    pub cells: Cells,
    pub edges: FxHashMap<(PointId, Value), PointId>,
    /// Stores that are alike share their points, unless their instruction is one of these.
    pub apart: FxHashSet<u64>,
    pub contested: Contested,
    roots: Vec<PointId>,
    actions: FxHashMap<Action, u32>,
    by_fingerprint: FxHashMap<(u32, u128), PointId>,
    by_future: FxHashMap<(u32, PointId), PointId>,
    /// Where each of the program's threads is paused, and after how many events.
    paused: Vec<(PointId, u32)>,
    /// What [`Threads::runs`] was when `paused` was last true.
    runs: u64,
    request: Request,
    log: Log,
}

impl Automata {
    /// Forgets every point. What has been found out about instructions and addresses stays.
    pub fn emptied(self, program: &dyn Program) -> Self {
        let Self { apart, contested, mut cells, .. } = self;
        cells.reset(program);
        Self { apart, contested, cells, ..Self::default() }
    }

    /// The point at which a thread receives the value of its `Spawn`.
    pub fn root<P: Program>(&mut self, thread: ThreadId, threads: &Threads<P>) -> PointId {
        while self.roots.len() <= usize::from(thread) {
            let action = action_of(self.roots.len() as ThreadId, &Event::new(Op::Start));
            let id = self.action_id(action);
            let root = self.add((action, id), PointId::NONE, (PointId::NONE, 0), threads);
            self.roots.push(root);
            self.paused.push((PointId::NONE, 0));
        }
        self.roots[usize::from(thread)]
    }

    /// The first point of the thread that a `Spawn` starts, if that is known.
    pub fn child_of(&self, spawn: &Action) -> Option<PointId> {
        self.edges.get(&(*self.roots.get(spawn.address as usize)?, spawn.value)).copied()
    }

    /// The point after one that receives `value`.
    #[inline]
    pub fn after<P: Program>(
        &mut self,
        id: PointId,
        value: Value,
        threads: &mut Threads<P>,
    ) -> Result<PointId, Interruption> {
        let point = &self[id];
        if point.last_value == value && point.next != PointId::NONE {
            return Ok(point.next);
        }
        let next = match self.edges.get(&(id, value)) {
            Some(&known) => known,
            None => self.learn(id, value, threads)?,
        };
        (self[id].last_value, self[id].next) = (value, next);
        Ok(next)
    }

    #[cold]
    fn learn<P: Program>(
        &mut self,
        from: PointId,
        value: Value,
        threads: &mut Threads<P>,
    ) -> Result<PointId, Interruption> {
        if self.points.len() > MOST_POINTS {
            return Err(Obstacle::TooManyStates.into());
        }
        let first = self.run(from, value, threads)?;
        let log = std::mem::take(&mut self.log);
        let next = self.add_stretch((from, value), &log.events[first..], log.fingerprint, threads);
        self.log = log;
        let next = next?;
        self.edges.insert((from, value), next);
        Ok(next)
    }

    /// Runs the thread from a point to its next pause. Returns where the log passes that point.
    fn run<P: Program>(
        &mut self,
        from: PointId,
        value: Value,
        threads: &mut Threads<P>,
    ) -> Result<usize, Stop> {
        if self.runs != threads.runs {
            self.paused.fill((PointId::NONE, 0));
        }
        let action = self[from].action;
        let (paused, events) = self.paused[usize::from(action.thread)];
        let mut values = std::mem::take(&mut self.request.values);
        values.clear();
        values.push(value);
        let mut at = from;
        while at != paused && self[at].action.op != Op::Start {
            let (source, value) = self[at].source;
            values.push(value);
            at = source;
        }
        let start = if at == paused { None } else { values.pop() };
        values.reverse();
        let (given, before) = (values.len(), if start.is_some() { 0 } else { events });
        self.request = Request {
            thread: action.thread,
            start,
            values,
            known: before.saturating_add(LONGEST_STRETCH.saturating_mul(given as u32 + 1)),
            inspect: Some(Request::AT_PAUSE),
            ..Request::default()
        };
        threads.run_aside(&self.request, &mut self.log)?;
        self.runs = threads.runs;

        let events = &self.log.events;
        let diverged = Stop::Diverged { thread: action.thread, site: action.site };
        let mut reads = events.iter().enumerate().filter(|(_, event)| event.received.is_some());
        let first = match given.checked_sub(1).map(|last| reads.nth(last)) {
            None => 0,
            Some(Some((at, event))) if action_of(action.thread, event) == action => at + 1,
            Some(_) => return Err(diverged),
        };
        let is_waiting = events.last().ok_or(diverged)?.op == Op::Wait;
        let number = before + events.len() as u32 - 1 - u32::from(is_waiting);
        self.paused[usize::from(action.thread)] = (PointId::NONE, number);
        Ok(first)
    }

    /// Makes the points of the events from just after a read up to the next read or the end.
    fn add_stretch<P: Program>(
        &mut self,
        source: (PointId, Value),
        events: &[Event],
        fingerprint: Option<u128>,
        threads: &Threads<P>,
    ) -> Result<PointId, Interruption> {
        let Action { thread, site, op: read, .. } = self[source.0].action;
        let Some((last, stretch)) = events.split_last() else {
            return Err(Stop::Diverged { thread, site }.into());
        };
        let settles = |(at, event): (usize, &Event)| match event.op {
            Op::Wait => at == 0 && read.reads(),
            op => op.settles() == (at == 0 && read == Op::Reserve),
        };
        let is_inner = |event: &Event| !event.op.receives() && !event.op.is_last();
        if !events.iter().enumerate().all(settles) || !stretch.iter().all(is_inner) {
            return Err(Stop::Diverged { thread, site }.into());
        }
        let names_thread = |event: &&Event| matches!(event.op, Op::Spawn | Op::Join);
        if events.iter().filter(names_thread).any(|event| event.address >= MOST_THREADS) {
            return Err(Obstacle::TooManyThreads.into());
        }
        let mut next = PointId::NONE;
        let mut rest = events;
        if last.op.receives() {
            let fingerprint = fingerprint.ok_or(Stop::Diverged { thread, site })?;
            next = self.read_point(action_of(thread, last), fingerprint, source, threads);
            rest = stretch;
        } else if !last.op.is_last() {
            return Err(Obstacle::EndlessWrites.into());
        }
        self.paused[usize::from(thread)].0 = if last.op == Op::Wait { source.0 } else { next };
        for event in rest.iter().rev() {
            let origin = self.apart.contains(&event.site).then_some((source.0, source.1 as u64));
            let action = Action { origin, ..action_of(thread, event) };
            let id = self.action_id(action);
            next = match self.by_future.get(&(id, next)) {
                Some(&known) => known,
                None => {
                    let made = self.add((action, id), next, source, threads);
                    self.by_future.insert((id, next), made);
                    made
                }
            };
        }
        Ok(next)
    }

    fn read_point<P: Program>(
        &mut self,
        action: Action,
        fingerprint: u128,
        source: (PointId, Value),
        threads: &Threads<P>,
    ) -> PointId {
        let id = self.action_id(action);
        if let Some(&known) = self.by_fingerprint.get(&(id, fingerprint)) {
            self[known].is_junction = true;
            return known;
        }
        let made = self.add((action, id), PointId::NONE, source, threads);
        self[made].spins = self.spins_at(made);
        self.by_fingerprint.insert((id, fingerprint), made);
        made
    }

    /// Looks a few reads back for the same one, and from there for the one before.
    fn spins_at(&self, id: PointId) -> u32 {
        const LONGEST_LAP: usize = 16;
        let sources = |&(at, _): &(PointId, Value)| Some(self[at].source);
        let way = std::iter::successors(Some(self[id].source), |step| {
            sources(step).filter(|source| source.0 != PointId::NONE)
        });
        let is_same = |step: &(PointId, Value)| {
            let (one, other) = (&self[step.0].action, &self[id].action);
            (one.site, one.address) == (other.site, other.address)
        };
        let mut laps = way.take(2 * LONGEST_LAP).filter(is_same);
        match (laps.next(), laps.next()) {
            (Some(last), Some(before)) if last.1 == before.1 => self[last.0].spins + 1,
            _ => 0,
        }
    }

    fn action_id(&mut self, action: Action) -> u32 {
        let fresh = self.actions.len() as u32;
        *self.actions.entry(action).or_insert(fresh)
    }

    fn add<P: Program>(
        &mut self,
        (action, action_id): (Action, u32),
        next: PointId,
        source: (PointId, Value),
        threads: &Threads<P>,
    ) -> PointId {
        let location = locate(&mut self.cells, &action, &threads.program);
        self.points.push(Point {
            action,
            action_id,
            access: self.contested.id_of(&action),
            location,
            next,
            last_value: 0,
            source,
            spins: 0,
            is_junction: false,
        });
        PointId(self.points.len() as u32 - 1)
    }

    /// Gives every point its cells again, after an access has cut one.
    pub fn relocate(&mut self, program: &dyn Program) {
        while self.cells.outdated {
            self.cells.reset(program);
            for point in &mut self.points {
                point.location = locate(&mut self.cells, &point.action, program);
            }
        }
    }

    #[inline]
    pub fn cells_of(&self, id: PointId) -> &[u32] {
        &self.cells.members[self[id].location.range()]
    }
}

fn locate(cells: &mut Cells, action: &Action, program: &dyn Program) -> Location {
    match action.op {
        _ if action.size == 0 => Location::default(),
        Op::Free => cells.locate_block(action.address, action.size, program),
        _ => cells.locate(action.address, action.size, program),
    }
}

fn action_of(thread: ThreadId, event: &Event) -> Action {
    let Event { op, order, traits, label, site, address, size, value, .. } = *event;
    Action { thread, op, order, traits, label, site, address, size, value, origin: None }
}

impl Index<PointId> for Automata {
    type Output = Point;

    #[inline]
    fn index(&self, id: PointId) -> &Point {
        &self.points[id.0 as usize]
    }
}

impl IndexMut<PointId> for Automata {
    #[inline]
    fn index_mut(&mut self, id: PointId) -> &mut Point {
        &mut self.points[id.0 as usize]
    }
}
