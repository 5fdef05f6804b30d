//! Running one trial, as far as it takes to know its outcome.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::golden::Golden;
use super::judge::{Output, Ruling};
use super::places::{Namer, Place};
use super::shortcuts::{self, Proof, Shortcut, Skip, Start, Use};
use super::trial::Course;
use super::workload::Workload;
use super::{Outcome, Trial};
use crate::batch::Monitor;
use crate::cpu::NoHooks;
use crate::fault::{Fault, Landing};
use crate::machine::{Ending, Error, Limit, Machine};
use crate::units::Cycle;

/// Cycles between looks at a trial whose fault has landed.
const STRIDE: u64 = 2048;

/// Cycles between looks for an interruption, where nothing else is looked for.
const LONG_STRIDE: u64 = 1 << 20;

/// Runs one scheme's trials, one after another.
pub struct Bench<'a> {
    workload: &'a Workload<'a>,
    golden: &'a Golden,
    namer: Namer<'a>,
    /// The last trial's, kept for the code that it has translated.
    machine: Option<Machine>,
    /// Likewise, the last that went on without timing.
    untimed: Option<Machine>,
    /// The trial's first.
    landing: Option<(Landing, Place)>,
    taken: Vec<Shortcut>,
}

/// How far a trial was run.
enum Reached {
    End(Ending),
    /// The end, by the shortcut `untimed`.
    UntimedEnd(Ending),
    /// A state from which, by this shortcut, it goes on as a fault-free run does.
    Safety(Shortcut),
    /// A failure of the emulator's.
    Failure(String),
}

/// What a trial's end means.
#[derive(Default)]
struct Finding {
    /// With what went wrong, unless the result is acceptable.
    harm: Option<(Outcome, String)>,
    quality: Option<f64>,
}

impl<'a> Bench<'a> {
    pub fn new(workload: &'a Workload<'a>, golden: &'a Golden) -> Bench<'a> {
        let namer = Namer::new(golden.symbols.clone(), &golden.heap);
        Bench { workload, golden, namer, machine: None, untimed: None, landing: None, taken: Vec::new() }
    }

    /// With no shortcut `allowed`, the trial runs from the guest's start to its end.
    pub fn run(&mut self, trial: u64, allowed: &[Shortcut]) -> Result<Trial, Error> {
        let (faults, weight) = self.golden.population.faults(trial);
        let allowed = shortcuts::fit_for(&faults.0, allowed);
        self.landing = None;
        // One wild guest must not cost the campaign; its row has the command that shows the bug.
        let reached = catch_unwind(AssertUnwindSafe(|| self.follow(&faults.0, &allowed)))
            .unwrap_or_else(|_| Ok(Reached::Failure("reptfd panicked".to_owned())))?;
        match reached {
            Reached::Safety(shortcut) => self.taken.push(shortcut),
            Reached::UntimedEnd(_) => self.taken.push(Shortcut::Untimed),
            Reached::End(_) | Reached::Failure(_) => {}
        }
        let Finding { harm, quality } = self.interpret(&reached)?;
        let (landing, place) = self.landing.take().unzip();
        let (Place { function, source, variable }, (outcome, detail)) =
            (place.unwrap_or_default(), harm.unzip());
        let mut machine = self.machine.as_mut().filter(|_| landing.is_some());
        let repairs = machine.as_mut().map_or(0, |machine| machine.code_statistics().repairs());
        let detection = machine.as_ref().and_then(|machine| machine.detections().first().cloned());
        let hit = match machine {
            Some(machine) if faults.0.len() > 1 => {
                Some(machine.landings().into_iter().map(|it| it.description).collect::<Vec<_>>().join("; "))
            }
            _ => landing.as_ref().map(|landing| landing.description.clone()),
        };
        let harmless = match detection {
            Some(_) => Outcome::Recovered,
            None if repairs != 0 => Outcome::Corrected,
            None => Outcome::Masked,
        };
        if matches!(reached, Reached::Failure(_)) {
            (self.machine, self.untimed) = (None, None);
        }
        let landed = landing.as_ref().map(|landing| landing.cycle);
        Ok(Trial {
            trial,
            scheme: self.golden.job.scheme,
            site: faults.0[0].site,
            fault: faults.to_string(),
            outcome: outcome.unwrap_or(harmless),
            latency_cycles: detection.as_ref().zip(landed).map(|(seen, landed)| Cycle(seen.cycle) - landed),
            detected_by: detection.map(|detection| detection.cause),
            landed_cycle: landed.map(|cycle| cycle.0),
            hit,
            function,
            process: landing.and_then(|landing| Some(landing.process?.0)),
            source,
            variable,
            detail,
            quality,
            weight,
            course: Some(Course { shortcuts: std::mem::take(&mut self.taken), audited: false }),
        })
    }

    fn follow(&mut self, faults: &[Fault], allowed: &[Shortcut]) -> Result<Reached, Error> {
        let (golden, monitor) = (self.golden, self.workload.monitor);
        let mut machine = match shortcuts::starting_point(golden, faults, allowed) {
            Start::Needless => return Ok(Reached::Safety(Shortcut::NeverLands)),
            Start::Beginning => self.workload.start(golden.job.clone())?,
            Start::From(snapshot) => {
                self.taken.push(Shortcut::Snapshot);
                snapshot.restore()
            }
        };
        if let Some(mut previous) = self.machine.take() {
            machine.inherit_code(&mut previous);
        }
        let machine = self.machine.insert(machine);
        faults.iter().try_for_each(|fault| machine.inject(fault))?;

        // Round by round up to the landing.
        let (landing, closed) = loop {
            monitor.check()?;
            let closed = machine.closed_segments();
            let ended = advance(machine, machine.now() + 1);
            let landing = machine.landings().into_iter().next();
            self.landing = landing.clone().map(|it| (it.clone(), self.namer.place_of(&it, machine)));
            match (ended, landing) {
                (Some(reached), _) => return Ok(reached),
                (None, Some(landing)) => break (landing, closed),
                (None, None) => {}
            }
        };

        let first_use = shortcuts::first_use(golden, &landing);
        if matches!(first_use, Use::Never) && allowed.contains(&Shortcut::Unused) {
            return Ok(Reached::Safety(Shortcut::Unused));
        }
        let mut proof = Proof::new(golden, allowed, faults[0].site, &landing, closed, machine);
        if let Some(ending) = finish_untimed(&mut proof, machine, &mut self.untimed, monitor)? {
            return Ok(Reached::UntimedEnd(ending));
        }
        if let (Use::NotBefore(cycle), true) = (first_use, allowed.contains(&Shortcut::Dormancy)) {
            match shortcuts::skip_dormancy(golden, &landing, cycle, machine) {
                Skip::Dropped if allowed.contains(&Shortcut::Unused) => {
                    return Ok(Reached::Safety(Shortcut::Unused));
                }
                Skip::Dropped | Skip::TooShort => {}
                Skip::Made => {
                    self.taken.push(Shortcut::Dormancy);
                    proof = Proof::new(golden, allowed, faults[0].site, &landing, closed, machine);
                }
            }
        }
        loop {
            monitor.check()?;
            if let Some(shortcut) = proof.conclusion(machine) {
                return Ok(Reached::Safety(shortcut));
            } else if let Some(ending) = finish_untimed(&mut proof, machine, &mut self.untimed, monitor)? {
                return Ok(Reached::UntimedEnd(ending));
            }
            let now = machine.now();
            if let Some(reached) = advance(machine, proof.next_look(now).min(now + STRIDE)) {
                return Ok(reached);
            }
        }
    }

    fn interpret(&self, reached: &Reached) -> Result<Finding, Error> {
        let harm =
            |outcome, detail: &str| Ok(Finding { harm: Some((outcome, detail.to_owned())), quality: None });
        let (ending, machine) = match reached {
            Reached::Safety(_) => return Ok(Finding::default()),
            Reached::Failure(message) => return harm(Outcome::Crash, message),
            Reached::End(ending) => (ending, &self.machine),
            Reached::UntimedEnd(ending) => (ending, &self.untimed),
        };
        let (status, detected) = (ending.exit_status(), &self.workload.plan.comparison.detected_status);
        match ending {
            Ending::Exited(_) | Ending::Killed(_) if detected.contains(&status) => {
                harm(Outcome::Detected, &format!("exit status {status}"))
            }
            Ending::Exited(_) => {
                let captured = machine.as_ref().map(|machine| machine.host().captured()).unwrap_or_default();
                let Ruling { objection, quality } =
                    self.workload.judge.rule(&self.golden.output, &Output { status, captured })?;
                Ok(Finding { harm: objection.map(|detail| (Outcome::Sdc, detail)), quality })
            }
            Ending::Killed(crash) => harm(Outcome::Crash, crash.name),
            Ending::Stopped(Limit::Memory) => harm(Outcome::Crash, ending.name()),
            Ending::Unrecovered => harm(Outcome::Unrecovered, "too many rollbacks"),
            Ending::Uncorrectable(_) => harm(Outcome::Unrecovered, "a code reported an error"),
            Ending::Hung(_) => harm(Outcome::Hang, "a message was never answered"),
            Ending::Deadlock(_) | Ending::Stopped(_) => harm(Outcome::Hang, ending.name()),
        }
    }
}

/// `None` if the run goes on.
fn advance(machine: &mut Machine, until: Cycle) -> Option<Reached> {
    match machine.run_until(until, &mut NoHooks) {
        Ok(ending) => ending.map(Reached::End),
        Err(error) => Some(Reached::Failure(format!("reptfd failed: {error}"))),
    }
}

/// Runs a copy of `timed` to its end in `spare`, if `proof` allows that now. A copy that runs into a limit does
/// not count, since which limit comes first depends on timing.
fn finish_untimed(
    proof: &mut Proof<'_>,
    timed: &Machine,
    spare: &mut Option<Machine>,
    monitor: &dyn Monitor,
) -> Result<Option<Ending>, Error> {
    let Some(mut copy) = proof.untimed_copy(timed) else { return Ok(None) };
    if let Some(mut previous) = spare.take() {
        copy.inherit_code(&mut previous);
    }
    let machine = spare.insert(copy);
    loop {
        monitor.check()?;
        match advance(machine, machine.now() + LONG_STRIDE) {
            None => {}
            Some(Reached::End(ending)) if ending.is_the_guests() => return Ok(Some(ending)),
            Some(_) => return Ok(None),
        }
    }
}
