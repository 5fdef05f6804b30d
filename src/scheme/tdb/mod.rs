//! After TDB: a trailer makes no requests. Each answer to its leader's miss goes to both L1s.
//!
//! The line that the answer displaces stays in a small buffer until the trailer is past the miss. So the
//! trailer's L1 is the leader's as it was at the same step, and the leader waits if the buffer is full.

use std::collections::VecDeque;

use super::coupled::{Access, Conduit, Counters, Supply, Trailing};
use super::{Coupling, Design, Redundancy};
use crate::chip::Chip;
use crate::memory::ADDRESS_LIMIT;
use crate::settings::Settings;
use crate::units::{CoreId, Cycle};

pub struct Tdb;

impl Design for Tdb {
    fn name(&self) -> &'static str {
        "tdb"
    }

    fn redundancy(&self) -> Redundancy {
        Redundancy::Coupled(|settings, pairs| {
            let latency = Cycle(settings.tdb_latency).ticks();
            let pair =
                PairState { answers: VecDeque::new(), buffer: Conduit::new(settings.tdb_buffer, latency) };
            Box::new(Buffers {
                multicasts: settings.tdb_multicast,
                latency,
                pairs: vec![pair; pairs],
                answers: 0,
                waits: 0,
            })
        })
    }

    fn added_bits(&self, settings: &Settings) -> u64 {
        settings.tdb_buffer * (8 * settings.line + u64::from((ADDRESS_LIMIT / settings.line).ilog2()))
    }
}

#[derive(Clone)]
struct PairState {
    /// The bytes of the answers that the trailer has not come to.
    answers: VecDeque<u8>,
    /// Of the lines that those answers displaced.
    buffer: Conduit,
}

#[derive(Clone)]
struct Buffers {
    multicasts: bool,
    latency: u64,
    pairs: Vec<PairState>,
    answers: u64,
    waits: u64,
}

impl Coupling for Buffers {
    fn lead(&mut self, chip: &mut Chip, core: CoreId, access: &Access, time: u64) {
        if let Some(slot) = access.slot.filter(|_| access.is_filled && self.multicasts) {
            let mut line = chip.multicast(core, access.line, slot, Cycle::from_ticks(time)).to_vec();
            access.undo(&mut line);
            self.pairs[core.index()].answers.extend(line);
            self.answers += 1;
        }
    }

    fn trail(&mut self, trailing: &mut Trailing<'_, '_>, access: &Access) -> Supply {
        let pair = &mut self.pairs[trailing.core().index()];
        if !self.multicasts {
            return Supply::Slot(trailing.find(access.line).unwrap_or_else(|| trailing.request(access)));
        } else if !access.is_filled || access.slot.is_none() {
            trailing.wait_for(access.asked, 0);
            return trailing.find(access.line).map_or(Supply::Nowhere, Supply::Slot);
        }
        self.waits += u64::from(pair.buffer.pass(trailing, access.answered));
        let (slot, bytes) = trailing.make_room(access);
        bytes.fill_with(|| pair.answers.pop_front().unwrap_or(0));
        Supply::Slot(slot)
    }

    fn meeting_latency(&self) -> u64 {
        self.latency
    }

    fn has_met(&mut self, core: CoreId, _: u64) {
        self.pairs[core.index()].answers.clear();
    }

    fn counters(&self) -> Counters {
        vec![("multicast_answers", self.answers), ("full_buffer_waits", self.waits)]
    }
}
