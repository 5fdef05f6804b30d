//! Lending the guest's memory to the inferior for the length of one stop.
//!
//! gdbstub's session is tied to one type of target, which so cannot borrow what only a hook has.

use std::ptr::NonNull;

use super::inferior::Inferior;
use crate::cpu::{Inspect, Peek};

pub enum Memory<'a> {
    /// Of a core in its turn, at this position.
    Running(&'a mut dyn Inspect, u64),
    Still(&'a dyn Peek),
}

impl Memory<'_> {
    pub fn peek(&self) -> &dyn Peek {
        match self {
            Memory::Running(memory, _) => *memory,
            Memory::Still(memory) => *memory,
        }
    }
}

/// Set only inside `lend`.
#[derive(Default)]
pub struct Lent(Option<NonNull<()>>);

impl Lent {
    pub fn peek(&self) -> Option<&dyn Peek> {
        // SAFETY: the pointer is set only while `lend` holds the exclusive borrow that it came from.
        self.0.map(|memory| unsafe { memory.cast::<Memory<'_>>().as_ref() }.peek())
    }

    /// The memory and position of the core that is in its turn.
    pub fn running(&mut self) -> Option<(&mut dyn Inspect, u64)> {
        // SAFETY: as above, and `&mut self` keeps this the only reference.
        match unsafe { self.0?.cast::<Memory<'_>>().as_mut() } {
            Memory::Running(memory, position) => Some((&mut **memory, *position)),
            Memory::Still(_) => None,
        }
    }
}

pub fn lend<T>(
    inferior: &mut Inferior,
    memory: &mut Memory<'_>,
    action: impl FnOnce(&mut Inferior) -> T,
) -> T {
    inferior.memory = Lent(Some(NonNull::from(memory).cast()));
    let outcome = action(inferior);
    inferior.memory = Lent(None);
    outcome
}
