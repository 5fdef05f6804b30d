//! The bytes of a program, wherever they are kept.

use std::path::Path;
use std::sync::Arc;

use super::error::Problem;
use crate::linux::Host;
use crate::linux::abi::errno::Errno;
use crate::linux::files::held::Held;
use crate::linux::host::{FileHandle, FileType, OpenMode};

enum Source<'a> {
    Host(FileHandle, &'a Held, &'a Host),
    Copy(Vec<u8>),
}

pub struct ProgramFile<'a> {
    /// Absolute, with links resolved.
    pub path: Arc<Path>,
    pub size: u64,
    source: Source<'a>,
}

fn unreadable(error: Errno) -> Problem {
    match error {
        Errno::ENOENT | Errno::ENOTDIR => Problem::NotFound,
        _ => Problem::Unreadable(error.into()),
    }
}

impl<'a> ProgramFile<'a> {
    pub(super) fn open(path: &Path, held: &'a Held, host: &'a Host) -> Result<Self, Problem> {
        match host.metadata(path, true).map_err(unreadable)?.file_type() {
            FileType::Regular => {}
            FileType::Directory => return Err(Problem::Folder),
            _ => return Err(Problem::NotRegular),
        }
        let file = host.files().open(path, OpenMode { read: true, write: false }).map_err(unreadable)?;
        ProgramFile::on_host(file, held, host).map_err(unreadable)
    }

    pub fn on_host(file: FileHandle, held: &'a Held, host: &'a Host) -> Result<Self, Errno> {
        Ok(ProgramFile {
            path: file.path.clone(),
            size: held.size(&file, host)?,
            source: Source::Host(file, held, host),
        })
    }

    pub fn copied(path: Arc<Path>, bytes: Vec<u8>) -> Self {
        ProgramFile { path, size: bytes.len() as u64, source: Source::Copy(bytes) }
    }

    pub(super) fn read(&self, offset: u64, length: u64) -> Result<Vec<u8>, Problem> {
        let bytes = match &self.source {
            Source::Host(file, held, host) => held.read(file, offset, length, host).map_err(unreadable)?,
            Source::Copy(bytes) => {
                bytes.iter().skip(offset as usize).take(length as usize).copied().collect()
            }
        };
        if bytes.len() as u64 == length { Ok(bytes) } else { Err(Problem::Truncated) }
    }
}
