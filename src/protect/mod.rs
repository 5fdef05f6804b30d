//! What every scheme shares: checksums, the logs, checkpoints, recordings and the watchdog.
//!
//! A core's progress is its *position*: the steps it has completed, where a step is an instruction
//! or a whole visit to the kernel. Every log speaks in positions, never in cycles, so a replay may
//! have any timing at all.

mod checkpoint;
pub mod digest;
mod group_memory;
mod input_log;
mod kernel_work;
mod logs;
mod mismatch;
mod periods;
mod recorder;
mod recording;
#[cfg(test)]
mod space_tests;
mod watchdog;
mod wire;

pub use checkpoint::Delta;
pub use group_memory::{ChipGroup, GroupMemory, View};
pub use input_log::Effect;
pub use kernel_work::KernelWork;
pub use logs::{LogKind, Logs};
pub use mismatch::{Cause, Mismatch, Verdict};
pub use periods::Periods;
pub use recorder::{Recorded, Recorder};
pub use recording::{
    Header, Item, RecordingError, RecordingReader, RecordingWriter, SIGNATURE as RECORDING_SIGNATURE,
};
pub use watchdog::Watchdog;
pub use wire::{Malformed, Reader};

/// Steps between the checksums that a core exports.
pub const CHECKSUM_INTERVAL: u64 = 1024;

/// The position at which a core that is at `position` next exports a checksum.
pub fn next_checksum(position: u64) -> u64 {
    (position / CHECKSUM_INTERVAL + 1) * CHECKSUM_INTERVAL
}
