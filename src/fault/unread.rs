//! Follows a struck register until it is read or overwritten, so that a campaign can end the trial
//! early. Watching a core changes only host time.

use reptfd_isa::RegisterSet;

use crate::cpu::Cpu;
use crate::units::{CoreId, Group};

/// Most registers are used within a few steps or not for a long time, and watching is slow.
const STEP_LIMIT: u32 = 20_000;

#[derive(Clone, Copy, Default)]
pub enum Unread {
    /// It has been read, or is not being followed.
    #[default]
    Unknown,
    Waiting {
        core: (Group, CoreId),
        /// Numbered as in a `RegisterSet`.
        register: usize,
        steps_left: u32,
        /// By the step that is running, which may yet trap.
        is_being_written: bool,
    },
    Overwritten,
}

impl Unread {
    pub fn new(cpu: &Cpu, register: Option<usize>) -> Unread {
        let Some(register) = register else { return Unread::Unknown };
        Unread::Waiting {
            core: (cpu.group, cpu.id),
            register,
            steps_left: STEP_LIMIT,
            is_being_written: false,
        }
    }

    /// The core whose every step must be seen.
    pub fn core(&self) -> Option<(Group, CoreId)> {
        if let Unread::Waiting { core, .. } = *self { Some(core) } else { None }
    }

    pub fn is_overwritten(&self) -> bool {
        matches!(self, Unread::Overwritten)
    }

    pub fn begin_step(&mut self, cpu: &Cpu, reads: RegisterSet, writes: RegisterSet) {
        let Unread::Waiting { core, register, steps_left, is_being_written } = self else { return };
        if *core != (cpu.group, cpu.id) {
            return;
        } else if reads.contains(*register) || *steps_left == 0 {
            *self = Unread::Unknown;
            return;
        }
        (*steps_left, *is_being_written) = (*steps_left - 1, writes.contains(*register));
    }

    pub fn end_step(&mut self, cpu: &Cpu) {
        if matches!(*self, Unread::Waiting { core, is_being_written: true, .. } if core == (cpu.group, cpu.id))
        {
            *self = Unread::Overwritten;
        }
    }
}
