//! Following a run's signals, forks, new programs and exits, as its kernel tells of them.

use std::path::Path;

use super::Debugger;
use super::goal::{Goal, Reason, Scope};
use super::inferior::Process;
use super::threads::Thread;
use crate::cpu::{AllSpaces, Child, Cpu, KernelEvent, OneSpace, ProcessEnd, RawSignal};
use crate::linux::{Signal, Syscall};
use crate::symbols::Symbols;
use crate::units::FIRST_PROCESS;

impl Debugger {
    /// `thread` is one of gdb's. Returns whether the kernel is to go on with its trap or signal.
    pub(super) fn hear(
        &mut self,
        event: &KernelEvent,
        thread: u32,
        cpu: &mut Cpu,
        memory: &mut dyn AllSpaces,
    ) -> bool {
        match event {
            KernelEvent::Entered => {}
            &KernelEvent::Signal(raw) => return self.offer_signal(raw, thread, cpu, memory),
            KernelEvent::Forked(child) => self.follow_fork(child, thread, cpu, memory),
            KernelEvent::Executed(path) => self.follow_exec(path, cpu, memory),
            &KernelEvent::ProcessEnded(end) => self.follow_end(end, cpu, memory),
        }
        true
    }

    fn offer_signal(
        &mut self,
        raw: RawSignal,
        thread: u32,
        cpu: &mut Cpu,
        memory: &mut dyn AllSpaces,
    ) -> bool {
        let Ok(signal) = Signal::new(raw.number.into()) else { return true };
        if self.outbox.take_sent(thread, signal) {
            return true;
        }
        // A call that the signal has interrupted returns first.
        self.inferior.threads.update(cpu, Some(thread));
        self.note_return(thread);
        while let Some(reason) = self.take_due(thread) {
            self.stop(reason, Some(thread), cpu, memory);
        }
        if self.is_resumed(thread)
            && let Some(known) = self.inferior.threads.get_mut(thread)
        {
            known.signal = Some(raw);
            return self.stop(Reason::Signal(thread, signal), Some(thread), cpu, memory);
        }
        self.told_signal = None;
        self.inferior.client.passes(signal) || !self.try_to_withhold(signal)
    }

    /// gdb must hear of a fork even in a thread that it thinks is held, or it would lose the child.
    fn follow_fork(&mut self, child: &Child, thread: u32, cpu: &mut Cpu, memory: &mut dyn AllSpaces) {
        let &Child { process, space, is_vfork, .. } = child;
        let inferior = &mut self.inferior;
        // A rollback can repeat a fork.
        if !inferior.client.has(if is_vfork { "vfork-events" } else { "fork-events" })
            || inferior.processes.contains_key(&process)
        {
            return;
        }
        let Some(new) = inferior.processes.get(&cpu.process).map(|parent| parent.child(space)) else {
            return;
        };
        let inherited = inferior.points_of(cpu.process).clone();
        inferior.points.change(space, |points| *points = inherited);
        inferior.processes.insert(process, new);
        inferior
            .threads
            .add(process, Thread { process, registers: child.registers.clone(), ..Thread::default() });
        if let Some(call) = inferior.threads.get_mut(thread).and_then(|thread| thread.call.as_mut()) {
            call.lends_memory = is_vfork;
        }
        let running = (!is_vfork).then_some(thread);
        self.stop(Reason::Fork { thread, child: process, is_vfork }, running, cpu, memory);
    }

    fn follow_exec(&mut self, path: &Path, cpu: &mut Cpu, memory: &mut dyn AllSpaces) {
        let (process, inferior) = (cpu.process, &mut self.inferior);
        let calls =
            inferior.threads.iter().filter(|(_, it)| it.process == process).filter_map(|(_, it)| it.call);
        let is_exec = |number| [Syscall::execve as u64, Syscall::execveat as u64].contains(&number);
        let call = calls.into_iter().find(|call| is_exec(call.number));
        let mut new = Process::new(Symbols::of_file(path).into(), cpu.space);
        new.read_stack(&cpu.registers, &OneSpace(memory, cpu.space));
        inferior.forget(process);
        inferior.processes.insert(process, new);
        // The one thread that is left has the process's id.
        inferior.threads.add(process, Thread { process, call, ..Thread::default() });
        if inferior.client.has("exec-events") {
            self.stop(Reason::Exec(process), Some(process), cpu, memory);
        }
    }

    fn follow_end(&mut self, end: ProcessEnd, cpu: &mut Cpu, memory: &mut dyn AllSpaces) {
        // The first process's end is the run's, and gdb hears of that once the output is out.
        let waits_for_run = cpu.process == FIRST_PROCESS && self.inferior.processes.len() == 1;
        if let Some(process) = self.inferior.processes.get_mut(&cpu.process).filter(|_| !waits_for_run) {
            process.end = Some(end);
        }
        if let Some(reason) = self.untold_end() {
            self.stop(reason, None, cpu, memory);
        }
    }

    /// The end of a process that gdb has resumed a thread of. It is not ready to hear of any other.
    pub(super) fn untold_end(&self) -> Option<Reason> {
        let Goal::Forward(plan) = &self.goal else { return None };
        let is_in = |scope: &Scope, process: u32| match *scope {
            Scope::Thread(thread) => self.inferior.process_of(thread) == process,
            _ => scope.has(process, 0),
        };
        self.inferior.processes.iter().find_map(|(&process, known)| {
            let end = known.end.filter(|_| plan.scopes.iter().any(|scope| is_in(scope, process)))?;
            Some(Reason::Ended { process, end })
        })
    }
}
