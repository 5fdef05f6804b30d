//! Whether a trial's result is acceptable: by comparison with the golden run, and then by the user's judge.

mod command;
mod compare;
pub mod noise;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use command::Checker;
use compare::Comparer;
use serde::{Deserialize, Serialize};

use super::Plan;
use super::plan::digest;
use crate::batch::Monitor;
use crate::linux::Captured;
use crate::machine::Error;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Comparison {
    /// Patterns of lines to leave out.
    pub ignore: Vec<String>,
    /// Patterns of the paths of files to leave out.
    pub ignore_files: Vec<String>,
    pub unordered: bool,
    /// Relative, and absolute for numbers below one.
    pub tolerance: Option<f64>,
    /// Those by which the guest says that it has noticed an error.
    #[serde(default)]
    pub detected_status: Vec<u8>,
    /// A command that is asked about each result that differs.
    pub check: Option<String>,
    /// A closure is asked instead. A folder cannot store it, so only its program can add trials.
    #[serde(default)]
    pub has_own_judge: bool,
    #[serde(skip)]
    pub own_judge: Option<OwnJudge>,
}

type Judging = dyn Fn(&Output, &Output) -> Judgement + Send + Sync;

#[derive(Clone)]
pub struct OwnJudge(pub Arc<Judging>);

impl fmt::Debug for OwnJudge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("OwnJudge")
    }
}

/// What a guest that exited has left behind.
pub struct Output {
    pub(crate) status: u8,
    pub(crate) captured: Captured,
}

impl Output {
    /// The exit status.
    pub fn status(&self) -> u8 {
        self.status
    }

    /// All that it wrote to standard output.
    pub fn stdout(&self) -> &[u8] {
        &self.captured.stdout
    }

    /// Each file that it wrote, by absolute path.
    pub fn files(&self) -> BTreeMap<&Path, &[u8]> {
        let written = self.captured.files.iter();
        written.filter_map(|(path, bytes)| Some((path.as_path(), bytes.as_deref()?))).collect()
    }

    pub(super) fn digest(&self) -> String {
        let files = self.captured.files.values().flatten();
        let parts: String =
            [&self.captured.stdout].into_iter().chain(files).map(|part| digest(part)).collect();
        digest(format!("{} {parts}", self.status).as_bytes())
    }
}

/// What a judge makes of a result that differs from the golden run's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Judgement {
    /// If so the trial is masked, and otherwise it is silent data corruption.
    pub is_acceptable: bool,
    /// Any figure for how good the result is. The report plots them.
    pub quality: Option<f64>,
}

enum Arbiter {
    Command(Checker),
    Closure(OwnJudge),
}

pub struct Judge<'a> {
    comparer: Comparer,
    arbiter: Option<Arbiter>,
    monitor: &'a dyn Monitor,
}

#[derive(Default)]
pub struct Ruling {
    /// What is wrong with the result, if it is not acceptable.
    pub objection: Option<String>,
    pub quality: Option<f64>,
}

impl<'a> Judge<'a> {
    pub fn new(plan: &Plan, monitor: &'a dyn Monitor) -> Result<Judge<'a>, Error> {
        let comparison = &plan.comparison;
        let arbiter = match (&comparison.own_judge, &comparison.check) {
            (Some(closure), _) => Some(Arbiter::Closure(closure.clone())),
            (None, _) if comparison.has_own_judge => {
                return Err(Error::new(
                    "this campaign's judge is in the program that began it; resume it with that",
                ));
            }
            (None, Some(line)) => {
                Some(Arbiter::Command(Checker::new(line, PathBuf::from(&plan.guest.directory))?))
            }
            (None, None) => None,
        };
        Ok(Judge { comparer: comparison.compile()?, arbiter, monitor })
    }

    pub fn has_arbiter(&self) -> bool {
        self.arbiter.is_some()
    }

    /// For a fault-free run.
    pub fn require_acceptance(&self, golden: &Output, other: &Output) -> Result<(), Error> {
        match self.ask(golden, other)? {
            Some((Judgement { is_acceptable: false, .. }, remark)) => Err(Error::new(format!(
                "the check rejects a fault-free run{remark}, so faults cannot be told from chance; it is given \
                 the files of two standard outputs, and must exit with 0 to accept the second"
            ))),
            _ => Ok(()),
        }
    }

    /// What the user's judge says, if there is one, and a remark on how a command ended.
    fn ask(&self, golden: &Output, other: &Output) -> Result<Option<(Judgement, String)>, Error> {
        match &self.arbiter {
            None => Ok(None),
            Some(Arbiter::Closure(OwnJudge(judge))) => Ok(Some((judge(golden, other), String::new()))),
            Some(Arbiter::Command(checker)) => checker.run(golden, other, self.monitor).map(Some),
        }
    }

    pub fn rule(&self, golden: &Output, other: &Output) -> Result<Ruling, Error> {
        let Some(difference) = self.comparer.difference(golden, other) else { return Ok(Ruling::default()) };
        // A judge must not accept what it was shown only a part of.
        let answer = if other.captured.overflowed { None } else { self.ask(golden, other)? };
        let judgement = answer.map(|(judgement, _)| judgement);
        Ok(Ruling {
            objection: (!judgement.is_some_and(|it| it.is_acceptable)).then(|| difference.to_string()),
            quality: judgement.and_then(|it| it.quality).filter(|quality| quality.is_finite()),
        })
    }
}
