//! Which thread runs where, and the queues of those that wait.
//!
//! A thread that becomes ready claims an idle core, its last one if it can, so that its lines are
//! still in that L1. With no core idle it joins one first-come queue, and only then do time slices
//! end. No core is idle while a thread that may run on it is queued.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::ids::{Channel, Pid, Tid, WaitKey};
use super::thread::{Outcome, Thread, UnfinishedCall, Wait};
use crate::units::{CoreId, Cycle};

/// A shorter slice could be spent entirely on the switch.
const SHORTEST_SLICE: u64 = 1000;

/// A place in a queue. Lower numbers came first.
pub type Ticket = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Core {
    Idle,
    /// The core picks the thread up in its next entry.
    Claimed {
        tid: Tid,
        at: Cycle,
    },
    Running {
        tid: Tid,
        pid: Pid,
        since: Cycle,
    },
}

#[derive(Clone, Debug)]
pub struct Scheduler {
    threads: OrdMap<Tid, Arc<Thread>>,
    by_process: OrdSet<(Pid, Tid)>,
    cores: Vec<Core>,
    /// For each core, how many threads last ran there.
    residents: Vec<u32>,
    ready: OrdMap<Ticket, Tid>,
    queues: OrdMap<(WaitKey, Ticket), Tid>,
    tickets: Ticket,
    /// Threads so far.
    pub spawned: u64,
    deadlines: OrdSet<(Cycle, Tid)>,
    /// The latest time any core has shown us.
    now: Cycle,
    time_slice: u64,
    /// Cycles of each process's threads, up to when each last left a core.
    cpu_cycles: OrdMap<Pid, u64>,
}

impl Scheduler {
    pub fn new(cores: usize, time_slice: u64) -> Scheduler {
        Scheduler {
            threads: OrdMap::new(),
            by_process: OrdSet::new(),
            cores: vec![Core::Idle; cores],
            residents: vec![0; cores],
            ready: OrdMap::new(),
            queues: OrdMap::new(),
            tickets: 0,
            spawned: 0,
            deadlines: OrdSet::new(),
            now: Cycle(0),
            time_slice: time_slice.max(SHORTEST_SLICE),
            cpu_cycles: OrdMap::new(),
        }
    }

    pub fn now(&self) -> Cycle {
        self.now
    }

    pub fn all_cores(&self) -> u32 {
        CoreId::all(self.cores.len()).map(CoreId::bit).sum()
    }

    pub fn threads(&self) -> impl Iterator<Item = (Tid, &Thread)> {
        self.threads.iter().map(|(&tid, thread)| (tid, &**thread))
    }

    pub fn thread_count(&self) -> usize {
        self.threads.len()
    }

    pub fn threads_of(&self, pid: Pid) -> impl Iterator<Item = Tid> {
        self.by_process.range((pid, 0)..=(pid, Tid::MAX)).map(|&(_, tid)| tid)
    }

    pub fn exists(&self, tid: Tid) -> bool {
        self.threads.contains_key(&tid)
    }

    pub fn process_of(&self, tid: Tid) -> Option<Pid> {
        self.threads.get(&tid).map(|thread| thread.pid)
    }

    /// The thread must exist.
    pub fn thread(&self, tid: Tid) -> &Thread {
        &self.threads[&tid]
    }

    /// The thread must exist.
    pub fn thread_mut(&mut self, tid: Tid) -> &mut Thread {
        Arc::make_mut(&mut self.threads[&tid])
    }

    pub fn running(&self, core: CoreId) -> Option<Tid> {
        match self.cores[core.index()] {
            Core::Running { tid, .. } => Some(tid),
            Core::Idle | Core::Claimed { .. } => None,
        }
    }

    /// The threads that are on cores, each with its process and when it came there.
    pub fn on_cores(&self) -> impl Iterator<Item = (Tid, Pid, Cycle)> {
        self.cores.iter().filter_map(|core| match *core {
            Core::Running { tid, pid, since } => Some((tid, pid, since)),
            Core::Idle | Core::Claimed { .. } => None,
        })
    }

    /// How many cores run threads of the process.
    pub fn cores_in(&self, pid: Pid) -> u64 {
        self.on_cores().filter(|&(_, owner, _)| owner == pid).count() as u64
    }

    pub fn core_of(&self, tid: Tid) -> Option<CoreId> {
        self.thread(tid).last_core.filter(|&core| self.running(core) == Some(tid))
    }

    pub fn busy_cores(&self) -> u64 {
        self.cores.iter().filter(|&&core| core != Core::Idle).count() as u64
    }

    pub fn process_cycles(&self, pid: Pid) -> u64 {
        let turns = self.on_cores().filter(|&(_, owner, _)| owner == pid).map(|(.., since)| self.now - since);
        turns.fold(self.cpu_cycles.get(&pid).copied().unwrap_or(0), u64::saturating_add)
    }

    pub fn forget_process(&mut self, pid: Pid) {
        self.cpu_cycles.remove(&pid);
    }

    pub fn thread_cycles(&self, tid: Tid) -> u64 {
        self.thread(tid).cpu_cycles + self.core_of(tid).map_or(0, |core| self.cycles_on(core))
    }

    fn cycles_on(&self, core: CoreId) -> u64 {
        match self.cores[core.index()] {
            Core::Running { since, .. } => self.now - since,
            Core::Idle | Core::Claimed { .. } => 0,
        }
    }

    /// Moves the clock forward to `now`, if that is later, and ends the waits that have run out.
    pub fn advance(&mut self, now: Cycle) {
        self.now = self.now.max(now);
        while let Some(&(deadline, tid)) = self.deadlines.get_min()
            && deadline <= self.now
        {
            let outcome = self.thread(tid).wait().map_or(Outcome::Retry, |wait| wait.on_deadline.clone());
            self.deadlines.remove_min();
            self.wake(tid, outcome);
        }
    }

    pub fn spawn(&mut self, tid: Tid, thread: Thread) {
        self.spawned += 1;
        self.by_process.insert((thread.pid, tid));
        self.threads.insert(tid, Arc::new(thread));
        self.make_ready(tid);
    }

    /// Gives the thread on `core` the id of its process, whose first thread has gone.
    pub fn promote(&mut self, core: CoreId) {
        if let Core::Running { tid, pid, since } = self.cores[core.index()]
            && let Some(thread) = self.threads.remove(&tid)
        {
            self.by_process.remove(&(pid, tid));
            self.by_process.insert((pid, pid));
            self.threads.insert(pid, thread);
            self.cores[core.index()] = Core::Running { tid: pid, pid, since };
        }
    }

    fn give_ticket(&mut self, tid: Tid) -> Ticket {
        self.tickets += 1;
        self.thread_mut(tid).ticket = self.tickets;
        self.tickets
    }

    fn make_ready(&mut self, tid: Tid) {
        let Thread { affinity, last_core, .. } = *self.thread(tid);
        let idle = CoreId::each(affinity).filter(|core| self.cores[core.index()] == Core::Idle);
        match idle.min_by_key(|&core| (Some(core) != last_core, self.residents[core.index()])) {
            Some(core) => self.claim(core, tid),
            None => {
                let ticket = self.give_ticket(tid);
                self.ready.insert(ticket, tid);
            }
        }
    }

    fn claim(&mut self, core: CoreId, tid: Tid) {
        self.cores[core.index()] = Core::Claimed { tid, at: self.now };
        if let Some(previous) = self.thread_mut(tid).last_core.replace(core) {
            self.residents[previous.index()] -= 1;
        }
        self.residents[core.index()] += 1;
    }

    /// Starts the thread that has claimed `core`, if one has.
    pub fn dispatch(&mut self, core: CoreId) -> Option<Tid> {
        let Core::Claimed { tid, .. } = self.cores[core.index()] else { return None };
        self.cores[core.index()] = Core::Running { tid, pid: self.thread(tid).pid, since: self.now };
        Some(tid)
    }

    fn first_ready_for(&self, core: CoreId) -> Option<Ticket> {
        let may_run = |tid| self.thread(tid).affinity & core.bit() != 0;
        // Every entry asks this of every core, and an iterator allocates.
        let &(ticket, first) = self.ready.get_min()?;
        if may_run(first) {
            return Some(ticket);
        }
        self.ready.iter().find(|&(_, &tid)| may_run(tid)).map(|(&ticket, _)| ticket)
    }

    /// Takes `tid` off `core` and offers the core to the queue.
    fn vacate(&mut self, core: CoreId, tid: Tid) {
        let cycles = self.cycles_on(core);
        let total = self.cpu_cycles.entry(self.threads[&tid].pid).or_default();
        *total = total.saturating_add(cycles);
        self.thread_mut(tid).cpu_cycles += cycles;
        self.cores[core.index()] = Core::Idle;
        if let Some(next) = self.first_ready_for(core).and_then(|ticket| self.ready.remove(&ticket)) {
            self.claim(core, next);
        }
    }

    pub fn is_wanted(&self, core: CoreId) -> bool {
        self.first_ready_for(core).is_some()
    }

    pub fn preempt(&mut self, core: CoreId, tid: Tid) {
        self.vacate(core, tid);
        self.make_ready(tid);
    }

    /// Sets aside a thread whose process is stopped.
    pub fn park(&mut self, core: CoreId, tid: Tid) {
        self.vacate(core, tid);
        self.thread_mut(tid).is_parked = true;
    }

    pub fn unpark(&mut self, tid: Tid) {
        if std::mem::take(&mut self.thread_mut(tid).is_parked) {
            self.make_ready(tid);
        }
    }

    pub fn remove(&mut self, core: CoreId, tid: Tid) {
        self.vacate(core, tid);
        self.residents[core.index()] -= 1;
        self.by_process.remove(&(self.thread(tid).pid, tid));
        self.threads.remove(&tid);
    }

    pub fn set_affinity(&mut self, tid: Tid, cores: u32) {
        self.thread_mut(tid).affinity = cores;
        if self.ready.remove(&self.threads[&tid].ticket).is_some() {
            self.make_ready(tid);
        }
    }

    pub fn block(&mut self, core: CoreId, tid: Tid, wait: Wait) {
        let ticket = self.give_ticket(tid);
        for &key in &wait.keys {
            self.queues.insert((key, ticket), tid);
        }
        if wait.deadline < Cycle::NEVER {
            self.deadlines.insert((wait.deadline, tid));
        }
        self.thread_mut(tid).unfinished = Some(UnfinishedCall { wait, outcome: None });
        self.vacate(core, tid);
    }

    /// Ends the thread's wait, if it is in one.
    pub fn wake(&mut self, tid: Tid, outcome: Outcome) {
        let Thread { unfinished: Some(call @ UnfinishedCall { outcome: None, .. }), ticket, .. } =
            self.thread_mut(tid)
        else {
            return;
        };
        call.outcome = Some(outcome);
        let (keys, deadline, ticket) = (std::mem::take(&mut call.wait.keys), call.wait.deadline, *ticket);
        self.deadlines.remove(&(deadline, tid));
        for key in keys {
            self.queues.remove(&(key, ticket));
        }
        if self.core_of(tid).is_none() {
            self.make_ready(tid);
        }
    }

    /// Longest waiting first.
    pub fn waiters(&self, key: WaitKey) -> impl Iterator<Item = Tid> {
        self.queues.range((key, 0)..=(key, Ticket::MAX)).map(|(_, &tid)| tid)
    }

    /// Has every waiter try its call again.
    pub fn wake_all(&mut self, key: WaitKey) {
        for tid in self.waiters(key).collect::<Vec<_>>() {
            self.wake(tid, Outcome::Retry);
        }
    }

    /// Moves a thread that waits on `from` alone to the back of another queue.
    pub fn requeue(&mut self, tid: Tid, from: WaitKey, to: WaitKey) {
        self.queues.remove(&(from, self.threads[&tid].ticket));
        let ticket = self.give_ticket(tid);
        self.queues.insert((to, ticket), tid);
        if let Some(call) = &mut self.thread_mut(tid).unfinished {
            call.wait.keys = vec![to];
        }
    }

    pub fn awaits_input(&self) -> bool {
        matches!(self.queues.get_max(), Some(((WaitKey::HostInput(_), _), _)))
    }

    /// The host streams that some thread waits for.
    pub fn awaited_input(&self) -> Vec<Channel> {
        let mut channels = Vec::new();
        for (&(key, _), _) in self.queues.range((WaitKey::HostInput(Channel::default()), 0)..) {
            if let WaitKey::HostInput(channel) = key {
                channels.push(channel);
            }
        }
        channels.dedup();
        channels
    }

    pub fn next_deadline(&self) -> Cycle {
        self.deadlines.get_min().map_or(Cycle::NEVER, |&(deadline, _)| deadline)
    }

    /// The core to interrupt for time-outs: an idle one, best of all the next sleeper's own.
    pub fn timekeeper(&self) -> CoreId {
        let sleepers_core = self.deadlines.get_min().and_then(|&(_, tid)| self.thread(tid).last_core);
        let cost = |&core: &CoreId| (self.cores[core.index()] != Core::Idle, Some(core) != sleepers_core);
        CoreId::all(self.cores.len()).min_by_key(cost).unwrap_or_default()
    }

    /// When `core` must take up a thread or give one up.
    pub fn next_switch(&self, core: CoreId) -> Cycle {
        match self.cores[core.index()] {
            Core::Claimed { at, .. } => at,
            Core::Running { tid, .. } if self.thread(tid).affinity & core.bit() == 0 => Cycle(0),
            Core::Running { since, .. } if self.is_wanted(core) => since + self.time_slice,
            Core::Running { .. } | Core::Idle => Cycle::NEVER,
        }
    }
}
