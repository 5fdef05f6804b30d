//! Each checked core's memory of the lines it used in its last two blocks, searched on every miss.
//!
//! It is not a list. A line still in an L1 carries stamps of its last load and store there, and the
//! directory says which L1s to ask. Only a line that leaves an L1 while its stamps are recent needs
//! an entry here. With `orders.filter = "bloom"`, Bloom filters answer the searches instead.

use super::bloom::Bloom;
use super::census::{Census, OrderCounts};
use super::conflict::{Conflict, Search};
use super::core_caches::CoreCaches;
use super::victims::{Victim, Victims};
use crate::cpu::LineTable;
use crate::memory::ADDRESS_LIMIT;
use crate::settings::{OrderFilter, Settings};
use crate::units::{CoreId, LineAddr};

/// What one core's CAM would be in hardware. An entry has a line's address, whether it was stored
/// to, and the access's number.
#[derive(Clone, Copy)]
struct Layout {
    entries: u64,
    line_shift: u32,
    address_bits: u32,
    counter_bits: u32,
}

impl Layout {
    fn new(settings: &Settings) -> Layout {
        // Under LReplay the oldest block can begin up to a unit earlier.
        let entries = 2 * settings.span * settings.memory_units + (1 << settings.period_shift()) - 1;
        let line_shift = settings.line.ilog2();
        let counter_bits = entries.next_power_of_two().ilog2();
        Layout { entries, line_shift, address_bits: ADDRESS_LIMIT.ilog2() - line_shift, counter_bits }
    }

    fn width(self) -> u64 {
        (self.address_bits + 1 + self.counter_bits).into()
    }
}

#[derive(Clone)]
pub struct Cam {
    layout: Layout,
    enabled: bool,
    /// Whether a block can begin before its span does.
    has_early_blocks: bool,
    /// By core, its position when its current block began.
    block_start: [u64; CoreId::LIMIT],
    /// By core, its position when the block before began. Later stamps are in the CAM.
    horizon: [u64; CoreId::LIMIT],
    /// Of this span, then of the last.
    victims: [Victims; 2],
    bloom: Option<Box<Bloom>>,
    census: Option<Box<Census>>,
    /// Found since the recorder last took them.
    pub conflicts: Vec<Conflict>,
}

impl Cam {
    pub(super) fn new(settings: &Settings, cores: usize) -> Cam {
        Cam {
            layout: Layout::new(settings),
            enabled: false,
            has_early_blocks: settings.period_shift() != 0,
            block_start: [0; CoreId::LIMIT],
            horizon: [0; CoreId::LIMIT],
            victims: Default::default(),
            bloom: (settings.order_filter == OrderFilter::Bloom).then(|| Bloom::new(settings, cores).into()),
            census: settings.count_all_orders.then(Box::default),
            conflicts: Vec::new(),
        }
    }

    /// The bits that one core's CAM or filters would take in hardware.
    pub fn storage_bits(settings: &Settings) -> u64 {
        let layout = Layout::new(settings);
        match settings.order_filter {
            OrderFilter::Cam => layout.entries * layout.width(),
            OrderFilter::Bloom => 4 * (settings.bloom_bits + u64::from(layout.counter_bits)),
        }
    }

    pub(super) fn order_counts(&self) -> Option<OrderCounts> {
        self.census.as_ref().map(|census| census.counts)
    }

    /// Call when `core` has made steps, and before any other does.
    #[inline]
    pub fn moved(&mut self, core: CoreId) {
        if let Some(bloom) = &mut self.bloom {
            bloom.stale |= core.bit();
        }
    }

    /// Brings the Bloom filters, if there are any, up to date.
    #[inline]
    pub(super) fn gather(&mut self, cores: &[CoreCaches]) {
        if let Some(bloom) = &mut self.bloom {
            for core in CoreId::each(bloom.stale) {
                bloom.gather(core, &cores[core.index()].l1d);
            }
        }
    }

    /// Starts to record, with nothing before `positions` in the CAM.
    pub fn restart(&mut self, positions: impl Iterator<Item = u64> + Clone) {
        self.enabled = true;
        self.conflicts.clear();
        self.sample(positions.clone());
        self.sample(positions);
    }

    /// A sampling time: each core, at its position, starts a block and forgets the last but one.
    pub fn sample(&mut self, positions: impl Iterator<Item = u64>) {
        for (core, position) in positions.enumerate() {
            self.horizon[core] = std::mem::replace(&mut self.block_start[core], position);
            if let Some(bloom) = &mut self.bloom {
                bloom.sample(core, position);
            }
        }
        if self.has_early_blocks {
            let [newer, older] = &mut self.victims;
            let is_recent =
                |victim: &&Victim| victim.stamps.0.max(victim.stamps.1) > self.horizon[victim.core.index()];
            for &victim in older.iter().filter(is_recent) {
                newer.insert(victim);
            }
        }
        self.victims.swap(0, 1);
        self.victims[0].clear();
    }

    #[inline]
    pub(super) fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// Remembers stamps that `core`'s L1 cannot, as when `line` is leaving it.
    #[inline(always)]
    pub(super) fn keep(&mut self, core: CoreId, line: LineAddr, stamps: (u64, u64)) {
        if self.enabled && stamps.0.max(stamps.1) > self.horizon[core.index()] {
            if let Some(bloom) = &mut self.bloom {
                return bloom.insert(core, line, stamps);
            }
            self.victims[0].insert(Victim { line, stamps, core });
        }
    }

    /// Notes the conflicts of a miss on `line`, which `holders` have in their L1s.
    #[inline(always)]
    pub(super) fn search(
        &mut self,
        search: Search,
        line: LineAddr,
        holders: impl Iterator<Item = CoreId>,
        cores: &[CoreCaches],
    ) {
        if self.bloom.is_some() {
            self.search_filters(search, line, cores);
        } else {
            self.search_victims(search, line);
            for holder in holders {
                let l1d = &cores[holder.index()].l1d;
                if let Some(slot) = l1d.find(line) {
                    search.compare(holder, l1d.stamps(slot), &self.horizon, &mut self.conflicts);
                }
            }
        }
        if self.census.is_some() {
            self.count(search, line);
        }
    }

    #[inline(never)]
    fn search_filters(&mut self, search: Search, line: LineAddr, cores: &[CoreCaches]) {
        self.gather(cores);
        for source in CoreId::all(cores.len()).filter(|&source| source != search.core) {
            let stamps = self.bloom.as_ref().map_or((0, 0), |bloom| bloom.stamps(source, line));
            search.compare(source, stamps, &self.horizon, &mut self.conflicts);
        }
    }

    #[inline(never)]
    fn count(&mut self, search: Search, line: LineAddr) {
        let sources = self.conflicts.iter().rev().map_while(|conflict| match *conflict {
            Conflict::After { core, position, source, .. } => {
                ((core, position) == (search.core, search.position)).then_some(source.bit())
            }
            Conflict::Everything { .. } => None,
        });
        let recorded = sources.fold(0, |set, source| set | source);
        if let Some(census) = &mut self.census {
            census.count(search, line, recorded);
        }
    }

    #[inline(always)]
    fn search_victims(&mut self, search: Search, line: LineAddr) {
        for victims in self.victims.iter_mut().filter(|victims| !victims.are_all_of(search.core)) {
            for victim in victims.of(line) {
                search.compare(victim.core, victim.stamps, &self.horizon, &mut self.conflicts);
            }
        }
    }

    /// Orders a step after `source`'s store at `position`, unless the pending periods do.
    pub(super) fn follow(&mut self, search: Search, source: CoreId, position: u64) {
        if self.enabled {
            search.compare(source, (0, position + 1), &self.horizon, &mut self.conflicts);
        }
    }

    pub(super) fn conflict_with_everything(&mut self, core: CoreId, position: u64) {
        let conflict = Conflict::Everything { core, position };
        if self.enabled && self.conflicts.last() != Some(&conflict) {
            self.conflicts.push(conflict);
        }
    }
}

/// The entries as hardware would hold them, for a fault to strike.
impl Cam {
    pub(super) fn width(&self) -> u64 {
        self.layout.width()
    }

    /// The lines that `core`'s CAM has an entry for. Bloom filters have none.
    pub(super) fn lines(&self, core: CoreId, l1d: &LineTable) -> Vec<LineAddr> {
        let held = l1d.slots().filter_map(|slot| Some((l1d.held(slot)?.0, l1d.stamps(slot))));
        let victims = self.victims.iter().flat_map(Victims::iter).filter(|victim| victim.core == core);
        let is_recent = |&(_, (load, store)): &(LineAddr, (u64, u64))| {
            self.enabled && self.bloom.is_none() && load.max(store) > self.horizon[core.index()]
        };
        let entries = held.chain(victims.map(|victim| (victim.line, victim.stamps)));
        entries.filter(is_recent).map(|(line, _)| line).collect()
    }

    /// Flips `bits` in the entry of `core`'s newest access to `line`.
    pub(super) fn flip(&mut self, core: CoreId, l1d: &mut LineTable, line: LineAddr, bits: u64) {
        // The entry is taken from where it is, and what it has become expires as a victim's does.
        let (horizon, mut newest) = (self.horizon[core.index()], (0, false));
        let mut take = |(load, store): (u64, u64)| {
            newest = newest.max((load, false)).max((store, true));
            (load.min(horizon), store.min(horizon))
        };
        if let Some(slot) = l1d.find(line) {
            l1d.set_stamps(slot, take(l1d.stamps(slot)));
        }
        for victim in self.victims.iter_mut().flat_map(Victims::iter_mut) {
            if (victim.core, victim.line) == (core, line) {
                victim.stamps = take(victim.stamps);
            }
        }
        let Layout { line_shift, address_bits, .. } = self.layout;
        let line = LineAddr(line.0 ^ (bits % (1 << address_bits)) << line_shift);
        let (stamp, is_store) =
            (newest.0 ^ bits >> (address_bits + 1), newest.1 ^ (bits >> address_bits & 1 != 0));
        self.keep(core, line, if is_store { (0, stamp) } else { (stamp, 0) });
    }
}
