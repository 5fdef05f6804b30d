//! One thread's visit to the kernel: its trap or unfinished call, then its signals, then the
//! question of whether it keeps the core.

use reptfd_isa::{Registers, Trap};

use super::abi::errno::Errno;
use super::abi::registers::set_result;
use super::files::held::Purpose;
use super::host::Request;
use super::tasks::ids::{Pid, Tid};
use super::tasks::process::{Process, Surroundings};
use super::tasks::thread::{OnSignal, Opening, Outcome, Thread, UnfinishedCall, Wait};
use super::time::clock::timespec;
use super::{BadAddress, Host, Kernel, Port};
use crate::cpu::KernelEvent;
use crate::units::{CoreId, Cycle, VirtAddr};

/// The most bytes that one entry moves. A longer call goes on in later entries, so that the run
/// can be stopped in between.
pub const PORTION: u64 = 4 << 20;

/// Why a system call has no value to return yet.
#[derive(Debug)]
pub enum Stop {
    Error(Errno),
    Wait(Box<Wait>),
    /// The call has set the registers itself, or its thread has left the core.
    NoReturn,
}

pub type CallResult = Result<u64, Stop>;

impl From<Errno> for Stop {
    fn from(error: Errno) -> Stop {
        Stop::Error(error)
    }
}

impl From<BadAddress> for Stop {
    fn from(_: BadAddress) -> Stop {
        Stop::Error(Errno::EFAULT)
    }
}

impl From<Wait> for Stop {
    fn from(wait: Wait) -> Stop {
        Stop::Wait(Box::new(wait))
    }
}

pub struct Entry<'a> {
    pub kernel: &'a mut Kernel,
    pub port: &'a mut dyn Port,
    pub host: &'a Host,
    pub core: CoreId,
    pub pid: Pid,
    pub tid: Tid,
    /// The wait that the call was in, if this is not its first try.
    earlier_wait: Option<Wait>,
    interrupted: Option<Box<InterruptedCall>>,
    /// For the debugger, once the call has set the registers.
    pub call_event: Option<KernelEvent>,
}

/// A call that has given way to a signal in this entry.
struct InterruptedCall {
    wait: Wait,
    before: Registers,
    after: Registers,
}

impl<'a> Entry<'a> {
    pub fn new(
        kernel: &'a mut Kernel,
        port: &'a mut dyn Port,
        host: &'a Host,
        core: CoreId,
        tid: Tid,
    ) -> Self {
        let pid = kernel.scheduler.thread(tid).pid;
        Entry { kernel, port, host, core, pid, tid, earlier_wait: None, interrupted: None, call_event: None }
    }

    pub fn run(mut self, trap: Option<Trap>) {
        let heeds_trap = self.tell_debugger(&KernelEvent::Entered);
        let trap = trap.filter(|_| heeds_trap);
        if self.process().must_exit(self.tid) {
            // Whatever it was doing no longer matters.
        } else if let Some(trap) = trap.filter(|_| self.thread().unfinished.is_none()) {
            self.handle_trap(trap);
        } else if !self.process().is_stopped() {
            self.resume_call();
        }
        if self.is_returning() {
            self.deliver_signals();
        }
        if self.has_core() && self.thread().wait().is_none() {
            if self.process().must_exit(self.tid) {
                self.end_thread(None);
            } else if self.process().is_stopped() {
                self.save_registers();
                self.kernel.scheduler.park(self.core, self.tid);
            } else if self.kernel.scheduler.next_switch(self.core) <= self.port.now() {
                self.give_up_core();
            }
        }
        self.kernel.complete_stop(self.pid);
    }

    fn has_core(&self) -> bool {
        self.kernel.termination.is_none() && self.kernel.running(self.core) == Some(self.tid)
    }

    /// Whether the thread is about to run its own instructions again.
    pub fn is_returning(&self) -> bool {
        self.has_core()
            && self.thread().unfinished.is_none()
            && !self.process().must_exit(self.tid)
            && !self.process().is_stopped()
    }

    pub fn process(&self) -> &Process {
        &self.kernel.processes[self.pid]
    }

    pub fn process_mut(&mut self) -> &mut Process {
        &mut self.kernel.processes[self.pid]
    }

    pub fn surroundings(&self) -> &Surroundings {
        &self.kernel.processes.surroundings[self.process().surroundings]
    }

    pub fn surroundings_mut(&mut self) -> &mut Surroundings {
        let share = self.process().surroundings;
        &mut self.kernel.processes.surroundings[share]
    }

    pub fn thread(&self) -> &Thread {
        self.kernel.scheduler.thread(self.tid)
    }

    pub fn thread_mut(&mut self) -> &mut Thread {
        self.kernel.scheduler.thread_mut(self.tid)
    }

    pub fn now(&self) -> Cycle {
        self.kernel.scheduler.now()
    }

    fn handle_trap(&mut self, trap: Trap) {
        match trap {
            Trap::Syscall => {
                let result = self.system_call();
                self.conclude(result);
            }
            Trap::HardwareRead { register, target } => {
                // The counter ticks every other cycle, as `rdhwr $3` says.
                let value =
                    if register == 0 { u64::from(self.core.0) } else { (self.now().0 / 2) as i32 as u64 };
                let registers = self.port.registers();
                if target != 0 {
                    registers.gpr[usize::from(target) % 32] = value;
                }
                registers.advance();
            }
            fault => self.raise_fault(fault),
        }
    }

    fn resume_call(&mut self) {
        let finished = self.thread_mut().unfinished.take_if(|call| call.outcome.is_some());
        let Some(UnfinishedCall { wait, outcome: Some(outcome) }) = finished else { return };
        let result = match outcome {
            Outcome::Return(result) => result.map_err(Stop::Error),
            Outcome::Opened(file, flags) => self.adopt_file(file, flags),
            Outcome::Retry => {
                self.earlier_wait = Some(wait);
                self.system_call()
            }
        };
        self.conclude(result);
    }

    fn conclude(&mut self, result: CallResult) {
        match result {
            Ok(value) => self.finish(Ok(value)),
            Err(Stop::Error(error)) => self.finish(Err(error)),
            Err(Stop::Wait(wait)) => self.suspend(*wait),
            Err(Stop::NoReturn) => {}
        }
        if let Some(event) = self.call_event.take() {
            self.tell_debugger(&event);
        }
    }

    pub fn finish(&mut self, result: Result<u64, Errno>) {
        set_result(self.port.registers(), result);
        self.restore_signal_mask();
    }

    fn suspend(&mut self, wait: Wait) {
        if wait.on_signal == OnSignal::Uninterruptible {
            self.thread_mut().unfinished = Some(UnfinishedCall { wait, outcome: None });
        } else if wait.on_signal != OnSignal::Defer
            && let Some(asks_for_restart) = self.kernel.next_signal_restarts(self.tid)
        {
            self.abandon_wait(&wait);
            let before = self.port.registers().clone();
            self.interrupt(&wait, asks_for_restart);
            let (wait, after) = (Wait { opening: None, ..wait }, self.port.registers().clone());
            self.interrupted = Some(InterruptedCall { wait, before, after }.into());
        } else {
            self.save_registers();
            self.kernel.scheduler.block(self.core, self.tid, wait);
            self.kernel.alert(self.tid);
        }
    }

    /// Ends a call that would wait, because a signal is about to be delivered.
    fn interrupt(&mut self, wait: &Wait, asks_for_restart: bool) {
        let result = match wait.on_signal {
            _ if wait.progress > 0 => Ok(wait.progress),
            OnSignal::Restart => return,
            OnSignal::RestartIfAsked if asks_for_restart => return,
            OnSignal::FailWithTimeLeft(address) if address != VirtAddr(0) => {
                let left = timespec(self.time_until(wait.deadline));
                self.write_words(address, &left).and(Err(Errno::EINTR))
            }
            _ => Err(Errno::EINTR),
        };
        set_result(self.port.registers(), result);
    }

    /// For when a debugger has withheld the signal: the guest must not see an EINTR that has no cause.
    pub fn resume_interrupted_call(&mut self) {
        if let Some(call) = self.interrupted.take()
            && *self.port.registers() == call.after
        {
            *self.port.registers() = call.before;
            self.thread_mut().unfinished =
                Some(UnfinishedCall { wait: call.wait, outcome: Some(Outcome::Retry) });
        }
    }

    pub fn save_registers(&mut self) {
        self.kernel.scheduler.thread_mut(self.tid).registers.clone_from(self.port.registers());
    }

    pub fn give_up_core(&mut self) {
        self.save_registers();
        self.kernel.scheduler.preempt(self.core, self.tid);
    }

    /// Gives up what a wait that will not be finished holds.
    pub fn abandon_wait(&mut self, wait: &Wait) {
        if let Some(opening) = wait.opening {
            self.kernel.release_file(opening.file);
        }
    }

    /// Takes over the FIFO that an earlier try of this call opened.
    pub fn take_opening(&mut self) -> Option<Opening> {
        self.earlier_wait.as_mut()?.opening.take()
    }

    /// The wait between two portions of a long call, which has done `progress` bytes.
    pub fn next_portion(&self, progress: u64) -> Stop {
        Wait::on([], OnSignal::Defer).until(self.now() + 1).after(progress).into()
    }

    /// Bytes that earlier tries of this call transferred.
    pub fn progress(&self) -> u64 {
        self.earlier_wait.as_ref().map_or(0, |wait| wait.progress)
    }

    /// `progress`, for a call that makes other transfers, which must each start from nothing.
    pub fn take_progress(&mut self) -> u64 {
        self.earlier_wait.as_mut().map_or(0, |wait| std::mem::take(&mut wait.progress))
    }

    /// The moment that is `timeout` nanoseconds after this call's first try.
    pub fn deadline(&self, timeout: Option<u64>) -> Cycle {
        match (&self.earlier_wait, timeout) {
            (Some(wait), _) => wait.deadline,
            (None, Some(timeout)) => self.now() + self.kernel.frequency.cycles(timeout),
            (None, None) => Cycle::NEVER,
        }
    }

    pub fn time_until(&self, deadline: Cycle) -> u64 {
        self.kernel.frequency.nanoseconds(deadline - self.now())
    }

    /// Leaves `request` for the next commit, whose answer finishes the call.
    pub fn ask_host(&mut self, request: Request, open_flags: u32) -> CallResult {
        self.kernel.held.park(request, Purpose::Finish { tid: self.tid, open_flags });
        Err(Wait::for_commit().into())
    }

    /// Whether the call has waited already.
    pub fn is_retry(&self) -> bool {
        self.earlier_wait.is_some()
    }

    /// The wait that ends the segment and then tries the call again.
    pub fn retry_after_commit(&mut self) -> Wait {
        self.kernel.held.park(Request::Nothing, Purpose::Retry(self.tid));
        Wait::for_commit()
    }
}
