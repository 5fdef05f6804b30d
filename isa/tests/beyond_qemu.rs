//! The cases that the comparison with QEMU has to leave out; `docs/instructions.md` lists them.

mod common;

use common::{Recorder, encode};
use reptfd_isa::{Access, Flow, Op, Registers, Trap};

fn media(op: Op, fs: u64, ft: u64) -> u64 {
    let mut regs = Registers::default();
    (regs.fpr[1], regs.fpr[2]) = (ft, fs);
    Recorder::default().run(encode(op, [0, 1, 2, 3]), &mut regs).unwrap();
    regs.fpr[3]
}

/// Runs `op` with `rs` in `$1`, `rt` in `$2`, and `$3` as `rd`.
fn integer(op: Op, rs: i64, rt: i64) -> Result<i64, Trap> {
    let mut regs = Registers::default();
    (regs.gpr[1], regs.gpr[2]) = (rs as u64, rt as u64);
    Recorder::default().run(encode(op, [1, 2, 3, 0]), &mut regs).map(|_| regs.gpr[3] as i64)
}

#[test]
fn unsigned_saturation_stops_at_zero() {
    assert_eq!(media(Op::Psubusb, 0x01ff_0005, 0x0201_ff03), 0x00fe_0002);
    assert_eq!(media(Op::Psubush, 0x0001_ffff, 0x0002_0001), 0x0000_fffe);
    assert_eq!(media(Op::Packushb, 0x8000_ffff_0100_0012, 0xfffe_7fff), 0x0000_00ff_0000_ff12);
}

#[test]
fn byte_maximum_and_minimum_cover_all_eight_lanes() {
    assert_eq!(media(Op::Pmaxub, 0x01f0 << 48, 0x8002 << 48), 0x80f0 << 48);
    assert_eq!(media(Op::Pminub, 0x01f0 << 48, 0x8002 << 48), 0x0102 << 48);
}

#[test]
fn packed_greater_than_is_signed() {
    assert_eq!(media(Op::Pcmpgtb, 0x8001, 0x0180), 0x00ff);
    assert_eq!(media(Op::Pcmpgth, 0x8000_0001, 0x0001_8000), 0x0000_ffff);
    assert_eq!(media(Op::Pcmpgtw, 0x8000_0000_0000_0001, 0x0000_0001_8000_0000), 0xffff_ffff);
}

#[test]
fn media_subtraction_traps_on_overflow_only() {
    assert_eq!([media(Op::SubCp2, 1, u64::MAX), media(Op::DsubCp2, 1, u64::MAX)], [2, 2]);
    for (op, most_negative) in [(Op::SubCp2, !0 << 31), (Op::DsubCp2, 1 << 63)] {
        let mut regs = Registers::default();
        regs.fpr[1] = most_negative;
        assert_eq!(Recorder::default().run(encode(op, [0, 1, 2, 3]), &mut regs), Err(Trap::IntegerOverflow));
    }
}

#[test]
fn gsmod_is_signed() {
    let remainders = [(-7, 3), (7, -3), (i32::MIN.into(), -1)].map(|(a, b)| integer(Op::Gsmod, a, b));
    assert_eq!(remainders, [Ok(-1), Ok(1), Ok(0)]);
}

#[test]
fn a_word_sum_with_zero_is_sign_extended() {
    for op in [Op::Addu, Op::Subu] {
        let mut regs = Registers::default();
        regs.gpr[1] = 0x1234_8000_0000;
        Recorder::default().run(encode(op, [1, 0, 3, 0]), &mut regs).unwrap();
        assert_eq!(regs.gpr[3], 0xffff_ffff_8000_0000);
    }
}

#[test]
fn an_indexed_load_can_use_f0_and_index_zero() {
    let (mut regs, mut env) = (Registers::default(), Recorder::default());
    regs.gpr[1] = 0x1000;
    env.run(encode(Op::Gsldxc1, [1, 0, 0, 1]), &mut regs).unwrap();
    assert_eq!((env.accesses, env.results), (vec![(0x1008, 8)], vec![regs.fpr[0]]));
}

#[test]
fn a_misaligned_linked_access_traps() {
    let address = 4 + (3 << 11);
    assert_eq!(integer(Op::Lld, 4, 0), Err(Trap::Misaligned { address, access: Access::Load }));
    assert_eq!(integer(Op::Scd, 4, 0), Err(Trap::Misaligned { address, access: Access::Store }));
}

#[test]
fn an_enabled_underflow_traps_even_when_exact() {
    const ENABLE_UNDERFLOW: u32 = 1 << 8;
    const CAUSE_UNDERFLOW: u32 = 1 << 13;
    let halve = |x: f64, fcsr| {
        let mut regs = Registers::default();
        (regs.fpr[1], regs.fpr[2]) = (0.5f64.to_bits(), x.to_bits());
        regs.fcsr.set(fcsr);
        (Recorder::default().run(encode(Op::MulD, [0, 1, 2, 3]), &mut regs), regs.fcsr.get() ^ fcsr)
    };
    assert_eq!(halve(f64::MIN_POSITIVE, 0), (Ok(Flow::Next), 0));
    assert_eq!(halve(f64::MIN_POSITIVE, ENABLE_UNDERFLOW), (Err(Trap::FloatingPoint), CAUSE_UNDERFLOW));
    assert_eq!(halve(f64::MIN_POSITIVE * 2.0, ENABLE_UNDERFLOW), (Ok(Flow::Next), 0));
}

#[test]
fn abs_and_neg_of_any_nan_are_invalid() {
    const INVALID: u32 = 1 << 16 | 1 << 6;
    for (ops, operand, result) in [
        ([Op::AbsS, Op::NegS], 0xff80_0001, 0x7fbf_ffff),
        ([Op::AbsD, Op::NegD], 0xfff0_0000_0000_0001, 0x7ff7_ffff_ffff_ffff),
        ([Op::AbsPs, Op::NegPs], 0x7fc0_0000_bf80_0000, 0x7fbf_ffff_3f80_0000),
    ] {
        for op in ops {
            let mut regs = Registers::default();
            regs.fpr[2] = operand;
            Recorder::default().run(encode(op, [0, 0, 2, 3]), &mut regs).unwrap();
            assert_eq!((regs.fpr[3], regs.fcsr.get()), (result, INVALID), "{op:?}");
        }
    }
}

#[test]
fn writing_the_unimplemented_cause_always_traps() {
    let mut regs = Registers::default();
    regs.gpr[1] = 1 << 17;
    assert_eq!(Recorder::default().run(encode(Op::Ctc1, [0, 1, 31, 0]), &mut regs), Err(Trap::FloatingPoint));
}

#[test]
fn traps_carry_what_the_kernel_needs() {
    let run = |word| Recorder::default().run(word, &mut Registers::default());
    assert_eq!(run(encode(Op::Teq, [0, 0, 0, 7])), Err(Trap::Conditional(7)));
    assert_eq!(run(encode(Op::Break, [0, 7, 0, 1])), Err(Trap::Break(7 << 10 | 1)));
    assert_eq!(run(encode(Op::Rdhwr, [0, 9, 2, 0])), Err(Trap::HardwareRead { register: 2, target: 9 }));
}
