//! Lets a long search and forward runs take turns on the same cores.
//!
//! The search goes on where it was, so it loses only the time that the runs take. Its workers wait
//! where they look at the limits.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::ThreadId;
use std::time::Duration;

#[derive(Debug, Default)]
struct State {
    /// The thread that makes forward runs, while it has the turn.
    hunter: Option<ThreadId>,
    is_search_over: bool,
}

#[derive(Debug, Default)]
pub struct Turns {
    state: Mutex<State>,
    changed: Condvar,
}

impl Turns {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns once the calling thread may go on.
    pub fn wait(&self) {
        let is_others =
            |state: &mut State| state.hunter.is_some_and(|it| it != std::thread::current().id());
        drop(self.changed.wait_while(self.state(), is_others));
    }

    /// Lets the search run for a time, and then calls `hunt` with the search held. `None` if the
    /// search has come to its end first.
    pub fn after<T>(&self, time: Duration, hunt: impl FnOnce() -> T) -> Option<T> {
        let waited =
            self.changed.wait_timeout_while(self.state(), time, |state| !state.is_search_over);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner).0;
        if state.is_search_over {
            return None;
        }
        let earlier = state.hunter.replace(std::thread::current().id());
        assert!(earlier.is_none(), "two threads have the turn");
        drop(state);
        let _turn = OnDrop(self, |state| state.hunter = None);
        Some(hunt())
    }

    /// Calls `search`, and makes its end known however that comes.
    pub fn search<T>(&self, search: impl FnOnce() -> T) -> T {
        let _search = OnDrop(self, |state| state.is_search_over = true);
        search()
    }
}

struct OnDrop<'a>(&'a Turns, fn(&mut State));

impl Drop for OnDrop<'_> {
    fn drop(&mut self) {
        self.1(&mut self.0.state());
        self.0.changed.notify_all();
    }
}
