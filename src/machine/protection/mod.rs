//! A protected run: segments, their verdicts, checkpoints, output commit and rollback.
//!
//! # The problem
//!
//! A fault may strike either group at any time, and the redundant group finds out only later, since it
//! runs behind. Until then nothing that the checked group has done can be trusted: neither its output,
//! nor its memory, nor its exit or crash. Yet it should not have to wait for each comparison.
//!
//! # The design
//!
//! The first-run is cut into *segments*. Closing one takes a checkpoint of the cores and the kernel, sets
//! aside the memory that it wrote and the output that it made, and sends its logs to the redundant
//! group. The first-run goes straight on, while the segment waits in a queue for its *verdict*:
//!
//! ```text
//!                     close_segment                    commit
//!   the open segment ---------------> unverified ... ----------> the verified state, and the host
//!          ^                               | detect                      |
//!          +-------------------------------+------- restored from -------+
//! ```
//!
//! [`Protection::round`] is one round of this: the checked group's turns, a segment's end if it is due,
//! the redundant group's turns, and then whatever verdicts have come. [`Lane`] hides how the scheme
//! reaches a verdict, and [`Phase`] says whether the first-run may run meanwhile.
//!
//! # Invariants
//!
//! - The verified state is kept apart from both groups, and no fault strikes it. It advances only by what
//!   a segment was seen to do in both, one segment at a time and in order.
//! - A segment's effects reach the host in `commit` and nowhere else, so a rollback has nothing to undo there.
//! - Whatever would end the run, a crash included, is just the end of a segment until that is verified.
//!   So is a system call that needs an answer from the host.
//! - At most `lead` segments are unverified.
//! - A rollback drops every unverified segment and restores both groups, since a mismatch does not say
//!   which was wrong. The clock is not restored: lost time stays lost, and a transient fault does not
//!   strike again. The run gives up after `retries` rollbacks to one checkpoint.

mod audit;
mod idle;
pub mod lane;
pub mod redundant;

use std::collections::VecDeque;

use self::lane::{Apart, Lane};
use self::redundant::Redundant;
use super::checked::first_run::{Checkpoint, Halt};
use super::{Checked, Detection, Ending, Error, Job, Limit, Outside, System};
use crate::cpu::{Hooks, NoHooks, Notice};
use crate::linux::{Effects, Host, HostError};
use crate::memory::Memory;
use crate::protect::{Cause, GroupMemory, Logs, Mismatch, Recorded, Recorder, Verdict};
use crate::scheme::{Pairs, Redundancy};
use crate::units::{Cycle, Group};

/// A segment ends early once it has logged this much input, which bounds the logs' memory.
const INPUT_LIMIT: u64 = 8 << 20;

/// A segment that the first-run has finished.
#[derive(Clone)]
struct Unverified {
    recorded: Recorded,
    checkpoint: Checkpoint,
    effects: Effects,
    started: Cycle,
    ended: Cycle,
    /// Whether it ends at an edge of the region of interest.
    is_edge: bool,
}

/// Over the segments that were verified.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    pub segments: u64,
    pub first_run_cycles: u64,
    pub checkpoint_cycles: u64,
    pub checkpointed_bytes: u64,
    pub blocks: u64,
    pub orders: u64,
    pub determinism_log_bytes: u64,
    pub order_log_bytes: u64,
    pub input_log_bytes: u64,
    pub result_log_bytes: u64,
}

/// What the first-run is doing.
#[derive(Clone)]
enum Phase {
    Running,
    /// Too far ahead of the replay-run.
    Waiting,
    /// Everything must be verified first.
    Draining(Halt),
}

#[derive(Clone)]
pub struct Protection {
    pub lane: Lane,
    pub totals: Totals,
    pub detections: Vec<Detection>,
    pub rollbacks: u64,
    /// Ends the open segment at the next sampling time, as an edge of the region of interest.
    pub cut_requested: bool,
    /// A region's meter passes over sleeps itself, once it has asked for any cut that comes before one.
    pub is_metered: bool,
    recorder: Recorder,
    phase: Phase,
    segment_start: Cycle,
    unverified: VecDeque<Unverified>,
    verified: Checkpoint,
    verified_memory: Memory,
    /// Rollbacks to the current checkpoint.
    failures: u64,
}

impl Lane {
    fn new(job: &Job) -> Lane {
        match job.scheme.design().redundancy() {
            Redundancy::Coupled(couple) => {
                Lane::Coupled(Pairs::new(couple(&job.settings, job.cores), job.cores).into())
            }
            _ if job.settings.uncore_shared => Lane::InRounds(Redundant::new(job, None).into()),
            _ => {
                let mut chip = job.chip_for(Group::Redundant);
                chip.start_watchdog(job.settings.watchdog);
                Lane::Apart(Apart::new(Redundant::new(job, Some(chip))))
            }
        }
    }

    /// Runs `action` on the checked group's memory as the scheme wires it.
    #[inline]
    fn with_memory<T>(&mut self, system: &mut System, action: impl FnOnce(&mut dyn GroupMemory) -> T) -> T {
        match (self, system) {
            (Lane::Coupled(pairs), System::Chip(chip)) => action(&mut pairs.on(chip)),
            (_, system) => system.with_memory(action),
        }
    }
}

impl Protection {
    /// Takes the first checkpoint, of the cores as they are and of no memory.
    pub fn new(job: &Job, checked: &mut Checked) -> Protection {
        if let Some(chip) = checked.system.chip() {
            chip.take_written(Group::Checked);
            chip.take_written(Group::Redundant);
            chip.start_watchdog(job.settings.watchdog);
        }
        let mut lane = Lane::new(job);
        let (verified, recorder) =
            (checked.first.checkpoint(checked.now), checked.start_recorder(job, &mut lane));
        Protection {
            lane,
            totals: Totals::default(),
            detections: Vec::new(),
            rollbacks: 0,
            cut_requested: false,
            is_metered: false,
            recorder,
            phase: Phase::Running,
            segment_start: checked.now,
            unverified: VecDeque::new(),
            verified,
            verified_memory: Memory::new(job.settings.page_size),
            failures: 0,
        }
    }

    /// Maps the program, as the first segment's first step.
    pub fn boot(&mut self, checked: &mut Checked, host: &mut Host) -> Result<(), HostError> {
        let Checked { first, system, .. } = checked;
        self.lane
            .with_memory(system, |memory| first.boot(memory, Some(&mut self.recorder), host, &mut NoHooks))
    }

    /// In place of `boot`, for a run that has come to `memory` unprotected.
    pub fn take_over(&mut self, memory: Memory) {
        self.lane.restore(&self.verified.cpus, &memory, self.segment_start);
        self.verified_memory = memory;
    }

    pub fn verified_memory(&self) -> &Memory {
        &self.verified_memory
    }

    /// With those of segments that are not verified yet.
    pub fn orders_so_far(&self) -> u64 {
        let unverified: u64 = self.unverified.iter().map(|segment| segment.recorded.orders).sum();
        self.totals.orders + unverified + self.recorder.orders()
    }

    /// The number of the segment that the first-run is working on, unless it is waiting.
    pub fn open_segment(&self) -> Option<u64> {
        matches!(self.phase, Phase::Running).then_some(self.totals.segments + self.unverified.len() as u64)
    }

    /// The totals once every segment closed so far is verified.
    pub fn closed_totals(&self, job: &Job) -> Totals {
        let mut totals = self.totals.clone();
        for segment in &self.unverified {
            totals.add(job, &segment.recorded, segment.ended - segment.started);
        }
        totals
    }

    pub fn allow_thread(&mut self) {
        if let Lane::Apart(apart) = &mut self.lane {
            apart.allow_thread();
        }
    }

    /// Advances both groups by one round. Returns the ending once that is verified, or recovery has failed.
    pub fn round(
        &mut self,
        job: &Job,
        checked: &mut Checked,
        outside: &mut Outside,
        limit: Option<Limit>,
        hooks: &mut dyn Hooks,
    ) -> Result<Option<Ending>, Error> {
        if limit.is_none() || !self.runs_first() {
            self.skip_empty_rounds(job, checked);
        }
        let (now, end) = (checked.now, checked.round_end(job));
        checked.injector.begin_round(now, end, &checked.first.cpus, checked.system.chip());
        if self.runs_first() {
            self.run_first(job, checked, outside, end, limit, hooks)?;
        }
        (checked.now, checked.round_ended) = (end, end);
        if checked.take_alarm().is_some() {
            let segment = self.closed_segments();
            return Ok(self.detect(
                job,
                checked,
                Mismatch { cause: Cause::Code, cycle: end, place: None },
                segment,
            ));
        }

        while let Some(verdict) = self.next_verdict(job, checked, now, end, hooks) {
            match verdict {
                Ok(cycle) if self.is_alone_at_memory_limit(job, checked) => {
                    let mismatch = Mismatch { cause: Cause::Boundary, cycle, place: None };
                    return Ok(self.detect(job, checked, mismatch, self.totals.segments));
                }
                Ok(cycle) => {
                    let is_edge = self.unverified.front().is_some_and(|segment| segment.is_edge);
                    if let Some(ending) = self.commit(job, checked, outside, cycle)? {
                        return Ok(Some(ending));
                    } else if is_edge {
                        // The redundant group is read before it starts on the next segment.
                        break;
                    }
                }
                Err(mismatch) => return Ok(self.detect(job, checked, mismatch, self.totals.segments)),
            }
        }
        if let Some(mismatch) = checked.first.watchdog.take_fired(end) {
            let sent = Cycle(mismatch.cycle.0 - job.settings.watchdog);
            let earlier = self.unverified.iter().filter(|segment| segment.ended <= sent).count();
            return Ok(self.detect(job, checked, mismatch, self.totals.segments + earlier as u64));
        }
        if !self.is_metered {
            self.skip_idle_spans(job, checked);
        }
        Ok(None)
    }

    /// Whether the last segment has taken only the checked group over the limit. The addresses of loads are not
    /// compared, so a fault can make one group touch more pages for the same results. If the limit is reached
    /// again after a rollback, it is the guest's own doing.
    fn is_alone_at_memory_limit(&mut self, job: &Job, checked: &mut Checked) -> bool {
        let is_at_limit = matches!(self.phase, Phase::Draining(Halt::Ended(Ending::Stopped(Limit::Memory))));
        if !is_at_limit || self.unverified.len() > 1 || self.failures > 0 {
            return false;
        }
        let Some(shared) = checked.system.chip() else { return false };
        let touched = |redundant: &mut Redundant| {
            redundant.own_chip().unwrap_or(shared).memory(Group::Redundant).touched()
        };
        self.lane.with(touched).is_some_and(|touched| touched <= job.settings.memory_limit)
    }

    fn runs_first(&self) -> bool {
        matches!(self.phase, Phase::Running)
    }

    /// Whether the first-run can go on without a verdict. A long sleep may be a fault's doing, so
    /// it cannot.
    fn is_working(&self, job: &Job, checked: &Checked) -> bool {
        self.runs_first() && checked.first.next_activity() <= self.segment_start + job.settings.segment
    }

    fn run_first(
        &mut self,
        job: &Job,
        checked: &mut Checked,
        outside: &mut Outside,
        end: Cycle,
        limit: Option<Limit>,
        hooks: &mut dyn Hooks,
    ) -> Result<(), Error> {
        let Checked { first, system, injector, .. } = checked;
        let halt = match limit {
            Some(limit) => Some(Halt::Ended(Ending::Stopped(limit))),
            None => injector.beside(hooks, |hooks| {
                self.lane.with_memory(system, |memory| {
                    first.run_round(end, memory, Some(&mut self.recorder), &mut outside.host, hooks)
                })
            })?,
        };
        if let Some(chip) = system.chip() {
            injector.end_round(chip);
        }
        if let Some(halt) = halt {
            let ended = first.last_visit().max(checked.now);
            self.close_segment(job, checked, ended, hooks);
            self.phase = Phase::Draining(halt);
        } else if end.0.is_multiple_of(job.settings.span) {
            let is_due = self.cut_requested || end - self.segment_start >= job.settings.segment;
            if !is_due && self.recorder.input_bytes() < INPUT_LIMIT {
                self.lane.with_memory(system, |memory| self.recorder.sample(&first.cpus, memory));
            } else {
                self.close_segment(job, checked, end, hooks);
                if self.unverified.len() as u64 >= job.settings.lead {
                    self.phase = Phase::Waiting;
                }
            }
        }
        Ok(())
    }

    fn close_segment(&mut self, job: &Job, checked: &mut Checked, ended: Cycle, hooks: &mut dyn Hooks) {
        let Checked { first, system, .. } = checked;
        let mut recorded =
            self.lane.with_memory(system, |memory| self.recorder.close(&mut first.cpus, memory));
        if let Lane::Coupled(_) = self.lane {
            recorded.keep_only_results();
        }
        let mut sent = recorded.logs.clone();
        checked.injector.strike_logs(ended, &mut sent);
        // The logs are whole only when the requests that are outstanding have been answered.
        let complete = ended.max(checked.first.last_completion());

        let resumed = ended + job.settings.checkpoint_cost(recorded.delta.written_bytes());
        checked.first.pause(ended, resumed - ended);
        let effects = checked.first.kernel.take_effects();
        let started = std::mem::replace(&mut self.segment_start, resumed);
        hooks.notice(&Notice::Segment { group: Group::Checked, cycles: started..ended });
        self.unverified.push_back(Unverified {
            recorded,
            checkpoint: checked.first.checkpoint(resumed),
            effects,
            started,
            ended,
            is_edge: std::mem::take(&mut self.cut_requested),
        });
        match &mut self.lane {
            _ if complete >= Cycle::NEVER => {}
            Lane::InRounds(redundant) => redundant.submit(sent, complete),
            Lane::Apart(apart) => apart.submit(sent, complete, hooks),
            Lane::Coupled(pairs) => {
                let Checked { first, system: System::Chip(chip), injector, .. } = checked else { return };
                injector.beside(hooks, |hooks| {
                    pairs.verify(&sent, started..ended, &mut first.engine, chip, hooks)
                });
            }
        }
    }

    fn next_verdict(
        &mut self,
        job: &Job,
        checked: &mut Checked,
        now: Cycle,
        end: Cycle,
        hooks: &mut dyn Hooks,
    ) -> Option<Verdict> {
        if matches!(self.lane, Lane::Apart(_)) && self.is_working(job, checked) {
            return None;
        }
        match &mut self.lane {
            Lane::InRounds(redundant) => redundant.sharing(&mut checked.first.engine, |redundant| {
                redundant.round(now, end, checked.system.chip(), hooks)
            }),
            Lane::Apart(apart) => apart.next_verdict(),
            Lane::Coupled(pairs) => pairs.next_verdict(),
        }
    }

    /// The oldest segment was verified at `cycle`: it becomes the checkpoint, and its output leaves.
    fn commit(
        &mut self,
        job: &Job,
        checked: &mut Checked,
        outside: &mut Outside,
        cycle: Cycle,
    ) -> Result<Option<Ending>, Error> {
        let Some(Unverified { recorded, checkpoint, effects, started, ended, .. }) =
            self.unverified.pop_front()
        else {
            return Ok(None);
        };
        log::debug!(
            "segment {} verified at cycle {cycle}; it ran from {started} to {ended}",
            self.totals.segments
        );
        self.totals.add(job, &recorded, ended - started);
        recorded.delta.apply(&mut self.verified_memory);
        (self.verified, self.failures) = (checkpoint, 0);
        if let Some(recording) = &mut outside.recording {
            recording.append(&recorded.logs)?;
        }
        outside.host.commit(effects)?;

        match std::mem::replace(&mut self.phase, Phase::Running) {
            Phase::Running => return Ok(None),
            Phase::Waiting => checked.first.wait_until(cycle),
            draining @ Phase::Draining(_) if !self.unverified.is_empty() => {
                self.phase = draining;
                return Ok(None);
            }
            Phase::Draining(Halt::Commit) => checked.first.resume_after_commit(cycle),
            Phase::Draining(Halt::Ended(ending)) => {
                checked.now = cycle;
                return Ok(Some(ending));
            }
        }
        self.segment_start = self.segment_start.max(cycle);
        Ok(None)
    }

    /// Rolls both groups back from a mismatch in `segment`, or gives up.
    fn detect(
        &mut self,
        job: &Job,
        checked: &mut Checked,
        mismatch: Mismatch,
        segment: u64,
    ) -> Option<Ending> {
        let noticed = mismatch.cycle.max(checked.now);
        let resumed = noticed + job.settings.rollback_cycles;
        let checkpointed = self.unverified.front().map_or(self.segment_start, |segment| segment.started);
        self.detections.push(Detection::new(&mismatch, segment, resumed - checkpointed));
        self.failures += 1;
        if self.failures > job.settings.retries {
            checked.now = noticed;
            return Some(Ending::Unrecovered);
        }

        self.rollbacks += 1;
        self.unverified.clear();
        checked.injector.restore_registers();
        if let Some(chip) = checked.system.chip() {
            chip.reset(&self.verified_memory);
        }
        checked.first.restore(&self.verified, resumed);
        self.lane.restore(&self.verified.cpus, &self.verified_memory, resumed);
        self.recorder = checked.start_recorder(job, &mut self.lane);
        (self.phase, self.segment_start, checked.now) = (Phase::Running, resumed, resumed);
        None
    }
}

impl Checked {
    fn start_recorder(&mut self, job: &Job, lane: &mut Lane) -> Recorder {
        let (line, period_shift) = (job.settings.line, job.settings.period_shift());
        lane.with_memory(&mut self.system, |memory| {
            Recorder::start(line, period_shift, &mut self.first.cpus, memory)
        })
    }
}

impl Totals {
    fn add(&mut self, job: &Job, Recorded { logs, delta, blocks, orders }: &Recorded, cycles: u64) {
        self.segments += 1;
        self.first_run_cycles += cycles;
        self.checkpoint_cycles += job.settings.checkpoint_cost(delta.written_bytes());
        self.checkpointed_bytes += delta.written_bytes();
        self.blocks += blocks;
        self.orders += orders;
        self.add_logs(logs);
    }

    pub fn add_logs(&mut self, logs: &Logs) {
        self.determinism_log_bytes += (logs.periods.len() + logs.orders.len()) as u64;
        self.order_log_bytes += logs.orders.len() as u64;
        self.input_log_bytes += logs.inputs.len() as u64;
        self.result_log_bytes += logs.results.len() as u64;
    }
}
