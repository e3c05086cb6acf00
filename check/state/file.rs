//! The files of a state, and the messages of its jobs: each is read whole and unchanged, or not at all.
//!
//! A file is a line that names the format and its version, the SHA-256 of the rest, and a value in
//! postcard's encoding. It is written under another name and then renamed.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

const FORMAT: &str = "moca-run state ";
/// Only the moca-run that has made a state goes on with it, so this need change only with the
/// encoding of the identity, which says what that was.
const VERSION: u32 = 1;
/// Ends the name of a file that is still being written.
pub const DRAFT: &str = ".draft";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durability {
    /// It outlasts a crash of the machine.
    Synced,
    Cached,
}

pub fn write(path: &Path, value: &impl Serialize, durability: Durability) -> Result<(), String> {
    let body = postcard::to_stdvec(value).expect("plain data serialises");
    let mut draft = path.as_os_str().to_owned();
    draft.push(DRAFT);
    let draft = PathBuf::from(draft);
    let write = || {
        // It may hold the program's input and environment.
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        let head = format!("{FORMAT}{VERSION}\n");
        file.write_all(&[head.as_bytes(), &Sha256::digest(&body), &body].concat())?;
        if durability == Durability::Synced {
            file.sync_all()?;
        }
        // Closing it first makes it visible on NFS.
        drop(file);
        fs::rename(&draft, path)
    };
    write().map_err(|error| {
        let _ = fs::remove_file(&draft);
        format!("cannot write {}: {error}", path.display())
    })
}

/// `None` if there is no such file.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, String> {
    let shown = path.display();
    // Opening a pipe could block.
    let bytes = fs::metadata(path).and_then(|it| match it.is_file() {
        true => fs::read(path),
        false => Err(io::Error::other("it is not a regular file")),
    });
    match bytes {
        Ok(bytes) => decode(&bytes).map(Some).map_err(|why| format!("{shown} {why}")),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(format!("cannot read {shown}: {error}")),
    }
}

/// The error continues a sentence that starts with the file's name.
fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let split = || {
        let rest = bytes.strip_prefix(FORMAT.as_bytes())?;
        let end = memchr::memchr(b'\n', rest)?;
        Some((str::from_utf8(&rest[..end]).ok()?.parse::<u32>().ok()?, &rest[end + 1..]))
    };
    let (version, rest) = split().ok_or("is damaged, or is no file of a moca-run state")?;
    if version != VERSION {
        return Err(format!("has format version {version}, and this moca-run reads {VERSION}"));
    }
    match rest.split_first_chunk::<32>() {
        Some((digest, body)) if digest[..] == Sha256::digest(body)[..] => {
            postcard::from_bytes(body).map_err(|error| format!("is damaged ({error})"))
        }
        _ => Err("is damaged: its contents do not match its checksum".into()),
    }
}

/// For a field whose type leaves fields out, which postcard cannot read back.
pub mod as_json {
    use serde::de::{DeserializeOwned, Error as _};
    use serde::ser::Error as _;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(value: &impl Serialize, to: S) -> Result<S::Ok, S::Error> {
        serde_json::to_string(value).map_err(S::Error::custom)?.serialize(to)
    }

    pub fn deserialize<'a, T: DeserializeOwned, D: Deserializer<'a>>(
        from: D,
    ) -> Result<T, D::Error> {
        serde_json::from_str(&String::deserialize(from)?).map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_changed_or_missing_byte_goes_unnoticed() {
        let directory = tempfile::tempdir().unwrap();
        let (path, value) = (directory.path().join("file"), (7u64, "text".to_owned()));
        write(&path, &value, Durability::Cached).unwrap();
        assert_eq!(read(&path), Ok(Some(value)));
        let bytes = fs::read(&path).unwrap();
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 2;
            assert!(decode::<(u64, String)>(&changed).is_err(), "byte {at}");
            assert!(decode::<(u64, String)>(&bytes[..at]).is_err(), "{at} bytes");
        }
    }
}
