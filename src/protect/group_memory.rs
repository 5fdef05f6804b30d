//! The memory that a group of cores runs on, whatever kind it is.

use reptfd_isa::Trap;

use crate::chip::{Cam, Chip, CoreBus, Seat};
use crate::cpu::{Budget, Cpu, Engine, FlatMemory, Hooks, Peek, Stop};
use crate::memory::{MapChange, Mappings, Memory, SpaceAddr};
use crate::units::{Cycle, Group, SpaceId, TICKS_PER_CYCLE, VirtAddr};

pub trait GroupMemory {
    fn run(&mut self, engine: &mut Engine, cpu: &mut Cpu, budget: Budget, hooks: &mut dyn Hooks) -> Stop;

    /// Right for mappings. Caches may hold newer bytes.
    fn backing(&self) -> &Memory;

    /// Called as a core enters the kernel, which makes its next `sc` fail.
    fn enter_kernel(&mut self, _: &mut Engine, _: &mut Cpu, _: Option<Trap>, _: &mut dyn Hooks) {}

    /// Called once the visit has been counted.
    fn leave_kernel(&mut self, _: &Cpu, _: &mut dyn Hooks) {}

    fn remap(&mut self, cpu: &Cpu, space: SpaceId, change: &MapChange);

    /// The kernel's read, on `cpu`, of a range that allows it.
    fn read(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &mut [u8]);

    /// The kernel's write, likewise.
    fn write(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &[u8]);

    /// The newest bytes, disturbing nothing.
    fn peek(&self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]);

    fn cam(&mut self) -> Option<&mut Cam> {
        None
    }

    /// When a core that is hung sent its request.
    fn waiting_since(&self, _cpu: &Cpu) -> Option<Cycle> {
        None
    }

    /// Called just before the CAM is told of a sampling time.
    fn finish_blocks(&mut self) {}

    /// The homes of the lines stored to since the last call.
    fn take_written(&mut self) -> Vec<SpaceAddr> {
        Vec::new()
    }
}

/// One space of a group's memory, as hooks see it.
pub struct View<'a>(pub &'a dyn GroupMemory, pub SpaceId);

impl Peek for View<'_> {
    fn mappings(&self) -> &Mappings {
        self.0.backing().mappings(self.1)
    }

    fn is_absent(&self, address: VirtAddr) -> bool {
        self.0.backing().is_absent(self.1, address)
    }

    fn look(&self, address: VirtAddr, bytes: &mut [u8]) {
        self.0.peek(self.1, address, bytes);
    }
}

/// One group's side of a chip.
pub struct ChipGroup<'a> {
    pub chip: &'a mut Chip,
    pub group: Group,
}

fn seat(cpu: &Cpu) -> Seat {
    Seat { group: cpu.group, core: cpu.id }
}

impl ChipGroup<'_> {
    pub fn bus(&mut self, cpu: &Cpu) -> CoreBus<'_> {
        self.chip.run_in(seat(cpu), cpu.space);
        CoreBus { chip: self.chip, seat: seat(cpu) }
    }
}

impl GroupMemory for ChipGroup<'_> {
    fn run(&mut self, engine: &mut Engine, cpu: &mut Cpu, budget: Budget, hooks: &mut dyn Hooks) -> Stop {
        let mut bus = self.bus(cpu);
        engine.run(cpu, &mut bus, budget, hooks)
    }

    fn backing(&self) -> &Memory {
        self.chip.memory(self.group)
    }

    fn enter_kernel(&mut self, _: &mut Engine, cpu: &mut Cpu, _: Option<Trap>, _: &mut dyn Hooks) {
        self.chip.break_link(seat(cpu));
    }

    fn remap(&mut self, cpu: &Cpu, space: SpaceId, change: &MapChange) {
        self.chip.remap(seat(cpu), cpu.position, space, change);
    }

    fn read(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.chip.read(seat(cpu), cpu.position, space, address, bytes);
    }

    fn write(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &[u8]) {
        self.chip.write(seat(cpu), cpu.position, space, address, bytes);
    }

    fn peek(&self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.chip.peek(self.group, space, address, bytes);
    }

    fn cam(&mut self) -> Option<&mut Cam> {
        Some(self.chip.cam(self.group))
    }

    fn waiting_since(&self, cpu: &Cpu) -> Option<Cycle> {
        self.chip.waiting_since(seat(cpu))
    }

    fn finish_blocks(&mut self) {
        self.chip.finish_blocks(self.group);
    }

    fn take_written(&mut self) -> Vec<SpaceAddr> {
        self.chip.take_written(self.group)
    }
}

/// Cycles by which a turn may overrun so that an `ll` can reach its `sc`, which may be 2 KB away.
const LINK_GRACE: u64 = 512;

impl GroupMemory for FlatMemory {
    fn run(&mut self, engine: &mut Engine, cpu: &mut Cpu, budget: Budget, hooks: &mut dyn Hooks) -> Stop {
        self.run_in(cpu.space);
        let mut stop = engine.run(cpu, self, budget, hooks);
        // The link does not outlast the turn, so with short turns no `sc` would ever succeed.
        if stop == Stop::Budget && self.is_linked() {
            stop = engine.run(
                cpu,
                self,
                Budget { clock: cpu.clock + LINK_GRACE * TICKS_PER_CYCLE, ..budget },
                hooks,
            );
        }
        FlatMemory::break_link(self);
        stop
    }

    fn backing(&self) -> &Memory {
        self.memory()
    }

    fn remap(&mut self, _: &Cpu, space: SpaceId, change: &MapChange) {
        FlatMemory::remap(self, space, change);
    }

    fn read(&mut self, _: &Cpu, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.memory().read(space, address, bytes);
    }

    fn write(&mut self, _: &Cpu, space: SpaceId, address: VirtAddr, bytes: &[u8]) {
        FlatMemory::write(self, space, address, bytes);
    }

    fn peek(&self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.memory().read(space, address, bytes);
    }
}
