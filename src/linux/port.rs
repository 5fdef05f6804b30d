//! The kernel's only way to the machine.
//!
//! Everything the kernel does to a guest passes through a [`Port`]. That is what lets a recorder
//! log it, and a replay-run repeat it with no kernel at all.

use reptfd_isa::Registers;

use crate::cpu::{Intervention, KernelEvent};
use crate::memory::{MapChange, Mappings, Memory};
use crate::units::{Cycle, SpaceId, VirtAddr};

/// Part of a range is not mapped for the access or not read in yet, and none of it was touched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadAddress;

/// An output that the guest inherited from us.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Stdout,
    Stderr,
}

/// The core that entered the kernel, and guest memory as that core sees it.
pub trait Port {
    /// This core's clock. Cores take turns, so it may be behind the last one the kernel saw.
    fn now(&self) -> Cycle;

    fn registers(&mut self) -> &mut Registers;

    /// The address space that the core runs in.
    fn space(&self) -> SpaceId;

    /// From now on the core runs in `space`, for the process with that id.
    fn switch_to(&mut self, space: SpaceId, process: u32);

    /// Right for mappings and counts. Its bytes may be stale, and are not on record.
    fn memory(&self) -> &Memory;

    fn remap_in(&mut self, space: SpaceId, change: MapChange);

    fn read_in(&mut self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress>;

    fn write_in(&mut self, space: SpaceId, address: VirtAddr, bytes: &[u8]) -> Result<(), BadAddress>;

    /// Like `read`, for bytes that go to `stream`: a replay prints them again.
    fn read_output(&mut self, stream: Stream, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress>;

    /// Returns once the debugger, if there is one, lets `thread` go on. It may have changed the registers.
    fn tell_debugger(&mut self, _thread: u32, _event: &KernelEvent) -> Intervention {
        Intervention::default()
    }

    fn mappings(&self) -> &Mappings {
        self.memory().mappings(self.space())
    }

    fn read(&mut self, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress> {
        self.read_in(self.space(), address, bytes)
    }
}
