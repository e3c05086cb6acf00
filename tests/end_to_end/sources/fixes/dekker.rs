//! Each thread enters only if the other does not want to.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

static WANTS: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];
static ENTERED: AtomicU32 = AtomicU32::new(0);
static STARTED: AtomicBool = AtomicBool::new(false);

fn try_to_enter(me: usize) {
    STARTED.store(true, Ordering::Relaxed);
    WANTS[me].store(true, Ordering::SeqCst); // WANT
    if !WANTS[1 - me].load(Ordering::SeqCst) {
        assert_eq!(ENTERED.fetch_add(1, Ordering::Relaxed), 0);
    }
}

fn main() {
    let other = std::thread::spawn(|| try_to_enter(1));
    try_to_enter(0);
    other.join().unwrap();
}
