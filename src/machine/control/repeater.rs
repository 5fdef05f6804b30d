//! One job, run again and again with a fault of the caller's choice each time.

use std::sync::Arc;

use crate::fault::Fault;
use crate::linux::Host;
use crate::machine::{Error, Job, Machine, Statistics};

/// Runs a job with one fault after another. Each run is that of [`Job::run_isolated`], but starts
/// with the code that earlier runs have decoded and translated, which is most of a short run's time.
///
/// ```
/// use reptfd::{Job, Repeater};
///
/// let mut repeater = Repeater::new(Job::new("guest/demo/demo.elf"), b"");
/// let (statistics, _output) = repeater.run_with("site=pc,cycle=100000".parse()?)?;
/// assert_eq!((statistics.exit_code, statistics.detections()), (0, 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Repeater {
    job: Job,
    stdin: Arc<[u8]>,
    last: Option<Machine>,
}

impl Repeater {
    /// Every run gets `stdin`.
    pub fn new(job: Job, stdin: &[u8]) -> Repeater {
        Repeater { job, stdin: stdin.into(), last: None }
    }

    /// Runs the job from its start to its end, and returns the guest's standard output too.
    pub fn run_with(&mut self, fault: Fault) -> Result<(Statistics, Vec<u8>), Error> {
        let mut machine =
            Machine::new(self.job.clone().inject(fault), Host::isolated(self.stdin.clone(), None))?;
        if let Some(mut last) = self.last.take() {
            machine.inherit_code(&mut last);
        }
        let machine = self.last.insert(machine);
        machine.run()?;
        Ok((machine.statistics(), machine.host().captured().stdout))
    }
}
