//! The storage of the shared L2 and its directory. Banks are interleaved by line, so one array of
//! sets serves them all.

use bytemuck::{Pod, Zeroable};

use super::coherence::copy_line;
use crate::settings::Settings;
use crate::units::{Group, LineAddr};

/// All zeros is an empty way.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Entry {
    /// The line's address, its group and a valid bit.
    key: u64,
    /// The cores that may hold the line.
    pub holders: u32,
    /// Higher in the entries of its set that were used later.
    used: u16,
    owned: u8,
    dirty: u8,
}

fn key(group: Group, line: LineAddr) -> u64 {
    line.0 | (group as u64) << 1 | 1
}

impl Entry {
    pub fn held(&self) -> Option<(Group, LineAddr)> {
        let group = if self.key & 2 == 0 { Group::Checked } else { Group::Redundant };
        (self.key != 0).then_some((group, LineAddr(self.key & !3)))
    }

    /// Whether the holder has the line Modified.
    pub fn is_owned(&self) -> bool {
        self.owned != 0
    }

    pub fn set_owned(&mut self, owned: bool) {
        self.owned = owned.into();
    }

    pub fn is_dirty(&self) -> bool {
        self.dirty != 0
    }

    pub fn flip_address(&mut self, bits: u64) {
        self.key ^= bits;
    }
}

/// A place for one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Way(usize);

/// Four entries, which is a default set, fill one of the host's cache lines.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct HostLine([Entry; 4]);

#[derive(Clone)]
pub struct L2 {
    entries: Vec<HostLine>,
    data: Vec<u8>,
    line: usize,
    line_shift: u32,
    sets: usize,
    ways: usize,
}

impl L2 {
    pub fn new(settings: &Settings) -> L2 {
        let (size, ways, line) =
            (settings.l2_size as usize, settings.l2_ways as usize, settings.line as usize);
        L2 {
            entries: vec![HostLine::zeroed(); (size / line).div_ceil(4)],
            data: vec![0; size],
            line,
            line_shift: line.trailing_zeros(),
            sets: size / line / ways,
            ways,
        }
    }

    pub fn clear(&mut self) {
        self.entries.fill(HostLine::zeroed());
    }

    /// The groups use the same addresses, but not the same pages of memory. So their lines start
    /// half the cache apart, and do not all meet in the same sets.
    #[inline]
    fn set_of(&self, group: Group, line: LineAddr) -> (usize, &[Entry]) {
        let set = ((line.0 >> self.line_shift) as usize + group as usize * (self.sets / 2)) & (self.sets - 1);
        (set * self.ways, &bytemuck::cast_slice(&self.entries)[set * self.ways..][..self.ways])
    }

    #[inline]
    pub fn find(&self, group: Group, line: LineAddr) -> Option<Way> {
        let (first, set) = self.set_of(group, line);
        set.iter().position(|entry| entry.key == key(group, line)).map(|way| Way(first + way))
    }

    /// The way that `line` would replace: an empty one, or else the least recently used.
    #[inline]
    pub fn victim(&self, group: Group, line: LineAddr) -> Way {
        let (first, set) = self.set_of(group, line);
        Way(first + (0..set.len()).min_by_key(|&way| set[way].used).unwrap_or(0))
    }

    /// Makes a line the most recently used of its set.
    #[inline]
    pub fn touch(&mut self, way: Way, group: Group, line: LineAddr) {
        let (first, set) = self.set_of(group, line);
        let newest = set.iter().map(|entry| entry.used).max().unwrap_or(0);
        if newest == u16::MAX {
            self.renumber(first);
            return self.touch(way, group, line);
        }
        self.entry_mut(way).used = newest + 1;
    }

    /// Restarts a set's clock, keeping its order.
    #[cold]
    fn renumber(&mut self, first: usize) {
        let set: &mut [Entry] = &mut bytemuck::cast_slice_mut(&mut self.entries)[first..][..self.ways];
        let before: Vec<u16> = set.iter().map(|entry| entry.used).collect();
        for entry in set.iter_mut().filter(|entry| entry.used != 0) {
            entry.used = before.iter().filter(|&&used| used <= entry.used).count() as u16;
        }
    }

    #[inline]
    pub fn entry(&self, way: Way) -> &Entry {
        &bytemuck::cast_slice(&self.entries)[way.0]
    }

    #[inline]
    pub fn entry_mut(&mut self, way: Way) -> &mut Entry {
        &mut bytemuck::cast_slice_mut(&mut self.entries)[way.0]
    }

    #[inline]
    pub fn hold(&mut self, way: Way, group: Group, line: LineAddr) {
        *self.entry_mut(way) = Entry { key: key(group, line), ..Entry::zeroed() };
    }

    #[inline]
    pub fn invalidate(&mut self, way: Way) {
        *self.entry_mut(way) = Entry::zeroed();
    }

    #[inline]
    pub fn data(&self, way: Way) -> &[u8] {
        &self.data[way.0 * self.line..][..self.line]
    }

    #[inline]
    pub fn data_mut(&mut self, way: Way) -> &mut [u8] {
        &mut self.data[way.0 * self.line..][..self.line]
    }

    /// Takes newer bytes than memory has.
    #[inline]
    pub fn write(&mut self, way: Way, bytes: &[u8]) {
        copy_line(self.data_mut(way), bytes);
        self.entry_mut(way).dirty = 1;
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().flat_map(|line| &line.0)
    }

    /// The lowest address bit that a tag has to store.
    pub fn tag_shift(&self) -> u32 {
        self.line_shift + self.sets.trailing_zeros()
    }
}
