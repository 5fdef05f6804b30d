//! After CRT and CRTR: a trailer takes each loaded value from its leader, through a bounded queue.
//!
//! So the two agree however wrong the memory system has made the value.

use super::coupled::{Access, Conduit, Counters, Supply, Trailing};
use super::{Coupling, Design, Redundancy};
use crate::memory::ADDRESS_LIMIT;
use crate::settings::Settings;
use crate::units::Cycle;

pub struct Pair;

impl Design for Pair {
    fn name(&self) -> &'static str {
        "pair"
    }

    fn redundancy(&self) -> Redundancy {
        Redundancy::Coupled(|settings, pairs| {
            let latency = Cycle(settings.pair_latency).ticks();
            Box::new(LoadQueues {
                latency,
                queues: vec![Conduit::new(settings.pair_queue, latency); pairs],
                forwarded_bytes: 0,
                waits: 0,
            })
        })
    }

    fn added_bits(&self, settings: &Settings) -> u64 {
        settings.pair_queue * (64 + u64::from(ADDRESS_LIMIT.ilog2()))
    }
}

#[derive(Clone)]
struct LoadQueues {
    latency: u64,
    /// By pair.
    queues: Vec<Conduit>,
    forwarded_bytes: u64,
    waits: u64,
}

impl Coupling for LoadQueues {
    fn trail(&mut self, trailing: &mut Trailing<'_, '_>, access: &Access) -> Supply {
        if !access.is_store {
            self.waits += u64::from(self.queues[trailing.core().index()].pass(trailing, access.answered));
            self.forwarded_bytes += access.size as u64;
        }
        Supply::Leader
    }

    fn meeting_latency(&self) -> u64 {
        self.latency
    }

    fn counters(&self) -> Counters {
        vec![("forwarded_bytes", self.forwarded_bytes), ("full_queue_waits", self.waits)]
    }
}
