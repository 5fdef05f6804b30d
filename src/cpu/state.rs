//! One core: its registers, its clock, and how far it has come.

use std::mem::offset_of;

use reptfd_isa::Registers;

use super::Conditionals;
use super::interval::{Charge, Course};
use super::pipeline::Pipeline;
use super::predictor::Predictor;
use crate::host_cache::{self, prefetch};
use crate::units::{CoreId, Cycle, FIRST_PROCESS, Group, SpaceId};

#[derive(Clone, Debug, Default)]
#[repr(C)]
pub struct Cpu {
    pub registers: Registers,
    /// Steps completed. An instruction is one step, and so is a whole visit to the kernel.
    pub position: u64,
    /// In ticks.
    pub clock: u64,
    /// Of the results since it was last exported.
    pub checksum: u32,
    /// Instructions already done of the basic block that `pc` is in, whose cost is already paid.
    pub(super) basic_block_offset: usize,
    /// Loads and stores in the basic blocks begun.
    pub accesses: u64,
    /// Steps that were visits to the kernel on no instruction's behalf.
    pub interruptions: u64,
    /// Spent running a thread's code, stalls on memory included.
    pub running_ticks: u64,
    pub kernel_ticks: u64,
    /// Spent by the kernel copying to and from the guest.
    pub copy_ticks: u64,
    pub(super) mispredictions: u64,
    /// Under the pipeline model, once the core has run.
    pub(super) pipeline: Option<Box<Pipeline>>,
    /// Under the interval model.
    pub(super) course: Course,
    pub(super) predictor: Predictor,
    pub conditionals: Conditionals,
    pub group: Group,
    pub id: CoreId,
    /// `None` while the core is idle.
    pub thread: Option<u32>,
    /// The process of its last thread, and that process's address space.
    pub process: u32,
    pub space: SpaceId,
    /// The part of `running_ticks` spent waiting for the other core of a pair.
    pub partner_ticks: u64,
}

/// What a checkpoint keeps of a core.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SavedCpu {
    registers: Registers,
    position: u64,
    interruptions: u64,
    checksum: u32,
    thread: Option<u32>,
    process: u32,
    space: SpaceId,
}

impl Cpu {
    pub fn new(group: Group, id: CoreId) -> Cpu {
        Cpu { group, id, process: FIRST_PROCESS, ..Cpu::default() }
    }

    pub fn now(&self) -> Cycle {
        Cycle::from_ticks(self.clock)
    }

    /// Moves the clock forward to `ticks`, and returns by how many that was.
    pub fn wait_until(&mut self, ticks: u64) -> u64 {
        let waited = ticks.saturating_sub(self.clock);
        self.clock += waited;
        waited
    }

    /// Whether the core waits for an answer that will not come, or not before the watchdog fires.
    pub fn is_hung(&self) -> bool {
        self.now() >= Cycle::NEVER
    }

    /// For another engine, whose model of the core may be another.
    pub fn start_untrained(&mut self) {
        (self.basic_block_offset, self.pipeline, self.course) = (0, None, Course::default());
        self.conditionals = Conditionals::Free;
    }

    /// Tells the host that this core's turn is next.
    #[inline]
    pub fn prefetch_turn(&self) {
        for offset in (0..offset_of!(Cpu, predictor.returns)).step_by(host_cache::LINE) {
            prefetch(self, offset);
        }
    }

    /// Must follow any change of `pc` from outside. Like an exception, that empties the pipeline.
    pub fn leave_basic_block(&mut self) {
        self.basic_block_offset = 0;
        self.course.drain();
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.drain();
        }
    }

    #[inline(always)]
    pub(super) fn pay(&mut self, charge: Charge) {
        self.clock += charge.ticks();
        self.count(charge);
    }

    /// Adds all of `charge` but its time.
    #[inline(always)]
    pub(super) fn count(&mut self, charge: Charge) {
        self.accesses += charge.accesses();
        self.mispredictions += charge.mispredictions();
    }

    pub fn instructions(&self) -> u64 {
        self.position - self.interruptions
    }

    /// Goes back to where `saved` was. Time, and what the predictor has learnt, go on.
    pub fn restore(&mut self, saved: &SavedCpu) {
        let SavedCpu { ref registers, position, interruptions, checksum, thread, process, space } = *saved;
        self.registers.clone_from(registers);
        (self.position, self.interruptions, self.checksum, self.thread) =
            (position, interruptions, checksum, thread);
        (self.process, self.space) = (process, space);
        self.conditionals.start_afresh();
        self.leave_basic_block();
    }

    pub fn save(&self) -> SavedCpu {
        let Cpu { ref registers, position, interruptions, checksum, thread, process, space, .. } = *self;
        SavedCpu { registers: registers.clone(), position, interruptions, checksum, thread, process, space }
    }

    pub fn mispredictions(&self) -> u64 {
        self.mispredictions
    }
}
