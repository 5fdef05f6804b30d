//! No protection: the checked group runs alone.

use super::{Design, Redundancy};
use crate::settings::Settings;

pub struct Unprotected;

impl Design for Unprotected {
    fn name(&self) -> &'static str {
        "none"
    }

    fn redundancy(&self) -> Redundancy {
        Redundancy::Absent
    }

    fn added_bits(&self, _: &Settings) -> u64 {
        0
    }
}
