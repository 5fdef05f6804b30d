//! Counts of outcomes, and what they say about the population that they were drawn from.

use serde::Serialize;
use statrs::distribution::{Beta, ContinuousCDF, Normal};

use super::{Failure, Outcome, Trial};

/// The trials that bound a proportion to within about `margin`, even if it is a half. The exact interval is a
/// little wider than this textbook rule says.
pub fn trials_for_margin(margin: f64, confidence: f64) -> u64 {
    let z = Normal::standard().inverse_cdf(0.5 + confidence / 2.0);
    ((z / margin).powi(2) / 4.0).ceil().max(1.0) as u64
}

/// By bisection, since `Beta::inverse_cdf` never returns for a few hits among millions.
fn quantile(beta: &Beta, probability: f64) -> f64 {
    let (mut low, mut high) = (0.0, 1.0);
    for _ in 0..64 {
        let middle = f64::midpoint(low, high);
        (low, high) = if beta.cdf(middle) < probability { (middle, high) } else { (low, middle) };
    }
    high
}

/// A figure, with the bounds of its confidence interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    /// The best guess.
    pub value: f64,
    /// The lower bound.
    pub low: f64,
    /// The upper bound.
    pub high: f64,
}

impl Estimate {
    /// A proportion of which nothing has been seen.
    pub(crate) const UNKNOWN: Estimate = Estimate { value: 0.0, low: 0.0, high: 1.0 };

    /// A proportion, with Clopper and Pearson's exact interval. Each tail has half the risk whatever the
    /// count, since a rule that depends on the count would not keep the confidence.
    pub(crate) fn of(count: u64, total: u64, confidence: f64) -> Option<Estimate> {
        let (hits, misses, tail) = (count as f64, (total - count) as f64, (1.0 - confidence) / 2.0);
        let bound = |a, b, p| Beta::new(a, b).ok().map(|beta| quantile(&beta, p));
        let (low, high) = match count {
            _ if total == 0 => return None,
            0 => (0.0, 1.0 - tail.powf(1.0 / misses)),
            _ if count == total => (tail.powf(1.0 / hits), 1.0),
            _ => (bound(hits, misses + 1.0, tail)?, bound(hits + 1.0, misses, 1.0 - tail)?),
        };
        Some(Estimate { value: hits / total as f64, low, high })
    }

    pub(crate) fn times(self, factor: f64) -> Estimate {
        let (low, high) = (self.low * factor, self.high * factor);
        Estimate { value: self.value * factor, low: low.min(high), high: low.max(high) }
    }

    /// Of independent estimates. Their distances to each bound add in squares (Zou and Donner's MOVER).
    pub(crate) fn sum(parts: impl IntoIterator<Item = Estimate>) -> Estimate {
        let (mut value, mut below, mut above) = (0.0, 0.0, 0.0);
        for part in parts {
            value += part.value;
            below = f64::hypot(below, part.value - part.low);
            above = f64::hypot(above, part.high - part.value);
        }
        Estimate { value, low: value - below, high: value + above }
    }

    pub(crate) fn minus(self, other: Estimate) -> Estimate {
        Estimate::sum([self, other.times(-1.0)])
    }
}

/// A fault that never landed tested nothing, so it is counted apart from the outcomes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    outcomes: [u64; Outcome::ALL.len()],
    pub unlanded: u64,
}

impl Tally {
    pub fn add(&mut self, trial: &Trial) {
        match trial.landed_cycle.is_some() || trial.outcome.is_escape() {
            true => self.outcomes[trial.outcome as usize] += trial.faults(),
            false => self.unlanded += trial.faults(),
        }
    }

    pub fn count(&self, outcome: Outcome) -> u64 {
        self.outcomes[outcome as usize]
    }

    pub fn landed(&self) -> u64 {
        self.outcomes.iter().sum()
    }

    pub fn faults(&self) -> u64 {
        self.landed() + self.unlanded
    }

    fn count_all(&self, counts: impl Fn(Outcome) -> bool) -> u64 {
        Outcome::ALL.into_iter().filter(|&outcome| counts(outcome)).map(|outcome| self.count(outcome)).sum()
    }

    pub fn escapes(&self) -> u64 {
        self.count_all(Outcome::is_escape)
    }

    pub fn failures(&self, failure: Failure) -> u64 {
        self.count_all(|outcome| Failure::of(outcome) == Some(failure))
    }
}

impl<'a> FromIterator<&'a Trial> for Tally {
    fn from_iter<T: IntoIterator<Item = &'a Trial>>(trials: T) -> Tally {
        let mut tally = Tally::default();
        for trial in trials {
            tally.add(trial);
        }
        tally
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Binomial, Discrete};

    use super::*;
    use crate::random::Random;

    #[test]
    fn margins_give_the_textbook_sample_sizes() {
        assert_eq!(trials_for_margin(0.01, 0.95), 9604);
        assert_eq!(trials_for_margin(0.05, 0.99), 664);
    }

    #[test]
    fn intervals_are_exact() {
        let bounds =
            |count, total| Estimate::of(count, total, 0.95).map(|i| format!("{:.4} {:.4}", i.low, i.high));
        assert_eq!(bounds(5, 10).unwrap(), "0.1871 0.8129");
        assert_eq!(bounds(1, 100).unwrap(), "0.0003 0.0545");
        assert_eq!(bounds(2_000_000, 4_000_000).unwrap(), "0.4995 0.5005");
        assert_eq!(bounds(0, 1000).unwrap(), "0.0000 0.0037");
        assert_eq!(bounds(0, 0), None);
        // Poisson's limits for one event are 0.0253 and 5.572.
        let rare = Estimate::of(1, 10_000_000, 0.95).unwrap().times(1e7);
        assert_eq!(format!("{:.4} {:.3}", rare.low, rare.high), "0.0253 5.572");
    }

    #[test]
    fn an_interval_keeps_its_confidence_at_every_rate_however_small() {
        let intervals: Vec<Estimate> =
            (0..=100).map(|count| Estimate::of(count, 100, 0.95).unwrap()).collect();
        for rate in (1..1000).map(|step| f64::from(step) / 1000.0) {
            let chances = Binomial::new(rate, 100).unwrap();
            let holds = |&count: &u64| {
                (intervals[count as usize].low..=intervals[count as usize].high).contains(&rate)
            };
            let held: f64 = (0..=100).filter(holds).map(|count| chances.pmf(count)).sum();
            assert!(held >= 0.95, "{rate} is held only {held} of the time");
        }
    }

    #[test]
    fn sums_hold_the_truth_as_often_as_they_claim() {
        let mut random = Random::new(1, "sums");
        // As sizes and rates: alike, one that is huge and seldom fails, and all rare.
        for sites in
            [[(1.0, 0.3), (1.0, 0.5), (2.0, 0.1)], [(900.0, 0.004), (9.0, 0.2), (1.0, 0.6)], [(1.0, 0.01); 3]]
        {
            let truth: f64 = sites.iter().map(|(size, rate)| size * rate).sum();
            let mut sample = |(size, rate): (f64, f64)| {
                let failed = (0..200).filter(|_| random.fraction() < rate).count() as u64;
                Estimate::of(failed, 200, 0.95).unwrap().times(size)
            };
            let sums = (0..1000).map(|_| Estimate::sum(sites.map(&mut sample)));
            let held = sums.filter(|sum| (sum.low..=sum.high).contains(&truth)).count();
            assert!((940..=995).contains(&held), "{held} of 1000 for {sites:?}");
        }
    }
}
