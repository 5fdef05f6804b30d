//! Codes that protect stored bits: parity, SECDED and TMR.
//!
//! An entry that no fault has touched is a code word by construction, so its check bits are neither
//! kept nor checked, and a code costs no host time. An entry that has been struck gets a list of its
//! flipped bits, check bits included, and that is decoded. All three codes are linear: what the decoder
//! makes of an error does not depend on the data, and the tests show it.

mod layout;
mod word;

pub use layout::{Layout, Reading};

use serde::{Deserialize, Serialize};

/// What the codes have found, as `--stats` writes it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct CodeStatistics {
    pub corrected: u64,
    /// Errors in clean lines, which were read again.
    pub refetched: u64,
    /// Errors that could be neither corrected nor refetched.
    pub reported: u64,
    pub retransmitted: u64,
}

impl CodeStatistics {
    /// The errors that were put right.
    pub fn repairs(&self) -> u64 {
        self.corrected + self.refetched + self.retransmitted
    }

    pub fn add(&mut self, other: &CodeStatistics) {
        self.corrected += other.corrected;
        self.refetched += other.refetched;
        self.reported += other.reported;
        self.retransmitted += other.retransmitted;
    }
}

/// What one group's codes have found.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub statistics: CodeStatistics,
    /// Where an error was reported that nothing has acted on yet.
    pub alarm: Option<String>,
}

impl Findings {
    pub fn report(&mut self, place: String) {
        self.statistics.reported += 1;
        self.alarm.get_or_insert(place);
    }
}
