//! When the debugger stops the machine, and how closely it has to watch for that.

use std::ops::Range;

use reptfd_isa::gpr::V0;
use reptfd_isa::{Instruction, Trap};

use super::Debugger;
use super::goal::{Goal, Reason, Scope, Search};
use crate::cpu::{
    AllSpaces, Cpu, Hooks, Inspect, Intervention, KernelEvent, Notice, OneSpace, Peek, Proceed, Step, Watch,
};
use crate::linux::{Signal, Syscall, handled_signal, signal_of_trap};
use crate::protect::CHECKSUM_INTERVAL;
use crate::units::SpaceId;

/// Turns between looks at the connection for a Ctrl-C.
const POLL_INTERVAL: u32 = 256;

/// No turn of a replay has more steps.
const LONGEST_TURN: u64 = CHECKSUM_INTERVAL;

const ONLY_FIRST_PROGRAM: &str = "on a recording gdb stays with the first process and its first program; \
    -d with --trace-process follows the others, as does gdb in a run";
const NOT_HELD: &str = "a process that gdb has not resumed runs all the same, and stops at no breakpoint; \
    use `set schedule-multiple on`";

impl Debugger {
    fn follows(&self, cpu: &Cpu) -> bool {
        cpu.group == self.group && !matches!(self.goal, Goal::Detached | Goal::Turn { .. })
    }

    /// The core's thread, if it is one that gdb knows of.
    fn followed_thread(&self, cpu: &Cpu) -> Option<u32> {
        cpu.thread.filter(|_| self.follows(cpu) && self.inferior.processes.contains_key(&cpu.process))
    }

    fn poll(&mut self) {
        self.turns = self.turns.wrapping_add(1);
        if self.turns.is_multiple_of(POLL_INTERVAL)
            && matches!(self.goal, Goal::Forward(_))
            && self.connection.wants_attention()
        {
            self.pending = self.pending.or(Some(Reason::Interrupt));
        }
    }

    /// Whether any core may answer a Ctrl-C. gdb's own threads could all be waiting for another process.
    fn is_interrupt_due(&self) -> bool {
        matches!(self.pending, Some(Reason::Interrupt)) && !self.inferior.is_reversible
    }

    fn closeness(&self, thread: u32, cpu: &Cpu) -> Watch {
        let (threads, points) = (&self.inferior.threads, self.inferior.points_of(cpu.process));
        let reaches = |time: u64| threads.time() + LONGEST_TURN >= time;
        let has_due = || self.is_resumed(thread) && threads.get(thread).is_some_and(|it| !it.due.is_empty());
        match &self.goal {
            Goal::Forward(plan) if self.pending.is_some() || plan.stepping.is_some() || has_due() => {
                Watch::Steps
            }
            Goal::Forward(_) => points.closeness(),
            Goal::Search(search) if !reaches(search.from) || threads.time() >= search.until => Watch::Turn,
            Goal::Search(Search { stepping: None, .. }) => points.closeness(),
            Goal::Search(search) if search.stepping == Some(thread) => Watch::Steps,
            &Goal::Arrive { time, .. } if reaches(time) => Watch::Steps,
            _ => Watch::Turn,
        }
    }

    /// Why to stop between two of `thread`'s instructions, whatever the next is.
    fn reason_between(&mut self, thread: u32, cpu: &Cpu) -> Option<Reason> {
        match &self.goal {
            &Goal::Arrive { time, reason } => (self.inferior.threads.time_at(cpu) >= time).then_some(reason),
            Goal::Forward(plan) if !plan.covers(cpu.process, thread) => {
                self.pending.take_if(|reason| reason.thread().is_none())
            }
            Goal::Forward(_) if self.inferior.points_of(cpu.process).breaks_at(&cpu.registers) => {
                Some(Reason::Breakpoint(thread))
            }
            Goal::Forward(plan)
                if plan.stepping == Some((thread, true)) && cpu.registers.after_delay_slot.is_none() =>
            {
                Some(Reason::Stepped(thread))
            }
            Goal::Forward(_) => self.pending.take(),
            Goal::Search(_) | Goal::Turn { .. } | Goal::Detached => None,
        }
    }

    pub(super) fn take_due(&mut self, thread: u32) -> Option<Reason> {
        let is_resumed = self.is_resumed(thread);
        let due = &mut self.inferior.threads.get_mut(thread)?.due;
        if !is_resumed {
            // The others would be out of date, but gdb puts its breakpoints back only after this one.
            due.retain(|reason| matches!(reason, Reason::VforkDone(_)));
        }
        (is_resumed && !due.is_empty()).then(|| due.remove(0))
    }

    fn reason_before(&mut self, cpu: &Cpu, instruction: Instruction, memory: &dyn Peek) -> Option<Reason> {
        let thread = self.followed_thread(cpu)?;
        if let Some(reason) = self.take_due(thread).or_else(|| self.reason_between(thread, cpu)) {
            return Some(reason);
        }
        let points = self.is_resumed(thread).then(|| self.inferior.points_of(cpu.process))?;
        let (kind, address) = points.touched_by(instruction, &cpu.registers, memory)?;
        Some(Reason::Watchpoint(thread, kind, address))
    }

    fn reason_at_trap(&mut self, thread: u32, cpu: &Cpu, trap: Trap, memory: &dyn Peek) -> Option<Reason> {
        let (call, inferior) = (cpu.registers.gpr[V0], &mut self.inferior);
        let known = inferior.threads.get_mut(thread)?;
        if trap == Trap::Syscall {
            return (known.call.is_none() && inferior.client.catches(call))
                .then_some(Reason::CallEntry(thread, call));
        }
        let raw = signal_of_trap(trap, &cpu.registers, memory).filter(|_| inferior.is_reversible)?;
        known.signal = Some(raw);
        Some(Reason::Signal(thread, Signal::new(raw.number.into()).ok()?))
    }

    /// Notes whether a run backwards would stop at this instruction.
    fn search(&mut self, thread: u32, cpu: &Cpu, instruction: Instruction, memory: &dyn Peek) {
        let Goal::Search(Search { until, stepping, found, .. }) = &mut self.goal else { return };
        let (time, points) = (self.inferior.threads.time_at(cpu), self.inferior.points_of(cpu.process));
        if time >= *until || stepping.is_some_and(|wanted| wanted != thread) {
            return;
        }
        // Backwards, "before the access" is after it.
        if let Some((kind, address)) = points.touched_by(instruction, &cpu.registers, memory) {
            *found = Some((time + 1, Reason::Watchpoint(thread, kind, address)));
        } else if points.breaks_at(&cpu.registers) {
            *found = Some((time, Reason::Breakpoint(thread)));
        } else if stepping.is_some() && cpu.registers.after_delay_slot.is_none() {
            *found = Some((time, Reason::Stepped(thread)));
        }
    }

    /// Makes the stops due that the end of the thread's system call asks for, if it has ended.
    pub(super) fn note_return(&mut self, thread: u32) {
        let (is_resumed, inferior) = (self.is_resumed(thread), &mut self.inferior);
        let Some(known) = inferior.threads.get_mut(thread) else { return };
        let Some(call) = known.call.take_if(|call| call.pc != known.registers.pc) else { return };
        if call.lends_memory {
            known.due.push(Reason::VforkDone(thread));
        }
        if is_resumed && inferior.client.catches(call.number) {
            known.due.push(Reason::CallReturn(thread, call.number));
        }
        if let Some(process) = inferior.processes.get_mut(&known.process)
            && call.number == Syscall::brk as u64
        {
            process.heap_end = known.registers.gpr[V0];
        }
    }

    /// A recording shows a signal that no trap raised only as the start of its handler.
    fn note_handler(&mut self, thread: u32, cpu: &Cpu, memory: &dyn Peek) {
        if let Some(raw) = handled_signal(&cpu.registers, memory)
            && let Ok(signal) = Signal::new(raw.number.into())
            && self.is_resumed(thread)
            && self.is_news(signal)
            && let Some(known) = self.inferior.threads.get_mut(thread)
        {
            known.signal = Some(raw);
            known.due.push(Reason::Signal(thread, signal));
        }
    }

    fn remember_watched(&mut self, cpu: &Cpu, memory: &dyn Peek) {
        self.watched_space = self.inferior.processes.contains_key(&cpu.process).then_some(cpu.space);
        self.watched_bytes = self.inferior.points_of(cpu.process).watched_bytes(memory);
    }

    fn written_by_kernel(&self, cpu: &Cpu, memory: &dyn Peek) -> Option<Reason> {
        let points = (self.watched_space == Some(cpu.space)).then(|| self.inferior.points_of(cpu.process))?;
        let (kind, address) = points.changed_since(&self.watched_bytes, memory)?;
        Some(Reason::Watchpoint(self.inferior.threads.latest(), kind, address))
    }

    fn left_kernel(&mut self, cpu: &Cpu, memory: &dyn Peek) {
        let followed = self.followed_thread(cpu);
        let known = followed.and_then(|thread| self.inferior.threads.get(thread));
        let has_moved = known.is_some_and(|thread| thread.registers != cpu.registers);
        self.inferior.threads.leave_kernel(cpu, followed);
        if let Some(thread) = followed {
            self.note_return(thread);
            if has_moved && self.inferior.is_reversible {
                self.note_handler(thread, cpu, memory);
            }
        }
        let (written, threads) = (self.written_by_kernel(cpu, memory), &self.inferior.threads);
        match &mut self.goal {
            Goal::Forward(plan) => {
                let is_gone =
                    |scope: &Scope| matches!(*scope, Scope::Thread(id) if threads.get(id).is_none());
                if plan.scopes.iter().all(is_gone) {
                    plan.scopes = vec![Scope::All];
                }
                self.pending = written.or(self.pending);
            }
            Goal::Search(search) if threads.time() <= search.until && search.stepping.is_none() => {
                search.found = written.map(|reason| (threads.time(), reason)).or(search.found);
            }
            _ => {}
        }
    }
}

impl Hooks for Debugger {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        if cpu.group == self.group && !self.outbox.unsent.is_empty() {
            return Watch::Steps;
        } else if !self.follows(cpu) {
            return Watch::Nothing;
        }
        self.poll();
        if self.inferior.is_reversible && cpu.thread.is_some() && cpu.space != SpaceId::FIRST {
            self.warn_once(ONLY_FIRST_PROGRAM);
        }
        let Some(thread) = self.followed_thread(cpu) else {
            return if self.is_interrupt_due() { Watch::Turn } else { Watch::Nothing };
        };
        if matches!(&self.goal, Goal::Forward(plan) if !plan.is_locked() && !plan.covers(cpu.process, thread))
        {
            self.warn_once(NOT_HELD);
        }
        self.closeness(thread, cpu)
    }

    fn breakpoints(&self) -> &[u64] {
        &self.inferior.points.breakpoints
    }

    fn watched(&self) -> &[Range<u64>] {
        &self.inferior.points.watched
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        if let Some(thread) = self.followed_thread(cpu) {
            if !self.has_started
                && let Some(process) = self.inferior.processes.get_mut(&cpu.process)
            {
                process.read_stack(&cpu.registers, memory);
            }
            self.search(thread, cpu, step.instruction, memory);
        }
        let pc = cpu.registers.pc;
        while self.outbox.unsent.is_empty()
            && let Some(reason) = self.reason_before(cpu, step.instruction, memory)
        {
            self.stop(reason, cpu.thread, cpu, memory);
            if cpu.registers.pc != pc && self.outbox.unsent.is_empty() {
                return Proceed::Refetch;
            }
        }
        if let Goal::Forward(plan) = &mut self.goal
            && let Some((thread, has_begun)) = &mut plan.stepping
        {
            *has_begun |= cpu.thread == Some(*thread) && cpu.group == self.group;
        }
        if self.outbox.unsent.is_empty() {
            return Proceed::Execute;
        }
        self.outbox.has_own_trap = true;
        Proceed::EnterKernel
    }

    fn turn_ended(&mut self, cpu: &mut Cpu, trap: &mut Option<Trap>, memory: &mut dyn Inspect) {
        if !self.follows(cpu) || cpu.is_hung() || self.outbox.has_own_trap {
            return;
        }
        let Some(thread) = self.followed_thread(cpu) else {
            if self.is_interrupt_due() {
                self.stop(Reason::Interrupt, None, cpu, memory);
            }
            return;
        };
        self.inferior.threads.end_turn(cpu, thread, *trap);
        let reason = match (&self.goal, *trap) {
            (Goal::Forward(_), Some(trap)) if self.is_resumed(thread) => {
                self.reason_at_trap(thread, cpu, trap, memory)
            }
            // gdb has lifted a breakpoint to step past it, and other threads must not run meanwhile.
            (Goal::Forward(plan), None) if plan.is_locked() => self.reason_between(thread, cpu),
            (Goal::Arrive { .. }, _) => self.reason_between(thread, cpu),
            _ => None,
        };
        let Some(reason) = reason else { return };
        let pc = cpu.registers.pc;
        self.stop(reason, Some(thread), cpu, memory);
        if cpu.registers.pc != pc {
            *trap = None;
            cpu.leave_basic_block();
        }
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        match *notice {
            Notice::EntersKernel { cpu, trap, memory } if self.follows(cpu) => {
                self.inferior.threads.enter_kernel(cpu, self.followed_thread(cpu), trap);
                self.remember_watched(cpu, memory);
            }
            Notice::LeavesKernel { cpu, memory } if self.follows(cpu) => self.left_kernel(cpu, memory),
            _ => {}
        }
    }

    fn in_kernel(
        &mut self,
        cpu: &mut Cpu,
        thread: u32,
        event: &KernelEvent,
        memory: &mut dyn AllSpaces,
    ) -> Intervention {
        let is_followed = self.follows(cpu) && self.inferior.processes.contains_key(&cpu.process);
        let mut discards = std::mem::take(&mut self.outbox.has_own_trap);
        if is_followed && !matches!(event, KernelEvent::Entered) {
            // gdb may change the watchpoints, or what they watch, in the middle of the visit.
            let written = self.written_by_kernel(cpu, &OneSpace(memory, cpu.space));
            discards = !self.hear(event, thread, cpu, memory);
            self.remember_watched(cpu, &OneSpace(memory, cpu.space));
            self.pending = written.or(self.pending);
        }
        Intervention { discards, signals: std::mem::take(&mut self.outbox.unsent) }
    }
}
