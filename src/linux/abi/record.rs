//! Structures laid out for the guest, little-endian.

#[derive(Default)]
pub struct Record(pub Vec<u8>);

impl Record {
    pub fn bytes(mut self, bytes: &[u8]) -> Record {
        self.0.extend_from_slice(bytes);
        self
    }

    pub fn u16(self, value: u16) -> Record {
        self.bytes(&value.to_le_bytes())
    }

    pub fn u32(self, value: u32) -> Record {
        self.bytes(&value.to_le_bytes())
    }

    pub fn u64(self, value: u64) -> Record {
        self.bytes(&value.to_le_bytes())
    }

    pub fn words(self, words: &[u64]) -> Record {
        words.iter().fold(self, |record, &word| record.u64(word))
    }

    /// Adds zeros up to `offset`.
    pub fn pad_to(mut self, offset: usize) -> Record {
        self.0.resize(offset, 0);
        self
    }
}
