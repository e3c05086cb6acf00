//! The `moca-run` executable.

fn main() -> std::process::ExitCode {
    moca_run::cli::start(std::env::args_os().collect()).into()
}
