//! What a campaign keeps of a golden run.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Guest, Scope};
use crate::fault::Site;
use crate::scheme::Scheme;
use crate::text::quote;
use crate::units::Group;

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
    /// For each site that stores bits. Folders before format 3 have none.
    #[serde(default)]
    pub exposures: BTreeMap<Site, Exposure>,
    /// If the campaign is exhaustive, its trials.
    pub classes: Option<u64>,
}

/// What a site offers to faults in the golden run.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Exposure {
    /// In use or not.
    pub bits: u64,
    /// The bit-cycles that trials are drawn from.
    pub in_use: f64,
    /// If the campaign is exhaustive, the faults that its trials stand for.
    pub faults: Option<u64>,
}

impl Survey {
    /// The cycles in which faults may strike.
    pub(super) fn window(&self, scope: &Scope) -> Range<u64> {
        let (chosen, region) = (scope.window(), self.region.clone().unwrap_or(0..u64::MAX));
        chosen.start.max(region.start)..chosen.end.min(region.end)
    }

    /// Those of them in which `group` is at work.
    pub(super) fn window_of(&self, group: Group, scope: &Scope) -> Range<u64> {
        let (at_work, allowed) = match (group, &self.region) {
            (Group::Checked, _) => (0..self.first_run_end, self.window(scope)),
            (Group::Redundant, None) => (self.replay_start..self.cycles, scope.window()),
            (Group::Redundant, Some(region)) => {
                // It comes to the region as much later as it began.
                let lag = self.replay_start.saturating_sub(self.first_run_start);
                (self.replay_start.max(region.start + lag)..self.cycles.min(region.end + lag), scope.window())
            }
        };
        at_work.start.max(allowed.start)..at_work.end.min(allowed.end)
    }

    pub(super) fn exposed_cycles(&self, scope: &Scope) -> u64 {
        let window = self.window(scope);
        window.end.min(self.cycles).saturating_sub(window.start.max(self.first_run_start))
    }

    /// Of all sites together.
    pub(super) fn whole_exposure(&self) -> Exposure {
        let sites = self.exposures.values();
        let (bits, in_use) = (sites.clone().map(|site| site.bits).sum(), sites.map(|site| site.in_use).sum());
        Exposure { bits, in_use, faults: None }
    }

    /// Whether one that was read from a file has weights that can be drawn from.
    pub(super) fn is_sound(&self) -> bool {
        let mut bits = self.bits.values().chain(self.exposures.values().map(|exposure| &exposure.bits));
        bits.all(|&bits| bits <= u64::MAX / Site::all().count() as u64)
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
