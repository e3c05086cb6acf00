//! What all processes of one check must agree on: the threads' numbers, standard input, what
//! the program inherits, and the changes that are being tried out.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{IsTerminal, Read};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use crate::explorer::Stop;
use crate::tracer::Strengthening;
use crate::tracer::binary::Inheritance;
use crate::tracer::launch::memory_file;

/// More than this is no test input, and would make every replay file as large.
const MOST_INPUT: u64 = 64 << 20;

pub struct Common {
    /// For each thread after the main one: its parent, and how many the parent made before it.
    lineages: Mutex<Vec<(u32, u32)>>,
    /// Empty until the program first reads its standard input.
    pub(super) input_file: File,
    input: OnceLock<Vec<u8>>,
    files_read: Mutex<BTreeSet<PathBuf>>,
    pub(crate) inheritance: Inheritance,
    pub(super) keeps_old_events: bool,
    pub(super) strengthenings: Vec<Strengthening>,
}

impl Common {
    pub fn new(lineages: Vec<(u32, u32)>, input: Option<Vec<u8>>) -> Result<Self, String> {
        let input_file = memory_file("moca-input", input.as_deref().unwrap_or_default())?;
        Ok(Self {
            lineages: Mutex::new(lineages),
            input_file,
            input: input.map_or_else(OnceLock::new, OnceLock::from),
            files_read: Mutex::default(),
            inheritance: Inheritance::default(),
            keeps_old_events: false,
            strengthenings: Vec::new(),
        })
    }

    pub(crate) fn with_inheritance(self, inheritance: Inheritance) -> Self {
        Self { inheritance, ..self }
    }

    pub(crate) fn with_strengthenings(self, strengthenings: Vec<Strengthening>) -> Self {
        Self { strengthenings, ..self }
    }

    /// For the replay of a search that has these ranges as shared: makes the events that its release made.
    pub(crate) fn with_events_of(self, shared: Option<&[(u64, u32)]>) -> Self {
        Self { keeps_old_events: shared.is_some_and(|it| !it.contains(&super::CURRENT)), ..self }
    }

    pub fn lineages(&self) -> MutexGuard<'_, Vec<(u32, u32)>> {
        self.lineages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The number of a thread, unless there would be more than `most` threads.
    pub(super) fn thread_id(&self, lineage: (u32, u32), most: u32) -> Option<u64> {
        let mut lineages = self.lineages();
        let known = lineages.iter().position(|&other| other == lineage);
        let index = known.unwrap_or(lineages.len());
        if index + 2 > most as usize {
            return None;
        }
        lineages.extend(known.is_none().then_some(lineage));
        Some(index as u64 + 1)
    }

    pub(super) fn note_file_read(&self, path: PathBuf) {
        self.files_read.lock().unwrap_or_else(PoisonError::into_inner).insert(path);
    }

    /// The real files that the program has read or mapped in any process, outside /proc and /sys.
    pub(crate) fn files_read(&self) -> Vec<PathBuf> {
        self.files_read.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }

    pub fn input(&self) -> Option<&[u8]> {
        self.input.get().map(Vec::as_slice)
    }

    /// Fills the file, and returns its length.
    pub(crate) fn fetch_input(
        &self,
        check_limits: &dyn Fn() -> Result<(), Stop>,
    ) -> Result<u64, Stop> {
        if self.input.get().is_none() {
            let input = own_input(check_limits)?;
            let written = self.input_file.write_all_at(input, 0);
            written
                .map_err(|error| Stop::Broken(format!("cannot keep standard input: {error}")))?;
            self.input.get_or_init(|| input.to_vec());
        }
        Ok(self.input().map_or(0, |input| input.len() as u64))
    }
}

/// Reads moca-run's own standard input to its end, once for all checks. A terminal counts as empty.
fn own_input(check_limits: &dyn Fn() -> Result<(), Stop>) -> Result<&'static [u8], Stop> {
    static INPUT: OnceLock<Vec<u8>> = OnceLock::new();
    static READER: OnceLock<Receiver<()>> = OnceLock::new();
    let reader = READER.get_or_init(|| {
        let (reading, done) = crossbeam_channel::bounded(0);
        std::thread::spawn(move || {
            let mut bytes = Vec::new();
            if !std::io::stdin().is_terminal() {
                let _ = std::io::stdin().take(MOST_INPUT + 1).read_to_end(&mut bytes);
            }
            INPUT.get_or_init(|| bytes);
            drop(reading);
        });
        done
    });
    while reader.recv_timeout(Duration::from_millis(50)) == Err(RecvTimeoutError::Timeout) {
        check_limits()?;
    }
    let input = INPUT.get().filter(|input| input.len() as u64 <= MOST_INPUT);
    let too_long = || {
        Stop::Broken("standard input is longer than 64 MiB; give the program a file to open".into())
    };
    input.map(Vec::as_slice).ok_or_else(too_long)
}
