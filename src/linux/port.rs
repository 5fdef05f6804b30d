//! The kernel's only way to the machine.
//!
//! Everything the kernel does to a guest passes through a [`Port`]. That is what lets a recorder
//! log it, and a replay-run repeat it with no kernel at all.

use reptfd_isa::Registers;

use crate::memory::{MapChange, Mappings};
use crate::units::{Cycle, VirtAddr};

/// Part of a range is not mapped for the access, and none of it was touched.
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

    fn mappings(&self) -> &Mappings;

    fn remap(&mut self, change: MapChange);

    fn read(&mut self, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress>;

    /// Like `read`, for bytes that go to `stream`: a replay prints them again.
    fn read_output(&mut self, stream: Stream, address: VirtAddr, bytes: &mut [u8]) -> Result<(), BadAddress>;

    fn write(&mut self, address: VirtAddr, bytes: &[u8]) -> Result<(), BadAddress>;
}
