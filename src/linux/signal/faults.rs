//! The signal that each trap raises.

use reptfd_isa::{Registers, Trap};

use super::{Signal, SignalInfo};
use crate::linux::entry::Entry;
use crate::memory::Mappings;
use crate::units::VirtAddr;

const BRK_OVERFLOW: u32 = 6;
const BRK_DIVZERO: u32 = 7;

const FPE_INTDIV: i32 = 1;
const FPE_INTOVF: i32 = 2;
const FPE_FLTUNK: i32 = 14;
const SEGV_MAPERR: i32 = 1;
const SEGV_ACCERR: i32 = 2;
const BUS_ADRALN: i32 = 1;
const BUS_ADRERR: i32 = 2;
const TRAP_BRKPT: i32 = 1;

/// FCSR cause bits and their `si_code`, most serious first: invalid, division by zero, overflow,
/// underflow, inexact.
const FLOAT_CAUSES: [(u32, i32); 5] = [(1 << 16, 7), (1 << 15, 3), (1 << 14, 4), (1 << 13, 5), (1 << 12, 6)];

/// The code of a `break`, or of a conditional trap.
fn trap_code(trap: Trap) -> Option<u32> {
    match trap {
        // Assemblers put a lone code in the upper half of the field.
        Trap::Break(field) if field >> 10 != 0 => Some((field & 0x3ff) << 10 | field >> 10),
        Trap::Break(code) | Trap::Conditional(code) => Some(code),
        _ => None,
    }
}

impl Signal {
    /// The signal that `trap` raises, unless it asks for a service.
    pub fn raised_by(trap: Trap) -> Option<Signal> {
        Some(match trap {
            Trap::Syscall | Trap::HardwareRead { .. } => return None,
            _ if matches!(trap_code(trap), Some(BRK_OVERFLOW | BRK_DIVZERO)) => Signal::FPE,
            Trap::IntegerOverflow | Trap::FloatingPoint => Signal::FPE,
            Trap::Break(_) | Trap::Conditional(_) => Signal::TRAP,
            Trap::Memory { .. } => Signal::SEGV,
            Trap::Misaligned { .. } => Signal::BUS,
            Trap::ReservedInstruction => Signal::ILL,
        })
    }
}

impl SignalInfo {
    /// `None` if the trap asks for a service.
    pub fn of_trap(trap: Trap, registers: &Registers, mappings: &Mappings) -> Option<SignalInfo> {
        let pc = registers.restart_pc();
        let (code, place) = match (trap, trap_code(trap)) {
            (Trap::Memory { address, .. }, _) => {
                (if mappings.find(VirtAddr(address)).is_some() { SEGV_ACCERR } else { SEGV_MAPERR }, address)
            }
            (Trap::Misaligned { address, .. }, _) => (BUS_ADRALN, address),
            (Trap::IntegerOverflow, _) | (_, Some(BRK_OVERFLOW)) => (FPE_INTOVF, pc),
            (_, Some(BRK_DIVZERO)) => (FPE_INTDIV, pc),
            (Trap::Break(_), _) => (TRAP_BRKPT, 0),
            (Trap::FloatingPoint, _) => {
                // Linux names the gravest cause, enabled or not.
                let gravest = FLOAT_CAUSES.iter().find(|&&(bit, _)| registers.fcsr.get() & bit != 0);
                (gravest.map_or(FPE_FLTUNK, |&(_, code)| code), pc)
            }
            _ => (SignalInfo::SI_KERNEL, 0),
        };
        Some(SignalInfo::from_fault(Signal::raised_by(trap)?, code, place))
    }
}

impl Entry<'_> {
    pub fn raise_fault(&mut self, trap: Trap) {
        if let Trap::Memory { address, access } = trap
            && self.port.mappings().first_denied(VirtAddr(address), 1, access).is_none()
        {
            // The page was absent, though another core may have had it read in since.
            if self.page_in(self.space(), VirtAddr(address), 1).is_err() {
                self.force_signal(SignalInfo::from_fault(Signal::BUS, BUS_ADRERR, address), Some(address));
            }
            return;
        }
        let registers = self.port.registers().clone();
        let Some(info) = SignalInfo::of_trap(trap, &registers, self.port.mappings()) else { return };
        if trap == Trap::FloatingPoint {
            self.clear_enabled_causes();
        }
        let is_access = matches!(trap, Trap::Memory { .. } | Trap::Misaligned { .. });
        self.force_signal(info, is_access.then_some(info.details[0]));
    }

    /// Clears the FCSR's cause bits that would trap again at once, and returns them.
    pub fn clear_enabled_causes(&mut self) -> u32 {
        const ENABLES: u32 = 0x1f << 7;
        const UNIMPLEMENTED: u32 = 1 << 17;
        let fcsr = &mut self.port.registers().fcsr;
        let bits = fcsr.get();
        let causes = bits & ((bits & ENABLES) << 5 | UNIMPLEMENTED);
        fcsr.set(bits & !causes);
        causes
    }
}
