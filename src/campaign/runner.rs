//! Runs the trials that a folder lacks, on several threads.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use super::audit::Auditor;
use super::bench::Bench;
use super::golden::Golden;
use super::workload::Workload;
use super::{Folder, Results, Shortcut};
use crate::batch::{Monitor, Shard, workers};
use crate::cpu::EngineKind;
use crate::machine::Error;

/// How trials are run. None of it should change an outcome.
#[derive(Clone, Copy)]
pub struct Effort {
    pub jobs: usize,
    pub engine: EngineKind,
    pub shortcuts: bool,
}

/// Runs the trials of `shard` that are not in `results`, and returns how many of them a shortcut ended.
///
/// An audit may withdraw rows meanwhile, so the shard need not be complete afterwards.
pub fn run(
    folder: &Folder,
    shard: Shard,
    results: &Results,
    effort: Effort,
    monitor: &dyn Monitor,
) -> Result<u64, Error> {
    let workload = Workload::new(folder.plan(), folder.stdin()?, monitor)?;
    let journal = folder.journal(shard)?;
    let cut_short = AtomicU64::new(0);
    let turned_off = if effort.shortcuts { results.turned_off() } else { Shortcut::ALL.into() };
    let auditor = Auditor::new(folder, turned_off);

    // One scheme at a time, since its snapshots take much memory.
    for survey in folder.surveys() {
        let pending = results.pending(folder.plan(), survey.scheme, shard);
        if pending.clone().next().is_none() {
            continue;
        }
        monitor.stage(&format!("preparing {}", survey.scheme));
        let golden = Golden::run(&workload, survey, effort.engine, !auditor.allowed().is_empty())?;
        monitor.stage(&survey.scheme.to_string());
        workers::share(pending, effort.jobs, || {
            let mut bench = Bench::new(&workload, &golden);
            let (auditor, journal, cut_short) = (&auditor, &journal, &cut_short);
            move |number| {
                let started = Instant::now();
                let trial = auditor.run(&mut bench, number)?;
                journal.append(&trial)?;
                cut_short.fetch_add(trial.ended_by().is_some().into(), Ordering::Relaxed);
                log::debug!("trial {number} under {} took {:?}", survey.scheme, started.elapsed());
                monitor.advance();
                Ok(())
            }
        })?;
    }
    journal.finish()?;
    Ok(cut_short.into_inner())
}
