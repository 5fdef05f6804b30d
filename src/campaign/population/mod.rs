//! The faults that a campaign's trials have.
//!
//! Each site is a stratum. Within one, every bit in use is as likely as any other at every cycle, and
//! every message is about as likely as any other: the census says how many there were when, a cycle and a
//! group are drawn by that, and the injector draws among what is in use then. So the share of a site's
//! trials that fail, times its bit-cycles in use, estimates its failing bit-cycles.

mod census;
mod classes;
mod moments;

use std::ops::Range;

pub use census::Census;
use census::Occupancy;
use classes::Classes;
use moments::Moment;
pub use moments::Moments;

use super::survey::{Exposure, Survey};
use super::{Plan, Scope, Weighting, sites_under};
use crate::fault::{Fault, Faults, Site};
use crate::machine::Error;
use crate::random::Random;
use crate::text::grouped;
use crate::units::Group;

struct Stratum {
    site: Site,
    /// Each with the sum of the amounts up to its end.
    occupancies: Vec<(Group, Range<u64>, f64)>,
    exposure: Exposure,
    /// The mean bits in use over the whole run, which for a short function is less than one.
    weight: f64,
}

/// Under one scheme.
pub struct Population {
    seed: u64,
    scope: Scope,
    strata: Vec<Stratum>,
    /// With `--function`, a sample of its steps.
    moments: Vec<Moment>,
    /// With `--exhaustive`.
    classes: Option<Classes>,
}

impl Stratum {
    fn new(site: Site, plan: &Plan, survey: &Survey, census: &Census, moments: &Moments) -> Stratum {
        let groups = site.groups(survey.scheme);
        let windows = groups.iter().map(|&group| (group, survey.window_of(group, &plan.scope)));
        let (mut occupancies, mut total) = (Vec::new(), 0.0);
        for (group, window) in windows.clone() {
            for Occupancy { cycles, amount } in census.occupancies(site, group, &window) {
                total += amount;
                occupancies.push((group, cycles, total));
            }
        }
        let in_use = moments.core_cycles().unwrap_or(total) * census.width(site) as f64;
        if occupancies.is_empty() {
            // Its faults are drawn all the same, and wait for something to strike.
            for (group, window) in windows.filter(|(_, window)| !window.is_empty()) {
                total += (window.end - window.start) as f64;
                occupancies.push((group, window, total));
            }
        }
        let bits = census.capacity(site) * if Census::is_shared(site) { 1 } else { groups.len() as u64 };
        let mean = in_use / survey.exposed_cycles(&plan.scope).max(1) as f64;
        let weight = if site.stores_bits() { mean } else { bits as f64 };
        Stratum { site, occupancies, exposure: Exposure { bits, in_use, faults: None }, weight }
    }

    fn draw(&self, random: &mut Random) -> (Group, u64) {
        let ticket = random.fraction() * self.occupancies.last().map_or(0.0, |&(_, _, total)| total);
        let index =
            self.occupancies.partition_point(|&(_, _, sum)| sum <= ticket).min(self.occupancies.len() - 1);
        let (group, cycles, _) = &self.occupancies[index];
        (*group, cycles.start + random.below(cycles.end - cycles.start))
    }
}

impl Population {
    pub fn new(plan: &Plan, survey: &Survey, census: &Census, moments: Moments) -> Result<Population, Error> {
        let (Plan { scope, guest, .. }, scheme) = (plan, survey.scheme);
        let stratum = |site| Stratum::new(site, plan, survey, census, &moments);
        let strata: Vec<Stratum> = sites_under(scheme, &scope.sites).map(stratum).collect();
        if strata.is_empty() {
            return Err(Error::new(format!(
                "under {scheme} there are no logs or CAMs to strike; leave {scheme} out of --schemes"
            )));
        } else if strata.iter().any(|stratum| stratum.occupancies.is_empty()) {
            return Err(Error::new(match &survey.region {
                None => format!(
                    "under {scheme} the guest ends at cycle {}; start --cycles before that",
                    grouped(survey.first_run_end)
                ),
                Some(region) => {
                    format!("under {scheme} the region is cycles {region:?}; let --cycles have some of them")
                }
            }));
        } else if moments.found_none() {
            let when = if scope.cycles.is_some() { " in those cycles" } else { "" };
            return Err(Error::new(match &scope.function {
                Some(name) => format!("{name} never runs{when}; if it was inlined, name its caller"),
                None => "no instruction runs in those cycles; widen --cycles".to_owned(),
            }));
        }
        let (moments, classes) = moments.finish();
        classes.iter().try_for_each(Classes::check)?;
        Ok(Population { seed: guest.seed, scope: scope.clone(), strata, moments, classes })
    }

    /// Adds to `survey` what a report needs to know of it.
    pub fn describe(&self, survey: &mut Survey) {
        survey.classes = self.classes.as_ref().map(Classes::trials);
        for &Stratum { site, exposure, weight, .. } in &self.strata {
            if site.stores_bits() {
                let faults = self.classes.as_ref().map(|classes| classes.faults_at(site));
                survey.exposures.insert(site, Exposure { faults, ..exposure });
            }
            if self.scope.weighting == Weighting::Bits {
                survey.bits.insert(site, weight.round().max(1.0) as u64);
            }
        }
    }

    /// A trial's faults in order of time. In an exhaustive campaign, also how many the one stands for.
    pub fn faults(&self, trial: u64) -> (Faults, Option<u64>) {
        if let Some(classes) = &self.classes {
            let (fault, weight) = classes.fault(trial, &self.scope);
            return (Faults(vec![fault]), Some(weight));
        }
        let mut random = Random::new(self.seed, &format!("trial {trial}"));
        let mut faults: Vec<Fault> = Vec::new();
        for index in 0..self.scope.faults {
            let stratum = match self.scope.weighting {
                Weighting::Even if index == 0 => self.in_turn(trial),
                Weighting::Even => &self.strata[random.below(self.strata.len() as u64) as usize],
                Weighting::Bits => self.by_weight(&mut random),
            };
            let fault = match random.pick(&self.moments) {
                Some(moment) => moment.fault(stratum.site, &self.scope),
                None => {
                    let (group, cycle) = stratum.draw(&mut random);
                    let group = Some(group).filter(|_| stratum.site != Site::Log);
                    Fault { group, ..self.scope.fault(stratum.site, cycle) }
                }
            };
            faults.push(Fault { function: self.scope.function.clone(), draw: trial, ..fault });
        }
        faults.sort_by_key(|fault| fault.cycle);
        (Faults(faults), None)
    }

    /// Sites take turns. Each lap starts at another, so that no shard gets one site alone.
    fn in_turn(&self, trial: u64) -> &Stratum {
        let count = self.strata.len() as u64;
        let first = Random::new(self.seed, &format!("lap {}", trial / count)).below(count);
        &self.strata[((first + trial) % count) as usize]
    }

    fn by_weight(&self, random: &mut Random) -> &Stratum {
        let mut ticket = random.fraction() * self.strata.iter().map(|stratum| stratum.weight).sum::<f64>();
        for stratum in &self.strata {
            if ticket < stratum.weight {
                return stratum;
            }
            ticket -= stratum.weight;
        }
        self.strata.last().expect("a population has a site")
    }
}
