//! What the kernel leaves in a guest's registers and memory. A debugger reads these and not the
//! kernel's own state, so it works the same on a recording, which has no kernel.

use reptfd_isa::Registers;
use reptfd_isa::gpr::{A0, RA, SP, T9};

use super::loader::TRAMPOLINE;
use super::signal::{CONTEXT, SAVED_PC, SAVED_REGISTERS, Signal};
use crate::cpu::Peek;
use crate::units::VirtAddr;

/// The signal whose handler a thread with these registers is about to start.
pub fn entered_handler(Registers { gpr, pc, .. }: &Registers) -> Option<Signal> {
    let is_entry = gpr[RA] == TRAMPOLINE.0 && *pc == gpr[T9] && gpr[A0 + 2] == gpr[SP].wrapping_add(CONTEXT);
    Signal::new(gpr[A0] as i32).ok().filter(|_| is_entry)
}

/// If a handler returns to `return_address` with `sp`, the general registers and `pc` that it interrupted.
pub fn interrupted_registers(return_address: u64, sp: u64, memory: &dyn Peek) -> Option<([u64; 32], u64)> {
    let saved = |offset: u64| memory.doubleword(VirtAddr(sp) + offset);
    let pc = (return_address == TRAMPOLINE.0).then(|| saved(SAVED_PC))??;
    Some((std::array::from_fn(|index| saved(SAVED_REGISTERS + 8 * index as u64).unwrap_or(0)), pc))
}

/// The auxiliary vector of a process that has not yet run.
pub fn auxiliary_vector(registers: &Registers, memory: &dyn Peek) -> Vec<u8> {
    let mut stack = (1..).map_while(|index| memory.doubleword(VirtAddr(registers.gpr[SP]) + 8 * index));
    // Past the arguments and the environment, which each end with a null pointer.
    stack.by_ref().filter(|&word| word == 0).nth(1);
    let pairs = std::iter::from_fn(|| Some([stack.next().filter(|&key| key != 0)?, stack.next()?]));
    pairs.chain([[0, 0]]).flatten().flat_map(u64::to_le_bytes).collect()
}
