//! How a fault lands at each kind of site, drawing what its specification leaves open.

use std::ops::Range;

use reptfd_isa::RegisterSet;
use rustc_hash::FxHashSet;

use super::coded_registers::CodedRegisters;
use super::spec::register_name;
use super::{Fault, FaultError, Landing, Mechanism, Site};
use crate::chip::{Cell, Chip, Flip, Glitch, Message, Mishap, Seat, Store, burst, flip};
use crate::cpu::{Cpu, Inspect, Step};
use crate::ecc::Layout;
use crate::memory::{ADDRESS_LIMIT, EVERYWHERE, Frame, Mappings};
use crate::protect::{LogKind, Logs};
use crate::random::Random;
use crate::settings::Settings;
use crate::units::{CoreId, Cycle, FIRST_PROCESS, Group, SpaceId, VirtAddr};

/// Cycles between looks at a whole store that was empty; looking is slow.
const EMPTY_STORE_RETRY: u64 = 8192;

/// From 23 round to 17.
pub const FCSR_BITS: u64 = 27;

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
    /// That of the fault's process, once a core has been seen to run it.
    pub(super) space: Option<SpaceId>,
    /// The bits in what it strikes, with any check bits.
    pub(super) width: u64,
    /// If that has a code.
    pub(super) layout: Option<Layout>,
    pub(super) next_try: Cycle,
}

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

/// Whether `cpu` has a thread, of `process` if one is named.
fn runs(cpu: &Cpu, process: Option<u32>) -> bool {
    cpu.thread.is_some() && process.is_none_or(|process| process == cpu.process)
}

impl Armed {
    /// Refuses a core or a bit that the machine does not have.
    pub fn fit(&mut self, cores: usize, settings: &Settings, chip: Option<&Chip>) -> Result<(), FaultError> {
        let Fault { site, core, bit, .. } = self.fault;
        if let Some(core) = core.filter(|core| core.index() >= cores) {
            return Err(FaultError(format!("there is no core {core}: a group has cores 0 to {}", cores - 1)));
        }
        let layout = match (site, site.mechanism(), chip) {
            (Site::Gpr | Site::Fpr | Site::Hilo, ..) => {
                Some(Layout::new(settings.ecc_registers, 64, settings.ecc_interleave))
            }
            (_, Mechanism::Stored(store), Some(chip)) => Some(chip.layout(store, Group::Checked)),
            (Site::Memctl, _, Some(chip)) => Some(chip.layout(Store::Dram, Group::Checked)),
            _ => None,
        };
        self.layout = layout.filter(Layout::has_code);
        let width = match (site.mechanism(), chip) {
            (Mechanism::Core, _) if site == Site::Fcsr => 32,
            (Mechanism::Core, _) if site != Site::Link => 64,
            (Mechanism::Log, _) => u64::MAX,
            (_, None) => {
                return Err(FaultError(format!("functional mode has no site {site}; use --mode timed")));
            }
            (Mechanism::Core, Some(chip)) => Chip::link_width(chip.line()),
            (Mechanism::Stored(store), Some(chip)) => chip.width(store, Group::Checked),
            (Mechanism::Message, Some(chip)) => 8 * chip.line(),
        };
        let width = self.layout.map_or(width, |layout| layout.stored_bits());
        self.width = width;
        match bit.filter(|&bit| bit >= width) {
            Some(bit) => {
                Err(FaultError(format!("there is no bit {bit}: site {site} has bits 0 to {}", width - 1)))
            }
            None => Ok(()),
        }
    }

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

    pub(super) fn is_due_in(&self, cpu: &Cpu, step: Step) -> bool {
        let pc = VirtAddr(cpu.registers.pc);
        let located = self.address.is_some() || self.function.is_some();
        self.fault.site.mechanism() == Mechanism::Core
            && self.group == cpu.group
            && self.fault.cycle <= step.cycle
            && runs(cpu, self.fault.process)
            && self.core.map_or(located, |core| core == cpu.id)
            && self.address.is_none_or(|address| address == pc)
            && self.function.as_ref().is_none_or(|function| function.contains(&pc))
    }

    pub(super) fn strike_register(
        mut self,
        cpu: &mut Cpu,
        step: Step,
        memory: &mut dyn Inspect,
        coded: &mut CodedRegisters,
    ) -> Landing {
        let (site, place) = (self.fault.site, InCore::new(cpu, step, memory));
        let (first, count) = match site {
            Site::Gpr => (1, 31),
            Site::Hilo => (0, 2),
            _ => (0, 32),
        };
        let number = self.fault.register.unwrap_or_else(|| (first + self.random.below(count)) as usize);
        let name = match site {
            Site::Gpr | Site::Fpr | Site::Hilo => register_name(site, number),
            _ => format!("the {site}"),
        };
        let (bit, flipped) = self.choose_bit();
        let bits = match self.layout {
            None => burst(bit, self.fault.burst, self.width),
            Some(layout) => {
                let file = match site {
                    Site::Gpr => 0,
                    Site::Fpr => RegisterSet::FIRST_FPR,
                    _ => RegisterSet::HI,
                };
                coded.strike(cpu, file + number, &name, layout, bit..bit + self.fault.burst)
            }
        };
        let registers = &mut cpu.registers;
        match site {
            Site::Gpr => registers.gpr[number] ^= bits,
            Site::Fpr => registers.fpr[number] ^= bits,
            Site::Hilo => *[&mut registers.hi, &mut registers.lo][number] ^= bits,
            Site::Fcsr => registers.fcsr.set(registers.fcsr.get() ^ bits as u32),
            Site::Link => memory.flip_link(bits),
            _ => registers.pc ^= bits,
        }
        self.landing_in_core(format!("{flipped} of {name}"), place)
    }

    pub(super) fn strike_result(mut self, value: &mut u64, place: InCore) -> Landing {
        let (bit, flipped) = self.choose_bit();
        *value ^= burst(bit, self.fault.burst, self.width);
        let mnemonic = place.step.instruction.op.row().mnemonic;
        self.landing_in_core(format!("{flipped} of the result of {mnemonic}"), place)
    }

    /// The first bit of a word to flip, and what the burst is called.
    fn choose_bit(&mut self) -> (u64, String) {
        // A core stores only the bits that an instruction's address can have, and that an FCSR uses.
        let bit = self.fault.bit.unwrap_or_else(|| match self.fault.site {
            Site::Pc => 2 + self.random.below(u64::from(ADDRESS_LIMIT.ilog2()) - 2),
            Site::Fcsr => (23 + self.random.below(FCSR_BITS)) % 32,
            _ => self.random.below(self.width),
        });
        (bit, self.bits(bit, self.width))
    }

    fn landing_in_core(&self, what: String, InCore { core, step, pc, process }: InCore) -> Landing {
        let mut description = format!("{what} in {} core {core}, at pc {pc}", self.group);
        if process.0 != FIRST_PROCESS {
            description += &format!(" of process {}", process.0);
        }
        Landing { pc: Some(pc), process: Some(process), ..self.landing(step.cycle, description) }
    }

    /// An address in the line that `addr` and `bit` name, and the bit in that line. With `addr`, a bit
    /// of a line's bytes counts from that byte, and is drawn within it.
    fn aim(&mut self, line_size: u64, is_data: bool) -> (Option<VirtAddr>, u64) {
        let is_check_bit = self.fault.bit.is_some_and(|bit| bit >= 8 * line_size);
        let from_address = self.address.filter(|_| is_data && !is_check_bit);
        let bit = self
            .fault
            .bit
            .unwrap_or_else(|| self.random.below(if from_address.is_some() { 8 } else { self.width }));
        let byte = from_address.map(|address| address + bit / 8);
        (byte.or(self.address), byte.map_or(bit, |byte| 8 * (byte.0 % line_size) + bit % 8))
    }

    fn find_space(&mut self, cpus: &[Cpu]) -> Option<SpaceId> {
        let process = Some(self.fault.process.unwrap_or(FIRST_PROCESS));
        self.space = cpus.iter().find(|cpu| runs(cpu, process)).map(|cpu| cpu.space).or(self.space);
        self.space
    }

    /// `None` while the store holds nothing to strike.
    pub(super) fn strike_store(
        &mut self,
        store: Store,
        now: Cycle,
        cpus: &[Cpu],
        chip: &mut Chip,
    ) -> Option<Landing> {
        let (group, space) = (self.group, self.find_space(cpus)?);
        let (address, bit) = self.aim(chip.line(), store.holds_data());
        let mut cells = match address {
            Some(address) => {
                if store == Store::Dram {
                    chip.populate(group, space, address);
                }
                let line = chip.line_at(group, space, address)?;
                (CoreId::all(if store.is_private() { cpus.len() } else { 1 }))
                    .map(|core| Cell { seat: Seat { group, core }, line })
                    .filter(|&cell| chip.holds(store, cell))
                    .collect()
            }
            None => {
                self.next_try = now + EMPTY_STORE_RETRY;
                self.cells_in_use(store, space, chip)
            }
        };
        cells.retain(|cell| !store.is_private() || self.core.is_none_or(|core| core == cell.seat.core));
        let cell = self.random.pick(&cells)?;
        let place = store.describe(cell.seat, chip.name_of(group, cell.line));
        chip.flip(store, cell, bit, self.fault.burst)?;
        let flip = Some(Flip { store, cell, bit, count: self.fault.burst, is_coded: self.layout.is_some() });
        Some(Landing { flip, ..self.landing(now, format!("{} of {place}", self.bits(bit, self.width))) })
    }

    /// With `process`, only those for that one's pages.
    fn cells_in_use(&self, store: Store, space: SpaceId, chip: &Chip) -> Vec<Cell> {
        let mut cells = chip.cells(store, self.group);
        if self.fault.process.is_some() {
            let memory = chip.memory(self.group);
            let pages = memory.touched_pages(space, EVERYWHERE).into_iter();
            let frames: FxHashSet<Frame> = pages.filter_map(|page| memory.frame_at(space, page)).collect();
            cells.retain(|cell| frames.contains(&Frame::of(cell.line)));
        }
        cells
    }

    /// Returns false while no core runs the fault's process.
    pub(super) fn plant_glitch(&mut self, cpus: &[Cpu], chip: &mut Chip) -> bool {
        let Some(space) = self.find_space(cpus) else { return false };
        if self.fault.process.is_some() && self.address.is_none() && self.choose_cores(cpus) == 0 {
            return false;
        }
        let ((address, bit), count) = (self.aim(chip.line(), true), self.fault.burst);
        let mishap = match self.fault.site {
            Site::Noc => Mishap::Corrupt { bit, count },
            Site::Memctl => Mishap::CorruptInController { bit, count },
            Site::NocDrop => Mishap::Drop,
            Site::NocMisroute => Mishap::Misroute { draw: self.random.below(1 << 32) },
            Site::NocCross => Mishap::Cross,
            _ => Mishap::Reorder,
        };
        self.fault.bit = Some(bit);
        chip.arm(Glitch {
            id: self.index,
            mishap,
            group: self.group,
            core: self.core,
            address: address.map(|address| (space, address)),
            kind: self.fault.message,
        });
        true
    }

    pub(super) fn describe_glitch(
        &self,
        Message { kind, line, seat }: Message,
        cycle: Cycle,
        chip: &Chip,
    ) -> Landing {
        let line = chip.name_of(seat.group, line);
        let message = format!("the {kind} message for line {line} of {} core {}", seat.group, seat.core);
        let description = match self.fault.site {
            Site::NocDrop => format!("{message}, lost"),
            Site::NocMisroute => format!("{message}, delivered elsewhere"),
            Site::NocCross => format!("{message}, delivered to the other group"),
            Site::NocReorder => format!("{message}, delayed until it is overtaken"),
            _ => format!("{} of {message}", self.bits(self.fault.bit.unwrap_or(0), u64::MAX)),
        };
        self.landing(cycle, description)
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
        Landing {
            fault: self.index,
            group: self.group,
            cycle,
            description,
            pc: None,
            process: None,
            flip: None,
        }
    }
}
