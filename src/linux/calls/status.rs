//! Looking at files and directories without opening or changing them.
//!
//! What depends on the host's storage and not on the files is fixed: block sizes and counts, free
//! space, and everything about inherited streams except whether they are terminals.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{major, minor};

use super::memory_files::SHARED_FOLDER;
use super::open::DEVICES;
use super::paths::{AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW, Place};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::{Fd, HostStream, Object, RegularFile};
use crate::linux::host::{
    DirectoryEntry, FileId, FileType, Metadata, R_OK, StreamHandle, Timestamp, W_OK, X_OK,
};
use crate::linux::pseudo_files::inode_of;
use crate::units::VirtAddr;

const BLOCK_SIZE: u32 = 4096;
/// The first pseudo-terminal.
const TERMINAL_DEVICE: u64 = 136 << 8;
const STATX_BASIC_STATS: u32 = 0x7ff;
const STATX_RESERVED: u32 = 1 << 31;
const AT_EACCESS: u32 = 0x200;
const AT_NO_AUTOMOUNT: u32 = 0x800;
const AT_STATX_SYNC_TYPE: u32 = 0x6000;

fn sectors(metadata: &Metadata) -> u64 {
    metadata.size.div_ceil(BLOCK_SIZE.into()) * u64::from(BLOCK_SIZE / 512)
}

fn stat_record(metadata: &Metadata) -> Record {
    let head = Record::default().u32(metadata.id.device as u32).pad_to(16).u64(metadata.id.inode);
    let owned = head.u32(metadata.mode).u32(metadata.links).u32(metadata.uid).u32(metadata.gid);
    let sized = owned.u32(metadata.special as u32).pad_to(56).u64(metadata.size);
    let times = [metadata.accessed, metadata.modified, metadata.changed];
    let timed =
        times.iter().fold(sized, |record, time| record.u32(time.seconds as u32).u32(time.nanoseconds));
    timed.u32(BLOCK_SIZE).pad_to(96).u64(sectors(metadata))
}

fn statx_record(metadata: &Metadata) -> Record {
    let head = Record::default().u32(STATX_BASIC_STATS).u32(BLOCK_SIZE).pad_to(16);
    let owned = head.u32(metadata.links).u32(metadata.uid).u32(metadata.gid).u32(metadata.mode);
    let sized = owned.words(&[metadata.id.inode, metadata.size, sectors(metadata), 0]);
    let times = [metadata.accessed, Timestamp::default(), metadata.changed, metadata.modified];
    let timed = times
        .iter()
        .fold(sized, |record, time| record.words(&[time.seconds as u64, time.nanoseconds.into()]));
    let devices = [metadata.special, metadata.id.device];
    devices.iter().fold(timed, |record, &device| record.u32(major(device)).u32(minor(device))).pad_to(256)
}

/// A `linux_dirent64`, or a `linux_dirent`, which has the type in its last byte.
fn directory_record(entry: &DirectoryEntry, next_offset: u64, is_64: bool) -> Record {
    let size = (20 + entry.name.len()).next_multiple_of(8);
    let head = Record::default().words(&[entry.inode, next_offset]).u16(size as u16);
    let (name, kind) = (entry.name.as_bytes(), [entry.file_type as u8]);
    if is_64 {
        head.bytes(&kind).bytes(name).pad_to(size)
    } else {
        head.bytes(name).pad_to(size - 1).bytes(&kind)
    }
}

impl Entry<'_> {
    /// For what has no file on the host. No real file is on device 0.
    pub(super) fn invented_metadata(&self, file_type: FileType, permissions: u32, inode: u64) -> Metadata {
        let (identity, now) = (self.host.identity(), self.kernel.timestamp());
        Metadata {
            id: FileId { device: 0, inode },
            mode: file_type.mode(permissions),
            links: 1,
            uid: identity.uid,
            gid: identity.gid,
            accessed: now,
            modified: now,
            changed: now,
            ..Metadata::default()
        }
    }

    pub(super) fn describe(&self, file: &RegularFile) -> Result<Metadata, Errno> {
        match file {
            RegularFile::Host(file) => Ok(self.kernel.held.amend(self.host.describe(file)?)),
            RegularFile::Memory(object) => Ok(self.kernel.objects.memory_file(*object).metadata),
        }
    }

    pub fn name_of(&self, file: &RegularFile) -> Arc<Path> {
        match file {
            RegularFile::Host(file) => file.path.clone(),
            RegularFile::Memory(object) => self.kernel.objects.memory_file(*object).path.clone(),
        }
    }

    pub(super) fn descriptor_metadata(&self, fd: Fd) -> Result<Metadata, Errno> {
        let channel = self.channel(fd)?;
        let invent = |file_type, permissions| self.invented_metadata(file_type, permissions, channel.0);
        Ok(match &self.file(fd)?.object {
            Object::File(file) => self.describe(file)?,
            Object::Socket(socket) => self.invented_metadata(FileType::Socket, 0o777, socket.0),
            Object::Stream(HostStream { handle: StreamHandle::Opened(file), .. }) => {
                self.kernel.held.amend(self.host.describe(file)?)
            }
            Object::Directory { path, .. } | Object::Location(path) => {
                // Followed, a path in `/dev/fd` could lead back to this descriptor.
                self.place_metadata(self.place_of(path.to_path_buf(), false)?, false)?
            }
            Object::Generated(file) => self.invented_metadata(FileType::Regular, 0o444, file.inode),
            Object::Device(device) => {
                let special =
                    DEVICES.iter().find(|(_, known)| known == device).map_or(0, |&(number, _)| number);
                Metadata { special, ..invent(FileType::Character, 0o666) }
            }
            Object::Stream(stream) if stream.is_terminal => {
                Metadata { special: TERMINAL_DEVICE, ..invent(FileType::Character, 0o620) }
            }
            Object::Terminal(end) => self.terminal_metadata(end.name()),
            Object::Stream(_) => invent(FileType::Fifo, 0o600),
            Object::Pipe(pipe) => self.invented_metadata(FileType::Fifo, 0o600, pipe.0),
            _ => invent(FileType::Unknown, 0o600),
        })
    }

    fn place_metadata(&self, place: Place, follow: bool) -> Result<Metadata, Errno> {
        let invent =
            |file_type, permissions, inode| Ok(self.invented_metadata(file_type, permissions, inode));
        match place {
            Place::Host(path) => Ok(self.kernel.held.amend(self.host.metadata(&path, follow)?)),
            Place::Shared(name) => self.describe(&RegularFile::Memory(self.find_shared(&name)?)),
            Place::Descriptor(fd) => self.descriptor_metadata(fd),
            Place::Generated(file) => invent(FileType::Regular, 0o444, file.inode),
            Place::GeneratedDirectory(path, _) => invent(FileType::Directory, 0o555, inode_of(&path)),
            Place::GeneratedLink(_) => invent(FileType::Link, 0o777, u32::MAX.into()),
        }
    }

    fn path_metadata(&mut self, directory: Fd, path: VirtAddr, flags: u32) -> Result<Metadata, Errno> {
        require(
            flags & !(AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_EMPTY_PATH | AT_STATX_SYNC_TYPE) == 0,
            Errno::EINVAL,
        )?;
        let place = self.locate(directory, path, flags)?;
        if let Place::Host(path) = &place
            && let Some(name) = self.terminal_at(path)
        {
            return Ok(self.terminal_metadata(name));
        }
        self.place_metadata(place, flags & AT_SYMLINK_NOFOLLOW == 0)
    }

    fn report(&mut self, address: VirtAddr, record: Record) -> CallResult {
        self.write_bytes(address, &record.0)?;
        Ok(0)
    }

    pub(super) fn fstat(&mut self, fd: Fd, address: VirtAddr) -> CallResult {
        self.report(address, stat_record(&self.descriptor_metadata(fd)?))
    }

    pub(super) fn fstatat(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        address: VirtAddr,
        flags: u32,
    ) -> CallResult {
        let metadata = self.path_metadata(directory, path, flags)?;
        self.report(address, stat_record(&metadata))
    }

    pub(super) fn statx(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        flags: u32,
        mask: u32,
        address: VirtAddr,
    ) -> CallResult {
        require(
            flags & AT_STATX_SYNC_TYPE != AT_STATX_SYNC_TYPE && mask & STATX_RESERVED == 0,
            Errno::EINVAL,
        )?;
        let metadata = self.path_metadata(directory, path, flags)?;
        self.report(address, statx_record(&metadata))
    }

    pub(super) fn statfs(&mut self, path: VirtAddr, address: VirtAddr) -> CallResult {
        self.path_metadata(AT_FDCWD, path, 0)?;
        self.report_file_system(address)
    }

    pub(super) fn fstatfs(&mut self, fd: Fd, address: VirtAddr) -> CallResult {
        self.file(fd)?;
        self.report_file_system(address)
    }

    /// A half-empty ext4 of 1 TiB.
    fn report_file_system(&mut self, address: VirtAddr) -> CallResult {
        const EXT4_MAGIC: u64 = 0xef53;
        const ST_VALID: u64 = 0x20;
        let (block, all, free) = (BLOCK_SIZE.into(), 1 << 28, 1 << 27);
        let words = [EXT4_MAGIC, block, block, all, free, all, free, free, 0, 255, ST_VALID];
        self.report(address, Record::default().words(&words).pad_to(128))
    }

    pub(super) fn faccessat(&mut self, directory: Fd, path: VirtAddr, wanted: u32, flags: u32) -> CallResult {
        require(wanted & !(R_OK | W_OK | X_OK) == 0, Errno::EINVAL)?;
        require(flags & !(AT_EACCESS | AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) == 0, Errno::EINVAL)?;
        match self.locate(directory, path, flags)? {
            Place::Host(path) if self.terminal_at(&path).is_some() => {
                require(wanted & X_OK == 0, Errno::EACCES)?
            }
            Place::Host(path)
                if flags & AT_SYMLINK_NOFOLLOW != 0 && self.host.files().read_link(&path).is_ok() => {}
            Place::Host(path) => self.host.files().check_access(&path, wanted)?,
            Place::Shared(name) => self.check_memory_access(self.find_shared(&name)?, wanted)?,
            Place::Descriptor(fd) => _ = self.file(fd)?,
            _ => require(wanted & W_OK == 0, Errno::EACCES)?,
        }
        Ok(0)
    }

    pub(super) fn readlinkat(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        address: VirtAddr,
        size: i32,
    ) -> CallResult {
        require(size > 0, Errno::EINVAL)?;
        let flags = AT_SYMLINK_NOFOLLOW | if directory == AT_FDCWD { 0 } else { AT_EMPTY_PATH };
        let target = match self.locate(directory, path, flags)? {
            Place::Host(path) => self.host.files().read_link(&path)?,
            Place::Descriptor(fd) => {
                self.host.files().read_link(self.file(fd)?.path().ok_or(Errno::ENOENT)?)?
            }
            Place::GeneratedLink(target) => self.kernel.aliases.shown(&target),
            Place::Shared(name) => return Err(self.find_shared(&name).err().unwrap_or(Errno::EINVAL).into()),
            Place::Generated(_) | Place::GeneratedDirectory(..) => return Err(Errno::EINVAL.into()),
        };
        let target = target.as_os_str().as_bytes();
        let shown = &target[..target.len().min(size as usize)];
        self.write_bytes(address, shown)?;
        Ok(shown.len() as u64)
    }

    fn list(&self, path: &Path) -> Result<Vec<DirectoryEntry>, Errno> {
        match self.place_of(path.to_owned(), true)? {
            Place::GeneratedDirectory(_, listing) => Ok(listing),
            _ if path == Path::new(SHARED_FOLDER) => self.list_shared(),
            _ => self.host.files().list(path),
        }
    }

    /// A directory's offset counts entries.
    pub(super) fn getdents(&mut self, fd: Fd, address: VirtAddr, size: u32, is_64: bool) -> CallResult {
        let open = self.file(fd)?;
        let Object::Directory { path, listing } = &open.object else { return Err(Errno::ENOTDIR.into()) };
        let (path, mut offset) = (path.clone(), open.offset);
        let listing = listing.clone().map_or_else(|| self.list(&path).map(Into::into), Ok)?;
        let mut bytes = Vec::new();
        for entry in listing.iter().skip(offset as usize) {
            let record = directory_record(entry, offset + 1, is_64);
            if bytes.len() + record.0.len() > size as usize {
                require(!bytes.is_empty(), Errno::EINVAL)?;
                break;
            }
            bytes.extend(record.0);
            offset += 1;
        }
        self.write_bytes(address, &bytes)?;
        let open = self.file_mut(fd)?;
        (open.object, open.offset) = (Object::Directory { path, listing: Some(listing) }, offset);
        Ok(bytes.len() as u64)
    }
}
