//! The replay-run: the redundant group, driven by the logs and nothing else.
//!
//! # The problem
//!
//! Threads race, so a second run of a correct program may compute other values, and comparing it with the
//! first would raise false alarms. The redundant group must give every load the value that it had in the
//! first-run. It is not told those values, or a fault in the checked group's caches would be copied
//! and never seen. It is told only enough to put conflicting accesses in the same order.
//!
//! # The design
//!
//! A core's *position* counts its steps, and its *block* is the steps that it made in one sampling span.
//! The logs are decoded into a [`Script`], which says at which positions each core must wait or compare.
//! Before a step, a core passes up to three *gates*:
//!
//! | Gate | Opens when | So it orders |
//! |---|---|---|
//! | Grant | every core has finished its blocks up to two spans before this one | accesses that were far apart in time |
//! | Execution order | another core has completed the step that the log names | conflicts in the same or adjacent spans |
//! | Kernel | the visit before this one, on any core, is over | all visits to the kernel |
//!
//! A core that cannot pass one is paused, and tries again once another has moved. Each gate opens at a
//! time on another core's clock, and the waiting core moves its own clock up to that. From one such
//! position to the next, a core runs at the engine's full speed.
//!
//! There is no kernel here: `visit` repeats what the input log says that it did.
//!
//! # Invariants
//!
//! - The gates only ask for orders that held in the first-run, so without a fault some core can always
//!   move. If none can, the watchdog reports a mismatch.
//! - A core never runs past `clear_until`, so no gate is missed and each checksum is taken at the same
//!   position as in the first-run.
//! - A segment is verified only if every checksum and every visit matched, and the registers and written
//!   memory match at its end.
//! - A fault may have struck the logs too. Whatever they hold leads to a [`Mismatch`] or a verified
//!   segment, and never to a panic.

mod gates;
mod visit;

use reptfd_isa::Trap;

use super::script::{CoreScript, Script};
use crate::cpu::{Budget, Conditionals, Cpu, Engine, EngineKind, Hooks, Notice, Profile, SavedCpu, Stop};
use crate::linux::Stream;
use crate::protect::{
    CHECKSUM_INTERVAL, Cause, Delta, GroupMemory, Logs, Mismatch, Watchdog, digest, next_checksum,
};
use crate::random::Jitter;
use crate::settings::Settings;
use crate::units::{CoreId, Cycle, Group, SpaceId};
use gates::Grants;

/// Parts of the determinism-log to leave unenforced, to show what they are for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ignore {
    pub orders: bool,
    pub periods: bool,
}

#[derive(Clone, Debug, Default)]
pub struct ReplayStatistics {
    pub checksums_compared: u64,
    /// In the logs that were decoded.
    pub blocks: u64,
    pub orders: u64,
    /// Blocks that waited for a grant.
    pub stalled_blocks: u64,
    pub grant_stall_ticks: u64,
    pub order_stall_ticks: u64,
    pub kernel_stall_ticks: u64,
    /// From each segment's start to its verdict.
    pub cycles: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    Running,
    Verified(Cycle),
    Failed(Mismatch),
}

/// Why a core's turn ended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    OutOfTime,
    Paused,
    Finished,
}

/// One core's way through its script.
#[derive(Clone, Default)]
struct Cursor {
    script: CoreScript,
    /// Whether the block at the front of the script has had its grant.
    granted: bool,
    /// When it reached each of the script's releases so far.
    release_times: Vec<u64>,
    /// The position before which it has no gate to pass and nothing to report.
    clear_until: u64,
    last_compared: u64,
}

#[derive(Clone)]
pub struct Replayer {
    pub cpus: Vec<Cpu>,
    pub engine: Box<Engine>,
    settings: Settings,
    ignore: Ignore,
    is_playback: bool,
    jitter: Jitter,
    cursors: Vec<Cursor>,
    /// The cores with steps left in this segment.
    unfinished: u32,
    grants: Grants,
    watchdog: Watchdog,
    next_visit: usize,
    last_visit_time: u64,
    started: Cycle,
    written_digest: u64,
    /// What this segment has written to the standard streams, if that is wanted.
    pub output: Option<Vec<(Stream, Vec<u8>)>>,
    /// The space that the first process last ran in.
    pub first_space: SpaceId,
    pub statistics: ReplayStatistics,
}

impl Replayer {
    pub fn new(settings: &Settings, engine: EngineKind, cores: usize, seed: u64) -> Replayer {
        let cpu = |core| {
            let mut cpu = Cpu::new(Group::Redundant, core);
            cpu.conditionals = Conditionals::replayed(false);
            cpu
        };
        Replayer {
            cpus: CoreId::all(cores).map(cpu).collect(),
            engine: Engine::new(settings, engine, Profile::Checksummed).into(),
            settings: settings.clone(),
            ignore: Ignore::default(),
            is_playback: false,
            jitter: Jitter::new(seed, "redundant turns"),
            cursors: Vec::new(),
            unfinished: 0,
            grants: Grants::default(),
            watchdog: Watchdog::new(settings.watchdog),
            next_visit: 0,
            last_visit_time: 0,
            started: Cycle(0),
            written_digest: 0,
            output: None,
            first_space: SpaceId::FIRST,
            statistics: ReplayStatistics::default(),
        }
    }

    /// The logs are a recording's, and so verified already.
    pub fn play_back(&mut self, ignore: Ignore) {
        (self.ignore, self.is_playback) = (ignore, true);
        self.output = Some(Vec::new());
        for cpu in &mut self.cpus {
            cpu.conditionals = Conditionals::replayed(true);
        }
    }

    /// Takes over `other`'s decoded and translated code, which saves only time.
    pub fn inherit_code(&mut self, other: &mut Replayer) {
        self.engine.inherit_code(&mut other.engine);
    }

    pub fn restore(&mut self, saved: &[SavedCpu], now: Cycle) {
        for (cpu, saved) in self.cpus.iter_mut().zip(saved) {
            cpu.restore(saved);
            cpu.clock = now.ticks();
        }
        self.watchdog.clear();
    }

    /// Starts to replay a segment, no earlier than `available`.
    pub fn begin(&mut self, logs: &Logs, available: Cycle) -> Result<(), Mismatch> {
        self.started = self.cpus.iter().map(Cpu::now).fold(available, Cycle::max);
        let malformed = |_| Mismatch { cause: Cause::Log, cycle: self.started, place: None };
        let script = Script::decode(logs, &self.cpus).map_err(malformed)?;
        self.grants = Grants::new(script.blocks_in_span);
        (self.next_visit, self.written_digest, self.unfinished) = (0, script.written_digest, 0);
        self.cursors.clear();
        for (cpu, mut script) in self.cpus.iter_mut().zip(script.cores) {
            cpu.clock = self.started.ticks();
            if let Conditionals::Replayed { lapses, .. } = &mut cpu.conditionals {
                *lapses = std::mem::take(&mut script.lapses);
            }
            self.statistics.blocks += script.blocks.len() as u64;
            self.statistics.orders += script.orders.len() as u64;
            if self.ignore.orders {
                script.orders.clear();
            }
            self.unfinished |= if script.blocks.is_empty() { 0 } else { cpu.id.bit() };
            self.cursors.push(Cursor { script, last_compared: cpu.position, ..Cursor::default() });
        }
        Ok(())
    }

    /// When the segment in progress started.
    pub fn started(&self) -> Cycle {
        self.started
    }

    /// Between rounds: when a core can next move. One whose clock is behind `now` is paused.
    pub fn next_activity(&self, now: Cycle) -> Cycle {
        let cpus = CoreId::each(self.unfinished).map(|core| &self.cpus[core.index()]);
        let times = cpus.map(Cpu::now).filter(|&time| time >= now).chain([self.watchdog.last_quiet_cycle()]);
        times.filter(|&time| time < Cycle::NEVER).min().unwrap_or(now)
    }

    /// Stands for `count` rounds in which no core can move.
    pub fn skip_rounds(&mut self, count: u64) {
        self.jitter.skip(count);
    }

    /// Runs every core up to `end`, or the segment to its verdict.
    pub fn run_round(&mut self, end: Cycle, memory: &mut dyn GroupMemory, hooks: &mut dyn Hooks) -> Progress {
        let progress = self.take_turns(end, memory, hooks).unwrap_or_else(Progress::Failed);
        if let Progress::Verified(cycle) | Progress::Failed(Mismatch { cycle, .. }) = progress {
            self.statistics.cycles += cycle - self.started;
        }
        if let Progress::Verified(cycle) = progress {
            hooks.notice(&Notice::Segment { group: Group::Redundant, cycles: self.started..cycle });
        }
        progress
    }

    fn take_turns(
        &mut self,
        end: Cycle,
        memory: &mut dyn GroupMemory,
        hooks: &mut dyn Hooks,
    ) -> Result<Progress, Mismatch> {
        let first = self.jitter.below(self.cpus.len() as u64) as u32;
        let (mut waiting, mut out_of_time) = (self.unfinished, false);
        // A core that is paused gets another turn as long as any other core moves.
        while waiting != 0 {
            let mut moved = false;
            for core in CoreId::each_from(waiting, first) {
                self.cpus.get(core.index() + 1).unwrap_or(&self.cpus[0]).prefetch_turn();
                let before = self.cpus[core.index()].position;
                let turn = self.take_turn(core, end.ticks(), memory, hooks)?;
                moved |= self.cpus[core.index()].position != before;
                out_of_time |= turn == Turn::OutOfTime;
                if turn != Turn::Paused {
                    waiting &= !core.bit();
                }
                if turn == Turn::Finished {
                    self.unfinished &= !core.bit();
                }
            }
            if !moved {
                break;
            }
        }
        let Some(unfinished) = CoreId::each(self.unfinished).next() else {
            return self.compare_boundary(memory).map(Progress::Verified);
        };
        if !out_of_time {
            // Every core that has steps left is paused, and has been since the last one moved.
            let stopped = self.cpus.iter().map(Cpu::now).fold(self.started, Cycle::max);
            self.watchdog.time_wait(&self.cpus[unfinished.index()], stopped);
        }
        match self.watchdog.take_fired(end) {
            Some(Mismatch { cycle, place: Some((core, _)), .. }) => {
                Err(Mismatch { cycle, ..self.mismatch(Cause::Watchdog, core) })
            }
            _ => Ok(Progress::Running),
        }
    }

    #[inline]
    fn take_turn(
        &mut self,
        core: CoreId,
        end: u64,
        memory: &mut dyn GroupMemory,
        hooks: &mut dyn Hooks,
    ) -> Result<Turn, Mismatch> {
        let index = core.index();
        loop {
            let (cpu, cursor) = (&self.cpus[index], &self.cursors[index]);
            if cpu.clock >= end {
                return Ok(Turn::OutOfTime);
            } else if cpu.position >= cursor.clear_until {
                if !self.pass_gates(core, hooks) {
                    return Ok(Turn::Paused);
                } else if self.cpus[index].clock >= end {
                    return Ok(Turn::OutOfTime);
                }
                self.cursors[index].clear_until = self.next_event(core);
            }

            let (before, cursor) = (self.cpus[index].position, &self.cursors[index]);
            let visit = cursor
                .script
                .visits
                .front()
                .filter(|visit| visit.position <= before)
                .map(|visit| visit.trapped);
            let budget = Budget { clock: end, position: cursor.clear_until };
            let trap = if visit == Some(false) { None } else { self.execute(core, budget, memory, hooks) };
            match (visit, trap) {
                _ if self.cpus[index].is_hung() => continue,
                (Some(false), _) | (Some(true), Some(_)) => self.visit_kernel(core, trap, memory, hooks)?,
                (None, None) => {}
                (Some(true), None) if self.cpus[index].position == before => {}
                (Some(true), None) | (None, Some(_)) => return Err(self.mismatch(Cause::Trap, core)),
            }
            if self.cpus[index].position == self.cursors[index].clear_until {
                self.report(core)?;
                if self.cursors[index].script.blocks.is_empty() {
                    return Ok(Turn::Finished);
                }
            }
        }
    }

    #[inline]
    fn execute(
        &mut self,
        core: CoreId,
        budget: Budget,
        memory: &mut dyn GroupMemory,
        hooks: &mut dyn Hooks,
    ) -> Option<Trap> {
        let cpu = &mut self.cpus[core.index()];
        let started = cpu.clock;
        let stop = memory.run(&mut self.engine, cpu, budget, hooks);
        if cpu.is_hung() {
            self.watchdog.time_request(cpu, memory);
        } else {
            cpu.running_ticks += cpu.clock - started;
        }
        if let Stop::Trap(trap) = stop { Some(trap) } else { None }
    }

    /// The next position at which the core has a gate to pass or something to report.
    fn next_event(&self, core: CoreId) -> u64 {
        let (position, cursor) = (self.cpus[core.index()].position, &self.cursors[core.index()]);
        let events = [
            cursor.script.blocks.front().map(|block| block.end),
            cursor.script.orders.front().map(|order| order.position),
            cursor.script.releases.get(cursor.release_times.len()).copied(),
            cursor.script.visits.front().map(|visit| visit.position),
        ];
        // One that is due now, or that a damaged log puts in the past, is over after one step.
        events.into_iter().flatten().fold(next_checksum(position), u64::min).max(position + 1)
    }

    /// Compares a checksum, releases other cores and grants, as far as the core's position calls for it.
    fn report(&mut self, core: CoreId) -> Result<(), Mismatch> {
        let (cpu, cursor) = (&mut self.cpus[core.index()], &mut self.cursors[core.index()]);
        while cursor
            .script
            .releases
            .get(cursor.release_times.len())
            .is_some_and(|&release| release <= cpu.position)
        {
            cursor.release_times.push(cpu.clock);
        }
        if let Some(block) = cursor.script.blocks.pop_front_if(|block| block.end <= cpu.position) {
            self.grants.finish_block(block.span, cpu.clock);
            cursor.granted = false;
        }
        if cpu.position.is_multiple_of(CHECKSUM_INTERVAL) {
            self.statistics.checksums_compared += 1;
            if cursor.script.checksums.pop_front() != Some(std::mem::take(&mut cpu.checksum)) {
                return Err(self.mismatch(Cause::Checksum, core));
            }
            cursor.last_compared = cpu.position;
        }
        Ok(())
    }

    /// A flip can lie unread across a boundary, and must not get into a checkpoint.
    fn compare_boundary(&mut self, memory: &mut dyn GroupMemory) -> Result<Cycle, Mismatch> {
        let cycle = self.cpus.iter().map(Cpu::now).fold(self.started, Cycle::max);
        for (cpu, Cursor { script, .. }) in self.cpus.iter().zip(&self.cursors) {
            let all_used = script.visits.is_empty() && script.checksums.is_empty();
            if !all_used || digest::of_core(cpu, None) != script.final_digest {
                return Err(Mismatch { cycle, ..self.mismatch(Cause::Boundary, cpu.id) });
            }
        }
        let written = Delta::capture(memory, Vec::new(), self.settings.line);
        if written.digest() != self.written_digest {
            return Err(Mismatch { cause: Cause::Boundary, cycle, place: None });
        }
        let resumed = cycle + self.settings.checkpoint_cost(written.written_bytes());
        for cpu in &mut self.cpus {
            cpu.clock = resumed.ticks();
        }
        Ok(cycle)
    }

    fn mismatch(&self, cause: Cause, core: CoreId) -> Mismatch {
        let cpu = &self.cpus[core.index()];
        Mismatch {
            cause,
            cycle: cpu.now(),
            place: Some((core, self.cursors[core.index()].last_compared..cpu.position)),
        }
    }
}
