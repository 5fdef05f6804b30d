//! How an entry's bits are divided among code words.
//!
//! The data bits come first, and then the check bits. Any `interleave` neighbouring bits belong to
//! different words, so that a burst of that length is a single error in each.

use std::collections::{BTreeMap, BTreeSet};

use super::word::{Decoded, Word};
use crate::settings::Code;

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    code: Code,
    /// The entry's data bits.
    width: u64,
    interleave: u64,
}

/// What the decoders make of an entry, from the least serious to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reading {
    Clean,
    Corrected,
    Reported,
}

impl Layout {
    pub fn new(code: Code, width: u64, interleave: u64) -> Layout {
        Layout { code, width, interleave: interleave.min(width).max(1) }
    }

    pub fn has_code(&self) -> bool {
        self.code != Code::None
    }

    fn words(&self) -> u64 {
        self.width.div_ceil(64 * self.interleave) * self.interleave
    }

    fn word_width(&self) -> u32 {
        self.width.div_ceil(self.words()) as u32
    }

    pub fn check_bits(&self) -> u64 {
        if self.has_code() { self.words() * u64::from(self.code.check_bits(self.word_width())) } else { 0 }
    }

    /// With the check bits.
    pub fn stored_bits(&self) -> u64 {
        self.width + self.check_bits()
    }

    /// The word that a stored bit is in, and the bit as an error in that word.
    fn locate(&self, bit: u64) -> (u64, Word) {
        if let Some(check) = bit.checked_sub(self.width) {
            return (bit % self.words(), Word { data: 0, check: 1 << (check / self.words()) });
        }
        let row = self.interleave * u64::from(self.word_width());
        let word = bit / row * self.interleave + bit % self.interleave;
        (word, Word { data: 1 << (bit % row / self.interleave), check: 0 })
    }

    fn decode(&self, flipped: &BTreeSet<u64>) -> BTreeMap<u64, Decoded> {
        let mut errors: BTreeMap<u64, Word> = BTreeMap::new();
        for (word, Word { data, check }) in flipped.iter().map(|&bit| self.locate(bit)) {
            let error = errors.entry(word).or_default();
            (error.data, error.check) = (error.data | data, error.check | check);
        }
        errors.into_iter().map(|(word, error)| (word, self.code.decode(error, self.word_width()))).collect()
    }

    /// Adds `bits` to those that are `flipped`. Returns the data bits that every read will get wrong,
    /// since a decoder takes their word for another. Such a word is no longer listed.
    pub fn strike(&self, flipped: &mut BTreeSet<u64>, bits: impl IntoIterator<Item = u64>) -> Vec<u64> {
        for bit in bits.into_iter().filter(|&bit| bit < self.stored_bits()) {
            if !flipped.remove(&bit) {
                flipped.insert(bit);
            }
        }
        let decoded = self.decode(flipped);
        let mistake_in = |bit| {
            let (word, place) = self.locate(bit);
            match decoded.get(&word) {
                Some(&(Decoded::Clean(mistake) | Decoded::Corrected(mistake))) => (mistake, place.data),
                Some(Decoded::Reported) | None => (0, place.data),
            }
        };
        flipped.retain(|&bit| mistake_in(bit).0 == 0);
        (0..self.width)
            .filter(|&bit| matches!(mistake_in(bit), (mistake, place) if mistake & place != 0))
            .collect()
    }

    pub fn read(&self, flipped: &BTreeSet<u64>) -> Reading {
        let reading = |decoded| match decoded {
            Decoded::Clean(_) => Reading::Clean,
            Decoded::Corrected(_) => Reading::Corrected,
            Decoded::Reported => Reading::Reported,
        };
        self.decode(flipped).into_values().map(reading).max().unwrap_or(Reading::Clean)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    fn burst(layout: Layout, bits: Range<u64>) -> (Vec<u64>, Reading) {
        let mut flipped = BTreeSet::new();
        (layout.strike(&mut flipped, bits), layout.read(&flipped))
    }

    #[test]
    fn interleaving_makes_a_burst_a_single_error_in_each_word() {
        for width in [9, 22, 27, 64, 256, 1024] {
            let layout = Layout::new(Code::Secded, width, 4);
            for first in 0..layout.stored_bits() {
                assert_eq!(burst(layout, first..first + 4), (vec![], Reading::Corrected), "{width} {first}");
            }
        }
    }

    #[test]
    fn without_it_a_burst_defeats_each_code_in_its_own_way() {
        let line = |code| Layout::new(code, 256, 1);
        assert_eq!([Code::Parity, Code::Secded, Code::Tmr].map(|code| line(code).check_bits()), [4, 32, 512]);
        assert_eq!(burst(line(Code::Parity), 70..72), (vec![70, 71], Reading::Clean));
        assert_eq!(burst(line(Code::Parity), 63..65), (vec![], Reading::Reported));
        assert_eq!(burst(line(Code::Secded), 70..72), (vec![], Reading::Reported));
        assert_eq!(
            burst(line(Code::Secded), 65..68).0.len(),
            3 + usize::from(!(5u32 ^ 6 ^ 7).is_power_of_two())
        );
    }
}
