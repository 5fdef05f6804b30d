//! `reptfd campaign`.

mod arguments;
mod file;

use std::path::Path;
use std::time::Instant;

pub use arguments::{Arguments, fit_per_mbit};
use clap::ArgMatches;

use super::progress::{INTERRUPTED, Progress};
use super::{input, report, say};
use crate::batch::{Monitor, Shard, as_text, workers};
use crate::campaign::{self, Effort, Folder};
use crate::cpu::EngineKind;
use crate::machine::Error;
use crate::text::{grouped, quote};

/// Takes what clap matched, since a campaign file supplies only what the command line left out.
pub fn main(given: &ArgMatches) -> Result<u8, Error> {
    let arguments = file::merge(given)?;
    let out =
        arguments.out.as_deref().ok_or_else(|| Error::new("give a folder for the results with --out DIR"))?;
    let out =
        std::path::absolute(out).map_err(|error| Error::new(format!("--out {}: {error}", out.display())))?;
    arguments.batch.warn_of_unused(given);
    let planned = if arguments.command.is_empty() {
        arguments::require_no_plan(given)?;
        None
    } else {
        arguments.check()?;
        let stdin = input::capture(arguments.stdin.as_deref())?;
        // Whoever resumes need not pipe the input in again.
        let is_given = arguments.stdin.is_some() || !stdin.is_empty();
        Some((arguments.plan(&stdin)?, is_given.then_some(stdin)))
    };

    let progress = Progress::new(arguments.quiet);
    let shard = arguments.batch.shard.unwrap_or(Shard::WHOLE);
    let folder = match planned {
        Some((plan, stdin)) => Folder::prepare(&out, plan, shard, stdin, &progress),
        None => Folder::resume(&out, shard),
    };
    let status = folder.and_then(|folder| match arguments.batch.slurm {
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

fn quoted(path: &Path) -> String {
    quote(&path.to_string_lossy())
}

fn run(arguments: &Arguments, folder: &Folder, progress: &Progress) -> Result<u8, Error> {
    let (plan, shard) = (folder.plan(), arguments.batch.shard.unwrap_or(Shard::WHOLE));
    let total = (shard.numbers(plan.trials).count() * plan.schemes.len()) as u64;
    let effort = Effort {
        jobs: workers::count(arguments.batch.jobs),
        engine: arguments.machine.engine,
        shortcuts: !arguments.no_shortcuts,
    };
    if arguments.no_shortcuts {
        let inferred = folder.results()?.trials.iter().filter(|trial| trial.ended_by().is_some()).count();
        if inferred != 0 {
            log::warn!(
                "{} outcomes in this folder were inferred by shortcuts, and stay; to run them in full, give --out a new folder",
                grouped(inferred as u64)
            );
        }
    }
    loop {
        let results = folder.results()?;
        let count = results.count_pending(plan, shard);
        let done = total - count;
        progress.count(done, total);
        let started = Instant::now();
        let cut_short = campaign::run(folder, shard, &results, effort, progress)?;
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
        // By this shard or by another.
        let mut newly_blamed = folder.blamed()?;
        newly_blamed.retain(|shortcut, _| !results.blamed.contains_key(shortcut));
        if newly_blamed.is_empty() {
            break;
        }
        for shortcut in newly_blamed.keys() {
            say(format!(
                "an audit found the shortcut {shortcut} wrong; repeating the trials that relied on it"
            ));
        }
    }
    if shard == Shard::WHOLE {
        return report::write_campaign(folder, None, arguments.quiet);
    } else if !arguments.quiet {
        say(format!("shard {shard} is done; when all are, run: reptfd report {}", quoted(folder.path())));
    }
    Ok(0)
}

fn submit(arguments: &Arguments, folder: &Folder, progress: &Progress) -> Result<u8, Error> {
    progress.clear();
    let results = folder.results()?;
    let count = arguments.batch.shard_count(results.shards, folder.plan().trials);
    let indices = results.missing_shards(folder.plan(), count);
    if indices.is_empty() {
        say("every trial is done, so there is nothing to submit");
        return report::write_campaign(folder, None, arguments.quiet);
    }
    // A job is told only the folder, which has the plan, so nothing of the guest's passes through a shell.
    let mut words = vec!["campaign".to_owned(), "--out".to_owned(), as_text(folder.path())?];
    if arguments.no_shortcuts {
        words.push("--no-shortcuts".to_owned());
    }
    if arguments.machine.engine == EngineKind::Interpreter {
        words.extend(["--engine", "interpreter"].map(String::from));
    }
    arguments.batch.submit(folder.path(), words, &indices, count).map(|()| 0)
}
