//! Floating-point instructions that try the host's unit first, and fall back on software.

use std::cmp::Ordering;

use super::step::{Outcome, Step};
use crate::float::host::{self, Float, Scalar};
use crate::float::{DOUBLE, SINGLE};
use crate::{Environment, Instruction, Op, Registers, Trap};

impl<E: Environment> Step<'_, E> {
    #[inline(always)]
    pub fn unary<A: Scalar, R: Scalar>(&mut self, operation: impl FnOnce(A) -> Option<R>) -> Outcome {
        let fs = self.fs();
        self.deferring([fs], false, operation(A::from_register(fs)))
    }

    #[inline(always)]
    pub fn binary<F: Float>(&mut self, operation: impl FnOnce(F, F) -> Option<F>) -> Outcome {
        let (fs, ft) = (self.fs(), self.ft());
        self.deferring([fs, ft], false, operation(F::from_register(fs), F::from_register(ft)))
    }

    /// `finish(fs × ft + addend(fr))`.
    #[inline(always)]
    pub fn multiply_add<F: Float>(
        &mut self,
        addend: impl FnOnce(F) -> F,
        finish: impl FnOnce(F) -> F,
    ) -> Outcome {
        let (fs, ft, fr, fused) = (self.fs(), self.ft(), self.fr(), self.env.fuses_multiply_add());
        let sum = host::multiply_add(
            F::from_register(fs),
            F::from_register(ft),
            addend(F::from_register(fr)),
            fused,
        );
        self.deferring([fs, ft, fr], fused, sum.map(finish))
    }

    /// An operation that raises nothing on a number, and so suits every mode.
    #[inline(always)]
    pub fn exact<A: Scalar, F: Float>(&mut self, operation: impl FnOnce(A) -> F) -> Outcome {
        let result = operation(A::from_register(self.fs()));
        if result.nan() {
            return in_software(self.inst, self.regs, self.env);
        }
        self.regs.fcsr.clear_cause();
        self.set_fd_value(result.value())
    }

    #[inline(always)]
    pub fn compare<F: Float>(&mut self) -> Outcome {
        match F::from_register(self.fs()).partial_cmp(&F::from_register(self.ft())) {
            order @ Some(_) => {
                self.regs.fcsr.clear_cause();
                self.set_cc(self.inst.compared_cc(), holds(self.inst, order))
            }
            None => compare_in_software(self.inst, self.regs, self.env),
        }
    }

    #[inline(always)]
    fn deferring<const N: usize>(
        &mut self,
        operands: [u64; N],
        fused: bool,
        result: Option<impl Scalar>,
    ) -> Outcome {
        match result {
            Some(result) if self.regs.fcsr.can_defer() => {
                self.regs.fcsr.defer(self.inst.op, fused, operands);
                self.set_fd_value(result.value())
            }
            _ => in_software(self.inst, self.regs, self.env),
        }
    }
}

/// Whether `order` meets the condition of a comparison, whose bits are less, equal and unordered.
#[inline(always)]
fn holds(inst: Instruction, order: Option<Ordering>) -> bool {
    let relation = match order {
        Some(Ordering::Greater) => 0,
        Some(Ordering::Less) => 4,
        Some(Ordering::Equal) => 2,
        None => 1,
    };
    inst.word & relation != 0
}

#[cold]
#[inline(never)]
pub fn in_software<E: Environment>(inst: Instruction, regs: &mut Registers, env: &mut E) -> Outcome {
    let mut s = Step { inst, regs, env };
    let mut unit = s.regs.fcsr.unit();
    let result = unit.evaluate(inst.op, [s.fs(), s.ft(), s.fr()], s.env.fuses_multiply_add());
    let result = result.ok_or(Trap::ReservedInstruction)?;
    s.regs.fcsr.raise(unit.raised)?;
    s.set_fd_value(result)
}

#[cold]
#[inline(never)]
pub fn compare_in_software<E: Environment>(inst: Instruction, regs: &mut Registers, env: &mut E) -> Outcome {
    let mut s = Step { inst, regs, env };
    let mut unit = s.regs.fcsr.unit();
    let (format, signalling) = (if inst.op == Op::CCondD { DOUBLE } else { SINGLE }, inst.word & 8 != 0);
    let lower = unit.compare(format, s.fs(), s.ft(), signalling);
    let upper =
        (inst.op == Op::CCondPs).then(|| unit.compare(format, s.fs() >> 32, s.ft() >> 32, signalling));
    s.regs.fcsr.raise(unit.raised)?;
    let flow = s.set_cc(inst.compared_cc(), holds(inst, lower));
    upper.map_or(flow, |upper| s.set_cc(inst.compared_cc() + 1, holds(inst, upper)))
}
