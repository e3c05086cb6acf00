//! Tells the user's code from that of the system, by the names of libraries, symbols and sources.

use std::path::{Component, Path, PathBuf};

#[rustfmt::skip]
const LIBRARIES: &[&str] = &[
    "libc", "libm", "libmvec", "libdl", "librt", "libpthread", "libutil", "libresolv", "libanl",
    "libstdc++", "libc++", "libc++abi", "libgcc_s", "libunwind", "libatomic", "libgomp", "libomp",
    "libtsan", "libasan", "libubsan", "liblsan", "ld",
];

#[rustfmt::skip]
const LIBRARY_PREFIXES: &[&str] = &[
    "ld-linux", "ld-musl", "ld-2.", "libc-2.", "libm-2.", "libpthread-2.", "libc.musl", "libnss_",
    "libclang_rt.", "libstd-", "linux-vdso",
];

/// Headers and modules of the standard libraries that implement threads and synchronisation.
#[rustfmt::skip]
const SYNCHRONISATION: &[&str] = &[
    "atomic", "mutex", "condition_variable", "future", "semaphore", "latch", "barrier",
    "stop_token", "shared_ptr_base", "gthr",
];
#[rustfmt::skip]
const RUST_SYNCHRONISATION: &[&str] = &[
    "core/src/sync/", "std/src/sync/", "std/src/sys/sync/", "std/src/sys/locks/",
    "std/src/sys/pal/", "alloc/src/sync.rs", "std/src/io/stdio.rs", "std/src/panicking.rs",
];

/// Whose code a source file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    User,
    /// Atomics and locks: of a standard library, or a well-known library of atomic operations.
    Synchronisation,
    /// The rest of a standard library, which touches memory on its caller's behalf.
    Standard,
    /// Another library installed on the system.
    Installed,
    /// A Rust crate that Cargo fetched.
    Dependency,
}

impl Origin {
    pub fn of(path: &str) -> Self {
        let name = path.rsplit('/').next().unwrap_or(path);
        if let Some(module) = rust_library_module(path) {
            let synchronises = RUST_SYNCHRONISATION.iter().any(|part| module.starts_with(part));
            return if synchronises { Self::Synchronisation } else { Self::Standard };
        }
        if is_cpp_library(path) {
            let synchronises = SYNCHRONISATION.iter().any(|part| name.contains(part))
                || path.contains("/__atomic/");
            return if synchronises { Self::Synchronisation } else { Self::Standard };
        }
        if path.contains("/boost/atomic/") {
            return Self::Synchronisation;
        }
        if ["/lib/gcc/", "/lib/gcc-cross/", "/lib/clang/"].iter().any(|part| path.contains(part)) {
            return Self::Standard;
        }
        if is_installed_header(path) {
            let atomics = name == "ck_pr.h" || path.contains("/urcu/uatomic");
            return match (atomics, path.contains("/bits/")) {
                (true, _) => Self::Synchronisation,
                (false, true) => Self::Standard,
                (false, false) => Self::Installed,
            };
        }
        let fetched = ["/registry/src/", "/git/checkouts/", "/cargo/registry/"];
        if name.ends_with(".rs") && fetched.iter().any(|part| path.contains(part)) {
            return Self::Dependency;
        }
        Self::User
    }

    pub fn is_system(self) -> bool {
        !matches!(self, Self::User | Self::Dependency)
    }
}

fn is_cpp_library(path: &str) -> bool {
    let parts: Vec<_> = path.split('/').collect();
    path.contains("/include/c++/")
        || parts.windows(3).any(|p| p[0] == "include" && p[1].contains("-linux-") && p[2] == "c++")
}

fn is_installed_header(path: &str) -> bool {
    match path.split('/').collect::<Vec<_>>()[..] {
        ["", "usr", "include", ..] | ["", "usr", "local", "include", ..] => true,
        ["", "usr", target, "include", ..] => target.contains("-linux-"),
        _ => false,
    }
}

/// The part of a path after `library/`, if it lies in the Rust standard library.
fn rust_library_module(path: &str) -> Option<&str> {
    if path.starts_with("/rust/deps/") {
        return Some(path);
    }
    let in_toolchain = path.starts_with("/rustc/")
        || path.starts_with("/usr/src/rustc-")
        || path.contains("/rustlib/src/rust/");
    in_toolchain.then(|| path.split_once("/library/").map_or(path, |(_, module)| module))
}

/// Removes `..`, with which compilers reach their own headers.
pub fn normalise(path: &str) -> String {
    let mut normal = PathBuf::new();
    for component in Path::new(path).components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if normal.file_name().is_some() => drop(normal.pop()),
            other => normal.push(other),
        }
    }
    // Behind a symbolic link, `..` is not the directory that the text suggests.
    if path.contains("..")
        && let Ok(real) = Path::new(path).canonicalize()
    {
        normal = real;
    }
    normal.to_string_lossy().into_owned()
}

pub fn is_system_library(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.split_once(".so").is_some_and(|(stem, _)| {
        LIBRARIES.contains(&stem) || LIBRARY_PREFIXES.iter().any(|prefix| stem.starts_with(prefix))
    })
}

/// Whether a system library is one of those whose functions a program gives its objects to.
pub fn is_language_library(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    starts_with_any(&name, &["libc.", "libc-", "libm.", "libm-", "libstdc++.", "libc++."])
}

pub fn starts_with_any(text: &str, prefixes: &[&str]) -> bool {
    prefixes.iter().any(|prefix| text.starts_with(prefix))
}

/// Whether a symbol belongs to a runtime, wherever the linker put it.
pub fn is_runtime_symbol(name: &str) -> bool {
    #[rustfmt::skip]
    const PREFIXES: &[&str] = &[
        "__libc_", "_dl_", "_IO_", "__cxa_", "_Unwind_", "__tsan", "__sanitizer", "__interceptor_",
        "___interceptor_", "_ZN6__tsan", "_ZN11__sanitizer", "_ZN10__cxxabiv1",
    ];
    matches!(name, "_start" | "abort") || starts_with_any(name, PREFIXES)
}

/// Whether C and C++ keep a symbol's name for the implementation.
pub fn is_reserved_symbol(name: &str) -> bool {
    let Some(mangled) = name.strip_prefix("_Z") else {
        return name.starts_with("__") && !name.starts_with("__rust") || is_runtime_symbol(name);
    };
    // Past the marks of thunks, clones, nesting and qualifiers comes the outermost name.
    let name = mangled.trim_start_matches(|c: char| "GTthvnNKVROZL_".contains(c) || c.is_numeric());
    starts_with_any(name, &["S", "gnu_", "cxxabiv1"])
        || mangled.contains("_txnal_")
        || starts_with_any(mangled, &["nw", "na", "dl", "da"])
}

/// gcc's out-of-line AArch64 atomics: system code, but each is an operation of its caller.
pub fn is_outline_atomic(name: &str) -> bool {
    let operation = name.strip_prefix("__aarch64_");
    operation.is_some_and(|operation| starts_with_any(operation, &["cas", "swp", "ld"]))
}

/// Whether a demangled name is that of a function of a standard library or of GoogleTest.
pub fn is_standard_function(name: &str) -> bool {
    let name = name.trim_start_matches('<');
    starts_with_any(
        name,
        &["std::", "core::", "alloc::", "__gnu_cxx::", "__rustc::", "__rust_try", "testing::"],
    )
}

/// Whether a function synchronises and can have none of the user's code inlined into it.
pub fn is_synchronisation_function(name: &str) -> bool {
    #[rustfmt::skip]
    const PREFIXES: &[&str] = &[
        "core::sync::atomic::", "std::sys::sync::", "std::sync::mpmc::", "std::atomic",
        "std::__atomic", "std::__1::__cxx_atomic", "boost::atomics::",
    ];
    starts_with_any(name.trim_start_matches('<'), PREFIXES)
}

/// Whether a function of the C++ runtime works on a container that the user owns.
pub fn is_container_function(name: &str) -> bool {
    let prefixes =
        ["std::_Rb_tree_", "std::__detail::_List_node_base::", "std::__cxx11::basic_string<"];
    starts_with_any(name, &prefixes)
}
