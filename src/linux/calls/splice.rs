//! `splice`, `tee` and `vmsplice`.
//!
//! No byte may be lost when the other side has to wait. So bytes leave a pipe only once they have
//! been written, and no more is read from anything else than the pipe has room for.

use std::sync::Arc;

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry, Stop};
use crate::linux::files::descriptors::flags::{O_APPEND, O_NONBLOCK};
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::memory::buffers::Buffers;
use crate::linux::tasks::ids::WaitKey;
use crate::memory::{MapChange, Permissions};
use crate::units::VirtAddr;

const SPLICE_F_NONBLOCK: u32 = 2;
const SPLICE_FLAGS: u32 = 0xf;

/// The most that one call moves: what the largest pipe holds.
const SPLICE_LIMIT: u64 = 1 << 20;

/// One side of a transfer. With a `position`, the file's own offset is neither used nor moved.
#[derive(Clone, Copy)]
struct Side {
    fd: Fd,
    position: Option<u64>,
}

impl Entry<'_> {
    /// The streams that the guest inherits look like pipes to it, unless they are terminals.
    fn is_pipe(&self, fd: Fd) -> Result<bool, Errno> {
        Ok(match &self.file(fd)?.object {
            Object::Pipe(_) => true,
            Object::Stream(stream) => !stream.is_terminal,
            _ => false,
        })
    }

    fn check_sides(&self, input: Fd, output: Fd, flags: u32) -> Result<(), Errno> {
        require(flags & !SPLICE_FLAGS == 0, Errno::EINVAL)?;
        let (input, output) = (self.file(input)?, self.file(output)?);
        require(input.is_readable() && output.is_writable(), Errno::EBADF)?;
        let is_allowed = match (&input.object, &output.object) {
            (Object::Pipe(from), Object::Pipe(to)) => from != to,
            (Object::Directory { .. }, _) => false,
            (_, Object::File(_)) => output.flags & O_APPEND == 0,
            _ => true,
        };
        require(is_allowed, Errno::EINVAL)
    }

    fn side(&mut self, fd: Fd, offset: VirtAddr) -> Result<Side, Errno> {
        require(offset == VirtAddr(0) || !self.is_pipe(fd)?, Errno::ESPIPE)?;
        Ok(Side { fd, position: self.read_optional(offset)?.map(|[position]| position) })
    }

    /// Runs `action` with `fd` as non-blocking as `flags` ask.
    fn with_patience(
        &mut self,
        fd: Fd,
        flags: u32,
        action: impl FnOnce(&mut Self) -> CallResult,
    ) -> CallResult {
        let own_flags = self.file(fd)?.flags;
        if flags & SPLICE_F_NONBLOCK != 0 {
            self.file_mut(fd)?.flags |= O_NONBLOCK;
        }
        let result = action(self);
        self.file_mut(fd)?.flags = own_flags;
        result
    }

    /// How much of `length` a write to `fd` is sure to take, if it is a pipe. That is never 0.
    fn await_room(&mut self, fd: Fd, length: u64, flags: u32) -> CallResult {
        let room = match self.file(fd)?.object {
            Object::Pipe(channel) => match self.pipe_mut(channel)? {
                pipe if pipe.readers.open == 0 => return self.break_pipe(),
                pipe => (pipe.capacity - pipe.bytes.len()) as u64,
            },
            _ => SPLICE_LIMIT,
        };
        if room == 0 {
            self.with_patience(fd, flags, |entry| entry.would_block(fd, 0))
        } else if self.kernel.held.room() == 0 {
            Err(self.retry_after_commit().into())
        } else {
            Ok(length.min(room).min(self.kernel.held.room()))
        }
    }

    /// Up to `length` bytes from the front of a pipe, which keeps them. `None` if a read would wait.
    fn peek_pipe(&mut self, fd: Fd, length: u64) -> Result<Option<Vec<u8>>, Errno> {
        match &mut self.file_mut(fd)?.object {
            &mut Object::Pipe(channel) => {
                let pipe = self.pipe_mut(channel)?;
                let bytes = pipe.bytes.iter().copied().take(length as usize).collect();
                Ok((!pipe.bytes.is_empty() || pipe.writers.open == 0).then_some(bytes))
            }
            Object::Stream(stream) => {
                stream.appetite = length;
                Ok(stream.peek().transpose()?.map(|bytes| bytes[..bytes.len().min(length as usize)].to_vec()))
            }
            _ => Err(Errno::EINVAL),
        }
    }

    fn consume_pipe(&mut self, fd: Fd, count: u64) -> Result<(), Errno> {
        match &mut self.file_mut(fd)?.object {
            &mut Object::Pipe(channel) => {
                Arc::make_mut(&mut self.pipe_mut(channel)?.bytes).drain(..count as usize);
                self.kernel.notify(WaitKey::Channel(channel));
            }
            Object::Stream(stream) => stream.consume(count as usize),
            _ => {}
        }
        Ok(())
    }

    /// Leaves the bytes in the pipe.
    fn copy_from_pipe(&mut self, pipe: Fd, output: Side, length: u64, flags: u32) -> CallResult {
        match self.peek_pipe(pipe, length.min(SPLICE_LIMIT))? {
            None => self.with_patience(pipe, flags, |entry| entry.would_block(pipe, 0)),
            Some(bytes) if bytes.is_empty() => Ok(0),
            Some(mut bytes) => {
                bytes.truncate(self.await_room(output.fd, length, flags)? as usize);
                self.write_through_memory(output.fd, bytes, output.position)
            }
        }
    }

    fn read_into_pipe(&mut self, input: Side, pipe: Fd, length: u64, flags: u32) -> CallResult {
        let count = self.await_room(pipe, length, flags)?;
        let length = count.next_multiple_of(self.page_size());
        let start = self.find_room(length)?;
        self.remap(MapChange::anonymous(
            start..start + length,
            Permissions::READ | Permissions::WRITE,
            [].into(),
        ));
        let result = (self.read(input.fd, &Buffers::one(start, count), input.position))
            .and_then(|count| self.write(pipe, &Buffers::one(start, count), None));
        self.remap(MapChange::Unmap { start, length });
        result
    }

    /// A null offset address means the descriptor's own offset.
    pub(super) fn splice(
        &mut self,
        input: Fd,
        input_offset: VirtAddr,
        output: Fd,
        output_offset: VirtAddr,
        length: u64,
        flags: u32,
    ) -> CallResult {
        if length == 0 {
            return Ok(0);
        }
        self.check_sides(input, output, flags)?;
        let (from, to) = (self.side(input, input_offset)?, self.side(output, output_offset)?);
        let count = if self.is_pipe(input)? {
            let count = self.copy_from_pipe(input, to, length, flags)?;
            self.consume_pipe(input, count)?;
            count
        } else {
            require(self.is_pipe(output)?, Errno::EINVAL)?;
            self.read_into_pipe(from, output, length, flags)?
        };
        for (side, offset) in [(from, input_offset), (to, output_offset)] {
            self.write_optional(offset, &[side.position.unwrap_or(0).wrapping_add(count)])?;
        }
        Ok(count)
    }

    pub(super) fn tee(&mut self, input: Fd, output: Fd, length: u64, flags: u32) -> CallResult {
        if length == 0 {
            return Ok(0);
        }
        self.check_sides(input, output, flags)?;
        require(self.is_pipe(input)? && self.is_pipe(output)?, Errno::EINVAL)?;
        self.copy_from_pipe(input, Side { fd: output, position: None }, length, flags)
    }

    /// The bytes are copied, so later stores to them do not reach the pipe.
    pub(super) fn vmsplice(&mut self, pipe: Fd, vector: VirtAddr, count: u64, flags: u32) -> CallResult {
        require(flags & !SPLICE_FLAGS == 0, Errno::EINVAL)?;
        require(self.is_pipe(pipe)?, Errno::EBADF)?;
        let (buffers, writes) = (self.read_vector(vector, count)?, self.file(pipe)?.is_writable());
        let transfer = if writes { Self::write } else { Self::read };
        match self.with_patience(pipe, flags, |entry| transfer(entry, pipe, &buffers, None)) {
            Err(Stop::Wait(wait)) if wait.progress > 0 && self.kernel.held.room() > 0 => Ok(wait.progress),
            result => result,
        }
    }
}
