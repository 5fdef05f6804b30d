//! The bits that the memory system stores, for something outside to flip.

use super::glitch::flip;
use super::link::Reservation;
use super::{Chip, Seat};
use crate::memory::{ADDRESS_LIMIT, Frame, PAGE_SIZE};
use crate::units::{CoreId, Group, LineAddr, SpaceId, VirtAddr};

/// An array with an entry for each line that it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Store {
    L1dData,
    /// The address bits above the set index.
    L1dTag,
    /// Valid, then Modified. A slot that has lost its line still has these.
    L1dState,
    L1iData,
    /// Valid, likewise.
    L1iState,
    /// An entry is known by the first line of the frame that it maps.
    Tlb,
    Cam,
    L2Data,
    L2Tag,
    /// Valid, then dirty.
    L2State,
    /// The bit of the tag that says whose line it is.
    L2Group,
    /// A bit for each core of the group, then the bit that says the holder is an owner.
    Directory,
    Dram,
}

impl Store {
    pub fn is_private(self) -> bool {
        use Store::*;
        matches!(self, L1dData | L1dTag | L1dState | L1iData | L1iState | Tlb | Cam)
    }

    pub fn is_in_l1d(self) -> bool {
        matches!(self, Store::L1dData | Store::L1dTag | Store::L1dState)
    }

    /// Whether its entries are the bytes of lines.
    pub fn holds_data(self) -> bool {
        matches!(self, Store::L1dData | Store::L1iData | Store::L2Data | Store::Dram)
    }

    /// Names an entry, for a person.
    pub fn describe(self, Seat { group, core }: Seat, line: VirtAddr) -> String {
        let in_l1d = format!("line {line} in the L1 data cache of {group} core {core}");
        let in_l1i = format!("line {line} in the instruction cache of {group} core {core}");
        let in_l2 = format!("the {group} group's line {line} in the L2");
        match self {
            Store::L1dData => in_l1d,
            Store::L1dTag => format!("the tag of {in_l1d}"),
            Store::L1dState => format!("the state of {in_l1d}"),
            Store::L1iData => in_l1i,
            Store::L1iState => format!("the state of {in_l1i}"),
            Store::Tlb => format!("the entry for {line} in the TLB of {group} core {core}"),
            Store::Cam => format!("the entry for line {line} in the CAM of {group} core {core}"),
            Store::L2Data => in_l2,
            Store::L2Tag => format!("the tag of {in_l2}"),
            Store::L2State => format!("the state of {in_l2}"),
            Store::L2Group => format!("the group of {in_l2}"),
            Store::Directory => format!("the directory entry of the {group} group's line {line}"),
            Store::Dram => format!("the {group} group's line {line} in memory"),
        }
    }
}

/// One entry of a store. The core matters only if the store is private.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    pub seat: Seat,
    pub line: LineAddr,
}

/// Adjacent bits of one entry that were flipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flip {
    pub store: Store,
    pub cell: Cell,
    pub bit: u64,
    pub count: u64,
    /// Whether the entry has a code.
    pub is_coded: bool,
}

/// `count` adjacent bits from `bit`, as far as they lie in the first `width` of a word.
pub fn burst(bit: u64, count: u64, width: u64) -> u64 {
    (bit..width.min(bit + count).min(64)).fold(0, |field, bit| field | 1 << bit)
}

impl Chip {
    /// The entries of `store` in use by `group`.
    pub fn cells(&self, store: Store, group: Group) -> Vec<Cell> {
        let cores = if store.is_private() { self.groups[group as usize].cores.len() } else { 1 };
        let seats = CoreId::all(cores).map(|core| Seat { group, core });
        seats
            .flat_map(|seat| self.lines(store, seat).into_iter().map(move |line| Cell { seat, line }))
            .collect()
    }

    /// How many there are.
    pub fn count_cells(&self, store: Store, group: Group) -> u64 {
        match store {
            Store::Dram => self.memory(group).bytes_in_frames() / self.line,
            _ => self.cells(store, group).len() as u64,
        }
    }

    fn lines(&self, store: Store, Seat { group, core }: Seat) -> Vec<LineAddr> {
        let state = &self.groups[group as usize];
        let caches = &state.cores[core.index()];
        match store {
            Store::L1dData | Store::L1dTag => {
                caches.l1d.slots().filter_map(|slot| caches.l1d.held(slot)).map(|(line, _)| line).collect()
            }
            Store::L1dState => caches.l1d.tagged().collect(),
            Store::L1iData => caches.l1i.lines().map(|(line, _)| line).collect(),
            Store::L1iState => caches.l1i.tagged().collect(),
            Store::Tlb => {
                caches.tlb.mapped().map(|(_, _, page)| page.frame.line(VirtAddr(0), self.line)).collect()
            }
            Store::Cam => state.cam.lines(core, &caches.l1d),
            Store::L2Data | Store::L2Tag | Store::L2State | Store::L2Group | Store::Directory => {
                let held = self.l2.entries().filter_map(|entry| entry.held());
                held.filter(|&(owner, _)| owner == group).map(|(_, line)| line).collect()
            }
            Store::Dram => state.memory.frames().flat_map(|frame| frame.lines(self.line)).collect(),
        }
    }

    /// The line that `address` is in, if its page has a frame.
    pub fn line_at(&self, group: Group, space: SpaceId, address: VirtAddr) -> Option<LineAddr> {
        self.memory(group).frame_at(space, address).map(|frame| frame.line(address, self.line))
    }

    /// Gives the page at `address` a frame, if it is mapped, so that memory has bits for it.
    pub fn populate(&mut self, group: Group, space: SpaceId, address: VirtAddr) {
        self.group(group).memory.prepare(space, address, false);
    }

    /// The address that a person knows `line` by.
    pub fn name_of(&self, group: Group, line: LineAddr) -> VirtAddr {
        self.groups[group as usize].name_of(line)
    }

    pub fn holds(&self, store: Store, Cell { seat, line }: Cell) -> bool {
        let state = &self.groups[seat.group as usize];
        let caches = &state.cores[seat.core.index()];
        match store {
            Store::L1dData | Store::L1dTag => caches.l1d.find(line).is_some(),
            Store::L1dState => caches.l1d.find_tag(line).is_some(),
            Store::L1iData => caches.l1i.find(line).is_some(),
            Store::L1iState => caches.l1i.find_tag(line).is_some(),
            Store::Tlb => caches.tlb.mapped().any(|(_, _, page)| page.frame == Frame::of(line)),
            Store::Cam => self.lines(store, seat).contains(&line),
            Store::L2Data | Store::L2Tag | Store::L2State | Store::L2Group | Store::Directory => {
                self.l2.find(seat.group, line).is_some()
            }
            Store::Dram => state.memory.is_in_use(Frame::of(line)),
        }
    }

    /// The bits in one entry of `store`, without any check bits.
    pub fn width(&self, store: Store, group: Group) -> u64 {
        let state = &self.groups[group as usize];
        match store {
            Store::L1dTag => (ADDRESS_LIMIT.ilog2() - state.cores[0].l1d.tag_shift()).into(),
            Store::L2Tag => (ADDRESS_LIMIT.ilog2() - self.l2.tag_shift()).into(),
            Store::L1iState | Store::L2Group => 1,
            Store::L1dState | Store::L2State => 2,
            Store::Tlb => state.cores[0].tlb.width(),
            Store::Cam => state.cam.width(),
            Store::Directory => state.cores.len() as u64 + 1,
            Store::L1dData | Store::L1iData | Store::L2Data | Store::Dram => 8 * self.line,
        }
    }

    /// The bits in a core's record of its last `ll`.
    pub fn link_width(line: u64) -> u64 {
        Reservation::width(line)
    }

    /// Flips `count` adjacent bits from `bit`, as far as the entry goes.
    pub fn flip(&mut self, store: Store, cell: Cell, bit: u64, count: u64) -> Option<()> {
        let end = self.layout(store, cell.seat.group).stored_bits().min(bit + count);
        self.flip_each(store, cell, (bit..end).collect())
    }

    pub(super) fn flip_each(&mut self, store: Store, cell: Cell, bits: Vec<u64>) -> Option<()> {
        self.ask_every_cam();
        match self.layout(store, cell.seat.group).has_code() {
            true => self.strike_coded(store, cell, bits),
            false => self.flip_bits(store, cell, &bits),
        }
    }

    /// Flips bits of the entry itself, past any code.
    pub(super) fn flip_bits(&mut self, store: Store, Cell { seat, line }: Cell, bits: &[u64]) -> Option<()> {
        if bits.is_empty() {
            return Some(());
        }
        let (width, length) = (self.width(store, seat.group), self.line);
        let field = bits.iter().fold(0, |field, &bit| field | burst(bit, 1, width));
        let flip = |bytes: &mut [u8]| {
            for &bit in bits {
                flip(bytes, bit, 1);
            }
        };
        let in_l2 = self.l2.find(seat.group, line);
        let state = &mut self.groups[seat.group as usize];
        let caches = &mut state.cores[seat.core.index()];
        match store {
            Store::L1dData => flip(caches.l1d.data_mut(caches.l1d.find(line)?)),
            Store::L1dTag => caches.l1d.flip_tag(caches.l1d.find(line)?, field << caches.l1d.tag_shift()),
            Store::L1dState => caches.l1d.flip_tag(caches.l1d.find_tag(line)?, field),
            Store::L1iData | Store::L1iState => {
                let slot = if store == Store::L1iData {
                    caches.l1i.find(line)?
                } else {
                    caches.l1i.find_tag(line)?
                };
                match store {
                    Store::L1iData => flip(caches.l1i.data_mut(slot)),
                    _ => caches.l1i.flip_validity(slot),
                }
                let address = *caches.l1i.fetched_by(slot);
                caches.lose_code(address, length);
            }
            Store::Tlb => caches.tlb.flip(Frame::of(line), field, &mut caches.l1d)?,
            Store::Cam => state.cam.flip(seat.core, &mut caches.l1d, line, field),
            Store::L2Data => flip(self.l2.data_mut(in_l2?)),
            Store::L2Tag => {
                let bits = field << self.l2.tag_shift();
                self.l2.entry_mut(in_l2?).flip_address(bits);
            }
            Store::L2State => self.l2.entry_mut(in_l2?).flip_state(field),
            Store::L2Group => self.l2.flip_group(in_l2?),
            Store::Directory => {
                let (entry, owned_bit) = (self.l2.entry_mut(in_l2?), 1 << (width - 1));
                entry.holders ^= (field & !owned_bit) as u32;
                entry.set_owned(entry.is_owned() ^ (field & owned_bit != 0));
            }
            Store::Dram => {
                let page = state.memory.bytes_mut(Frame::of(line))?;
                flip(&mut page[(line.0 % PAGE_SIZE) as usize..][..length as usize]);
            }
        }
        if let Some((group, line)) = in_l2.and_then(|way| self.l2.entry(way).held()) {
            self.group(group).note_if_stray(line);
        }
        Some(())
    }

    /// The caches are being changed from outside the protocol, in either group.
    pub(super) fn ask_every_cam(&mut self) {
        for group in &mut self.groups {
            group.asks_every_cam = true;
        }
    }
}
