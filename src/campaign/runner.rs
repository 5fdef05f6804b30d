//! Runs the trials that a folder lacks, on several threads.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::thread;
use std::time::Instant;

use super::golden::Golden;
use super::store::Journal;
use super::survey::Workload;
use super::trial::Bench;
use super::{Folder, Monitor, Shard, Trial};
use crate::cpu::EngineKind;
use crate::machine::Error;
use crate::protect::Scheme;

/// How trials are run. None of it changes a result.
#[derive(Clone, Copy)]
pub struct Effort {
    pub jobs: usize,
    pub engine: EngineKind,
    pub shortcuts: bool,
}

/// Runs `pending`, which belong to `shard`, and returns how many of them a shortcut ended.
pub fn run(
    folder: &Folder,
    shard: Shard,
    pending: &[(Scheme, u64)],
    effort: Effort,
    monitor: &dyn Monitor,
) -> Result<u64, Error> {
    let workload = Workload { plan: folder.plan(), stdin: folder.stdin()?, monitor };
    let comparer = folder.plan().comparison.compile()?;
    let journal: Mutex<Journal<Trial>> = Mutex::new(folder.journal(shard)?);
    let append = |trial: &Trial| journal.lock().expect("appending does not panic").append(trial);
    let cut_short = AtomicU64::new(0);

    // One scheme at a time, since its snapshots take much memory.
    for survey in folder.surveys() {
        let trials: Vec<u64> =
            pending.iter().filter(|(scheme, _)| *scheme == survey.scheme).map(|&(_, trial)| trial).collect();
        if trials.is_empty() {
            continue;
        }
        monitor.stage(&format!("preparing {}", survey.scheme));
        let golden = Golden::run(&workload, survey, effort.engine, effort.shortcuts)?;
        monitor.stage(&survey.scheme.to_string());
        let next = AtomicUsize::new(0);
        let work = || -> Result<(), Error> {
            let mut bench = Bench::new(&workload, &golden, &comparer);
            while let Some(&number) = trials.get(next.fetch_add(1, Ordering::Relaxed)) {
                let started = Instant::now();
                let finished = bench.run(number).and_then(|(trial, early)| append(&trial).map(|()| early));
                let early = finished.inspect_err(|_| next.store(trials.len(), Ordering::Relaxed))?;
                cut_short.fetch_add(early.into(), Ordering::Relaxed);
                log::debug!("trial {number} under {} took {:?}", survey.scheme, started.elapsed());
                monitor.advance();
            }
            Ok(())
        };
        thread::scope(|scope| {
            // If the host refuses a thread, the others do its share.
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
            let helpers: Vec<_> = (1..effort.jobs.min(trials.len())).filter_map(spawn).collect();
            let joined =
                |helper: thread::ScopedJoinHandle<'_, _>| helper.join().expect("trials catch panics");
            work().and(helpers.into_iter().try_for_each(joined))
        })?;
    }
    journal.into_inner().expect("appending does not panic").finish()?;
    Ok(cut_short.into_inner())
}
