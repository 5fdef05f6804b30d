//! Where the redundant cores are simulated: in the first-run's turns, in its rounds, or apart from them.
//!
//! With an uncore of its own, the redundant group needs only a segment's logs and the time at which
//! they exist, and the first-run asks for a verdict only when it has to wait for one. So a segment
//! can be replayed at any host time in between, here or on another thread, with the same result.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::redundant::Redundant;
use crate::cpu::{Hooks, NoHooks, SavedCpu};
use crate::memory::Memory;
use crate::protect::{Logs, Verdict};
use crate::scheme::Pairs;
use crate::units::Cycle;

struct Worker {
    segments: Sender<(Logs, Cycle)>,
    verdicts: Receiver<Option<Verdict>>,
    outstanding: usize,
}

/// A redundant group that replays nothing more, once it has failed, until it is restored.
#[derive(Clone)]
pub struct Side {
    pub redundant: Redundant,
    failed: bool,
}

impl Side {
    fn replay(&mut self, logs: Logs, available: Cycle, hooks: &mut dyn Hooks) -> Option<Verdict> {
        let verdict = (!self.failed).then(|| self.redundant.replay(logs, available, hooks))?;
        self.failed = verdict.is_err();
        Some(verdict)
    }
}

/// A redundant group with an uncore of its own.
pub struct Apart {
    side: Arc<Mutex<Side>>,
    worker: Option<Worker>,
    verdicts: VecDeque<Verdict>,
}

#[derive(Clone)]
pub enum Lane {
    InRounds(Box<Redundant>),
    Apart(Apart),
    /// Under a per-core scheme.
    Coupled(Box<Pairs>),
}

fn lock(side: &Mutex<Side>) -> MutexGuard<'_, Side> {
    side.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whole only if the worker has been waited for, as `Lane::with` does.
impl Clone for Apart {
    fn clone(&self) -> Apart {
        Apart {
            side: Arc::new(Mutex::new(lock(&self.side).clone())),
            worker: None,
            verdicts: self.verdicts.clone(),
        }
    }
}

impl Apart {
    pub fn new(redundant: Redundant) -> Apart {
        Apart {
            side: Arc::new(Mutex::new(Side { redundant, failed: false })),
            worker: None,
            verdicts: VecDeque::new(),
        }
    }

    /// From now on segments are replayed unwatched on a second thread, if the host gives one.
    pub fn allow_thread(&mut self) {
        if self.worker.is_some() {
            return;
        }
        let ((segments, to_replay), (replayed, verdicts), side) = (channel(), channel(), self.side.clone());
        let spawned = std::thread::Builder::new().name("replay-run".into()).spawn(move || {
            for (logs, available) in to_replay {
                let verdict = lock(&side).replay(logs, available, &mut NoHooks);
                _ = replayed.send(verdict);
            }
        });
        self.worker = spawned.ok().map(|_| Worker { segments, verdicts, outstanding: 0 });
    }

    pub fn submit(&mut self, logs: Logs, available: Cycle, hooks: &mut dyn Hooks) {
        match &mut self.worker {
            Some(worker) => {
                worker.outstanding += usize::from(worker.segments.send((logs, available)).is_ok())
            }
            None => self.verdicts.extend(lock(&self.side).replay(logs, available, hooks)),
        }
    }

    pub fn owes_verdict(&self) -> bool {
        !self.verdicts.is_empty() || self.worker.as_ref().is_some_and(|worker| worker.outstanding != 0)
    }

    /// The verdict on the oldest segment that has had none. Waits for it.
    pub fn next_verdict(&mut self) -> Option<Verdict> {
        while self.verdicts.is_empty() && self.receive() {}
        self.verdicts.pop_front()
    }

    /// Returns false if the worker has nothing in hand.
    fn receive(&mut self) -> bool {
        let Some(worker) = self.worker.as_mut().filter(|worker| worker.outstanding != 0) else {
            return false;
        };
        worker.outstanding -= 1;
        self.verdicts.extend(worker.verdicts.recv().expect("the replay-run's thread answers every segment"));
        true
    }
}

impl Lane {
    /// Gives access to a group that replays, once it has caught up with its segments.
    pub fn with<T>(&mut self, action: impl FnOnce(&mut Redundant) -> T) -> Option<T> {
        match self {
            Lane::InRounds(redundant) => Some(action(redundant)),
            Lane::Apart(apart) => {
                while apart.receive() {}
                Some(action(&mut lock(&apart.side).redundant))
            }
            Lane::Coupled(_) => None,
        }
    }

    /// Drops all work in hand. A shared chip is the caller's to reset.
    pub fn restore(&mut self, cpus: &[SavedCpu], memory: &Memory, now: Cycle) {
        self.with(|redundant| redundant.restore(cpus, memory, now));
        match self {
            Lane::InRounds(_) => {}
            Lane::Apart(apart) => {
                apart.verdicts.clear();
                lock(&apart.side).failed = false;
            }
            Lane::Coupled(pairs) => pairs.restore(cpus, now),
        }
    }
}
