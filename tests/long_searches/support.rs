//! Programs whose searches have a known size, runs in the background, and a Slurm of the test's own.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::workshop::{MOCA_RUN, OPTIONS, Run, Workshop};

/// With no reductions, `--merge-states first` only leaves the warm-up out, so the search itself has to
/// discover what threads share.
pub const EXACT: &str = "--reductions off --merge-states first --format json";
/// 12! / 4!^3 orders, one of which goes on in two ways.
pub const DRAWS_OF_4: u64 = 34_651;

pub fn workshop_with(source: &str) -> Workshop {
    Workshop::with(&format!("../../long_searches/sources/{source}"))
}

/// Builds `a.out`, and writes its standard input to `input`.
pub fn draws(flags: &str) -> Workshop {
    let workshop = workshop_with("draws.c");
    workshop.build(&format!("gcc -g -O2 -pthread {flags} draws.c"));
    workshop.write("input", "x");
    workshop
}

pub fn reader() -> Workshop {
    let workshop = workshop_with("reader.c");
    workshop.build("gcc -shared -fPIC -DLIBRARY=1 reader.c -o libstep.so");
    workshop.build("gcc -shared -fPIC -DLIBRARY=2 reader.c -o other.so");
    workshop.build("gcc -pthread reader.c -L. -lstep -Wl,-rpath,$PWD");
    workshop.write("input", "x");
    workshop
}

/// A program of which a single run takes no time, and which no search could finish.
pub fn long_run() -> Workshop {
    let workshop = Workshop::with("long_run.c");
    workshop.build("gcc -g -O2 -pthread long_run.c");
    workshop.write("rounds", "20000");
    workshop
}

pub fn executions(run: &Run) -> u64 {
    run.json()["executions"].as_u64().unwrap()
}

/// The verdict, the count and the outcomes.
pub fn summary(run: &Run) -> [Value; 3] {
    let report = run.json();
    ["verdict", "executions", "outcomes"].map(|field| report[field].clone())
}

pub fn files_in(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap_or_default())).collect()
}

/// The limit only keeps a broken build from hanging the tests.
#[track_caller]
pub fn wait_until(mut is_so: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_so() {
        assert!(started.elapsed() < Duration::from_secs(120), "it has not come about");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A check under way. It is killed if the test ends first.
pub struct Background {
    child: Child,
    output: PathBuf,
}

impl Background {
    /// `prefix` is for the shell, and may set variables.
    pub fn start(workshop: &Workshop, prefix: &str, arguments: &str) -> Self {
        let line = format!("{prefix} exec '{MOCA_RUN}' {OPTIONS} {arguments} >output 2>errors");
        Self { child: workshop.command(&line).spawn().unwrap(), output: workshop.path("output") }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn end_with(mut self, signal: Signal) -> Run {
        if !self.has_ended() {
            kill(self.pid(), signal).unwrap();
        }
        self.wait()
    }

    pub fn wait(mut self) -> Run {
        let status = self.child.wait().unwrap().code();
        Run { status, text: fs::read_to_string(&self.output).unwrap_or_default() }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

/// One node on the loopback address, which lasts until it is dropped.
pub struct Slurm {
    child: Child,
    /// For the shell: makes the commands that follow use it.
    pub prefix: String,
}

impl Slurm {
    pub fn start() -> Self {
        let mut child = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/local-slurm"))
            .args(["sh", "-c", "echo $SLURM_CONF; cat; scancel --me"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next();
        let configuration = line.expect("Slurm starts; scripts/test installs it").unwrap();
        Self { child, prefix: format!("export SLURM_CONF='{configuration}';") }
    }

    pub fn ask(&self, workshop: &Workshop, line: &str) -> Run {
        workshop.shell(&format!("{} {line}", self.prefix))
    }

    pub fn check(&self, workshop: &Workshop, arguments: &str) -> Run {
        self.ask(workshop, &format!("'{MOCA_RUN}' {OPTIONS} --cluster slurm {arguments}"))
    }

    pub fn running_jobs(&self, workshop: &Workshop) -> Vec<String> {
        let listing = self.ask(workshop, "squeue --noheader --array --states=running --format=%i");
        listing.exits(0).text.lines().map(String::from).collect()
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        // That closes its input first.
        let _ = self.child.wait();
    }
}
