//! Which faults a campaign may draw.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::fault::Site;
use crate::scheme::Scheme;

/// Where and when faults may strike.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scope {
    pub sites: Vec<Site>,
    pub weighting: Weighting,
    pub function: Option<String>,
    pub cycles: Option<Range<u64>>,
}

/// How often each site is drawn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Weighting {
    /// Every site as often as any other
    #[default]
    Even,
    /// In proportion to the bits that it has in use
    Bits,
}

impl Scope {
    pub(super) fn window(&self) -> Range<u64> {
        self.cycles.clone().unwrap_or(0..u64::MAX)
    }
}

/// Those of `sites` that a run under `scheme` has.
pub fn sites_under(scheme: Scheme, sites: &[Site]) -> impl Iterator<Item = Site> {
    sites.iter().copied().filter(move |site| !site.groups(scheme).is_empty())
}
