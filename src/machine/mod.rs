//! Puts a chip together and advances its clock.
//!
//! Time moves in *rounds* of at most `quantum` cycles that never cross a sampling time. In a round
//! each core of the checked group has its turn, and then each core of the redundant group.

mod checked;
mod control;
mod ending;
mod job;
mod playback;
mod protection;
mod region;
mod rounds;
mod setup;
mod statistics;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

pub use control::repeater::Repeater;
pub use control::snapshot::Snapshot;
pub use ending::{Ending, Error, Limit, OWN_FAILURE};
pub use job::{Job, Mode};
pub use playback::{Bookmark, Playback, Replayed};
pub use region::fast_forward::FastForward;
pub use region::{Meter, Region};
pub use statistics::intervals::Interval;
pub use statistics::{CoreStatistics, CycleStack, Detection, Extent, ProtectionStatistics, Statistics};

use crate::chip::Chip;
use crate::cpu::{FlatMemory, Hooks, NoHooks, Peek};
use crate::fault::{Fault, Injector};
use crate::linux::Host;
use crate::memory::{Mappings, Memory};
use crate::protect::{ChipGroup, GroupMemory, RecordingWriter, View};
use crate::random::Jitter;
use crate::symbols::Symbols;
use crate::units::{Cycle, Group, SpaceId, VirtAddr};
use checked::first_run::{FirstRun, Halt};
use protection::Protection;
use region::fast_forward::Forwarded;
use statistics::intervals::Intervals;

/// Rounds between looks at the host's clock and the interrupt flag.
const HOST_CHECK_INTERVAL: u32 = 1024;

/// Cycles between chances to show progress.
const PROGRESS_INTERVAL: u64 = 1 << 18;

/// What the checked group runs on.
#[derive(Clone)]
enum System {
    Flat(Box<FlatMemory>),
    Chip(Box<Chip>),
}

impl System {
    fn chip(&mut self) -> Option<&mut Chip> {
        if let System::Chip(chip) = self { Some(chip) } else { None }
    }

    #[inline]
    fn backing(&self) -> &Memory {
        match self {
            System::Flat(flat) => flat.memory(),
            System::Chip(chip) => chip.memory(Group::Checked),
        }
    }

    fn is_functional(&self) -> bool {
        matches!(self, System::Flat(_))
    }

    fn with_memory<T>(&mut self, action: impl FnOnce(&mut dyn GroupMemory) -> T) -> T {
        match self {
            System::Flat(flat) => action(&mut **flat),
            System::Chip(chip) => action(&mut ChipGroup { chip, group: Group::Checked }),
        }
    }
}

/// Everything that is simulated on the checked group's side. A clone is a snapshot.
#[derive(Clone)]
struct Checked {
    now: Cycle,
    /// When the last round was due to end. `now` is later if every core then had to wait.
    round_ended: Cycle,
    first: FirstRun,
    system: System,
    injector: Injector,
    slices: Jitter,
}

/// What a run touches outside the simulation.
struct Outside {
    host: Host,
    recording: Option<RecordingWriter>,
}

/// A run in progress.
pub struct Machine {
    job: Arc<Job>,
    symbols: Arc<Symbols>,
    /// Those that the program started with. Its symbols keep their addresses after an `exec` has replaced it.
    first_mappings: Arc<Mappings>,
    faults: Vec<Fault>,
    checked: Checked,
    protection: Option<Box<Protection>>,
    forwarded: Option<Box<Forwarded>>,
    intervals: Intervals,
    outside: Outside,
    /// Set from outside to end the run at the next verified point.
    interrupt: Arc<AtomicBool>,
    started: Instant,
    rounds: u32,
    ending: Option<Ending>,
}

impl Machine {
    /// Runs to the end, with the replay-run on a second host thread where it can have one.
    pub fn run(&mut self) -> Result<Ending, Error> {
        self.run_showing(|_, _| None)
    }

    /// Like `run`. Now and then `progress` gets the instructions and the cycle so far, and may
    /// return a line for the terminal.
    pub fn run_showing(
        &mut self,
        mut progress: impl FnMut(u64, Cycle) -> Option<String>,
    ) -> Result<Ending, Error> {
        self.fast_forward()?;
        if let Some(protection) = &mut self.protection {
            protection.allow_thread();
        }
        loop {
            if let Some(ending) =
                self.run_until(self.checked.now + PROGRESS_INTERVAL, &mut NoHooks).transpose()
            {
                self.outside.host.status_line.clear();
                return ending;
            }
            if let Some(line) = progress(self.checked.first.instructions(), self.checked.now) {
                self.outside.host.status_line.show(&line);
            }
        }
    }

    /// Runs whole rounds until the clock reaches `cycle` or the run ends. Where it stops changes nothing.
    pub fn run_until(&mut self, cycle: Cycle, hooks: &mut dyn Hooks) -> Result<Option<Ending>, Error> {
        self.fast_forward()?;
        while self.ending.is_none() && self.checked.now < cycle {
            if self.checked.now >= self.intervals.due {
                self.read_interval();
            }
            let limit = self.limit_reached();
            self.ending = match self.forwarded.take() {
                None => self.plain_round(limit, hooks)?,
                Some(mut forwarded) => {
                    let ending = self.forwarded_round(&mut forwarded, limit, hooks);
                    self.forwarded = Some(forwarded);
                    ending?
                }
            };
            self.salvage_stores()?;
        }
        // A run that was stopped has no end to record, and its recording says so by being cut short.
        if let Some(ending) = self.ending.as_ref().filter(|ending| ending.is_the_guests())
            && let Some(recording) = self.outside.recording.take()
        {
            recording.finish(ending.exit_status())?;
        }
        Ok(self.ending.clone())
    }

    /// The group's memory with nothing left in a cache. In a protected run, as far as it is verified.
    fn settled_memory(system: &System, protection: Option<&Protection>) -> Memory {
        match (system, protection) {
            (System::Flat(flat), _) => flat.memory().clone(),
            (System::Chip(_), Some(protection)) => protection.verified_memory().clone(),
            (System::Chip(chip), None) => chip.written_back(Group::Checked),
        }
    }

    /// If the run has ended before its guest, the stores to mapped files are still to be written.
    #[inline]
    fn salvage_stores(&mut self) -> Result<(), Error> {
        if !matches!(self.ending, Some(Ending::Deadlock(_) | Ending::Hung(_) | Ending::Stopped(_))) {
            return Ok(());
        }
        let Machine { checked, protection, outside, .. } = self;
        let memory = || Machine::settled_memory(&checked.system, protection.as_deref());
        Ok(checked.first.kernel.salvage_stores(memory, &mut outside.host)?)
    }

    fn plain_round(&mut self, limit: Option<Limit>, hooks: &mut dyn Hooks) -> Result<Option<Ending>, Error> {
        let Machine { job, checked, outside, .. } = self;
        match (&mut self.protection, limit) {
            (Some(protection), _) if !checked.system.is_functional() => {
                protection.round(job, checked, outside, limit, hooks)
            }
            (_, Some(limit)) => Ok(Some(Ending::Stopped(limit))),
            (_, None) => match checked.run_round(job, &mut outside.host, hooks)? {
                Some(Halt::Ended(ending)) => Ok(Some(ending)),
                Some(Halt::Commit) | None => Ok(None),
            },
        }
    }

    fn limit_reached(&mut self) -> Option<Limit> {
        let job = &self.job;
        self.rounds = self.rounds.wrapping_add(1);
        // A guest can be interrupted for ever without completing an instruction, so those count too.
        if job
            .max_instructions
            .is_some_and(|most| self.checked.first.cpus.iter().map(|cpu| cpu.position).sum::<u64>() >= most)
        {
            Some(Limit::Instructions)
        } else if self.checked.system.backing().touched() > job.settings.memory_limit {
            Some(Limit::Memory)
        } else if self.checked.now >= job.max_cycles {
            Some(Limit::Cycles)
        } else if self.interrupt.load(Ordering::Relaxed) {
            Some(Limit::Interrupt)
        } else {
            let timeout = job.timeout.filter(|_| {
                self.rounds.is_multiple_of(HOST_CHECK_INTERVAL) || self.checked.system.is_functional()
            });
            timeout.filter(|&timeout| self.started.elapsed() >= timeout).map(|_| Limit::Timeout)
        }
    }

    pub fn now(&self) -> Cycle {
        self.checked.now
    }

    pub fn interrupt_flag(&self) -> Arc<AtomicBool> {
        self.interrupt.clone()
    }

    pub fn host(&self) -> &Host {
        &self.outside.host
    }

    pub fn symbols(&self) -> &Arc<Symbols> {
        &self.symbols
    }

    /// Where the program's symbol `name` is in the checked group.
    pub fn find_symbol(&self, name: &str) -> Option<Range<VirtAddr>> {
        self.symbols.find(name, &self.first_mappings)
    }

    /// Looks at the first process's memory in the checked group.
    pub fn look<T>(&mut self, look: impl FnOnce(&dyn Peek) -> T) -> T {
        self.look_in(self.checked.first.processes.first_space, look)
    }

    pub fn look_in<T>(&mut self, space: SpaceId, look: impl FnOnce(&dyn Peek) -> T) -> T {
        self.inspect(|memory| look(&View(memory, space)))
    }

    /// Looks at the checked group's memory.
    pub fn inspect<T>(&mut self, look: impl FnOnce(&dyn GroupMemory) -> T) -> T {
        self.checked.system.with_memory(|memory| look(memory))
    }
}

impl Checked {
    /// When the round that starts now ends.
    fn round_end(&mut self, job: &Job) -> Cycle {
        let settings = &job.settings;
        if self.system.is_functional() {
            // With no timing to perturb, the seed varies the length of the turns.
            return self.now
                + (settings.functional_quantum - self.slices.below(settings.functional_quantum / 2 + 1));
        }
        rounds::end(self.now, settings)
    }

    /// With no redundant group.
    fn run_round(
        &mut self,
        job: &Job,
        host: &mut Host,
        hooks: &mut dyn Hooks,
    ) -> Result<Option<Halt>, Error> {
        let end = self.round_end(job);
        if let System::Flat(flat) = &mut self.system {
            self.injector.strike_flat(self.now, &self.first.cpus, flat);
        }
        self.injector.begin_round(self.now, end, &self.first.cpus, self.system.chip());
        let halt = self.injector.beside(hooks, |hooks| {
            self.system.with_memory(|memory| self.first.run_round(end, memory, None, host, hooks))
        })?;
        if let Some(chip) = self.system.chip() {
            self.injector.end_round(chip);
        }
        if let Some(place) = self.take_alarm() {
            self.now = end;
            return Ok(Some(Halt::Ended(Ending::Uncorrectable(place))));
        }
        self.round_ended = end;
        self.now = match halt {
            Some(_) => self.first.last_visit().max(self.now),
            None => end.max(self.first.next_activity()),
        };
        Ok(halt)
    }

    /// Where a code has reported an error in this round.
    #[inline]
    fn take_alarm(&mut self) -> Option<String> {
        let in_memory = self.system.chip().and_then(|chip| chip.take_alarm(Group::Checked));
        in_memory.or(self.injector.findings().alarm.take())
    }
}
