//! The kernel's way to a checked core and its memory, with everything it does put on record.

use reptfd_isa::{Access, Registers, Trap};

use crate::cpu::{Cpu, Hooks, Intervention, KernelEvent};
use crate::linux::{BadAddress, Port, Stream};
use crate::memory::{MapChange, Memory};
use crate::protect::{GroupMemory, KernelWork, Recorder, digest};
use crate::units::{Cycle, SpaceId, VirtAddr};

pub struct CorePort<'a> {
    pub cpu: &'a mut Cpu,
    pub memory: &'a mut dyn GroupMemory,
    pub recorder: Option<&'a mut Recorder>,
    pub history: &'a mut History,
    pub work: &'a mut KernelWork,
    pub hooks: &'a mut dyn Hooks,
    pub hidden_cycles: u64,
}

/// A digest of all that the kernel has been shown. Two kernels with one history are in one state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History(u64);

impl History {
    pub fn enter(&mut self, cpu: &Cpu, trap: Option<Trap>) {
        self.add(bytemuck::bytes_of(&[cpu.id.0.into(), cpu.clock, digest::of_core(cpu, trap)]));
    }

    fn add(&mut self, bytes: &[u8]) {
        self.0 = xxhash_rust::xxh3::xxh3_64_with_seed(bytes, self.0);
    }
}

impl CorePort<'_> {
    fn begin_copy(
        &mut self,
        space: SpaceId,
        address: VirtAddr,
        length: usize,
        access: Access,
    ) -> Result<(), BadAddress> {
        if !self.memory.backing().allows(space, address, length as u64, access) {
            return Err(BadAddress);
        }
        self.work.copied += length as u64;
        Ok(())
    }

    fn read_for(
        &mut self,
        stream: Option<Stream>,
        space: SpaceId,
        address: VirtAddr,
        bytes: &mut [u8],
    ) -> Result<(), BadAddress> {
        self.begin_copy(space, address, bytes.len(), Access::Load)?;
        self.memory.read(self.cpu, space, address, bytes);
        self.history.add(bytes);
        if let Some(recorder) = &mut self.recorder {
            recorder.kernel_read(stream, space, address, bytes);
        }
        Ok(())
    }
}

impl Port for CorePort<'_> {
    fn now(&self) -> Cycle {
        Cycle(self.cpu.now().0.saturating_sub(self.hidden_cycles))
    }

    fn registers(&mut self) -> &mut Registers {
        &mut self.cpu.registers
    }

    fn space(&self) -> SpaceId {
        self.cpu.space
    }

    fn switch_to(&mut self, space: SpaceId, process: u32) {
        (self.cpu.space, self.cpu.process) = (space, process);
    }

    fn tell_debugger(&mut self, thread: u32, event: &KernelEvent) -> Intervention {
        self.hooks.in_kernel(self.cpu, thread, event, &mut self.memory)
    }

    fn memory(&self) -> &Memory {
        self.memory.backing()
    }

    fn remap_in(&mut self, space: SpaceId, change: MapChange) {
        self.memory.remap(self.cpu, space, &change);
        if let Some(recorder) = &mut self.recorder {
            recorder.kernel_remapped(space, change);
        }
    }

    fn read_in(&mut self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress> {
        self.read_for(None, space, address, bytes)
    }

    fn read_output(&mut self, stream: Stream, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress> {
        self.read_for(Some(stream), self.cpu.space, address, bytes)
    }

    fn write_in(&mut self, space: SpaceId, address: VirtAddr, bytes: &[u8]) -> Result<(), BadAddress> {
        self.begin_copy(space, address, bytes.len(), Access::Store)?;
        self.memory.write(self.cpu, space, address, bytes);
        if let Some(recorder) = &mut self.recorder {
            recorder.kernel_wrote(space, address, bytes);
        }
        Ok(())
    }
}
