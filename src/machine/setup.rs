//! Building a machine for a job, arming its faults, and starting its recording.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::checked::first_run::FirstRun;
use super::protection::Protection;
use super::region::fast_forward::Forwarded;
use super::statistics::intervals::Intervals;
use super::{Checked, Error, Job, Machine, Mode, Outside, System};
use crate::chip::Chip;
use crate::cpu::{FlatMemory, NoHooks, Profile};
use crate::fault::{Armed, Fault, FaultError, Injector};
use crate::linux::{Host, Kernel, Parameters};
use crate::memory::Memory;
use crate::protect::{Header, RecordingWriter};
use crate::random::Jitter;
use crate::symbols::Symbols;
use crate::units::{CoreId, Cycle, Group};

impl Job {
    fn settle(&mut self) -> Result<(), Error> {
        if !(1..=CoreId::LIMIT).contains(&self.cores) {
            return Err(Error::new(format!("a group cannot have {} cores; give it 1 to 32", self.cores)));
        }
        self.settings.check()?;
        if self.mode == Mode::Functional && (self.fast_forward.is_some() || self.stats_every.is_some()) {
            return Err(Error::new(
                "--fast-forward and --stats-every need timing; use --mode timed or protected",
            ));
        }
        if self.effective_scheme().protects() {
            self.settings.watchdog = match self.shares_uncore() {
                true => self.settings.fit_watchdog(2 * self.cores)?,
                false => self.settings.half_uncore().fit_watchdog(self.cores)?,
            };
        }
        Ok(())
    }

    pub(super) fn starts_functional(&self) -> bool {
        self.mode == Mode::Functional || self.fast_forward.is_some()
    }

    /// What its cores do while they are timed.
    pub(super) fn profile(&self) -> Profile {
        if self.effective_scheme().protects() { Profile::Checksummed } else { Profile::Timed }
    }

    /// Cores that run in pairs have one memory, and so one uncore.
    fn shares_uncore(&self) -> bool {
        self.settings.uncore_shared || self.effective_scheme().couples()
    }

    /// A chip for `group`: the whole of it, with room for the other group, or a half of its own.
    pub(super) fn chip_for(&self, group: Group) -> Chip {
        match self.shares_uncore() {
            true => Chip::new(&self.settings, &[Group::Checked, Group::Redundant], self.cores, self.seed),
            false => Chip::new(&self.settings.half_uncore(), &[group], self.cores, self.seed),
        }
    }
}

impl Machine {
    /// Loads the program. Nothing of it has run yet.
    pub fn new(mut job: Job, host: Host) -> Result<Machine, Error> {
        let started = Instant::now();
        job.settle()?;
        let settings = &job.settings;
        let parameters = Parameters {
            cores: job.cores,
            hardware: crate::linux::Hardware::of(settings),
            frequency: settings.frequency,
            seed: job.seed,
            time_slice: settings.time_slice,
            memory_limit: settings.memory_limit,
            thread_limit: settings.thread_limit as usize,
            process_limit: settings.process_limit as usize,
            page_size: settings.page_size,
            held_output_limit: settings.held_output_limit,
        };
        let kernel = Kernel::new(&job.launch, parameters, &host)?;
        let system = match job.starts_functional() {
            true => System::Flat(FlatMemory::new(Memory::new(settings.page_size), settings.line).into()),
            false => System::Chip(job.chip_for(Group::Checked).into()),
        };
        let mut checked = Checked {
            now: Cycle(0),
            round_ended: Cycle(0),
            first: FirstRun::new(&job, kernel),
            system,
            injector: Injector::default(),
            slices: Jitter::new(job.seed, "slices"),
        };
        let mut outside = Outside { host, recording: None };
        let protection = if !job.effective_scheme().protects() || job.starts_functional() {
            checked
                .system
                .with_memory(|memory| checked.first.boot(memory, None, &mut outside.host, &mut NoHooks))?;
            None
        } else {
            let mut protection = Protection::new(&job, &mut checked);
            protection.boot(&mut checked, &mut outside.host)?;
            Some(protection.into())
        };

        let mut machine = Machine {
            symbols: Arc::new(Symbols::of_file(checked.first.kernel.program_path())),
            first_mappings: Arc::default(),
            intervals: Intervals::new(job.stats_every),
            forwarded: None,
            job: Arc::new(job),
            faults: Vec::new(),
            checked,
            protection,
            outside,
            interrupt: Arc::default(),
            started,
            rounds: 0,
            ending: None,
        };
        machine.first_mappings = Arc::new(machine.look(|memory| memory.mappings().clone()));
        match &machine.job.clone().fast_forward {
            Some(request) => machine.forwarded = Some(Forwarded::new(request, &mut machine)?.into()),
            None => machine.inject_planned()?,
        }
        Ok(machine)
    }

    pub(super) fn inject_planned(&mut self) -> Result<(), Error> {
        for fault in self.job.faults.clone() {
            self.inject(&fault)?;
        }
        Ok(())
    }

    /// Saves the run to `path` as its segments are verified. It must not have begun.
    pub fn record(&mut self, path: &Path) -> Result<(), Error> {
        if !self.job.effective_scheme().replays() {
            return Err(Error::new(
                "a recording is made of RepTFD's logs; use --mode protected and --scheme replay",
            ));
        }
        let Job { launch, cores, seed, settings, .. } = &*self.job;
        let header = Header {
            cores: *cores,
            seed: *seed,
            settings: settings.to_toml(),
            program: self.symbols.path().to_string_lossy().into_owned(),
            arguments: launch
                .arguments
                .iter()
                .map(|argument| argument.to_string_lossy().into_owned())
                .collect(),
        };
        self.outside.recording = Some(RecordingWriter::create(path, &header, self.symbols.file())?);
        Ok(())
    }

    /// Adds a fault. The run is the same whenever this is done, as long as it is before the round
    /// that holds the fault's cycle.
    pub fn inject(&mut self, fault: &Fault) -> Result<(), FaultError> {
        let scheme = self.job.effective_scheme();
        let (index, job) = (self.faults.len(), self.job.clone());
        let mut armed = Armed::new(fault, index, job.seed, scheme, |name| self.find_symbol(name))?;
        armed.keep_to(&self.symbols);
        armed.fit(job.cores, &job.settings, self.checked.system.chip().as_deref())?;
        match self.protection.as_mut().filter(|_| armed.group == Group::Redundant && scheme.replays()) {
            Some(protection) => _ = protection.lane.with(|redundant| redundant.injector.arm(armed)),
            None => self.checked.injector.arm(armed),
        }
        self.faults.push(fault.clone());
        Ok(())
    }
}
