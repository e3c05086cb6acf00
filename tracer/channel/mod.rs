//! The memory that the controller shares with the shim. Whatever is read from it is untrusted.

mod mapping;
mod records;
#[cfg(test)]
mod tests;

pub use mapping::Channel;
pub(crate) use records::event_of;
pub use records::{Failure, decode};

macro_rules! enumeration {
    ($group:ident { $($member:ident),* }) => {
        /// Spelt as in the shim, where `GROUP::MEMBER` is `GROUP_MEMBER`.
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $group { $($member),* }

        impl $group {
            pub fn from_number(number: impl Into<u64>) -> Option<Self> {
                [$(Self::$member),*].get(usize::try_from(number.into()).ok()?).copied()
            }
        }
    };
}

macro_rules! structures {
    ($($(#[$attribute:meta])* $structure:ident { $($field:ident: $type:ty,)* })*) => {
        $(
            $(#[$attribute])*
            #[repr(C)]
            #[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
            pub struct $structure { $(pub $field: $type,)* }

            impl Default for $structure {
                fn default() -> Self {
                    bytemuck::Zeroable::zeroed()
                }
            }
        )*
    };
}

macro_rules! layout {
    (
        constants { $($constant:ident = $value:expr;)* }
        enumerations { $($group:ident { $($member:ident),* })* }
        families { $($whole:ident { $($family:ident { $($relative:ident),* })* })* }
        structures { $($structure:ident { $($field:ident: $type:ty,)* })* }
    ) => {
        $(pub const $constant: u64 = $value;)*
        $(enumeration!($group { $($member),* });)*
        $(enumeration!($whole { $($($relative),*),* });)*
        structures! { $($structure { $($field: $type,)* })* }
    };
}

/// Some of it is used only by the shim.
#[allow(dead_code)]
pub(crate) mod layout {
    include!("layout.rs");
}
mod released;

pub(crate) use layout::*;
pub use layout::{
    BLOCKING, CAUSE, CHANNEL_BASE, CHANNEL_FD, CHANNEL_SIZE, CODE_AT, CODE_CAPACITY, COMMAND,
    CONTEXT_AT, CONTROL_AT, FILES_BASE, FLAGS_REGISTER, FLOW, FLOWS_AT, FLOWS_CAPACITY, Flow, HOOK,
    IMPORT, INBOX_AT, INBOX_CAPACITY, Item, JUMPS_AT, JUMPS_CAPACITY, KEPT_STACK, LABEL,
    MAPPINGS_BASE, MOST_THREADS, OP, OPTION, ORDER, PERMITS_CAPACITY, READS_AT, READS_CAPACITY,
    RECORDS_AT, RECORDS_CAPACITY, REPLY, RUNTIME_BASE, Record, RegisterFile, SHARED_AT,
    SHARED_CAPACITY, SHIM_FD, SITE, SITES_AT, SITES_CAPACITY, SLOTS_AT, SLOTS_CAPACITY, SPECIAL,
    STDIN_FD, SharedLine, TEXT_AT, TEXT_CAPACITY, THREAD_HEAP_START, THREAD_STACK_END,
    THREAD_STRIDE, THREADS_BASE, TRAIT, TURN, UPDATE, WORLD_BASE,
};
#[allow(deprecated)]
pub use released::{Config, Context, Control, Site};

#[deprecated(note = "renamed to `RegisterFile`")]
pub type Machine = RegisterFile;
#[deprecated(note = "renamed to `BLOCKING`")]
#[allow(clippy::upper_case_acronyms)]
pub type PATIENCE = BLOCKING;

impl CAUSE {
    #[deprecated(note = "renamed to `NO_PROTOTYPE`")]
    pub const NO_TEMPLATE: Self = Self::NO_PROTOTYPE;
}
