//! Reading, writing, seeking and resizing.

use reptfd_isa::Access;

use super::paths::{AT_FDCWD, Place};
use crate::linux::Stream;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry, PORTION, Stop};
use crate::linux::files::descriptors::flags::{O_APPEND, O_NONBLOCK};
use crate::linux::files::descriptors::{Descriptors, Device, Fd, Object, RegularFile};
use crate::linux::host::{Effect, FileType, OpenMode, StreamHandle};
use crate::linux::memory::buffers::Buffers;
use crate::linux::pseudo_files::GeneratedFile;
use crate::linux::signal::Signal;
use crate::linux::tasks::ids::WaitKey;
use crate::linux::tasks::process::RLIMIT_FSIZE;
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::units::VirtAddr;

/// The largest file, as on ext4. A held write must not fail later for its size alone.
const FILE_SIZE_LIMIT: u64 = (1 << 44) - 4096;

/// The most of a file that is copied in on the word of arguments that are not yet verified.
pub(super) const UNVERIFIED_COPY_LIMIT: u64 = 64 << 20;

const SEEK_SET: u32 = 0;
const SEEK_CUR: u32 = 1;
const SEEK_END: u32 = 2;
const SEEK_DATA: u32 = 3;
const SEEK_HOLE: u32 = 4;

const FALLOC_FL_KEEP_SIZE: u32 = 1;

/// How glibc's dynamic linker says that a library is missing.
const LINKER_COMPLAINT: &[u8] = b": error while loading shared libraries: ";

impl Entry<'_> {
    /// How much a read into `buffers` can store.
    pub(super) fn room_in(&self, buffers: &Buffers) -> Result<u64, Errno> {
        self.usable_length(buffers, Access::Store)
    }

    fn usable_length(&self, buffers: &Buffers, access: Access) -> Result<u64, Errno> {
        let length = self.accessible_length(buffers, access);
        require(length > 0 || buffers.length() == 0, Errno::EFAULT).map(|()| length)
    }

    /// Finishes a read with these bytes.
    pub(super) fn deliver(&mut self, buffers: &Buffers, bytes: &[u8]) -> CallResult {
        self.scatter(buffers, 0, bytes)?;
        Ok(bytes.len() as u64)
    }

    /// Waits for `fd` to change, unless it is non-blocking. `progress` bytes are already done.
    pub(super) fn would_block(&mut self, fd: Fd, progress: u64) -> CallResult {
        let key = self.kernel.descriptors.wait_key(self.channel(fd)?, self.pid);
        if self.file(fd)?.flags & O_NONBLOCK == 0 {
            return Err(Wait::on(key, OnSignal::RestartIfAsked).after(progress).into());
        }
        if let Some(WaitKey::HostInput(channel)) = key
            && self.kernel.probe_input(vec![channel])
        {
            return Err(self.retry_after_commit().into());
        }
        if progress > 0 { Ok(progress) } else { Err(Errno::EAGAIN.into()) }
    }

    pub(super) fn set_offset(&mut self, fd: Fd, offset: u64) -> Result<(), Errno> {
        self.file_mut(fd)?.offset = offset;
        if self.channel(fd)? == Descriptors::STDIN {
            self.kernel.held.move_stdin(offset);
        }
        Ok(())
    }

    /// A huge size may be a fault's doing, and copying that much could exhaust the host before the
    /// mismatch is seen. The call must have had no effect yet.
    fn verify_before_copying(&mut self, file: &RegularFile, offset: u64, length: u64) -> Result<(), Stop> {
        let is_large = length > UNVERIFIED_COPY_LIMIT
            && self.describe(file)?.size.saturating_sub(offset) > UNVERIFIED_COPY_LIMIT;
        if is_large && !self.is_retry() { Err(self.retry_after_commit().into()) } else { Ok(()) }
    }

    /// Up to `length` bytes; fewer only at the end of the file.
    pub(super) fn read_file(
        &mut self,
        file: &RegularFile,
        offset: u64,
        length: u64,
    ) -> Result<Vec<u8>, Errno> {
        match file {
            RegularFile::Host(file) => self.read_host_file(file, offset, length),
            RegularFile::Memory(object) => self.read_memory_file(*object, offset, length),
        }
    }

    fn read_regular(
        &mut self,
        fd: Fd,
        file: &RegularFile,
        buffers: &Buffers,
        position: Option<u64>,
    ) -> CallResult {
        let (room, done) = (self.room_in(buffers)?, self.progress());
        let offset = position.map_or(self.file(fd)?.offset, |position| position + done);
        self.verify_before_copying(file, offset, room)?;
        let bytes = self.read_file(file, offset, room.saturating_sub(done).min(PORTION))?;
        self.scatter(buffers, done, &bytes)?;
        let count = bytes.len() as u64;
        if position.is_none() {
            self.set_offset(fd, offset + count)?;
        }
        if count == PORTION && done + count < room {
            Err(self.next_portion(done + count))
        } else {
            Ok(done + count)
        }
    }

    /// With a `position`, the file's own offset is neither used nor moved.
    pub(super) fn read(&mut self, fd: Fd, buffers: &Buffers, position: Option<u64>) -> CallResult {
        let open = self.file(fd)?;
        require(open.is_readable(), Errno::EBADF)?;
        let offset = position.unwrap_or(open.offset);
        require(offset as i64 >= 0, Errno::EINVAL)?;
        let bytes: Vec<u8> = match open.object {
            Object::File(ref file) => return self.read_regular(fd, &file.clone(), buffers, position),
            Object::Generated(GeneratedFile { ref contents, .. }) => {
                contents.iter().copied().skip(offset as usize).take(self.room_in(buffers)? as usize).collect()
            }
            Object::Directory { .. } | Object::Location(_) => return Err(Errno::EISDIR.into()),
            Object::Device(device) => return self.read_device(device, buffers),
            _ if position.is_some() => return Err(Errno::ESPIPE.into()),
            Object::Stream(_) => return self.read_stream(fd, buffers),
            Object::Socket(_) if buffers.length() == 0 => return Ok(0),
            Object::Socket(_) => return self.recvfrom(fd, buffers, 0, VirtAddr(0), VirtAddr(0)),
            Object::Terminal(ref end) => return self.read_terminal(fd, &end.clone(), buffers),
            Object::Pipe(pipe) => return self.read_pipe(fd, pipe, buffers),
            Object::EventCounter { .. } | Object::Timer { .. } => return self.read_counter(fd, buffers),
            Object::Signals(wanted) => return self.read_signals(fd, wanted, buffers),
            Object::Epoll(_) => return Err(Errno::EINVAL.into()),
        };
        if position.is_none() {
            self.set_offset(fd, offset + bytes.len() as u64)?;
        }
        self.deliver(buffers, &bytes)
    }

    fn read_stream(&mut self, fd: Fd, buffers: &Buffers) -> CallResult {
        let room = self.room_in(buffers)?;
        let Object::Stream(stream) = &mut self.file_mut(fd)?.object else { return Ok(0) };
        if room == 0 {
            return Ok(0);
        }
        stream.appetite = room;
        let Some(found) = stream.peek() else { return self.would_block(fd, 0) };
        let found = found.map(|bytes| bytes[..bytes.len().min(room as usize)].to_vec());
        stream.consume(found.as_ref().map_or(0, Vec::len));
        self.deliver(buffers, &found?)
    }

    /// A write too large to hold is made in parts, with a commit after each.
    pub(super) fn write(&mut self, fd: Fd, buffers: &Buffers, position: Option<u64>) -> CallResult {
        let open = self.file(fd)?;
        require(open.is_writable(), Errno::EBADF)?;
        require(position.is_none_or(|position| position as i64 >= 0), Errno::EINVAL)?;
        let (mut total, done) = (self.usable_length(buffers, Access::Load)?, self.progress());
        let mut count = total.saturating_sub(done).min(self.kernel.held.room()).min(PORTION);
        match open.object {
            Object::Device(Device::Full) => return Err(Errno::ENOSPC.into()),
            Object::Device(_) => return Ok(total),
            Object::File(_) if count == 0 => {}
            Object::File(ref file) => {
                let (file, is_append) = (file.clone(), open.flags & O_APPEND != 0);
                let offset = match position {
                    _ if is_append => self.describe(&file)?.size,
                    Some(position) => position + done,
                    None => open.offset,
                };
                self.check_size(offset + 1)?;
                count = count.min(self.process().limit(RLIMIT_FSIZE) - offset);
                total = total.min((self.process().limit(RLIMIT_FSIZE) - offset).saturating_add(done));
                require(offset + count <= FILE_SIZE_LIMIT, Errno::EFBIG)?;
                let bytes = self.gather(buffers, done, count, None)?;
                match file {
                    RegularFile::Host(file) => self.write_host_file(&file, offset, is_append, bytes)?,
                    RegularFile::Memory(object) => self.write_memory_file(object, offset, &bytes)?,
                }
                if position.is_none() {
                    self.set_offset(fd, offset + count)?;
                }
            }
            _ if position.is_some() => return Err(Errno::ESPIPE.into()),
            Object::Stream(ref stream) if total > 0 && self.host.is_broken(&stream.handle) => {
                return self.break_pipe();
            }
            Object::Stream(_) if count == 0 => {}
            Object::Stream(ref stream) => self.write_stream(&stream.handle.clone(), buffers, done, count)?,
            Object::Socket(_) => return self.sendto(fd, buffers, 0, VirtAddr(0), 0),
            Object::Terminal(ref end) => return self.write_terminal(fd, &end.clone(), buffers, total),
            Object::Pipe(pipe) => return self.write_pipe(fd, pipe, buffers, total),
            Object::EventCounter { .. } => return self.write_counter(fd, buffers),
            _ => return Err(Errno::EINVAL.into()),
        }
        if done + count >= total {
            Ok(done + count)
        } else if self.kernel.held.room() == 0 {
            Err(self.retry_after_commit().after(done + count).into())
        } else {
            Err(self.next_portion(done + count))
        }
    }

    /// Holds a file that is to grow to `RLIMIT_FSIZE`.
    fn check_size(&mut self, size: u64) -> Result<(), Errno> {
        if size > self.process().limit(RLIMIT_FSIZE) {
            self.raise(Signal::XFSZ);
            return Err(Errno::EFBIG);
        }
        Ok(())
    }

    fn write_stream(
        &mut self,
        stream: &StreamHandle,
        buffers: &Buffers,
        skip: u64,
        count: u64,
    ) -> Result<(), Errno> {
        let output = if let StreamHandle::Output(output) = *stream { Some(output) } else { None };
        let bytes = self.gather(buffers, skip, count, output)?;
        let start = &bytes[..bytes.len().min(512)];
        let lacks_library = output == Some(Stream::Stderr)
            && start.windows(LINKER_COMPLAINT.len()).any(|text| text == LINKER_COMPLAINT);
        self.kernel.held.output(stream, bytes);
        if lacks_library {
            let remedy = "name the folder that holds the MIPS64 libraries with -L or QEMU_LD_PREFIX, or link with -static";
            self.kernel.held.warn(format!("the guest's dynamic linker cannot load a library; {remedy}"));
        }
        Ok(())
    }

    /// Ends a write that nobody will read.
    pub(super) fn break_pipe(&mut self) -> CallResult {
        self.raise(Signal::PIPE);
        if self.progress() > 0 { Ok(self.progress()) } else { Err(Errno::EPIPE.into()) }
    }

    pub(super) fn lseek(&mut self, fd: Fd, distance: i64, whence: u32) -> CallResult {
        let open = self.file(fd)?;
        let current = open.offset;
        let size = match &open.object {
            Object::File(file) => self.describe(file)?.size,
            Object::Generated(file) => file.contents.len() as u64,
            Object::Directory { path, .. } => {
                if (distance, whence) == (0, SEEK_SET) {
                    self.file_mut(fd)?.object = Object::Directory { path: path.clone(), listing: None };
                }
                0
            }
            Object::Stream(_) | Object::Pipe(_) | Object::Socket(_) => return Err(Errno::ESPIPE.into()),
            Object::Terminal(_) => return Err(Errno::ESPIPE.into()),
            Object::Location(_) => return Err(Errno::EBADF.into()),
            _ => return Ok(0),
        };
        let offset = match whence {
            SEEK_SET => Some(distance),
            SEEK_CUR => distance.checked_add_unsigned(current),
            SEEK_END => distance.checked_add_unsigned(size),
            SEEK_DATA | SEEK_HOLE if distance as u64 >= size => return Err(Errno::ENXIO.into()),
            SEEK_DATA => Some(distance),
            SEEK_HOLE => Some(size as i64),
            _ => None,
        };
        let offset = offset.filter(|&offset| offset >= 0).ok_or(Errno::EINVAL)? as u64;
        self.set_offset(fd, offset)?;
        Ok(offset)
    }

    pub(super) fn regular_file(&self, fd: Fd, for_writing: bool) -> Result<RegularFile, Errno> {
        let open = self.file(fd)?;
        let Object::File(file) = &open.object else { return Err(Errno::EINVAL) };
        require(if for_writing { open.is_writable() } else { open.is_readable() }, Errno::EBADF)
            .map(|()| file.clone())
    }

    pub(super) fn resize(&mut self, file: RegularFile, size: u64) -> CallResult {
        require(size as i64 >= 0, Errno::EINVAL)?;
        let old = self.describe(&file)?.size;
        if size > old {
            self.check_size(size)?;
        }
        require(size <= FILE_SIZE_LIMIT, Errno::EFBIG)?;
        match file {
            RegularFile::Host(file) => {
                if let Some(object) = self.kernel.objects.of_file(file.id).filter(|_| size != old) {
                    self.cut_object(object, size.min(old));
                }
                self.kernel.held.push(Effect::Resize { file, size, time: self.kernel.timestamp() });
            }
            RegularFile::Memory(object) => self.resize_memory_file(object, size)?,
        }
        Ok(0)
    }

    pub(super) fn ftruncate(&mut self, fd: Fd, size: u64) -> CallResult {
        self.file(fd)?;
        self.resize(self.regular_file(fd, true).or(Err(Errno::EINVAL))?, size)
    }

    pub(super) fn truncate(&mut self, path: VirtAddr, size: u64) -> CallResult {
        let file = match self.locate_for_writing(AT_FDCWD, path)? {
            Place::Host(path) => match self.host.metadata(&path, true)?.file_type() {
                FileType::Regular => {
                    RegularFile::Host(self.host.files().open(&path, OpenMode { read: false, write: true })?)
                }
                FileType::Directory => return Err(Errno::EISDIR.into()),
                _ => return Err(Errno::EINVAL.into()),
            },
            Place::Shared(name) => RegularFile::Memory(self.find_shared(&name)?),
            Place::Descriptor(fd) => self.regular_file(fd, true)?,
            _ => return Err(Errno::EINVAL.into()),
        };
        self.resize(file, size)
    }

    /// Extends the file without reserving space.
    pub(super) fn fallocate(&mut self, fd: Fd, mode: u32, offset: i64, length: i64) -> CallResult {
        require(offset >= 0 && length > 0, Errno::EINVAL)?;
        require(mode & !FALLOC_FL_KEEP_SIZE == 0, Errno::EOPNOTSUPP)?;
        require(self.file(fd)?.is_writable(), Errno::EBADF)?;
        match self.descriptor_metadata(fd)?.file_type() {
            FileType::Regular => {}
            FileType::Fifo => return Err(Errno::ESPIPE.into()),
            _ => return Err(Errno::ENODEV.into()),
        }
        let (file, end) = (self.regular_file(fd, true)?, offset.saturating_add(length) as u64);
        if mode == 0 && end > self.describe(&file)?.size { self.resize(file, end) } else { Ok(0) }
    }

    /// The host's `fsync` is held with the writes, and keeps its place among them.
    pub(super) fn fsync(&mut self, fd: Fd) -> CallResult {
        match &self.file(fd)?.object {
            Object::File(RegularFile::Host(file)) => {
                let file = file.clone();
                self.flush_mappings(file.id)?;
                self.kernel.held.push(Effect::Sync(file));
            }
            Object::File(RegularFile::Memory(_)) | Object::Directory { .. } => {}
            _ => return Err(Errno::EINVAL.into()),
        }
        Ok(0)
    }
}
