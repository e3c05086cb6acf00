//! The text of a translation unit: the files that its debug information names, and all that they
//! may include.

use std::sync::Arc;
use std::time::SystemTime;

use rustc_hash::{FxHashMap, FxHashSet};

use super::declarations::{Declaration, Declarations, Scope};
use super::file::SourceFile;
use super::includes::Includes;
use super::macros::{self, Macros};
use super::tokens::Word;
use super::uses::is_atomic_builtin;
use super::{Files, listed_files, qualifiers};
use crate::debuginfo::dwarf::Entry;
use crate::debuginfo::system::Origin;

const MOST_FILES: usize = 3000;
const EXPANSION_BUDGET: usize = 300_000;

#[derive(Default)]
pub struct Unit {
    /// Only files that are still what the compiler read.
    files: FxHashMap<String, Arc<SourceFile>>,
    macros: Macros,
    /// Functions outside the standard library: their file, and their place among its functions.
    functions: FxHashMap<Word, Vec<(Arc<SourceFile>, usize)>>,
    /// The functions that the binary defines or imports.
    linked: Arc<FxHashSet<String>>,
    pub declarations: Declarations,
    /// The names that the text declares atomic or volatile.
    pub(super) qualified: Scope,
    /// The text declares atomics, and this version of DWARF cannot say so.
    pub hides_atomics: bool,
    /// Between them, the debug types and the text cover every declaration.
    pub shows_all_atomics: bool,
}

impl Unit {
    pub(super) fn load(
        root: &Entry,
        built: SystemTime,
        cache: &Files,
        linked: Arc<FxHashSet<String>>,
    ) -> Self {
        let listed = listed_files(root);
        let mut includes = Includes::new(listed.keys());
        let mut unit = Self { linked, ..Self::default() };
        let mut pending: Vec<String> = listed.keys().cloned().collect();
        pending.sort();
        let mut seen: FxHashSet<String> = pending.iter().cloned().collect();
        let mut lacks_header = false;
        while let Some(path) = pending.pop().filter(|_| unit.files.len() < MOST_FILES) {
            let checksum = listed.get(&path).copied().flatten();
            let Some(file) = cache.unchanged(&path, checksum, built, &root.dwarf.source_map) else {
                lacks_header |= Origin::of(&path) == Origin::User && !path.ends_with('>');
                continue;
            };
            for include in &file.includes {
                let found =
                    includes.find(include.trim_matches(['"', '<', '>']), &path, file.origin);
                lacks_header |=
                    found.is_empty() && file.origin == Origin::User && include.starts_with('"');
                pending.extend(found.into_iter().filter(|path| seen.insert(path.clone())));
            }
            unit.add(path, file);
        }
        let texts = unit.files.values().filter_map(|file| match file.origin {
            Origin::User => {
                let budget = EXPANSION_BUDGET + 50 * file.words.len();
                let expanded = macros::expand(&unit.macros, &file.words, budget);
                Some(expanded.unwrap_or_else(|| file.words.clone()))
            }
            Origin::Installed => Some(file.words.clone()),
            _ => None,
        });
        unit.qualified = qualifiers::in_texts(&texts.collect::<Vec<_>>());
        let is_old = root.unit.header.version() < 5;
        unit.hides_atomics =
            is_old && unit.qualified.all().any(|declaration| declaration.atomic_depth.is_some());
        unit.declarations = Declarations::new(root, &unit);
        unit.shows_all_atomics = unit.declarations.has_types
            && !root.dwarf.lacks_supplement
            && (unit.declarations.is_cpp || !is_old || !lacks_header);
        unit
    }

    fn add(&mut self, path: String, file: Arc<SourceFile>) {
        for (name, definition) in &file.macros {
            // The standard's operations say more by their names than by their expansions.
            if file.origin == Origin::User || !is_atomic_builtin(name) {
                let definitions = self.macros.entry(name.clone()).or_default();
                if !definitions.contains(definition) {
                    definitions.push(definition.clone());
                }
            }
        }
        if matches!(file.origin, Origin::User | Origin::Installed) {
            for (index, function) in file.functions.iter().enumerate() {
                for name in file.names_of(function) {
                    self.functions.entry(name.clone()).or_default().push((file.clone(), index));
                }
            }
        }
        self.files.insert(path, file);
    }

    pub fn file(&self, path: &str) -> Option<&SourceFile> {
        self.files.get(path).map(|file| &**file)
    }

    pub fn expand(&self, words: &[Word]) -> Option<Vec<Word>> {
        macros::expand(&self.macros, words, EXPANSION_BUDGET)
    }

    /// Looks `name` up as written after `.` or `->`, or else as written in `function`.
    pub fn declaration(
        &self,
        name: &str,
        is_member: bool,
        function: &Scope,
    ) -> Option<Declaration> {
        // The text does not tell whether another structure has a plain member of the same name.
        let in_text = || Some(Declaration { plain: is_member, ..self.qualified.get(name)? });
        self.declarations.get(name, is_member, function).or_else(in_text)
    }

    /// Whether a file declares `name` or the binary links it, so that it is no missing header's macro.
    pub fn declares(&self, name: &str) -> bool {
        self.linked.contains(name) || self.files.values().any(|file| file.declared.contains(name))
    }

    /// The head and body of each function called `name`.
    pub fn definitions(&self, name: &str) -> impl Iterator<Item = (&[Word], &[Word])> {
        self.functions.get(name).into_iter().flatten().map(|(file, index)| {
            let function = &file.functions[*index];
            (&file.words[function.head.clone()], &file.words[function.body.clone()])
        })
    }
}
