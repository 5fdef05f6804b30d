//! Replaying a recording: the redundant group alone, with no kernel and no host.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::ending::OWN_FAILURE;
use super::protection::Totals;
use super::protection::redundant::Redundant;
use super::statistics::ProtectionStatistics;
use super::{Detection, Error, Job, Statistics};
use crate::cpu::{EngineKind, Hooks, Peek};
use crate::linux::Stream;
use crate::protect::{ChipGroup, Item, RecordingError, RecordingReader, View};
use crate::scheme::Ignore;
use crate::settings::{Settings, SettingsError, TIMING_MODEL};
use crate::symbols::Symbols;
use crate::units::{CoreId, Cycle, Group};

/// The settings that decide what the logs say, and not only how long a replay takes.
const FIXED: [&str; 3] = ["line", "checksum", "fpu.fused_madd"];

/// What replaying the next part of a recording came to.
pub enum Replayed {
    /// A segment verified, and wrote this to the standard streams.
    Segment(Vec<(Stream, Vec<u8>)>),
    Diverged,
    /// There is no more, and all of it verified.
    Finished,
}

pub struct Playback {
    job: Job,
    reader: RecordingReader,
    symbols: Arc<Symbols>,
    redundant: Redundant,
    totals: Totals,
    now: Cycle,
    divergence: Option<Detection>,
    exit_code: Option<u8>,
    started: Instant,
}

/// A playback as it was between two segments.
pub struct Bookmark {
    place: (u64, u64),
    redundant: Redundant,
    totals: Totals,
    now: Cycle,
}

impl Playback {
    /// `adjust` changes the settings that the recording was made with. Without a `seed`, its own serves.
    pub fn open(
        path: &Path,
        adjust: impl Fn(&mut Settings) -> Result<(), SettingsError>,
        seed: Option<u64>,
        engine: EngineKind,
        ignore: Ignore,
    ) -> Result<Playback, Error> {
        let started = Instant::now();
        // How much memory a recording may take is the user's to say, never the file's.
        let mut limits = Settings::default();
        adjust(&mut limits)?;
        let (reader, header, program) = RecordingReader::open(path, limits.memory_limit)?;
        let mut recorded = Settings::default();
        let damaged =
            |problem| RecordingError::new(path, format!("the recording's header is damaged: {problem}"));
        recorded.apply_toml(&header.settings).map_err(|error| damaged(error.to_string()))?;
        if !(1..=CoreId::LIMIT).contains(&header.cores) {
            return Err(damaged(format!("it has {} cores", header.cores)).into());
        }

        let mut settings = recorded.clone();
        adjust(&mut settings)?;
        settings.memory_limit = limits.memory_limit;
        settings.check()?;
        for key in FIXED {
            let value = recorded.get(key)?;
            if settings.get(key)? != value {
                return Err(Error::new(format!(
                    "this recording was made with {key} = {value}; leave that as it is"
                )));
            }
        }

        let seed = seed.unwrap_or(header.seed);
        let job = Job { settings, cores: header.cores, seed, engine, ..Job::new(&header.program) };
        let mut redundant = Redundant::new(&job, Some(job.chip_for(Group::Redundant)));
        redundant.replayer.play_back(ignore);
        Ok(Playback {
            symbols: Arc::new(Symbols::of_bytes(Path::new(&header.program), program)),
            job,
            reader,
            redundant,
            totals: Totals::default(),
            now: Cycle(0),
            divergence: None,
            exit_code: None,
            started,
        })
    }

    pub fn next(&mut self, hooks: &mut dyn Hooks) -> Result<Replayed, Error> {
        let logs = match self.reader.next_item()? {
            Item::Segment(logs) => logs,
            Item::End { exit_code } => {
                self.exit_code = Some(exit_code);
                return Ok(Replayed::Finished);
            }
        };
        self.totals.add_logs(&logs);
        match self.redundant.replay(logs, self.now, hooks) {
            Ok(cycle) => {
                (self.now, self.totals.segments) = (cycle, self.totals.segments + 1);
                Ok(Replayed::Segment(self.redundant.replayer.output.replace(Vec::new()).unwrap_or_default()))
            }
            Err(mismatch) => {
                self.now = mismatch.cycle;
                self.divergence = Some(Detection::new(&mismatch, self.totals.segments, 0));
                Ok(Replayed::Diverged)
            }
        }
    }

    pub fn bookmark(&self) -> Bookmark {
        let Playback { reader, redundant, totals, now, .. } = self;
        Bookmark { place: reader.place(), redundant: redundant.clone(), totals: totals.clone(), now: *now }
    }

    /// Goes back or forward. What follows is exactly what followed the first time.
    pub fn go_to(&mut self, bookmark: &Bookmark) -> Result<(), Error> {
        self.reader.go_to(bookmark.place)?;
        let mut left = std::mem::replace(&mut self.redundant, bookmark.redundant.clone());
        self.redundant.replayer.inherit_code(&mut left.replayer);
        (self.totals, self.now) = (bookmark.totals.clone(), bookmark.now);
        (self.divergence, self.exit_code) = (None, None);
        Ok(())
    }

    pub fn symbols(&self) -> &Arc<Symbols> {
        &self.symbols
    }

    pub fn settings(&self) -> &Settings {
        &self.job.settings
    }

    pub fn verified_segments(&self) -> u64 {
        self.totals.segments
    }

    pub fn divergence(&self) -> Option<&Detection> {
        self.divergence.as_ref()
    }

    /// The recorded exit status, once the end is reached.
    pub fn exit_code(&self) -> Option<u8> {
        self.exit_code
    }

    /// Looks at the first process's memory.
    pub fn inspect<T>(&mut self, look: impl FnOnce(&dyn Peek) -> T) -> T {
        let space = self.redundant.replayer.first_space;
        let chip = self.redundant.own_chip_mut().expect("a playback has a chip of its own");
        look(&View(&ChipGroup { chip, group: Group::Redundant }, space))
    }

    pub fn statistics(&self) -> Statistics {
        let replayer = &self.redundant.replayer;
        let totals = Totals {
            blocks: replayer.statistics.blocks,
            orders: replayer.statistics.orders,
            ..self.totals.clone()
        };
        let detections = self.divergence.iter().cloned().collect();
        let ending = match (&self.divergence, self.exit_code) {
            (Some(_), _) => "diverged",
            (None, Some(_)) => "verified",
            (None, None) => "unfinished",
        };
        let mut statistics = Statistics {
            seed: self.job.seed,
            timing_model: TIMING_MODEL,
            ending: ending.to_owned(),
            exit_code: self.exit_code.unwrap_or(OWN_FAILURE),
            host_seconds: self.started.elapsed().as_secs_f64(),
            instructions: replayer.cpus.iter().map(|cpu| cpu.instructions()).sum(),
            cycles: Some(self.now.0),
            protection: Some(ProtectionStatistics::new(&totals, &replayer.statistics, detections, 0)),
            ..Statistics::default()
        };
        statistics.add_redundant(&self.redundant, None, self.job.settings.stages);
        statistics
    }
}
