//! A thread, and what it waits for in an unfinished system call.
//!
//! Until a call finishes, the thread's registers stay as they were at its `syscall` instruction.
//! So a call is tried again, or restarted after a signal handler, by just running it again.

use std::path::Path;
use std::sync::Arc;

use reptfd_isa::Registers;

use super::ids::{Channel, Pid, WaitKey};
use super::scheduler::Ticket;
use crate::linux::abi::errno::Errno;
use crate::linux::host::FileHandle;
use crate::linux::signal::ThreadSignals;
use crate::units::{CoreId, Cycle, VirtAddr};

/// The most bytes in a thread's name.
pub const NAME_LIMIT: usize = 15;

/// The name that a thread takes from the program at `path`.
pub fn name_after(path: &Path) -> Arc<[u8]> {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    name[..name.len().min(NAME_LIMIT)].into()
}

#[derive(Clone, Debug, Default)]
pub struct Thread {
    pub pid: Pid,
    /// Stale while the thread is on a core.
    pub registers: Registers,
    pub name: Arc<[u8]>,
    /// The set of cores it may run on.
    pub affinity: u32,
    pub last_core: Option<CoreId>,
    /// Cycles spent on cores, up to when it last left one.
    pub cpu_cycles: u64,
    /// Its place in the queues that it is in.
    pub ticket: Ticket,
    /// It would run, but its process is stopped.
    pub is_parked: bool,
    pub unfinished: Option<UnfinishedCall>,
    pub signals: ThreadSignals,
    pub clear_child_tid: VirtAddr,
    pub robust_list: VirtAddr,
}

impl Thread {
    /// What the thread waits for, if that has not happened yet.
    pub fn wait(&self) -> Option<&Wait> {
        self.unfinished.as_ref().filter(|call| call.outcome.is_none()).map(|call| &call.wait)
    }
}

#[derive(Clone, Debug)]
pub struct UnfinishedCall {
    pub wait: Wait,
    pub outcome: Option<Outcome>,
}

/// How a wait ended.
#[derive(Clone, Debug)]
pub enum Outcome {
    /// Something changed: run the call again, with the same deadline and progress.
    Retry,
    Return(Result<u64, Errno>),
    /// The host has opened this file, with these flags.
    Opened(FileHandle, u32),
}

/// What a wait does when a signal handler is about to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnSignal {
    Fail,
    /// Fail, and store the time left as a `timespec` at this address unless it is null.
    FailWithTimeLeft(VirtAddr),
    /// Restart if the handler has `SA_RESTART`.
    RestartIfAsked,
    Restart,
    /// The handler waits for the call. A signal that kills does not.
    Defer,
    /// The thread awaits a commit, and keeps its core.
    Uninterruptible,
}

/// The futex bitset that matches every other.
pub const ANY_WAITER: u32 = u32::MAX;

#[derive(Clone, Debug)]
pub struct Wait {
    pub keys: Vec<WaitKey>,
    pub deadline: Cycle,
    pub on_deadline: Outcome,
    pub on_signal: OnSignal,
    /// Bytes that the call has already transferred.
    pub progress: u64,
    /// Which futex wake-ups are for this thread.
    pub bitset: u32,
    pub opening: Option<Opening>,
}

/// An end of a FIFO that is open, and gets its descriptor once the other end is too.
#[derive(Clone, Copy, Debug)]
pub struct Opening {
    pub file: Channel,
    pub pipe: Channel,
    /// How often the other end had been opened before.
    pub earlier_partners: u64,
}

impl Wait {
    pub fn on(keys: impl IntoIterator<Item = WaitKey>, on_signal: OnSignal) -> Wait {
        Wait {
            keys: keys.into_iter().collect(),
            deadline: Cycle::NEVER,
            on_deadline: Outcome::Retry,
            on_signal,
            progress: 0,
            bitset: ANY_WAITER,
            opening: None,
        }
    }

    pub fn for_commit() -> Wait {
        Wait::on([], OnSignal::Uninterruptible)
    }

    pub fn until(self, deadline: Cycle) -> Wait {
        Wait { deadline, ..self }
    }

    pub fn after(self, progress: u64) -> Wait {
        Wait { progress, ..self }
    }
}
