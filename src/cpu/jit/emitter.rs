//! Lays a bundle out: entries, the checks that begin each basic block, and the code out of line.
//!
//! # The problem
//!
//! Translated code must be quick, and yet stop exactly where the interpreter would, with the same
//! registers, clock and checksum. A turn is short, so it often ends or resumes inside a basic block, and any
//! instruction may meet a case that is too rare to translate, such as a cache miss or a trap.
//!
//! # The design
//!
//! The main line has only the common case. Everything else is queued with [`Emitter::later`] and comes
//! after it, so that the hot code is dense and its branches are not taken:
//!
//! ```text
//! interpret:   call Rust, and run on into
//! reload:      load every cached register; return
//! head entry:  load the live registers
//! member 0:    checks: is it resident? does it fit the budget? pay for it
//!              instruction, instruction, ..., branch and delay slot      <- a way in at each
//! member 1:    ...
//! entries:     for each other member, load its live registers and jump to its checks
//! out of line: failed checks, slow paths, and exits that are not linked yet
//! ```
//!
//! A slow path hands its one instruction to Rust through `interpret`, and rejoins the main line after
//! it. `integer`, `float`, `access` and `control` translate the instructions themselves.
//!
//! # Invariants
//!
//! - Every write to a guest register also goes to its [`home`] in the `Cpu`. A host register is only a
//!   copy, so leaving saves nothing, and `reload` makes any instruction but a delay slot a way in.
//! - An instruction changes nothing before its last jump to [`Emitter::slow`], since the interpreter then
//!   does all of it.
//! - A basic block is counted and paid for as a whole, as it begins. Inside it, `POSITION` is already that of
//!   its end, and a handover says how far off that is.
//! - RAX, RCX, RDX and XMM0 to XMM3 are scratch within one guest instruction.

use std::mem::offset_of;

use iced_x86::Register::{self, EAX, R8, R9, R10, R11, R12, RAX, RDI, RDX, RSI, RSP, XMM4};
use reptfd_isa::{Access, Instruction, RegisterSet};

use super::assembler::{Arithmetic, Assembler, Condition, Label, Operand, at, dword, emit, indexed};
use super::bundle::Bundle;
use super::crossing::{AfterSlot, HandedInstruction, Handover, Task};
use super::runtime::{
    CHECKSUM, POSITION, Resumption, Runtime, STACK_FETCHER, STACK_NODES, STACK_POSITION_LIMIT, TIME,
    course_exit, field,
};
use crate::cpu::basic_block::BasicBlock;
use crate::cpu::code_cache::{BasicBlockId, CodeCache};
use crate::cpu::interpreter::Rules;
use crate::cpu::interval::{TranslatedAccess, layout};
use crate::cpu::watching::probes_of;
use crate::cpu::{BasicBlockProbes, Cpu, HitTable};

/// What the code is translated for.
pub struct Target<'a> {
    pub rules: Rules,
    pub line: u64,
    pub hit_table: HitTable,
    /// By basic block.
    pub probes: &'a [Option<BasicBlockProbes>],
    pub runtime: Runtime,
    pub jump_table: u64,
}

/// The ways into one translated basic block.
pub struct Translated {
    /// From another bundle: loads the live registers, then makes the basic block's checks.
    pub entry: u64,
    /// For each instruction but the delay slot.
    pub ways: Ways,

    /// Times that the budget has ended inside the basic block.
    pub cuts: u32,
    pub prefix: Option<Ways>,
}

/// The ways into code at any of a basic block's instructions.
pub struct Ways {
    /// The routine that loads every cached register.
    pub reload: u64,
    /// From `reload`, by instruction.
    pub offsets: Box<[u32]>,
}

pub struct Output {
    pub bytes: Vec<u8>,
    pub basic_blocks: Vec<(BasicBlockId, Translated)>,
    /// Jumps that leave the bundle: the guest address, and where the host's jump ends.
    pub links: Vec<(u64, u64)>,
}

/// The guest instruction being translated.
#[derive(Clone, Copy)]
pub struct Place {
    pub member: usize,
    pub index: usize,
    pub after: AfterSlot,
}

type Deferred<'a> = Box<dyn FnOnce(&mut Emitter<'a>) + 'a>;

pub struct Emitter<'a> {
    pub a: Assembler,
    pub target: &'a Target<'a>,
    pub bundle: &'a Bundle,
    pub place: Place,
    pub leave: Label,
    pub stops_anywhere: bool,
    code: &'a CodeCache,
    instructions: &'a mut Vec<HandedInstruction>,
    hosts: [Register; 64],
    /// By member: before its checks, and after that of residency, which a loop of one basic block need
    /// not repeat.
    labels: Vec<(Label, Label)>,
    interpret: Label,
    /// The current instruction's way to the interpreter, once it has asked for one.
    slow: Option<Label>,
    /// What the current instruction looks up in the hit table, if anything.
    pub lookup: Option<(usize, Access)>,
    deferred: std::collections::VecDeque<Deferred<'a>>,
    links: Vec<(u64, u64)>,
}

/// Guest register `number`, as numbered in a `RegisterSet`, in the `Cpu`.
pub fn home(number: usize) -> Operand {
    field(match number {
        ..RegisterSet::FIRST_FPR => offset_of!(Cpu, registers.gpr) + 8 * number,
        RegisterSet::HI => offset_of!(Cpu, registers.hi),
        RegisterSet::LO => offset_of!(Cpu, registers.lo),
        _ => offset_of!(Cpu, registers.fpr) + 8 * (number - RegisterSet::FIRST_FPR),
    })
}

impl<'a> Emitter<'a> {
    pub fn new(
        target: &'a Target<'a>,
        bundle: &'a Bundle,
        code: &'a CodeCache,
        instructions: &'a mut Vec<HandedInstruction>,
        origin: u64,
    ) -> Emitter<'a> {
        // Only the registers that a probe's callback preserves are of use around one.
        let mut probes = bundle.members.iter().filter_map(|member| probes_of(target.probes, member.id));
        let (mut integer, float) = match probes.any(BasicBlockProbes::has_calls) {
            true => (vec![R12], Vec::new()),
            false => {
                (vec![RSI, RDI, R8, R9, R10, R11, R12], (0..12u32).map(|number| XMM4 + number).collect())
            }
        };
        if target.rules.checksum.is_none() {
            integer.push(CHECKSUM);
        }
        if !target.rules.is_timed() {
            integer.push(TIME);
        }
        let mut a = Assembler::new(origin);
        Emitter {
            hosts: bundle.allocate(code, &integer, &float),
            labels: bundle.members.iter().map(|_| (a.label(), a.label())).collect(),
            leave: a.label_at(target.runtime.leave),
            interpret: a.label(),
            place: Place { member: 0, index: 0, after: AfterSlot::NotASlot },
            slow: None,
            lookup: None,
            stops_anywhere: false,
            deferred: Default::default(),
            links: Vec::new(),
            a,
            target,
            bundle,
            code,
            instructions,
        }
    }

    pub fn emit(mut self) -> Output {
        let reload = self.emit_routines();
        let head_entry = self.a.here();
        self.change_account();
        self.load_registers(self.bundle.members[0].live);
        let bodies: Vec<_> =
            (0..self.bundle.members.len()).map(|member| self.emit_basic_block(member, reload)).collect();

        let mut basic_blocks = Vec::new();
        for (index, offsets) in bodies.into_iter().enumerate() {
            let member = &self.bundle.members[index];
            let entry = if index == 0 { head_entry } else { self.a.here() };
            if index != 0 {
                self.change_account();
                self.load_registers(member.live);
                self.a.jump(self.labels[index].0);
            }
            basic_blocks.push((
                member.id,
                Translated { entry, ways: Ways { reload, offsets }, cuts: 0, prefix: None },
            ));
        }
        self.emit_deferred();
        Output { bytes: self.a.finish(), basic_blocks, links: self.links }
    }

    /// Translates the head basic block up to its branch, able to stop before any instruction: at the
    /// index that stands in place of the position limit.
    pub fn emit_prefix(mut self) -> (Vec<u8>, Ways) {
        self.stops_anywhere = true;
        let (reload, basic_block) = (self.emit_routines(), self.basic_block());
        let mut offsets = Vec::new();
        for index in 0..basic_block.branch_index().unwrap_or(basic_block.len()) {
            offsets.push((self.a.here() - reload) as u32);
            self.place.index = index;
            self.emit_instruction();
            self.a.arithmetic(Arithmetic::CMP32, at(RSP, STACK_POSITION_LIMIT), index as i32 + 1);
            self.a.jump_if(Condition::EQUAL, self.leave);
        }
        self.emit_deferred();
        (self.a.finish(), Ways { reload, offsets: offsets.into() })
    }

    /// The bundle's way to the interpreter, which runs on into its reloading of registers.
    fn emit_routines(&mut self) -> u64 {
        self.a.bind(self.interpret);
        let interpret = self.a.label_at(self.target.runtime.interpret);
        self.a.call(interpret);
        let reload = self.a.here();
        self.load_registers(RegisterSet(u128::MAX));
        emit!(self.a, Retnq);
        reload
    }

    fn emit_deferred(&mut self) {
        while let Some(emit) = self.deferred.pop_front() {
            emit(self);
        }
    }

    fn load_registers(&mut self, set: RegisterSet) {
        for (guest, host) in self.hosts.into_iter().enumerate() {
            match host {
                _ if host == Register::None || !set.contains(guest) => {}
                _ if guest < RegisterSet::FIRST_FPR => self.a.load(host, home(guest)),
                _ => emit!(self.a, VEX_Vmovsd_xmm_m64, host, home(guest)),
            }
        }
    }

    fn emit_basic_block(&mut self, member: usize, reload: u64) -> Box<[u32]> {
        self.place = Place { member, index: 0, after: AfterSlot::NotASlot };
        let basic_block = self.basic_block();

        self.begin_basic_block();
        let branch = basic_block.branch_index();
        let mut offsets = Vec::new();
        for index in 0..branch.unwrap_or(basic_block.len()) {
            offsets.push((self.a.here() - reload) as u32);
            self.place.index = index;
            self.emit_instruction();
        }
        match branch {
            Some(index) => {
                offsets.push((self.a.here() - reload) as u32);
                self.place.index = index;
                self.emit_branch();
            }
            None => self.go_to(basic_block.address_of(basic_block.len()), true),
        }
        offsets.into()
    }

    /// The engine's checks. If one fails, nothing has been paid, and Rust begins the basic block or leaves.
    fn begin_basic_block(&mut self) {
        let (checks, repeat) = self.labels[self.place.member];
        let length = self.basic_block().len() as i32;
        let (uncounted, counted, begun) = (self.a.label(), self.a.label(), self.a.label());
        self.a.bind(checks);
        self.a.load_rax_from(self.code.residency_address(self.basic_block_id()));
        emit!(self.a, Test_rm64_r64, at(RSP, STACK_FETCHER), RAX);
        self.a.jump_if(Condition::EQUAL, uncounted);

        self.a.bind(repeat);
        self.a.arithmetic(Arithmetic::ADD, POSITION, length);
        self.a.arithmetic(Arithmetic::CMP, POSITION, at(RSP, STACK_POSITION_LIMIT));
        self.a.jump_if(Condition::ABOVE, counted);
        if self.target.rules.is_timed() {
            emit!(self.a, Test_rm64_r64, TIME, TIME);
            self.a.jump_if(Condition::LESS, counted);
            self.pay(counted);
        }
        self.a.bind(begun);
        self.fire_entry();
        self.later(move |e| {
            e.a.bind(uncounted);
            e.a.arithmetic(Arithmetic::ADD, POSITION, length);
            e.a.bind(counted);
            e.hand_over(Task::Begin, 0);
            e.a.jump(begun);
        });
    }

    /// `Automaton::begin`, for a node that is at hand. Otherwise goes to `unknown`.
    fn pay(&mut self, unknown: Label) {
        let id = self.basic_block_id() as i32;
        let node = |offset| indexed(RDX, RAX, 1, offset);
        let (detour, found) = (self.a.label(), self.a.label());
        self.a.load(RDX, at(RSP, STACK_NODES));
        emit!(self.a, Mov_r32_rm32, EAX, course_exit());
        emit!(self.a, Mov_r32_rm32, EAX, node(0));
        self.a.arithmetic(Arithmetic::CMP32, node(layout::NODE_BASIC_BLOCK), id);
        self.a.jump_if(Condition::NOT_EQUAL, detour);
        self.a.bind(found);
        emit!(self.a, Mov_rm32_r32, course_exit(), EAX);
        self.a.arithmetic(Arithmetic::SUB, TIME, node(layout::NODE_CHARGE));
        self.later(move |e| {
            e.a.bind(detour);
            e.a.load_constant(Register::RCX, id as u64);
            let find_detour = e.a.label_at(e.target.runtime.find_detour);
            e.a.call(find_detour);
            e.a.jump_if(Condition::EQUAL, found);
            e.a.jump(unknown);
        });
    }

    /// Translates the instruction at `self.place`, which is not a branch.
    pub fn emit_instruction(&mut self) {
        let (instruction, start) = (self.instruction(), self.a.label());
        self.a.bind(start);
        if !(self.emit_access(instruction) || self.emit_integer(instruction) || self.emit_float(instruction))
        {
            return self.hand_over(Task::Interpret, 0);
        }
        let lookup = self.lookup.take();
        self.fire_instruction(lookup);
        if let Some(slow) = self.slow.take() {
            let resume = self.a.label();
            self.a.bind(resume);
            self.later(move |e| {
                e.a.bind(slow);
                match lookup {
                    Some((size, access)) => {
                        e.hand_over(
                            if access == Access::Store { Task::RefillStore } else { Task::RefillLoad },
                            size,
                        );
                        e.a.arithmetic(Arithmetic::CMP32, dword(RAX), Resumption::Retry as i32);
                        e.a.jump_if(Condition::EQUAL, start);
                    }
                    None => e.hand_over(Task::Interpret, 0),
                }
                e.a.jump(resume);
            });
        }
    }

    /// Where to jump, having changed nothing, to let the interpreter do the current instruction.
    pub fn slow(&mut self) -> Label {
        *self.slow.get_or_insert_with(|| self.a.label())
    }

    pub fn slow_if(&mut self, condition: Condition) {
        let slow = self.slow();
        self.a.jump_if(condition, slow);
    }

    /// For a refill, RAX has the address.
    fn hand_over(&mut self, task: Task, size: usize) {
        let (Place { index, after, .. }, basic_block) = (self.place, self.basic_block_id() as u32);
        let mut handover = Handover {
            number: basic_block,
            to_end: (self.basic_block().len() - index) as u16,
            task,
            size: size as u8,
        };
        if task != Task::Begin {
            handover.number = self.instructions.len() as u32;
            let access = TranslatedAccess { basic_block, index: index as u8, shadow: Default::default() };
            self.instructions.push(HandedInstruction { access, after });
        }
        self.a.load_constant(Register::RCX, bytemuck::cast(handover));
        self.a.call(self.interpret);
    }

    /// Emits code after the bundle's main line, as of the current place.
    pub fn later(&mut self, emit: impl FnOnce(&mut Emitter<'a>) + 'a) {
        let place = self.place;
        self.deferred.push_back(Box::new(move |e| {
            e.place = place;
            emit(e);
        }));
    }

    /// Ends the basic block. `in_line` says that the next member's code comes straight after this.
    pub fn go_to(&mut self, destination: u64, in_line: bool) {
        match self.bundle.find(destination) {
            Some(member) if in_line && member == self.place.member + 1 => {}
            Some(member) if member == self.place.member => self.a.jump(self.labels[member].1),
            Some(member) => self.a.jump(self.labels[member].0),
            None => {
                let unlinked = self.a.label();
                self.a.jump(unlinked);
                self.links.push((destination, self.a.here()));
                self.later(move |e| {
                    e.a.bind(unlinked);
                    e.leave_for(destination);
                });
            }
        }
    }

    fn leave_for(&mut self, pc: u64) {
        self.a.load_constant(RAX, pc);
        self.a.jump(self.leave);
    }

    pub fn basic_block_id(&self) -> BasicBlockId {
        self.bundle.members[self.place.member].id
    }

    pub fn basic_block(&self) -> &'a BasicBlock {
        self.code.basic_block(self.basic_block_id())
    }

    pub fn instruction(&self) -> Instruction {
        self.basic_block().instructions[self.place.index]
    }

    /// The host register that caches guest register `number`, as numbered in a `RegisterSet`.
    pub fn host(&self, number: usize) -> Option<Register> {
        Some(self.hosts[number]).filter(|&host| host != Register::None)
    }
}
