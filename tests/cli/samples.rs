//! Reports like those the checker gives, written out so that they depend on no compiler.

use moca_run::check::{RecordedStep, Recording};
use moca_run::report::*;

use crate::harness::SOURCES;

/// Markup, terminal escapes and a right-to-left override.
pub const HOSTILE: &str = "<script>alert(1)</script>\"&]]>\x1b[2J\0\u{9b}\u{202e}\u{ffff}{0}[a](b)";

fn user(function: &str, line: u32, column: u32) -> Frame {
    Frame {
        function: Some(function.into()),
        file: Some(format!("{SOURCES}/peterson.c")),
        line: Some(line),
        column: Some(column),
        module: "/project/a.out".into(),
        offset: 0x1100 + 8 * u64::from(line),
        disassembly: Some(format!("mov %eax,{:#x}(%rip)", 0x2f00 - line)),
        ..Frame::default()
    }
}

fn libc(function: &str, offset: u64) -> Frame {
    let module = "/usr/lib/x86_64-linux-gnu/libc.so.6".into();
    Frame { function: Some(function.into()), module, offset, system: true, ..Frame::default() }
}

fn step(thread: usize, line: u32, variable: &str, action: Action) -> Step {
    let accesses = !variable.is_empty();
    Step {
        thread,
        program_order: line,
        action,
        address: if accesses { 0x5555_5555_8040 + 4 * variable.len() as u64 } else { 0 },
        size: if accesses { 4 } else { 0 },
        variable: accesses.then(|| variable.into()),
        frame: user(
            if thread == 0 { "main" } else { "contend" },
            line,
            if line == 13 { 12 } else { 5 },
        ),
        reads_from: None,
        reordering: None,
        matters: true,
    }
}

fn read(thread: usize, line: u32, variable: &str, value: u128, from: Option<usize>) -> Step {
    Step { reads_from: from, ..step(thread, line, variable, Action::Read { value }) }
}

fn write(thread: usize, line: u32, variable: &str, value: u128) -> Step {
    step(thread, line, variable, Action::Write { value })
}

fn reordered(step: Step, kind: ReorderingKind, with: Option<usize>, remedy: &str) -> Step {
    Step { reordering: Some(Reordering { kind, with, remedy: remedy.into() }), ..step }
}

fn idle(step: Step) -> Step {
    Step { matters: false, ..step }
}

fn finding(kind: Kind, message: &str, places: Vec<Place>, trace: Vec<Step>) -> Finding {
    Finding {
        kind,
        message: message.into(),
        fails: kind != Kind::PossibleRace,
        places,
        variable: None,
        notes: Vec::new(),
        trace,
        stdout: Vec::new(),
        stderr: Vec::new(),
        under_sc: None,
        executions: None,
        recording: Recording {
            model: Model::Tso,
            outcomes: false,
            reductions: true,
            spurious_wakeups: 0,
            reuse_heap: false,
            shared_clock: false,
            threads: vec![(0, 0), (0, 1)],
            shared: vec![(0x5555_5555_8040, 16)],
            guessed: Vec::new(),
            stdin: None,
            steps: vec![RecordedStep(1, 2, 0), RecordedStep(2, 0, 1)],
        },
    }
}

pub fn report(verdict: Verdict, findings: Vec<Finding>) -> Report {
    Report {
        verdict,
        complete: verdict == Verdict::Verified,
        model: Some((Model::Tso, "an x86-64 binary that inlines its atomics".into())),
        counters: Counters { executions: 1_204, warm_up: 32, ..Counters::default() },
        findings,
        outcomes: None,
        error: None,
        cut_short: Vec::new(),
    }
}

pub fn verified() -> Report {
    report(Verdict::Verified, Vec::new())
}

pub fn incomplete() -> Report {
    let cut_short = vec!["the time limit of 60 s was reached (--timeout)".into()];
    Report { cut_short, ..report(Verdict::Incomplete, Vec::new()) }
}

pub fn bug(finding: Finding) -> Report {
    report(Verdict::Bug, vec![finding])
}

/// Peterson's lock without its fence, under TSO.
pub fn peterson() -> Finding {
    let fence =
        "put a seq_cst fence (mfence) between the store and the load, or make the store seq_cst";
    let trace = vec![
        idle(step(0, 25, "", Action::Spawn { child: 1 })),
        idle(step(0, 25, "", Action::Spawn { child: 2 })),
        read(1, 13, "flag[1]", 0, None),
        write(2, 11, "flag[1]", 1),
        idle(write(2, 12, "turn", 0)),
        reordered(
            read(2, 13, "flag[0]", 0, None),
            ReorderingKind::StaleRead { missed: 7 },
            None,
            "",
        ),
        write(2, 15, "inside", 1),
        reordered(write(1, 11, "flag[0]", 1), ReorderingKind::DelayedStore, Some(2), fence),
        read(1, 15, "inside", 1, Some(6)),
        write(1, 15, "inside", 2),
        read(2, 16, "inside", 2, Some(9)),
        step(2, 16, "", Action::End { text: "aborts".into() }),
    ];
    let stack = vec![
        libc("__pthread_kill_implementation", 0x8aeec),
        libc("raise", 0x3bfb2),
        libc("abort", 0x26472),
        libc("__assert_fail", 0x34ec2),
        Frame { inlined: true, ..user("check_alone", 16, 5) },
        user("contend", 17, 5),
        libc("start_thread", 0x891f5),
    ];
    let place = Place { label: "aborts here".into(), thread: 2, stack };
    Finding {
        stdout: b"entering\n".to_vec(),
        stderr: b"a.out: peterson.c:16: contend: Assertion `inside == 1' failed.\n".to_vec(),
        under_sc: Some(false),
        ..finding(Kind::Assertion, "assertion `inside == 1` failed", vec![place], trace)
    }
}

pub fn race(kind: Kind) -> Finding {
    let place = |label: &str, thread, stack| Place { label: label.into(), thread, stack };
    let places = vec![
        place("write of 4 bytes", 1, vec![libc("memcpy", 0x152a40), user("contend", 15, 11)]),
        place("read of 4 bytes", 2, vec![user("check_alone", 16, 12), user("main", 25, 9)]),
    ];
    let trace = vec![
        write(1, 15, "lock.inside", 0xffff_ffff),
        read(2, 16, "lock.inside", 0xffff_ffff, Some(0)),
    ];
    Finding {
        variable: Some("lock.inside".into()),
        under_sc: Some(true),
        executions: Some(12),
        notes: vec!["`lock.inside` has type int, which is not atomic".into()],
        ..finding(kind, "data race on `lock.inside`", places, trace)
    }
}

/// Load buffering and reordered loads in an AArch64 binary with no symbols.
pub fn stripped() -> Report {
    let barrier = "make the first load an acquire (ldar), or put dmb ishld after it";
    let mut trace = vec![
        reordered(write(1, 2, "y", 1), ReorderingKind::EarlyWrite, Some(3), barrier),
        reordered(read(2, 4, "data", 0, None), ReorderingKind::EarlyRead, Some(2), barrier),
        read(2, 3, "y", 1, Some(0)),
        read(1, 1, "xs", 0xaaaa_aaab_32a0, None),
        step(2, 5, "", Action::End { text: "crashes".into() }),
    ];
    let code = [
        "str\tw1, [x0, #4]",
        "ldr\tx2, [x0, #8]",
        "ldr\tw1, [x0, #4]",
        "ldr\tx3, [x0]",
        "ldr\tw0, [x2]",
    ];
    for (step, code) in trace.iter_mut().zip(code) {
        let Frame { module, offset, .. } = step.frame.clone();
        step.frame = Frame { module, offset, disassembly: Some(code.into()), ..Frame::default() };
        (step.variable, step.size) = (None, 8);
    }
    let stack = vec![trace[4].frame.clone(), libc("start_thread", 0x7ee30)];
    let places = vec![Place { label: "reads address 0x0".into(), thread: 2, stack }];
    let mut finding = finding(Kind::Crash, "SIGSEGV on reading address 0x0", places, trace);
    (finding.recording.model, finding.under_sc) = (Model::Armv8, Some(false));
    Report { model: Some((Model::Armv8, "an AArch64 binary".into())), ..bug(finding) }
}

/// Threads that each take a lock `rounds` times, and then wait for ever.
pub fn deadlock(threads: usize, rounds: usize) -> Finding {
    let lock = |thread| {
        step(
            thread,
            11,
            "forks[0]",
            Action::Call { name: "pthread_mutex_lock".into(), remark: None },
        )
    };
    let wait = |thread| step(thread, 13, "", Action::End { text: "waits for ever".into() });
    let locks = (0..rounds).flat_map(|_| 1..=threads).map(lock);
    let place = |thread| Place {
        label: "blocked here".into(),
        thread,
        stack: vec![user("contend", 13, 12)],
    };
    let trace = locks.chain((1..=threads).map(wait)).collect();
    let message = format!("{threads} threads wait for ever");
    finding(Kind::Deadlock, &message, (1..=threads).map(place).collect(), trace)
}

/// A report with [`HOSTILE`] wherever the checked program could put text.
pub fn hostile() -> Report {
    let text = || HOSTILE.to_owned();
    let mut found = peterson();
    let steps = found.trace.iter_mut().map(|step| {
        step.variable = Some(text());
        &mut step.frame
    });
    for frame in steps.chain(&mut found.places[0].stack) {
        (frame.function, frame.file, frame.disassembly) =
            (Some(text()), Some(text()), Some(text()));
        frame.module = text();
    }
    (found.message, found.places[0].label, found.variable) = (text(), text(), Some(text()));
    (found.notes, found.stdout, found.stderr) = (vec![text()], text().into(), b"\xff\r".to_vec());
    let outcomes = Some(vec![Outcome { stdout: text().into(), executions: 1 }]);
    Report { outcomes, cut_short: vec![text()], ..bug(found) }
}
