//! x86-TSO: everything keeps program order, except that a load may pass earlier stores, and that
//! non-temporal stores keep no order with stores to other places.

use super::{CellHistory, Placement};
use crate::explorer::cells::CellId;
use crate::explorer::threads::Marks;
use crate::explorer::{Event, Op, Order, Traits};

#[derive(Debug, Default)]
pub struct Tso {
    /// The latest event that does not wait in the store buffer.
    last_unbuffered: u32,
    /// The latest that does, since the buffer was last drained; or 0.
    last_store: u32,
    /// The non-temporal stores since the last fence, and the last `sfence`.
    streaming: Vec<u32>,
    store_fence: u32,
}

impl Tso {
    pub fn place(
        &mut self,
        event: &Event,
        cells: &[CellId],
        index: u32,
        history: &mut CellHistory,
        place: &mut Placement,
    ) {
        let drains = event.traits.contains(Traits::SYNC)
            || matches!(event.order, Order::SeqCst | Order::Everywhere);
        place.ordered.push(self.last_unbuffered);
        match event.op {
            Op::Store if event.traits.contains(Traits::STREAMING) => {
                history.place_write(cells, index, place);
                place.ordered.push(self.store_fence);
                self.streaming.push(index);
            }
            // `free` is no fence, so it waits in the buffer like a store.
            Op::Store | Op::Free if !drains => {
                let own = place.ordered.len();
                history.place_write(cells, index, place);
                if self.streaming.is_empty() {
                    place.ordered.truncate(own);
                }
                self.follow_stores(index, place);
            }
            Op::Fence if event.order == Order::StoreStore => {
                place.ordered.append(&mut self.streaming);
                self.follow_stores(index, place);
                self.store_fence = index;
            }
            _ => {
                let passes_stores = matches!(event.op, Op::Load | Op::Fence | Op::Choose)
                    || event.traits.contains(Traits::STREAMING);
                if drains || !passes_stores {
                    place.ordered.append(&mut self.streaming);
                    self.follow_stores(0, place);
                }
                place.marks |= Marks::BEFORE_ALL;
                self.last_unbuffered = index;
            }
        }
    }

    fn follow_stores(&mut self, latest: u32, place: &mut Placement) {
        place.ordered.extend(
            Some(std::mem::replace(&mut self.last_store, latest)).filter(|&store| store != 0),
        );
        place.marks.set(Marks::AFTER_ALL, self.streaming.is_empty());
    }
}
