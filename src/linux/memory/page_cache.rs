//! Keeping a file and its cached pages alike.
//!
//! All mappings of a file share one object, whose pages are read when first touched. Where a page
//! is present it is the truth: `write` copies into it and `read` takes from it. Stores reach the
//! file through a queue, which each entry works off by a bounded amount, so that no call is long.
//! Nothing marks a page dirty, so a write-back holds what differs from the file.

use std::ops::Range;

use super::{Backing, mappings_within, offsets, unmapping};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{Entry, PORTION, Stop};
use crate::linux::files::held::Purpose;
use crate::linux::host::{FileHandle, FileId, Request, Timestamp};
use crate::linux::tasks::ids::WaitKey;
use crate::linux::tasks::thread::{OnSignal, Wait};
use crate::linux::{Host, HostError, Kernel, Port};
use crate::memory::{ADDRESS_LIMIT, EVERYWHERE, MapChange, Memory, PAGE_SIZE, Permissions};
use crate::units::{SpaceId, VirtAddr};

/// A first touch reads this much, aligned.
const RUN: u64 = 16 << 10;

/// Each object takes a space id, and may keep one of the host's descriptors.
const OBJECT_LIMIT: usize = 1 << 20;

/// As much of `length` bytes at `offset` as an object can have.
fn cacheable(offset: u64, length: u64) -> Range<VirtAddr> {
    VirtAddr(offset.min(ADDRESS_LIMIT))..VirtAddr(offset.saturating_add(length).min(ADDRESS_LIMIT))
}

impl Entry<'_> {
    pub fn new_object(&mut self, backing: Backing) -> Result<SpaceId, Errno> {
        require(self.kernel.objects.count() < OBJECT_LIMIT, Errno::ENOMEM)?;
        let id = self.kernel.spaces.new_id();
        self.kernel.objects.add(id, backing);
        Ok(id)
    }

    /// The object that caches `file`. Stores will be written back through it if `may_write`.
    pub fn cache_of(&mut self, file: FileHandle, may_write: bool) -> Result<SpaceId, Errno> {
        let Some(id) = self.kernel.objects.of_file(file.id) else {
            return self.new_object(Backing::Host(file));
        };
        if may_write {
            self.kernel.objects[id].backing = Backing::Host(file);
        }
        Ok(id)
    }

    /// Makes pages of an object present, as `contents` and then zeros.
    pub fn add_pages(&mut self, object: SpaceId, offsets: Range<VirtAddr>, contents: &[u8]) {
        let change = MapChange::anonymous(offsets, Permissions::READ | Permissions::WRITE, contents.into());
        self.port.remap_in(object, change);
    }

    /// Reads in what `length` bytes at `start` lack. It fails at a page past the end of its file.
    pub fn page_in(&mut self, space: SpaceId, start: VirtAddr, length: u64) -> Result<(), Errno> {
        let mut done = 0;
        while let Some(absent) = self.port.memory().first_absent(space, start + done, length - done) {
            let mapping = self.port.memory().mappings(space).find(absent).ok_or(Errno::EFAULT)?;
            let window = mapping.window.as_ref().ok_or(Errno::EFAULT)?;
            self.read_run(window.onto, VirtAddr(window.offset + (absent - mapping.start)))?;
            done = absent - start;
        }
        Ok(())
    }

    /// Fills the run that holds `offset`, from its first absent page on.
    fn read_run(&mut self, object: SpaceId, offset: VirtAddr) -> Result<(), Errno> {
        let Backing::Host(file) = &self.kernel.objects[object].backing else { return Err(Errno::EFAULT) };
        let run = VirtAddr(offset.0 - offset.0 % RUN);
        let bytes = self.kernel.held.read_pages(file, run.0, RUN, self.host).or(Err(Errno::EFAULT))?;
        let end = run + (bytes.len() as u64).next_multiple_of(self.page_size());
        require(offset < end, Errno::EFAULT)?;
        // Only the end of the file cuts a run short, so what is present is at its start.
        let start = self.mappings_within(object, run..end).last().map_or(run, |present| present.end);
        require(start <= offset, Errno::EFAULT)?;
        self.add_pages(object, start..end, &bytes[(start - run) as usize..]);
        Ok(())
    }

    /// The first of `length` bytes at `start` that is in a page past the end of its file.
    pub fn first_past_the_end(&self, start: VirtAddr, length: u64) -> Option<VirtAddr> {
        let absent = self.port.memory().first_absent(self.space(), start, length)?;
        self.mappings_within(self.space(), absent..start + length).into_iter().find_map(|mapping| {
            let window = mapping.window.as_ref()?;
            let size = match &self.kernel.objects[window.onto].backing {
                Backing::Host(file) => self.kernel.held.size(file, self.host).unwrap_or(0),
                Backing::Memory(file) => file.metadata.size,
            };
            let end = VirtAddr(size.next_multiple_of(self.page_size()));
            (end < offsets(&mapping, window).end).then(|| mapping.start + end.0.saturating_sub(window.offset))
        })
    }

    /// Up to `length` bytes of the file, with the stores to its mappings.
    pub fn read_host_file(&mut self, file: &FileHandle, offset: u64, length: u64) -> Result<Vec<u8>, Errno> {
        let mut bytes = self.kernel.held.read(file, offset, length, self.host)?;
        if let Some(object) =
            self.kernel.objects.of_file(file.id).filter(|&id| self.kernel.objects[id].may_be_dirty)
        {
            for part in self.mappings_within(object, cacheable(offset, bytes.len() as u64)) {
                let place = (part.start.0 - offset) as usize..(part.end.0 - offset) as usize;
                self.port.read_in(object, part.start, &mut bytes[place])?;
            }
        }
        Ok(bytes)
    }

    /// Holds a write to the file, and shows it in the file's mappings.
    pub fn write_host_file(
        &mut self,
        file: &FileHandle,
        offset: u64,
        is_append: bool,
        bytes: Vec<u8>,
    ) -> Result<(), Errno> {
        if let Some(object) = self.kernel.objects.of_file(file.id) {
            // What was stored past the end of the file never becomes part of it.
            let size = self.kernel.held.size(file, self.host)?;
            if offset > size {
                self.cut_object(object, size);
            }
            for part in self.mappings_within(object, cacheable(offset, bytes.len() as u64)) {
                let place = (part.start.0 - offset) as usize..(part.end.0 - offset) as usize;
                self.port.write_in(object, part.start, &bytes[place])?;
            }
        }
        self.kernel.held.write(file, offset, is_append, bytes, self.kernel.timestamp());
        Ok(())
    }

    /// Drops an object's pages past `size`, and clears the rest of the page that it ends in.
    pub fn cut_object(&mut self, object: SpaceId, size: u64) {
        let tail = cacheable(size, size.next_multiple_of(self.page_size()) - size);
        for part in self.mappings_within(object, tail.clone()) {
            _ = self.port.write_in(object, part.start, &vec![0; (part.end - part.start) as usize]);
        }
        if self.port.memory().mappings(object).overlapping(tail.end..EVERYWHERE.end).next().is_some() {
            self.port.remap_in(object, unmapping(tail.end..EVERYWHERE.end));
        }
    }

    /// Returns once the file has the stores to its mappings. The call is tried again if it must wait.
    pub fn flush_mappings(&mut self, file: FileId) -> Result<(), Stop> {
        if let Some(object) = self.kernel.objects.of_file(file).filter(|_| !self.is_retry()) {
            self.kernel.objects.write_back(object, EVERYWHERE);
            self.await_write_back()?;
        }
        Ok(())
    }

    /// Returns once the write-backs queued so far are held. The call is tried again if it must wait.
    pub fn await_write_back(&mut self) -> Result<(), Stop> {
        self.kernel.tend_objects(self.port, self.host);
        if self.kernel.objects.is_writing_back() {
            return Err(Wait::on([WaitKey::WriteBack], OnSignal::Defer).into());
        }
        Ok(())
    }
}

impl Kernel {
    /// Frees the objects that nothing uses, and does one portion of the write-backs.
    pub(in crate::linux) fn tend_objects(&mut self, port: &mut dyn Port, host: &Host) {
        self.free_objects(port);
        if self.objects.is_writing_back() {
            self.write_back_some(port, host);
            self.free_objects(port);
            if !self.objects.is_writing_back() {
                self.scheduler.wake_all(WaitKey::WriteBack);
            }
        }
    }

    fn free_objects(&mut self, port: &mut dyn Port) {
        for object in self.objects.collect_unused() {
            port.remap_in(object, unmapping(EVERYWHERE));
            self.spaces.free_ids.insert(object);
        }
    }

    fn write_back_some(&mut self, port: &mut dyn Port, host: &Host) {
        let (mut budget, now) = (PORTION, self.timestamp());
        while budget > 0
            && let Some((object, rest)) = self.objects.unwritten.front().cloned()
        {
            let present = port.memory().mappings(object).overlapping(rest.clone()).next();
            let Some(start) = present.map(|present| present.start.max(rest.start)) else {
                self.objects.unwritten.pop_front();
                self.objects.release(object);
                continue;
            };
            if self.held.room() == 0 {
                return self.held.park(Request::Nothing, Purpose::MakeRoom);
            }
            let part = &mappings_within(port, object, start..rest.end.min(start + budget))[0];
            let mut bytes = vec![0; (part.end - part.start) as usize];
            if port.read_in(object, part.start, &mut bytes).is_ok() {
                self.write_back_pages(object, part.start, &bytes, now, host);
            }
            budget -= part.end - part.start;
            self.objects.unwritten[0].1.start = part.end;
        }
    }

    /// For a run that ends before its guest does: gives the files what was stored to their mappings.
    /// `memory` is asked for only if there is any.
    pub fn salvage_stores(
        &mut self,
        memory: impl FnOnce() -> Memory,
        host: &mut Host,
    ) -> Result<(), HostError> {
        self.objects.write_back_all(host);
        if !self.objects.is_writing_back() {
            return Ok(());
        }
        let (memory, now) = (memory(), self.timestamp());
        for (object, offsets) in std::mem::take(&mut self.objects.unwritten) {
            for present in memory.mappings(object).overlapping(offsets) {
                for start in (present.start.0..present.end.0).step_by(PORTION as usize).map(VirtAddr) {
                    let mut bytes = vec![0; PORTION.min(present.end - start) as usize];
                    memory.read(object, start, &mut bytes);
                    self.write_back_pages(object, start, &bytes, now, host);
                    host.commit(self.take_effects())?;
                    self.held.committed();
                }
            }
        }
        Ok(())
    }

    fn write_back_pages(
        &mut self,
        object: SpaceId,
        start: VirtAddr,
        new: &[u8],
        now: Timestamp,
        host: &Host,
    ) {
        let Backing::Host(file) = &self.objects[object].backing else { return };
        let old = self.held.read(file, start.0, new.len() as u64, host).unwrap_or_default();
        let (page, new) = (PAGE_SIZE as usize, &new[..old.len()]);
        for ((old, new), offset) in old.chunks(page).zip(new.chunks(page)).zip((start.0..).step_by(page)) {
            let differs = |&index: &usize| old[index] != new[index];
            if old != new
                && let (Some(first), Some(last)) =
                    ((0..old.len()).find(differs), (0..old.len()).rfind(differs))
            {
                self.held.write(file, offset + first as u64, false, new[first..=last].to_vec(), now);
            }
        }
    }
}
