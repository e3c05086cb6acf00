//! `--fix`, and the advice without it. Each program is correct until a test weakens one order.

use serde_json::{Value, json};

use crate::workshop::Workshop;

const TSO: &str = "gcc -O2";
const ARM: &str = "aarch64-linux-gnu-gcc -O2";
const C11: &str = "gcc -O1 -fsanitize=thread";
const LIBATOMIC: &str = "gcc -O2 -fno-inline-atomics -Wl,--no-as-needed -latomic";

struct Program {
    workshop: Workshop,
    source: &'static str,
    compiler: &'static str,
}

impl Program {
    /// Built with `relaxed` for the first order on each line that ends in one of `marks`.
    fn weakened(source: &'static str, compiler: &'static str, marks: &[&str]) -> Self {
        let workshop = Workshop::with(&format!("fixes/{source}"));
        let workshop = workshop.and("fixes/harness.h").and("fixes/counting.h");
        let program = Self { workshop, source, compiler };
        marks.iter().for_each(|mark| program.set_order(program.line_of(mark), "relaxed"));
        program.build();
        program
    }

    fn line_of(&self, mark: &str) -> usize {
        let text = self.workshop.read(self.source);
        1 + text.lines().position(|line| line.ends_with(&format!("// {mark}"))).unwrap()
    }

    fn set_order(&self, line: usize, order: &str) {
        let (source, name) = (self.source, order.replace("relaxed", "Relaxed"));
        let name = name.replace("seq_cst", "SeqCst");
        self.workshop.build(&format!(
            r"sed -i -E '{line}s/memory_order_\w+/memory_order_{order}/; {line}s/Ordering::\w+/Ordering::{name}/' {source}"
        ));
    }

    fn build(&self) {
        self.workshop.build(&format!("{} -g {} -o a.out", self.compiler, self.source));
    }

    fn fix(&self) -> Value {
        self.workshop.check("--fix --format json ./a.out").exits(1).json()["findings"][0]["fix"]
            .take()
    }

    /// The fix is these orders at these marks, and the program verifies once its source has them.
    #[track_caller]
    fn is_fixed_by(&self, expected: &[(&str, &str)]) {
        let fix = self.fix();
        assert_eq!(fix["verdict"], "verified", "{fix}");
        let changes = fix["changes"].as_array().unwrap();
        let told = changes.iter().map(|it| json!([it["line"], it["order"], it["fence"]]));
        let wanted = expected.iter().map(|(mark, order)| json!([self.line_of(mark), order, false]));
        assert_eq!(told.collect::<Value>(), wanted.collect::<Value>());
        for change in changes {
            assert!(change["file"].as_str().unwrap().ends_with(self.source), "{change}");
            let line = change["line"].as_u64().unwrap() as usize;
            self.set_order(line, change["order"].as_str().unwrap());
        }
        self.build();
        self.workshop.check("./a.out").exits(0);
    }
}

macro_rules! one_order_is_restored {
    ($($name:ident: $source:literal, $compiler:expr, $mark:literal, $order:literal;)*) => {$(
        #[test]
        fn $name() {
            Program::weakened($source, $compiler, &[$mark]).is_fixed_by(&[($mark, $order)]);
        }
    )*};
}

one_order_is_restored! {
    spin_lock_with_outline_atomics: "spin_lock.c", ARM, "TAKE", "acquire";
    ticket_lock: "ticket_lock.c", C11, "TAKE", "acquire";
    mcs_lock: "mcs_lock.c", ARM, "ENQUEUE", "acq_rel";
    clh_lock: "clh_lock.c", C11, "ENQUEUE", "acq_rel";
    peterson: "peterson.c", TSO, "YIELD", "seq_cst";
    seqlock: "seqlock.c", C11, "CLOSE", "release";
    ring: "ring.c", "aarch64-linux-gnu-gcc -O0", "POP", "release";
    stack_with_exclusive_pairs: "treiber_stack.c", "aarch64-linux-gnu-gcc -O2 -mno-outline-atomics", "PUSH", "release";
    readers_and_writer_in_cpp: "rw_lock.cpp", "g++ -O0 -fsanitize=thread", "DONE", "release";
    dekker_in_a_rust_debug_build: "dekker.rs", "rustc", "WANT", "seq_cst";
    lock_that_ends_in_a_tail_call: "spin_lock.c", "gcc -O2 -fno-inline -fno-inline-atomics -Wl,--no-as-needed -latomic", "GIVE", "release";
}

#[test]
fn a_bug_may_need_several_changes() {
    Program::weakened("ring.c", LIBATOMIC, &["ROOM", "PUSH", "ITEM", "POP"]).is_fixed_by(&[
        ("ROOM", "acquire"),
        ("PUSH", "release"),
        ("ITEM", "acquire"),
        ("POP", "release"),
    ]);
}

#[test]
fn a_lost_fence_is_made_up_for_by_the_store_before_it() {
    Program::weakened("deque.c", TSO, &["TAKE"]).is_fixed_by(&[("RESERVE", "seq_cst")]);
}

#[test]
fn a_compare_and_swap_may_have_to_acquire_when_it_fails() {
    let program = Program::weakened("once.c", C11, &[]);
    program.workshop.build("sed -i s/memory_order_acquire/memory_order_relaxed/ once.c");
    program.build();
    let run = program.workshop.check("--fix ./a.out");
    run.exits(1).says(&["fix[verified]", "once.c:10", "acq_rel, and acquire when it fails"]);
}

#[test]
fn a_relaxed_unlock_gets_advice_and_every_report_has_its_fix() {
    let Program { workshop, .. } = Program::weakened("spin_lock.c", ARM, &["GIVE"]);
    workshop.check("./a.out").exits(1).says(&[
        "bug[data-race]",
        "this does not happen under sc",
        "make the store at spin_lock.c:13 release; --fix",
    ]);
    let run = workshop.check("--fix --html page.html --sarif log.json ./a.out");
    run.exits(1).says(&["fix[verified]", "--> spin_lock.c:13", "make this store release"]);
    assert!(workshop.read("page.html").contains("<b class=\"change\">make this store release"));
    let log: Value = serde_json::from_str(&workshop.read("log.json")).unwrap();
    let fix = &log["runs"][0]["results"][0]["properties"]["fix"];
    assert_eq!((&fix["verdict"], &fix["changes"][0]["line"]), (&json!("verified"), &json!(13)));
}

#[test]
fn a_stripped_binary_gets_a_module_and_an_offset() {
    let program = Program::weakened("peterson.c", TSO, &["YIELD"]);
    program.workshop.build("cp a.out whole && strip a.out");
    let fix = program.fix();
    assert_eq!(fix["verdict"], "verified");
    // Without lines, nothing says that two copies are one operation.
    let changes = fix["changes"].as_array().unwrap();
    assert_eq!(changes.len(), 2, "{fix}");
    for change in changes {
        assert!(change["line"].is_null() && change["module"].as_str().unwrap().ends_with("a.out"));
        let line = format!("addr2line -e whole {:#x}", change["offset"].as_u64().unwrap());
        program.workshop.shell(&line).says(&["peterson.c:8"]);
    }
}

#[test]
fn a_bug_that_needs_no_reordering_gets_no_fix_and_no_advice() {
    let Program { workshop, .. } = Program::weakened("aba.c", TSO, &[]);
    for driver in ["search", "forward"] {
        let run = workshop.check(&format!("--driver {driver} ./a.out"));
        run.exits(1).says(&["this also happens under sc"]).omits("help:").omits("delayed store");
    }
    let report = workshop.check("--fix --format json ./a.out").exits(1).json();
    assert_eq!(report["findings"][0].get("fix"), Some(&Value::Null));
}

#[test]
fn the_fix_of_a_sampled_program_is_incomplete() {
    let program = Program::weakened("peterson.c", TSO, &["YIELD"]);
    let options = "--fix --driver forward --races off --sample 300 --format json ./a.out";
    let fix = &program.workshop.check(options).exits(1).json()["findings"][0]["fix"];
    assert_eq!(fix["verdict"], "incomplete", "{fix}");
    assert_eq!(fix["executions"], 300);
    let changes = fix["changes"].as_array().unwrap().iter();
    let told: Value = changes.map(|it| json!([it["line"], it["order"]])).collect();
    assert_eq!(told, json!([[program.line_of("YIELD"), "seq_cst"]]));
}

#[test]
fn a_sampled_fix_has_all_the_changes_of_the_verified_one() {
    let program = Program::weakened("ring.c", LIBATOMIC, &["ROOM", "PUSH", "ITEM", "POP"]);
    let options = "--fix --driver forward --sample 100 --format json ./a.out";
    let fix = &program.workshop.check(options).exits(1).json()["findings"][0]["fix"];
    let told = |fix: &Value| -> Value {
        fix["changes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| json!([it["line"], it["order"]]))
            .collect()
    };
    assert_eq!(told(fix), told(&program.fix()));
    assert!(fix["notes"].to_string().contains("may well miss a failure"), "{fix}");
}

#[test]
fn advice_asks_for_no_more_than_the_execution_needs() {
    // The first has an address dependency, and the second a store that passes both halves of an update.
    for (source, mark) in [("treiber_stack.c", "PUSH"), ("clh_lock.c", "ENQUEUE")] {
        let program = Program::weakened(source, ARM, &[mark]);
        let advice = format!("make the update at {source}:{} release;", program.line_of(mark));
        program.workshop.check("./a.out").exits(1).says(&[&advice]).omits("seq_cst");
    }
}
