//! What a campaign's shards have done so far, merged into one table.

use std::collections::{BTreeMap, BTreeSet};

use super::audit::{Disagreement, turned_off_by};
use super::{Plan, Shortcut, Trial};
use crate::batch::Shard;
use crate::scheme::Scheme;

/// The shortcuts that an audit has found wrong, each with the evidence unless that is damaged.
pub type Blamed = BTreeMap<Shortcut, Option<Disagreement>>;

pub struct Results {
    /// In order of scheme and number. None took a shortcut that is turned off.
    pub trials: Vec<Trial>,
    /// The most shards that the campaign has been split into.
    pub shards: u64,
    pub blamed: Blamed,
    /// How many trials have a row only by a shortcut that is turned off.
    pub withdrawn: u64,
}

impl Results {
    /// Keeps one of each trial's `rows`, in whatever order they come.
    pub(super) fn merge(mut rows: Vec<Trial>, shards: u64, blamed: Blamed) -> Results {
        let mut results = Results { trials: Vec::new(), shards, blamed, withdrawn: 0 };
        let turned_off = results.turned_off();
        let is_withdrawn = |row: &Trial| row.shortcuts().iter().any(|it| turned_off.contains(it));
        // The row that assumes least comes first.
        rows.sort_by_key(|row| (row.scheme, row.trial, is_withdrawn(row), row.shortcuts().len()));
        rows.dedup_by_key(|row| (row.scheme, row.trial));
        results.withdrawn = rows.extract_if(.., |row| is_withdrawn(row)).count() as u64;
        Results { trials: rows, ..results }
    }

    pub fn turned_off(&self) -> BTreeSet<Shortcut> {
        self.blamed.keys().copied().flat_map(turned_off_by).collect()
    }

    /// The numbers of the trials of `shard` that are yet to be run under `scheme`.
    pub fn pending(&self, plan: &Plan, scheme: Scheme, shard: Shard) -> impl Iterator<Item = u64> + Clone {
        shard.numbers(plan.trials).filter(move |&trial| {
            self.trials.binary_search_by_key(&(scheme, trial), |done| (done.scheme, done.trial)).is_err()
        })
    }

    /// How many trials of `shard` are yet to be run, under all schemes.
    pub fn count_pending(&self, plan: &Plan, shard: Shard) -> u64 {
        plan.schemes.iter().map(|&scheme| self.pending(plan, scheme, shard).count() as u64).sum()
    }

    /// Which of `count` shards have trials yet to be run.
    pub fn missing_shards(&self, plan: &Plan, count: u64) -> Vec<u64> {
        let lacks_some = |&index: &u64| {
            let lacks = |&scheme| self.pending(plan, scheme, Shard { index, count }).next().is_some();
            plan.schemes.iter().any(lacks)
        };
        (0..count.min(plan.trials)).filter(lacks_some).collect()
    }
}
