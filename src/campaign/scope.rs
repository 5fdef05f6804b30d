//! Which faults a campaign may draw.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::fault::{Fault, FaultModel, Mechanism, Site};
use crate::machine::{Error, Mode};
use crate::scheme::Scheme;

/// Where and when faults may strike, and what they do.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scope {
    pub sites: Vec<Site>,
    pub weighting: Weighting,
    pub function: Option<String>,
    pub cycles: Option<Range<u64>>,
    #[serde(default)]
    pub model: FaultModel,
    pub duration: Option<u64>,
    pub burst: Option<u64>,
    /// In each trial.
    #[serde(default = "one")]
    pub faults: u64,
    /// If every fault is tried, and none is drawn.
    pub exhaustive: Option<Enumeration>,
}

fn one() -> u64 {
    1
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

/// What an exhaustive campaign runs a trial for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Enumeration {
    EachClass,
    EachFault,
}

impl Default for Scope {
    /// With no sites yet.
    fn default() -> Scope {
        Scope {
            sites: Vec::new(),
            weighting: Weighting::Even,
            function: None,
            cycles: None,
            model: FaultModel::Flip,
            duration: None,
            burst: None,
            faults: 1,
            exhaustive: None,
        }
    }
}

impl Scope {
    pub const FAULT_LIMIT: u64 = 1000;

    pub(super) fn window(&self) -> Range<u64> {
        self.cycles.clone().unwrap_or(0..u64::MAX)
    }

    /// Whether AVF, which is defined for one flip, can be had from its trials.
    pub fn is_measurable(&self) -> bool {
        self.faults == 1 && self.model == FaultModel::Flip
    }

    /// Why faults at `site` are ruled out, if they are.
    fn objection(&self, site: Site, mode: Mode) -> Option<String> {
        let has_bits = !matches!(site, Site::NocDrop | Site::NocMisroute | Site::NocReorder | Site::NocCross);
        let is_register = site.mechanism() == Mechanism::Core && site != Site::Link;
        if self.function.is_some() && site.mechanism() != Mechanism::Core {
            Some(format!("site {site} is in no function; with --function"))
        } else if self.exhaustive.is_some() && !is_register {
            Some(format!("site {site} is no register; with --exhaustive"))
        } else if mode == Mode::Functional && !site.is_functional() {
            Some(format!("functional mode has no site {site}; with --mode functional"))
        } else if !self.model.applies_to(site) {
            Some(format!("the model {} does not apply to site {site}; with that --model", self.model))
        } else {
            (self.burst.is_some() && !has_bits).then(|| format!("site {site} has no bits; with --burst"))
        }
    }

    /// Takes the `named` sites, and those of `offered` that the other options allow.
    pub fn choose_sites(
        &mut self,
        named: &[Site],
        offered: impl Iterator<Item = Site>,
        mode: Mode,
    ) -> Result<(), Error> {
        let is_possible = |site: &Site| self.objection(*site, mode).is_none();
        if let Some(objection) = named.iter().find_map(|&site| self.objection(site, mode)) {
            let possible: Vec<&str> = Site::all().filter(is_possible).map(Site::name).collect();
            return Err(Error::new(format!("{objection}, choose from {}", possible.join(", "))));
        }
        let mut sites: Vec<Site> = offered.filter(is_possible).chain(named.iter().copied()).collect();
        sites.sort();
        sites.dedup();
        self.sites = sites;
        self.check()
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let problem = if self.duration.is_some() && !self.model.is_stuck() {
            "--duration is for bits that are stuck; add --model stuck-0 or --model stuck-1"
        } else if self.burst.is_some() && self.model == FaultModel::Skip {
            "--model skip strikes no bits; leave out --burst"
        } else if self.exhaustive.is_some() && (self.faults != 1 || self.weighting != Weighting::Even) {
            "--exhaustive tries each single fault once; leave out --faults and --weighting"
        } else if self.exhaustive.is_some() && self.model == FaultModel::Set {
            "--exhaustive cannot try every value of a register; use -n with --model set"
        } else if !(1..=Scope::FAULT_LIMIT).contains(&self.faults) {
            "a trial can have 1 to 1,000 faults"
        } else if self.burst.is_some_and(|count| !(1..=Fault::BURST_LIMIT).contains(&count)) {
            "a burst can have 1 to 2,048 bits"
        } else {
            return Ok(());
        };
        Err(Error::new(problem))
    }

    /// A fault of its kind, which has yet to be aimed.
    pub(super) fn fault(&self, site: Site, cycle: u64) -> Fault {
        let burst = self.burst.filter(|&count| count != 1 || self.model == FaultModel::Set);
        Fault { model: self.model, duration: self.duration, burst, ..Fault::new(site, cycle) }
    }
}

/// Those of `sites` that a run under `scheme` has.
pub fn sites_under(scheme: Scheme, sites: &[Site]) -> impl Iterator<Item = Site> {
    sites.iter().copied().filter(move |site| !site.groups(scheme).is_empty())
}
