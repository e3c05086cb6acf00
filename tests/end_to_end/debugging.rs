//! From a finding to its replay, to gdb, and to the fix.

use crate::workshop::Workshop;

/// Replays the example's bug in gdb, which must say `shown`; then fixes it.
fn find_debug_and_fix(compiler: &str, shown: &[&str]) {
    let workshop = Workshop::with("store_buffering.c");
    workshop.build(&format!("{compiler} -O2 -pthread store_buffering.c"));
    let found = workshop.check("--races off ./a.out");
    found.exits(1).says(&["does not happen under sc", "[delayed store]"]);

    let replay = found.replay_command();
    assert_eq!(workshop.shell(replay).exits(1).findings(), found.findings());
    let debugged = workshop.shell(&format!("echo 'print entered' | {replay} --gdb"));
    debugged.exits(1).says(shown).omits("Couldn't find general-purpose registers");

    workshop.build(&format!("{compiler} -O2 -pthread -DORDER=__ATOMIC_SEQ_CST store_buffering.c"));
    workshop.shell(replay).exits(2).says(&["has changed since the replay was recorded"]);
    workshop.check("--races off ./a.out").exits(0).says(&["verified"]);
}

const WITH_SOURCE: &[&str] =
    &["signal SIGABRT", "assert_fail", "in main () at store_buffering.c:28", "$1 = {1, 1}"];

#[test]
fn a_dynamic_binary() {
    find_debug_and_fix("gcc -g", WITH_SOURCE);
}

#[test]
fn a_static_binary() {
    find_debug_and_fix("gcc -g -static", WITH_SOURCE);
}

#[test]
fn a_stripped_binary() {
    find_debug_and_fix("gcc -s", &["signal SIGABRT", "assert_fail", "in ?? ()", "__libc_start_"]);
}

#[test]
fn an_aarch64_binary() {
    let workshop = Workshop::with("publish.c");
    workshop.build("aarch64-linux-gnu-gcc -g -O2 -DPUT=__ATOMIC_RELEASE -DGET=0 publish.c");
    let found = workshop.check("./a.out");
    let replay = found.exits(1).replay_command();
    assert_eq!(workshop.shell(replay).exits(1).findings(), found.findings());
    let debugged = workshop.shell(&format!("echo 'print flag' | {replay} --gdb"));
    debugged.says(&["signal SIGABRT", "assert_fail", "in main () at publish.c:18", "$1 = 1"]);
}

#[test]
fn gdb_has_each_thread_of_a_deadlock_under_its_number() {
    let workshop = Workshop::with("lock_order.s");
    workshop.build("x86_64-linux-gnu-gcc -g -pthread lock_order.s");
    let replay = workshop.check("./a.out").replay_command().to_owned();
    workshop.shell(&format!("echo 'info threads' | {replay} --gdb")).says(&[
        "Target Id",
        "LWP 1000",
        "main () at lock_order.s:34",
        "LWP 1001",
        "other () at lock_order.s:15",
    ]);
}

#[test]
fn after_an_exec_the_last_program_is_the_one_that_counts() {
    let workshop = Workshop::with("store_buffering.c");
    workshop.write("start", "#!/bin/sh\nexport X=1\nexec ./a.out\n");
    workshop.build("chmod +x start && gcc -g -O2 -pthread store_buffering.c");
    let replays = ["./start", "env X=1 ./a.out", "--driver forward ./start"].map(|command| {
        let found = workshop.check(&format!("--races off {command}"));
        let replay = found.exits(1).replay_command();
        workshop.shell(replay).exits(1).omits("no longer fit");
        workshop.shell(&format!("echo 'print entered' | {replay} --gdb")).says(WITH_SOURCE);
        replay.to_owned()
    });
    workshop.build("gcc -g -O1 -pthread store_buffering.c");
    for replay in replays {
        workshop.shell(&replay).exits(2).says(&["a.out has changed since the replay"]);
    }
}
