//! The names by which threads, open files and queues refer to each other.

use crate::units::VirtAddr;

pub type Tid = u32;

/// The process's id, which is also its first thread's.
pub const PID: Tid = 1000;
pub const PARENT_PID: Tid = PID - 1;

/// Names an open file or a pipe. Numbers are never reused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Channel(pub u64);

/// Names a queue of waiting threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum WaitKey {
    Futex(VirtAddr),
    PiFutex(VirtAddr),
    Channel(Channel),
    /// Any signal becoming pending, even a blocked one.
    Signal,
    FileLock,
    /// Bytes from a host stream. Last, so that a range finds all of these.
    HostInput(Channel),
}
