//! Adjacent bits that a fault gives a value, whatever they held.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forced {
    pub first: u64,
    pub count: u64,
    /// It repeats, if there are more than 64.
    pub value: u64,
}

impl Forced {
    pub fn range(self) -> std::ops::Range<u64> {
        self.first..self.first + self.count
    }

    /// The bits of `bytes` that have another value now.
    pub fn differing(self, bytes: &[u8]) -> Vec<u64> {
        let differs = |&bit: &u64| {
            let held = bytes[bit as usize / 8] >> (bit % 8) & 1;
            u64::from(held) != self.value >> ((bit - self.first) % 64) & 1
        };
        (self.first..(self.first + self.count).min(8 * bytes.len() as u64)).filter(differs).collect()
    }

    /// The same for a word, as a mask.
    pub fn differing_in(self, word: u64) -> u64 {
        self.differing(&word.to_le_bytes()).into_iter().fold(0, |mask, bit| mask | 1 << bit)
    }
}
