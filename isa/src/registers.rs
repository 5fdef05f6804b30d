//! What a thread can see of its processor.

use crate::{Fcsr, RegisterSet};

/// The architectural state of one thread.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Registers {
    /// `gpr[0]` is always zero.
    pub gpr: [u64; 32],
    pub fpr: [u64; 32],
    pub hi: u64,
    pub lo: u64,
    /// The next instruction to execute; after a trap, the one that trapped.
    pub pc: u64,
    /// The thread pointer, which `rdhwr $29` reads.
    pub user_local: u64,
    pub fcsr: Fcsr,
    /// Set while `pc` is a delay slot: where control goes after it. The branch is at `pc - 4`.
    pub after_delay_slot: Option<u64>,
}

impl Registers {
    /// The register with bit number `index` in a [`RegisterSet`]. The FCSR holds the condition codes.
    pub fn get(&self, index: usize) -> u64 {
        match index {
            ..RegisterSet::FIRST_FPR => self.gpr[index],
            RegisterSet::FIRST_FPR..RegisterSet::HI => self.fpr[index - RegisterSet::FIRST_FPR],
            RegisterSet::HI => self.hi,
            RegisterSet::LO => self.lo,
            _ => self.fcsr.get().into(),
        }
    }

    /// Moves past the instruction at `pc`.
    pub fn advance(&mut self) {
        self.pc = self.after_delay_slot.take().unwrap_or(self.pc.wrapping_add(4));
    }

    /// Where to resume to run the instruction at `pc` again: its branch, if it is a delay slot.
    pub fn restart_pc(&self) -> u64 {
        match self.after_delay_slot {
            Some(_) => self.pc.wrapping_sub(4),
            None => self.pc,
        }
    }
}
