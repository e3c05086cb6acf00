//! The command line: arguments, progress and reports.

mod args;
mod console;
mod each_test;
mod files;
mod gdb;
mod invocation;
mod job;
mod monitor;
mod program;
mod render;
mod replay;
mod results;
mod signals;
mod suppressions;

use std::ffi::OsString;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use clap::{CommandFactory, Parser};
use tracing_subscriber::EnvFilter;

pub use console::Console;

use self::args::{Format, Options};
use self::files::Destination;
use self::gdb::Debugger;
use self::render::Look;
use self::results::Results;
use crate::check::{self, Monitor, Settings};
use crate::report::{Report, Verdict};

/// What makes one check: [`crate::check::run`].
pub type Checker<'a> = dyn Fn(&Settings, &dyn Monitor) -> Report + Sync + 'a;

/// The same, with all options.
type FullChecker<'a> = dyn Fn(&check::Options, &dyn Monitor) -> check::Checked + Sync + 'a;

/// The error is a message for the user that names the cause and what to do.
type Result<T> = std::result::Result<T, String>;

type Renderer = fn(&Results, &Look) -> String;

const ERROR_STATUS: u8 = 2;

/// Runs a command line as the whole process, and returns its exit status.
pub fn start(argv: Vec<OsString>) -> u8 {
    run_as_process(argv, &check::run_fully)
}

/// The same with a checker of the caller's, which gets only the options that are in [`Settings`].
pub fn main(argv: Vec<OsString>, check: &Checker) -> u8 {
    run_as_process(argv, &|options, monitor| check(&options.settings, monitor).into())
}

fn run_as_process(argv: Vec<OsString>, check: &FullChecker) -> u8 {
    signals::catch_interrupts();
    let (mut out, mut err) = (io::stdout(), io::stderr());
    run_on(argv, check, &mut Console::standard(&mut out, &mut err))
}

/// Runs a command line on the given console, and returns its exit status.
pub fn run(argv: Vec<OsString>, check: &Checker, console: &mut Console) -> u8 {
    run_on(argv, &|options, monitor| check(&options.settings, monitor).into(), console)
}

fn run_on(argv: Vec<OsString>, check: &FullChecker, console: &mut Console) -> u8 {
    let status = match Options::try_parse_from(&argv) {
        Ok(options) if options.header || options.man || options.completions.is_some() => {
            console.print(&args::documentation(&options));
            0
        }
        Ok(Options { cluster_job: Some(number), command, .. }) => {
            job::run(number, &command, console)
        }
        Ok(mut options) => {
            options.invoked_as = argv.into_iter().next().unwrap_or_default();
            catch_unwind(AssertUnwindSafe(|| check_and_report(&options, check, console)))
                .unwrap_or_else(|panic| {
                    let why = check::internal_error(&*panic);
                    print(&Results::failed(&options.program_name(), why), &options, console);
                    ERROR_STATUS
                })
        }
        Err(error) => explain_usage(&error, &argv, console),
    };
    if console.flush() { status } else { ERROR_STATUS }
}

fn explain_usage(error: &clap::Error, argv: &[OsString], console: &mut Console) -> u8 {
    let text = error.render();
    let shown = |color| if color { text.ansi().to_string() } else { text.to_string() };
    if !error.use_stderr() {
        console.print(&shown(console.color_out));
        return 0;
    }
    if args::asks_for_json(&Options::command(), argv) {
        let text = text.to_string();
        let results = Results::failed("", text.trim_start_matches("error: ").trim_end());
        console.print(&render::json(&results, &Look::new(console, false)));
    } else {
        console.print_error(&shown(console.color_err));
    }
    ERROR_STATUS
}

fn check_and_report(options: &Options, check: &FullChecker, console: &mut Console) -> u8 {
    console.choose_color(options.color);
    if start_tracing(options.verbose, console.color_err) {
        console.audience = monitor::Audience::Nobody;
    }
    let look = Look::new(console, options.full_trace);
    if let Some(status) = each_test::forward_listing(options, console) {
        return status;
    }

    let mut destinations = Vec::new();
    let (mut results, debugger) = prepare_files(options, &mut destinations)
        .and_then(|()| invocation::run(options, check, console, &look))
        .unwrap_or_else(|message| (Results::failed(&options.program_name(), message), None));
    results.allow_incomplete = options.allow_incomplete;
    results.lists_outcomes = options.outcomes;

    for (destination, render) in destinations {
        if let Err(message) = destination.write(&render(&results, &look.for_file())) {
            results.errors.push(message);
        }
    }
    print(&results, options, console);
    if let Some(debugger) = debugger {
        debug(debugger, &results, options.format, console);
    }
    results.exit_status()
}

fn print(results: &Results, options: &Options, console: &mut Console) {
    let look = Look::new(console, options.full_trace);
    match options.format {
        Format::Json => console.print(&render::json(results, &look)),
        Format::Text => {
            console.print(&render::text(results, &look));
            console.print_error(&render::errors(results, console.color_err));
        }
    }
}

/// Finds an unwritable report path now, rather than after a long search.
fn prepare_files(options: &Options, ready: &mut Vec<(Destination, Renderer)>) -> Result<()> {
    let wanted: [(&Option<_>, Renderer); 3] = [
        (&options.html, render::html),
        (&options.junit, render::junit),
        (&options.sarif, render::sarif),
    ];
    let inputs: Vec<&Path> =
        options.suppressions.iter().chain(&options.replay).map(AsRef::as_ref).collect();
    for (path, render) in wanted {
        let Some(path) = path else { continue };
        let destination = Destination::prepare(path, &inputs)?;
        if ready.iter().any(|(other, _)| other.collides_with(&destination)) {
            return Err(format!("{} is named for two reports: give each its own", path.display()));
        }
        ready.push((destination, render));
    }
    Ok(())
}

fn debug(debugger: Debugger, results: &Results, format: Format, console: &mut Console) {
    if results.verdict() != Verdict::Bug {
        return console.warn("no execution failed, so there is nothing to open in gdb");
    }
    console.flush();
    if let Err(message) = debugger.open(format == Format::Json) {
        console.warn(&message);
    }
}

/// Returns whether the user asked for tracing output.
fn start_tracing(verbose: u8, color: bool) -> bool {
    let filter = match (verbose, std::env::var("RUST_LOG")) {
        (0, Ok(directives)) if !directives.is_empty() => directives,
        (0, _) => return false,
        (1, _) => "debug".into(),
        _ => "trace".into(),
    };
    let subscriber = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter))
        .with_timer(tracing_subscriber::fmt::time::uptime())
        .with_ansi(color)
        .with_writer(io::stderr);
    // It fails only if the caller has a subscriber already, which then gets the output.
    let _ = subscriber.try_init();
    true
}
