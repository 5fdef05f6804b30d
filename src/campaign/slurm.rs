//! Submits a campaign's missing shards as a Slurm job array, and a job that reports after it.
//!
//! A job is told only the folder, which has the plan. So nothing of the guest's passes through a
//! shell, and a shard that is run again is the same shard.

use std::path::Path;
use std::process::{Command, Stdio};

use super::plan::as_text;
use super::store::{self, cannot_write};
use super::{Effort, Folder, Shard, quote};
use crate::cpu::EngineKind;
use crate::machine::Error;

/// What is passed on to sbatch.
pub struct Cluster {
    pub partition: Option<String>,
    pub time: Option<String>,
    pub account: Option<String>,
    pub others: Vec<String>,
}

/// Submits `indices` of `count` shards, and returns the ids of the array and of the report's job.
pub fn submit(
    folder: &Folder,
    indices: &[u64],
    count: u64,
    effort: Effort,
    cluster: &Cluster,
) -> Result<(String, String), Error> {
    let program = std::env::current_exe()
        .map_err(|error| Error::new(format!("cannot find reptfd's own file to give to Slurm: {error}")))?;
    let (program, out) = (quote(&as_text(program)?), quote(&as_text(folder.path())?));
    let scripts = folder.path().join("slurm");
    std::fs::create_dir_all(&scripts).map_err(|error| cannot_write(&scripts, error))?;

    let mut shard = format!(
        "{program} campaign --out {out} --shard \"$SLURM_ARRAY_TASK_ID\"/{count} --jobs {}",
        effort.jobs
    );
    shard += if effort.shortcuts { "" } else { " --no-shortcuts" };
    shard += if effort.engine == EngineKind::Interpreter { " --engine interpreter" } else { "" };
    let logs = as_text(&scripts)?;
    let options = [
        format!("--array={}", Shard::list(indices)),
        format!("--cpus-per-task={}", effort.jobs),
        log_option(&logs, "shard-%a.log"),
    ];
    let array = cluster.sbatch(&scripts, "shard", &shard, &options)?;
    folder.announce(Shard { index: indices[0], count })?;

    // After any ending, so that the report names the shards that failed.
    let options = [format!("--dependency=afterany:{array}"), log_option(&logs, "report.log")];
    let report = cluster.sbatch(&scripts, "report", &format!("{program} report {out}"), &options).map_err(
        |error| {
            Error::new(format!(
                "{error}\nThe shards are queued as job {array}; when they end, run: reptfd report {out}"
            ))
        },
    )?;
    Ok((array, report))
}

/// sbatch reads the whole path as a pattern, in which a backslash turns every `%` off.
fn log_option(directory: &str, pattern: &str) -> String {
    match directory.contains('\\') {
        true => format!("--output={}/{}", directory.replace('\\', "\\\\"), pattern.replace("-%a", "s")),
        false => format!("--output={}/{pattern}", directory.replace('%', "%%")),
    }
}

impl Cluster {
    /// Returns the job's id.
    fn sbatch(
        &self,
        directory: &Path,
        name: &str,
        command: &str,
        options: &[String],
    ) -> Result<String, Error> {
        let script = directory.join(format!("{name}.sh"));
        store::replace(&script, format!("#!/bin/sh\nexec {command}\n").as_bytes())?;
        let named = [("partition", &self.partition), ("time", &self.time), ("account", &self.account)];
        let output = Command::new("sbatch")
            .args(["--parsable", "--open-mode=append", &format!("--job-name=reptfd-{name}")])
            .args(named.iter().filter_map(|(option, value)| Some(format!("--{option}={}", value.as_ref()?))))
            .args(&self.others)
            .args(options)
            .arg("--chdir")
            .args([directory, &script])
            .stdin(Stdio::null())
            .output()
            .map_err(|error| {
                Error::new(format!(
                    "cannot run sbatch: {error}; use --slurm on a cluster's login node, or --shard by hand"
                ))
            })?;
        // The last line is the id, and on some clusters a semicolon and the cluster's name.
        let printed = String::from_utf8_lossy(&output.stdout);
        let id = printed
            .lines()
            .last()
            .and_then(|line| line.trim().split(';').next())
            .filter(|id| id.parse::<u64>().is_ok());
        id.filter(|_| output.status.success()).map(str::to_owned).ok_or_else(|| {
            let said = String::from_utf8_lossy(&output.stderr);
            let remedy = match said.contains("job array") {
                true => "--shards must not exceed MaxArraySize in `scontrol show config`",
                false => "check --partition, --time, --account and --sbatch",
            };
            Error::new(format!("sbatch refused the {name} job; {remedy}:\n{}", said.trim_end()))
        })
    }
}
