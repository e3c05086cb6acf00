//! Turns the options into checks: of a program, of each of its test cases, or of a replay.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::args::Options;
use super::gdb::Debugger;
use super::monitor::{ProgressLine, Watcher};
use super::render::Look;
use super::replay::{Recorder, Replay};
use super::results::{Case, Results};
use super::suppressions::Suppressions;
use super::{Console, FullChecker, Result, each_test, program};
use crate::check::cluster::Cluster;
use crate::check::{self, Checked, Settings, StateDirectory, Storage};
use crate::report::Report;

/// What the checks of one command share.
pub struct Invocation<'a> {
    options: &'a Options,
    check: &'a FullChecker<'a>,
    suppressions: &'a Suppressions,
    recorder: Recorder<'a>,
    state: Option<Arc<StateDirectory>>,
    reuse_passes: Mutex<Vec<bool>>,
    warnings: Mutex<Vec<String>>,
    pub progress: ProgressLine,
}

pub fn run(
    options: &Options,
    check: &FullChecker,
    console: &mut Console,
    look: &Look,
) -> Result<(Results, Option<Debugger>)> {
    let replay = options.replay.as_deref().map(Replay::load).transpose()?;
    let mut options = options.clone();
    options.source_map.splice(..0, replay.iter().flat_map(Replay::source_map));
    options.max_stall = replay.as_ref().map_or(options.max_stall, Replay::max_stall);
    let options = &options;
    let mut suppressions = replay.as_ref().map(Replay::suppressions).unwrap_or_default();
    suppressions.add_files(&options.suppressions)?;
    let mut settings = match &replay {
        Some(replay) => replay.enter(options)?,
        None => options.settings(program::find(&options.command[0])?)?,
    };
    let mut debugger = options.gdb.then(|| Debugger::prepare(&mut settings)).transpose()?;
    options.cluster(settings.jobs).iter().try_for_each(Cluster::require_scheduler)?;
    let state = options.state.as_deref().map(|path| {
        let suppressions = serde_json::to_string(&suppressions).expect("plain data serialises");
        StateDirectory::open(path, &options.beyond(&settings), options.each_test, suppressions)
    });

    let invocation = Invocation {
        options,
        check,
        suppressions: &suppressions,
        recorder: Recorder::new(options, &settings.program, &suppressions),
        state: state.transpose()?.map(Arc::new),
        reuse_passes: Mutex::default(),
        warnings: Mutex::default(),
        progress: ProgressLine::new(console.audience),
    };
    let mut results = Results {
        program: settings.program.to_string_lossy().into(),
        max_stall: options.max_stall(),
        suppressing: suppressions != Suppressions::default(),
        ..Results::default()
    };
    if options.each_test {
        let (suite, cases) = each_test::run(options, &settings, &invocation, console, look)?;
        (results.suite, results.cases) = (Some(suite), cases);
    } else {
        let check =
            |settings: &Settings| invocation.check(&results.program, settings, String::new());
        let case = match &replay {
            Some(replay) => {
                let mut case =
                    replay.reproduce(&settings, &invocation.recorder.successor, check)?;
                replay.conclude(&mut case, options);
                case
            }
            None => check(&settings),
        };
        results.cases.push(case);
    }
    if let Some((debugger, successor)) = debugger.as_mut().zip(invocation.recorder.successor.path())
    {
        debugger.program = successor;
    }
    drop(invocation.progress);
    let reuse_passes = invocation.reuse_passes.into_inner().unwrap_or_default();
    results.reuse_finished = reuse_passes.into_iter().reduce(|all, one| all && one);
    invocation.warnings.into_inner().unwrap_or_default().iter().for_each(|why| console.warn(why));
    if let Some(why) = invocation.recorder.into_failure() {
        console.warn(&format!("no replay file was saved: {why}; choose a place with --replay-dir"));
    }
    results.settings = Some(settings);
    Ok((results, debugger))
}

impl Invocation<'_> {
    /// Makes one check and saves its replay files. `prefix` starts its progress line.
    pub fn check(&self, name: &str, settings: &Settings, prefix: String) -> Case {
        tracing::debug!(program = ?settings.program, args = ?settings.args, "checking");
        let started = Instant::now();
        let watcher = Watcher {
            line: &self.progress,
            suppressions: self.suppressions,
            prefix,
            started,
            reuse_passes: &self.reuse_passes,
            successor: &self.recorder.successor,
            warnings: &self.warnings,
            size: Mutex::default(),
            earlier: 0.into(),
        };
        let storage = self.state.clone().map(|directory| Storage {
            directory,
            case: self.options.each_test.then(|| format!("{name} {:?}", settings.args)),
            cluster: self.options.cluster(settings.jobs),
        });
        let options = check::Options { storage, ..self.options.beyond(settings) };
        let Checked { report, supplement, .. } =
            catch_unwind(AssertUnwindSafe(|| (self.check)(&options, &watcher)))
                .unwrap_or_else(|panic| Report::error(check::internal_error(&*panic)).into());
        let elapsed = started.elapsed();
        tracing::debug!(verdict = report.verdict.name(), ?elapsed, "checked");

        let replays = report.findings.iter().map(|finding| {
            let wanted = finding.fails && settings.replay.is_none();
            wanted.then(|| self.recorder.save(settings, finding)).flatten()
        });
        Case { name: name.into(), replays: replays.collect(), report, supplement, elapsed }
    }
}
