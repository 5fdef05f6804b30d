//! The guest's clocks, and the timers that run on them.

pub mod clock;
pub mod timers;
