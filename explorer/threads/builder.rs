//! Copies a thread's log into the tree, and checks that the part already there repeats.

use rustc_hash::FxHashSet;

use super::repeats::Repeats;
use super::{Marks, Node, NodeId, Tree};
use crate::explorer::cells::{Cells, Location};
use crate::explorer::order::{Candidates, CasId, LocalOrder, Placement, Prediction};
use crate::explorer::{Event, Log, NONE, Op, Program, Traits, Value};
use crate::report::Model;

pub struct Workspace<'a> {
    pub tree: &'a mut Tree,
    pub cells: &'a mut Cells,
    pub program: &'a dyn Program,
    pub spin_sites: &'a FxHashSet<u64>,
    pub predicted: &'a FxHashSet<CasId>,
    /// The predictions made on the way, last first. Any later ones are 0.
    pub predictions: &'a mut Vec<Value>,
}

/// Follows one thread of the running program through the tree.
pub struct TreeBuilder {
    model: Model,
    /// The last node copied.
    at: NodeId,
    /// What that node received, or `None` if the thread is paused for it.
    key: Option<Value>,
    count: u32,
    order: LocalOrder,
    repeats: Repeats,
    placement: Placement,
}

impl TreeBuilder {
    pub fn new(model: Model) -> Self {
        Self {
            model,
            at: NONE,
            key: None,
            count: 0,
            order: LocalOrder::new(model),
            repeats: Repeats::default(),
            placement: Placement::default(),
        }
    }

    /// The node that the program's thread would resume from.
    pub fn place(&self) -> NodeId {
        self.at
    }

    pub fn lose_place(&mut self) {
        self.at = NONE;
    }

    pub fn begin(&mut self, root: NodeId, start: Value) {
        (self.at, self.key, self.count) = (root, Some(start), 0);
        self.order.reset();
        self.repeats.reset();
    }

    pub fn take_candidates(&mut self) -> Candidates {
        self.order.take_candidates()
    }

    /// Fails with the site at which the log departs from the tree.
    pub fn copy(&mut self, log: &Log, space: &mut Workspace) -> Result<(), u64> {
        let mut result = Ok(());
        for event in &log.events {
            result = self.copy_event(event, log, space);
            if result.is_err() || self.at == NONE {
                break;
            }
        }
        if result.is_err() || self.at != NONE && space.tree[self.at].op == Op::Start {
            self.lose_place();
        }
        result
    }

    fn copy_event(&mut self, event: &Event, log: &Log, space: &mut Workspace) -> Result<(), u64> {
        let last = &space.tree[self.at];
        if self.key.is_none() {
            if !last.matches(event) {
                return Err(event.site);
            }
        } else if last.op.is_last()
            || (last.op == Op::Reserve) != event.op.settles() && event.op != Op::Wait
        {
            return Err(event.site);
        } else if event.op == Op::Wait {
            return self.copy_wait(event, space);
        } else if self.lead_up_to(event, log, space)? {
            let recast = self.order.recast(event, self.key.unwrap_or(0));
            self.append(recast.as_ref().unwrap_or(event), space)?;
        } else {
            self.lose_place();
            return Ok(());
        }
        if event.op.receives() {
            self.key = event.received;
        }
        if event.op.reads() {
            for member in space.tree[self.at].location.range() {
                space.cells.mark_dirty(space.cells.members[member]);
            }
        }
        Ok(())
    }

    /// The thread goes back to its read, so `Wait` leaves no mark on the local order.
    fn copy_wait(&mut self, event: &Event, space: &mut Workspace) -> Result<(), u64> {
        let (read, count) = (self.at, self.count);
        if !space.tree[read].op.reads() {
            return Err(event.site);
        }
        self.placement.clear();
        self.place_node(event, Location::default(), Marks::empty(), space)?;
        (self.at, self.key, self.count) = (read, None, count);
        Ok(())
    }

    /// Places the nodes that the model adds ahead of an event; false if they end the thread.
    fn lead_up_to(&mut self, event: &Event, log: &Log, space: &mut Workspace) -> Result<bool, u64> {
        if let Some(read) = self.key.filter(|_| space.tree[self.at].op.reads()) {
            self.repeats.received(self.at, &space.tree[self.at], read);
        }
        let is_predicted =
            event.op == Op::Reserve && space.predicted.contains(&(event.site, event.address));
        self.order.take(event, &log.reads, is_predicted).ok_or(event.site)?;
        while let Some(op) = self.order.before(event, self.next_index(space), &mut self.placement) {
            self.place_added(op, event, space)?;
            if op == Op::Choose {
                let choice = space.predictions.pop().unwrap_or(0);
                self.key = Some(choice);
                self.order.predict(Prediction::from_choice(choice));
            } else if op.is_last() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn append(&mut self, event: &Event, space: &mut Workspace) -> Result<(), u64> {
        let location = match event.op {
            _ if event.size == 0 => Location::default(),
            Op::Free => space.cells.locate_block(event.address, event.size, space.program),
            _ => space.cells.locate(event.address, event.size, space.program),
        };
        let cells = &space.cells.members[location.range()];
        self.order.place(event, cells, self.next_index(space), &mut self.placement);
        let is_new = self.place_node(event, location, Marks::empty(), space)?;
        self.repeats.visit(self.at, is_new, space.tree);
        self.order.placed(event, &space.cells.members[location.range()], self.at);
        if matches!(event.op, Op::Store | Op::Commit) {
            for member in location.range() {
                space.cells.mark_dirty(space.cells.members[member]);
            }
        }
        Ok(())
    }

    fn next_index(&self, space: &Workspace) -> u32 {
        space.tree[self.at].index + 1
    }

    fn place_added(&mut self, op: Op, next: &Event, space: &mut Workspace) -> Result<(), u64> {
        // A result can perform before it is known which way the thread goes next.
        let is_result = matches!(op, Op::Returned | Op::Selected);
        let site = if is_result { space.tree[self.at].site } else { next.site };
        let added = Event { site, value: self.placement.value, ..Event::new(op) };
        self.place_node(&added, Location::default(), Marks::ADDED, space).map(|_| ())
    }

    /// Moves on to the child for `event`, and says whether that had to be made.
    fn place_node(
        &mut self,
        event: &Event,
        location: Location,
        marks: Marks,
        space: &mut Workspace,
    ) -> Result<bool, u64> {
        let key = self.key.replace(0).unwrap_or(0);
        let number = self.count;
        self.count += u32::from(!marks.contains(Marks::ADDED));
        if let Some(known) = space.tree.child(self.at, key) {
            self.at = known;
            return if space.tree[known].matches(event) { Ok(false) } else { Err(event.site) };
        }
        let placement = &self.placement;
        let mut node = Node {
            marks: marks | placement.marks,
            index: self.next_index(space),
            number,
            parent: self.at,
            key,
            location,
            links: space.tree.links.len() as u32,
            ordered: placement.ordered.len() as u32,
            guards: placement.guards.len() as u32,
            unenforced: placement.unenforced.len() as u32,
            release: placement.release,
            ..Node::new(event)
        };
        space.tree.links.extend(placement.ordered.iter().chain(&placement.guards));
        space.tree.links.extend(&placement.unenforced);
        // Nodes of one path are made in program order, so the highest id is the latest store.
        if let Some(&latest) = placement.own_stores.iter().filter(|&&id| id != NONE).max() {
            node.own_store = latest;
            space.tree.links.extend(&placement.own_stores);
        }
        // Under ARMv8 a stale value could end a spin, so such a read has to perform.
        let spins = self.model != Model::Armv8 && space.spin_sites.contains(&event.site);
        let may_wait = event.traits.contains(Traits::MAY_WAIT);
        node.marks
            .set(Marks::AWAITS, event.op.reads() && location.count == 1 && (spins || may_wait));
        if event.op == Op::Reserve && event.traits.contains(Traits::RESUMES) {
            node.marks |= Marks::CHECKED;
        }
        self.at = space.tree.add(node);
        Ok(true)
    }
}
