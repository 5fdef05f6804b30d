//! Floating point on the host's unit, wherever no exception but Inexact can arise.
//!
//! Such an operation is left in the FCSR for a later read to work Cause out, as the interpreter does.

use iced_x86::Code;
use iced_x86::Register::{self, AL, EAX, ECX, RAX, RCX, RSP, XMM0, XMM1, XMM2, XMM3};
use reptfd_isa::{Class, Fcsr, Instruction, Op, RegisterSet};

use super::assembler::{Arithmetic, Condition, Label, Operand, at, emit};
use super::emitter::{Emitter, home};
use super::integer::Width;
use super::runtime::{FCSR, STACK_EXPONENT_MASKS, fcsr_bits, field};

fn deferred_operation() -> Operand {
    field(FCSR + Fcsr::DEFERRED_OFFSET)
}

fn exponent_mask(format: Format, ordinary: bool) -> Operand {
    at(RSP, STACK_EXPONENT_MASKS + 4 * (format.pick(0, 2) + i32::from(ordinary)))
}

fn computes(i: Instruction) -> bool {
    matches!(
        i.class(),
        Class::FpAdd | Class::FpMultiply | Class::FpMultiplyAdd | Class::FpDivide | Class::FpSqrt
    )
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Single,
    Double,
}
use Format::{Double, Single};

impl Format {
    fn pick<T>(self, single: T, double: T) -> T {
        if self == Single { single } else { double }
    }

    fn add(self) -> Code {
        self.pick(Code::VEX_Vaddss_xmm_xmm_xmmm32, Code::VEX_Vaddsd_xmm_xmm_xmmm64)
    }

    fn subtract(self) -> Code {
        self.pick(Code::VEX_Vsubss_xmm_xmm_xmmm32, Code::VEX_Vsubsd_xmm_xmm_xmmm64)
    }

    fn multiply(self) -> Code {
        self.pick(Code::VEX_Vmulss_xmm_xmm_xmmm32, Code::VEX_Vmulsd_xmm_xmm_xmmm64)
    }

    fn divide(self) -> Code {
        self.pick(Code::VEX_Vdivss_xmm_xmm_xmmm32, Code::VEX_Vdivsd_xmm_xmm_xmmm64)
    }
}

impl Emitter<'_> {
    /// Returns false, having emitted nothing, for an instruction that it leaves to the interpreter.
    pub fn emit_float(&mut self, i: Instruction) -> bool {
        use Op::*;
        let format = if i.op.row().mnemonic.ends_with(".s") { Single } else { Double };
        match i.op {
            AddS | AddD => self.sum(i, format, format.add()),
            SubS | SubD => self.sum(i, format, format.subtract()),
            MulS | MulD => self.product(i, format, format.multiply(), 2),
            DivS | DivD => self.product(i, format, format.divide(), 1),
            MaddS | MaddD => self.multiply_add(i, format, false, false),
            MsubS | MsubD => self.multiply_add(i, format, true, false),
            NmaddS | NmaddD => self.multiply_add(i, format, false, true),
            NmsubS | NmsubD => self.multiply_add(i, format, true, true),
            SqrtS | SqrtD => {
                let fs = self.fpr_in(i.fs(), XMM1);
                let code = format.pick(Code::VEX_Vsqrtss_xmm_xmm_xmmm32, Code::VEX_Vsqrtsd_xmm_xmm_xmmm64);
                self.a.instruction(code, &[XMM0.into(), fs.into(), fs.into()]);
                self.require_finite(format);
                self.conclude(i, format, &[fs]);
            }
            CCondS | CCondD => self.compare(i, format),

            CvtDW | CvtSW | CvtDL => self.convert_integer(i),
            CvtDS => {
                let fs = self.fpr_in(i.fs(), XMM1);
                emit!(self.a, VEX_Vcvtss2sd_xmm_xmm_xmmm32, XMM0, fs, fs);
                self.require_finite(Double);
                self.clear_cause(0);
                self.set_fpr(i.fd(), XMM0);
            }
            CvtSD => {
                let fs = self.fpr_in(i.fs(), XMM1);
                emit!(self.a, VEX_Vcvtsd2ss_xmm_xmm_xmmm64, XMM0, fs, fs);
                self.require_ordinary(Single, Double, vec![fs]);
                self.conclude(i, Single, &[fs]);
            }
            TruncWS => self.truncate(i, Code::VEX_Vcvttss2si_r32_xmmm32, Single),
            TruncWD => self.truncate(i, Code::VEX_Vcvttsd2si_r32_xmmm64, Single),
            TruncLD => self.truncate(i, Code::VEX_Vcvttsd2si_r64_xmmm64, Double),

            MovS | MovD => {
                self.load_fpr(XMM0, i.fs());
                self.set_result(format, i.fd());
            }
            AbsS | AbsD | NegS | NegD => {
                self.load_fpr(XMM0, i.fs());
                self.require_finite(format);
                self.clear_cause(0);
                self.change_sign(format, matches!(i.op, AbsS | AbsD));
                self.set_result(format, i.fd());
            }
            MovzD | MovnD => {
                self.a.arithmetic(Arithmetic::CMP, self.gpr(i.rt()), 0);
                self.move_float_if(i.op == MovzD, i);
            }
            MovfD | MovtD => {
                emit!(self.a, Test_rm32_imm32, fcsr_bits(), Fcsr::condition_bit(i.tested_cc()) as i32);
                self.move_float_if(i.op == MovfD, i);
            }
            Mfc1 | Dmfc1 | Mfhc1 => {
                self.fpr_bits(RAX, i.fs());
                if i.op == Mfhc1 {
                    emit!(self.a, Shr_rm64_imm8, RAX, 32);
                }
                self.finish(if i.op == Dmfc1 { Width::Doubleword } else { Width::Word }, i.rt(), RAX);
            }
            Mtc1 | Dmtc1 => {
                emit!(self.a, VEX_Vmovq_xmm_rm64, XMM0, self.gpr(i.rt()));
                self.set_result(if i.op == Mtc1 { Single } else { Double }, i.fs());
            }
            _ => return false,
        }
        true
    }

    /// A subnormal sum is exact, so it does not underflow.
    fn sum(&mut self, i: Instruction, format: Format, code: Code) {
        let (fs, ft) = (self.fpr_in(i.fs(), XMM1), self.fpr_in(i.ft(), XMM2));
        self.a.instruction(code, &[XMM0.into(), fs.into(), ft.into()]);
        self.require_finite(format);
        self.conclude(i, format, &[fs, ft]);
    }

    /// A zero among the first `absorbing` operands makes an exact zero.
    fn product(&mut self, i: Instruction, format: Format, code: Code, absorbing: usize) {
        let operands = [self.fpr_in(i.fs(), XMM1), self.fpr_in(i.ft(), XMM2)];
        self.a.instruction(code, &[XMM0.into(), operands[0].into(), operands[1].into()]);
        self.require_ordinary(format, format, operands[..absorbing].to_vec());
        self.conclude(i, format, &operands);
    }

    fn multiply_add(&mut self, i: Instruction, format: Format, subtracts: bool, negates: bool) {
        let (fs, ft, fr) = (self.fpr_in(i.fs(), XMM1), self.fpr_in(i.ft(), XMM2), self.fpr_in(i.fr(), XMM3));
        if self.target.rules.fused_madd {
            let code =
                match subtracts {
                    false => format
                        .pick(Code::VEX_Vfmadd231ss_xmm_xmm_xmmm32, Code::VEX_Vfmadd231sd_xmm_xmm_xmmm64),
                    true => format
                        .pick(Code::VEX_Vfmsub231ss_xmm_xmm_xmmm32, Code::VEX_Vfmsub231sd_xmm_xmm_xmmm64),
                };
            emit!(self.a, VEX_Vmovaps_xmm_xmmm128, XMM0, fr);
            self.a.instruction(code, &[XMM0.into(), fs.into(), ft.into()]);
            self.require_ordinary(format, format, vec![fs, ft]);
        } else {
            self.a.instruction(format.multiply(), &[XMM0.into(), fs.into(), ft.into()]);
            self.require_ordinary(format, format, vec![fs, ft]);
            let code = if subtracts { format.subtract() } else { format.add() };
            self.a.instruction(code, &[XMM0.into(), XMM0.into(), fr.into()]);
            self.require_finite(format);
        }
        self.defer(i, &[fs, ft, fr]);
        if negates {
            self.change_sign(format, false);
        }
        self.set_result(format, i.fd());
    }

    fn compare(&mut self, i: Instruction, format: Format) {
        let (fs, ft) = (self.fpr_in(i.fs(), XMM1), self.fpr_in(i.ft(), XMM2));
        let code = format.pick(Code::VEX_Vucomiss_xmm_xmmm32, Code::VEX_Vucomisd_xmm_xmmm64);
        self.a.instruction(code, &[fs.into(), ft.into()]);
        self.slow_if(Condition::UNORDERED);
        // Bit 2 of the word asks for less and bit 1 for equal. With neither, only unordered would do.
        let holds = [Condition::UNORDERED, Condition::EQUAL, Condition::BELOW, Condition::BELOW_OR_EQUAL];
        self.a.set_al_if(holds[(i.word >> 1 & 3) as usize]);
        emit!(self.a, Movzx_r32_rm8, EAX, AL);
        self.fold_value(RAX);
        let bit = Fcsr::condition_bit(i.compared_cc());
        emit!(self.a, Shl_rm32_imm8, EAX, bit.trailing_zeros() as i32);
        self.clear_cause(bit);
        emit!(self.a, Or_rm32_r32, fcsr_bits(), EAX);
    }

    fn convert_integer(&mut self, i: Instruction) {
        let fs = self.fpr_in(i.fs(), XMM1);
        if i.op == Op::CvtDW {
            emit!(self.a, VEX_Vcvtdq2pd_xmm_xmmm64, XMM0, fs);
            self.clear_cause(0);
            return self.set_fpr(i.fd(), XMM0);
        }
        let slow = self.slow();
        self.require_fast_mode(slow);
        emit!(self.a, VEX_Vmovq_rm64_xmm, RAX, fs);
        if i.op == Op::CvtSW {
            emit!(self.a, VEX_Vcvtsi2ss_xmm_xmm_rm32, XMM0, fs, EAX);
        } else {
            emit!(self.a, VEX_Vcvtsi2sd_xmm_xmm_rm64, XMM0, fs, RAX);
        }
        self.conclude(i, if i.op == Op::CvtSW { Single } else { Double }, &[fs]);
    }

    /// `size` is the format as wide as the integer.
    fn truncate(&mut self, i: Instruction, code: Code, size: Format) {
        let (fs, integer) = (self.fpr_in(i.fs(), XMM1), size.pick(EAX, RAX));
        let slow = self.slow();
        self.require_fast_mode(slow);
        self.a.instruction(code, &[integer.into(), fs.into()]);
        // The host gives the most negative integer for what is out of range.
        self.a.arithmetic(size.pick(Arithmetic::CMP32, Arithmetic::CMP), integer, 1);
        self.slow_if(Condition::OVERFLOW);
        emit!(self.a, VEX_Vmovq_xmm_rm64, XMM0, RAX);
        self.conclude(i, size, &[fs]);
    }

    /// After a comparison with zero.
    fn move_float_if(&mut self, zero: bool, i: Instruction) {
        self.fpr_bits(RAX, i.fd());
        self.fpr_bits(RCX, i.fs());
        self.a.instruction(
            if zero { Code::Cmove_r64_rm64 } else { Code::Cmovne_r64_rm64 },
            &[RAX.into(), RCX.into()],
        );
        emit!(self.a, VEX_Vmovq_xmm_rm64, XMM0, RAX);
        self.set_fpr(i.fd(), XMM0);
    }

    /// Clears or flips the sign of XMM0. Uses XMM1.
    fn change_sign(&mut self, format: Format, clear: bool) {
        self.a.load_constant(RAX, 1 << format.pick(31, 63));
        emit!(self.a, VEX_Vmovq_xmm_rm64, XMM1, RAX);
        let code = if clear { Code::VEX_Vandnps_xmm_xmm_xmmm128 } else { Code::VEX_Vxorps_xmm_xmm_xmmm128 };
        self.a.instruction(code, &[XMM0.into(), XMM1.into(), XMM0.into()]);
    }

    /// Sets the zero flag if XMM0 is not finite or, if it has to be `ordinary`, is near underflow.
    fn test_exponent(&mut self, format: Format, ordinary: bool) {
        emit!(self.a, VEX_Vmovq_rm64_xmm, RAX, XMM0);
        emit!(self.a, Shr_rm64_imm8, RAX, format.pick(23, 52));
        emit!(self.a, Inc_rm32, EAX);
        emit!(self.a, Test_rm32_r32, exponent_mask(format, ordinary), EAX);
    }

    fn require_fast_mode(&mut self, slow: Label) {
        self.a.arithmetic(Arithmetic::CMP32, exponent_mask(Double, false), 0);
        self.a.jump_if(Condition::EQUAL, slow);
    }

    fn require_finite(&mut self, format: Format) {
        self.test_exponent(format, false);
        self.slow_if(Condition::EQUAL);
    }

    /// XMM0 must be finite and clear of underflow, or zero because one of `absorbing` is.
    fn require_ordinary(&mut self, format: Format, operand_format: Format, absorbing: Vec<Register>) {
        let (unusual, ordinary, slow) = (self.a.label(), self.a.label(), self.slow());
        self.test_exponent(format, true);
        self.a.jump_if(Condition::EQUAL, unusual);
        self.a.bind(ordinary);
        self.later(move |e| {
            e.a.bind(unusual);
            e.require_fast_mode(slow);
            e.test_zero(format, XMM0);
            e.a.jump_if(Condition::NOT_EQUAL, slow);
            for operand in absorbing {
                e.test_zero(operand_format, operand);
                e.a.jump_if(Condition::EQUAL, ordinary);
            }
            e.a.jump(slow);
        });
    }

    fn test_zero(&mut self, format: Format, value: Register) {
        emit!(self.a, VEX_Vmovq_rm64_xmm, RCX, value);
        if format == Single {
            emit!(self.a, Add_r32_rm32, ECX, ECX)
        } else {
            emit!(self.a, Add_r64_rm64, RCX, RCX)
        }
    }

    /// Ends an operation whose result is in XMM0.
    fn conclude(&mut self, i: Instruction, format: Format, operands: &[Register]) {
        self.defer(i, operands);
        self.set_result(format, i.fd());
    }

    fn defer(&mut self, i: Instruction, operands: &[Register]) {
        // Nothing can see Cause if the next operation comes before anything that can stop.
        let rest = &self.basic_block().instructions[self.place.index + 1..];
        let cannot_stop =
            |next: &&Instruction| matches!(next.op, Op::Daddiu | Op::Daddu | Op::Addiu | Op::MovD);
        if !self.stops_anywhere
            && rest.iter().find(|next| !cannot_stop(next)).is_some_and(|&next| computes(next))
        {
            return;
        }
        let fused = i.class() == Class::FpMultiplyAdd && self.target.rules.fused_madd;
        let operation = (i.op as u32 + 1) | if fused { Fcsr::FUSED } else { 0 };
        emit!(self.a, Mov_rm32_imm32, deferred_operation(), operation as i32);
        for (index, &operand) in operands.iter().enumerate() {
            emit!(self.a, VEX_Vmovsd_m64_xmm, field(FCSR + Fcsr::OPERANDS_OFFSET + 8 * index), operand);
        }
    }

    fn clear_cause(&mut self, and_bits: u32) {
        self.a.arithmetic(Arithmetic::AND32, fcsr_bits(), !(Fcsr::CAUSE | and_bits) as i32);
        emit!(self.a, Mov_rm32_imm32, deferred_operation(), 0);
    }

    fn set_result(&mut self, format: Format, number: usize) {
        if format == Single { self.set_fpr_word(number) } else { self.set_fpr(number, XMM0) }
    }

    fn fpr_in(&mut self, number: usize, scratch: Register) -> Register {
        self.host(RegisterSet::FIRST_FPR + number).unwrap_or_else(|| {
            self.load_fpr(scratch, number);
            scratch
        })
    }

    fn load_fpr(&mut self, target: Register, number: usize) {
        match self.host(RegisterSet::FIRST_FPR + number) {
            Some(host) => emit!(self.a, VEX_Vmovaps_xmm_xmmm128, target, host),
            None => emit!(self.a, VEX_Vmovsd_xmm_m64, target, home(RegisterSet::FIRST_FPR + number)),
        }
    }

    /// Leaves the flags alone.
    pub fn fpr_bits(&mut self, target: Register, number: usize) {
        match self.host(RegisterSet::FIRST_FPR + number) {
            Some(host) => emit!(self.a, VEX_Vmovq_rm64_xmm, target, host),
            None => self.a.load(target, home(RegisterSet::FIRST_FPR + number)),
        }
    }

    pub fn float_result_register(&self, number: usize) -> Register {
        self.host(RegisterSet::FIRST_FPR + number).unwrap_or(XMM0)
    }

    /// Replaces the low word with XMM0's, and keeps the high one.
    pub fn set_fpr_word(&mut self, number: usize) {
        let old = self.fpr_in(number, XMM1);
        emit!(self.a, VEX_Vblendps_xmm_xmm_xmmm128_imm8, XMM0, old, XMM0, 1);
        self.set_fpr(number, XMM0);
    }

    pub fn set_fpr(&mut self, number: usize, value: Register) {
        if let Some(host) = self.host(RegisterSet::FIRST_FPR + number).filter(|&host| host != value) {
            emit!(self.a, VEX_Vmovaps_xmm_xmmm128, host, value);
        }
        emit!(self.a, VEX_Vmovsd_m64_xmm, home(RegisterSet::FIRST_FPR + number), value);
        if self.has_checksum() {
            emit!(self.a, VEX_Vmovq_rm64_xmm, RAX, value);
            self.fold_value(RAX);
        }
    }
}
