//! Closing descriptors, and what the last reference to an open file takes with it.

use crate::linux::Kernel;
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::{Fd, LockOwner, Object, RegularFile};
use crate::linux::tasks::ids::{Channel, WaitKey};
use crate::linux::time::timers::TimerName;

const CLOSE_RANGE_UNSHARE: u32 = 2;
const CLOSE_RANGE_CLOEXEC: u32 = 4;

impl Kernel {
    pub(in crate::linux) fn release_file(&mut self, channel: Channel) {
        // Sockets can carry each other to any depth.
        let mut references = vec![channel];
        while let Some(channel) = references.pop() {
            let Some(closed) = self.descriptors.drop_reference(channel) else { continue };
            if let Some(file) = closed.locked {
                self.drop_locks(file, LockOwner::OpenFile(channel));
            }
            match closed.object {
                Object::File(RegularFile::Memory(object)) => self.objects.release(object),
                Object::Pipe(pipe) => self.close_pipe_end(pipe, &closed),
                Object::Socket(socket) => references.extend(self.close_socket(socket)),
                Object::Terminal(ref end) => self.close_terminal_end(end),
                Object::Stream(_) => self.scheduler.wake_all(WaitKey::HostInput(channel)),
                Object::Timer { .. } => _ = self.timers.remove(TimerName::Descriptor(channel)),
                _ => {}
            }
            self.scheduler.wake_all(WaitKey::Channel(channel));
        }
    }
}

impl Entry<'_> {
    pub(super) fn close(&mut self, fd: Fd) -> CallResult {
        self.unlock_on_close(fd);
        let slot = self.table_mut().remove(&fd).ok_or(Errno::EBADF)?;
        self.kernel.release_file(slot.file);
        Ok(0)
    }

    /// For when the process ends.
    pub fn close_all(&mut self) {
        for &fd in self.table().clone().keys() {
            self.unlock_on_close(fd);
        }
        let table = self.process().table;
        for (_, slot) in self.kernel.descriptors.tables.release(table).unwrap_or_default() {
            self.kernel.release_file(slot.file);
        }
    }

    /// Gives the process a table that no other has.
    pub(super) fn unshare_table(&mut self) {
        let (table, descriptors) = (self.process().table, &mut self.kernel.descriptors);
        if descriptors.tables.is_shared(table) {
            let copy = descriptors.inherit(table, false);
            descriptors.tables.release(table);
            self.process_mut().table = copy;
        }
    }

    pub(super) fn close_range(&mut self, first: u32, last: u32, flags: u32) -> CallResult {
        require(first <= last && flags & !(CLOSE_RANGE_UNSHARE | CLOSE_RANGE_CLOEXEC) == 0, Errno::EINVAL)?;
        if flags & CLOSE_RANGE_UNSHARE != 0 {
            self.unshare_table();
        }
        for &fd in self.table().clone().keys().filter(|&&fd| (first..=last).contains(&(fd as u32))) {
            if flags & CLOSE_RANGE_CLOEXEC != 0 {
                self.slot_mut(fd)?.close_on_exec = true;
            } else {
                self.close(fd)?;
            }
        }
        Ok(0)
    }
}
