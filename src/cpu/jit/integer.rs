//! Integer instructions.

use std::mem::offset_of;

use iced_x86::Code;
use iced_x86::Register::{self, AL, EAX, ECX, EDX, RAX, RCX, RDX};
use reptfd_isa::{Fcsr, Instruction, Op, RegisterSet};

use super::assembler::{Arithmetic, Condition, Operand, at, dword, emit, indexed};
use super::emitter::{Emitter, home};
use super::runtime::{fcsr_bits, field};
use crate::cpu::Cpu;

/// Whether a result is the whole register, or its low word sign-extended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Width {
    Word,
    Doubleword,
}
use Width::{Doubleword, Word};

impl Emitter<'_> {
    /// Returns false, having emitted nothing, for an instruction that it leaves to the interpreter.
    pub fn emit_integer(&mut self, i: Instruction) -> bool {
        use Op::*;
        let (rs, rt, rd, sa) = (i.rs(), i.rt(), i.rd(), i.sa() as i32);
        let (simm, uimm) = (i.simm() as i32, i.uimm() as i32);
        match i.op {
            Sll if rd == 0 => {}
            Sync if matches!(self.target.hit_table, crate::cpu::HitTable::None) => return false,
            Pref | Prefx | Sync | Synci => {}

            Daddu | Or if rt == 0 => self.copy(rd, self.gpr(rs)),
            Addu => self.add(Word, rd, rs, rt),
            Daddu => self.add(Doubleword, rd, rs, rt),
            Addiu => self.add_immediate(Word, rt, rs, simm),
            Daddiu => self.add_immediate(Doubleword, rt, rs, simm),
            Subu => self.binary(Word, Code::Sub_r64_rm64, rd, rs, rt),
            Dsubu => self.binary(Doubleword, Code::Sub_r64_rm64, rd, rs, rt),
            And => self.binary(Doubleword, Code::And_r64_rm64, rd, rs, rt),
            Or => self.binary(Doubleword, Code::Or_r64_rm64, rd, rs, rt),
            Xor => self.binary(Doubleword, Code::Xor_r64_rm64, rd, rs, rt),
            Mul | Gsmult | Gsmultu => self.binary(Word, Code::Imul_r64_rm64, rd, rs, rt),
            Gsdmult | Gsdmultu => self.binary(Doubleword, Code::Imul_r64_rm64, rd, rs, rt),
            Nor => {
                self.a.load(RAX, self.gpr(rs));
                self.a.arithmetic(Arithmetic::OR, RAX, self.gpr(rt));
                emit!(self.a, Not_rm64, RAX);
                self.set_gpr(rd, RAX);
            }
            Andi => self.with_immediate(Arithmetic::AND, rt, rs, uimm),
            Ori => self.with_immediate(Arithmetic::OR, rt, rs, uimm),
            Xori => self.with_immediate(Arithmetic::XOR, rt, rs, uimm),
            Lui => self.constant(rt, simm << 16),
            Slt => self.set_if(Condition::LESS, rd, rs, self.gpr(rt)),
            Sltu => self.set_if(Condition::BELOW, rd, rs, self.gpr(rt)),
            Slti => self.set_if(Condition::LESS, rt, rs, simm.into()),
            Sltiu => self.set_if(Condition::BELOW, rt, rs, simm.into()),

            Sll if sa == 0 => self.extend(Code::Movsxd_r64_rm32, 4, rd, rt),
            Sll => self.shift(Word, Code::Shl_rm32_imm8, rd, rt, sa),
            Srl => self.shift(Word, Code::Shr_rm32_imm8, rd, rt, sa),
            Rotr => self.shift(Word, Code::Ror_rm32_imm8, rd, rt, sa),
            Sra | Dsra => self.shift(Doubleword, Code::Sar_rm64_imm8, rd, rt, sa),
            Dsll => self.shift(Doubleword, Code::Shl_rm64_imm8, rd, rt, sa),
            Dsrl => self.shift(Doubleword, Code::Shr_rm64_imm8, rd, rt, sa),
            Drotr => self.shift(Doubleword, Code::Ror_rm64_imm8, rd, rt, sa),
            Dsra32 => self.shift(Doubleword, Code::Sar_rm64_imm8, rd, rt, sa + 32),
            Dsll32 => self.shift(Doubleword, Code::Shl_rm64_imm8, rd, rt, sa + 32),
            Dsrl32 => self.shift(Doubleword, Code::Shr_rm64_imm8, rd, rt, sa + 32),
            Drotr32 => self.shift(Doubleword, Code::Ror_rm64_imm8, rd, rt, sa + 32),
            Sllv => self.shift_by_register(Word, Code::VEX_Shlx_r32_rm32_r32, i),
            Srlv => self.shift_by_register(Word, Code::VEX_Shrx_r32_rm32_r32, i),
            Dsllv => self.shift_by_register(Doubleword, Code::VEX_Shlx_r64_rm64_r64, i),
            Dsrlv => self.shift_by_register(Doubleword, Code::VEX_Shrx_r64_rm64_r64, i),
            Dsrav => self.shift_by_register(Doubleword, Code::VEX_Sarx_r64_rm64_r64, i),
            Srav => {
                self.a.load(RCX, self.gpr(rs));
                self.a.arithmetic(Arithmetic::AND32, ECX, 31);
                emit!(self.a, VEX_Sarx_r64_rm64_r64, RAX, self.gpr(rt), RCX);
                self.set_gpr(rd, RAX);
            }

            Seb => self.extend(Code::Movsx_r64_rm8, 1, rd, rt),
            Seh => self.extend(Code::Movsx_r64_rm16, 2, rd, rt),
            Ext => self.extract(Word, i, sa, rd as i32 + 1),
            Dext => self.extract(Doubleword, i, sa, rd as i32 + 1),
            Dextm => self.extract(Doubleword, i, sa, rd as i32 + 33),
            Dextu => self.extract(Doubleword, i, sa + 32, rd as i32 + 1),
            Ins => self.insert(Word, i, sa, rd as i32),
            Dins => self.insert(Doubleword, i, sa, rd as i32),
            Dinsm => self.insert(Doubleword, i, sa, rd as i32 + 32),
            Dinsu => self.insert(Doubleword, i, sa + 32, rd as i32 + 32),
            Clz => self.count_zeros(Code::Lzcnt_r32_rm32, 4, i),
            Dclz => self.count_zeros(Code::Lzcnt_r64_rm64, 8, i),
            Wsbh => {
                self.a.load(RAX, self.gpr(rt));
                emit!(self.a, Bswap_r32, EAX);
                emit!(self.a, Ror_rm32_imm8, EAX, 16);
                self.finish(Word, rd, RAX);
            }

            Movz | Movn => {
                self.a.arithmetic(Arithmetic::CMP, self.gpr(rt), 0);
                self.move_if(if i.op == Movz { Code::Cmove_r64_rm64 } else { Code::Cmovne_r64_rm64 }, rd, rs);
            }
            Movf | Movt => {
                emit!(self.a, Test_rm32_imm32, fcsr_bits(), Fcsr::condition_bit(i.tested_cc()) as i32);
                self.move_if(if i.op == Movf { Code::Cmove_r64_rm64 } else { Code::Cmovne_r64_rm64 }, rd, rs);
            }
            Teq | Tne => {
                let left = self.gpr_in(rs, RAX);
                self.a.arithmetic(Arithmetic::CMP, left, self.gpr(rt));
                self.slow_if(if i.op == Teq { Condition::EQUAL } else { Condition::NOT_EQUAL });
            }
            Rdhwr if rd == 29 => self.copy(rt, field(offset_of!(Cpu, registers.user_local))),

            Mfhi => self.copy(rd, home(RegisterSet::HI)),
            Mflo => self.copy(rd, home(RegisterSet::LO)),
            Mthi | Mtlo => {
                let value = self.gpr_in(rs, RAX);
                self.set_home(if i.op == Mthi { RegisterSet::HI } else { RegisterSet::LO }, value);
            }
            Mult => self.multiply(Word, Code::Imul_rm32, i),
            Multu => self.multiply(Word, Code::Mul_rm32, i),
            Dmult => self.multiply(Doubleword, Code::Imul_rm64, i),
            Dmultu => self.multiply(Doubleword, Code::Mul_rm64, i),
            Madd | Msub => self.accumulate(i),
            Div => self.divide(Word, Some(Code::Cdq), Code::Idiv_rm32, i),
            Divu => self.divide(Word, None, Code::Div_rm32, i),
            Ddiv => self.divide(Doubleword, Some(Code::Cqo), Code::Idiv_rm64, i),
            Ddivu => self.divide(Doubleword, None, Code::Div_rm64, i),
            _ => return false,
        }
        true
    }

    pub fn finish(&mut self, width: Width, target: usize, mut value: Register) {
        if width == Word {
            let extended = self.result_register(target);
            emit!(self.a, Movsxd_r64_rm32, extended, dword(value));
            value = extended;
        }
        self.set_gpr(target, value);
    }

    fn copy(&mut self, target: usize, source: Operand) {
        let value = self.result_register(target);
        self.a.load(value, source);
        self.set_gpr(target, value);
    }

    fn constant(&mut self, target: usize, constant: i32) {
        let value = self.result_register(target);
        self.a.load_constant(value, i64::from(constant) as u64);
        self.set_gpr(target, value);
    }

    fn add(&mut self, width: Width, target: usize, left: usize, right: usize) {
        match (self.host(left), self.host(right)) {
            (Some(left), Some(right)) => {
                let value = self.result_register(target);
                emit!(self.a, Lea_r64_m, value, indexed(left, right, 1, 0));
                self.finish(width, target, value);
            }
            _ if target == right => self.binary(width, Code::Add_r64_rm64, target, right, left),
            _ => self.binary(width, Code::Add_r64_rm64, target, left, right),
        }
    }

    fn add_immediate(&mut self, width: Width, target: usize, source: usize, immediate: i32) {
        if source == 0 {
            return self.constant(target, immediate);
        }
        let value = self.result_register(target);
        let source = self.gpr_in(source, value);
        if source == value {
            self.a.arithmetic(Arithmetic::ADD, value, immediate);
        } else {
            emit!(self.a, Lea_r64_m, value, at(source, immediate));
        }
        self.finish(width, target, value);
    }

    fn binary(&mut self, width: Width, code: Code, target: usize, left: usize, right: usize) {
        let value = if target == right && target != left { RAX } else { self.result_register(target) };
        self.a.load(value, self.gpr(left));
        self.a.instruction(code, &[value.into(), self.gpr(right)]);
        self.finish(width, target, value);
    }

    fn with_immediate(&mut self, operation: Arithmetic, target: usize, source: usize, immediate: i32) {
        let value = self.result_register(target);
        self.a.load(value, self.gpr(source));
        self.a.arithmetic(operation, value, immediate);
        self.set_gpr(target, value);
    }

    fn set_if(&mut self, condition: Condition, target: usize, left: usize, right: Operand) {
        let (left, value) = (self.gpr_in(left, RAX), self.result_register(target));
        self.a.arithmetic(Arithmetic::CMP, left, right);
        self.a.set_al_if(condition);
        emit!(self.a, Movzx_r32_rm8, dword(value), AL);
        self.set_gpr(target, value);
    }

    fn shift(&mut self, width: Width, code: Code, target: usize, source: usize, amount: i32) {
        let value = self.result_register(target);
        self.a.load(value, self.gpr(source));
        self.a.instruction(code, &[sized(width, value), amount.into()]);
        self.finish(width, target, value);
    }

    fn shift_by_register(&mut self, width: Width, code: Code, i: Instruction) {
        let (amount, value) = (self.gpr_in(i.rs(), RCX), self.result_register(i.rd()));
        self.a
            .instruction(code, &[sized(width, value), sized(width, self.gpr(i.rt())), sized(width, amount)]);
        self.finish(width, i.rd(), value);
    }

    fn extend(&mut self, code: Code, bytes: usize, target: usize, source: usize) {
        let value = self.result_register(target);
        self.a.instruction(code, &[value.into(), self.gpr(source).low(bytes)]);
        self.set_gpr(target, value);
    }

    fn extract(&mut self, width: Width, i: Instruction, low: i32, length: i32) {
        let value = self.result_register(i.rt());
        if (low, length) == (0, 32) {
            emit!(self.a, Mov_r32_rm32, dword(value), dword(self.gpr(i.rs())));
        } else {
            emit!(self.a, Mov_r32_imm32, ECX, length << 8 | low);
            emit!(self.a, VEX_Bextr_r64_rm64_r64, value, self.gpr(i.rs()), RCX);
        }
        self.finish(width, i.rt(), value);
    }

    fn insert(&mut self, width: Width, i: Instruction, low: i32, high: i32) {
        self.a.load(RAX, self.gpr(i.rs()));
        emit!(self.a, Shl_rm64_imm8, RAX, low);
        self.a.load_constant(RCX, u64::MAX << low & u64::MAX >> (63 - high));
        self.merge(RAX, self.gpr(i.rt()), RCX);
        self.finish(width, i.rt(), RAX);
    }

    /// Keeps the bits of `new` under `mask`, and takes the rest from `old`.
    pub fn merge(&mut self, new: Register, old: Operand, mask: Register) {
        self.a.arithmetic(Arithmetic::XOR, new, old);
        self.a.arithmetic(Arithmetic::AND, new, mask);
        self.a.arithmetic(Arithmetic::XOR, new, old);
    }

    fn count_zeros(&mut self, code: Code, bytes: usize, i: Instruction) {
        self.a.instruction(code, &[Operand::from(RAX).low(bytes), self.gpr(i.rs()).low(bytes)]);
        self.set_gpr(i.rd(), RAX);
    }

    fn move_if(&mut self, code: Code, target: usize, source: usize) {
        let value = self.gpr_in(target, RAX);
        self.a.instruction(code, &[value.into(), self.gpr(source)]);
        self.set_gpr(target, value);
    }

    fn multiply(&mut self, width: Width, code: Code, i: Instruction) {
        self.a.load(RAX, self.gpr(i.rs()));
        self.a.instruction(code, &[sized(width, self.gpr(i.rt()))]);
        self.set_hi_lo(width);
    }

    fn accumulate(&mut self, i: Instruction) {
        self.a.load(RCX, self.gpr(i.rs()));
        emit!(self.a, Imul_r64_rm64, RCX, self.gpr(i.rt()));
        self.a.load(RDX, home(RegisterSet::HI));
        emit!(self.a, Shl_rm64_imm8, RDX, 32);
        emit!(self.a, Mov_r32_rm32, EAX, home(RegisterSet::LO));
        self.a.arithmetic(Arithmetic::OR, RAX, RDX);
        self.a.arithmetic(if i.op == Op::Madd { Arithmetic::ADD } else { Arithmetic::SUB }, RAX, RCX);
        emit!(self.a, VEX_Rorx_r64_rm64_imm8, RDX, RAX, 32);
        self.set_hi_lo(Word);
    }

    /// Divisors of 0 and -1, on which the host can trap, go to the interpreter.
    fn divide(&mut self, width: Width, sign_extension: Option<Code>, code: Code, i: Instruction) {
        let divisor = self.gpr_in(i.rt(), RCX);
        let (lea, compare) = if width == Word {
            (Code::Lea_r32_m, Arithmetic::CMP32)
        } else {
            (Code::Lea_r64_m, Arithmetic::CMP)
        };
        self.a.instruction(lea, &[sized(width, RAX), at(divisor, 1)]);
        self.a.arithmetic(compare, sized(width, RAX), 1);
        self.slow_if(Condition::BELOW_OR_EQUAL);
        self.a.load(RAX, self.gpr(i.rs()));
        match sign_extension {
            Some(code) => self.a.instruction(code, &[]),
            None => emit!(self.a, Xor_r32_rm32, EDX, EDX),
        }
        self.a.instruction(code, &[sized(width, divisor)]);
        self.set_hi_lo(width);
    }

    /// From RDX and RAX.
    fn set_hi_lo(&mut self, width: Width) {
        for (number, value) in [(RegisterSet::HI, RDX), (RegisterSet::LO, RAX)] {
            if width == Word {
                emit!(self.a, Movsxd_r64_rm32, value, dword(value));
            }
            self.set_home(number, value);
        }
    }
}

fn sized(width: Width, operand: impl Into<Operand>) -> Operand {
    operand.into().low(if width == Word { 4 } else { 8 })
}
