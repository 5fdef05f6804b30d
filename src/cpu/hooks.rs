//! Watching the cores. A watched core keeps its schedule, so watching changes no result and no
//! cycle count. A hook that blocks pauses the machine at exactly that point.

use std::ops::Range;

use reptfd_isa::{Access, Instruction, Trap};

use super::{AllSpaces, BasicBlockProbes, Cpu, Intervention, KernelEvent, Probing};
use crate::memory::Mappings;
use crate::units::{CoreId, Cycle, Group, VirtAddr};

/// An instruction that is about to run.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub instruction: Instruction,
    /// The core's clock, with its basic block's cost spread evenly over it.
    pub cycle: Cycle,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proceed {
    Execute,
    /// The hook changed `pc`.
    Refetch,
    /// End the turn with a trap, which the hook must discard at `KernelEvent::Entered`.
    EnterKernel,
}

/// How closely one turn of a core is watched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watch {
    Nothing,
    /// It runs at full speed, and `turn_ended` follows.
    Turn,
    /// Every hook is called where a breakpoint, watched data or a basic block's probes ask for it. Elsewhere
    /// translated code may run, which calls only `slow_step`.
    Selection,
    /// Every hook is called.
    Steps,
}

/// A group's memory, as its caches hold it. Looking disturbs nothing.
pub trait Peek {
    fn mappings(&self) -> &Mappings;

    /// Whatever the permissions; what is not mapped reads as zeros.
    fn look(&self, address: VirtAddr, bytes: &mut [u8]);

    /// Whether `address` is in a page of a file that the kernel has yet to read in.
    fn is_absent(&self, address: VirtAddr) -> bool;

    /// Returns false, with nothing read, unless the guest could load all of it.
    fn try_look(&self, address: VirtAddr, bytes: &mut [u8]) -> bool {
        let allowed = self.mappings().first_denied(address, bytes.len() as u64, Access::Load).is_none();
        if allowed {
            self.look(address, bytes);
        }
        allowed
    }

    fn doubleword(&self, address: VirtAddr) -> Option<u64> {
        let mut bytes = [0; 8];
        self.try_look(address, &mut bytes).then(|| u64::from_le_bytes(bytes))
    }
}

/// A message of the coherence protocol.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub kind: &'static str,
    /// As the guest knows it.
    pub line: VirtAddr,
    /// The core that sends or receives it.
    pub core: CoreId,
}

/// The memory of a core that is running.
pub trait Inspect: Peek + AllSpaces {
    /// Writes a range that allows stores, as the step at `position`.
    fn poke(&mut self, position: u64, address: VirtAddr, bytes: &[u8]);

    /// Flips bits in the core's record of its last `ll`, if it keeps one of its own.
    fn flip_link(&mut self, _bits: u64) {}

    /// Starts or stops keeping the messages that misses cause.
    fn keep_messages(&mut self, _keep: bool) {}

    /// Moves the messages kept so far to the end of `messages`.
    fn take_messages(&mut self, _messages: &mut Vec<Sent>) {}
}

/// What happens between turns. It is told whether or not anything is watched.
#[derive(Clone)]
pub enum Notice<'a> {
    EntersKernel {
        cpu: &'a Cpu,
        trap: Option<Trap>,
        memory: &'a dyn Peek,
    },
    LeavesKernel {
        cpu: &'a Cpu,
        memory: &'a dyn Peek,
    },
    /// An execution order for `cpu`'s step at `position` was recorded, or obeyed.
    Order {
        cpu: &'a Cpu,
        position: u64,
        source: CoreId,
        source_position: u64,
    },
    /// A redundant core has just waited at a gate.
    Stall {
        cpu: &'a Cpu,
        gate: &'static str,
        ticks: u64,
    },
    /// The first-run has closed a segment, or the replay-run has verified one.
    Segment {
        group: Group,
        cycles: Range<Cycle>,
    },
}

pub trait Hooks {
    /// Asked as a core starts a turn.
    fn watch(&mut self, cpu: &Cpu) -> Watch;

    #[inline(always)]
    fn are_attached(&self) -> bool {
        true
    }

    fn breakpoints(&self) -> &[u64] {
        &[]
    }

    /// The data whose loads and stores every hook must see.
    fn watched(&self) -> &[Range<u64>] {
        &[]
    }

    /// Asked again and again in a watched turn.
    fn probing(&mut self) -> Option<Probing> {
        None
    }

    /// Asked once for each basic block that a group runs while `probing`.
    fn probes(
        &mut self,
        _cpu: &Cpu,
        _start: u64,
        _: &[Instruction],
        _: &mut dyn Inspect,
    ) -> BasicBlockProbes {
        BasicBlockProbes::default()
    }

    /// Translated code is at an instruction that misses, or is rare. No other causes an execution order.
    fn slow_step(&mut self, _cpu: &Cpu, _cycle: Cycle) {}

    /// The core starts on these instructions, or goes on with them from the one at `offset`.
    fn basic_block(
        &mut self,
        _cpu: &Cpu,
        _instructions: &[Instruction],
        _offset: usize,
        _: &mut dyn Inspect,
    ) {
    }

    fn before(&mut self, _cpu: &mut Cpu, _step: Step, _: &mut dyn Inspect) -> Proceed {
        Proceed::Execute
    }

    /// The instruction loaded or stored `value`.
    fn access(&mut self, _access: Access, _address: VirtAddr, _size: usize, _value: u64) {}

    /// The instruction's result, on its way to the register and the checksum.
    fn result(&mut self, value: u64) -> u64 {
        value
    }

    /// The instruction completed. One that traps ends the turn instead.
    fn after(&mut self, _cpu: &Cpu, _: &mut dyn Inspect) {}

    /// Taking the trap away makes the core try its instruction again.
    fn turn_ended(&mut self, _cpu: &mut Cpu, _trap: &mut Option<Trap>, _: &mut dyn Inspect) {}

    fn notice(&mut self, _notice: &Notice<'_>) {}

    /// The core has the registers of `thread`, which it may not name yet.
    fn in_kernel(
        &mut self,
        _cpu: &mut Cpu,
        _thread: u32,
        _: &KernelEvent,
        _: &mut dyn AllSpaces,
    ) -> Intervention {
        Intervention::default()
    }
}

pub struct NoHooks;

impl Hooks for NoHooks {
    fn watch(&mut self, _: &Cpu) -> Watch {
        Watch::Nothing
    }

    #[inline(always)]
    fn are_attached(&self) -> bool {
        false
    }
}

/// Two sets of hooks, called in order. Each is called whenever either watches. Only the second can
/// have probes.
pub struct Both<'a>(pub &'a mut dyn Hooks, pub &'a mut dyn Hooks);

impl Hooks for Both<'_> {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        let watch = self.0.watch(cpu).max(self.1.watch(cpu));
        // Only one list of each kind can be passed on.
        fn clash<T: PartialEq>(one: &[T], other: &[T]) -> bool {
            !one.is_empty() && !other.is_empty() && one != other
        }
        let is_lost =
            || clash(self.0.breakpoints(), self.1.breakpoints()) || clash(self.0.watched(), self.1.watched());
        if watch == Watch::Selection && is_lost() { Watch::Steps } else { watch }
    }

    fn breakpoints(&self) -> &[u64] {
        if self.0.breakpoints().is_empty() { self.1.breakpoints() } else { self.0.breakpoints() }
    }

    fn watched(&self) -> &[Range<u64>] {
        if self.0.watched().is_empty() { self.1.watched() } else { self.0.watched() }
    }

    fn probing(&mut self) -> Option<Probing> {
        self.1.probing()
    }

    fn probes(
        &mut self,
        cpu: &Cpu,
        start: u64,
        code: &[Instruction],
        memory: &mut dyn Inspect,
    ) -> BasicBlockProbes {
        self.1.probes(cpu, start, code, memory)
    }

    fn slow_step(&mut self, cpu: &Cpu, cycle: Cycle) {
        self.0.slow_step(cpu, cycle);
        self.1.slow_step(cpu, cycle);
    }

    fn basic_block(
        &mut self,
        cpu: &Cpu,
        instructions: &[Instruction],
        offset: usize,
        memory: &mut dyn Inspect,
    ) {
        self.0.basic_block(cpu, instructions, offset, memory);
        self.1.basic_block(cpu, instructions, offset, memory);
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        match self.0.before(cpu, step, memory) {
            Proceed::Execute => self.1.before(cpu, step, memory),
            other => other,
        }
    }

    fn access(&mut self, access: Access, address: VirtAddr, size: usize, value: u64) {
        self.0.access(access, address, size, value);
        self.1.access(access, address, size, value);
    }

    fn result(&mut self, value: u64) -> u64 {
        self.1.result(self.0.result(value))
    }

    fn after(&mut self, cpu: &Cpu, memory: &mut dyn Inspect) {
        self.0.after(cpu, memory);
        self.1.after(cpu, memory);
    }

    fn turn_ended(&mut self, cpu: &mut Cpu, trap: &mut Option<Trap>, memory: &mut dyn Inspect) {
        self.0.turn_ended(cpu, trap, memory);
        self.1.turn_ended(cpu, trap, memory);
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        self.0.notice(notice);
        self.1.notice(notice);
    }

    fn in_kernel(
        &mut self,
        cpu: &mut Cpu,
        thread: u32,
        event: &KernelEvent,
        memory: &mut dyn AllSpaces,
    ) -> Intervention {
        let first = self.0.in_kernel(cpu, thread, event, memory);
        let second = self.1.in_kernel(cpu, thread, event, memory);
        Intervention {
            discards: first.discards || second.discards,
            signals: [first.signals, second.signals].concat(),
        }
    }
}
