//! `reptfd evaluate`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::{ArgMatches, Args};

use super::batch::BatchOptions;
use super::options::{FastForwardOptions, MachineOptions, interval_length};
use super::progress::{INTERRUPTED, Progress};
use super::{report, say};
use crate::batch::{Monitor, Shard, as_text, workers};
use crate::evaluate::{self, Experiment, Folder, Suite, SweepRequest};
use crate::machine::{Error, Job, Region};
use crate::scheme::Scheme;
use crate::settings::Settings;
use crate::text::quote;

const EXAMPLES: &str = "\
Examples:
  reptfd evaluate suites/splash2.toml --dir Splash-3/codes --out splash
  reptfd evaluate suites/guests.toml --dir bin --out spans --sweep span=128,256,512,1024,2048
  reptfd evaluate suites/guests.toml --dir bin --out bloom --sweep orders.filter=cam,bloom
  reptfd evaluate suites/guests.toml --dir bin --out models --sweep core.model=interval,pipeline
  reptfd evaluate suites/guests.toml --dir bin --out rivals --schemes dcc,replay --slurm

The quantum is lower than that of `reptfd run`, unless you set it. \
Runs that --out already has are not made again, so the same command resumes, and one with more seeds or sweeps \
adds to it. A sweep of core.model also charts the interval model's error.";

#[derive(Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
// A job repeats the command that submitted it, with its shard at the end.
#[command(mut_arg("shard", |shard| shard.conflicts_with(clap::builder::Resettable::Reset).overrides_with("slurm")))]
pub struct Arguments {
    /// The programs, as TOML: a [[program]] table with a command for each
    #[arg(value_name = "SUITE.toml")]
    suite: PathBuf,
    /// The folder for the runs, the sheets and the report
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The folder that the suite's paths count from [default: the suite's own]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Only these programs of the suite
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    programs: Vec<String>,
    /// How many seeds, counting from --seed
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = seed_count)]
    seeds: u16,
    /// Also run at each of these values of a setting, or of cores; each sweep starts from the base
    #[arg(long, value_name = "KEY=A,B,...")]
    sweep: Vec<SweepRequest>,
    /// Also run under each of these schemes, and set them side by side
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    schemes: Vec<Scheme>,
    /// For every program: threads, marker, FUNCTION or START..END [default: the suite's, else threads]
    #[arg(long, value_name = "REGION")]
    region: Option<Region>,
    #[command(flatten)]
    forwarding: FastForwardOptions,
    /// Also chart each run over time, in stretches of so many cycles
    #[arg(long, value_name = "CYCLES", value_parser = interval_length)]
    stats_every: Option<u64>,
    /// Print no progress and no summary
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    machine: MachineOptions,
    /// Where a shard of a Slurm job array starts
    #[arg(long, hide = true, value_name = "DIR")]
    submitted_in: Option<PathBuf>,
    #[command(flatten)]
    batch: BatchOptions,
}

fn seed_count(text: &str) -> Result<u16, &'static str> {
    let count = text.parse().ok().filter(|&count| count != 0);
    count.ok_or("it must be a count from 1 to 65535, such as 3; --seed names the first")
}

pub fn main(arguments: &Arguments, given: &ArgMatches) -> Result<u8, Error> {
    match &arguments.submitted_in {
        None => arguments.batch.warn_of_unused(given),
        Some(directory) => std::env::set_current_dir(directory).map_err(|error| {
            Error::new(format!("cannot enter {}: {error}; every machine needs it", directory.display()))
        })?,
    }
    let mut suite = Suite::read(&arguments.suite)?;
    suite.select(&arguments.programs)?;
    if let Some(region) = &arguments.region {
        for program in &mut suite.programs {
            program.region = region.clone();
        }
    }
    let beside_suite = arguments.suite.parent().filter(|parent| *parent != Path::new(""));
    let root = arguments.dir.as_deref().or(beside_suite).unwrap_or(Path::new("."));
    let root = root.canonicalize().map_err(|error| {
        Error::new(format!("cannot find {}: {error}; give --dir the programs' folder", root.display()))
    })?;
    let settings = Settings { quantum: evaluate::QUANTUM, ..Settings::default() };
    let experiment = Experiment {
        title: arguments.suite.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
        suite: &suite,
        root: &root,
        base: Job {
            fast_forward: arguments.forwarding.request(None)?,
            stats_every: arguments.stats_every,
            ..arguments.machine.job_in(&[], settings, Vec::new())?
        },
        seeds: arguments.seeds.into(),
        sweeps: &arguments.sweep,
        schemes: &arguments.schemes,
    };
    let (plan, tasks) = experiment.plan()?;
    evaluate::check_programs(&tasks)?;

    let shard = arguments.batch.shard.unwrap_or(Shard::WHOLE);
    let earlier = Folder::open(&arguments.out).ok();
    if let Some(closed) = earlier.as_ref().filter(|folder| folder.plan().why_closed().is_some()) {
        let results = closed.results()?;
        if tasks.iter().all(|task| results.has(&task.id)) {
            log::warn!("every run was done before, under timing model {}", closed.plan().timing_model);
            return report::write_evaluation(closed, arguments.quiet);
        }
    }
    let (folder, journal) = Folder::prepare(&arguments.out, plan, shard)?;
    if let Some(earlier) = earlier.filter(|earlier| earlier.plan() != folder.plan()) {
        report::withdraw_evaluation(&earlier)?;
    }
    let results = folder.results()?;
    let lacking: Vec<bool> = tasks.iter().map(|task| !results.has(&task.id)).collect();
    if arguments.batch.slurm && lacking.contains(&true) {
        drop(journal);
        return submit(arguments, &folder, &lacking);
    }
    let mut tasks: Vec<_> =
        tasks.into_iter().skip(shard.index as usize).step_by(shard.count as usize).collect();
    let total = tasks.len();
    tasks.retain(|task| !results.has(&task.id));
    let jobs = workers::count(arguments.batch.jobs);
    let (progress, started, done) = (Progress::new(arguments.quiet), Instant::now(), total - tasks.len());
    progress.count(done as u64, total as u64);
    let ran = evaluate::run(&tasks, journal, jobs, &progress);
    progress.clear();
    if ran.is_err() && progress.is_interrupted() {
        say("interrupted; finished runs are kept, and the same command resumes");
        return Ok(INTERRUPTED);
    }
    ran?;
    if !arguments.quiet {
        let seconds = started.elapsed().as_secs_f64();
        say(format!("made {} runs in {seconds:.1} s; {done} were done before", tasks.len()));
    }
    if shard == Shard::WHOLE {
        return report::write_evaluation(&folder, arguments.quiet);
    } else if !arguments.quiet {
        say(format!(
            "shard {shard} is done; when all are, run: reptfd report {}",
            quote(&arguments.out.to_string_lossy())
        ));
    }
    Ok(0)
}

/// `lacking` says of each run whether it is yet to be made.
fn submit(arguments: &Arguments, folder: &Folder, lacking: &[bool]) -> Result<u8, Error> {
    let directory = std::env::current_dir()
        .map_err(|error| Error::new(format!("cannot find the current directory: {error}")))?;
    let count = arguments.batch.shard_count(folder.shards()?, lacking.len() as u64);
    let lacks_some =
        |&index: &u64| Shard { index, count }.numbers(lacking.len() as u64).any(|run| lacking[run as usize]);
    let indices: Vec<u64> = (0..count).filter(lacks_some).collect();
    let mut words: Vec<OsString> = std::env::args_os().skip(1).collect();
    if let Some(dashes) = words.iter().position(|word| word == "--") {
        // Options are to follow. Only the suite can come after the dashes, and its full path needs none.
        let suite = words.split_off(dashes).into_iter().skip(1);
        words.extend(suite.map(|path| directory.join(path).into()));
    }
    words.extend(["--submitted-in".into(), directory.clone().into()]);
    let words = words.into_iter().map(as_text).collect::<Result<_, _>>()?;
    arguments.batch.submit(&directory.join(&arguments.out), words, &indices, count).map(|()| 0)
}
