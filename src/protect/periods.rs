//! The log of pending periods: for each sampling span, where each core's block ends.
//!
//! A block's length changes little from one span to the next, so the log has the difference, in a code
//! whose width follows the recent differences. Under LReplay a block ends on a multiple of a fixed
//! *unit* of steps, and only the units are counted. `docs/recordings.md` gives the bits.

use std::io;

use bitstream_io::{BigEndian, BitRead, BitReader, BitWrite, BitWriter};

use super::wire::{Malformed, Reader};
use crate::units::CoreId;

/// No segment comes near this many steps on a core, and below it no sum can overflow.
const STEP_LIMIT: u64 = 1 << 40;

const SHIFT_BITS: u32 = 5;

/// Of one segment. Positions count from its start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Periods {
    /// The unit is two to this power.
    pub shift: u32,
    /// By span, the cores that have a block in it.
    pub spans: Vec<u32>,
    /// Span by span, where each of those blocks ends.
    pub ends: Vec<u64>,
}

/// What both ends of the log remember of one core.
#[derive(Clone, Copy, Default)]
struct Recent {
    end: u64,
    count: u64,
    /// A running mean of the differences, times four.
    spread: u64,
}

impl Recent {
    fn order(&self) -> u32 {
        (self.spread / 4).max(1).ilog2()
    }

    fn learn(&mut self, count: u64, folded: u64) {
        (self.count, self.spread) = (count, self.spread - self.spread / 4 + folded);
    }
}

/// The exponential Golomb code of `order`.
fn put(bits: &mut impl BitWrite, number: u64, order: u32) -> io::Result<()> {
    let shifted = number + (1 << order);
    bits.write_unary::<1>(shifted.ilog2() - order)?;
    bits.write_var(shifted.ilog2(), shifted - (1 << shifted.ilog2()))
}

fn take(bits: &mut impl BitRead, order: u32) -> Option<u64> {
    let length = bits.read_unary::<1>().ok()?.checked_add(order).filter(|&length| length < 48)?;
    Some((1 << length) + bits.read_var::<u64>(length).ok()? - (1 << order))
}

impl Periods {
    /// Where a block ends that began at `start`, if the core was at `sampled` at the last sampling time
    /// and is at `position` now. The steps after it go to the next block, so it may end no earlier than
    /// `sampled`. A core that has not come to a whole unit since gets the largest part of one.
    pub fn end_of_block(&self, start: u64, sampled: u64, position: u64) -> u64 {
        let mut rounded = (0..=self.shift).rev().map(|shift| position >> shift << shift);
        rounded.find(|&end| end >= sampled && end > start).unwrap_or(position)
    }

    /// Each block's span, core and end.
    pub fn blocks(&self) -> impl Iterator<Item = (usize, CoreId, u64)> {
        let places = self.spans.iter().enumerate();
        let places = places.flat_map(|(span, &cores)| CoreId::each(cores).map(move |core| (span, core)));
        places.zip(&self.ends).map(|((span, core), &end)| (span, core, end))
    }

    pub fn pack(&self, cores: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        if !self.spans.is_empty() {
            self.write(&mut BitWriter::endian(&mut bytes, BigEndian), cores).expect("memory takes any bits");
        }
        bytes
    }

    fn write(&self, bits: &mut impl BitWrite, cores: usize) -> io::Result<()> {
        bits.write_var(SHIFT_BITS, self.shift)?;
        put(bits, self.spans.len() as u64, 0)?;
        let (mut recent, mut active, mut ends) = ([Recent::default(); CoreId::LIMIT], 0, self.ends.iter());
        for &span in &self.spans {
            bits.write_bit(span != active)?;
            if span != std::mem::replace(&mut active, span) {
                bits.write_var(cores as u32, span)?;
            }
            for (core, &end) in CoreId::each(span).zip(&mut ends) {
                let (recent, shift) = (&mut recent[core.index()], end.trailing_zeros().min(self.shift));
                let count = (end >> shift) - (std::mem::replace(&mut recent.end, end) >> shift);
                if self.shift != 0 {
                    bits.write_unary::<1>(self.shift - shift)?;
                }
                if shift != self.shift {
                    put(bits, count - 1, 0)?;
                    continue;
                }
                let difference = count as i64 - recent.count as i64;
                let folded = (difference << 1 ^ difference >> 63) as u64;
                put(bits, folded, recent.order())?;
                recent.learn(count, folded);
            }
        }
        bits.byte_align()
    }

    pub fn unpack(bytes: &[u8], cores: usize) -> Result<Periods, Malformed> {
        if bytes.is_empty() {
            return Ok(Periods::default());
        }
        Periods::read(&mut BitReader::endian(bytes, BigEndian), cores).ok_or(Malformed)
    }

    fn read(bits: &mut impl BitRead, cores: usize) -> Option<Periods> {
        let mut periods = Periods { shift: bits.read_var(SHIFT_BITS).ok()?, ..Periods::default() };
        let (mut recent, mut active) = ([Recent::default(); CoreId::LIMIT], 0);
        for _ in 0..take(bits, 0)? {
            if bits.read_bit().ok()? {
                active = bits.read_var(cores as u32).ok()?;
            }
            periods.spans.push(active);
            for core in CoreId::each(active) {
                let halvings = if periods.shift == 0 { 0 } else { bits.read_unary::<1>().ok()? };
                let (recent, shift) = (&mut recent[core.index()], periods.shift.checked_sub(halvings)?);
                let count = if halvings == 0 {
                    let folded = take(bits, recent.order())?;
                    let count = recent.count.wrapping_add(folded >> 1 ^ (folded & 1).wrapping_neg());
                    recent.learn(count, folded);
                    count
                } else {
                    take(bits, 0)? + 1
                };
                let units = (recent.end >> shift).checked_add(count)?;
                if count == 0 || units >= STEP_LIMIT >> shift {
                    return None;
                }
                recent.end = units << shift;
                periods.ends.push(recent.end);
            }
        }
        Some(periods)
    }

    /// From a recording of format 1, which has each length in whole bytes.
    pub(super) fn from_format_1(bytes: &[u8], cores: usize) -> Result<Periods, Malformed> {
        let (mut log, mut periods) = (Reader(bytes), Periods::default());
        let (mut ends, mut active) = ([0; CoreId::LIMIT], 0);
        while !log.is_empty() {
            active ^= log.index(1 << cores)? as u32;
            periods.spans.push(active);
            for core in CoreId::each(active) {
                let (steps, end) = (log.number()?, &mut ends[core.index()]);
                if !(1..STEP_LIMIT - *end).contains(&steps) {
                    return Err(Malformed);
                }
                *end += steps;
                periods.ends.push(*end);
            }
        }
        Ok(periods)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    /// Four cores that make up to `most` steps a span, and `least` unless they are idle.
    fn sampled(shift: u32, least: u64, most: u64, random: &mut Random) -> Periods {
        let mut periods = Periods { shift, ..Periods::default() };
        let mut cores = [(0, 0); 4];
        for _ in 0..500 {
            let mut active = 0;
            for (index, (start, position)) in cores.iter_mut().enumerate() {
                let sampled = *position;
                *position += if random.below(100) == 0 { 0 } else { least + random.below(most - least) };
                let end = periods.end_of_block(*start, sampled, *position);
                assert!((sampled..=*position).contains(&end));
                if end != std::mem::replace(start, end) {
                    active |= 1 << index;
                    periods.ends.push(end);
                }
            }
            periods.spans.push(active);
        }
        periods
    }

    #[test]
    fn what_is_packed_unpacks_the_same() {
        let random = &mut Random::new(0, "");
        for (shift, most) in
            [0, 1, 8, 16].into_iter().flat_map(|shift| [2, 300, 1 << 22].map(|most| (shift, most)))
        {
            let periods = sampled(shift, 0, most, random);
            assert_eq!(Periods::unpack(&periods.pack(4), 4), Ok(periods));
        }
    }

    #[test]
    fn steady_blocks_take_under_a_byte_and_whole_units_under_half() {
        let bits = |shift| {
            let periods = sampled(shift, 600, 630, &mut Random::new(0, ""));
            8 * periods.pack(4).len() / periods.ends.len()
        };
        assert!(bits(0) < 8 && bits(8) < 4, "{} and {}", bits(0), bits(8));
    }

    #[test]
    fn no_flipped_bit_makes_it_panic() {
        let mut bytes = sampled(8, 0, 900, &mut Random::new(0, "")).pack(4);
        for bit in 0..2000 {
            bytes[bit / 8] ^= 1 << (bit % 8);
            let ends = Periods::unpack(&bytes, 4).map(|periods| periods.ends).unwrap_or_default();
            assert!(ends.iter().all(|&end| end < STEP_LIMIT));
        }
    }
}
