//! IEEE 754 arithmetic on integers, with MIPS's legacy NaNs.
//!
//! An operation unpacks its operands, computes a result that is exact or has a sticky lowest bit, and
//! rounds it once. Tininess is detected after rounding. Every NaN result is the default NaN.

use std::cmp::Ordering;

// The exceptions, in the order of the FCSR's fields.
const INEXACT: u32 = 1;
pub const UNDERFLOW: u32 = 2;
const OVERFLOW: u32 = 4;
const DIVISION_BY_ZERO: u32 = 8;
const INVALID: u32 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rounding {
    Nearest,
    TowardZero,
    Up,
    Down,
}

/// A binary interchange format, by the widths of its fields.
#[derive(Clone, Copy)]
pub struct Format {
    exponent: u32,
    fraction: u32,
}

pub const SINGLE: Format = Format { exponent: 8, fraction: 23 };
pub const DOUBLE: Format = Format { exponent: 11, fraction: 52 };

impl Format {
    pub const fn sign(self) -> u64 {
        1 << (self.exponent + self.fraction)
    }

    const fn infinity(self) -> u64 {
        self.sign() - (1 << self.fraction)
    }

    /// Set in a signalling NaN: the opposite of IEEE 754-2008.
    const fn signalling(self) -> u64 {
        1 << (self.fraction - 1)
    }

    /// The exponent of the smallest normal number.
    const fn min_exponent(self) -> i32 {
        2 - (1 << (self.exponent - 1))
    }
}

/// ±`significand` × 2^`exponent`.
#[derive(Clone, Copy)]
pub struct Real {
    negative: bool,
    significand: u128,
    exponent: i32,
}

impl Real {
    /// The exponent of the leading bit.
    fn magnitude(self) -> i32 {
        self.exponent + 127 - self.significand.leading_zeros() as i32
    }

    /// The same number in units of 2^`exponent`. Bits shifted out stick to the lowest.
    fn rescaled(self, exponent: i32) -> Real {
        let shift = exponent.abs_diff(self.exponent);
        let significand = if exponent <= self.exponent {
            self.significand.unbounded_shl(shift)
        } else {
            let kept = self.significand.unbounded_shr(shift);
            kept | u128::from(kept.unbounded_shl(shift) != self.significand)
        };
        Real { significand, exponent, ..self }
    }

    fn signed(self) -> i128 {
        if self.negative { -(self.significand as i128) } else { self.significand as i128 }
    }

    /// The magnitude rounded to a whole number of units of 2^`exponent`, and whether that changed it.
    fn rounded(self, exponent: i32, rounding: Rounding) -> (u128, bool) {
        let quarters = self.rescaled(exponent - 2).significand;
        let (whole, rest) = (quarters >> 2, quarters & 3);
        let away = match rounding {
            Rounding::Nearest => rest + (whole & 1) > 2,
            Rounding::TowardZero => false,
            Rounding::Up => rest != 0 && !self.negative,
            Rounding::Down => rest != 0 && self.negative,
        };
        (whole + u128::from(away), rest != 0)
    }
}

/// An unpacked operand or an unrounded result.
#[derive(Clone, Copy)]
pub enum Number {
    Zero { negative: bool },
    Finite(Real),
    Infinite { negative: bool },
    Nan,
}

use Number::{Finite, Infinite, Nan, Zero};

impl Number {
    pub fn from_integer(value: i64) -> Number {
        Number::new(value < 0, value.unsigned_abs().into(), 0)
    }

    fn new(negative: bool, significand: u128, exponent: i32) -> Number {
        if significand == 0 { Zero { negative } } else { Finite(Real { negative, significand, exponent }) }
    }

    fn is_negative(self) -> bool {
        match self {
            Zero { negative } | Finite(Real { negative, .. }) | Infinite { negative } => negative,
            Nan => false,
        }
    }

    pub fn negated(mut self) -> Number {
        if let Zero { negative } | Finite(Real { negative, .. }) | Infinite { negative } = &mut self {
            *negative = !*negative;
        }
        self
    }
}

/// The modes of one instruction, and the exceptions it has raised so far.
pub struct Unit {
    pub rounding: Rounding,
    /// Whether a result that is subnormal before rounding becomes zero, silently.
    pub flush: bool,
    /// With the trap enabled, a tiny result is an underflow even if it is exact.
    pub traps_underflow: bool,
    pub raised: u32,
}

impl Unit {
    pub fn new(rounding: Rounding) -> Unit {
        Unit { rounding, flush: false, traps_underflow: false, raised: 0 }
    }

    /// Reads the low bits of a register as an operand. A signalling NaN raises Invalid.
    pub fn unpack(&mut self, format: Format, bits: u64) -> Number {
        let negative = bits & format.sign() != 0;
        let fraction = bits & ((1 << format.fraction) - 1);
        let lowest = format.min_exponent() - format.fraction as i32;
        match bits & format.infinity() {
            0 => Number::new(negative, fraction.into(), lowest),
            field if field != format.infinity() => {
                let exponent = lowest + (field >> format.fraction) as i32 - 1;
                Number::new(negative, (fraction | 1 << format.fraction).into(), exponent)
            }
            _ if fraction == 0 => Infinite { negative },
            _ if fraction & format.signalling() != 0 => self.invalid(),
            _ => Nan,
        }
    }

    /// Rounds a result and encodes it.
    pub fn pack(&mut self, format: Format, number: Number) -> u64 {
        let sign = if number.is_negative() { format.sign() } else { 0 };
        sign | match number {
            Zero { .. } => 0,
            Finite(real) if self.flush && real.magnitude() < format.min_exponent() => 0,
            Finite(real) => self.pack_magnitude(format, real),
            Infinite { .. } => format.infinity(),
            Nan => format.infinity() | (format.signalling() - 1),
        }
    }

    fn pack_magnitude(&mut self, format: Format, real: Real) -> u64 {
        let (precision, min_exponent) = (format.fraction as i32, format.min_exponent());
        let exponent = real.magnitude().max(min_exponent);
        let (significand, inexact) = real.rounded(exponent - precision, self.rounding);
        if inexact {
            self.raised |= INEXACT;
        }
        if real.magnitude() < min_exponent && (inexact || self.traps_underflow) {
            let (unbounded, _) = real.rounded(real.magnitude() - precision, self.rounding);
            if real.magnitude() + ((unbounded >> (precision + 1)) as i32) < min_exponent {
                self.raised |= UNDERFLOW;
            }
        }
        // The leading bit, and any carry out of it, adds itself to the exponent field.
        let bits = (((exponent - min_exponent) as u128) << precision) + significand;
        if bits < format.infinity().into() {
            return bits as u64;
        }
        self.raised |= OVERFLOW | INEXACT;
        match (self.rounding, real.negative) {
            (Rounding::Nearest, _) | (Rounding::Up, false) | (Rounding::Down, true) => format.infinity(),
            _ => format.infinity() - 1,
        }
    }

    /// Rounds to an integer no greater than `max`, which is also the result of an invalid conversion.
    pub fn integer(&mut self, number: Number, rounding: Rounding, max: i64) -> i64 {
        match number {
            Zero { .. } => return 0,
            Finite(real) if real.magnitude() < 64 => {
                let (significand, inexact) = real.rounded(0, rounding);
                let value = Real { significand, ..real }.signed();
                if (i128::from(!max)..=i128::from(max)).contains(&value) {
                    self.raised |= if inexact { INEXACT } else { 0 };
                    return value as i64;
                }
            }
            _ => {}
        }
        self.invalid();
        max
    }

    pub fn add(&mut self, a: Number, b: Number) -> Number {
        let cancelled = Zero { negative: self.rounding == Rounding::Down };
        let opposite = a.is_negative() != b.is_negative();
        match (a, b) {
            (Nan, _) | (_, Nan) => Nan,
            (Infinite { .. }, Infinite { .. }) if opposite => self.invalid(),
            (Zero { .. }, Zero { .. }) if opposite => cancelled,
            (Infinite { .. }, _) | (_, Zero { .. }) => a,
            (_, Infinite { .. }) | (Zero { .. }, _) => b,
            (Finite(a), Finite(b)) => {
                // Wider than a product, so bits are lost only where the sum cannot cancel.
                let exponent = a.magnitude().max(b.magnitude()) - 124;
                match a.rescaled(exponent).signed() + b.rescaled(exponent).signed() {
                    0 => cancelled,
                    sum => Number::new(sum < 0, sum.unsigned_abs(), exponent),
                }
            }
        }
    }

    pub fn subtract(&mut self, a: Number, b: Number) -> Number {
        self.add(a, b.negated())
    }

    pub fn multiply(&mut self, a: Number, b: Number) -> Number {
        let negative = a.is_negative() != b.is_negative();
        match (a, b) {
            (Nan, _) | (_, Nan) => Nan,
            (Infinite { .. }, Zero { .. }) | (Zero { .. }, Infinite { .. }) => self.invalid(),
            (Infinite { .. }, _) | (_, Infinite { .. }) => Infinite { negative },
            (Zero { .. }, _) | (_, Zero { .. }) => Zero { negative },
            (Finite(a), Finite(b)) => {
                Number::new(negative, a.significand * b.significand, a.exponent + b.exponent)
            }
        }
    }

    pub fn divide(&mut self, a: Number, b: Number) -> Number {
        let negative = a.is_negative() != b.is_negative();
        match (a, b) {
            (Nan, _) | (_, Nan) => Nan,
            (Infinite { .. }, Infinite { .. }) | (Zero { .. }, Zero { .. }) => self.invalid(),
            (Infinite { .. }, _) => Infinite { negative },
            (Zero { .. }, _) | (_, Infinite { .. }) => Zero { negative },
            (Finite(_), Zero { .. }) => {
                self.raised |= DIVISION_BY_ZERO;
                Infinite { negative }
            }
            (Finite(a), Finite(b)) => {
                let a = a.rescaled(a.magnitude() - 124);
                let quotient = a.significand / b.significand;
                let sticky = u128::from(quotient * b.significand != a.significand);
                Number::new(negative, quotient | sticky, a.exponent - b.exponent)
            }
        }
    }

    pub fn square_root(&mut self, a: Number) -> Number {
        match a {
            Nan | Zero { .. } | Infinite { negative: false } => a,
            Finite(a) if !a.negative => {
                let a = a.rescaled((a.magnitude() - 124) & !1);
                let root = a.significand.isqrt();
                Number::new(false, root | u128::from(root * root != a.significand), a.exponent / 2)
            }
            _ => self.invalid(),
        }
    }

    /// The register `bits` with the sign of the register `sign`. Even a quiet NaN raises Invalid.
    pub fn with_sign(&mut self, format: Format, bits: u64, sign: u64) -> u64 {
        if let Nan = self.unpack(format, bits) {
            let nan = self.invalid();
            return self.pack(format, nan);
        }
        bits & (format.sign() - 1) | sign & format.sign()
    }

    /// Orders two registers, unless one is a NaN. If `signalling`, even a quiet NaN raises Invalid.
    pub fn compare(&mut self, format: Format, a: u64, b: u64, signalling: bool) -> Option<Ordering> {
        let [a, b] = [a, b].map(|bits| {
            let magnitude = (bits & (format.sign() - 1)) as i64;
            match self.unpack(format, bits) {
                Nan => None,
                Zero { .. } => Some(0),
                number => Some(if number.is_negative() { -magnitude } else { magnitude }),
            }
        });
        let order = a.zip(b).map(|(a, b)| a.cmp(&b));
        if order.is_none() && signalling {
            self.invalid();
        }
        order
    }

    fn invalid(&mut self) -> Number {
        self.raised |= INVALID;
        Nan
    }
}
