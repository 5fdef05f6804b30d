//! The guest's threads as the cores have shown them. A recording has no kernel to ask.

use std::collections::BTreeMap;

use reptfd_isa::gpr::V0;
use reptfd_isa::{Registers, Trap};

use super::goal::Reason;
use crate::cpu::{Cpu, RawSignal};
use crate::linux::Syscall;
use crate::units::CoreId;

#[derive(Clone, Copy)]
pub struct Call {
    pub number: u64,
    /// The thread stays at this instruction until the call returns.
    pub pc: u64,
    /// gdb has been told of its `vfork`, and waits to hear that the child has let go.
    pub lends_memory: bool,
}

#[derive(Clone, Default)]
pub struct Thread {
    pub process: u32,
    /// A thread that waits in the kernel has those that it entered with.
    pub registers: Registers,
    pub core: Option<CoreId>,
    pub call: Option<Call>,
    /// Stops for before its next instruction, in order.
    pub due: Vec<Reason>,
    /// The signal of its last stop.
    pub signal: Option<RawSignal>,
    /// The address of its last access that faulted.
    pub bad_address: u64,
}

#[derive(Clone, Default)]
pub struct Threads {
    by_id: BTreeMap<u32, Thread>,
    positions: [u64; CoreId::LIMIT],
    time: u64,
    latest: u32,
    /// The thread in the kernel.
    visitor: Option<u32>,
    has_exited: bool,
}

/// Where a method takes a core and a `thread`, that is the core's, if gdb is attached to its process.
impl Threads {
    pub fn time(&self) -> u64 {
        self.time
    }

    /// The time, for a core in the middle of its turn.
    pub fn time_at(&self, cpu: &Cpu) -> u64 {
        self.time - self.positions[cpu.id.index()] + cpu.position
    }

    /// The thread that ran last.
    pub fn latest(&self) -> u32 {
        self.latest
    }

    /// Whether the last visit to the kernel was to exit.
    pub fn has_exited(&self) -> bool {
        self.has_exited
    }

    pub fn get(&self, thread: u32) -> Option<&Thread> {
        self.by_id.get(&thread)
    }

    pub fn get_mut(&mut self, thread: u32) -> Option<&mut Thread> {
        self.by_id.get_mut(&thread)
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, &Thread)> {
        self.by_id.iter().map(|(&id, thread)| (id, thread))
    }

    pub fn add(&mut self, id: u32, thread: Thread) {
        self.by_id.insert(id, thread);
    }

    pub fn remove_process(&mut self, process: u32) {
        self.remove(|_, thread| thread.process == process);
    }

    fn remove(&mut self, is_gone: impl Fn(u32, &Thread) -> bool) {
        self.by_id.retain(|&id, thread| !is_gone(id, thread));
        if !self.by_id.contains_key(&self.latest) {
            self.latest = self.by_id.keys().next().copied().unwrap_or(self.latest);
        }
    }

    pub fn update(&mut self, cpu: &Cpu, thread: Option<u32>) {
        self.time = self.time_at(cpu);
        self.positions[cpu.id.index()] = cpu.position;
        if let Some(id) = thread {
            let thread = self.by_id.entry(id).or_default();
            thread.registers.clone_from(&cpu.registers);
            (thread.process, thread.core, self.latest) = (cpu.process, Some(cpu.id), id);
        }
    }

    /// The core's turn has ended, with `trap` if any.
    pub fn end_turn(&mut self, cpu: &Cpu, thread: u32, trap: Option<Trap>) {
        self.update(cpu, Some(thread));
        if let Some(Trap::Memory { address, .. } | Trap::Misaligned { address, .. }) = trap
            && let Some(thread) = self.get_mut(thread)
        {
            thread.bad_address = address;
        }
    }

    pub fn enter_kernel(&mut self, cpu: &Cpu, thread: Option<u32>, trap: Option<Trap>) {
        self.update(cpu, thread);
        self.visitor = thread;
        let Some(thread) = thread.and_then(|thread| self.by_id.get_mut(&thread)) else { return };
        let (is_call, number) = (trap == Some(Trap::Syscall), cpu.registers.gpr[V0]);
        if is_call {
            thread.call = Some(Call { number, pc: cpu.registers.pc, lends_memory: false });
        }
        self.has_exited = is_call && [Syscall::exit as u64, Syscall::exit_group as u64].contains(&number);
    }

    pub fn leave_kernel(&mut self, cpu: &Cpu, thread: Option<u32>) {
        if let Some(id) = self.visitor.take().filter(|&visitor| Some(visitor) != thread)
            && let Some(left) = self.by_id.get_mut(&id)
        {
            left.core = None;
            let (process, exits) =
                (left.process, left.call.is_some_and(|call| call.number == Syscall::exit as u64));
            // gdb cannot do without a thread, so the last one stays.
            if exits && self.iter().any(|(other, thread)| other != id && thread.process == process) {
                self.remove(|other, _| other == id);
            }
        }
        self.update(cpu, thread);
    }
}
