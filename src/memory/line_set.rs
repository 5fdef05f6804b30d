//! A sparse set of cache lines.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{EVERYWHERE, MapChange, PAGE_SIZE, follow, pages_within};
use crate::units::{LineAddr, VirtAddr};

/// The shortest line; a page has a bit for each place where one can start.
const GRAIN: u64 = 16;

#[derive(Clone, Debug, Default)]
pub struct LineSet {
    pages: FxHashMap<u64, [u64; (PAGE_SIZE / GRAIN / 64) as usize]>,
}

fn word_and_bit(line: LineAddr) -> (usize, u64) {
    let index = line.0 % PAGE_SIZE / GRAIN;
    ((index / 64) as usize, 1 << (index % 64))
}

impl LineSet {
    pub fn insert(&mut self, line: LineAddr) {
        let (word, bit) = word_and_bit(line);
        self.pages.entry(line.0 / PAGE_SIZE).or_default()[word] |= bit;
    }

    pub fn contains(&self, line: LineAddr) -> bool {
        let (word, bit) = word_and_bit(line);
        self.pages.get(&(line.0 / PAGE_SIZE)).is_some_and(|words| words[word] & bit != 0)
    }

    /// Returns whether the line was there.
    pub fn remove(&mut self, line: LineAddr) -> bool {
        let Some(words) = self.pages.get_mut(&(line.0 / PAGE_SIZE)) else { return false };
        let (word, bit) = word_and_bit(line);
        let present = words[word] & bit != 0;
        words[word] &= !bit;
        if words.iter().all(|&word| word == 0) {
            self.pages.remove(&(line.0 / PAGE_SIZE));
        }
        present
    }

    pub fn has_any_in_page_of(&self, address: VirtAddr) -> bool {
        self.pages.contains_key(&(address.0 / PAGE_SIZE))
    }

    /// Removes and returns, in order, the lines in a range of whole pages.
    pub fn take(&mut self, range: Range<VirtAddr>) -> Vec<LineAddr> {
        let mut lines = Vec::new();
        for number in pages_within(&self.pages, range) {
            for (index, mut word) in self.pages.remove(&number).into_iter().flatten().enumerate() {
                while word != 0 {
                    let place = index as u64 * 64 + u64::from(word.trailing_zeros());
                    lines.push(LineAddr(number * PAGE_SIZE + place * GRAIN));
                    word &= word - 1;
                }
            }
        }
        lines
    }

    pub fn take_all(&mut self) -> Vec<LineAddr> {
        self.take(EVERYWHERE)
    }

    /// Lines go, or move, with their pages.
    pub fn follow(&mut self, change: &MapChange) {
        follow(&mut self.pages, change);
    }
}
