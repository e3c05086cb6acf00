//! Memory orders as sets of guarantees, so that two demands on one access add up to their union.

use crate::explorer::Order;
use crate::report::{AccessKind, MemoryOrder};

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
    pub struct Strength: u8 {
        const ACQUIRE = 1;
        const RELEASE = 2;
        const ACQ_REL = 3;
        const SEQ_CST = 4 | 3;
        /// A compare-and-swap that acquires when it fails, too.
        const ACQUIRE_ON_FAILURE = 8 | 1;
    }
}

impl serde::Serialize for Strength {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_u8(self.bits())
    }
}

impl<'a> serde::Deserialize<'a> for Strength {
    fn deserialize<D: serde::Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        u8::deserialize(from).map(Self::from_bits_retain)
    }
}

impl Strength {
    pub fn of(order: Order) -> Self {
        match order {
            Order::Acquire | Order::AcquirePc => Self::ACQUIRE,
            Order::Release => Self::RELEASE,
            Order::AcqRel => Self::ACQ_REL,
            Order::SeqCst | Order::Everywhere => Self::SEQ_CST,
            _ => Self::empty(),
        }
    }

    /// The C11 order that gives one kind of access these guarantees, unless `relaxed` does.
    pub fn order_for(self, access: AccessKind) -> Option<MemoryOrder> {
        let acquires = self.contains(Self::ACQUIRE) && access != AccessKind::Store;
        let releases = self.contains(Self::RELEASE) && access != AccessKind::Load;
        match (acquires, releases) {
            _ if self.contains(Self::SEQ_CST) => Some(MemoryOrder::SeqCst),
            (true, true) => Some(MemoryOrder::AcqRel),
            (true, false) => Some(MemoryOrder::Acquire),
            (false, true) => Some(MemoryOrder::Release),
            (false, false) => None,
        }
    }

    /// All that is strictly weaker, the weakest first.
    pub fn weaker(self) -> impl Iterator<Item = Self> {
        let on_failure = Self::ACQUIRE_ON_FAILURE;
        [
            Self::empty(),
            Self::ACQUIRE,
            Self::RELEASE,
            on_failure,
            Self::ACQ_REL,
            on_failure | Self::RELEASE,
            Self::SEQ_CST,
        ]
        .into_iter()
        .filter(move |&other| other != self && self.contains(other))
    }
}

pub fn as_order(order: MemoryOrder) -> Order {
    match order {
        MemoryOrder::Acquire => Order::Acquire,
        MemoryOrder::Release => Order::Release,
        MemoryOrder::AcqRel => Order::AcqRel,
        MemoryOrder::SeqCst => Order::SeqCst,
    }
}
