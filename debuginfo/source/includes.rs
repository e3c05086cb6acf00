//! Finds the files that an `#include` may mean. Debug information lists no `-I` options and no
//! header that holds only macros, but such a header is likely to be near one that is listed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use crate::debuginfo::system::{Origin, normalise};

const MOST_ENTRIES_OF_A_DIRECTORY: usize = 500;

pub struct Includes {
    near: BTreeSet<PathBuf>,
    /// Just below the user's own directories; uncertain, and so the last resort.
    below: BTreeSet<PathBuf>,
    found_near: FxHashMap<String, Vec<String>>,
}

impl Includes {
    pub fn new<'a>(listed: impl Iterator<Item = &'a String> + Clone) -> Self {
        let multiarch = format!("/usr/include/{}-linux-gnu", std::env::consts::ARCH);
        let system = ["/usr/include", "/usr/local/include", &multiarch].map(PathBuf::from);
        let above = listed.clone().flat_map(|path| Path::new(path).ancestors().skip(1).take(2));
        let near = above.flat_map(|directory| [directory.to_owned(), directory.join("include")]);
        let own = listed.filter(|path| Origin::of(path) == Origin::User);
        let own: BTreeSet<_> = own.filter_map(|path| Path::new(path).parent()).collect();
        let entries = own.into_iter().filter_map(|directory| directory.read_dir().ok());
        let below = entries.flat_map(|entries| entries.take(MOST_ENTRIES_OF_A_DIRECTORY).flatten());
        Self {
            near: near.chain(system).filter(|path| path.is_dir()).collect(),
            below: below.map(|entry| entry.path()).filter(|path| path.is_dir()).collect(),
            found_near: FxHashMap::default(),
        }
    }

    /// Every candidate, since the compiler's search order is not recorded.
    pub fn find(&mut self, name: &str, includer: &str, origin: Origin) -> Vec<String> {
        let mut found = existing(Path::new(includer).parent(), name);
        let near = self.found_near.entry(name.to_owned());
        found.extend_from_slice(near.or_insert_with(|| existing(&self.near, name)));
        if found.is_empty() && origin == Origin::User { existing(&self.below, name) } else { found }
    }
}

fn existing(directories: impl IntoIterator<Item = impl AsRef<Path>>, name: &str) -> Vec<String> {
    let paths = directories.into_iter().map(|directory| directory.as_ref().join(name));
    paths.filter(|path| path.is_file()).map(|path| normalise(&path.to_string_lossy())).collect()
}
