//! Results as text, JSON, HTML, JUnit and SARIF.

mod contention;
mod escape;
mod html;
mod json;
mod junit;
mod sarif;
mod size;
mod source;
mod text;
mod trace_view;
mod words;

use std::path::{Path, PathBuf};

pub use escape::visible;
pub use html::html;
pub use json::json;
pub use junit::junit;
pub use sarif::sarif;
pub use size::Forecast;
pub use text::{case_line, error, errors, text, warning};

use super::Console;

const NARROWEST: usize = 30;
const FILE_WIDTH: usize = 100;

/// How a report is to look.
#[derive(Clone)]
pub struct Look {
    width: usize,
    color: bool,
    /// Whether to leave nothing out.
    full: bool,
    /// Source paths are shown relative to this, the directory that the user started in.
    base: PathBuf,
}

impl Look {
    pub fn new(console: &Console, full: bool) -> Self {
        let base = std::env::current_dir().unwrap_or_default();
        Self { width: console.width.max(NARROWEST), color: console.color_out, full, base }
    }

    pub fn for_file(&self) -> Self {
        Self { width: FILE_WIDTH, color: false, ..self.clone() }
    }

    /// How many items of a list to show.
    fn at_most(&self, limit: usize) -> usize {
        if self.full { usize::MAX } else { limit }
    }

    fn relative<'a>(&self, file: &'a str) -> &'a str {
        let inside = Path::new(file).strip_prefix(&self.base).ok().and_then(Path::to_str);
        inside.filter(|_| self.base.parent().is_some()).unwrap_or(file)
    }
}
