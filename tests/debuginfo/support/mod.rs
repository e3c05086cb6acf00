//! Builds the samples and runs them, to ask `DebugInfo` about real registers and memory.

mod operand;
mod process;

use std::path::{Path, PathBuf};
use std::process::Command;

use moca_run::tracer::debuginfo::Access;
use moca_run::tracer::target::Isa;
pub use process::Process;

pub fn samples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/debuginfo/samples")
}

/// Runs a tool and returns its output.
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub struct Binary {
    pub path: PathBuf,
    pub isa: Isa,
    pub command: String,
    /// As the file gives it, taken before any stripping.
    probe: u64,
    pub directory: tempfile::TempDir,
}

impl Binary {
    /// Runs `command` in the samples' directory, with an option added to name the output.
    pub fn build(command: &str) -> Self {
        Self::build_in(&samples(), command)
    }

    pub fn build_in(sources: &Path, command: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("sample");
        let words: Vec<_> = command.split_whitespace().collect();
        run(Command::new(words[0]).args(&words[1..]).arg("-o").arg(&path).current_dir(sources));
        let isa = if command.contains("aarch64") { Isa::Aarch64 } else { Isa::X86_64 };
        let mut binary = Self { path, isa, command: command.to_owned(), probe: 0, directory };
        binary.probe = binary.symbol("probe");
        binary
    }

    pub fn symbol(&self, name: &str) -> u64 {
        let bytes = std::fs::read(&self.path).unwrap();
        let elf = goblin::elf::Elf::parse(&bytes).unwrap();
        let symbol = elf.syms.iter().find(|s| elf.strtab.get_at(s.st_name) == Some(name));
        symbol.unwrap_or_else(|| panic!("no symbol {name}")).st_value
    }

    pub fn objcopy(&self, arguments: &str) {
        let mut command = Command::new("objcopy");
        run(command.args(arguments.split_whitespace()).current_dir(self.directory.path()));
    }

    /// Calls `visit` before each access that a case of the sample makes to the object it names.
    pub fn for_each_access(&self, mut visit: impl FnMut(&mut Process, &Case, &Access)) {
        let mut process = Process::start(self);
        let mut cases = 0;
        while process.run_to_probe() {
            let [label, address, size] = process.arguments();
            let case = Case::parse(&process.memory.string(label));
            let mut accesses = 0;
            while let Some(registers) = process.step_until_probe() {
                for access in operand::accesses(self.isa, &registers, &process.memory) {
                    if access.address < address + size
                        && address < access.address + u64::from(access.size)
                    {
                        visit(&mut process, &case, &access);
                        accesses += 1;
                    }
                }
            }
            assert!(accesses > 0, "{}: `{}` makes no access", self.command, case.call);
            cases += 1;
        }
        assert!(cases > 0, "{}: no case ran", self.command);
    }
}

/// The label that a sample passes to `probe`: what is expected, a colon, and the call.
pub struct Case {
    pub expected: String,
    pub call: String,
}

impl Case {
    fn parse(label: &str) -> Self {
        let (expected, call) = label.split_once(':').unwrap();
        Self { expected: expected.to_owned(), call: call.to_owned() }
    }
}
