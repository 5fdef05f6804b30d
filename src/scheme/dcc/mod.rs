//! After DCC: a trailer loads for itself, some way behind its leader.
//!
//! From the leader's access to a line until the trailer's, a *window* is open on it, and another
//! core's store waits for that to close. So both see the same value. What a pair has stored stays in
//! its L1s until the two have met to compare, which they do at short intervals, and whenever a set has
//! no verified line left to give up.

use std::ops::Range;

use super::coupled::{Access, Counters, Supply, Trailing};
use super::{Coupling, Design, Redundancy};
use crate::settings::Settings;
use crate::units::{CoreId, Cycle, LineAddr};

/// Each core of a pair has a table of the ages of its recent accesses, by address.
const AGE_TABLE_BITS: u64 = 64 * 16;

pub struct Dcc;

impl Design for Dcc {
    fn name(&self) -> &'static str {
        "dcc"
    }

    fn redundancy(&self) -> Redundancy {
        Redundancy::Coupled(|settings, pairs| {
            let slots = (settings.l1d_size / settings.line) as usize;
            let ways = settings.l1d_ways as usize;
            let pair = PairState {
                windows: vec![0..0; slots],
                unverified: vec![Vec::new(); slots / ways],
                next_meeting: 0,
            };
            Box::new(Windows {
                has_windows: settings.dcc_windows,
                slack: Cycle(settings.dcc_slack).ticks(),
                interval: Cycle(settings.dcc_interval).ticks(),
                latency: Cycle(settings.dcc_latency).ticks(),
                line: settings.line,
                ways,
                pairs: vec![pair; pairs],
                counts: Counts::default(),
            })
        })
    }

    /// For each core: the table, a bit for each unverified line, and a copy of the registers.
    fn added_bits(&self, settings: &Settings) -> u64 {
        2 * (AGE_TABLE_BITS + settings.l1d_size / settings.line + 64 * 64)
    }

    fn quoted_overhead(&self) -> Option<&'static str> {
        Some("19.2")
    }
}

#[derive(Clone)]
struct PairState {
    /// By slot of the trailer's L1, the ticks from the leader's last access to the trailer's.
    windows: Vec<Range<u64>>,
    /// By set, the lines stored to since the last meeting.
    unverified: Vec<Vec<LineAddr>>,
    next_meeting: u64,
}

#[derive(Clone, Default)]
struct Counts {
    delayed_stores: u64,
    delay_ticks: u64,
    checkpoints: u64,
    full_sets: u64,
}

#[derive(Clone)]
struct Windows {
    has_windows: bool,
    slack: u64,
    interval: u64,
    latency: u64,
    line: u64,
    ways: usize,
    pairs: Vec<PairState>,
    counts: Counts,
}

impl Windows {
    fn await_windows(&mut self, trailing: &mut Trailing<'_, '_>, store: &Access) {
        let (own, asked, mut closed) = (trailing.core(), trailing.leader_time(store.asked), 0);
        for other in CoreId::all(self.pairs.len()).filter(|&other| other != own) {
            if let Some(slot) = trailing.find_in(other, store.line) {
                // Cores take turns, so the window may have opened at a later time than the store's.
                let window = &self.pairs[other.index()].windows[slot.index()];
                closed = closed.max(window.end.saturating_sub(window.start.saturating_sub(asked)));
            }
        }
        let delay = trailing.hold_leader(store.answered, closed);
        self.counts.delayed_stores += u64::from(delay != 0);
        self.counts.delay_ticks += delay;
    }

    fn meet_if_due(&mut self, trailing: &mut Trailing<'_, '_>, access: &Access, set: usize) {
        let pair = &self.pairs[trailing.core().index()];
        let unverified = &pair.unverified[set];
        let is_full = unverified.len() == self.ways && !unverified.contains(&access.line);
        if is_full || trailing.leader_time(access.asked) >= pair.next_meeting {
            trailing.meet(access.asked, self.latency);
            self.has_met(trailing.core(), trailing.now());
            self.counts.checkpoints += 1;
            self.counts.full_sets += u64::from(is_full);
        }
    }
}

impl Coupling for Windows {
    fn trail(&mut self, trailing: &mut Trailing<'_, '_>, access: &Access) -> Supply {
        let core = trailing.core().index();
        let set = (access.line.0 / self.line) as usize % self.pairs[core].unverified.len();
        self.meet_if_due(trailing, access, set);
        let opened = trailing.leader_time(access.asked);
        if self.has_windows && access.is_store && access.is_miss {
            self.await_windows(trailing, access);
        }
        trailing.wait_for(access.asked, self.slack);
        if access.is_filled {
            // The leader has passed on the invalidation that cost it the line.
            trailing.forget(access.line);
        }
        let slot = trailing.find(access.line).unwrap_or_else(|| trailing.request(access));
        let pair = &mut self.pairs[core];
        pair.windows[slot.index()] = opened..trailing.now();
        if access.is_store && !pair.unverified[set].contains(&access.line) {
            pair.unverified[set].push(access.line);
        }
        Supply::Slot(slot)
    }

    fn meeting_latency(&self) -> u64 {
        self.latency
    }

    fn shields_trailers(&self) -> bool {
        self.has_windows
    }

    fn has_met(&mut self, core: CoreId, time: u64) {
        let pair = &mut self.pairs[core.index()];
        pair.unverified.iter_mut().for_each(Vec::clear);
        pair.next_meeting = time + self.interval;
    }

    fn counters(&self) -> Counters {
        let Counts { delayed_stores, delay_ticks, checkpoints, full_sets } = self.counts;
        vec![
            ("delayed_stores", delayed_stores),
            ("store_delay_cycles", Cycle::from_ticks(delay_ticks).0),
            ("short_checkpoints", checkpoints),
            ("full_sets", full_sets),
        ]
    }
}
