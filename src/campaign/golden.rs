//! The fault-free run that one scheme's trials start from and are compared with.

use std::sync::Arc;

use super::judge::Output;
use super::places::Heap;
use super::population::Population;
use super::survey::Survey;
use super::workload::{Observed, Workload};
use crate::chip::Footprint;
use crate::cpu::EngineKind;
use crate::fault::Mechanism;
use crate::machine::{Error, Job, Machine, Snapshot};
use crate::symbols::Symbols;
use crate::units::Cycle;

/// About the most memory that snapshots take. It leaves room within 1 GB for the trials themselves.
const SNAPSHOT_BYTES: u64 = 600 << 20;
const SNAPSHOT_LIMIT: u64 = 128;

/// Running this many cycles costs about as much as one restore.
const SNAPSHOT_SPACING: u64 = 16_384;
const STRETCH_LIMIT: u64 = 1024;

/// What each group used from `start` to the next stretch.
pub struct Stretch {
    pub start: Cycle,
    pub footprints: [Footprint; 2],
}

pub struct Golden {
    /// With the limits of a trial.
    pub job: Job,
    pub cycles: u64,
    pub output: Output,
    pub minds_pauses: bool,
    pub population: Population,
    /// In order of time, each at the start of a stretch. Without shortcuts there are none.
    pub snapshots: Vec<Snapshot>,
    pub stretches: Vec<Stretch>,
    /// Whether the run is unprotected, and gives its result without timing too.
    pub may_end_untimed: bool,
    pub symbols: Arc<Symbols>,
    pub heap: Heap,
}

struct Timeline {
    cycles: u64,
    snapshots: Vec<Snapshot>,
    next_snapshot: Cycle,
    stretches: Vec<Stretch>,
    stretch_start: Option<Cycle>,
}

impl Timeline {
    fn look(&mut self, machine: &mut Machine, job: &Job) {
        let now = machine.now();
        if self.stretch_start.is_some_and(|start| now - start < self.cycles / STRETCH_LIMIT) {
            return;
        }
        self.end_stretch(machine);
        if now >= self.next_snapshot && !machine.is_past_detail() {
            let settings = &job.settings;
            let l1 = 2 * job.cores as u64 * (settings.l1d_size + settings.l1i_size);
            let caches = if machine.chip().is_some() { (settings.l2_size + l1) * 2 } else { 0 };
            // Snapshots share the pages that nothing wrote in between, but all may have been written.
            let copies = if job.scheme.protects() { 2 } else { 1 };
            let memory = machine.inspect(|memory| memory.backing().touched()) * copies;
            let affordable = SNAPSHOT_BYTES / (caches + memory).max(1);
            self.next_snapshot =
                now + (self.cycles / affordable.clamp(4, SNAPSHOT_LIMIT)).max(SNAPSHOT_SPACING);
            self.snapshots.extend(machine.snapshot());
        }
    }

    fn end_stretch(&mut self, machine: &mut Machine) {
        let ended = self.stretch_start.replace(machine.now()).zip(machine.take_footprints());
        self.stretches.extend(ended.map(|(start, footprints)| Stretch { start, footprints }));
    }
}

impl Golden {
    /// Repeats the run that `survey` describes, and fails if it has become another.
    pub fn run(
        workload: &Workload<'_>,
        survey: &Survey,
        engine: EngineKind,
        shortcuts: bool,
    ) -> Result<Golden, Error> {
        let plan = workload.plan;
        let job = Job {
            engine,
            max_instructions: Some(survey.max_instructions),
            max_cycles: Cycle(survey.max_cycles),
            ..plan.guest.job(survey.scheme)?
        };
        let mut machine = workload.start(job.clone())?;
        let strikes_memory = plan.scope.sites.iter().any(|site| site.mechanism() != Mechanism::Core);
        // A run that is fast-forwarded has made most of its allocations unseen.
        let follows_heap = strikes_memory && job.fast_forward.is_none();
        let mut heap = if follows_heap { machine.look(Heap::watching) } else { Heap::default() };
        let untimed = machine.untimed_copy().filter(|_| shortcuts);
        let mut timeline = Timeline {
            cycles: survey
                .region
                .as_ref()
                .map_or(survey.cycles, |region| region.end - survey.first_run_start),
            snapshots: Vec::new(),
            next_snapshot: Cycle(0),
            stretches: Vec::new(),
            stretch_start: None,
        };
        let Observed { output, census, moments } =
            workload.observe(&mut machine, &job, &mut heap, |machine| {
                if shortcuts {
                    timeline.look(machine, &job);
                }
            })?;
        timeline.end_stretch(&mut machine);

        let now = (machine.statistics().instructions, machine.now().0, output.digest());
        if now != (survey.instructions, survey.cycles, survey.output_digest.clone()) {
            return Err(Error::new(format!(
                "the golden run under {} is not what it was: {} instructions in {} cycles then, {} in {} now, \
                 with {} output. A file that the guest reads has changed, or reptfd has; give --out a new folder",
                survey.scheme,
                survey.instructions,
                survey.cycles,
                now.0,
                now.1,
                if now.2 == survey.output_digest { "the same" } else { "other" },
            )));
        }
        let may_end_untimed = match untimed.map(|mut untimed| workload.finish(&mut untimed)) {
            Some(Ok(other)) => workload.judge.rule(&output, &other)?.objection.is_none(),
            Some(Err(_)) | None => false,
        };
        // A run that was interrupted says nothing of the guest.
        workload.monitor.check()?;
        Ok(Golden {
            may_end_untimed,
            heap,
            job,
            cycles: survey.cycles,
            output,
            minds_pauses: survey.minds_pauses,
            population: Population::new(plan, survey, &census, moments)?,
            snapshots: timeline.snapshots,
            stretches: timeline.stretches,
            symbols: machine.symbols().clone(),
        })
    }
}
