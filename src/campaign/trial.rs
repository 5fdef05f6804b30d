//! One run with one fault, and what came of it.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Shortcut;
use crate::fault::Site;
use crate::protect::Cause;
use crate::scheme::Scheme;

/// What came of a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// The right result, and nothing was noticed.
    Masked,
    /// The right result, after a rollback.
    Recovered,
    /// The run was stopped after too many rollbacks.
    Unrecovered,
    /// The guest exited with a wrong result.
    Sdc,
    /// A signal killed the guest, or it ran out of memory.
    Crash,
    /// The guest did not end.
    Hang,
    /// The right result, after a code put an error right.
    Corrected,
    /// The guest noticed an error itself, and said so by its exit status.
    Detected,
}

impl Outcome {
    pub(crate) const ALL: [Outcome; 8] = [
        Outcome::Masked,
        Outcome::Corrected,
        Outcome::Recovered,
        Outcome::Detected,
        Outcome::Unrecovered,
        Outcome::Sdc,
        Outcome::Crash,
        Outcome::Hang,
    ];

    /// Whether the fault got past every detector, the guest's own included, or could not be undone.
    pub fn is_escape(self) -> bool {
        matches!(self, Outcome::Unrecovered | Outcome::Sdc | Outcome::Crash | Outcome::Hang)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Outcome::Masked => "masked",
            Outcome::Recovered => "recovered",
            Outcome::Unrecovered => "unrecovered",
            Outcome::Sdc => "sdc",
            Outcome::Crash => "crash",
            Outcome::Hang => "hang",
            Outcome::Corrected => "corrected",
            Outcome::Detected => "detected",
        })
    }
}

/// A finished trial: a row of `trials.csv`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trial {
    /// Its number, from 0.
    pub trial: u64,
    /// What protected it.
    pub scheme: Scheme,
    /// Of its first fault.
    pub site: Site,
    /// Its faults as `--inject` takes them, with `;` between them.
    pub fault: String,
    /// What came of it.
    pub outcome: Outcome,
    /// From the landing to the scheme's first detection.
    pub latency_cycles: Option<u64>,
    pub(crate) detected_by: Option<Cause>,
    /// `None` if the run ended before the fault found anything to strike.
    pub landed_cycle: Option<u64>,
    /// What was struck, in words.
    pub hit: Option<String>,
    /// The function that the struck core was running.
    pub function: Option<String>,
    /// The process that it was running.
    pub process: Option<u32>,
    /// The line that it was running, or that struck code was compiled from, as `file:line`.
    pub source: Option<String>,
    /// What the struck memory held: a symbol, `stack:FUNCTION`, `heap:FILE:LINE`, or a name in brackets.
    pub variable: Option<String>,
    /// What went wrong, if anything did.
    pub detail: Option<String>,
    /// The judge's figure, if it was asked and gave one.
    pub quality: Option<f64>,
    /// In an exhaustive campaign, the faults in its class.
    pub weight: Option<u64>,
    /// `None` in a folder of format 1, which did not keep it.
    pub(crate) course: Option<Course>,
}

/// How a trial's row was arrived at.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Course {
    /// In the order in which they were taken.
    pub(super) shortcuts: Vec<Shortcut>,
    /// Whether a full run gave the same row.
    pub(super) audited: bool,
}

impl Trial {
    /// How many it counts for.
    pub(crate) fn faults(&self) -> u64 {
        self.weight.unwrap_or(1)
    }

    pub(crate) fn shortcuts(&self) -> &[Shortcut] {
        self.course.as_ref().map_or(&[], |course| &course.shortcuts)
    }

    /// The shortcut that inferred the outcome, if one did.
    pub(crate) fn ended_by(&self) -> Option<Shortcut> {
        self.shortcuts().last().copied().filter(|shortcut| shortcut.ends_a_trial())
    }

    /// Whether reptfd, and not the guest, could not go on. The detail of such a trial starts with our name.
    pub(crate) fn is_our_failure(&self) -> bool {
        self.outcome == Outcome::Crash
            && self.detail.as_ref().is_some_and(|detail| detail.starts_with("reptfd "))
    }

    pub(crate) fn is_audited(&self) -> bool {
        self.course.as_ref().is_some_and(|course| course.audited)
    }

    pub(super) fn audited(self) -> Trial {
        Trial { course: self.course.map(|course| Course { audited: true, ..course }), ..self }
    }

    /// Whether the rows are the same, however each was arrived at. A judge may be asked about noise in one
    /// and not in the other.
    pub(super) fn agrees_with(&self, other: &Trial) -> bool {
        let quality = if self.detail.is_none() { other.quality } else { self.quality };
        Trial { course: other.course.clone(), quality, ..self.clone() } == *other
    }
}
