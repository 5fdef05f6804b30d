//! Sparse sets of cache lines.

use rustc_hash::FxHashMap;

use super::{Frame, MapChange, PAGE_SIZE, SpaceAddr, move_pages, pages_within};
use crate::units::{LineAddr, SpaceId};

/// The shortest line; a page has a bit for each place where one can start.
const GRAIN: u64 = 16;

#[derive(Clone, Copy, Debug, Default)]
struct PageBits([u64; (PAGE_SIZE / GRAIN / 64) as usize]);

impl PageBits {
    #[inline]
    fn word_and_bit(address: u64) -> (usize, u64) {
        let index = address % PAGE_SIZE / GRAIN;
        ((index / 64) as usize, 1 << (index % 64))
    }

    #[inline]
    fn insert(&mut self, address: u64) {
        let (word, bit) = PageBits::word_and_bit(address);
        self.0[word] |= bit;
    }

    #[inline]
    fn contains(&self, address: u64) -> bool {
        let (word, bit) = PageBits::word_and_bit(address);
        self.0[word] & bit != 0
    }

    /// The offsets in the page, in order.
    fn offsets(mut self) -> impl Iterator<Item = u64> {
        std::iter::from_fn(move || {
            let index = self.0.iter().position(|&word| word != 0)?;
            let place = index as u64 * 64 + u64::from(self.0[index].trailing_zeros());
            self.0[index] &= self.0[index] - 1;
            Some(place * GRAIN)
        })
    }
}

/// Lines of frames.
#[derive(Clone, Debug, Default)]
pub struct LineSet {
    frames: FxHashMap<Frame, PageBits>,
}

impl LineSet {
    /// The host's memory that it takes.
    pub fn bytes(&self) -> u64 {
        (self.frames.capacity() * size_of::<(Frame, PageBits)>() * 8 / 7) as u64
    }

    pub fn insert(&mut self, line: LineAddr) {
        self.frames.entry(Frame::of(line)).or_default().insert(line.0);
    }

    pub fn contains(&self, line: LineAddr) -> bool {
        self.frames.get(&Frame::of(line)).is_some_and(|bits| bits.contains(line.0))
    }
}

/// The lines that have been fetched as code. Every store that misses asks, so it is an array by frame.
#[derive(Clone, Debug, Default)]
pub struct CodeLines {
    frames: Vec<PageBits>,
}

impl CodeLines {
    #[inline]
    pub fn insert(&mut self, line: LineAddr) {
        let index = Frame::of(line).0 as usize;
        if index >= self.frames.len() {
            self.frames.resize(index + 1, PageBits::default());
        }
        self.frames[index].insert(line.0);
    }

    #[inline]
    pub fn contains(&self, line: LineAddr) -> bool {
        self.frames.get(Frame::of(line).0 as usize).is_some_and(|bits| bits.contains(line.0))
    }

    /// Returns whether the line was there.
    #[inline]
    pub fn remove(&mut self, line: LineAddr) -> bool {
        let is_there = self.contains(line);
        if is_there {
            let (word, bit) = PageBits::word_and_bit(line.0);
            self.frames[Frame::of(line).0 as usize].0[word] &= !bit;
        }
        is_there
    }

    #[inline]
    pub fn has_any_in(&self, frame: Frame) -> bool {
        self.frames.get(frame.0 as usize).is_some_and(|bits| bits.0.iter().any(|&word| word != 0))
    }

    /// Removes and returns those in `frame`.
    pub fn take(&mut self, frame: Frame) -> impl Iterator<Item = LineAddr> + use<> {
        let bits = self.frames.get_mut(frame.0 as usize).map(std::mem::take).unwrap_or_default();
        bits.offsets().map(move |offset| LineAddr(u64::from(frame.0) * PAGE_SIZE + offset))
    }
}

/// The lines that a segment has stored to, by their homes.
#[derive(Clone, Debug)]
pub struct WrittenLines {
    spaces: FxHashMap<SpaceId, FxHashMap<u64, PageBits>>,
    /// Direct-mapped by page: lines that are not in `spaces` yet. It spares most stores the hashing.
    recent: Box<[Option<(SpaceAddr, PageBits)>; RECENT_PAGES]>,
}

const RECENT_PAGES: usize = 127;

fn recent_index(line: SpaceAddr) -> usize {
    (line.0 / PAGE_SIZE) as usize % RECENT_PAGES
}

impl Default for WrittenLines {
    fn default() -> WrittenLines {
        WrittenLines { spaces: FxHashMap::default(), recent: Box::new([None; _]) }
    }
}

impl WrittenLines {
    #[inline(always)]
    pub fn insert(&mut self, line: SpaceAddr) {
        let index = recent_index(line);
        match &mut self.recent[index] {
            Some((page, bits)) if *page == line.page() => bits.insert(line.0),
            _ => {
                self.file_away(index);
                self.recent[index].insert((line.page(), PageBits::default())).1.insert(line.0);
            }
        }
    }

    #[inline(never)]
    fn file_away(&mut self, index: usize) {
        if let Some((page, new)) = self.recent[index].take() {
            let pages = self.spaces.entry(page.space()).or_default();
            let bits = pages.entry(page.address().0 / PAGE_SIZE).or_default();
            for (word, new) in bits.0.iter_mut().zip(new.0) {
                *word |= new;
            }
        }
    }

    fn file_all_away(&mut self) {
        for index in 0..RECENT_PAGES {
            if self.recent[index].is_some() {
                self.file_away(index);
            }
        }
    }

    pub fn contains(&self, line: SpaceAddr) -> bool {
        let bits =
            self.spaces.get(&line.space()).and_then(|pages| pages.get(&(line.address().0 / PAGE_SIZE)));
        let recent = self.recent[recent_index(line)].filter(|&(page, _)| page == line.page());
        bits.is_some_and(|bits| bits.contains(line.0))
            || recent.is_some_and(|(_, bits)| bits.contains(line.0))
    }

    /// Removes and returns them all, in order.
    pub fn take_all(&mut self) -> Vec<SpaceAddr> {
        self.file_all_away();
        let mut pages = Vec::new();
        for (&space, table) in &mut self.spaces {
            let first = SpaceAddr::new(space, Default::default()).0;
            pages.extend(table.drain().map(|(number, bits)| (first + number * PAGE_SIZE, bits)));
        }
        // One process keeps its table from segment to segment.
        self.spaces.retain(|&space, _| space == SpaceId::FIRST);
        pages.sort_unstable_by_key(|&(start, _)| start);
        let lines =
            pages.into_iter().flat_map(|(start, bits)| bits.offsets().map(move |offset| start + offset));
        lines.map(SpaceAddr).collect()
    }

    /// Lines go, move or are inherited with their pages.
    pub fn follow(&mut self, space: SpaceId, change: &MapChange) {
        self.file_all_away();
        if let MapChange::Fork { parent } = *change {
            let inherited = self.spaces.get(&parent).cloned().unwrap_or_default();
            self.spaces.insert(space, inherited);
        } else if let Some(pages) = self.spaces.get_mut(&space) {
            for number in pages_within(pages, change.discarded()) {
                pages.remove(&number);
            }
            move_pages(pages, change);
        }
    }
}
