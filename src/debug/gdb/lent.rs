//! Lending the guest's memory to the inferior for the length of one stop.
//!
//! gdbstub's session is tied to one type of target, which so cannot borrow what only a hook has.

use std::ptr::NonNull;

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

/// Runs `action` while the `Lent` in `holder` has `memory`.
pub fn lend<H: AsMut<Lent>, T>(
    holder: &mut H,
    memory: &mut Memory<'_>,
    action: impl FnOnce(&mut H) -> T,
) -> T {
    *holder.as_mut() = Lent(Some(NonNull::from(memory).cast()));
    let outcome = action(holder);
    *holder.as_mut() = Lent(None);
    outcome
}
