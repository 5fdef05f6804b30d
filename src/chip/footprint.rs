//! Which lines a stretch of a run has used, and where.
//!
//! A flipped bit changes nothing until its entry is used. So a run with the flip is the run without
//! it, for as long as the footprints of that one miss the entry. Whatever reads, writes, moves or
//! drops an entry must therefore `note` its line; noting too much only costs time.

use super::{Cell, Chip, Flip, Store, burst};
use crate::memory::LineSet;
use crate::units::{CoreId, Group, LineAddr};

#[derive(Clone, Copy)]
pub enum Place {
    L1d(CoreId),
    L1i(CoreId),
    /// Its entry in the L2 and the directory, and through those any L1 data cache's copy.
    L2,
    /// Main memory, and every place that `L2` stands for.
    Memory,
}

/// One group's.
#[derive(Clone, Default)]
pub struct Footprint {
    l1d: Vec<LineSet>,
    l1i: Vec<LineSet>,
    l2: LineSet,
    memory: LineSet,
    /// The lowest address bit in a tag of the L1 data cache, and of the L2.
    tag_shifts: (u32, u32),
    pub traffic: Traffic,
}

/// Counts that rise whenever a group sends a message of some kind.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub on_network: u64,
    pub writebacks: u64,
    pub in_controllers: u64,
}

#[derive(Clone, Default)]
pub struct Tracker {
    footprint: Footprint,
    /// By core, the newest stamp in its L1 when the footprint began.
    stamps: Vec<u64>,
    /// Since the start of the run, when the footprint began.
    traffic: Traffic,
}

impl Footprint {
    /// The host's memory that it takes.
    pub fn bytes(&self) -> u64 {
        self.l1d.iter().chain(&self.l1i).chain([&self.l2, &self.memory]).map(LineSet::bytes).sum()
    }

    /// Whether this stretch could have gone otherwise, had it begun with `flip`.
    pub fn meets(&self, &Flip { store, cell: Cell { seat, line }, bit, count, is_coded }: &Flip) -> bool {
        if is_coded && !store.holds_data() {
            // Any look-up in its set decodes it.
            return true;
        }
        let field = burst(bit, count, 64);
        let mistaken_for = match store {
            Store::L1dTag => LineAddr(line.0 ^ field << self.tag_shifts.0),
            Store::L2Tag => LineAddr(line.0 ^ field << self.tag_shifts.1),
            _ => line,
        };
        [line, mistaken_for].into_iter().any(|line| {
            let in_uncore = || self.l2.contains(line) || self.memory.contains(line);
            match store {
                Store::L1dData | Store::L1dTag => self.l1d[seat.core.index()].contains(line) || in_uncore(),
                Store::L1iData => self.l1i[seat.core.index()].contains(line),
                Store::L2Data | Store::L2Tag | Store::Directory => in_uncore(),
                Store::Dram => self.memory.contains(line),
                // Their uses are not tracked.
                Store::L1dState
                | Store::L1iState
                | Store::L2State
                | Store::L2Group
                | Store::Tlb
                | Store::Cam => true,
            }
        })
    }
}

impl Tracker {
    #[cold]
    pub fn note(&mut self, place: Place, line: LineAddr) {
        match place {
            Place::L1d(core) => self.footprint.l1d[core.index()].insert(line),
            Place::L1i(core) => self.footprint.l1i[core.index()].insert(line),
            Place::L2 => self.footprint.l2.insert(line),
            Place::Memory => self.footprint.memory.insert(line),
        }
    }
}

impl Chip {
    /// What `group` has used since the last call. The first call starts the tracking, which changes
    /// no timing.
    pub fn take_footprint(&mut self, group: Group) -> Footprint {
        let (traffic, l2_shift) = (self.traffic(group), self.l2.tag_shift());
        let state = self.group(group);
        let by_core = vec![LineSet::default(); state.cores.len()];
        let tag_shifts = (state.cores.first().map_or(0, |caches| caches.l1d.tag_shift()), l2_shift);
        let empty = Footprint { l1d: by_core.clone(), l1i: by_core, tag_shifts, ..Footprint::default() };
        let tracker = state.tracker.get_or_insert_with(|| {
            let stamps = vec![0; state.cores.len()];
            Box::new(Tracker { footprint: empty.clone(), stamps, traffic })
        });
        let mut footprint = std::mem::replace(&mut tracker.footprint, empty);
        let before = std::mem::replace(&mut tracker.traffic, traffic);
        footprint.traffic = Traffic {
            on_network: traffic.on_network - before.on_network,
            writebacks: traffic.writebacks - before.writebacks,
            in_controllers: traffic.in_controllers - before.in_controllers,
        };

        for ((caches, hits), newest) in
            state.cores.iter_mut().zip(&mut footprint.l1d).zip(&mut tracker.stamps)
        {
            let since = *newest;
            for slot in caches.l1d.slots() {
                let (load, store) = caches.l1d.stamps(slot);
                if let Some((line, _)) = caches.l1d.held(slot).filter(|_| load.max(store) >= since) {
                    hits.insert(line);
                    *newest = load.max(store).max(*newest);
                }
            }
            // Translated code may leave no stamps, so the first use of each line must go the slow way.
            caches.tlb.close_permits(&mut caches.l1d);
            // A core skips the fetches that it knows would hit, unless it is made to forget.
            caches.lost_code.add_everything();
        }
        footprint
    }

    pub fn stop_tracking(&mut self) {
        for group in &mut self.groups {
            group.tracker = None;
        }
    }

    pub fn traffic(&self, group: Group) -> Traffic {
        // Either group's miss may evict this one's lines.
        let uncore = self.uncore_statistics();
        let mut traffic =
            Traffic { on_network: uncore.l2_evictions, writebacks: 0, in_controllers: uncore.memory_writes };
        for counted in self.groups[group as usize].cores.iter().map(|caches| &caches.statistics) {
            traffic.on_network += counted.load_misses + counted.store_misses + counted.fetch_misses;
            traffic.writebacks += counted.writebacks;
            traffic.in_controllers += counted.l2_misses;
        }
        traffic
    }
}
