//! Follows one group's threads and their system calls.
//!
//! It goes by what the cores show on each side of a visit to the kernel, so it works as well for the
//! redundant group and for a recording, which have no kernel to ask.

use rustc_hash::FxHashMap;

use reptfd_isa::gpr::{A0, A3, RA, SP, V0};

use super::{Event, ThreadChange};
use crate::cpu::{Cpu, Peek};
use crate::linux::{Syscall, entered_handler, interrupted_registers};
use crate::units::{CoreId, FIRST_PROCESS};

/// A system call that has not returned.
#[derive(Clone, Copy)]
pub struct Call {
    number: u64,
    pc: u64,
    /// Where the thread goes on from.
    next: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    pub thread: u32,
    pub process: u32,
}

#[derive(Default)]
pub struct Threads {
    on_core: [Option<Identity>; CoreId::LIMIT],
    alive: FxHashMap<u32, Option<Call>>,
}

impl Threads {
    /// What has become of the core's last thread and of its present one, if they are not the same.
    pub fn changes(&mut self, cpu: &Cpu) -> [Option<(Identity, ThreadChange)>; 2] {
        let present = cpu.thread.map(|thread| Identity { thread, process: cpu.process });
        let last = std::mem::replace(&mut self.on_core[cpu.id.index()], present);
        if last == present {
            return [None; 2];
        }
        let left = last.map(|last| {
            let call = self.alive.get(&last.thread).and_then(|&call| Syscall::from_number(call?.number));
            // The first process's end is told as the run's.
            let ends_process = call == Some(Syscall::exit_group) && last.process != FIRST_PROCESS;
            if call != Some(Syscall::exit) && !ends_process {
                return (last, ThreadChange::Suspended);
            }
            self.alive.remove(&last.thread);
            (last, ThreadChange::Exited)
        });
        let came = present.map(|present| {
            let is_known = self.alive.contains_key(&present.thread);
            self.alive.entry(present.thread).or_default();
            (present, if is_known { ThreadChange::Resumed } else { ThreadChange::Started })
        });
        [left, came]
    }

    /// The core's thread has trapped on `syscall`.
    pub fn call(&mut self, cpu: &Cpu) -> Event<'static> {
        let (registers, number) = (&cpu.registers, cpu.registers.gpr[V0]);
        let next = registers.after_delay_slot.unwrap_or(registers.pc.wrapping_add(4));
        self.alive.extend(cpu.thread.map(|thread| (thread, Some(Call { number, pc: registers.pc, next }))));
        Event::SystemCall { number, arguments: std::array::from_fn(|index| registers.gpr[A0 + index]) }
    }

    /// The return that a thread leaving the kernel brings, with the address of its call.
    pub fn returned(&mut self, cpu: &Cpu, memory: &dyn Peek) -> Option<(Event<'static>, u64)> {
        let registers = &cpu.registers;
        let call = self.alive.get_mut(&cpu.thread?)?.take_if(|call| call.pc != registers.pc)?;
        // A signal can come first. Then the result waits in its frame, unless the call is to restart.
        let (gpr, pc) = match entered_handler(registers) {
            Some(_) => interrupted_registers(registers.gpr[RA], registers.gpr[SP], memory)?,
            None => (registers.gpr, registers.pc),
        };
        let result = if gpr[A3] == 0 { Ok(gpr[V0]) } else { Err(gpr[V0]) };
        (pc == call.next).then_some((Event::SystemCallReturn { number: call.number, result }, call.pc))
    }

    /// After a rollback, no call is known to be in progress.
    pub fn forget_calls(&mut self) {
        for call in self.alive.values_mut() {
            *call = None;
        }
    }
}
