//! Files that survive a kill or a full disk, and that several machines can keep in one folder.
//!
//! NFS does not make appends from two machines atomic, so a journal has one writer. A record is a
//! line of JSON; one that was cut short or damaged is not a record, and its work is done again.

use std::fs::{File, Permissions, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use crate::machine::Error;
use crate::text;

/// The most work that a machine's failure can lose.
const SYNC_INTERVAL: Duration = Duration::from_secs(10);

pub fn cannot_write(path: &Path, error: io::Error) -> Error {
    Error::new(format!(
        "cannot write {}: {error}; put that right, and the same command resumes",
        path.display()
    ))
}

pub fn cannot_read(path: &Path, error: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot read {}: {error}", path.display()))
}

/// Refuses a folder whose `manifest` is in a later format than `known`. `kind` is what it holds.
pub fn require_known_format(kind: &str, folder: &Path, manifest: &[u8], known: u64) -> Result<(), Error> {
    let json: serde_json::Value = serde_json::from_slice(manifest).unwrap_or_default();
    match json["format"].as_u64() {
        Some(format) if format > known => {
            let subject = format!("the {kind} in {} is", folder.display());
            Err(Error::new(text::newer_format(&subject, format, known)))
        }
        _ => Ok(()),
    }
}

/// Records that are appended as they come, from any thread.
pub struct Journal<T> {
    path: PathBuf,
    file: File,
    /// Held while a record is written.
    synced: Mutex<Instant>,
    records: PhantomData<fn(T)>,
}

impl<T: Serialize + DeserializeOwned> Journal<T> {
    /// Fails if another process has it open.
    pub fn open(path: &Path) -> Result<Journal<T>, Error> {
        let failed = |error| cannot_write(path, error);
        let mut file = File::options().read(true).append(true).create(true).open(path).map_err(failed)?;
        // A file system without locks is no reason to stop.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::new(format!(
                "another process is writing {}; wait for it to end",
                path.display()
            )));
        }
        let mut last = [b'\n'];
        if file.seek(SeekFrom::End(-1)).is_ok() {
            file.read_exact(&mut last).map_err(failed)?;
        }
        if last != [b'\n'] {
            file.write_all(b"\n").map_err(failed)?;
        }
        Ok(Journal { path: path.into(), file, synced: Instant::now().into(), records: PhantomData })
    }

    pub fn append(&self, record: &T) -> Result<(), Error> {
        let mut line = serde_json::to_vec(record).map_err(|error| cannot_write(&self.path, error.into()))?;
        line.push(b'\n');
        let mut synced = self.synced.lock().expect("appending does not panic");
        (&self.file).write_all(&line).map_err(|error| cannot_write(&self.path, error))?;
        if synced.elapsed() >= SYNC_INTERVAL {
            *synced = Instant::now();
            self.file.sync_data().map_err(|error| cannot_write(&self.path, error))?;
        }
        Ok(())
    }

    /// NFS may report a full disk no sooner than this.
    pub fn finish(self) -> Result<(), Error> {
        self.file.sync_data().map_err(|error| cannot_write(&self.path, error))
    }

    /// The whole records, even of a journal that is being written.
    pub fn read(path: &Path) -> Result<Vec<T>, Error> {
        let failed = |error| cannot_read(path, error);
        let mut records = Vec::new();
        for line in BufReader::new(File::open(path).map_err(failed)?).split(b'\n') {
            records.extend(serde_json::from_slice(&line.map_err(failed)?).ok());
        }
        Ok(records)
    }
}

fn written_beside(path: &Path, bytes: &[u8]) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    let mut file =
        builder.permissions(Permissions::from_mode(0o666)).tempfile_in(path.parent().unwrap_or(path))?;
    file.as_file_mut().write_all(bytes)?;
    file.as_file().sync_data()?;
    Ok(file)
}

/// Readers see the old file or the new one, never a part.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    let replaced = written_beside(path, bytes).and_then(|file| Ok(file.persist(path)?));
    replaced.map(drop).map_err(|error| cannot_write(path, error))
}

/// Like `replace`, but a file that exists is left as it is.
pub fn create_once(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    match written_beside(path, bytes).and_then(|file| Ok(file.persist_noclobber(path)?)) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(cannot_write(path, error)),
        _ => Ok(()),
    }
}
