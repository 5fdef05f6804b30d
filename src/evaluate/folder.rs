//! An evaluation's folder: the latest plan, and a journal of every run made so far.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::plan::{first_timing_model, why_apart};
use super::{Comparison, Plan, Scope, Trial};
use crate::batch::Shard;
use crate::batch::store::{self, Journal, cannot_read, cannot_write};
use crate::machine::{Error, Extent, Interval};

/// Format 2 added the timing model, the warm-up, intervals, schemes and shards' journals.
const FORMAT: u64 = 2;

const MANIFEST: &str = "evaluation.json";
const JOURNAL: &str = "runs.jsonl";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u64,
    #[serde(flatten)]
    plan: Plan,
}

/// A run that has finished.
#[derive(Serialize, Deserialize)]
pub struct Run {
    pub id: String,
    /// Each run has its own, since a damaged manifest is replaced.
    #[serde(default = "first_timing_model")]
    pub timing_model: u64,
    pub whole: Extent,
    /// Unless the guest never entered it.
    pub region: Option<Extent>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub intervals: Vec<Interval>,
}

pub struct Folder {
    path: PathBuf,
    plan: Plan,
}

pub struct Results(HashMap<String, Run>);

fn read_runs(folder: &Path) -> Result<Vec<Run>, Error> {
    let whole = Some(folder.join(JOURNAL)).filter(|path| path.exists());
    let mut runs = Vec::new();
    for path in Shard::journals(folder)?.into_iter().map(|(_, path)| path).chain(whole) {
        runs.extend(Journal::<Run>::read(&path)?);
    }
    Ok(runs)
}

impl Folder {
    pub fn exists(path: &Path) -> bool {
        path.join(MANIFEST).exists()
    }

    pub fn open(path: &Path) -> Result<Folder, Error> {
        let file = path.join(MANIFEST);
        let damaged = |error: &dyn std::fmt::Display| {
            cannot_read(
                &file,
                format!("{error}; empty it and repeat `reptfd evaluate`, which keeps the runs"),
            )
        };
        let bytes = fs::read(&file).map_err(|error| cannot_read(&file, error))?;
        store::require_known_format("evaluation", path, &bytes, FORMAT)?;
        let Manifest { plan, .. } = serde_json::from_slice(&bytes).map_err(|error| damaged(&error))?;
        if plan.points.is_empty() || plan.seeds.is_empty() {
            return Err(damaged(&"its plan is empty"));
        }
        Ok(Folder { path: path.into(), plan })
    }

    /// Makes `plan` the folder's, and takes the shard's journal, which one process has at a time.
    pub fn prepare(path: &Path, plan: Plan, shard: Shard) -> Result<(Folder, Journal<Run>), Error> {
        if let Ok(bytes) = fs::read(path.join(MANIFEST)) {
            store::require_known_format("evaluation", path, &bytes, FORMAT)?;
        } else if let Some(name) = ["report.html", "results.csv", "cores.csv", "charts", "campaign.json"]
            .into_iter()
            .find(|name| path.join(name).exists())
        {
            let path = path.display();
            return Err(Error::new(format!("{path} has {name} but no evaluation; give --out a new folder")));
        }
        fs::create_dir_all(path).map_err(|error| cannot_write(path, error))?;
        let planned = Folder::open(path).ok().map(|folder| folder.plan.timing_model);
        let journal = Journal::open(&if shard == Shard::WHOLE {
            path.join(JOURNAL)
        } else {
            shard.journal_path(path)?
        })?;
        let made = read_runs(path)?.into_iter().map(|run| run.timing_model);
        if let Some(why) = planned.into_iter().chain(made).find_map(why_apart) {
            return Err(Error::new(format!("cannot add to {}: {why}", path.display())));
        }
        let manifest = Manifest { format: FORMAT, plan };
        let json = serde_json::to_string_pretty(&manifest).expect("a manifest's keys are text") + "\n";
        store::replace(&path.join(MANIFEST), json.as_bytes())?;
        Ok((Folder { path: path.into(), plan: manifest.plan }, journal))
    }

    /// The most shards that it has been split into.
    pub fn shards(&self) -> Result<u64, Error> {
        Ok(Shard::journals(&self.path)?.iter().map(|(shard, _)| shard.count).fold(1, u64::max))
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn results(&self) -> Result<Results, Error> {
        let runs = read_runs(&self.path)?;
        Ok(Results(runs.into_iter().map(|run| (run.id.clone(), run)).collect()))
    }

    /// Removes a file that `publish` has written, if it is there.
    pub fn withdraw(&self, name: &str) {
        _ = fs::remove_file(self.path.join(name));
    }

    /// Writes a file beside the results, and returns its path.
    pub fn publish(&self, name: &str, contents: &[u8]) -> Result<PathBuf, Error> {
        let path = self.path.join(name);
        path.parent().map_or(Ok(()), fs::create_dir_all).map_err(|error| cannot_write(&path, error))?;
        store::replace(&path, contents).map(|()| path)
    }
}

impl Results {
    pub fn has(&self, id: &str) -> bool {
        self.0.contains_key(id)
    }

    pub fn intervals(&self, id: &str) -> &[Interval] {
        self.0.get(id).map_or(&[], |run| &run.intervals)
    }

    /// Whether both runs are done, and one never entered its region.
    pub fn lacks_region(&self, trial: &Trial) -> bool {
        self.runs(trial).is_some_and(|runs| runs.iter().any(|run| run.region.is_none()))
    }

    /// If both runs are done. Where there is no region, the whole run stands for it.
    pub fn compare(&self, trial: &Trial, scope: Scope) -> Option<Comparison<'_>> {
        let in_region = scope == Scope::Region && !self.lacks_region(trial);
        let [baseline, protected] =
            self.runs(trial)?.map(|run| run.region.as_ref().filter(|_| in_region).unwrap_or(&run.whole));
        Comparison::new(baseline, protected)
    }

    fn runs(&self, trial: &Trial) -> Option<[&Run; 2]> {
        Some([self.0.get(&trial.baseline)?, self.0.get(&trial.protected)?])
    }
}
