//! Shows that one move can go first, by following each other thread as far as it gets without it.
//!
//! Footprints say what a thread may ever touch, so one that spins at a lock seems to conflict with
//! each step of the holder. Here it is followed alone, on memory as it is. If no thread changes what
//! another reads on that way, then together they can do no more than each does alone. If none of that
//! conflicts with the move, the move is a persistent set (Godefroid) by itself.

use rustc_hash::FxHashSet;

use super::Interruption;
use super::automaton::PointId;
use super::moves::{Actor, Actors, World};
use super::state::absorb;
use crate::explorer::threads::Threads;
use crate::explorer::{Op, Program, Value};

/// A thread that gets further than this is not waiting.
const MOST_STEPS: u32 = 400;
/// A success saves many states, and so makes up for this many failures.
const WORTH_OF_SUCCESS: u32 = 32;
/// With so many failures not made up for, only one state in `RARELY` is tried.
const MOST_FAILURES: u32 = 2048;
const RARELY: u32 = 32;

#[derive(Clone, Copy, Debug)]
struct Use {
    cell: u32,
    /// What memory held when the thread was followed.
    value: Value,
    reads: bool,
    writes: bool,
    changes: bool,
}

/// All that a thread and its buffer can do while no other thread moves.
#[derive(Debug, Default)]
struct Reach {
    /// A hash of the thread's point and buffer.
    start: u128,
    uses: Vec<Use>,
    /// The threads that it comes to join, with the results of those that have ended.
    joined: Vec<(u64, Option<Value>)>,
    ends: bool,
    is_whole: bool,
}

/// The cells that a thread has written on its way, where they differ from memory.
type Overlay = Vec<(u32, Value)>;

#[derive(Debug, Default)]
pub struct Lookahead {
    /// By thread.
    reaches: Vec<Reach>,
    failures: u32,
    skipped: u32,
    seen: FxHashSet<u128>,
}

impl Reach {
    fn is_current(&self, start: u128, world: &World) -> bool {
        self.start == start
            && self.uses.iter().all(|it| world.state.memory[it.cell as usize].value == it.value)
            && self.joined.iter().all(|&(thread, result)| world.result_of(thread) == result)
    }

    fn use_of(&self, cell: u32) -> Option<&Use> {
        self.uses.iter().find(|it| it.cell == cell)
    }

    fn note(&mut self, cell: u32, world: &World) -> &mut Use {
        let at = self.uses.iter().position(|it| it.cell == cell).unwrap_or_else(|| {
            let value = world.state.memory[cell as usize].value;
            self.uses.push(Use { cell, value, reads: false, writes: false, changes: false });
            self.uses.len() - 1
        });
        &mut self.uses[at]
    }

    fn read(&mut self, point: PointId, overlay: &Overlay, world: &World) -> Value {
        let address = world.automata[point].action.address;
        world.automata.cells_of(point).iter().fold(0, |value, &cell| {
            let used = self.note(cell, world);
            used.reads = true;
            let part = overlay.iter().find(|it| it.0 == cell).map_or(used.value, |it| it.1);
            value | world.automata.cells.cells[cell as usize].placed(address, part)
        })
    }

    fn write(&mut self, point: PointId, overlay: &mut Overlay, world: &World) {
        let action = &world.automata[point].action;
        for &cell in world.automata.cells_of(point) {
            let used = self.note(cell, world);
            used.writes = true;
            if matches!(action.op, Op::Store | Op::Commit) {
                let part =
                    world.automata.cells.cells[cell as usize].part(action.address, action.value);
                overlay.retain(|it| it.0 != cell);
                overlay.extend((part != used.value).then_some((cell, part)));
                used.changes |= part != used.value;
            }
        }
    }

    /// Whether this thread could take the other further than it gets alone.
    fn affects(&self, thread: usize, other: &Self) -> bool {
        let mut changed = self.uses.iter().filter(|it| it.changes);
        // A store of the value that is there can undo the other's own change.
        let mut undone = other.uses.iter().filter(|it| it.changes && it.reads);
        changed.any(|it| other.use_of(it.cell).is_some_and(|it| it.reads))
            || undone.any(|it| self.use_of(it.cell).is_some_and(|it| it.writes))
            || self.ends && other.joined.contains(&(thread as u64, None))
    }
}

impl Lookahead {
    /// To be called when cells or points have changed their meaning.
    pub fn clear(&mut self) {
        self.reaches.clear();
    }

    /// One of these enabled actors whose first move needs no other, if that is soon shown.
    pub fn lone_actor<P: Program>(
        &mut self,
        candidates: Actors,
        world: &mut World,
        threads: &mut Threads<P>,
    ) -> Result<Option<Actor>, Interruption> {
        self.skipped = (self.skipped + 1) % RARELY;
        if self.failures == MOST_FAILURES && self.skipped != 0 {
            return Ok(None);
        }
        self.failures = MOST_FAILURES.min(self.failures + 1);
        let live = world.live_threads();
        self.reaches.resize_with(world.state.lanes.len(), Reach::default);
        // Only the candidate's own thread may have no known end.
        let mut unbounded = None;
        for thread in threads_in(live) {
            if !self.follow(thread, world, threads)? && unbounded.replace(thread).is_some() {
                return Ok(None);
            }
        }
        let may_be = |actor: &Actor| unbounded.is_none_or(|thread| thread == actor.owner());
        let found = Actor::all_in(candidates)
            .filter(may_be)
            .find(|&actor| self.is_alone(actor, live & !(1 << actor.owner()), world));
        self.failures = self.failures.saturating_sub(found.map_or(0, |_| WORTH_OF_SUCCESS));
        Ok(found)
    }

    fn is_alone(&self, actor: Actor, others: u64, world: &World) -> bool {
        let lane = &world.state.lanes[actor.owner()];
        let action_of = |point: PointId| &world.automata[point].action;
        let (point, rest) = match lane.buffer.split_first().filter(|_| actor.is_buffer()) {
            Some((head, rest)) => (head.point, rest),
            None => (lane.point, &lane.buffer[..]),
        };
        // The entries of its own buffer that may leave before the move.
        let before_fence = rest.iter().take_while(|it| action_of(it.point).op != Op::Fence);
        let is_streaming = action_of(point).is_streaming();
        let passing = match actor.is_buffer() {
            true if is_streaming && before_fence.clone().count() == rest.len() => return false,
            true if !is_streaming && !rest.iter().any(|it| action_of(it.point).is_streaming()) => {
                &[]
            }
            _ => rest,
        };
        let (cells, writes) = (world.automata.cells_of(point), action_of(point).op != Op::Load);
        let is_clear = |it: &Use| {
            let is_passed =
                || passing.iter().any(|own| world.automata.cells_of(own.point).contains(&it.cell));
            !(cells.contains(&it.cell) && (writes || it.writes)
                || it.reads
                    && (is_passed() || actor.is_buffer() && world.footprints.is_streamed(it.cell)))
        };
        let reaches = || threads_in(others).map(|thread| (thread, &self.reaches[thread]));
        reaches().all(|(_, reach)| reach.uses.iter().all(is_clear))
            && reaches().all(|(thread, reach)| {
                reaches().all(|other| other.0 == thread || !reach.affects(thread, other.1))
            })
    }

    /// Brings a thread's reach up to date, and says whether that is whole.
    fn follow<P: Program>(
        &mut self,
        thread: usize,
        world: &mut World,
        threads: &mut Threads<P>,
    ) -> Result<bool, Interruption> {
        let lane = &world.state.lanes[thread];
        let points = lane.buffer.iter().map(|it| it.point).chain([lane.point]);
        let start = points.fold(1, |hash, point| absorb(hash, point.0.into()));
        if self.reaches[thread].is_current(start, world) {
            return Ok(self.reaches[thread].is_whole);
        }
        let (mut reach, mut overlay) = (Reach { start, ..Reach::default() }, Overlay::new());
        lane.buffer.iter().for_each(|it| reach.write(it.point, &mut overlay, world));
        let (mut open, mut steps) = (vec![(lane.point, overlay)], 0);
        self.seen.clear();
        reach.is_whole = loop {
            let Some((point, mut overlay)) = open.pop() else { break true };
            let action = world.automata[point].action;
            steps += 1;
            if steps > MOST_STEPS || action.op == Op::Spawn {
                break false;
            }
            let state = overlay.iter().fold(absorb(0, point.0.into()), |sum, &(cell, value)| {
                sum.wrapping_add(absorb(
                    absorb(absorb(1, cell.into()), value as u64),
                    (value >> 64) as u64,
                ))
            });
            if action.op.receives() && !self.seen.insert(state) {
                continue;
            }
            let values = match action.op {
                Op::Load | Op::Reserve => {
                    Some(reach.read(point, &overlay, world)).map(|it| it..=it)
                }
                Op::Choose if action.value > MOST_STEPS.into() => break false,
                Op::Choose => Some(0..=action.value.saturating_sub(1)),
                Op::Join => {
                    reach.joined.push((action.address, world.result_of(action.address)));
                    world.result_of(action.address).map(|it| it..=it)
                }
                op => {
                    reach.write(point, &mut overlay, world);
                    reach.ends |= op == Op::End;
                    open.extend((!op.is_last()).then(|| (world.automata[point].next, overlay)));
                    continue;
                }
            };
            for value in values.into_iter().flatten() {
                open.push((world.after(point, value, threads)?, overlay.clone()));
            }
        };
        self.reaches[thread] = reach;
        Ok(self.reaches[thread].is_whole)
    }
}

#[inline]
fn threads_in(set: u64) -> impl Iterator<Item = usize> {
    Actor::all_in(set.into()).map(|bit| usize::from(bit.0))
}

impl World {
    fn live_threads(&self) -> u64 {
        let lanes = self.state.lanes.iter().enumerate();
        let live = lanes.filter(|(_, lane)| lane.point != PointId::NONE && !lane.is_done);
        live.fold(0, |all, (thread, _)| all | 1 << thread)
    }
}
