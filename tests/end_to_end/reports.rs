//! What the text and HTML reports say of real bugs. The snapshots are of programs in assembly that
//! have one failing execution, so they depend on neither the compiler nor the order of the search.

use crate::workshop::Workshop;

fn report_of(compiler: &str, source: &str) -> String {
    let workshop = Workshop::with(source);
    workshop.build(&format!("{compiler} -g -pthread {source}"));
    workshop.check("--races off ./a.out").exits(1).findings().into()
}

#[test]
fn store_buffering() {
    insta::assert_snapshot!(report_of("x86_64-linux-gnu-gcc", "store_buffering.s"));
}

#[test]
fn publishing_without_acquire() {
    insta::assert_snapshot!(report_of("aarch64-linux-gnu-gcc", "publish.s"));
}

#[test]
fn lock_order() {
    insta::assert_snapshot!(report_of("x86_64-linux-gnu-gcc", "lock_order.s"));
}

#[test]
fn cpp_bugs_are_told_in_the_programs_own_names() {
    let workshop = Workshop::with("bugs.cpp");
    workshop.build("g++ -g -O0 -pthread bugs.cpp");
    let check = |arguments| workshop.check(arguments);
    check("./a.out deadlock").exits(1).says(&[
        "thread 1 waits for `current.lock`, held by thread 2; thread 2 waits for `savings.lock`",
        "the execution",
        "lock(savings.lock)",
    ]);
    check("./a.out lost-wake-up").exits(1).says(&[
        "waits in pthread_cond_wait on `paid`",
        "a signal with no waiter is lost",
        "pthread_cond_signal(paid): no waiter",
    ]);
    check("./a.out race").exits(1).says(&["race on `savings.balance`"]).omits("the execution");
    check("./a.out volatile").exits(0).says(&["may race on `shaky`", "it is volatile"]).omits("-g");
    check("--races off ./a.out use-after-free").exits(1).says(&[
        "the main thread reads `account->balance`, in memory that thread 1 has freed",
        "bytes allocated here",
    ]);
    check("./a.out exception")
        .exits(1)
        .says(&["uncaught exception std::runtime_error: too late", "read count = 1"]);
    check("./a.out status").exits(1).says(&["status 7", "returns from main"]).omits("syscall");
}

#[test]
fn a_c11_remedy_asks_only_for_what_is_missing() {
    let workshop = Workshop::with("publish.c");
    for (put, get, wanted, present) in [
        ("release", "relaxed", "the load at publish.c:", " release;"),
        ("relaxed", "acquire", "the store at publish.c:", " acquire;"),
    ] {
        let orders = format!("-DPUT=memory_order_{put} -DGET=memory_order_{get}");
        workshop.build(&format!("gcc -g -O1 -fsanitize=thread {orders} publish.c"));
        let run = workshop.check("./a.out");
        run.exits(1)
            .says(&["`read payload = 0`", "help: to forbid this execution, make", wanted])
            .omits(present);
    }
}

#[test]
fn a_stripped_binary_gets_offsets_until_its_debug_file_is_there() {
    let workshop = Workshop::with("store_buffering.c");
    workshop.build(
        "gcc -g -O2 -pthread store_buffering.c && objcopy --only-keep-debug a.out a.debug && \
         strip a.out && objcopy --add-gnu-debuglink=a.debug a.out",
    );
    workshop.check("./a.out").exits(1).says(&["--> store_buffering.c:28", "`write flag["]);
    workshop.build("rm a.debug");
    workshop.check("./a.out").exits(1).says(&[
        "there is no debug information",
        "bug[assertion]",
        "--> a.out+0x",
        "`write [a.out+0x",
    ]);
}

#[test]
fn the_page_of_a_real_finding_has_its_arrows_and_source() {
    let workshop = Workshop::with("store_buffering.c");
    workshop.build("gcc -g -O2 -pthread store_buffering.c");
    workshop.check("--html report.html ./a.out").exits(1);
    let page = workshop.read("report.html");
    for part in ["class=\"reads-from\"", "class=\"missed\"", "class=\"buffered\"", "&amp;flag[me]"]
    {
        assert!(page.contains(part), "no {part} in {page}");
    }
}
