//! `--each-test`: lists the cases of a test binary and checks each alone.

mod boost;
mod catch2;
mod doctest;
mod glib;
mod gtest;
mod libtest;
mod lister;
mod markup;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use clap::ValueEnum;

use self::lister::{Lister, Output};
use super::args::{Format, Options};
use super::invocation::Invocation;
use super::render::{self, Look};
use super::results::{Case, Suite};
use super::{Console, ERROR_STATUS, Result, program, signals};
use crate::check::{Settings, internal_error};
use crate::report::{Report, Verdict};

/// As much as the main thread has, where a check runs otherwise.
const WORKER_STACK: usize = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Framework {
    Gtest,
    Catch2,
    Libtest,
    Glib,
    Doctest,
    Boost,
}

#[derive(Default)]
struct Listing {
    cases: Vec<TestCase>,
    skipped: Vec<String>,
}

struct TestCase {
    name: String,
    /// The arguments that run this case alone.
    args: Vec<OsString>,
    /// The same, with those that have the framework tell what has run.
    telling: Vec<OsString>,
}

/// What a run with a case's arguments does with that case.
enum Fate {
    Ran,
    /// It skips itself.
    Skipped,
    NotSelected,
    Unknown,
}

impl Framework {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gtest => "gtest",
            Self::Catch2 => "catch2",
            Self::Libtest => "libtest",
            Self::Glib => "glib",
            Self::Doctest => "doctest",
            Self::Boost => "boost",
        }
    }

    fn list(self, lister: &Lister, args: &[OsString]) -> Result<Listing> {
        match self {
            Self::Gtest => gtest::list(lister, args),
            Self::Catch2 => catch2::list(lister, args),
            Self::Libtest => libtest::list(lister, args),
            Self::Glib => glib::list(lister, args),
            Self::Doctest => doctest::list(lister, args),
            Self::Boost => boost::list(lister, args),
        }
    }

    /// A program that runs no case is verified too, so a further run has to show that this one does.
    /// Gives nothing for a case that skips itself.
    fn confirm(self, lister: &Lister, test: &TestCase, mut case: Case) -> Option<Case> {
        if case.report.verdict != Verdict::Verified {
            return Some(case);
        }
        let fate = lister.run_case(&test.telling).map(|output| match self {
            Self::Gtest => gtest::fate(&output),
            Self::Catch2 => catch2::fate(&output),
            Self::Libtest => libtest::fate(&output),
            Self::Glib => glib::fate(&test.name, &output),
            Self::Doctest => doctest::fate(&output),
            Self::Boost => boost::fate(&output),
        });
        let why = match fate {
            Ok(Fate::Ran) => return Some(case),
            Ok(Fate::Skipped) => return None,
            Ok(Fate::NotSelected) => {
                case.report = Report::error("its name selects no case, so it never ran; rename it");
                return Some(case);
            }
            Ok(Fate::Unknown) => "the framework does not report it".into(),
            Err(why) => why,
        };
        (case.report.verdict, case.report.complete) = (Verdict::Incomplete, false);
        case.report.cut_short.push(format!("no run has confirmed that the case runs: {why}"));
        Some(case)
    }

    /// Looks for text that stripping keeps: the framework's help, or its imported symbols. To ask
    /// the program instead would run one that is no test binary, unchecked.
    fn detect(path: &Path) -> Result<Self> {
        const MARKS: [(Framework, &str); 10] = [
            (Framework::Libtest, "RUST_TEST_NOCAPTURE"),
            (Framework::Gtest, "gtest_list_tests"),
            (Framework::Gtest, "_ZN7testing8internal23MakeAndRegisterTestInfo"),
            (Framework::Catch2, "A Catch2 test executable"),
            (Framework::Catch2, "A Catch test executable"),
            (Framework::Catch2, "_ZN5Catch7AutoReg"),
            (Framework::Doctest, "dt-list-test-cases"),
            (Framework::Boost, "BOOST_TEST_LIST_CONTENT"),
            (Framework::Boost, "_ZN5boost9unit_test14unit_test_main"),
            (Framework::Glib, "\0g_test_run\0"),
        ];
        let shown = path.display();
        let mut bytes = Vec::new();
        program::open(path)
            .and_then(|mut file| file.read_to_end(&mut bytes))
            .map_err(|error| format!("cannot read {shown}: {error}"))?;
        if program::elf_machine(path).is_none() {
            return Err(format!("{shown} is not an ELF binary; name the test executable itself"));
        }
        let has = |mark: &str| memchr::memmem::find(&bytes, mark.as_bytes()).is_some();
        MARKS.iter().find(|(_, mark)| has(mark)).map(|(framework, _)| *framework).ok_or_else(|| {
            format!(
                "{shown} is not a GoogleTest, Catch2 or Rust libtest binary, nor one of GLib, doctest \
                 or Boost.Test; leave out --each-test to check it whole, or name its framework with \
                 --test-framework"
            )
        })
    }
}

/// Test runners ask a binary for its cases through its launcher, and need the binary's own answer.
/// Returns the exit status if this command is such a request.
pub fn forward_listing(options: &Options, console: &mut Console) -> Option<u8> {
    if !options.each_test || options.format != Format::Text || !asks_for_listing(options) {
        return None;
    }
    let listed = program::find(&options.command[0])
        .and_then(|program| options.settings(program))
        .and_then(|settings| Lister::new(&settings, options.list_timeout).run(&settings.args));
    Some(match listed {
        Ok(output) => {
            console.print(&output.stdout);
            console.print_error(&output.stderr);
            output.status
        }
        Err(message) => {
            console.print_error(&render::error(&message, console.color_err));
            ERROR_STATUS
        }
    })
}

fn asks_for_listing(options: &Options) -> bool {
    const REQUESTS: [&str; 10] = [
        "--list",
        "--gtest_list_tests",
        "--list-tests",
        "--list-test-names-only",
        "--list-tags",
        "--list-reporters",
        "--list-test-cases",
        "--list-test-suites",
        "--list_content",
        "--list_content=DOT",
    ];
    options.program_args().iter().any(|arg| REQUESTS.iter().any(|request| arg == request))
}

pub fn run(
    options: &Options,
    settings: &Settings,
    invocation: &Invocation,
    console: &mut Console,
    look: &Look,
) -> Result<(Suite, Vec<Case>)> {
    if asks_for_listing(options) {
        return Err("the program's arguments ask for a list of tests; use --format text".into());
    }
    let framework =
        options.test_framework.map_or_else(|| Framework::detect(&settings.program), Ok)?;
    let lister = Lister::new(settings, options.list_timeout);
    let mut listing = framework.list(&lister, &settings.args)?;
    tracing::debug!(framework = framework.name(), cases = listing.cases.len(), "listed");
    // Cargo runs every test binary of a package, those with no matching case too.
    if listing.cases.is_empty() && listing.skipped.is_empty() && framework != Framework::Libtest {
        let shown = settings.program.display();
        return Err(format!("{shown} lists no test case; check the filter in its arguments"));
    }
    let confirm = |test: &TestCase, case| framework.confirm(&lister, test, case);
    let mut cases = Vec::new();
    // Each case that is under way on a cluster has a process here too.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let at_once =
        options.cluster(settings.jobs).map_or(settings.jobs, |_| settings.jobs.min(cores));
    check_all(&listing.cases, (settings, at_once), invocation, &confirm, |test, case| {
        let Some(case) = case else { return listing.skipped.push(test.name.clone()) };
        if options.format == Format::Text {
            invocation.progress.suspend(|| console.print(&render::case_line(&case, look)));
        }
        cases.push(case);
    })?;
    Ok((Suite { framework, skipped: listing.skipped }, cases))
}

/// Checks the cases on `at_once` threads, and announces them in the order listed.
fn check_all(
    tests: &[TestCase],
    (settings, at_once): (&Settings, usize),
    invocation: &Invocation,
    confirm: &(dyn Fn(&TestCase, Case) -> Option<Case> + Sync),
    mut announce: impl FnMut(&TestCase, Option<Case>),
) -> Result<()> {
    let workers = at_once.min(tests.len());
    let next = AtomicUsize::new(0);
    let (sender, finished) = crossbeam_channel::unbounded();
    let work = || {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(test) = tests.get(index) else { break };
            let check = || {
                if signals::interrupted() {
                    Case::new(&test.name, not_started())
                } else {
                    let (args, jobs) = (test.args.clone(), settings.jobs / workers);
                    let name = render::visible(&test.name);
                    let prefix = format!("[{}/{}] {name}: ", index + 1, tests.len());
                    invocation.check(
                        &test.name,
                        &Settings { args, jobs, ..settings.clone() },
                        prefix,
                    )
                }
            };
            // The receiver waits for every case.
            let case =
                catch_unwind(AssertUnwindSafe(|| confirm(test, check()))).unwrap_or_else(|panic| {
                    Some(Case::new(&test.name, Report::error(internal_error(&*panic))))
                });
            sender.send((index, case)).expect("the receiver outlives the workers");
        }
    };
    std::thread::scope(|scope| {
        for worker in 0..workers {
            let spawned =
                std::thread::Builder::new().stack_size(WORKER_STACK).spawn_scoped(scope, work);
            match spawned {
                Err(error) if worker == 0 => return Err(format!("cannot start a thread: {error}")),
                Err(_) => break,
                Ok(_) => {}
            }
        }
        let mut early = BTreeMap::new();
        let mut announced = 0;
        for (index, case) in finished.iter().take(tests.len()) {
            early.insert(index, case);
            while let Some(case) = early.remove(&announced) {
                announce(&tests[announced], case);
                announced += 1;
            }
        }
        Ok(())
    })
}

fn not_started() -> Report {
    let cut_short = vec!["interrupted before this case began".into()];
    Report { verdict: Verdict::Incomplete, error: None, cut_short, ..Report::error("") }
}

/// Splits arguments into options with their values and lone words, each under the option's name
/// (empty for a word that is no option).
fn group<'a>(args: &'a [OsString], takes_value: &[&str]) -> Vec<(&'a str, &'a [OsString])> {
    let mut groups = Vec::new();
    let mut rest = args;
    while let Some(first) = rest.first() {
        let option = first.to_str().filter(|word| word.starts_with('-')).unwrap_or_default();
        let length = if takes_value.contains(&option) { rest.len().min(2) } else { 1 };
        groups.push((option.split(['=', ':']).next().unwrap_or_default(), &rest[..length]));
        rest = &rest[length..];
    }
    groups
}

/// The arguments whose option's name passes `keep`, followed by `extra`.
fn select(
    groups: &[(&str, &[OsString])],
    keep: impl Fn(&str) -> bool,
    extra: &[&str],
) -> Vec<OsString> {
    let kept = groups.iter().filter(|(name, _)| keep(name)).flat_map(|(_, words)| words.to_vec());
    kept.chain(extra.iter().map(Into::into)).collect()
}
