//! Simulating only a region in detail, and the rest of the run functionally.
//!
//! ```text
//!   functional ──────────┬─ warm-up ─┬──── region ────┬─ tail ─┬───── functional
//!                        └──────────── the detailed stretch ───┘
//! ```
//!
//! Nobody knows where the region starts until the guest is there, and by then it is too late to warm
//! up. So the functional run keeps two copies of itself, and goes back to the older. Its effects are
//! held until both copies have them, so the host sees nothing twice. A call that has to reach the host
//! cannot be held, and the warm-up starts no earlier than the last such call.
//!
//! The tail lasts until the region's last segment is verified, so that this is replayed beside a
//! first-run as in any other run.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::edges::Edges;
use crate::chip::Footprint;
use crate::cpu::{Both, FlatMemory, Hooks, Profile};
use crate::linux::Effects;
use crate::machine::checked::first_run::Halt;
use crate::machine::protection::Protection;
use crate::machine::{Checked, Ending, Error, Extent, Limit, Machine, Region, Statistics, System};
use crate::memory::Memory;
use crate::units::{Cycle, Group};

/// The fewest cycles between copies. Each costs in proportion to the guest's memory, so a large
/// guest gets a cycle more for each byte.
const COPY_SPACING: u64 = 1 << 22;

/// What a job asks for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FastForward {
    pub region: Region,
    /// In functional cycles, each of which is an instruction of every busy core.
    pub warm_up: u64,
}

impl FastForward {
    pub const USUAL_WARM_UP: u64 = 2_000_000;
}

/// The detailed stretch, as `--stats` writes it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Detailed {
    pub start_cycle: u64,
    pub instructions: u64,
}

#[derive(Clone)]
enum Stage {
    Before,
    Detailed,
    /// Until this cycle has passed and this many segments are verified.
    Tail(Cycle, u64),
    /// The figures are those of the detailed stretch. The footprints are what nobody has taken yet.
    After(Box<Statistics>, Option<Box<[Footprint; 2]>>),
}

/// How far a run that is fast-forwarded has come.
#[derive(Clone)]
pub struct Forwarded {
    edges: Edges,
    warm_up: u64,
    stage: Stage,
    /// The counters as the detailed stretch began.
    start: Option<(Cycle, Extent)>,
    /// The rounds in which the guest was in the region.
    region: Range<Cycle>,
}

impl Forwarded {
    pub(in crate::machine) fn new(request: &FastForward, machine: &mut Machine) -> Result<Forwarded, Error> {
        let (edges, region) = (Edges::new(&request.region, machine)?, Cycle::NEVER..Cycle::NEVER);
        Ok(Forwarded { edges, warm_up: request.warm_up, stage: Stage::Before, start: None, region })
    }

    pub(in crate::machine) fn take_footprints(&mut self) -> Option<[Footprint; 2]> {
        if let Stage::After(_, footprints) = &mut self.stage { footprints.take().map(|it| *it) } else { None }
    }

    /// Makes the figures of a whole run those of its detailed stretch.
    pub(in crate::machine) fn narrow(&self, whole: Statistics) -> Statistics {
        let Some((started, start)) = &self.start else { return whole };
        let end = if let Stage::After(end, _) = &self.stage { end } else { &whole };
        let stretch =
            Extent { instructions: end.instructions, cores: end.cores.clone(), ..start.clone() }.since(start);
        Statistics {
            cycles: end.cycles.map(|cycle| cycle - started.0),
            protection: end.protection.clone(),
            uncore: end.uncore.clone(),
            cores: stretch.cores,
            fast_forward: Some(Detailed { start_cycle: started.0, instructions: stretch.instructions }),
            ..whole
        }
    }
}

impl Machine {
    /// Runs functionally up to the warm-up, unless that is done or not wanted. No hook sees it.
    pub fn fast_forward(&mut self) -> Result<(), Error> {
        let Some(mut forwarded) = self.forwarded.take_if(|it| matches!(it.stage, Stage::Before)) else {
            return Ok(());
        };
        self.checked.first.holds_effects = true;
        let found = self.scout(&mut forwarded.edges.clone(), forwarded.warm_up)?;
        forwarded.stage = Stage::Detailed;
        if let Some(entered) = found {
            let longest_round = self.job.settings.functional_quantum;
            while self.checked.now + longest_round + forwarded.warm_up <= entered {
                // It repeats what the scout did, unless a file has changed meanwhile.
                match self.checked.run_round(&self.job, &mut self.outside.host, &mut forwarded.edges)? {
                    None => continue,
                    Some(Halt::Ended(ending)) => self.ending = Some(ending),
                    Some(Halt::Commit) => {}
                }
                break;
            }
            self.commit_at_once(None)?;
            if self.ending.is_none() {
                forwarded.start = Some((self.checked.now, self.begin_detail()));
                self.inject_planned()?;
            }
        }
        self.checked.first.holds_effects = false;
        self.forwarded = Some(forwarded);
        self.salvage_stores()
    }

    /// Runs until the guest enters the region, goes back, and returns when that round began. `None`
    /// if the run ends first.
    fn scout(&mut self, edges: &mut Edges, warm_up: u64) -> Result<Option<Cycle>, Error> {
        let mut older = self.copy_checked();
        // With the effects between the two.
        let mut newer: Option<(Checked, Effects)> = None;
        loop {
            let began = self.checked.now;
            let halt = match self.limit_reached() {
                Some(limit) => Some(Halt::Ended(Ending::Stopped(limit))),
                None => self.checked.run_round(&self.job, &mut self.outside.host, edges)?,
            };
            edges.look(&self.checked.first.kernel);
            if edges.reached != 0 {
                older.first.engine.inherit_code(&mut self.checked.first.engine);
                self.checked = older;
                return Ok(Some(began));
            } else if let Some(halt) = halt {
                self.commit_at_once(newer.take().map(|(_, effects)| effects))?;
                if let Halt::Ended(ending) = halt {
                    self.ending = Some(ending);
                    return Ok(None);
                }
                older = self.copy_checked();
                continue;
            }
            let last = newer.as_ref().map_or(older.now, |(copy, _)| copy.now);
            let touched = self.checked.system.backing().touched();
            if self.checked.now - last >= warm_up.max(COPY_SPACING + touched) {
                let effects = self.checked.first.kernel.take_effects();
                if let Some((copy, effects)) = newer.replace((self.copy_checked(), effects)) {
                    self.outside.host.commit(effects)?;
                    older = copy;
                }
            }
        }
    }

    fn copy_checked(&mut self) -> Checked {
        if let System::Flat(flat) = &mut self.checked.system {
            flat.share_pages();
        }
        self.checked.clone()
    }

    /// Commits `earlier`, and then whatever the kernel holds.
    fn commit_at_once(&mut self, earlier: Option<Effects>) -> Result<(), Error> {
        for effects in earlier.into_iter().chain([self.checked.first.kernel.take_effects()]) {
            self.outside.host.commit(effects)?;
        }
        self.checked.first.resume_after_commit(self.checked.now);
        Ok(())
    }

    /// Moves the run on to a chip with empty caches, and returns its counters.
    fn begin_detail(&mut self) -> Extent {
        let Machine { job, checked, .. } = self;
        let (memory, mut chip) = (checked.system.backing().clone(), job.chip_for(Group::Checked));
        chip.reset(&memory);
        checked.system = System::Chip(chip.into());
        checked.first.change_engine(job, job.profile());
        if job.effective_scheme().protects() {
            let mut protection = Protection::new(job, checked);
            protection.take_over(memory);
            self.protection = Some(protection.into());
        }
        let Statistics { instructions, cores, .. } = self.statistics();
        Extent { instructions, cycles: None, lag_cycles: None, protection: None, cores }
    }

    /// `Machine::plain_round`, and the return to functional mode once that is due.
    pub(in crate::machine) fn forwarded_round(
        &mut self,
        forwarded: &mut Forwarded,
        limit: Option<Limit>,
        hooks: &mut dyn Hooks,
    ) -> Result<Option<Ending>, Error> {
        let began = self.checked.now;
        let is_over = matches!(forwarded.stage, Stage::Tail(cycle, segments)
            if began >= cycle && self.verified_segments() >= segments)
            && !matches!(limit, Some(Limit::Interrupt));
        // A run that is being stopped verifies everything first, which is all that is needed here.
        // A real limit that comes meanwhile is found again by the next round.
        let limit = if is_over { Some(Limit::Interrupt) } else { limit };
        let ending = self.plain_round(limit, &mut Both(&mut forwarded.edges, hooks))?;
        if is_over && matches!(ending, Some(Ending::Stopped(Limit::Interrupt))) {
            if self.intervals.due < Cycle::NEVER {
                self.read_interval();
            }
            forwarded.stage = Stage::After(self.statistics().into(), self.take_footprints().map(Box::new));
            self.drop_timing(Machine::settled_memory(&self.checked.system, self.protection.as_deref()));
            return Ok(None);
        }

        let before = forwarded.edges.reached;
        forwarded.edges.look(&self.checked.first.kernel);
        match (&forwarded.stage, forwarded.edges.reached) {
            (Stage::Detailed, 1) => forwarded.region.start = forwarded.region.start.min(began),
            (Stage::Detailed, 2..) => {
                forwarded.region =
                    forwarded.region.start.min(began)..self.checked.round_ended.min(self.checked.now);
                let segments = if self.protection.is_some() { self.closed_segments() + 1 } else { 0 };
                forwarded.stage = Stage::Tail(self.checked.now + 2 * self.job.settings.span, segments);
            }
            (_, 3) if before == 2 => {
                log::warn!(
                    "threads start again after the region; with --fast-forward it has only the first of them"
                );
            }
            _ => {}
        }
        Ok(ending)
    }

    /// Goes on in functional mode, with `memory`. A fault that has not landed now never will.
    pub(in crate::machine) fn drop_timing(&mut self, memory: Memory) {
        let Machine { job, checked, .. } = self;
        checked.system = System::Flat(FlatMemory::new(memory, job.settings.line).into());
        checked.first.change_engine(job, Profile::Untimed);
        checked.first.resume_after_commit(checked.now);
        checked.injector.disarm();
    }

    /// Whether a run that is fast-forwarded has left its detailed stretch.
    pub fn is_past_detail(&self) -> bool {
        self.forwarded.as_ref().is_some_and(|forwarded| matches!(forwarded.stage, Stage::After(..)))
    }

    /// Whether the guest is in its region. A run that is not fast-forwarded is all region.
    pub fn is_in_region(&self) -> bool {
        self.forwarded.as_ref().is_none_or(|forwarded| forwarded.edges.reached == 1)
    }

    /// In a run that is fast-forwarded and has entered its region, the cycles of that so far.
    pub fn forwarded_region(&self) -> Option<Range<u64>> {
        let Range { start, end } = self.forwarded.as_ref()?.region;
        (start < Cycle::NEVER).then(|| start.0..end.min(self.last_visit().max(start + 1)).0)
    }
}
