//! Pipes, FIFOs that the guest made, and event counters. Both ends are the guest's, so they never touch the host.

use std::sync::Arc;

use reptfd_isa::gpr::V1;

use crate::linux::Kernel;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::flags::{O_ACCMODE, O_CLOEXEC, O_NONBLOCK, O_RDONLY, O_WRONLY};
use crate::linux::files::descriptors::{Activity, Fd, Object, OpenFile, Pipe, PipeEnd};
use crate::linux::memory::buffers::Buffers;
use crate::linux::tasks::ids::{Channel, WaitKey};
use crate::linux::tasks::thread::{OnSignal, Opening, Wait};
use crate::units::VirtAddr;

const DEFAULT_CAPACITY: usize = 64 << 10;

/// A write of at most this many bytes is never split.
pub const PIPE_BUF: usize = 4096;

const EFD_SEMAPHORE: u32 = 1;

impl Pipe {
    /// The end that an `open` with these flags waits for.
    fn partners(&self, flags: u32) -> PipeEnd {
        if flags & O_ACCMODE == O_WRONLY { self.readers } else { self.writers }
    }

    fn ends_of(&mut self, file: &OpenFile) -> impl Iterator<Item = &mut PipeEnd> {
        let reading = file.is_readable().then_some(&mut self.readers);
        reading.into_iter().chain(file.is_writable().then_some(&mut self.writers))
    }
}

impl Kernel {
    /// The pipe comes into being with its first end.
    pub(super) fn open_pipe_end(&mut self, pipe: Channel, flags: u32) -> Channel {
        let file = self.descriptors.open(Object::Pipe(pipe), flags);
        let (open, none) = (self.descriptors[file].clone(), PipeEnd::default());
        let empty =
            || Pipe { bytes: Arc::default(), capacity: DEFAULT_CAPACITY, readers: none, writers: none };
        for end in self.descriptors.pipes.entry(pipe).or_insert_with(empty).ends_of(&open) {
            end.open += 1;
            end.ever_opened += 1;
        }
        self.scheduler.wake_all(WaitKey::Channel(pipe));
        file
    }

    pub(super) fn close_pipe_end(&mut self, channel: Channel, closed: &OpenFile) {
        let pipe = &mut self.descriptors.pipes[&channel];
        for end in pipe.ends_of(closed) {
            end.open -= 1;
        }
        if pipe.readers.open + pipe.writers.open == 0 {
            self.descriptors.pipes.remove(&channel);
        }
        self.notify(WaitKey::Channel(channel));
    }
}

impl Entry<'_> {
    fn open_pipe(&mut self, ends: [Fd; 2], flags: u32) {
        let pipe = self.kernel.descriptors.new_channel();
        for (fd, access) in ends.into_iter().zip([O_RDONLY, O_WRONLY]) {
            let file = self.kernel.open_pipe_end(pipe, flags | access);
            self.attach(fd, file, flags & O_CLOEXEC != 0);
        }
    }

    /// On MIPS the old call returns its descriptors in two registers.
    pub(super) fn pipe(&mut self) -> CallResult {
        let ends = self.room_to_open()?;
        self.open_pipe(ends, 0);
        self.port.registers().gpr[V1] = ends[1] as u64;
        Ok(ends[0] as u64)
    }

    pub(super) fn pipe2(&mut self, address: VirtAddr, flags: u32) -> CallResult {
        require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, Errno::EINVAL)?;
        let ends = self.room_to_open()?;
        self.write_bytes(address, ends.map(Fd::to_le_bytes).as_flattened())?;
        self.open_pipe(ends, flags);
        Ok(0)
    }

    pub(super) fn open_fifo(&mut self, pipe: Channel, flags: u32) -> CallResult {
        require(flags & O_ACCMODE != O_ACCMODE, Errno::EINVAL)?;
        let partners =
            self.kernel.descriptors.pipes.get(&pipe).map(|pipe| pipe.partners(flags)).unwrap_or_default();
        require(
            flags & (O_ACCMODE | O_NONBLOCK) != O_WRONLY | O_NONBLOCK || partners.open > 0,
            Errno::ENXIO,
        )?;
        let file = self.kernel.open_pipe_end(pipe, flags);
        if partners.open == 0 {
            self.kernel.descriptors[file].departed_partners = partners.ever_opened;
        }
        self.await_partner(Opening { file, pipe, earlier_partners: partners.ever_opened }, flags)
    }

    /// A partner that has come and gone again counts.
    pub(super) fn await_partner(&mut self, opening: Opening, flags: u32) -> CallResult {
        let partners = self.pipe_mut(opening.pipe)?.partners(flags);
        if flags & O_NONBLOCK == 0 && partners.open == 0 && partners.ever_opened == opening.earlier_partners {
            let wait = Wait::on([WaitKey::Channel(opening.pipe)], OnSignal::RestartIfAsked);
            return Err(Wait { opening: Some(opening), ..wait }.into());
        }
        let fd = match self.free_descriptor(0) {
            Ok(fd) => fd,
            Err(error) => {
                self.kernel.release_file(opening.file);
                return Err(error.into());
            }
        };
        self.attach(fd, opening.file, flags & O_CLOEXEC != 0);
        Ok(fd as u64)
    }

    pub(super) fn pipe_mut(&mut self, channel: Channel) -> Result<&mut Pipe, Errno> {
        self.kernel.descriptors.pipes.get_mut(&channel).ok_or(Errno::EBADF)
    }

    pub(super) fn read_pipe(&mut self, fd: Fd, channel: Channel, buffers: &Buffers) -> CallResult {
        let room = self.room_in(buffers)? as usize;
        let pipe = self.pipe_mut(channel)?;
        let count = room.min(pipe.bytes.len());
        if count == 0 {
            return if room > 0 && pipe.writers.open > 0 { self.would_block(fd, 0) } else { Ok(0) };
        }
        let bytes: Vec<_> = Arc::make_mut(&mut pipe.bytes).drain(..count).collect();
        self.kernel.notify_of(Activity::Read, WaitKey::Channel(channel));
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
        if pipe.readers.open == 0 && total > 0 {
            return self.break_pipe();
        }
        let (left, room) = (total.saturating_sub(done), (pipe.capacity - pipe.bytes.len()) as u64);
        let count = if total <= PIPE_BUF as u64 && left > room { 0 } else { left.min(room) };
        if count > 0 {
            let bytes = self.gather(buffers, done, count, None)?;
            Arc::make_mut(&mut self.pipe_mut(channel)?.bytes).extend(bytes);
            self.kernel.notify_of(Activity::Write, WaitKey::Channel(channel));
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
        let (value, most) = match &mut self.file_mut(fd)?.object {
            Object::EventCounter { value, is_semaphore: true } => (value, 1),
            Object::EventCounter { value, .. } | Object::Timer { expirations: value } => (value, u64::MAX),
            _ => return Err(Errno::EINVAL.into()),
        };
        let taken = most.min(*value);
        if taken == 0 {
            return self.would_block(fd, 0);
        }
        *value -= taken;
        self.kernel.notify_of(Activity::Read, WaitKey::Channel(self.channel(fd)?));
        self.deliver(buffers, &taken.to_le_bytes())
    }

    pub(super) fn write_counter(&mut self, fd: Fd, buffers: &Buffers) -> CallResult {
        let added = u64::from_le_bytes(self.gather(buffers, 0, 8, None)?.try_into().or(Err(Errno::EINVAL))?);
        match &mut self.file_mut(fd)?.object {
            Object::EventCounter { value, .. } if added < u64::MAX - *value => *value += added,
            Object::EventCounter { .. } if added < u64::MAX => return self.would_block(fd, 0),
            _ => return Err(Errno::EINVAL.into()),
        }
        self.kernel.notify_of(Activity::Write, WaitKey::Channel(self.channel(fd)?));
        Ok(8)
    }
}
