//! What the debugger is running for, and why it stops.

use std::os::unix::ffi::OsStrExt;

use super::arch::{GDB_SIGINT, GDB_SIGTRAP, gdb_signal};
use super::connection::{hex, number};
use super::inferior::Inferior;
use super::points::WatchKind;
use crate::cpu::ProcessEnd;
use crate::linux::Signal;

/// The threads that a packet names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    All,
    Process(u32),
    Thread(u32),
}

impl Scope {
    /// From `pPID.TID`, `pPID` or `TID`, where -1 means all and 0 any.
    pub fn parse(text: &str) -> Option<Scope> {
        let id = |text: &str| if text == "-1" { Some(0) } else { u32::try_from(number(text)?).ok() };
        let (process, thread) = match text.strip_prefix('p') {
            Some(both) => both.split_once('.').unwrap_or((both, "-1")),
            None => ("-1", text),
        };
        Some(match (id(process)?, id(thread)?) {
            (0, 0) => Scope::All,
            (process, 0) => Scope::Process(process),
            (_, thread) => Scope::Thread(thread),
        })
    }

    pub fn has(self, process: u32, thread: u32) -> bool {
        [Scope::All, Scope::Process(process), Scope::Thread(thread)].contains(&self)
    }
}

/// How gdb resumed the threads.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The threads that are to run. The others run all the same, but nothing stops them.
    pub scopes: Vec<Scope>,
    /// A thread that is to make one step, and whether it has begun it.
    pub stepping: Option<(u32, bool)>,
    /// Each with the thread that is to get it.
    pub signals: Vec<(u32, Signal)>,
}

impl Plan {
    pub fn covers(&self, process: u32, thread: u32) -> bool {
        self.scopes.iter().any(|scope| scope.has(process, thread))
    }

    /// Whether it names only single threads, as it does to step past a breakpoint.
    pub fn is_locked(&self) -> bool {
        self.scopes.iter().all(|scope| matches!(scope, Scope::Thread(_)))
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

/// The first field is the thread, unless it says otherwise.
#[derive(Clone, Copy, Debug)]
pub enum Reason {
    Breakpoint(u32),
    Watchpoint(u32, WatchKind, u64),
    Stepped(u32),
    Signal(u32, Signal),
    CallEntry(u32, u64),
    CallReturn(u32, u64),
    Fork { thread: u32, child: u32, is_vfork: bool },
    VforkDone(u32),
    Exec(u32),
    Ended { process: u32, end: ProcessEnd },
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
            | Reason::Signal(thread, _)
            | Reason::CallEntry(thread, _)
            | Reason::CallReturn(thread, _)
            | Reason::Fork { thread, .. }
            | Reason::VforkDone(thread)
            | Reason::Exec(thread) => Some(thread),
            Reason::Ended { .. } | Reason::Interrupt | Reason::Beginning | Reason::End => None,
        }
    }

    /// The stop reply, which blames the inferior's selected thread.
    pub fn packet(self, inferior: &Inferior) -> String {
        let thread = inferior.thread_name(inferior.selected);
        let stop = |signal: u8, details: &str| format!("T{signal:02x}{details}thread:{thread};");
        let trap = |key: &str, value: &str| stop(GDB_SIGTRAP, &format!("{key}:{value};"));
        match self {
            Reason::Breakpoint(_) if inferior.client.has("swbreak") => trap("swbreak", ""),
            Reason::Breakpoint(_) | Reason::Stepped(_) => stop(GDB_SIGTRAP, ""),
            Reason::Watchpoint(_, WatchKind::Write, address) => trap("watch", &format!("{address:x}")),
            Reason::Watchpoint(_, WatchKind::Read, address) => trap("rwatch", &format!("{address:x}")),
            Reason::Watchpoint(_, WatchKind::Access, address) => trap("awatch", &format!("{address:x}")),
            Reason::Signal(_, signal) => stop(gdb_signal(signal.number()), ""),
            Reason::CallEntry(_, call) => trap("syscall_entry", &format!("{call:x}")),
            Reason::CallReturn(_, call) => trap("syscall_return", &format!("{call:x}")),
            Reason::Fork { child, is_vfork, .. } => {
                trap(if is_vfork { "vfork" } else { "fork" }, &inferior.thread_name(child))
            }
            Reason::VforkDone(_) => trap("vforkdone", ""),
            Reason::Exec(process) => {
                let path = inferior.processes.get(&process).map(|it| it.names.program().path());
                trap("exec", &hex(path.map_or(&[], |path| path.as_os_str().as_bytes())))
            }
            Reason::Ended { process, end } => {
                let how = match end {
                    ProcessEnd::Status(status) => format!("W{status:02x}"),
                    ProcessEnd::Signal(signal) => format!("X{:02x}", gdb_signal(signal)),
                };
                if inferior.client.has("multiprocess") { format!("{how};process:{process:x}") } else { how }
            }
            Reason::Interrupt => stop(GDB_SIGINT, ""),
            Reason::Beginning if inferior.is_reversible => trap("replaylog", "begin"),
            Reason::Beginning => stop(GDB_SIGTRAP, ""),
            Reason::End => trap("replaylog", "end"),
        }
    }
}
