//! Sending a signal, choosing its thread, and acting on it when that thread leaves the kernel.

use reptfd_isa::Trap;

use super::{
    SA_NODEFER, SA_RESETHAND, SA_RESTART, SIG_DFL, SIG_IGN, Signal, SignalInfo, SignalSet, catchable,
};
use crate::linux::entry::Entry;
use crate::linux::errno::{Errno, require};
use crate::linux::ids::{Tid, WaitKey};
use crate::linux::thread::{OnSignal, Outcome, Thread};
use crate::linux::{Crash, Kernel, Termination};
use crate::units::VirtAddr;

const BRK_OVERFLOW: u32 = 6;
const BRK_DIVZERO: u32 = 7;

const FPE_INTDIV: i32 = 1;
const FPE_INTOVF: i32 = 2;
const FPE_FLTUNK: i32 = 14;
const SEGV_MAPERR: i32 = 1;
const SEGV_ACCERR: i32 = 2;
const BUS_ADRALN: i32 = 1;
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

impl Kernel {
    /// Sends to one thread, or with `None` to the process.
    pub(in crate::linux) fn send_signal(
        &mut self,
        target: Option<Tid>,
        info: SignalInfo,
    ) -> Result<(), Errno> {
        require(target.is_none_or(|tid| self.scheduler.exists(tid)), Errno::ESRCH)?;
        // A blocked signal stays pending even if ignored: the action may change before it is unblocked.
        let blocks = |(tid, thread): (Tid, &Thread)| {
            target.is_none_or(|target| target == tid) && thread.signals.blocked & info.signal.bit() != 0
        };
        if self.signals.ignores(info.signal) && !self.scheduler.threads().any(blocks) {
            return Ok(());
        }
        match target {
            Some(tid) => {
                self.scheduler.thread_mut(tid).signals.pending.add(info)?;
                self.alert(tid);
            }
            None => {
                self.signals.pending.add(info)?;
                self.choose_takers();
            }
        }
        self.notify(WaitKey::Signal);
        Ok(())
    }

    /// Finds a thread for each of the process's pending signals: the oldest that accepts it.
    pub(in crate::linux) fn choose_takers(&mut self) {
        let mut unclaimed = self.signals.pending.set();
        if unclaimed == 0 {
            return;
        }
        let mut takers = Vec::new();
        for (tid, thread) in self.scheduler.threads() {
            let accepted = !thread.signals.blocked;
            if unclaimed & accepted != 0 {
                unclaimed &= !accepted;
                takers.push(tid);
            }
        }
        for tid in takers {
            self.scheduler.thread_mut(tid).signals.is_chosen = true;
            self.alert(tid);
        }
    }

    /// Brings a waiting thread back into its call, which then finds the signal.
    fn alert(&mut self, tid: Tid) {
        let wait = self.scheduler.thread(tid).wait();
        if self.has_signal(tid) && wait.is_some_and(|wait| wait.on_signal != OnSignal::Uninterruptible) {
            self.scheduler.wake(tid, Outcome::Retry);
        }
    }

    fn next_signal(&self, tid: Tid) -> Option<Signal> {
        let signals = &self.scheduler.thread(tid).signals;
        let shared = || self.signals.pending.first(!signals.blocked).filter(|_| signals.is_chosen);
        signals.pending.first(!signals.blocked).or_else(shared)
    }

    pub(in crate::linux) fn has_signal(&self, tid: Tid) -> bool {
        self.next_signal(tid).is_some()
    }

    /// Whether the signal about to be delivered, if there is one, lets a call restart.
    pub(in crate::linux) fn next_signal_restarts(&mut self, tid: Tid) -> Option<bool> {
        loop {
            let signal = self.next_signal(tid)?;
            if !self.signals.ignores(signal) {
                return Some(self.signals.action(signal).flags & SA_RESTART != 0);
            }
            self.take_signal(tid, signal.bit());
        }
    }

    pub(in crate::linux) fn take_signal(&mut self, tid: Tid, wanted: SignalSet) -> Option<SignalInfo> {
        self.scheduler
            .thread_mut(tid)
            .signals
            .pending
            .take(wanted)
            .or_else(|| self.signals.pending.take(wanted))
    }

    pub(in crate::linux) fn add_overruns(
        &mut self,
        thread: Option<Tid>,
        timer: u32,
        count: u64,
    ) -> Option<u64> {
        match thread.filter(|&tid| self.scheduler.exists(tid)) {
            Some(tid) => self.scheduler.thread_mut(tid).signals.pending.add_overruns(timer, count),
            None => self.signals.pending.add_overruns(timer, count),
        }
    }
}

impl Entry<'_> {
    pub fn set_signal_mask(&mut self, mask: SignalSet) {
        let shared = self.kernel.signals.pending.set();
        let signals = &mut self.thread_mut().signals;
        signals.blocked = catchable(mask);
        signals.is_chosen = shared & !signals.blocked != 0;
        if !signals.is_chosen {
            self.kernel.choose_takers();
        }
    }

    /// Uses `mask` until the current call ends, or until a handler that interrupts it returns.
    pub fn wait_under_mask(&mut self, mask: SignalSet) {
        let signals = &mut self.thread_mut().signals;
        signals.saved_mask.get_or_insert(signals.blocked);
        self.set_signal_mask(mask);
    }

    pub fn restore_signal_mask(&mut self) {
        if let Some(mask) = self.thread().signals.saved_mask {
            self.thread_mut().signals.saved_mask = None;
            self.set_signal_mask(mask);
        }
    }

    pub fn deliver_signals(&mut self) {
        while self.kernel.termination.is_none()
            && let Some(signal) = self.kernel.next_signal(self.tid)
            && let Some(info) = self.kernel.take_signal(self.tid, signal.bit())
        {
            self.act_on(info, None);
        }
        self.restore_signal_mask();
    }

    fn act_on(&mut self, info: SignalInfo, address: Option<u64>) {
        let signal = info.signal;
        let action = self.kernel.signals.action(signal);
        if self.kernel.signals.ignores(signal) {
            return;
        }
        if action.handler == SIG_DFL {
            return self.die(signal, address);
        }
        if self.push_signal_frame(info, action).is_err() {
            return match signal {
                Signal::SEGV => self.die(signal, address),
                _ => self.force_signal(SignalInfo::from_kernel(Signal::SEGV), None),
            };
        }
        if action.flags & SA_RESETHAND != 0 {
            self.kernel.signals.action_mut(signal).handler = SIG_DFL;
        }
        let itself = if action.flags & SA_NODEFER == 0 { signal.bit() } else { 0 };
        self.set_signal_mask(self.thread().signals.blocked | action.mask | itself);
    }

    /// Delivers a signal that the thread cannot run on without: if it is not caught, it kills.
    pub fn force_signal(&mut self, info: SignalInfo, address: Option<u64>) {
        let blocked = self.thread().signals.blocked & info.signal.bit() != 0;
        if blocked || self.kernel.signals.action(info.signal).handler == SIG_IGN {
            self.die(info.signal, address);
        } else {
            self.act_on(info, address);
        }
    }

    fn die(&mut self, signal: Signal, address: Option<u64>) {
        let registers = self.port.registers().clone();
        self.end_process(Termination::Killed(Crash {
            signal: signal.number(),
            name: signal.name(),
            host_signal: signal.host_number(),
            thread: self.tid,
            pc: registers.pc,
            address,
            registers,
        }));
    }

    pub fn raise_fault(&mut self, trap: Trap) {
        let pc = self.port.registers().restart_pc();
        let (code, place) = match (trap, trap_code(trap)) {
            (Trap::Memory { address, .. }, _) => {
                let mapped = self.port.mappings().find(VirtAddr(address)).is_some();
                (if mapped { SEGV_ACCERR } else { SEGV_MAPERR }, address)
            }
            (Trap::Misaligned { address, .. }, _) => (BUS_ADRALN, address),
            (Trap::IntegerOverflow, _) | (_, Some(BRK_OVERFLOW)) => (FPE_INTOVF, pc),
            (_, Some(BRK_DIVZERO)) => (FPE_INTDIV, pc),
            (Trap::Break(_), _) => (TRAP_BRKPT, 0),
            (Trap::FloatingPoint, _) => {
                // Linux names the gravest cause, enabled or not.
                let causes = self.port.registers().fcsr.get();
                self.clear_enabled_causes();
                let gravest = FLOAT_CAUSES.iter().find(|&&(bit, _)| causes & bit != 0);
                (gravest.map_or(FPE_FLTUNK, |&(_, code)| code), pc)
            }
            _ => (SignalInfo::SI_KERNEL, 0),
        };
        let signal = Signal::raised_by(trap).unwrap_or(Signal::ILL);
        let is_access = matches!(trap, Trap::Memory { .. } | Trap::Misaligned { .. });
        self.force_signal(SignalInfo::from_fault(signal, code, place), is_access.then_some(place));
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
