//! The redundant group with its memory and its faults, working through a queue of segments.

use std::collections::VecDeque;

use crate::chip::Chip;
use crate::cpu::{Engine, Hooks, SavedCpu};
use crate::fault::Injector;
use crate::machine::{Job, rounds};
use crate::memory::Memory;
use crate::protect::{Cause, ChipGroup, Logs, Mismatch, Verdict};
use crate::scheme::{Progress, Replayer};
use crate::settings::Settings;
use crate::units::{Cycle, Group};

#[derive(Clone)]
pub struct Redundant {
    pub replayer: Replayer,
    pub injector: Injector,
    /// Without one, the checked group lends its chip for each round.
    own_chip: Option<Box<Chip>>,
    settings: Settings,
    /// Segments not yet begun, each with the time from which its logs exist.
    queue: VecDeque<(Logs, Cycle)>,
    replaying: bool,
}

impl Redundant {
    /// With `chip`, the group has that to itself.
    pub fn new(job: &Job, mut chip: Option<Chip>) -> Redundant {
        if let Some(chip) = &mut chip {
            chip.take_written(Group::Redundant);
        }
        Redundant {
            replayer: Replayer::new(&job.settings, job.engine, job.cores, job.seed),
            injector: Injector::default(),
            own_chip: chip.map(Box::new),
            settings: job.settings.clone(),
            queue: VecDeque::new(),
            replaying: false,
        }
    }

    pub fn own_chip(&self) -> Option<&Chip> {
        self.own_chip.as_deref()
    }

    pub fn own_chip_mut(&mut self) -> Option<&mut Chip> {
        self.own_chip.as_deref_mut()
    }

    pub fn is_idle(&self) -> bool {
        !self.replaying && self.queue.is_empty()
    }

    pub fn submit(&mut self, logs: Logs, available: Cycle) {
        self.queue.push_back((logs, available));
    }

    /// Lets `action` use the checked group's engine if both groups run on one chip, so that the
    /// host's caches hold one copy of the translated code. Each core still runs only what it fetched.
    #[inline]
    pub fn sharing<T>(&mut self, engine: &mut Box<Engine>, action: impl FnOnce(&mut Redundant) -> T) -> T {
        if self.own_chip.is_some() {
            return action(self);
        }
        std::mem::swap(engine, &mut self.replayer.engine);
        let result = action(self);
        std::mem::swap(engine, &mut self.replayer.engine);
        result
    }

    /// Runs from `now` to `end`, or to the next verdict.
    #[inline]
    pub fn round(
        &mut self,
        now: Cycle,
        end: Cycle,
        shared: Option<&mut Chip>,
        hooks: &mut dyn Hooks,
    ) -> Option<Verdict> {
        if let Err(mismatch) = self.begin_next() {
            return Some(Err(mismatch));
        }
        let chip = self.own_chip.as_deref_mut().or(shared)?;
        self.injector.begin_round(now, end, &self.replayer.cpus, Some(chip));
        let memory = &mut ChipGroup { chip, group: Group::Redundant };
        let progress = match self.replaying {
            true => self.injector.beside(hooks, |hooks| self.replayer.run_round(end, memory, hooks)),
            false => Progress::Running,
        };
        self.injector.end_round(chip);
        if chip.take_alarm(Group::Redundant).or(self.injector.findings().alarm.take()).is_some() {
            return Some(Err(Mismatch { cause: Cause::Code, cycle: end, place: None }));
        }
        self.replaying &= progress == Progress::Running;
        match progress {
            Progress::Running => None,
            Progress::Verified(cycle) => Some(Ok(cycle)),
            Progress::Failed(mismatch) => Some(Err(mismatch)),
        }
    }

    /// Replays one segment to its verdict, on a clock of its own. The chip must not be shared.
    pub fn replay(&mut self, logs: Logs, available: Cycle, hooks: &mut dyn Hooks) -> Verdict {
        self.submit(logs, available);
        self.begin_next()?;
        let mut now = self.replayer.started();
        loop {
            let skipped = rounds::skip_to(self.next_event(now), &mut now, &self.settings);
            self.skip_rounds(skipped);
            let end = rounds::end(now, &self.settings);
            if let Some(verdict) = self.round(now, end, None, hooks) {
                return verdict;
            }
            now = end;
        }
    }

    /// Between rounds: a cycle in the next round in which the group may change.
    pub fn next_event(&self, now: Cycle) -> Cycle {
        let activity = match self.replaying {
            true => self.replayer.next_activity(now),
            false if self.queue.is_empty() => Cycle::NEVER,
            false => now,
        };
        activity.min(self.injector.next_try())
    }

    /// Stands for `count` rounds before the next event.
    pub fn skip_rounds(&mut self, count: u64) {
        if self.replaying {
            self.replayer.skip_rounds(count);
        }
    }

    #[inline]
    fn begin_next(&mut self) -> Result<(), Mismatch> {
        if let Some((logs, available)) = self.queue.pop_front_if(|_| !self.replaying) {
            self.replayer.begin(&logs, available)?;
            self.replaying = true;
        }
        Ok(())
    }

    /// Drops all work in hand. A shared chip is the caller's to reset.
    pub fn restore(&mut self, cpus: &[SavedCpu], memory: &Memory, now: Cycle) {
        self.queue.clear();
        self.replaying = false;
        self.replayer.restore(cpus, now);
        self.injector.restore_registers();
        if let Some(chip) = &mut self.own_chip {
            chip.reset(memory);
        }
    }
}
