//! How a fault lands in a core, drawing what its specification leaves open.

use reptfd_isa::RegisterSet;

use super::armed::{Armed, runs};
use super::coded_registers::CodedRegisters;
use super::spec::register_name;
use super::{FaultModel, Landing, Mechanism, Site};
use crate::chip::burst;
use crate::cpu::{Cpu, Inspect, Step};
use crate::ecc::Layout;
use crate::memory::{Forced, Mappings};
use crate::units::{CoreId, Cycle, FIRST_PROCESS, Group, VirtAddr};

/// Where in a core a fault lands.
#[derive(Clone)]
pub struct InCore {
    core: CoreId,
    step: Step,
    pc: VirtAddr,
    process: (u32, Mappings),
}

impl InCore {
    pub fn new(cpu: &Cpu, step: Step, memory: &dyn Inspect) -> InCore {
        let process = (cpu.process, memory.mappings().clone());
        InCore { core: cpu.id, step, pc: VirtAddr(cpu.registers.pc), process }
    }
}

/// One register of a core. Its result and its link count as registers here.
#[derive(Clone, Copy)]
pub struct Register {
    pub site: Site,
    pub number: usize,
}

impl Register {
    /// Its number in a `RegisterSet`, if an instruction reads and writes it whole.
    pub fn index(self) -> Option<usize> {
        match self.site {
            Site::Gpr => Some(self.number),
            Site::Fpr => Some(RegisterSet::FIRST_FPR + self.number),
            Site::Hilo => Some(RegisterSet::HI + self.number),
            _ => None,
        }
    }

    fn name(self) -> String {
        match self.index() {
            Some(_) => register_name(self.site, self.number),
            None => format!("the {}", self.site),
        }
    }

    fn value(self, cpu: &Cpu) -> u64 {
        match self.index() {
            Some(index) => cpu.registers.get(index),
            None if self.site == Site::Fcsr => cpu.registers.fcsr.get().into(),
            None => cpu.registers.pc,
        }
    }

    fn flip(self, cpu: &mut Cpu, memory: &mut dyn Inspect, bits: u64) {
        let registers = &mut cpu.registers;
        match self.site {
            Site::Gpr => registers.gpr[self.number] ^= bits,
            Site::Fpr => registers.fpr[self.number] ^= bits,
            Site::Hilo => *[&mut registers.hi, &mut registers.lo][self.number] ^= bits,
            Site::Fcsr => registers.fcsr.set(registers.fcsr.get() ^ bits as u32),
            Site::Link => memory.flip_link(bits),
            _ => registers.pc ^= bits,
        }
    }

    /// Flips stored `bits`, past a code only if that is deceived.
    fn strike(
        self,
        bits: impl IntoIterator<Item = u64>,
        layout: Option<Layout>,
        cpu: &mut Cpu,
        memory: &mut dyn Inspect,
        coded: &mut CodedRegisters,
    ) {
        let wrong = match layout.zip(self.index()) {
            Some((layout, index)) => coded.strike(cpu, index, &self.name(), layout, bits),
            None => bits.into_iter().fold(0, |mask, bit| mask | burst(bit, 1, 64)),
        };
        self.flip(cpu, memory, wrong);
    }
}

/// Bits of one core that are stuck. Each step of that core has to force them again.
#[derive(Clone)]
pub struct StuckInCore {
    pub core: (Group, CoreId),
    pub until: Cycle,
    register: Register,
    bits: Forced,
    layout: Option<Layout>,
}

impl StuckInCore {
    pub fn hold(&self, cpu: &mut Cpu, memory: &mut dyn Inspect, coded: &mut CodedRegisters) {
        if self.register.site == Site::Result {
            return;
        } else if let Some(index) = self.register.index() {
            coded.forget(cpu, index, self.bits.range());
        }
        let differing = self.bits.differing(&self.register.value(cpu).to_le_bytes());
        self.register.strike(differing, self.layout, cpu, memory, coded);
    }

    /// Forcing that is a jump, so it waits for the next step.
    pub fn is_in_pc(&self) -> bool {
        self.register.site == Site::Pc
    }

    pub fn pass_result(&self, value: u64) -> u64 {
        if self.register.site == Site::Result { value ^ self.bits.differing_in(value) } else { value }
    }
}

/// What a fault has done to a core.
pub struct Blow {
    pub landing: Landing,
    pub register: Register,
    pub stuck: Option<StuckInCore>,
}

impl Armed {
    /// The cores in which the fault may land this round.
    pub(super) fn choose_cores(&mut self, cpus: &[Cpu]) -> u32 {
        let is_busy = |core: &CoreId| runs(&cpus[core.index()], self.fault.process);
        if self.fault.core.is_none() && self.address.is_none() && self.function.is_none() {
            let busy: Vec<CoreId> = CoreId::all(cpus.len()).filter(is_busy).collect();
            self.core = self.core.filter(is_busy).or_else(|| self.random.pick(&busy));
            return self.core.map_or(0, CoreId::bit);
        }
        self.core.map_or(u32::MAX, CoreId::bit)
    }

    /// The instruction whose executions are being counted, if any are.
    pub(super) fn counted_address(&self) -> Option<VirtAddr> {
        self.address.or(self.function.as_ref().map(|function| function.start)).filter(|_| self.hits_left != 0)
    }

    /// Counts this step if it is a hit. Returns whether it was the last that the fault waited for.
    pub(super) fn count_hit(&mut self, cpu: &Cpu, step: Step, memory: &dyn Inspect) -> bool {
        if self.counted_address() != Some(VirtAddr(cpu.registers.pc)) || !self.is_aimed_at(cpu, step, memory)
        {
            return false;
        }
        self.hits_left -= 1;
        if self.hits_left == 0 {
            self.core = Some(cpu.id);
        }
        self.hits_left == 0
    }

    pub(super) fn is_due_in(&self, cpu: &Cpu, step: Step, memory: &dyn Inspect) -> bool {
        self.hits_left == 0 && self.is_aimed_at(cpu, step, memory)
    }

    fn is_aimed_at(&self, cpu: &Cpu, step: Step, memory: &dyn Inspect) -> bool {
        let pc = VirtAddr(cpu.registers.pc);
        let located = self.address.is_some() || self.function.is_some();
        self.fault.site.mechanism() == Mechanism::Core
            && self.group == cpu.group
            && self.fault.step.map_or(self.fault.cycle <= step.cycle, |position| position <= cpu.position)
            && runs(cpu, self.fault.process)
            && self.core.map_or(located, |core| core == cpu.id)
            && self.address.is_none_or(|address| address == pc)
            && self.function.as_ref().is_none_or(|function| function.contains(&pc))
            && self.program.as_ref().is_none_or(|program| program.is_at(pc, memory.mappings()))
    }

    pub(super) fn strike_register(
        mut self,
        cpu: &mut Cpu,
        step: Step,
        memory: &mut dyn Inspect,
        coded: &mut CodedRegisters,
    ) -> Blow {
        let (site, place) = (self.fault.site, InCore::new(cpu, step, memory));
        let registers = site.registers();
        let draw = |armed: &mut Armed| registers.start + armed.random.below(registers.len() as u64) as usize;
        let register = Register { site, number: self.fault.register.unwrap_or_else(|| draw(&mut self)) };
        if self.fault.model == FaultModel::Skip {
            cpu.registers.advance();
            let what = format!("the skipped {}", step.instruction.op.row().mnemonic);
            return self.blow(register, &what, None, place);
        }
        let bit = self.choose_bit();
        let forced = self.forced(bit);
        let bits = match forced {
            Some(forced) => forced.differing(&register.value(cpu).to_le_bytes()),
            None => (bit..self.width.min(bit + self.count)).collect(),
        };
        register.strike(bits, self.layout, cpu, memory, coded);
        let what = format!("{} of {}", self.bits(bit, self.width), register.name());
        self.blow(register, &what, forced, place)
    }

    pub(super) fn strike_result(mut self, value: &mut u64, place: InCore) -> Blow {
        let bit = self.choose_bit();
        let forced = self.forced(bit);
        *value ^= forced.map_or(burst(bit, self.count, self.width), |forced| forced.differing_in(*value));
        let mnemonic = place.step.instruction.op.row().mnemonic;
        let what = format!("{} of the result of {mnemonic}", self.bits(bit, self.width));
        self.blow(Register { site: Site::Result, number: 0 }, &what, forced, place)
    }

    /// The first bit of the word that is struck.
    fn choose_bit(&mut self) -> u64 {
        let site = self.fault.site;
        match self.fault.bit {
            Some(bit) => bit,
            None if self.fault.model == FaultModel::Set => 0,
            None if matches!(site, Site::Pc | Site::Fcsr) => {
                site.register_bit(self.random.below(site.register_bits()))
            }
            None => self.random.below(self.width),
        }
    }

    fn blow(&self, register: Register, what: &str, forced: Option<Forced>, place: InCore) -> Blow {
        let InCore { core, step, pc, process } = place;
        let mut description = format!("{what} in {} core {core}, at pc {pc}", self.group);
        if process.0 != FIRST_PROCESS {
            description += &format!(" of process {}", process.0);
        }
        description += &self.effect(forced);
        let stuck = forced.filter(|_| self.fault.model.is_stuck()).map(|bits| StuckInCore {
            core: (self.group, core),
            until: self.release_time(step.cycle),
            register,
            bits,
            layout: self.layout,
        });
        let landing =
            Landing { pc: Some(pc), process: Some(process), ..self.landing(step.cycle, description) };
        Blow { landing, register, stuck }
    }
}
