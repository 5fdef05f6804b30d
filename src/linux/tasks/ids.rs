//! The names by which processes, threads, open files and queues refer to each other.

use crate::linux::host::FileId;
use crate::units::{SpaceId, VirtAddr};

pub type Tid = u32;

/// A process's id is also its first thread's. Groups and sessions go by their leaders' ids.
pub type Pid = u32;

pub const FIRST_PID: Pid = 1000;
/// The first process's parent, which leads its session. Like `INIT_PID`, it is only a number.
pub const LAUNCHER_PID: Pid = FIRST_PID - 1;
/// The parent of orphans.
pub const INIT_PID: Pid = 1;

/// Names an open file, a pipe or a socket. Numbers are never reused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Channel(pub u64);

/// Where a futex word is: in a process's address space, or at an offset in a shared object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FutexKey(pub SpaceId, pub VirtAddr);

/// Names a queue of waiting threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum WaitKey {
    Futex(FutexKey),
    PiFutex(FutexKey),
    Channel(Channel),
    /// Any signal becoming pending in the process, even a blocked one.
    Signal(Pid),
    /// A child of the process ending, stopping or continuing.
    Child(Pid),
    /// The child of a `vfork` ending or starting another program.
    Vfork(Pid),
    /// The process being down to one thread.
    LastThread(Pid),
    FileLock(FileId),
    /// Nothing wakes this queue. It says whose lock a thread waits for, so that circles are found.
    LockHolder(Pid),
    /// The stores to shared mappings having all reached their files.
    WriteBack,
    /// Bytes from a host stream. Last, so that a range finds all of these.
    HostInput(Channel),
}
