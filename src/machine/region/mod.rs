//! A region of interest, and the figures of the part of a run that lies inside it.
//!
//! The replay-run lags by whole segments, so a segment is ended at each edge of the region, and the
//! region's figures are those of the segments in between. Each group is read as it passes the edge.
//! An edge falls on the first sampling time after the round in which the guest reached it.

pub mod edges;
pub mod fast_forward;

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use self::edges::Edges;
use super::statistics::{CoreStatistics, Extent, ProtectionStatistics};
use super::{Error, Machine, Mode, rounds};
use crate::cpu::{Cpu, Hooks, Inspect, Notice, Proceed, Step, Watch};
use crate::units::{Cycle, Group};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum Region {
    /// From the creation of a second thread or process to the last such one's end.
    #[default]
    Threads,
    /// From the guest's first call to enable performance counters, to its next to disable them.
    Marker,
    /// The first call of a function, up to its return.
    Call(String),
    /// From when one symbol is first reached to when the other next is.
    Between(String, String),
}

impl FromStr for Region {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Region, Self::Err> {
        match (text, text.split_once("..")) {
            ("", _) | (_, Some(("", _) | (_, ""))) => {
                Err("a region is threads, marker, FUNCTION or START..END")
            }
            ("threads", _) => Ok(Region::Threads),
            ("marker", _) => Ok(Region::Marker),
            (_, Some((start, end))) => Ok(Region::Between(start.into(), end.into())),
            (function, None) => Ok(Region::Call(function.into())),
        }
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Region::Threads => f.write_str("threads"),
            Region::Marker => f.write_str("marker"),
            Region::Call(function) => f.write_str(function),
            Region::Between(start, end) => write!(f, "{start}..{end}"),
        }
    }
}

impl From<Region> for String {
    fn from(region: Region) -> String {
        region.to_string()
    }
}

impl TryFrom<String> for Region {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Region, Self::Error> {
        text.parse()
    }
}

/// The counters at one edge.
struct Reading {
    /// The segments before it.
    segments: usize,
    now: Cycle,
    /// The checked group's share, until the replay-run has come here too.
    so_far: Extent,
    awaits_replay: bool,
}

/// Follows a fault-free run: it must be the hooks of every round, and `keep_up` must follow each.
pub struct Meter {
    edges: Edges,
    edges_read: u32,
    /// When an unprotected run is next read.
    due: Option<Cycle>,
    cut_requested: bool,
    /// The first, then the latest, and any between that the replay-run has yet to reach.
    readings: Vec<Reading>,
    is_inside: bool,
    closed: Vec<Range<Cycle>>,
    verified: Vec<Cycle>,
}

impl Meter {
    pub fn new(region: &Region, machine: &mut Machine) -> Result<Meter, Error> {
        Ok(Meter {
            edges: Edges::new(region, machine)?,
            edges_read: 0,
            due: None,
            cut_requested: false,
            readings: Vec::new(),
            is_inside: false,
            closed: Vec::new(),
            verified: Vec::new(),
        })
    }

    #[inline]
    pub fn keep_up(&mut self, machine: &mut Machine) {
        self.edges.look(&machine.checked.first.kernel);
        if machine.job.fast_forward.is_some() {
            // Only the first pair is simulated in detail.
            self.edges.reached = self.edges.reached.min(2);
        }
        if self.edges.reached != self.edges_read
            && let Some(now) = self.come_to_edge(machine)
        {
            // A region that has been left again by now is too short to measure.
            while self.edges_read != self.edges.reached {
                self.edges_read += 1;
                self.is_inside ^= true;
                self.readings.push(self.read(machine, now));
            }
        }
        if self.readings.last().is_some_and(|reading| reading.awaits_replay) {
            let verified = self.verified.len();
            let due = self.readings.iter_mut().filter(|it| it.awaits_replay && it.segments <= verified);
            for reading in due {
                reading.add_replay(machine);
            }
        }
        if self.readings.len() > 2 && !self.readings[1].awaits_replay {
            self.readings.remove(1);
        }
        let Machine { protection, job, checked, ending, .. } = machine;
        if let Some(protection) =
            protection.as_mut().filter(|_| ending.is_none() && !checked.system.is_functional())
        {
            protection.is_metered = true;
            protection.skip_idle_spans(job, checked);
        }
    }

    /// Asks for an edge, and returns its time once the run has come to it.
    fn come_to_edge(&mut self, machine: &mut Machine) -> Option<Cycle> {
        let now = machine.now();
        match &mut machine.protection {
            None if machine.job.mode == Mode::Functional => Some(now),
            None => {
                // The clock may have passed over a sleep since the round, and the edge is before that.
                self.due.get_or_insert(rounds::next_sampling_time(
                    machine.checked.round_ended,
                    &machine.job.settings,
                ));
                self.due.take_if(|due| *due <= now)
            }
            Some(protection) if !self.cut_requested => {
                (protection.cut_requested, self.cut_requested) = (true, true);
                None
            }
            Some(protection) => {
                self.cut_requested = protection.cut_requested;
                (!self.cut_requested).then_some(now)
            }
        }
    }

    fn read(&self, machine: &Machine, now: Cycle) -> Reading {
        let so_far = machine.first_run_so_far();
        let awaits_replay = so_far.protection.is_some();
        Reading { segments: self.closed.len(), now, so_far, awaits_replay }
    }

    /// Once the run has ended: all of it, and the region if the guest entered it.
    pub fn finish(mut self, machine: &mut Machine) -> (Extent, Option<Extent>) {
        let mut end = self.read(machine, machine.now());
        for reading in self.readings.iter_mut().chain([&mut end]).filter(|reading| reading.awaits_replay) {
            reading.add_replay(machine);
        }
        // An edge that was reached as the run ended is the run's end.
        let last = self
            .readings
            .last()
            .filter(|_| !self.is_inside && self.edges.reached == self.edges_read)
            .unwrap_or(&end);
        let region = self.readings.first().map(|first| {
            let mut region = last.so_far.since(&first.so_far);
            let start = self.closed.get(first.segments).map_or(first.now, |segment| segment.start);
            self.time(&mut region, start, last);
            region
        });
        let mut whole = end.so_far.clone();
        self.time(&mut whole, Cycle(0), &end);
        (whole, region.filter(|region| region.instructions != 0))
    }

    /// A protected stretch lasts until its last segment is verified.
    fn time(&self, extent: &mut Extent, start: Cycle, last: &Reading) {
        let segment = last.segments.checked_sub(1);
        let times = segment.and_then(|segment| self.closed.get(segment).zip(self.verified.get(segment)));
        let end = times.map_or(last.now, |(_, &verified)| verified);
        extent.cycles = extent.cycles.map(|_| end - start);
        extent.lag_cycles = times.map(|(closed, verified)| *verified - closed.end);
    }
}

impl Reading {
    fn add_replay(&mut self, machine: &mut Machine) {
        self.awaits_replay = false;
        let statistics = machine.statistics();
        let checked = self.so_far.cores.len();
        self.so_far.cores.extend(statistics.cores.into_iter().skip(checked));
        if let Some((ours, now)) = self.so_far.protection.as_mut().zip(statistics.protection) {
            ours.take_replay_figures(&now);
        }
    }
}

impl Machine {
    /// The checked group's counters, with the segments that are closed but not yet verified.
    fn first_run_so_far(&self) -> Extent {
        let (chip, first) = (self.chip(), &self.checked.first);
        let protection = self.protection.as_ref().map(|protection| {
            let totals = protection.closed_totals(&self.job);
            ProtectionStatistics::new(&totals, &Default::default(), Vec::new(), 0).with_census(chip)
        });
        Extent {
            instructions: first.instructions(),
            cycles: chip.map(|_| self.now().0),
            lag_cycles: None,
            protection,
            cores: first
                .cpus
                .iter()
                .map(|cpu| CoreStatistics::of(cpu, chip, self.job.settings.stages))
                .collect(),
        }
    }
}

impl Hooks for Meter {
    #[inline]
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        self.edges.watch(cpu)
    }

    fn breakpoints(&self) -> &[u64] {
        self.edges.breakpoints()
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        self.edges.before(cpu, step, memory)
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        match notice {
            Notice::Segment { group: Group::Checked, cycles } => self.closed.push(cycles.clone()),
            Notice::Segment { cycles, .. } => self.verified.push(cycles.end),
            _ => self.edges.notice(notice),
        }
    }
}
