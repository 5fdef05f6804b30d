//! Holds faults until each can land: one group's, or both if their cores run in pairs.
//!
//! A fault waits from its cycle until there is something for it to strike. Waiting changes nothing,
//! not even the schedule, so a run is exactly the fault-free one up to the landing.

use reptfd_isa::{RegisterSet, Trap};

use super::armed::Armed;
use super::coded_registers::CodedRegisters;
use super::in_cores::{Blow, InCore, StuckInCore};
use super::unread::Unread;
use super::{FaultModel, Mechanism, Site};
use crate::chip::{Chip, Flip};
use crate::cpu::{Both, Cpu, FlatMemory, Hooks, Inspect, Notice, Proceed, Step, Watch};
use crate::ecc::Findings;
use crate::memory::Mappings;
use crate::protect::Logs;
use crate::units::{CoreId, Cycle, Group, SpaceId, VirtAddr};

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
    /// In the memory system, the byte, or the first of its line if no one byte was hit.
    pub byte: Option<(SpaceId, VirtAddr)>,
    /// In a cache or in memory, the bits, if they flipped.
    pub flip: Option<Flip>,
}

#[derive(Clone, Default)]
pub struct Injector {
    waiting: Vec<Armed>,
    /// Message faults that the chip holds, waiting for a message.
    in_chip: Vec<Armed>,
    /// Faults whose bits are stuck in the memory system, by their place in the run, and until when.
    stuck_in_memory: Vec<(usize, Cycle)>,
    stuck_in_cores: Vec<StuckInCore>,
    /// By group, the cores that a fault is due in or lies in, whose every step must be seen this round.
    watched: [u32; 2],
    /// The instructions whose executions are being counted.
    counted: Vec<u64>,
    registers: CodedRegisters,
    unread: Unread,
    /// The core whose instruction is running, if it is watched.
    running: Option<(Group, CoreId)>,
    /// A result fault for that instruction.
    on_result: Option<(usize, InCore)>,
    pub landings: Vec<Landing>,
}

impl Injector {
    pub fn arm(&mut self, armed: Armed) {
        self.waiting.push(armed);
    }

    /// Drops the faults that have not landed.
    pub fn disarm(&mut self) {
        self.waiting.clear();
        self.in_chip.clear();
        self.stuck_in_memory.clear();
        self.stuck_in_cores.clear();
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

    /// Whether the register that was struck last has been overwritten, with nothing having read it.
    pub fn is_overwritten(&self) -> bool {
        self.unread.is_overwritten()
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

    /// Before the group's cores run from `now` to `end`. Without a chip, only cores are struck.
    #[inline]
    pub fn begin_round(&mut self, now: Cycle, end: Cycle, cpus: &[Cpu], mut chip: Option<&mut Chip>) {
        self.watched = [0; 2];
        self.counted.clear();
        if !self.landings.is_empty() {
            self.follow_landed(now, chip.as_deref_mut());
        }
        if !self.waiting.is_empty() {
            self.land_due(now, end, cpus, chip);
        }
    }

    /// Must precede `begin_round` in functional mode.
    pub fn strike_flat(&mut self, now: Cycle, cpus: &[Cpu], flat: &mut FlatMemory) {
        for (fault, _) in self.stuck_in_memory.extract_if(.., |&mut (_, until)| until <= now) {
            flat.release(fault);
        }
        self.waiting.retain_mut(|armed| {
            if armed.fault.site != Site::Dram || now < armed.fault.cycle {
                return true;
            }
            let Some(landing) = armed.strike_flat(now, cpus, flat) else { return true };
            self.stuck_in_memory.extend(armed.fault.duration.map(|_| (armed.index, armed.release_time(now))));
            self.landings.push(landing);
            false
        });
    }

    fn follow_landed(&mut self, now: Cycle, chip: Option<&mut Chip>) {
        if let Some(chip) = chip {
            for (fault, _) in self.stuck_in_memory.extract_if(.., |&mut (_, until)| until <= now) {
                chip.release(fault);
            }
        }
        self.stuck_in_cores.retain(|stuck| now < stuck.until);
        let stuck = self.stuck_in_cores.iter().map(|stuck| stuck.core);
        for (group, core) in self.registers.cores().chain(stuck).chain(self.unread.core()) {
            self.watched[group as usize] |= core.bit();
        }
    }

    fn land_due(&mut self, now: Cycle, end: Cycle, cpus: &[Cpu], mut chip: Option<&mut Chip>) {
        self.waiting.retain_mut(|armed| match (armed.fault.site.mechanism(), chip.as_deref_mut()) {
            (Mechanism::Core, _) if armed.fault.cycle < end => {
                match armed.counted_address() {
                    Some(address) => self.counted.push(address.0),
                    None => self.watched[armed.group as usize] |= armed.choose_cores(cpus),
                }
                true
            }
            (Mechanism::Stored(store), Some(chip)) if armed.next_try <= now => {
                let Some(landing) = armed.strike_store(store, now, cpus, chip) else { return true };
                self.stuck_in_memory
                    .extend(armed.fault.duration.map(|_| (armed.index, armed.release_time(now))));
                self.landings.push(landing);
                false
            }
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
        let is_idle = self.watched == [0; 2] && self.counted.is_empty();
        if is_idle { round(hooks) } else { round(&mut Both(self, hooks)) }
    }

    /// After the group's cores have run.
    #[inline]
    pub fn end_round(&mut self, chip: &mut Chip) {
        self.in_chip.retain(|armed| {
            let Some((message, cycle)) = chip.take_struck(armed.index) else { return true };
            self.landings.push(armed.describe_glitch(message, cycle, chip));
            false
        });
    }

    /// As a segment's logs leave for the redundant group.
    pub fn strike_logs(&mut self, now: Cycle, logs: &mut Logs) {
        self.waiting.retain_mut(|armed| {
            if armed.fault.site != Site::Log || now < armed.fault.cycle {
                return true;
            }
            let Some(landing) = armed.strike_logs(now, logs) else { return true };
            self.landings.push(landing);
            false
        });
    }

    fn is_watched(&self, cpu: &Cpu) -> bool {
        self.watched[cpu.group as usize] & cpu.id.bit() != 0
    }

    fn note(&mut self, Blow { landing, stuck, .. }: Blow) {
        self.landings.push(landing);
        self.stuck_in_cores.extend(stuck);
    }

    fn hold_stuck_bits(&mut self, cpu: &mut Cpu, now: Cycle, memory: &mut dyn Inspect) {
        let core = (cpu.group, cpu.id);
        for stuck in self.stuck_in_cores.iter().filter(|stuck| stuck.core == core) {
            stuck.hold(cpu, memory, &mut self.registers);
        }
        self.stuck_in_cores.retain(|stuck| stuck.core != core || now < stuck.until);
    }
}

impl Hooks for Injector {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        if self.is_watched(cpu) {
            Watch::Steps
        } else if self.counted.is_empty() {
            Watch::Nothing
        } else {
            Watch::Selection
        }
    }

    fn breakpoints(&self) -> &[u64] {
        &self.counted
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        (self.running, self.on_result) = (None, None);
        for armed in &mut self.waiting {
            if armed.count_hit(cpu, step, memory) {
                self.watched[cpu.group as usize] |= cpu.id.bit();
            }
        }
        if !self.is_watched(cpu) {
            // Something else watches, and that must not bring a fault forward.
            return Proceed::Execute;
        }
        let pc = cpu.registers.pc;
        self.hold_stuck_bits(cpu, step.cycle, memory);
        while cpu.registers.pc == pc
            && let Some(index) = self.waiting.iter().position(|armed| armed.is_due_in(cpu, step, memory))
        {
            if self.waiting[index].fault.site == Site::Result {
                self.on_result = Some((index, InCore::new(cpu, step, memory)));
                break;
            }
            let armed = self.waiting.remove(index);
            let model = armed.fault.model;
            let blow = armed.strike_register(cpu, step, memory, &mut self.registers);
            self.unread = Unread::new(cpu, blow.register.index().filter(|_| !model.is_stuck()));
            self.note(blow);
            if model == FaultModel::Skip {
                return Proceed::Refetch;
            }
        }
        if cpu.registers.pc != pc {
            return Proceed::Refetch;
        }
        self.running = Some((cpu.group, cpu.id));
        self.registers.access(cpu, step.instruction.reads(), step.instruction.writes());
        self.unread.begin_step(cpu, step.instruction.reads(), step.instruction.writes());
        Proceed::Execute
    }

    fn result(&mut self, mut value: u64) -> u64 {
        if let Some((index, place)) = self.on_result.take() {
            let blow = self.waiting.remove(index).strike_result(&mut value, place);
            self.note(blow);
        }
        let stuck = self.stuck_in_cores.iter().filter(|stuck| Some(stuck.core) == self.running);
        stuck.fold(value, |value, stuck| stuck.pass_result(value))
    }

    fn after(&mut self, cpu: &Cpu, _: &mut dyn Inspect) {
        self.unread.end_step(cpu);
    }

    /// The kernel and checkpoints read registers between turns.
    fn turn_ended(&mut self, cpu: &mut Cpu, _: &mut Option<Trap>, memory: &mut dyn Inspect) {
        let core = (cpu.group, cpu.id);
        for stuck in self.stuck_in_cores.iter().filter(|stuck| stuck.core == core && !stuck.is_in_pc()) {
            stuck.hold(cpu, memory, &mut self.registers);
        }
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        if let Notice::EntersKernel { cpu, .. } = notice {
            // The kernel saves them all.
            self.registers.access(cpu, RegisterSet(u128::MAX), RegisterSet::default());
            self.unread.begin_step(cpu, RegisterSet(u128::MAX), RegisterSet::default());
        }
    }
}
