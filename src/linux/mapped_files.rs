//! Which addresses show which files, and what those copies count against the memory limit.

use std::ops::Range;
use std::sync::Arc;

use reptfd_isa::Access;

use super::host::{FileHandle, FileId};
use crate::memory::{EVERYWHERE, PAGE_SIZE, Permissions};
use crate::units::VirtAddr;

#[derive(Clone, Debug)]
pub struct MappedFile {
    pub range: Range<VirtAddr>,
    /// `None` for shared anonymous memory, which is here because `madvise` must not clear it.
    pub file: Option<FileHandle>,
    pub offset: u64,
    pub is_shared: bool,
    pub may_write: bool,
    /// It is shared and has been writable, so it may hold stores that the file lacks.
    pub may_be_dirty: bool,
    /// Bytes copied from the file, or set aside for that.
    pub loaded: u64,
}

impl MappedFile {
    pub fn new(
        range: Range<VirtAddr>,
        file: Option<FileHandle>,
        offset: u64,
        is_shared: bool,
        may_write: bool,
    ) -> Self {
        MappedFile { range, file, offset, is_shared, may_write, may_be_dirty: false, loaded: 0 }
    }

    pub fn length(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// What it counts against the memory limit, which thereby also bounds a write-back.
    pub fn cost(&self) -> u64 {
        if self.may_be_dirty { self.length() } else { self.loaded }
    }

    pub fn allow(&mut self, permissions: Permissions) {
        self.may_be_dirty |= self.is_shared && self.file.is_some() && permissions.allow(Access::Store);
    }

    pub fn part(&self, within: &Range<VirtAddr>) -> Option<MappedFile> {
        let range = self.range.start.max(within.start)..self.range.end.min(within.end);
        let skipped = (!range.is_empty()).then(|| range.start - self.range.start)?;
        let loaded = self.loaded.saturating_sub(skipped).min(range.end - range.start);
        Some(MappedFile { range, offset: self.offset + skipped, loaded, ..self.clone() })
    }

    pub fn shares(&self, id: FileId) -> bool {
        self.is_shared && self.file.as_ref().is_some_and(|file| file.id == id)
    }

    /// The addresses that show these bytes of the file.
    pub fn addresses_of(&self, offset: u64, length: u64) -> Range<VirtAddr> {
        let address = |offset: u64| self.range.start + offset.saturating_sub(self.offset).min(self.length());
        address(offset)..address(offset.saturating_add(length))
    }
}

/// In address order.
#[derive(Clone, Debug, Default)]
pub struct MappedFiles(Arc<Vec<MappedFile>>);

impl MappedFiles {
    /// The shared mappings that show any of these bytes of a file.
    pub fn showing(&self, id: FileId, offset: u64, length: u64) -> Vec<MappedFile> {
        let shows =
            |mapped: &&MappedFile| mapped.shares(id) && !mapped.addresses_of(offset, length).is_empty();
        self.0.iter().filter(shows).cloned().collect()
    }

    fn ending_after(&self, address: VirtAddr) -> &[MappedFile] {
        &self.0[self.0.partition_point(|mapped| mapped.range.end <= address)..]
    }

    pub fn within(&self, range: &Range<VirtAddr>) -> Vec<MappedFile> {
        self.ending_after(range.start).iter().map_while(|mapped| mapped.part(range)).collect()
    }

    pub fn is_shared(&self, address: VirtAddr) -> bool {
        self.ending_after(address)
            .first()
            .is_some_and(|mapped| mapped.is_shared && mapped.range.start <= address)
    }

    pub fn cost(&self) -> u64 {
        self.0.iter().map(MappedFile::cost).sum()
    }

    /// Puts `parts` in place of whatever is in `range`.
    pub fn replace(&mut self, range: &Range<VirtAddr>, parts: Vec<MappedFile>) {
        if !parts.is_empty() || !self.within(range).is_empty() {
            let (below, above) =
                (self.within(&(EVERYWHERE.start..range.start)), self.within(&(range.end..EVERYWHERE.end)));
            self.0 = Arc::new([below, parts, above].concat());
        }
    }

    pub fn relocate(&mut self, from: Range<VirtAddr>, to: VirtAddr) {
        let moved = |address: VirtAddr| to + (address - from.start);
        let mut parts = self.within(&from);
        for part in &mut parts {
            part.range = moved(part.range.start)..moved(part.range.end);
        }
        self.replace(&from, Vec::new());
        self.replace(&(to..moved(from.end)), parts);
    }

    /// A mapping at `range` of what comes next in the file mapped just below `end`.
    pub fn continuation(&self, end: VirtAddr, range: Range<VirtAddr>) -> Option<MappedFile> {
        let last = self.within(&(VirtAddr(end.0 - PAGE_SIZE)..end)).pop()?;
        Some(MappedFile::new(range, last.file, last.offset + PAGE_SIZE, last.is_shared, last.may_write))
    }

    /// The parts of `range` that are not listed here.
    pub fn gaps(&self, range: Range<VirtAddr>) -> Vec<Range<VirtAddr>> {
        let parts = self.within(&range);
        let starts = [range.start].into_iter().chain(parts.iter().map(|part| part.range.end));
        let ends = parts.iter().map(|part| part.range.start).chain([range.end]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|gap| !gap.is_empty()).collect()
    }
}
