//! The Bloom filters that the paper offers in place of the CAM.
//!
//! A core has one for its loads and one for its stores in each of its last two blocks. A filter
//! cannot say which step used a line, so a hit orders the search after the last step that the filter
//! has seen. That is never too early, and it has already happened, so it makes no circle.
//!
//! Hardware would set bits on every access. Here a hit only leaves its stamp, and the stamps are
//! gathered when another core is about to look, which gives the same bits.

use crate::cpu::LineTable;
use crate::settings::Settings;
use crate::units::{CoreId, LineAddr};

#[derive(Clone)]
struct Filter {
    words: Vec<u64>,
    /// The stamp of the last access put in; zero while it is empty.
    newest: u64,
}

#[derive(Clone, Copy)]
struct Shape {
    bits: u64,
    hashes: u64,
}

impl Shape {
    /// The word and the mask of each of a line's bits.
    fn places(self, line: LineAddr) -> impl Iterator<Item = (usize, u64)> {
        (0..self.hashes).map(move |seed| {
            let hash = xxhash_rust::xxh3::xxh3_64_with_seed(&line.0.to_le_bytes(), seed);
            let bit = ((hash >> 32) * self.bits) >> 32;
            (bit as usize / 64, 1 << (bit % 64))
        })
    }
}

#[derive(Clone)]
struct CoreFilters {
    /// For this block and then the last: loads, stores.
    blocks: [[Filter; 2]; 2],
    /// Stamps up to this one are in the filters already, or too old for them.
    gathered: u64,
}

#[derive(Clone)]
pub struct Bloom {
    shape: Shape,
    cores: Vec<CoreFilters>,
    /// The cores that have moved since their stamps were gathered.
    pub stale: u32,
}

impl Bloom {
    pub fn new(settings: &Settings, cores: usize) -> Bloom {
        let shape = Shape { bits: settings.bloom_bits, hashes: settings.bloom_hashes };
        let filter = Filter { words: vec![0; shape.bits.div_ceil(64) as usize], newest: 0 };
        let block = [filter.clone(), filter];
        let core = CoreFilters { blocks: [block.clone(), block], gathered: 0 };
        Bloom { shape, cores: vec![core; cores], stale: 0 }
    }

    /// `core`, at `position`, starts a block and forgets the last but one.
    pub fn sample(&mut self, core: usize, position: u64) {
        let CoreFilters { blocks, gathered } = &mut self.cores[core];
        *gathered = position;
        blocks.swap(0, 1);
        for filter in &mut blocks[0] {
            filter.words.fill(0);
            filter.newest = 0;
        }
    }

    /// Puts in whichever of a line's accesses are new.
    #[inline(never)]
    pub fn insert(&mut self, core: CoreId, line: LineAddr, (load, store): (u64, u64)) {
        let CoreFilters { blocks: [current, _], gathered } = &mut self.cores[core.index()];
        for (filter, stamp) in current.iter_mut().zip([load, store]).filter(|(_, stamp)| stamp > gathered) {
            for (word, mask) in self.shape.places(line) {
                filter.words[word] |= mask;
            }
            filter.newest = filter.newest.max(stamp);
        }
    }

    /// Brings `core`'s filters up to date with its L1.
    pub fn gather(&mut self, core: CoreId, l1d: &LineTable) {
        let gathered = self.cores[core.index()].gathered;
        let mut newest = gathered;
        for slot in l1d.slots() {
            let (load, store) = l1d.stamps(slot);
            if load.max(store) > gathered
                && let Some((line, _)) = l1d.held(slot)
            {
                self.insert(core, line, (load, store));
                newest = newest.max(load).max(store);
            }
        }
        // The newest step may have only begun, and may yet stamp another line.
        self.cores[core.index()].gathered = gathered.max(newest.saturating_sub(1));
        self.stale &= !core.bit();
    }

    /// Stamps no earlier than those of `core`'s recent load and store of `line`, if it may have any.
    pub fn stamps(&self, core: CoreId, line: LineAddr) -> (u64, u64) {
        let newest = |kind: usize| {
            let mut filters = self.cores[core.index()].blocks.iter().map(|block| &block[kind]);
            let has = |filter: &&Filter| {
                filter.newest != 0
                    && self.shape.places(line).all(|(word, mask)| filter.words[word] & mask != 0)
            };
            filters.find(has).map_or(0, |filter| filter.newest)
        };
        (newest(0), newest(1))
    }
}
