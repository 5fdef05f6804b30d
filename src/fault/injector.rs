//! Holds faults until each can land: one group's, or both if their cores run in pairs.
//!
//! A fault waits from its cycle until there is something for it to strike. Waiting changes nothing,
//! not even the schedule, so a run is exactly the fault-free one up to the landing.

use std::ops::Range;

use reptfd_isa::RegisterSet;

use super::coded_registers::CodedRegisters;
use super::spec::Location;
use super::strike::{Armed, InCore};
use super::{Fault, FaultError, Mechanism, Site};
use crate::chip::{Chip, Flip};
use crate::cpu::{Both, Cpu, Hooks, Inspect, Notice, Proceed, Step, Watch};
use crate::ecc::Findings;
use crate::memory::Mappings;
use crate::protect::Logs;
use crate::random::Random;
use crate::scheme::Scheme;
use crate::units::{Cycle, Group, SpaceId, VirtAddr};

/// What a fault hit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Landing {
    /// The fault's place among the run's.
    pub fault: usize,
    pub group: Group,
    pub cycle: Cycle,
    pub description: String,
    /// In a core, the instruction that was about to run.
    pub pc: Option<VirtAddr>,
    /// In a core, the process that it was running, and that one's mappings.
    pub process: Option<(u32, Mappings)>,
    /// In a cache or in memory, the bits.
    pub flip: Option<Flip>,
}

#[derive(Clone, Default)]
pub struct Injector {
    waiting: Vec<Armed>,
    /// Message faults that the chip holds, waiting for a message.
    in_chip: Vec<Armed>,
    /// By group, the cores that a fault is due in or lies in, which must be watched this round.
    watched: [u32; 2],
    registers: CodedRegisters,
    /// A result fault for the instruction that is running.
    on_result: Option<(usize, InCore)>,
    pub landings: Vec<Landing>,
}

impl Injector {
    /// Resolves and checks `fault`, the run's `index`th, and returns it with its group. `symbol`
    /// looks a name up in the program.
    pub fn prepare(
        fault: &Fault,
        index: usize,
        seed: u64,
        scheme: Scheme,
        mut symbol: impl FnMut(&str) -> Option<Range<VirtAddr>>,
    ) -> Result<Armed, FaultError> {
        let groups = fault.site.groups(scheme);
        if groups.is_empty() {
            let lack = match fault.site {
                Site::Log => "an unprotected run has no logs",
                _ => "only a run under --scheme replay has a CAM",
            };
            return Err(FaultError(format!("{lack} to strike; choose another site")));
        }
        let mut random = Random::new(seed, &fault.to_string());
        let drawn = [Group::Checked, Group::Redundant][random.below(2) as usize];
        let group = match fault.group {
            // A log is struck as it leaves the checked group.
            _ if fault.site == Site::Log => Group::Checked,
            Some(group) => group,
            None if groups.contains(&drawn) => drawn,
            None => Group::Checked,
        };
        if !groups.contains(&group) {
            return Err(FaultError(format!(
                "this run's redundant group has no site {}; use group=checked",
                fault.site
            )));
        }
        let mut find = |name: &str| {
            let remedy = "check it with nm, or give addr= as a number";
            symbol(name).ok_or_else(|| FaultError(format!("the program has no symbol \"{name}\"; {remedy}")))
        };
        let address = match &fault.address {
            Some(Location { symbol: Some(name), offset }) => Some(find(name)?.start + *offset),
            Some(Location { symbol: None, offset }) => Some(VirtAddr(*offset)),
            None => None,
        };
        let function = fault.function.as_deref().map(find).transpose()?;
        Ok(Armed {
            fault: fault.clone(),
            index,
            group,
            address,
            function,
            random,
            core: fault.core,
            space: fault.process.is_none().then_some(SpaceId::FIRST),
            width: 0,
            layout: None,
            next_try: fault.cycle,
        })
    }

    pub fn arm(&mut self, armed: Armed) {
        self.waiting.push(armed);
    }

    /// Drops the faults that have not landed.
    pub fn disarm(&mut self) {
        self.waiting.clear();
        self.in_chip.clear();
        self.registers.clear();
    }

    /// After a rollback, which writes every register.
    pub fn restore_registers(&mut self) {
        self.registers.clear();
    }

    /// Whether a register has an error that its code has yet to find.
    pub fn has_latent_errors(&self) -> bool {
        self.registers.cores().next().is_some()
    }

    /// What the registers' codes have found.
    #[inline]
    pub fn findings(&mut self) -> &mut Findings {
        &mut self.registers.findings
    }

    /// The earliest cycle from which `begin_round` may have something to do.
    pub fn next_try(&self) -> Cycle {
        let in_rounds = self.waiting.iter().filter(|armed| armed.fault.site != Site::Log);
        in_rounds.map(|armed| armed.next_try).min().unwrap_or(Cycle::NEVER)
    }

    /// Before the group's cores run from `now` to `end`. Without a chip, only cores can be struck.
    #[inline]
    pub fn begin_round(&mut self, now: Cycle, end: Cycle, cpus: &[Cpu], chip: Option<&mut Chip>) {
        self.watched = [0; 2];
        for (group, core) in self.registers.cores() {
            self.watched[group as usize] |= core.bit();
        }
        if !self.waiting.is_empty() {
            self.land_due(now, end, cpus, chip);
        }
    }

    fn land_due(&mut self, now: Cycle, end: Cycle, cpus: &[Cpu], mut chip: Option<&mut Chip>) {
        self.waiting.retain_mut(|armed| match (armed.fault.site.mechanism(), chip.as_deref_mut()) {
            (Mechanism::Core, _) if armed.fault.cycle < end => {
                self.watched[armed.group as usize] |= armed.choose_cores(cpus);
                true
            }
            (Mechanism::Stored(store), Some(chip)) if armed.next_try <= now => armed
                .strike_store(store, now, cpus, chip)
                .map(|landing| self.landings.push(landing))
                .is_none(),
            (Mechanism::Message, Some(chip)) if armed.fault.cycle <= now => {
                let is_planted = armed.plant_glitch(cpus, chip);
                if is_planted {
                    self.in_chip.push(armed.clone());
                }
                !is_planted
            }
            _ => true,
        });
    }

    /// Runs `round` with `hooks`, and with the injector's own if a fault is due in a core.
    #[inline]
    pub fn beside<T>(&mut self, hooks: &mut dyn Hooks, round: impl FnOnce(&mut dyn Hooks) -> T) -> T {
        if self.watched == [0; 2] { round(hooks) } else { round(&mut Both(self, hooks)) }
    }

    /// After the group's cores have run.
    #[inline]
    pub fn end_round(&mut self, chip: &mut Chip) {
        self.in_chip.retain(|armed| {
            let struck = chip.take_struck(armed.index);
            struck
                .map(|(message, cycle)| self.landings.push(armed.describe_glitch(message, cycle, chip)))
                .is_none()
        });
    }

    /// As a segment's logs leave for the redundant group.
    pub fn strike_logs(&mut self, now: Cycle, logs: &mut Logs) {
        self.waiting.retain_mut(|armed| {
            let due = armed.fault.site == Site::Log && armed.fault.cycle <= now;
            due.then(|| armed.strike_logs(now, logs))
                .flatten()
                .map(|landing| self.landings.push(landing))
                .is_none()
        });
    }
}

impl Hooks for Injector {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        if self.watched[cpu.group as usize] & cpu.id.bit() != 0 { Watch::Steps } else { Watch::Nothing }
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        self.on_result = None;
        if self.watch(cpu) == Watch::Nothing {
            // Something else watches, and that must not bring a fault forward.
            return Proceed::Execute;
        }
        let pc = VirtAddr(cpu.registers.pc);
        while let Some(index) = self.waiting.iter().position(|armed| armed.is_due_in(cpu, step)) {
            if self.waiting[index].fault.site == Site::Result {
                self.on_result = Some((index, InCore::new(cpu, step, memory)));
                break;
            }
            self.landings.push(self.waiting.remove(index).strike_register(
                cpu,
                step,
                memory,
                &mut self.registers,
            ));
            if cpu.registers.pc != pc.0 {
                return Proceed::Refetch;
            }
        }
        self.registers.access(cpu, step.instruction.reads(), step.instruction.writes());
        Proceed::Execute
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        if let Notice::EntersKernel { cpu, .. } = notice {
            // The kernel saves them all.
            self.registers.access(cpu, RegisterSet(u128::MAX), RegisterSet::default());
        }
    }

    fn result(&mut self, mut value: u64) -> u64 {
        if let Some((index, place)) = self.on_result.take() {
            self.landings.push(self.waiting.remove(index).strike_result(&mut value, place));
        }
        value
    }
}
