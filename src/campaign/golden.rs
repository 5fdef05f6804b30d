//! The fault-free run that one scheme's trials start from and are compared with.

use std::sync::Arc;

use super::judge::Output;
use super::places::Heap;
use super::population::Population;
use super::survey::Survey;
use super::timeline::{Stretch, Timeline};
use super::workload::{Observed, Workload};
use crate::cpu::EngineKind;
use crate::fault::Mechanism;
use crate::machine::{Error, Job, Snapshot};
use crate::symbols::Symbols;
use crate::units::Cycle;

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
        let mut timeline = Timeline::new(survey, &mut machine);
        let Observed { output, census, moments } =
            workload.observe(&mut machine, &job, &mut heap, |machine| {
                if shortcuts {
                    timeline.look(machine, &job);
                }
            })?;
        timeline.end_stretch(&mut machine);

        let now = (machine.instructions(), machine.now().0, output.digest());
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
