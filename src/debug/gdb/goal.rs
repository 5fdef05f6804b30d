//! What the debugger is running for, and why it stops.

use gdbstub::common::{Signal as GdbSignal, Tid};
use gdbstub::stub::MultiThreadStopReason;
use gdbstub::target::ext::base::reverse_exec::ReplayLogPosition;
use gdbstub::target::ext::breakpoints::WatchKind;

use super::arch::gdb_signal;
use crate::linux::Signal;

/// A stop, as gdb is told of it.
pub type Stop = MultiThreadStopReason<u64>;

/// How gdb resumed the threads.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub named: Vec<u32>,
    /// Only the named threads are to run. The others run all the same, but nothing stops them.
    pub is_locked: bool,
    /// A thread that is to make one step, and whether it has begun it.
    pub stepping: Option<(u32, bool)>,
    pub passes_signal: bool,
}

impl Plan {
    pub fn covers(&self, thread: u32) -> bool {
        !self.is_locked || self.named.contains(&thread)
    }
}

/// A pass over part of a recording, for the last place to stop.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    pub from: u64,
    pub until: u64,
    /// Whose last instruction is wanted; with none, breakpoints and watchpoints are.
    pub stepping: Option<u32>,
    pub found: Option<(u64, Reason)>,
}

#[derive(Clone, Debug)]
pub enum Goal {
    Forward(Plan),
    /// gdb wants to go back, which has to wait for the end of the segment.
    Turn {
        from: u64,
        stepping: Option<u32>,
    },
    Search(Search),
    Arrive {
        time: u64,
        reason: Reason,
    },
    Detached,
}

#[derive(Clone, Copy, Debug)]
pub enum Reason {
    Breakpoint(u32),
    Watchpoint(u32, WatchKind, u64),
    Stepped(u32),
    Signal(u32, Signal),
    Interrupt,
    Beginning,
    End,
}

impl Reason {
    pub fn thread(self) -> Option<u32> {
        match self {
            Reason::Breakpoint(thread)
            | Reason::Watchpoint(thread, ..)
            | Reason::Stepped(thread)
            | Reason::Signal(thread, _) => Some(thread),
            Reason::Interrupt | Reason::Beginning | Reason::End => None,
        }
    }

    pub fn for_gdb(self, thread: u32) -> Stop {
        let tid = tid(thread);
        match self {
            Reason::Breakpoint(_) => Stop::SwBreak(tid),
            Reason::Watchpoint(_, kind, addr) => Stop::Watch { tid, kind, addr },
            Reason::Stepped(_) => Stop::SignalWithThread { tid, signal: GdbSignal::SIGTRAP },
            Reason::Signal(_, signal) => Stop::SignalWithThread { tid, signal: gdb_signal(signal) },
            Reason::Interrupt => Stop::SignalWithThread { tid, signal: GdbSignal::SIGINT },
            Reason::Beginning => Stop::ReplayLog { tid: Some(tid), pos: ReplayLogPosition::Begin },
            Reason::End => Stop::ReplayLog { tid: Some(tid), pos: ReplayLogPosition::End },
        }
    }
}

pub fn tid(thread: u32) -> Tid {
    Tid::new(thread as usize).unwrap_or(Tid::MIN)
}
