//! One run with one fault, and what came of it.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Serialize};

use super::compare::{Comparer, Output};
use super::golden::Golden;
use super::shortcuts::{self, Proof, Shortcut, Skip, Start, Use};
use super::workload::Workload;
use crate::cpu::NoHooks;
use crate::fault::{Fault, Landing, Site};
use crate::machine::{Ending, Error, Limit, Machine};
use crate::protect::Cause;
use crate::scheme::Scheme;
use crate::units::Cycle;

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
    /// The right result, after a code put an error right.
    Corrected,
}

impl Outcome {
    pub const ALL: [Outcome; 7] = [
        Outcome::Masked,
        Outcome::Corrected,
        Outcome::Recovered,
        Outcome::Unrecovered,
        Outcome::Sdc,
        Outcome::Crash,
        Outcome::Hang,
    ];

    pub fn is_escape(self) -> bool {
        !matches!(self, Outcome::Masked | Outcome::Recovered | Outcome::Corrected)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["masked", "recovered", "unrecovered", "sdc", "crash", "hang", "corrected"][*self as usize])
    }
}

/// A finished trial, as the campaign's folder stores it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    /// The function that the struck core was running, and its process.
    pub function: Option<String>,
    pub process: Option<u32>,
    /// What went wrong, in an escape.
    pub detail: Option<String>,
    /// `None` in a folder of format 1, which did not keep it.
    pub course: Option<Course>,
}

/// How a trial's row was arrived at.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Course {
    /// In the order in which they were taken.
    shortcuts: Vec<Shortcut>,
    /// Whether a full run gave the same row.
    audited: bool,
}

impl Trial {
    pub fn shortcuts(&self) -> &[Shortcut] {
        self.course.as_ref().map_or(&[], |course| &course.shortcuts)
    }

    /// The shortcut that inferred the outcome, if one did.
    pub fn ended_by(&self) -> Option<Shortcut> {
        self.shortcuts().last().copied().filter(|shortcut| shortcut.ends_a_trial())
    }

    pub fn is_audited(&self) -> bool {
        self.course.as_ref().is_some_and(|course| course.audited)
    }

    pub(super) fn audited(self) -> Trial {
        Trial { course: self.course.map(|course| Course { audited: true, ..course }), ..self }
    }

    /// Whether the rows are the same, however each was arrived at.
    pub(super) fn agrees_with(&self, other: &Trial) -> bool {
        Trial { course: other.course.clone(), ..self.clone() } == *other
    }
}

/// Runs one scheme's trials, one after another.
pub struct Bench<'a> {
    workload: &'a Workload<'a>,
    golden: &'a Golden,
    comparer: &'a Comparer,
    /// The last trial's, kept for the code that it has translated.
    machine: Option<Machine>,
    landing: Option<Landing>,
    taken: Vec<Shortcut>,
}

/// How far a trial was run.
enum Reached {
    End(Ending),
    /// A state from which, by this shortcut, it goes on as a fault-free run does.
    Safety(Shortcut),
    /// A failure of the emulator's.
    Failure(String),
}

impl<'a> Bench<'a> {
    pub fn new(workload: &'a Workload<'a>, golden: &'a Golden, comparer: &'a Comparer) -> Bench<'a> {
        Bench { workload, golden, comparer, machine: None, landing: None, taken: Vec::new() }
    }

    /// With no shortcut `allowed`, the trial runs from the guest's start to its end.
    pub fn run(&mut self, trial: u64, allowed: &[Shortcut]) -> Result<Trial, Error> {
        let fault = self.golden.population.fault(trial);
        self.landing = None;
        // One wild guest must not cost the campaign; its row has the command that shows the bug.
        let reached = catch_unwind(AssertUnwindSafe(|| self.follow(&fault, allowed)))
            .unwrap_or_else(|_| Ok(Reached::Failure("reptfd panicked".to_owned())))?;
        if let Reached::Safety(shortcut) = reached {
            self.taken.push(shortcut);
        }
        let landing = self.landing.take();
        let repairs = self.machine.as_mut().map_or(0, |machine| machine.code_statistics().repairs());
        let detection = self.machine.iter().flat_map(|machine| machine.detections().first()).next();
        let detection = detection.filter(|_| landing.is_some());
        let (outcome, detail) = self.escape(&reached).unzip();
        let harmless = match detection {
            Some(_) => Outcome::Recovered,
            None if repairs != 0 && landing.is_some() => Outcome::Corrected,
            None => Outcome::Masked,
        };
        let in_core = landing.as_ref().and_then(|landing| landing.pc.zip(landing.process.as_ref()));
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
            function: in_core.and_then(|(pc, (_, mappings))| self.golden.function_at(pc, mappings)),
            process: in_core.map(|(_, &(process, _))| process),
            hit: landing.map(|landing| landing.description),
            detail,
            course: Some(Course { shortcuts: std::mem::take(&mut self.taken), audited: false }),
        };
        if matches!(reached, Reached::Failure(_)) {
            self.machine = None;
        }
        Ok(record)
    }

    fn follow(&mut self, fault: &Fault, allowed: &[Shortcut]) -> Result<Reached, Error> {
        let (golden, monitor) = (self.golden, self.workload.monitor);
        let machine = match shortcuts::starting_point(golden, fault, allowed) {
            Start::Needless => return Ok(Reached::Safety(Shortcut::NeverLands)),
            Start::Beginning => {
                self.machine = None;
                self.workload.start(golden.job.clone())?
            }
            Start::From(snapshot) => {
                self.taken.push(Shortcut::Snapshot);
                let mut restored = snapshot.restore();
                if let Some(previous) = &mut self.machine {
                    restored.inherit_code(previous);
                }
                restored
            }
        };
        let machine = self.machine.insert(machine);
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
            if let Some(landing) = self.landing.as_ref().filter(|_| has_just_landed && !allowed.is_empty()) {
                let is_unused = match shortcuts::first_use(golden, landing) {
                    Use::Never => true,
                    Use::NotBefore(cycle) if allowed.contains(&Shortcut::Dormancy) => {
                        let skip = shortcuts::skip_dormancy(golden, landing, cycle, machine);
                        if matches!(skip, Skip::Made) {
                            self.taken.push(Shortcut::Dormancy);
                        }
                        matches!(skip, Skip::Dropped)
                    }
                    Use::NotBefore(_) | Use::Unknown => false,
                };
                if is_unused && allowed.contains(&Shortcut::Unused) {
                    return Ok(Reached::Safety(Shortcut::Unused));
                }
                proof = Some(Proof::new(golden, allowed, fault.site, landing, closed, machine));
            }
            if let Some(shortcut) = proof.as_mut().and_then(|proof| proof.conclusion(machine)) {
                return Ok(Reached::Safety(shortcut));
            }
        }
    }

    /// What went wrong, if anything did.
    fn escape(&self, reached: &Reached) -> Option<(Outcome, String)> {
        let (outcome, detail) = match reached {
            Reached::Safety(_) => return None,
            Reached::Failure(message) => return Some((Outcome::Crash, message.clone())),
            &Reached::End(Ending::Exited(status)) => {
                let output = Output { status, captured: self.machine.as_ref()?.host().captured() };
                let difference = self.comparer.difference(&self.golden.output, &output)?;
                return Some((Outcome::Sdc, difference.to_string()));
            }
            Reached::End(Ending::Killed(crash)) => (Outcome::Crash, crash.name),
            Reached::End(ending @ Ending::Stopped(Limit::Memory)) => (Outcome::Crash, ending.name()),
            Reached::End(Ending::Unrecovered) => (Outcome::Unrecovered, "too many rollbacks"),
            Reached::End(Ending::Uncorrectable(_)) => (Outcome::Unrecovered, "a code reported an error"),
            Reached::End(Ending::Hung(_)) => (Outcome::Hang, "a message was never answered"),
            Reached::End(ending) => (Outcome::Hang, ending.name()),
        };
        Some((outcome, detail.to_owned()))
    }
}
