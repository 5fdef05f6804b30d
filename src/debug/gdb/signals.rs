//! Passing, withholding and sending signals.
//!
//! gdb says what a thread is to get as it resumes it. Naming the signal that it stopped for passes
//! that one; naming none withholds it; any other is sent, which takes a visit to the kernel.

use super::Debugger;
use super::arch::{GDB_SIGINT, GDB_SIGTRAP};
use super::goal::{Goal, Reason};
use crate::cpu::RawSignal;
use crate::linux::Signal;

const SI_USER: i32 = 0;

fn from_debugger(number: u8) -> RawSignal {
    RawSignal { number, code: SI_USER, details: [0; 3] }
}

/// Each list has signals with their threads.
#[derive(Default)]
pub struct Outbox {
    /// For the next visit to the kernel.
    pub unsent: Vec<(u32, RawSignal)>,
    /// gdb need not hear of these as they arrive.
    sent: Vec<(u32, Signal)>,
    /// Delivered while gdb thought their threads were held, so it has yet to pass them.
    delivered_early: Vec<(u32, Signal)>,
    /// gdb withholds a signal to call a function, and passes it afterwards.
    withheld: Option<(u32, RawSignal)>,
    /// The next trap is only our way into the kernel.
    pub has_own_trap: bool,
    /// gdb has killed a process that cannot be.
    pub has_spared_process: bool,
}

fn take(list: &mut Vec<(u32, Signal)>, item: (u32, Signal)) -> bool {
    list.iter().position(|&other| other == item).map(|index| list.remove(index)).is_some()
}

impl Outbox {
    pub fn kill(&mut self, thread: u32) {
        self.unsent.push((thread, from_debugger(Signal::KILL.number())));
    }

    /// Whether `signal`, which is arriving, came from gdb.
    pub fn take_sent(&mut self, thread: u32, signal: Signal) -> bool {
        take(&mut self.sent, (thread, signal))
    }

    fn send(&mut self, thread: u32, signal: Signal) {
        let withheld =
            self.withheld.take_if(|(owner, raw)| (*owner, raw.number) == (thread, signal.number()));
        self.unsent.push(withheld.unwrap_or((thread, from_debugger(signal.number()))));
        self.sent.push((thread, signal));
    }
}

impl Debugger {
    /// Sets what `$_siginfo` shows in a stop.
    pub(super) fn note_signal_of(&mut self, reason: Reason, thread: u32) {
        let number = match reason {
            Reason::Ended { .. } => return,
            Reason::Signal(_, signal) => {
                self.told_signal = Some((signal, self.inferior.threads.time()));
                signal.number()
            }
            Reason::Interrupt => GDB_SIGINT,
            _ => GDB_SIGTRAP,
        };
        if let Some(thread) = self.inferior.threads.get_mut(thread) {
            let known =
                thread.signal.filter(|raw| matches!(reason, Reason::Signal(..)) && raw.number == number);
            thread.signal = known.or(Some(from_debugger(number)));
        }
    }

    /// Carries out what gdb asked for as it ended a stop for `reason`. Returns whether the signal
    /// that it stopped for is to be delivered.
    pub(super) fn settle_signals(
        &mut self,
        reason: Reason,
        mut named: Vec<(u32, Signal)>,
        can_go_on: bool,
    ) -> bool {
        let delivers = match reason {
            Reason::Signal(thread, signal) if !take(&mut named, (thread, signal)) && can_go_on => {
                self.delivers_unnamed(thread, signal)
            }
            _ => true,
        };
        named.retain(|&item| !take(&mut self.outbox.delivered_early, item));
        for (thread, signal) in named {
            if !self.inferior.is_writable {
                log::warn!(
                    "gdb cannot send {} in a protected run or a recording; use --mode timed or functional",
                    signal.name()
                );
            } else if !can_go_on {
                log::warn!("gdb cannot send {}: the run has ended", signal.name());
            } else {
                self.told_signal = Some((signal, self.inferior.threads.time()));
                self.outbox.send(thread, signal);
            }
        }
        if std::mem::take(&mut self.outbox.has_spared_process) && !self.was_killed {
            log::warn!(
                "gdb cannot kill one process of a protected run, so it runs on; use --mode timed or functional"
            );
        }
        delivers
    }

    /// For the signal of a stop, which gdb has not passed.
    fn delivers_unnamed(&mut self, thread: u32, signal: Signal) -> bool {
        let is_resumed = self.is_resumed(thread);
        if matches!(self.goal, Goal::Turn { .. }) || (self.was_killed && !self.inferior.is_writable) {
            return true;
        } else if !is_resumed && !self.was_killed && self.inferior.client.passes(signal) {
            self.outbox.delivered_early.push((thread, signal));
            return true;
        }
        self.outbox.withheld = self.inferior.threads.get(thread).and_then(|it| Some((thread, it.signal?)));
        !self.try_to_withhold(signal)
    }

    pub(super) fn try_to_withhold(&self, signal: Signal) -> bool {
        if !self.inferior.is_writable {
            log::warn!(
                "gdb cannot withhold {} in a protected run or a recording; use --mode timed or functional",
                signal.name()
            );
        }
        self.inferior.is_writable
    }
}
