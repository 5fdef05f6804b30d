//! Submits missing shards as a Slurm job array, and a job that reports after it.
//!
//! A shard that is requeued or submitted again goes on from where it was.

use std::path::Path;
use std::process::{Command, Stdio};

use super::store::{self, cannot_write};
use super::{Shard, as_text};
use crate::machine::Error;
use crate::text::quote;

/// Slurm refuses an `--array` of over 4,096 bytes. This leaves room for a throttle.
const LIST_LIMIT: usize = 4000;

/// What is passed on to sbatch.
pub struct Cluster {
    /// For both jobs.
    options: Vec<String>,
    /// The `%N` that limits how many shards run at once, or nothing.
    throttle: String,
}

pub struct Submitted {
    /// The array's indices.
    pub shards: String,
    pub array: u64,
    pub report: u64,
}

/// A job that Slurm has accepted.
struct Queued {
    id: u64,
    /// Where that id holds, if sbatch had clusters to choose from.
    cluster: Option<String>,
}

/// The shards of one folder that are to be run.
pub struct Array<'a> {
    /// An absolute path.
    pub folder: &'a Path,
    /// For reptfd, in any directory, before `--shard` and `--jobs`.
    pub arguments: Vec<String>,
    pub indices: &'a [u64],
    pub count: u64,
    pub jobs: usize,
}

impl Array<'_> {
    pub fn submit(&self, cluster: &Cluster) -> Result<Submitted, Error> {
        let &Array { folder, indices, count, jobs, .. } = self;
        let program = std::env::current_exe().map_err(|error| {
            Error::new(format!("cannot find reptfd's own file to give to Slurm: {error}"))
        })?;
        let (program, out) = (quote(&as_text(program)?), quote(&as_text(folder)?));
        let scripts = folder.join("slurm");
        std::fs::create_dir_all(&scripts).map_err(|error| cannot_write(&scripts, error))?;

        let arguments: Vec<String> = self.arguments.iter().map(|word| quote(word)).collect();
        let mut shard = format!(
            "{program} {} --shard \"$SLURM_ARRAY_TASK_ID\"/{count} --jobs {jobs}",
            arguments.join(" ")
        );
        let shards = array_of(indices);
        let logs = as_text(&scripts)?;
        shard += &format!(" >>{}/shard-\"$SLURM_ARRAY_TASK_ID\".log 2>&1", quote(&logs));
        let options = [
            format!("--array={shards}{}", cluster.throttle),
            format!("--cpus-per-task={jobs}"),
            log_option(&logs, "shard-%a.log"),
        ];
        let Queued { id: array, cluster: chosen } = cluster.sbatch(&scripts, "shard", &shard, &options)?;
        Shard { index: indices[0], count }.announce(folder)?;

        // After any ending, so that the report names the shards that failed.
        let mut options = vec![format!("--dependency=afterany:{array}"), log_option(&logs, "report.log")];
        options.extend(chosen.map(|name| format!("--clusters={name}")));
        let report = format!("{program} report {out} >>{}/report.log 2>&1", quote(&logs));
        let report = cluster.sbatch(&scripts, "report", &report, &options).map_err(|error| {
            Error::new(format!(
                "{error}\nThe shards are queued as job {array}; when they end, run: reptfd report {out}"
            ))
        })?;
        Ok(Submitted { shards, array, report: report.id })
    }
}

/// Adds what Slurm itself says, such as that time ran out, to the log that a job writes.
///
/// sbatch reads the whole path as a pattern, even the working directory before a relative one. No
/// way of writing a backslash in a pattern holds in every version.
fn log_option(directory: &str, pattern: &str) -> String {
    match directory.contains('\\') {
        true => "--output=/dev/null".to_owned(),
        false => format!("--output={}/{pattern}", directory.replace('%', "%%")),
    }
}

/// A list that is too long takes in the finished shards between, which end at once.
fn array_of(indices: &[u64]) -> String {
    match (Shard::list(indices), indices) {
        (list, [first, .., last]) if list.len() > LIST_LIMIT => format!("{first}-{last}"),
        (list, _) => list,
    }
}

impl Cluster {
    /// Of an `--array` among the user's options only the throttle is kept: the indices are ours, and
    /// the report is one job. `--quiet` is left out, since it would hide the jobs' ids.
    pub fn new(options: impl IntoIterator<Item = String>) -> Cluster {
        let mut cluster = Cluster { options: Vec::new(), throttle: String::new() };
        let mut options = options.into_iter();
        while let Some(option) = options.next() {
            let array = match &*option {
                "--quiet" | "-Q" => continue,
                "--array" | "-a" => options.next(),
                _ => option.strip_prefix("--array=").or(option.strip_prefix("-a")).map(str::to_owned),
            };
            match array {
                Some(array) => cluster.throttle = array.find('%').map_or("", |at| &array[at..]).to_owned(),
                None => cluster.options.push(option),
            }
        }
        cluster
    }

    fn sbatch(
        &self,
        directory: &Path,
        name: &str,
        command: &str,
        options: &[String],
    ) -> Result<Queued, Error> {
        let script = directory.join(format!("{name}.sh"));
        store::replace(&script, format!("#!/bin/sh\nexec {command}\n").as_bytes())?;
        let output = Command::new("sbatch")
            .args(["--parsable", "--open-mode=append", &format!("--job-name=reptfd-{name}")])
            .args(&self.options)
            .args(options)
            .arg("--chdir")
            .args([directory, &script])
            .env_remove("SBATCH_ARRAY_INX")
            .stdin(Stdio::null())
            .output()
            .map_err(|error| {
                Error::new(format!(
                    "cannot run sbatch: {error}; use --slurm on a cluster's login node, or --shard by hand"
                ))
            })?;
        let said = String::from_utf8_lossy(&output.stderr);
        // An id means that the job was accepted: under --wait, the exit status is the job's own.
        if let Some(queued) = Queued::parse(&String::from_utf8_lossy(&output.stdout)) {
            for line in said.lines() {
                log::warn!("{line}");
            }
            return Ok(queued);
        }
        let problem = if output.status.success() {
            format!("gave no id for the {name} job; unless this was --test-only, look for it in squeue")
        } else if said.contains("job array") {
            format!(
                "refused the {name} job; --shards must not exceed MaxArraySize or max_array_tasks in \
                 `scontrol show config`"
            )
        } else {
            format!("refused the {name} job; check --partition, --time, --account and --sbatch")
        };
        Err(Error::new(format!("sbatch {problem}:\n{}", said.trim_end())))
    }
}

impl Queued {
    /// The last line is `ID` or `ID;CLUSTER`. A site's plugins may print others before it.
    fn parse(printed: &str) -> Option<Queued> {
        let mut fields = printed.lines().last()?.trim().split(';');
        Some(Queued { id: fields.next()?.parse().ok()?, cluster: fields.next().map(str::to_owned) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scattered_shards_fit_in_an_array() {
        assert_eq!(array_of(&[0, 3, 4, 5]), "0,3-5");
        assert_eq!(array_of(&(1..4000).step_by(2).collect::<Vec<_>>()), "1-3999");
    }

    #[test]
    fn only_the_throttle_of_an_array_is_kept() {
        for array in ["--array=%4", "--array=0-31%4", "--array 0-31%4", "-a0-31%4", "-a 0-31%4"] {
            let cluster = Cluster::new(format!("--mem=2G {array} -A lab").split(' ').map(String::from));
            assert_eq!((&*cluster.options.join(" "), &*cluster.throttle), ("--mem=2G -A lab", "%4"));
        }
    }
}
