//! `--each-test` with the real test frameworks, and under their runners.

use serde_json::{Value, json};

use crate::workshop::{MOCA_RUN, OPTIONS, Workshop};

fn verdicts(report: &Value) -> Value {
    let tests = report["tests"].as_array().unwrap().iter();
    tests.map(|test| (test["name"].as_str().unwrap(), test["verdict"].clone())).collect()
}

#[test]
fn googletest_from_a_failed_expectation_to_its_fix_under_ctest() {
    let workshop = Workshop::with("counter_gtest.cpp");
    let project = format!(
        "cmake_minimum_required(VERSION 3.16)
         project(counter CXX)
         include(GoogleTest)
         enable_testing()
         add_executable(counter counter_gtest.cpp)
         target_link_libraries(counter gtest gtest_main pthread)
         set_target_properties(counter PROPERTIES CROSSCOMPILING_EMULATOR \"{MOCA_RUN};--each-test;{}\")
         gtest_discover_tests(counter DISCOVERY_TIMEOUT 300)",
        OPTIONS.replace(' ', ";")
    );
    workshop.write("CMakeLists.txt", &project);
    workshop.build("cmake -B build -DCMAKE_CXX_FLAGS=-g && cmake --build build");

    let found = workshop.check("--each-test --jobs 2 --junit j.xml --sarif s.json build/counter");
    found.exits(1).says(&[
        "test Counter.Alone ... verified",
        "test Counter.Together ... bug",
        "Expected equality of these values: count.load() (which is 1), 2",
        "--> counter_gtest.cpp:25",
        "update count: 1 -> 1",
        "2 test cases (1 verified, 1 bug)",
    ]);
    let junit = workshop.read("j.xml");
    let junit = roxmltree::Document::parse(&junit).unwrap();
    let failures = junit.descendants().filter(|node| node.has_tag_name("failure"));
    let failed: Vec<_> = failures.map(|node| node.parent().unwrap().attribute("name")).collect();
    assert_eq!(failed, [Some("Counter.Together")]);
    let sarif: Value = serde_json::from_str(&workshop.read("s.json")).unwrap();
    let place = &sarif["runs"][0]["results"][0]["locations"][0]["physicalLocation"];
    assert_eq!(place["artifactLocation"]["uri"], "counter_gtest.cpp");
    assert_eq!(place["region"]["startLine"], 25);
    let debugged = workshop.shell(&format!("{} --gdb", found.replay_command()));
    debugged.says(&[
        "Core was generated",
        "Counter_Together_Test::TestBody",
        "counter_gtest.cpp:25",
    ]);

    let ctest = "cd build && ctest";
    workshop.shell(ctest).says(&["1 tests failed out of 2", "Counter.Together (Failed)"]);
    workshop.build("cmake -B build -DCMAKE_CXX_FLAGS=-DFIXED && cmake --build build");
    workshop.shell(&format!("{ctest} -V")).exits(0).says(&["Counter.Together ... verified"]);
}

#[test]
fn catch2_says_what_failed_and_where() {
    let workshop = Workshop::with("counter_catch2.cpp");
    // Version 3 is a library, and version 2 only a header.
    workshop.build(
        "g++ -c counter_catch2.cpp && { g++ -pthread counter_catch2.o || \
         g++ -pthread counter_catch2.o -lCatch2Main -lCatch2; }",
    );
    let report = workshop.check("--each-test --format json ./a.out").exits(1).json();
    assert_eq!(verdicts(&report), json!({"in one step": "verified", "load, then store": "bug"}));
    let finding = &report["findings"][0];
    assert_eq!(finding["message"], "a test fails: REQUIRE( total == 2 ), with expansion: 1 == 2");
    assert_eq!(finding["locations"][0]["line"], 23);
}

#[test]
fn libtest_under_cargo() {
    let workshop = Workshop::with("counter_libtest.rs");
    let manifest = "[package]\nname = 'counter'\nedition = '2021'\n\
                    [lib]\npath = 'counter_libtest.rs'\n[workspace]\n";
    workshop.write("Cargo.toml", manifest);
    let runner = format!("target.'cfg(unix)'.runner = '{MOCA_RUN} --each-test {OPTIONS}'");
    workshop.write("runner.toml", &runner);
    // With TERM set, libtest also looks for the terminal's description, in files that are missing.
    let cargo = format!("TERM=xterm '{}' --config runner.toml test --offline --lib", env!("CARGO"));
    workshop.shell(&cargo).exits(1).says(&[
        "test alone ... verified",
        "test panics ... verified",
        "test stays_calm ... bug",
        "test too_early ... bug",
        "test did not panic as expected --> counter_libtest.rs:27",
        "panic: assertion `left == right` failed, left: 0, right: 1 --> counter_libtest.rs:15",
        "read COUNT = 0",
    ]);
    workshop.shell(&format!("{cargo} alone")).exits(0).says(&["1 test case (1 verified)"]);
}

/// The verdicts and skipped cases of a suite, and the message and line of its one finding.
fn outline(workshop: &Workshop, arguments: &str) -> Value {
    let report = workshop.check(&format!("--each-test --format json {arguments}")).json();
    let finding = &report["findings"][0];
    json!([
        verdicts(&report),
        report["skipped"],
        finding["message"],
        finding["locations"][0]["line"]
    ])
}

#[test]
fn glib_and_cmocka_say_what_failed_and_where() {
    let workshop = Workshop::with("counter_glib.c");
    workshop.build("gcc -pthread counter_glib.c $(pkg-config --cflags --libs glib-2.0)");
    let cases = json!({"/counter": "verified", "/counter/together": "bug"});
    let message = "assertion failed (add_twice() == 2): (1 == 2)";
    assert_eq!(outline(&workshop, "--races off ./a.out"), json!([cases, ["/skips"], message, 37]));

    workshop.build("gcc -pthread -DCMOCKA counter_glib.c -lcmocka");
    for driver in ["search", "forward"] {
        let found = workshop.check(&format!("--races off --driver {driver} ./a.out"));
        found.exits(1).says(&["a test fails: ", "1 != ", "--> counter_glib.c:27"]);
    }
}

#[test]
fn doctest_sees_no_debugger() {
    let workshop = Workshop::with("counter_doctest.cpp");
    workshop.build("g++ -pthread counter_doctest.cpp");
    let cases = json!({"a <known>, \"failure\"*": "verified", "together": "bug"});
    let message = "a test fails: CHECK( count == 2 ) is NOT correct, values: CHECK( {?} == 2 )";
    assert_eq!(outline(&workshop, "--races off ./a.out"), json!([cases, ["off"], message, 16]));
}

#[test]
fn boost_test_with_its_filters() {
    let workshop = Workshop::with("counter_boost.cpp");
    workshop.build("g++ -pthread counter_boost.cpp -lboost_unit_test_framework");
    let (cases, skipped) =
        (json!({"quiet/alone": "verified", "together": "bug"}), ["quiet/off", "quiet/unmet"]);
    let message = "a test fails: check count.load() == 2 has failed [1 != 2]";
    assert_eq!(outline(&workshop, "--races off ./a.out"), json!([cases, skipped, message, 21]));
    let chosen = outline(&workshop, "./a.out -t @fast '--run_test=!quiet/*one,unmet'");
    assert_eq!(chosen, json!([{"quiet/off": "verified"}, [], null, null]));
}
