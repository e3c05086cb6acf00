//! The files in `replays/`, which version 0.1.0 wrote, still reproduce their findings.

use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::workshop::Workshop;

fn sha256(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn reproduces(source: &str, compiler: &str) {
    let workshop = Workshop::with(source);
    workshop.build(&format!("{compiler} -g -O2 -pthread {source}"));
    let path = format!("{}/tests/end_to_end/replays/{source}.json", env!("CARGO_MANIFEST_DIR"));
    let mut file: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    assert_eq!(file["checksum"], sha256(file["replay"].to_string()));
    // The binary differs with the compiler and the directory.
    file["replay"]["sha256"] = sha256(std::fs::read(workshop.path("a.out")).unwrap()).into();
    file["checksum"] = sha256(file["replay"].to_string()).into();
    workshop.write("old.json", &file.to_string());

    let report = workshop.check("--format json --replay old.json ./a.out").exits(1).json();
    for field in ["kind", "message"] {
        assert_eq!(report["findings"][0][field], file["replay"][field]);
    }
}

#[test]
fn a_delayed_store() {
    reproduces("store_buffering.c", "gcc");
}

#[test]
fn a_deadlock() {
    reproduces("lock_order.s", "x86_64-linux-gnu-gcc");
}

#[test]
fn a_stale_read_on_aarch64() {
    reproduces("publish.c", "aarch64-linux-gnu-gcc -DPUT=__ATOMIC_RELEASE -DGET=0");
}

/// That version had no `--max-stall`.
#[test]
fn a_thread_that_is_held_up_for_an_hour() {
    reproduces("long_sleep.c", "gcc");
}
