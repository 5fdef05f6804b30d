//! The bytes of an address space.
//!
//! Only pages that were touched exist, and clones share a page until one of them writes it, so a
//! clone is a snapshot.

use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use reptfd_isa::Access;
use rustc_hash::FxHashMap;

use super::{MapChange, Mappings, PAGE_SIZE, Permissions, copy_line, follow, pages_within, pieces};
use crate::host_cache::{self, prefetch};
use crate::units::{LineAddr, VirtAddr};

type Bytes = [u8; PAGE_SIZE as usize];

static ZEROS: Bytes = [0; PAGE_SIZE as usize];

#[derive(Clone, Debug)]
pub struct Page {
    /// `None` until the first write. Boxed, since with the counts beside them the bytes would take
    /// an allocator's next size up, a quarter more.
    #[allow(clippy::redundant_allocation)]
    bytes: Option<Arc<Box<Bytes>>>,
    pub permissions: Permissions,
}

impl Page {
    pub fn bytes(&self) -> &Bytes {
        self.bytes.as_deref().map_or(&ZEROS, |bytes| bytes)
    }

    #[inline]
    pub fn bytes_mut(&mut self) -> &mut Bytes {
        let bytes = self.bytes.get_or_insert_with(|| Arc::new(Box::new(ZEROS)));
        if Arc::strong_count(bytes) != 1 {
            return Arc::<Box<Bytes>>::make_mut(bytes);
        }
        // `make_mut` would lock the bus for weak references, and stall every prefetch in flight.
        fence(Ordering::Acquire);
        // SAFETY: this is the only reference, no weak one is ever made, and the fence orders us
        // after whoever dropped the last other.
        unsafe { &mut *Arc::as_ptr(bytes).cast_mut() }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Memory {
    mappings: Mappings,
    pages: FxHashMap<u64, Page>,
}

impl Memory {
    pub fn mappings(&self) -> &Mappings {
        &self.mappings
    }

    /// The bytes in pages that have been touched.
    pub fn touched(&self) -> u64 {
        self.pages.len() as u64 * PAGE_SIZE
    }

    /// The touched pages in `range`, in order.
    pub fn touched_pages(&self, range: Range<VirtAddr>) -> impl Iterator<Item = VirtAddr> + use<> {
        pages_within(&self.pages, range).into_iter().map(|number| VirtAddr(number * PAGE_SIZE))
    }

    /// Touches the page that holds `address`, if it is mapped.
    #[inline]
    pub fn page(&mut self, address: VirtAddr) -> Option<&mut Page> {
        match self.pages.entry(address.0 / PAGE_SIZE) {
            Entry::Occupied(page) => Some(page.into_mut()),
            Entry::Vacant(place) => {
                let permissions = self.mappings.find(address)?.permissions;
                Some(place.insert(Page { bytes: None, permissions }))
            }
        }
    }

    /// Like `page`, if the page allows `access`.
    #[inline]
    pub fn page_for(&mut self, address: VirtAddr, access: Access) -> Option<&mut Page> {
        self.page(address).filter(|page| page.permissions.allow(access))
    }

    /// Reads whatever the permissions; what is not mapped reads as zeros.
    pub fn read(&self, start: VirtAddr, bytes: &mut [u8]) {
        for (address, piece) in pieces(start, bytes.len(), PAGE_SIZE) {
            let page = self.pages.get(&(address.0 / PAGE_SIZE)).map_or(&ZEROS, Page::bytes);
            let offset = (address.0 % PAGE_SIZE) as usize;
            bytes[piece.clone()].copy_from_slice(&page[offset..offset + piece.len()]);
        }
    }

    /// Writes whatever the permissions; what is not mapped is dropped.
    pub fn write(&mut self, start: VirtAddr, bytes: &[u8]) {
        for (address, piece) in pieces(start, bytes.len(), PAGE_SIZE) {
            if let Some(page) = self.page(address) {
                let offset = (address.0 % PAGE_SIZE) as usize;
                page.bytes_mut()[offset..offset + piece.len()].copy_from_slice(&bytes[piece]);
            }
        }
    }

    /// `read`, for one line of a cache.
    #[inline]
    pub fn read_line(&self, line: LineAddr, bytes: &mut [u8]) {
        let page = self.pages.get(&(line.0 / PAGE_SIZE)).map_or(&ZEROS, Page::bytes);
        let stored = &page[(line.0 % PAGE_SIZE) as usize..][..bytes.len()];
        prefetch(stored, host_cache::LINE);
        copy_line(bytes, stored);
    }

    /// `write`, for one line of a cache.
    #[inline]
    pub fn write_line(&mut self, line: LineAddr, bytes: &[u8]) {
        if let Some(page) = self.page(VirtAddr(line.0)) {
            let stored = &mut page.bytes_mut()[(line.0 % PAGE_SIZE) as usize..][..bytes.len()];
            prefetch(stored, host_cache::LINE);
            copy_line(stored, bytes);
        }
    }

    pub fn apply(&mut self, change: &MapChange) {
        self.mappings.apply(change);
        follow(&mut self.pages, change);
        match change {
            MapChange::Map { mapping, contents } => self.write(mapping.start, contents),
            &MapChange::Protect { permissions, .. } => {
                for number in pages_within(&self.pages, change.altered()) {
                    self.pages.entry(number).and_modify(|page| page.permissions = permissions);
                }
            }
            MapChange::Unmap { .. } | MapChange::Move { .. } => {}
        }
    }
}
