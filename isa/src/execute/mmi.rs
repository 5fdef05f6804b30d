//! Loongson MMI: integer operations on the lanes of a floating-point register.

use std::convert::identity;

use super::base::insert;
use super::step::{Outcome, Step, trapping_add, trapping_sub, word};
use crate::{Environment, Op, Trap};

#[inline(always)]
pub fn execute<E: Environment>(mut s: Step<E>) -> Outcome {
    let (fs, ft) = (s.fs(), s.ft());
    match s.inst.op {
        Op::SeqCp2 | Op::SequCp2 => s.set_cc(0, fs == ft),
        Op::SltCp2 => s.set_cc(0, (fs as i64) < ft as i64),
        Op::SltuCp2 => s.set_cc(0, fs < ft),
        Op::SleCp2 => s.set_cc(0, fs as i64 <= ft as i64),
        Op::SleuCp2 => s.set_cc(0, fs <= ft),
        op => s.set_fd(compute(op, fs, ft)?),
    }
}

fn compute(op: Op, fs: u64, ft: u64) -> Result<u64, Trap> {
    use Op::*;
    let count = ft as u32 & 0x7f;
    Ok(match op {
        Paddb => U8.zip(fs, ft, |a, b| a + b),
        Paddh => U16.zip(fs, ft, |a, b| a + b),
        Paddw => U32.zip(fs, ft, |a, b| a + b),
        Paddd => fs.wrapping_add(ft),
        Paddsb => I8.zip(fs, ft, |a, b| I8.saturate(a + b)),
        Paddsh => I16.zip(fs, ft, |a, b| I16.saturate(a + b)),
        Paddusb => U8.zip(fs, ft, |a, b| U8.saturate(a + b)),
        Paddush => U16.zip(fs, ft, |a, b| U16.saturate(a + b)),
        Psubb => U8.zip(fs, ft, |a, b| a - b),
        Psubh => U16.zip(fs, ft, |a, b| a - b),
        Psubw => U32.zip(fs, ft, |a, b| a - b),
        Psubd => fs.wrapping_sub(ft),
        Psubsb => I8.zip(fs, ft, |a, b| I8.saturate(a - b)),
        Psubsh => I16.zip(fs, ft, |a, b| I16.saturate(a - b)),
        Psubusb => U8.zip(fs, ft, |a, b| U8.saturate(a - b)),
        Psubush => U16.zip(fs, ft, |a, b| U16.saturate(a - b)),
        Pasubub => U8.zip(fs, ft, |a, b| (a - b).abs()),
        Pavgb => U8.zip(fs, ft, |a, b| (a + b + 1) >> 1),
        Pavgh => U16.zip(fs, ft, |a, b| (a + b + 1) >> 1),
        Biadd => (0..8).map(|i| U8.get(fs, i) as u64).sum(),

        Pmullh => I16.zip(fs, ft, |a, b| a * b),
        Pmulhh => I16.zip(fs, ft, |a, b| (a * b) >> 16),
        Pmulhuh => U16.zip(fs, ft, |a, b| (a * b) >> 16),
        Pmuluw => fs as u32 as u64 * (ft as u32 as u64),
        Pmaddhw => I32.build(|i| (2 * i..2 * i + 2).map(|j| I16.get(fs, j) * I16.get(ft, j)).sum()),

        Pmaxsh => I16.zip(fs, ft, i64::max),
        Pminsh => I16.zip(fs, ft, i64::min),
        Pmaxub => U8.zip(fs, ft, i64::max),
        Pminub => U8.zip(fs, ft, i64::min),
        Pcmpeqb => I8.zip(fs, ft, |a, b| -i64::from(a == b)),
        Pcmpeqh => I16.zip(fs, ft, |a, b| -i64::from(a == b)),
        Pcmpeqw => I32.zip(fs, ft, |a, b| -i64::from(a == b)),
        Pcmpgtb => I8.zip(fs, ft, |a, b| -i64::from(a > b)),
        Pcmpgth => I16.zip(fs, ft, |a, b| -i64::from(a > b)),
        Pcmpgtw => I32.zip(fs, ft, |a, b| -i64::from(a > b)),

        Psllh => U16.build(|i| U16.get(fs, i).unbounded_shl(count)),
        Psllw => U32.build(|i| U32.get(fs, i).unbounded_shl(count)),
        Psrlh => U16.build(|i| U16.get(fs, i).unbounded_shr(count)),
        Psrlw => U32.build(|i| U32.get(fs, i).unbounded_shr(count)),
        Psrah => I16.build(|i| I16.get(fs, i).unbounded_shr(count)),
        Psraw => I32.build(|i| I32.get(fs, i).unbounded_shr(count)),

        Packsswh => I16.pack(I32, fs, ft),
        Packsshb => I8.pack(I16, fs, ft),
        Packushb => U8.pack(I16, fs, ft),
        Punpcklbh => U8.interleave(fs, ft),
        Punpcklhw => U16.interleave(fs, ft),
        Punpcklwd => U32.interleave(fs, ft),
        Punpckhbh => U8.interleave(fs >> 32, ft >> 32),
        Punpckhhw => U16.interleave(fs >> 32, ft >> 32),
        Punpckhwd => U32.interleave(fs >> 32, ft >> 32),
        Pshufh => U16.build(|i| U16.get(fs, ft as u32 >> (2 * i) & 3)),
        Pextrh => U16.get(fs, ft as u32 & 3) as u64,
        Pinsrh0 => insert(fs, ft, 0, 15),
        Pinsrh1 => insert(fs, ft, 16, 31),
        Pinsrh2 => insert(fs, ft, 32, 47),
        Pinsrh3 => insert(fs, ft, 48, 63),
        Pmovmskb => (0..8).map(|i| u64::from(I8.get(fs, i) < 0) << i).sum(),

        Pandn => !fs & ft,
        AndCp2 => fs & ft,
        OrCp2 => fs | ft,
        XorCp2 => fs ^ ft,
        NorCp2 => !(fs | ft),
        AdduCp2 => word(fs.wrapping_add(ft)),
        SubuCp2 => word(fs.wrapping_sub(ft)),
        AddCp2 => trapping_add(fs, ft, word)?,
        SubCp2 => trapping_sub(fs, ft, word)?,
        DaddCp2 => trapping_add(fs, ft, identity)?,
        DsubCp2 => trapping_sub(fs, ft, identity)?,
        SllCp2 => word(fs << (count & 31)),
        SrlCp2 => word((fs as u32 >> (count & 31)).into()),
        SraCp2 => word((fs as i64 >> (count & 31)) as u64),
        DsllCp2 => fs << (count & 63),
        DsrlCp2 => fs >> (count & 63),
        DsraCp2 => (fs as i64 >> (count & 63)) as u64,
        _ => return Err(Trap::ReservedInstruction),
    })
}

/// A way to cut a register into lanes. Their values are `i64`, so that arithmetic on them is exact.
#[derive(Clone, Copy)]
struct Lanes {
    bits: u32,
    signed: bool,
}

const U8: Lanes = Lanes { bits: 8, signed: false };
const I8: Lanes = Lanes { bits: 8, signed: true };
const U16: Lanes = Lanes { bits: 16, signed: false };
const I16: Lanes = Lanes { bits: 16, signed: true };
const U32: Lanes = Lanes { bits: 32, signed: false };
const I32: Lanes = Lanes { bits: 32, signed: true };

impl Lanes {
    fn count(self) -> u32 {
        64 / self.bits
    }

    fn get(self, register: u64, lane: u32) -> i64 {
        let (top, spare) = (register << (64 - self.bits * (lane + 1)), 64 - self.bits);
        if self.signed { top as i64 >> spare } else { (top >> spare) as i64 }
    }

    fn saturate(self, value: i64) -> i64 {
        let min = if self.signed { -1 << (self.bits - 1) } else { 0 };
        value.clamp(min, min + (1 << self.bits) - 1)
    }

    /// A register from the low bits of each lane's value.
    fn build(self, lane: impl Fn(u32) -> i64) -> u64 {
        let mask = (1 << self.bits) - 1;
        (0..self.count()).fold(0, |register, i| register | (lane(i) as u64 & mask) << (self.bits * i))
    }

    fn zip(self, a: u64, b: u64, combine: impl Fn(i64, i64) -> i64) -> u64 {
        self.build(|i| combine(self.get(a, i), self.get(b, i)))
    }

    /// The `wide` lanes of `low` and then of `high`, saturated.
    fn pack(self, wide: Lanes, low: u64, high: u64) -> u64 {
        self.build(|i| self.saturate(wide.get(if i < wide.count() { low } else { high }, i % wide.count())))
    }

    /// Alternate lanes from the low halves of `even` and `odd`.
    fn interleave(self, even: u64, odd: u64) -> u64 {
        self.build(|i| self.get(if i % 2 == 0 { even } else { odd }, i / 2))
    }
}
