//! A set of addresses, kept as the fewest ranges, that can find a range of a given size quickly.

use std::ops::Range;

use imbl::{OrdMap, OrdSet};

use crate::units::VirtAddr;

#[derive(Clone, Debug, Default)]
pub struct Ranges {
    ends: OrdMap<VirtAddr, VirtAddr>,
    /// The length and start of each.
    by_length: OrdSet<(u64, VirtAddr)>,
}

impl Ranges {
    fn put(&mut self, range: Range<VirtAddr>) {
        if !range.is_empty() {
            self.ends.insert(range.start, range.end);
            self.by_length.insert((range.end - range.start, range.start));
        }
    }

    fn take(&mut self, whole: &Range<VirtAddr>) {
        self.ends.remove(&whole.start);
        self.by_length.remove(&(whole.end - whole.start, whole.start));
    }

    /// The ranges that overlap `range` or adjoin it, whole.
    fn touching(&self, range: &Range<VirtAddr>) -> Vec<Range<VirtAddr>> {
        if range.is_empty() || self.ends.is_empty() {
            return Vec::new();
        }
        let below = self.ends.get_prev(&range.start).filter(|&(_, &end)| end >= range.start);
        let first = below.map_or(range.start, |(&start, _)| start);
        self.ends.range(first..=range.end).map(|(&start, &end)| start..end).collect()
    }

    pub fn within(&self, range: Range<VirtAddr>) -> Vec<Range<VirtAddr>> {
        let cut = |whole: Range<VirtAddr>| whole.start.max(range.start)..whole.end.min(range.end);
        self.touching(&range).into_iter().map(cut).filter(|part| !part.is_empty()).collect()
    }

    pub fn insert(&mut self, mut range: Range<VirtAddr>) {
        for whole in self.touching(&range) {
            self.take(&whole);
            range = range.start.min(whole.start)..range.end.max(whole.end);
        }
        self.put(range);
    }

    pub fn remove(&mut self, range: Range<VirtAddr>) {
        for whole in self.touching(&range) {
            self.take(&whole);
            self.put(whole.start..range.start);
            self.put(range.end..whole.end);
        }
    }

    pub fn relocate(&mut self, from: Range<VirtAddr>, to: VirtAddr) {
        for part in self.within(from.clone()) {
            self.remove(part.clone());
            self.insert(to + (part.start - from.start)..to + (part.end - from.start));
        }
    }

    /// The highest address from which `length` bytes are all in the set. It looks once for
    /// each different length that is enough, however many ranges have it.
    pub fn highest_fit(&self, length: u64) -> Option<VirtAddr> {
        let (mut highest, mut bound) = (None, u64::MAX);
        while let Some(&(found, start)) = self.by_length.get_prev(&(bound, VirtAddr(u64::MAX)))
            && found >= length
        {
            highest = highest.max(Some(start + (found - length)));
            bound = found - 1;
        }
        highest
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha8Rng;
    use rand_chacha::rand_core::{RngCore, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_flag_for_each_address() {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let (mut ranges, mut flags) = (Ranges::default(), [false; 80]);
        for _ in 0..5000 {
            let [start, length, wanted, inserts] = [70, 10, 12, 2].map(|bound| random.next_u64() % bound);
            let range = VirtAddr(start)..VirtAddr(start + length);
            if inserts == 1 {
                ranges.insert(range)
            } else {
                ranges.remove(range)
            }
            flags[start as usize..][..length as usize].fill(inserts == 1);

            let fit = flags.windows(wanted as usize + 1).rposition(|window| !window.contains(&false));
            assert_eq!(ranges.highest_fit(wanted + 1), fit.map(|start| VirtAddr(start as u64)));
            let listed = ranges
                .within(VirtAddr(5)..VirtAddr(60))
                .into_iter()
                .flat_map(|part| part.start.0..part.end.0);
            assert!(listed.eq((5..60).filter(|&address| flags[address as usize])));
        }
    }
}
