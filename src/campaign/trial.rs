//! One run with one fault, and what came of it.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Serialize};

use super::compare::{Comparer, Output};
use super::golden::Golden;
use super::shortcuts::{self, Proof};
use super::workload::Workload;
use crate::cpu::NoHooks;
use crate::fault::{Fault, Landing, Site};
use crate::machine::{Ending, Error, Limit, Machine};
use crate::protect::{Cause, Scheme};
use crate::units::{Cycle, VirtAddr};

/// Cycles between looks at a trial whose fault has landed.
const STRIDE: u64 = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// The right result, and nothing was noticed.
    Masked,
    /// The right result, after a rollback.
    Recovered,
    /// The run was stopped after too many rollbacks.
    Unrecovered,
    /// The guest exited with a wrong result.
    Sdc,
    Crash,
    Hang,
}

impl Outcome {
    pub const ALL: [Outcome; 6] = [
        Outcome::Masked,
        Outcome::Recovered,
        Outcome::Unrecovered,
        Outcome::Sdc,
        Outcome::Crash,
        Outcome::Hang,
    ];

    pub fn is_escape(self) -> bool {
        !matches!(self, Outcome::Masked | Outcome::Recovered)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["masked", "recovered", "unrecovered", "sdc", "crash", "hang"][*self as usize])
    }
}

/// A finished trial, as the campaign's folder stores it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
    pub trial: u64,
    pub scheme: Scheme,
    pub site: Site,
    pub fault: String,
    pub outcome: Outcome,
    /// From the landing to the first detection.
    pub latency_cycles: Option<u64>,
    pub detected_by: Option<Cause>,
    /// `None` if the run ended before the fault found anything to strike.
    pub landed_cycle: Option<u64>,
    pub hit: Option<String>,
    /// The function that the struck core was running.
    pub function: Option<String>,
    /// What went wrong, in an escape.
    pub detail: Option<String>,
}

/// Runs one scheme's trials, one after another.
pub struct Bench<'a> {
    workload: &'a Workload<'a>,
    golden: &'a Golden,
    comparer: &'a Comparer,
    /// The last trial's, kept for the code that it has translated.
    machine: Option<Machine>,
    landing: Option<Landing>,
}

/// How far a trial was run.
enum Reached {
    End(Ending),
    /// A state from which it goes on as a fault-free run does.
    Safety,
    /// A failure of the emulator's.
    Failure(String),
}

impl<'a> Bench<'a> {
    pub fn new(workload: &'a Workload<'a>, golden: &'a Golden, comparer: &'a Comparer) -> Bench<'a> {
        Bench { workload, golden, comparer, machine: None, landing: None }
    }

    /// Also returns whether a shortcut ended the trial.
    pub fn run(&mut self, trial: u64) -> Result<(Trial, bool), Error> {
        let fault = self.golden.population.fault(trial);
        self.landing = None;
        // One wild guest must not cost the campaign; its row has the command that shows the bug.
        let reached = catch_unwind(AssertUnwindSafe(|| self.follow(&fault)))
            .unwrap_or_else(|_| Ok(Reached::Failure("reptfd panicked".to_owned())))?;
        let landing = self.landing.take();
        let detection = self.machine.iter().flat_map(|machine| machine.detections().first()).next();
        let detection = detection.filter(|_| landing.is_some());
        let (outcome, detail) = self.escape(&reached).unzip();
        let harmless = if detection.is_some() { Outcome::Recovered } else { Outcome::Masked };
        let record = Trial {
            trial,
            scheme: self.golden.job.scheme,
            site: fault.site,
            fault: fault.to_string(),
            outcome: outcome.unwrap_or(harmless),
            latency_cycles: detection
                .zip(landing.as_ref())
                .map(|(seen, landing)| Cycle(seen.cycle) - landing.cycle),
            detected_by: detection.map(|detection| detection.cause),
            landed_cycle: landing.as_ref().map(|landing| landing.cycle.0),
            function: landing
                .as_ref()
                .and_then(|landing| landing.pc)
                .and_then(|pc: VirtAddr| self.golden.function_at(pc)),
            hit: landing.map(|landing| landing.description),
            detail,
        };
        if matches!(reached, Reached::Failure(_)) {
            self.machine = None;
        }
        Ok((record, matches!(reached, Reached::Safety)))
    }

    fn follow(&mut self, fault: &Fault) -> Result<Reached, Error> {
        let (golden, monitor) = (self.golden, self.workload.monitor);
        let Some(start) = shortcuts::starting_point(golden, fault) else { return Ok(Reached::Safety) };
        let mut previous = self.machine.take();
        let machine = self.machine.insert(match start {
            Some(snapshot) => snapshot.restore(),
            None => self.workload.start(golden.job.clone())?,
        });
        previous.iter_mut().filter(|_| start.is_some()).for_each(|previous| machine.inherit_code(previous));
        drop(previous);
        machine.inject(fault)?;

        let mut proof: Option<Proof<'_>> = None;
        loop {
            monitor.check()?;
            let (now, closed) = (machine.now(), machine.closed_segments());
            let until = match (&self.landing, &proof) {
                (None, _) => now + 1,
                (_, Some(proof)) => proof.next_look(now).min(now + STRIDE),
                (_, None) => now + STRIDE,
            };
            let ran = machine.run_until(until, &mut NoHooks);
            let has_just_landed = self.landing.is_none() && {
                self.landing = machine.landings().pop();
                self.landing.is_some()
            };
            match ran {
                Ok(Some(ending)) => return Ok(Reached::End(ending)),
                Err(error) => return Ok(Reached::Failure(error.to_string())),
                Ok(None) => {}
            }
            if let Some(landing) =
                self.landing.as_ref().filter(|_| has_just_landed && !golden.snapshots.is_empty())
            {
                if shortcuts::skip_dormancy(golden, landing, machine).is_none() {
                    return Ok(Reached::Safety);
                }
                proof = Some(Proof::new(golden, fault.site, landing, closed, machine));
            }
            if proof.as_mut().is_some_and(|proof| proof.is_complete(machine)) {
                return Ok(Reached::Safety);
            }
        }
    }

    /// What went wrong, if anything did.
    fn escape(&self, reached: &Reached) -> Option<(Outcome, String)> {
        let (outcome, detail) = match reached {
            Reached::Safety => return None,
            Reached::Failure(message) => return Some((Outcome::Crash, message.clone())),
            &Reached::End(Ending::Exited(status)) => {
                let output = Output { status, captured: self.machine.as_ref()?.host().captured() };
                let difference = self.comparer.difference(&self.golden.output, &output)?;
                return Some((Outcome::Sdc, difference.to_string()));
            }
            Reached::End(Ending::Killed(crash)) => (Outcome::Crash, crash.name),
            Reached::End(ending @ Ending::Stopped(Limit::Memory)) => (Outcome::Crash, ending.name()),
            Reached::End(Ending::Unrecovered) => (Outcome::Unrecovered, "too many rollbacks"),
            Reached::End(Ending::Hung(_)) => (Outcome::Hang, "a message was never answered"),
            Reached::End(ending) => (Outcome::Hang, ending.name()),
        };
        Some((outcome, detail.to_owned()))
    }
}
