//! `reptfd campaign`.

mod arguments;
mod file;

use std::path::Path;
use std::time::Instant;

pub use arguments::Arguments;
use clap::ArgMatches;

use super::progress::Progress;
use super::{input, report, say};
use crate::campaign::{self, Cluster, Effort, Folder, Monitor, Shard, quote};
use crate::machine::Error;
use crate::text::grouped;

/// As a shell gives it for Ctrl-C.
const INTERRUPTED: u8 = 130;

const DEFAULT_SHARDS: u64 = 16;

/// Takes what clap matched, since a campaign file supplies only what the command line left out.
pub fn main(given: &ArgMatches) -> Result<u8, Error> {
    let arguments = file::merge(given)?;
    let out =
        arguments.out.as_deref().ok_or_else(|| Error::new("give a folder for the results with --out DIR"))?;
    let out =
        std::path::absolute(out).map_err(|error| Error::new(format!("--out {}: {error}", out.display())))?;
    let planned = if arguments.command.is_empty() {
        arguments::require_no_plan(given)?;
        None
    } else {
        arguments.check()?;
        let stdin = input::capture(arguments.stdin.as_deref())?;
        Some((arguments.plan(&stdin)?, stdin))
    };

    let progress = Progress::new(arguments.quiet);
    let folder = match planned {
        Some((plan, stdin)) => Folder::prepare(&out, plan, stdin, &progress),
        None => Folder::resume(&out, &progress),
    };
    let status = folder.and_then(|folder| match arguments.slurm {
        true => submit(&arguments, &folder, &progress),
        false => run(&arguments, &folder, &progress),
    });
    progress.clear();
    if status.is_err() && progress.is_interrupted() {
        say("interrupted; finished trials are kept, and the same command resumes");
        return Ok(INTERRUPTED);
    }
    status
}

fn effort(arguments: &Arguments, default_jobs: usize) -> Effort {
    let jobs = arguments.jobs.map_or(default_jobs, usize::from);
    Effort { jobs, engine: arguments.machine.engine, shortcuts: !arguments.no_shortcuts }
}

fn quoted(path: &Path) -> String {
    quote(&path.to_string_lossy())
}

fn run(arguments: &Arguments, folder: &Folder, progress: &Progress) -> Result<u8, Error> {
    let (plan, shard) = (folder.plan(), arguments.shard.unwrap_or(Shard::WHOLE));
    let pending = folder.results()?.pending(plan, shard);
    let total = (0..plan.trials).filter(|&trial| shard.holds(trial)).count() * plan.schemes.len();
    let (count, done) = (pending.len() as u64, (total - pending.len()) as u64);
    progress.count(done, total as u64);
    let effort = effort(arguments, std::thread::available_parallelism().map_or(1, usize::from));
    let started = Instant::now();
    let cut_short = campaign::run(folder, shard, &pending, effort, progress)?;
    let seconds = started.elapsed().as_secs_f64();
    progress.clear();

    if !arguments.quiet {
        say(format!(
            "ran {} trials in {seconds:.1} s ({:.1} a second); {} ended early, and {} were done before",
            grouped(count),
            count as f64 / seconds,
            grouped(cut_short),
            grouped(done),
        ));
    }
    if shard == Shard::WHOLE {
        return report::write(folder, arguments.quiet);
    } else if !arguments.quiet {
        say(format!("shard {shard} is done; when all are, run: reptfd report {}", quoted(folder.path())));
    }
    Ok(0)
}

fn submit(arguments: &Arguments, folder: &Folder, progress: &Progress) -> Result<u8, Error> {
    progress.clear();
    let results = folder.results()?;
    let before = Some(results.shards).filter(|&count| count > 1);
    let count = arguments.shards.or(before).unwrap_or(DEFAULT_SHARDS).min(folder.plan().trials);
    let indices = results.missing_shards(folder.plan(), count);
    if indices.is_empty() {
        say("every trial is done, so there is nothing to submit");
        return report::write(folder, arguments.quiet);
    }
    let cluster = Cluster {
        partition: arguments.partition.clone(),
        time: arguments.time.clone(),
        account: arguments.account.clone(),
        others: arguments.sbatch.clone(),
    };
    let (array, report) = campaign::submit(folder, &indices, count, effort(arguments, 1), &cluster)?;
    say(format!(
        "submitted shards {} of {count} as job {array}; job {report} will then write {}",
        Shard::list(&indices),
        folder.path().join("report.html").display()
    ));
    Ok(0)
}
