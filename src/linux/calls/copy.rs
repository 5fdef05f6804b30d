//! `sendfile` and `copy_file_range`.
//!
//! The bytes pass through guest memory, mapped for the length of the call. That makes them output
//! like any other: compared between the groups, and printed again by a replay.

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry, PORTION, Stop};
use crate::linux::files::descriptors::flags::O_APPEND;
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::host::FileType;
use crate::linux::memory::buffers::Buffers;
use crate::memory::{MapChange, Permissions};
use crate::units::VirtAddr;

impl Entry<'_> {
    pub(super) fn sendfile(&mut self, to: Fd, from: Fd, from_offset: VirtAddr, length: u64) -> CallResult {
        let output = self.file(to)?;
        require(self.file(from)?.is_readable() && output.is_writable(), Errno::EBADF)?;
        require(output.flags & O_APPEND == 0 || !matches!(output.object, Object::File(_)), Errno::EINVAL)?;
        self.copy(from, from_offset, to, VirtAddr(0), length)
    }

    pub(super) fn copy_file_range(
        &mut self,
        from: Fd,
        from_offset: VirtAddr,
        to: Fd,
        to_offset: VirtAddr,
        length: u64,
        flags: u32,
    ) -> CallResult {
        let (source, target) = (self.descriptor_metadata(from)?, self.descriptor_metadata(to)?);
        let types = [source.file_type(), target.file_type()];
        require(flags == 0, Errno::EINVAL)?;
        require(!types.contains(&FileType::Directory), Errno::EISDIR)?;
        require(types == [FileType::Regular; 2], Errno::EINVAL)?;
        require(self.file(to)?.flags & O_APPEND == 0, Errno::EBADF)?;
        if source.id == target.id {
            let (start, destination) = (self.offset_for(from, from_offset)?, self.offset_for(to, to_offset)?);
            require(
                start.abs_diff(destination) >= length.min(source.size.saturating_sub(start)),
                Errno::EINVAL,
            )?;
        }
        self.copy(from, from_offset, to, to_offset, length)
    }

    /// A null address means the descriptor's own offset.
    fn offset_for(&mut self, fd: Fd, address: VirtAddr) -> Result<u64, Errno> {
        let [offset] = self.read_optional(address)?.unwrap_or([self.file(fd)?.offset]);
        Ok(offset)
    }

    /// Goes on to `length` or the end of the file. As in Linux, a pipe takes only what fits.
    fn copy(
        &mut self,
        from: Fd,
        from_offset: VirtAddr,
        to: Fd,
        to_offset: VirtAddr,
        length: u64,
    ) -> CallResult {
        let (source, target) = (self.descriptor_metadata(from)?, self.descriptor_metadata(to)?);
        // A file that is copied to its own end would never finish.
        let goes_on = source.id != target.id && !matches!(self.file(to)?.object, Object::Pipe(_));
        let (done, offset) = (self.take_progress(), self.offset_for(from, from_offset)?);
        match self.copy_portion(from, from_offset, to, to_offset, length.saturating_sub(done)) {
            Ok(count) if goes_on && count != 0 && done + count < length && offset + count < source.size => {
                Err(self.next_portion(done + count))
            }
            Ok(count) => Ok(done + count),
            Err(Stop::Wait(wait)) => Err((*wait).after(done).into()),
            Err(_) if done != 0 => Ok(done),
            Err(stop) => Err(stop),
        }
    }

    fn copy_portion(
        &mut self,
        from: Fd,
        from_offset: VirtAddr,
        to: Fd,
        to_offset: VirtAddr,
        length: u64,
    ) -> CallResult {
        let source = self.regular_file(from, false)?;
        let offset = self.offset_for(from, from_offset)?;
        let position = self.read_optional(to_offset)?.map(|[position]| position);
        require(offset as i64 >= 0, Errno::EINVAL)?;
        let room = self.kernel.held.room();
        if room == 0 {
            return Err(self.retry_after_commit().into());
        }
        let bytes = self.read_file(&source, offset, length.min(room).min(PORTION))?;
        let count = self.write_through_memory(to, bytes, position)?;
        match from_offset {
            VirtAddr(0) => self.set_offset(from, offset + count)?,
            _ => self.write_words(from_offset, &[offset + count])?,
        }
        self.write_optional(to_offset, &[position.unwrap_or(0) + count])?;
        Ok(count)
    }

    /// Waits only if nothing can be written.
    pub(super) fn write_through_memory(
        &mut self,
        fd: Fd,
        bytes: Vec<u8>,
        position: Option<u64>,
    ) -> CallResult {
        let count = bytes.len() as u64;
        let length = count.max(1).next_multiple_of(self.page_size());
        let start = self.find_room(length)?;
        self.remap(MapChange::anonymous(start..start + length, Permissions::READ, bytes.into()));
        let result = self.write(fd, &Buffers::one(start, count), position);
        self.remap(MapChange::Unmap { start, length });
        match result {
            Err(Stop::Wait(wait)) if wait.progress > 0 => Ok(wait.progress),
            result => result,
        }
    }
}
