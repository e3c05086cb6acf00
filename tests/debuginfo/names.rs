//! Frames, stacks, variables and core files, for running samples.

use std::process::Command;

use crate::support::{Binary, Process};
use moca_run::report::Frame;
use moca_run::tracer::debuginfo::{DebugInfo, write_core};
use moca_run::tracer::target::{Isa, MappedFile};

/// Stops `stack.c` at its second probe, or at its wild call.
fn stopped(binary: &Binary) -> Process {
    let mut process = Process::start(binary);
    process.run_to_probe();
    process
}

fn backtrace(process: &mut Process) -> Vec<Frame> {
    let registers = process.registers();
    let stack = process.info.unwind(&registers, &process.memory);
    stack.into_iter().flat_map(|pc| process.info.frames(pc)).collect()
}

/// The user's frames, as `function:line`.
fn own(frames: &[Frame]) -> Vec<String> {
    let describe = |frame: &Frame| {
        let function = frame.function.as_deref().unwrap_or("?");
        frame.line.map_or(function.to_owned(), |line| format!("{function}:{line}"))
    };
    frames.iter().filter(|frame| !frame.system).map(describe).collect()
}

const CALLERS: [&str; 3] = ["inlined:17", "compare:23", "main:36"];

#[test]
fn stacks_cross_the_c_library() {
    for options in [
        "gcc -g -O0",
        "gcc -gdwarf-4 -O2 -no-pie",
        "gcc -g -O2 -static",
        "gcc -g -O2 -gz",
        "gcc -g -O2 -gz=zlib-gnu",
        "gcc -g -O2 -Wl,--compress-debug-sections=zstd",
        "gcc -g -O2 -fno-asynchronous-unwind-tables",
        "clang -g -O2",
        "aarch64-linux-gnu-gcc -g -O2 -mbranch-protection=standard",
        "aarch64-linux-gnu-gcc -g -O0 -static",
    ] {
        let frames =
            backtrace(&mut stopped(&Binary::build(&format!("{options} -pthread stack.c"))));
        assert_eq!(own(&frames)[1..], CALLERS, "{options}");
        assert_eq!([frames[1].inlined, frames[2].inlined], [true, false], "{options}");
        assert!(frames[1].file.as_ref().unwrap().ends_with("samples/stack.c"), "{options}");
        let call = frames[1].disassembly.as_ref().unwrap();
        assert!(call.starts_with("call") || call.starts_with("bl "), "{options}: {call}");
        assert!(frames[3].system, "{options}");
        assert_eq!(frames.last().unwrap().function.as_deref(), Some("_start"), "{options}");
    }
}

#[test]
fn a_wild_call_keeps_its_callers() {
    for compiler in ["gcc", "aarch64-linux-gnu-gcc"] {
        for target in ["0", "0x123456789a", "&waiting"] {
            let binary = Binary::build(&format!("{compiler} -g -O2 -DWILD={target} stack.c"));
            let frames = backtrace(&mut stopped(&binary));
            assert_eq!(own(&frames), ["?", "inlined:15", "compare:23", "main:36"], "{target}");
        }
    }
}

#[test]
fn symbols_stand_in_for_debug_information() {
    for compiler in ["gcc", "gcc -static", "g++ -static", "aarch64-linux-gnu-gcc -static"] {
        let binary = Binary::build(&format!("{compiler} -O2 stack.c"));
        let names = own(&backtrace(&mut stopped(&binary)));
        let compare = if compiler.starts_with("g++") {
            "compare(void const*, void const*)"
        } else {
            "compare"
        };
        assert_eq!(names, ["probe", compare, "main"], "{compiler}");
    }
    let binary = Binary::build("gcc -O2 variables.c");
    let queue = binary.symbol("queue");
    assert_eq!(unloaded(&binary).variable(queue, 4).unwrap(), "queue");
    assert_eq!(unloaded(&binary).variable(queue + 8, 4).unwrap(), "queue+8");
}

fn unloaded(binary: &Binary) -> DebugInfo {
    DebugInfo::new(binary.isa, vec![MappedFile { path: binary.path.clone(), bias: 0 }], None)
}

#[test]
fn a_static_binary_tells_its_runtime_from_its_own_code() {
    let binary = Binary::build("g++ -std=c++20 -O0 -static classes.cpp");
    let mut info = unloaded(&binary);
    for name in
        ["malloc", "pthread_mutex_lock", "abort", "_Znwm", "__cxa_throw", "_ZNSt9exceptionD1Ev"]
    {
        assert!(info.in_system_library(binary.symbol(name)), "{name}");
    }
    for name in ["main", "_Z6togglev", "_ZNSt6vectorIiSaIiEE9push_backEOi"] {
        assert!(!info.in_system_library(binary.symbol(name)), "{name}");
    }
    let binary = Binary::build("aarch64-linux-gnu-gcc -O2 -static -Imacros plain.c");
    let (mut info, swap) = (unloaded(&binary), binary.symbol("__aarch64_swp4_acq_rel"));
    assert!(!info.in_system_library(swap) && info.frames(swap)[0].system);
}

#[test]
fn separate_debug_files_are_followed_if_they_match() {
    let binary = Binary::build("gcc -g -O2 -Wl,--build-id=0xabcdef01 stack.c");
    let (main, directory) = (binary.symbol("main"), binary.directory.path());
    let line = |sysroot: Option<&std::path::Path>| {
        let files = vec![MappedFile { path: binary.path.clone(), bias: 0 }];
        DebugInfo::new(Isa::X86_64, files, sysroot.map(Into::into)).frames(main)[0].line
    };
    binary.objcopy("--only-keep-debug sample sample.debug");
    binary.objcopy("--strip-all sample");
    let stripped = unloaded(&binary).frames(main).remove(0);
    assert_eq!((stripped.function, stripped.line, stripped.offset), (None, None, main));
    assert!(stripped.disassembly.is_some() && stripped.module.ends_with("sample"));

    let by_id = directory.join("usr/lib/debug/.build-id/ab");
    std::fs::create_dir_all(&by_id).unwrap();
    std::fs::copy(directory.join("sample.debug"), by_id.join("cdef01.debug")).unwrap();
    assert_eq!(line(Some(directory)), Some(30));

    binary.objcopy("--add-gnu-debuglink=sample.debug sample");
    assert_eq!(line(None), Some(30));
    binary.objcopy("--compress-debug-sections sample.debug");
    assert_eq!(line(None), None, "the checksum no longer matches");
}

#[test]
fn variables_are_named_down_to_the_member() {
    let c = [
        "gcc -g -O0",
        "gcc -g -O2",
        "gcc -gdwarf-4 -O2 -static",
        "clang -g -O0",
        "clang -g -O2",
        "aarch64-linux-gnu-gcc -g -O2",
    ];
    let cpp = ["g++ -g -O2", "g++ -gdwarf-4 -fdebug-types-section", "clang++ -g -O2"];
    let c = c.map(|options| format!("{options} variables.c"));
    for command in c.into_iter().chain(cpp.map(|options| format!("{options} variables.cpp"))) {
        Binary::build(&command).for_each_access(|process, case, access| {
            let (info, memory) = (&mut process.info, &process.memory);
            let name =
                info.variable_seen_from(access.address, access.size, &access.registers, memory);
            assert_eq!(name.as_ref(), Some(&case.expected), "{command}");
        });
    }
}

#[test]
fn rust_names_are_demangled_and_hide_their_cells() {
    let mut names = std::collections::BTreeMap::new();
    Binary::build("rustc -g --edition=2024 atomic.rs").for_each_access(|process, case, access| {
        let (info, memory) = (&mut process.info, &process.memory);
        let name = info.variable_seen_from(access.address, access.size, &access.registers, memory);
        let frame = info.frames(access.registers.pc).remove(0);
        names.insert(case.call.clone(), (name.unwrap(), frame.function.unwrap(), frame.system));
    });
    assert_eq!(names["toggle"], ("FLAG".into(), "core::sync::atomic::atomic_store".into(), true));
    assert_eq!(names["publish"], ("node.value".into(), "atomic::publish".into(), false));
}

#[test]
fn gdb_shows_every_thread_of_a_core_file() {
    for compiler in ["gcc", "gcc -static", "aarch64-linux-gnu-gcc -mbranch-protection=standard"] {
        let binary = Binary::build(&format!("{compiler} -g -O1 stack.c"));
        let mut process = stopped(&binary);
        let core = binary.directory.path().join("core");
        let threads: Vec<_> = (0..).zip(process.threads()).collect();
        let auxv = process.auxv();
        let mut regions = process.readable_regions();
        regions.push(0x1000..0x5000);
        let (files, memory) = (&process.files, &process.memory);
        write_core(&core, binary.isa, &threads, libc::SIGABRT, &regions, &auxv, files, memory)
            .unwrap();

        let mut gdb = Command::new("gdb-multiarch");
        if binary.isa == Isa::Aarch64 {
            gdb.args(["-iex", "set sysroot /usr/aarch64-linux-gnu"]);
        }
        gdb.args(["-nx", "-batch", "-ex", "thread apply all -ascending bt", "-ex", "p waiting"]);
        let shown = crate::support::run(gdb.arg(&binary.path).arg(&core));
        let mut rest = shown.as_str();
        for expected in [
            "SIGABRT",
            "Thread 1",
            "stack.c:17",
            "stack.c:23",
            "qsort",
            "stack.c:36",
            "Thread 2",
            "spin",
            "worker",
            "$1 = 1",
        ] {
            rest = rest.split_once(expected).unwrap_or_else(|| panic!("no {expected}: {shown}")).1;
        }
        let metadata = core.metadata().unwrap();
        assert!(std::os::unix::fs::MetadataExt::blocks(&metadata) * 512 < metadata.len() / 2);
    }
}

#[test]
fn damaged_files_give_less_but_never_panic() {
    let binary = Binary::build("gcc -g -O2 -Imacros plain.c");
    let intact = std::fs::read(&binary.path).unwrap();
    let damaged = binary.directory.path().join("damaged");
    let mut random = fastrand::Rng::with_seed(1);
    let (mut with_line, mut without_line) = (0, 0);
    binary.for_each_access(|process, _, access| {
        for round in 0..20 {
            let mut bytes = intact.clone();
            for _ in 0..random.usize(1..60) {
                bytes[random.usize(..intact.len())] = [0, 0xff, random.u8(..)][random.usize(..3)];
            }
            bytes.truncate(if round == 0 { random.usize(..intact.len()) } else { intact.len() });
            std::fs::write(&damaged, bytes).unwrap();
            let files = vec![MappedFile { path: damaged.clone(), bias: process.files[0].bias }];
            let (mut info, memory) = (DebugInfo::new(Isa::X86_64, files, None), &process.memory);
            info.atomicity(access, memory);
            info.variable_seen_from(access.address, access.size, &access.registers, memory);
            let stack = info.unwind(&access.registers, memory);
            match info.frames(stack[0])[0].line {
                Some(_) => with_line += 1,
                None => without_line += 1,
            }
        }
    });
    assert!(with_line > 0 && without_line > 0);
}
