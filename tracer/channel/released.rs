//! Four structures of the channel as the first release exported them. The shim's have changed since
//! (layout.rs) and are private, so these keep the released fields and sizes whatever it needs next.
#![allow(deprecated)]

use super::{OPTION, ORDER, RegisterFile, SITE};

structures! {
    #[deprecated(note = "no longer the layout that the shim uses")]
    Config {
        entry_offset: u64,
        imports: [u64; 11],
        own_copies: [[u64; 2]; 8],
        memory_limit: u64,
        output_limit: u64,
        iteration_limit: u64,
        timeout_limit: u32,
        spurious_wakeups: u32,
        tracks_dependencies: u8,
        is_armv8: u8,
        logs_fences: u8,
        orders_output: u8,
        reuses_heap: u8,
        has_executable_stack: u8,
        is_rust: u8,
        unused: [u8; 1],
    }

    #[deprecated(note = "no longer the layout that the shim uses")]
    Control {
        turn: u32,
        message: u32,
        words: [u64; 4],
        config: Config,
        patience: u64,
        watch: u64,
        start: [u64; 2],
        thread: u32,
        starts: u32,
        values: u32,
        patches: u32,
        known: u32,
        shares_clock: u16,
        clocks_differ: u16,
        guess_until: u32,
        inspect: u32,
        records: u32,
        reads: u32,
        shared: u32,
        text: u32,
        discovered: u32,
        inspected: u32,
        fingerprint: [u64; 2],
        registers: RegisterFile,
    }

    #[deprecated(note = "no longer the layout that the shim uses")]
    Context {
        machine: RegisterFile,
        address: u64,
        target: u64,
        jump: u64,
        leave: u64,
        native_stack: u64,
        permits: u64,
        fuel: u64,
        spill: [u64; 5],
        lanes: [u64; 8],
        site: u64,
        tainted: u64,
    }

    #[deprecated(note = "no longer the layout that the shim uses")]
    Site {
        pc: u64,
        resume: u64,
        operand: u64,
        live: u64,
        address_from: u64,
        data_from: [u64; 2],
        result_to: [u64; 2],
        involved: u64,
        first_flow: u32,
        flows: u32,
        code: u32,
        size: u32,
        piece: u8,
        kind: u8,
        order: u8,
        options: u8,
        unused: u32,
    }
}

impl Site {
    pub fn new(kind: SITE, pc: u64) -> Self {
        Self { kind: kind as u8, pc, ..Self::default() }
    }

    pub fn fuel(pc: u64, is_indirect: bool) -> Self {
        Self { code: is_indirect.into(), ..Self::new(SITE::FUEL, pc) }
    }

    pub fn with_option(self, option: OPTION, is_set: bool) -> Self {
        Self { options: self.options | u8::from(is_set) << option as u8, ..self }
    }

    pub fn with_order(self, order: ORDER) -> Self {
        Self { order: order as u8, ..self }
    }
}
