//! The guest as gdb sees it, and what gdb has asked for.

use std::collections::BTreeMap;
use std::sync::Arc;

use reptfd_isa::Registers;

use super::points::{AllPoints, Points};
use super::threads::Threads;
use crate::cpu::{Peek, ProcessEnd};
use crate::linux::{Signal, auxiliary_vector, command_line};
use crate::symbols::{Names, Symbols};
use crate::units::{FIRST_PROCESS, SpaceId};

/// A process that gdb is attached to.
pub struct Process {
    /// As gdb last heard: on a recording it hears of no `execve`.
    pub space: SpaceId,
    pub names: Names,
    pub auxiliary_vector: Vec<u8>,
    pub command_line: Vec<u8>,
    /// What `brk` last returned.
    pub heap_end: u64,
    /// How it ended, if gdb could not be told at the time.
    pub end: Option<ProcessEnd>,
}

impl Process {
    pub fn new(program: Arc<Symbols>, space: SpaceId) -> Process {
        let names = Names::new(program);
        Process {
            space,
            names,
            auxiliary_vector: Vec::new(),
            command_line: Vec::new(),
            heap_end: 0,
            end: None,
        }
    }

    /// For before the program's first instruction.
    pub fn read_stack(&mut self, registers: &Registers, memory: &dyn Peek) {
        self.auxiliary_vector = auxiliary_vector(registers, memory);
        self.command_line = command_line(registers, memory);
    }

    pub fn child(&self, space: SpaceId) -> Process {
        Process {
            auxiliary_vector: self.auxiliary_vector.clone(),
            command_line: self.command_line.clone(),
            heap_end: self.heap_end,
            ..Process::new(self.names.program().clone(), space)
        }
    }
}

/// What gdb has said of itself.
#[derive(Default)]
pub struct Client {
    pub features: Vec<String>,
    /// The system calls to stop at. An empty list means all.
    pub caught_calls: Option<Vec<u64>>,
    /// Those of `handle ... pass`, for when gdb cannot be asked.
    pub passed_signals: Option<Vec<Signal>>,
}

impl Client {
    pub fn has(&self, feature: &str) -> bool {
        self.features.iter().any(|offered| offered == feature)
    }

    pub fn catches(&self, call: u64) -> bool {
        self.caught_calls.as_ref().is_some_and(|calls| calls.is_empty() || calls.contains(&call))
    }

    pub fn passes(&self, signal: Signal) -> bool {
        self.passed_signals.as_ref().is_none_or(|signals| signals.contains(&signal))
    }
}

#[derive(Default)]
pub struct Inferior {
    pub is_writable: bool,
    pub is_reversible: bool,
    pub client: Client,
    pub processes: BTreeMap<u32, Process>,
    pub threads: Threads,
    pub points: AllPoints,
    /// The thread whose registers and memory the packets are about.
    pub selected: u32,
    /// The thread that gdb last showed an interest in. A step backwards often names none.
    pub focus: u32,
    /// The thread that gdb has named for packets that resume and name none themselves.
    pub resumed: Option<u32>,
    /// By descriptor.
    pub open_files: BTreeMap<u64, Arc<Symbols>>,
}

impl Inferior {
    pub fn new(program: Arc<Symbols>) -> Inferior {
        let processes = [(FIRST_PROCESS, Process::new(program, SpaceId::FIRST))].into();
        Inferior { processes, ..Inferior::default() }
    }

    pub fn process_of(&self, thread: u32) -> u32 {
        self.threads.get(thread).map_or(FIRST_PROCESS, |thread| thread.process)
    }

    pub fn points_of(&self, process: u32) -> &Points {
        self.points.of(self.processes.get(&process).map_or(SpaceId::FIRST, |process| process.space))
    }

    /// As packets spell it.
    pub fn thread_name(&self, thread: u32) -> String {
        match self.client.has("multiprocess") {
            true => format!("p{:x}.{thread:x}", self.process_of(thread)),
            false => format!("{thread:x}"),
        }
    }

    /// gdb has left the process, or it has ended.
    pub fn forget(&mut self, process: u32) {
        self.processes.remove(&process);
        self.threads.remove_process(process);
        self.points.keep_only(|space| self.processes.values().any(|process| process.space == space));
    }
}
