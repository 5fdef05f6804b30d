//! Opening and duplicating descriptors.
//!
//! Opening what already exists changes nothing, so it happens at once. Creating, truncating, and
//! opening a device or a FIFO of the host's wait for a commit.

use std::path::PathBuf;

use super::paths::{AT_SYMLINK_NOFOLLOW, Place};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::flags::*;
use crate::linux::files::descriptors::{Device, Fd, HostStream, Object, RegularFile, Slot};
use crate::linux::host::{
    Change, FileHandle, FileType, Metadata, OpenMode, R_OK, Request, StreamHandle, W_OK,
};
use crate::linux::tasks::ids::Channel;
use crate::linux::tasks::process::RLIMIT_NOFILE;
use crate::units::VirtAddr;

/// The most open files in all processes together.
const OPEN_FILE_LIMIT: usize = 1 << 16;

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

pub fn writes(flags: u32) -> bool {
    flags & O_ACCMODE != O_RDONLY || flags & O_TRUNC != 0
}

impl Entry<'_> {
    fn descriptor_limit(&self) -> Fd {
        self.process().limit(RLIMIT_NOFILE) as Fd
    }

    /// The lowest that is unused, from `first` on.
    pub(super) fn free_descriptor(&self, first: Fd) -> Result<Fd, Errno> {
        let in_use =
            self.table().range(first..).zip(first..).take_while(|&((&fd, _), expected)| fd == expected);
        let fd = first + in_use.count() as Fd;
        require(fd < self.descriptor_limit(), Errno::EMFILE).map(|()| fd)
    }

    /// The descriptors that the next `N` open files will get, if there is room for them.
    pub(super) fn room_to_open<const N: usize>(&self) -> Result<[Fd; N], Errno> {
        let (mut fds, mut first) = ([0; N], 0);
        for fd in &mut fds {
            *fd = self.free_descriptor(first)?;
            first = *fd + 1;
        }
        require(self.kernel.descriptors.open_count() + N <= OPEN_FILE_LIMIT, Errno::ENFILE).map(|()| fds)
    }

    /// The unused `fd` takes over a reference to `file`.
    pub(super) fn attach(&mut self, fd: Fd, file: Channel, close_on_exec: bool) {
        self.table_mut().insert(fd, Slot { file, close_on_exec });
    }

    pub(super) fn install(&mut self, object: Object, flags: u32) -> CallResult {
        let [fd] = self.room_to_open()?;
        let file = self.kernel.descriptors.open(object, flags);
        self.attach(fd, file, flags & O_CLOEXEC != 0);
        Ok(fd as u64)
    }

    /// Opens an event counter, timer or the like, whose only flags are these two.
    pub(super) fn open_internal(&mut self, object: Object, flags: u32) -> CallResult {
        require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, Errno::EINVAL)?;
        self.install(object, flags | O_RDWR)
    }

    pub(super) fn creation_permissions(&self, mode: u32) -> u32 {
        mode & 0o7777 & !self.surroundings().umask
    }

    pub(super) fn openat(&mut self, directory: Fd, path: VirtAddr, flags: u32, mode: u32) -> CallResult {
        if let Some(opening) = self.take_opening() {
            return self.await_partner(opening, flags);
        }
        let flags = match flags & O_PATH {
            0 => flags | O_LARGEFILE,
            _ => flags & (O_PATH | O_CLOEXEC | O_DIRECTORY | O_NOFOLLOW),
        };
        let place = match flags & O_NOFOLLOW {
            _ if writes(flags) || flags & O_CREAT != 0 => self.locate_for_writing(directory, path)?,
            0 => self.locate(directory, path, 0)?,
            _ => self.locate(directory, path, AT_SYMLINK_NOFOLLOW)?,
        };
        self.room_to_open::<1>()?;
        match place {
            Place::Host(path) if let Some(name) = self.terminal_at(&path) => self.open_terminal(name, flags),
            Place::Host(path) => self.open_on_host(path, flags, self.creation_permissions(mode)),
            Place::Shared(name) => self.open_shared(name, flags, self.creation_permissions(mode)),
            Place::Descriptor(fd) => self.reopen(fd, flags),
            Place::GeneratedLink(_) => Err(Errno::ELOOP.into()),
            _ if writes(flags) => Err(Errno::EACCES.into()),
            Place::Generated(_) if flags & O_DIRECTORY != 0 => Err(Errno::ENOTDIR.into()),
            Place::Generated(file) => self.install(Object::Generated(file), flags),
            Place::GeneratedDirectory(path, _) => {
                self.install(Object::Directory { path: path.into(), listing: None }, flags)
            }
        }
    }

    /// Opens `/dev/fd/N`. A file or a pipe is opened afresh; anything else is shared.
    fn reopen(&mut self, fd: Fd, flags: u32) -> CallResult {
        let open = self.file(fd)?;
        let is_still_named = |file: &FileHandle| {
            self.host.files().metadata(&file.path, true).is_ok_and(|named| named.id == file.id)
        };
        match &open.object {
            Object::Terminal(end) if !end.is_master && self.terminal(end.terminal).has_master => {
                self.open_terminal(end.name(), flags)
            }
            Object::Location(path) => self.open_on_host(path.to_path_buf(), flags, 0),
            &Object::File(RegularFile::Memory(object)) => self.open_memory_file(object, flags),
            Object::File(RegularFile::Host(file)) if is_still_named(file) => {
                self.open_on_host(file.path.to_path_buf(), flags, 0)
            }
            // The host's handle is shared, so it can do no more than it could before.
            Object::File(file)
                if (open.is_writable() || !writes(flags))
                    && (open.is_readable() || flags & O_ACCMODE == O_WRONLY) =>
            {
                let file = file.clone();
                if flags & O_TRUNC != 0 {
                    self.resize(file.clone(), 0)?;
                }
                self.install(Object::File(file), flags)
            }
            &Object::Pipe(pipe) if flags & O_PATH == 0 => {
                require(flags & O_ACCMODE != O_ACCMODE, Errno::EINVAL)?;
                let [new] = self.room_to_open()?;
                let file = self.kernel.open_pipe_end(pipe, flags);
                self.attach(new, file, flags & O_CLOEXEC != 0);
                Ok(new as u64)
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
                return self.change_host(Change::OpenUnnamed { directory: path, permissions }, flags);
            }
            FileType::Directory => {
                require(!writes(flags) && !has(O_CREAT), Errno::EISDIR)?;
                files.check_access(&path, R_OK)?;
                Object::Directory { path: files.canonical(&path)?.into(), listing: None }
            }
            FileType::Regular if has(O_TRUNC) => return self.change_host(change(path, None, true), flags),
            FileType::Regular => Object::File(RegularFile::Host(files.open(&path, mode)?)),
            FileType::Socket => return Err(Errno::ENXIO.into()),
            FileType::Fifo if let Some(&pipe) = self.kernel.descriptors.fifos.get(&metadata.id) => {
                files.check_access(&path, R_OK * u32::from(mode.read) + W_OK * u32::from(mode.write))?;
                return self.open_fifo(pipe, flags);
            }
            _ => match emulated_device(&metadata) {
                Some(device) => Object::Device(device),
                None => return self.change_host(change(path, None, false), flags),
            },
        };
        self.install(object, flags)
    }

    pub(super) fn change_host(&mut self, change: Change, open_flags: u32) -> CallResult {
        self.ask_host(Request::Change(change, self.kernel.timestamp()), open_flags)
    }

    /// Gives a descriptor to a file that a commit opened.
    pub fn adopt_file(&mut self, file: FileHandle, flags: u32) -> CallResult {
        if self.host.describe(&file)?.file_type() != FileType::Regular {
            return self
                .install(Object::Stream(HostStream::new(StreamHandle::Opened(file), self.host)), flags);
        }
        if let Some(object) = self.kernel.objects.of_file(file.id).filter(|_| flags & O_TRUNC != 0) {
            self.cut_object(object, 0);
        }
        self.install(Object::File(RegularFile::Host(file)), flags)
    }

    pub(super) fn check_descriptor(&mut self, fd: Fd) -> CallResult {
        self.file(fd)?;
        Ok(0)
    }

    /// Most calls that take a descriptor refuse one from `O_PATH`.
    pub(super) fn check_is_opened(&self, fd: Fd) -> Result<(), Errno> {
        require(self.file(fd)?.flags & O_PATH == 0, Errno::EBADF)
    }

    pub(super) fn duplicate_from(&mut self, old: Fd, first: Fd, close_on_exec: bool) -> CallResult {
        let file = self.channel(old)?;
        require((0..self.descriptor_limit()).contains(&first), Errno::EINVAL)?;
        let new = self.free_descriptor(first)?;
        self.kernel.descriptors.add_reference(file);
        self.attach(new, file, close_on_exec);
        Ok(new as u64)
    }

    pub(super) fn dup(&mut self, old: Fd) -> CallResult {
        self.duplicate_from(old, 0, false)
    }

    pub(super) fn dup3(&mut self, old: Fd, new: Fd, flags: u32) -> CallResult {
        require(old != new && flags & !O_CLOEXEC == 0, Errno::EINVAL)?;
        require((0..self.descriptor_limit()).contains(&new), Errno::EBADF)?;
        self.file(old)?;
        _ = self.close(new);
        self.duplicate_from(old, new, flags != 0)
    }
}
