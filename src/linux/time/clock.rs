//! Guest time: a fixed epoch plus simulated cycles. The host's clock is never read.

use crate::linux::abi::errno::{Errno, require};
use crate::linux::tasks::ids::{Pid, Tid};
use crate::units::Cycle;

/// Nanoseconds in a second. Times and durations are counted in nanoseconds and saturate.
pub const SECOND: u64 = 1_000_000_000;

/// The unit of `times` and of `/proc`.
pub const TICK: u64 = SECOND / 100;

/// The wall clock at cycle 0: the start of 2025, UTC.
const EPOCH: u64 = 1_735_689_600 * SECOND;

/// The monotonic clock at cycle 0. Some programs take a time of zero to mean "not set".
const UPTIME_AT_START: u64 = 100 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Clock {
    Wall,
    Monotonic,
    ProcessCpu(Pid),
    ThreadCpu(Tid),
}

/// Converts between cycles and nanoseconds.
#[derive(Clone, Copy, Debug)]
pub struct Frequency(u64);

impl Frequency {
    pub fn new(hertz: u64) -> Frequency {
        Frequency(hertz.max(1))
    }

    pub fn hertz(self) -> u64 {
        self.0
    }

    pub fn nanoseconds(self, cycles: u64) -> u64 {
        u64::try_from(u128::from(cycles) * u128::from(SECOND) / u128::from(self.0)).unwrap_or(u64::MAX)
    }

    /// Rounds up, so that no wait ends early.
    pub fn cycles(self, nanoseconds: u64) -> u64 {
        if nanoseconds == u64::MAX {
            return u64::MAX;
        }
        let cycles = (u128::from(nanoseconds) * u128::from(self.0)).div_ceil(u128::from(SECOND));
        u64::try_from(cycles).unwrap_or(u64::MAX)
    }

    pub fn wall_time(self, now: Cycle) -> u64 {
        EPOCH.saturating_add(self.nanoseconds(now.0))
    }

    pub fn uptime(self, now: Cycle) -> u64 {
        UPTIME_AT_START.saturating_add(self.nanoseconds(now.0))
    }
}

pub fn from_timespec([seconds, nanoseconds]: [u64; 2]) -> Result<u64, Errno> {
    require(seconds as i64 >= 0 && nanoseconds < SECOND, Errno::EINVAL)?;
    Ok(seconds.saturating_mul(SECOND).saturating_add(nanoseconds))
}

pub fn from_timeval([seconds, microseconds]: [u64; 2]) -> Result<u64, Errno> {
    from_timespec([seconds, microseconds.saturating_mul(1000)])
}

pub fn timespec(nanoseconds: u64) -> [u64; 2] {
    [nanoseconds / SECOND, nanoseconds % SECOND]
}

pub fn timeval(nanoseconds: u64) -> [u64; 2] {
    [nanoseconds / SECOND, nanoseconds % SECOND / 1000]
}
