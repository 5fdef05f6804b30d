//! From a core's addresses to frames, and what the caches must do when that changes.

use std::ops::Range;

use reptfd_isa::{Access, Trap};

use super::footprint::Place;
use super::group::GroupState;
use super::tlb::{Entry, Mapped};
use super::{Chip, LINE_LIMIT, Seat};
use crate::cpu::Issue;
use crate::memory::{EVERYWHERE, Frame, MapChange, PAGE_SIZE, SpaceAddr, Touch, Translation};
use crate::settings::Settings;
use crate::units::{Cycle, Group, LineAddr, SpaceId, VirtAddr};

/// In ticks.
#[derive(Clone, Copy)]
pub struct Costs {
    refill: u64,
    page_fault: u64,
}

impl Costs {
    pub fn new(settings: &Settings) -> Costs {
        let page_fault =
            settings.page_fault_cycles + settings.page_size / 1024 * settings.kernel_cycles_per_kb;
        Costs { refill: Cycle(settings.tlb_refill).ticks(), page_fault: Cycle(page_fault).ticks() }
    }
}

impl Chip {
    /// Must precede a core's turn.
    #[inline]
    pub fn run_in(&mut self, seat: Seat, space: SpaceId) {
        let caches = self.core(seat);
        if caches.space != space {
            caches.space = space;
            caches.tlb.close_permits(&mut caches.l1d);
            caches.lost_code.add_everything();
            caches.code_pages.clear();
        }
    }

    /// Looks `address` up in the core's TLB. One that traps has taken no time.
    #[inline(always)]
    pub(super) fn translate(
        &mut self,
        seat: Seat,
        issue: &mut Issue<'_>,
        address: VirtAddr,
        access: Access,
    ) -> Result<(Entry, Mapped), Trap> {
        match self.core(seat).translate(address, access) {
            Some(known) => Ok(known),
            None => self.walk(seat, issue, address, access),
        }
    }

    /// What the kernel's handlers do: the page table, a page fault if need be, and the refill.
    #[inline(never)]
    fn walk(
        &mut self,
        seat: Seat,
        issue: &mut Issue<'_>,
        address: VirtAddr,
        access: Access,
    ) -> Result<(Entry, Mapped), Trap> {
        let (space, costs) = (self.core(seat).space, self.paging_costs);
        let (page, is_fault) = match self.group(seat.group).walked.find(space, address, access) {
            Some(page) => (page, false),
            None => {
                let touch = self.touch(seat, issue.position, space, address, access);
                let touch = touch.ok_or(Trap::Memory { address: address.0, access })?;
                self.group(seat.group).walked.insert(space, address, touch.translation);
                (Mapped::from(touch.translation), touch.is_fault)
            }
        };
        let (caches, before) = (self.core(seat), *issue.clock);
        if is_fault {
            *issue.clock += costs.page_fault;
            caches.statistics.page_faults += 1;
            caches.statistics.page_fault_ticks += costs.page_fault;
        }
        let address = SpaceAddr::new(space, address);
        let entry = caches.tlb.find(address).unwrap_or_else(|| {
            *issue.clock += costs.refill;
            caches.statistics.tlb_misses += 1;
            caches.statistics.tlb_stall_ticks += costs.refill;
            caches.tlb.insert(address, &mut caches.l1d)
        });
        if *issue.clock != before {
            // Both are exceptions, so nothing before them overlaps with anything after.
            caches.overlap.clear();
        }
        *caches.tlb.page(entry, address.address()) = page;
        Ok((entry, page))
    }

    /// The line that has the code at `address`. Once its page has been touched this changes nothing,
    /// since a core skips the fetches that it knows would hit.
    #[inline]
    pub(super) fn locate_code(
        &mut self,
        seat: Seat,
        issue: &mut Issue<'_>,
        address: VirtAddr,
    ) -> Result<LineAddr, Trap> {
        let group = self.group(seat.group);
        let caches = &group.cores[seat.core.index()];
        if let Some(frame) = caches.code_pages.find(address) {
            return Ok(frame.line(address, self.line));
        }
        let frame = match group.memory.translate(caches.space, address) {
            Some(known) if known.permissions.allow(Access::Fetch) => known.frame,
            _ => self.walk(seat, issue, address, Access::Fetch)?.1.frame,
        };
        self.core(seat).code_pages.insert(address, frame);
        Ok(frame.line(address, self.line))
    }

    /// `Memory::touch`, by a step of `seat`.
    #[inline]
    pub(super) fn touch(
        &mut self,
        seat: Seat,
        position: u64,
        space: SpaceId,
        address: VirtAddr,
        access: Access,
    ) -> Option<Touch> {
        let touch = self.group(seat.group).memory.touch(space, address, access)?;
        self.purge_strays(seat.group);
        if let Some(original) = touch.copied {
            self.finish_copy(seat.group, original, touch.translation);
            // Other threads have been loading from the original, where no store will meet them.
            self.group(seat.group).cam.conflict_with_everything(seat.core, position);
        }
        Some(touch)
    }

    /// A page has been copied in memory, which may not have had its newest bytes.
    #[cold]
    fn finish_copy(&mut self, group: Group, original: Translation, copy: Translation) {
        let (mut buffer, size) = ([0; LINE_LIMIT], self.line);
        let bytes = &mut buffer[..size as usize];
        for (from, to) in original.frame.lines(size).zip(copy.frame.lines(size)) {
            self.check_newest(group, from);
            bytes.copy_from_slice(self.newest(group, from));
            let state = self.group(group);
            state.note(Place::Memory, from);
            state.memory.write_line(to, bytes);
            // A checkpoint could not tell what an object held at the time of the copy.
            if let Some(written) = state.written.as_mut().filter(|_| original.is_windowed) {
                written.insert(copy.home.line(VirtAddr(to.0), size));
            }
        }
        let (state, start) = (self.group(group), copy.home.address());
        state.unlink_page(copy.home);
        state.shoot_down(copy.home.space(), start..start + PAGE_SIZE);
    }

    /// Changes the mappings of `space`, from a step of `seat`.
    pub fn remap(&mut self, seat: Seat, position: u64, space: SpaceId, change: &MapChange) {
        let group = self.group(seat.group);
        group.shoot_down(space, change.discarded());
        group.shoot_down(space, change.altered());
        if let MapChange::Fork { parent } = *change {
            group.shoot_down(parent, EVERYWHERE);
        }
        let aftermath = group.memory.apply(space, change);
        if let Some(written) = &mut group.written {
            written.follow(space, change);
        }
        group.cam.conflict_with_everything(seat.core, position);
        group.end_reservations(|line| line.space() == space && change.discarded().contains(&line.address()));
        if aftermath.has_cut_windows {
            group.forget_translations();
        }
        for frame in aftermath.freed {
            self.purge(seat.group, frame);
        }
        self.purge_strays(seat.group);
    }

    /// The kernel takes it from the checked group alone which pages are written, and which are private copies. So
    /// in a group that records, the tracker of stores consults the page table itself, even where a TLB lets the
    /// store by. A per-core scheme has its trailers for that. Until the caches are changed from outside, the TLB
    /// lets a store by only if there is nothing to do.
    #[cold]
    pub(super) fn track_page(&mut self, seat: Seat, position: u64, address: VirtAddr) {
        let group = self.group(seat.group);
        let is_recording = group.written.is_some() && group.cam.is_enabled();
        if is_recording && self.core(seat).translate(address, Access::Store).is_some() {
            let space = self.core(seat).space;
            self.touch(seat, position, space, address, Access::Store);
        }
    }

    /// The kernel fills a frame as it hands it out, which overwrites what a cache had of it.
    #[inline]
    fn purge_strays(&mut self, group: Group) {
        let GroupState { strays, memory, .. } = self.group(group);
        if !strays.is_empty() {
            for frame in strays.extract_if(.., |frame| memory.is_in_use(*frame)).collect::<Vec<_>>() {
                self.purge(group, frame);
            }
        }
    }

    /// Drops a free frame's lines from every cache, unwritten.
    fn purge(&mut self, group: Group, frame: Frame) {
        let state = &mut self.groups[group as usize];
        for line in state.code.take(frame) {
            state.drop_code(line);
        }
        for line in frame.lines(self.line) {
            state.note(Place::Memory, line);
            state.forget_errors(line, |_, _| true);
            let Some(way) = self.l2.find(group, line) else { continue };
            for core in state.existing(self.l2.entry(way).holders) {
                if let Some(slot) = state.cores[core.index()].l1d.find(line) {
                    state.drop_line(core, slot, line);
                }
            }
            self.l2.invalidate(way);
        }
    }
}

impl GroupState {
    /// Makes every core translate `range` afresh.
    fn shoot_down(&mut self, space: SpaceId, range: Range<VirtAddr>) {
        if range.is_empty() {
            return;
        }
        let has_code = self.memory.mappings(space).has_code_in(range.clone());
        let (first, last) =
            (SpaceAddr::new(space, range.start), SpaceAddr::new(space, VirtAddr(range.end.0 - 1)));
        self.walked.remove(first, last);
        self.code_changes += u64::from(has_code);
        for caches in &mut self.cores {
            caches.tlb.remove_range(first, last, &mut caches.l1d);
            if has_code && caches.space == space {
                caches.lost_code.add(range.clone());
                caches.code_pages.clear();
            }
        }
    }

    pub(super) fn forget_translations(&mut self) {
        self.walked.remove(SpaceAddr(0), SpaceAddr(u64::MAX));
        self.code_changes += 1;
        for caches in &mut self.cores {
            caches.tlb.clear(&mut caches.l1d);
            caches.lost_code.add_everything();
            caches.code_pages.clear();
        }
    }
}
