//! The storage of the shared L2 and its directory. Banks are interleaved by line, so one array of
//! sets serves them all.
//!
//! Each way is an array of its own, so that a guest's neighbouring lines are the host's neighbours
//! too, and ways that a small guest never fills cost the host's caches nothing.

use bytemuck::{Pod, Zeroable};

use crate::host_cache::{self, prefetch};
use crate::memory::copy_line;
use crate::random::Jitter;
use crate::replacer::Replacer;
use crate::settings::{Replacement, Settings};
use crate::units::{CoreId, Group, LineAddr};

const VALID: u64 = 1;
const REDUNDANT: u64 = 2;
const OWNED: u64 = 4;
const DIRTY: u64 = 8;

/// All zeros is an empty way.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(16))]
pub struct Entry {
    /// The line's address, with the flags above in the bits that it leaves free.
    tag: u64,
    /// The cores that may hold the line.
    pub holders: u32,
    /// Higher in an entry that was used later.
    used: u32,
}

fn tag(group: Group, line: LineAddr) -> u64 {
    line.0 | (group as u64 * REDUNDANT) | VALID
}

impl Entry {
    pub fn held(&self) -> Option<(Group, LineAddr)> {
        let group = if self.tag & REDUNDANT == 0 { Group::Checked } else { Group::Redundant };
        (self.tag & VALID != 0).then_some((group, LineAddr(self.tag & !(VALID | REDUNDANT | OWNED | DIRTY))))
    }

    /// Whether the holder has the line Modified.
    pub fn is_owned(&self) -> bool {
        self.tag & OWNED != 0
    }

    /// The holder that has it Modified. Only a fault makes that more than one.
    #[inline]
    pub fn owners(&self) -> u32 {
        if self.is_owned() { self.holders } else { 0 }
    }

    pub fn set_owned(&mut self, owned: bool) {
        self.tag = self.tag & !OWNED | (u64::from(owned) * OWNED);
    }

    #[inline(always)]
    pub fn add_holder(&mut self, core: CoreId, is_owner: bool) {
        self.holders |= core.bit();
        self.set_owned(is_owner);
    }

    #[inline(always)]
    pub fn remove_owner(&mut self, core: CoreId) {
        self.holders &= !core.bit();
        self.set_owned(false);
    }

    pub fn is_dirty(&self) -> bool {
        self.tag & DIRTY != 0
    }

    /// The first of `bits` says valid, and the second dirty.
    pub fn flip_state(&mut self, bits: u64) {
        self.tag ^= ((bits & 1) * VALID) | ((bits >> 1 & 1) * DIRTY);
    }

    pub fn flip_address(&mut self, bits: u64) {
        self.tag ^= bits;
    }
}

/// A place for one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Way(usize);

/// Entries between one way and the next, so that a set's entries do not share a set of the host's.
const PADDING: usize = 20;

#[derive(Clone)]
pub struct L2 {
    entries: Vec<Entry>,
    data: Vec<u8>,
    replacer: Replacer,
    clock: u32,
    line: usize,
    line_shift: u32,
    sets: usize,
    ways: usize,
    /// Ways are filled in order, so the rest are still empty in every set.
    ways_used: usize,
}

impl L2 {
    pub fn new(settings: &Settings, random: Jitter) -> L2 {
        let (ways, line) = (settings.l2_ways as usize, settings.line as usize);
        let sets = settings.l2_size as usize / line / ways;
        L2 {
            entries: vec![Entry::zeroed(); ways * (sets + PADDING)],
            data: vec![0; ways * (sets + PADDING) * line],
            replacer: Replacer::new(settings.l2_replacement, sets, ways, random),
            clock: 0,
            line,
            line_shift: line.trailing_zeros(),
            sets,
            ways,
            ways_used: 1,
        }
    }

    pub fn clear(&mut self) {
        self.entries[..self.ways_used * (self.sets + PADDING)].fill(Entry::zeroed());
    }

    /// Each group numbers its frames from zero. So their lines start half the cache apart, and do
    /// not all meet in the same sets.
    #[inline(always)]
    fn set_index(&self, group: Group, line: LineAddr) -> usize {
        ((line.0 >> self.line_shift) as usize + group as usize * (self.sets / 2)) & (self.sets - 1)
    }

    #[inline(always)]
    fn set_of(&self, group: Group, line: LineAddr) -> impl Iterator<Item = Way> + use<> {
        let (set, stride) = (self.set_index(group, line), self.sets + PADDING);
        (0..self.ways).map(move |way| Way(set + way * stride))
    }

    /// Tells the host that `line` is about to be looked up.
    #[inline(always)]
    pub fn prefetch(&self, group: Group, line: LineAddr) {
        for Way(index) in self.set_of(group, line).take(self.ways_used) {
            prefetch(&self.entries[..], index * size_of::<Entry>());
            prefetch(&self.data[..], index * self.line);
        }
    }

    /// Tells the host that the lines after this one may follow.
    #[inline(always)]
    pub fn prefetch_next(&self, Way(index): Way) {
        prefetch(&self.entries[..], index * size_of::<Entry>() + host_cache::LINE);
        prefetch(&self.data[..], index * self.line + host_cache::LINE);
    }

    #[inline(always)]
    pub fn find(&self, group: Group, line: LineAddr) -> Option<Way> {
        let (mut way, wanted) = (Way(self.set_index(group, line)), tag(group, line));
        for _ in 0..self.ways_used {
            if self.entry(way).tag & !(OWNED | DIRTY) == wanted {
                return Some(way);
            }
            way.0 += self.sets + PADDING;
        }
        None
    }

    /// The way that `line` is to replace: an empty one, if its set has any.
    #[inline(always)]
    pub fn victim(&mut self, group: Group, line: LineAddr) -> Way {
        let set = self.set_index(group, line);
        match self.set_of(group, line).find(|&way| self.entry(way).tag & VALID == 0) {
            Some(empty) => empty,
            None if self.replacer.policy == Replacement::Lru => {
                self.set_of(group, line).min_by_key(|&way| self.entry(way).used).unwrap_or(Way(set))
            }
            None => Way(set + self.replacer.choose(set) * (self.sets + PADDING)),
        }
    }

    /// Makes a line the most recently used.
    #[inline(always)]
    pub fn touch(&mut self, way: Way) {
        if self.replacer.policy != Replacement::Lru {
            return;
        } else if self.clock == u32::MAX {
            // Halving keeps the order of all but neighbouring uses, and an empty way stays lowest.
            for entry in &mut self.entries {
                entry.used = entry.used.div_ceil(2);
            }
            self.clock = self.clock.div_ceil(2);
        }
        self.clock += 1;
        self.entry_mut(way).used = self.clock;
    }

    #[inline(always)]
    pub fn entry(&self, way: Way) -> &Entry {
        &self.entries[way.0]
    }

    #[inline(always)]
    pub fn entry_mut(&mut self, way: Way) -> &mut Entry {
        &mut self.entries[way.0]
    }

    #[inline(always)]
    pub fn hold(&mut self, way: Way, group: Group, line: LineAddr) {
        if way.0 >= self.ways_used * (self.sets + PADDING) {
            self.ways_used += 1;
        }
        *self.entry_mut(way) = Entry { tag: tag(group, line), ..Entry::zeroed() };
    }

    #[inline(always)]
    pub fn invalidate(&mut self, way: Way) {
        *self.entry_mut(way) = Entry::zeroed();
    }

    #[inline(always)]
    pub fn data(&self, way: Way) -> &[u8] {
        &self.data[way.0 * self.line..][..self.line]
    }

    #[inline(always)]
    pub fn data_mut(&mut self, way: Way) -> &mut [u8] {
        &mut self.data[way.0 * self.line..][..self.line]
    }

    /// Takes newer bytes than memory has.
    #[inline(always)]
    pub fn write(&mut self, way: Way, bytes: &[u8]) {
        copy_line(self.data_mut(way), bytes);
        self.entry_mut(way).tag |= DIRTY;
    }

    /// Takes the line that its owner has evicted.
    #[inline(always)]
    pub fn take_back(&mut self, way: Way, owner: CoreId, bytes: &[u8]) {
        self.write(way, bytes);
        self.entry_mut(way).remove_owner(owner);
        self.prefetch_next(way);
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries[..self.ways_used * (self.sets + PADDING)].iter()
    }

    /// The entry stays in its set, which in the other group is that of another line.
    pub fn flip_group(&mut self, way: Way) {
        self.entry_mut(way).tag ^= REDUNDANT | ((self.sets as u64 / 2) << self.line_shift);
    }

    /// The lowest address bit that a tag has to store.
    pub fn tag_shift(&self) -> u32 {
        self.line_shift + self.sets.trailing_zeros()
    }
}
