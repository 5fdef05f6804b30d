//! The memory system of the chip: private L1s and TLBs, the mesh, a banked L2 with an MSI directory, and
//! the memory controllers.
//!
//! The caches hold the data, and messages move it. A miss is one atomic transaction, made when the
//! core issues it; its latency comes from the links, banks and controllers that it has to queue
//! for. The groups share those and the L2's capacity, but each has frames of its own.

mod audit;
mod bloom;
mod bus;
mod calendar;
mod cam;
mod census;
mod codes;
mod coherence;
mod conflict;
mod core_caches;
mod footprint;
mod glitch;
mod group;
mod inspect;
mod l1i;
mod l2;
mod link;
mod overlap;
mod paging;
mod protocol;
mod refill;
mod retry;
mod statistics;
mod storage;
mod stuck;
#[cfg(test)]
pub mod tests;
mod tlb;
mod trailers;
mod uncore;
mod victims;
mod walked;

pub use bus::CoreBus;
pub use cam::Cam;
pub use census::OrderCounts;
pub use conflict::Conflict;
pub use footprint::{Footprint, Traffic};
pub use glitch::{Glitch, Mishap, flip};
pub use protocol::{Message, MessageKind, Seat};
pub use statistics::{CacheStatistics, UncoreStatistics};
pub use storage::{Cell, Flip, Store, burst};
pub use trailers::Glimpse;

use crate::cpu::LostCode;
use crate::memory::Memory;
use crate::random::Jitter;
use crate::settings::Settings;
use crate::units::{CoreId, Cycle, Group};
use group::GroupState;
use l2::L2;
use uncore::Uncore;

/// The longest line, in bytes.
const LINE_LIMIT: usize = 256;

#[derive(Clone)]
pub struct Chip {
    line: u64,
    /// Checked, then redundant. One that is not on this chip has no cores.
    groups: [GroupState; 2],
    l2: L2,
    uncore: Uncore,
    glitches: glitch::Glitches,
    paging_costs: paging::Costs,
    codes: codes::Codes,
    stuck: Vec<stuck::Stuck>,
    /// The cycles for which a core waits for an answer.
    patience: u64,
}

impl Chip {
    /// A chip with `cores` cores for each of `groups`, which fill its nodes in that order.
    pub fn new(settings: &Settings, groups: &[Group], cores: usize, seed: u64) -> Chip {
        let uncore = Uncore::new(settings);
        let state = |group| {
            let seats =
                groups.iter().position(|&other| other == group).map_or(0..0, |i| i * cores..(i + 1) * cores);
            let nodes = seats.map(|seat| seat * uncore.nodes() / (groups.len() * cores));
            GroupState::new(settings, group, nodes, seed)
        };
        Chip {
            line: settings.line,
            groups: [state(Group::Checked), state(Group::Redundant)],
            l2: L2::new(settings, Jitter::new(seed, "l2")),
            uncore,
            glitches: glitch::Glitches::new(settings),
            codes: codes::Codes::new(settings),
            stuck: Vec::new(),
            paging_costs: paging::Costs::new(settings),
            patience: Cycle::NEVER.0 / 2,
        }
    }

    /// From now on a core gives up on a request after `cycles`, whether its answer is late or lost.
    pub fn start_watchdog(&mut self, cycles: u64) {
        self.patience = cycles;
    }

    /// When the core sent the request that it has given up on, if there is one.
    pub fn waiting_since(&self, seat: Seat) -> Option<Cycle> {
        self.groups[seat.group as usize].cores[seat.core.index()].waiting_since
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    /// The group's main memory. The caches may hold newer bytes.
    pub fn memory(&self, group: Group) -> &Memory {
        &self.groups[group as usize].memory
    }

    pub fn cam(&mut self, group: Group) -> &mut Cam {
        &mut self.groups[group as usize].cam
    }

    /// Must precede a sampling time.
    pub fn finish_blocks(&mut self, group: Group) {
        let GroupState { cam, cores, .. } = self.group(group);
        cam.gather(cores);
    }

    /// The checked group's, if all its execution orders are counted.
    pub fn order_counts(&self) -> Option<OrderCounts> {
        self.groups[Group::Checked as usize].cam.order_counts()
    }

    /// Empties every cache, and gives each group `memory`.
    pub fn reset(&mut self, memory: &Memory) {
        self.l2.clear();
        self.glitches.drop_in_flight();
        for group in self.groups.iter_mut().filter(|group| !group.cores.is_empty()) {
            group.reset(memory);
        }
        if !self.stuck.is_empty() {
            self.ask_every_cam();
        }
    }

    pub fn cache_statistics(&self, group: Group, core: CoreId) -> &CacheStatistics {
        &self.groups[group as usize].cores[core.index()].statistics
    }

    pub fn uncore_statistics(&self) -> &UncoreStatistics {
        &self.uncore.statistics
    }

    #[inline(always)]
    fn group(&mut self, group: Group) -> &mut GroupState {
        &mut self.groups[group as usize]
    }

    #[inline(always)]
    fn core(&mut self, seat: Seat) -> &mut core_caches::CoreCaches {
        &mut self.group(seat.group).cores[seat.core.index()]
    }

    #[inline(always)]
    pub fn lost_code(&mut self, seat: Seat) -> &mut LostCode {
        &mut self.core(seat).lost_code
    }
}
