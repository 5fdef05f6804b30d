//! Every fault of an exhaustive campaign, sorted into classes that need one trial each.
//!
//! A flip in a register changes nothing until the register is read. So flips of one bit at all the steps
//! since its last use are one class, and the last of those steps stands for it. If a write comes before a
//! read, they join the site's one class of faults that nothing sees. The kernel counts as reading every
//! register. A fault in a result waits for the next result in the same way. The pc and the FCSR are in use at
//! every step, and so are bits that stay stuck.

use std::collections::BTreeMap;

use reptfd_isa::{Instruction, RegisterSet};

use super::Moment;
use crate::campaign::{Enumeration, Plan, Scope};
use crate::fault::{Fault, FaultModel, Register, Site};
use crate::machine::Error;
use crate::settings::Settings;
use crate::text::grouped;
use crate::units::CoreId;

/// It has a trial for each bit.
#[derive(Clone, Copy)]
struct Class {
    register: Register,
    last: Moment,
    steps: u64,
}

pub(super) struct Classes {
    registers: Vec<Register>,
    has_bits: bool,
    /// For each site, the bits of a register that can be struck. Only a flip can strike a check bit.
    widths: BTreeMap<Site, u64>,
    merges: bool,
    /// By core and then like `registers`, the steps since each was last used.
    open: Vec<Vec<Option<Class>>>,
    unseen: BTreeMap<Site, Class>,
    /// Each with the number of its first trial.
    closed: Vec<(u64, Class)>,
    trials: u64,
    /// The core whose step is running, and what that writes.
    running: (CoreId, RegisterSet),
}

impl Classes {
    pub fn new(scope: &Scope, enumeration: Enumeration, settings: &Settings) -> Classes {
        let width = |site: Site| {
            let coded = site.register_layout(settings).filter(|_| scope.model == FaultModel::Flip);
            coded.map_or(site.register_bits(), |layout| layout.stored_bits())
        };
        let of_site = |&site: &Site| site.registers().map(move |number| Register { site, number });
        let registers: Vec<Register> = scope.sites.iter().flat_map(of_site).collect();
        Classes {
            open: vec![vec![None; registers.len()]; CoreId::LIMIT],
            registers,
            has_bits: scope.model != FaultModel::Skip,
            widths: scope.sites.iter().map(|&site| (site, width(site))).collect(),
            merges: enumeration == Enumeration::EachClass && !scope.model.is_stuck(),
            unseen: BTreeMap::new(),
            closed: Vec::new(),
            trials: 0,
            running: Default::default(),
        }
    }

    pub fn check(&self) -> Result<(), Error> {
        if self.trials <= Plan::TRIAL_LIMIT {
            return Ok(());
        }
        Err(Error::new(format!(
            "--exhaustive would take more than {} trials; narrow it with --function, --cycles or --sites",
            grouped(Plan::TRIAL_LIMIT)
        )))
    }

    fn bits(&self, site: Site) -> u64 {
        if self.has_bits { self.widths[&site] } else { 1 }
    }

    fn close(&mut self, class: Class) {
        if self.trials <= Plan::TRIAL_LIMIT {
            self.closed.push((self.trials, class));
            self.trials += self.bits(class.register.site);
        }
    }

    /// Takes those of the core's open classes whose register is `used`.
    fn take(&mut self, core: CoreId, is_used: impl Fn(Register) -> bool) -> Vec<Class> {
        self.open[core.index()]
            .iter_mut()
            .filter_map(|open| open.take_if(|it| is_used(it.register)))
            .collect()
    }

    fn read(&mut self, core: CoreId, is_read: impl Fn(Register) -> bool) {
        for class in self.take(core, is_read) {
            self.close(class);
        }
    }

    /// The step has a `moment` if it is in scope.
    pub fn begin_step(&mut self, core: CoreId, instruction: Instruction, moment: Option<Moment>) {
        if let Some(last) = moment {
            for (open, &register) in self.open[core.index()].iter_mut().zip(&self.registers) {
                *open = Some(Class { register, last, steps: open.map_or(0, |class| class.steps) + 1 });
            }
        }
        let (reads, merges) = (instruction.reads(), self.merges);
        self.read(core, |register| match register.index() {
            _ if !merges => true,
            Some(index) => reads.contains(index),
            None => register.site != Site::Result,
        });
        self.running = (core, instruction.writes());
    }

    pub fn pass_result(&mut self) {
        self.read(self.running.0, |register| register.site == Site::Result);
    }

    pub fn end_step(&mut self) {
        let (core, writes) = self.running;
        for class in self.take(core, |register| register.index().is_some_and(|index| writes.contains(index)))
        {
            self.unseen
                .entry(class.register.site)
                .and_modify(|all| all.steps += class.steps)
                .or_insert(class);
        }
    }

    pub fn enter_kernel(&mut self, core: CoreId) {
        self.read(core, |register| register.site != Site::Result);
    }

    /// The run has ended.
    pub fn finish(mut self) -> Classes {
        for core in CoreId::all(CoreId::LIMIT) {
            self.read(core, |_| true);
        }
        for class in std::mem::take(&mut self.unseen).into_values() {
            self.close(class);
        }
        self
    }

    pub fn trials(&self) -> u64 {
        self.trials
    }

    pub fn faults_at(&self, site: Site) -> u64 {
        let own = self.closed.iter().filter(|(_, class)| class.register.site == site);
        own.map(|(_, class)| class.steps).sum::<u64>() * self.bits(site)
    }

    /// With the number of faults that it stands for.
    pub fn fault(&self, trial: u64, scope: &Scope) -> (Fault, u64) {
        let index = self.closed.partition_point(|&(first, _)| first <= trial) - 1;
        let (first, Class { register, last, steps }) = self.closed[index];
        let fault = Fault {
            register: register.index().map(|_| register.number),
            bit: self.has_bits.then(|| register.site.register_bit(trial - first)),
            ..last.fault(register.site, scope)
        };
        (fault, steps)
    }
}
