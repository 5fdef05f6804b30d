//! Counts of outcomes, and what they say about the population that they were drawn from.

use statrs::distribution::{Beta, ContinuousCDF, Normal};

use super::{Outcome, Trial};

/// The trials that bound a proportion to within `margin`, even if it is a half.
pub fn trials_for_margin(margin: f64, confidence: f64) -> u64 {
    let z = Normal::standard().inverse_cdf(0.5 + confidence / 2.0);
    ((z / margin).powi(2) / 4.0).ceil().max(1.0) as u64
}

/// A proportion, with its bounds.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub low: f64,
    pub estimate: f64,
    pub high: f64,
}

impl Interval {
    /// Clopper and Pearson's exact interval. For a count of zero or of all it is one-sided.
    pub fn of(count: u64, total: u64, confidence: f64) -> Option<Interval> {
        let (hits, misses, risk) = (count as f64, (total - count) as f64, 1.0 - confidence);
        let quantile = |a, b, p| Beta::new(a, b).ok().map(|beta| beta.inverse_cdf(p));
        let (low, high) = match count {
            _ if total == 0 => return None,
            0 => (0.0, 1.0 - risk.powf(1.0 / misses)),
            _ if count == total => (risk.powf(1.0 / hits), 1.0),
            _ => (quantile(hits, misses + 1.0, risk / 2.0)?, quantile(hits + 1.0, misses, 1.0 - risk / 2.0)?),
        };
        Some(Interval { low, estimate: hits / total as f64, high })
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
            true => self.outcomes[trial.outcome as usize] += 1,
            false => self.unlanded += 1,
        }
    }

    pub fn count(&self, outcome: Outcome) -> u64 {
        self.outcomes[outcome as usize]
    }

    pub fn landed(&self) -> u64 {
        self.outcomes.iter().sum()
    }

    pub fn escapes(&self) -> u64 {
        Outcome::ALL
            .into_iter()
            .filter(|outcome| outcome.is_escape())
            .map(|outcome| self.count(outcome))
            .sum()
    }

    pub fn escape_rate(&self, confidence: f64) -> Option<Interval> {
        Interval::of(self.escapes(), self.landed(), confidence)
    }
}

impl<'a> FromIterator<&'a Trial> for Tally {
    fn from_iter<T: IntoIterator<Item = &'a Trial>>(trials: T) -> Tally {
        let mut tally = Tally::default();
        trials.into_iter().for_each(|trial| tally.add(trial));
        tally
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn margins_give_the_textbook_sample_sizes() {
        assert_eq!(trials_for_margin(0.01, 0.95), 9604);
        assert_eq!(trials_for_margin(0.05, 0.99), 664);
    }

    #[test]
    fn intervals_are_exact() {
        let bounds =
            |count, total| Interval::of(count, total, 0.95).map(|i| format!("{:.4} {:.4}", i.low, i.high));
        assert_eq!(bounds(5, 10).unwrap(), "0.1871 0.8129");
        assert_eq!(bounds(1, 100).unwrap(), "0.0003 0.0545");
        assert_eq!(bounds(2_000_000, 4_000_000).unwrap(), "0.4995 0.5005");
        // The rule of three.
        assert_eq!(bounds(0, 1000).unwrap(), "0.0000 0.0030");
        assert_eq!(bounds(0, 0), None);
    }
}
