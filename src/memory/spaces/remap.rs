//! What a change of mapping does to page tables and frames.

use std::ops::Range;

use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::{Memory, Space, Tenure, number};
use crate::memory::{Frame, MapChange, PAGE_SIZE, move_pages, pages_within};
use crate::units::{SpaceId, VirtAddr};

/// What a change did beyond its own range.
#[derive(Debug, Default)]
pub struct Aftermath {
    /// They may be in use again already, with other bytes.
    pub freed: Vec<Frame>,
    /// Whether other spaces lost pages too, which they saw through windows.
    pub has_cut_windows: bool,
}

/// The frames that `share_if_equal` has seen, by their page's number and a hash of their bytes.
#[derive(Default)]
pub struct Originals(FxHashMap<(u64, u64), Frame>);

impl Memory {
    pub fn apply(&mut self, id: SpaceId, change: &MapChange) -> Aftermath {
        let mut aftermath = Aftermath::default();
        let is_seen = self.discard(id, change.discarded(), |_| true, &mut aftermath);
        if is_seen {
            self.cut_windows(id, change.discarded(), &mut aftermath);
        }
        let Space { mappings, pages, .. } = self.spaces.entry(id).or_default();
        mappings.apply(change);
        move_pages(pages, change);
        match *change {
            MapChange::Map { ref mapping, ref contents } => self.write(id, mapping.start, contents),
            MapChange::Protect { permissions, .. } => {
                for number in pages_within(pages, change.altered()) {
                    pages.entry(number).and_modify(|page| page.permissions = permissions);
                }
            }
            MapChange::Move { .. } => {
                for number in pages_within(pages, change.discarded()) {
                    if let Some(contents) = self.frames.get_mut(pages[&number].frame) {
                        contents.known_as = VirtAddr(number * PAGE_SIZE);
                    }
                }
            }
            MapChange::Fork { parent } => self.fork(parent, id),
            MapChange::Unmap { .. } => {}
        }
        if self.mappings(id).iter().len() == 0 {
            self.spaces.remove(&id);
        }
        aftermath
    }

    /// Drops the pages in `range` whose tenure is `chosen`. Returns whether a window still names any.
    fn discard(
        &mut self,
        id: SpaceId,
        range: Range<VirtAddr>,
        chosen: impl Fn(Tenure) -> bool,
        aftermath: &mut Aftermath,
    ) -> bool {
        let Some(space) = self.spaces.get_mut(&id) else { return false };
        let mut is_seen = false;
        for number in pages_within(&space.pages, range) {
            let page = space.pages[&number];
            if !chosen(page.tenure) {
                continue;
            }
            space.pages.remove(&number);
            space.written_pages -= u64::from(page.is_counted);
            if self.frames.release(page.frame) {
                aftermath.freed.push(page.frame);
            } else {
                is_seen |= page.tenure == Tenure::Lent;
            }
        }
        is_seen
    }

    /// Takes `lost` pages of `object` out of every window.
    fn cut_windows(&mut self, object: SpaceId, lost: Range<VirtAddr>, aftermath: &mut Aftermath) {
        let mut views = Vec::new();
        for (&id, space) in &self.spaces {
            for mapping in space.mappings.iter() {
                let Some(window) = mapping.window.filter(|window| window.onto == object) else { continue };
                let length = mapping.end - mapping.start;
                let shown_at =
                    |offset: VirtAddr| mapping.start + offset.0.saturating_sub(window.offset).min(length);
                views.push((id, shown_at(lost.start)..shown_at(lost.end)));
            }
        }
        // The order in which frames are freed decides which is handed out next.
        views.sort_by_key(|(id, range)| (*id, range.start));
        for (id, range) in views {
            self.discard(id, range, |tenure| tenure != Tenure::Own, aftermath);
        }
        aftermath.has_cut_windows = true;
    }

    /// Has a process's page share the frame of an earlier one with the same address and bytes, as after `fork`.
    pub fn share_if_equal(&mut self, space: SpaceId, address: VirtAddr, originals: &mut Originals) {
        let page = self.spaces.get_mut(&space).and_then(|space| space.pages.get_mut(&number(address)));
        let Some(page) = page.filter(|page| page.tenure == Tenure::Own) else { return };
        let bytes_of = |frame| self.frames.get(frame).map(|contents| contents.bytes());
        let Some(bytes) = bytes_of(page.frame) else { return };
        let original = *originals.0.entry((number(address), xxh3_64(bytes))).or_insert(page.frame);
        if original != page.frame && bytes_of(original) == Some(bytes) {
            self.frames.share(original);
            self.frames.release(std::mem::replace(&mut page.frame, original));
        }
    }

    fn fork(&mut self, parent: SpaceId, child: SpaceId) {
        let mut copy = self.spaces.get(&parent).filter(|_| parent != child).cloned().unwrap_or_default();
        for page in copy.pages.values_mut() {
            self.frames.share(page.frame);
            // Only a damaged log forks an object.
            if page.tenure == Tenure::Lent {
                page.tenure = Tenure::Own;
            }
        }
        self.spaces.insert(child, copy);
    }
}
