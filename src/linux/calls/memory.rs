//! The address space: `brk`, `mmap` and their kin.

use std::ops::Range;
use std::path::Path;

use reptfd_isa::Access;

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry, PORTION};
use crate::linux::files::descriptors::{Device, Fd, Object, RegularFile};
use crate::linux::loader::STACK_TOP;
use crate::linux::memory::{Backing, LOWEST_ADDRESS, offsets, stretched, unmapping};
use crate::linux::tasks::process::RLIMIT_AS;
use crate::memory::{ADDRESS_LIMIT, FileSource, MapChange, Mapping, Permissions, Window};
use crate::units::{SpaceId, VirtAddr};

pub const MAPPING_LIMIT: usize = 65530;

const PROT_WRITE: u64 = 2;
/// Read, write, execute, `PROT_SEM` and `PROT_GROWSDOWN`.
const PROT_KNOWN: u64 = 0x0100_0017;
const PROT_GROWSDOWN: u64 = 0x0100_0000;

const MAP_TYPE: u32 = 0xf;
const MAP_SHARED: u32 = 1;
const MAP_PRIVATE: u32 = 2;
const MAP_SHARED_VALIDATE: u32 = 3;
pub const MAP_FIXED: u32 = 0x10;
const MAP_ANONYMOUS: u32 = 0x800;
pub const MAP_FIXED_NOREPLACE: u32 = 0x10_0000;

const MREMAP_MAYMOVE: u32 = 1;
const MREMAP_FIXED: u32 = 2;

const MADV_DONTNEED: u32 = 4;
const MADV_REMOVE: u32 = 9;
const MADV_DONTFORK: u32 = 10;
const MADV_DOFORK: u32 = 11;
const MADV_WIPEONFORK: u32 = 18;
const MADV_KEEPONFORK: u32 = 19;
const MADV_DONTNEED_LOCKED: u32 = 24;

const MS_ASYNC: u32 = 1;
const MS_INVALIDATE: u32 = 2;
const MS_SYNC: u32 = 4;

/// A window's offsets must all lie within an object.
fn check_offsets(offset: u64, length: u64) -> Result<(), Errno> {
    require(offset <= ADDRESS_LIMIT - length, Errno::EOVERFLOW)
}

impl Entry<'_> {
    pub(super) fn whole_pages(&self, length: u64) -> Result<u64, Errno> {
        require(length <= ADDRESS_LIMIT, Errno::ENOMEM).map(|()| length.next_multiple_of(self.page_size()))
    }

    fn page_range(&self, start: VirtAddr, length: u64) -> Result<Range<VirtAddr>, Errno> {
        require(start.0.is_multiple_of(self.page_size()), Errno::EINVAL)?;
        let length = self.whole_pages(length)?;
        require(start.0 <= ADDRESS_LIMIT - length, Errno::ENOMEM)?;
        Ok(start..start + length)
    }

    fn is_free(&self, range: Range<VirtAddr>) -> bool {
        self.port.mappings().overlapping(range).next().is_none()
    }

    /// The pages of a range, which must have no holes.
    pub(super) fn mapped_range(&self, start: VirtAddr, length: u64) -> Result<Range<VirtAddr>, Errno> {
        let range = self.page_range(start, length)?;
        let mut covered = range.start;
        for mapping in self.port.mappings().overlapping(range.clone()) {
            require(mapping.start <= covered, Errno::ENOMEM)?;
            covered = mapping.end;
        }
        require(covered >= range.end, Errno::ENOMEM).map(|()| range)
    }

    /// The highest gap that fits.
    pub(super) fn find_room(&self, length: u64) -> Result<VirtAddr, Errno> {
        self.address_space().gaps.highest_fit(length).ok_or(Errno::ENOMEM)
    }

    pub(super) fn check_mapping_count(&self) -> Result<(), Errno> {
        require(self.port.mappings().iter().len() < MAPPING_LIMIT, Errno::ENOMEM)
    }

    /// Holds the process to `RLIMIT_AS`. The stack is left out, since Linux counts only what it has used.
    fn check_growth(&self, more: u64) -> Result<(), Errno> {
        let space = self.address_space();
        let size = space.mapped_bytes.saturating_sub(STACK_TOP - space.stack_bottom);
        require(more == 0 || size + more <= self.process().limit(RLIMIT_AS), Errno::ENOMEM)
    }

    fn map_zeros(&mut self, range: Range<VirtAddr>, permissions: Permissions) {
        self.remap(MapChange::anonymous(range, permissions, [].into()));
    }

    pub(super) fn map_window(
        &mut self,
        range: Range<VirtAddr>,
        permissions: Permissions,
        window: Window,
        may_write: bool,
    ) {
        let path = match &self.kernel.objects[window.onto].backing {
            Backing::Host(file) => file.path.clone(),
            Backing::Memory(file) => file.path.clone(),
        };
        let source = Some(FileSource { path, offset: window.offset });
        let mapping =
            Mapping { start: range.start, end: range.end, permissions, source, window: Some(window) };
        self.remap(MapChange::Map { mapping, contents: [].into() });
        if !may_write {
            self.address_space_mut().read_only.insert(range);
        }
    }

    pub(super) fn unmap(&mut self, range: Range<VirtAddr>) {
        if !self.is_free(range.clone()) {
            self.remap(unmapping(range));
        }
    }

    /// Returns the end of the heap, moved or not.
    pub(super) fn brk(&mut self, wanted: VirtAddr) -> CallResult {
        let (program, end) = (&self.process().program, self.address_space().heap_end);
        if !(program.heap_start..program.mmap_top).contains(&wanted) {
            return Ok(end.0);
        }
        let [old, new] = [end, wanted].map(|end| VirtAddr(end.0.next_multiple_of(self.page_size())));
        if new < old {
            self.unmap(new..old);
        } else if !self.is_free(old..new) || self.check_growth(new - old).is_err() {
            return Ok(end.0);
        } else if old < new {
            self.map_zeros(old..new, Permissions::READ | Permissions::WRITE);
        }
        self.address_space_mut().heap_end = wanted;
        Ok(wanted.0)
    }

    pub(super) fn place(&self, hint: VirtAddr, length: u64, flags: u32) -> Result<Range<VirtAddr>, Errno> {
        if flags & (MAP_FIXED | MAP_FIXED_NOREPLACE) != 0 {
            let range = self.page_range(hint, length)?;
            require(hint >= LOWEST_ADDRESS, Errno::EPERM)?;
            require(flags & MAP_FIXED_NOREPLACE == 0 || self.is_free(range.clone()), Errno::EEXIST)?;
            return Ok(range);
        }
        match self.page_range(VirtAddr(hint.0 - hint.0 % self.page_size()), length) {
            Ok(range) if range.start >= LOWEST_ADDRESS && self.is_free(range.clone()) => Ok(range),
            _ => self.find_room(length).map(|start| start..start + length),
        }
    }

    pub(super) fn mmap(
        &mut self,
        hint: VirtAddr,
        length: u64,
        protection: u64,
        flags: u32,
        fd: Fd,
        offset: u64,
    ) -> CallResult {
        require(length > 0 && offset.is_multiple_of(self.page_size()), Errno::EINVAL)?;
        require(matches!(flags & MAP_TYPE, MAP_SHARED | MAP_PRIVATE | MAP_SHARED_VALIDATE), Errno::EINVAL)?;
        let length = self.whole_pages(length)?;
        let is_shared = flags & MAP_TYPE != MAP_PRIVATE;
        let (mut file, mut may_write) = (None, true);
        if flags & MAP_ANONYMOUS == 0 {
            self.check_is_opened(fd)?;
            let open = self.file(fd)?;
            may_write = !is_shared || open.is_writable();
            require(open.is_readable() && (may_write || protection & PROT_WRITE == 0), Errno::EACCES)?;
            match &open.object {
                Object::File(regular) => file = Some(regular.clone()),
                Object::Device(Device::Zero) => {}
                _ => return Err(Errno::ENODEV.into()),
            }
        }
        let offset = if file.is_some() { offset } else { 0 };
        check_offsets(offset, length)?;
        self.check_mapping_count()?;
        let range = self.place(hint, length, flags)?;
        let replaced: u64 = self.own_mappings(range.clone()).iter().map(|old| old.end - old.start).sum();
        self.check_growth(length - replaced)?;
        let permissions = Permissions::from_bits(protection);
        let onto = match file {
            Some(RegularFile::Host(file)) => self.cache_of(file, is_shared && may_write)?,
            Some(RegularFile::Memory(object)) => {
                may_write &= !is_shared || self.kernel.objects.memory_file(object).may_write();
                require(may_write || protection & PROT_WRITE == 0, Errno::EPERM)?;
                object
            }
            None if is_shared => self.new_memory_file(Path::new("/dev/zero (deleted)"), 0o600, length)?,
            None => {
                self.map_zeros(range.clone(), permissions);
                return Ok(range.start.0);
            }
        };
        self.map_window(range.clone(), permissions, Window { onto, offset, is_shared }, may_write);
        Ok(range.start.0)
    }

    fn own_mappings(&self, range: Range<VirtAddr>) -> Vec<Mapping> {
        self.mappings_within(self.space(), range)
    }

    /// The objects that `range` shares, each with the offsets that it shows.
    fn shared_within(&self, range: Range<VirtAddr>) -> Vec<(SpaceId, Range<VirtAddr>)> {
        let shown = |mapping: &Mapping| {
            let window = mapping.window.as_ref().filter(|window| window.is_shared)?;
            Some((window.onto, offsets(mapping, window)))
        };
        self.own_mappings(range).iter().filter_map(shown).collect()
    }

    pub(super) fn munmap(&mut self, start: VirtAddr, length: u64) -> CallResult {
        if self.is_retry() {
            return Ok(0);
        }
        require(length > 0, Errno::EINVAL)?;
        let range = self.page_range(start, length).or(Err(Errno::EINVAL))?;
        if self.port.mappings().find(start).is_some_and(|split| split.start < start && range.end < split.end)
        {
            self.check_mapping_count()?;
        }
        self.unmap(range);
        self.await_write_back()?;
        Ok(0)
    }

    pub(super) fn mprotect(&mut self, start: VirtAddr, length: u64, protection: u64) -> CallResult {
        require(protection & !PROT_KNOWN == 0, Errno::EINVAL)?;
        let mut range = self.mapped_range(start, length)?;
        if range.is_empty() {
            return Ok(0);
        }
        self.check_mapping_count()?;
        if protection & PROT_GROWSDOWN != 0 {
            range.start = self.port.mappings().find(start).map_or(start, |stack| stack.start);
        }
        let permissions = Permissions::from_bits(protection);
        let may_write = self.address_space().read_only.within(range.clone()).is_empty();
        require(may_write || protection & PROT_WRITE == 0, Errno::EACCES)?;
        self.remap(MapChange::Protect { start: range.start, length: range.end - range.start, permissions });
        Ok(0)
    }

    pub(super) fn mremap(
        &mut self,
        from: VirtAddr,
        old_length: u64,
        length: u64,
        flags: u32,
        target: VirtAddr,
    ) -> CallResult {
        let known = [0, MREMAP_MAYMOVE, MREMAP_MAYMOVE | MREMAP_FIXED].contains(&flags);
        require(
            known && old_length > 0 && length > 0 && from.0.is_multiple_of(self.page_size()),
            Errno::EINVAL,
        )?;
        let old = self.mapped_range(from, old_length).or(Err(Errno::EFAULT))?;
        let length = self.whole_pages(length)?;
        let kept = length.min(old.end - old.start);
        self.check_mapping_count()?;

        self.check_growth(length - kept)?;
        let last = self.port.mappings().find(VirtAddr(old.end.0 - 1)).ok_or(Errno::EFAULT)?.clone();
        let more = stretched(&last, old.end..old.end + (length - kept));
        if let Some(window) = &more.window {
            check_offsets(window.offset, length - kept)?;
        }

        let fits_in_place =
            self.page_range(from, length).is_ok_and(|grown| self.is_free(from + kept..grown.end));
        let to = if flags & MREMAP_FIXED != 0 {
            let new = self.place(target, length, MAP_FIXED).or(Err(Errno::EINVAL))?;
            require(new.end <= old.start || old.end <= new.start, Errno::EINVAL)?;
            self.unmap(new);
            target
        } else if fits_in_place {
            from
        } else {
            require(flags & MREMAP_MAYMOVE != 0, Errno::ENOMEM)?;
            self.find_room(length)?
        };

        let may_write = self.address_space().read_only.within(last.start..old.end).is_empty();
        let added = to + kept..to + length;
        match more.window {
            _ if added.is_empty() => {}
            Some(window) => self.map_window(added, more.permissions, window, may_write),
            None => self.map_zeros(added, more.permissions),
        }
        self.unmap(from + kept..old.end);
        if to != from {
            self.remap(MapChange::Move { from, to, length: kept });
        }
        Ok(to.0)
    }

    pub(super) fn madvise(&mut self, start: VirtAddr, length: u64, advice: u32) -> CallResult {
        require(matches!(advice, 0..=4 | 8..=25), Errno::EINVAL)?;
        let range = self.mapped_range(start, length)?;
        match advice {
            MADV_DONTNEED | MADV_DONTNEED_LOCKED => self.discard_private_pages(range),
            MADV_REMOVE => self.punch_hole(range)?,
            MADV_DONTFORK => self.address_space_mut().not_inherited.insert(range),
            MADV_DOFORK => self.address_space_mut().not_inherited.remove(range),
            MADV_WIPEONFORK => {
                require(
                    self.own_mappings(range.clone()).iter().all(|part| part.source.is_none()),
                    Errno::EINVAL,
                )?;
                self.address_space_mut().wiped.insert(range);
            }
            MADV_KEEPONFORK => self.address_space_mut().wiped.remove(range),
            _ => {}
        }
        Ok(0)
    }

    /// The program's own segments are copies with no file behind them, and stay as they are.
    fn discard_private_pages(&mut self, range: Range<VirtAddr>) {
        for mapping in self.own_mappings(range) {
            if mapping.window.as_ref().map_or(mapping.source.is_none(), |window| !window.is_shared) {
                self.renew(self.space(), mapping);
            }
        }
    }

    fn punch_hole(&mut self, range: Range<VirtAddr>) -> Result<(), Errno> {
        let shared = self.shared_within(range.clone());
        require(shared.len() == self.own_mappings(range.clone()).len(), Errno::EINVAL)?;
        require(self.address_space().read_only.within(range).is_empty(), Errno::EACCES)?;
        for (object, offsets) in shared {
            require(matches!(self.kernel.objects[object].backing, Backing::Memory(_)), Errno::EOPNOTSUPP)?;
            for present in self.mappings_within(object, offsets) {
                self.add_pages(object, present.start..present.end, &[]);
            }
        }
        Ok(())
    }

    pub(super) fn msync(&mut self, start: VirtAddr, length: u64, flags: u32) -> CallResult {
        require(matches!(flags & !MS_INVALIDATE, 0 | MS_ASYNC | MS_SYNC), Errno::EINVAL)?;
        if !self.is_retry() {
            for (object, offsets) in self.shared_within(self.mapped_range(start, length)?) {
                self.kernel.objects.write_back(object, offsets);
            }
            self.await_write_back()?;
        }
        Ok(0)
    }

    /// Every page is reported as resident.
    pub(super) fn mincore(&mut self, start: VirtAddr, length: u64, vector: VirtAddr) -> CallResult {
        let range = self.mapped_range(start, length)?;
        let (pages, done) = ((range.end - range.start) / self.page_size(), self.progress());
        require(self.port.mappings().first_denied(vector, pages, Access::Store).is_none(), Errno::EFAULT)?;
        let count = PORTION.min(pages - done);
        self.write_bytes(vector + done, &vec![1; count as usize])?;
        if done + count < pages { Err(self.next_portion(done + count)) } else { Ok(0) }
    }

    /// Memory is sequentially consistent, so every barrier already holds.
    pub(super) fn membarrier(&mut self, command: u32) -> CallResult {
        const SUPPORTED: u32 = 0x7f;
        require(command & !SUPPORTED == 0 && command.count_ones() <= 1, Errno::EINVAL)?;
        Ok(if command == 0 { SUPPORTED.into() } else { 0 })
    }
}
