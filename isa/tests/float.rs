//! Floating point where QEMU is no reference: host against software arithmetic, and fused multiply-add.

mod common;

use common::{Random, Recorder, encode};
use reptfd_isa::{Class, Fcsr, Op, Registers};
use rustc_apfloat::ieee::{Double, Single};
use rustc_apfloat::{Float, Round, Status};

/// `fr`, `ft`, `fs` and `fd` are registers 0 to 3.
const FIELDS: [u32; 4] = [0, 1, 2, 3];

fn operands(op: Op, random: &mut Random) -> Registers {
    let mut regs = Registers::default();
    regs.fpr[..4].fill_with(|| random.fpr(op));
    regs
}

/// `fd` and the FCSR after `op`.
fn run(op: Op, regs: &Registers, fcsr: u32, fused: bool) -> (u64, u32) {
    let mut regs = regs.clone();
    regs.fcsr.set(fcsr);
    Recorder { fused, ..Recorder::default() }.run(encode(op, FIELDS), &mut regs).expect("nothing is enabled");
    (regs.fpr[3], regs.fcsr.get())
}

#[test]
fn host_and_software_arithmetic_agree() {
    use Class::*;
    let mut random = Random::new(1);
    let is_arithmetic =
        |op: &&Op| matches!(op.row().class, FpAdd | FpMultiply | FpMultiplyAdd | FpDivide | FpSqrt);
    for &op in Op::ALL.iter().filter(is_arithmetic) {
        for _ in 0..30_000 {
            let (regs, fused) = (operands(op, &mut random), random.one_in(2));
            // Only the Inexact flag chooses between the two.
            let (result, fcsr) = run(op, &regs, 0, fused);
            let on_host = run(op, &regs, Fcsr::FAST_VALUE, fused);
            assert_eq!(
                on_host,
                (result, fcsr | Fcsr::FAST_VALUE),
                "{op:?} {:x?} fused: {fused}",
                &regs.fpr[..3]
            );
        }
    }
}

fn fused_agrees_with_apfloat<F: Float>(ops: [Op; 4]) {
    let modes = [Round::NearestTiesToEven, Round::TowardZero, Round::TowardPositive, Round::TowardNegative];
    let mask = u64::MAX >> (64 - F::BITS);
    let mut random = Random::new(2);
    for (op, (subtracts, negates)) in
        ops.into_iter().zip([(false, false), (true, false), (false, true), (true, true)])
    {
        for _ in 0..100_000 {
            let (mut regs, mode) = (operands(op, &mut random), random.below(4) as usize);
            let [_, ft, fs] = [0, 1, 2].map(|register| F::from_bits((regs.fpr[register] & mask).into()));
            if random.one_in(4) {
                // Nearly everything cancels, which only a single rounding survives.
                regs.fpr[0] = (fs * ft).value.to_bits() as u64 ^ random.below(2) << (F::BITS - 1);
            }
            let fr = F::from_bits((regs.fpr[0] & mask).into());
            let sum = fs.mul_add_r(ft, if subtracts { -fr } else { fr }, modes[mode]);
            // Its NaNs are those of IEEE 754-2008.
            if sum.value.is_nan() {
                continue;
            }
            let expected = if negates { -sum.value } else { sum.value }.to_bits() as u64;
            let (result, fcsr) = run(op, &regs, mode as u32, true);
            let inexact = fcsr & Fcsr::FAST_VALUE != 0;
            let context = format_args!("{op:?} {:x?} {:?}", &regs.fpr[..3], modes[mode]);
            assert_eq!(
                (result & mask, inexact),
                (expected, sum.status.contains(Status::INEXACT)),
                "{context}"
            );
        }
    }
}

#[test]
fn fused_multiply_add_rounds_once_in_every_mode() {
    fused_agrees_with_apfloat::<Single>([Op::MaddS, Op::MsubS, Op::NmaddS, Op::NmsubS]);
    fused_agrees_with_apfloat::<Double>([Op::MaddD, Op::MsubD, Op::NmaddD, Op::NmsubD]);
}

#[test]
fn generated_code_can_defer_an_operation_through_the_offsets() {
    let (third, mut fcsr) = (1.0f64 / 3.0, Fcsr::default());
    let mut defer = |deferred: u32| {
        let base = (&raw mut fcsr).cast::<u8>();
        // SAFETY: the offsets are those of aligned fields of these types, for which any value is valid.
        unsafe {
            base.add(Fcsr::BITS_OFFSET).cast::<u32>().write(Fcsr::FAST_VALUE | Fcsr::CAUSE);
            base.add(Fcsr::DEFERRED_OFFSET).cast::<u32>().write(deferred);
            base.add(Fcsr::OPERANDS_OFFSET).cast::<[f64; 3]>().write([third, 3.0, -1.0]);
        }
        fcsr.get() & Fcsr::CAUSE
    };
    let madd = Op::MaddD as u32 + 1;
    assert_eq!([defer(0), defer(madd), defer(madd | Fcsr::FUSED)], [Fcsr::CAUSE, 1 << 12, 0]);
}
