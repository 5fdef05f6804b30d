//! `core.model=interval`: the fast default.
//!
//! Between misses a core is deterministic: what a basic block costs follows from its instructions, from
//! how the last basic block's branch went, and from the work that earlier basic blocks have left unfinished.
//!
//! - `backlog` is that work, and schedules a basic block on top of it.
//! - `automaton` remembers each answer, so that paying for a basic block is one look-up, in translated
//!   code too.
//! - `misses` works out how much of a miss an access can hide, in some basic blocks by a `rehearsal`. The
//!   chip adds the rest to the clock as the miss happens.
//!
//! The core's clock is the time at which the basic block that it has begun will have committed.

mod automaton;
mod backlog;
mod misses;
mod rehearsal;

pub use automaton::{Automaton, Charge, Course, Way, layout};
pub use misses::{Dependences, Shadow, TranslatedAccess};
