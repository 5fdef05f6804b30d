//! The host's own file system.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Access, AtFlags, CWD, Dir, Mode, OFlags, RenameFlags, Timespec, Timestamps, XattrFlags};

use super::files::*;
use crate::linux::abi::errno::Errno;

/// Reads grow by this much at a time, so that asking for far more than a file holds costs nothing.
const READ_PORTION: u64 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub struct RealFiles {
    /// Ours, which the host applies on top of the guest's.
    pub umask: u32,
}

impl FileHandle {
    pub(super) fn new(file: File, path: &Path) -> Result<FileHandle, Errno> {
        Ok(FileHandle {
            id: convert(&file.metadata()?).id,
            path: path.into(),
            backing: Backing::Host(Arc::new(file)),
        })
    }

    pub(super) fn on_host(&self) -> io::Result<&File> {
        match &self.backing {
            Backing::Host(file) => Ok(file),
            Backing::Overlay { .. } => Err(rustix::io::Errno::BADF.into()),
        }
    }
}

fn convert(metadata: &fs::Metadata) -> Metadata {
    let time = |seconds, nanoseconds| Timestamp { seconds, nanoseconds: nanoseconds as u32 };
    let modified = time(metadata.mtime(), metadata.mtime_nsec());
    Metadata {
        id: FileId { device: metadata.dev(), inode: metadata.ino() },
        mode: metadata.mode(),
        links: metadata.nlink() as u32,
        uid: metadata.uid(),
        gid: metadata.gid(),
        special: metadata.rdev(),
        size: metadata.size(),
        // The true access time would make each run change the next one's input.
        accessed: modified,
        modified,
        changed: time(metadata.ctime(), metadata.ctime_nsec()),
    }
}

fn open_flags(mode: OpenMode) -> OFlags {
    let access = match (mode.read, mode.write) {
        (true, true) => OFlags::RDWR,
        (false, true) => OFlags::WRONLY,
        (_, false) => OFlags::RDONLY,
    };
    access | OFlags::CLOEXEC | OFlags::NOCTTY
}

impl RealFiles {
    fn open_with(&self, path: &Path, flags: OFlags, permissions: u32) -> Result<FileHandle, Errno> {
        let file = rustix::fs::open(path, flags, Mode::from_raw_mode(permissions))?;
        FileHandle::new(file.into(), &path.canonicalize().unwrap_or_else(|_| path.to_owned()))
    }

    /// Gives a new file the permissions that our umask took and the guest's did not.
    fn undo_umask(&self, path: &Path, permissions: u32) -> io::Result<()> {
        if permissions & self.umask == 0 {
            return Ok(());
        }
        fs::set_permissions(path, fs::Permissions::from_mode(path.metadata()?.mode() | permissions))
    }

    fn set_times(target: &Target, accessed: FileTime, modified: FileTime) -> io::Result<()> {
        let convert = |time| match time {
            FileTime::Unchanged => Timespec { tv_sec: 0, tv_nsec: rustix::fs::UTIME_OMIT },
            FileTime::Now => Timespec { tv_sec: 0, tv_nsec: rustix::fs::UTIME_NOW },
            FileTime::At(time) => Timespec { tv_sec: time.seconds, tv_nsec: time.nanoseconds.into() },
        };
        let times = Timestamps { last_access: convert(accessed), last_modification: convert(modified) };
        Ok(match target {
            Target::File(file) => rustix::fs::futimens(file.on_host()?, &times),
            Target::Path { path, follow: true } => rustix::fs::utimensat(CWD, path, &times, AtFlags::empty()),
            Target::Path { path, .. } => rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW),
        }?)
    }
}

impl FileSystem for RealFiles {
    fn metadata(&self, path: &Path, follow: bool) -> Result<Metadata, Errno> {
        Ok(convert(&if follow { path.metadata() } else { path.symlink_metadata() }?))
    }

    fn canonical(&self, path: &Path) -> Result<PathBuf, Errno> {
        Ok(path.canonicalize()?)
    }

    fn read_link(&self, path: &Path) -> Result<PathBuf, Errno> {
        Ok(path.read_link()?)
    }

    fn list(&self, path: &Path) -> Result<Vec<DirectoryEntry>, Errno> {
        let directory = rustix::fs::open(path, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?;
        let convert = |entry: rustix::fs::DirEntry| DirectoryEntry {
            name: OsStr::from_bytes(entry.file_name().to_bytes()).to_owned(),
            inode: entry.ino(),
            file_type: FileType::of_mode(entry.file_type().as_raw_mode()),
        };
        Dir::new(directory)?.map(|entry| Ok(convert(entry?))).collect()
    }

    fn check_access(&self, path: &Path, wanted: u32) -> Result<(), Errno> {
        Ok(rustix::fs::access(path, Access::from_bits_truncate(wanted as _))?)
    }

    fn open(&self, path: &Path, mode: OpenMode) -> Result<FileHandle, Errno> {
        self.open_with(path, open_flags(mode), 0)
    }

    fn describe(&self, file: &FileHandle) -> Result<Metadata, Errno> {
        Ok(convert(&file.on_host()?.metadata()?))
    }

    fn attribute(&self, target: &Target, name: &OsStr) -> Result<Vec<u8>, Errno> {
        let mut value = vec![0; ATTRIBUTE_LIMIT];
        let length = match target {
            Target::File(file) => rustix::fs::fgetxattr(file.on_host()?, name, &mut value[..]),
            Target::Path { path, follow: true } => rustix::fs::getxattr(path, name, &mut value[..]),
            Target::Path { path, .. } => rustix::fs::lgetxattr(path, name, &mut value[..]),
        }?;
        Ok(value[..length].to_vec())
    }

    fn attribute_names(&self, target: &Target) -> Result<Vec<OsString>, Errno> {
        let mut list = vec![0u8; ATTRIBUTE_LIMIT];
        let length = match target {
            Target::File(file) => rustix::fs::flistxattr(file.on_host()?, &mut list[..]),
            Target::Path { path, follow: true } => rustix::fs::listxattr(path, &mut list[..]),
            Target::Path { path, .. } => rustix::fs::llistxattr(path, &mut list[..]),
        }?;
        let names = list[..length].split(|&byte| byte == 0).filter(|name| !name.is_empty());
        Ok(names.map(|name| OsStr::from_bytes(name).to_owned()).collect())
    }

    fn read_at(&self, file: &FileHandle, offset: u64, length: u64) -> Result<Vec<u8>, Errno> {
        let length = length.min((i64::MAX as u64).saturating_sub(offset));
        let mut bytes = Vec::new();
        while (bytes.len() as u64) < length {
            let done = bytes.len();
            bytes.resize(done + (length - done as u64).min(READ_PORTION) as usize, 0);
            let count = file.on_host()?.read_at(&mut bytes[done..], offset + done as u64)?;
            bytes.truncate(done + count);
            if count == 0 {
                break;
            }
        }
        Ok(bytes)
    }

    fn write_at(&mut self, file: &FileHandle, offset: u64, bytes: &[u8]) -> io::Result<()> {
        file.on_host()?.write_all_at(bytes, offset)
    }

    fn append(&mut self, file: &FileHandle, _: u64, bytes: &[u8]) -> io::Result<()> {
        // Every other write is by position, which this flag would override.
        let mut file = file.on_host()?;
        let flags = rustix::fs::fcntl_getfl(file)?;
        rustix::fs::fcntl_setfl(file, flags | OFlags::APPEND)?;
        let written = file.write_all(bytes);
        rustix::fs::fcntl_setfl(file, flags)?;
        written
    }

    fn resize(&mut self, file: &FileHandle, size: u64) -> io::Result<()> {
        file.on_host()?.set_len(size)
    }

    fn sync(&mut self, file: &FileHandle) -> io::Result<()> {
        match file.on_host()?.sync_all() {
            // Not every file system has anything to synchronise.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
            result => result,
        }
    }

    fn change(&mut self, change: &Change) -> Result<Option<FileHandle>, Errno> {
        match *change {
            Change::Open { ref path, mode, create, exclusive, truncate, nonblocking } => {
                let mut flags = open_flags(mode);
                flags.set(OFlags::CREATE, create.is_some());
                flags.set(OFlags::EXCL, exclusive);
                flags.set(OFlags::TRUNC, truncate);
                flags.set(OFlags::NONBLOCK, nonblocking);
                let is_new = !path.exists();
                let file = self.open_with(path, flags, create.unwrap_or(0))?;
                if let Some(permissions) = create.filter(|_| is_new) {
                    self.undo_umask(path, permissions)?;
                }
                return Ok(Some(file));
            }
            Change::OpenUnnamed { ref directory, permissions } => {
                let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
                let file = self.open_with(directory, flags, permissions)?;
                if permissions & self.umask != 0 {
                    file.on_host()?.set_permissions(fs::Permissions::from_mode(permissions))?;
                }
                return Ok(Some(file));
            }
            Change::MakeDirectory { ref path, permissions } => {
                rustix::fs::mkdir(path, Mode::from_raw_mode(permissions))?;
                self.undo_umask(path, permissions)?;
            }
            Change::MakeNode { ref path, file_type, permissions } => {
                let file_type = rustix::fs::FileType::from_raw_mode(file_type.mode(0));
                rustix::fs::mknodat(CWD, path, file_type, Mode::from_raw_mode(permissions), 0)?;
                self.undo_umask(path, permissions)?;
            }
            Change::Symlink { ref path, ref target } => std::os::unix::fs::symlink(target, path)?,
            Change::Link { ref from, ref to, follow } => {
                let flags = if follow { AtFlags::SYMLINK_FOLLOW } else { AtFlags::empty() };
                rustix::fs::linkat(CWD, from, CWD, to, flags)?;
            }
            Change::Rename { ref from, ref to, replace: true } => fs::rename(from, to)?,
            Change::Rename { ref from, ref to, .. } => {
                rustix::fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE)?
            }
            Change::Remove { ref path, directory: true } => fs::remove_dir(path)?,
            Change::Remove { ref path, .. } => fs::remove_file(path)?,
            Change::SetPermissions { ref target, permissions } => match target {
                Target::File(file) => {
                    file.on_host()?.set_permissions(fs::Permissions::from_mode(permissions))?
                }
                Target::Path { path, .. } => {
                    fs::set_permissions(path, fs::Permissions::from_mode(permissions))?
                }
            },
            Change::SetOwner { ref target, uid, gid } => match target {
                Target::File(file) => std::os::unix::fs::fchown(file.on_host()?, uid, gid)?,
                Target::Path { path, follow: true } => std::os::unix::fs::chown(path, uid, gid)?,
                Target::Path { path, .. } => std::os::unix::fs::lchown(path, uid, gid)?,
            },
            Change::SetTimes { ref target, accessed, modified } => {
                RealFiles::set_times(target, accessed, modified)?
            }
            Change::SetAttribute { ref target, ref name, ref value, must_be_new, must_exist } => {
                let mut flags = XattrFlags::empty();
                flags.set(XattrFlags::CREATE, must_be_new);
                flags.set(XattrFlags::REPLACE, must_exist);
                match target {
                    Target::File(file) => rustix::fs::fsetxattr(file.on_host()?, name, value, flags)?,
                    Target::Path { path, follow: true } => rustix::fs::setxattr(path, name, value, flags)?,
                    Target::Path { path, .. } => rustix::fs::lsetxattr(path, name, value, flags)?,
                }
            }
            Change::RemoveAttribute { ref target, ref name } => match target {
                Target::File(file) => rustix::fs::fremovexattr(file.on_host()?, name)?,
                Target::Path { path, follow: true } => rustix::fs::removexattr(path, name)?,
                Target::Path { path, .. } => rustix::fs::lremovexattr(path, name)?,
            },
        }
        Ok(None)
    }
}
