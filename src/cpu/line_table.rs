//! The storage of an L1 data cache, laid out so that a hit takes a dozen host instructions.
//!
//! A table of *hints* guesses the slot from the address. A slot has a tag for loads and a tag for
//! stores, each equal to the line's address only while that access may go ahead, so one comparison
//! stands in for translation, permission, coherence state and alignment. A hit leaves a *stamp*,
//! one more than the core's position, which serves both replacement and the CAM.

use bytemuck::{Pod, Zeroable};

use crate::host_cache::prefetch;
use crate::units::{LineAddr, VirtAddr};

pub(super) const HINTS: usize = 4096;
const HINT_BYTES: usize = HINTS * 4;

pub(super) const LOAD_TAG: usize = 0;
pub(super) const STORE_TAG: usize = 8;
pub(super) const LOAD_STAMP: usize = 16;
pub(super) const STORE_STAMP: usize = 24;
pub(super) const DATA: usize = 32;

/// No access compares equal to a tag with this bit: it is above alignment and below any line.
const CLOSED: u64 = 8;
const INVALID: u64 = 0xf;

/// Enough to number the ways of a set.
const WAY_BITS: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineState {
    Shared,
    Modified,
    /// Modified, but the next store must be reported so that a checkpoint includes the line.
    Checkpointed,
}

/// A place for one line; its offset in the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(usize);

/// With 32-byte lines, a slot is exactly one of the host's.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct HostLine([u8; 64]);

#[derive(Clone)]
pub struct LineTable {
    storage: Box<[HostLine]>,
    line: usize,
    line_shift: u32,
    set_mask: usize,
    ways: usize,
}

impl LineTable {
    pub fn new(size: u64, ways: u64, line: u64) -> LineTable {
        let bytes = HINT_BYTES + (size / line) as usize * (DATA + line as usize);
        let mut table = LineTable {
            storage: vec![HostLine::zeroed(); bytes.div_ceil(64)].into(),
            line: line as usize,
            line_shift: line.trailing_zeros(),
            set_mask: (size / line / ways - 1) as usize,
            ways: ways as usize,
        };
        bytemuck::cast_slice_mut(&mut table.bytes_mut()[..HINT_BYTES]).fill(HINT_BYTES as u32);
        table.slots().for_each(|slot| table.invalidate(slot));
        table
    }

    #[inline(always)]
    pub fn load_hit(&mut self, address: VirtAddr, size: usize, position: u64) -> Option<u64> {
        let at = self.hit(address, size, LOAD_TAG, LOAD_STAMP, position)?;
        let mut value = [0; 8];
        value[..size].copy_from_slice(&self.bytes()[at..at + size]);
        Some(u64::from_le_bytes(value))
    }

    #[inline(always)]
    pub fn store_hit(&mut self, address: VirtAddr, size: usize, value: u64, position: u64) -> Option<()> {
        let at = self.hit(address, size, STORE_TAG, STORE_STAMP, position)?;
        self.bytes_mut()[at..at + size].copy_from_slice(&value.to_le_bytes()[..size]);
        Some(())
    }

    #[inline(always)]
    fn hit(
        &mut self,
        address: VirtAddr,
        size: usize,
        tag: usize,
        stamp: usize,
        position: u64,
    ) -> Option<usize> {
        let slot = bytemuck::cast_slice::<_, u32>(&self.storage)[self.hint_index(address.0)] as usize;
        let offset_mask = self.line as u64 - 1;
        if !size.is_power_of_two() || self.word(slot + tag) != address.0 & (!offset_mask | (size as u64 - 1))
        {
            return None;
        }
        self.set_word(slot + stamp, position + 1);
        Some(slot + DATA + (address.0 & offset_mask) as usize)
    }

    /// Stamps a line that was found the slow way, and points its hint at it.
    #[inline]
    pub fn touch(&mut self, slot: Slot, line: LineAddr, is_store: bool, position: u64) {
        self.set_word(slot.0 + if is_store { STORE_STAMP } else { LOAD_STAMP }, position + 1);
        let hint = self.hint_index(line.0);
        bytemuck::cast_slice_mut(&mut self.storage)[hint] = slot.0 as u32;
    }

    #[inline]
    pub fn find(&self, line: LineAddr) -> Option<Slot> {
        self.set_of(line).find(|slot| self.word(slot.0 + LOAD_TAG) == line.0)
    }

    /// The line's slot, and the one that it would replace: an empty one, or else the least recently used.
    #[inline(always)]
    pub fn look_up(&self, line: LineAddr) -> (Option<Slot>, Slot) {
        // With the default shape known, the search is unrolled and has no branches.
        if (self.ways, self.line) == (4, 32) {
            self.search(line, 4, 32)
        } else {
            self.search(line, self.ways, self.line)
        }
    }

    #[inline(always)]
    fn search(&self, line: LineAddr, ways: usize, length: usize) -> (Option<Slot>, Slot) {
        let stride = DATA + length;
        let first = HINT_BYTES + ((line.0 >> self.line_shift) as usize & self.set_mask) * ways * stride;
        let set: &[u64] = &bytemuck::cast_slice(&self.storage)[first / 8..][..ways * stride / 8];
        let (mut found, mut oldest) = (ways, u64::MAX);
        for way in (0..ways).rev() {
            let field = |offset: usize| set[(way * stride + offset) / 8];
            // A guest that misses here is likely to miss in the next set too.
            prefetch(set, (ways + way) * stride);
            found = if field(LOAD_TAG) == line.0 { way } else { found };
            oldest = oldest.min(field(LOAD_STAMP).max(field(STORE_STAMP)) << WAY_BITS | way as u64);
        }
        let slot = |way: usize| Slot(first + way * stride);
        ((found < ways).then(|| slot(found)), slot(oldest as usize % (1 << WAY_BITS)))
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        let stride = DATA + self.line;
        (0..(self.set_mask + 1) * self.ways).map(move |index| Slot(HINT_BYTES + index * stride))
    }

    /// The lowest address bit that a tag has to store.
    pub fn tag_shift(&self) -> u32 {
        self.line_shift + self.set_mask.count_ones()
    }

    #[inline]
    pub fn held(&self, slot: Slot) -> Option<(LineAddr, LineState)> {
        let line = self.word(slot.0 + LOAD_TAG);
        let state = match self.word(slot.0 + STORE_TAG) {
            INVALID => LineState::Shared,
            tag if tag == line => LineState::Modified,
            _ => LineState::Checkpointed,
        };
        (line != INVALID).then_some((LineAddr(line), state))
    }

    #[inline]
    pub fn hold(&mut self, slot: Slot, line: LineAddr, state: LineState) {
        self.set_word(slot.0 + LOAD_TAG, line.0);
        let store_tag = match state {
            LineState::Shared => INVALID,
            LineState::Modified => line.0,
            LineState::Checkpointed => line.0 | CLOSED,
        };
        self.set_word(slot.0 + STORE_TAG, store_tag);
    }

    #[inline]
    pub fn invalidate(&mut self, slot: Slot) {
        for (field, value) in [(LOAD_TAG, INVALID), (STORE_TAG, INVALID), (LOAD_STAMP, 0), (STORE_STAMP, 0)] {
            self.set_word(slot.0 + field, value);
        }
    }

    /// The stamps of the last load and the last store; zero for none.
    #[inline]
    pub fn stamps(&self, slot: Slot) -> (u64, u64) {
        (self.word(slot.0 + LOAD_STAMP), self.word(slot.0 + STORE_STAMP))
    }

    #[inline]
    pub fn data(&self, slot: Slot) -> &[u8] {
        &self.bytes()[slot.0 + DATA..][..self.line]
    }

    #[inline]
    pub fn data_mut(&mut self, slot: Slot) -> &mut [u8] {
        let line = self.line;
        &mut self.bytes_mut()[slot.0 + DATA..][..line]
    }

    pub fn as_mut_ptr(&mut self) -> *mut u8 {
        self.storage.as_mut_ptr().cast()
    }

    #[inline(always)]
    fn hint_index(&self, address: u64) -> usize {
        (address >> self.line_shift) as usize % HINTS
    }

    #[inline(always)]
    fn set_of(&self, line: LineAddr) -> impl Iterator<Item = Slot> + use<> {
        let stride = DATA + self.line;
        let first = HINT_BYTES + ((line.0 >> self.line_shift) as usize & self.set_mask) * self.ways * stride;
        (0..self.ways).map(move |way| Slot(first + way * stride))
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        bytemuck::cast_slice(&self.storage)
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(&mut self.storage)
    }

    #[inline(always)]
    fn word(&self, offset: usize) -> u64 {
        bytemuck::cast_slice(&self.storage)[offset / 8]
    }

    #[inline(always)]
    fn set_word(&mut self, offset: usize, value: u64) {
        bytemuck::cast_slice_mut(&mut self.storage)[offset / 8] = value;
    }
}
