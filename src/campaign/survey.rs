//! What a campaign keeps of a golden run.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Guest, Scope};
use crate::fault::Site;
use crate::scheme::Scheme;
use crate::text::quote;

/// What the golden run under one scheme is like.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Survey {
    pub scheme: Scheme,
    pub instructions: u64,
    pub cycles: u64,
    pub output_digest: String,
    #[serde(default)]
    pub first_run_start: u64,
    pub first_run_end: u64,
    pub replay_start: u64,
    /// Where a trial is taken to hang.
    pub max_instructions: u64,
    pub max_cycles: u64,
    /// The mean number in use at each site, if sites are drawn by that.
    pub bits: BTreeMap<Site, u64>,
    /// Whether the guest's result changed when every checkpoint was a long pause.
    #[serde(default)]
    pub minds_pauses: bool,
    /// If the run is fast-forwarded, the cycles that it is in its region.
    pub region: Option<Range<u64>>,
}

impl Survey {
    /// The cycles in which faults may strike.
    pub(super) fn window(&self, scope: &Scope) -> Range<u64> {
        let (chosen, region) = (scope.window(), self.region.clone().unwrap_or(0..u64::MAX));
        chosen.start.max(region.start)..chosen.end.min(region.end)
    }

    /// Whether one that was read from a file has weights that can be drawn from.
    pub(super) fn is_sound(&self) -> bool {
        self.bits.values().all(|&bits| bits <= u64::MAX / Site::all().count() as u64)
    }

    /// The shell command that runs one trial again. `stdin` is the file that has the guest's input.
    pub(super) fn reproducer(&self, guest: &Guest, fault: &str, stdin: &Path) -> String {
        format!(
            "cd {} && reptfd run --isolated --scheme {} --inject {} {} --max-instructions {} --max-cycles {} -- {} < {}",
            quote(&guest.directory),
            self.scheme,
            quote(fault),
            guest.options(),
            self.max_instructions,
            self.max_cycles,
            guest.command_line(),
            quote(&stdin.to_string_lossy()),
        )
    }
}
