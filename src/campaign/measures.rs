//! How vulnerable each structure is: AVF, failing bit-cycles and FIT, as `summary.json` has them.
//!
//! A site's failing bit-cycles are its bit-cycles in use, times the share of its trials that failed. Bits
//! that are not in use cannot fail, so they need no trials, and count only among the bits of the AVF.

use std::collections::BTreeMap;

use serde::Serialize;

use super::survey::{Exposure, Survey};
use super::{Estimate, Folder, Outcome, Plan, Results, Tally, Trial, Weighting, sites_under};
use crate::batch::Shard;
use crate::fault::Site;
use crate::scheme::Scheme;

const FORMAT: u64 = 1;

/// The two ways in which a run can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Silent data corruption.
    Sdc,
    /// A detected, unrecoverable error.
    Due,
}

impl Failure {
    pub const BOTH: [Failure; 2] = [Failure::Sdc, Failure::Due];

    pub fn of(outcome: Outcome) -> Option<Failure> {
        match outcome {
            Outcome::Masked | Outcome::Recovered | Outcome::Corrected => None,
            Outcome::Sdc => Some(Failure::Sdc),
            Outcome::Crash | Outcome::Hang | Outcome::Unrecovered | Outcome::Detected => Some(Failure::Due),
        }
    }

    pub fn name(self) -> &'static str {
        self.choose("SDC", "DUE")
    }

    fn choose<T>(self, sdc: T, due: T) -> T {
        match self {
            Failure::Sdc => sdc,
            Failure::Due => due,
        }
    }
}

/// A campaign's figures, as in `summary.json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    format: u64,
    /// Whether every trial has been run.
    pub is_complete: bool,
    /// Of every interval.
    pub confidence: f64,
    /// The raw rate of flips, in each million bits and thousand million hours.
    pub fit_per_mbit: f64,
    /// For each scheme that was tried.
    pub schemes: BTreeMap<Scheme, SchemeSummary>,
}

/// The figures under one scheme.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SchemeSummary {
    /// Those in which faults could strike.
    pub cycles: u64,
    /// Its bits and failing bit-cycles are those of the sites that store bits.
    #[serde(flatten)]
    pub total: Figures,
    /// For each site that the scheme has.
    pub sites: BTreeMap<Site, Figures>,
}

/// The figures of a site, or of all sites. Those from `bits` on need single flips of stored bits.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// Those that were tried. A trial of an exhaustive campaign counts for its whole class.
    pub faults: u64,
    /// Those that found something to strike.
    pub landed: u64,
    /// Of those.
    pub outcomes: BTreeMap<Outcome, u64>,
    /// The share of those that did not escape.
    pub coverage: Option<Estimate>,
    /// The share of those that ended in silent data corruption.
    pub sdc_per_event: Option<Estimate>,
    /// The share of those that ended in a detected, unrecoverable error.
    pub due_per_event: Option<Estimate>,
    /// In use or not, in both groups.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bits: Option<u64>,
    /// The chance that a flip of any of those bits, at any cycle, ends in silent data corruption.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sdc_avf: Option<Estimate>,
    /// The same for a detected, unrecoverable error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub due_avf: Option<Estimate>,
    /// `sdc_avf` times bits times cycles.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sdc_bit_cycles: Option<Estimate>,
    /// `due_avf` times bits times cycles.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub due_bit_cycles: Option<Estimate>,
    /// `sdc_avf` times bits times the raw rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sdc_fit: Option<Estimate>,
    /// `due_avf` times bits times the raw rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub due_fit: Option<Estimate>,
}

impl Figures {
    pub(crate) fn per_event(&self, failure: Failure) -> Option<Estimate> {
        failure.choose(self.sdc_per_event, self.due_per_event)
    }

    pub(crate) fn avf(&self, failure: Failure) -> Option<Estimate> {
        failure.choose(self.sdc_avf, self.due_avf)
    }

    pub(crate) fn bit_cycles(&self, failure: Failure) -> Option<Estimate> {
        failure.choose(self.sdc_bit_cycles, self.due_bit_cycles)
    }

    pub(crate) fn fit(&self, failure: Failure) -> Option<Estimate> {
        failure.choose(self.sdc_fit, self.due_fit)
    }

    fn counted(tally: &Tally, plan: &Plan, is_complete: bool) -> Figures {
        let share = |count| plan.share(count, tally.landed(), is_complete);
        Figures {
            faults: tally.faults(),
            landed: tally.landed(),
            outcomes: plan.outcomes().into_iter().map(|outcome| (outcome, tally.count(outcome))).collect(),
            coverage: share(tally.landed() - tally.escapes()),
            sdc_per_event: share(tally.failures(Failure::Sdc)),
            due_per_event: share(tally.failures(Failure::Due)),
            ..Figures::default()
        }
    }

    fn measured(self, failing: [Estimate; 2], bits: u64, cycles: u64, fit_per_mbit: f64) -> Figures {
        let per_cycle = |factor: f64| failing.map(|it| Some(it.times(factor / cycles.max(1) as f64)));
        let [sdc_avf, due_avf] = per_cycle(1.0 / bits.max(1) as f64);
        let [sdc_fit, due_fit] = per_cycle(fit_per_mbit / 1e6);
        let [sdc_bit_cycles, due_bit_cycles] = failing.map(Some);
        Figures {
            bits: Some(bits),
            sdc_avf,
            due_avf,
            sdc_bit_cycles,
            due_bit_cycles,
            sdc_fit,
            due_fit,
            ..self
        }
    }
}

/// The failing bit-cycles among `exposure`, of which `tally` is a sample.
fn failing(tally: &Tally, exposure: Exposure, failure: Failure, confidence: f64) -> Estimate {
    let failed = tally.failures(failure);
    let share = match exposure.faults {
        // Those that have yet to be tried could go either way.
        Some(all) => {
            let share = |count: u64| count as f64 / all.max(1) as f64;
            let untried = all.saturating_sub(tally.faults());
            Estimate { value: share(failed), low: share(failed), high: share(failed + untried) }
        }
        None => Estimate::of(failed, tally.faults(), confidence).unwrap_or(Estimate::UNKNOWN),
    };
    share.times(exposure.in_use)
}

fn summarise(plan: &Plan, survey: &Survey, results: &Results, fit_per_mbit: f64) -> SchemeSummary {
    let under = || results.trials.iter().filter(|trial| trial.scheme == survey.scheme);
    let cycles = survey.exposed_cycles(&plan.scope);
    let is_complete = results.count_pending(plan, Shard::WHOLE) == 0;
    let mut sites = BTreeMap::new();
    for site in sites_under(survey.scheme, &plan.scope.sites) {
        let tally: Tally = under().filter(|trial| trial.site == site).collect();
        let mut figures = Figures::counted(&tally, plan, is_complete);
        if let Some(&exposure) = survey.exposures.get(&site).filter(|_| plan.scope.is_measurable()) {
            let failing = Failure::BOTH.map(|failure| failing(&tally, exposure, failure, plan.confidence));
            figures = figures.measured(failing, exposure.bits, cycles, fit_per_mbit);
        }
        sites.insert(site, figures);
    }

    let mut total = Figures::counted(&under().collect(), plan, is_complete);
    if plan.scope.is_measurable() && !survey.exposures.is_empty() {
        let all = survey.whole_exposure();
        let failing = Failure::BOTH.map(|failure| match plan.scope.weighting {
            // All stored bits are one stratum then, in which a small site may have no trial.
            Weighting::Bits => {
                let tally = under().filter(|trial| trial.site.stores_bits()).collect();
                failing(&tally, all, failure, plan.confidence)
            }
            Weighting::Even => Estimate::sum(sites.values().filter_map(|site| site.bit_cycles(failure))),
        });
        total = total.measured(failing, all.bits, cycles, fit_per_mbit);
    }
    SchemeSummary { cycles, total, sites }
}

impl Summary {
    pub(crate) fn new(folder: &Folder, results: &Results, fit_per_mbit: Option<f64>) -> Summary {
        let (plan, surveys) = (folder.plan(), folder.surveys().iter());
        let fit_per_mbit = fit_per_mbit.unwrap_or(plan.fit_per_mbit);
        Summary {
            format: FORMAT,
            is_complete: results.count_pending(plan, Shard::WHOLE) == 0,
            confidence: plan.confidence,
            fit_per_mbit,
            schemes: surveys.map(|it| (it.scheme, summarise(plan, it, results, fit_per_mbit))).collect(),
        }
    }
}

/// The bit-cycles that one fault stands for, by scheme and site. Sites that have none are left out.
pub struct Worth(BTreeMap<(Scheme, Site), f64>);

impl Worth {
    pub fn new(folder: &Folder, summary: &Summary) -> Worth {
        let mut worth = BTreeMap::new();
        for survey in folder.surveys().iter().filter(|_| folder.plan().scope.is_measurable()) {
            let tried =
                |site: &Site| summary.schemes[&survey.scheme].sites.get(site).map_or(0, |it| it.faults);
            for (site, exposure) in &survey.exposures {
                let (in_use, faults) = match folder.plan().scope.weighting {
                    Weighting::Bits => {
                        (survey.whole_exposure().in_use, survey.exposures.keys().map(tried).sum())
                    }
                    Weighting::Even => (exposure.in_use, exposure.faults.unwrap_or(tried(site))),
                };
                worth.insert((survey.scheme, *site), in_use / faults.max(1) as f64);
            }
        }
        Worth(worth)
    }

    pub fn is_known(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn of(&self, trial: &Trial) -> f64 {
        self.0.get(&(trial.scheme, trial.site)).map_or(0.0, |each| each * trial.faults() as f64)
    }
}
