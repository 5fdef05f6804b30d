//! What a debugger needs of the machine: every process's memory, and a way to end the run.

use crate::chip::CoreBus;
use crate::cpu::{AllSpaces, Cpu, FlatMemory};
use crate::machine::{Ending, Limit, Machine};
use crate::memory::Memory;
use crate::protect::GroupMemory;
use crate::units::{SpaceId, VirtAddr};

impl Machine {
    /// Has a run that gdb killed count as interrupted, whatever the guest's last moments were.
    pub fn end_as_interrupted(&mut self) -> Ending {
        self.ending.insert(Ending::Stopped(Limit::Interrupt)).clone()
    }
}

/// A group's memory during a visit to the kernel.
impl AllSpaces for &mut (dyn GroupMemory + '_) {
    fn tables(&self) -> &Memory {
        self.backing()
    }

    fn look_in(&self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.peek(space, address, bytes);
    }

    fn poke_in(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &[u8]) {
        self.write(cpu, space, address, bytes);
    }
}

impl AllSpaces for CoreBus<'_> {
    fn tables(&self) -> &Memory {
        self.chip.memory(self.seat.group)
    }

    fn look_in(&self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.chip.peek(self.seat.group, space, address, bytes);
    }

    fn poke_in(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &[u8]) {
        self.chip.write(self.seat, cpu.position, space, address, bytes);
    }
}

impl AllSpaces for FlatMemory {
    fn tables(&self) -> &Memory {
        self.memory()
    }

    fn look_in(&self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.memory().read(space, address, bytes);
    }

    fn poke_in(&mut self, _: &Cpu, space: SpaceId, address: VirtAddr, bytes: &[u8]) {
        self.write(space, address, bytes);
    }
}
