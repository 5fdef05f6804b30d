//! What a load, a store or a fetch does, as far as a core can tell.

use std::ops::Range;

use reptfd_isa::{Access, Trap};

use super::{Dependences, Inspect, Link};
use crate::units::VirtAddr;

/// When an access is made, and by which instruction.
pub struct Issue<'a> {
    pub position: u64,
    /// The core's clock, to which a miss adds its stall.
    pub clock: &'a mut u64,
    pub dependences: &'a Dependences<'a>,
}

/// Where translated code can find a hit without calling the bus.
#[derive(Clone, Copy)]
pub enum HitTable {
    /// Every access must call the bus.
    None,
    /// The start of a `FlatMemory`'s page table.
    Pages(*mut u8),
    /// The start of a `LineTable`.
    Lines(*mut u8),
}

/// One core's view of memory.
pub trait Bus {
    fn load(&mut self, issue: Issue<'_>, address: VirtAddr, size: usize) -> Result<u64, Trap>;

    fn store(&mut self, issue: Issue<'_>, address: VirtAddr, size: usize, value: u64) -> Result<(), Trap>;

    /// Does all of an aligned access but move its bytes. Returns whether it is now in the hit table.
    fn refill(&mut self, _: Issue<'_>, _: VirtAddr, _: Access) -> bool {
        false
    }

    /// Sends the next access to any of `range` the slow way. That changes only host time.
    fn keep_out(&mut self, _range: &Range<u64>) {}

    /// The core's misses of its L1s so far.
    fn misses(&mut self) -> u64 {
        0
    }

    /// The code from `address` to the end of its line.
    fn fetch(&mut self, issue: Issue<'_>, address: VirtAddr) -> Result<&[u8], Trap>;

    /// A `sync`, `ll` or `sc` is complete, at `ticks`. With no hit table, the bus hears of every one.
    #[inline(always)]
    fn serialise(&mut self, _ticks: u64) {}

    fn set_link(&mut self, address: VirtAddr);

    /// Clears the link, and returns what was left of it for the `sc` to `address` at `position`.
    fn take_link(&mut self, position: u64, address: VirtAddr) -> Link;

    fn lost_code(&mut self) -> &mut LostCode;

    /// One bit, the same for all cores that fetch from the same place.
    fn fetcher(&self) -> u64;

    /// Stays valid while the bus lives. An engine must always be given the same kind.
    fn hit_table(&mut self) -> HitTable;

    fn inspect(&mut self) -> &mut dyn Inspect;
}

/// Code that was fetched and must be fetched again before it runs: evicted, written or unmapped.
#[derive(Clone, Debug, Default)]
pub struct LostCode {
    ranges: Vec<Range<VirtAddr>>,
}

impl LostCode {
    pub fn add(&mut self, range: Range<VirtAddr>) {
        // An idle core never collects, and to forget too much is only slower.
        if self.ranges.len() >= 256 {
            return self.add_everything();
        }
        self.ranges.push(range);
    }

    pub fn add_everything(&mut self) {
        self.ranges = vec![VirtAddr(0)..VirtAddr(u64::MAX); 1];
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Range<VirtAddr>> {
        self.ranges.pop()
    }
}
