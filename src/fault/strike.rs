//! How a fault lands at each kind of site, drawing what its specification leaves open.

use std::ops::Range;

use super::spec::register_name;
use super::{Fault, FaultError, Landing, Mechanism, Site};
use crate::chip::{Cell, Chip, Flip, Glitch, Message, Mishap, Seat, Store, flip};
use crate::cpu::{Cpu, Step};
use crate::memory::ADDRESS_LIMIT;
use crate::protect::{LogKind, Logs};
use crate::random::Random;
use crate::units::{CoreId, Cycle, Group, LineAddr, VirtAddr};

/// Cycles between looks at a whole store that was empty; looking is slow.
const EMPTY_STORE_RETRY: u64 = 8192;

/// A fault whose group and symbols are settled.
#[derive(Clone)]
pub struct Armed {
    pub fault: Fault,
    pub index: usize,
    pub group: Group,
    pub address: Option<VirtAddr>,
    pub function: Option<Range<VirtAddr>>,
    pub(super) random: Random,
    /// Named, or drawn for as long as it is busy.
    pub(super) core: Option<CoreId>,
    pub(super) next_try: Cycle,
}

impl Armed {
    /// Refuses a core or a bit that the machine does not have.
    pub fn check(&self, cores: usize, chip: Option<&Chip>) -> Result<(), FaultError> {
        let Fault { site, core, bit, .. } = self.fault;
        if let Some(core) = core.filter(|core| core.index() >= cores) {
            return Err(FaultError(format!("there is no core {core}: a group has cores 0 to {}", cores - 1)));
        }
        let width = match (site.mechanism(), chip) {
            (Mechanism::Core, _) => 64,
            (Mechanism::Log, _) => u64::MAX,
            (_, None) => {
                return Err(FaultError(format!("functional mode has no site {site}; use --mode timed")));
            }
            (Mechanism::Stored(store), Some(chip)) => chip.width(store, Group::Checked),
            (Mechanism::Message, Some(chip)) => 8 * chip.line(),
        };
        match bit.filter(|&bit| bit >= width) {
            Some(bit) => {
                Err(FaultError(format!("there is no bit {bit}: site {site} has bits 0 to {}", width - 1)))
            }
            None => Ok(()),
        }
    }

    /// The cores in which the fault may land this round.
    pub(super) fn choose_cores(&mut self, cpus: &[Cpu]) -> u32 {
        let is_busy = |core: &CoreId| cpus[core.index()].thread.is_some();
        if self.fault.core.is_none() && self.address.is_none() && self.function.is_none() {
            let busy: Vec<CoreId> = CoreId::all(cpus.len()).filter(is_busy).collect();
            self.core = self.core.filter(is_busy).or_else(|| self.random.pick(&busy));
            return self.core.map_or(0, CoreId::bit);
        }
        self.core.map_or(u32::MAX, CoreId::bit)
    }

    pub(super) fn is_due_in(&self, cpu: &Cpu, step: Step) -> bool {
        let pc = VirtAddr(cpu.registers.pc);
        let located = self.address.is_some() || self.function.is_some();
        self.fault.site.mechanism() == Mechanism::Core
            && self.fault.cycle <= step.cycle
            && self.core.map_or(located, |core| core == cpu.id)
            && self.address.is_none_or(|address| address == pc)
            && self.function.as_ref().is_none_or(|function| function.contains(&pc))
    }

    pub(super) fn strike_register(mut self, cpu: &mut Cpu, step: Step) -> Landing {
        let (site, pc) = (self.fault.site, VirtAddr(cpu.registers.pc));
        let first = u64::from(site == Site::Gpr);
        let number = self.fault.register.unwrap_or_else(|| (first + self.random.below(32 - first)) as usize);
        let (register, name, bits) = match site {
            Site::Gpr => (&mut cpu.registers.gpr[number], register_name(site, number), 0..64),
            Site::Fpr => (&mut cpu.registers.fpr[number], register_name(site, number), 0..64),
            // A core stores only the bits that an instruction's address can have.
            _ => (&mut cpu.registers.pc, "the pc".to_owned(), 2..ADDRESS_LIMIT.ilog2().into()),
        };
        let flipped = self.flip_word(register, bits);
        self.landing_in_core(format!("{flipped} of {name}"), cpu.id, step, pc)
    }

    pub(super) fn strike_result(
        mut self,
        value: &mut u64,
        core: CoreId,
        step: Step,
        pc: VirtAddr,
    ) -> Landing {
        let flipped = self.flip_word(value, 0..64);
        self.landing_in_core(
            format!("{flipped} of the result of {}", step.instruction.op.row().mnemonic),
            core,
            step,
            pc,
        )
    }

    fn flip_word(&mut self, word: &mut u64, drawn_from: Range<u64>) -> String {
        let bit = self
            .fault
            .bit
            .unwrap_or_else(|| drawn_from.start + self.random.below(drawn_from.end - drawn_from.start));
        let mut bytes = word.to_le_bytes();
        flip(&mut bytes, bit, self.fault.burst);
        *word = u64::from_le_bytes(bytes);
        self.bits(bit, 64)
    }

    fn landing_in_core(&self, what: String, core: CoreId, step: Step, pc: VirtAddr) -> Landing {
        let description = format!("{what} in {} core {core}, at pc {pc}", self.group);
        Landing { pc: Some(pc), ..self.landing(step.cycle, description) }
    }

    /// The line that `addr` and `bit` name, and the bit in it. With `addr`, a bit of a line's bytes
    /// counts from that byte, and is drawn within it.
    fn aim(&mut self, line_size: u64, width: u64, is_data: bool) -> (Option<LineAddr>, u64) {
        let from_address = self.address.filter(|_| is_data);
        let bit = self
            .fault
            .bit
            .unwrap_or_else(|| self.random.below(if from_address.is_some() { 8 } else { width }));
        let byte = from_address.map(|address| address + bit / 8);
        let line = byte.or(self.address).map(|address| LineAddr(address.0 & !(line_size - 1)));
        (line, byte.map_or(bit, |byte| 8 * (byte.0 % line_size) + bit % 8))
    }

    /// `None` while the store holds nothing to strike.
    pub(super) fn strike_store(
        &mut self,
        store: Store,
        now: Cycle,
        cores: usize,
        chip: &mut Chip,
    ) -> Option<Landing> {
        let (group, width) = (self.group, chip.width(store, self.group));
        let (line, bit) = self.aim(chip.line(), width, store.holds_data());
        let mut cells = match line {
            Some(line) => (CoreId::all(if store.is_private() { cores } else { 1 }))
                .map(|core| Cell { seat: Seat { group, core }, line })
                .filter(|&cell| chip.holds(store, cell))
                .collect(),
            None => {
                self.next_try = now + EMPTY_STORE_RETRY;
                chip.cells(store, group)
            }
        };
        cells.retain(|cell| !store.is_private() || self.core.is_none_or(|core| core == cell.seat.core));
        let cell = self.random.pick(&cells)?;
        chip.flip(store, cell, bit, self.fault.burst)?;

        let (bits, Cell { seat, line }) = (self.bits(bit, width), cell);
        let place = match store {
            Store::L1dData => format!("line {line} in the L1 data cache of {group} core {}", seat.core),
            Store::L1dTag => {
                format!("the tag of line {line} in the L1 data cache of {group} core {}", seat.core)
            }
            Store::L1iData => format!("line {line} in the instruction cache of {group} core {}", seat.core),
            Store::L2Data => format!("the {group} group's line {line} in the L2"),
            Store::L2Tag => format!("the tag of the {group} group's line {line} in the L2"),
            Store::Directory => format!("the directory entry of the {group} group's line {line}"),
            Store::Dram => format!("the {group} group's line {line} in memory"),
        };
        let flip = Some(Flip { store, cell, bit, count: self.fault.burst });
        Some(Landing { line: Some(line), flip, ..self.landing(now, format!("{bits} of {place}")) })
    }

    pub(super) fn plant_glitch(&mut self, chip: &mut Chip) {
        let ((line, bit), count) = (self.aim(chip.line(), 8 * chip.line(), true), self.fault.burst);
        let mishap = match self.fault.site {
            Site::Noc => Mishap::Corrupt { bit, count },
            Site::Memctl => Mishap::CorruptInController { bit, count },
            Site::NocDrop => Mishap::Drop,
            Site::NocMisroute => Mishap::Misroute { draw: self.random.below(1 << 32) },
            _ => Mishap::Reorder,
        };
        self.fault.bit = Some(bit);
        chip.arm(Glitch {
            id: self.index,
            mishap,
            group: self.group,
            core: self.core,
            line,
            kind: self.fault.message,
        });
    }

    pub(super) fn describe_glitch(&self, Message { kind, line, seat }: Message, cycle: Cycle) -> Landing {
        let message = format!("the {kind} message for line {line} of {} core {}", seat.group, seat.core);
        let description = match self.fault.site {
            Site::NocDrop => format!("{message}, lost"),
            Site::NocMisroute => format!("{message}, delivered elsewhere"),
            Site::NocReorder => format!("{message}, delayed until it is overtaken"),
            _ => format!("{} of {message}", self.bits(self.fault.bit.unwrap_or(0), u64::MAX)),
        };
        Landing { line: Some(line), ..self.landing(cycle, description) }
    }

    /// `None` if this segment has no such bit.
    pub(super) fn strike_logs(&mut self, now: Cycle, logs: &mut Logs) -> Option<Landing> {
        let wanted = self.fault.log;
        let mut streams = LogKind::ALL.to_vec();
        streams.retain(|&(_, kind)| {
            wanted.is_none_or(|wanted| wanted == kind) && !logs.stream_mut(kind).is_empty()
        });
        let (name, kind) = self.random.pick(&streams)?;
        let stream = logs.stream_mut(kind);
        let width = 8 * stream.len() as u64;
        let bit =
            Some(self.fault.bit.unwrap_or_else(|| self.random.below(width))).filter(|&bit| bit < width)?;
        flip(stream, bit, self.fault.burst);
        Some(self.landing(now, format!("{} of a segment's log of {name}", self.bits(bit, width))))
    }

    fn bits(&self, first: u64, width: u64) -> String {
        match (first + self.fault.burst).min(width) - 1 {
            last if last == first => format!("bit {first}"),
            last => format!("bits {first} to {last}"),
        }
    }

    fn landing(&self, cycle: Cycle, description: String) -> Landing {
        Landing { fault: self.index, group: self.group, cycle, description, pc: None, line: None, flip: None }
    }
}
