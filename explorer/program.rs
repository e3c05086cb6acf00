//! The one seam between the explorer and whatever runs the program.

use super::{Event, ThreadId, Value};

/// A program whose threads each depend on nothing but the values that they receive.
///
/// A thread can therefore run alone, at any time and on any values. It runs until it ends or has
/// no value for an event, and stays paused there. After `Wait` it is paused at the read before.
pub trait Program {
    /// Runs one thread, and replaces `log` with the events that are new since it paused.
    fn run(&mut self, request: &Request, log: &mut Log) -> Result<(), Stop>;

    /// The contents of shared memory before any event.
    fn initial(&self, address: u64, size: u32) -> Value;

    /// Forgets every paused thread, so that what was discovered holds from the start.
    fn restart(&mut self) -> Result<(), Stop>;

    /// Fails if the search has to stop. It is asked during long work that runs no thread.
    fn check_limits(&self) -> Result<(), Stop> {
        Ok(())
    }
}

#[derive(Debug, Default)]
pub struct Request {
    pub thread: ThreadId,
    /// Start the thread afresh with this value from its `Spawn`, instead of resuming it.
    pub start: Option<Value>,
    /// For the events that receive one, in order.
    pub values: Vec<Value>,
    /// How many of the thread's events the explorer knows. The run must get beyond them.
    pub known: u32,
    /// The run may go on to this many events, guessing values from `memory` and `ended`.
    pub guess_until: u32,
    /// Changes to shared memory since the last request that had any.
    pub memory: Vec<Patch>,
    /// The threads that have ended, and their results.
    pub ended: Vec<(ThreadId, Value)>,
    /// Pause just before the event with this number, and hash all of the thread's state.
    pub inspect: Option<u32>,
}

impl Request {
    /// For `inspect`: hash the state if the thread pauses for want of a value. Ahead of each event
    /// whose value it guesses, log such a hash as the value of a `Start`. `known` and `guess_until`
    /// then count from the last of `values`, and the log may leave out what comes before that.
    pub(crate) const AT_PAUSE: u32 = u32::MAX - 1;
}

#[derive(Clone, Copy, Debug)]
pub struct Patch {
    pub address: u64,
    pub size: u32,
    pub value: Value,
}

#[derive(Debug, Default)]
pub struct Log {
    /// For a thread resumed at an event that lacked a value, the first is that event again.
    pub events: Vec<Event>,
    /// Numbers of events in the thread, which dependencies refer to.
    pub reads: Vec<u32>,
    /// The answer to [`Request::inspect`].
    pub fingerprint: Option<u128>,
    /// Whether the program learnt something that changes its events, such as new shared memory.
    pub discovered: bool,
}

/// Why a search cannot go on as it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// More is known about the program, so the search must start again.
    Restart,
    /// A thread did not repeat itself on the same values; the site is where it differed.
    Diverged { thread: ThreadId, site: u64 },
    /// The caller has its answer.
    Answered,
    /// An execution has more events than allowed.
    TooLong,
    /// A limit or an interrupt; the text names it.
    Limit(String),
    /// The program cannot be run; the text says why.
    Broken(String),
}
