//! A basic block's probes, in line. Those of an instruction that is handed over are fired by the interpreter.

use iced_x86::Code;
use iced_x86::Register::{self, EDI, RAX, RCX, RDX, RSI, RSP};
use reptfd_isa::Access;

use super::assembler::{Condition, at, emit};
use super::emitter::Emitter;
use super::runtime::{STACK_ACCESSED, STACK_THREAD};
use crate::cpu::watching::probes_of;
use crate::cpu::{
    AccessInfo, BasicBlockProbes, Comparison, Counter, ExecuteCallback, Guard, InstructionProbes, Probe,
};

fn condition(comparison: Comparison) -> Condition {
    match comparison {
        Comparison::Equal => Condition::EQUAL,
        Comparison::NotEqual => Condition::NOT_EQUAL,
        Comparison::Less => Condition::BELOW,
        Comparison::LessOrEqual => Condition::BELOW_OR_EQUAL,
        Comparison::Greater => Condition::ABOVE,
        Comparison::GreaterOrEqual => Condition::BELOW.negated(),
    }
}

impl<'a> Emitter<'a> {
    fn basic_block_probes(&self) -> Option<&'a BasicBlockProbes> {
        probes_of(self.target.probes, self.basic_block_id())
    }

    fn instruction_probes(&self) -> Option<&'a InstructionProbes> {
        self.basic_block_probes()?.instructions.get(self.place.index)
    }

    pub fn probes_see_accesses(&self) -> bool {
        self.instruction_probes().is_some_and(InstructionProbes::sees_accesses)
    }

    /// From RAX.
    pub fn keep_address_for_probes(&mut self) {
        if self.probes_see_accesses() {
            emit!(self.a, Mov_rm64_r64, at(RSP, STACK_ACCESSED), RAX);
        }
    }

    /// All basic blocks of a bundle have one account.
    pub fn change_account(&mut self) {
        if let Some(account) = self.basic_block_probes().and_then(BasicBlockProbes::account_address) {
            self.a.load_constant(RAX, account.expose_provenance() as u64);
            let routine = self.a.label_at(self.target.runtime.change_account);
            self.a.call(routine);
        }
    }

    pub fn fire_entry(&mut self) {
        if let Some(probes) = self.basic_block_probes() {
            self.fire(&probes.on_entry);
        }
    }

    /// After the current instruction, which has made an access of that size and kind, or none.
    pub fn fire_instruction(&mut self, made: Option<(usize, Access)>) {
        let Some(probes) = self.instruction_probes() else { return };
        self.fire(&probes.on_execute);
        let Some((size, access)) = made else { return };
        for probe in probes.on(access) {
            self.fire_one(probe, |e, callback, data| {
                e.a.load_constant(RSI, AccessInfo::new(e.instruction(), access, size).0.into());
                e.a.load(RDX, at(RSP, STACK_ACCESSED));
                e.call_back(callback as usize, RCX, data);
            });
        }
    }

    fn fire(&mut self, probes: &[Probe<ExecuteCallback>]) {
        for probe in probes {
            self.fire_one(probe, |e, callback, data| e.call_back(callback as usize, RSI, data));
        }
    }

    fn fire_one<Callback: Copy>(
        &mut self,
        probe: &Probe<Callback>,
        call: impl FnOnce(&mut Self, Callback, usize),
    ) {
        match *probe {
            Probe::Add(counter, amount) => self.combine(Code::Add_rm64_r64, counter, amount),
            Probe::Store(counter, value) => self.combine(Code::Mov_rm64_r64, counter, value),
            Probe::Call { callback, data, guard } => {
                let skipped = self.a.label();
                if let Some(Guard { counter, comparison, bound }) = guard {
                    self.combine(Code::Cmp_rm64_r64, counter, bound);
                    self.a.jump_if(condition(comparison).negated(), skipped);
                }
                call(self, callback, data.expose_provenance());
                self.a.bind(skipped);
            }
        }
    }

    /// Emits `code counter, operand`.
    fn combine(&mut self, code: Code, counter: Counter, operand: u64) {
        match counter {
            Counter::Shared(address) => self.a.load_constant(RAX, address.expose_provenance() as u64),
            Counter::PerThread { rows, row_size, offset } => {
                self.a.load_rax_from(rows.expose_provenance() as u64);
                self.a.load_constant(RCX, row_size as u64);
                emit!(self.a, Imul_r64_rm64, RCX, at(RSP, STACK_THREAD));
                emit!(self.a, Add_rm64_r64, RAX, RCX);
                self.a.load_constant(RCX, offset as u64);
                emit!(self.a, Add_rm64_r64, RAX, RCX);
            }
        }
        self.a.load_constant(RCX, operand);
        self.a.instruction(code, &[at(RAX, 0), RCX.into()]);
    }

    /// `data` is the last argument, and goes in `register`.
    fn call_back(&mut self, callback: usize, register: Register, data: usize) {
        emit!(self.a, Mov_r32_rm32, EDI, at(RSP, STACK_THREAD));
        self.a.load_constant(register, data as u64);
        self.a.load_constant(RAX, callback as u64);
        emit!(self.a, Call_rm64, RAX);
    }
}
