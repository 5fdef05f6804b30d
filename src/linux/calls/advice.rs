//! Calls that ask for what holds already: caches are coherent, pages are never swapped out, and no
//! thread has priority. All that is left is to refuse the arguments that Linux refuses.

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::host::FileType;
use crate::linux::tasks::ids::Pid;
use crate::units::VirtAddr;

const POSIX_FADV_NOREUSE: u32 = 5;
const SYNC_FILE_RANGE_FLAGS: u32 = 7;

const MLOCK_ONFAULT: u32 = 1;
const MCL_ONFAULT: u32 = 4;

const PRIO_PROCESS: u32 = 0;
const PRIO_PGRP: u32 = 1;
const PRIO_USER: u32 = 2;

impl Entry<'_> {
    pub(super) fn fadvise(&mut self, fd: Fd, length: i64, advice: u32) -> CallResult {
        require(self.descriptor_metadata(fd)?.file_type() != FileType::Fifo, Errno::ESPIPE)?;
        require(length >= 0 && advice <= POSIX_FADV_NOREUSE, Errno::EINVAL)?;
        Ok(0)
    }

    pub(super) fn readahead(&mut self, fd: Fd) -> CallResult {
        require(self.file(fd)?.is_readable(), Errno::EBADF)?;
        self.regular_file(fd, false)?;
        Ok(0)
    }

    pub(super) fn sync_file_range(&mut self, fd: Fd, offset: i64, length: i64, flags: u32) -> CallResult {
        let is_stored = matches!(self.file(fd)?.object, Object::File(_) | Object::Directory { .. });
        let is_range = offset >= 0 && length >= 0 && offset.checked_add(length).is_some();
        require(is_range && flags & !SYNC_FILE_RANGE_FLAGS == 0, Errno::EINVAL)?;
        require(is_stored, Errno::ESPIPE)?;
        Ok(0)
    }

    /// Unlocking asks the same of its range.
    pub(super) fn mlock(&mut self, address: VirtAddr, length: u64, flags: u32) -> CallResult {
        require(flags & !MLOCK_ONFAULT == 0, Errno::EINVAL)?;
        let within = address.0 % self.page_size();
        self.mapped_range(VirtAddr(address.0 - within), length.checked_add(within).ok_or(Errno::EINVAL)?)?;
        Ok(0)
    }

    pub(super) fn mlockall(&mut self, flags: u32) -> CallResult {
        require(matches!(flags & !MCL_ONFAULT, 1..=3), Errno::EINVAL)?;
        Ok(0)
    }

    pub(super) fn setpriority(&mut self, kind: u32, id: i32) -> CallResult {
        let exists = match kind {
            PRIO_PROCESS => self.named_process(id).is_ok(),
            PRIO_PGRP => id == 0 || self.kernel.processes.has_group(id as Pid),
            PRIO_USER => id == 0 || id as u32 == self.kernel.uid,
            _ => return Err(Errno::EINVAL.into()),
        };
        require(exists, Errno::ESRCH)?;
        Ok(0)
    }

    /// The raw call returns 20 minus the nice value.
    pub(super) fn getpriority(&mut self, kind: u32, id: i32) -> CallResult {
        self.setpriority(kind, id).and(Ok(20))
    }
}
