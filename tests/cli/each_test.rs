//! `--each-test` on the real frameworks. Each case runs natively, to show what it selects.

use std::process::Command;
use std::sync::{Condvar, Mutex};
use std::time::Duration;

use moca_run::report::{Outcome, Report};
use serde_json::json;

use crate::harness::{SOURCES, Scratch, assert_has};
use crate::samples::{self, bug, peterson, verified};

const LIBTEST_CASES: [&str; 3] = ["inner::push", "push", "push_twice"];

/// The cases checked, each of which must have run itself and no other.
fn cases(scratch: &Scratch, command: &str) -> Vec<String> {
    let run = scratch.run_with(&format!("--each-test --format json {command}"), &|settings, _| {
        let output = Command::new(&settings.program).args(&settings.args).output().unwrap();
        assert!(output.status.success(), "{:?}: {output:?}", settings.args);
        Report {
            outcomes: Some(vec![Outcome { stdout: output.stdout, executions: 1 }]),
            ..verified()
        }
    });
    let json = run.json();
    assert_eq!(run.status, 0, "{json:#}");
    let outcomes = json["outcomes"].as_array().into_iter().flatten();
    let names = outcomes.map(|outcome| {
        let marked = outcome["stdout"].as_str().unwrap().split("\nran ").skip(1);
        let ran: Vec<_> = marked.map(|rest| rest.split_once(";\n").unwrap().0).collect();
        assert_eq!(ran, [outcome["test"].as_str().unwrap()]);
        ran[0].to_owned()
    });
    names.collect()
}

fn libtest_binary() -> Scratch {
    let scratch = Scratch::new();
    scratch.tool(&format!("rustc --test -C strip=symbols '{SOURCES}/libtest_cases.rs' -o t"));
    scratch
}

#[test]
fn googletest() {
    let scratch = Scratch::new();
    scratch.tool(&format!("g++ -s '{SOURCES}/gtest_cases.cpp' -lgtest -lgtest_main -pthread -o t"));
    let all = [
        "Queue.Push",
        "Queue.PushTwice",
        "Typed/0.Swaps",
        "Dynamic.a-b:c",
        "Small/Sized.Fills/0",
        "Small/Sized.Fills/1",
    ];
    assert_eq!(cases(&scratch, "@/t"), all);
    assert_eq!(cases(&scratch, "@/t --gtest_filter=Queue.*-*Twice --gtest_color=yes"), all[..1]);
    let disabled = "@/t --gtest_filter=*Slow --gtest_also_run_disabled_tests";
    assert_eq!(cases(&scratch, disabled), ["Queue.DISABLED_Slow"]);
    assert_has(&scratch.refusal("--each-test @/t --gtest_filter=Typo.*"), "lists no test case");

    let skips =
        scratch.run("--each-test --format json @/t --gtest_filter=*Skips", &verified()).json();
    assert_eq!([&skips["tests"], &skips["skipped"]], [&json!([]), &json!(["Absent.Skips"])]);

    let asked = scratch.run("--each-test @/t --gtest_list_tests", &verified());
    assert_eq!((asked.stdout, asked.checks.len()), (scratch.tool("@/t --gtest_list_tests"), 0));
}

#[test]
fn catch2() {
    let scratch = Scratch::new();
    let version_3 = std::path::Path::new("/usr/include/catch2/catch_test_macros.hpp").exists();
    let libraries = if version_3 { "-lCatch2Main -lCatch2" } else { "" };
    scratch.tool(&format!("g++ -s '{SOURCES}/catch2_cases.cpp' {libraries} -o t"));
    let all = [
        "push",
        "push, then pop [twice]",
        "-1 is \"empty\" \\ ~full",
        "#7 regression",
        "exclude:nothing",
        "two\nlines <&>",
    ];
    assert_eq!(cases(&scratch, "@/t --order decl"), all);
    assert_eq!(cases(&scratch, "@/t -r compact [fast] --order=decl"), all[..2]);
    assert_eq!(cases(&scratch, "@/t hidden"), ["hidden"]);
    assert_has(&scratch.refusal("--each-test @/t [typo]"), "lists no test case");
    assert_has(&scratch.refusal("--each-test @/t --typo"), "--typo");
}

#[test]
fn libtest() {
    let scratch = libtest_binary();
    assert_eq!(cases(&scratch, "@/t"), LIBTEST_CASES);
    assert_eq!(
        cases(&scratch, "@/t -q push --skip twice --test-threads 8 --nocapture"),
        LIBTEST_CASES[..2]
    );
    assert_eq!(cases(&scratch, "@/t --exact push --format=terse"), ["push"]);
    assert_eq!(cases(&scratch, "@/t --ignored"), ["slow"]);
    assert_eq!(cases(&scratch, "@/t --include-ignored").len(), 4);
    assert_eq!(cases(&scratch, "@/t in_another_binary"), [""; 0]);
    assert_has(&scratch.refusal("--each-test @/t --typo"), "typo");
}

#[test]
fn a_suite_gets_its_gravest_verdict_and_a_summary() {
    let scratch = libtest_binary();
    let run = |line: &str| {
        scratch.run_with(&format!("--each-test {line}"), &|settings, _| match settings.args[1]
            .to_str()
            .unwrap()
        {
            "push" => bug(samples::race(moca_run::report::Kind::DataRace)),
            "push_twice" => samples::incomplete(),
            "slow" => Report::error("the system call `fork` is not supported"),
            _ => verified(),
        })
    };
    let statuses =
        ["inner", "inner twice", "inner twice slow --include-ignored", "--include-ignored"]
            .map(|filter| run(&format!("@/t {filter}")).status);
    assert_eq!(statuses, [0, 3, 2, 1]);

    let text = run("--jobs 2 --junit @/j.xml --sarif @/s.json @/t");
    insta::assert_snapshot!(scratch.portable(&text.stdout));
    assert_has(&scratch.read("j.xml"), r#"<testsuite name="t" tests="4" failures="1" errors="1""#);
    assert_has(&scratch.read("s.json"), r#""test": "push""#);

    let json = run("--format json @/t").json();
    let verdicts: Vec<_> = (0..3).map(|index| json["tests"][index]["verdict"].clone()).collect();
    assert_eq!(verdicts, ["verified", "bug", "incomplete"]);
    assert_eq!(json["executions"], 3 * 1_204);
    assert_eq!([&json["skipped"][0], &json["findings"][0]["test"]], ["slow", "push"]);

    let file = json["findings"][0]["replay"].as_str().unwrap();
    let replayed = scratch.run(&format!("--replay {file}"), &bug(peterson()));
    assert_eq!(replayed.checks[0].args, ["--exact", "push", "--test-threads=1", "--nocapture"]);
}

#[test]
fn jobs_check_cases_at_the_same_time() {
    let (arrived, changed) = (Mutex::new(0), Condvar::new());
    let run = libtest_binary().run_with("--each-test --jobs 7 @/t", &|settings, _| {
        let mut count = arrived.lock().unwrap();
        *count += 1;
        changed.notify_all();
        let patience = Duration::from_secs(120);
        let all = changed.wait_timeout_while(count, patience, |count| *count < 3).unwrap().0;
        assert_eq!((*all, settings.jobs), (3, 2));
        verified()
    });
    assert_eq!(run.status, 0, "{}", run.stderr);
}

#[test]
fn a_binary_that_cannot_list_is_an_error() {
    let scratch = Scratch::new();
    for (body, timeout, cause) in [
        ("pause();", "0.1", "no answer within 100ms"),
        ("abort();", "600", "SIGABRT"),
        ("for (;;) printf(\"%9999d\", 0);", "600", "printed more than 64 MiB"),
        ("puts(\"hello\");", "600", "status 0: hello"),
    ] {
        let headers = "#include <stdio.h>\n#include <stdlib.h>\n#include <unistd.h>";
        scratch.write("t.c", format!("{headers}\nint main(void) {{ {body} }}"));
        scratch.tool("gcc t.c -o t");
        let line = format!("--each-test --test-framework libtest --list-timeout {timeout} @/t");
        assert_has(&scratch.refusal(&line), cause);
    }
    assert_has(
        &scratch.refusal("--each-test @/t"),
        "is not a GoogleTest, Catch2 or Rust libtest binary",
    );
    assert_has(&scratch.refusal("--each-test @/t.c"), "not an ELF binary");
    assert_has(&scratch.refusal("--each-test @/"), "is a directory");
}

#[test]
fn a_case_that_its_name_does_not_select_is_an_error() {
    let scratch = Scratch::new();
    scratch.write(
        "t.c",
        r#"#include <stdio.h>
        int main(int count, char **words) {
            puts(count == 2 ? "lost: test\n1 test, 0 benchmarks" : count == 3 ? "0 tests, 0 benchmarks"
                 : "test result: ok. 0 passed; 0 failed; 0 ignored; 0 measured; 1 filtered out");
        }"#,
    );
    scratch.tool("gcc t.c -o t");
    let run = scratch.run("--each-test --test-framework libtest @/t", &verified());
    assert_eq!(run.status, 2);
    assert_has(&run.stderr, "lost: its name selects no case");
}

#[test]
fn a_foreign_binary_lists_under_qemu() {
    let scratch = Scratch::new();
    let answer =
        r#"puts(argc > 2 ? "0 tests, 0 benchmarks" : "arm: test\n\n1 test, 0 benchmarks");"#;
    scratch.write(
        "t.c",
        format!("#include <stdio.h>\nint main(int argc, char **argv) {{ {answer} }}"),
    );
    scratch.tool("aarch64-linux-gnu-gcc t.c -o t");
    let run = scratch.run("--each-test --test-framework libtest @/t", &verified());
    assert_has(&(run.stdout + &run.stderr), "test arm ... verified");
}
