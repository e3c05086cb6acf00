//! Copies the program's code, block by block, into a cache in which every access is checked.
//!
//! The original instructions still run on the processor, and return addresses stay the program's
//! own. Code that has been written is never changed: a branch to a block that does not exist yet
//! goes through a slot of data, which the shim fills in.

mod aarch64;
mod block;
mod x86_64;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::channel::{Channel, JUMPS_AT, SITE, Site};
use super::hooks::Treatment;
use super::modules::Modules;
use super::target::{Isa, ReadMemory};
use crate::explorer::Stop;
use crate::report::Model;
use block::{Block, Cache};

const PAGE: u64 = 4096;
/// Enough for any instruction.
const LOOKAHEAD: usize = 16;

/// The program's code, as an instruction set sees it.
struct Source<'a> {
    modules: &'a Modules,
    memory: &'a dyn ReadMemory,
    pages: &'a mut FxHashMap<u64, Box<[u8]>>,
}

impl Source<'_> {
    /// The bytes from `pc` on: at least a whole instruction's, unless code ends before that.
    fn bytes(&mut self, pc: u64) -> &[u8] {
        let Some((end, _)) = self.modules.code_at(pc) else { return &[] };
        let start = pc & !(PAGE - 1);
        let page = self.pages.entry(start).or_insert_with(|| {
            let mut bytes = vec![0; (end - start).min(PAGE + LOOKAHEAD as u64) as usize];
            if self.memory.read(start, &mut bytes) { bytes.into() } else { Box::default() }
        });
        page.get((pc - start) as usize..).unwrap_or_default()
    }

    fn is_treated(&self, pc: u64) -> bool {
        self.modules.treatments.contains_key(&pc)
    }
}

/// One instruction set's part in translation.
trait Backend {
    /// Emits what all blocks share. It is called once, with the first block.
    fn prologue(&mut self, block: &mut Block);
    /// Emits what a block starts with.
    fn enter(&mut self, block: &mut Block);
    /// Emits a return to the shim, after which the code that follows goes on.
    fn exit(&mut self, block: &mut Block, site: Site);
    fn jump(&mut self, block: &mut Block, target: u64);
    /// Emits a return from a function, with this result if there is one.
    fn leave(&mut self, block: &mut Block, pc: u64, result: Option<u64>);
    /// Translates from `pc` up to a branch that does not fall through.
    fn body(&mut self, block: &mut Block, source: &mut Source, pc: u64);
    /// Emits the rarely run parts that the block has put off.
    fn finish(&mut self, block: &mut Block);
    /// The registers of the first arguments, and those that a function keeps.
    fn call_registers(&self, arguments: u8) -> (u64, u64);
    /// The registers whose values may matter from the instruction at `pc` on.
    fn live_registers(&mut self, source: &mut Source, pc: u64) -> u64;
}

pub struct Translator {
    backend: Box<dyn Backend>,
    cache: Cache,
    model: Model,
    pages: FxHashMap<u64, Box<[u8]>>,
}

impl Translator {
    pub fn new(isa: Isa, model: Model, channel: Arc<Channel>) -> Self {
        let mut backend: Box<dyn Backend> = match isa {
            Isa::X86_64 => Box::new(x86_64::X86::new()),
            Isa::Aarch64 => Box::new(aarch64::Arm::default()),
        };
        // Empty entries would match a jump to address 0.
        channel.write(JUMPS_AT, 1u64);
        let mut cache = Cache::new(channel);
        let mut block = Block::new(&mut cache, model, false);
        backend.prologue(&mut block);
        block.commit(None);
        Self { backend, cache, model, pages: FxHashMap::default() }
    }

    /// Adds the block at `pc` to the channel's list of translations.
    pub fn translate(
        &mut self,
        pc: u64,
        modules: &Modules,
        memory: &dyn ReadMemory,
    ) -> Result<(), Stop> {
        if self.cache.has(pc) {
            return Ok(());
        }
        if self.cache.is_full() {
            return Err(Stop::Limit(
                "the program runs more code than the translation cache holds".into(),
            ));
        }
        let is_system = modules.code_at(pc).is_some_and(|code| code.1);
        let mut block = Block::new(&mut self.cache, self.model, is_system);
        let backend = &mut self.backend;
        let mut source = Source { modules, memory, pages: &mut self.pages };
        backend.enter(&mut block);
        match modules.treatments.get(&pc).copied() {
            Some(Treatment::Returns(value)) => backend.leave(&mut block, pc, Some(value)),
            Some(Treatment::Nothing) => backend.leave(&mut block, pc, None),
            Some(Treatment::Becomes(other)) => backend.jump(&mut block, other),
            Some(Treatment::BackToShim) => backend.exit(&mut block, Site::new(SITE::RETURN, pc)),
            Some(Treatment::Hook(hook)) => {
                let (arguments, kept) = backend.call_registers(hook.arguments);
                let site = Site {
                    code: hook.code as u32,
                    size: hook.size,
                    operand: hook.operand,
                    address_from: arguments,
                    live: arguments | kept,
                    ..Site::new(SITE::HOOK, pc)
                };
                backend.exit(&mut block, site);
                if hook.may_decline() {
                    backend.body(&mut block, &mut source, pc);
                }
            }
            None => backend.body(&mut block, &mut source, pc),
        }
        backend.finish(&mut block);
        block.commit(Some(pc));
        Ok(())
    }

    pub fn live_registers(&mut self, pc: u64, modules: &Modules, memory: &dyn ReadMemory) -> u64 {
        self.backend.live_registers(&mut Source { modules, memory, pages: &mut self.pages }, pc)
    }

    /// The instruction that an address in the cache is a copy of.
    pub fn instruction_at(&self, code: u64) -> u64 {
        self.cache.instruction_at(code)
    }
}

/// Where an instruction leads.
enum Next {
    To([Option<u64>; 2]),
    /// Back to the caller, which cannot use these registers if the function changes them. It may
    /// well use the others: gcc keeps values in registers that it knows a function to leave alone.
    Caller {
        scratch: u64,
    },
    Unknown,
}

/// What one instruction does to the question of which registers are live.
struct Effect {
    reads: u64,
    overwrites: u64,
    next: Next,
}

/// Follows all paths from `pc` for a while. Whatever is not overwritten by then counts as live.
fn live_from(pc: u64, mut effect_at: impl FnMut(u64) -> Option<Effect>) -> u64 {
    const FLAGS: u64 = 1 << super::channel::FLAGS_REGISTER;
    let (mut live, mut live_unless_changed, mut changed) = (0, 0, 0);
    let (mut paths, mut budget) = (vec![(pc, 0u64)], 400);
    let mut seen: FxHashMap<u64, u64> = FxHashMap::default();
    while let Some((pc, mut dead)) = paths.pop() {
        if let Some(before) = seen.get(&pc) {
            if before & !dead == 0 {
                continue;
            }
            dead &= before;
        }
        seen.insert(pc, dead);
        budget -= 1;
        let Some(effect) = effect_at(pc).filter(|_| budget > 0) else {
            live |= !dead;
            continue;
        };
        live |= effect.reads & !dead;
        changed |= effect.overwrites;
        dead |= effect.overwrites;
        match effect.next {
            Next::To(next) => paths.extend(next.into_iter().flatten().map(|next| (next, dead))),
            Next::Caller { scratch } => {
                live |= !(dead | scratch | FLAGS);
                live_unless_changed |= scratch & !dead;
            }
            Next::Unknown => live |= !(dead | FLAGS),
        }
    }
    live | live_unless_changed & !changed
}
