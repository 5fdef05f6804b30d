//! A copy of a whole run, from which any number of runs can go on.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::cpu::Cpu;
use crate::linux::Host;
use crate::machine::protection::lane::Lane;
use crate::machine::{Machine, Outside, System};
use crate::units::Cycle;

pub struct Snapshot {
    /// Never run. The lock is what lets threads share it.
    machine: Mutex<Machine>,
    now: Cycle,
    horizon: Cycle,
}

impl Machine {
    /// `None` unless the host is isolated, since the real one cannot be copied.
    pub fn snapshot(&mut self) -> Option<Snapshot> {
        let mut horizon = self.checked.now.max(self.checked.first.last_visit() + 1);
        if let Some(protection) = self.protection.as_mut().filter(|p| matches!(p.lane, Lane::Apart(_))) {
            let replayed =
                protection.lane.with(|redundant| redundant.replayer.cpus.iter().map(Cpu::now).max());
            horizon = horizon.max(replayed.flatten().unwrap_or_default() + self.job.settings.quantum);
        }
        if let System::Flat(flat) = &mut self.checked.system {
            flat.share_pages();
        }
        let mut copy = self.copy()?;
        if let Some(chip) = copy.checked.system.chip() {
            chip.stop_tracking();
        }
        Some(Snapshot { machine: Mutex::new(copy), now: self.checked.now, horizon })
    }

    pub(in crate::machine) fn copy(&self) -> Option<Machine> {
        Some(self.copy_on(self.outside.host.try_clone()?))
    }

    /// A copy that repeats what this machine does next, up to the verdict on its open segment, and
    /// touches nothing outside. The replay-run must not have a thread of its own.
    pub fn for_repeating(&self) -> Machine {
        self.copy_on(self.outside.host.for_repeating())
    }

    fn copy_on(&self, host: Host) -> Machine {
        Machine {
            outside: Outside { host, recording: None },
            job: self.job.clone(),
            symbols: self.symbols.clone(),
            first_mappings: self.first_mappings.clone(),
            faults: self.faults.clone(),
            checked: self.checked.clone(),
            protection: self.protection.clone(),
            forwarded: self.forwarded.clone(),
            intervals: self.intervals.clone(),
            interrupt: Arc::default(),
            started: Instant::now(),
            rounds: self.rounds,
            ending: self.ending.clone(),
        }
    }

    /// Takes over the code that `other` has decoded and translated, which saves only time.
    pub fn inherit_code(&mut self, other: &mut Machine) {
        self.checked.first.engine.inherit_code(&mut other.checked.first.engine);
        if let Some((ours, theirs)) = self.protection.as_mut().zip(other.protection.as_mut()) {
            ours.lane
                .with(|ours| theirs.lane.with(|theirs| ours.replayer.inherit_code(&mut theirs.replayer)));
        }
    }
}

impl Snapshot {
    pub fn now(&self) -> Cycle {
        self.now
    }

    /// Whether a fault for `cycle` lands after a restore just as if it had been armed from the start.
    pub fn precedes(&self, cycle: Cycle) -> bool {
        self.horizon <= cycle
    }

    pub fn restore(&self) -> Machine {
        self.machine().copy().expect("a snapshot's host is isolated")
    }

    pub(in crate::machine) fn machine(&self) -> MutexGuard<'_, Machine> {
        self.machine.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
