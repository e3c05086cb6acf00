//! Shows that one move can go first, by following each other thread as far as it gets without it.
//!
//! Footprints say what a thread may ever touch, so one that spins at a lock seems to conflict with
//! each step of the holder. Here it is followed alone, on memory as it is. If no thread changes what
//! another reads on that way, then together they can do no more than each does alone. If none of that
//! conflicts with the move, the move is a persistent set (Godefroid) by itself.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::Interruption;
use super::automaton::{Action, Point, PointId};
use super::moves::{Actor, Actors, World};
use super::state::absorb;
use crate::explorer::threads::Threads;
use crate::explorer::{Op, Program, Value};

/// A thread that gets further than this is not waiting.
const MOST_STEPS: u32 = 160;
const MOST_CELLS: usize = 16;
/// A success saves many states, and so makes up for this many failures.
const WORTH_OF_SUCCESS: u32 = 8;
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
type Overlay = SmallVec<[(u32, Value); 4]>;

#[derive(Debug, Default)]
pub struct Lookahead {
    /// By thread.
    reaches: Vec<Reach>,
    failures: u32,
    skipped: u32,
    /// Of the thread being followed: the junctions passed, the choices left, and the steps made.
    seen: FxHashSet<u128>,
    open: Vec<(PointId, Overlay)>,
    steps: u32,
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
        last: Actor,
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
        let own =
            candidates & (Actor::thread(last.owner()).bit() | Actor::buffer(last.owner()).bit());
        let mut followed = 0;
        'candidates: for actor in Actor::all_in(own).chain(Actor::all_in(candidates & !own)) {
            let others = live & !(1 << actor.owner());
            for thread in threads_in(others) {
                if followed >> thread & 1 == 0 {
                    self.follow(thread, world, threads)?;
                    followed |= 1u64 << thread;
                }
                if !self.reaches[thread].is_whole {
                    continue 'candidates;
                }
            }
            if self.is_alone(actor, others, world) {
                self.failures = self.failures.saturating_sub(WORTH_OF_SUCCESS);
                return Ok(Some(actor));
            }
        }
        Ok(None)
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
            let opened = world.state.memory[it.cell as usize].opened_against(it.writes);
            !(cells.contains(&it.cell) && (writes || it.writes)
                || opened >> actor.owner() & 1 == 1
                || it.reads
                    && (is_passed() || actor.is_buffer() && world.footprints.is_streamed(it.cell)))
        };
        let reaches = || threads_in(others).map(|thread| (thread, &self.reaches[thread]));
        reaches().all(|(_, reach)| reach.uses.iter().all(is_clear))
            && reaches().all(|(thread, reach)| {
                reaches().all(|other| other.0 == thread || !reach.affects(thread, other.1))
            })
    }

    /// Brings a thread's reach up to date.
    fn follow<P: Program>(
        &mut self,
        thread: usize,
        world: &mut World,
        threads: &mut Threads<P>,
    ) -> Result<(), Interruption> {
        let lane = &world.state.lanes[thread];
        let points = lane.buffer.iter().map(|it| it.point).chain([lane.point]);
        let start = points.fold(1, |hash, point| absorb(hash, point.0.into()));
        if self.reaches[thread].is_current(start, world) {
            return Ok(());
        }
        let mut uses = std::mem::take(&mut self.reaches[thread]).uses;
        uses.clear();
        let (mut reach, mut overlay) = (Reach { start, uses, ..Reach::default() }, Overlay::new());
        lane.buffer.iter().for_each(|it| reach.write(it.point, &mut overlay, world));
        self.seen.clear();
        self.open.clear();
        self.open.push((lane.point, overlay));
        self.steps = 0;
        reach.is_whole = true;
        while let Some((point, mut overlay)) = self.open.pop().filter(|_| reach.is_whole) {
            reach.is_whole = self.walk(point, &mut overlay, &mut reach, world, threads)?;
        }
        self.reaches[thread] = reach;
        Ok(())
    }

    /// Follows one way up to its end or a choice. Returns false if it is too long.
    fn walk<P: Program>(
        &mut self,
        mut point: PointId,
        overlay: &mut Overlay,
        reach: &mut Reach,
        world: &mut World,
        threads: &mut Threads<P>,
    ) -> Result<bool, Interruption> {
        let mut after = |point, value, overlay: &Overlay, world: &mut World| {
            let known = world.automata.after(point, value);
            known.map_or_else(|| world.learn((point, value), overlay, threads), Ok)
        };
        while self.steps < MOST_STEPS && reach.uses.len() <= MOST_CELLS {
            self.steps += 1;
            let Point { action: Action { op, address, value, .. }, next, is_junction, .. } =
                world.automata[point];
            if is_junction && !self.seen.insert(hash_of(point, overlay)) {
                return Ok(true);
            }
            let received = match op {
                Op::Spawn => return Ok(false),
                Op::Choose if value > MOST_STEPS.into() => return Ok(false),
                Op::Choose => {
                    for choice in 1..value {
                        self.open.push((after(point, choice, overlay, world)?, overlay.clone()));
                    }
                    0
                }
                Op::Load | Op::Reserve => reach.read(point, overlay, world),
                Op::Join => {
                    reach.joined.push((address, world.result_of(address)));
                    let Some(result) = world.result_of(address) else { return Ok(true) };
                    result
                }
                _ => {
                    reach.write(point, overlay, world);
                    reach.ends |= op == Op::End;
                    if op.is_last() {
                        return Ok(true);
                    }
                    point = next;
                    continue;
                }
            };
            point = after(point, received, overlay, world)?;
        }
        Ok(false)
    }
}

fn hash_of(point: PointId, overlay: &Overlay) -> u128 {
    overlay.iter().fold(absorb(0, point.0.into()), |sum, &(cell, value)| {
        sum.wrapping_add(absorb(absorb(absorb(1, cell.into()), value as u64), (value >> 64) as u64))
    })
}

#[inline]
fn threads_in(set: u64) -> impl Iterator<Item = usize> {
    Actor::all_in(set.into()).map(|bit| usize::from(bit.0))
}

impl World {
    fn live_threads(&self) -> u64 {
        let lanes = self.state.lanes.iter().enumerate();
        let live = lanes.filter(|(_, lane)| lane.is_live());
        live.fold(0, |all, (thread, _)| all | 1 << thread)
    }
}
