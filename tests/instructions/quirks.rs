//! Where QEMU 7.2 is no reference, and how cases keep clear of it. `docs/instructions.md` has the list,
//! and the instruction-set crate's own tests cover what is left out here.

use reptfd_isa::{Address, Instruction, Op, Registers};

use crate::encode::{TEMPORARY, immediate, register, with_field};

/// QEMU misses an enabled underflow whose result is exact.
pub const ENABLE_UNDERFLOW: u32 = 1 << 8;
/// Linux answers this cause by emulating the instruction.
const CAUSE_UNIMPLEMENTED: u64 = 1 << 17;

/// Whether the word cannot be compared at all.
pub fn is_unusable(inst: Instruction) -> bool {
    use Op::*;
    // Linux turns these codes into SIGFPE, and QEMU does not always.
    let is_arithmetic_code = |shift: u32| matches!(inst.word >> shift & 0x3ff, 6 | 7);
    match inst.op {
        Tge | Tgeu | Tlt | Tltu | Teq | Tne => is_arithmetic_code(6),
        Break => is_arithmetic_code(6) || is_arithmetic_code(16),
        Cfc1 | Ctc1 => !matches!(inst.fs(), 0 | 25 | 26 | 28 | 31),
        // The cycle counter differs, and which core runs the guest may.
        Rdhwr => matches!(inst.rd(), 0 | 2) && inst.rt() != 0,
        // QEMU drops a branch that is never taken, and so misplaces a trap in its delay slot.
        Bne => inst.rs() == inst.rt(),
        Bgtz | Bltz => inst.rs() == 0,
        // Unpredictable.
        CCondPs => inst.compared_cc() % 2 == 1,
        MovfPs | MovtPs => inst.tested_cc() % 2 == 1,
        Gslwxc1 | Gsldxc1 if inst.ft() == 0 => true,
        op => op.row().address == Some(Address::ShortIndex) && inst.rd() == 0,
    }
}

/// Whether QEMU raises SIGBUS for a misaligned address that Linux would fix up.
pub fn must_be_aligned(op: Op) -> bool {
    matches!(op, Op::Lwxc1 | Op::Ldxc1 | Op::Swxc1 | Op::Sdxc1)
}

/// Moves the operands of `inst` to where QEMU is right. Returns whether it has any such limit, in which
/// case it must run before anything can change them.
pub fn tame(inst: Instruction, regs: &mut Registers) -> bool {
    use Op::*;
    let (rs, rt, fs, ft) = (inst.rs(), inst.rt(), inst.fs(), inst.ft());
    let Registers { gpr, fpr, .. } = regs;
    match inst.op {
        Addu | Subu if rs == 0 || rt == 0 => gpr[rs | rt] = gpr[rs | rt] as i32 as u64,
        Gsmod => [rs, rt].into_iter().for_each(|r| gpr[r] &= 0x7fff_ffff),
        Ctc1 => gpr[rt] &= !(u64::from(ENABLE_UNDERFLOW) | CAUSE_UNIMPLEMENTED),
        Psubusb | Psubush => fpr[ft] &= fpr[fs],
        Packushb => [fs, ft].into_iter().for_each(|r| fpr[r] &= 0x7fff_7fff_7fff_7fff),
        Pcmpgtb | Pcmpgth | Pcmpgtw => fpr[ft] ^= (fpr[ft] ^ fpr[fs]) & 0x8080_8080_8080_8080,
        SubCp2 | DsubCp2 => fpr[ft] ^= (fpr[ft] ^ fpr[fs]) & 0xffff_ffff_c000_0000,
        // Not a NaN in any format.
        AbsS | AbsD | AbsPs | NegS | NegD | NegPs => fpr[fs] &= !0x1000_0000_1000_0000,
        Pmaxub | Pminub => fpr[ft] ^= (fpr[ft] ^ fpr[fs]) & !0xffff_ffff,
        _ => return false,
    }
    true
}

/// What QEMU must run to get the effect of `inst`, if not `inst` itself.
pub fn stand_in(inst: Instruction) -> Option<Vec<u32>> {
    use Op::*;
    match inst.op {
        // QEMU lacks EXT2.
        Ctz | Cto => Some(count_trailing(inst, inst.op == Ctz, Clz, 32)),
        Dctz | Dcto => Some(count_trailing(inst, inst.op == Dctz, Dclz, 64)),
        // QEMU leaves Cause alone. Converting a register to itself clears it.
        AbsS | AbsD | AbsPs | NegS | NegD | NegPs => Some(vec![inst.word, CvtSPl.row().bits]),
        // QEMU subtracts the wrong way round.
        SubCp2 | DsubCp2 => Some(vec![with_field(inst.word, 11, 10, (inst.fs() << 5 | inst.ft()) as u64)]),
        _ => None,
    }
}

fn count_trailing(inst: Instruction, zeros: bool, count_leading: Op, width: i64) -> Vec<u32> {
    use Op::*;
    let (rs, rd) = (inst.rs(), inst.rd());
    // A mask of the trailing run is `(x - 1) & !x` for zeros and `x & !(x + 1)` for ones.
    let (step, kept, inverted) = if zeros { (-1, TEMPORARY, rs) } else { (1, rs, TEMPORARY) };
    let free = if zeros { rd } else { TEMPORARY };
    vec![
        immediate(Daddiu, TEMPORARY, rs, step),
        register(Nor, free, inverted, 0),
        register(And, rd, kept, free),
        register(count_leading, rd, rd, rd),
        immediate(Daddiu, TEMPORARY, 0, width),
        register(Dsubu, rd, TEMPORARY, rd),
    ]
}
