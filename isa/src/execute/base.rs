//! The less common integer instructions.

use std::convert::identity;

use super::step::{NEXT, Outcome, Step, trapping_add, trapping_sub, with_low_word, word};
use crate::Address::Offset;
use crate::gpr::RA;
use crate::{Access, Environment, Op, Trap};

/// The distance between the addresses that `synci` must be given: a cache line.
const SYNCI_STEP: u64 = 32;
/// Cycles to a tick of the counter.
const COUNTER_RESOLUTION: u64 = 2;

#[inline(always)]
pub fn execute<E: Environment>(mut s: Step<E>, pc: u64) -> Outcome {
    use Op::*;
    let (inst, rs, rt, imm) = (s.inst, s.rs(), s.rt(), s.imm());
    let (low, high) = (inst.sa(), inst.rd());
    let accumulator = with_low_word(s.regs.hi << 32, s.regs.lo);
    let (urs, urt) = (rs as u32 as u64, rt as u32 as u64);
    let trap_if = |condition| if condition { Err(Trap::Conditional(0)) } else { NEXT };
    match inst.op {
        Add => s.set_rd(trapping_add(rs, rt, word)?),
        Sub => s.set_rd(trapping_sub(rs, rt, word)?),
        Dadd => s.set_rd(trapping_add(rs, rt, identity)?),
        Dsub => s.set_rd(trapping_sub(rs, rt, identity)?),
        Addi => s.set_rt(trapping_add(rs, imm, word)?),
        Daddi => s.set_rt(trapping_add(rs, imm, identity)?),

        Rotrv => s.set_rd(word((rt as u32).rotate_right(rs as u32).into())),
        Drotrv => s.set_rd(rt.rotate_right(rs as u32)),
        Clz => s.set_rd((rs as u32).leading_zeros().into()),
        Clo => s.set_rd((rs as u32).leading_ones().into()),
        Dclz => s.set_rd(rs.leading_zeros().into()),
        Dclo => s.set_rd(rs.leading_ones().into()),
        Dextm => s.set_rt(extract(rs, low, high + 32)),
        Dextu => s.set_rt(extract(rs, low + 32, high)),
        Dinsm => s.set_rt(insert(rt, rs, low, high + 32)),
        Dinsu => s.set_rt(insert(rt, rs, low + 32, high + 32)),
        Wsbh => s.set_rd(word(swap_bytes_in_halfwords(rt))),
        Dsbh => s.set_rd(swap_bytes_in_halfwords(rt)),
        Dshd => s.set_rd(swap_bytes_in_halfwords(rt.swap_bytes())),

        Mthi => s.set_hi(rs),
        Mtlo => s.set_lo(rs),
        Madd => s.set_product(accumulator.wrapping_add(rs.wrapping_mul(rt))),
        Msub => s.set_product(accumulator.wrapping_sub(rs.wrapping_mul(rt))),
        Maddu => s.set_product(accumulator.wrapping_add(urs * urt)),
        Msubu => s.set_product(accumulator.wrapping_sub(urs * urt)),
        Div => s.divide(word(rs), word(rt), signed_division, word),
        Divu => s.divide(urs, urt, unsigned_division, word),
        Ddiv => s.divide(rs, rt, signed_division, identity),
        Ddivu => s.divide(rs, rt, unsigned_division, identity),

        Lwl => s.load_left(Offset, 4, rt, |s, v| s.set_rt(word(v))),
        Lwr => s.load_right(Offset, 4, rt, |s, v| s.set_rt(word(v))),
        Ldl => s.load_left(Offset, 8, rt, Step::set_rt),
        Ldr => s.load_right(Offset, 8, rt, Step::set_rt),
        Swl => s.store_left(Offset, 4, rt),
        Swr => s.store_right(Offset, 4, rt),
        Sdl => s.store_left(Offset, 8, rt),
        Sdr => s.store_right(Offset, 8, rt),
        Ll => s.load_linked(4, word),
        Lld => s.load_linked(8, identity),
        Sc => s.store_conditional(4),
        Scd => s.store_conditional(8),

        Beql => Ok(s.branch_likely(pc, rs == rt)),
        Bnel => Ok(s.branch_likely(pc, rs != rt)),
        Blezl => Ok(s.branch_likely(pc, rs as i64 <= 0)),
        Bgtzl => Ok(s.branch_likely(pc, rs as i64 > 0)),
        Bltzl => Ok(s.branch_likely(pc, (rs as i64) < 0)),
        Bgezl => Ok(s.branch_likely(pc, rs as i64 >= 0)),
        Bltzal => s.link(RA, pc, s.branch(pc, (rs as i64) < 0)),
        Bltzall => s.link(RA, pc, s.branch_likely(pc, (rs as i64) < 0)),
        Bgezall => s.link(RA, pc, s.branch_likely(pc, rs as i64 >= 0)),

        Tge => s.trap_if(rs as i64 >= rt as i64),
        Tgeu => s.trap_if(rs >= rt),
        Tlt => s.trap_if((rs as i64) < rt as i64),
        Tltu => s.trap_if(rs < rt),
        Tne => s.trap_if(rs != rt),
        Tgei => trap_if(rs as i64 >= imm as i64),
        Tgeiu => trap_if(rs >= imm),
        Tlti => trap_if((rs as i64) < imm as i64),
        Tltiu => trap_if(rs < imm),
        Teqi => trap_if(rs == imm),
        Tnei => trap_if(rs != imm),
        Syscall => Err(Trap::Syscall),
        Break => Err(Trap::Break(inst.word >> 6 & 0xf_ffff)),
        Rdhwr => match inst.rd() {
            register @ (0 | 2) => {
                Err(Trap::HardwareRead { register: register as u8, target: inst.rt() as u8 })
            }
            1 => s.set_rt(SYNCI_STEP),
            3 => s.set_rt(COUNTER_RESOLUTION),
            29 => s.set_rt(s.regs.user_local),
            _ => Err(Trap::ReservedInstruction),
        },
        _ => Err(Trap::ReservedInstruction),
    }
}

/// Bits 0 to `last` of `value >> low`.
#[inline(always)]
pub fn extract(value: u64, low: usize, last: usize) -> u64 {
    value >> low & u64::MAX >> (63 - last)
}

/// `old` with bits `low` to `high` replaced by the low bits of `value`.
#[inline(always)]
pub fn insert(old: u64, value: u64, low: usize, high: usize) -> u64 {
    let field = u64::MAX << low & u64::MAX >> (63 - high);
    old & !field | value << low & field
}

fn swap_bytes_in_halfwords(value: u64) -> u64 {
    const EVEN: u64 = 0x00ff_00ff_00ff_00ff;
    (value & EVEN) << 8 | value >> 8 & EVEN
}

/// The quotient and remainder, unless the divisor is zero.
pub fn signed_division(a: u64, b: u64) -> Option<(u64, u64)> {
    let (a, b) = (a as i64, b as i64);
    (b != 0).then(|| (a.wrapping_div(b) as u64, a.wrapping_rem(b) as u64))
}

/// The quotient and remainder, unless the divisor is zero.
pub fn unsigned_division(a: u64, b: u64) -> Option<(u64, u64)> {
    (b != 0).then(|| (a / b, a % b))
}

impl<E: Environment> Step<'_, E> {
    /// Dividing by zero is dividing by one.
    #[inline(always)]
    fn divide(
        &mut self,
        a: u64,
        b: u64,
        division: fn(u64, u64) -> Option<(u64, u64)>,
        extend: fn(u64) -> u64,
    ) -> Outcome {
        let (quotient, remainder) = division(a, b).unwrap_or((a, 0));
        self.set_hi_lo(extend(remainder), extend(quotient))
    }

    fn aligned_address(&self, size: usize, access: Access) -> Result<u64, Trap> {
        let address = self.address(Offset);
        if address.is_multiple_of(size as u64) {
            Ok(address)
        } else {
            Err(Trap::Misaligned { address, access })
        }
    }

    fn load_linked(&mut self, size: usize, extend: fn(u64) -> u64) -> Outcome {
        let value = self.env.load_linked(self.aligned_address(size, Access::Load)?, size)?;
        self.set_rt(extend(value))
    }

    fn store_conditional(&mut self, size: usize) -> Outcome {
        let stored =
            self.env.store_conditional(self.aligned_address(size, Access::Store)?, size, self.rt())?;
        self.set_rt(stored.into())
    }
}
