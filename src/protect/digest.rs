//! Summaries of state that the groups compare. Recordings hold them, so each form that one
//! has had must still be known.

use reptfd_isa::{Access, Registers, Trap};
use xxhash_rust::xxh3::xxh3_64;

use crate::cpu::Cpu;

pub const REGISTER_WORDS: usize = 71;

/// The registers in the order in which the input log numbers them.
pub fn register_words(registers: &Registers) -> [u64; REGISTER_WORDS] {
    let Registers { gpr, fpr, hi, lo, pc, user_local, fcsr, after_delay_slot } = registers;
    let mut words = [0; REGISTER_WORDS];
    words[..32].copy_from_slice(gpr);
    words[32..64].copy_from_slice(fpr);
    let (in_slot, after_slot) = (after_delay_slot.is_some().into(), after_delay_slot.unwrap_or(0));
    words[64..].copy_from_slice(&[*hi, *lo, *pc, *user_local, fcsr.get().into(), in_slot, after_slot]);
    words
}

pub fn registers_from(words: &[u64; REGISTER_WORDS]) -> Registers {
    let [.., hi, lo, pc, user_local, fcsr, in_slot, after_slot] = *words;
    let after_delay_slot = (in_slot != 0).then_some(after_slot);
    let mut registers = Registers { hi, lo, pc, user_local, after_delay_slot, ..Registers::default() };
    registers.gpr[1..].copy_from_slice(&words[1..32]);
    registers.fpr.copy_from_slice(&words[32..64]);
    registers.fcsr.set(fcsr as u32);
    registers
}

/// Of a core's registers and its partial checksum, and of the trap that it has just taken.
pub fn of_core(cpu: &Cpu, trap: Option<Trap>) -> u64 {
    let (kind, detail) = match trap {
        None => (0, 0),
        Some(Trap::Syscall) => (1, 0),
        Some(Trap::Break(code)) => (2, code.into()),
        Some(Trap::Conditional(code)) => (3, code.into()),
        Some(Trap::IntegerOverflow) => (4, 0),
        Some(Trap::FloatingPoint) => (5, 0),
        Some(Trap::ReservedInstruction) => (6, 0),
        Some(Trap::Memory { address, access }) => (7 | access_bits(access), address),
        Some(Trap::Misaligned { address, access }) => (8 | access_bits(access), address),
        Some(Trap::HardwareRead { register, target }) => (9, u64::from(register) << 8 | u64::from(target)),
    };
    let words = register_words(&cpu.registers).into_iter().chain([cpu.checksum.into(), kind, detail]);
    of_bytes(&words.flat_map(u64::to_le_bytes).collect::<Vec<u8>>())
}

/// The kernel reads a page in for a load where it would kill a store, so the groups must agree on which it was.
fn access_bits(access: Access) -> u64 {
    match access {
        Access::Load => 0,
        Access::Store => 0x100,
        Access::Fetch => 0x200,
    }
}

/// `of_core` as a recording may have it, with every access taken for a load.
pub fn of_core_without_access(cpu: &Cpu, mut trap: Option<Trap>) -> u64 {
    if let Some(Trap::Memory { access, .. } | Trap::Misaligned { access, .. }) = &mut trap {
        *access = Access::Load;
    }
    of_core(cpu, trap)
}

pub fn of_bytes(bytes: &[u8]) -> u64 {
    xxh3_64(bytes)
}
