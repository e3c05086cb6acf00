//! Compiles the shim for each instruction set that has a compiler here, for embedding.

use std::env;
use std::fmt::Write as _;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

#[path = "runtime-shim/layers.rs"]
mod layers;

/// A field's C declaration. Arrays nest: `[[u64; 2]; 8]` is `uint64_t name[8][2]`.
fn declare(name: &str, rust_type: &str) -> String {
    let compact: String = rust_type.split_whitespace().collect();
    let mut parts = compact.trim_start_matches('[').split(';');
    let element = parts.next().unwrap_or_default();
    let lengths: String = parts.rev().map(|length| format!("[{length}")).collect();
    match element.strip_prefix('u') {
        Some(bits) => format!("uint{bits}_t {name}{lengths};"),
        None => format!("{element} {name}{lengths};"),
    }
}

/// An enumeration, and for each family a macro that tests for its members.
fn families(group: &str, families: &[(&str, &[&str])]) -> String {
    let (mut all, mut tests) = (Vec::new(), String::new());
    for (family, members) in families {
        let (first, count) = (all.len(), members.len());
        tests += &format!("#define IS_{group}_{family}(it) ((uint32_t)(it) - {first} < {count})\n");
        all.extend(members.iter().map(|member| format!("{group}_{member}")));
    }
    format!("enum {{ {} }};\n{tests}", all.join(", "))
}

macro_rules! layout {
    (
        constants { $($constant:ident = $value:expr;)* }
        enumerations { $($group:ident { $($member:ident),* })* }
        families { $($whole:ident { $($family:ident { $($relative:ident),* })* })* }
        structures { $($structure:ident { $($field:ident: $type:ty,)* })* }
    ) => {
        fn channel_header() -> Result<String, std::fmt::Error> {
            let mut text = String::from("#pragma once\n");
            $({
                let value: u64 = $value;
                writeln!(text, "#define {} {value:#x}", stringify!($constant))?;
            })*
            $(
                #[repr(C)]
                struct $structure { $($field: $type,)* }
                let name = stringify!($structure);
                writeln!(text, "#define {name}_SIZE {}", size_of::<$structure>())?;
                $(
                    let offset = std::mem::offset_of!($structure, $field);
                    writeln!(text, "#define {name}_{} {offset}", stringify!($field))?;
                )*
            )*
            text += "#ifndef __ASSEMBLER__\n#include <stdint.h>\n";
            $({
                let members = [$(concat!(stringify!($group), "_", stringify!($member))),*];
                writeln!(text, "enum {{ {} }};", members.join(", "))?;
            })*
            $(text += &families(stringify!($whole), &[$((stringify!($family), &[$(stringify!($relative)),*])),*]);)*
            $(writeln!(text, "typedef struct {0} {0};", stringify!($structure))?;)*
            $({
                let fields = [$(declare(stringify!($field), stringify!($type))),*];
                let name = stringify!($structure);
                writeln!(text, "struct {name} {{ {} }};", fields.join(" "))?;
                writeln!(text, "_Static_assert(sizeof({name}) == {name}_SIZE, \"as in Rust\");")?;
            })*
            Ok(text + "#endif\n")
        }
    };
}

include!("tracer/channel/layout.rs");

const FLAGS: &[&str] = &[
    "-std=gnu11",
    "-D_GNU_SOURCE",
    "-O2",
    "-Wall",
    "-Wextra",
    "-shared",
    "-fPIC",
    "-nostdlib",
    "-ffreestanding",
    "-fno-stack-protector",
    "-fno-strict-aliasing",
    "-fvisibility=hidden",
    // The program's vector registers stay in the processor while the shim runs.
    "-mgeneral-regs-only",
    "-U_FORTIFY_SOURCE",
    "-flto",
    "-flto-partition=one",
    "-Wl,-z,initfirst,-z,defs,-z,noexecstack,-z,norelro,-e,moca_static_entry",
];

fn compile(isa: &str, out: &Path) {
    let output = out.join(format!("shim-{isa}.so"));
    let is_native = env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|target| target == isa);
    let is_host = env::var("HOST").is_ok_and(|host| host.starts_with(isa));
    let compiler = if is_host { "gcc".to_owned() } else { format!("{isa}-linux-gnu-gcc") };
    let mut command = Command::new(&compiler);
    command
        .args(FLAGS)
        .arg("-Iruntime-shim")
        .arg(format!("-Iruntime-shim/base/{isa}"))
        .arg("-I")
        .arg(out);
    if env::var_os("MOCA_SHIM_WERROR").is_some() {
        command.arg("-Werror");
    }
    if isa == "aarch64" {
        command.arg("-mno-outline-atomics");
    }
    command.args(layers::files(Path::new("runtime-shim"), isa, &["c", "S"]));
    // On a path that it takes to be cold, gcc may shift 128 bits by a call.
    match command.arg("-lgcc").arg("-o").arg(&output).output() {
        Ok(result) => {
            let messages = String::from_utf8_lossy(&result.stderr);
            assert!(result.status.success(), "{compiler} cannot compile the shim:\n{messages}");
            messages.lines().for_each(|line| println!("cargo::warning={line}"));
        }
        Err(error) if is_native => panic!("cannot run {compiler}, which the shim needs: {error}"),
        // An empty shim makes binaries of that instruction set an error that names the compiler.
        Err(_) => {
            fs::write(&output, []).expect("the build directory is writable");
            println!("cargo::rerun-if-changed=/usr/bin");
        }
    }
}

fn main() {
    println!("cargo::rerun-if-changed=runtime-shim");
    println!("cargo::rerun-if-changed=tracer/channel/layout.rs");
    println!("cargo::rerun-if-env-changed=MOCA_SHIM_WERROR");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let header = channel_header().expect("a string takes any text");
    fs::write(out.join("channel.h"), header).expect("the build directory is writable");
    std::thread::scope(|scope| {
        for isa in ["x86_64", "aarch64"] {
            scope.spawn(|| compile(isa, &out));
        }
    });
}
