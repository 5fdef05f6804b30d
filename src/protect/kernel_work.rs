//! What a visit to the kernel costs a core, in either group.

use reptfd_isa::Trap;

use crate::cpu::Cpu;
use crate::settings::Settings;
use crate::units::{SpaceId, TICKS_PER_CYCLE};

/// A visit in progress.
pub struct KernelWork {
    trap: Option<Trap>,
    came_from: (Option<u32>, SpaceId, u64),
    /// The bytes read from the guest and written to it.
    pub copied: u64,
}

fn place(cpu: &Cpu) -> (Option<u32>, SpaceId, u64) {
    (cpu.thread, cpu.space, cpu.registers.pc)
}

impl KernelWork {
    pub fn new(cpu: &Cpu, trap: Option<Trap>) -> KernelWork {
        KernelWork { trap, came_from: place(cpu), copied: 0 }
    }

    /// Counts the finished visit as a step, and as the time that it takes.
    pub fn charge(self, cpu: &mut Cpu, settings: &Settings) {
        // Reading the cycle counter comes here only to be logged; real hardware does it alone.
        let in_hardware = matches!(self.trap, Some(Trap::HardwareRead { .. }));
        let ticks = if in_hardware { 1 } else { settings.kernel_latency } * TICKS_PER_CYCLE;
        let copy_ticks = self.copied * settings.kernel_cycles_per_kb / (1024 / TICKS_PER_CYCLE);
        cpu.clock += ticks + copy_ticks;
        cpu.kernel_ticks += ticks;
        cpu.copy_ticks += copy_ticks;
        cpu.position += 1;
        cpu.interruptions += u64::from(!in_hardware && self.trap != Some(Trap::Syscall));
        // Once its page has been read in, an instruction goes on in the basic block that it was in.
        let is_retried = matches!(self.trap, Some(Trap::Memory { .. })) && place(cpu) == self.came_from;
        if !is_retried {
            cpu.leave_basic_block();
        }
    }
}
