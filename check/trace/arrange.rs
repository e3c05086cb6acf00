//! Chooses the steps that lead to a finding and an order to tell them in: program order wherever
//! the execution allows it, and few changes of thread.
//!
//! The steps chosen are closed under happens-before, and each is told only after its predecessors. So
//! the order is a linearisation of a prefix of the execution, and every read in it sees the same store.
//! Predecessors have earlier positions, so following them from any step ends at one that can be told.

use crate::explorer::ThreadId;
use crate::explorer::machine::Timeline;

/// For each thread, its steps in program order.
fn by_thread(timeline: &Timeline, included: impl Fn(u32) -> bool) -> Vec<Vec<u32>> {
    let threads = timeline.steps.iter().map(|step| usize::from(step.thread) + 1).max().unwrap_or(0);
    let mut lanes = vec![Vec::new(); threads];
    for position in (1..timeline.length()).filter(|&at| included(at)) {
        lanes[usize::from(timeline.steps[position as usize].thread)].push(position);
    }
    lanes.iter_mut().for_each(|lane| lane.sort_by_key(|&at| timeline.steps[at as usize].index));
    lanes
}

/// Marks what happens before some events, or comes earlier in a thread than something that does.
fn closure(timeline: &Timeline, ends: &[(ThreadId, u32)]) -> Vec<bool> {
    let lanes = by_thread(timeline, |_| true);
    let (mut marked, mut taken) = (vec![false; timeline.steps.len()], vec![0; lanes.len()]);
    let mut wanted = ends.to_vec();
    while let Some((thread, index)) = wanted.pop() {
        let Some(lane) = lanes.get(usize::from(thread)) else { continue };
        let next = &mut taken[usize::from(thread)];
        while let Some(&position) =
            lane.get(*next).filter(|&&at| timeline.steps[at as usize].index <= index)
        {
            *next += 1;
            marked[position as usize] = true;
            let before =
                timeline.predecessors(position).iter().map(|&at| &timeline.steps[at as usize]);
            wanted.extend(before.map(|step| (step.thread, step.index)));
        }
    }
    marked
}

/// `ends` are threads and indices; the step at `last`, if there is one, comes last if it can.
pub fn arrange(timeline: &Timeline, ends: &[(ThreadId, u32)], last: u32) -> Vec<u32> {
    let mut waiting = closure(timeline, ends);
    let mut lanes = by_thread(timeline, |at| waiting[at as usize]);
    lanes.iter_mut().for_each(|lane| lane.reverse());
    let (mut order, mut current) = (Vec::new(), 0);
    loop {
        for lane in &mut lanes {
            while lane.pop_if(|at| !waiting[*at as usize]).is_some() {}
        }
        let obstacle = |at: u32| {
            timeline.predecessors(at).iter().copied().find(|&before| waiting[before as usize])
        };
        let fronts = || {
            (current..lanes.len()).chain(0..current).filter_map(|lane| lanes[lane].last().copied())
        };
        let mut next = fronts().find(|&at| at != last && obstacle(at).is_none());
        next = next.or(fronts().find(|&at| obstacle(at).is_none()));
        // If no thread can go on in program order, something has to pass an earlier event.
        let passing = || std::iter::successors(fronts().next(), |&at| obstacle(at)).last();
        let Some(position) = next.or_else(passing) else { return order };
        assert!(obstacle(position).is_none(), "a step is told before one that it follows");
        waiting[position as usize] = false;
        order.push(position);
        current = usize::from(timeline.steps[position as usize].thread);
    }
}

/// Whether anything but their own conflict puts one access of a race before the other. If so, the
/// race is there only because the model lets some of that be out of order.
pub fn is_linked(timeline: &Timeline, earlier: u32, later: u32) -> bool {
    let name = |at: u32| (timeline.steps[at as usize].thread, timeline.steps[at as usize].index);
    let others = timeline.predecessors(later).iter().copied().filter(|&at| at != earlier);
    let (thread, index) = name(later);
    let ends: Vec<_> = others.map(name).chain([(thread, index.saturating_sub(1))]).collect();
    closure(timeline, &ends)[earlier as usize]
}
