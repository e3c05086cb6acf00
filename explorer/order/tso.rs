//! x86-TSO (Owens, Sarkar and Sewell, "A Better x86 Memory Model"): everything keeps program order,
//! except that a load may pass earlier stores. Beyond the paper, non-temporal stores keep no order with
//! stores to other places.
//!
//! A thread is two chains. One holds the stores as they leave the buffer, and the other all else. A store
//! follows the last event of both. A load follows only its own chain, and what drains the buffer follows
//! both again.

use super::{CellHistory, Placement};
use crate::explorer::cells::CellId;
use crate::explorer::threads::Marks;
use crate::explorer::{Event, Index, Op, Order, Traits};

#[derive(Debug, Default)]
pub struct Tso {
    /// The latest event that does not wait in the store buffer.
    last_unbuffered: Index,
    /// The latest that does, since the buffer was last drained.
    last_store: Index,
    /// The non-temporal stores since the last fence, and the last `sfence`.
    streaming: Vec<Index>,
    store_fence: Index,
}

impl Tso {
    pub fn place(
        &mut self,
        event: &Event,
        cells: &[CellId],
        index: Index,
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
                    self.follow_stores(Index::START, place);
                }
                place.marks |= Marks::BEFORE_ALL;
                self.last_unbuffered = index;
            }
        }
    }

    fn follow_stores(&mut self, latest: Index, place: &mut Placement) {
        place.ordered.extend(
            Some(std::mem::replace(&mut self.last_store, latest))
                .filter(|&store| store != Index::START),
        );
        place.marks.set(Marks::AFTER_ALL, self.streaming.is_empty());
    }
}
