//! Pipes and event counters. Both ends are the guest's, so they never touch the host.

use std::sync::Arc;

use reptfd_isa::gpr::V1;

use crate::linux::buffers::Buffers;
use crate::linux::descriptors::flags::{O_CLOEXEC, O_NONBLOCK, O_RDONLY, O_WRONLY};
use crate::linux::descriptors::{Fd, Object, Pipe};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::errno::{Errno, require};
use crate::linux::ids::{Channel, WaitKey};
use crate::units::VirtAddr;

const DEFAULT_CAPACITY: usize = 64 << 10;

/// A write of at most this many bytes is never split.
pub const PIPE_BUF: usize = 4096;

const EFD_SEMAPHORE: u32 = 1;

impl Entry<'_> {
    fn open_pipe(&mut self, [reader, writer]: [Fd; 2], flags: u32) {
        let descriptors = &mut self.kernel.descriptors;
        let channel = descriptors.new_channel();
        let pipe =
            Pipe { bytes: Arc::default(), capacity: DEFAULT_CAPACITY, has_reader: true, has_writer: true };
        descriptors.pipes.insert(channel, pipe);
        descriptors.open(reader, Object::Pipe(channel), flags | O_RDONLY);
        descriptors.open(writer, Object::Pipe(channel), flags | O_WRONLY);
    }

    fn two_free_descriptors(&self) -> Result<[Fd; 2], Errno> {
        let first = self.free_descriptor(0)?;
        Ok([first, self.free_descriptor(first + 1)?])
    }

    /// On MIPS the old call returns its descriptors in two registers.
    pub(super) fn pipe(&mut self) -> CallResult {
        let ends = self.two_free_descriptors()?;
        self.open_pipe(ends, 0);
        self.port.registers().gpr[V1] = ends[1] as u64;
        Ok(ends[0] as u64)
    }

    pub(super) fn pipe2(&mut self, address: VirtAddr, flags: u32) -> CallResult {
        require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, Errno::EINVAL)?;
        let ends = self.two_free_descriptors()?;
        self.write_bytes(address, ends.map(Fd::to_le_bytes).as_flattened())?;
        self.open_pipe(ends, flags);
        Ok(0)
    }

    pub(super) fn pipe_mut(&mut self, channel: Channel) -> Result<&mut Pipe, Errno> {
        self.kernel.descriptors.pipes.get_mut(&channel).ok_or(Errno::EBADF)
    }

    pub(super) fn close_pipe_end(&mut self, channel: Channel, is_reader: bool) -> Result<(), Errno> {
        let pipe = self.pipe_mut(channel)?;
        *if is_reader { &mut pipe.has_reader } else { &mut pipe.has_writer } = false;
        if !pipe.has_reader && !pipe.has_writer {
            self.kernel.descriptors.pipes.remove(&channel);
        }
        self.kernel.notify(WaitKey::Channel(channel));
        Ok(())
    }

    pub(super) fn read_pipe(&mut self, fd: Fd, channel: Channel, buffers: &Buffers) -> CallResult {
        let room = self.room_in(buffers)? as usize;
        let pipe = self.pipe_mut(channel)?;
        let count = room.min(pipe.bytes.len());
        if count == 0 {
            return if room > 0 && pipe.has_writer { self.would_block(fd, 0) } else { Ok(0) };
        }
        let bytes: Vec<_> = Arc::make_mut(&mut pipe.bytes).drain(..count).collect();
        self.kernel.notify(WaitKey::Channel(channel));
        self.deliver(buffers, &bytes)
    }

    pub(super) fn write_pipe(
        &mut self,
        fd: Fd,
        channel: Channel,
        buffers: &Buffers,
        total: u64,
    ) -> CallResult {
        let done = self.progress();
        let pipe = self.pipe_mut(channel)?;
        if !pipe.has_reader && total > 0 {
            return self.break_pipe();
        }
        let (left, room) = (total.saturating_sub(done), (pipe.capacity - pipe.bytes.len()) as u64);
        let count = if total <= PIPE_BUF as u64 && left > room { 0 } else { left.min(room) };
        if count > 0 {
            let bytes = self.gather(buffers, done, count, None)?;
            Arc::make_mut(&mut self.pipe_mut(channel)?.bytes).extend(bytes);
            self.kernel.notify(WaitKey::Channel(channel));
        }
        if count < left { self.would_block(fd, done + count) } else { Ok(done + count) }
    }

    pub(super) fn eventfd(&mut self, value: u32, flags: u32) -> CallResult {
        let counter = Object::EventCounter { value: value.into(), is_semaphore: flags & EFD_SEMAPHORE != 0 };
        self.open_internal(counter, flags & !EFD_SEMAPHORE)
    }

    /// Reads an event counter, or a timer's count of expirations.
    pub(super) fn read_counter(&mut self, fd: Fd, buffers: &Buffers) -> CallResult {
        require(buffers.length() >= 8, Errno::EINVAL)?;
        let (value, most) = match &mut self.kernel.descriptors.get_mut(fd)?.object {
            Object::EventCounter { value, is_semaphore: true } => (value, 1),
            Object::EventCounter { value, .. } | Object::Timer { expirations: value } => (value, u64::MAX),
            _ => return Err(Errno::EINVAL.into()),
        };
        let taken = most.min(*value);
        if taken == 0 {
            return self.would_block(fd, 0);
        }
        *value -= taken;
        self.kernel.notify(WaitKey::Channel(self.kernel.descriptors.channel(fd)?));
        self.deliver(buffers, &taken.to_le_bytes())
    }

    pub(super) fn write_counter(&mut self, fd: Fd, buffers: &Buffers) -> CallResult {
        let added = u64::from_le_bytes(self.gather(buffers, 0, 8, None)?.try_into().or(Err(Errno::EINVAL))?);
        match &mut self.kernel.descriptors.get_mut(fd)?.object {
            Object::EventCounter { value, .. } if added < u64::MAX - *value => *value += added,
            Object::EventCounter { .. } if added < u64::MAX => return self.would_block(fd, 0),
            _ => return Err(Errno::EINVAL.into()),
        }
        self.kernel.notify(WaitKey::Channel(self.kernel.descriptors.channel(fd)?));
        Ok(8)
    }
}
