//! Watching a core instruction by instruction. A watched core is interpreted, on the same schedule.

use reptfd_isa::{Access, Instruction};

use super::Cpu;
use crate::units::{Cycle, VirtAddr};

/// An instruction that is about to run.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub instruction: Instruction,
    /// The core's clock, with its block's cost spread evenly over the block.
    pub cycle: Cycle,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proceed {
    Execute,
    /// The hook changed `pc`.
    Refetch,
}

pub trait Hooks {
    /// Asked as a core starts to run. If false, it runs at full speed and nothing else is called.
    fn watches(&mut self, cpu: &Cpu) -> bool;

    fn before(&mut self, _cpu: &mut Cpu, _step: Step) -> Proceed {
        Proceed::Execute
    }

    /// The instruction loaded or stored `value`.
    fn access(&mut self, _access: Access, _address: VirtAddr, _size: usize, _value: u64) {}

    /// The instruction's result, on its way to the register and the checksum.
    fn result(&mut self, value: u64) -> u64 {
        value
    }
}

pub struct NoHooks;

impl Hooks for NoHooks {
    fn watches(&mut self, _: &Cpu) -> bool {
        false
    }
}

/// Two sets of hooks, called in order. Each is called whenever either watches.
pub struct Both<'a>(pub &'a mut dyn Hooks, pub &'a mut dyn Hooks);

impl Hooks for Both<'_> {
    fn watches(&mut self, cpu: &Cpu) -> bool {
        self.0.watches(cpu) | self.1.watches(cpu)
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step) -> Proceed {
        match self.0.before(cpu, step) {
            Proceed::Execute => self.1.before(cpu, step),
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
}
