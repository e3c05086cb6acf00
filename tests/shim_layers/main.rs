//! Holds the shim to its layers: nothing includes or calls a layer above its own, and no C files call
//! each other in a circle.

#[path = "../../runtime-shim/layers.rs"]
mod layers;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use goblin::elf::Elf;
use goblin::elf::section_header::SHN_UNDEF;
use goblin::elf::sym::STB_LOCAL;

use layers::{LAYERS, files};

const ISAS: [&str; 2] = ["x86_64", "aarch64"];

/// For each file, those that it uses.
type Uses = BTreeMap<PathBuf, BTreeSet<PathBuf>>;

fn shim() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("runtime-shim")
}

fn layer_of(file: &Path) -> usize {
    let directory = file.strip_prefix(shim()).unwrap().iter().next().unwrap();
    LAYERS.iter().position(|layer| directory == *layer).unwrap()
}

fn assert_runs_one_way(uses: &Uses) {
    assert!(uses.values().any(|used| !used.is_empty()), "nothing has been found to be used");
    for (file, used) in uses {
        let above: Vec<_> = used.iter().filter(|it| layer_of(it) > layer_of(file)).collect();
        assert!(above.is_empty(), "{file:?} uses {above:?}, of a layer above its own");
    }
    // What is left once the files at either end of a chain have gone lies on circles.
    let mut left = uses.clone();
    while let Some(end) = left.iter().find_map(|(file, used)| {
        let is_inner = used.iter().any(|it| left.contains_key(it))
            && left.values().any(|others| others.contains(file));
        (!is_inner).then(|| file.clone())
    }) {
        left.remove(&end);
    }
    assert!(left.is_empty(), "these use each other in a circle: {:#?}", left.keys());
}

/// The global symbols that a C file defines, and those that it needs.
fn symbols_of(source: &Path, isa: &str) -> [Vec<String>; 2] {
    let object = tempfile::NamedTempFile::new().unwrap();
    let status = Command::new(format!("{isa}-linux-gnu-gcc"))
        .args(["-c", "-pipe", "-std=gnu11", "-D_GNU_SOURCE", "-ffreestanding"])
        .args(
            [shim(), shim().join("base").join(isa), env!("OUT_DIR").into()]
                .map(|directory| format!("-I{}", directory.display())),
        )
        .args([source, "-o".as_ref(), object.path()])
        .status();
    assert!(status.unwrap().success(), "{source:?} does not compile on its own");
    let bytes = fs::read(object).unwrap();
    let elf = Elf::parse(&bytes).unwrap();
    let mut symbols = [Vec::new(), Vec::new()];
    for symbol in elf.syms.iter().filter(|symbol| symbol.st_bind() != STB_LOCAL) {
        let is_needed = symbol.st_shndx == SHN_UNDEF as usize;
        symbols[usize::from(is_needed)].push(elf.strtab[symbol.st_name].to_owned());
    }
    symbols
}

#[test]
fn calls_run_one_way() {
    // The files that both instruction sets share are compiled once.
    let mut compiled = BTreeMap::new();
    for isa in ISAS {
        let sources = files(&shim(), isa, &["c"]);
        for source in &sources {
            compiled.entry(source.clone()).or_insert_with(|| symbols_of(source, isa));
        }
        let defined = |source| compiled[source][0].iter().map(move |name| (name, source));
        let homes: BTreeMap<&String, &PathBuf> = sources.iter().flat_map(defined).collect();
        let used = |source| {
            let needed = compiled[source][1].iter();
            needed.filter_map(|name| Some(homes.get(name)?.to_path_buf())).collect()
        };
        assert_runs_one_way(&sources.iter().map(|source| (source.clone(), used(source))).collect());
    }
}

#[test]
fn includes_run_one_way() {
    for isa in ISAS {
        let included = |file: &Path| {
            let text = fs::read_to_string(file).unwrap();
            let names = text.lines().filter_map(|line| line.strip_prefix("#include \""));
            let names = names.map(|name| name.trim_end_matches('"'));
            let directories =
                [file.parent().unwrap().into(), shim(), shim().join("base").join(isa)];
            let find = |name| directories.iter().map(|it| it.join(name)).find(|it| it.exists());
            names.filter(|name| *name != "channel.h").map(|name| find(name).unwrap()).collect()
        };
        let sources = files(&shim(), isa, &["c", "h", "S"]);
        assert_runs_one_way(&sources.iter().map(|file| (file.clone(), included(file))).collect());
    }
}
