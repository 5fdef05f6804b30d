//! Calls that change names and attributes in the file system. Each waits for a commit.

use super::paths::{AT_EMPTY_PATH, AT_FDCWD, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_SYMLINK_NOFOLLOW, Place};
use crate::linux::clock::SECOND;
use crate::linux::descriptors::{Fd, Object};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::errno::{Errno, require};
use crate::linux::host::{Change, FileTime, FileType, Target, Timestamp};
use crate::units::VirtAddr;

const RENAME_NOREPLACE: u32 = 1;
const UTIME_NOW: u64 = (1 << 30) - 1;
const UTIME_OMIT: u64 = (1 << 30) - 2;

fn file_time(seconds: u64, nanoseconds: u64) -> Result<FileTime, Errno> {
    match nanoseconds {
        UTIME_NOW => Ok(FileTime::Now),
        UTIME_OMIT => Ok(FileTime::Unchanged),
        ..SECOND => Ok(FileTime::At(Timestamp { seconds: seconds as i64, nanoseconds: nanoseconds as u32 })),
        _ => Err(Errno::EINVAL),
    }
}

impl Entry<'_> {
    fn change(&mut self, change: Change) -> CallResult {
        self.change_host(change, 0)
    }

    pub(super) fn umask(&mut self, mask: u32) -> CallResult {
        Ok(std::mem::replace(&mut self.kernel.process.umask, mask & 0o777).into())
    }

    pub(super) fn mkdirat(&mut self, directory: Fd, path: VirtAddr, mode: u32) -> CallResult {
        let path = self.host_path(directory, path)?;
        self.change(Change::MakeDirectory { path, permissions: self.creation_permissions(mode) })
    }

    pub(super) fn mknodat(&mut self, directory: Fd, path: VirtAddr, mode: u32) -> CallResult {
        let path = self.host_path(directory, path)?;
        require(FileType::of_mode(mode) == FileType::Fifo, Errno::EPERM)?;
        self.change(Change::MakeFifo { path, permissions: self.creation_permissions(mode) })
    }

    pub(super) fn unlinkat(&mut self, directory: Fd, path: VirtAddr, flags: u32) -> CallResult {
        require(flags & !AT_REMOVEDIR == 0, Errno::EINVAL)?;
        let path = self.host_path(directory, path)?;
        self.change(Change::Remove { path, directory: flags != 0 })
    }

    pub(super) fn renameat(
        &mut self,
        from_directory: Fd,
        from: VirtAddr,
        to_directory: Fd,
        to: VirtAddr,
        flags: u32,
    ) -> CallResult {
        require(flags & !RENAME_NOREPLACE == 0, Errno::EINVAL)?;
        let (from, to) = (self.host_path(from_directory, from)?, self.host_path(to_directory, to)?);
        self.change(Change::Rename { from, to, replace: flags == 0 })
    }

    pub(super) fn linkat(
        &mut self,
        from_directory: Fd,
        from: VirtAddr,
        to_directory: Fd,
        to: VirtAddr,
        flags: u32,
    ) -> CallResult {
        require(flags & !(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH) == 0, Errno::EINVAL)?;
        let Place::Host(from) = self.locate_for_writing(from_directory, from)? else {
            return Err(Errno::EXDEV.into());
        };
        let to = self.host_path(to_directory, to)?;
        self.change(Change::Link { from, to, follow: flags & AT_SYMLINK_FOLLOW != 0 })
    }

    pub(super) fn symlinkat(&mut self, target: VirtAddr, directory: Fd, path: VirtAddr) -> CallResult {
        let (target, path) = (self.read_path(target)?, self.host_path(directory, path)?);
        require(!target.as_os_str().is_empty(), Errno::ENOENT)?;
        self.change(Change::Symlink { path, target })
    }

    fn descriptor_target(&self, fd: Fd) -> Result<Target, Errno> {
        let open = self.kernel.descriptors.get(fd)?;
        match &open.object {
            Object::File(file) => Ok(Target::File(file.clone())),
            _ => Ok(Target::Path { path: open.path().ok_or(Errno::EPERM)?.to_path_buf(), follow: false }),
        }
    }

    fn target(&mut self, directory: Fd, path: VirtAddr, flags: u32) -> Result<Target, Errno> {
        if flags & AT_EMPTY_PATH != 0 && self.read_array(path)? == [0] {
            return self.descriptor_target(directory);
        }
        match self.locate_for_writing(directory, path)? {
            Place::Host(path) => Ok(Target::Path { path, follow: flags & AT_SYMLINK_NOFOLLOW == 0 }),
            Place::Descriptor(fd) => self.descriptor_target(fd),
            _ => Err(Errno::EPERM),
        }
    }

    pub(super) fn fchmod(&mut self, fd: Fd, mode: u32) -> CallResult {
        self.change(Change::SetPermissions {
            target: self.descriptor_target(fd)?,
            permissions: mode & 0o7777,
        })
    }

    pub(super) fn fchmodat(&mut self, directory: Fd, path: VirtAddr, mode: u32) -> CallResult {
        let target = self.target(directory, path, 0)?;
        self.change(Change::SetPermissions { target, permissions: mode & 0o7777 })
    }

    fn set_owner(&mut self, target: Target, uid: u32, gid: u32) -> CallResult {
        let [uid, gid] = [uid, gid].map(|id| (id != u32::MAX).then_some(id));
        self.change(Change::SetOwner { target, uid, gid })
    }

    pub(super) fn fchown(&mut self, fd: Fd, uid: u32, gid: u32) -> CallResult {
        self.set_owner(self.descriptor_target(fd)?, uid, gid)
    }

    pub(super) fn fchownat(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        uid: u32,
        gid: u32,
        flags: u32,
    ) -> CallResult {
        let target = self.target(directory, path, flags)?;
        self.set_owner(target, uid, gid)
    }

    /// `times` is two `timespec`s; none means now. A null `path` means the descriptor itself.
    fn set_times(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        times: Option<[u64; 4]>,
        flags: u32,
    ) -> CallResult {
        let [accessed, accessed_part, modified, modified_part] =
            times.unwrap_or([0, UTIME_NOW, 0, UTIME_NOW]);
        let (accessed, modified) = (file_time(accessed, accessed_part)?, file_time(modified, modified_part)?);
        let target = if path == VirtAddr(0) {
            self.descriptor_target(directory)
        } else {
            self.target(directory, path, flags)
        }?;
        self.change(Change::SetTimes { target, accessed, modified })
    }

    pub(super) fn utimensat(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        times: VirtAddr,
        flags: u32,
    ) -> CallResult {
        let times = self.read_optional(times)?;
        self.set_times(directory, path, times, flags)
    }

    pub(super) fn futimesat(&mut self, directory: Fd, path: VirtAddr, times: VirtAddr) -> CallResult {
        let times = self
            .read_optional(times)?
            .map(|[a, b, c, d]| [a, b.saturating_mul(1000), c, d.saturating_mul(1000)]);
        self.set_times(directory, path, times, 0)
    }

    pub(super) fn utime(&mut self, path: VirtAddr, times: VirtAddr) -> CallResult {
        let times = self.read_optional(times)?.map(|[accessed, modified]| [accessed, 0, modified, 0]);
        self.set_times(AT_FDCWD, path, times, 0)
    }
}
