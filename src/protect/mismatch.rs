//! How the two runs were found to differ. Which of them is wrong, nobody knows.

use std::fmt;
use std::ops::Range;

use crate::units::{CoreId, Cycle};

/// The comparison that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// A checksum differed from the result-log's.
    Checksum,
    /// Registers or a buffer differed at a system call or another visit to the kernel.
    SystemCall,
    /// One run trapped where the other did not.
    Trap,
    /// Registers, partial checksums or written lines differed at the end of the segment.
    Boundary,
    /// A request was never answered, or the replay could no longer move.
    Watchdog,
    /// A log did not decode.
    Log,
    /// A code reported an error that it could not correct.
    Code,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Cause::Checksum => "checksum",
            Cause::SystemCall => "system call",
            Cause::Trap => "trap",
            Cause::Boundary => "state at the boundary",
            Cause::Watchdog => "watchdog",
            Cause::Log => "malformed log",
            Cause::Code => "uncorrectable error",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mismatch {
    pub cause: Cause,
    pub cycle: Cycle,
    /// The core, and its steps since the last comparison that it passed.
    pub place: Option<(CoreId, Range<u64>)>,
}

/// When a segment was verified, or why it was not.
pub type Verdict = Result<Cycle, Mismatch>;
