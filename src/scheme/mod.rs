//! The ways to protect a run, one folder each, behind the trait `Design`.
//!
//! Segments, checkpoints, rollback, output commit, campaigns and reports are the same for all of them,
//! and ask a design what they need to know. `docs/architecture.md` shows how to add one.

mod coupled;
mod dcc;
mod none;
mod pair;
mod replay;
mod reunion;
mod storage;
mod tdb;

pub use coupled::{Coupling, Pairs};
pub use replay::{Ignore, Progress, ReplayStatistics, Replayer};

use crate::settings::Settings;
use crate::units::Group;

/// How a run is protected.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    clap::ValueEnum,
    serde::Serialize,
    serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scheme {
    /// RepTFD: a redundant group replays the checked group, and shares no data with it.
    #[default]
    Replay,
    /// Each redundant core repeats its partner's instructions with its partner's load values.
    Pair,
    /// No protection.
    None,
    /// After Reunion: each redundant core loads for itself, through a cache that nobody invalidates.
    Reunion,
    /// After DCC: each redundant core loads for itself, and other cores' stores wait for it.
    Dcc,
    /// After TDB: each redundant core is sent the answers to its partner's misses.
    Tdb,
}

impl Scheme {
    pub(crate) fn design(self) -> &'static dyn Design {
        match self {
            Scheme::Replay => &replay::RepTfd,
            Scheme::Pair => &pair::Pair,
            Scheme::None => &none::Unprotected,
            Scheme::Reunion => &reunion::Reunion,
            Scheme::Dcc => &dcc::Dcc,
            Scheme::Tdb => &tdb::Tdb,
        }
    }

    pub(crate) fn protects(self) -> bool {
        !matches!(self.design().redundancy(), Redundancy::Absent)
    }

    /// Whether a redundant group follows the checked group from its logs.
    pub(crate) fn replays(self) -> bool {
        matches!(self.design().redundancy(), Redundancy::Replayed)
    }

    /// Whether each redundant core follows one checked core.
    pub(crate) fn couples(self) -> bool {
        matches!(self.design().redundancy(), Redundancy::Coupled(_))
    }
}

impl std::fmt::Display for Scheme {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.design().name())
    }
}

/// What the rest of reptfd needs to know of a scheme.
pub trait Design {
    /// As `--scheme` spells it.
    fn name(&self) -> &'static str;

    fn redundancy(&self) -> Redundancy;

    /// The storage that it adds for each checked core, besides the redundant core and its caches.
    fn added_bits(&self, settings: &Settings) -> u64;

    /// The overhead that the RepTFD paper gives for it.
    fn quoted_overhead(&self) -> Option<&'static str> {
        None
    }

    /// The groups in which a fault can strike `part`.
    fn groups_with(&self, part: Part) -> &'static [Group] {
        const CHECKED: &[Group] = &[Group::Checked];
        const BOTH: &[Group] = &[Group::Checked, Group::Redundant];
        match (self.redundancy(), part) {
            (Redundancy::Absent, Part::Core | Part::Memory) => CHECKED,
            (Redundancy::Absent, Part::Log | Part::Cam) => &[],
            (Redundancy::Coupled(_), Part::Core) => BOTH,
            (Redundancy::Coupled(_), Part::Memory | Part::Log) => CHECKED,
            (Redundancy::Coupled(_), Part::Cam) => &[],
            (Redundancy::Replayed, Part::Core | Part::Memory) => BOTH,
            (Redundancy::Replayed, Part::Log | Part::Cam) => CHECKED,
        }
    }

    fn evidence(&self) -> Evidence {
        match self.redundancy() {
            Redundancy::Absent => Evidence::GoldenState,
            Redundancy::Replayed => Evidence::VerifiedMemory,
            Redundancy::Coupled(_) => Evidence::GoldenStateAndVerdict,
        }
    }
}

/// What the redundant cores do.
pub enum Redundancy {
    Absent,
    /// They repeat whole segments from the logs, on memory of their own.
    Replayed,
    /// Each follows its partner closely, on its partner's memory. The function makes the coupling for so many pairs.
    Coupled(fn(&Settings, usize) -> Box<dyn Coupling>),
}

/// The kinds of thing that a fault can strike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Core,
    /// Caches, TLBs, the network and main memory.
    Memory,
    Cam,
    Log,
}

/// What shows a campaign that a fault has left no damage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// The struck group holds the verified memory, and the comparisons in progress pass.
    VerifiedMemory,
    /// The machine is in the golden run's state.
    GoldenState,
    /// That, and the open segment verifies: a result that has been overwritten may be in a checksum.
    GoldenStateAndVerdict,
}
