//! Where the files that debug information names are now.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::system::normalise;

/// The directories of `--source-map FROM=TO`.
#[derive(Clone, Debug, Default)]
pub struct SourceMap(Arc<[(PathBuf, PathBuf)]>);

impl SourceMap {
    pub fn new(moves: &[(PathBuf, PathBuf)]) -> Self {
        let normal = |path: &PathBuf| PathBuf::from(normalise(&path.to_string_lossy()));
        Self(moves.iter().map(|(from, to)| (normal(from), normal(to))).collect())
    }

    /// The longest FROM that fits decides, and of equal ones the last. `.` fits any relative path.
    pub fn locate(&self, recorded: &str) -> String {
        let recorded = normalise(recorded);
        let moves = self.0.iter().filter_map(|(from, to)| {
            let rest = Path::new(&recorded).strip_prefix(from).ok()?;
            rest.is_relative().then(|| (from.as_os_str().len(), to.join(rest)))
        });
        match moves.max_by_key(|(length, _)| *length) {
            Some((_, moved)) => normalise(&moved.to_string_lossy()),
            None => recorded,
        }
    }

    /// Whether the user has said that this file is the source.
    pub fn vouches_for(&self, located: &str) -> bool {
        self.0.iter().any(|(_, to)| Path::new(located).starts_with(to))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_whole_directory_decides() {
        let moves = [("/build", "/a"), ("/build/lib/", "/b"), (".", "/c")];
        let map = SourceMap::new(&moves.map(|(from, to)| (from.into(), to.into())));
        assert_eq!(map.locate("/build/src/../x.c"), "/a/x.c");
        assert_eq!(map.locate("/build/lib/x.c"), "/b/x.c");
        assert_eq!(map.locate("/builder/x.c"), "/builder/x.c");
        assert_eq!(map.locate("./src/x.c"), "/c/src/x.c");
    }
}
