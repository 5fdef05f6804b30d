//! Counts every execution order, however far apart its accesses, to learn how many need no record.
//!
//! An execution order is a direct dependence between two cores: a core's first load of a line after
//! another's store, or a store after another core's loads or store. Each of those is a miss, so
//! hits need no look.

use rustc_hash::FxHashMap;

use super::conflict::Search;
use crate::units::LineAddr;

/// Sets of cores.
#[derive(Clone, Copy, Default)]
struct Users {
    last_writer: u32,
    readers_since: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct OrderCounts {
    pub all: u64,
    /// Those for which nothing was recorded.
    pub inferred: u64,
}

#[derive(Clone, Default)]
pub struct Census {
    lines: FxHashMap<LineAddr, Users>,
    pub counts: OrderCounts,
}

impl Census {
    /// `recorded` is the set of cores that the search has been ordered after.
    pub(super) fn count(&mut self, search: Search, line: LineAddr, recorded: u32) {
        let (users, own) = (self.lines.entry(line).or_default(), search.core.bit());
        let earlier = if search.is_store {
            let before = std::mem::replace(users, Users { last_writer: own, readers_since: 0 });
            before.last_writer | before.readers_since
        } else {
            let is_first = users.readers_since & own == 0;
            users.readers_since |= own;
            if is_first { users.last_writer } else { 0 }
        };
        self.counts.all += u64::from((earlier & !own).count_ones());
        self.counts.inferred += u64::from((earlier & !own & !recorded).count_ones());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::CoreId;

    #[test]
    fn only_direct_dependences_count() {
        let mut census = Census::default();
        let mut miss = |core, is_store, recorded| {
            census.count(Search { core: CoreId(core), position: 0, is_store }, LineAddr(64), recorded);
            (census.counts.all, census.counts.inferred)
        };
        assert_eq!(miss(0, true, 0), (0, 0));
        assert_eq!(miss(1, false, 0b1), (1, 0));
        assert_eq!(miss(1, false, 0), (1, 0), "the line was only evicted");
        assert_eq!(miss(2, false, 0), (2, 1));
        assert_eq!(miss(2, true, 0b10), (4, 2));
        assert_eq!(miss(3, false, 0b111), (5, 2), "the first store is overwritten");
    }
}
