//! One code word, of up to 64 data bits.

use crate::settings::Code;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Word {
    pub data: u64,
    pub check: u128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoded {
    /// It is a code word, though perhaps not the one that was stored.
    Clean(u64),
    Corrected(u64),
    Reported,
}

/// Hamming's code numbers its bits from one, and gives the powers of two to the check bits.
fn data_places() -> impl Iterator<Item = u32> {
    (3..).filter(|place: &u32| !place.is_power_of_two())
}

fn hamming_bits(width: u32) -> u32 {
    (1..).find(|&bits| 1 << bits > width + bits).unwrap_or(0)
}

fn syndrome(data: u64, width: u32) -> u32 {
    (0..width)
        .zip(data_places())
        .filter(|&(bit, _)| data >> bit & 1 != 0)
        .fold(0, |sum, (_, place)| sum ^ place)
}

impl Code {
    pub fn check_bits(self, width: u32) -> u32 {
        match self {
            Code::None => 0,
            Code::Parity => 1,
            Code::Secded => hamming_bits(width) + 1,
            Code::Tmr => 2 * width,
        }
    }

    pub(super) fn encode(self, data: u64, width: u32) -> Word {
        let check = match self {
            Code::None => 0,
            Code::Parity => u128::from(data.count_ones() % 2),
            Code::Secded => {
                let syndrome = syndrome(data, width);
                let parity = (data.count_ones() + syndrome.count_ones()) % 2;
                u128::from(syndrome | parity << hamming_bits(width))
            }
            Code::Tmr => u128::from(data) | u128::from(data) << width,
        };
        Word { data, check }
    }

    pub(super) fn decode(self, word: Word, width: u32) -> Decoded {
        let Word { data, check } = word;
        match self {
            _ if self.encode(data, width) == word => Decoded::Clean(data),
            Code::None | Code::Parity => Decoded::Reported,
            Code::Secded if (data.count_ones() + check.count_ones()).is_multiple_of(2) => Decoded::Reported,
            Code::Secded => {
                let place = syndrome(data, width) ^ (check as u32 % (1 << hamming_bits(width)));
                match data_places().take(width as usize).position(|other| other == place) {
                    Some(bit) => Decoded::Corrected(data ^ 1 << bit),
                    None if place.count_ones() <= 1 => Decoded::Corrected(data),
                    None => Decoded::Reported,
                }
            }
            Code::Tmr => {
                let (second, third) = ((check % (1 << width)) as u64, (check >> width) as u64);
                Decoded::Corrected(data & second | data & third | second & third)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    /// Calls `check` with the data, the places of one or two flipped bits, and what the decoder gives.
    fn for_each_error(code: Code, check: impl Fn(u64, u32, &[u32], Decoded)) {
        let mut random = Random::new(0, "");
        for width in [1, 2, 9, 16, 27, 57, 58, 64] {
            let data = random.below(u64::MAX) >> (64 - width);
            let flipped = |data, bits: &[u32]| {
                let mut word = code.encode(data, width);
                for &bit in bits {
                    match bit.checked_sub(width) {
                        None => word.data ^= 1 << bit,
                        Some(bit) => word.check ^= 1 << bit,
                    }
                }
                code.decode(word, width)
            };
            assert_eq!(flipped(data, &[]), Decoded::Clean(data));
            for first in 0..width + code.check_bits(width) {
                for bits in (0..first).map(|second| vec![first, second]).chain([vec![first]]) {
                    let decoded = flipped(data, &bits);
                    check(data, width, &bits, decoded);
                    let of_zero = match flipped(0, &bits) {
                        Decoded::Clean(error) => Decoded::Clean(data ^ error),
                        Decoded::Corrected(error) => Decoded::Corrected(data ^ error),
                        Decoded::Reported => Decoded::Reported,
                    };
                    assert_eq!(decoded, of_zero, "the data made a difference");
                }
            }
        }
    }

    #[test]
    fn parity_reports_every_single_error_and_no_double_one() {
        for_each_error(Code::Parity, |data, _, bits, decoded| match bits {
            [_] => assert_eq!(decoded, Decoded::Reported),
            _ => assert!(matches!(decoded, Decoded::Clean(wrong) if wrong != data)),
        });
    }

    #[test]
    fn secded_corrects_every_single_error_and_reports_every_double_one() {
        assert_eq!([16, 32, 64].map(|width| Code::Secded.check_bits(width)), [6, 7, 8]);
        for_each_error(Code::Secded, |data, _, bits, decoded| match bits {
            [_] => assert_eq!(decoded, Decoded::Corrected(data)),
            _ => assert_eq!(decoded, Decoded::Reported),
        });
    }

    #[test]
    fn tmr_outvotes_any_error_but_two_copies_of_one_bit() {
        for_each_error(Code::Tmr, |data, width, bits, decoded| match *bits {
            [one, other] if one % width == other % width => {
                assert_eq!(decoded, Decoded::Corrected(data ^ 1 << (one % width)))
            }
            _ => assert_eq!(decoded, Decoded::Corrected(data)),
        });
    }
}
