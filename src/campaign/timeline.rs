//! What shortcuts need of a golden run: snapshots to start from, and what each stretch of it used.
//!
//! Both are spaced by the host's work and not by cycles, since a cycle in which eight cores miss their
//! caches costs a hundred times as much to run as one in which a single core hits.

use std::ops::Range;

use super::survey::Survey;
use crate::chip::Footprint;
use crate::machine::{Job, Machine, Snapshot};
use crate::memory::Memory;
use crate::units::{Cycle, Group};

/// About the most memory that snapshots and footprints take. It leaves room within 1 GB for trials.
const BYTE_LIMIT: u64 = 600 << 20;
const SNAPSHOT_LIMIT: u64 = 256;
const FEWEST_SNAPSHOTS: u64 = 4;

/// Running this many cycles costs about as much as one restore.
const SNAPSHOT_SPACING: u64 = 16_384;
const STRETCH_LIMIT: u64 = 256;

/// What each group used from `start` to the next stretch.
pub struct Stretch {
    pub start: Cycle,
    pub footprints: [Footprint; 2],
}

pub struct Timeline {
    /// In order of time, each at the start of a stretch.
    pub snapshots: Vec<Snapshot>,
    pub stretches: Vec<Stretch>,
    /// As `work_done` counts it, from the start to the end of what is run in detail.
    work: Range<u64>,
    /// When the open stretch began, and how far on the run was.
    stretch_start: Option<(Cycle, f64)>,
    next_snapshot: (Cycle, f64),
    bytes_left: u64,
    /// The last snapshot's.
    memory: Option<Memory>,
}

/// About what the run so far has cost the host, in instructions that hit.
pub fn work_done(machine: &mut Machine) -> u64 {
    let misses = machine.traffic(Group::Checked).map_or(0, |traffic| traffic.on_network);
    // A sleep costs nothing, but faults in memory come in it too.
    machine.instructions() + 200 * misses + machine.now().0 / 4
}

impl Timeline {
    pub fn new(survey: &Survey, machine: &mut Machine) -> Timeline {
        Timeline {
            snapshots: Vec::new(),
            stretches: Vec::new(),
            work: work_done(machine)..survey.work,
            stretch_start: None,
            next_snapshot: (Cycle(0), 0.0),
            bytes_left: BYTE_LIMIT,
            memory: None,
        }
    }

    /// The share of the run's work that is done.
    fn progress(&self, machine: &mut Machine) -> f64 {
        let Range { start, end } = self.work;
        work_done(machine).saturating_sub(start) as f64 / end.saturating_sub(start).max(1) as f64
    }

    pub fn look(&mut self, machine: &mut Machine, job: &Job) {
        let (now, progress) = (machine.now(), self.progress(machine));
        if self.stretch_start.is_some_and(|(_, began)| progress - began < 1.0 / STRETCH_LIMIT as f64) {
            return;
        }
        self.end_stretch(machine);
        if now >= self.next_snapshot.0 && progress >= self.next_snapshot.1 && !machine.is_past_detail() {
            self.snapshots.extend(machine.snapshot());
            let cost = self.count_bytes(machine, job);
            self.bytes_left = self.bytes_left.saturating_sub(cost);
            // What is left must last, if each later one costs the same.
            let spacing = (1.0 - progress) * cost as f64 / self.bytes_left.max(1) as f64;
            let spacing = spacing.clamp(1.0 / SNAPSHOT_LIMIT as f64, 1.0 / FEWEST_SNAPSHOTS as f64);
            self.next_snapshot = (now + SNAPSHOT_SPACING, progress + spacing);
        }
    }

    /// About what the snapshot that was just taken has added. It shares the pages that nothing has written.
    fn count_bytes(&mut self, machine: &mut Machine, job: &Job) -> u64 {
        let memory = machine.inspect(|memory| memory.backing().clone());
        let written = memory.bytes_not_shared_with(self.memory.as_ref());
        self.memory = Some(memory);
        let settings = &job.settings;
        let l1 = 2 * job.cores as u64 * (settings.l1d_size + settings.l1i_size);
        // With their tags and their permits.
        let caches = if machine.chip().is_some() { settings.l2_size * 3 / 2 + l1 * 5 / 2 } else { 0 };
        // A protected run also has the redundant group's memory, and the verified memory.
        caches + written * if job.scheme.protects() { 3 } else { 1 }
    }

    pub fn end_stretch(&mut self, machine: &mut Machine) {
        let began = self.stretch_start.replace((machine.now(), self.progress(machine)));
        if let Some(((start, _), footprints)) = began.zip(machine.take_footprints()) {
            self.bytes_left = self.bytes_left.saturating_sub(footprints.iter().map(Footprint::bytes).sum());
            self.stretches.push(Stretch { start, footprints });
        }
    }
}
