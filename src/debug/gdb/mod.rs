//! `-g`: a server for gdb, on a run or on a recording.
//!
//! The machine stops by blocking in a hook, so every core stands still and the schedule is what it
//! would have been. *Time* here is the steps that all cores have made together. A replay is
//! deterministic, so a time names one state, and going back is replaying from a bookmark to a time.
//!
//! In a run the kernel tells of signals, forks and new programs, as it would tell a tracer. A
//! recording has no kernel, so there signals are read off the registers and only one program is seen.

mod arch;
mod connection;
mod files;
mod goal;
mod hooks;
mod inferior;
mod kernel_events;
mod packets;
mod points;
mod resuming;
mod reverse;
mod signals;
mod stop;
mod thread_local;
mod threads;
mod unread;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use connection::Connection;
use goal::{Goal, Reason};
use inferior::Inferior;
use signals::Outbox;
use stop::{Memory, Resume, Stop};

use super::log::Log;
use crate::cpu::{AllSpaces, Cpu, Peek, ProcessEnd};
use crate::linux::Signal;
use crate::machine::{Ending, Error, Machine};
use crate::symbols::Symbols;
use crate::units::{FIRST_PROCESS, Group, SpaceId};

pub struct Debugger {
    connection: Connection,
    inferior: Inferior,
    group: Group,
    goal: Goal,
    /// A stop that is due at the next instruction.
    pending: Option<Reason>,
    /// The last signal that gdb was told of or sent, and when.
    told_signal: Option<(Signal, u64)>,
    outbox: Outbox,
    /// What the watchpoints covered as a core entered the kernel, and in which space.
    watched_bytes: Vec<Vec<u8>>,
    watched_space: Option<SpaceId>,
    turns: u32,
    warnings: Vec<&'static str>,
    /// Whether the guest has come to its first instruction.
    has_started: bool,
    was_killed: bool,
    /// Ends the run.
    interrupt: Arc<AtomicBool>,
    /// The run's traces, which must be up to date at each stop.
    pub log: Option<Log>,
}

impl Debugger {
    fn new(connection: Connection, inferior: Inferior, group: Group, interrupt: Arc<AtomicBool>) -> Debugger {
        Debugger {
            connection,
            inferior,
            group,
            goal: Goal::Arrive { time: 0, reason: Reason::Beginning },
            pending: None,
            told_signal: None,
            outbox: Outbox::default(),
            watched_bytes: Vec::new(),
            watched_space: None,
            turns: 0,
            warnings: Vec::new(),
            has_started: false,
            was_killed: false,
            interrupt,
            log: None,
        }
    }

    /// For a run. In a protected one, a change from outside would be a fault, so none is allowed.
    pub fn for_run(port: u16, announce: fn(String), machine: &Machine) -> Result<Debugger, Error> {
        let mut inferior = Inferior::new(machine.symbols().clone());
        inferior.is_writable = machine.open_segment().is_none();
        Ok(Debugger::new(
            Connection::accept(port, announce)?,
            inferior,
            Group::Checked,
            machine.interrupt_flag(),
        ))
    }

    pub fn for_recording(port: u16, announce: fn(String), program: Arc<Symbols>) -> Result<Debugger, Error> {
        let mut inferior = Inferior::new(program);
        inferior.is_reversible = true;
        Ok(Debugger::new(Connection::accept(port, announce)?, inferior, Group::Redundant, Arc::default()))
    }

    /// Lets gdb look at a run that has crashed or hung, and then tells it of the end. Returns how
    /// the run has ended after all.
    pub fn run_ended(&mut self, ending: Ending, machine: &mut Machine) -> Ending {
        let was_killed = self.was_killed;
        let (last_look, end) = match &ending {
            Ending::Exited(status) => (None, ProcessEnd::Status(*status)),
            Ending::Killed(crash) => {
                let signal = Signal::new(crash.signal.into()).unwrap_or(Signal::KILL);
                let is_news = self.told_signal.is_none_or(|(told, _)| told != signal);
                (is_news.then_some((crash.thread, signal)), ProcessEnd::Signal(crash.signal))
            }
            _ => {
                let thread = self.thread_to_blame(Reason::Interrupt);
                (Some((thread, Signal::STOP)), ProcessEnd::Signal(Signal::KILL.number()))
            }
        };
        if let Some((thread, signal)) = last_look
            && let Some(process) = self.inferior.threads.get(thread).map(|thread| thread.process)
            && let Some(space) = self.inferior.processes.get(&process).map(|process| process.space)
        {
            machine
                .look_in(space, |memory| self.stop_outside(Reason::Signal(thread, signal), process, memory));
        }
        while let Some((&process, known)) = self.inferior.processes.first_key_value() {
            // One that outlived the first has been given up.
            let is_first = process == FIRST_PROCESS;
            let end =
                known.end.unwrap_or(if is_first { end } else { ProcessEnd::Signal(Signal::KILL.number()) });
            self.serve(Reason::Ended { process, end }, None, Memory::Gone);
        }
        if was_killed { machine.end_as_interrupted() } else { ending }
    }

    /// gdb has no way to show why it cannot have something, so the reason goes to our own terminal.
    fn warn_once(&mut self, warning: &'static str) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
            log::warn!("{warning}");
        }
    }

    /// Stops while no core is running, with the memory of one process.
    fn stop_outside(&mut self, reason: Reason, process: u32, memory: &dyn Peek) {
        self.serve(reason, None, Memory::Still(process, memory));
    }

    /// Stops in a hook of `cpu`. gdb may change its registers if they are those of `running`.
    /// Returns whether the signal that it stopped for, if any, is to be delivered.
    fn stop(
        &mut self,
        reason: Reason,
        running: Option<u32>,
        cpu: &mut Cpu,
        memory: &mut dyn AllSpaces,
    ) -> bool {
        self.inferior.threads.update(cpu, running);
        self.serve(reason, running, Memory::Running(cpu, memory))
    }

    /// gdb expects a stop from a thread that it has resumed.
    fn thread_to_blame(&self, reason: Reason) -> u32 {
        let threads = &self.inferior.threads;
        let mut candidates = std::iter::once(threads.latest()).chain(threads.iter().map(|(id, _)| id));
        let own = reason.thread().filter(|&thread| threads.get(thread).is_some());
        own.or_else(|| candidates.find(|&thread| self.is_resumed(thread))).unwrap_or(threads.latest())
    }

    fn is_resumed(&self, thread: u32) -> bool {
        matches!(&self.goal, Goal::Forward(plan) if plan.covers(self.inferior.process_of(thread), thread))
    }

    /// Answers gdb until it resumes the guest, and sets the goal that it asked for.
    fn serve(&mut self, reason: Reason, running: Option<u32>, mut memory: Memory<'_>) -> bool {
        let now = self.inferior.threads.time();
        let mut next = Some(reason);
        let mut signals = Vec::new();
        while let Some(reason) = next {
            let resume = self.converse(reason, running, &mut memory).unwrap_or_else(|error| {
                log::warn!("lost the connection to gdb ({error}); the guest runs on");
                Resume::Leave
            });
            self.goal = match resume {
                Resume::Forward(mut plan) => {
                    signals.append(&mut plan.signals);
                    Goal::Forward(plan)
                }
                Resume::Backward(thread) => Goal::Turn { from: now, stepping: thread },
                Resume::Leave => Goal::Detached,
                Resume::Kill => {
                    self.was_killed = true;
                    self.interrupt.store(true, Ordering::Relaxed);
                    Goal::Detached
                }
            };
            next = self.untold_end();
        }
        if matches!(self.goal, Goal::Detached) {
            self.connection.close();
            self.inferior.processes.clear();
        }
        self.pending = self.connection.is_interrupted.then_some(Reason::Interrupt);
        self.settle_signals(reason, signals, matches!(memory, Memory::Running(..)))
    }

    fn converse(
        &mut self,
        reason: Reason,
        running: Option<u32>,
        memory: &mut Memory<'_>,
    ) -> io::Result<Resume> {
        if let Some(log) = &self.log {
            log.send();
        }
        let thread = self.thread_to_blame(reason);
        (self.inferior.selected, self.inferior.focus) = (thread, thread);
        self.note_signal_of(reason, thread);
        self.connection.is_interrupted &= !matches!(reason, Reason::Interrupt);
        let mut report = reason.packet(&self.inferior);
        // gdb asks for the first stop itself, once it has said how threads are to be spelt.
        if std::mem::replace(&mut self.has_started, true) {
            self.connection.send(report.as_bytes())?;
        }
        if let Reason::Ended { process, .. } = reason {
            self.inferior.forget(process);
            self.inferior.selected = self.inferior.threads.latest();
        }
        let Debugger { connection, inferior, outbox, .. } = self;
        let mut stop = Stop { inferior, outbox, memory, running, resume: None };
        while !stop.inferior.processes.is_empty() && stop.resume.is_none() {
            let packet = connection.receive()?;
            if packet == "?" && matches!(reason, Reason::Beginning) {
                report = Reason::Stepped(thread).packet(stop.inferior);
            }
            if let Some(reply) = stop.answer(&packet, &report) {
                connection.send(&reply)?;
            }
            connection.acknowledges &= packet != "QStartNoAckMode";
        }
        Ok(stop.resume.unwrap_or(Resume::Leave))
    }
}
