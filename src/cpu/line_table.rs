//! The storage of an L1 data cache, laid out so that a hit takes a dozen host instructions.
//!
//! A slot holds a physical line, and has a *permit* for loads and one for stores. Each equals the
//! line's virtual address only while that access may go ahead, so one comparison stands in for
//! translation, permission, coherence state and alignment. A table of *hints* guesses the slot from
//! the address. Permits and hints save only host time: closing one sends the next access the slow
//! way, which finds the line and opens it again. A hit leaves a *stamp*, one more than the core's
//! position, which serves the CAM and least-recently-used replacement.

use bytemuck::{Pod, Zeroable};

use crate::host_cache::prefetch;
use crate::memory::copy_line;
use crate::random::Jitter;
use crate::replacer::Replacer;
use crate::settings::{Replacement, Settings};
use crate::units::{LineAddr, VirtAddr};

pub(super) const HINTS: usize = 4096;
const HINT_BYTES: usize = HINTS * 4;

pub(super) const LOAD_TAG: usize = 0;
pub(super) const STORE_TAG: usize = 8;
pub(super) const LOAD_STAMP: usize = 16;
pub(super) const STORE_STAMP: usize = 24;
pub(super) const DATA: usize = 32;

/// A permit that no access equals: it has a bit above alignment and below any line.
const CLOSED: u64 = 0xf;

/// Flags beside a line's address. A tag outlasts its line's validity.
const VALID: u64 = 1;
const MODIFIED: u64 = 2;
const NEVER_USED: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineState {
    Shared,
    Modified,
}

/// A place for one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(usize);

impl Slot {
    pub fn index(self) -> usize {
        self.0
    }
}

/// With 32-byte lines, a slot is exactly one of the host's.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct HostLine([u8; 64]);

#[derive(Clone)]
pub struct LineTable {
    /// What a hit needs: the hints, then each slot's permits, stamps and bytes.
    storage: Box<[HostLine]>,
    /// By slot, its physical line and state.
    tags: Box<[u64]>,
    replacer: Replacer,
    line: usize,
    line_shift: u32,
    set_mask: usize,
    ways: usize,
}

impl LineTable {
    pub fn new(settings: &Settings, random: Jitter) -> LineTable {
        let (line, ways) = (settings.line as usize, settings.l1d_ways as usize);
        let slots = settings.l1d_size as usize / line;
        let mut table = LineTable {
            storage: vec![HostLine::zeroed(); (HINT_BYTES + slots * (DATA + line)).div_ceil(64)].into(),
            tags: vec![NEVER_USED; slots].into(),
            replacer: Replacer::new(settings.l1d_replacement, slots / ways, ways, random),
            line,
            line_shift: line.trailing_zeros(),
            set_mask: slots / ways - 1,
            ways,
        };
        bytemuck::cast_slice_mut(&mut table.bytes_mut()[..HINT_BYTES]).fill(HINT_BYTES as u32);
        table.clear();
        table
    }

    pub fn clear(&mut self) {
        for slot in self.slots() {
            self.invalidate(slot);
        }
        self.tags.fill(NEVER_USED);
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

    #[inline(always)]
    pub fn stamp(&mut self, slot: Slot, is_store: bool, position: u64) {
        self.set_word(self.offset(slot) + if is_store { STORE_STAMP } else { LOAD_STAMP }, position + 1);
    }

    /// Lets loads of the line at `address` hit in `slot`, and stores too if one is being made.
    #[inline(always)]
    pub fn open(&mut self, slot: Slot, address: VirtAddr, is_store: bool) {
        let (offset, line) = (self.offset(slot), address.0 & !(self.line as u64 - 1));
        self.set_word(offset + STORE_TAG, if is_store { line } else { CLOSED });
        self.set_word(offset + LOAD_TAG, line);
        let hint = self.hint_index(line);
        bytemuck::cast_slice_mut(&mut self.storage)[hint] = offset as u32;
    }

    /// Lets no access hit at this line's address. A slot that the hint has left is out of reach
    /// already, since only `open` brings a hint back, and it sets both permits afresh.
    #[inline(always)]
    pub fn close(&mut self, line: VirtAddr) {
        let offset = bytemuck::cast_slice::<_, u32>(&self.storage)[self.hint_index(line.0)] as usize;
        if self.word(offset + LOAD_TAG) == line.0 {
            self.close_at(offset);
        }
    }

    #[inline(always)]
    fn close_at(&mut self, offset: usize) {
        self.set_word(offset + LOAD_TAG, CLOSED);
        self.set_word(offset + STORE_TAG, CLOSED);
    }

    /// Sends the next store to each line the slow way, so that a checkpoint hears of it.
    pub fn close_stores(&mut self) {
        for slot in self.slots() {
            if self.tags[slot.0] & MODIFIED != 0 {
                self.set_word(self.offset(slot) + STORE_TAG, CLOSED);
            }
        }
    }

    #[inline(always)]
    pub fn find(&self, line: LineAddr) -> Option<Slot> {
        let first = self.set_of(line) * self.ways;
        self.first_way(first, |tag| tag & !MODIFIED == line.0 | VALID).map(|way| Slot(first + way))
    }

    /// In the set that starts at slot `first`. Four ways are compared without a branch.
    #[inline(always)]
    fn first_way(&self, first: usize, is_wanted: impl Fn(u64) -> bool) -> Option<usize> {
        match self.tags[first..first + self.ways] {
            [a, b, c, d] => {
                let bit = |tag, way: u32| u32::from(is_wanted(tag)) << way;
                let wanted = bit(a, 0) | bit(b, 1) | bit(c, 2) | bit(d, 3);
                (wanted != 0).then(|| wanted.trailing_zeros() as usize)
            }
            ref tags => tags.iter().position(|&tag| is_wanted(tag)),
        }
    }

    /// `invalidate`, then `hold` with `bytes`, `stamp` and `open`, all at once.
    #[inline(always)]
    pub fn replace(
        &mut self,
        slot: Slot,
        line: LineAddr,
        bytes: &[u8],
        address: VirtAddr,
        is_store: bool,
        position: u64,
    ) {
        let (offset, length) = (self.offset(slot), self.line);
        let (permit, hint) = (address.0 & !(length as u64 - 1), self.hint_index(address.0));
        self.tags[slot.0] = line.0 | VALID | if is_store { MODIFIED } else { 0 };
        let words =
            if is_store { [permit, permit, 0, position + 1] } else { [permit, CLOSED, position + 1, 0] };
        let (header, data) = self.bytes_mut()[offset..][..DATA + length].split_at_mut(DATA);
        header.copy_from_slice(bytemuck::bytes_of(&words));
        copy_line(data, bytes);
        bytemuck::cast_slice_mut(&mut self.storage)[hint] = offset as u32;
    }

    /// Like `find`, but a slot that once held the line will do.
    pub fn find_tag(&self, line: LineAddr) -> Option<Slot> {
        let first = self.set_of(line) * self.ways;
        let once_held = || (first..first + self.ways).find(|&slot| self.tags[slot] & !MODIFIED == line.0);
        self.find(line).or_else(|| once_held().map(Slot))
    }

    /// The slot that `line` is to replace: an empty one, if its set has any.
    #[inline(always)]
    pub fn victim(&mut self, line: LineAddr) -> Slot {
        let set = self.set_of(line);
        let first = set * self.ways;
        let way = match self.first_way(first, |tag| tag & VALID == 0) {
            Some(empty) => empty,
            None if self.replacer.policy == Replacement::Lru => self.least_recently_used(first),
            None => self.replacer.choose(set),
        };
        prefetch(&self.storage[..], self.offset(Slot(first + way)));
        Slot(first + way)
    }

    fn least_recently_used(&self, first: usize) -> usize {
        let last_use = |&way: &usize| {
            let (load, store) = self.stamps(Slot(first + way));
            load.max(store)
        };
        (0..self.ways).min_by_key(last_use).unwrap_or(0)
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        (0..self.tags.len()).map(Slot)
    }

    /// The lowest address bit that a tag has to store.
    pub fn tag_shift(&self) -> u32 {
        self.line_shift + self.set_mask.count_ones()
    }

    #[inline(always)]
    pub fn held(&self, slot: Slot) -> Option<(LineAddr, LineState)> {
        let tag = self.tags[slot.0];
        let state = if tag & MODIFIED == 0 { LineState::Shared } else { LineState::Modified };
        (tag & VALID != 0).then_some((LineAddr(tag & !(VALID | MODIFIED)), state))
    }

    #[inline(always)]
    pub fn is_modified(&self, slot: Slot) -> bool {
        self.tags[slot.0] & MODIFIED != 0
    }

    /// The lines that its tags name, valid or not.
    pub fn tagged(&self) -> impl Iterator<Item = LineAddr> {
        self.tags.iter().filter(|&tag| tag & NEVER_USED == 0).map(|tag| LineAddr(tag & !(VALID | MODIFIED)))
    }

    #[inline(always)]
    pub fn hold(&mut self, slot: Slot, line: LineAddr, state: LineState) {
        self.tags[slot.0] = line.0 | VALID | if state == LineState::Modified { MODIFIED } else { 0 };
        self.set_word(self.offset(slot) + STORE_TAG, CLOSED);
    }

    /// Flips `bits` of a tag: the address, or the lowest two, which say valid and Modified.
    pub fn flip_tag(&mut self, slot: Slot, bits: u64) {
        self.tags[slot.0] ^= bits;
        self.close_at(self.offset(slot));
    }

    #[inline(always)]
    pub fn invalidate(&mut self, slot: Slot) {
        self.tags[slot.0] &= !(VALID | MODIFIED);
        self.close_at(self.offset(slot));
        self.set_stamps(slot, (0, 0));
    }

    /// The stamps of the last load and the last store; zero for none.
    #[inline(always)]
    pub fn stamps(&self, slot: Slot) -> (u64, u64) {
        (self.word(self.offset(slot) + LOAD_STAMP), self.word(self.offset(slot) + STORE_STAMP))
    }

    #[inline(always)]
    pub fn set_stamps(&mut self, slot: Slot, (load, store): (u64, u64)) {
        self.set_word(self.offset(slot) + LOAD_STAMP, load);
        self.set_word(self.offset(slot) + STORE_STAMP, store);
    }

    #[inline(always)]
    pub fn data(&self, slot: Slot) -> &[u8] {
        &self.bytes()[self.offset(slot) + DATA..][..self.line]
    }

    #[inline(always)]
    pub fn data_mut(&mut self, slot: Slot) -> &mut [u8] {
        let (offset, line) = (self.offset(slot), self.line);
        &mut self.bytes_mut()[offset + DATA..][..line]
    }

    pub fn as_mut_ptr(&mut self) -> *mut u8 {
        self.storage.as_mut_ptr().cast()
    }

    #[inline(always)]
    fn hint_index(&self, address: u64) -> usize {
        (address >> self.line_shift) as usize % HINTS
    }

    #[inline(always)]
    fn set_of(&self, line: LineAddr) -> usize {
        (line.0 >> self.line_shift) as usize & self.set_mask
    }

    #[inline(always)]
    fn offset(&self, slot: Slot) -> usize {
        HINT_BYTES + slot.0 * (DATA + self.line)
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
