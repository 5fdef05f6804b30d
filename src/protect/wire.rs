//! The byte encoding that logs and recordings share: LEB128 numbers and length-prefixed bytes.

/// Bytes that do not decode. A fault can do that to a log, so it is never a panic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

pub trait Put {
    fn put_number(&mut self, number: u64);
    fn put_bytes(&mut self, bytes: &[u8]);

    /// For a value that is as likely to be large as small.
    fn put_word(&mut self, word: u64);

    /// `number` as a signed distance from `previous`, which it replaces.
    fn put_near(&mut self, previous: &mut u64, number: u64) {
        let distance = number.wrapping_sub(std::mem::replace(previous, number)) as i64;
        self.put_number((distance << 1 ^ distance >> 63) as u64);
    }
}

impl Put for Vec<u8> {
    fn put_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.push(number as u8);
    }

    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put_number(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    fn put_word(&mut self, word: u64) {
        self.extend_from_slice(&word.to_le_bytes());
    }
}

pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (first, rest) = self.0.split_first_chunk().ok_or(Malformed)?;
        self.0 = rest;
        Ok(*first)
    }

    pub fn number(&mut self) -> Result<u64, Malformed> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Malformed)
    }

    /// A number that must be less than `bound`.
    pub fn index(&mut self, bound: usize) -> Result<usize, Malformed> {
        usize::try_from(self.number()?).ok().filter(|&index| index < bound).ok_or(Malformed)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.index(usize::MAX)?;
        self.0.split_off(..length).ok_or(Malformed)
    }

    pub fn word(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn near(&mut self, previous: &mut u64) -> Result<u64, Malformed> {
        let folded = self.number()?;
        *previous = previous.wrapping_add(folded >> 1 ^ (folded & 1).wrapping_neg());
        Ok(*previous)
    }
}
