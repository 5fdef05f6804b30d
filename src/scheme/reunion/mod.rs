//! After Reunion: a trailer loads for itself, through an L1 that the directory does not know.
//!
//! Nobody invalidates that L1, so a line that another core has changed stays there, stale. A load
//! whose two values differ is *input incoherence*: both cores go back to it, and it is repeated as one
//! coherent request. If they still differ, the cause is a fault, and their checksums show it.
//!
//! No instruction retires before the two have compared it. The reorder queue hides that wait, except
//! at an instruction that has to be the oldest before it can run.

use std::collections::VecDeque;

use super::coupled::{Access, Counters, Supply, Trailing};
use super::{Coupling, Design, Redundancy};
use crate::settings::Settings;
use crate::units::{CoreId, Cycle};

/// A fingerprint waits beside each place of the reorder queue, in both cores.
const FINGERPRINT_BITS: u64 = 16;

pub struct Reunion;

impl Design for Reunion {
    fn name(&self) -> &'static str {
        "reunion"
    }

    fn redundancy(&self) -> Redundancy {
        Redundancy::Coupled(|settings, pairs| {
            Box::new(Fingerprints {
                latency: Cycle(settings.reunion_latency).ticks(),
                refill: Cycle(settings.stages).ticks(),
                window: settings.window,
                repeats_loads: settings.reunion_repeats_loads,
                unretired: vec![VecDeque::new(); pairs],
                incoherent_loads: 0,
                incoherence_ticks: 0,
            })
        })
    }

    fn added_bits(&self, settings: &Settings) -> u64 {
        2 * settings.window * FINGERPRINT_BITS
    }

    fn quoted_overhead(&self) -> Option<&'static str> {
        Some("5 to 250")
    }
}

#[derive(Clone)]
struct Fingerprints {
    latency: u64,
    /// The ticks to fill the pipeline again.
    refill: u64,
    window: u64,
    repeats_loads: bool,
    /// By pair, the position of each access in the reorder queue, and when it has been compared.
    unretired: Vec<VecDeque<(u64, u64)>>,
    incoherent_loads: u64,
    incoherence_ticks: u64,
}

impl Fingerprints {
    fn repeat_coherently(&mut self, trailing: &mut Trailing<'_, '_>, load: &Access) -> Supply {
        let mut lost = trailing.meet(load.answered, self.latency + self.refill);
        let slot = trailing.request_alone(load);
        lost += trailing.meet(load.answered, 0);
        if trailing.may_have_raced(load) {
            // The one request is ordered where the leader's was, before the other core's store.
            trailing.write(slot, load, load.value);
        }
        self.incoherent_loads += 1;
        self.incoherence_ticks += lost;
        Supply::Slot(slot)
    }
}

impl Coupling for Fingerprints {
    fn trail(&mut self, trailing: &mut Trailing<'_, '_>, access: &Access) -> Supply {
        let core = trailing.core().index();
        let has_to_retire = |&mut (position, _): &mut (u64, u64)| position + self.window <= access.position;
        while let Some((_, compared)) = self.unretired[core].pop_front_if(has_to_retire) {
            trailing.hold_leader(access.asked, compared);
        }
        trailing.wait_for(access.asked, 0);
        let slot = trailing.find(access.line).unwrap_or_else(|| trailing.request(access));
        let source =
            match self.repeats_loads && !access.is_store && trailing.read(slot, access) != access.value {
                true => self.repeat_coherently(trailing, access),
                false => Supply::Slot(slot),
            };
        self.unretired[core].push_back((access.position, trailing.now() + self.latency));
        source
    }

    fn meeting_latency(&self) -> u64 {
        self.latency
    }

    fn meets_to_serialise(&self) -> bool {
        true
    }

    fn shields_trailers(&self) -> bool {
        false
    }

    fn has_met(&mut self, core: CoreId, _: u64) {
        self.unretired[core.index()].clear();
    }

    fn counters(&self) -> Counters {
        let cycles = Cycle::from_ticks(self.incoherence_ticks).0;
        vec![("incoherent_loads", self.incoherent_loads), ("incoherence_cycles", cycles)]
    }
}
