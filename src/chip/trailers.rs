//! The caches of redundant cores that run on the checked group's memory, as under the per-core schemes.
//!
//! The directory does not list such a *trailer*. Its misses take their time and their place in every
//! queue, and change no state: not a holder, not an owner, and not what the L2 has.

use reptfd_isa::{Access, Trap};

use super::footprint::Place;
use super::protocol::{Source, Want};
use super::uncore::Cargo;
use super::{Chip, LINE_LIMIT, Seat};
use crate::cpu::{Issue, LineState, LineTable, Slot};
use crate::memory::{Frame, pieces};
use crate::units::{CoreId, Cycle, Group, LineAddr, SpaceId, TICKS_PER_CYCLE, VirtAddr};

/// A trailer's request.
#[derive(Clone, Copy)]
pub struct Glimpse {
    pub line: LineAddr,
    /// The ticks by which the core's clock is behind the chip's.
    pub late_by: u64,
    /// Whether its leader missed too, so that the L2 answers both.
    pub is_with_leader: bool,
}

fn trailer(core: CoreId) -> Seat {
    Seat { group: Group::Redundant, core }
}

fn leader(core: CoreId) -> Seat {
    Seat { group: Group::Checked, core }
}

impl Chip {
    #[inline(always)]
    pub fn l1d(&mut self, seat: Seat) -> &mut LineTable {
        &mut self.core(seat).l1d
    }

    /// Rises whenever code that the checked group has fetched changes or moves.
    #[inline(always)]
    pub fn code_changes(&self) -> u64 {
        self.groups[Group::Checked as usize].code_changes
    }

    /// The line of `address` by the page table, and where a checked core has it.
    #[inline]
    pub fn place_in_leader(
        &mut self,
        core: CoreId,
        space: SpaceId,
        address: VirtAddr,
    ) -> Option<(LineAddr, Option<Slot>)> {
        let line = match self.group(Group::Checked).walked.find(space, address, Access::Load) {
            Some(page) => page.frame.line(address, self.line),
            None => self.line_at(Group::Checked, space, address)?,
        };
        Some((line, self.core(leader(core)).l1d.find(line)))
    }

    /// Whether the checked group's page table lets a store to `address` go straight ahead.
    #[inline]
    pub fn is_ready_for_stores(&self, space: SpaceId, address: VirtAddr) -> bool {
        let group = &self.groups[Group::Checked as usize];
        group.walked.find(space, address, Access::Store).is_some()
            || group.memory.translate(space, address).is_some_and(|page| page.is_ready_for_stores)
    }

    /// The line of `address` by a checked core's TLB, which has just translated it.
    #[inline]
    pub fn line_in_leaders_tlb(&mut self, core: CoreId, address: VirtAddr) -> Option<LineAddr> {
        let (_, page) = self.core(leader(core)).translate(address, Access::Load)?;
        Some(page.frame.line(address, self.line))
    }

    /// Fills `slot` of a trailer's data cache, stalls it, and returns the bytes.
    pub fn miss_unlisted(
        &mut self,
        core: CoreId,
        glimpse: Glimpse,
        issue: Issue<'_>,
        slot: Slot,
    ) -> &mut [u8] {
        let (mut buffer, size) = ([0; LINE_LIMIT], self.line as usize);
        let admitted = self.core(trailer(core)).overlap.admit(&issue);
        let (cycles, source) = self.glimpse(core, glimpse, admitted.issued, &mut buffer[..size]);
        let caches = self.core(trailer(core));
        caches.finish_miss(
            admitted,
            issue.clock,
            admitted.issued / TICKS_PER_CYCLE + cycles,
            Want::Shared,
            source,
        );
        let bytes = caches.l1d.data_mut(slot);
        bytes.copy_from_slice(&buffer[..size]);
        bytes
    }

    /// A trailer's `Bus::fetch`. A line that misses goes through `adjust` on its way in.
    pub fn fetch_unlisted(
        &mut self,
        core: CoreId,
        space: SpaceId,
        address: VirtAddr,
        clock: &mut u64,
        late_by: u64,
        adjust: impl FnOnce(LineAddr, &mut [u8]),
    ) -> Result<&[u8], Trap> {
        let page = self.memory(Group::Checked).translate(space, address);
        let page = page.filter(|page| page.permissions.allow(Access::Fetch));
        let page = page.ok_or(Trap::Memory { address: address.0, access: Access::Fetch })?;
        let (line, size) = (page.frame.line(address, self.line), self.line);
        let slot = match self.core(trailer(core)).l1i.find(line) {
            Some(slot) => slot,
            None => {
                let bytes = &mut [0; LINE_LIMIT][..size as usize];
                let (cycles, _) =
                    self.glimpse(core, Glimpse { line, late_by, is_with_leader: false }, *clock, bytes);
                adjust(line, bytes);
                let caches = self.core(trailer(core));
                caches.stall_for_code(clock, cycles);
                caches.fill_code(line, VirtAddr(address.0 & !(size - 1)), bytes)
            }
        };
        Ok(self.core(trailer(core)).code_from(slot, address, size))
    }

    /// Copies the line's bytes, and returns the cycles that the answer takes.
    fn glimpse(&mut self, core: CoreId, glimpse: Glimpse, issued: u64, bytes: &mut [u8]) -> (u64, Source) {
        let (line, sent) = (glimpse.line, (issued + glimpse.late_by) / TICKS_PER_CYCLE);
        self.group(Group::Checked).note(Place::Memory, line);
        self.check_newest(Group::Checked, line);
        let (bank, node) = (self.uncore.bank_of(line), self.core(trailer(core)).node);
        let jitter = self.groups[Group::Redundant as usize].jitter.below(self.uncore.jitter + 1);
        let (mut time, mut source) =
            (self.uncore.reach_bank(node, bank, Cargo::Header, sent + jitter), Source::L2);
        bytes.copy_from_slice(self.newest(Group::Checked, line));
        match self.l2.find(Group::Checked, line) {
            None => {
                (time, source) = (self.uncore.read_memory(bank, time), Source::Memory);
                self.core(trailer(core)).statistics.l2_misses += 1;
            }
            Some(way) => {
                let owners = self.l2.entry(way).owners();
                match self.groups[Group::Checked as usize].existing(owners).next() {
                    Some(owner) if owner == core && glimpse.is_with_leader => {
                        bytes.copy_from_slice(self.l2.data(way))
                    }
                    Some(owner) => {
                        let node = self.core(leader(owner)).node;
                        (time, source) =
                            (self.uncore.probe(bank, node, Cargo::Line, time), Source::Coherence);
                    }
                    None => {}
                }
            }
        }
        (self.uncore.reach_node(bank, node, Cargo::Line, time) - sent, source)
    }

    /// Sends a trailer the answer that has filled `slot` of its leader's L1, and returns the slot's bytes.
    pub fn multicast(&mut self, core: CoreId, line: LineAddr, slot: Slot, time: Cycle) -> &[u8] {
        let node = self.core(trailer(core)).node;
        self.uncore.reach_node(self.uncore.bank_of(line), node, Cargo::Line, time.0);
        self.core(leader(core)).l1d.data(slot)
    }

    /// `Chip::read`, for a kernel that runs on both cores of a pair.
    pub fn read_for_pair(
        &mut self,
        core: CoreId,
        position: u64,
        space: SpaceId,
        start: VirtAddr,
        bytes: &mut [u8],
    ) {
        for (address, piece) in pieces(start, bytes.len(), self.line) {
            let before = self.place_in_leader(core, space, address);
            self.read(leader(core), position, space, address, &mut bytes[piece]);
            self.follow_kernel(core, space, address, before);
        }
    }

    /// `Chip::write`, likewise.
    pub fn write_for_pair(
        &mut self,
        core: CoreId,
        position: u64,
        space: SpaceId,
        start: VirtAddr,
        bytes: &[u8],
    ) {
        for (address, piece) in pieces(start, bytes.len(), self.line) {
            let (before, written) = (self.place_in_leader(core, space, address), &bytes[piece]);
            self.write(leader(core), position, space, address, written);
            if let Some(slot) = self.follow_kernel(core, space, address, before) {
                let offset = (address.0 & (self.line - 1)) as usize;
                self.l1d(trailer(core)).data_mut(slot)[offset..][..written.len()].copy_from_slice(written);
            }
        }
    }

    /// Gives the trailer the line that the kernel has used, and returns its slot. If both had the line `before`,
    /// the trailer keeps its own bytes, or a flip in the leader's would reach both.
    fn follow_kernel(
        &mut self,
        core: CoreId,
        space: SpaceId,
        address: VirtAddr,
        before: Option<(LineAddr, Option<Slot>)>,
    ) -> Option<Slot> {
        let (line, slot) = self.place_in_leader(core, space, address)?;
        let [leaders, trailers] = &mut self.groups;
        let (from, to) = (&leaders.cores[core.index()].l1d, &mut trailers.cores[core.index()].l1d);
        let own = to.find(line);
        if before == Some((line, slot)) && own == slot {
            return slot;
        } else if let Some(stale) = own {
            to.invalidate(stale);
        }
        let slot = slot?;
        to.hold(slot, line, LineState::Shared);
        to.data_mut(slot).copy_from_slice(from.data(slot));
        Some(slot)
    }

    pub fn empty_trailers_code(&mut self, core: CoreId) {
        let caches = self.core(trailer(core));
        caches.l1i.clear();
        caches.lost_code.add_everything();
    }

    /// A frame that is handed out again must not bring its old bytes along.
    pub fn drop_trailers_free_lines(&mut self) {
        let [leaders, trailers] = &mut self.groups;
        for l1d in trailers.cores.iter_mut().map(|caches| &mut caches.l1d) {
            for slot in l1d.slots() {
                if l1d.held(slot).is_some_and(|(line, _)| !leaders.memory.is_in_use(Frame::of(line))) {
                    l1d.invalidate(slot);
                }
            }
        }
    }
}
