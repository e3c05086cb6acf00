//! Performs one event: its edges in happens-before, and its effect on memory.
//!
//! A read follows the write that it reads. A write follows the last write and its readers, and so by
//! induction every earlier access to its cells. A read from the thread's buffer does not touch memory,
//! and becomes a reader only when that store performs.

use super::{BUFFERED, Entry, Forwarded, Machine};
use crate::explorer::cells::Write;
use crate::explorer::threads::{Marks, Node, NodeId};
use crate::explorer::{
    Access, Index, NONE, Op, Order, Position, Program, Step, Stop, ThreadId, Traits, Value,
};
use crate::report::Model;

const LONGEST_OUTDATED: Position = 1 << 16;

impl<P: Program> Machine<P> {
    #[inline]
    pub fn step_of(&self, thread: ThreadId, id: NodeId, access: Access) -> Step {
        let node = &self.threads.tree[id];
        let mut step = Step {
            address: node.address,
            size: node.size,
            index: node.index,
            choice: 0,
            own_store: NONE,
            own_bytes: 0,
            thread,
            access,
            is_choice: access == Access::None
                && matches!(node.op, Op::Choose | Op::Load | Op::Reserve),
        };
        if let Some(store) = node.own_store() {
            let store = &self.threads.tree[store];
            step.own_store = store.index;
            step.own_bytes =
                step.bytes_within(store.address, store.address + u64::from(store.size));
        }
        step
    }

    #[inline]
    pub(super) fn blank_entry(&self, thread: ThreadId, node: NodeId) -> Entry {
        let lane = &self.lanes[usize::from(thread)];
        let edge = self.timeline.edges.len() as u32;
        Entry {
            node,
            settlement: NONE,
            received: 0,
            ordered: edge,
            guards: edge,
            conflicts: edge,
            end: edge,
            sources: self.timeline.sources.len() as u32,
            cursor: lane.cursor,
            high: lane.high,
        }
    }

    /// Starts an entry with the edges from the thread's own events.
    #[inline]
    fn open_entry(&mut self, thread: ThreadId, id: NodeId) -> Result<Entry, Stop> {
        let mut entry = self.blank_entry(thread, id);
        let Node { op, address, site, .. } = self.threads.tree[id];
        if op == Op::Join {
            let end = self.end_of(address).ok_or(Stop::Diverged { thread, site })?;
            entry.received = self.node(end).value;
            self.timeline.edges.push(end);
        } else if op == Op::AcquirePoint {
            for (releaser, point) in self.acquired_points(thread, id) {
                let Some(position) = self.position_of(releaser, point) else {
                    return Err(Stop::Diverged { thread, site });
                };
                self.timeline.edges.push(position);
            }
        }
        let (node, lane) = (&self.threads.tree[id], &self.lanes[usize::from(thread)]);
        for &index in self.threads.tree.predecessors(node) {
            let Some(position) = lane.position(Index(index)) else {
                return Err(Stop::Diverged { thread, site });
            };
            self.timeline.edges.push(position);
        }
        entry.conflicts = self.timeline.edges.len() as u32;
        entry.guards = entry.conflicts - node.guards;
        Ok(entry)
    }

    /// The position of a thread's `End`.
    #[inline]
    pub(super) fn end_of(&self, thread: u64) -> Option<Position> {
        let last = self.lanes.get(thread as usize)?.last?;
        (self.node(last).op == Op::End).then_some(last)
    }

    /// Appends an event that cannot perform, so that the search can look for its races. It has no
    /// effect, and must be truncated away before anything else performs.
    pub fn suppose(&mut self, thread: ThreadId, id: NodeId) -> Result<(), Stop> {
        let mut entry = self.open_entry(thread, id)?;
        entry.end = entry.conflicts;
        self.timeline.supposed.get_or_insert(self.timeline.length());
        self.timeline.steps.push(self.step_of(thread, id, Access::None));
        self.timeline.entries.push(entry);
        Ok(())
    }

    /// Performs a node all of whose predecessors have performed.
    pub fn perform(&mut self, thread: ThreadId, id: NodeId, choice: u32) -> Result<(), Stop> {
        assert!(self.timeline.supposed.is_none(), "an event performs after a supposed one");
        let position = self.timeline.length();
        // After a discovery the execution goes on only to find more, and may spin on memory that
        // makes no sense.
        let is_futile = || self.threads.outdated && self.threads.tree[id].spins > 0;
        if position >= self.rules.max_events || position >= LONGEST_OUTDATED && is_futile() {
            return Err(Stop::TooLong);
        }
        let mut entry = self.open_entry(thread, id)?;
        let node = &self.threads.tree[id];
        let (op, index) = (node.op, node.index());
        if node.marks.intersects(Marks::CHECKED | Marks::HELD | Marks::BEHIND_CAS) {
            self.timeline.note_marked(position, node.marks);
        }
        let mut access = Access::None;
        match op {
            Op::Load => {
                (entry.received, access) = self.read(thread, id, choice, Access::Read)?;
            }
            Op::Reserve => access = self.update(thread, id, choice, &mut entry)?,
            Op::Store | Op::Free | Op::Commit | Op::Output | Op::Exit => {
                if op == Op::Commit && !self.is_atomic(thread, id) {
                    self.timeline.torn.push(position);
                }
                if op == Op::Output {
                    self.timeline.outputs.push(position);
                }
                self.write(thread, id, id);
                access = Access::Write;
            }
            Op::Spawn => {
                let (child, site) = (node.address as ThreadId, node.site);
                if self.has_performed(child, Index::START) {
                    return Err(Stop::Diverged { thread, site });
                }
                entry.received = node.value;
                self.start_thread(child, position);
            }
            Op::Fence if node.order == Order::Everywhere => self.timeline.barriers.push(position),
            Op::Fence if node.is_time_out() => self.timeline.time_outs.push(position),
            Op::Choose if Value::from(choice) >= node.value => {
                return Err(Stop::Diverged { thread, site: node.site });
            }
            Op::Choose => entry.received = Value::from(choice),
            _ => {}
        }
        let lane = &mut self.lanes[usize::from(thread)];
        lane.set_position(index, position);
        lane.high = lane.high.max(index + 1);
        if entry.settlement().is_some() {
            lane.set_position(index + 1, position);
            lane.high = lane.high.max(index + 2);
        }
        if op.is_last() {
            lane.last = Some(position);
            self.unfinished -= 1;
            if op != Op::End {
                self.timeline.endings.push(position);
            }
        }
        entry.end = self.timeline.edges.len() as u32;
        self.timeline.steps.push(Step { choice, ..self.step_of(thread, id, access) });
        self.timeline.entries.push(entry);
        self.work += 1;
        Ok(())
    }

    /// The thread's store to one cell of a read, if it is still in the buffer.
    #[inline]
    pub(super) fn buffered(&self, thread: ThreadId, read: &Node, cell: usize) -> Option<&Node> {
        let store = self.threads.tree.own_store(read, cell)?;
        (!self.has_performed(thread, store.index())).then_some(store)
    }

    /// What a read would receive now.
    #[inline]
    pub fn view(&self, thread: ThreadId, id: NodeId) -> Value {
        let node = &self.threads.tree[id];
        let mut value = 0;
        for (member, cell) in self.threads.cells.of(node.location).enumerate() {
            let part = match self.buffered(thread, node, member) {
                Some(store) => cell.part(store.address, store.value),
                None => cell.value,
            };
            value |= cell.placed(node.address, part);
        }
        value
    }

    fn read(
        &mut self,
        thread: ThreadId,
        id: NodeId,
        choice: u32,
        access: Access,
    ) -> Result<(Value, Access), Stop> {
        let position = self.timeline.length();
        let node = &self.threads.tree[id];
        let (location, address, site) = (node.location, node.address, node.site);
        let mut value = 0;
        let mut stale_cells = 0;
        for (member, slot) in location.range().enumerate() {
            let cell_id = self.threads.cells.members[slot];
            let node = &self.threads.tree[id];
            let cell = &self.threads.cells.cells[cell_id as usize];
            if let Some(store) = self.buffered(thread, node, member) {
                value |= cell.placed(address, cell.part(store.address, store.value));
                let store = store.index();
                self.forwarded.push(Forwarded { read: position, store, cell: cell_id, thread });
                self.timeline.sources.push(BUFFERED);
                continue;
            }
            if let Some(rank) = super::stale::missed_rank(choice, member, location.count) {
                let old = self.read_stale(cell_id, rank).ok_or(Stop::Diverged { thread, site })?;
                value |= self.threads.cells.cells[cell_id as usize].placed(address, old);
                stale_cells += 1;
                continue;
            }
            value |= cell.placed(address, cell.value);
            let writer = cell.writer();
            // Reading one's own store orders nothing: the read could have come from the buffer.
            let own = self.threads.tree.own_store(node, member);
            if writer != 0 && own.is_none_or(|own| self.position(thread, own.index) != writer) {
                self.timeline.edges.push(writer);
            }
            if access == Access::Claim {
                let steps = &self.timeline.steps;
                let claims = |&&reader: &&Position| steps[reader as usize].access == Access::Claim;
                self.timeline.edges.extend(cell.current_readers().iter().filter(claims));
            }
            if cell.freed && !self.has_reallocated(thread, id, cell.address) {
                self.timeline.uses_after_free.push((position, writer));
            }
            self.timeline.sources.push(writer);
            self.threads.cells.cells[cell_id as usize].readers.push(position);
        }
        Ok((value, if stale_cells == location.count { Access::None } else { access }))
    }

    /// Whether the thread has allocated an address again before node `id`. It sees that at once, like
    /// a store of its own, even while the allocation waits in its buffer.
    #[cold]
    fn has_reallocated(&self, thread: ThreadId, id: NodeId, address: u64) -> bool {
        let covers = |node: &Node| address.wrapping_sub(node.address) < u64::from(node.size);
        let mut earlier = self.threads.tree.back_to(self.lanes[usize::from(thread)].cursor, id);
        let latest = earlier.find(|(node, _)| node.op == Op::Free && covers(node));
        latest.is_some_and(|(node, _)| node.value != 0 && !self.has_performed(thread, node.index()))
    }

    /// Writes the value of node `from` to the cells of node `id`.
    #[inline]
    fn write(&mut self, thread: ThreadId, id: NodeId, from: NodeId) {
        let position = self.timeline.length();
        let (node, from) = (&self.threads.tree[id], &self.threads.tree[from]);
        let cells = &mut self.threads.cells;
        for slot in node.location.range() {
            let cell_id = cells.members[slot];
            let cell = &mut cells.cells[cell_id as usize];
            let (writer, readers) = (cell.writer(), cell.current_readers());
            let thread_at = |position: Position| self.timeline.steps[position as usize].thread;
            // Another thread's read of the last write already follows that write.
            let implied = readers.last().is_some_and(|&read| thread_at(read) != thread_at(writer));
            if writer != 0 && !implied {
                self.timeline.edges.push(writer);
            }
            self.timeline.edges.extend_from_slice(readers);
            if node.op == Op::Reserve {
                self.timeline.sources.push(writer);
            }
            cell.writes.push(Write {
                position,
                first_reader: cell.readers.len() as u32,
                overwritten: cell.value,
                was_freed: cell.freed,
            });
            if node.op == Op::Free {
                cell.freed = node.value == 0;
            } else {
                if cell.freed {
                    let freeing = cell.writes.iter().rfind(|write| !write.was_freed);
                    let freeing = freeing.map_or(0, |write| write.position);
                    self.timeline.uses_after_free.push((position, freeing));
                }
                cell.value = cell.part(node.address, from.value);
            }
            for served in &self.forwarded {
                if (served.thread, served.store, served.cell) == (thread, node.index(), cell_id) {
                    cell.readers.push(served.read);
                }
            }
            cells.mark_dirty(cell_id);
        }
        if self.rules.model == Model::C11Mca {
            let (release, is_update) = (from.release(), node.op == Op::Reserve);
            let previous =
                cells.of(node.location).next().and_then(|cell| cell.writes.iter().nth_back(1));
            let previous = previous.map_or(0, |write| write.position);
            self.releases.record(position, previous, thread, release, is_update);
        }
    }

    fn update(
        &mut self,
        thread: ThreadId,
        id: NodeId,
        choice: u32,
        entry: &mut Entry,
    ) -> Result<Access, Stop> {
        let mut access = Access::Read;
        if self.threads.tree[id].marks.contains(Marks::SPLIT) {
            if choice == 0 {
                access = self.access_on(thread, id, self.view(thread, id))?;
            }
        } else {
            let value = self.view(thread, id);
            entry.settlement = self.successor(thread, id, value)?;
            match self.threads.tree[entry.settlement].op {
                Op::Commit => {
                    entry.received = value;
                    self.write(thread, id, entry.settlement);
                    return Ok(Access::Write);
                }
                Op::Abandon => {}
                _ => entry.settlement = NONE,
            }
        }
        (entry.received, access) = self.read(thread, id, choice, access)?;
        Ok(access)
    }

    /// How a node would touch memory if it read `value`.
    pub fn access_on(
        &mut self,
        thread: ThreadId,
        id: NodeId,
        value: Value,
    ) -> Result<Access, Stop> {
        let node = &self.threads.tree[id];
        let split = node.marks.contains(Marks::SPLIT);
        let commits = match node.op {
            Op::Load => return Ok(Access::Read),
            Op::Store | Op::Free | Op::Commit | Op::Output | Op::Exit => return Ok(Access::Write),
            Op::Reserve if node.traits.contains(Traits::ALWAYS) => true,
            Op::Reserve if node.traits.contains(Traits::COMPARES) => node.value == value,
            Op::Reserve => {
                let next = self.threads.next(thread, id, value)?;
                let next = &self.threads.tree[next];
                // A store between the halves may be just what keeps it from writing.
                next.op == Op::Commit && !next.marks.contains(Marks::CONTINGENT)
            }
            _ => return Ok(Access::None),
        };
        Ok(match (commits, split) {
            (false, _) => Access::Read,
            (true, true) => Access::Claim,
            (true, false) => Access::Write,
        })
    }

    /// Whether a step is the second half of an update of one cell which any store just before it
    /// would spoil: it writes whatever happens after its first half, and is not spoilt already.
    pub fn is_sure_commit(&self, position: Position) -> bool {
        let node = self.node(position);
        node.op == Op::Commit
            && node.location.count == 1
            && !node.marks.contains(Marks::CONTINGENT)
            && !self.timeline.torn.contains(&position)
    }

    /// Whether a `Commit` would still directly follow the stores that its `Reserve` read.
    fn is_atomic(&self, thread: ThreadId, commit: NodeId) -> bool {
        let reserve = self.position(thread, self.threads.tree[commit].index - 1);
        self.sources(reserve)
            .zip(self.cells_at(reserve))
            .all(|(source, cell)| source == cell.writer())
    }
}
