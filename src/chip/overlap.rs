//! Which misses an out-of-order core has in flight together.
//!
//! A miss stalls the clock at once. A later one that is inside the window, and whose address needs
//! none of those in flight, would have been issued during that stall. So it is issued as of then,
//! and the core pays only for the part of it that sticks out.

use crate::cpu::Issue;
use crate::settings::Settings;

#[derive(Clone, Copy)]
pub struct Limits {
    window: u64,
    miss_queue: usize,
}

impl Limits {
    pub fn new(settings: &Settings) -> Limits {
        Limits { window: settings.window, miss_queue: settings.miss_queue as usize }
    }
}

#[derive(Clone, Copy)]
struct Miss {
    position: u64,
    feeds: u32,
}

#[derive(Clone, Default)]
pub struct Overlap {
    /// Oldest first.
    in_flight: Vec<Miss>,
    /// Ticks stalled since the oldest.
    stalled: u64,
}

impl Overlap {
    /// Admits a miss, and returns the tick at which it is issued.
    #[inline]
    pub fn issue(&mut self, issue: &Issue<'_>, limits: Limits) -> u64 {
        let waits_for = |miss: &Miss| {
            let distance = issue.position.wrapping_sub(miss.position);
            distance >= limits.window || issue.dependences.needs(distance, miss.feeds)
        };
        if self.in_flight.len() >= limits.miss_queue || self.in_flight.iter().any(waits_for) {
            self.in_flight.clear();
            self.stalled = 0;
        }
        self.in_flight.push(Miss { position: issue.position, feeds: issue.dependences.feeds });
        issue.clock.saturating_sub(self.stalled)
    }

    /// Stalls the clock until the miss is `done`, and returns for how long.
    #[inline]
    pub fn complete(&mut self, clock: &mut u64, done: u64) -> u64 {
        let stall = done.saturating_sub(*clock);
        *clock += stall;
        self.stalled += stall;
        stall
    }
}
