//! The steps of a fault-free run that are in a campaign's scope, if faults are aimed at steps.

use std::ops::Range;
use std::sync::Arc;

use super::classes::Classes;
use crate::campaign::Scope;
use crate::cpu::{Cpu, Hooks, Inspect, Notice, Proceed, Step, Watch};
use crate::fault::{Fault, Site};
use crate::machine::{Error, Job, Machine};
use crate::random::Random;
use crate::symbols::Symbols;
use crate::units::{CoreId, Cycle, Group, VirtAddr};

/// The most steps that are kept to draw from.
const SAMPLE_LIMIT: usize = 1 << 20;

/// One step of one core.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    group: Group,
    core: CoreId,
    position: u64,
    /// When the core's turn began. A fault for that cycle is sure to be looked for in that turn.
    turn: Cycle,
}

impl Moment {
    pub fn fault(self, site: Site, scope: &Scope) -> Fault {
        let Moment { group, core, position, turn } = self;
        Fault { group: Some(group), core: Some(core), step: Some(position), ..scope.fault(site, turn.0) }
    }
}

enum Keeper {
    /// Faults are aimed at cycles.
    Nobody,
    Sample(Vec<Moment>, Box<Random>),
    Classes(Classes),
}

pub struct Moments {
    keeper: Keeper,
    function: Option<Range<VirtAddr>>,
    program: Arc<Symbols>,
    window: Range<u64>,
    /// Whether it is in the region, if the run is fast-forwarded.
    pub is_in_region: bool,
    seen: u64,
    /// The cycles that cores have spent on the steps in scope.
    core_cycles: u64,
    /// By group and core, when its last step was.
    last_steps: [[Cycle; CoreId::LIMIT]; 2],
    turn: Cycle,
}

impl Moments {
    pub fn new(scope: &Scope, job: &Job, machine: &Machine) -> Result<Moments, Error> {
        let find = |name: &String| {
            machine.find_symbol(name).ok_or_else(|| {
                Error::new(format!("the program has no function \"{name}\"; nm lists those that it has"))
            })
        };
        let function = scope.function.as_ref().map(find).transpose()?;
        let keeper = match (scope.exhaustive, &function) {
            (Some(enumeration), _) => Keeper::Classes(Classes::new(scope, enumeration, &job.settings)),
            (None, Some(_)) => Keeper::Sample(Vec::new(), Random::new(0, "moments").into()),
            (None, None) => Keeper::Nobody,
        };
        Ok(Moments {
            keeper,
            function,
            program: machine.symbols().clone(),
            window: scope.window(),
            is_in_region: true,
            seen: 0,
            core_cycles: 0,
            last_steps: [[machine.now(); CoreId::LIMIT]; 2],
            turn: Cycle(0),
        })
    }

    /// Fails as soon as there is too much to try.
    pub fn check(&self) -> Result<(), Error> {
        if let Keeper::Classes(classes) = &self.keeper { classes.check() } else { Ok(()) }
    }

    pub fn is_wanted(&self) -> bool {
        !matches!(self.keeper, Keeper::Nobody)
    }

    pub(super) fn found_none(&self) -> bool {
        self.is_wanted() && self.seen == 0
    }

    pub(super) fn core_cycles(&self) -> Option<f64> {
        self.is_wanted().then_some(self.core_cycles as f64)
    }

    pub(super) fn finish(self) -> (Vec<Moment>, Option<Classes>) {
        match self.keeper {
            Keeper::Nobody => (Vec::new(), None),
            Keeper::Sample(sample, _) => (sample, None),
            Keeper::Classes(classes) => (Vec::new(), Some(classes.finish())),
        }
    }
}

impl Hooks for Moments {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        self.turn = cpu.now();
        if self.is_wanted() { Watch::Steps } else { Watch::Nothing }
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        let last = std::mem::replace(&mut self.last_steps[cpu.group as usize][cpu.id.index()], step.cycle);
        let pc = VirtAddr(cpu.registers.pc);
        let has_pc = |code: &Range<VirtAddr>| code.contains(&pc) && self.program.is_at(pc, memory.mappings());
        let is_inside = self.function.as_ref().is_none_or(has_pc);
        let moment = Moment { group: cpu.group, core: cpu.id, position: cpu.position, turn: self.turn };
        let moment =
            (is_inside && self.is_in_region && self.window.contains(&step.cycle.0)).then_some(moment);
        if moment.is_some() {
            self.seen += 1;
            self.core_cycles += step.cycle.0.saturating_sub(last.0);
        }
        match (&mut self.keeper, moment) {
            (Keeper::Classes(classes), _) => classes.begin_step(cpu.id, step.instruction, moment),
            (Keeper::Sample(sample, _), Some(moment)) if sample.len() < SAMPLE_LIMIT => sample.push(moment),
            (Keeper::Sample(sample, random), Some(moment)) => {
                if let Some(replaced) = sample.get_mut(random.below(self.seen) as usize) {
                    *replaced = moment;
                }
            }
            _ => {}
        }
        Proceed::Execute
    }

    fn result(&mut self, value: u64) -> u64 {
        if let Keeper::Classes(classes) = &mut self.keeper {
            classes.pass_result();
        }
        value
    }

    fn after(&mut self, _: &Cpu, _: &mut dyn Inspect) {
        if let Keeper::Classes(classes) = &mut self.keeper {
            classes.end_step();
        }
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        match (notice, &mut self.keeper) {
            (Notice::EntersKernel { cpu, .. }, Keeper::Classes(classes)) => classes.enter_kernel(cpu.id),
            (Notice::LeavesKernel { cpu, .. }, _) => {
                self.last_steps[cpu.group as usize][cpu.id.index()] = cpu.now();
            }
            _ => {}
        }
    }
}
