//! What a fault does to the bits that it strikes.

use std::fmt;

use super::Site;

/// What a fault does to the bits that it strikes.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FaultModel {
    /// They flip, once
    #[default]
    Flip,
    /// They stay at 0, for good or for a duration
    #[value(name = "stuck-0")]
    #[serde(rename = "stuck-0")]
    Stuck0,
    /// They stay at 1, likewise
    #[value(name = "stuck-1")]
    #[serde(rename = "stuck-1")]
    Stuck1,
    /// A word takes another value, once
    Set,
    /// An instruction is not executed
    Skip,
}

impl FaultModel {
    pub(super) const ALL: [(&str, FaultModel); 5] = [
        ("flip", FaultModel::Flip),
        ("stuck-0", FaultModel::Stuck0),
        ("stuck-1", FaultModel::Stuck1),
        ("set", FaultModel::Set),
        ("skip", FaultModel::Skip),
    ];

    pub(crate) fn is_stuck(self) -> bool {
        matches!(self, FaultModel::Stuck0 | FaultModel::Stuck1)
    }

    pub(crate) fn applies_to(self, site: Site) -> bool {
        use Site::{Dram, Fcsr, Fpr, Gpr, Hilo, L1d, L1i, L2, Pc, Result};
        match self {
            FaultModel::Flip => true,
            FaultModel::Skip => site == Pc,
            _ => matches!(site, Gpr | Fpr | Pc | Result | Hilo | Fcsr | L1d | L1i | L2 | Dram),
        }
    }

    /// Says why it cannot be used at `site`, and where it can.
    pub(crate) fn refusal(self, site: Site) -> String {
        let sites: Vec<&str> = Site::all().filter(|&site| self.applies_to(site)).map(Site::name).collect();
        format!("the model {self} does not apply to site {site}; choose from {}", sites.join(", "))
    }
}

impl fmt::Display for FaultModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(FaultModel::ALL[*self as usize].0)
    }
}
