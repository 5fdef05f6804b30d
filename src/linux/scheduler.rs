//! Which thread runs where, and the queues of those that wait.
//!
//! A thread that becomes ready claims an idle core, its last one if it can, so that its lines are
//! still in that L1. With no core idle it joins one first-come queue, and only then do time slices
//! end. No core is idle while a thread that may run on it is queued.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::ids::{Channel, PID, Tid, WaitKey};
use super::thread::{Outcome, Thread, UnfinishedCall, Wait};
use crate::units::{CoreId, Cycle};

/// A shorter slice could be spent entirely on the switch.
const SHORTEST_SLICE: u64 = 1000;

/// Thread ids are reused from here, well below the flag bits of a futex word.
const TID_LIMIT: Tid = 1 << 22;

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
        since: Cycle,
    },
}

#[derive(Clone, Debug)]
pub struct Scheduler {
    threads: BTreeMap<Tid, Arc<Thread>>,
    cores: Vec<Core>,
    /// For each core, how many threads last ran there.
    residents: Vec<u32>,
    ready: VecDeque<Tid>,
    queues: BTreeMap<WaitKey, VecDeque<Tid>>,
    deadlines: BTreeSet<(Cycle, Tid)>,
    /// The latest time any core has shown us.
    now: Cycle,
    time_slice: u64,
    /// Cycles of all threads, up to when each last left a core.
    cpu_cycles: u64,
    next_tid: Tid,
}

impl Scheduler {
    pub fn new(cores: usize, time_slice: u64) -> Scheduler {
        Scheduler {
            threads: BTreeMap::new(),
            cores: vec![Core::Idle; cores],
            residents: vec![0; cores],
            ready: VecDeque::new(),
            queues: BTreeMap::new(),
            deadlines: BTreeSet::new(),
            now: Cycle(0),
            time_slice: time_slice.max(SHORTEST_SLICE),
            cpu_cycles: 0,
            next_tid: PID,
        }
    }

    pub fn now(&self) -> Cycle {
        self.now
    }

    pub fn all_cores(&self) -> u32 {
        CoreId::all(self.cores.len()).map(CoreId::bit).sum()
    }

    pub fn threads(&self) -> impl ExactSizeIterator<Item = (Tid, &Thread)> {
        self.threads.iter().map(|(&tid, thread)| (tid, &**thread))
    }

    pub fn exists(&self, tid: Tid) -> bool {
        self.threads.contains_key(&tid)
    }

    /// The thread must exist.
    pub fn thread(&self, tid: Tid) -> &Thread {
        &self.threads[&tid]
    }

    /// The thread must exist.
    pub fn thread_mut(&mut self, tid: Tid) -> &mut Thread {
        Arc::make_mut(self.threads.get_mut(&tid).expect("the caller checked that the thread exists"))
    }

    pub fn running(&self, core: CoreId) -> Option<Tid> {
        match self.cores[core.index()] {
            Core::Running { tid, .. } => Some(tid),
            Core::Idle | Core::Claimed { .. } => None,
        }
    }

    pub fn core_of(&self, tid: Tid) -> Option<CoreId> {
        self.thread(tid).last_core.filter(|&core| self.running(core) == Some(tid))
    }

    pub fn busy_cores(&self) -> u64 {
        self.cores.iter().filter(|&&core| core != Core::Idle).count() as u64
    }

    pub fn process_cycles(&self) -> u64 {
        let cores = CoreId::all(self.cores.len());
        cores.map(|core| self.cycles_on(core)).fold(self.cpu_cycles, u64::saturating_add)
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
        while let Some(&(deadline, tid)) = self.deadlines.first()
            && deadline <= self.now
        {
            let outcome = self.thread(tid).wait().map_or(Outcome::Retry, |wait| wait.on_deadline.clone());
            self.deadlines.pop_first();
            self.wake(tid, outcome);
        }
    }

    pub fn spawn(&mut self, thread: Thread) -> Tid {
        while self.exists(self.next_tid) || self.next_tid >= TID_LIMIT {
            self.next_tid = if self.next_tid >= TID_LIMIT { PID + 1 } else { self.next_tid + 1 };
        }
        let tid = self.next_tid;
        self.next_tid += 1;
        self.threads.insert(tid, Arc::new(thread));
        self.make_ready(tid);
        tid
    }

    fn make_ready(&mut self, tid: Tid) {
        let Thread { affinity, last_core, .. } = *self.thread(tid);
        let idle = CoreId::each(affinity).filter(|core| self.cores[core.index()] == Core::Idle);
        match idle.min_by_key(|&core| (Some(core) != last_core, self.residents[core.index()])) {
            Some(core) => self.claim(core, tid),
            None => self.ready.push_back(tid),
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
        self.cores[core.index()] = Core::Running { tid, since: self.now };
        Some(tid)
    }

    fn first_ready_for(&self, core: CoreId) -> Option<usize> {
        self.ready.iter().position(|&tid| self.thread(tid).affinity & core.bit() != 0)
    }

    /// Takes `tid` off `core` and offers the core to the queue.
    fn vacate(&mut self, core: CoreId, tid: Tid) {
        let cycles = self.cycles_on(core);
        self.cpu_cycles = self.cpu_cycles.saturating_add(cycles);
        self.thread_mut(tid).cpu_cycles += cycles;
        self.cores[core.index()] = Core::Idle;
        if let Some(next) = self.first_ready_for(core).and_then(|index| self.ready.remove(index)) {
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

    pub fn remove(&mut self, core: CoreId, tid: Tid) {
        self.vacate(core, tid);
        self.residents[core.index()] -= 1;
        self.threads.remove(&tid);
    }

    pub fn set_affinity(&mut self, tid: Tid, cores: u32) {
        self.thread_mut(tid).affinity = cores;
        if let Some(index) = self.ready.iter().position(|&queued| queued == tid) {
            self.ready.remove(index);
            self.make_ready(tid);
        }
    }

    pub fn block(&mut self, core: CoreId, tid: Tid, wait: Wait) {
        for &key in &wait.keys {
            self.queues.entry(key).or_default().push_back(tid);
        }
        if wait.deadline < Cycle::NEVER {
            self.deadlines.insert((wait.deadline, tid));
        }
        self.thread_mut(tid).unfinished = Some(UnfinishedCall { wait, outcome: None });
        self.vacate(core, tid);
    }

    /// Ends the thread's wait, if it is in one.
    pub fn wake(&mut self, tid: Tid, outcome: Outcome) {
        let Some(call) = self.thread_mut(tid).unfinished.as_mut().filter(|call| call.outcome.is_none())
        else {
            return;
        };
        call.outcome = Some(outcome);
        let (keys, deadline) = (std::mem::take(&mut call.wait.keys), call.wait.deadline);
        self.deadlines.remove(&(deadline, tid));
        for key in keys {
            self.leave_queue(key, tid);
        }
        if self.core_of(tid).is_none() {
            self.make_ready(tid);
        }
    }

    fn leave_queue(&mut self, key: WaitKey, tid: Tid) {
        let Some(queue) = self.queues.get_mut(&key) else { return };
        if let Some(index) = queue.iter().position(|&waiter| waiter == tid) {
            queue.remove(index);
        }
        if queue.is_empty() {
            self.queues.remove(&key);
        }
    }

    /// Longest waiting first.
    pub fn waiters(&self, key: WaitKey) -> impl Iterator<Item = Tid> {
        self.queues.get(&key).into_iter().flatten().copied()
    }

    /// Has every waiter try its call again.
    pub fn wake_all(&mut self, key: WaitKey) {
        for tid in self.queues.remove(&key).unwrap_or_default() {
            self.wake(tid, Outcome::Retry);
        }
    }

    /// Moves a thread that waits on `from` alone to the back of another queue.
    pub fn requeue(&mut self, tid: Tid, from: WaitKey, to: WaitKey) {
        self.leave_queue(from, tid);
        self.queues.entry(to).or_default().push_back(tid);
        if let Some(call) = &mut self.thread_mut(tid).unfinished {
            call.wait.keys = vec![to];
        }
    }

    /// The host streams that some thread waits for.
    pub fn awaited_input(&self) -> impl Iterator<Item = Channel> {
        self.queues.range(WaitKey::HostInput(Channel::default())..).filter_map(|(key, _)| match *key {
            WaitKey::HostInput(channel) => Some(channel),
            _ => None,
        })
    }

    pub fn next_deadline(&self) -> Cycle {
        self.deadlines.first().map_or(Cycle::NEVER, |&(deadline, _)| deadline)
    }

    /// The core to interrupt for time-outs: an idle one, best of all the next sleeper's own.
    pub fn timekeeper(&self) -> CoreId {
        let sleepers_core = self.deadlines.first().and_then(|&(_, tid)| self.thread(tid).last_core);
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
