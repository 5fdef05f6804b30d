//! The vocabulary of the MSI protocol.
//!
//! An L1 holds a line Shared or Modified. The L2 includes every line in an L1 data cache, and its
//! directory lists the cores that may hold it: any number Shared, or one, the owner, Modified. A
//! Shared line is dropped silently, so the list can name too many cores but never too few.

use std::fmt;

use crate::units::{CoreId, Group, LineAddr};

/// A core's place on the chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seat {
    pub group: Group,
    pub core: CoreId,
}

/// What a miss asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Want {
    Shared,
    Modified,
    /// A copy for the instruction cache, which the directory does not list.
    Code,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    /// Core to bank: a miss.
    Request,
    /// Bank to core: the answer, with the line.
    Data,
    /// Bank to core: the answer to a store on a line that the core holds Shared.
    Upgrade,
    /// Bank to core: drop your Shared copy, and acknowledge.
    Invalidate,
    /// Bank to owner: give up the Modified line.
    Recall,
    /// Owner to bank: the line, recalled or evicted.
    Writeback,
    /// Controller to bank: the line.
    MemoryRead,
    /// Bank to controller: a dirty line that the L2 evicts.
    MemoryWrite,
}

impl MessageKind {
    pub const ALL: [(&str, MessageKind); 8] = [
        ("request", MessageKind::Request),
        ("data", MessageKind::Data),
        ("upgrade", MessageKind::Upgrade),
        ("invalidate", MessageKind::Invalidate),
        ("recall", MessageKind::Recall),
        ("writeback", MessageKind::Writeback),
        ("memory-read", MessageKind::MemoryRead),
        ("memory-write", MessageKind::MemoryWrite),
    ];
}

impl fmt::Display for MessageKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(MessageKind::ALL[*self as usize].0)
    }
}

/// The header of a message. Its bank follows from the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: MessageKind,
    pub line: LineAddr,
    /// The core that sends or receives it, or whose miss caused it.
    pub seat: Seat,
}

/// Where a miss found its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    L2,
    /// In the L2, after other L1s had been probed.
    Coherence,
    Memory,
}

/// A message was lost, so whoever waits for it waits for ever.
#[derive(Clone, Copy, Debug)]
pub struct Unanswered;
