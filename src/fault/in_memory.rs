//! How a fault lands in the memory system or in a log, drawing what its specification leaves open.

use rustc_hash::FxHashSet;

use super::armed::{Armed, runs};
use super::{FaultModel, Landing, Site};
use crate::chip::{Cell, Chip, Flip, Glitch, Message, Mishap, Seat, Store, flip};
use crate::cpu::{Cpu, FlatMemory};
use crate::memory::{EVERYWHERE, Forced, Frame, Memory, PAGE_SIZE};
use crate::protect::{LogKind, Logs};
use crate::units::{CoreId, Cycle, FIRST_PROCESS, LineAddr, SpaceId, VirtAddr};

/// Cycles between looks at a whole store that was empty; looking is slow.
const EMPTY_STORE_RETRY: u64 = 8192;

impl Armed {
    /// An address in the line that `addr` and `bit` name, and the bit in that line. With `addr`, a bit
    /// of a line's bytes counts from that byte, and is drawn within it.
    fn aim(&mut self, line_size: u64, is_data: bool) -> (Option<VirtAddr>, u64) {
        let is_check_bit = self.fault.bit.is_some_and(|bit| bit >= 8 * line_size);
        let from_address = self.address.filter(|_| is_data && !is_check_bit);
        let bit = match (self.fault.bit, self.fault.model, from_address) {
            (Some(bit), ..) => bit,
            (None, FaultModel::Set, Some(_)) => 0,
            (None, FaultModel::Set, None) => self.random.below(self.width) / self.count * self.count,
            (None, _, Some(_)) => self.random.below(8),
            (None, _, None) => self.random.below(self.width),
        };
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
        let (count, forced) = (self.count, self.forced(bit));
        match forced {
            None => chip.flip(store, cell, bit, count)?,
            Some(bits) if self.fault.model.is_stuck() => chip.stick(self.index, store, cell, bits)?,
            Some(bits) => chip.force(store, cell, bits)?,
        }
        let offset = if store.holds_data() && bit < 8 * chip.line() { bit / 8 } else { 0 };
        Some(Landing {
            flip: forced.is_none().then_some(Flip {
                store,
                cell,
                bit,
                count,
                is_coded: self.layout.is_some(),
            }),
            byte: chip.memory(group).locate(LineAddr(cell.line.0 + offset)),
            ..self.landing_in(&place, bit, forced, now)
        })
    }

    /// Main memory in functional mode. `None` while there is nothing to strike.
    pub(super) fn strike_flat(&mut self, now: Cycle, cpus: &[Cpu], flat: &mut FlatMemory) -> Option<Landing> {
        let (space, size) = (self.find_space(cpus)?, self.width / 8);
        let (address, bit) = self.aim(size, true);
        let line = match address {
            Some(address) => flat.populate(space, address)?.line(address, size),
            None => {
                let mut frames: Vec<Frame> = flat.memory().frames().collect();
                if let Some(own) = self.own_frames(space, flat.memory()) {
                    frames.retain(|frame| own.contains(frame));
                }
                let frame = self.random.pick(&frames)?;
                frame.line(VirtAddr(self.random.below(PAGE_SIZE)), size)
            }
        };
        let forced = self.forced(bit);
        match forced {
            None => flat.flip(line, bit..bit + self.count),
            Some(bits) if self.fault.model.is_stuck() => flat.stick(self.index, line, bits),
            Some(bits) => flat.force(line, bits),
        }
        let place =
            Store::Dram.describe(Seat { group: self.group, core: CoreId(0) }, flat.memory().name_of(line)?);
        Some(Landing {
            byte: flat.memory().locate(LineAddr(line.0 + bit / 8)),
            ..self.landing_in(&place, bit, forced, now)
        })
    }

    fn landing_in(&self, place: &str, bit: u64, forced: Option<Forced>, now: Cycle) -> Landing {
        self.landing(now, format!("{} of {place}{}", self.bits(bit, self.width), self.effect(forced)))
    }

    /// With `process`, the frames of that one's pages.
    fn own_frames(&self, space: SpaceId, memory: &Memory) -> Option<FxHashSet<Frame>> {
        self.fault.process?;
        let pages = memory.touched_pages(space, EVERYWHERE).into_iter();
        Some(pages.filter_map(|page| memory.frame_at(space, page)).collect())
    }

    fn cells_in_use(&self, store: Store, space: SpaceId, chip: &Chip) -> Vec<Cell> {
        let mut cells = chip.cells(store, self.group);
        if let Some(own) = self.own_frames(space, chip.memory(self.group)) {
            cells.retain(|cell| own.contains(&Frame::of(cell.line)));
        }
        cells
    }

    /// Returns false while no core runs the fault's process.
    pub(super) fn plant_glitch(&mut self, cpus: &[Cpu], chip: &mut Chip) -> bool {
        let Some(space) = self.find_space(cpus) else { return false };
        if self.fault.process.is_some() && self.address.is_none() && self.choose_cores(cpus) == 0 {
            return false;
        }
        let ((address, bit), count) = (self.aim(chip.line(), true), self.count);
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
        let (bit, name) = (self.fault.bit.unwrap_or(0), chip.name_of(seat.group, line));
        let message = format!("the {kind} message for line {name} of {} core {}", seat.group, seat.core);
        let description = match self.fault.site {
            Site::NocDrop => format!("{message}, lost"),
            Site::NocMisroute => format!("{message}, delivered elsewhere"),
            Site::NocCross => format!("{message}, delivered to the other group"),
            Site::NocReorder => format!("{message}, delayed until it is overtaken"),
            _ => format!("{} of {message}", self.bits(bit, u64::MAX)),
        };
        let carries_bytes = matches!(self.fault.site, Site::Noc | Site::Memctl) && bit < 8 * chip.line();
        let byte = LineAddr(line.0 + if carries_bytes { bit / 8 } else { 0 });
        Landing { byte: chip.memory(seat.group).locate(byte), ..self.landing(cycle, description) }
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
        flip(stream, bit, self.count);
        Some(self.landing(now, format!("{} of a segment's log of {name}", self.bits(bit, width))))
    }
}
