//! A campaign's folder: its plan, its guest's input, and a journal of trials for each shard.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::audit::Disagreement;
use super::judge::Judge;
use super::plan::digest;
use super::results::Blamed;
use super::survey::Survey;
use super::workload::Workload;
use super::{Plan, Results, Shortcut, Trial};
use crate::batch::store::{self, Journal, cannot_read, cannot_write};
use crate::batch::{Monitor, Shard};
use crate::linux::Host;
use crate::machine::{Error, Machine};
use crate::scheme::Scheme;
use crate::settings::TIMING_MODEL;

/// Format 2 added the timing model, the audit, and how each trial ended. Format 3 added fault models, judges
/// and exposures, and draws cycles by what is in use.
const FORMAT: u64 = 3;

const MANIFEST: &str = "campaign.json";
const RESULTS: &str = Shard::FOLDER;

/// Written once, before any trial.
#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u64,
    #[serde(default = "timing_model_of_format_1")]
    timing_model: u64,
    plan: Plan,
    golden_runs: Vec<Survey>,
}

fn timing_model_of_format_1() -> u64 {
    1
}

pub struct Folder {
    path: PathBuf,
    manifest: Manifest,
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

    /// Opens the folder for `plan`, making it if need be. With no `stdin`, one that exists keeps its own.
    pub fn prepare(
        path: &Path,
        mut plan: Plan,
        shard: Shard,
        stdin: Option<Arc<[u8]>>,
        monitor: &dyn Monitor,
    ) -> Result<Folder, Error> {
        Judge::new(&plan, monitor)?;
        plan.guest.program_digest = program_digest(&plan)?;
        // A shard that starts beside us makes these only after the manifest.
        let in_the_way = [RESULTS, "trials.csv", "report.html", "summary.json", "evaluation.json"]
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
            let stdin = stdin.clone().unwrap_or_default();
            let golden_runs = Workload::new(&plan, stdin.clone(), monitor)?.survey()?;
            plan.trials = golden_runs.iter().find_map(|survey| survey.classes).unwrap_or(plan.trials);
            if !stdin.is_empty() {
                store::replace(&path.join(stdin_name(&plan)), &stdin)?;
            }
            let manifest =
                Manifest { format: FORMAT, timing_model: TIMING_MODEL, plan: plan.clone(), golden_runs };
            let json = serde_json::to_string_pretty(&manifest).expect("a manifest's keys are text") + "\n";
            store::create_once(&path.join(MANIFEST), json.as_bytes())?;
        }
        let mut folder = Folder::open_to_run(path, shard)?;
        folder.manifest.plan.comparison.own_judge.clone_from(&plan.comparison.own_judge);
        if plan.scope.exhaustive.is_some() {
            plan.trials = folder.plan().trials;
        }
        if stdin.is_none() {
            plan.guest.stdin_digest.clone_from(&folder.plan().guest.stdin_digest);
        }
        if folder.timing_model() == 1 {
            plan.guest.allow_for_old_defaults(&folder.plan().guest);
        }
        folder.require(&plan)?;
        Ok(folder)
    }

    /// Enters the guest's directory, and makes sure that the program is still the same.
    pub fn resume(path: &Path, shard: Shard) -> Result<Folder, Error> {
        let folder = Folder::open_to_run(path, shard)?;
        let mut plan = folder.plan().clone();
        std::env::set_current_dir(&plan.guest.directory).map_err(|error| {
            let directory = &plan.guest.directory;
            Error::new(format!(
                "cannot enter the guest's directory, {directory}: {error}; every machine needs it"
            ))
        })?;
        plan.guest.program_digest = program_digest(&plan)?;
        folder.require(&plan)?;
        Ok(folder)
    }

    /// Refuses a folder in which `shard` lacks trials that this reptfd must not add.
    fn open_to_run(path: &Path, shard: Shard) -> Result<Folder, Error> {
        let folder = Folder::open(path)?;
        match folder.why_closed() {
            Some(reason) if folder.results()?.count_pending(folder.plan(), shard) != 0 => {
                Err(Error::new(format!(
                    "cannot add trials to {}: {reason}. `reptfd report` still reports those that it has",
                    path.display()
                )))
            }
            _ => Ok(folder),
        }
    }

    /// Why this reptfd's trials do not belong with the folder's, and how to go on.
    pub fn why_closed(&self) -> Option<String> {
        let Manifest { format, timing_model, .. } = self.manifest;
        ((format, timing_model) != (FORMAT, TIMING_MODEL)).then(|| {
            format!(
                "the campaign is in format {format} with timing model {timing_model}, and this reptfd \
                 writes format {FORMAT} with timing model {TIMING_MODEL}. Finish it with the reptfd that \
                 began it, or repeat its first command with a new folder for --out"
            )
        })
    }

    pub fn timing_model(&self) -> u64 {
        self.manifest.timing_model
    }

    /// Whether its trials say how they ended.
    pub fn keeps_courses(&self) -> bool {
        self.manifest.format >= 2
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

    pub(super) fn journal(&self, shard: Shard) -> Result<Journal<Trial>, Error> {
        Journal::open(&shard.journal_path(&self.path)?)
    }

    /// Writes a file beside the results, and returns its path.
    pub fn publish(&self, name: &str, contents: &[u8]) -> Result<PathBuf, Error> {
        let path = self.path.join(name);
        store::replace(&path, contents).map(|()| path)
    }

    fn blame_path(&self, shortcut: Shortcut) -> PathBuf {
        self.path.join(RESULTS).join(format!("wrong-{shortcut}.json"))
    }

    /// Turns `shortcut` off for every shard, from now on.
    pub(super) fn blame(&self, shortcut: Shortcut, evidence: &Disagreement) -> Result<(), Error> {
        let json = serde_json::to_string_pretty(evidence).expect("a trial's keys are text") + "\n";
        store::create_once(&self.blame_path(shortcut), json.as_bytes())
    }

    pub fn blamed(&self) -> Result<Blamed, Error> {
        let mut blamed = Blamed::new();
        for shortcut in Shortcut::ALL {
            let path = self.blame_path(shortcut);
            match fs::read(&path) {
                Ok(bytes) => _ = blamed.insert(shortcut, serde_json::from_slice(&bytes).ok()),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(cannot_read(&path, error)),
            }
        }
        Ok(blamed)
    }

    pub fn results(&self) -> Result<Results, Error> {
        let (plan, mut rows, mut shards) = (self.plan(), Vec::new(), 1);
        let belongs = |row: &Trial| {
            row.trial < plan.trials
                && plan.schemes.contains(&row.scheme)
                && row.faults() <= u64::MAX / Plan::TRIAL_LIMIT
                && row.course.is_some() == self.keeps_courses()
        };
        for (shard, path) in Shard::journals(&self.path)? {
            shards = shards.max(shard.count);
            rows.extend(Journal::<Trial>::read(&path)?.into_iter().filter(belongs));
        }
        Ok(Results::merge(rows, shards, self.blamed()?))
    }
}

/// Named for its contents, so that campaigns that race for one folder cannot mix theirs up.
fn stdin_name(plan: &Plan) -> String {
    format!("stdin-{}", plan.guest.stdin_digest)
}

/// Loads the program, so that a wrong one is refused as `reptfd run` refuses it.
fn program_digest(plan: &Plan) -> Result<String, Error> {
    let machine = Machine::new(plan.guest.job(Scheme::None)?, Host::isolated([].into(), None))?;
    Ok(digest(machine.symbols().file()))
}
