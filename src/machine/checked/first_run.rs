//! The checked group's cores and the kernel that schedules threads on them, in every mode.

use reptfd_isa::Trap;

use super::port::{CorePort, History};
use super::processes::{Processes, Visitor};
use crate::cpu::{Budget, Cpu, Engine, Hooks, Notice, Profile, SavedCpu, Stop};
use crate::linux::{Host, HostError, Kernel, Status, Termination};
use crate::machine::{Ending, Job};
use crate::protect::{GroupMemory, KernelWork, Recorder, View, Watchdog, next_checksum};
use crate::random::Jitter;
use crate::settings::Settings;
use crate::units::{CoreId, Cycle, Group, TICKS_PER_CYCLE};

/// The most ticks that a core runs, however long its turn, before the memory limit is looked at.
const LONGEST_STRETCH: u64 = (1 << 15) * TICKS_PER_CYCLE;

/// Why no core may run on until everything so far is verified.
#[derive(Clone, Debug)]
pub enum Halt {
    /// A system call has to reach the host.
    Commit,
    Ended(Ending),
}

/// All that a rollback restores, but for memory.
#[derive(Clone)]
pub struct Checkpoint {
    pub cpus: Vec<SavedCpu>,
    kernel: Kernel,
    processes: Processes,
    /// What the kernel's clock read.
    guest_time: Cycle,
}

/// When the kernel next wants a core.
#[derive(Clone, Copy)]
struct Attention {
    asked: Cycle,
    /// No earlier than the visit that asked, since cores' clocks differ within a round.
    due: Cycle,
}

#[derive(Clone)]
pub struct FirstRun {
    pub cpus: Vec<Cpu>,
    pub kernel: Kernel,
    pub history: History,
    pub engine: Box<Engine>,
    settings: Settings,
    attention: Vec<Attention>,
    /// The cores that have a thread or will be wanted.
    awake: u32,
    last_visit: Cycle,
    pub processes: Processes,
    /// The cycles that rollbacks have lost, by which the kernel's clock is behind the chip's.
    hidden_cycles: u64,
    /// Only a protected run looks at it.
    pub watchdog: Watchdog,
    turns: Jitter,
    /// Keeps effects from the host even with no recorder.
    pub holds_effects: bool,
}

/// What a turn works with besides the cores.
struct Round<'a> {
    end: u64,
    memory: &'a mut dyn GroupMemory,
    recorder: Option<&'a mut Recorder>,
    host: &'a mut Host,
    hooks: &'a mut dyn Hooks,
    visited: bool,
}

impl FirstRun {
    pub fn new(job: &Job, kernel: Kernel) -> FirstRun {
        let profile = if job.starts_functional() { Profile::Untimed } else { job.profile() };
        let mut first = FirstRun {
            cpus: CoreId::all(job.cores).map(|core| Cpu::new(Group::Checked, core)).collect(),
            kernel,
            history: History::default(),
            engine: Engine::new(&job.settings, job.engine, profile).into(),
            settings: job.settings.clone(),
            attention: vec![Attention { asked: Cycle::NEVER, due: Cycle::NEVER }; job.cores],
            awake: 0,
            last_visit: Cycle(0),
            processes: Processes::default(),
            hidden_cycles: 0,
            watchdog: Watchdog::new(job.settings.watchdog),
            turns: Jitter::new(job.seed, "checked turns"),
            holds_effects: false,
        };
        first.read_attention();
        first
    }

    pub fn change_engine(&mut self, job: &Job, profile: Profile) {
        *self.engine = Engine::new(&job.settings, job.engine, profile);
        for cpu in &mut self.cpus {
            cpu.start_untrained();
        }
    }

    pub fn instructions(&self) -> u64 {
        self.cpus.iter().map(Cpu::instructions).sum()
    }

    /// When the last visit to the kernel ended.
    pub fn last_visit(&self) -> Cycle {
        self.last_visit
    }

    /// The earliest time at which a core has something to do.
    pub fn next_activity(&self) -> Cycle {
        let ready = |core: CoreId| {
            let cpu = &self.cpus[core.index()];
            if cpu.thread.is_some() { cpu.now() } else { self.attention[core.index()].due.max(cpu.now()) }
        };
        CoreId::each(self.awake).map(ready).min().unwrap_or_default()
    }

    /// When every step that has begun is complete.
    pub fn last_completion(&self) -> Cycle {
        self.cpus.iter().map(Cpu::now).max().unwrap_or_default()
    }

    /// Stands for `count` rounds in which no core has anything to do.
    pub fn skip_rounds(&mut self, count: u64) {
        self.turns.skip(count);
    }

    /// Lets the cores go on, from `cycle` at the earliest, after the last effects were committed.
    pub fn resume_after_commit(&mut self, cycle: Cycle) {
        self.kernel.committed();
        self.wait_until(cycle);
        self.read_attention();
    }

    pub fn wait_until(&mut self, cycle: Cycle) {
        for cpu in &mut self.cpus {
            _ = cpu.wait_until(cycle.ticks());
        }
    }

    /// Stops every core for `cycles`, from `cycle` or from when its last stall ends.
    pub fn pause(&mut self, cycle: Cycle, cycles: u64) {
        self.wait_until(cycle);
        for cpu in &mut self.cpus {
            cpu.clock += Cycle(cycles).ticks();
        }
    }

    /// What the cores are, if they go on from `resumed`.
    pub fn checkpoint(&self, resumed: Cycle) -> Checkpoint {
        Checkpoint {
            cpus: self.cpus.iter().map(Cpu::save).collect(),
            kernel: self.kernel.clone(),
            processes: self.processes.clone(),
            guest_time: Cycle(resumed.0.saturating_sub(self.hidden_cycles)),
        }
    }

    pub fn restore(&mut self, checkpoint: &Checkpoint, now: Cycle) {
        let Checkpoint { cpus, kernel, processes, guest_time } = checkpoint;
        for (cpu, saved) in self.cpus.iter_mut().zip(cpus) {
            cpu.restore(saved);
            cpu.clock = 0;
        }
        (self.kernel, self.processes) = (kernel.clone(), processes.clone());
        self.watchdog.clear();
        if self.settings.rollback_hides_time {
            self.hidden_cycles = now - *guest_time;
        }
        self.resume_after_commit(now);
    }

    /// Makes the visit that maps the program.
    pub fn boot(
        &mut self,
        memory: &mut dyn GroupMemory,
        recorder: Option<&mut Recorder>,
        host: &mut Host,
        hooks: &mut dyn Hooks,
    ) -> Result<(), HostError> {
        self.visit_kernel(
            CoreId(0),
            None,
            &mut Round { end: 0, memory, recorder, host, hooks, visited: false },
        )
        .map(drop)
    }

    /// Runs every core up to `end`. Without a recorder, effects reach the host at once.
    pub fn run_round(
        &mut self,
        end: Cycle,
        memory: &mut dyn GroupMemory,
        recorder: Option<&mut Recorder>,
        host: &mut Host,
        hooks: &mut dyn Hooks,
    ) -> Result<Option<Halt>, HostError> {
        let mut round = Round { end: end.ticks(), memory, recorder, host, hooks, visited: true };
        let first = self.turns.below(self.cpus.len() as u64) as u32;
        // A visit can give work to a core whose turn is past.
        while std::mem::take(&mut round.visited) {
            for core in CoreId::each_from(self.awake, first) {
                self.cpus.get(core.index() + 1).unwrap_or(&self.cpus[0]).prefetch_turn();
                if let Some(halt) = self.take_turn(core, &mut round)? {
                    return Ok(Some(halt));
                }
            }
        }
        if self.awake != 0 {
            // With no watchdog to end the wait, nothing can ever happen again.
            let is_stuck = round.recorder.is_none() && self.next_activity() >= Cycle::NEVER;
            let hung = self.cpus.iter().find(|cpu| is_stuck && cpu.is_hung());
            return Ok(hung.map(|cpu| Halt::Ended(Ending::Hung(cpu.id))));
        } else if !self.kernel.idle() {
            return Ok(Some(Halt::Ended(Ending::Deadlock(self.kernel.threads()))));
        }
        self.halt_or_commit(&mut round)
    }

    #[inline]
    fn take_turn(&mut self, core: CoreId, round: &mut Round<'_>) -> Result<Option<Halt>, HostError> {
        loop {
            let (cpu, due) = (&mut self.cpus[core.index()], self.attention[core.index()].due.ticks());
            if cpu.clock >= round.end || (cpu.thread.is_none() && due >= round.end) {
                return Ok(None);
            } else if round.memory.backing().touched() > self.settings.memory_limit {
                // The next round stops the run.
                return Ok(None);
            }
            let trap = if cpu.thread.is_none() || due <= cpu.clock {
                cpu.wait_until(due);
                None
            } else if let Some(trap) = self.execute(core, due.min(round.end), round) {
                Some(trap)
            } else {
                continue;
            };
            if let Some(halt) = self.visit_kernel(core, trap, round)? {
                return Ok(Some(halt));
            }
        }
    }

    #[inline]
    fn execute(&mut self, core: CoreId, until: u64, round: &mut Round<'_>) -> Option<Trap> {
        let cpu = &mut self.cpus[core.index()];
        let (position, clock) = (cpu.position, cpu.clock);
        let budget = Budget {
            clock: until.min(clock + LONGEST_STRETCH),
            position: round.recorder.as_ref().map_or(u64::MAX, |_| next_checksum(position)),
        };
        let stop = round.memory.run(&mut self.engine, cpu, budget, round.hooks);
        if cpu.is_hung() {
            self.watchdog.time_request(cpu, round.memory);
        } else {
            cpu.running_ticks += cpu.clock - clock;
        }
        let trap = if let (Stop::Trap(trap), false) = (stop, cpu.is_hung()) { Some(trap) } else { None };
        if let Some(recorder) = round.recorder.as_mut().filter(|_| cpu.position != position) {
            recorder.moved(&mut self.cpus, core, round.memory, false, round.hooks);
        }
        trap
    }

    fn visit_kernel(
        &mut self,
        core: CoreId,
        trap: Option<Trap>,
        round: &mut Round<'_>,
    ) -> Result<Option<Halt>, HostError> {
        let cpu = &mut self.cpus[core.index()];
        round.visited = true;
        round.hooks.notice(&Notice::EntersKernel { cpu, trap, memory: &View(round.memory, cpu.space) });
        round.memory.enter_kernel(&mut self.engine, cpu, trap, round.hooks);
        let entered = round.recorder.as_mut().map(|recorder| recorder.begin_visit(cpu, trap));
        self.history.enter(cpu, trap);
        let (mut work, visitor) = (KernelWork::new(cpu, trap), Visitor::of(cpu, trap));
        let (recorder, history) = (round.recorder.as_deref_mut(), &mut self.history);
        let port = &mut CorePort {
            cpu,
            memory: round.memory,
            recorder,
            history,
            work: &mut work,
            hooks: round.hooks,
            hidden_cycles: self.hidden_cycles,
        };
        self.kernel.enter(core, trap, port, round.host);
        cpu.thread = self.kernel.running(core);
        work.charge(cpu, &self.settings);
        self.processes.follow(visitor, cpu, round.memory.backing());
        self.last_visit = cpu.now();
        round.hooks.notice(&Notice::LeavesKernel { cpu, memory: &View(round.memory, cpu.space) });
        if let Some((recorder, entered)) = round.recorder.as_mut().zip(entered) {
            recorder.end_visit(cpu, entered);
            recorder.moved(&mut self.cpus, core, round.memory, true, round.hooks);
            round.memory.leave_kernel(&self.cpus[core.index()], round.hooks);
        }
        self.halt_or_commit(round)
    }

    fn halt_or_commit(&mut self, round: &mut Round<'_>) -> Result<Option<Halt>, HostError> {
        let holds_effects = self.holds_effects || round.recorder.is_some();
        if !holds_effects {
            round.host.commit(self.kernel.take_effects())?;
            self.kernel.committed();
        }
        self.read_attention();
        Ok(match self.kernel.status() {
            Status::Running => None,
            Status::AwaitsCommit => holds_effects.then_some(Halt::Commit),
            Status::Ended(Termination::Exited(status)) => Some(Halt::Ended(Ending::Exited(status))),
            Status::Ended(Termination::Killed(crash)) => Some(Halt::Ended(Ending::Killed(crash.into()))),
        })
    }

    fn read_attention(&mut self) {
        self.awake = 0;
        for (cpu, attention) in self.cpus.iter().zip(&mut self.attention) {
            let asked = self.kernel.attention(cpu.id) + self.hidden_cycles;
            if asked != attention.asked {
                *attention = Attention { asked, due: asked.max(self.last_visit) };
            }
            let has_work = cpu.thread.is_some() || asked < Cycle::NEVER;
            self.awake |= if has_work { cpu.id.bit() } else { 0 };
        }
    }
}
