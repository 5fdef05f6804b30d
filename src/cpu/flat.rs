//! Memory with no caches and no timing, shared by all cores of a group.
//!
//! Translated code finds pages through a *view* of the running space: two direct-mapped tables, one
//! for loads and one for stores. An entry is removed before the bytes it points at can move or be
//! shared. A frame that other addresses can write gets bytes that stay put before it is entered. A
//! frame that holds fetched code has no entry for stores, so that writing code is noticed.

mod faults;

use std::ops::Range;

use reptfd_isa::{Access, Trap};
use rustc_hash::FxHashSet;

use super::{Bus, HitTable, Inspect, Issue, Link, LostCode, Peek};
use crate::memory::{CodeLines, Frame, MapChange, Mappings, Memory, PAGE_SIZE, Touch, Translation, pieces};
use crate::units::{CoreId, SpaceId, VirtAddr};

/// In each of the two tables.
pub(super) const ENTRIES: usize = 1 << 16;

/// Enough for every core to run in a space of its own.
const VIEWS: usize = CoreId::LIMIT;

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Entry {
    page: u64,
    /// From a guest address to the host's.
    pub displacement: u64,
}

const EMPTY: Entry = Entry { page: u64::MAX, displacement: 0 };

fn index(address: VirtAddr) -> usize {
    (address.0 / PAGE_SIZE) as usize % ENTRIES
}

#[derive(Default)]
struct View {
    space: SpaceId,
    /// Loads, then stores. `None` until translated code asks for it.
    entries: Option<Box<[Entry]>>,
    /// The indices that have had an entry since the tables were empty.
    entered: FxHashSet<u16>,
    lost: LostCode,
    last_turn: u64,
}

impl View {
    fn forget(&mut self, address: VirtAddr) {
        if let Some(entries) = &mut self.entries {
            entries[index(address)] = EMPTY;
            entries[ENTRIES + index(address)] = EMPTY;
        }
    }

    fn forget_all(&mut self) {
        for index in std::mem::take(&mut self.entered) {
            self.forget(VirtAddr(u64::from(index) * PAGE_SIZE));
        }
    }
}

pub struct FlatMemory {
    memory: Memory,
    /// A view's place here is its bit as a fetcher.
    views: Vec<View>,
    running: usize,
    turns: u64,
    fetched: CodeLines,
    /// Objects' frames that may have an entry for stores in some view.
    stored_through_windows: FxHashSet<Frame>,
    link: Option<VirtAddr>,
    line: u64,
    stuck: Vec<faults::Stuck>,
}

impl Clone for FlatMemory {
    /// Copies the frames whose bytes the original needs to stay put.
    fn clone(&self) -> FlatMemory {
        let mut memory = self.memory.clone();
        for view in &self.views {
            let Some(entries) = &view.entries else { continue };
            for index in view.entered.iter().map(|&index| usize::from(index)) {
                let page = |entry: Entry| self.memory.translate(view.space, VirtAddr(entry.page));
                let windowed = page(entries[index]).filter(|page| page.is_windowed);
                for page in [windowed, page(entries[ENTRIES + index])].into_iter().flatten() {
                    memory.bytes_mut(page.frame);
                }
            }
        }
        FlatMemory { link: self.link, stuck: self.stuck.clone(), ..FlatMemory::new(memory, self.line) }
    }
}

impl FlatMemory {
    pub fn new(memory: Memory, line: u64) -> FlatMemory {
        let mut view = View::default();
        view.lost.add_everything();
        FlatMemory {
            memory,
            views: vec![view],
            running: 0,
            turns: 0,
            fetched: CodeLines::default(),
            stored_through_windows: FxHashSet::default(),
            link: None,
            line,
            stuck: Vec::new(),
        }
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    pub fn is_linked(&self) -> bool {
        self.link.is_some()
    }

    /// All cores share one link, so it must not outlast a core's turn.
    pub fn break_link(&mut self) {
        self.link = None;
    }

    /// Must precede a core's turn.
    #[inline]
    pub fn run_in(&mut self, space: SpaceId) {
        if self.views[self.running].space == space {
            return;
        }
        self.turns += 1;
        self.views[self.running].last_turn = self.turns;
        self.running = self.view_of(space).unwrap_or_else(|| self.make_view(space));
    }

    fn view_of(&self, space: SpaceId) -> Option<usize> {
        self.views.iter().position(|view| view.space == space)
    }

    fn make_view(&mut self, space: SpaceId) -> usize {
        let is_spare = |view: &View| self.memory.mappings(view.space).iter().len() == 0;
        let index = match self.views.iter().position(is_spare) {
            Some(spare) => spare,
            None if self.views.len() < VIEWS => {
                self.views.push(View::default());
                self.views.len() - 1
            }
            None => (0..VIEWS).min_by_key(|&index| self.views[index].last_turn).unwrap_or(0),
        };
        let view = &mut self.views[index];
        view.forget_all();
        view.lost.add_everything();
        view.space = space;
        index
    }

    /// Lets the next clone share the pages that it would have to copy.
    pub fn share_pages(&mut self) {
        for view in &mut self.views {
            view.forget_all();
        }
    }

    fn forget_everything(&mut self) {
        for view in &mut self.views {
            view.forget_all();
            view.lost.add_everything();
        }
    }

    pub fn remap(&mut self, space: SpaceId, change: &MapChange) {
        if let Some(view) = self.view_of(space).map(|index| &mut self.views[index]) {
            for range in [change.discarded(), change.altered()] {
                for page in self.memory.touched_pages(space, range.clone()) {
                    view.forget(page);
                }
                if self.memory.mappings(space).has_code_in(range.clone()) {
                    view.lost.add(range);
                }
            }
        }
        if let MapChange::Fork { parent } = *change
            && let Some(index) = self.view_of(parent)
        {
            self.views[index].forget_all();
        }
        let aftermath = self.memory.apply(space, change);
        for &frame in &aftermath.freed {
            _ = self.fetched.take(frame);
        }
        if aftermath.has_cut_windows {
            self.forget_everything();
        }
        self.hold_stuck_bits();
    }

    /// Writes whatever the permissions.
    pub fn write(&mut self, space: SpaceId, start: VirtAddr, bytes: &[u8]) {
        for (address, piece) in pieces(start, bytes.len(), PAGE_SIZE) {
            if let Some(touch) = self.memory.prepare(space, address, true) {
                self.write_in_page(space, address, touch, &bytes[piece]);
            }
        }
    }

    fn write_in_page(&mut self, space: SpaceId, start: VirtAddr, touch: Touch, bytes: &[u8]) {
        let page = touch.translation;
        let mut is_code = false;
        if self.fetched.has_any_in(page.frame) {
            for (address, _) in pieces(start, bytes.len(), self.line) {
                is_code |= self.fetched.remove(page.frame.line(address, self.line));
            }
        }
        if let Some(view) = self.leave_old_frame(space, start, touch).filter(|_| is_code) {
            let (first, end) = (start.0 & !(self.line - 1), start.0 + bytes.len() as u64);
            self.views[view].lost.add(VirtAddr(first)..VirtAddr(end.next_multiple_of(self.line)));
        }
        if is_code && page.is_windowed {
            for view in &mut self.views {
                view.lost.add_everything();
            }
        }
        if let Some(frame) = self.memory.bytes_mut(page.frame) {
            frame[(start.0 % PAGE_SIZE) as usize..][..bytes.len()].copy_from_slice(bytes);
        }
        self.hold_stuck_bits();
    }

    /// Before a page is written, since its bytes may move. Returns the space's view.
    fn leave_old_frame(&mut self, space: SpaceId, address: VirtAddr, touch: Touch) -> Option<usize> {
        let index = self.view_of(space)?;
        self.views[index].forget(address);
        if touch.copied.is_some_and(|old| self.fetched.has_any_in(old.frame)) {
            let start = VirtAddr(address.0 & !(PAGE_SIZE - 1));
            self.views[index].lost.add(start..start + PAGE_SIZE);
        }
        Some(index)
    }

    fn space(&self) -> SpaceId {
        self.views[self.running].space
    }

    #[inline(always)]
    fn touch(&mut self, address: VirtAddr, access: Access) -> Result<Touch, Trap> {
        self.memory.touch(self.space(), address, access).ok_or(Trap::Memory { address: address.0, access })
    }

    /// Enters the page for loads, and for stores too if one is being made. Returns whether it did that.
    fn enter(&mut self, address: VirtAddr, page: Translation, is_store: bool) -> bool {
        let view = &mut self.views[self.running];
        let Some(entries) = &mut view.entries else { return false };
        let start = address.0 & !(PAGE_SIZE - 1);
        let is_writable = is_store
            && !self.fetched.has_any_in(page.frame)
            && !self.stuck.iter().any(|it| it.is_in(page.frame));
        let host = match is_writable || page.is_windowed {
            true => self.memory.bytes_mut(page.frame).map(|bytes| bytes.as_mut_ptr().cast_const()),
            false => Some(self.memory.bytes(page.frame).as_ptr()),
        };
        let Some(host) = host else { return false };
        let entry =
            Entry { page: start, displacement: (host.expose_provenance() as u64).wrapping_sub(start) };
        if std::mem::replace(&mut entries[index(address)], entry).page == EMPTY.page {
            view.entered.insert(index(address) as u16);
        }
        if is_writable {
            entries[ENTRIES + index(address)] = entry;
            if page.is_windowed {
                self.stored_through_windows.insert(page.frame);
            }
        }
        is_writable == is_store
    }

    /// Returns the value, and the page that it starts in.
    #[inline(always)]
    fn read(&mut self, address: VirtAddr, size: usize) -> Result<(u64, Translation), Trap> {
        let (mut value, offset) = ([0; 8], (address.0 % PAGE_SIZE) as usize);
        let page = self.touch(address, Access::Load)?.translation;
        match self.memory.bytes(page.frame).get(offset..offset + size) {
            Some(bytes) => value[..size].copy_from_slice(bytes),
            None => {
                self.touch(address + (PAGE_SIZE - offset as u64), Access::Load)?;
                self.memory.read(self.space(), address, &mut value[..size]);
            }
        }
        Ok((u64::from_le_bytes(value), page))
    }
}

impl Peek for FlatMemory {
    fn mappings(&self) -> &Mappings {
        self.memory.mappings(self.space())
    }

    fn look(&self, address: VirtAddr, bytes: &mut [u8]) {
        self.memory.read(self.space(), address, bytes);
    }

    fn is_absent(&self, address: VirtAddr) -> bool {
        self.memory.is_absent(self.space(), address)
    }
}

impl Inspect for FlatMemory {
    fn poke(&mut self, _: u64, address: VirtAddr, bytes: &[u8]) {
        self.write(self.space(), address, bytes);
    }
}

impl Bus for FlatMemory {
    #[inline]
    fn load(&mut self, _: Issue<'_>, address: VirtAddr, size: usize) -> Result<u64, Trap> {
        let (value, page) = self.read(address, size)?;
        self.enter(address, page, false);
        Ok(value)
    }

    fn store(&mut self, _: Issue<'_>, address: VirtAddr, size: usize, value: u64) -> Result<(), Trap> {
        let (space, bytes) = (self.space(), &value.to_le_bytes()[..size]);
        if address.0 % PAGE_SIZE + size as u64 > PAGE_SIZE {
            self.memory.check_store(space, address, size)?;
            self.write(space, address, bytes);
            return Ok(());
        }
        let touch = self.touch(address, Access::Store)?;
        self.write_in_page(space, address, touch, bytes);
        self.enter(address, touch.translation, true);
        Ok(())
    }

    fn refill(&mut self, _: Issue<'_>, address: VirtAddr, access: Access) -> bool {
        let Ok(touch) = self.touch(address, access) else { return false };
        if touch.copied.is_some() {
            self.leave_old_frame(self.space(), address, touch);
        }
        self.enter(address, touch.translation, access == Access::Store)
    }

    fn keep_out(&mut self, range: &Range<u64>) {
        for page in range.start / PAGE_SIZE..range.end.div_ceil(PAGE_SIZE) {
            self.views[self.running].forget(VirtAddr(page * PAGE_SIZE));
        }
    }

    fn fetch(&mut self, _: Issue<'_>, address: VirtAddr) -> Result<&[u8], Trap> {
        let page = self.touch(address, Access::Fetch)?.translation;
        self.fetched.insert(page.frame.line(address, self.line));
        self.views[self.running].forget(address);
        if page.is_windowed && self.stored_through_windows.remove(&page.frame) {
            for view in &mut self.views {
                view.forget_all();
            }
        }
        let offset = address.0 % PAGE_SIZE;
        Ok(&self.memory.bytes(page.frame)[offset as usize..=(offset | (self.line - 1)) as usize])
    }

    fn set_link(&mut self, address: VirtAddr) {
        self.link = Some(address);
    }

    fn take_link(&mut self, _: u64, address: VirtAddr) -> Link {
        if self.link.take() == Some(address) { Link::Held } else { Link::Lapsed }
    }

    #[inline]
    fn lost_code(&mut self) -> &mut LostCode {
        &mut self.views[self.running].lost
    }

    fn fetcher(&self) -> u64 {
        1 << self.running
    }

    fn inspect(&mut self) -> &mut dyn Inspect {
        self
    }

    fn hit_table(&mut self) -> HitTable {
        let entries = self.views[self.running].entries.get_or_insert_with(|| vec![EMPTY; 2 * ENTRIES].into());
        HitTable::Pages(entries.as_mut_ptr().cast())
    }
}
