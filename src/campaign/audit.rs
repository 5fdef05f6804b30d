//! Holds shortcuts to account: a sample of the trials that took one are also run in full.
//!
//! Shards find disagreements in any order, and must still come to one table. They do, because the
//! set of shortcuts that ends up turned off does not depend on that order:
//!
//! - Whether a trial is in the sample depends on its seed, scheme and number alone.
//! - A disagreement is blamed on the last shortcut that the trial took. Turning off one that ends
//!   trials changes only the trials that it ended, so it destroys no evidence against another.
//! - Turning off one that skips could, so then all are turned off.
//! - A row that took a shortcut which is now off counts as missing, wherever it is stored.

use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard};

use serde::{Deserialize, Serialize};

use super::bench::Bench;
use super::{Folder, Shortcut, Trial};
use crate::machine::Error;
use crate::random::Random;

/// A trial that came to something else when it was run in full.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Disagreement {
    pub inferred: Trial,
    pub in_full: Trial,
}

impl Disagreement {
    /// Names the trial, and what each run gave.
    pub fn describe(&self) -> String {
        let Disagreement { inferred, in_full } = self;
        let how = match in_full.outcome == inferred.outcome {
            true => format!("{} in another way", in_full.outcome),
            false => format!("{}, not {}", in_full.outcome, inferred.outcome),
        };
        format!("run in full, trial {} under {} is {how}", in_full.trial, in_full.scheme)
    }
}

/// The shortcuts that no trial may take once `blamed` has been found wrong.
pub(super) fn turned_off_by(blamed: Shortcut) -> Vec<Shortcut> {
    if blamed.ends_a_trial() { vec![blamed] } else { Shortcut::ALL.to_vec() }
}

/// Shared by the threads of one shard.
pub(super) struct Auditor<'a> {
    folder: &'a Folder,
    turned_off: Mutex<BTreeSet<Shortcut>>,
}

impl<'a> Auditor<'a> {
    pub fn new(folder: &'a Folder, turned_off: BTreeSet<Shortcut>) -> Auditor<'a> {
        Auditor { folder, turned_off: turned_off.into() }
    }

    fn turned_off(&self) -> MutexGuard<'_, BTreeSet<Shortcut>> {
        self.turned_off.lock().expect("a set of shortcuts does not panic")
    }

    pub fn allowed(&self) -> Vec<Shortcut> {
        let turned_off = self.turned_off();
        Shortcut::ALL.into_iter().filter(|shortcut| !turned_off.contains(shortcut)).collect()
    }

    fn is_in_sample(&self, trial: &Trial) -> bool {
        let plan = self.folder.plan();
        let mut random = Random::new(plan.guest.seed, &format!("audit {} {}", trial.scheme, trial.trial));
        random.fraction() < plan.audit
    }

    /// Runs a trial. One in the sample is run until it agrees with its full run.
    pub fn run(&self, bench: &mut Bench<'_>, number: u64) -> Result<Trial, Error> {
        let mut trial = bench.run(number, &self.allowed())?;
        if trial.shortcuts().is_empty() || !self.is_in_sample(&trial) {
            return Ok(trial);
        }
        let in_full = bench.run(number, &[])?;
        while let Some(&blamed) = trial.shortcuts().last() {
            if trial.agrees_with(&in_full) {
                return Ok(trial.audited());
            }
            let disagreement = Disagreement { inferred: trial, in_full: in_full.clone() };
            self.folder.blame(blamed, &disagreement)?;
            self.turned_off().extend(turned_off_by(blamed));
            trial = bench.run(number, &self.allowed())?;
        }
        Ok(in_full)
    }
}
