//! x86-64 instructions with operands chosen at run time, and labels. `iced-x86` does the encoding.

use iced_x86::{Code, Encoder, Instruction, MemoryOperand, Register};

#[derive(Clone, Copy, Debug)]
pub enum Operand {
    Register(Register),
    Memory(MemoryOperand),
    Immediate(i32),
}

impl From<Register> for Operand {
    fn from(register: Register) -> Operand {
        Operand::Register(register)
    }
}

impl From<i32> for Operand {
    fn from(value: i32) -> Operand {
        Operand::Immediate(value)
    }
}

impl Operand {
    /// The low `bytes` bytes of a 64-bit general register or of what is in memory.
    pub fn low(self, bytes: usize) -> Operand {
        let Operand::Register(register) = self else { return self };
        let number = register as u32 - Register::RAX as u32;
        Operand::Register(match bytes {
            // The high-byte registers sit between BL and SPL.
            1 => Register::AL + if number < 4 { number } else { number + 4 },
            2 => Register::AX + number,
            4 => Register::EAX + number,
            _ => register,
        })
    }

    pub fn is(self, register: Register) -> bool {
        matches!(self, Operand::Register(own) if own == register)
    }
}

/// The low half of a general register.
pub fn dword(operand: impl Into<Operand>) -> Operand {
    operand.into().low(4)
}

/// `[base + displacement]`.
pub fn at(base: Register, displacement: i32) -> Operand {
    indexed(base, Register::None, 1, displacement)
}

/// `[base + index × scale + displacement]`.
pub fn indexed(base: Register, index: Register, scale: u32, displacement: i32) -> Operand {
    let size = if base == Register::None { 8 } else { u32::from(displacement != 0) };
    Operand::Memory(MemoryOperand::new(base, index, scale, displacement.into(), size, false, Register::None))
}

/// A condition, numbered as in the encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Condition(u8);

impl Condition {
    pub const OVERFLOW: Condition = Condition(0);
    pub const BELOW: Condition = Condition(2);
    pub const EQUAL: Condition = Condition(4);
    pub const NOT_EQUAL: Condition = Condition(5);
    pub const BELOW_OR_EQUAL: Condition = Condition(6);
    pub const ABOVE: Condition = Condition(7);
    pub const UNORDERED: Condition = Condition(10);
    pub const LESS: Condition = Condition(12);
    pub const GREATER_OR_EQUAL: Condition = Condition(13);
    pub const LESS_OR_EQUAL: Condition = Condition(14);
    pub const GREATER: Condition = Condition(15);

    pub fn negated(self) -> Condition {
        Condition(self.0 ^ 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label(usize);

/// An operation's forms with a register or memory, and with 8-bit and 32-bit constants.
#[derive(Clone, Copy)]
pub struct Arithmetic(pub Code, Code, Code);

impl Arithmetic {
    pub const ADD: Arithmetic = Arithmetic(Code::Add_r64_rm64, Code::Add_rm64_imm8, Code::Add_rm64_imm32);
    pub const SUB: Arithmetic = Arithmetic(Code::Sub_r64_rm64, Code::Sub_rm64_imm8, Code::Sub_rm64_imm32);
    pub const AND: Arithmetic = Arithmetic(Code::And_r64_rm64, Code::And_rm64_imm8, Code::And_rm64_imm32);
    pub const OR: Arithmetic = Arithmetic(Code::Or_r64_rm64, Code::Or_rm64_imm8, Code::Or_rm64_imm32);
    pub const XOR: Arithmetic = Arithmetic(Code::Xor_r64_rm64, Code::Xor_rm64_imm8, Code::Xor_rm64_imm32);
    pub const CMP: Arithmetic = Arithmetic(Code::Cmp_r64_rm64, Code::Cmp_rm64_imm8, Code::Cmp_rm64_imm32);
    pub const AND32: Arithmetic = Arithmetic(Code::And_r32_rm32, Code::And_rm32_imm8, Code::And_rm32_imm32);
    pub const OR32: Arithmetic = Arithmetic(Code::Or_r32_rm32, Code::Or_rm32_imm8, Code::Or_rm32_imm32);
    pub const XOR32: Arithmetic = Arithmetic(Code::Xor_r32_rm32, Code::Xor_rm32_imm8, Code::Xor_rm32_imm32);
    pub const CMP32: Arithmetic = Arithmetic(Code::Cmp_r32_rm32, Code::Cmp_rm32_imm8, Code::Cmp_rm32_imm32);
}

pub struct Assembler {
    origin: u64,
    encoder: Encoder,
    length: usize,
    labels: Vec<Option<u64>>,
    /// Where each jump ends, and its label.
    jumps: Vec<(usize, Label)>,
}

/// Emits one instruction: `emit!(assembler, Mov_r64_rm64, RAX, at(RBX, 8))`.
macro_rules! emit {
    ($assembler:expr, $code:ident $(, $operand:expr)*) => {{
        let operands = [$($crate::cpu::jit::assembler::Operand::from($operand)),*];
        $assembler.instruction(iced_x86::Code::$code, &operands)
    }};
}
pub(super) use emit;

impl Assembler {
    pub fn new(origin: u64) -> Assembler {
        Assembler { origin, encoder: Encoder::new(64), length: 0, labels: Vec::new(), jumps: Vec::new() }
    }

    pub fn here(&self) -> u64 {
        self.origin + self.length as u64
    }

    pub fn instruction(&mut self, code: Code, operands: &[Operand]) {
        use Operand::{Immediate as I, Memory as M, Register as R};
        self.encode(match *operands {
            [] => Ok(Instruction::with(code)),
            [R(a)] => Instruction::with1(code, a),
            [M(a)] => Instruction::with1(code, a),
            [R(a), R(b)] => Instruction::with2(code, a, b),
            [R(a), M(b)] => Instruction::with2(code, a, b),
            [R(a), I(b)] => Instruction::with2(code, a, b),
            [M(a), R(b)] => Instruction::with2(code, a, b),
            [M(a), I(b)] => Instruction::with2(code, a, b),
            [R(a), R(b), R(c)] => Instruction::with3(code, a, b, c),
            [R(a), R(b), M(c)] => Instruction::with3(code, a, b, c),
            [R(a), M(b), R(c)] => Instruction::with3(code, a, b, c),
            [R(a), R(b), I(c)] => Instruction::with3(code, a, b, c),
            [R(a), M(b), I(c)] => Instruction::with3(code, a, b, c),
            [R(a), R(b), R(c), I(d)] => Instruction::with4(code, a, b, c, d),
            _ => unreachable!("{code:?} has no form with {operands:?}"),
        });
    }

    fn encode(&mut self, instruction: Result<Instruction, iced_x86::IcedError>) {
        let here = self.here();
        let encoded = instruction.and_then(|instruction| self.encoder.encode(&instruction, here));
        self.length += encoded.expect("the translator emits only instructions that exist");
    }

    /// `target = target ∘ source`, in the shortest form.
    pub fn arithmetic(
        &mut self,
        operation: Arithmetic,
        target: impl Into<Operand>,
        source: impl Into<Operand>,
    ) {
        let source = source.into();
        let code = match source {
            Operand::Immediate(-128..128) => operation.1,
            Operand::Immediate(_) => operation.2,
            _ => operation.0,
        };
        self.instruction(code, &[target.into(), source]);
    }

    pub fn load(&mut self, target: Register, source: impl Into<Operand>) {
        let source = source.into();
        if !source.is(target) {
            emit!(self, Mov_r64_rm64, target, source);
        }
    }

    /// Leaves the flags alone.
    pub fn load_constant(&mut self, target: Register, value: u64) {
        if u32::try_from(value).is_ok() {
            emit!(self, Mov_r32_imm32, dword(target), value as i32);
        } else if let Ok(value) = i32::try_from(value as i64) {
            emit!(self, Mov_rm64_imm32, target, value);
        } else {
            self.encode(Instruction::with2(Code::Mov_r64_imm64, target, value));
        }
    }

    pub fn load_rax_from(&mut self, address: u64) {
        emit!(self, Mov_RAX_moffs64, Register::RAX, Operand::Memory(MemoryOperand::with_displ(address, 8)));
    }

    /// AL = 1 if the condition holds, else 0.
    pub fn set_al_if(&mut self, condition: Condition) {
        self.bytes(&[0x0f, 0x90 + condition.0, 0xc0]);
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(None);
        Label(self.labels.len() - 1)
    }

    /// A label for code that already exists.
    pub fn label_at(&mut self, address: u64) -> Label {
        self.labels.push(Some(address));
        Label(self.labels.len() - 1)
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label.0] = Some(self.here());
    }

    pub fn jump(&mut self, label: Label) {
        self.relative(&[0xe9], label);
    }

    pub fn jump_if(&mut self, condition: Condition, label: Label) {
        self.relative(&[0x0f, 0x80 + condition.0], label);
    }

    pub fn call(&mut self, label: Label) {
        self.relative(&[0xe8], label);
    }

    fn relative(&mut self, opcode: &[u8], label: Label) {
        self.bytes(opcode);
        self.bytes(&[0; 4]);
        self.jumps.push((self.length, label));
    }

    fn bytes(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.encoder.write_u8(byte);
        }
        self.length += bytes.len();
    }

    pub fn finish(mut self) -> Vec<u8> {
        let mut code = self.encoder.take_buffer();
        for (end, Label(label)) in self.jumps {
            let destination = self.labels[label].expect("every label that is jumped to is bound");
            let distance = destination.wrapping_sub(self.origin + end as u64) as u32;
            code[end - 4..end].copy_from_slice(&distance.to_le_bytes());
        }
        code
    }
}
