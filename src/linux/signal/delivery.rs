//! Sending a signal, choosing its thread, and acting on it when that thread leaves the kernel.

use super::{
    Actions, Pending, Response, SA_NODEFER, SA_RESETHAND, SA_RESTART, SIG_DFL, Signal, SignalInfo, SignalSet,
    catchable,
};
use crate::linux::Kernel;
use crate::linux::abi::errno::Errno;
use crate::linux::entry::Entry;
use crate::linux::tasks::ids::{Pid, Tid, WaitKey};
use crate::linux::tasks::process::Exit;
use crate::linux::tasks::thread::{OnSignal, Outcome};

/// Whom a signal is for.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    Process(Pid),
    Thread(Tid),
}

impl Kernel {
    /// The process must not be a zombie.
    pub(in crate::linux) fn actions(&self, pid: Pid) -> &Actions {
        &self.processes.actions[self.processes[pid].actions]
    }

    /// The process that the target is or is in, if it exists.
    pub(in crate::linux) fn process_of(&self, target: Target) -> Option<Pid> {
        match target {
            Target::Process(pid) => self.processes.get(pid).map(|_| pid),
            Target::Thread(tid) => self.scheduler.process_of(tid),
        }
    }

    pub(in crate::linux) fn pending_mut(&mut self, target: Target) -> Option<&mut Pending> {
        self.process_of(target)?;
        Some(match target {
            Target::Process(pid) => &mut self.processes[pid].pending,
            Target::Thread(tid) => &mut self.scheduler.thread_mut(tid).signals.pending,
        })
    }

    pub(in crate::linux) fn send_signal(&mut self, target: Target, info: SignalInfo) -> Result<(), Errno> {
        let (pid, signal) = (self.process_of(target).ok_or(Errno::ESRCH)?, info.signal);
        if !self.processes[pid].is_alive() {
            return Ok(());
        }
        if signal == Signal::KILL {
            self.doom(pid, Exit::Killed(signal));
            return Ok(());
        } else if signal == Signal::CONT {
            self.discard_pending(pid, Signal::STOPPING);
            self.resume(pid);
        } else if signal.bit() & Signal::STOPPING != 0 {
            self.discard_pending(pid, Signal::CONT.bit());
        }
        match self.actions(pid).response(signal) {
            Response::Ignore if !self.is_blocked(target, signal) => return Ok(()),
            Response::Stop if !self.is_blocked(target, signal) => {
                self.stop(pid, signal);
                return Ok(());
            }
            _ => self.pending_mut(target).ok_or(Errno::ESRCH)?.add(info)?,
        }
        match target {
            Target::Process(_) => self.choose_takers(pid),
            Target::Thread(tid) => self.alert(tid),
        }
        self.notify(WaitKey::Signal(pid));
        Ok(())
    }

    /// A blocked signal stays pending even if ignored: the action may change before it is unblocked.
    fn is_blocked(&self, target: Target, signal: Signal) -> bool {
        let blocks = |tid| self.scheduler.thread(tid).signals.blocked & signal.bit() != 0;
        match target {
            Target::Process(pid) => self.scheduler.threads_of(pid).any(blocks),
            Target::Thread(tid) => blocks(tid),
        }
    }

    /// Whether a timer's signal would be dropped, or only merged with its last. A POSIX timer has an id.
    pub(in crate::linux) fn would_go_unnoticed(
        &self,
        target: Target,
        signal: Signal,
        timer: Option<u32>,
    ) -> bool {
        let Some(pid) = self.process_of(target).filter(|&pid| self.processes[pid].is_alive()) else {
            return true;
        };
        let pending = match target {
            Target::Process(_) => &self.processes[pid].pending,
            Target::Thread(tid) => &self.scheduler.thread(tid).signals.pending,
        };
        let is_queued = timer.map_or(pending.set() & signal.bit() != 0, |timer| pending.has_timer(timer));
        let is_dropped =
            self.actions(pid).response(signal) == Response::Ignore && !self.is_blocked(target, signal);
        signal != Signal::CONT && (is_queued || is_dropped)
    }

    pub(in crate::linux) fn discard_pending(&mut self, pid: Pid, set: SignalSet) {
        self.processes[pid].pending.discard(set);
        let holds = |&tid: &Tid| self.scheduler.thread(tid).signals.pending.set() & set != 0;
        for tid in self.scheduler.threads_of(pid).filter(holds).collect::<Vec<_>>() {
            self.scheduler.thread_mut(tid).signals.pending.discard(set);
        }
    }

    /// Finds a thread for each of the process's pending signals: the oldest that accepts it.
    pub(in crate::linux) fn choose_takers(&mut self, pid: Pid) {
        let mut unclaimed = self.processes[pid].pending.set();
        if unclaimed == 0 {
            return;
        }
        let mut takers = Vec::new();
        for tid in self.scheduler.threads_of(pid) {
            let accepted = !self.scheduler.thread(tid).signals.blocked;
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

    /// Brings a waiting thread that has a signal back into its call, which then finds it.
    pub(in crate::linux) fn alert(&mut self, tid: Tid) {
        let thread = self.scheduler.thread(tid);
        let (Some(wait), Some(signal)) = (thread.wait(), self.next_signal(tid)) else { return };
        match wait.on_signal {
            OnSignal::Defer if self.actions(thread.pid).response(signal) == Response::Die => {
                self.doom(thread.pid, Exit::Killed(signal));
            }
            OnSignal::Defer | OnSignal::Uninterruptible => {}
            _ => self.scheduler.wake(tid, Outcome::Retry),
        }
    }

    fn next_signal(&self, tid: Tid) -> Option<Signal> {
        let thread = self.scheduler.thread(tid);
        thread.signals.next(&self.processes[thread.pid].pending)
    }

    pub(in crate::linux) fn has_signal(&self, tid: Tid) -> bool {
        self.next_signal(tid).is_some()
    }

    /// Whether the signal about to be delivered, if there is one, lets a call restart. Those that
    /// leave a wait alone are dealt with here.
    pub(in crate::linux) fn next_signal_restarts(&mut self, tid: Tid) -> Option<bool> {
        let pid = self.scheduler.thread(tid).pid;
        loop {
            let signal = self.next_signal(tid)?;
            match self.actions(pid).response(signal) {
                Response::Ignore => {}
                Response::Stop => self.stop(pid, signal),
                Response::Die | Response::Handle => {
                    return Some(self.actions(pid).get(signal).flags & SA_RESTART != 0);
                }
            }
            self.take_signal(tid, signal.bit());
        }
    }

    pub(in crate::linux) fn take_signal(&mut self, tid: Tid, wanted: SignalSet) -> Option<SignalInfo> {
        let thread = self.scheduler.thread_mut(tid);
        thread.signals.pending.take(wanted).or_else(|| self.processes[thread.pid].pending.take(wanted))
    }
}

impl Entry<'_> {
    pub fn set_signal_mask(&mut self, mask: SignalSet) {
        let shared = self.process().pending.set();
        let signals = &mut self.thread_mut().signals;
        signals.blocked = catchable(mask);
        signals.is_chosen = shared & !signals.blocked != 0;
        if !signals.is_chosen {
            self.kernel.choose_takers(self.pid);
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

    pub fn actions_mut(&mut self) -> &mut Actions {
        let share = self.process().actions;
        &mut self.kernel.processes.actions[share]
    }

    /// Sends this thread a signal that its own call has earned.
    pub fn raise(&mut self, signal: Signal) {
        let info = SignalInfo::from_process(signal, SignalInfo::SI_USER, self.pid, self.kernel.uid);
        _ = self.kernel.send_signal(Target::Thread(self.tid), info);
    }

    pub fn deliver_signals(&mut self) {
        let (mut has_withheld, mut has_acted) = (false, false);
        while self.is_returning()
            && let Some(signal) = self.kernel.next_signal(self.tid)
            && let Some(info) = self.kernel.take_signal(self.tid, signal.bit())
        {
            if self.debugger_passes(info) {
                has_acted = true;
                self.act_on(info, None);
            } else {
                has_withheld = true;
            }
        }
        if has_withheld && !has_acted {
            self.resume_interrupted_call();
        }
        if self.is_returning() {
            self.restore_signal_mask();
        }
    }

    fn act_on(&mut self, info: SignalInfo, address: Option<u64>) {
        let (signal, actions) = (info.signal, self.kernel.actions(self.pid));
        let action = actions.get(signal);
        match actions.response(signal) {
            Response::Ignore => return,
            Response::Stop => return self.kernel.stop(self.pid, signal),
            Response::Die => return self.die(info, address),
            Response::Handle => {}
        }
        if self.push_signal_frame(info, action).is_err() {
            return match signal {
                Signal::SEGV => self.die(info, address),
                _ => self.force_signal(SignalInfo::from_kernel(Signal::SEGV), None),
            };
        }
        if action.flags & SA_RESETHAND != 0 {
            self.actions_mut().get_mut(signal).handler = SIG_DFL;
        }
        let itself = if action.flags & SA_NODEFER == 0 { signal.bit() } else { 0 };
        self.set_signal_mask(self.thread().signals.blocked | action.mask | itself);
    }

    /// Delivers a signal that the thread cannot run on without: if it is not caught, it kills.
    pub fn force_signal(&mut self, info: SignalInfo, address: Option<u64>) {
        if !self.debugger_passes(info) {
            return;
        }
        let blocked = self.thread().signals.blocked & info.signal.bit() != 0;
        if blocked || self.kernel.actions(self.pid).get(info.signal).is_ignore() {
            self.die(info, address);
        } else {
            self.act_on(info, address);
        }
    }

    fn die(&mut self, info: SignalInfo, address: Option<u64>) {
        let dumps = self.begin_core_dump(info, address);
        self.end_process(if dumps { Exit::Dumped(info.signal) } else { Exit::Killed(info.signal) }, address);
    }
}
