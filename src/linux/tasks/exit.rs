//! How threads, processes and the run end.
//!
//! The run's status is the first process's. Processes that outlive it run on, as they would on a
//! host, until they too have ended or none of them can ever go on.

use reptfd_isa::gpr::SP;
use reptfd_isa::{ForeignExtension, Registers, foreign_extension};

use super::ids::{FIRST_PID, WaitKey};
use super::process::{Exit, Life};
use crate::linux::entry::Entry;
use crate::linux::signal::Signal;
use crate::linux::time::clock::SECOND;
use crate::linux::{Host, Kernel, Port};
use crate::units::{Cycle, SpaceId, VirtAddr};

/// Nanoseconds that a process may outlive the first before the user is told why the run goes on.
const PATIENCE: u64 = 10 * SECOND;

#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant)]
pub enum Termination {
    Exited(u8),
    Killed(Crash),
}

/// A signal that ended the first process.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Crash {
    /// As MIPS numbers it.
    pub signal: u8,
    pub name: &'static str,
    pub host_signal: u8,
    /// `None` if there has never been another.
    pub process: Option<u32>,
    pub thread: u32,
    /// It is kept as the crash left it.
    pub space: SpaceId,
    pub pc: u64,
    /// The address of the access that faulted.
    pub address: Option<u64>,
    /// The cause and its remedy, where the kernel can tell.
    pub explanation: Option<String>,
    pub registers: Registers,
}

/// How and when the first process ended.
#[derive(Clone, Debug)]
pub struct FirstEnd {
    termination: Termination,
    at: Cycle,
}

impl Entry<'_> {
    /// Ends the process, and this thread at once. `fault` is the address of an access that killed it.
    pub fn end_process(&mut self, exit: Exit, fault: Option<u64>) {
        if let Some(signal) = exit.signal()
            && self.pid != FIRST_PID
            && signal.is_fault()
        {
            self.warn_of_crash(signal, fault);
        }
        self.kernel.doom(self.pid, exit);
        self.end_thread(fault);
    }

    pub fn end_thread(&mut self, fault: Option<u64>) {
        if let Life::Ending(exit) = self.process().life {
            self.continue_core_dump();
            self.tell_debugger_of_end(exit);
        }
        let mut is_last = self.kernel.scheduler.thread_count() == 1;
        if let Life::Ending(exit) = self.process().life
            && self.pid == FIRST_PID
            && self.kernel.first_end.is_none()
        {
            let termination = self.termination(exit, fault);
            self.kernel.first_end = Some(FirstEnd { termination, at: self.now() }.into());
            is_last =
                self.kernel.scheduler.threads_of(self.pid).count() == self.kernel.scheduler.thread_count();
        }
        // With no other process to see it, nothing needs to be taken apart.
        if is_last && self.process().core_dump.is_none() {
            self.save_registers();
            if self.kernel.end_run(self.port, self.host) {
                return;
            }
        }
        self.release_futexes();
        if let Some(call) = self.thread_mut().unfinished.take() {
            self.abandon_wait(&call.wait);
        }
        self.kernel.scheduler.remove(self.core, self.tid);
        let left = self.kernel.scheduler.threads_of(self.pid).take(2).count();
        match self.process().life {
            Life::Ending(exit) if left == 0 => self.dismantle(exit),
            Life::Ending(_) => {}
            _ => self.kernel.choose_takers(self.pid),
        }
        if left == 1 {
            self.kernel.scheduler.wake_all(WaitKey::LastThread(self.pid));
        }
    }

    fn dismantle(&mut self, exit: Exit) {
        self.kernel.release_terminal(self.pid);
        self.close_all();
        self.kernel.remove_timers(self.pid, |_| true);
        if self.pid == FIRST_PID && exit.signal().is_some() {
            self.kernel.spaces.share(self.space());
        }
        self.leave_space();
        let (surroundings, actions) = (self.process().surroundings, self.process().actions);
        self.kernel.processes.surroundings.release(surroundings);
        self.kernel.processes.actions.release(actions);
        self.kernel.bury(self.pid, exit);
    }

    fn termination(&mut self, exit: Exit, address: Option<u64>) -> Termination {
        let signal = match exit {
            Exit::Status(status) => return Termination::Exited(status),
            Exit::Killed(signal) | Exit::Dumped(signal) => signal,
        };
        let registers = self.port.registers().clone();
        Termination::Killed(Crash {
            signal: signal.number(),
            name: signal.name(),
            host_signal: signal.host_number(),
            process: self.kernel.has_forked.then_some(self.pid),
            thread: self.tid,
            space: self.space(),
            pc: registers.pc,
            address,
            explanation: self.explain(signal, address),
            registers,
        })
    }

    /// Only the first process's crash ends the run and earns a full report.
    fn warn_of_crash(&mut self, signal: Signal, fault: Option<u64>) {
        let pc = VirtAddr(self.port.registers().pc);
        let name = String::from_utf8_lossy(&self.process().name);
        let mut text = format!("process {} ({name}) was killed by {} at {pc}", self.pid, signal.name());
        if let Some(mapping) = self.port.mappings().find(pc)
            && let Some(source) = &mapping.source
        {
            text += &format!(" ({}+{:#x})", source.path.display(), source.offset + (pc - mapping.start));
        }
        if let Some(address) = fault {
            text += &format!(", accessing {address:#x}");
        }
        if let Some(explanation) = self.explain(signal, fault) {
            text += &format!(": {explanation}");
        }
        self.kernel.held.warn(text);
    }

    fn explain(&mut self, signal: Signal, fault: Option<u64>) -> Option<String> {
        if signal == Signal::ILL {
            return self.explain_instruction();
        }
        let (address, sp) = (VirtAddr(fault?), VirtAddr(self.port.registers().gpr[SP]));
        match signal {
            Signal::SEGV => self.explain_overflow(address, sp),
            Signal::BUS if self.port.memory().first_absent(self.space(), address, 1).is_some() => {
                Some("the address is past the end of the mapped file; extend the file first".to_owned())
            }
            _ => None,
        }
    }

    fn explain_instruction(&mut self) -> Option<String> {
        // Only a message depends on it, so the read is neither timed nor recorded.
        let (pc, mut word) = (VirtAddr(self.port.registers().pc), [0; 4]);
        self.port.memory().read(self.space(), pc, &mut word);
        let ForeignExtension { name, remedy } = foreign_extension(u32::from_le_bytes(word))?;
        Some(format!("the instruction is from {name}, which the Godson-3 lacks; compile again and {remedy}"))
    }
}

impl Kernel {
    /// Ends the run, unless stores to files are still on their way. Returns whether it has.
    fn end_run(&mut self, port: &mut dyn Port, host: &Host) -> bool {
        let Some(first_end) = self.first_end.clone() else { return false };
        self.objects.write_back_all(host);
        self.tend_objects(port, host);
        if !self.objects.is_writing_back() {
            self.termination = Some(first_end.termination.clone());
        }
        self.termination.is_some()
    }

    /// Ends the run if the first process has ended and no other can go on.
    pub(in crate::linux) fn watch_survivors(&mut self, port: &mut dyn Port, host: &Host) {
        let Some(first_end) = self.first_end.as_ref().filter(|_| self.termination.is_none()) else { return };
        let is_overdue = self.frequency.nanoseconds(self.scheduler.now() - first_end.at) > PATIENCE;
        let can_go_on = self.scheduler.busy_cores() > 0
            || self.next_timeout() < Cycle::NEVER
            || self.scheduler.awaits_input()
            || self.held.awaits_commit();
        if can_go_on && is_overdue {
            let text = "the first process has ended and others run on; the run ends with the last of them, \
                        or at --timeout or Ctrl-C";
            self.held.warn(text.to_owned());
        } else if !can_go_on
            && self.end_run(port, host)
            && let Some((_, thread)) = self.scheduler.threads().next()
        {
            let (pid, name) = (thread.pid, String::from_utf8_lossy(&thread.name));
            self.held.warn(format!(
                "process {pid} ({name}) outlived the first and waits for what cannot come; the run ends without it"
            ));
        }
    }
}
