//! Page tables, and what a first touch or a first store does to them.
//!
//! A page gets its frame when it is first touched, and a frame that `fork` or a private window
//! shares is copied at the first store. Neither changes what any address holds, so the groups do
//! both for themselves, whenever they come to it, and no log speaks of frames. Only a page that a
//! window's object lacks needs the kernel.

mod remap;

pub use remap::Originals;

use std::ops::Range;
use std::sync::LazyLock;

use reptfd_isa::{Access, Trap};
use rustc_hash::FxHashMap;

use super::frames::{Bytes, Frame, Frames, RUN, ZEROS};
use super::{Mapping, Mappings, PAGE_SIZE, Permissions, SpaceAddr, copy_line, pages_within, pieces};
use crate::host_cache::{self, prefetch};
use crate::units::{LineAddr, SpaceId, VirtAddr};

/// What a page costs that shares another's frame. Without it, forking would be free of the limit.
const ENTRY_BYTES: u64 = 128;

/// Whose frame a page names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Tenure {
    /// The page's own, though relatives may share it until one of them stores.
    Own,
    /// The own frame of an object's page, which windows may name too.
    Lent,
    /// An object's, until the first store.
    Borrowed,
    /// That of an object's page, which is its home.
    Shared(SpaceAddr),
}

#[derive(Clone, Copy, Debug)]
struct Page {
    frame: Frame,
    permissions: Permissions,
    tenure: Tenure,
    is_written: bool,
    /// Whether it stands for its guest page in `written_pages`.
    is_counted: bool,
}

#[derive(Clone, Debug, Default)]
struct Space {
    mappings: Mappings,
    pages: FxHashMap<u64, Page>,
    written_pages: u64,
}

/// Where a page is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Translation {
    pub frame: Frame,
    pub home: SpaceAddr,
    pub permissions: Permissions,
    /// Whether a store may go straight to the frame.
    pub is_ready_for_stores: bool,
    /// Whether the frame is an object's, which other addresses may write.
    pub is_windowed: bool,
}

/// What it took to make a page ready for an access.
#[derive(Clone, Copy, Debug)]
pub struct Touch {
    pub translation: Translation,
    /// Whether a real kernel would have taken a page fault.
    pub is_fault: bool,
    /// The page as it was, if it has been copied from there.
    pub copied: Option<Translation>,
}

#[derive(Clone, Debug)]
pub struct Memory {
    spaces: FxHashMap<SpaceId, Space>,
    frames: Frames,
    /// Our pages in one of the guest's.
    guest_page: u64,
}

fn number(address: VirtAddr) -> u64 {
    address.0 / PAGE_SIZE
}

/// The others in the aligned group of `count` pages.
fn neighbours(pages: &FxHashMap<u64, Page>, page: u64, count: u64) -> impl Iterator<Item = (u64, &Page)> {
    (1..count).filter_map(move |other| Some((page ^ other, pages.get(&(page ^ other))?)))
}

impl Memory {
    /// `page_size` is what the guest is told. It decides only what is counted.
    pub fn new(page_size: u64) -> Memory {
        Memory { spaces: FxHashMap::default(), frames: Frames::default(), guest_page: page_size / PAGE_SIZE }
    }

    pub fn spaces(&self) -> impl Iterator<Item = SpaceId> {
        self.spaces.keys().copied()
    }

    pub fn mappings(&self, space: SpaceId) -> &Mappings {
        static NONE: LazyLock<Mappings> = LazyLock::new(Mappings::default);
        self.spaces.get(&space).map_or_else(|| &*NONE, |space| &space.mappings)
    }

    /// The bytes of physical memory in use.
    pub fn touched(&self) -> u64 {
        self.frames.in_use() * PAGE_SIZE + self.frames.further_users() * ENTRY_BYTES
    }

    /// The bytes in the space's own pages that have been written. Unlike `touched`, this is the same
    /// after a rollback, so the guest may be told.
    pub fn written_bytes(&self, space: SpaceId) -> u64 {
        self.spaces.get(&space).map_or(0, |space| space.written_pages) * self.guest_page * PAGE_SIZE
    }

    /// `written_bytes`, with the written pages of objects that the space has windows on.
    pub fn resident_bytes(&self, space: SpaceId) -> u64 {
        let seen_through = |mapping: &Mapping| {
            let window = mapping.window?;
            let (pages, start) = (&self.spaces.get(&window.onto)?.pages, VirtAddr(window.offset));
            let within = pages_within(pages, start..start + (mapping.end - mapping.start));
            Some(within.iter().filter(|number| pages[number].is_counted).count() as u64)
        };
        let windowed: u64 = self.mappings(space).iter().filter_map(seen_through).sum();
        self.written_bytes(space) + windowed * self.guest_page * PAGE_SIZE
    }

    /// The touched pages in `range`, in order.
    pub fn touched_pages(&self, space: SpaceId, range: Range<VirtAddr>) -> Vec<VirtAddr> {
        let numbers = self.spaces.get(&space).map(|space| pages_within(&space.pages, range));
        numbers.into_iter().flatten().map(|number| VirtAddr(number * PAGE_SIZE)).collect()
    }

    /// Those of them that have been written, which a rollback does not forget.
    pub fn written_pages(&self, space: SpaceId, range: Range<VirtAddr>) -> Vec<VirtAddr> {
        let mut pages = self.touched_pages(space, range);
        pages.retain(|&page| self.spaces[&space].pages[&number(page)].is_written);
        pages
    }

    /// The first of `length` bytes at `start` that is behind a window, in a page that the object lacks.
    pub fn first_absent(&self, space: SpaceId, start: VirtAddr, length: u64) -> Option<VirtAddr> {
        let end = VirtAddr(start.0.saturating_add(length));
        self.mappings(space).overlapping(start..end).find_map(|mapping| {
            let (window, mut next) = (mapping.window?, start.max(mapping.start));
            while next < end.min(mapping.end) {
                let offset = VirtAddr(window.offset) + (next - mapping.start);
                next = match self.mappings(window.onto).find(offset) {
                    Some(present) if present.window.is_none() => next + (present.end - offset),
                    _ if self.translate(space, next).is_some() => VirtAddr((number(next) + 1) * PAGE_SIZE),
                    _ => return Some(next),
                };
            }
            None
        })
    }

    /// Whether all of `length` bytes at `start` allow `access` and need nothing from the kernel.
    pub fn allows(&self, space: SpaceId, start: VirtAddr, length: u64, access: Access) -> bool {
        self.mappings(space).first_denied(start, length, access).is_none()
            && self.first_absent(space, start, length).is_none()
    }

    pub fn is_absent(&self, space: SpaceId, address: VirtAddr) -> bool {
        self.translate(space, address).is_none() && self.first_absent(space, address, 1).is_some()
    }

    /// A store that traps must have changed nothing, even in the first of its two lines or pages.
    pub fn check_store(&self, space: SpaceId, start: VirtAddr, size: usize) -> Result<(), Trap> {
        let is_refused = |&(address, _): &(VirtAddr, _)| match self.translate(space, address) {
            Some(page) => !page.permissions.allow(Access::Store),
            None => !self.allows(space, address, 1, Access::Store),
        };
        match pieces(start, size, PAGE_SIZE).find(is_refused) {
            Some((address, _)) => Err(Trap::Memory { address: address.0, access: Access::Store }),
            None => Ok(()),
        }
    }

    /// Where the page that holds `address` is, if it has been touched.
    #[inline]
    pub fn translate(&self, space: SpaceId, address: VirtAddr) -> Option<Translation> {
        let page = self.spaces.get(&space)?.pages.get(&number(address))?;
        let own = SpaceAddr::new(space, VirtAddr(address.0 & !(PAGE_SIZE - 1)));
        let home = if let Tenure::Shared(home) = page.tenure { home } else { own };
        Some(Translation {
            frame: page.frame,
            home,
            permissions: page.permissions,
            is_ready_for_stores: page.is_written
                && page.permissions.allow(Access::Store)
                && !self.needs_copy(page),
            is_windowed: page.tenure != Tenure::Own,
        })
    }

    #[inline]
    fn needs_copy(&self, page: &Page) -> bool {
        match page.tenure {
            Tenure::Own => self.frames.is_shared(page.frame),
            Tenure::Borrowed => true,
            Tenure::Lent | Tenure::Shared(_) => false,
        }
    }

    /// The frame that has the bytes at `address`, even if only another space has touched it.
    pub fn frame_at(&self, space: SpaceId, address: VirtAddr) -> Option<Frame> {
        let through_window = || {
            let behind = self.behind(self.mappings(space).find(address)?, address)?;
            self.translate(behind.space(), behind.address())
        };
        self.translate(space, address).or_else(through_window).map(|translation| translation.frame)
    }

    /// The object's page that a window shows at `address`, if the object has it.
    fn behind(&self, mapping: &Mapping, address: VirtAddr) -> Option<SpaceAddr> {
        let window = mapping.window?;
        let offset = VirtAddr((window.offset + (address - mapping.start)) & !(PAGE_SIZE - 1));
        let present = self.mappings(window.onto).find(offset)?;
        present.window.is_none().then(|| SpaceAddr::new(window.onto, offset))
    }

    /// Makes the page that holds `address` ready for `access`. `None`, with nothing done, if it traps.
    #[inline]
    pub fn touch(&mut self, space: SpaceId, address: VirtAddr, access: Access) -> Option<Touch> {
        let is_store = access == Access::Store;
        match self.translate(space, address) {
            Some(known) if !known.permissions.allow(access) => None,
            Some(translation) if !is_store || translation.is_ready_for_stores => {
                Some(Touch { translation, is_fault: false, copied: None })
            }
            None if !self.allows(space, address, 1, access) => None,
            _ => self.prepare(space, address, is_store),
        }
    }

    /// `touch`, whatever the permissions.
    #[inline(never)]
    pub fn prepare(&mut self, space: SpaceId, address: VirtAddr, is_store: bool) -> Option<Touch> {
        let (mut is_fault, mut copied) = (false, None);
        if self.translate(space, address).is_none() {
            self.enter(space, address, is_store)?;
            is_fault = neighbours(&self.spaces[&space].pages, number(address), self.guest_page).count() == 0;
        }
        if is_store {
            copied = self.unshare(space, address);
            is_fault |= copied.is_some();
            self.mark_written(space, address);
        }
        Some(Touch { translation: self.translate(space, address)?, is_fault, copied })
    }

    /// Gives a mapped page its frame.
    fn enter(&mut self, space: SpaceId, address: VirtAddr, is_store: bool) -> Option<()> {
        let mapping = self.mappings(space).find(address)?;
        let (permissions, window, behind) =
            (mapping.permissions, mapping.window, self.behind(mapping, address));
        let (frame, tenure) = match (window, behind) {
            (Some(window), Some(home)) => {
                let frame = self.prepare(home.space(), home.address(), false)?.translation.frame;
                self.spaces.get_mut(&home.space())?.pages.get_mut(&number(home.address()))?.tenure =
                    Tenure::Lent;
                self.frames.share(frame);
                self.frames.get_mut(frame)?.known_as = VirtAddr(number(address) * PAGE_SIZE);
                (frame, if window.is_shared { Tenure::Shared(home) } else { Tenure::Borrowed })
            }
            // A checkpoint brings a private copy whole, even if the object has lost the page since.
            (Some(window), None) if window.is_shared || !is_store => return None,
            _ => (self.allocate(space, number(address)), Tenure::Own),
        };
        let page = Page { frame, permissions, tenure, is_written: false, is_counted: false };
        self.spaces.get_mut(&space)?.pages.insert(number(address), page);
        Some(())
    }

    fn allocate(&mut self, space: SpaceId, page: u64) -> Frame {
        let is_in_place = |&(number, other): &(u64, &Page)| {
            matches!(other.tenure, Tenure::Own | Tenure::Lent)
                && u64::from(other.frame.0) % RUN == number % RUN
        };
        let beside = neighbours(&self.spaces[&space].pages, page, RUN).filter(is_in_place);
        self.frames.allocate(page, beside.map(|(_, other)| other.frame))
    }

    /// Copies a private page whose frame others have too, and returns it as it was.
    fn unshare(&mut self, space: SpaceId, address: VirtAddr) -> Option<Translation> {
        let before = self.translate(space, address)?;
        if !self.needs_copy(self.spaces[&space].pages.get(&number(address))?) {
            return None;
        }
        let frame = self.allocate(space, number(address));
        self.frames.copy(before.frame, frame);
        self.frames.release(before.frame);
        let page = self.spaces.get_mut(&space)?.pages.get_mut(&number(address))?;
        (page.frame, page.tenure) = (frame, Tenure::Own);
        Some(before)
    }

    pub fn mark_written(&mut self, space: SpaceId, address: VirtAddr) {
        let number = number(address);
        let Some(Space { pages, written_pages, .. }) = self.spaces.get_mut(&space) else { return };
        let is_first = neighbours(pages, number, self.guest_page).all(|(_, other)| !other.is_counted);
        let Some(page) = pages.get_mut(&number).filter(|page| !page.is_written) else { return };
        page.is_written = true;
        if let Tenure::Shared(home) = page.tenure {
            return self.mark_written(home.space(), home.address());
        }
        page.is_counted = is_first;
        *written_pages += u64::from(is_first);
    }

    /// Reads whatever the permissions; what is not there reads as zeros.
    pub fn read(&self, space: SpaceId, start: VirtAddr, bytes: &mut [u8]) {
        for (address, piece) in pieces(start, bytes.len(), PAGE_SIZE) {
            let page = self.frame_at(space, address).map_or(&ZEROS, |frame| self.bytes(frame));
            bytes[piece.clone()].copy_from_slice(&page[(address.0 % PAGE_SIZE) as usize..][..piece.len()]);
        }
    }

    /// Writes whatever the permissions; what is not there is dropped.
    pub fn write(&mut self, space: SpaceId, start: VirtAddr, bytes: &[u8]) {
        for (address, piece) in pieces(start, bytes.len(), PAGE_SIZE) {
            let ready = self.translate(space, address).filter(|known| known.is_ready_for_stores);
            let page = ready.or_else(|| Some(self.prepare(space, address, true)?.translation));
            if let Some(page) = page.and_then(|page| self.bytes_mut(page.frame)) {
                page[(address.0 % PAGE_SIZE) as usize..][..piece.len()].copy_from_slice(&bytes[piece]);
            }
        }
    }

    pub fn frames(&self) -> impl Iterator<Item = Frame> {
        self.frames.all()
    }

    pub fn bytes_in_frames(&self) -> u64 {
        self.frames.in_use() * PAGE_SIZE
    }

    /// The host's memory that its frames take, besides what `other` has too.
    pub fn bytes_not_shared_with(&self, other: Option<&Memory>) -> u64 {
        let is_own =
            |&frame: &Frame| other.is_none_or(|other| !std::ptr::eq(self.bytes(frame), other.bytes(frame)));
        self.frames().filter(is_own).count() as u64 * PAGE_SIZE
    }

    /// Whether each frame has the same address and bytes in both.
    pub fn has_the_frames_of(&self, other: &Memory) -> bool {
        let is_same = |frame| {
            self.frames.get(frame).zip(other.frames.get(frame)).is_some_and(|(ours, theirs)| {
                ours.known_as == theirs.known_as
                    && (std::ptr::eq(ours.bytes(), theirs.bytes()) || ours.bytes() == theirs.bytes())
            })
        };
        self.frames.in_use() == other.frames.in_use() && self.frames().all(is_same)
    }

    /// The first space that has the byte at a physical `address`, and its address there.
    pub fn locate(&self, address: LineAddr) -> Option<(SpaceId, VirtAddr)> {
        let name = self.name_of(address)?;
        let has_it = |&space: &SpaceId| self.frame_at(space, name) == Some(Frame::of(address));
        Some((self.spaces().filter(has_it).min_by_key(|space| space.0)?, name))
    }

    pub fn is_in_use(&self, frame: Frame) -> bool {
        self.frames.get(frame).is_some()
    }

    /// The address that a person knows `line` by.
    pub fn name_of(&self, line: LineAddr) -> Option<VirtAddr> {
        self.frames.get(Frame::of(line)).map(|contents| contents.known_as + line.0 % PAGE_SIZE)
    }

    /// A frame that is not in use reads as zeros.
    #[inline]
    pub fn bytes(&self, frame: Frame) -> &Bytes {
        self.frames.get(frame).map_or(&ZEROS, |contents| contents.bytes())
    }

    #[inline]
    pub fn bytes_mut(&mut self, frame: Frame) -> Option<&mut Bytes> {
        self.frames.get_mut(frame).map(|contents| contents.bytes_mut())
    }

    #[inline]
    pub fn read_line(&self, line: LineAddr, bytes: &mut [u8]) {
        let stored = &self.bytes(Frame::of(line))[(line.0 % PAGE_SIZE) as usize..][..bytes.len()];
        prefetch(stored, host_cache::LINE);
        copy_line(bytes, stored);
    }

    #[inline]
    pub fn write_line(&mut self, line: LineAddr, bytes: &[u8]) {
        if let Some(page) = self.bytes_mut(Frame::of(line)) {
            let stored = &mut page[(line.0 % PAGE_SIZE) as usize..][..bytes.len()];
            prefetch(stored, host_cache::LINE);
            copy_line(stored, bytes);
        }
    }
}
