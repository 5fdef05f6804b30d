//! What belongs to one core.

use reptfd_isa::Access;

use super::l1i::L1i;
use super::link::Reservation;
use super::overlap::{Admitted, Overlap};
use super::protocol::{Source, Want};
use super::tlb::{Entry, Mapped, Tlb};
use super::{CacheStatistics, Cam};
use crate::cpu::{LineTable, LostCode, Slot};
use crate::memory::{ADDRESS_LIMIT, Frame, PAGE_SIZE, SpaceAddr};
use crate::random::Jitter;
use crate::settings::Settings;
use crate::units::{CoreId, Cycle, LineAddr, SpaceId, TICKS_PER_CYCLE, VirtAddr};

/// The frames of pages that code was lately fetched from. It saves only host time.
#[derive(Clone)]
pub struct CodePages(Box<[(u64, Frame); CodePages::ENTRIES]>);

impl CodePages {
    const ENTRIES: usize = 256;
    const NONE: (u64, Frame) = (u64::MAX, Frame(0));

    pub fn clear(&mut self) {
        self.0.fill(CodePages::NONE);
    }

    #[inline(always)]
    pub fn find(&self, address: VirtAddr) -> Option<Frame> {
        let page = address.0 / PAGE_SIZE;
        let (known, frame) = self.0[page as usize % CodePages::ENTRIES];
        (known == page).then_some(frame)
    }

    pub fn insert(&mut self, address: VirtAddr, frame: Frame) {
        let page = address.0 / PAGE_SIZE;
        self.0[page as usize % CodePages::ENTRIES] = (page, frame);
    }
}

#[derive(Clone)]
pub struct CoreCaches {
    pub l1d: LineTable,
    pub tlb: Tlb,
    /// The space that its permits and its resident code are for.
    pub space: SpaceId,
    pub l1i: L1i,
    pub lost_code: LostCode,
    pub code_pages: CodePages,
    pub reservation: Reservation,
    /// When it sent the request that has stopped it for good, if one has.
    pub waiting_since: Option<Cycle>,
    pub overlap: Overlap,
    pub node: usize,
    pub statistics: CacheStatistics,
}

impl CoreCaches {
    /// `random` gives each part a stream of its own.
    pub fn new(settings: &Settings, node: usize, random: impl Fn(&str) -> Jitter) -> CoreCaches {
        CoreCaches {
            l1d: LineTable::new(settings, random("l1d")),
            tlb: Tlb::new(settings, random("tlb")),
            space: SpaceId::FIRST,
            l1i: L1i::new(settings, random("l1i")),
            lost_code: LostCode::default(),
            code_pages: CodePages(Box::new([CodePages::NONE; _])),
            reservation: Reservation::default(),
            waiting_since: None,
            overlap: Overlap::new(settings),
            node,
            statistics: CacheStatistics::default(),
        }
    }

    pub fn clear(&mut self) {
        self.l1d.clear();
        self.l1i.clear();
        self.overlap.clear();
        (self.reservation, self.waiting_since) = (Reservation::forgotten(), None);
    }

    /// The line that was fetched by `address` must be fetched again before it runs.
    #[inline]
    pub fn lose_code(&mut self, address: VirtAddr, line: u64) {
        self.lost_code.add(address..address + line);
    }

    /// Puts a line that was fetched by `address` in the instruction cache, and returns its slot.
    #[inline(always)]
    pub fn fill_code(&mut self, line: LineAddr, address: VirtAddr, bytes: &[u8]) -> usize {
        let (slot, evicted) = self.l1i.fill(line, address, bytes);
        if let Some(evicted) = evicted {
            self.lose_code(evicted, bytes.len() as u64);
        }
        slot
    }

    /// The code from `address` to the end of its line, which is in `slot`.
    #[inline(always)]
    pub fn code_from(&mut self, slot: usize, address: VirtAddr, line: u64) -> &[u8] {
        // Only one of a line's addresses at a time is told when it leaves.
        let start = VirtAddr(address.0 & !(line - 1));
        let other = std::mem::replace(self.l1i.fetched_by(slot), start);
        if other != start {
            self.lose_code(other, line);
        }
        &self.l1i.data(slot)[(address - start) as usize..]
    }

    #[inline(always)]
    pub fn stall_for_code(&mut self, clock: &mut u64, cycles: u64) {
        *clock += cycles * TICKS_PER_CYCLE;
        self.statistics.fetch_misses += 1;
        self.statistics.fetch_stall_ticks += cycles * TICKS_PER_CYCLE;
    }

    /// What the TLB has for `address`, if that allows `access`.
    #[inline(always)]
    pub fn translate(&mut self, address: VirtAddr, access: Access) -> Option<(Entry, Mapped)> {
        if address.0 >= ADDRESS_LIMIT {
            return None;
        }
        let entry = self.tlb.find(SpaceAddr::new(self.space, address))?;
        let page = *self.tlb.page(entry, address);
        (page.is_valid && (page.may_store || access != Access::Store)).then_some((entry, page))
    }

    /// Stamps the access of the step at `position`, and lets later ones like it hit.
    #[inline(always)]
    pub fn admit(&mut self, entry: Entry, slot: Slot, address: VirtAddr, is_store: bool, position: u64) {
        self.l1d.stamp(slot, is_store, position);
        self.tlb.note_opened(entry, address);
        self.l1d.open(slot, address, is_store);
    }

    /// Takes a line out of the L1. The CAM still remembers it.
    #[inline(always)]
    pub fn drop_line(&mut self, core: CoreId, slot: Slot, line: LineAddr, cam: &mut Cam) {
        cam.keep(core, line, self.l1d.stamps(slot));
        self.reservation.lose_line(line);
        self.l1d.invalidate(slot);
    }

    /// Stalls the core for a miss that is answered in cycle `answered`, and counts it.
    #[inline(always)]
    pub fn finish_miss(
        &mut self,
        miss: Admitted,
        clock: &mut u64,
        answered: u64,
        want: Want,
        source: Source,
    ) {
        let done = answered * TICKS_PER_CYCLE + miss.issued % TICKS_PER_CYCLE;
        let stall = self.overlap.complete(miss, clock, done);
        self.statistics.count_stall(source, stall);
        self.statistics.load_misses += u64::from(want == Want::Shared);
        self.statistics.store_misses += u64::from(want == Want::Modified);
    }

    /// The core stops for good, waiting for the request of cycle `sent`.
    #[cold]
    pub fn give_up(&mut self, sent: u64, clock: &mut u64) {
        self.waiting_since = Some(Cycle(sent));
        *clock = Cycle::NEVER.ticks();
    }
}
