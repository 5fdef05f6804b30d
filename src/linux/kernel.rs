//! The kernel's state, and how the machine drives it.

use std::path::Path;
use std::sync::Arc;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};
use reptfd_isa::gpr::V0;
use reptfd_isa::{Registers, Trap};

use super::clock::{Clock, Frequency};
use super::descriptors::Descriptors;
use super::entry::Entry;
use super::held::Held;
use super::ids::{PID, WaitKey};
use super::input::InputWatch;
use super::loader::{self, Image, Launch};
use super::process::Process;
use super::scheduler::Scheduler;
use super::signal::ProcessSignals;
use super::syscall::Syscall;
use super::thread::{NAME_LIMIT, Thread};
use super::timers::Timers;
use super::{Effects, Host, LoadError, Port};
use crate::units::{CoreId, Cycle};

#[derive(Clone, Debug)]
pub struct Parameters {
    pub cores: usize,
    /// In hertz.
    pub frequency: u64,
    pub seed: u64,
    /// In cycles.
    pub time_slice: u64,
    /// Bytes of file contents that may be mapped, or read in one call.
    pub memory_limit: u64,
    pub thread_limit: usize,
    /// Bytes of output that one segment may hold back.
    pub held_output_limit: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant)]
pub enum Status {
    Running,
    /// No core may run until everything so far is verified and committed.
    AwaitsCommit,
    Ended(Termination),
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant)]
pub enum Termination {
    Exited(u8),
    Killed(Crash),
}

/// A signal that ended the process.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Crash {
    /// As MIPS numbers it.
    pub signal: u8,
    pub name: &'static str,
    pub host_signal: u8,
    pub thread: u32,
    pub pc: u64,
    /// The address of the access that faulted.
    pub address: Option<u64>,
    pub registers: Registers,
}

#[derive(Clone, Debug)]
pub struct ThreadView {
    pub tid: u32,
    pub name: String,
    pub state: String,
    /// Stale while the thread is on a core.
    pub registers: Registers,
}

#[derive(Clone)]
pub struct Kernel {
    pub(super) parameters: Parameters,
    pub(super) frequency: Frequency,
    pub(super) process: Process,
    pub(super) scheduler: Scheduler,
    pub(super) signals: ProcessSignals,
    pub(super) timers: Timers,
    pub(super) descriptors: Descriptors,
    pub(super) held: Held,
    pub(super) input: InputWatch,
    pub(super) random: ChaCha8Rng,
    pub(super) termination: Option<Termination>,
    /// What the first entry has yet to map.
    image: Option<Arc<Image>>,
    attention: Vec<Cycle>,
    last_entered: CoreId,
}

impl Kernel {
    /// Reads the program and its interpreter. The first entry, on core 0, maps them.
    pub fn new(launch: &Launch, mut parameters: Parameters, host: &Host) -> Result<Kernel, LoadError> {
        parameters.cores = parameters.cores.clamp(1, CoreId::LIMIT);
        let mut random = ChaCha8Rng::seed_from_u64(parameters.seed);
        let mut entropy = [0; 16];
        random.fill_bytes(&mut entropy);
        let (program, image) = loader::load(launch, parameters.memory_limit, entropy, host)?;

        let mut scheduler = Scheduler::new(parameters.cores, parameters.time_slice);
        let name = launch.program.file_name().unwrap_or_default().as_encoded_bytes();
        scheduler.spawn(Thread {
            registers: image.registers(),
            name: name[..name.len().min(NAME_LIMIT)].into(),
            affinity: scheduler.all_cores(),
            ..Thread::default()
        });
        let mut kernel = Kernel {
            frequency: Frequency::new(parameters.frequency),
            process: Process::new(program, host.directory(), host.identity().umask),
            scheduler,
            signals: ProcessSignals::default(),
            timers: Timers::default(),
            descriptors: Descriptors::inherited(host),
            held: Held::new(parameters.held_output_limit, host),
            input: InputWatch::default(),
            random,
            termination: None,
            image: Some(Arc::new(image)),
            attention: vec![Cycle::NEVER; parameters.cores],
            last_entered: CoreId(0),
            parameters,
        };
        kernel.plan_attention();
        Ok(kernel)
    }

    /// Handles a trap at `port.registers().pc`, or with none an interrupt or a dispatch.
    pub fn enter(&mut self, core: CoreId, trap: Option<Trap>, port: &mut dyn Port, host: &Host) {
        if self.termination.is_some() {
            return;
        }
        if let Some(image) = self.image.take() {
            image.install(port);
        }
        self.last_entered = core;
        self.scheduler.advance(port.now());
        self.held.forget_committed(host);
        self.take_answers(host);
        self.fire_timers();

        let interrupted = self.scheduler.running(core);
        if let Some(tid) = interrupted.or_else(|| self.scheduler.dispatch(core)) {
            if interrupted.is_none() {
                port.registers().clone_from(&self.scheduler.thread(tid).registers);
            }
            Entry::new(self, port, host, core, tid).run(interrupted.and(trap));
        }
        self.watch_input();
        self.plan_attention();
    }

    /// As the program's mappings name it.
    pub fn program_path(&self) -> &Path {
        &self.process.program.path
    }

    /// The id of the thread on `core`.
    pub fn running(&self, core: CoreId) -> Option<u32> {
        self.scheduler.running(core)
    }

    /// When `core` next needs an entry with no trap.
    pub fn attention(&self, core: CoreId) -> Cycle {
        self.attention[core.index()]
    }

    fn plan_attention(&mut self) {
        if self.termination.is_some() {
            return self.attention.fill(Cycle::NEVER);
        }
        for core in CoreId::all(self.parameters.cores) {
            let has_business = |tid| self.scheduler.thread(tid).unfinished.is_some() || self.has_signal(tid);
            let takes_answers = core == self.last_entered && self.held.has_answers();
            let is_urgent = takes_answers || self.running(core).is_some_and(has_business);
            self.attention[core.index()] =
                if is_urgent { Cycle(0) } else { self.scheduler.next_switch(core) };
        }
        let alarm = self.next_timeout().min(self.next_input_probe());
        if alarm < Cycle::NEVER {
            let attention = &mut self.attention[self.scheduler.timekeeper().index()];
            *attention = alarm.min(*attention);
        }
    }

    /// When a wait or a timer next runs out.
    pub(super) fn next_timeout(&self) -> Cycle {
        self.scheduler.next_deadline().min(self.next_timer())
    }

    pub fn status(&self) -> Status {
        match &self.termination {
            Some(termination) => Status::Ended(termination.clone()),
            None if self.held.awaits_commit() => Status::AwaitsCommit,
            None => Status::Running,
        }
    }

    /// For when no core runs or needs attention. Returns false if nothing can ever change that,
    /// and true if the next commit will wait for input from the host.
    pub fn idle(&mut self) -> bool {
        self.held.awaits_commit() || self.await_input(None)
    }

    /// Ends a segment: what it did to the world, to be committed once it is verified.
    pub fn take_effects(&mut self) -> Effects {
        self.held.take()
    }

    /// Says that the effects last taken are committed, so a thread that awaited that may go on.
    pub fn committed(&mut self) {
        if self.held.committed() {
            self.plan_attention();
        }
    }

    /// Whether a thread other than the first is alive.
    pub fn has_new_threads(&self) -> bool {
        let mut threads = self.scheduler.threads();
        threads.len() > 1 || threads.any(|(tid, _)| tid != PID)
    }

    pub fn threads(&self) -> Vec<ThreadView> {
        let view = |(tid, thread): (u32, &Thread)| {
            let core = self.scheduler.core_of(tid);
            ThreadView {
                tid,
                name: String::from_utf8_lossy(&thread.name).into_owned(),
                state: if core.is_some() { "running".to_owned() } else { describe_state(thread) },
                registers: thread.registers.clone(),
            }
        };
        self.scheduler.threads().map(view).collect()
    }

    /// How long it is until `time`, which is a reading of `clock`, or with none a duration.
    pub(super) fn time_to(&self, time: u64, clock: Option<Clock>) -> u64 {
        match clock {
            Some(clock) if time < u64::MAX => time.saturating_sub(self.read_clock(clock)),
            _ => time,
        }
    }

    /// In nanoseconds. The clock of a thread that has gone reads zero.
    pub(super) fn read_clock(&self, clock: Clock) -> u64 {
        match clock {
            Clock::Wall => self.frequency.wall_time(self.scheduler.now()),
            Clock::Monotonic => self.frequency.uptime(self.scheduler.now()),
            Clock::ProcessCpu => self.frequency.nanoseconds(self.scheduler.process_cycles()),
            Clock::ThreadCpu(tid) if !self.scheduler.exists(tid) => 0,
            Clock::ThreadCpu(tid) => self.frequency.nanoseconds(self.scheduler.thread_cycles(tid)),
        }
    }
}

fn describe_state(thread: &Thread) -> String {
    let Some(wait) = thread.wait() else { return "ready to run".to_owned() };
    let call = Syscall::from_number(thread.registers.gpr[V0]).map_or("a system call", Syscall::name);
    let mut state = match wait.keys.first() {
        Some(WaitKey::Futex(address) | WaitKey::PiFutex(address)) => format!("waiting on futex {address}"),
        Some(WaitKey::HostInput(_)) => format!("waiting for input in {call}"),
        _ => format!("waiting in {call}"),
    };
    if wait.deadline < Cycle::NEVER {
        state += &format!(" until cycle {}", wait.deadline);
    }
    state
}
