//! Just enough of an assembler to set cases up.

use reptfd_isa::Op;

pub const NOP: u32 = 0;
/// Free for any use, and not compared.
pub const TEMPORARY: usize = 26;
/// Points at the case's record.
pub const RECORD: usize = 27;

/// `word` with the `width` bits at `shift` replaced.
pub fn with_field(word: u32, shift: u32, width: u32, value: u64) -> u32 {
    let mask = ((1 << width) - 1) << shift;
    word & !mask | (value as u32) << shift & mask
}

pub fn register(op: Op, rd: usize, rs: usize, rt: usize) -> u32 {
    op.row().bits | (rs << 21 | rt << 16 | rd << 11) as u32
}

pub fn immediate(op: Op, rt: usize, rs: usize, value: i64) -> u32 {
    with_field(register(op, 0, rs, rt), 0, 16, value as u64)
}

/// The direct jump `word`, aimed at `target`.
pub fn jump(word: u32, target: u64) -> u32 {
    with_field(word, 0, 26, target >> 2)
}
