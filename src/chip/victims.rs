//! The lines that left an L1 in one sampling span while the CAM still had to know them.

use crate::units::{CoreId, LineAddr};

/// Enough for the cores' own misses. The kernel can evict any number of lines in no time.
const USUAL_BUCKETS: usize = 1024;

#[derive(Clone, Copy)]
pub struct Victim {
    pub line: LineAddr,
    pub stamps: (u64, u64),
    pub core: CoreId,
}

/// A list, and a chained hash table over it that empties in time proportional to what it holds. A
/// core that runs alone never searches, so entries are hashed only once one has to.
#[derive(Clone)]
pub struct Victims {
    /// A link is one more than an entry's index, and zero ends a chain.
    heads: Vec<u32>,
    entries: Vec<(Victim, u32)>,
    /// How many of the entries are in the table.
    hashed: usize,
    /// The cores that have any.
    cores: u32,
}

impl Default for Victims {
    fn default() -> Victims {
        Victims { heads: vec![0; USUAL_BUCKETS], entries: Vec::new(), hashed: 0, cores: 0 }
    }
}

impl Victims {
    #[inline(always)]
    fn bucket(&self, line: LineAddr) -> usize {
        (line.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - self.heads.len().trailing_zeros())) as usize
    }

    #[inline(always)]
    pub fn insert(&mut self, victim: Victim) {
        self.cores |= victim.core.bit();
        self.entries.push((victim, 0));
    }

    #[inline(always)]
    pub fn are_all_of(&self, core: CoreId) -> bool {
        self.cores & !core.bit() == 0
    }

    #[inline(always)]
    fn hash(&mut self) {
        if self.entries.len() > 2 * self.heads.len() {
            (self.heads, self.hashed) = (vec![0; 2 * self.entries.len().next_power_of_two()], 0);
        }
        while let Some(&(victim, _)) = self.entries.get(self.hashed) {
            let bucket = self.bucket(victim.line);
            self.entries[self.hashed].1 = self.heads[bucket];
            self.hashed += 1;
            self.heads[bucket] = self.hashed as u32;
        }
    }

    /// Newest first.
    #[inline(always)]
    pub fn of(&mut self, line: LineAddr) -> impl Iterator<Item = &Victim> {
        self.hash();
        self.chain(line).filter(move |victim| victim.line == line)
    }

    #[inline]
    fn chain(&self, line: LineAddr) -> impl Iterator<Item = &Victim> {
        let follow = |link: u32| link.checked_sub(1).map(|index| &self.entries[index as usize]);
        std::iter::successors(follow(self.heads[self.bucket(line)]), move |&&(_, next)| follow(next))
            .map(|(victim, _)| victim)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Victim> {
        self.entries.iter_mut().map(|(victim, _)| victim)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Victim> {
        self.entries.iter().map(|(victim, _)| victim)
    }

    pub fn clear(&mut self) {
        if self.heads.len() > USUAL_BUCKETS {
            *self = Victims::default();
        }
        for index in 0..self.hashed {
            let bucket = self.bucket(self.entries[index].0.line);
            self.heads[bucket] = 0;
        }
        self.entries.clear();
        (self.hashed, self.cores) = (0, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_stays_short_after_the_kernel_has_moved_megabytes() {
        let (mut victims, lines) = (Victims::default(), (0..200_000).map(|index| LineAddr(32 * index)));
        for core in [CoreId(0), CoreId(1)] {
            for line in lines.clone() {
                victims.insert(Victim { line, stamps: (1, 0), core });
            }
        }
        for line in lines {
            assert!(victims.of(line).map(|victim| victim.core.0).eq([1, 0]));
            assert!(victims.chain(line).count() < 20);
        }
        victims.clear();
        assert_eq!(victims.of(LineAddr(0)).count(), 0);
    }
}
