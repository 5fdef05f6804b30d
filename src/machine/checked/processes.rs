//! What each of the guest's processes has run, as the checked group's cores show it.

use imbl::OrdMap;
use reptfd_isa::Trap;
use reptfd_isa::gpr::V0;
use serde::{Deserialize, Serialize};

use crate::cpu::Cpu;
use crate::linux::Syscall;
use crate::memory::Memory;
use crate::units::{CoreId, FIRST_PROCESS, SpaceId};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ProcessStatistics {
    pub process: u32,
    /// The last that it executed.
    pub program: String,
    pub instructions: u64,
}

/// It rolls back with the cores, so a clone is cheap.
#[derive(Clone, Default)]
pub struct Processes {
    by_id: OrdMap<u32, ProcessStatistics>,
    /// By core, the instructions that have been put down to a process.
    counted: [u64; CoreId::LIMIT],
    /// The space that the first process last ran in.
    pub first_space: SpaceId,
}

/// A core as it entered the kernel.
#[derive(Clone, Copy)]
pub struct Visitor {
    process: u32,
    may_change_program: bool,
}

impl Visitor {
    pub fn of(cpu: &Cpu, trap: Option<Trap>) -> Visitor {
        let call = Syscall::from_number(cpu.registers.gpr[V0]).filter(|_| trap == Some(Trap::Syscall));
        // A call that had to wait is finished by a visit with no trap.
        let may_change_program = trap.is_none() || matches!(call, Some(Syscall::execve | Syscall::execveat));
        Visitor { process: cpu.process, may_change_program }
    }
}

impl Processes {
    /// Call as `cpu` leaves the kernel.
    pub fn follow(&mut self, visitor: Visitor, cpu: &Cpu, memory: &Memory) {
        if cpu.process != visitor.process {
            self.count(visitor.process, cpu);
        }
        if cpu.thread.is_none() || (cpu.process == visitor.process && !visitor.may_change_program) {
            return;
        }
        if cpu.process == FIRST_PROCESS {
            self.first_space = cpu.space;
        }
        // A program lies below its libraries.
        let Some(file) = memory.mappings(cpu.space).iter().find_map(|mapping| mapping.source.as_ref()) else {
            return;
        };
        let program = file.path.to_string_lossy();
        if self.by_id.get(&cpu.process).is_none_or(|known| known.program != program) {
            self.entry(cpu.process).program = program.into_owned();
        }
    }

    fn count(&mut self, process: u32, cpu: &Cpu) {
        let counted = std::mem::replace(&mut self.counted[cpu.id.index()], cpu.instructions());
        self.entry(process).instructions += cpu.instructions() - counted;
    }

    fn entry(&mut self, process: u32) -> &mut ProcessStatistics {
        self.by_id.entry(process).or_insert_with(|| ProcessStatistics { process, ..Default::default() })
    }

    pub fn statistics(&self, cpus: &[Cpu]) -> Vec<ProcessStatistics> {
        let mut all = self.clone();
        for cpu in cpus {
            all.count(cpu.process, cpu);
        }
        all.by_id.values().cloned().collect()
    }
}
