//! The replay file: versioned JSON, with a checksum that tells damage from a changed program.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::check::{Limits, Recording};
use crate::cli::args::RaceChoice;
use crate::cli::suppressions::Suppressions;
use crate::cli::{Result, program};
use crate::report::Kind;

const FORMAT: &str = "moca-run-replay";
/// Version 2 adds forward runs. A search's recording is still written as version 1.
const VERSIONS: [u64; 2] = [1, 2];

#[derive(Debug, Serialize, Deserialize)]
pub struct Contents {
    pub kind: Kind,
    pub message: String,
    /// What the search found out, which one execution cannot.
    pub under_sc: Option<bool>,
    /// The working directory, which `program` may be relative to.
    pub directory: OsText,
    pub program: OsText,
    pub args: Vec<OsText>,
    pub sha256: String,
    /// That of the program which an `exec` has led to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub successor_sha256: Option<String>,
    pub sysroot: Option<OsText>,
    pub races: RaceChoice,
    pub suppressions: Suppressions,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub source_map: Vec<(OsText, OsText)>,
    /// Absent if there was no bound, as there was none before `--max-stall`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_stall: Option<Duration>,
    pub keep_going: bool,
    #[serde(with = "RecordedLimits")]
    pub limits: Limits,
    pub recording: Recording,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Limits")]
struct RecordedLimits {
    threads: u32,
    events: u32,
    iterations: u64,
    spins: u32,
    timeouts: u32,
    memory_mib: u64,
    output_kib: u64,
}

/// A path or argument: a string if it is UTF-8, else its bytes.
#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum OsText {
    Text(String),
    Bytes(Vec<u8>),
}

impl OsText {
    pub fn new(text: impl AsRef<OsStr>) -> Self {
        let text = text.as_ref();
        text.to_str().map_or_else(|| Self::Bytes(text.as_bytes().into()), |t| Self::Text(t.into()))
    }

    pub fn get(&self) -> OsString {
        match self {
            Self::Text(text) => text.into(),
            Self::Bytes(bytes) => OsString::from_vec(bytes.clone()),
        }
    }
}

#[derive(Deserialize)]
struct Header {
    format: Option<serde_json::Value>,
    version: Option<serde_json::Value>,
}

#[derive(Serialize, Deserialize)]
struct Envelope<C> {
    format: String,
    version: u64,
    checksum: String,
    replay: C,
}

impl Contents {
    /// Of the values, not of the text, so that a reformatted file stays valid.
    pub fn checksum(&self) -> String {
        program::hex(&Sha256::digest(serde_json::to_vec(self).expect("plain data serialises")))
    }

    fn version(&self) -> u64 {
        VERSIONS[usize::from(self.recording.is_forward())]
    }

    pub fn to_text(&self) -> String {
        let (format, checksum) = (FORMAT.into(), self.checksum());
        let envelope = Envelope { format, version: self.version(), checksum, replay: self };
        serde_json::to_string(&envelope).expect("plain data serialises") + "\n"
    }

    /// The error continues a sentence that starts with the file's name.
    pub fn from_text(text: &str) -> Result<Self> {
        let damaged = |error| format!("is damaged, or is not a replay file ({error})");
        let header: Header = serde_json::from_str(text).map_err(damaged)?;
        if header.format.is_none_or(|format| format != FORMAT) {
            return Err("is not a replay file".into());
        }
        if let Some(version) =
            header.version.filter(|version| VERSIONS.iter().all(|known| version != known))
        {
            return Err(format!("has version {version}, and this moca-run reads 1 and 2"));
        }
        let envelope: Envelope<Self> = serde_json::from_str(text).map_err(damaged)?;
        if envelope.version != envelope.replay.version() {
            return Err(format!("has version {}, which its contents do not fit", envelope.version));
        }
        if envelope.checksum != envelope.replay.checksum() {
            return Err("is damaged: its contents do not match its checksum".into());
        }
        Ok(envelope.replay)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::check::RecordedStep;
    use crate::cli::files::decode;
    use crate::report::Model;

    fn contents(message: String, arg: Vec<u8>, choice: u64) -> Contents {
        Contents {
            under_sc: Some(false),
            kind: Kind::Assertion,
            message,
            directory: OsText::new("/project"),
            program: OsText::new("./a.out"),
            args: vec![OsText::new(OsStr::from_bytes(&arg))],
            sha256: "00".repeat(32),
            successor_sha256: None,
            sysroot: None,
            races: RaceChoice::Strict,
            suppressions: Suppressions::default(),
            source_map: Vec::new(),
            max_stall: None,
            keep_going: false,
            limits: Limits::default(),
            recording: Recording {
                model: Model::Tso,
                outcomes: false,
                reductions: true,
                spurious_wakeups: 0,
                reuse_heap: false,
                shared_clock: false,
                threads: vec![(0, 0)],
                shared: vec![(0x4040, 4)],
                guessed: vec![(0x1100, 0x4040)],
                stdin: Some(arg),
                steps: vec![RecordedStep(1, 0, choice)],
            },
        }
    }

    proptest! {
        #[test]
        fn what_is_written_reads_back(message in any::<String>(), arg: Vec<u8>, choice: u64) {
            let written = contents(message.clone(), arg.clone(), choice);
            let read = Contents::from_text(&decode(written.to_text().as_bytes())).unwrap();
            prop_assert_eq!(read.args[0].get().into_vec(), arg);
            prop_assert_eq!((read.message, read.recording), (message, written.recording));
        }

        #[test]
        fn damage_never_passes_for_another_replay(
            at: prop::sample::Index,
            removed in 0..4usize,
            inserted in prop_oneof![
                prop::collection::vec(any::<u8>(), 0..4),
                "[0-9\\[\\]{},\" e.-]{0,3}".prop_map(String::into_bytes),
            ],
        ) {
            let written = contents("failed".into(), b"\xff1".into(), 7);
            let mut bytes = written.to_text().into_bytes();
            let at = at.index(bytes.len());
            bytes.splice(at..(at + removed).min(bytes.len()), inserted);
            if let Ok(read) = Contents::from_text(&decode(&bytes)) {
                prop_assert_eq!(read.to_text(), written.to_text());
            }
        }

        #[test]
        fn noise_is_refused(bytes: Vec<u8>) {
            prop_assert!(Contents::from_text(&decode(&bytes)).is_err());
        }
    }
}
