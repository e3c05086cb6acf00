//! The shim's layers, for build.rs and for the test that holds the shim to them.

use std::fs;
use std::path::{Path, PathBuf};

/// Its directories, from the bottom up. Each may use those before it.
pub const LAYERS: [&str; 11] = [
    "base", "thread", "search", "forward", "events", "access", "heap", "waiting", "system",
    "library", "dispatch",
];

/// The files with one of these extensions. A layer may have a directory for each instruction set.
pub fn files(shim: &Path, isa: &str, extensions: &[&str]) -> Vec<PathBuf> {
    let directories =
        LAYERS.iter().flat_map(|layer| [shim.join(layer), shim.join(layer).join(isa)]);
    let entries = directories.filter(|directory| directory.is_dir()).flat_map(|directory| {
        fs::read_dir(directory).expect("the shim's sources are part of the package")
    });
    let mut paths: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| extensions.iter().any(|it| path.extension() == Some(it.as_ref())));
    paths.sort();
    paths
}
