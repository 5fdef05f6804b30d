//! The n64 signal frame. Unwinders and debuggers know this layout.
//!
//! ```text
//!   0  unused                 152  ucontext: flags, link    192  sigcontext: gpr[32], fpr[32],
//!  24  siginfo                168  stack_t                       hi[4], lo[4], pc, fcsr, used_math
//!                                                           792  signal mask
//! ```

use reptfd_isa::gpr::{A0, RA, SP, T9};

use super::{Action, AlternateStack, SA_ONSTACK, Signal, SignalInfo, set_from_words, set_to_words};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry, Stop};
use crate::linux::loader::TRAMPOLINE;
use crate::units::VirtAddr;

const INFO: u64 = 24;
pub const CONTEXT: u64 = 152;
const SAVED_STACK: u64 = 168;
pub const SAVED_REGISTERS: u64 = 192;
const SAVED_FLOATS: u64 = 448;
const SAVED_HI: u64 = 704;
pub const SAVED_PC: u64 = 768;
const SAVED_MASK: u64 = 792;
const FRAME_SIZE: u64 = 808;

/// Linux leaves this much untouched below the stack pointer.
const GAP: u64 = 32;
const USED_FP: u32 = 1;
const FCSR_WRITABLE: u32 = 0xff83_ffff;

impl Entry<'_> {
    /// Saves the thread's state on its stack and points it at the handler.
    pub fn push_signal_frame(&mut self, info: SignalInfo, action: Action) -> Result<(), Errno> {
        let signals = &self.thread().signals;
        let (stack, mask) = (signals.stack, signals.saved_mask.unwrap_or(signals.blocked));
        let registers = self.port.registers();
        let sp = registers.gpr[SP];
        let switches = action.flags & SA_ONSTACK != 0 && stack.size != 0 && !stack.holds(sp);
        let top = if switches { stack.base.wrapping_add(stack.size) } else { sp.wrapping_sub(GAP) };
        let frame = VirtAddr(top.wrapping_sub(FRAME_SIZE) & !15);
        require(!stack.holds(sp) || stack.holds(frame.0), Errno::EFAULT)?;

        let record = (info.to_record().words(&[0, 0]).words(&stack.to_words(sp)))
            .words(&registers.gpr)
            .words(&registers.fpr)
            .words(&[registers.hi, 0, 0, 0, registers.lo, 0, 0, 0, registers.restart_pc()])
            .u32(registers.fcsr.get())
            .u32(USED_FP)
            .pad_to((SAVED_MASK - INFO) as usize)
            .words(&set_to_words(mask));
        self.write_bytes(frame + INFO, &record.0)?;

        let registers = self.port.registers();
        registers.gpr[A0..A0 + 3].copy_from_slice(&[
            info.signal.number().into(),
            frame.0 + INFO,
            frame.0 + CONTEXT,
        ]);
        registers.gpr[SP] = frame.0;
        registers.gpr[RA] = TRAMPOLINE.0;
        registers.gpr[T9] = action.handler;
        registers.pc = action.handler;
        registers.after_delay_slot = None;

        let signals = &mut self.thread_mut().signals;
        signals.saved_mask = None;
        if stack.disarms_on_use {
            signals.stack = AlternateStack::default();
        }
        Ok(())
    }

    pub fn rt_sigreturn(&mut self) -> CallResult {
        if self.pop_signal_frame().is_err() {
            self.force_signal(SignalInfo::from_kernel(Signal::SEGV), None);
        } else if self.clear_enabled_causes() != 0 {
            self.force_signal(SignalInfo::from_kernel(Signal::FPE), None);
        }
        Err(Stop::NoReturn)
    }

    fn pop_signal_frame(&mut self) -> Result<(), Errno> {
        let frame = VirtAddr(self.port.registers().gpr[SP]);
        let stack = self.read_words(frame + SAVED_STACK)?;
        let gpr: [u64; 32] = self.read_words(frame + SAVED_REGISTERS)?;
        let fpr = self.read_words(frame + SAVED_FLOATS)?;
        let [hi, _, _, _, lo, _, _, _, pc, fcsr] = self.read_words(frame + SAVED_HI)?;
        let mask = set_from_words(self.read_words(frame + SAVED_MASK)?);

        let registers = self.port.registers();
        registers.gpr[1..].copy_from_slice(&gpr[1..]);
        (registers.fpr, registers.hi, registers.lo, registers.pc) = (fpr, hi, lo, pc);
        registers.fcsr.set(fcsr as u32 & FCSR_WRITABLE);
        registers.after_delay_slot = None;
        // As in Linux, a stack that cannot be restored is no error.
        _ = self.thread_mut().signals.stack.replace(stack, gpr[SP]);
        self.set_signal_mask(mask);
        Ok(())
    }
}
