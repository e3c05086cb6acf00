//! Finds the call of the user's that a library makes a step for.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::check::stacks::{MOST_FRAMES, is_in_atomics_library, is_runtime_work};
use crate::debuginfo::DebugInfo;
use crate::debuginfo::target::{Address, ReadMemory, Registers};
use crate::report::{Action, Frame, Step};

/// A call with no more frames than this is an accessor, whose one step says more than its name.
const ACCESSOR_DEPTH: usize = 3;

/// On whose behalf a step is made.
#[derive(Clone, Debug, Default)]
pub struct Caller {
    /// The user's innermost frame, else the innermost of all.
    pub frame: Frame,
    /// Absent if the step is that frame's own.
    pub call: Option<Call>,
    pub is_runtimes: bool,
}

#[derive(Clone, Debug)]
pub struct Call {
    /// As the user wrote it.
    pub text: String,
    /// How many frames of the library there are.
    depth: usize,
}

/// The frames at each address, since the steps of a trace share most of their stacks.
#[derive(Default)]
pub struct Callers(FxHashMap<u64, Vec<Frame>>);

impl Callers {
    pub fn of(
        &mut self,
        debug: &mut DebugInfo,
        registers: &Registers,
        memory: &dyn ReadMemory,
    ) -> Caller {
        let mut library: Vec<Frame> = Vec::new();
        for pc in debug.unwind(registers, memory).into_iter().take(MOST_FRAMES) {
            let frames = self.0.entry(pc).or_insert_with(|| debug.frames(pc));
            // The outermost address is the shim's, which is in no file.
            for frame in frames.iter().filter(|it| !it.module.is_empty()) {
                if debug.is_library(frame) {
                    library.push(frame.clone());
                    continue;
                }
                let callee = library.last().filter(|callee| !is_in_atomics_library(callee));
                let callee = callee.and_then(|callee| callee.function.as_ref());
                let text = callee.map(|callee| debug.call_as_written(Address(pc), frame, callee));
                let call = text.map(|text| Call { text, depth: library.len() });
                library.push(frame.clone());
                return Caller {
                    frame: frame.clone(),
                    call,
                    is_runtimes: is_runtime_work(&library),
                };
            }
        }
        let is_runtimes = is_runtime_work(&library);
        // A library's own thread, or its start of one of the user's.
        if let Some(frame) = library.iter().rfind(|it| !it.system && debug.is_installed(it)) {
            let text = format!("in {}", frame.module.rsplit('/').next().unwrap_or_default());
            let call = Some(Call { text, depth: usize::MAX });
            return Caller { frame: frame.clone(), call, is_runtimes };
        }
        let frame = library.iter().find(|frame| !frame.system).or(library.first());
        Caller { frame: frame.cloned().unwrap_or_default(), call: None, is_runtimes }
    }
}

/// Of the calls that `steps` are made for, those that say more than their steps do. A step that is
/// reordered, or that `is_cited`, stays apart from its call.
pub fn worth_folding(
    steps: &[Step],
    mut calls: BTreeMap<usize, Call>,
    is_cited: impl Fn(usize) -> bool,
) -> BTreeMap<usize, String> {
    let mut told: Vec<usize> = (0..steps.len()).filter(|&at| steps[at].matters).collect();
    told.sort_by_key(|&at| steps[at].thread);
    let call_at = |at: usize| {
        (steps[at].thread, steps[at].frame.call_site(), calls.get(&at).map(|it| &it.text))
    };
    let speaks_for_itself = |call: &&[usize]| match call {
        [lone] if matches!(steps[*lone].action, Action::Read { .. } | Action::Write { .. }) => {
            calls.get(lone).is_none_or(|call| call.depth <= ACCESSOR_DEPTH)
        }
        _ => call.iter().all(|&at| matches!(steps[at].action, Action::Call { .. })),
    };
    let grouped = told.chunk_by(|&one, &next| call_at(one) == call_at(next));
    let mut apart: FxHashSet<usize> =
        grouped.filter(speaks_for_itself).flatten().copied().collect();
    for (at, step) in steps.iter().enumerate() {
        apart.extend(step.reordering.iter().flat_map(|it| it.with.into_iter().chain([at])));
    }
    calls.retain(|&at, _| steps[at].matters && !apart.contains(&at) && !is_cited(at));
    calls.into_iter().map(|(at, call)| (at, call.text)).collect()
}
