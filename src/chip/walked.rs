//! What the page tables last said of some pages. It is no part of the simulated chip: it spares a
//! refill of the TLB three misses in the host's caches. A page leaves it whenever it is shot down.

use reptfd_isa::Access;

use super::tlb::Mapped;
use crate::memory::{ADDRESS_LIMIT, PAGE_SIZE, SpaceAddr, Translation};
use crate::units::{SpaceId, VirtAddr};

const ENTRIES: u64 = 4093;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Walked {
    page: SpaceAddr,
    mapped: Mapped,
    may_load: bool,
    may_fetch: bool,
}

/// Direct-mapped.
#[derive(Clone)]
pub struct WalkedPages(Box<[Walked]>);

impl Default for WalkedPages {
    fn default() -> WalkedPages {
        WalkedPages(vec![Walked::default(); ENTRIES as usize].into())
    }
}

fn index(page: SpaceAddr) -> usize {
    (page.0 / PAGE_SIZE % ENTRIES) as usize
}

impl WalkedPages {
    /// Only if `access` needs nothing done to the page.
    #[inline(always)]
    pub fn find(&self, space: SpaceId, address: VirtAddr, access: Access) -> Option<Mapped> {
        let page = (address.0 < ADDRESS_LIMIT).then(|| SpaceAddr::new(space, address).page())?;
        let known = &self.0[index(page)];
        let is_allowed = match access {
            Access::Load => known.may_load,
            Access::Store => known.mapped.may_store,
            Access::Fetch => known.may_fetch,
        };
        (known.page == page && is_allowed).then_some(known.mapped)
    }

    pub fn insert(&mut self, space: SpaceId, address: VirtAddr, translation: Translation) {
        let page = SpaceAddr::new(space, address).page();
        let [may_load, may_fetch] = [Access::Load, Access::Fetch].map(|it| translation.permissions.allow(it));
        self.0[index(page)] = Walked { page, mapped: translation.into(), may_load, may_fetch };
    }

    pub fn remove(&mut self, first: SpaceAddr, last: SpaceAddr) {
        let pages = first.page()..=last;
        let count = (last.0 / PAGE_SIZE - first.0 / PAGE_SIZE + 1).min(ENTRIES);
        for nth in 0..count {
            let entry = &mut self.0[(index(first) + nth as usize) % ENTRIES as usize];
            if pages.contains(&entry.page) {
                *entry = Walked::default();
            }
        }
    }
}
