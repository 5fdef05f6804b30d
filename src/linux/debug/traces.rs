//! What the kernel leaves in a guest's registers and memory. A debugger reads these and not the
//! kernel's own state, so it works the same on a recording, which has no kernel.

use reptfd_isa::gpr::{A0, RA, SP, T9};
use reptfd_isa::{Registers, Trap};

use crate::cpu::{Peek, RawSignal};
use crate::linux::loader::TRAMPOLINE;
use crate::linux::signal::{CONTEXT, SAVED_PC, SAVED_REGISTERS, Signal, SignalInfo};
use crate::units::VirtAddr;

/// The signal whose handler a thread with these registers is about to start.
pub fn entered_handler(Registers { gpr, pc, .. }: &Registers) -> Option<Signal> {
    let is_entry = gpr[RA] == TRAMPOLINE.0 && *pc == gpr[T9] && gpr[A0 + 2] == gpr[SP].wrapping_add(CONTEXT);
    Signal::new(gpr[A0] as i32).ok().filter(|_| is_entry)
}

/// What the handler that a thread is about to start is told of its signal.
pub fn handled_signal(registers: &Registers, memory: &dyn Peek) -> Option<RawSignal> {
    let word = |index: u64| memory.doubleword(VirtAddr(registers.gpr[A0 + 1]) + 8 * index);
    let number = entered_handler(registers)?.number();
    Some(RawSignal { number, code: (word(0)? >> 32) as i32, details: [word(2)?, word(3)?, word(4)?] })
}

/// The signal that the kernel will raise for `trap`, unless it asks for a service or a page.
pub fn signal_of_trap(trap: Trap, registers: &Registers, memory: &dyn Peek) -> Option<RawSignal> {
    if matches!(trap, Trap::Memory { address, .. } if memory.is_absent(VirtAddr(address))) {
        return None;
    }
    SignalInfo::of_trap(trap, registers, memory.mappings()).map(SignalInfo::to_raw)
}

/// The arguments of a process that has not yet run, each with its zero byte.
pub fn command_line(registers: &Registers, memory: &dyn Peek) -> Vec<u8> {
    let argument = |index: u64| memory.doubleword(VirtAddr(registers.gpr[SP]) + 8 * index);
    let mut line = Vec::new();
    for start in (1..).map_while(argument).take_while(|&start| start != 0) {
        let mut byte = [1];
        for address in (start..).map(VirtAddr) {
            if byte == [0] || !memory.try_look(address, &mut byte) {
                break;
            }
            line.extend(byte);
        }
    }
    line
}

/// If a handler returns to `return_address` with `sp`, the general registers and `pc` that it interrupted.
pub fn interrupted_registers(return_address: u64, sp: u64, memory: &dyn Peek) -> Option<([u64; 32], u64)> {
    let saved = |offset: u64| memory.doubleword(VirtAddr(sp) + offset);
    if return_address != TRAMPOLINE.0 {
        return None;
    }
    let pc = saved(SAVED_PC)?;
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
