//! Branches, their delay slots and the predictor. Each way out of a branch has its own copy of the slot.

use std::mem::offset_of;

use iced_x86::Register::{AL, CL, EAX, ECX, EDX, RAX, RCX, RDX, RSP};
use reptfd_isa::gpr::RA;
use reptfd_isa::{Fcsr, Instruction, Op};

use super::assembler::{Arithmetic, Condition, Operand, at, emit, indexed};
use super::emitter::Emitter;
use super::runtime::{
    AfterSlot, CPU, JumpTable, POSITION, STACK_DESTINATION, TIME, TIME_SHIFT, fcsr_bits, field,
    field_displacement,
};
use crate::cpu::Cpu;
use crate::cpu::block::Prediction;
use crate::cpu::predictor::{RETURNS, counter_index, target_index};

fn return_stack_entry() -> Operand {
    indexed(CPU, RAX, 4, field_displacement(offset_of!(Cpu, predictor.returns)))
}

impl Emitter<'_> {
    /// Translates the branch at `self.place` and the rest of its block.
    pub fn emit_branch(&mut self) {
        let (block, branch) = (self.block(), self.instruction());
        let pc = block.address_of(self.place.index);
        let Some(target) = branch.direct_target(pc) else { return self.emit_indirect(branch, pc) };
        if block.prediction == Prediction::Certain {
            return self.emit_way(true, target, true);
        }

        let following = pc.wrapping_add(8);
        let heat = |start| self.region.find(start).map(|member| self.region.members[member].heat);
        let usually_taken = (heat(target), target <= pc) > (heat(following), false);
        let destination = move |taken| if taken { target } else { following };
        let (taken_if, unusual) = (self.test(branch), self.a.label());
        self.a.jump_if(if usually_taken { taken_if.negated() } else { taken_if }, unusual);
        self.later(move |e| {
            e.a.bind(unusual);
            e.emit_way(!usually_taken, destination(!usually_taken), false);
        });
        self.emit_way(usually_taken, destination(usually_taken), true);
    }

    /// Sets the flags, and returns the condition on which the branch is taken.
    fn test(&mut self, branch: Instruction) -> Condition {
        use Op::*;
        match branch.op {
            Bc1t | Bc1tl | Bc1f | Bc1fl => {
                emit!(self.a, Test_rm32_imm32, fcsr_bits(), Fcsr::condition_bit(branch.tested_cc()) as i32);
            }
            Beq | Beql | Bne | Bnel if branch.rt() != 0 => {
                let rs = self.gpr_in(branch.rs(), RAX);
                self.a.arithmetic(Arithmetic::CMP, rs, self.gpr(branch.rt()));
            }
            _ => self.a.arithmetic(Arithmetic::CMP, self.gpr(branch.rs()), 0),
        }
        match branch.op {
            Beq | Beql | Bc1f | Bc1fl => Condition::EQUAL,
            Bne | Bnel | Bc1t | Bc1tl => Condition::NOT_EQUAL,
            Blez | Blezl => Condition::LESS_OR_EQUAL,
            Bgtz | Bgtzl => Condition::GREATER,
            Bltz | Bltzl | Bltzal | Bltzall => Condition::LESS,
            Bgez | Bgezl | Bgezal | Bgezall => Condition::GREATER_OR_EQUAL,
            other => unreachable!("{other:?} is not a conditional branch"),
        }
    }

    fn emit_way(&mut self, taken: bool, destination: u64, in_line: bool) {
        let (block, branch) = (self.block(), self.instruction());
        let pc = block.address_of(self.place.index);
        if block.is_call {
            self.link(RA, pc);
        }
        if self.folds_addresses() {
            self.a.load_constant(RAX, destination);
            self.fold_address(RAX);
        }
        if block.prediction == Prediction::Direction {
            self.predict_direction(pc, taken);
        }
        if block.is_call && taken {
            self.predict_call(pc);
        }
        if branch.is_likely() && !taken {
            self.a.arithmetic(Arithmetic::SUB, POSITION, 1);
        } else {
            self.emit_slot(AfterSlot::Known(destination));
        }
        self.go_to(destination, in_line);
    }

    fn emit_indirect(&mut self, branch: Instruction, pc: u64) {
        let block = self.block();
        self.a.load(RDX, self.gpr(branch.rs()));
        emit!(self.a, Mov_rm64_r64, at(RSP, STACK_DESTINATION), RDX);
        if block.is_call {
            self.link(branch.rd(), pc);
        }
        self.fold_address(RDX);
        self.predict_destination(pc, block.prediction);
        if block.is_call {
            self.predict_call(pc);
        }
        self.emit_slot(AfterSlot::OnStack);

        self.a.load(RAX, at(RSP, STACK_DESTINATION));
        self.a.load_constant(RDX, self.target.jump_table);
        emit!(self.a, Mov_r32_rm32, ECX, EAX);
        self.a.arithmetic(Arithmetic::AND32, ECX, 4 * (JumpTable::ENTRIES as i32 - 1));
        self.a.arithmetic(Arithmetic::CMP, RAX, indexed(RDX, RCX, 4, 0));
        self.a.jump_if(Condition::NOT_EQUAL, self.leave);
        emit!(self.a, Jmp_rm64, indexed(RDX, RCX, 4, 8));
    }

    fn link(&mut self, register: usize, pc: u64) {
        let value = self.result_register(register);
        self.a.load_constant(value, pc.wrapping_add(8));
        self.set_gpr(register, value);
    }

    fn emit_slot(&mut self, after: AfterSlot) {
        (self.place.index, self.place.after) = (self.place.index + 1, after);
        self.emit_instruction();
    }

    /// `Predictor::direction`. A counter that is already saturated the right way needs nothing.
    fn predict_direction(&mut self, pc: u64, taken: bool) {
        let Some(penalty) = self.target.rules.misprediction else { return };
        let history = field(offset_of!(Cpu, predictor.history));
        let counter = indexed(CPU, RAX, 1, field_displacement(offset_of!(Cpu, predictor.counters)));
        let (learn, done) = (self.a.label(), self.a.label());
        emit!(self.a, Movzx_r32_rm8, EAX, history);
        emit!(self.a, Lea_r32_m, ECX, indexed(RAX, RAX, 1, taken.into()));
        emit!(self.a, Mov_rm8_r8, history, CL);
        self.a.arithmetic(Arithmetic::XOR32, EAX, counter_index(pc) as i32);
        emit!(self.a, Cmp_rm8_imm8, counter, if taken { 3 } else { 0 });
        self.a.jump_if(Condition::NOT_EQUAL, learn);
        self.a.bind(done);
        self.later(move |e| {
            // Whether it was wrong is as hard for the host to predict, so this does not branch.
            e.a.bind(learn);
            emit!(e.a, Movzx_r32_rm8, ECX, counter);
            emit!(e.a, Lea_r32_m, EDX, at(RCX, if taken { 1 } else { -1 }));
            emit!(e.a, Mov_rm8_r8, counter, Operand::from(RDX).low(1));
            emit!(e.a, Shr_rm32_imm8, ECX, 1);
            if taken {
                e.a.arithmetic(Arithmetic::XOR32, ECX, 1);
            }
            emit!(e.a, Add_rm64_r64, field(offset_of!(Cpu, predictor.mispredictions)), RCX);
            emit!(e.a, Imul_r32_rm32_imm32, ECX, ECX, (penalty << TIME_SHIFT) as i32);
            e.a.arithmetic(Arithmetic::SUB, TIME, RCX);
            e.a.jump(done);
        });
    }

    /// `Predictor::call`.
    fn predict_call(&mut self, pc: u64) {
        if self.target.rules.misprediction.is_some() {
            self.move_return_top(1);
            emit!(self.a, Mov_rm32_imm32, return_stack_entry(), pc.wrapping_add(8) as i32);
        }
    }

    /// `Predictor::returned` and `Predictor::indirect`, for the destination in RDX.
    fn predict_destination(&mut self, pc: u64, prediction: Prediction) {
        let Some(penalty) = self.target.rules.misprediction else { return };
        if prediction == Prediction::Return {
            emit!(self.a, Movzx_r32_rm8, EAX, field(offset_of!(Cpu, predictor.return_top)));
            emit!(self.a, Mov_r32_rm32, ECX, return_stack_entry());
            self.move_return_top(-1);
        } else {
            let entry = field(offset_of!(Cpu, predictor.targets) + 4 * target_index(pc));
            emit!(self.a, Mov_r32_rm32, ECX, entry);
            emit!(self.a, Mov_rm32_r32, entry, EDX);
        }
        let (wrong, done) = (self.a.label(), self.a.label());
        self.a.arithmetic(Arithmetic::CMP32, ECX, EDX);
        self.a.jump_if(Condition::NOT_EQUAL, wrong);
        self.a.bind(done);
        self.later(move |e| {
            e.a.bind(wrong);
            e.a.arithmetic(Arithmetic::ADD, field(offset_of!(Cpu, predictor.mispredictions)), 1);
            e.a.arithmetic(Arithmetic::SUB, TIME, (penalty << TIME_SHIFT) as i32);
            e.a.jump(done);
        });
    }

    /// Leaves the new top in RAX.
    fn move_return_top(&mut self, by: i32) {
        let top = field(offset_of!(Cpu, predictor.return_top));
        emit!(self.a, Movzx_r32_rm8, EAX, top);
        emit!(self.a, Add_rm32_imm8, EAX, by);
        self.a.arithmetic(Arithmetic::AND32, EAX, RETURNS as i32 - 1);
        emit!(self.a, Mov_rm8_r8, top, AL);
    }
}
