//! A scratch directory in which programs are built and checked.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub const MOCA_RUN: &str = env!("CARGO_BIN_EXE_moca-run");
/// The limit only keeps a broken build from hanging the tests.
pub const OPTIONS: &str = "--timeout 120 --replay-dir replays";

pub struct Workshop(TempDir);

pub struct Run {
    pub status: Option<i32>,
    /// Standard output, then standard error.
    pub text: String,
}

impl Workshop {
    /// Starts with a copy of one of the tests' sources, or of the README's example.
    pub fn with(source: &str) -> Self {
        Self(TempDir::new().unwrap()).and(source)
    }

    pub fn and(self, source: &str) -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let places = ["tests/end_to_end/sources", "examples"].map(|it| root.join(it).join(source));
        let original = places.iter().find(|path| path.exists()).expect("the source exists");
        fs::copy(original, self.0.path().join(original.file_name().unwrap())).unwrap();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    /// A shell command, without the variables that would change what it prints or where it builds.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(self.0.path()).stdin(Stdio::null());
        for name in ["COLUMNS", "TERM", "RUST_LOG", "RUST_BACKTRACE", "CARGO_TARGET_DIR"] {
            command.env_remove(name);
        }
        command
    }

    pub fn shell(&self, line: &str) -> Run {
        let output = self.command(line).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into();
        Run { status: output.status.code(), text }
    }

    #[track_caller]
    pub fn build(&self, line: &str) {
        self.shell(line).exits(0);
    }

    pub fn check(&self, arguments: &str) -> Run {
        self.shell(&format!("'{MOCA_RUN}' {OPTIONS} {arguments}"))
    }
}

impl Run {
    #[track_caller]
    pub fn exits(&self, status: i32) -> &Self {
        assert_eq!(self.status, Some(status), "{}", self.text);
        self
    }

    /// Asserts that these parts come in this order, however the lines are wrapped.
    #[track_caller]
    pub fn says(&self, parts: &[&str]) -> &Self {
        let words = self.text.split_whitespace().collect::<Vec<_>>().join(" ");
        let mut rest = words.as_str();
        for part in parts {
            let Some(found) = rest.split_once(part) else {
                panic!("no {part:?} in:\n{}", self.text)
            };
            rest = found.1;
        }
        self
    }

    #[track_caller]
    pub fn omits(&self, part: &str) -> &Self {
        assert!(!self.text.contains(part), "{part:?} is in:\n{}", self.text);
        self
    }

    /// The findings, without the command that replays the last, and the counts.
    pub fn findings(&self) -> &str {
        self.text.rsplit_once("to replay it").unwrap_or_else(|| panic!("{}", self.text)).0
    }

    pub fn replay_command(&self) -> &str {
        self.text.lines().rfind(|line| line.contains(" --replay ")).unwrap()
    }

    pub fn json(&self) -> Value {
        // On a slow machine, lines of progress follow it.
        let report = self.text.split("\nmoca-run, after ").next().unwrap();
        serde_json::from_str(report).unwrap_or_else(|error| panic!("{error}: {}", self.text))
    }
}
