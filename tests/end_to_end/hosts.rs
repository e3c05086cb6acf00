//! Other people's machines: containers, newer systems, odd paths, low limits, and their tools.

use std::process::Command;

use serde_json::Value;

use crate::workshop::{MOCA_RUN, OPTIONS, Run, Workshop};

fn with_program(compiler: &str) -> Workshop {
    let workshop = Workshop::with("on_any_host.c");
    workshop.build(&format!("{compiler} -g -pthread on_any_host.c"));
    workshop
}

/// `start` is the part of a shell's line that comes before moca-run.
fn check_after(workshop: &Workshop, start: &str, arguments: &str) -> Run {
    workshop.shell(&format!("{start} '{MOCA_RUN}' {OPTIONS} {arguments}"))
}

/// Unpacks packages of a Debian release, and gives their root.
fn debian(suite: &str, packages: &[&str]) -> String {
    let directory = format!("{}/debian-{suite}", env!("CARGO_TARGET_TMPDIR"));
    let mut unpack = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/unpack-debian"));
    assert!(unpack.args([&directory, suite]).args(packages).status().unwrap().success());
    directory + "/root"
}

#[test]
fn in_a_container_addresses_repeat_and_replays_fit() {
    let workshop = Workshop::with("container.c").and("on_any_host.c").and("store_buffering.c");
    workshop.build("gcc container.c -o contained");
    let check = |arguments| check_after(&workshop, "./contained", arguments);
    for compiler in
        ["gcc", "gcc -no-pie", "gcc -static", "gcc -static-pie", "aarch64-linux-gnu-gcc"]
    {
        workshop.build(&format!("{compiler} -pthread on_any_host.c"));
        let addresses =
            || check("--outcomes --format json ./a.out").exits(0).json()["outcomes"].clone();
        assert_eq!(addresses(), addresses(), "{compiler}");
    }
    workshop.build("gcc -g -O2 -pthread store_buffering.c");
    for arguments in ["--races off ./a.out", "--races off --driver forward ./a.out"] {
        let found = check(arguments);
        let replay = found.exits(1).replay_command();
        let replayed =
            workshop.shell(&format!("echo 'print entered' | ./contained {replay} --gdb"));
        replayed.exits(1).omits("no longer fit").says(&["bug[assertion]", "$1 = {1, 1}"]);
        workshop.shell(replay).exits(1).says(&["bug[assertion]"]);
    }
}

#[test]
fn debian_13() {
    let root = debian("trixie", &["libc6", "qemu-user"]);
    let libraries = format!("{root}/usr/lib/x86_64-linux-gnu");
    let workshop = with_program(&format!(
        "gcc -Wl,--dynamic-linker={libraries}/ld-linux-x86-64.so.2,-rpath={libraries}"
    ));
    workshop.check("./a.out").exits(0).says(&["1 explored"]);
    workshop.check("--driver forward --sample 2 ./a.out").exits(3);
    workshop.build("aarch64-linux-gnu-gcc -pthread on_any_host.c");
    check_after(&workshop, &format!("PATH={root}/usr/bin:$PATH"), "./a.out").exits(0);
}

#[test]
fn paths_may_hold_any_bytes() {
    let workshop = with_program("gcc");
    for name in [r"caf\351", r"a\nb", r"a\\012b"] {
        let start = format!(r#"d=$(printf '{name}'); mkdir "$d"; cp a.out "$d/$d";"#);
        check_after(&workshop, &start, r#""./$d/$d""#).exits(0);
        check_after(&workshop, &start, r#""./$d/$d" null"#).exits(1).says(&["call_null"]);
    }
}

#[test]
fn a_low_limit_is_lifted_or_named() {
    let workshop = with_program("gcc");
    check_after(&workshop, "ulimit -S -n 64;", "./a.out").exits(0);
    for (option, limit) in [("-n", 128), ("-f", 100_000), ("-v", 300_000), ("-v", 700_000)] {
        let run = check_after(&workshop, &format!("ulimit {option} {limit};"), "./a.out");
        run.exits(2).says(&[&format!("`ulimit {option}` limits"), "a check needs"]);
    }
}

#[test]
fn a_raised_stack_limit_is_honoured() {
    let workshop = with_program("gcc");
    check_after(&workshop, "ulimit -S -s 8192;", "./a.out deep").exits(1).says(&["overflow"]);
    for limit in ["32768", "unlimited"] {
        let start = format!("ulimit -S -s {limit};");
        check_after(&workshop, &start, "./a.out deep").exits(0);
        check_after(&workshop, &start, "--driver forward --sample 1 ./a.out deep").exits(3);
    }
}

#[test]
fn the_loader_is_no_program() {
    let run = with_program("gcc").check("/lib64/ld-linux-x86-64.so.2 ./a.out");
    run.exits(2).says(&["is a dynamic loader", "name the program itself"]);
}

#[test]
fn real_files_and_other_processes_are_left_alone() {
    let workshop = with_program("gcc");
    workshop.build("mkdir -p s/old && echo precious | tee s/f > s/g");
    let look = || workshop.shell("find s -printf '%p %y %m %s %T@\\n' | sort; cat s/f").text;
    let before = look();
    workshop.check("./a.out files").exits(0);
    assert_eq!(look(), before);

    let mut bystander = Command::new("sleep").arg("600").spawn().unwrap();
    let run = workshop.check(&format!("./a.out signal {}", bystander.id()));
    let ending = bystander.try_wait().unwrap();
    bystander.kill().and_then(|()| bystander.wait()).unwrap();
    run.exits(2).says(&["outside the program"]);
    assert_eq!(ending, None);
}

#[test]
fn thread_sanitizers_patterns_suppress() {
    let workshop = Workshop::with("known_races.cpp");
    workshop.build("g++ -O1 -g -pthread known_races.cpp");
    for (pattern, status) in [
        ("void add<int>(int)", 0),
        ("^ns::Box::shared$", 0),
        ("void add<long>", 1),
        ("other::Box::shared", 1),
    ] {
        workshop.write("list", &format!("race:{pattern}"));
        workshop.check("--suppressions list ./a.out").exits(status);
        let sampled = workshop.check("--suppressions list --driver forward --sample 5 ./a.out");
        sampled.exits(if status == 0 { 3 } else { 1 });
    }
}

#[test]
fn a_call_through_null_is_at_its_caller_in_sarif() {
    let workshop = with_program("gcc");
    workshop.check("--sarif s.json ./a.out null").exits(1);
    let sarif: Value = serde_json::from_str(&workshop.read("s.json")).unwrap();
    let place = &sarif["runs"][0]["results"][0]["locations"][0]["physicalLocation"];
    assert_eq!(place["artifactLocation"]["uri"], "on_any_host.c");
    assert_eq!(place["region"]["startLine"], 36);
    assert_eq!(sarif["runs"][0]["columnKind"], "unicodeCodePoints");
}
