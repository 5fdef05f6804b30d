//! Noticing when the checked group enters a region of interest, and when it leaves.

use std::sync::Arc;

use reptfd_isa::Trap;
use reptfd_isa::gpr::{A0, RA, SP, V0};

use crate::cpu::{Cpu, Hooks, Inspect, Notice, Proceed, Step, Watch};
use crate::linux::{Kernel, PERF_EVENTS_DISABLE, PERF_EVENTS_ENABLE, Syscall};
use crate::machine::{Error, Machine, Region};
use crate::symbols::Symbols;
use crate::units::{Group, VirtAddr};

/// What the guest has to do to reach the region's next edge.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaited {
    Threads {
        has_any: bool,
    },
    Marker(u32),
    /// With no `end`, the region ends where this function returns.
    Start {
        address: u64,
        end: Option<u64>,
    },
    /// With `frame`, only for that thread at that stack pointer.
    End {
        address: u64,
        frame: Option<(Option<u32>, u64)>,
    },
    Nothing,
}

/// It must be among the hooks of every round, and `look` must follow each.
#[derive(Clone)]
pub struct Edges {
    awaited: Awaited,
    /// How many the guest has reached. It is inside the region while this is odd.
    pub reached: u32,
    /// As last seen.
    threads_started: u64,
    /// The one whose addresses are awaited.
    program: Arc<Symbols>,
}

impl Edges {
    pub fn new(region: &Region, machine: &Machine) -> Result<Edges, Error> {
        let find = |name: &str| {
            machine.find_symbol(name).map(|bytes| bytes.start.0).ok_or_else(|| {
                Error::new(format!(
                    "{} has no symbol \"{name}\"; a region is threads, marker, FUNCTION or START..END, \
                     and a function must be neither inlined nor stripped",
                    machine.symbols.path().display()
                ))
            })
        };
        let awaited = match region {
            Region::Threads => Awaited::Threads { has_any: false },
            Region::Marker => Awaited::Marker(PERF_EVENTS_ENABLE),
            Region::Call(function) => Awaited::Start { address: find(function)?, end: None },
            Region::Between(start, end) => Awaited::Start { address: find(start)?, end: Some(find(end)?) },
        };
        Ok(Edges { awaited, reached: 0, threads_started: 0, program: machine.symbols.clone() })
    }

    #[inline]
    pub fn look(&mut self, kernel: &Kernel) {
        let Awaited::Threads { has_any } = self.awaited else { return };
        // A thread can start and end within one functional round.
        let has_started =
            std::mem::replace(&mut self.threads_started, kernel.threads_started()) != self.threads_started;
        if !has_any && has_started {
            self.reach(Awaited::Threads { has_any: true });
        }
        if (has_any || has_started) && !kernel.has_new_threads() {
            self.reach(Awaited::Threads { has_any: false });
        }
    }

    fn reach(&mut self, next: Awaited) {
        self.awaited = next;
        self.reached += 1;
    }
}

impl Hooks for Edges {
    #[inline]
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        let watches = cpu.group == Group::Checked && !self.breakpoints().is_empty();
        if watches { Watch::Selection } else { Watch::Nothing }
    }

    fn breakpoints(&self) -> &[u64] {
        match &self.awaited {
            Awaited::Start { address, .. } | Awaited::End { address, .. } => std::slice::from_ref(address),
            _ => &[],
        }
    }

    fn before(&mut self, cpu: &mut Cpu, _: Step, memory: &mut dyn Inspect) -> Proceed {
        let (registers, here) = (&cpu.registers, (cpu.thread, cpu.registers.gpr[SP]));
        // After an `exec`, another program may have the same addresses. A caller may be in a library.
        let is_in_program = || self.program.is_at(VirtAddr(registers.pc), memory.mappings());
        match self.awaited {
            _ if cpu.group != Group::Checked => {}
            Awaited::Start { address, end } if address == registers.pc && is_in_program() => {
                let address = end.unwrap_or(registers.gpr[RA]);
                self.reach(Awaited::End { address, frame: end.is_none().then_some(here) });
            }
            Awaited::End { address, frame }
                if address == registers.pc && frame.map_or_else(is_in_program, |it| it == here) =>
            {
                self.reach(Awaited::Nothing);
            }
            _ => {}
        }
        Proceed::Execute
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        let &Notice::EntersKernel { cpu, trap: Some(Trap::Syscall), .. } = notice else { return };
        let (call, option) = (Syscall::from_number(cpu.registers.gpr[V0]), cpu.registers.gpr[A0] as u32);
        if cpu.group == Group::Checked
            && call == Some(Syscall::prctl)
            && self.awaited == Awaited::Marker(option)
        {
            let begins = option == PERF_EVENTS_ENABLE;
            self.reach(if begins { Awaited::Marker(PERF_EVENTS_DISABLE) } else { Awaited::Nothing });
        }
    }
}
