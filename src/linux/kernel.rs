//! The kernel's state, and how the machine drives it.

use std::path::Path;
use std::sync::Arc;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};
use reptfd_isa::gpr::V0;
use reptfd_isa::{Registers, Trap};

use super::abi::syscall::Syscall;
use super::entry::Entry;
use super::files::aliases::Aliases;
use super::files::descriptors::{Activity, Descriptors};
use super::files::held::Held;
use super::files::input::InputWatch;
use super::files::sockets::Sockets;
use super::host::Timestamp;
use super::loader::{Image, Launch, Loader};
use super::memory::{AddressSpace, Objects, Spaces};
use super::tasks::exit::FirstEnd;
use super::tasks::ids::{FIRST_PID, FutexKey, Pid, Tid, WaitKey};
use super::tasks::process::{Life, Processes, Program, Surroundings};
use super::tasks::scheduler::Scheduler;
use super::tasks::thread::{Thread, name_after};
use super::time::clock::{Clock, Frequency, TICK};
use super::time::timers::Timers;
use super::{Effects, Hardware, Host, LoadError, Port, Termination};
use crate::units::{CoreId, Cycle, SpaceId};

/// Ids are reused from here, well below the flag bits of a futex word.
pub const ID_LIMIT: Tid = 1 << 22;

/// Cycles between the portions of a write-back that no call is making.
const WRITE_BACK_PAUSE: u64 = 10_000;

#[derive(Clone, Debug)]
pub struct Parameters {
    pub cores: usize,
    pub hardware: Hardware,
    /// In hertz.
    pub frequency: u64,
    pub seed: u64,
    /// In cycles.
    pub time_slice: u64,
    /// Bytes that the guest may touch.
    pub memory_limit: u64,
    pub thread_limit: usize,
    pub process_limit: usize,
    /// What the guest is told.
    pub page_size: u64,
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

#[derive(Clone, Debug)]
pub struct ThreadView {
    /// `None` if there has never been another.
    pub process: Option<u32>,
    pub space: SpaceId,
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
    pub(super) uid: u32,
    pub(super) processes: Processes,
    pub(super) scheduler: Scheduler,
    pub(super) spaces: Spaces,
    pub(super) objects: Objects,
    pub(super) timers: Timers,
    pub(super) descriptors: Descriptors,
    pub(super) sockets: Sockets,
    pub(super) aliases: Arc<Aliases>,
    /// The terminal's foreground process group.
    pub(super) foreground: Pid,
    pub(super) held: Held,
    pub(super) input: InputWatch,
    pub(super) random: ChaCha8Rng,
    pub(super) has_forked: bool,
    pub(super) first_end: Option<Arc<FirstEnd>>,
    /// Set when the whole run is over.
    pub(super) termination: Option<Termination>,
    first_program: Arc<Program>,
    /// What the first entry has yet to map.
    image: Option<Arc<Image>>,
    last_id: Tid,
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
        let held = Held::new(parameters.held_output_limit, host);
        let loader = Loader { parameters: &parameters, held: &held, host, entropy };
        let (program, image) = loader.load_first(launch)?;
        let (program, name) = (Arc::new(program), name_after(&launch.program));

        let mut scheduler = Scheduler::new(parameters.cores, parameters.time_slice);
        let thread = Thread {
            pid: FIRST_PID,
            registers: image.registers(),
            name: name.clone(),
            affinity: scheduler.all_cores(),
            ..Thread::default()
        };
        scheduler.spawn(FIRST_PID, thread);
        let (descriptors, table) = Descriptors::inherited(host);
        let surroundings = Surroundings {
            directory: host.directory().into(),
            knows_real_path: false,
            umask: host.identity().umask,
        };
        let aliases = match host.is_isolated() {
            true => Aliases::new(&program.path, host.directory(), program.sysroot.as_deref()),
            false => Aliases::default(),
        };
        let mut kernel = Kernel {
            frequency: Frequency::new(parameters.frequency),
            uid: host.identity().uid,
            processes: Processes::with_first(program.clone(), name, table, surroundings, host.core_limit()),
            scheduler,
            spaces: Spaces::with_first(AddressSpace::new(&program)),
            objects: Objects::default(),
            timers: Timers::default(),
            descriptors,
            sockets: Sockets::default(),
            aliases: Arc::new(aliases),
            foreground: FIRST_PID,
            held,
            input: InputWatch::default(),
            random,
            has_forked: false,
            first_end: None,
            termination: None,
            first_program: program,
            image: Some(Arc::new(image)),
            last_id: FIRST_PID,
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
        self.last_entered = core;
        self.scheduler.advance(port.now());
        self.held.forget_committed(host);
        self.take_answers(host);
        self.fire_timers();

        let interrupted = self.scheduler.running(core);
        if let Some(tid) = interrupted.or_else(|| self.scheduler.dispatch(core)) {
            if interrupted.is_none() {
                let thread = self.scheduler.thread(tid);
                port.switch_to(self.processes[thread.pid].space, thread.pid);
                port.registers().clone_from(&thread.registers);
            }
            let image = self.image.take();
            let mut entry = Entry::new(self, port, host, core, tid);
            if let Some(image) = image {
                image.install(&mut entry);
            }
            entry.run(interrupted.and(trap));
        }
        if self.termination.is_none() {
            self.tend_objects(port, host);
        }
        self.watch_input();
        self.watch_survivors(port, host);
        self.plan_attention();
    }

    /// The first process's first program, as its mappings name it.
    pub fn program_path(&self) -> &Path {
        &self.first_program.path
    }

    /// An id that no thread, process or group has.
    pub(super) fn new_id(&mut self) -> Tid {
        loop {
            let id = if self.last_id + 1 < ID_LIMIT { self.last_id + 1 } else { FIRST_PID + 1 };
            self.last_id = id;
            if !self.scheduler.exists(id) && self.processes.get(id).is_none() && !self.processes.has_group(id)
            {
                return id;
            }
        }
    }

    /// Tells waiting threads and epoll instances that something has changed.
    pub(super) fn notify(&mut self, key: WaitKey) {
        self.notify_of(Activity::Other, key);
    }

    pub(super) fn notify_of(&mut self, activity: Activity, key: WaitKey) {
        self.descriptors.note_activity(activity, key);
        self.scheduler.wake_all(key);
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
            let takes_answers = core == self.last_entered && self.held.has_answers();
            let is_urgent = takes_answers || self.running(core).is_some_and(|tid| self.has_business(tid));
            self.attention[core.index()] =
                if is_urgent { Cycle(0) } else { self.scheduler.next_switch(core) };
        }
        let alarm = self.next_timeout().min(self.next_input_probe());
        if alarm < Cycle::NEVER {
            let attention = &mut self.attention[self.scheduler.timekeeper().index()];
            *attention = alarm.min(*attention);
        }
    }

    /// Whether a thread that is on a core must enter the kernel.
    fn has_business(&self, tid: Tid) -> bool {
        let thread = self.scheduler.thread(tid);
        let process = &self.processes[thread.pid];
        thread.unfinished.is_some()
            || process.life != Life::Running
            || process.must_exit(tid)
            || thread.signals.next(&process.pending).is_some()
    }

    /// When a wait or a timer next runs out, or a write-back goes on.
    pub(super) fn next_timeout(&self) -> Cycle {
        let write_back = if self.objects.is_writing_back() {
            self.scheduler.now() + WRITE_BACK_PAUSE
        } else {
            Cycle::NEVER
        };
        self.scheduler.next_deadline().min(self.next_timer()).min(write_back)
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

    /// How many there have been besides the first, in any process.
    pub fn threads_started(&self) -> u64 {
        self.scheduler.spawned - 1
    }

    /// Whether a thread other than the first is alive.
    pub fn has_new_threads(&self) -> bool {
        self.scheduler.thread_count() > usize::from(self.scheduler.exists(FIRST_PID))
    }

    pub fn threads(&self) -> Vec<ThreadView> {
        let view = |(tid, thread): (u32, &Thread)| {
            let process = &self.processes[thread.pid];
            let state = match self.scheduler.core_of(tid) {
                Some(_) => "running".to_owned(),
                None if process.is_stopped() => "stopped by a signal".to_owned(),
                None => describe_state(thread, process.space),
            };
            ThreadView {
                process: self.has_forked.then_some(thread.pid),
                space: process.space,
                tid,
                name: String::from_utf8_lossy(&thread.name).into_owned(),
                state,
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

    pub(super) fn ticks(&self, cycles: u64) -> u64 {
        self.frequency.nanoseconds(cycles) / TICK
    }

    pub(super) fn timestamp(&self) -> Timestamp {
        Timestamp::from_nanoseconds(self.read_clock(Clock::Wall))
    }

    /// In nanoseconds. The clock of a thread or process that has gone reads zero.
    pub(super) fn read_clock(&self, clock: Clock) -> u64 {
        match clock {
            Clock::Wall => self.frequency.wall_time(self.scheduler.now()),
            Clock::Monotonic => self.frequency.uptime(self.scheduler.now()),
            Clock::ProcessCpu(pid) => self.frequency.nanoseconds(self.scheduler.process_cycles(pid)),
            Clock::ThreadCpu(tid) if !self.scheduler.exists(tid) => 0,
            Clock::ThreadCpu(tid) => self.frequency.nanoseconds(self.scheduler.thread_cycles(tid)),
        }
    }
}

fn describe_state(thread: &Thread, space: SpaceId) -> String {
    let Some(wait) = thread.wait() else { return "ready to run".to_owned() };
    let call = Syscall::from_number(thread.registers.gpr[V0]).map_or("a system call", Syscall::name);
    let mut state = match wait.keys.first() {
        Some(&WaitKey::Futex(FutexKey(owner, address)) | &WaitKey::PiFutex(FutexKey(owner, address))) => {
            if owner == space {
                format!("waiting on futex {address}")
            } else {
                format!("waiting on the futex at offset {address} of shared memory")
            }
        }
        Some(WaitKey::HostInput(_)) => format!("waiting for input in {call}"),
        _ => format!("waiting in {call}"),
    };
    if wait.deadline < Cycle::NEVER {
        state += &format!(" until cycle {}", wait.deadline);
    }
    state
}
