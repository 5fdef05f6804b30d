//! RepTFD: the redundant group replays each segment from its logs alone.

mod replayer;
mod script;
#[cfg(test)]
mod tests;

pub use replayer::{Ignore, Progress, ReplayStatistics, Replayer};

use super::{Design, Redundancy};
use crate::chip::Cam;
use crate::settings::Settings;

pub struct RepTfd;

impl Design for RepTfd {
    fn name(&self) -> &'static str {
        "replay"
    }

    fn redundancy(&self) -> Redundancy {
        Redundancy::Replayed
    }

    fn added_bits(&self, settings: &Settings) -> u64 {
        Cam::storage_bits(settings)
    }

    fn quoted_overhead(&self) -> Option<&'static str> {
        Some("4.76")
    }
}
