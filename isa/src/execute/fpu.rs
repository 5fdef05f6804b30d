//! The less common floating-point instructions.

use super::quick::{compare_in_software, in_software};
use super::step::{NEXT, Outcome, Step, with_low_word, word};
use crate::Address::Index;
use crate::float::host::{self, truncate_to_long, truncate_to_word};
use crate::{Environment, Op};

const LOWER: u64 = 0xffff_ffff;
const UPPER: u64 = !LOWER;

#[inline(always)]
pub fn execute<E: Environment>(mut s: Step<E>, pc: u64) -> Outcome {
    use Op::*;
    let (inst, fs, ft, rt) = (s.inst, s.fs(), s.ft(), s.rt());
    match inst.op {
        Luxc1 => s.env.load(s.address(Index) & !7, 8).and_then(|v| s.set_fd(v)),
        Suxc1 => s.env.store(s.address(Index) & !7, 8, fs).and(NEXT),
        Mfhc1 => s.set_rt(word(fs >> 32)),
        Mthc1 => s.set_fs(pair(rt, fs)),
        Cfc1 => s.set_rt(word(s.regs.fcsr.read_control(inst.fs()).into())),
        Ctc1 => s.regs.fcsr.write_control(inst.fs(), s.env.result(rt & LOWER) as u32).and(NEXT),

        Bc1fl => Ok(s.branch_likely(pc, !s.cc())),
        Bc1tl => Ok(s.branch_likely(pc, s.cc())),
        Movf => s.move_if(!s.cc()),
        Movt => s.move_if(s.cc()),
        MovfS => s.move_halves(false, !s.cc()),
        MovtS => s.move_halves(false, s.cc()),
        MovfD => s.move_halves(!s.cc(), !s.cc()),
        MovtD => s.move_halves(s.cc(), s.cc()),
        MovfPs => s.move_halves(!s.upper_cc(), !s.cc()),
        MovtPs => s.move_halves(s.upper_cc(), s.cc()),
        MovzS => s.move_halves(false, rt == 0),
        MovnS => s.move_halves(false, rt != 0),
        MovzD | MovzPs => s.move_halves(rt == 0, rt == 0),
        MovnD | MovnPs => s.move_halves(rt != 0, rt != 0),

        CvtPsS | PllPs => s.set_fd(pair(fs, ft)),
        PluPs => s.set_fd(pair(fs, ft >> 32)),
        PulPs => s.set_fd(pair(fs >> 32, ft)),
        PuuPs => s.set_fd(pair(fs >> 32, ft >> 32)),
        AlnvPs => s.set_fd(match s.rs() & 7 {
            0 => fs,
            4 => pair(ft, fs >> 32),
            _ => s.fd(),
        }),
        CCondPs => compare_in_software(inst, s.regs, s.env),

        SqrtS => s.unary(host::square_root::<f32>),
        RecipS => s.unary(|fs: f32| host::divide(1.0, fs)),
        RecipD => s.unary(|fs: f64| host::divide(1.0, fs)),
        RsqrtS => s.unary(|fs: f32| host::divide(1.0, host::square_root(fs)?)),
        RsqrtD => s.unary(|fs: f64| host::divide(1.0, host::square_root(fs)?)),
        MsubS => s.multiply_add::<f32>(|fr| -fr, |sum| sum),
        NmaddS => s.multiply_add::<f32>(|fr| fr, |sum| -sum),
        NmsubS => s.multiply_add::<f32>(|fr| -fr, |sum| -sum),

        CvtSW => s.unary(|fs: i32| Some(fs as f32)),
        CvtSL => s.unary(|fs: i64| Some(fs as f32)),
        CvtDL => s.unary(|fs: i64| Some(fs as f64)),
        TruncWS => s.unary(truncate_to_word::<f32>),
        TruncLS => s.unary(truncate_to_long::<f32>),
        TruncLD => s.unary(truncate_to_long::<f64>),
        CvtWS | RoundWS => s.unary(|fs: f32| truncate_to_word(fs.round_ties_even())),
        CvtWD | RoundWD => s.unary(|fs: f64| truncate_to_word(fs.round_ties_even())),
        CvtLS | RoundLS => s.unary(|fs: f32| truncate_to_long(fs.round_ties_even())),
        CvtLD | RoundLD => s.unary(|fs: f64| truncate_to_long(fs.round_ties_even())),
        CeilWS => s.unary(|fs: f32| truncate_to_word(fs.ceil())),
        CeilWD => s.unary(|fs: f64| truncate_to_word(fs.ceil())),
        CeilLS => s.unary(|fs: f32| truncate_to_long(fs.ceil())),
        CeilLD => s.unary(|fs: f64| truncate_to_long(fs.ceil())),
        FloorWS => s.unary(|fs: f32| truncate_to_word(fs.floor())),
        FloorWD => s.unary(|fs: f64| truncate_to_word(fs.floor())),
        FloorLS => s.unary(|fs: f32| truncate_to_long(fs.floor())),
        FloorLD => s.unary(|fs: f64| truncate_to_long(fs.floor())),

        // What is left is arithmetic on pairs.
        _ => in_software(inst, s.regs, s.env),
    }
}

/// The low words of `upper` and `lower`, side by side.
fn pair(upper: u64, lower: u64) -> u64 {
    with_low_word(upper << 32, lower)
}

impl<E: Environment> Step<'_, E> {
    /// The condition code for the upper half of a pair.
    fn upper_cc(&self) -> bool {
        self.regs.fcsr.condition(self.inst.tested_cc() + 1)
    }

    /// Copies the chosen halves of `fs` to `fd`.
    fn move_halves(&mut self, upper: bool, lower: bool) -> Outcome {
        let moved = if upper { UPPER } else { 0 } | if lower { LOWER } else { 0 };
        self.set_fd(self.fs() & moved | self.fd() & !moved)
    }
}
