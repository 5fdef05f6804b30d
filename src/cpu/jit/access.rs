//! Loads and stores that hit, following `LineTable` and `FlatMemory`. A miss goes to the interpreter.

use iced_x86::Code;
use iced_x86::Register::{self, EAX, ECX, EDX, RAX, RCX, RDX, XMM0};
use reptfd_isa::{Access, Address, Instruction, Op};

use super::assembler::{Arithmetic, Condition, Operand, at, dword, emit, indexed};
use super::emitter::Emitter;
use super::integer::Width;
use super::runtime::{HIT_TABLE, POSITION};
use crate::cpu::{HitTable, flat, line_table};
use crate::memory::PAGE_SIZE;

/// Which part of a register an unaligned access is for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Half {
    Left,
    Right,
}

impl Emitter<'_> {
    /// Returns false, having emitted nothing, for an instruction that it leaves to the interpreter.
    pub fn emit_access(&mut self, i: Instruction) -> bool {
        use Op::*;
        if matches!(self.target.hit_table, HitTable::None) {
            return false;
        }
        match i.op {
            // A probe is told of the bytes that they move, which only the interpreter works out.
            Lwl | Lwr | Ldl | Ldr | Swl | Swr | Sdl | Sdr if self.probes_see_accesses() => return false,
            Lb | Gslbx => self.load(i, 1, Code::Movsx_r64_rm8),
            Lh | Gslhx => self.load(i, 2, Code::Movsx_r64_rm16),
            Lw | Gslwx => self.load(i, 4, Code::Movsxd_r64_rm32),
            Ld | Gsldx => self.load(i, 8, Code::Mov_r64_rm64),
            Lbu => self.load(i, 1, Code::Movzx_r64_rm8),
            Lhu => self.load(i, 2, Code::Movzx_r64_rm16),
            Lwu => self.load(i, 4, Code::Mov_r32_rm32),
            Sb | Gssbx => self.store(i, 1),
            Sh | Gsshx => self.store(i, 2),
            Sw | Gsswx => self.store(i, 4),
            Sd | Gssdx => self.store(i, 8),
            Lwc1 | Gslwxc1 => self.load_float(i, 4, i.ft()),
            Ldc1 | Gsldxc1 => self.load_float(i, 8, i.ft()),
            Lwxc1 => self.load_float(i, 4, i.fd()),
            Ldxc1 => self.load_float(i, 8, i.fd()),
            Swc1 | Gsswxc1 => self.store_float(i, 4, i.ft()),
            Sdc1 | Gssdxc1 => self.store_float(i, 8, i.ft()),
            Swxc1 => self.store_float(i, 4, i.fs()),
            Sdxc1 => self.store_float(i, 8, i.fs()),
            Lwl => self.load_half(i, 4, Half::Left),
            Lwr => self.load_half(i, 4, Half::Right),
            Ldl => self.load_half(i, 8, Half::Left),
            Ldr => self.load_half(i, 8, Half::Right),
            Swl => self.store_half(i, 4, Half::Left),
            Swr => self.store_half(i, 4, Half::Right),
            Sdl => self.store_half(i, 8, Half::Left),
            Sdr => self.store_half(i, 8, Half::Right),
            _ => return false,
        }
        true
    }

    fn load(&mut self, i: Instruction, size: usize, code: Code) {
        let (source, value) = (self.reach(i, size, Access::Load), self.result_register(i.rt()));
        self.a.instruction(
            code,
            &[if code == Code::Mov_r32_rm32 { dword(value) } else { value.into() }, source],
        );
        self.set_gpr(i.rt(), value);
    }

    fn store(&mut self, i: Instruction, size: usize) {
        let target = self.reach(i, size, Access::Store);
        let value = self.gpr_in(i.rt(), RDX);
        self.store_register(target, size, value);
        if self.has_checksum() {
            let stored = self.zero_extend(size, value);
            self.fold_value(stored);
        }
    }

    fn load_float(&mut self, i: Instruction, size: usize, number: usize) {
        let source = self.reach(i, size, Access::Load);
        if size == 4 {
            emit!(self.a, VEX_Vmovss_xmm_m32, XMM0, source);
            return self.set_fpr_word(number);
        }
        let value = self.float_result_register(number);
        emit!(self.a, VEX_Vmovsd_xmm_m64, value, source);
        self.set_fpr(number, value);
    }

    fn store_float(&mut self, i: Instruction, size: usize, number: usize) {
        let target = self.reach(i, size, Access::Store);
        self.fpr_bits(RDX, number);
        self.store_register(target, size, RDX);
        if self.has_checksum() {
            let stored = self.zero_extend(size, RDX);
            self.fold_value(stored);
        }
    }

    fn load_half(&mut self, i: Instruction, size: usize, half: Half) {
        self.find_unit(i, size, Access::Load);
        let unit = self.host_location();
        self.load_unit(RAX, size, unit);
        self.shift_amount(i, size, half);
        self.a.load_constant(RDX, u64::MAX >> (64 - 8 * size));
        let shift =
            if half == Half::Left { Code::VEX_Shlx_r64_rm64_r64 } else { Code::VEX_Shrx_r64_rm64_r64 };
        for register in [RAX, RDX] {
            self.a.instruction(shift, &[register.into(), register.into(), RCX.into()]);
        }
        self.merge(RAX, self.gpr(i.rt()), RDX);
        self.finish(if size == 4 { Width::Word } else { Width::Doubleword }, i.rt(), RAX);
    }

    /// Rewrites the whole unit, and folds just the bytes that the interpreter would store.
    fn store_half(&mut self, i: Instruction, size: usize, half: Half) {
        self.find_unit(i, size, Access::Store);
        if self.folds_addresses() {
            if half == Half::Right {
                self.address(i, RDX);
            }
            self.fold_address(if half == Half::Right { RDX } else { RAX });
        }
        let unit = self.host_location();
        self.shift_amount(i, size, half);
        let (left, right) = match size {
            4 => (Code::VEX_Shlx_r32_rm32_r32, Code::VEX_Shrx_r32_rm32_r32),
            _ => (Code::VEX_Shlx_r64_rm64_r64, Code::VEX_Shrx_r64_rm64_r64),
        };
        let (into_place, back) = if half == Half::Left { (right, left) } else { (left, right) };
        let (rdx, rcx, rt) =
            (Operand::from(RDX).low(size), Operand::from(RCX).low(size), self.gpr(i.rt()).low(size));
        let xor = if size == 4 { Code::Xor_rm32_r32 } else { Code::Xor_rm64_r64 };

        // Shifting there and back isolates the bytes to replace, and XOR clears them.
        self.a.instruction(back, &[rdx, unit, rcx]);
        self.a.instruction(into_place, &[rdx, rdx, rcx]);
        self.a.instruction(xor, &[unit, rdx]);
        self.a.instruction(into_place, &[rdx, rt, rcx]);
        self.a.instruction(xor, &[unit, rdx]);
        if half == Half::Right && self.has_checksum() {
            self.a.instruction(back, &[rdx, rdx, rcx]);
        }
        self.fold_value(RDX);
    }

    /// RCX = the bits by which the register's half is displaced from its bytes in the unit.
    fn shift_amount(&mut self, i: Instruction, size: usize, half: Half) {
        self.address(i, RCX);
        if half == Half::Left {
            emit!(self.a, Not_rm32, ECX);
        }
        self.a.arithmetic(Arithmetic::AND32, ECX, size as i32 - 1);
        emit!(self.a, Shl_rm32_imm8, ECX, 3);
    }

    fn load_unit(&mut self, target: Register, size: usize, unit: Operand) {
        if size == 4 { emit!(self.a, Mov_r32_rm32, dword(target), unit) } else { self.a.load(target, unit) }
    }

    fn store_register(&mut self, target: Operand, size: usize, value: Register) {
        let code = [Code::Mov_rm8_r8, Code::Mov_rm16_r16, Code::Mov_rm32_r32, Code::Mov_rm64_r64];
        self.a.instruction(code[size.ilog2() as usize], &[target, Operand::from(value).low(size)]);
    }

    fn zero_extend(&mut self, size: usize, value: Register) -> Register {
        let code = [Code::Movzx_r32_rm8, Code::Movzx_r32_rm16, Code::Mov_r32_rm32];
        let Some(&code) = code.get(size.ilog2() as usize) else { return value };
        self.a.instruction(code, &[EDX.into(), Operand::from(value).low(size)]);
        RDX
    }

    fn address(&mut self, i: Instruction, target: Register) {
        let form = i.op.row().address.unwrap_or(Address::Offset);
        let (base, offset) = (self.gpr_in(i.rs(), target), i.offset(form) as i32);
        if offset == 0 {
            self.a.load(target, base)
        } else {
            emit!(self.a, Lea_r64_m, target, at(base, offset))
        }
        match form {
            Address::Index => self.a.arithmetic(Arithmetic::ADD, target, self.gpr(i.rt())),
            Address::ShortIndex => self.a.arithmetic(Arithmetic::ADD, target, self.gpr(i.rd())),
            Address::Offset | Address::Quad | Address::Short => {}
        }
    }

    /// The host's bytes for an aligned access. Leaves RDX free.
    fn reach(&mut self, i: Instruction, size: usize, access: Access) -> Operand {
        self.address(i, RAX);
        self.find(size, access);
        if access == Access::Store {
            self.fold_address(RAX);
        }
        self.keep_address_for_probes();
        match self.target.hit_table {
            HitTable::Pages(_) => indexed(RAX, RCX, 1, 0),
            _ => self.host_location(),
        }
    }

    fn find_unit(&mut self, i: Instruction, size: usize, access: Access) {
        self.address(i, RAX);
        self.a.arithmetic(Arithmetic::AND, RAX, -(size as i32));
        self.find(size, access);
    }

    /// Looks up the address in RAX. Leaves in RCX its slot, or the displacement of its page.
    fn find(&mut self, size: usize, access: Access) {
        let is_store = access == Access::Store;
        let entry = |offset: usize| indexed(HIT_TABLE, RCX, 1, offset as i32);
        let (unit, tag) = if let HitTable::Lines(_) = self.target.hit_table {
            emit!(self.a, VEX_Rorx_r32_rm32_imm8, ECX, EAX, self.target.line.ilog2() as i32 - 2);
            self.a.arithmetic(Arithmetic::AND32, ECX, 4 * (line_table::HINTS as i32 - 1));
            emit!(self.a, Mov_r32_rm32, ECX, entry(0));
            (self.target.line, if is_store { line_table::STORE_TAG } else { line_table::LOAD_TAG })
        } else {
            let bytes = size_of::<flat::Entry>();
            emit!(self.a, VEX_Rorx_r32_rm32_imm8, ECX, EAX, (PAGE_SIZE.ilog2() - bytes.ilog2()) as i32);
            self.a.arithmetic(Arithmetic::AND32, ECX, (bytes * (flat::ENTRIES - 1)) as i32);
            (PAGE_SIZE, if is_store { bytes * flat::ENTRIES } else { 0 })
        };
        self.a.load(RDX, RAX);
        self.a.arithmetic(Arithmetic::AND, RDX, -(unit as i32) | (size as i32 - 1));
        self.a.arithmetic(Arithmetic::CMP, RDX, entry(tag));
        self.slow_if(Condition::NOT_EQUAL);
        self.lookup = Some((size, access));

        if let HitTable::Pages(_) = self.target.hit_table {
            self.a.load(RCX, entry(tag + std::mem::offset_of!(flat::Entry, displacement)));
        } else if self.target.rules.leaves_stamps {
            let stamp = entry(if is_store { line_table::STORE_STAMP } else { line_table::LOAD_STAMP });
            let still_to_run = (self.basic_block().len() - self.place.index - 1) as i32;
            if still_to_run != 0 {
                emit!(self.a, Lea_r64_m, RDX, at(POSITION, -still_to_run));
            }
            emit!(self.a, Mov_rm64_r64, stamp, if still_to_run == 0 { POSITION } else { RDX });
        }
    }

    /// After `find`. Depends on RAX alone.
    fn host_location(&mut self) -> Operand {
        if let HitTable::Lines(_) = self.target.hit_table {
            self.a.arithmetic(Arithmetic::AND32, EAX, self.target.line as i32 - 1);
            emit!(self.a, Add_r32_rm32, EAX, ECX);
            indexed(HIT_TABLE, RAX, 1, line_table::DATA as i32)
        } else {
            self.a.arithmetic(Arithmetic::ADD, RAX, RCX);
            at(RAX, 0)
        }
    }
}
