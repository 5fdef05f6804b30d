//! Makes the runs that a folder lacks, on several threads.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};

use super::folder::Run;
use super::plan::Task;
use crate::batch::store::Journal;
use crate::batch::{Monitor, workers};
use crate::linux::Host;
use crate::machine::{Ending, Error, Machine, Meter, Mode};
use crate::settings::TIMING_MODEL;
use crate::text::quote;

/// Loads each program, so that a wrong one is refused before the others have taken their time.
pub fn check_programs(tasks: &[Task]) -> Result<(), Error> {
    let mut seen = HashSet::new();
    tasks.iter().filter(|task| seen.insert(&task.program)).try_for_each(|task| task.start().map(drop))
}

/// The first run to fail stops the others.
pub fn run(tasks: &[Task], journal: Journal<Run>, jobs: usize, monitor: &dyn Monitor) -> Result<(), Error> {
    let failed = AtomicBool::new(false);
    let make = |task: &Task| {
        monitor.stage(&task.program);
        match task.run(|| monitor.is_interrupted() || failed.load(Ordering::Relaxed))? {
            Some(run) => journal.append(&run).map(|()| monitor.advance()),
            None => monitor.check(),
        }
    };
    workers::share(tasks.iter(), jobs, || {
        |task| make(task).inspect_err(|_| failed.store(true, Ordering::Relaxed))
    })?;
    journal.finish()
}

impl Task {
    fn start(&self) -> Result<(Machine, Meter), Error> {
        let host = Host::isolated(self.stdin.clone(), Some(self.folder.clone()));
        let mut machine = Machine::new(self.job.clone(), host)?;
        let meter = Meter::new(&self.region, &mut machine)?;
        Ok((machine, meter))
    }

    /// `None` if it was given up.
    fn run(&self, gives_up: impl Fn() -> bool) -> Result<Option<Run>, Error> {
        let (mut machine, mut meter) = self.start()?;
        let ending = loop {
            if gives_up() {
                return Ok(None);
            }
            let ending = machine.round(&mut meter)?;
            meter.keep_up(&mut machine);
            if let Some(ending) = ending {
                break ending;
            }
        };
        let problem = match ending {
            _ if !machine.detections().is_empty() => {
                "raised a false alarm, which is a bug in reptfd".to_owned()
            }
            Ending::Exited(0) => {
                let (whole, region) = meter.finish(&mut machine);
                let (id, intervals) = (self.id.clone(), machine.statistics().intervals);
                // Of a run that is fast-forwarded, only the region is the same stretch in both modes.
                match if self.job.fast_forward.is_some() { region.clone() } else { Some(whole) } {
                    Some(whole) => {
                        return Ok(Some(Run { id, timing_model: TIMING_MODEL, whole, region, intervals }));
                    }
                    None => format!(
                        "never entered its region, {}, so there was none to fast-forward to",
                        self.region
                    ),
                }
            }
            Ending::Exited(status) => format!("exited with status {status}"),
            Ending::Killed(crash) => format!("was killed by {}", crash.name),
            _ => format!("ended in {}", ending.name()),
        };
        let captured = machine.host().captured();
        let output = if captured.stderr.is_empty() { captured.stdout } else { captured.stderr };
        let output = String::from_utf8_lossy(&output);
        let last = output.lines().rfind(|line| !line.trim().is_empty());
        Err(Error::new(format!(
            "{} {problem} ({}, {} cores, seed {}){}; `reptfd run --isolated --region {} --set quantum={}` with your \
             options shows why. To go on, choose another --seed or other --programs",
            self.program,
            if self.job.mode == Mode::Timed {
                "timed".to_owned()
            } else {
                format!("protected by {}", self.job.scheme)
            },
            self.job.cores,
            self.job.seed,
            last.map(|line| format!(", after saying {:?}", line.trim())).unwrap_or_default(),
            quote(&self.region.to_string()),
            self.job.settings.quantum,
        )))
    }
}
