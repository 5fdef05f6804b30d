//! What the kernel may ask of a file system, whether the real one or an overlay on it.
//!
//! Paths are absolute. Methods that take `&self` have no effect that anyone could see, so the
//! kernel may call them before a segment is verified.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use crate::linux::abi::errno::Errno;
use crate::linux::time::clock::SECOND;

/// The most symbolic links followed in one path.
pub const LINK_LIMIT: u32 = 40;

/// A path is shorter than this many bytes.
pub const PATH_MAX: usize = 4096;

/// The most bytes in an extended attribute, and in the list of a file's.
pub const ATTRIBUTE_LIMIT: usize = 1 << 16;

pub const R_OK: u32 = 4;
pub const W_OK: u32 = 2;
pub const X_OK: u32 = 1;

/// The names on a walk along `path`, last first.
pub fn names_reversed(path: &Path) -> Vec<OsString> {
    let parts = path.components().filter(|part| matches!(part, Component::Normal(_) | Component::ParentDir));
    parts.rev().map(|part| part.as_os_str().to_owned()).collect()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileId {
    pub device: u64,
    pub inode: u64,
}

/// An open file. The host closes it when no kernel or checkpoint has it any more.
#[derive(Clone, Debug)]
pub struct FileHandle {
    pub id: FileId,
    /// What it was opened as.
    pub path: Arc<Path>,
    pub(super) backing: Backing,
}

#[derive(Clone, Debug)]
pub(super) enum Backing {
    Host(Arc<File>),
    /// The overlay keeps a file with no name for as long as this has an owner.
    Overlay {
        _user: Arc<()>,
    },
}

impl PartialEq for FileHandle {
    fn eq(&self, other: &FileHandle) -> bool {
        self.id == other.id
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timestamp {
    pub seconds: i64,
    pub nanoseconds: u32,
}

impl Timestamp {
    pub fn from_nanoseconds(time: u64) -> Timestamp {
        Timestamp { seconds: (time / SECOND) as i64, nanoseconds: (time % SECOND) as u32 }
    }
}

/// The top four bits of a mode, which are also a directory entry's `d_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileType {
    Unknown = 0,
    Fifo = 1,
    Character = 2,
    Directory = 4,
    Block = 6,
    Regular = 8,
    Link = 10,
    Socket = 12,
}

impl FileType {
    pub fn of_mode(mode: u32) -> FileType {
        use FileType::*;
        let known = [Fifo, Character, Directory, Block, Regular, Link, Socket];
        known.into_iter().find(|&kind| kind as u32 == mode >> 12 & 15).unwrap_or(Unknown)
    }

    pub fn mode(self, permissions: u32) -> u32 {
        (self as u32) << 12 | permissions & 0o7777
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Metadata {
    pub id: FileId,
    pub mode: u32,
    pub links: u32,
    pub uid: u32,
    pub gid: u32,
    /// Which device a device file stands for.
    pub special: u64,
    pub size: u64,
    pub accessed: Timestamp,
    pub modified: Timestamp,
    pub changed: Timestamp,
}

impl Metadata {
    pub fn file_type(&self) -> FileType {
        FileType::of_mode(self.mode)
    }
}

#[derive(Clone, Debug)]
pub struct DirectoryEntry {
    pub name: OsString,
    pub inode: u64,
    pub file_type: FileType,
}

#[derive(Clone, Copy, Debug)]
pub struct OpenMode {
    pub read: bool,
    pub write: bool,
}

/// The file that a change of attributes is for.
#[derive(Clone, Debug)]
pub enum Target {
    Path { path: PathBuf, follow: bool },
    File(FileHandle),
}

/// An effect that cannot be held back, because only the host knows whether it succeeds.
/// Permissions already have the guest's umask applied.
#[derive(Clone, Debug)]
pub enum Change {
    /// An open that creates, truncates, or is of a FIFO or device.
    Open {
        path: PathBuf,
        mode: OpenMode,
        create: Option<u32>,
        exclusive: bool,
        truncate: bool,
        nonblocking: bool,
    },
    /// A file with no name, on the file system of `directory`.
    OpenUnnamed {
        directory: PathBuf,
        permissions: u32,
    },
    MakeDirectory {
        path: PathBuf,
        permissions: u32,
    },
    /// A FIFO, or a socket's name.
    MakeNode {
        path: PathBuf,
        file_type: FileType,
        permissions: u32,
    },
    Symlink {
        path: PathBuf,
        target: PathBuf,
    },
    Link {
        from: PathBuf,
        to: PathBuf,
        follow: bool,
    },
    Rename {
        from: PathBuf,
        to: PathBuf,
        replace: bool,
    },
    Remove {
        path: PathBuf,
        directory: bool,
    },
    SetPermissions {
        target: Target,
        permissions: u32,
    },
    SetOwner {
        target: Target,
        uid: Option<u32>,
        gid: Option<u32>,
    },
    SetTimes {
        target: Target,
        accessed: FileTime,
        modified: FileTime,
    },
    SetAttribute {
        target: Target,
        name: OsString,
        value: Vec<u8>,
        must_be_new: bool,
        must_exist: bool,
    },
    RemoveAttribute {
        target: Target,
        name: OsString,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum FileTime {
    Unchanged,
    Now,
    At(Timestamp),
}

impl FileTime {
    /// The time that it sets, if any.
    pub fn at(self, now: Timestamp) -> Option<Timestamp> {
        match self {
            FileTime::Unchanged => None,
            FileTime::Now => Some(now),
            FileTime::At(time) => Some(time),
        }
    }
}

pub trait FileSystem {
    fn metadata(&self, path: &Path, follow: bool) -> Result<Metadata, Errno>;

    fn canonical(&self, path: &Path) -> Result<PathBuf, Errno>;

    fn read_link(&self, path: &Path) -> Result<PathBuf, Errno>;

    /// With `.` and `..`.
    fn list(&self, path: &Path) -> Result<Vec<DirectoryEntry>, Errno>;

    /// `wanted` is in the bits of `R_OK`, `W_OK` and `X_OK`.
    fn check_access(&self, path: &Path, wanted: u32) -> Result<(), Errno>;

    /// Opens a regular file that exists.
    fn open(&self, path: &Path, mode: OpenMode) -> Result<FileHandle, Errno>;

    fn describe(&self, file: &FileHandle) -> Result<Metadata, Errno>;

    /// The value of an extended attribute.
    fn attribute(&self, target: &Target, name: &OsStr) -> Result<Vec<u8>, Errno>;

    fn attribute_names(&self, target: &Target) -> Result<Vec<OsString>, Errno>;

    /// Up to `length` bytes; fewer only at the end of the file.
    fn read_at(&self, file: &FileHandle, offset: u64, length: u64) -> Result<Vec<u8>, Errno>;

    fn write_at(&mut self, file: &FileHandle, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Writes at the end of the file, which is at `expected` unless someone else has written to it.
    fn append(&mut self, file: &FileHandle, expected: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_at(file, expected, bytes)
    }

    fn resize(&mut self, file: &FileHandle, size: u64) -> io::Result<()>;

    fn sync(&mut self, file: &FileHandle) -> io::Result<()>;

    /// Returns the file, if the change opens one.
    fn change(&mut self, change: &Change) -> Result<Option<FileHandle>, Errno>;
}
