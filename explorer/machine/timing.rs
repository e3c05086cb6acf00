//! Decides whether an execution fits a bound on how long a thread that could run is held up.
//!
//! The search lets a wait time out, and a sleep end, at any moment. A relaxed fence marks each: its
//! value is how long the wait took, and its address how many events before it belong to the wait.
//! Every event gets the earliest time that those waits and happens-before allow. That is the same
//! for all orders of one trace, so discarding a trace loses no other. An event is late if it comes
//! more than the bound after its thread was ready for it.
//!
//! A read may be late because its thread was waiting for another value. The search also cuts the
//! futile laps out of polling loops, so a read that is known to be in one is never counted as late.

use rustc_hash::FxHashMap;

use super::Machine;
use crate::explorer::threads::{Marks, Node, NodeId};
use crate::explorer::{NONE, Op, Order, Program, Stop, ThreadId, Traits, Value};

/// Nanoseconds.
type Time = u64;

/// When the steps of an execution happen.
#[derive(Debug, Default)]
pub struct Timing {
    times: Vec<Time>,
    end: Time,
}

impl Timing {
    pub fn is_all_reached(&self) -> bool {
        self.times.iter().all(|&time| time <= self.end)
    }

    /// Whether a step can come before the process has exited.
    pub fn is_reached(&self, position: u32) -> bool {
        self.times.get(position as usize).is_none_or(|&time| time <= self.end)
    }
}

#[derive(Debug, Default)]
struct ThreadTimes {
    /// The first event and the duration of each wait that is yet to be counted, last first.
    waits: Vec<(u32, Time)>,
    /// The events from each index on come no earlier than its time. Both rise.
    floors: Vec<(u32, Time)>,
}

impl ThreadTimes {
    fn floor(&self, index: u32) -> Time {
        self.floors[..self.floors.partition_point(|it| it.0 <= index)].last().map_or(0, |it| it.1)
    }

    fn raise(&mut self, index: u32, time: Time) {
        if time > self.floor(index) {
            let from = self.floors.partition_point(|it| it.0 < index);
            let to = self.floors.partition_point(|it| it.1 <= time);
            self.floors.splice(from..to.max(from), [(index, time)]);
        }
    }

    fn ready_for(&mut self, index: u32) -> Time {
        while let Some((first, duration)) = self.waits.pop_if(|wait| wait.0 <= index) {
            self.raise(first, self.floor(first).saturating_add(duration));
        }
        self.floor(index)
    }
}

impl Node {
    pub(super) fn is_time_out(&self) -> bool {
        self.op == Op::Fence && self.order == Order::Relaxed
    }

    /// A look, from within a wait, at whether something else ends it. 0 says that nothing does.
    pub(super) fn is_look_aside(&self) -> bool {
        self.op == Op::Load && self.traits.contains(Traits::MAY_WAIT)
    }
}

impl<P: Program> Machine<P> {
    /// `None` if the execution holds a thread up for longer than `stall`. One that is not whole
    /// may have left a thread behind at any point, so only its beginning counts.
    pub fn timing(&mut self, stall: Time, is_whole: bool) -> Result<Option<Timing>, Stop> {
        let durations = self.timeline.time_outs.iter().map(|&at| self.node(at).value);
        if durations.sum::<Value>() <= stall.into() {
            return Ok(Some(Timing::default()));
        }
        let mut threads = self.waits_by_thread();
        let mut times: Vec<Time> = Vec::new();
        for position in 0..self.timeline.length() {
            let step = self.timeline.steps[position as usize];
            let own = threads.entry(step.thread).or_default();
            let ready = own.ready_for(step.index);
            let before = self.timeline.predecessors(position).iter();
            let time = before.map(|&at| times[at as usize]).fold(ready, Time::max);
            own.raise(step.index + 1, time);
            times.push(time);
            if time - ready > stall && !self.was_waiting(position, ready, &times, stall)? {
                self.threads.rely_on_polls();
                return Ok(None);
            }
        }
        let exits = self.timeline.endings.iter().filter(|&&at| self.node(at).op == Op::Exit);
        let exit = exits.map(|&at| times[at as usize]).min().unwrap_or(Time::MAX);
        let exit = if is_whole { exit } else { 0 };
        Ok(Some(Timing { times, end: exit.saturating_add(stall) }))
    }

    fn waits_by_thread(&self) -> FxHashMap<ThreadId, ThreadTimes> {
        let mut threads = FxHashMap::<ThreadId, ThreadTimes>::default();
        for &position in &self.timeline.time_outs {
            let mark = self.node(position);
            let first = self.earlier_events(mark).take(mark.address as usize).last();
            let thread = threads.entry(self.timeline.steps[position as usize].thread).or_default();
            thread.waits.push((first.unwrap_or(mark).index, mark.value as Time));
        }
        threads.values_mut().for_each(|it| it.waits.sort_unstable_by(|a, b| b.cmp(a)));
        threads
    }

    /// The thread's own events before a node, last first.
    fn earlier_events<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = &'a Node> {
        let parent = |node: &&Node| (node.op != Op::Start).then(|| &self.threads.tree[node.parent]);
        let earlier = std::iter::successors(Some(node), parent).skip(1);
        earlier.filter(|it| !it.marks.contains(Marks::ADDED))
    }

    /// Whether a read that goes round in circles is a wait that something else could also end.
    pub fn is_lap_of_wait(&self, read: NodeId) -> bool {
        let node = &self.threads.tree[read];
        self.earlier_events(node).next().is_some_and(Node::is_look_aside)
    }

    /// Whether a lap is one of a single wait, which takes no time of its own.
    pub(super) fn is_within_wait(&self, first: NodeId, end: NodeId) -> bool {
        let lap = || self.threads.tree.back_to(first, end).map(|(node, _)| node);
        lap().any(Node::is_look_aside) && !lap().any(Node::is_time_out)
    }

    /// Whether the thread of a late step could not have gone on much sooner.
    fn was_waiting(
        &mut self,
        position: u32,
        ready: Time,
        times: &[Time],
        stall: Time,
    ) -> Result<bool, Stop> {
        let (thread, id) = (
            self.timeline.steps[position as usize].thread,
            self.timeline.entries[position as usize].node,
        );
        let node = self.node(position);
        if matches!(node.op, Op::Start | Op::Join)
            || node.marks.contains(Marks::ADDED)
            || self.threads.is_in_poll(node)
        {
            return Ok(true);
        }
        if !node.op.reads() {
            return Ok(false);
        }
        let mut from = ready;
        for (value, until) in self.values_before(position) {
            let until = times[until as usize].max(from);
            if until - from > stall {
                let patience = self.patience_with(thread, id, value)?;
                if until > ready.saturating_add(patience).max(from).saturating_add(stall) {
                    return Ok(false);
                }
            }
            from = until;
        }
        Ok(true)
    }

    /// The values that a read's bytes have had, each with the position at which that ended.
    fn values_before(&self, read: u32) -> Vec<(Value, u32)> {
        let node = self.node(read);
        let cells = || self.threads.cells.of(node.location);
        let writes = cells().flat_map(|cell| cell.writes.iter().map(|write| write.position));
        let mut ends: Vec<u32> = writes.filter(|&at| at < read).chain([read]).collect();
        ends.sort_unstable();
        let value_before = |end: u32| {
            cells().fold(0, |value, cell| {
                let next = cell.writes.get(cell.writes.partition_point(|it| it.position < end));
                value | cell.placed(node.address, next.map_or(cell.value, |it| it.overwritten))
            })
        };
        ends.into_iter().map(|end| (value_before(end), end)).collect()
    }

    /// How long a thread waits at a read that finds this value.
    fn patience_with(
        &mut self,
        thread: ThreadId,
        read: NodeId,
        value: Value,
    ) -> Result<Time, Stop> {
        if self.is_stuck(thread, read, value)? {
            return Ok(Time::MAX);
        }
        let mut at = self.threads.next(thread, read, value)?;
        for passed in 1.. {
            while self.threads.tree[at].marks.contains(Marks::ADDED)
                && !self.threads.tree[at].op.is_last()
            {
                at = self.threads.next(thread, at, 0)?;
            }
            let node = &self.threads.tree[at];
            if node.is_time_out() && node.address >= passed {
                return Ok(node.value as Time);
            }
            if !node.op.settles() && !node.is_look_aside() {
                break;
            }
            at = self.threads.next(thread, at, 0)?;
        }
        let node = &self.threads.tree[at];
        let comes_round = node.op == Op::Reserve && node.repeats != NONE && self.is_lap_of_wait(at);
        Ok(if comes_round { Time::MAX } else { 0 })
    }
}
