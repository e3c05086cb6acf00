//! Standard output and error, and what is known of the terminal behind them.

use std::io::{self, IsTerminal, Write};

use clap::ColorChoice;

use super::monitor::Audience;
use super::render;

const DEFAULT_WIDTH: usize = 100;

pub struct Console<'a> {
    out: &'a mut dyn Write,
    err: &'a mut dyn Write,
    failed: bool,
    pub(super) width: usize,
    pub(super) color_out: bool,
    pub(super) color_err: bool,
    pub(super) audience: Audience,
}

impl<'a> Console<'a> {
    /// A console that is not a terminal.
    pub fn new(out: &'a mut dyn Write, err: &'a mut dyn Write, width: usize) -> Self {
        let (color_out, color_err, audience) = (false, false, Audience::Nobody);
        Self { out, err, failed: false, width, color_out, color_err, audience }
    }

    pub(super) fn standard(out: &'a mut io::Stdout, err: &'a mut io::Stderr) -> Self {
        let columns = std::env::var("COLUMNS").ok().and_then(|text| text.parse().ok());
        let measured = || terminal_size::terminal_size_of(&*out).map(|(width, _)| width.0.into());
        let width = columns.filter(|&columns| columns > 0).or_else(measured);
        Self {
            color_out: anstream::AutoStream::choice(out) != anstream::ColorChoice::Never,
            color_err: anstream::AutoStream::choice(err) != anstream::ColorChoice::Never,
            audience: if err.is_terminal() { Audience::Terminal } else { Audience::Log },
            ..Self::new(out, err, width.unwrap_or(DEFAULT_WIDTH))
        }
    }

    pub(super) fn choose_color(&mut self, choice: ColorChoice) {
        if choice != ColorChoice::Auto {
            self.color_out = choice == ColorChoice::Always;
            self.color_err = self.color_out;
        }
    }

    pub(super) fn print(&mut self, text: &str) {
        let result = self.out.write_all(text.as_bytes());
        self.note(result);
    }

    pub(super) fn print_error(&mut self, text: &str) {
        // There is nowhere left to report a failure of standard error.
        let _ = self.err.write_all(text.as_bytes());
    }

    pub(super) fn warn(&mut self, message: &str) {
        self.print_error(&render::warning(message, self.color_err));
    }

    /// Returns whether all output so far was written.
    pub(super) fn flush(&mut self) -> bool {
        let result = self.out.flush();
        self.note(result);
        !self.failed
    }

    fn note(&mut self, result: io::Result<()>) {
        // A reader that leaves early, as `head` does, has had all it wants.
        if let Err(error) = result
            && error.kind() != io::ErrorKind::BrokenPipe
            && !std::mem::replace(&mut self.failed, true)
        {
            self.print_error(&format!("error: cannot write to standard output: {error}\n"));
        }
    }
}
