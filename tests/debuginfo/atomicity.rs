//! The evidence of atomicity, for each access that the samples' cases make under many compilers.

use std::fs::File;
use std::time::{Duration, SystemTime};

use crate::support::Binary;
use moca_run::tracer::debuginfo::Atomicity::{self, Atomic, Plain, Unknown};

const C_COMPILERS: [&str; 4] =
    ["gcc", "clang", "aarch64-linux-gnu-gcc", "clang --target=aarch64-linux-gnu"];
/// `INVISIBLE` stands for a macro whose definition cannot be found.
const ATOMIC_C: &str =
    "-Imacros -fopenmp-simd -DINVISIBLE(x)=ACCESS_ONCE(x) -Wno-unknown-pragmas atomic.c";

fn fully(expected: &str, write: bool, found: &Atomicity) -> bool {
    match expected {
        "atomic" => *found == Atomic,
        "unknown" => *found == Unknown,
        "never plain" => !matches!(found, Plain(_)),
        "plain write" if !write => *found != Atomic,
        "plain write" | "plain" => matches!(found, Plain(_)),
        _ => panic!("no such expectation: {expected}"),
    }
}

/// With less to go by, the answer may be `Unknown`, but not the opposite of the truth.
fn soundly(expected: &str, write: bool, found: &Atomicity) -> bool {
    *found == Unknown || fully(expected, write, found)
}

fn check(builds: impl IntoIterator<Item = String>, holds: fn(&str, bool, &Atomicity) -> bool) {
    let mut failures = Vec::new();
    for command in builds {
        Binary::build(&command).for_each_access(|process, case, access| {
            let found = process.info.atomicity(access, &process.memory);
            if !holds(&case.expected, access.write, &found) {
                let frame = process.info.frames(access.registers.pc).remove(0);
                let (file, code) = (frame.file.unwrap_or_default(), frame.disassembly);
                let (call, expected, line) = (&case.call, &case.expected, frame.line);
                failures.push(format!(
                    "{command}: {call}: {found:?}, not {expected}: {code:?} {file}:{line:?}"
                ));
            }
        });
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn matrix(compilers: &[&str], options: &[&str], rest: &str) -> Vec<String> {
    let builds = |compiler| options.iter().map(move |flags| format!("{compiler} {flags} {rest}"));
    compilers.iter().flat_map(builds).collect()
}

const WITH_TYPES: [&str; 4] =
    ["-g -O0", "-g -O2", "-gdwarf-4 -O2 -no-pie", "-gdwarf-4 -Os -static"];

#[test]
fn legacy_c_is_plain() {
    check(matrix(&C_COMPILERS, &WITH_TYPES, "-Imacros plain.c"), fully);
}

#[test]
fn atomic_c_is_never_plain() {
    check(matrix(&C_COMPILERS, &WITH_TYPES, ATOMIC_C), fully);
}

#[test]
fn link_time_optimisation_keeps_the_evidence() {
    check(["-Imacros plain.c", ATOMIC_C].map(|rest| format!("gcc -g -O2 -flto {rest}")), fully);
}

#[test]
fn less_debug_information_never_misleads() {
    for sample in ["-Imacros plain.c", ATOMIC_C] {
        check(matrix(&C_COMPILERS[..3], &["-O2", "-O2 -g1"], sample), soundly);
    }
}

#[test]
fn the_primitives_of_installed_libraries_are_never_plain() {
    check(matrix(&["gcc", "clang"], &["-g -O0", "-g -O2", "-g -O2 -static"], "libraries.c"), fully);
}

#[test]
fn cpp_with_gcc() {
    let compilers = ["g++", "aarch64-linux-gnu-g++"];
    check(matrix(&compilers, &["-g -O0", "-g -O2"], "-std=c++20 classes.cpp"), fully);
}

#[test]
fn cpp_with_clang() {
    check(matrix(&["clang++"], &["-g -O0", "-g -O2"], "-std=c++20 classes.cpp"), fully);
}

#[test]
fn rust() {
    let options =
        ["-g", "-g -O", "-Cdebuginfo=line-tables-only", "-Cdebuginfo=line-tables-only -O"];
    check(matrix(&["rustc"], &options, "--edition=2024 atomic.rs"), fully);
}

fn copy_of_samples() -> tempfile::TempDir {
    let sources = tempfile::tempdir().unwrap();
    for name in ["plain.c", "atomic.c", "probe.h", "macros/once.h"] {
        let copy = sources.path().join(name.trim_start_matches("macros/"));
        std::fs::copy(crate::support::samples().join(name), copy).unwrap();
    }
    sources
}

/// Whether any access is called plain after `change` is made to the source of a built sample.
fn finds_plain_after(compiler: &str, change: fn(&std::path::Path)) -> bool {
    let sources = copy_of_samples();
    let binary = Binary::build_in(sources.path(), &format!("{compiler} -g -O0 plain.c"));
    change(&sources.path().join("plain.c"));
    let mut found = false;
    binary.for_each_access(|process, _, access| {
        let from_source = |evidence: &str| evidence.starts_with("the source");
        found |=
            matches!(process.info.atomicity(access, &process.memory), Plain(e) if from_source(&e));
    });
    found
}

fn set_time(path: &std::path::Path, time: SystemTime) {
    File::options().write(true).open(path).unwrap().set_modified(time).unwrap();
}

#[test]
fn changed_source_is_no_evidence() {
    let touch = |path: &_| set_time(path, SystemTime::now() + Duration::from_secs(60));
    let edit_unnoticed = |path: &std::path::Path| {
        std::fs::write(path, std::fs::read_to_string(path).unwrap() + "\n").unwrap();
        set_time(path, SystemTime::UNIX_EPOCH);
    };
    assert!(finds_plain_after("gcc", |_| {}));
    assert!(!finds_plain_after("gcc", touch));
    assert!(!finds_plain_after("gcc", |path| std::fs::remove_file(path).unwrap()));
    // clang records a checksum, which outranks the time.
    assert!(finds_plain_after("clang", touch));
    assert!(!finds_plain_after("clang", edit_unnoticed));
}

#[test]
fn a_missing_header_may_hide_an_atomic_declaration_from_dwarf_4() {
    let sources = copy_of_samples();
    let binary = Binary::build_in(sources.path(), &format!("gcc -gdwarf-4 -O2 {ATOMIC_C}"));
    std::fs::remove_file(sources.path().join("once.h")).unwrap();
    binary.for_each_access(|process, case, access| {
        let found = process.info.atomicity(access, &process.memory);
        assert!(!matches!(found, Plain(_)), "{}: {found:?}", case.call);
    });
}

#[test]
fn without_debug_information_only_some_forms_are_proof() {
    let verdicts = |command: &str, call: &str| {
        let binary = Binary::build(command);
        binary.objcopy("--strip-all sample");
        let mut verdicts = Vec::new();
        binary.for_each_access(|process, case, access| {
            if case.call.starts_with(call) && access.write {
                let alone = process.info.atomicity(access, &process.memory);
                verdicts.push((alone, process.info.lost_update(access, access).is_some()));
            }
        });
        verdicts
    };
    assert_eq!(verdicts("gcc -O2 -Imacros plain.c", "increment"), [(Unknown, true)]);
    assert_eq!(verdicts(&format!("gcc -O2 {ATOMIC_C}"), "load_add_store"), [(Unknown, false)]);
    assert_eq!(verdicts(&format!("clang -O2 {ATOMIC_C}"), "load_add_store"), [(Unknown, false)]);
    let copy = verdicts("clang -O2 -Imacros plain.c", "copy_pair");
    assert_eq!(copy, [(Plain("an unaligned vector move is never atomic".into()), false)]);
}
