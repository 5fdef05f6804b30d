//! What our own observers can ask for beyond the public trait, so that they cost only where they apply.

use std::ops::Range;

use reptfd_isa::Registers;

use super::{Context, Event, Interest, Observer};
use crate::cpu::BasicBlockProbes;
use crate::units::{CoreId, Group};

pub trait Tool: Observer {
    /// Whether it probes this group's basic blocks, in the turns in which it has any interest. It is then
    /// told of instructions only where it has asked, and perhaps of some others.
    fn probes_in(&self, _group: Group) -> bool {
        false
    }

    /// Adds what it wants of the basic block at the context's `pc`.
    fn probe(&mut self, _words: &[u32], _context: &Context<'_>, _probes: &mut BasicBlockProbes) {}

    /// An instruction is about to run, on a core whose instructions it has an interest in.
    fn before_step(&mut self, _starts_basic_block: bool, _registers: &Registers, _context: &Context<'_>) {}

    /// Rises when the probes that it has given no longer hold.
    fn generation(&mut self) -> u64 {
        0
    }

    /// What its callbacks are to call the thread that is on `core`.
    fn thread_on(&self, _core: CoreId) -> Option<u32> {
        None
    }

    /// The data whose loads and stores it must be told of.
    fn watched(&self) -> &[Range<u64>] {
        &[]
    }
}

/// An observer from outside.
pub struct Plain<'a>(pub &'a mut dyn Observer);

impl Observer for Plain<'_> {
    fn observe(&mut self, event: &Event<'_>, context: &Context<'_>) {
        self.0.observe(event, context);
    }

    fn interest(&mut self, context: &Context<'_>) -> Interest {
        self.0.interest(context)
    }

    fn wants_to_stop(&self) -> bool {
        self.0.wants_to_stop()
    }
}

impl Tool for Plain<'_> {}
