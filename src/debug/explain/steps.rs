//! Each step of a watched core, with all that it read and all that it produced.

use std::hash::BuildHasher;

use reptfd_isa::{Access, Instruction, Op, RegisterSet, Trap};
use rustc_hash::FxBuildHasher;

use crate::cpu::{Cpu, Hooks, Inspect, Notice, Proceed, Step, Watch};
use crate::units::{CoreId, Cycle, Group, SpaceId, VirtAddr};

/// A visit to the kernel shows it every register.
const EVERY_REGISTER: RegisterSet = RegisterSet((1 << (RegisterSet::CONDITION_CODES + 1)) - 2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Transfer {
    pub address: VirtAddr,
    pub size: usize,
    pub value: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Executed {
    pub core: CoreId,
    pub position: u64,
    pub thread: Option<u32>,
    pub space: SpaceId,
    pub cycle: Cycle,
    pub pc: VirtAddr,
    /// None for an interrupt, or if it could not be fetched.
    pub instruction: Option<Instruction>,
    /// Registers, numbered as in a `RegisterSet`.
    pub operands: Vec<(usize, u64)>,
    pub loads: Vec<Transfer>,
    pub results: Vec<(usize, u64)>,
    pub stores: Vec<Transfer>,
    /// Where control goes next, or after the delay slot; none if it trapped.
    pub destination: Option<u64>,
}

/// Enough of a step to tell whether another differs from it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Digest {
    pub inputs: u32,
    pub outputs: u32,
}

impl Executed {
    pub fn digest(&self) -> Digest {
        let fold = |hash: u64| (hash ^ hash >> 32) as u32;
        let word = self.instruction.map(|instruction| instruction.word);
        Digest {
            inputs: fold(FxBuildHasher.hash_one((self.pc, word, &self.operands, &self.loads))),
            outputs: fold(FxBuildHasher.hash_one((&self.results, &self.stores, self.destination))),
        }
    }

    pub fn is_kernel_visit(&self) -> bool {
        self.instruction.is_none_or(|instruction| instruction.op == Op::Syscall)
    }

    fn begin(&mut self, cpu: &Cpu, cycle: Cycle, instruction: Option<Instruction>) {
        (self.core, self.position, self.thread, self.space) = (cpu.id, cpu.position, cpu.thread, cpu.space);
        (self.cycle, self.pc, self.instruction) = (cycle, VirtAddr(cpu.registers.pc), instruction);
        let reads =
            instruction.filter(|_| !self.is_kernel_visit()).map_or(EVERY_REGISTER, Instruction::reads);
        self.operands.clear();
        self.operands.extend(reads.indices().map(|index| (index, cpu.registers.get(index))));
        self.loads.clear();
        self.results.clear();
        self.stores.clear();
        self.destination = None;
    }
}

/// Wants to see steps.
pub trait Examiner {
    fn wants(&self, cpu: &Cpu) -> bool;

    fn examine(&mut self, group: Group, step: &Executed);

    fn first_run_closed_segment(&mut self) {}
}

/// The hooks that feed an examiner.
pub struct Steps<E> {
    pub examiner: E,
    step: Executed,
    is_wanted: bool,
    is_running: bool,
}

impl<E: Examiner> Steps<E> {
    pub fn new(examiner: E) -> Steps<E> {
        Steps { examiner, step: Executed::default(), is_wanted: false, is_running: false }
    }
}

impl<E: Examiner> Hooks for Steps<E> {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        self.is_wanted = self.examiner.wants(cpu);
        if self.is_wanted { Watch::Steps } else { Watch::Nothing }
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, _: &mut dyn Inspect) -> Proceed {
        self.step.begin(cpu, step.cycle, Some(step.instruction));
        self.is_running = true;
        Proceed::Execute
    }

    fn access(&mut self, access: Access, address: VirtAddr, size: usize, value: u64) {
        let transfers = if access == Access::Store { &mut self.step.stores } else { &mut self.step.loads };
        transfers.push(Transfer { address, size, value });
    }

    fn after(&mut self, cpu: &Cpu, _: &mut dyn Inspect) {
        let (step, registers) = (&mut self.step, &cpu.registers);
        let writes = step.instruction.map(Instruction::writes).unwrap_or_default();
        step.results.extend(writes.indices().map(|index| (index, registers.get(index))));
        step.destination = Some(registers.after_delay_slot.unwrap_or(registers.pc));
        self.is_running = false;
        if self.is_wanted {
            self.examiner.examine(cpu.group, step);
        }
    }

    fn turn_ended(&mut self, cpu: &mut Cpu, trap: &mut Option<Trap>, _: &mut dyn Inspect) {
        if !std::mem::take(&mut self.is_running) {
            self.step.begin(cpu, cpu.now(), None);
        }
        if self.is_wanted && trap.is_some() && !cpu.is_hung() {
            self.examiner.examine(cpu.group, &self.step);
        }
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        match *notice {
            Notice::EntersKernel { cpu, trap: None, .. } if self.examiner.wants(cpu) => {
                self.step.begin(cpu, cpu.now(), None);
                self.examiner.examine(cpu.group, &self.step);
            }
            Notice::Segment { group: Group::Checked, .. } => self.examiner.first_run_closed_segment(),
            _ => {}
        }
    }
}
