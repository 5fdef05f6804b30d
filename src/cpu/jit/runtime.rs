//! The registers and the frame that translated code keeps, and its routines for coming and going.

use std::mem::offset_of;

use iced_x86::Register::{
    self, EAX, ECX, R12, R13, R13D, R14, R15, RAX, RBP, RBX, RCX, RDI, RDX, RSI, RSP, XMM0,
};
use reptfd_isa::Fcsr;

use super::arena::Arena;
use super::assembler::{Arithmetic, Assembler, Condition, Operand, at, emit};
use crate::cpu::interpreter::Rules;
use crate::cpu::interval::{Charge, layout};
use crate::cpu::probes::Ledger;
use crate::cpu::{Account, Cpu};
use crate::units::TICKS_PER_CYCLE;

/// Points `CPU_BIAS` bytes into the `Cpu`, so that every integer register has a one-byte offset.
pub const CPU: Register = RBX;
pub const CPU_BIAS: usize = 128;
pub const HIT_TABLE: Register = RBP;
/// What the core's position will be when the current basic block ends.
pub const POSITION: Register = R15;
/// When timed: each basic block's `Charge` is taken from it. It is negative once no time is left.
pub const TIME: Register = R14;
/// When there is a checksum.
pub const CHECKSUM: Register = R13;

const FRAME_BYTES: i32 = 88;
const STACK_CROSSING: i32 = 0;
pub const STACK_POSITION_LIMIT: i32 = 8;
pub const STACK_FETCHER: i32 = 16;
/// Where an indirect jump goes after its delay slot.
pub const STACK_DESTINATION: i32 = 24;
pub const STACK_EXPONENT_MASKS: i32 = 32;
/// The addresses of the automaton's tables.
pub const STACK_NODES: i32 = 48;
const STACK_DETOURS: i32 = 56;
/// For probes.
pub const STACK_THREAD: i32 = 64;
pub const STACK_ACCESSED: i32 = 72;
const STACK_LEDGER: i32 = 80;

/// What `test_exponent` tests with: finite and ordinary singles, then doubles. Outside the FCSR's fast
/// mode they are zero, so the test that each operation makes anyway sends it to the interpreter.
pub fn exponent_masks(fcsr: &Fcsr) -> [u32; 4] {
    if fcsr.can_defer() { [0xff, 0xfc, 0x7ff, 0x7fc] } else { [0; 4] }
}

/// The field of the `Cpu` at `offset`.
pub fn field(offset: usize) -> Operand {
    at(CPU, field_displacement(offset))
}

pub const FCSR: usize = offset_of!(Cpu, registers.fcsr);

pub fn fcsr_bits() -> Operand {
    field(FCSR + Fcsr::BITS_OFFSET)
}

pub fn course_exit() -> Operand {
    field(offset_of!(Cpu, course) + layout::COURSE_EXIT)
}

pub fn field_displacement(offset: usize) -> i32 {
    offset as i32 - CPU_BIAS as i32
}

/// What translated code does after handing an instruction over.
#[repr(u32)]
pub enum Resumption {
    /// Leaves; the core's state is exact.
    GiveUp = 0,
    Done = 1,
    /// Runs the instruction again, now that it will hit.
    Retry = 2,
}

/// What translated code reads and writes of a `Crossing`.
#[derive(Default)]
#[repr(C)]
pub struct Shared {
    pub cpu: u64,
    pub hit_table: u64,
    pub position_limit: u64,
    pub fetcher: u64,
    pub nodes: u64,
    pub detours: u64,
    pub thread: u64,
    pub ledger: u64,
    pub position: u64,
    pub time: i64,
    pub take_over: usize,
    pub exponent_masks: [u32; 4],
}

#[derive(Clone, Copy)]
pub struct Runtime {
    /// Call this from Rust with a `Crossing`, a bundle's routine that loads registers, and where to go.
    pub enter: u64,
    /// Jump here between basic blocks, with the next `pc` in RAX.
    pub leave: u64,
    /// Call this, from a routine called by translated code, with a `Handover` in RCX. A `Resumption` comes back in EAX.
    pub interpret: u64,
    /// Call this with a basic block in ECX. If it sets the zero flag, the node after the core's exit is
    /// in EAX.
    pub find_detour: u64,
    /// Call this with an account in RAX.
    pub change_account: u64,
    /// A routine that does nothing.
    pub nothing: u64,
}

impl Runtime {
    pub fn emit(arena: &mut Arena, rules: Rules) -> Runtime {
        const SAVED: [Register; 6] = [RBX, RBP, R12, R13, R14, R15];
        let shared = |offset: usize| at(RDI, offset as i32);
        let checksum = field(offset_of!(Cpu, checksum));
        let mut a = Assembler::new(arena.next());
        let send = |a: &mut Assembler| {
            emit!(a, Mov_rm64_r64, shared(offset_of!(Shared, position)), POSITION);
            emit!(a, Mov_rm64_r64, shared(offset_of!(Shared, time)), TIME);
            if rules.checksum.is_some() {
                emit!(a, Mov_rm32_r32, checksum, R13D);
            }
        };
        let receive = |a: &mut Assembler, depth: i32| {
            emit!(a, VEX_Vmovups_xmm_xmmm128, XMM0, shared(offset_of!(Shared, exponent_masks)));
            emit!(a, VEX_Vmovups_xmmm128_xmm, at(RSP, depth + STACK_EXPONENT_MASKS), XMM0);
            a.load(TIME, shared(offset_of!(Shared, time)));
            a.load(RCX, shared(offset_of!(Shared, nodes)));
            emit!(a, Mov_rm64_r64, at(RSP, depth + STACK_NODES), RCX);
            emit!(a, Mov_r32_rm32, R13D, checksum);
        };

        let enter = a.here();
        for &register in &SAVED {
            emit!(a, Push_r64, register);
        }
        a.arithmetic(Arithmetic::SUB, RSP, FRAME_BYTES);
        emit!(a, Mov_rm64_r64, at(RSP, STACK_CROSSING), RDI);
        for (slot, offset) in [
            (STACK_POSITION_LIMIT, offset_of!(Shared, position_limit)),
            (STACK_FETCHER, offset_of!(Shared, fetcher)),
            (STACK_THREAD, offset_of!(Shared, thread)),
            (STACK_LEDGER, offset_of!(Shared, ledger)),
            (STACK_DETOURS, offset_of!(Shared, detours)),
        ] {
            a.load(RAX, shared(offset));
            emit!(a, Mov_rm64_r64, at(RSP, slot), RAX);
        }
        a.load(CPU, shared(offset_of!(Shared, cpu)));
        a.load(HIT_TABLE, shared(offset_of!(Shared, hit_table)));
        a.load(POSITION, shared(offset_of!(Shared, position)));
        receive(&mut a, 0);
        emit!(a, Call_rm64, RSI);
        emit!(a, Jmp_rm64, RDX);

        let (leave, exit) = (a.here(), a.label());
        emit!(a, Mov_rm64_r64, field(offset_of!(Cpu, registers.pc)), RAX);
        a.load(RDI, at(RSP, STACK_CROSSING));
        send(&mut a);
        a.load_constant(RAX, Resumption::Done as u64);
        a.bind(exit);
        a.arithmetic(Arithmetic::ADD, RSP, FRAME_BYTES);
        for &register in SAVED.iter().rev() {
            emit!(a, Pop_r64, register);
        }
        emit!(a, Retnq);

        // Two return addresses lie above the frame, which also keeps the stack aligned.
        const DEPTH: i32 = 16;
        let (interpret, give_up) = (a.here(), a.label());
        a.load(RDI, at(RSP, DEPTH + STACK_CROSSING));
        a.load(RSI, RAX);
        a.load(RDX, at(RSP, DEPTH + STACK_DESTINATION));
        send(&mut a);
        emit!(a, Call_rm64, shared(offset_of!(Shared, take_over)));
        emit!(a, Test_rm32_r32, EAX, EAX);
        a.jump_if(Condition::EQUAL, give_up);
        a.load(RDI, at(RSP, DEPTH + STACK_CROSSING));
        receive(&mut a, DEPTH);
        emit!(a, Retnq);
        a.bind(give_up);
        a.arithmetic(Arithmetic::ADD, RSP, DEPTH);
        a.jump(exit);

        let find_detour = emit_find_detour(&mut a);
        let change_account = emit_change_account(&mut a, rules);
        let nothing = a.here();
        emit!(a, Retnq);

        arena.append(&a.finish());
        Runtime { enter, leave, interpret, find_detour, change_account, nothing }
    }
}

/// `Ledger::charge` and `Ledger::turn_to`, between basic blocks.
fn emit_change_account(a: &mut Assembler, rules: Rules) -> u64 {
    let (start, ledger, account) =
        (a.here(), |offset| at(RDX, offset as i32), |offset| at(RCX, offset as i32));
    a.load(RDX, at(RSP, 8 + STACK_LEDGER));
    a.load(RCX, ledger(offset_of!(Ledger, account)));
    emit!(a, Mov_rm64_r64, ledger(offset_of!(Ledger, account)), RAX);
    a.load(RAX, POSITION);
    a.arithmetic(Arithmetic::SUB, RAX, ledger(offset_of!(Ledger, position)));
    emit!(a, Mov_rm64_r64, ledger(offset_of!(Ledger, position)), POSITION);
    emit!(a, Add_rm64_r64, account(offset_of!(Account, instructions)), RAX);
    if rules.is_timed() {
        a.load(RAX, TIME);
        emit!(a, Sar_rm64_imm8, RAX, Charge::TICK_SHIFT as i32);
        emit!(a, Not_rm64, RAX);
        a.arithmetic(Arithmetic::ADD, RAX, ledger(offset_of!(Ledger, deadline)));
        a.arithmetic(Arithmetic::SUB, RAX, ledger(offset_of!(Ledger, clock)));
    } else {
        emit!(a, Shl_rm64_imm8, RAX, TICKS_PER_CYCLE.ilog2() as i32);
    }
    emit!(a, Add_rm64_r64, ledger(offset_of!(Ledger, clock)), RAX);
    emit!(a, Add_rm64_r64, account(offset_of!(Account, ticks)), RAX);
    emit!(a, Retnq);
    start
}

fn emit_find_detour(a: &mut Assembler) -> u64 {
    let (start, done) = (a.here(), a.label());
    emit!(a, Imul_r32_rm32_imm32, EAX, ECX, layout::SPREAD as i32);
    emit!(a, Add_r32_rm32, EAX, course_exit());
    emit!(a, Imul_r32_rm32_imm32, EAX, EAX, layout::SPREAD as i32);
    emit!(a, Shr_rm32_imm8, EAX, 32 - layout::DETOURS.ilog2() as i32);
    emit!(a, Shl_rm32_imm8, EAX, layout::DETOUR_BYTES.ilog2() as i32);
    // The return address lies above the frame.
    a.arithmetic(Arithmetic::ADD, RAX, at(RSP, 8 + STACK_DETOURS));
    a.arithmetic(Arithmetic::CMP32, ECX, at(RAX, layout::DETOUR_BASIC_BLOCK));
    a.jump_if(Condition::NOT_EQUAL, done);
    emit!(a, Mov_r32_rm32, ECX, course_exit());
    a.arithmetic(Arithmetic::CMP32, ECX, at(RAX, layout::DETOUR_EXIT));
    emit!(a, Mov_r32_rm32, EAX, at(RAX, layout::DETOUR_NODE));
    a.bind(done);
    emit!(a, Retnq);
    start
}

/// Where indirect jumps look their destination up. A miss leaves for the engine, which fills it.
pub struct JumpTable(Box<[[u64; 2]]>);

impl JumpTable {
    pub const ENTRIES: usize = 1 << 14;

    pub fn new(leave: u64) -> JumpTable {
        // An empty entry is for address zero, which only the first can be asked about.
        let mut table = JumpTable(vec![[0, 0]; JumpTable::ENTRIES].into());
        table.insert(0, leave);
        table
    }

    #[inline(always)]
    pub fn find(&self, pc: u64) -> Option<u64> {
        let [known, entry] = self.0[(pc >> 2) as usize % JumpTable::ENTRIES];
        (known == pc && pc != 0).then_some(entry)
    }

    #[inline(always)]
    pub fn insert(&mut self, pc: u64, entry: u64) {
        self.0[(pc >> 2) as usize % JumpTable::ENTRIES] = [pc, entry];
    }

    pub fn address(&self) -> u64 {
        self.0.as_ptr().expose_provenance() as u64
    }
}
