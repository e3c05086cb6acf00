use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;

#[test]
fn channel() {
    let (tx, rx) = mpsc::channel();
    let other = tx.clone();
    thread::spawn(move || tx.send(1));
    thread::spawn(move || other.send(2));
    assert_eq!(rx.recv(), Ok(1));
}

#[allow(dead_code)]
enum Slot {
    Empty(AtomicU32),
    Full { count: AtomicU32 },
}

#[test]
fn variant() -> Result<(), String> {
    let slot = Slot::Full { count: AtomicU32::new(0) };
    let Slot::Full { count } = &slot else { unreachable!() };
    let seen = thread::scope(|scope| {
        scope.spawn(|| count.store(1, SeqCst));
        count.load(SeqCst)
    });
    if seen == 1 { Err("too early".into()) } else { Ok(()) }
}
