//! One core's way into the memory system: the hit path, and what a miss does to the core.

use std::ops::Range;

use reptfd_isa::{Access, Trap};

use super::coherence::Transaction;
use super::footprint::Place;
use super::protocol::{Unanswered, Want};
use super::{Chip, Seat, Store};
use crate::cpu::{Bus, HitTable, Inspect, Issue, Link, LostCode, Slot};
use crate::memory::{ADDRESS_LIMIT, PAGE_SIZE, SpaceAddr, Translation, pieces};
use crate::units::{CoreId, LineAddr, SpaceId, TICKS_PER_CYCLE, VirtAddr};

pub struct CoreBus<'a> {
    pub chip: &'a mut Chip,
    pub seat: Seat,
}

impl CoreBus<'_> {
    /// In the core's space. An address beyond it names some other line, but has no page either.
    fn named_line(&mut self, address: VirtAddr) -> SpaceAddr {
        let start = VirtAddr((address.0 % ADDRESS_LIMIT) & !(self.chip.line - 1));
        SpaceAddr::new(self.chip.core(self.seat).space, start)
    }

    /// If it has been touched.
    fn page_of(&mut self, address: VirtAddr) -> Option<Translation> {
        let space = self.chip.core(self.seat).space;
        self.chip.memory(self.seat.group).translate(space, address)
    }
}

impl Bus for CoreBus<'_> {
    #[inline(always)]
    fn load(&mut self, issue: Issue<'_>, address: VirtAddr, size: usize) -> Result<u64, Trap> {
        // A permit is open only while the TLB would allow the access.
        match self.chip.core(self.seat).l1d.load_hit(address, size, issue.position) {
            Some(value) => Ok(value),
            None => self.chip.load_slowly(self.seat, issue, address, size),
        }
    }

    #[inline(always)]
    fn store(&mut self, issue: Issue<'_>, address: VirtAddr, size: usize, value: u64) -> Result<(), Trap> {
        match self.chip.core(self.seat).l1d.store_hit(address, size, value, issue.position) {
            Some(()) => Ok(()),
            None => self.chip.store_slowly(self.seat, issue, address, size, value),
        }
    }

    #[inline(always)]
    fn refill(&mut self, mut issue: Issue<'_>, address: VirtAddr, access: Access) -> bool {
        let directly = self.chip.refill_directly(self.seat, &mut issue, address, access);
        // A slot with stuck bits would never hit.
        directly.unwrap_or_else(|| {
            self.chip.stuck.is_empty() && self.chip.reach(self.seat, &mut issue, address, access).is_ok()
        })
    }

    fn keep_out(&mut self, range: &Range<u64>) {
        let size = self.chip.line;
        for line in range.start / size..range.end.div_ceil(size) {
            self.chip.core(self.seat).l1d.close(VirtAddr(line * size));
        }
    }

    fn misses(&mut self) -> u64 {
        let statistics = &self.chip.core(self.seat).statistics;
        statistics.load_misses + statistics.store_misses + statistics.fetch_misses
    }

    #[inline]
    fn fetch(&mut self, mut issue: Issue<'_>, address: VirtAddr) -> Result<&[u8], Trap> {
        let (line, size) = (self.chip.locate_code(self.seat, &mut issue, address)?, self.chip.line);
        let start = VirtAddr(address.0 & !(size - 1));
        self.chip.group(self.seat.group).note(Place::L1i(self.seat.core), line);
        self.chip.check_l1i(self.seat, line);
        let slot = match self.chip.core(self.seat).l1i.find(line) {
            Some(slot) => slot,
            None => self.chip.miss_code(self.seat, issue, start, line)?,
        };
        Ok(self.chip.core(self.seat).code_from(slot, address, size))
    }

    fn set_link(&mut self, address: VirtAddr) {
        let (named, size) = (self.named_line(address), self.chip.line);
        if let Some(page) = self.page_of(address) {
            let (home, line) = (page.home.line(address, size), page.frame.line(address, size));
            self.chip.group(self.seat.group).set_link(self.seat.core, named, home, line);
        }
    }

    fn take_link(&mut self, position: u64, address: VirtAddr) -> Link {
        let (named, page, size) = (self.named_line(address), self.page_of(address), self.chip.line);
        let (group, core) = (self.chip.group(self.seat.group), self.seat.core);
        let link = group.take_link(core, position, named, page.map(|page| page.home.line(address, size)));
        if let Some(page) = page.filter(|page| link == Link::Held && !page.permissions.allow(Access::Store)) {
            // It will trap and leave no stamp, yet a store that would have broken the link must follow it.
            group.cam.keep(core, page.frame.line(address, size), (position + 1, 0));
        }
        link
    }

    #[inline(always)]
    fn lost_code(&mut self) -> &mut LostCode {
        self.chip.lost_code(self.seat)
    }

    #[inline(always)]
    fn fetcher(&self) -> u64 {
        u64::from(self.seat.core.bit()) << (CoreId::LIMIT * self.seat.group as usize)
    }

    fn inspect(&mut self) -> &mut dyn Inspect {
        self
    }

    #[inline(always)]
    fn hit_table(&mut self) -> HitTable {
        HitTable::Lines(self.chip.core(self.seat).l1d.as_mut_ptr())
    }
}

impl Chip {
    /// The kernel's read of a range that allows it: through `seat`'s L1, in no time.
    pub fn read(&mut self, seat: Seat, position: u64, space: SpaceId, start: VirtAddr, bytes: &mut [u8]) {
        for (address, piece) in pieces(start, bytes.len(), self.line) {
            if let Some(held) = self.reach_for_kernel(seat, position, space, address, Access::Load) {
                bytes[piece.clone()].copy_from_slice(&held[..piece.len()]);
            }
        }
    }

    /// The kernel's write, likewise.
    pub fn write(&mut self, seat: Seat, position: u64, space: SpaceId, start: VirtAddr, bytes: &[u8]) {
        for (address, piece) in pieces(start, bytes.len(), self.line) {
            if let Some(held) = self.reach_for_kernel(seat, position, space, address, Access::Store) {
                held[..piece.len()].copy_from_slice(&bytes[piece]);
            }
        }
    }

    pub fn break_link(&mut self, seat: Seat) {
        self.group(seat.group).clear_link(seat.core);
    }

    pub fn has_link(&mut self, seat: Seat) -> bool {
        !self.core(seat).reservation.is_unused()
    }

    /// Passes on an answer that comes in time. Otherwise the core stops for good, and nobody sees
    /// the trap, since its clock never comes round again.
    #[inline(always)]
    fn await_answer<T>(
        &mut self,
        miss: &Transaction,
        sent: u64,
        clock: &mut u64,
        answer: Result<T, Unanswered>,
    ) -> Result<T, Trap> {
        match answer {
            Ok(answer) if miss.time <= Some(sent + self.patience) => Ok(answer),
            Ok(_) | Err(Unanswered) => {
                self.core(miss.seat).give_up(sent, clock);
                Err(Trap::ReservedInstruction)
            }
        }
    }

    #[inline(never)]
    fn load_slowly(
        &mut self,
        seat: Seat,
        mut issue: Issue<'_>,
        start: VirtAddr,
        size: usize,
    ) -> Result<u64, Trap> {
        let mut value = 0;
        for (address, piece) in pieces(start, size, self.line) {
            let held = self.reach(seat, &mut issue, address, Access::Load)?;
            let word = match held.first_chunk() {
                Some(&word) => u64::from_le_bytes(word),
                None => held.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
            };
            value |= word << (8 * piece.start);
        }
        Ok(value & (u64::MAX >> (64 - 8 * size)))
    }

    #[inline(never)]
    fn store_slowly(
        &mut self,
        seat: Seat,
        mut issue: Issue<'_>,
        start: VirtAddr,
        size: usize,
        value: u64,
    ) -> Result<(), Trap> {
        if start.0 % PAGE_SIZE + size as u64 > PAGE_SIZE {
            let space = self.core(seat).space;
            self.memory(seat.group).check_store(space, start, size)?;
        }
        for (address, piece) in pieces(start, size, self.line) {
            let held = self.reach(seat, &mut issue, address, Access::Store)?;
            match held.first_chunk_mut() {
                Some(word) if piece.len() == 8 => *word = value.to_le_bytes(),
                _ => held[..piece.len()].copy_from_slice(&value.to_le_bytes()[piece]),
            }
        }
        Ok(())
    }

    /// Gets `address` into the L1 for a load or a store, and returns the line from there on.
    #[inline(never)]
    fn reach(
        &mut self,
        seat: Seat,
        issue: &mut Issue<'_>,
        address: VirtAddr,
        access: Access,
    ) -> Result<&mut [u8], Trap> {
        let is_store = access == Access::Store;
        if is_store && self.group(seat.group).asks_every_cam {
            self.track_page(seat, issue.position, address);
        }
        let (entry, page) = self.translate(seat, issue, address, access)?;
        let (line, home) = (page.frame.line(address, self.line), page.home.line(address, self.line));
        let slot = self.obtain(seat, issue.position, Some(issue), line, home, access)?;
        match self.has_stuck_bits(seat, slot) {
            true => self.core(seat).l1d.stamp(slot, is_store, issue.position),
            false => self.core(seat).admit(entry, slot, address, is_store, issue.position),
        }
        let offset = address.0 & (self.line - 1);
        Ok(&mut self.core(seat).l1d.data_mut(slot)[offset as usize..])
    }

    /// Like `reach`, in any space. The kernel's addresses need no TLB, and open no permit.
    fn reach_for_kernel(
        &mut self,
        seat: Seat,
        position: u64,
        space: SpaceId,
        address: VirtAddr,
        access: Access,
    ) -> Option<&mut [u8]> {
        let page = self.touch(seat, position, space, address, access)?.translation;
        let (line, home) = (page.frame.line(address, self.line), page.home.line(address, self.line));
        let slot = self.obtain(seat, position, None, line, home, access).ok()?;
        let (offset, l1d) = (address.0 & (self.line - 1), &mut self.core(seat).l1d);
        l1d.stamp(slot, access == Access::Store, position);
        Some(&mut l1d.data_mut(slot)[offset as usize..])
    }

    /// Finds or fetches `line` in a state that allows `access`.
    #[inline(always)]
    fn obtain(
        &mut self,
        seat: Seat,
        position: u64,
        issue: Option<&mut Issue<'_>>,
        line: LineAddr,
        home: SpaceAddr,
        access: Access,
    ) -> Result<Slot, Trap> {
        let is_store = access == Access::Store;
        self.l2.prefetch(seat.group, line);
        if is_store {
            self.group(seat.group).note_store(seat.core, position, line, home);
        }
        self.check_l1d(seat, line);
        let l1d = &mut self.core(seat).l1d;
        match l1d.find(line) {
            Some(slot) if !is_store || l1d.is_modified(slot) => Ok(slot),
            found => {
                let slot = found.ok_or_else(|| l1d.victim(line));
                let want = if is_store { Want::Modified } else { Want::Shared };
                let filled = self.miss(seat, position, issue, line, want, slot);
                self.hold_stuck_bits(Store::L1dData);
                filled
            }
        }
    }

    /// `slot` has the line Shared, or else is the victim.
    #[inline(always)]
    fn miss(
        &mut self,
        seat: Seat,
        position: u64,
        issue: Option<&mut Issue<'_>>,
        line: LineAddr,
        want: Want,
        slot: Result<Slot, Slot>,
    ) -> Result<Slot, Trap> {
        let Some(issue) = issue else {
            let filled = self.fill(&mut Transaction::new(seat, position, None), line, want, slot);
            return Ok(filled.expect("a message that takes no time is never lost"));
        };
        let admitted = self.core(seat).overlap.admit(issue);
        let sent = admitted.issued / TICKS_PER_CYCLE;
        let mut miss = Transaction::new(seat, position, Some(sent));
        let filled = self.fill(&mut miss, line, want, slot);
        let slot = self.await_answer(&miss, sent, issue.clock, filled)?;
        self.core(seat).finish_miss(admitted, issue.clock, miss.time.unwrap_or(sent), want, miss.source);
        Ok(slot)
    }

    #[inline(never)]
    fn miss_code(
        &mut self,
        seat: Seat,
        mut issue: Issue<'_>,
        address: VirtAddr,
        line: LineAddr,
    ) -> Result<usize, Trap> {
        self.translate(seat, &mut issue, address, Access::Fetch)?;
        let issued = *issue.clock / TICKS_PER_CYCLE;
        let mut miss = Transaction::new(seat, issue.position, Some(issued));
        let filled = self.fill_code(&mut miss, address, line);
        let slot = self.await_answer(&miss, issued, issue.clock, filled)?;
        self.hold_stuck_bits(Store::L1iData);
        self.core(seat).stall_for_code(issue.clock, miss.time.map_or(0, |answered| answered - issued));
        Ok(slot)
    }
}
