//! What each arithmetic instruction computes, as a function of its operands alone.

use super::soft::{DOUBLE, Format, Number, Rounding, SINGLE, Unit};
use crate::Op;

/// A result, and how much of its register it replaces.
#[derive(Clone, Copy)]
pub enum Value {
    Word(u32),
    Doubleword(u64),
}

type Binary = fn(&mut Unit, Number, Number) -> Number;

impl Unit {
    /// The result of `op` on the values of `fs`, `ft` and `fr`, or `None` if it is not arithmetic.
    pub fn evaluate(&mut self, op: Op, operands: [u64; 3], fused: bool) -> Option<Value> {
        use Op::*;
        use Rounding::{Down, Nearest, TowardZero, Up};
        let (fs, current) = (operands[0], self.rounding);
        let word = |bits: u64| Value::Word(bits as u32);
        Some(match op {
            AbsS | NegS | AddS | SubS | MulS | DivS | SqrtS | RecipS | RsqrtS | MaddS | MsubS | NmaddS
            | NmsubS => word(self.arithmetic(op, SINGLE, operands, fused)?),
            AbsD | NegD | AddD | SubD | MulD | DivD | SqrtD | RecipD | RsqrtD | MaddD | MsubD | NmaddD
            | NmsubD => Value::Doubleword(self.arithmetic(op, DOUBLE, operands, fused)?),
            AbsPs | NegPs | AddPs | SubPs | MulPs | MaddPs | MsubPs | NmaddPs | NmsubPs => {
                let lower = self.arithmetic(op, SINGLE, operands, fused)?;
                let upper = self.arithmetic(op, SINGLE, operands.map(|pair| pair >> 32), fused)?;
                Value::Doubleword(upper << 32 | lower)
            }

            CvtSD => word(self.convert(DOUBLE, SINGLE, fs)),
            CvtSW => word(self.pack(SINGLE, Number::from_integer(fs as i32 as i64))),
            CvtSL => word(self.pack(SINGLE, Number::from_integer(fs as i64))),
            CvtSPl => word(fs),
            CvtSPu => word(fs >> 32),
            CvtDS => Value::Doubleword(self.convert(SINGLE, DOUBLE, fs)),
            CvtDW => Value::Doubleword(self.pack(DOUBLE, Number::from_integer(fs as i32 as i64))),
            CvtDL => Value::Doubleword(self.pack(DOUBLE, Number::from_integer(fs as i64))),

            CvtWS => self.word(SINGLE, fs, current),
            CvtWD => self.word(DOUBLE, fs, current),
            CvtLS => self.long(SINGLE, fs, current),
            CvtLD => self.long(DOUBLE, fs, current),
            RoundWS => self.word(SINGLE, fs, Nearest),
            RoundWD => self.word(DOUBLE, fs, Nearest),
            RoundLS => self.long(SINGLE, fs, Nearest),
            RoundLD => self.long(DOUBLE, fs, Nearest),
            TruncWS => self.word(SINGLE, fs, TowardZero),
            TruncWD => self.word(DOUBLE, fs, TowardZero),
            TruncLS => self.long(SINGLE, fs, TowardZero),
            TruncLD => self.long(DOUBLE, fs, TowardZero),
            CeilWS => self.word(SINGLE, fs, Up),
            CeilWD => self.word(DOUBLE, fs, Up),
            CeilLS => self.long(SINGLE, fs, Up),
            CeilLD => self.long(DOUBLE, fs, Up),
            FloorWS => self.word(SINGLE, fs, Down),
            FloorWD => self.word(DOUBLE, fs, Down),
            FloorLS => self.long(SINGLE, fs, Down),
            FloorLD => self.long(DOUBLE, fs, Down),
            _ => return None,
        })
    }

    fn arithmetic(&mut self, op: Op, format: Format, operands: [u64; 3], fused: bool) -> Option<u64> {
        use Op::*;
        let [fs, ft, _] = operands;
        Some(match op {
            AbsS | AbsD | AbsPs => self.with_sign(format, fs, 0),
            NegS | NegD | NegPs => self.with_sign(format, fs, !fs),
            AddS | AddD | AddPs => self.binary(format, fs, ft, Unit::add),
            SubS | SubD | SubPs => self.binary(format, fs, ft, Unit::subtract),
            MulS | MulD | MulPs => self.binary(format, fs, ft, Unit::multiply),
            DivS | DivD => self.binary(format, fs, ft, Unit::divide),
            SqrtS | SqrtD => self.root(format, fs),
            RecipS | RecipD => self.reciprocal(format, fs),
            RsqrtS | RsqrtD => {
                let root = self.root(format, fs);
                self.reciprocal(format, root)
            }
            MaddS | MaddD | MaddPs => self.accumulate(format, operands, fused, Unit::add),
            MsubS | MsubD | MsubPs => self.accumulate(format, operands, fused, Unit::subtract),
            NmaddS | NmaddD | NmaddPs => self.accumulate(format, operands, fused, Unit::add) ^ format.sign(),
            NmsubS | NmsubD | NmsubPs => {
                self.accumulate(format, operands, fused, Unit::subtract) ^ format.sign()
            }
            _ => return None,
        })
    }

    fn binary(&mut self, format: Format, a: u64, b: u64, operation: Binary) -> u64 {
        let (a, b) = (self.unpack(format, a), self.unpack(format, b));
        let result = operation(self, a, b);
        self.pack(format, result)
    }

    fn root(&mut self, format: Format, a: u64) -> u64 {
        let a = self.unpack(format, a);
        let root = self.square_root(a);
        self.pack(format, root)
    }

    fn reciprocal(&mut self, format: Format, a: u64) -> u64 {
        let one = self.pack(format, Number::from_integer(1));
        self.binary(format, one, a, Unit::divide)
    }

    /// `combine(fs × ft, fr)`, rounding the product unless `fused`.
    fn accumulate(&mut self, format: Format, operands: [u64; 3], fused: bool, combine: Binary) -> u64 {
        let [fs, ft, fr] = operands.map(|bits| self.unpack(format, bits));
        let mut product = self.multiply(fs, ft);
        if !fused {
            let rounded = self.pack(format, product);
            product = self.unpack(format, rounded);
        }
        let result = combine(self, product, fr);
        self.pack(format, result)
    }

    fn convert(&mut self, from: Format, to: Format, bits: u64) -> u64 {
        let number = self.unpack(from, bits);
        self.pack(to, number)
    }

    fn word(&mut self, format: Format, bits: u64, rounding: Rounding) -> Value {
        let number = self.unpack(format, bits);
        Value::Word(self.integer(number, rounding, i32::MAX.into()) as u32)
    }

    fn long(&mut self, format: Format, bits: u64, rounding: Rounding) -> Value {
        let number = self.unpack(format, bits);
        Value::Doubleword(self.integer(number, rounding, i64::MAX) as u64)
    }
}
