//! What a fault is, and how it lands.
//!
//! A fault is only ever a change to simulated state or to a message. What comes of it is decided by
//! running on, and nothing that detects faults can see this module.

mod armed;
mod coded_registers;
mod in_cores;
mod in_memory;
mod injector;
mod model;
mod spec;
mod unread;

use std::fmt;

pub use armed::{Armed, require_functional};
pub use in_cores::Register;
pub use injector::{Injector, Landing};
pub use model::FaultModel;
pub use spec::{Fault, FaultError, Faults};

use crate::chip::Store;
use crate::scheme::{Part, Scheme};
use crate::units::Group;

/// Where a fault strikes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Site {
    /// An integer register.
    Gpr,
    /// A floating-point register.
    Fpr,
    /// The program counter.
    Pc,
    /// An instruction's result, on its way to its register.
    Result,
    /// The bytes of a line in an L1 data cache.
    L1d,
    /// The tag of a line in an L1 data cache.
    L1dTag,
    /// The bytes of a line in an instruction cache.
    L1i,
    /// The bytes of a line in the L2.
    L2,
    /// The tag of a line in the L2.
    L2Tag,
    /// A line's list of holders, or its owned bit.
    Directory,
    /// The bytes of a line on the network.
    Noc,
    /// A message is lost.
    NocDrop,
    /// A message goes to the wrong core or bank.
    NocMisroute,
    /// A writeback is overtaken by the next answer for its line.
    NocReorder,
    /// The bytes of a line inside a memory controller.
    Memctl,
    /// Main memory.
    Dram,
    /// A log, on its way to the redundant group.
    Log,
    /// HI or LO.
    Hilo,
    /// The floating-point control and status register.
    Fcsr,
    /// A core's record of its last `ll`.
    Link,
    /// The valid and Modified bits of a slot in an L1 data cache.
    L1dState,
    /// The valid bit of a slot in an instruction cache.
    L1iState,
    /// An entry of a TLB.
    Tlb,
    /// An entry of a checked core's CAM.
    Cam,
    /// The valid and dirty bits of a line in the L2.
    L2State,
    /// The bit of an L2 tag that says which group the line belongs to.
    L2Group,
    /// A message goes to the other group.
    NocCross,
}

/// How a site's faults land.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mechanism {
    Core,
    Stored(Store),
    Message,
    Log,
}

const SITES: [(&str, Site, Mechanism); 27] = [
    ("gpr", Site::Gpr, Mechanism::Core),
    ("fpr", Site::Fpr, Mechanism::Core),
    ("pc", Site::Pc, Mechanism::Core),
    ("result", Site::Result, Mechanism::Core),
    ("l1d", Site::L1d, Mechanism::Stored(Store::L1dData)),
    ("l1d-tag", Site::L1dTag, Mechanism::Stored(Store::L1dTag)),
    ("l1i", Site::L1i, Mechanism::Stored(Store::L1iData)),
    ("l2", Site::L2, Mechanism::Stored(Store::L2Data)),
    ("l2-tag", Site::L2Tag, Mechanism::Stored(Store::L2Tag)),
    ("directory", Site::Directory, Mechanism::Stored(Store::Directory)),
    ("noc", Site::Noc, Mechanism::Message),
    ("noc-drop", Site::NocDrop, Mechanism::Message),
    ("noc-misroute", Site::NocMisroute, Mechanism::Message),
    ("noc-reorder", Site::NocReorder, Mechanism::Message),
    ("memctl", Site::Memctl, Mechanism::Message),
    ("dram", Site::Dram, Mechanism::Stored(Store::Dram)),
    ("log", Site::Log, Mechanism::Log),
    ("hilo", Site::Hilo, Mechanism::Core),
    ("fcsr", Site::Fcsr, Mechanism::Core),
    ("link", Site::Link, Mechanism::Core),
    ("l1d-state", Site::L1dState, Mechanism::Stored(Store::L1dState)),
    ("l1i-state", Site::L1iState, Mechanism::Stored(Store::L1iState)),
    ("tlb", Site::Tlb, Mechanism::Stored(Store::Tlb)),
    ("cam", Site::Cam, Mechanism::Stored(Store::Cam)),
    ("l2-state", Site::L2State, Mechanism::Stored(Store::L2State)),
    ("l2-group", Site::L2Group, Mechanism::Stored(Store::L2Group)),
    ("noc-cross", Site::NocCross, Mechanism::Message),
];

impl Site {
    /// Every site.
    pub fn all() -> impl Iterator<Item = Site> + Clone {
        SITES.iter().map(|&(_, site, _)| site)
    }

    /// Those that a campaign draws from unless it is told otherwise.
    pub fn standard() -> impl Iterator<Item = Site> + Clone {
        Site::all().filter(|&site| site <= Site::Log)
    }

    /// As `--inject` spells it.
    pub fn name(self) -> &'static str {
        SITES[self as usize].0
    }

    pub(crate) fn mechanism(self) -> Mechanism {
        SITES[self as usize].2
    }

    /// Whether functional mode has it.
    pub(crate) fn is_functional(self) -> bool {
        self == Site::Dram || (self.mechanism() == Mechanism::Core && self != Site::Link)
    }

    /// Whether it keeps bits from cycle to cycle. The others pass them on.
    pub(crate) fn stores_bits(self) -> bool {
        matches!(self.mechanism(), Mechanism::Core | Mechanism::Stored(_))
    }

    /// The groups that have this site under `scheme`.
    pub(crate) fn groups(self, scheme: Scheme) -> &'static [Group] {
        scheme.design().groups_with(match (self, self.mechanism()) {
            (Site::Cam, _) => Part::Cam,
            (_, Mechanism::Log) => Part::Log,
            // The cache keeps the link.
            (Site::Link, _) | (_, Mechanism::Stored(_) | Mechanism::Message) => Part::Memory,
            (_, Mechanism::Core) => Part::Core,
        })
    }

    /// Whether one fault here can change what both groups hold.
    pub(crate) fn reaches_both_groups(self) -> bool {
        matches!(self, Site::L2Group | Site::NocCross)
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
