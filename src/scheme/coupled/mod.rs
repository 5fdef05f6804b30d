//! What the per-core schemes share: each checked core, a *leader*, has a redundant *trailer*.
//!
//! ```text
//!   leader ── runs a stretch on the chip ──► notes: accesses, traps, checksums
//!                                              │
//!   trailer ── runs the same steps at once ◄───┘   the `Coupling` says where its bytes come from
//!                                              │
//!   leader ◄── pays for any wait ──────────────┘
//! ```
//!
//! A trailer executes every instruction, and fetches through an instruction cache of its own. It has no
//! memory of its own, and so no scheme of this kind can notice what the uncore has done to a value.
//!
//! The leader has already made its steps when the trailer finds that it should have waited. So a wait
//! is added to its clock afterwards, and to the time of each of its later notes: see `Pace`.
//!
//! Invariants:
//! - A trailer is never ahead of its leader, and takes the notes in order. One that does not match its
//!   own step, or its own translation of the address, is a mismatch.
//! - Every trailer has caught up before any core enters the kernel, and at the end of a segment. So a
//!   trailer always runs under the mappings that its leader had.
//! - A store can change code with no kernel. All trailers then catch up at once, since later stores
//!   to that line go unnoticed. Those of other pairs fetch the code as it was before that stretch.
//! - The kernel runs once for both, after their registers have been compared.

mod conduit;
mod leader;
mod notes;
mod pairs;
mod trailer;

pub use conduit::Conduit;
pub use notes::Access;
pub use pairs::Pairs;
pub use trailer::Trailing;

use crate::chip::Chip;
use crate::cpu::Slot;
use crate::units::CoreId;

/// As `--stats` names them.
pub type Counters = Vec<(&'static str, u64)>;

/// Where a trailer's access finds its bytes.
pub enum Supply {
    /// A load takes its leader's value, and a store is only compared.
    Leader,
    /// In its own L1.
    Slot(Slot),
    /// It should have had the line, so something has gone wrong.
    Nowhere,
}

/// How one scheme keeps the cores of each pair on the same values. Times are in ticks.
pub trait Coupling: Send + dyn_clone::DynClone {
    /// The leader has just made `access`, at `time`.
    fn lead(&mut self, _: &mut Chip, _: CoreId, _access: &Access, _time: u64) {}

    /// The trailer has come to `access`, and agrees on its address.
    fn trail(&mut self, trailing: &mut Trailing<'_, '_>, access: &Access) -> Supply;

    /// What it takes the two to compare, once both have come to the same step.
    fn meeting_latency(&self) -> u64;

    /// Whether they meet at each `sync`, `ll` and `sc`, as well as to enter the kernel.
    fn meets_to_serialise(&self) -> bool {
        false
    }

    /// Whether no other core's store can come between a leader's access and its trailer's. If one can,
    /// a trailer stops when its turn is over, and leaves its other steps until the next.
    fn shields_trailers(&self) -> bool {
        true
    }

    /// The two are at the same step and agree: they have met, or have been rolled back.
    fn has_met(&mut self, _: CoreId, _time: u64) {}

    fn counters(&self) -> Counters;
}

dyn_clone::clone_trait_object!(Coupling);
