//! The options that split a campaign or an evaluation into shards, and hand those to Slurm.

use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, value_parser};

use super::say;
use crate::batch::{Array, Cluster, Shard, Submitted};
use crate::machine::Error;

pub const HEADING: &str = "How the runs are made (results are the same)";

const DEFAULT_SHARDS: u64 = 16;

#[derive(Args)]
#[command(next_help_heading = HEADING)]
pub struct BatchOptions {
    /// Runs at a time [default: the host's cores; with --slurm, 1 in each shard]
    #[arg(short, long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub jobs: Option<u16>,
    /// Split the work into N parts and do part I, counting from 0
    #[arg(long, value_name = "I/N", conflicts_with = "slurm")]
    pub shard: Option<Shard>,
    /// Submit the missing shards as a job array, and a job that reports after it
    #[arg(long)]
    pub slurm: bool,
    /// With --slurm: jobs in the array [default: as before, else 16]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    shards: Option<u64>,
    /// With --slurm: passed to sbatch
    #[arg(long, value_name = "NAME")]
    partition: Option<String>,
    /// With --slurm: passed to sbatch, as the limit for each job; a plain number is minutes
    #[arg(long, value_name = "TIME")]
    time: Option<String>,
    /// With --slurm: passed to sbatch
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// With --slurm: any other option for sbatch, such as --sbatch=--mem=2G or --sbatch=--array=%4; repeatable
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    sbatch: Vec<String>,
}

impl BatchOptions {
    /// A file may keep Slurm's options for when `--slurm` is given, but whoever types one expects a cluster.
    pub fn warn_of_unused(&self, given: &ArgMatches) {
        let is_typed = |id: &&str| !self.slurm && given.value_source(id) == Some(ValueSource::CommandLine);
        if let Some(option) = ["shards", "partition", "time", "account", "sbatch"].into_iter().find(is_typed)
        {
            log::warn!("--{option} does nothing without --slurm; the runs are made on this machine");
        }
    }

    /// How many shards to submit `units` of work in, which has been split into `before`.
    pub fn shard_count(&self, before: u64, units: u64) -> u64 {
        self.shards.or(Some(before).filter(|&count| count > 1)).unwrap_or(DEFAULT_SHARDS).min(units)
    }

    /// Submits `indices` of `count` shards. `arguments` go to reptfd, before `--shard` and `--jobs`.
    pub fn submit(
        &self,
        folder: &Path,
        arguments: Vec<String>,
        indices: &[u64],
        count: u64,
    ) -> Result<(), Error> {
        let named = [("partition", &self.partition), ("time", &self.time), ("account", &self.account)];
        let named =
            named.into_iter().filter_map(|(option, value)| Some(format!("--{option}={}", value.as_ref()?)));
        let cluster = Cluster::new(named.chain(self.sbatch.iter().cloned()));
        let array = Array { folder, arguments, indices, count, jobs: self.jobs.map_or(1, usize::from) };
        let Submitted { shards, array, report } = array.submit(&cluster)?;
        say(format!(
            "submitted shards {shards} of {count} as job {array}; job {report} will then write {}",
            folder.join("report.html").display()
        ));
        Ok(())
    }
}
