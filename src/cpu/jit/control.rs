//! Branches, their delay slots and the predictor. Each way out of a branch has its own copy of the slot.

use std::mem::offset_of;

use iced_x86::Register::{self, EAX, ECX, EDX, RAX, RCX, RDX, RSP};
use reptfd_isa::gpr::RA;
use reptfd_isa::{Fcsr, Instruction, Op};

use super::assembler::{Arithmetic, Condition, Operand, at, emit, indexed};
use super::crossing::AfterSlot;
use super::emitter::Emitter;
use super::runtime::{
    CPU, JumpTable, POSITION, STACK_DESTINATION, course_exit, fcsr_bits, field, field_displacement,
};
use crate::cpu::Cpu;
use crate::cpu::basic_block::Prediction;
use crate::cpu::interpreter::Timing;
use crate::cpu::interval::layout::{EXPECTED_TAKEN, TAKEN};
use crate::cpu::predictor::{Jump, Sizes, jump_index};

fn return_top() -> Operand {
    field(offset_of!(Cpu, predictor.return_top))
}

fn return_stack_entry() -> Operand {
    indexed(CPU, RAX, 4, field_displacement(offset_of!(Cpu, predictor.returns)))
}

impl Emitter<'_> {
    /// Translates the branch at `self.place` and the rest of its basic block.
    pub fn emit_branch(&mut self) {
        let (basic_block, branch) = (self.basic_block(), self.instruction());
        let pc = basic_block.address_of(self.place.index);
        let Some(target) = branch.direct_target(pc) else { return self.emit_indirect(branch, pc) };
        if basic_block.prediction == Prediction::Certain {
            return self.emit_way(true, target, true);
        }

        let following = pc.wrapping_add(8);
        let heat = |start| self.bundle.find(start).map(|member| self.bundle.members[member].heat);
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
        let (basic_block, branch) = (self.basic_block(), self.instruction());
        let pc = basic_block.address_of(self.place.index);
        if basic_block.is_call {
            self.link(RA, pc);
        }
        if self.folds_addresses() {
            self.a.load_constant(RAX, destination);
            self.fold_address(RAX);
        }
        self.predict(pc, taken);
        self.fire_instruction(None);
        if branch.is_likely() && !taken {
            self.a.arithmetic(Arithmetic::SUB, POSITION, 1);
        } else {
            self.emit_slot(AfterSlot::Known(destination));
        }
        self.go_to(destination, in_line);
    }

    fn emit_indirect(&mut self, branch: Instruction, pc: u64) {
        let basic_block = self.basic_block();
        self.a.load(RDX, self.gpr(branch.rs()));
        emit!(self.a, Mov_rm64_r64, at(RSP, STACK_DESTINATION), RDX);
        if basic_block.is_call {
            self.link(branch.rd(), pc);
        }
        self.fold_address(RDX);
        self.predict(pc, true);
        self.fire_instruction(None);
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

    /// What the interpreter does to the predictor and the course. A jump's destination is in RDX.
    ///
    /// None of it branches on a prediction, since the host could predict that no better.
    fn predict(&mut self, pc: u64, taken: bool) {
        let Timing::Interval(sizes) = self.target.rules.timing else { return };
        let way = if taken { TAKEN as i32 } else { 0 };
        match self.basic_block().prediction {
            Prediction::Certain | Prediction::Taken => {
                self.a.arithmetic(Arithmetic::OR32, course_exit(), way | EXPECTED_TAKEN as i32);
            }
            Prediction::Direction => self.predict_direction(sizes, pc, taken, way),
            Prediction::Return => self.predict_return(sizes),
            Prediction::Indirect => self.predict_jump(sizes, pc),
        }
        if self.basic_block().is_call && taken {
            emit!(self.a, Mov_r32_rm32, EAX, return_top());
            self.move_return_top(sizes, 1);
            emit!(self.a, Mov_rm32_imm32, return_stack_entry(), pc.wrapping_add(8) as i32);
        }
    }

    /// `Predictor::direction`.
    fn predict_direction(&mut self, sizes: Sizes, pc: u64, taken: bool, way: i32) {
        let history = field(offset_of!(Cpu, predictor.history));
        let counter = indexed(CPU, RAX, 1, field_displacement(offset_of!(Cpu, predictor.counters)));
        emit!(self.a, Mov_r32_rm32, EAX, history);
        emit!(self.a, Lea_r32_m, ECX, indexed(RAX, RAX, 1, taken.into()));
        emit!(self.a, Mov_rm32_r32, history, ECX);
        self.a.arithmetic(Arithmetic::AND32, EAX, sizes.history_mask as i32);
        self.a.arithmetic(Arithmetic::XOR32, EAX, sizes.counter_index(pc) as i32);
        emit!(self.a, Movzx_r32_rm8, ECX, counter);
        // The carry says that the counter is below 3, or at 0.
        self.a.arithmetic(Arithmetic::CMP32, ECX, if taken { 3 } else { 1 });
        emit!(self.a, Adc_rm8_imm8, counter, if taken { 0 } else { -1 });
        self.a.arithmetic(Arithmetic::AND32, ECX, 2);
        emit!(self.a, Lea_r32_m, ECX, indexed(Register::None, RCX, EXPECTED_TAKEN / 2, way));
        emit!(self.a, Or_rm32_r32, course_exit(), ECX);
    }

    /// `Predictor::returned`.
    fn predict_return(&mut self, sizes: Sizes) {
        emit!(self.a, Mov_r32_rm32, EAX, return_top());
        emit!(self.a, Mov_r32_rm32, ECX, return_stack_entry());
        self.move_return_top(sizes, -1);
        self.check_destination();
    }

    /// `Predictor::indirect`.
    fn predict_jump(&mut self, sizes: Sizes, pc: u64) {
        let jump = offset_of!(Cpu, predictor.jumps) + size_of::<Jump>() * jump_index(pc);
        let (target, entered) =
            (field(jump + offset_of!(Jump, target)), field(jump + offset_of!(Jump, entered)));
        let all_entered = field(offset_of!(Cpu, predictor.jumps_entered));
        emit!(self.a, Mov_r32_rm32, ECX, target);
        emit!(self.a, Mov_rm32_r32, target, EDX);
        emit!(self.a, Mov_r32_rm32, EAX, all_entered);
        emit!(self.a, Sub_r32_rm32, EAX, entered);
        self.a.arithmetic(Arithmetic::CMP32, EAX, sizes.targets as i32);
        // The carry says that the buffer holds the jump. Otherwise it enters, with any guess but the right one.
        emit!(self.a, Lea_r32_m, EAX, at(RDX, 1));
        emit!(self.a, Cmovae_r32_rm32, ECX, EAX);
        emit!(self.a, Mov_r32_rm32, EAX, all_entered);
        emit!(self.a, Lea_r32_m, EAX, at(RAX, 1));
        emit!(self.a, Cmovb_r32_rm32, EAX, entered);
        emit!(self.a, Mov_rm32_r32, entered, EAX);
        emit!(self.a, Sbb_rm32_imm8, all_entered, -1);
        self.check_destination();
    }

    /// The jump was expected if the guess in ECX is right.
    fn check_destination(&mut self) {
        self.a.arithmetic(Arithmetic::XOR32, ECX, EDX);
        self.a.arithmetic(Arithmetic::CMP32, ECX, 1);
        emit!(self.a, Sbb_r32_rm32, ECX, ECX);
        self.a.arithmetic(Arithmetic::AND32, ECX, EXPECTED_TAKEN as i32);
        self.a.arithmetic(Arithmetic::OR32, ECX, TAKEN as i32);
        emit!(self.a, Or_rm32_r32, course_exit(), ECX);
    }

    /// Moves the top that is in EAX.
    fn move_return_top(&mut self, sizes: Sizes, by: i32) {
        emit!(self.a, Add_rm32_imm8, EAX, by);
        self.a.arithmetic(Arithmetic::AND32, EAX, sizes.return_mask as i32);
        emit!(self.a, Mov_rm32_r32, return_top(), EAX);
    }
}
