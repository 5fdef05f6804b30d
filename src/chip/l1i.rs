//! An instruction cache. A hit changes nothing in it, so a core may skip the fetches that it knows
//! would hit. It knows them by virtual address, so each line remembers the one that it was fetched by.

use crate::memory::copy_line;
use crate::random::Jitter;
use crate::replacer::Replacer;
use crate::settings::Settings;
use crate::units::{LineAddr, VirtAddr};

#[derive(Clone, Copy, Default)]
struct Tag {
    /// It outlasts the line's validity.
    line: Option<LineAddr>,
    is_valid: bool,
    fetched_by: VirtAddr,
}

#[derive(Clone)]
pub struct L1i {
    tags: Vec<Tag>,
    data: Vec<u8>,
    replacer: Replacer,
    sets: usize,
    ways: usize,
    line: usize,
}

impl L1i {
    pub fn new(settings: &Settings, random: Jitter) -> L1i {
        let (size, ways, line) =
            (settings.l1i_size as usize, settings.l1i_ways as usize, settings.line as usize);
        let sets = size / line / ways;
        let replacer = Replacer::new(settings.l1i_replacement, sets, ways, random);
        L1i { tags: vec![Tag::default(); size / line], data: vec![0; size], replacer, sets, ways, line }
    }

    fn set_of(&self, line: LineAddr) -> usize {
        (line.0 >> self.line.trailing_zeros()) as usize & (self.sets - 1)
    }

    fn slots_for(&self, line: LineAddr) -> std::ops::Range<usize> {
        self.set_of(line) * self.ways..(self.set_of(line) + 1) * self.ways
    }

    #[inline(always)]
    pub fn find(&self, line: LineAddr) -> Option<usize> {
        self.slots_for(line).find(|&slot| self.tags[slot].is_valid && self.tags[slot].line == Some(line))
    }

    /// Like `find`, but a slot that once held the line will do.
    pub fn find_tag(&self, line: LineAddr) -> Option<usize> {
        self.find(line).or_else(|| self.slots_for(line).find(|&slot| self.tags[slot].line == Some(line)))
    }

    /// Returns the line's slot, and the address by which the line that was in it had been fetched.
    #[inline(always)]
    pub fn fill(&mut self, line: LineAddr, address: VirtAddr, bytes: &[u8]) -> (usize, Option<VirtAddr>) {
        let (set, empty) = (self.set_of(line), self.slots_for(line).find(|&slot| !self.tags[slot].is_valid));
        let slot = empty.unwrap_or_else(|| set * self.ways + self.replacer.choose(set));
        copy_line(self.data_mut(slot), bytes);
        let tag = Tag { line: Some(line), is_valid: true, fetched_by: address };
        let evicted = std::mem::replace(&mut self.tags[slot], tag);
        (slot, evicted.is_valid.then_some(evicted.fetched_by))
    }

    #[inline]
    pub fn fetched_by(&mut self, slot: usize) -> &mut VirtAddr {
        &mut self.tags[slot].fetched_by
    }

    pub fn flip_validity(&mut self, slot: usize) {
        self.tags[slot].is_valid ^= true;
    }

    pub fn clear(&mut self) {
        self.tags.fill(Tag::default());
    }

    pub fn held(&self, slot: usize) -> Option<LineAddr> {
        self.tags[slot].line.filter(|_| self.tags[slot].is_valid)
    }

    /// Each line that it holds, with its slot.
    pub fn lines(&self) -> impl Iterator<Item = (LineAddr, usize)> {
        (0..self.tags.len()).filter_map(|slot| Some((self.held(slot)?, slot)))
    }

    /// The lines that its tags name, valid or not.
    pub fn tagged(&self) -> impl Iterator<Item = LineAddr> {
        self.tags.iter().filter_map(|tag| tag.line)
    }

    #[inline]
    pub fn data(&self, slot: usize) -> &[u8] {
        &self.data[slot * self.line..][..self.line]
    }

    pub fn data_mut(&mut self, slot: usize) -> &mut [u8] {
        &mut self.data[slot * self.line..][..self.line]
    }
}
