//! Opening, duplicating and closing descriptors.
//!
//! Opening what already exists changes nothing, so it happens at once. Creating, truncating, and
//! opening a FIFO or device wait for a commit.

use std::path::PathBuf;

use super::paths::{AT_SYMLINK_NOFOLLOW, Place};
use crate::linux::descriptors::flags::*;
use crate::linux::descriptors::{Device, Fd, HostStream, Object};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::errno::{Errno, require};
use crate::linux::host::{Change, FileHandle, FileType, Metadata, OpenMode, R_OK, Request, StreamHandle};
use crate::linux::process::RLIMIT_NOFILE;
use crate::linux::timers::TimerName;
use crate::memory::EVERYWHERE;
use crate::units::VirtAddr;

const MFD_CLOEXEC: u32 = 1;
const MFD_ALLOW_SEALING: u32 = 2;
const CLOSE_RANGE_UNSHARE: u32 = 2;
const CLOSE_RANGE_CLOEXEC: u32 = 4;

/// The devices that the kernel stands in for, by their numbers, which are the same on every Linux.
pub const DEVICES: [(u64, Device); 5] = [
    (0x103, Device::Null),
    (0x105, Device::Zero),
    (0x107, Device::Full),
    (0x109, Device::Random),
    (0x108, Device::Random),
];

fn emulated_device(metadata: &Metadata) -> Option<Device> {
    let (_, device) = DEVICES.into_iter().find(|&(number, _)| number == metadata.special)?;
    (metadata.file_type() == FileType::Character).then_some(device)
}

fn writes(flags: u32) -> bool {
    flags & O_ACCMODE != O_RDONLY || flags & O_TRUNC != 0
}

impl Entry<'_> {
    fn descriptor_limit(&self) -> Fd {
        self.kernel.process.limits[RLIMIT_NOFILE][0] as Fd
    }

    pub(super) fn free_descriptor(&self, first: Fd) -> Result<Fd, Errno> {
        self.kernel.descriptors.lowest_free(first, self.descriptor_limit())
    }

    fn install(&mut self, object: Object, flags: u32) -> CallResult {
        let fd = self.free_descriptor(0)?;
        self.kernel.descriptors.open(fd, object, flags);
        Ok(fd as u64)
    }

    /// Opens an event counter, timer or the like, whose only flags are these two.
    pub(super) fn open_internal(&mut self, object: Object, flags: u32) -> CallResult {
        require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, Errno::EINVAL)?;
        self.install(object, flags | O_RDWR)
    }

    pub(super) fn creation_permissions(&self, mode: u32) -> u32 {
        mode & 0o7777 & !self.kernel.process.umask
    }

    pub(super) fn openat(&mut self, directory: Fd, path: VirtAddr, flags: u32, mode: u32) -> CallResult {
        let flags = match flags & O_PATH {
            0 => flags | O_LARGEFILE,
            _ => flags & (O_PATH | O_CLOEXEC | O_DIRECTORY | O_NOFOLLOW),
        };
        let place = match flags & O_NOFOLLOW {
            _ if writes(flags) || flags & O_CREAT != 0 => self.locate_for_writing(directory, path)?,
            0 => self.locate(directory, path, 0)?,
            _ => self.locate(directory, path, AT_SYMLINK_NOFOLLOW)?,
        };
        self.free_descriptor(0)?;
        match place {
            Place::Host(path) => self.open_on_host(path, flags, self.creation_permissions(mode)),
            Place::Descriptor(fd) => self.reopen(fd, flags),
            Place::GeneratedLink(_) => Err(Errno::ELOOP.into()),
            _ if writes(flags) => Err(Errno::EACCES.into()),
            Place::Generated(_) if flags & O_DIRECTORY != 0 => Err(Errno::ENOTDIR.into()),
            Place::Generated(contents) => self.install(Object::Generated(contents.into()), flags),
            Place::GeneratedDirectory(path, _) => {
                self.install(Object::Directory { path: path.into(), listing: None }, flags)
            }
        }
    }

    /// Opens `/dev/fd/N`. A file starts again from its beginning; anything else is shared.
    fn reopen(&mut self, fd: Fd, flags: u32) -> CallResult {
        let open = self.kernel.descriptors.get(fd)?;
        let is_still_named = |file: &FileHandle| {
            self.host.files().metadata(&file.path, true).is_ok_and(|named| named.id == file.id)
        };
        match &open.object {
            Object::Location(path) => self.open_on_host(path.to_path_buf(), flags, 0),
            Object::File(file) if is_still_named(file) => {
                self.open_on_host(file.path.to_path_buf(), flags, 0)
            }
            Object::File(file) if !writes(flags) && open.is_readable() => {
                self.install(Object::File(file.clone()), flags)
            }
            _ => self.duplicate_from(fd, 0, flags & O_CLOEXEC != 0),
        }
    }

    fn open_on_host(&mut self, path: PathBuf, flags: u32, permissions: u32) -> CallResult {
        let has = |flag| flags & flag != 0;
        let mode = OpenMode { read: flags & O_ACCMODE != O_WRONLY, write: flags & O_ACCMODE != O_RDONLY };
        let exclusive = has(O_CREAT) && has(O_EXCL);
        let change = |path, create, truncate| Change::Open {
            path,
            mode,
            create,
            exclusive,
            truncate,
            nonblocking: has(O_NONBLOCK),
        };
        let files = self.host.files();
        let metadata = match files.metadata(&path, !has(O_NOFOLLOW) && !exclusive) {
            Err(Errno::ENOENT) if has(O_CREAT) => {
                return self.change_host(change(path, Some(permissions), false), flags);
            }
            found => found?,
        };
        require(!exclusive, Errno::EEXIST)?;
        require(!has(O_DIRECTORY) || metadata.file_type() == FileType::Directory, Errno::ENOTDIR)?;
        let object = match metadata.file_type() {
            FileType::Link if has(O_PATH) => Object::Location(path.into()),
            _ if has(O_PATH) => Object::Location(files.canonical(&path)?.into()),
            FileType::Link => return Err(Errno::ELOOP.into()),
            FileType::Directory if has(O_TMPFILE) => {
                require(mode.write, Errno::EINVAL)?;
                return self.change_host(Change::OpenUnnamed { directory: Some(path), permissions }, flags);
            }
            FileType::Directory => {
                require(!writes(flags) && !has(O_CREAT), Errno::EISDIR)?;
                files.check_access(&path, R_OK)?;
                Object::Directory { path: files.canonical(&path)?.into(), listing: None }
            }
            FileType::Regular if has(O_TRUNC) => return self.change_host(change(path, None, true), flags),
            FileType::Regular => Object::File(files.open(&path, mode)?),
            _ => match emulated_device(&metadata) {
                Some(device) => Object::Device(device),
                None => return self.change_host(change(path, None, false), flags),
            },
        };
        self.install(object, flags)
    }

    pub(super) fn change_host(&mut self, change: Change, open_flags: u32) -> CallResult {
        self.ask_host(Request::Change(change, self.timestamp()), open_flags)
    }

    /// Gives a descriptor to a file that a commit opened.
    pub fn adopt_file(&mut self, file: FileHandle, flags: u32) -> CallResult {
        if self.host.describe(&file)?.file_type() != FileType::Regular {
            return self
                .install(Object::Stream(HostStream::new(StreamHandle::Opened(file), self.host)), flags);
        }
        if flags & O_TRUNC != 0 {
            self.reload_files(|mapped| mapped.shares(file.id), EVERYWHERE);
        }
        self.install(Object::File(file), flags)
    }

    pub(super) fn memfd_create(&mut self, flags: u32) -> CallResult {
        require(flags & !(MFD_CLOEXEC | MFD_ALLOW_SEALING) == 0, Errno::EINVAL)?;
        let close_on_exec = if flags & MFD_CLOEXEC != 0 { O_CLOEXEC } else { 0 };
        self.change_host(
            Change::OpenUnnamed { directory: None, permissions: 0o777 },
            O_RDWR | O_LARGEFILE | close_on_exec,
        )
    }

    pub(super) fn check_descriptor(&mut self, fd: Fd) -> CallResult {
        self.kernel.descriptors.get(fd)?;
        Ok(0)
    }

    pub(super) fn close(&mut self, fd: Fd) -> CallResult {
        let channel = self.kernel.descriptors.channel(fd)?;
        let key = self.kernel.descriptors.wait_key(channel);
        self.unlock_on_close(fd);
        let Some(closed) = self.kernel.descriptors.close(fd)? else { return Ok(0) };
        self.drop_locks(|lock| lock.owner == Some(channel));
        self.kernel.timers.remove(&TimerName::Descriptor(channel));
        if let Object::Pipe(pipe) = closed.object {
            self.close_pipe_end(pipe, closed.is_readable())?;
        } else if let Some(key) = key {
            self.kernel.scheduler.wake_all(key);
        }
        Ok(0)
    }

    pub(super) fn close_range(&mut self, first: u32, last: u32, flags: u32) -> CallResult {
        require(first <= last && flags & !(CLOSE_RANGE_UNSHARE | CLOSE_RANGE_CLOEXEC) == 0, Errno::EINVAL)?;
        let chosen: Vec<_> =
            self.kernel.descriptors.in_use().filter(|&fd| (first..=last).contains(&(fd as u32))).collect();
        for fd in chosen {
            if flags & CLOSE_RANGE_CLOEXEC != 0 {
                self.kernel.descriptors.slot_mut(fd)?.close_on_exec = true;
            } else {
                self.close(fd)?;
            }
        }
        Ok(0)
    }

    pub(super) fn duplicate_from(&mut self, old: Fd, first: Fd, close_on_exec: bool) -> CallResult {
        self.kernel.descriptors.get(old)?;
        require((0..self.descriptor_limit()).contains(&first), Errno::EINVAL)?;
        let new = self.free_descriptor(first)?;
        self.kernel.descriptors.duplicate(old, new, close_on_exec)?;
        Ok(new as u64)
    }

    pub(super) fn dup(&mut self, old: Fd) -> CallResult {
        self.duplicate_from(old, 0, false)
    }

    pub(super) fn dup3(&mut self, old: Fd, new: Fd, flags: u32) -> CallResult {
        require(old != new && flags & !O_CLOEXEC == 0, Errno::EINVAL)?;
        require((0..self.descriptor_limit()).contains(&new), Errno::EBADF)?;
        self.kernel.descriptors.get(old)?;
        _ = self.close(new);
        self.duplicate_from(old, new, flags != 0)
    }
}
