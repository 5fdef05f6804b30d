//! Reading, writing, seeking and resizing.

use reptfd_isa::Access;

use super::paths::{AT_FDCWD, Place};
use crate::linux::Stream;
use crate::linux::buffers::Buffers;
use crate::linux::descriptors::flags::{O_APPEND, O_NONBLOCK};
use crate::linux::descriptors::{Descriptors, Device, Fd, Object};
use crate::linux::entry::{CallResult, Entry, Stop};
use crate::linux::errno::{Errno, require};
use crate::linux::host::{Effect, FileHandle, FileType, OpenMode, StreamHandle};
use crate::linux::ids::WaitKey;
use crate::linux::signal::{Signal, SignalInfo};
use crate::linux::thread::{OnSignal, Wait};
use crate::memory::EVERYWHERE;
use crate::units::VirtAddr;

/// The largest file, as on ext4. A held write must not fail later for its size alone.
const FILE_SIZE_LIMIT: u64 = (1 << 44) - 4096;

/// The most of a file that is copied in on the word of arguments that are not yet verified.
const UNVERIFIED_COPY_LIMIT: u64 = 64 << 20;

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
        let descriptors = &self.kernel.descriptors;
        let key = descriptors.wait_key(descriptors.channel(fd)?);
        if descriptors.get(fd)?.flags & O_NONBLOCK == 0 {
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
        self.kernel.descriptors.get_mut(fd)?.offset = offset;
        if self.kernel.descriptors.channel(fd)? == Descriptors::STDIN {
            self.kernel.held.move_stdin(offset);
        }
        Ok(())
    }

    /// A huge size may be a fault's doing, and copying that much could exhaust the host before the
    /// mismatch is seen. The call must have had no effect yet.
    pub(super) fn verify_before_copying(
        &mut self,
        file: &FileHandle,
        offset: u64,
        length: u64,
    ) -> Result<(), Stop> {
        let is_large = length > UNVERIFIED_COPY_LIMIT
            && self.kernel.held.size(file, self.host)?.saturating_sub(offset) > UNVERIFIED_COPY_LIMIT;
        if is_large && !self.is_retry() { Err(self.retry_after_commit().into()) } else { Ok(()) }
    }

    pub(super) fn read_file(
        &mut self,
        file: &FileHandle,
        offset: u64,
        length: u64,
    ) -> Result<Vec<u8>, Errno> {
        let length = length.min(self.kernel.parameters.memory_limit);
        self.write_back_file(file.id, offset, length);
        self.kernel.held.read(file, offset, length, self.host)
    }

    /// With a `position`, the file's own offset is neither used nor moved.
    pub(super) fn read(&mut self, fd: Fd, buffers: &Buffers, position: Option<u64>) -> CallResult {
        let open = self.kernel.descriptors.get(fd)?;
        require(open.is_readable(), Errno::EBADF)?;
        let offset = position.unwrap_or(open.offset);
        require(offset as i64 >= 0, Errno::EINVAL)?;
        let bytes = match open.object {
            Object::File(ref file) => {
                let (file, room) = (file.clone(), self.room_in(buffers)?);
                self.verify_before_copying(&file, offset, room)?;
                self.read_file(&file, offset, room)?
            }
            Object::Generated(ref contents) => {
                contents.iter().copied().skip(offset as usize).take(self.room_in(buffers)? as usize).collect()
            }
            Object::Directory { .. } | Object::Location(_) => return Err(Errno::EISDIR.into()),
            Object::Device(device) => return self.read_device(device, buffers),
            _ if position.is_some() => return Err(Errno::ESPIPE.into()),
            Object::Stream(_) => return self.read_stream(fd, buffers),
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
        let Object::Stream(stream) = &mut self.kernel.descriptors.get_mut(fd)?.object else { return Ok(0) };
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
        let open = self.kernel.descriptors.get(fd)?;
        require(open.is_writable(), Errno::EBADF)?;
        require(position.is_none_or(|position| position as i64 >= 0), Errno::EINVAL)?;
        let (total, done) = (self.usable_length(buffers, Access::Load)?, self.progress());
        let count = total.saturating_sub(done).min(self.kernel.held.room());
        match open.object {
            Object::Device(Device::Full) => return Err(Errno::ENOSPC.into()),
            Object::Device(_) => return Ok(total),
            Object::File(_) if count == 0 => {}
            Object::File(ref file) => {
                let file = file.clone();
                let offset = match position {
                    _ if open.flags & O_APPEND != 0 => self.kernel.held.size(&file, self.host)?,
                    Some(position) => position + done,
                    None => open.offset,
                };
                require(offset + count <= FILE_SIZE_LIMIT, Errno::EFBIG)?;
                let bytes = self.gather(buffers, done, count, None)?;
                self.write_file(&file, offset, bytes, None);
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
            Object::Pipe(pipe) => return self.write_pipe(fd, pipe, buffers, total),
            Object::EventCounter { .. } => return self.write_counter(fd, buffers),
            _ => return Err(Errno::EINVAL.into()),
        }
        if done + count < total {
            Err(self.retry_after_commit().after(done + count).into())
        } else {
            Ok(done + count)
        }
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
        let info = SignalInfo::from_self(Signal::PIPE, SignalInfo::SI_USER, self.host.identity().uid);
        self.kernel.send_signal(Some(self.tid), info)?;
        if self.progress() > 0 { Ok(self.progress()) } else { Err(Errno::EPIPE.into()) }
    }

    pub(super) fn lseek(&mut self, fd: Fd, distance: i64, whence: u32) -> CallResult {
        let open = self.kernel.descriptors.get_mut(fd)?;
        let size = match &mut open.object {
            Object::File(file) => self.kernel.held.size(file, self.host)?,
            Object::Generated(contents) => contents.len() as u64,
            Object::Directory { listing, .. } => {
                if (distance, whence) == (0, SEEK_SET) {
                    *listing = None;
                }
                0
            }
            Object::Stream(_) | Object::Pipe(_) => return Err(Errno::ESPIPE.into()),
            Object::Location(_) => return Err(Errno::EBADF.into()),
            _ => return Ok(0),
        };
        let offset = match whence {
            SEEK_SET => Some(distance),
            SEEK_CUR => distance.checked_add_unsigned(open.offset),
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

    pub(super) fn regular_file(&self, fd: Fd, for_writing: bool) -> Result<FileHandle, Errno> {
        let open = self.kernel.descriptors.get(fd)?;
        let Object::File(file) = &open.object else { return Err(Errno::EINVAL) };
        require(if for_writing { open.is_writable() } else { open.is_readable() }, Errno::EBADF)
            .map(|()| file.clone())
    }

    fn resize(&mut self, file: FileHandle, size: u64) -> CallResult {
        require(size as i64 >= 0, Errno::EINVAL)?;
        require(size <= FILE_SIZE_LIMIT, Errno::EFBIG)?;
        let (id, shrinks) = (file.id, size < self.kernel.held.size(&file, self.host)?);
        if shrinks {
            self.write_back_file(id, 0, size);
        }
        self.kernel.held.push(Effect::Resize { file, size, time: self.timestamp() });
        if shrinks {
            self.reload_files(|mapped| mapped.shares(id), EVERYWHERE);
        }
        Ok(0)
    }

    pub(super) fn ftruncate(&mut self, fd: Fd, size: u64) -> CallResult {
        self.kernel.descriptors.get(fd)?;
        self.resize(self.regular_file(fd, true).or(Err(Errno::EINVAL))?, size)
    }

    pub(super) fn truncate(&mut self, path: VirtAddr, size: u64) -> CallResult {
        let Place::Host(path) = self.locate_for_writing(AT_FDCWD, path)? else {
            return Err(Errno::EINVAL.into());
        };
        match self.host.metadata(&path, true)?.file_type() {
            FileType::Regular => {
                self.resize(self.host.files().open(&path, OpenMode { read: false, write: true })?, size)
            }
            FileType::Directory => Err(Errno::EISDIR.into()),
            _ => Err(Errno::EINVAL.into()),
        }
    }

    /// Extends the file without reserving space.
    pub(super) fn fallocate(&mut self, fd: Fd, mode: u32, offset: i64, length: i64) -> CallResult {
        require(offset >= 0 && length > 0, Errno::EINVAL)?;
        require(mode & !FALLOC_FL_KEEP_SIZE == 0, Errno::EOPNOTSUPP)?;
        let (file, end) = (self.regular_file(fd, true)?, offset.saturating_add(length) as u64);
        if mode == 0 && end > self.kernel.held.size(&file, self.host)? {
            self.resize(file, end)
        } else {
            Ok(0)
        }
    }

    /// The host's `fsync` is held with the writes, and keeps its place among them.
    pub(super) fn fsync(&mut self, fd: Fd) -> CallResult {
        match &self.kernel.descriptors.get(fd)?.object {
            Object::File(file) => {
                let file = file.clone();
                self.write_back_file(file.id, 0, u64::MAX);
                self.kernel.held.push(Effect::Sync(file));
            }
            Object::Directory { .. } => {}
            _ => return Err(Errno::EINVAL.into()),
        }
        Ok(0)
    }
}
