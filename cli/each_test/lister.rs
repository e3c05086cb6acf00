//! Has a test binary list its cases, or tell which it runs. It runs under the checker, so it changes nothing real.

use std::ffi::OsString;
use std::time::{Duration, Instant};

use crate::check::listing::{Input, NoAnswer, run_once};
use crate::check::{Limits, Settings};
use crate::cli::{Result, signals};
use crate::explorer::Stop;

const OUTPUT_LIMIT_MIB: u64 = 64;

pub struct Lister<'a> {
    settings: &'a Settings,
    timeout: Duration,
}

pub struct Output {
    pub status: u8,
    pub stdout: String,
    pub stderr: String,
}

impl<'a> Lister<'a> {
    pub fn new(settings: &'a Settings, timeout: Duration) -> Self {
        Self { settings, timeout }
    }

    /// The standard output of a run that must exit with 0.
    pub fn stdout(&self, args: &[OsString]) -> Result<String> {
        let output = self.run(args)?;
        if output.status == 0 { Ok(output.stdout) } else { Err(self.refusal(&output)) }
    }

    /// The message for a run that did not give what was asked.
    pub fn refusal(&self, output: &Output) -> String {
        let said = if output.stderr.trim().is_empty() { &output.stdout } else { &output.stderr };
        self.failure(&format!("it exited with status {}: {:.500}", output.status, said.trim()))
    }

    pub fn run(&self, args: &[OsString]) -> Result<Output> {
        self.run_within(args, Limits::default(), Input::Empty).map_err(|why| self.failure(&why))
    }

    /// With the limits and the input of the case's check.
    pub fn run_case(&self, args: &[OsString]) -> Result<Output> {
        self.run_within(args, self.settings.limits, Input::Own)
    }

    fn run_within(&self, args: &[OsString], limits: Limits, input: Input) -> Result<Output> {
        let limits = Limits { output_kib: OUTPUT_LIMIT_MIB << 10, ..limits };
        let settings = Settings { args: args.to_vec(), limits, ..self.settings.clone() };
        let (started, silence) =
            (Instant::now(), format!("it gave no answer within {:?}", self.timeout));
        let check_limits = || match () {
            () if signals::interrupted() => Err(Stop::Limit("interrupted".into())),
            () if started.elapsed() > self.timeout => {
                Err(Stop::Limit(format!("{silence}; raise --list-timeout")))
            }
            () => Ok(()),
        };
        let answer = run_once(&settings, input, &check_limits).map_err(|why| match why {
            NoAnswer::Stuck => format!("{silence}, and never would"),
            NoAnswer::TooMuchOutput => format!("it printed more than {OUTPUT_LIMIT_MIB} MiB"),
            NoAnswer::Other(why) => why,
        })?;
        let [stdout, stderr] =
            [answer.stdout, answer.stderr].map(|it| String::from_utf8_lossy(&it).into_owned());
        Ok(Output { status: answer.status, stdout, stderr })
    }

    fn failure(&self, why: &str) -> String {
        format!("cannot list the tests of {}: {why}", self.settings.program.display())
    }
}
