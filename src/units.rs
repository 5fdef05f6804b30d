//! The quantities that every layer shares.

use std::fmt;
use std::ops::{Add, Sub};

/// A moment on the chip's global clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cycle(pub u64);

impl Cycle {
    /// Later than any run lasts, with room left for arithmetic.
    pub const NEVER: Cycle = Cycle(1 << 58);
}

impl Add<u64> for Cycle {
    type Output = Cycle;

    fn add(self, cycles: u64) -> Cycle {
        Cycle(self.0.saturating_add(cycles).min(Cycle::NEVER.0))
    }
}

impl Sub for Cycle {
    type Output = u64;

    /// The cycles since `earlier`, or zero if it is not earlier.
    fn sub(self, earlier: Cycle) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A core's number within its group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CoreId(pub u8);

impl CoreId {
    /// The most cores in a group: a set of them fits a `u32`.
    pub const LIMIT: usize = 32;

    pub fn index(self) -> usize {
        usize::from(self.0)
    }

    pub fn bit(self) -> u32 {
        1 << self.0
    }

    /// The first `count` cores.
    pub fn all(count: usize) -> impl Iterator<Item = CoreId> {
        (0..count as u8).map(CoreId)
    }

    /// Like `each`, but starting at core `first` and going round.
    pub fn each_from(set: u32, first: u32) -> impl Iterator<Item = CoreId> {
        CoreId::each(set.rotate_right(first)).map(move |core| CoreId((core.0 + first as u8) % 32))
    }

    /// The cores whose bits are set in `set`.
    pub fn each(mut set: u32) -> impl Iterator<Item = CoreId> {
        std::iter::from_fn(move || {
            let lowest = (set != 0).then(|| CoreId(set.trailing_zeros() as u8));
            set &= set.wrapping_sub(1);
            lowest
        })
    }
}

impl fmt::Display for CoreId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The id of the process that a run starts with.
pub const FIRST_PROCESS: u32 = 1000;

/// Names an address space: a process's, or that of an object which processes map.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SpaceId(pub u32);

impl SpaceId {
    pub const FIRST: SpaceId = SpaceId(0);

    /// One past the highest.
    pub const LIMIT: u32 = 1 << 24;
}

/// An address in the guest. Arithmetic wraps, as the guest's does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VirtAddr(pub u64);

impl Add<u64> for VirtAddr {
    type Output = VirtAddr;

    fn add(self, bytes: u64) -> VirtAddr {
        VirtAddr(self.0.wrapping_add(bytes))
    }
}

impl Sub for VirtAddr {
    type Output = u64;

    fn sub(self, lower: VirtAddr) -> u64 {
        self.0.wrapping_sub(lower.0)
    }
}

impl fmt::Display for VirtAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

/// The physical address of a cache line's first byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LineAddr(pub u64);

impl fmt::Display for LineAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

/// Which half of the chip a core or a line belongs to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Group {
    #[default]
    Checked,
    Redundant,
}

impl Group {
    pub fn other(self) -> Group {
        if self == Group::Checked { Group::Redundant } else { Group::Checked }
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Group::Checked => "checked",
            Group::Redundant => "redundant",
        })
    }
}

/// A core's clock counts sixteenths of a cycle, because a short basic block costs a fraction of one.
pub const TICKS_PER_CYCLE: u64 = 16;

impl Cycle {
    pub fn from_ticks(ticks: u64) -> Cycle {
        Cycle(ticks / TICKS_PER_CYCLE)
    }

    pub fn ticks(self) -> u64 {
        self.min(Cycle::NEVER).0 * TICKS_PER_CYCLE
    }
}
