//! Finds the steps of a trace that are out of program order.
//!
//! A trace is in the order of effect, so a pair is reordered if one access comes after a later one of
//! its thread. The first access to have passed it is among those that went further than all before
//! them, which are sorted, so a binary search finds it. A late write is told as delayed; for a late
//! read, the access that passed it is told as early.

use rustc_hash::FxHashMap;

use crate::report::{Action, Reordering, ReorderingKind, Step};

fn reads(step: &Step) -> bool {
    matches!(step.action, Action::Read { .. } | Action::Update { .. })
}

/// `stale` holds each stale load and the store that it missed. The remedies are left empty.
pub fn mark(trace: &mut [Step], stale: &[(usize, usize)]) {
    let accesses: Vec<usize> = (0..trace.len())
        .filter(|&at| {
            trace[at].size > 0
                && !matches!(trace[at].action, Action::Output { .. } | Action::End { .. })
        })
        .collect();
    // For each thread, its accesses so far that went further in program order than all before.
    let mut leaders: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
    for &late in &accesses {
        let leaders = leaders.entry(trace[late].thread).or_default();
        let first_ahead =
            leaders.partition_point(|&at| trace[at].program_order < trace[late].program_order);
        let Some(&ahead) = leaders.get(first_ahead) else {
            leaders.push(late);
            continue;
        };
        let remedy = String::new();
        if reads(&trace[late]) {
            let kind = if reads(&trace[ahead]) {
                ReorderingKind::EarlyRead
            } else {
                ReorderingKind::EarlyWrite
            };
            trace[ahead].reordering = Some(Reordering { kind, with: Some(late), remedy });
            continue;
        }
        let (address, end, thread) = (
            trace[late].address,
            trace[late].address + u64::from(trace[late].size),
            trace[late].thread,
        );
        for read in trace[ahead..late].iter_mut().filter(|it| reads(it) && it.thread != thread) {
            if read.address < end && address < read.address + u64::from(read.size) {
                let kind = ReorderingKind::StaleRead { missed: late };
                read.reordering.get_or_insert(Reordering {
                    kind,
                    with: None,
                    remedy: remedy.clone(),
                });
            }
        }
        trace[late].reordering =
            Some(Reordering { kind: ReorderingKind::DelayedStore, with: Some(ahead), remedy });
    }
    for &(load, missed) in stale {
        let waited_for = |&at: &usize| {
            trace[at].thread == trace[load].thread
                && trace[at].reads_from.is_some_and(|from| from > missed)
        };
        let with = (missed..load).rev().find(waited_for);
        let kind = ReorderingKind::StaleRead { missed };
        trace[load].reordering = Some(Reordering { kind, with, remedy: String::new() });
    }
}
