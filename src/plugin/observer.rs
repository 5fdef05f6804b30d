//! What an observer is told, and what it can ask.

use std::sync::Arc;

use reptfd_isa::{Registers, decode, register_name};

use crate::cpu::{Cpu, Peek};
use crate::symbols::Names;
use crate::units::{CoreId, Cycle, Group, VirtAddr};

/// Is told what happens in a run, and cannot change it. See [`Job::run_observed`](crate::Job::run_observed).
///
/// Each core's events come in order. Cores take turns, so cycles go back and forth a little between
/// them. What a rollback undoes has been told already, and is told again as it runs again.
pub trait Observer {
    /// One thing has happened, at the place that `context` describes.
    fn observe(&mut self, event: &Event<'_>, context: &Context<'_>);

    /// What to be told of a core for now. It is asked at each of the core's turns and events.
    ///
    /// By default, everything about the checked group and nothing about the redundant group.
    fn interest(&mut self, context: &Context<'_>) -> Interest {
        if context.is_redundant() { Interest::Nothing } else { Interest::Instructions }
    }

    /// Asked now and then. If true, the run ends as if it had been interrupted.
    fn wants_to_stop(&self) -> bool {
        false
    }
}

/// How much an [`Observer`] is told of a core. Segments and detections are always told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Interest {
    /// Nothing more.
    Nothing,
    /// System calls, threads, orders and stalls. The core runs at full speed.
    Events,
    /// Basic blocks, instructions, accesses and messages too. The core is interpreted.
    Instructions,
}

/// Something that happened.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The core starts on instructions that run in a row, unless one traps or a signal comes.
    #[non_exhaustive]
    Block {
        /// Their encodings.
        words: &'a [u32],
    },
    /// An instruction has run, or trapped. Its accesses and messages follow.
    #[non_exhaustive]
    Instruction {
        /// Its encoding.
        word: u32,
        /// What it added to the core's clock. A basic block's cost falls on its first instruction.
        cycles: f64,
    },
    /// The instruction loaded or stored.
    #[non_exhaustive]
    Access {
        /// False for a load.
        is_store: bool,
        /// Of the first byte.
        address: u64,
        /// In bytes.
        size: usize,
        /// Zero-extended.
        value: u64,
    },
    /// A miss of the instruction's, or of its fetch, caused a message of the coherence protocol.
    #[non_exhaustive]
    Message {
        /// As `--inject message=` names it. Each miss has one `request`.
        kind: &'static str,
        /// The address of the cache line.
        line: u64,
        /// The core that sends or receives it.
        core: usize,
    },
    /// The thread makes a system call.
    #[non_exhaustive]
    SystemCall {
        /// The n64 number, from 5000.
        number: u64,
        /// Registers `a0` to `a5`.
        arguments: [u64; 6],
    },
    /// The thread's system call returns.
    #[non_exhaustive]
    SystemCallReturn {
        /// The n64 number, from 5000.
        number: u64,
        /// Its value, or the error's number.
        result: Result<u64, u64>,
    },
    /// The context's thread came to its core, or left it.
    Thread(ThreadChange),
    /// The checked group recorded an execution order, or the redundant group obeyed one.
    #[non_exhaustive]
    Order {
        /// The step of this core's that comes second, counting from the start of the run.
        position: u64,
        /// The core whose step comes first.
        source: usize,
        /// That step.
        source_position: u64,
    },
    /// A redundant core has waited, until the context's cycle.
    #[non_exhaustive]
    Stall {
        /// For a `grant`, an `order`, or its turn in the `kernel`.
        gate: &'static str,
        /// For how long.
        cycles: f64,
    },
    /// The first-run closed a segment, or the replay-run verified one, at the context's cycle.
    #[non_exhaustive]
    Segment {
        /// Counting from 0. One that is rolled back comes again.
        number: u64,
        /// The cycle at which it began.
        started: u64,
    },
    /// The groups were found to differ.
    #[non_exhaustive]
    Detection {
        /// The comparison that failed.
        cause: &'a str,
        /// The segment that failed.
        segment: u64,
        /// The cycle from which both groups run again; none if the run ends here.
        resumed: Option<u64>,
    },
}

/// What became of a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ThreadChange {
    /// It has a core for the first time.
    Started,
    /// It left its core, to wait or to let another run.
    Suspended,
    /// It has a core again.
    Resumed,
    /// It has ended, and the run goes on.
    Exited,
}

/// Where and when an event happened.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Place {
    pub cycle: Cycle,
    pub group: Group,
    pub core: Option<CoreId>,
    pub thread: Option<u32>,
    pub process: Option<u32>,
    pub pc: Option<VirtAddr>,
}

impl Place {
    pub fn of(cpu: &Cpu) -> Place {
        let pc = Some(VirtAddr(cpu.registers.pc));
        let (thread, process) = (cpu.thread, cpu.thread.and(Some(cpu.process)));
        Place { cycle: cpu.now(), group: cpu.group, core: Some(cpu.id), thread, process, pc }
    }
}

/// Where and when an [`Event`] happened, and a view of the guest from there.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub(crate) place: Place,
    /// An instruction that has just completed.
    pub(crate) completed: Option<u32>,
    /// As an instruction left them, or as a system call found them.
    pub(crate) registers: Option<&'a Registers>,
    pub(crate) memory: Option<&'a dyn Peek>,
    pub(crate) names: &'a Names,
}

impl<'a> Context<'a> {
    pub(crate) fn new(place: Place, memory: Option<&'a dyn Peek>, names: &'a Names) -> Context<'a> {
        Context { place, completed: None, registers: None, memory, names }
    }
}

impl Context<'_> {
    /// The core's clock. In functional mode an instruction takes one cycle.
    pub fn cycle(&self) -> u64 {
        self.place.cycle.0
    }

    /// Whether this is the redundant group, and not the checked group.
    pub fn is_redundant(&self) -> bool {
        self.place.group == Group::Redundant
    }

    /// The core's number in its group, unless the event is the whole group's.
    pub fn core(&self) -> Option<usize> {
        self.place.core.map(CoreId::index)
    }

    /// The thread's id, as the guest knows it.
    pub fn thread(&self) -> Option<u32> {
        self.place.thread
    }

    /// The id of the thread's process. The first is 1000.
    pub fn process(&self) -> Option<u32> {
        self.place.process
    }

    /// The address of the instruction that the event belongs to, where that is known. For an order of
    /// the checked group's, that takes [`Interest::Instructions`].
    pub fn pc(&self) -> Option<u64> {
        self.place.pc.map(|pc| pc.0)
    }

    /// For an instruction, each register that it wrote, by name, with the value.
    pub fn results(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.completed.zip(self.registers).into_iter().flat_map(|(word, registers)| {
            decode(word).writes().indices().map(|index| (register_name(index), registers.get(index)))
        })
    }

    /// The symbol of the program or a library that covers `address`, and how far into it that is.
    ///
    /// This and [`read`](Context::read) work in the events of basic blocks, instructions and system calls.
    pub fn symbol(&self, address: u64) -> Option<(Arc<str>, u64)> {
        self.names.covering(VirtAddr(address), self.memory?)
    }

    /// Calls `visit` with each name of the symbol that covers `address`.
    pub(crate) fn visit_aliases(&self, address: u64, mut visit: impl FnMut(&str)) {
        let Some(memory) = self.memory else { return };
        for alias in
            self.names.file_at(VirtAddr(address), memory).aliases(VirtAddr(address), memory.mappings())
        {
            visit(alias);
        }
    }

    /// Copies guest memory as the group's caches hold it. Returns false if the guest could not load it.
    pub fn read(&self, address: u64, bytes: &mut [u8]) -> bool {
        self.memory.is_some_and(|memory| memory.try_look(VirtAddr(address), bytes))
    }

    /// The symbol or else the file that `pc` is in, and how far into it.
    pub(crate) fn function(&self) -> Option<(Arc<str>, u64)> {
        self.names.nearest(self.place.pc?, self.memory?)
    }
}
