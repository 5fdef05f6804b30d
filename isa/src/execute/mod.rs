//! What each instruction does. The common ones are in one flat match here, to be inlined into an
//! interpreter's loop; the rest are out of line, in a file for each extension.
//!
//! Where the manual says UNPREDICTABLE, as of a 32-bit operand that is not sign-extended, the result is
//! QEMU's.

mod base;
mod ext;
mod fpu;
mod mmi;
mod quick;
mod step;
mod unaligned;

use crate::Address::{Index, Offset};
use crate::float::host;
use crate::gpr::RA;
use crate::{Environment, Extension, Flow, Instruction, Op, Registers, Trap};
use step::{NEXT, Outcome, Step, with_low_word, word};

/// Executes the instruction at `pc`. Moving on, by the [`Flow`] returned, is left to the caller.
///
/// Each value written to a register other than `$zero` passes once through [`Environment::result`]: all
/// 64 bits of a floating-point register, HI before LO, `rt` before `rq`, a condition code as 0 or 1, and
/// the 32 bits given to `ctc1`. A conditional move reports its destination whether or not it moves.
#[inline(always)]
pub fn execute<E: Environment>(
    inst: Instruction,
    pc: u64,
    regs: &mut Registers,
    env: &mut E,
) -> Result<Flow, Trap> {
    use Op::*;
    let mut s = Step { inst, regs, env };
    match inst.op {
        Addu => s.set_rd(word(s.rs().wrapping_add(s.rt()))),
        Subu => s.set_rd(word(s.rs().wrapping_sub(s.rt()))),
        Daddu => s.set_rd(s.rs().wrapping_add(s.rt())),
        Dsubu => s.set_rd(s.rs().wrapping_sub(s.rt())),
        And => s.set_rd(s.rs() & s.rt()),
        Or => s.set_rd(s.rs() | s.rt()),
        Xor => s.set_rd(s.rs() ^ s.rt()),
        Nor => s.set_rd(!(s.rs() | s.rt())),
        Slt => s.set_rd(((s.rs() as i64) < s.rt() as i64).into()),
        Sltu => s.set_rd((s.rs() < s.rt()).into()),

        Addiu => s.set_rt(word(s.rs().wrapping_add(s.imm()))),
        Daddiu => s.set_rt(s.rs().wrapping_add(s.imm())),
        Slti => s.set_rt(((s.rs() as i64) < inst.simm()).into()),
        Sltiu => s.set_rt((s.rs() < s.imm()).into()),
        Andi => s.set_rt(s.rs() & inst.uimm()),
        Ori => s.set_rt(s.rs() | inst.uimm()),
        Xori => s.set_rt(s.rs() ^ inst.uimm()),
        Lui => s.set_rt(s.imm() << 16),

        Sll => s.set_rd(word(s.rt() << s.sa())),
        Srl => s.set_rd(word((s.rt() as u32 >> s.sa()).into())),
        Rotr => s.set_rd(word((s.rt() as u32).rotate_right(s.sa()).into())),
        Sra | Dsra => s.set_rd((s.rt() as i64 >> s.sa()) as u64),
        Dsll => s.set_rd(s.rt() << s.sa()),
        Dsrl => s.set_rd(s.rt() >> s.sa()),
        Drotr => s.set_rd(s.rt().rotate_right(s.sa())),
        Dsll32 => s.set_rd(s.rt() << (s.sa() + 32)),
        Dsrl32 => s.set_rd(s.rt() >> (s.sa() + 32)),
        Drotr32 => s.set_rd(s.rt().rotate_right(s.sa() + 32)),
        Dsra32 => s.set_rd((s.rt() as i64 >> (s.sa() + 32)) as u64),
        Sllv => s.set_rd(word(s.rt() << (s.rs() & 31))),
        Srlv => s.set_rd(word((s.rt() as u32 >> (s.rs() & 31)).into())),
        Srav => s.set_rd((s.rt() as i64 >> (s.rs() & 31)) as u64),
        Dsllv => s.set_rd(s.rt() << (s.rs() & 63)),
        Dsrlv => s.set_rd(s.rt() >> (s.rs() & 63)),
        Dsrav => s.set_rd((s.rt() as i64 >> (s.rs() & 63)) as u64),

        Ext => s.set_rt(word(base::extract(s.rs(), inst.sa(), inst.rd()))),
        Dext => s.set_rt(base::extract(s.rs(), inst.sa(), inst.rd())),
        Ins => s.set_rt(word(base::insert(s.rt(), s.rs(), inst.sa(), inst.rd()))),
        Dins => s.set_rt(base::insert(s.rt(), s.rs(), inst.sa(), inst.rd())),
        Seb => s.set_rd(s.rt() as i8 as u64),
        Seh => s.set_rd(s.rt() as i16 as u64),

        Movz => s.move_if(s.rt() == 0),
        Movn => s.move_if(s.rt() != 0),
        Mfhi => s.set_rd(s.regs.hi),
        Mflo => s.set_rd(s.regs.lo),
        Mul => s.set_rd(word(s.rs().wrapping_mul(s.rt()))),
        Mult => s.set_product(word(s.rs()).wrapping_mul(word(s.rt()))),
        Multu => s.set_product(s.rs() as u32 as u64 * (s.rt() as u32 as u64)),
        Dmult => s.set_wide_product((s.rs() as i64 as i128 * (s.rt() as i64 as i128)) as u128),
        Dmultu => s.set_wide_product(s.rs() as u128 * s.rt() as u128),
        Teq => s.trap_if(s.rs() == s.rt()),

        Lb => s.load(Offset, 1, |s, v| s.set_rt(v as i8 as u64)),
        Lh => s.load(Offset, 2, |s, v| s.set_rt(v as i16 as u64)),
        Lw => s.load(Offset, 4, |s, v| s.set_rt(word(v))),
        Lbu => s.load(Offset, 1, Step::set_rt),
        Lhu => s.load(Offset, 2, Step::set_rt),
        Lwu => s.load(Offset, 4, Step::set_rt),
        Ld => s.load(Offset, 8, Step::set_rt),
        Sb => s.store(Offset, 1, s.rt()),
        Sh => s.store(Offset, 2, s.rt()),
        Sw => s.store(Offset, 4, s.rt()),
        Sd => s.store(Offset, 8, s.rt()),
        Pref | Prefx | Sync | Synci => NEXT,

        Beq => Ok(s.branch(pc, s.rs() == s.rt())),
        Bne => Ok(s.branch(pc, s.rs() != s.rt())),
        Blez => Ok(s.branch(pc, s.rs() as i64 <= 0)),
        Bgtz => Ok(s.branch(pc, s.rs() as i64 > 0)),
        Bltz => Ok(s.branch(pc, (s.rs() as i64) < 0)),
        Bgez => Ok(s.branch(pc, s.rs() as i64 >= 0)),
        Bgezal => s.link(RA, pc, s.branch(pc, s.rs() as i64 >= 0)),
        Bc1f => Ok(s.branch(pc, !s.cc())),
        Bc1t => Ok(s.branch(pc, s.cc())),
        J => Ok(Flow::Taken(inst.jump_target(pc))),
        Jal => s.link(RA, pc, Flow::Taken(inst.jump_target(pc))),
        Jr => Ok(Flow::Taken(s.rs())),
        Jalr => s.link(inst.rd(), pc, Flow::Taken(s.rs())),

        Lwc1 => s.load(Offset, 4, |s, v| s.set_ft(with_low_word(s.ft(), v))),
        Ldc1 => s.load(Offset, 8, Step::set_ft),
        Lwxc1 => s.load(Index, 4, Step::set_fd_word),
        Ldxc1 => s.load(Index, 8, Step::set_fd),
        Swc1 => s.store(Offset, 4, s.ft()),
        Sdc1 => s.store(Offset, 8, s.ft()),
        Swxc1 => s.store(Index, 4, s.fs()),
        Sdxc1 => s.store(Index, 8, s.fs()),

        Mfc1 => s.set_rt(word(s.fs())),
        Dmfc1 => s.set_rt(s.fs()),
        Mtc1 => s.set_fs(with_low_word(s.fs(), s.rt())),
        Dmtc1 => s.set_fs(s.rt()),
        MovS => s.set_fd_word(s.fs()),
        MovD | MovPs => s.set_fd(s.fs()),

        AbsS => s.exact(f32::abs),
        AbsD => s.exact(f64::abs),
        NegS => s.exact(|fs: f32| -fs),
        NegD => s.exact(|fs: f64| -fs),
        AddS => s.binary(host::add::<f32>),
        AddD => s.binary(host::add::<f64>),
        SubS => s.binary(host::subtract::<f32>),
        SubD => s.binary(host::subtract::<f64>),
        MulS => s.binary(host::multiply::<f32>),
        MulD => s.binary(host::multiply::<f64>),
        DivS => s.binary(host::divide::<f32>),
        DivD => s.binary(host::divide::<f64>),
        SqrtD => s.unary(host::square_root::<f64>),
        MaddS => s.multiply_add::<f32>(|fr| fr, |sum| sum),
        MaddD => s.multiply_add::<f64>(|fr| fr, |sum| sum),
        MsubD => s.multiply_add::<f64>(|fr| -fr, |sum| sum),
        NmaddD => s.multiply_add::<f64>(|fr| fr, |sum| -sum),
        NmsubD => s.multiply_add::<f64>(|fr| -fr, |sum| -sum),
        CvtDW => s.exact(|fs: i32| f64::from(fs)),
        CvtDS => s.exact(|fs: f32| f64::from(fs)),
        CvtSD => s.unary(host::narrow),
        TruncWD => s.unary(host::truncate_to_word::<f64>),
        CCondS => s.compare::<f32>(),
        CCondD => s.compare::<f64>(),

        _ => uncommon(inst, pc, s.regs, s.env),
    }
}

#[inline(never)]
fn uncommon<E: Environment>(inst: Instruction, pc: u64, regs: &mut Registers, env: &mut E) -> Outcome {
    let step = Step { inst, regs, env };
    match inst.op.row().extension {
        Extension::Base => base::execute(step, pc),
        Extension::Fpu => fpu::execute(step, pc),
        Extension::Ext => ext::execute(step),
        Extension::Mmi => mmi::execute(step),
    }
}
