//! Reports speak of the user's own variables, threads and calls.

use crate::workshop::Workshop;

#[test]
fn each_object_has_one_name_of_its_own() {
    let workshop = Workshop::with("names.c");
    workshop.build("gcc -g -pthread names.c");
    for driver in ["search", "forward"] {
        let run = workshop.check(&format!("--driver {driver} --html page.html ./a.out bank"));
        run.exits(1).says(&[
            "thread 1 waits for `savings->lock`, held by thread 2; thread 2 waits for `current->lock`",
            "the execution",
            "thread 1 (clerk) thread 2 (<teller>)",
            "lock(current->lock)",
        ]);
        run.omits("lock(from->").omits("`to->");
        assert!(!workshop.read("page.html").contains("<teller>"));
    }
    let check = |bug| workshop.check(&format!("./a.out {bug}"));
    check("global").exits(1).says(&["last: 0 -> &nodes[1]", "last: &nodes[1] ->", "&nodes[0]"]);
    check("heap").exits(1).says(&[
        "last: 0 -> &node#1",
        "&node#2",
        "`node#1` is 8 bytes of type `node`, allocated at names.c:48 by thread 2",
        "`node#2` is 8 bytes of type `node`, allocated at names.c:48 by thread 1",
    ]);
    check("stack").exits(1).says(&[
        "`mine#1` is 8 bytes of type `node`, on the stack of thread 2",
        "`mine#2` is 8 bytes of type `node`, on the stack of thread 1",
    ]);
    check("wait").exits(1).says(&["thread 2 spins for ever on `nodes[1].next` -->"]);
}

#[test]
fn rust_is_told_by_its_calls_variants_and_errors() {
    let workshop = Workshop::with("names.rs");
    workshop.build("rustc --edition 2021 -g --test names.rs");
    let folded = workshop.check("--each-test ./names channel");
    folded.exits(1).says(&["the execution", "other.send (", "rx.recv"]).omits("flavor");
    assert!(folded.text.lines().count() < 66, "{}", folded.text);
    let unfolded = workshop.shell(&format!("{} --full-trace", folded.replay_command()));
    unfolded.says(&["the execution", "flavor.List"]).omits(" steps)").omits("flavor.Array");

    workshop.check("--each-test ./names variant").exits(1).says(&[
        "the test returns an error: \"too early\" --> names.rs:21",
        "read slot.Full.count = 1",
    ]);
}

#[test]
fn an_abort_in_glib_points_at_the_users_call() {
    let workshop = Workshop::with("queue_glib.c");
    workshop.build("gcc -g queue_glib.c $(pkg-config --cflags --libs glib-2.0)");
    workshop.check("--races off ./a.out").exits(1).says(&[
        "bug[assertion]",
        "--> queue_glib.c:15",
        "the execution",
        "g_async_queue_push (",
        "g_async_queue_try_pop (",
    ]);
}
