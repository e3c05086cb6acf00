//! Brings the process to the state in which it fails, and writes that as a core file.

use std::path::Path;

use super::describe::Draft;
use super::worker::Worker;
use crate::explorer::Stop;
use crate::explorer::threads::Marks;

impl Worker<'_> {
    /// Pauses each thread where the steps in `order` leave it, and writes that state.
    pub fn dump_core(&mut self, path: &Path, draft: &Draft, order: &[u32]) -> Result<(), Stop> {
        let mut marked = vec![false; self.machine.timeline.steps.len()];
        order.iter().chain(&[0]).for_each(|&position| marked[position as usize] = true);
        let mut stops = draft.placed_events().to_vec();
        for thread in self.machine.live().to_vec() {
            let is_next = |&at: &u32| {
                let is_own = self.event_at(at).0 == thread && !marked[at as usize];
                is_own && !self.machine.node(at).marks.contains(Marks::ADDED)
            };
            let next = (1..self.machine.timeline.length())
                .filter(is_next)
                .min_by_key(|&at| self.machine.node(at).index);
            let next = match next {
                None if self.machine.is_finished(thread) => continue,
                None => (thread, self.machine.front(thread)?),
                Some(position) => self.event_at(position),
            };
            stops.extend(marked[self.machine.position(thread, 0) as usize].then_some(next));
        }
        let mut threads = Vec::new();
        for (rank, &(thread, node)) in stops.iter().enumerate() {
            if !stops[..rank].iter().any(|earlier| earlier.0 == thread) {
                threads.push((thread.into(), self.registers_at(thread, node)?));
            }
        }
        let memory = self.machine.memory_after(&marked);
        self.session().patch(memory)?;
        let written = self.session().write_core(path, &threads, draft.signal);
        written.map_err(|error| Stop::Broken(format!("cannot write the state for gdb: {error}")))
    }
}
