//! Loongson EXT and EXT2.

use super::base::{signed_division, unsigned_division};
use super::step::{NEXT, Outcome, Step, with_low_word, word};
use crate::Address::{Quad, Short, ShortIndex};
use crate::{Environment, Op, Trap};

#[inline(always)]
pub fn execute<E: Environment>(mut s: Step<E>) -> Outcome {
    use Op::*;
    let (inst, rs, rt, ft) = (s.inst, s.rs(), s.rt(), s.ft());
    let (urs, urt) = (rs as u32 as u64, rt as u32 as u64);
    // Dividing by zero gives zero.
    let quotient = |division: Option<(u64, u64)>| division.unwrap_or_default().0;
    let remainder = |division: Option<(u64, u64)>| division.unwrap_or_default().1;
    match inst.op {
        Gsmult | Gsmultu => s.set_rd(word(rs.wrapping_mul(rt))),
        Gsdmult | Gsdmultu => s.set_rd(rs.wrapping_mul(rt)),
        Gsdiv => s.set_rd(word(quotient(signed_division(word(rs), word(rt))))),
        Gsmod => s.set_rd(word(remainder(signed_division(word(rs), word(rt))))),
        Gsdivu => s.set_rd(word(quotient(unsigned_division(urs, urt)))),
        Gsmodu => s.set_rd(word(remainder(unsigned_division(urs, urt)))),
        Gsddiv => s.set_rd(quotient(signed_division(rs, rt))),
        Gsdmod => s.set_rd(remainder(signed_division(rs, rt))),
        Gsddivu => s.set_rd(quotient(unsigned_division(rs, rt))),
        Gsdmodu => s.set_rd(remainder(unsigned_division(rs, rt))),

        Gslq => s.load_pair(Step::write_gpr),
        Gslqc1 => s.load_pair(Step::write_fpr),
        Gssq => s.store_pair(rt, s.regs.gpr[inst.rq()]),
        Gssqc1 => s.store_pair(ft, s.regs.fpr[inst.rq()]),

        Gslwlc1 => s.load_left(Short, 4, ft, Step::set_ft),
        Gslwrc1 => s.load_right(Short, 4, ft, Step::set_ft),
        Gsldlc1 => s.load_left(Short, 8, ft, Step::set_ft),
        Gsldrc1 => s.load_right(Short, 8, ft, Step::set_ft),
        Gsswlc1 => s.store_left(Short, 4, ft),
        Gsswrc1 => s.store_right(Short, 4, ft),
        Gssdlc1 => s.store_left(Short, 8, ft),
        Gssdrc1 => s.store_right(Short, 8, ft),

        Gslbx => s.load(ShortIndex, 1, |s, v| s.set_rt(v as i8 as u64)),
        Gslhx => s.load(ShortIndex, 2, |s, v| s.set_rt(v as i16 as u64)),
        Gslwx => s.load(ShortIndex, 4, |s, v| s.set_rt(word(v))),
        Gsldx => s.load(ShortIndex, 8, Step::set_rt),
        Gslwxc1 => s.load(ShortIndex, 4, |s, v| s.set_ft(with_low_word(ft, v))),
        Gsldxc1 => s.load(ShortIndex, 8, Step::set_ft),
        Gssbx => s.store(ShortIndex, 1, rt),
        Gsshx => s.store(ShortIndex, 2, rt),
        Gsswx => s.store(ShortIndex, 4, rt),
        Gssdx => s.store(ShortIndex, 8, rt),
        Gsswxc1 => s.store(ShortIndex, 4, ft),
        Gssdxc1 => s.store(ShortIndex, 8, ft),

        Ctz => s.set_rd((rs as u32).trailing_zeros().into()),
        Cto => s.set_rd((rs as u32).trailing_ones().into()),
        Dctz => s.set_rd(rs.trailing_zeros().into()),
        Dcto => s.set_rd(rs.trailing_ones().into()),
        _ => Err(Trap::ReservedInstruction),
    }
}

impl<E: Environment> Step<'_, E> {
    fn load_pair(&mut self, write: fn(&mut Self, usize, u64)) -> Outcome {
        let address = self.address(Quad);
        let (low, high) = (self.env.load(address, 8)?, self.env.load(address.wrapping_add(8), 8)?);
        write(self, self.inst.rt(), low);
        write(self, self.inst.rq(), high);
        NEXT
    }

    /// Only a misaligned pair can fault halfway, as it can when Linux fixes it up.
    fn store_pair(&mut self, low: u64, high: u64) -> Outcome {
        let address = self.address(Quad);
        self.env.store(address, 8, low)?;
        self.env.store(address.wrapping_add(8), 8, high)?;
        NEXT
    }
}
