//! A campaign's folder: its plan, its guest's input, and a journal of trials for each shard.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::plan::digest;
use super::store::{self, Journal, cannot_read, cannot_write};
use super::survey::Survey;
use super::workload::Workload;
use super::{Monitor, Plan, Shard, Trial};
use crate::machine::Error;
use crate::protect::Scheme;

const FORMAT: u64 = 1;

const MANIFEST: &str = "campaign.json";
const RESULTS: &str = "results";

/// Written once, before any trial.
#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u64,
    plan: Plan,
    golden_runs: Vec<Survey>,
}

pub struct Folder {
    path: PathBuf,
    manifest: Manifest,
}

/// What the shards have done so far.
pub struct Results {
    /// In order of scheme and number.
    pub trials: Vec<Trial>,
    /// The most shards that the campaign has been split into.
    pub shards: u64,
}

impl Folder {
    pub fn exists(path: &Path) -> bool {
        path.join(MANIFEST).exists()
    }

    pub fn open(path: &Path) -> Result<Folder, Error> {
        let file = path.join(MANIFEST);
        let bytes = fs::read(&file).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => Error::new(format!(
                "there is no campaign in {}; start one with: reptfd campaign -n TRIALS --out DIR -- PROGRAM",
                path.display()
            )),
            _ => cannot_read(&file, error),
        })?;
        let damaged = |error: String| {
            cannot_read(&file, format!("{error}; restore it, or start again in a new folder"))
        };
        store::require_known_format("campaign", path, &bytes, FORMAT)?;
        let manifest: Manifest =
            serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
        let Manifest { plan, golden_runs, .. } = &manifest;
        let has_each_scheme = golden_runs.iter().map(|survey| &survey.scheme).eq(&plan.schemes);
        if !(plan.is_sound() && has_each_scheme && golden_runs.iter().all(Survey::is_sound)) {
            return Err(damaged("its plan is impossible".to_owned()));
        }
        Ok(Folder { path: std::path::absolute(path).map_err(|error| cannot_read(path, error))?, manifest })
    }

    /// Opens the folder for `plan`, making it if need be. Empty input stands for what was captured before.
    pub fn prepare(
        path: &Path,
        mut plan: Plan,
        stdin: Arc<[u8]>,
        monitor: &dyn Monitor,
    ) -> Result<Folder, Error> {
        plan.comparison.compile()?;
        plan.guest.program_digest = program_digest(&plan, monitor)?;
        // A shard that starts beside us makes these only after the manifest.
        let in_the_way = [RESULTS, "trials.csv", "report.html", "evaluation.json"]
            .into_iter()
            .find(|name| path.join(name).exists());
        if !Folder::exists(path) {
            if let Some(name) = in_the_way {
                return Err(Error::new(format!(
                    "{} has {name} but no campaign; give --out a new folder",
                    path.display()
                )));
            }
            fs::create_dir_all(path).map_err(|error| cannot_write(path, error))?;
            let golden_runs = Workload { plan: &plan, stdin: stdin.clone(), monitor }.survey()?;
            if !stdin.is_empty() {
                store::replace(&path.join(stdin_name(&plan)), &stdin)?;
            }
            let manifest = Manifest { format: FORMAT, plan: plan.clone(), golden_runs };
            let json = serde_json::to_string_pretty(&manifest).expect("a manifest's keys are text") + "\n";
            store::create_once(&path.join(MANIFEST), json.as_bytes())?;
        }
        let folder = Folder::open(path)?;
        if stdin.is_empty() {
            plan.guest.stdin_digest.clone_from(&folder.plan().guest.stdin_digest);
        }
        folder.require(&plan)?;
        Ok(folder)
    }

    /// Enters the guest's directory, and makes sure that the program is still the same.
    pub fn resume(path: &Path, monitor: &dyn Monitor) -> Result<Folder, Error> {
        let folder = Folder::open(path)?;
        let mut plan = folder.plan().clone();
        std::env::set_current_dir(&plan.guest.directory).map_err(|error| {
            let directory = &plan.guest.directory;
            Error::new(format!(
                "cannot enter the guest's directory, {directory}: {error}; every machine needs it"
            ))
        })?;
        plan.guest.program_digest = program_digest(&plan, monitor)?;
        folder.require(&plan)?;
        Ok(folder)
    }

    fn require(&self, plan: &Plan) -> Result<(), Error> {
        let differences = plan.differences(self.plan());
        if differences.is_empty() {
            return Ok(());
        }
        Err(Error::new(format!(
            "{} holds another campaign:\n  {}\nGive --out a new folder, or leave out the program to resume that one",
            self.path.display(),
            differences.join("\n  ")
        )))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn plan(&self) -> &Plan {
        &self.manifest.plan
    }

    /// In the order of the plan's schemes.
    pub fn surveys(&self) -> &[Survey] {
        &self.manifest.golden_runs
    }

    fn stdin_path(&self) -> PathBuf {
        let is_empty = self.plan().guest.stdin_digest == digest(&[]);
        if is_empty { "/dev/null".into() } else { self.path.join(stdin_name(self.plan())) }
    }

    pub(super) fn stdin(&self) -> Result<Arc<[u8]>, Error> {
        let path = self.stdin_path();
        let bytes = fs::read(&path).map_err(|error| cannot_read(&path, error))?;
        match digest(&bytes) == self.plan().guest.stdin_digest {
            true => Ok(bytes.into()),
            false => {
                Err(cannot_read(&path, "it is no longer the input that the campaign began with; restore it"))
            }
        }
    }

    /// The shell command that runs `trial` again.
    pub fn reproducer(&self, trial: &Trial) -> String {
        let survey = self.surveys().iter().find(|survey| survey.scheme == trial.scheme);
        survey
            .map(|survey| survey.reproducer(&self.plan().guest, &trial.fault, &self.stdin_path()))
            .unwrap_or_default()
    }

    fn journal_path(&self, shard: Shard) -> Result<PathBuf, Error> {
        let results = self.path.join(RESULTS);
        fs::create_dir_all(&results).map_err(|error| cannot_write(&results, error))?;
        Ok(results.join(shard.file_name()))
    }

    pub(super) fn journal(&self, shard: Shard) -> Result<Journal<Trial>, Error> {
        Journal::open(&self.journal_path(shard)?)
    }

    /// Lets the report know how the campaign is split, even if no shard ever starts.
    pub(super) fn announce(&self, shard: Shard) -> Result<(), Error> {
        store::create_once(&self.journal_path(shard)?, &[])
    }

    /// Writes a file beside the results, and returns its path.
    pub fn publish(&self, name: &str, contents: &[u8]) -> Result<PathBuf, Error> {
        let path = self.path.join(name);
        store::replace(&path, contents).map(|()| path)
    }

    pub fn results(&self) -> Result<Results, Error> {
        let (results, plan) = (self.path.join(RESULTS), self.plan());
        let (mut trials, mut shards) = (BTreeMap::new(), 1);
        let entries = match fs::read_dir(&results) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            listed => listed.and_then(Iterator::collect).map_err(|error| cannot_read(&results, error))?,
        };
        for entry in entries {
            let Some(shard) = entry.file_name().to_str().and_then(Shard::from_file_name) else { continue };
            shards = shards.max(shard.count);
            let journal = Journal::<Trial>::read(&entry.path())?.into_iter();
            let planned =
                journal.filter(|trial| trial.trial < plan.trials && plan.schemes.contains(&trial.scheme));
            trials.extend(planned.map(|trial| ((trial.scheme, trial.trial), trial)));
        }
        Ok(Results { trials: trials.into_values().collect(), shards })
    }
}

impl Results {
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

/// Named for its contents, so that campaigns that race for one folder cannot mix theirs up.
fn stdin_name(plan: &Plan) -> String {
    format!("stdin-{}", plan.guest.stdin_digest)
}

/// Loads the program, so that a wrong one is refused as `reptfd run` refuses it.
fn program_digest(plan: &Plan, monitor: &dyn Monitor) -> Result<String, Error> {
    let machine = Workload { plan, stdin: [].into(), monitor }.start(plan.guest.job(Scheme::None)?)?;
    Ok(digest(machine.symbols().file()))
}
