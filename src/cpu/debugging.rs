//! What a debugger needs beyond the other hooks: the events that `ptrace` would stop a thread for,
//! and the memory of processes that are not on the core.

use std::path::PathBuf;

use reptfd_isa::Registers;

use super::{Cpu, Peek};
use crate::memory::{Mappings, Memory};
use crate::units::{SpaceId, VirtAddr};

/// The part of a `siginfo_t` that any signal uses.
#[derive(Clone, Copy, Debug)]
pub struct RawSignal {
    pub number: u8,
    pub code: i32,
    pub details: [u64; 3],
}

#[derive(Clone, Copy, Debug)]
pub enum ProcessEnd {
    Status(u8),
    Signal(u8),
}

/// What has happened to the thread that is in the kernel. A recording has no kernel, and so none of these.
#[derive(Clone, Debug)]
pub enum KernelEvent {
    /// Nothing has been done about its trap yet.
    Entered,
    /// It is about to be given this signal.
    Signal(RawSignal),
    Forked(Box<Child>),
    Executed(PathBuf),
    /// Each thread of the process may tell of this.
    ProcessEnded(ProcessEnd),
}

/// A process that has yet to run.
#[derive(Clone, Debug)]
pub struct Child {
    pub process: u32,
    pub space: SpaceId,
    pub registers: Registers,
    /// Its parent's thread has left the core, to wait until it ends or starts another program.
    pub is_vfork: bool,
}

/// A debugger's answer to an event. Only an unprotected run may be given any but the default.
#[derive(Debug, Default)]
pub struct Intervention {
    /// The trap or the signal is to be forgotten.
    pub discards: bool,
    /// Each with the thread that it is for.
    pub signals: Vec<(u32, RawSignal)>,
}

/// Every address space of a group, as its caches hold them.
pub trait AllSpaces {
    /// Right for mappings. Caches may hold newer bytes.
    fn tables(&self) -> &Memory;

    fn look_in(&self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]);

    /// Writes a range that allows stores, as `cpu` would.
    fn poke_in(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &[u8]);
}

pub struct OneSpace<'a>(pub &'a dyn AllSpaces, pub SpaceId);

impl Peek for OneSpace<'_> {
    fn mappings(&self) -> &Mappings {
        self.0.tables().mappings(self.1)
    }

    fn look(&self, address: VirtAddr, bytes: &mut [u8]) {
        self.0.look_in(self.1, address, bytes);
    }

    fn is_absent(&self, address: VirtAddr) -> bool {
        self.0.tables().is_absent(self.1, address)
    }
}
