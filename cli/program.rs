//! The program to check, as a file: finding it, its architecture and its digest.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use goblin::elf::header::{ELFMAG, EM_AARCH64, EM_X86_64};
use sha2::{Digest, Sha256};

use super::Result;

/// What a shell searches when PATH is unset.
const DEFAULT_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

/// Looks a command up as a shell does: a name with a slash is a path, any other is on PATH.
pub fn find(name: &OsStr) -> Result<PathBuf> {
    let shown = name.display();
    if name.is_empty() {
        return Err("the program's name is empty: give the path of a binary".into());
    }
    if name.as_bytes().contains(&b'/') {
        return match std::fs::metadata(name) {
            Ok(_) => Ok(name.into()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Err(format!("{shown}: no such file; check the path, or build the program first"))
            }
            Err(error) => Err(format!("cannot open {shown}: {error}")),
        };
    }
    let path = std::env::var_os("PATH").unwrap_or(DEFAULT_PATH.into());
    which::which_in(name, Some(&path), ".").map_err(|_| {
        let mut candidates = std::env::split_paths(&path).map(|directory| directory.join(name));
        if let Some(file) = candidates.find(|file| file.is_file()) {
            format!("{} is not executable: run `chmod +x` on it", file.display())
        } else if Path::new(name).exists() {
            format!("{shown}: not found on PATH; for the one in this directory, write ./{shown}")
        } else {
            format!("{shown}: not found on PATH; give the path of the program")
        }
    })
}

/// Opens a regular file. Opening a pipe could block, and a device may never end.
pub fn open(path: &Path) -> io::Result<File> {
    match std::fs::metadata(path)? {
        metadata if metadata.is_file() => File::open(path),
        metadata if metadata.is_dir() => Err(io::Error::other("it is a directory")),
        _ => Err(io::Error::other("it is not a regular file")),
    }
}

/// The `e_machine` of a little-endian ELF file.
pub fn elf_machine(path: &Path) -> Option<u16> {
    let mut header = [0; 20];
    open(path).ok()?.read_exact(&mut header).ok()?;
    header.starts_with(ELFMAG).then(|| u16::from_le_bytes([header[18], header[19]]))
}

/// A binary for the other processor that the checker knows.
pub struct Foreign {
    pub sysroot: PathBuf,
}

pub fn foreign(path: &Path, sysroot: Option<&Path>) -> Option<Foreign> {
    let architecture = match elf_machine(path)? {
        EM_X86_64 => "x86_64",
        EM_AARCH64 => "aarch64",
        _ => return None,
    };
    let cross_directory = || format!("/usr/{architecture}-linux-gnu").into();
    (architecture != std::env::consts::ARCH)
        .then(|| Foreign { sysroot: sysroot.map_or_else(cross_directory, Into::into) })
}

/// The last program that an `exec` or a `#!` line has led to.
#[derive(Default)]
pub struct Successor(Mutex<Option<(PathBuf, io::Result<File>)>>);

impl Successor {
    /// Opens it at once, in case a build replaces the file during the search.
    pub fn set(&self, path: &Path) {
        *self.0.lock().expect("no holder panics") = Some((path.into(), open(path)));
    }

    pub fn path(&self) -> Option<PathBuf> {
        self.0.lock().expect("no holder panics").as_ref().map(|it| it.0.clone())
    }

    pub fn sha256(&self) -> Result<Option<String>> {
        let Some((path, file)) = &*self.0.lock().expect("no holder panics") else {
            return Ok(None);
        };
        let unreadable = |error: &io::Error| format!("cannot read {}: {error}", path.display());
        sha256(file.as_ref().map_err(unreadable)?).map(Some).map_err(|error| unreadable(&error))
    }
}

pub fn sha256(file: &File) -> io::Result<String> {
    let mut hasher = Sha256::new();
    let mut buffer = vec![0; 1 << 16];
    let mut offset = 0;
    loop {
        match file.read_at(&mut buffer, offset)? {
            0 => return Ok(hex(&hasher.finalize())),
            length => {
                hasher.update(&buffer[..length]);
                offset += length as u64;
            }
        }
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
