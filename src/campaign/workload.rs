//! Running a plan's guest without a fault, as is done once before a campaign's folder is made.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Plan;
use super::judge::{Judge, Output, noise};
use super::population::{Census, Moments, Population};
use super::survey::Survey;
use super::timeline::work_done;
use crate::batch::Monitor;
use crate::cpu::{Both, Hooks, NoHooks};
use crate::linux::Host;
use crate::machine::{Ending, Error, FastForward, Job, Limit, Machine};
use crate::scheme::Scheme;
use crate::text::grouped;
use crate::units::Cycle;

/// The most cycles between looks at a fault-free run. A short one is looked at after every round.
const STRIDE: u64 = 4096;
const FEWEST_LOOKS: u64 = 512;

/// So that a very short guest is not taken to hang for a few more turns of a lock.
const SPARE_INSTRUCTIONS: u64 = 100_000;

/// A plan, with what it takes to run its guest.
pub struct Workload<'a> {
    pub plan: &'a Plan,
    pub stdin: Arc<[u8]>,
    pub monitor: &'a dyn Monitor,
    pub judge: Judge<'a>,
}

/// What a golden run has shown of the faults that it could have.
pub struct Observed {
    pub output: Output,
    pub census: Census,
    pub moments: Moments,
}

impl<'a> Workload<'a> {
    pub fn new(plan: &'a Plan, stdin: Arc<[u8]>, monitor: &'a dyn Monitor) -> Result<Workload<'a>, Error> {
        Ok(Workload { plan, stdin, monitor, judge: Judge::new(plan, monitor)? })
    }

    pub fn start(&self, job: Job) -> Result<Machine, Error> {
        let mut machine = Machine::new(job, Host::isolated(self.stdin.clone(), None))?;
        machine.fast_forward()?;
        Ok(machine)
    }

    pub fn finish(&self, machine: &mut Machine) -> Result<Output, Error> {
        loop {
            self.monitor.check()?;
            if let Some(ending) = machine.run_until(machine.now() + FEWEST_LOOKS * STRIDE, &mut NoHooks)? {
                return self.output(machine, ending);
            }
        }
    }

    fn run(&self, job: Job) -> Result<Output, Error> {
        self.finish(&mut self.start(job)?)
    }

    /// Makes a golden run of a machine that has just started on `job`, and has `look` see it now and then.
    pub fn observe(
        &self,
        machine: &mut Machine,
        job: &Job,
        hooks: &mut dyn Hooks,
        mut look: impl FnMut(&mut Machine),
    ) -> Result<Observed, Error> {
        let (scope, started) = (&self.plan.scope, machine.now());
        let (mut census, mut moments) =
            (Census::new(&scope.sites, job, machine), Moments::new(scope, job, machine)?);
        let ending = loop {
            self.monitor.check().and(moments.check())?;
            look(machine);
            moments.is_in_region = machine.is_in_region();
            let stride = ((machine.now() - started) / FEWEST_LOOKS).clamp(1, STRIDE);
            let stride = if moments.is_wanted() { 1 } else { stride };
            match machine.run_until(machine.now() + stride, &mut Both(&mut moments, hooks))? {
                Some(ending) => break ending,
                None => census.look(machine),
            }
        };
        census.finish(machine);
        Ok(Observed { output: self.output(machine, ending)?, census, moments })
    }

    fn output(&self, machine: &Machine, ending: Ending) -> Result<Output, Error> {
        let captured = machine.host().captured();
        let problem = match ending {
            _ if !machine.detections().is_empty() => {
                "raised a false alarm, which is a bug in reptfd".to_owned()
            }
            _ if captured.overflowed => {
                "wrote more than can be kept in memory; give it a smaller problem".to_owned()
            }
            Ending::Exited(status) => return Ok(Output { status, captured }),
            Ending::Stopped(Limit::Memory) => {
                "ran out of memory; raise it with --set limit.memory=SIZE".to_owned()
            }
            Ending::Stopped(_) => "took far longer than another; raise --hang-after".to_owned(),
            Ending::Killed(crash) => format!("was killed by {}; `reptfd run` shows where", crash.name),
            _ => format!("ended in {}; `reptfd run` shows where", ending.name()),
        };
        Err(Error::new(format!("a fault-free run of {} {problem}", self.plan.guest.program)))
    }

    /// Makes a golden run under each scheme, and refuses a guest whose output depends on timing.
    pub fn survey(&self) -> Result<Vec<Survey>, Error> {
        let (mut surveys, mut outputs) = (Vec::new(), Vec::new());
        for &scheme in &self.plan.schemes {
            self.monitor.stage(&format!("golden run under {scheme}"));
            let (survey, output) = self.survey_under(scheme)?;
            surveys.push(survey);
            outputs.push(output);
        }
        if let Some(survey) = surveys.first() {
            self.monitor.stage("fault-free runs under other seeds");
            outputs.extend(self.disturbed_runs(survey)?);
            self.require_agreement(&outputs[0], &outputs[1..])?;
            let minds_pauses = self.plan.schemes.iter().any(|scheme| scheme.protects())
                && self.minds_pauses(survey, &outputs[0])?;
            for survey in surveys.iter_mut().filter(|survey| survey.scheme.protects()) {
                survey.minds_pauses = minds_pauses;
            }
            let Output { status, captured } = &outputs[0];
            if *status != 0 {
                let said = String::from_utf8_lossy(&captured.stderr);
                let said = said.lines().next().map(|line| format!(", saying {line:?}")).unwrap_or_default();
                log::warn!("the golden run exits with status {status}{said}");
            }
        }
        Ok(surveys)
    }

    fn require_agreement(&self, golden: &Output, others: &[Output]) -> Result<(), Error> {
        if self.plan.comparison.detected_status.contains(&golden.status) {
            return Err(Error::new(format!(
                "a fault-free run exits with status {}; give --detected-status one that means an error",
                golden.status
            )));
        } else if !self.judge.has_arbiter() {
            return noise::require_agreement(self.plan, golden, others);
        }
        for other in [golden].into_iter().chain(others) {
            self.judge.require_acceptance(golden, other)?;
        }
        Ok(())
    }

    /// The golden run's job under another seed.
    fn variant(&self, survey: &Survey, scheme: Scheme, seed_offset: u64) -> Result<Job, Error> {
        Ok(Job {
            seed: self.plan.guest.seed.wrapping_add(seed_offset),
            max_instructions: Some(survey.max_instructions.saturating_mul(4)),
            ..self.plan.guest.job(scheme)?
        })
    }

    /// Fault-free runs with other seeds, each with its timing disturbed in another way.
    fn disturbed_runs(&self, survey: &Survey) -> Result<[Output; 2], Error> {
        let mut jittery = self.variant(survey, Scheme::None, 1)?;
        jittery.settings.jitter += 50;
        jittery.settings.functional_quantum = jittery.settings.functional_quantum.div_ceil(7);
        let mut slow = self.variant(survey, Scheme::None, 2)?;
        slow.settings.frequency = (slow.settings.frequency / 2).max(1_000_000);
        Ok([self.run(jittery)?, self.run(slow)?])
    }

    /// Whether the result changes if every checkpoint is as long a pause as protection can show the
    /// guest. Such a guest is not refused: if a fault brings that about, the harm is real.
    fn minds_pauses(&self, survey: &Survey, golden: &Output) -> Result<bool, Error> {
        let mut halting = self.variant(survey, Scheme::Replay, 3)?;
        let settings = &mut halting.settings;
        let rollback = if settings.rollback_hides_time { 0 } else { settings.rollback_cycles };
        let pause = settings.lead * settings.segment + rollback;
        settings.checkpoint_cycles += pause;
        let halted = self.run(halting)?;
        let difference = self.judge.rule(golden, &halted)?.objection;
        if let Some(difference) = &difference {
            log::warn!(
                "the guest's result changes if each checkpoint takes {} cycles more ({difference}), so the \
                 shortcuts rollback and clean are not used, and trials that only shift its timing may escape",
                grouped(pause)
            );
        }
        Ok(difference.is_some())
    }

    fn survey_under(&self, scheme: Scheme) -> Result<(Survey, Output), Error> {
        let (plan, job) = (self.plan, self.plan.guest.job(scheme)?);
        let settings = job.settings.clone();
        let mut machine = self.start(job.clone())?;
        let (started, mut replay_start, mut work) = (machine.now(), machine.now(), 0);
        let Observed { output, census, moments } =
            self.observe(&mut machine, &job, &mut NoHooks, |machine| {
                if machine.closed_segments() == 0 && scheme.replays() {
                    replay_start = machine.now();
                }
                if !machine.is_past_detail() {
                    work = work_done(machine);
                }
            })?;
        let (statistics, region) = (machine.statistics(), machine.forwarded_region());
        if let Some(FastForward { region, .. }) =
            plan.guest.fast_forward.as_ref().filter(|_| region.is_none())
        {
            return Err(Error::new(format!(
                "the guest never enters the region \"{region}\"; name another with --region"
            )));
        }
        let (instructions, cycles) = (statistics.instructions, machine.now().0);
        let retry = (settings.lead + 2) * settings.segment + settings.rollback_cycles + 2 * settings.watchdog;
        let most_cycles =
            cycles.saturating_mul(plan.hang_after).saturating_add((settings.retries + 1) * retry);
        let mut survey = Survey {
            scheme,
            instructions,
            cycles,
            output_digest: output.digest(),
            first_run_start: started.0,
            first_run_end: machine.last_visit().0,
            replay_start: replay_start.0,
            max_instructions: instructions.saturating_mul(plan.hang_after).saturating_add(SPARE_INSTRUCTIONS),
            max_cycles: most_cycles.min(Cycle::NEVER.0 / 2),
            bits: BTreeMap::new(),
            minds_pauses: false,
            region,
            exposures: BTreeMap::new(),
            work,
            classes: None,
        };
        Population::new(plan, &survey, &census, moments)?.describe(&mut survey);
        Ok((survey, output))
    }
}
