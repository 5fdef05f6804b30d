//! The address space: `brk`, `mmap` and their kin.

use std::ops::Range;
use std::sync::Arc;

use reptfd_isa::Access;

use crate::linux::descriptors::{Device, Fd, Object};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::errno::{Errno, require};
use crate::linux::mapped_files::MappedFile;
use crate::memory::{ADDRESS_LIMIT, MapChange, Mapping, PAGE_SIZE, Permissions};
use crate::units::VirtAddr;

/// Nothing is mapped below this, so that null pointers fault.
const LOWEST_ADDRESS: VirtAddr = VirtAddr(0x1_0000);
const MAPPING_LIMIT: usize = 65530;

const PROT_WRITE: u64 = 2;
/// Read, write, execute, `PROT_SEM` and `PROT_GROWSDOWN`.
const PROT_KNOWN: u64 = 0x0100_0017;
const PROT_GROWSDOWN: u64 = 0x0100_0000;

const MAP_TYPE: u32 = 0xf;
const MAP_SHARED: u32 = 1;
const MAP_PRIVATE: u32 = 2;
const MAP_SHARED_VALIDATE: u32 = 3;
const MAP_FIXED: u32 = 0x10;
const MAP_ANONYMOUS: u32 = 0x800;
const MAP_FIXED_NOREPLACE: u32 = 0x10_0000;

const MREMAP_MAYMOVE: u32 = 1;
const MREMAP_FIXED: u32 = 2;

const MADV_DONTNEED: u32 = 4;
const MADV_REMOVE: u32 = 9;
const MADV_DONTNEED_LOCKED: u32 = 24;

const MS_ASYNC: u32 = 1;
const MS_INVALIDATE: u32 = 2;
const MS_SYNC: u32 = 4;

fn whole_pages(length: u64) -> Result<u64, Errno> {
    require(length <= ADDRESS_LIMIT, Errno::ENOMEM).map(|()| length.next_multiple_of(PAGE_SIZE))
}

fn page_range(start: VirtAddr, length: u64) -> Result<Range<VirtAddr>, Errno> {
    require(start.0.is_multiple_of(PAGE_SIZE), Errno::EINVAL)?;
    let length = whole_pages(length)?;
    require(start.0 <= ADDRESS_LIMIT - length, Errno::ENOMEM)?;
    Ok(start..start + length)
}

impl Entry<'_> {
    fn is_free(&self, range: Range<VirtAddr>) -> bool {
        self.port.mappings().overlapping(range).next().is_none()
    }

    /// The pages of a range, which must have no holes.
    fn mapped_range(&self, start: VirtAddr, length: u64) -> Result<Range<VirtAddr>, Errno> {
        let range = page_range(start, length)?;
        let mut covered = range.start;
        for mapping in self.port.mappings().overlapping(range.clone()) {
            require(mapping.start <= covered, Errno::ENOMEM)?;
            covered = mapping.end;
        }
        require(covered >= range.end, Errno::ENOMEM).map(|()| range)
    }

    /// The highest gap that fits.
    pub(super) fn find_room(&self, length: u64) -> Result<VirtAddr, Errno> {
        let mut end = self.kernel.process.program.mmap_top;
        for mapping in self.port.mappings().iter().rev() {
            if mapping.end.0 + length <= end.0 {
                break;
            }
            end = end.min(mapping.start);
        }
        require(LOWEST_ADDRESS.0 + length <= end.0, Errno::ENOMEM).map(|()| VirtAddr(end.0 - length))
    }

    fn check_mapping_count(&self) -> Result<(), Errno> {
        require(self.port.mappings().iter().len() < MAPPING_LIMIT, Errno::ENOMEM)
    }

    pub(super) fn map_zeros(&mut self, range: Range<VirtAddr>, permissions: Permissions) {
        self.port.remap(MapChange::anonymous(range, permissions, Arc::default()));
    }

    fn unmap(&mut self, range: Range<VirtAddr>) {
        if !self.is_free(range.clone()) {
            self.release_files(range.clone());
            self.port.remap(MapChange::Unmap { start: range.start, length: range.end - range.start });
        }
    }

    /// Returns the end of the heap, moved or not.
    pub(super) fn brk(&mut self, wanted: VirtAddr) -> CallResult {
        let process = &self.kernel.process;
        if (process.program.heap_start..process.program.mmap_top).contains(&wanted) {
            let [old, new] =
                [process.heap_end, wanted].map(|end| VirtAddr(end.0.next_multiple_of(PAGE_SIZE)));
            if new < old {
                self.unmap(new..old);
            } else if !self.is_free(old..new) {
                return Ok(process.heap_end.0);
            } else if old < new {
                self.map_zeros(old..new, Permissions::READ | Permissions::WRITE);
            }
            self.kernel.process.heap_end = wanted;
        }
        Ok(self.kernel.process.heap_end.0)
    }

    fn place(&self, hint: VirtAddr, length: u64, flags: u32) -> Result<Range<VirtAddr>, Errno> {
        if flags & (MAP_FIXED | MAP_FIXED_NOREPLACE) != 0 {
            let range = page_range(hint, length)?;
            require(hint >= LOWEST_ADDRESS, Errno::EPERM)?;
            require(flags & MAP_FIXED_NOREPLACE == 0 || self.is_free(range.clone()), Errno::EEXIST)?;
            return Ok(range);
        }
        match page_range(VirtAddr(hint.0 - hint.0 % PAGE_SIZE), length) {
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
        require(length > 0 && offset.is_multiple_of(PAGE_SIZE), Errno::EINVAL)?;
        require(matches!(flags & MAP_TYPE, MAP_SHARED | MAP_PRIVATE | MAP_SHARED_VALIDATE), Errno::EINVAL)?;
        let length = whole_pages(length)?;
        let is_shared = flags & MAP_TYPE != MAP_PRIVATE;
        let (mut file, mut may_write) = (None, true);
        if flags & MAP_ANONYMOUS == 0 {
            let open = self.kernel.descriptors.get(fd)?;
            may_write = !is_shared || open.is_writable();
            require(open.is_readable() && (may_write || protection & PROT_WRITE == 0), Errno::EACCES)?;
            match &open.object {
                Object::File(handle) => file = Some(handle.clone()),
                Object::Device(Device::Zero) => {}
                _ => return Err(Errno::ENODEV.into()),
            }
        }
        self.check_mapping_count()?;
        let range = self.place(hint, length, flags)?;
        if let Some(file) = &file {
            self.verify_before_copying(file, offset, length)?;
        }
        let permissions = Permissions::from_bits(protection);
        if file.is_some() || is_shared {
            let offset = if file.is_some() { offset } else { 0 };
            self.map_file(MappedFile::new(range.clone(), file, offset, is_shared, may_write), permissions)?;
        } else {
            self.release_files(range.clone());
            self.map_zeros(range.clone(), permissions);
        }
        Ok(range.start.0)
    }

    pub(super) fn munmap(&mut self, start: VirtAddr, length: u64) -> CallResult {
        require(length > 0, Errno::EINVAL)?;
        let range = page_range(start, length).or(Err(Errno::EINVAL))?;
        if self.port.mappings().find(start).is_some_and(|split| split.start < start && range.end < split.end)
        {
            self.check_mapping_count()?;
        }
        self.unmap(range);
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
        self.reprotect_files(range.clone(), permissions)?;
        self.port.remap(MapChange::Protect {
            start: range.start,
            length: range.end - range.start,
            permissions,
        });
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
        require(known && old_length > 0 && length > 0 && from.0.is_multiple_of(PAGE_SIZE), Errno::EINVAL)?;
        let old = self.mapped_range(from, old_length).or(Err(Errno::EFAULT))?;
        let length = whole_pages(length)?;
        let kept = length.min(old.end - old.start);
        self.check_mapping_count()?;

        if let Some(MappedFile { file: Some(file), offset, .. }) =
            self.kernel.process.mapped_files.continuation(old.end, from + kept..from + length)
        {
            self.verify_before_copying(&file, offset, length - kept)?;
        }

        let fits_in_place = page_range(from, length).is_ok_and(|grown| self.is_free(from + kept..grown.end));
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

        // Growing can fail, so it comes before anything is moved.
        if kept < length {
            let (last_page, added) = (VirtAddr(old.end.0 - PAGE_SIZE), to + kept..to + length);
            let permissions = self.port.mappings().find(last_page).ok_or(Errno::EFAULT)?.permissions;
            match self.kernel.process.mapped_files.continuation(old.end, added.clone()) {
                Some(more) => self.map_file(more, permissions)?,
                None => self.map_zeros(added, permissions),
            }
        }
        self.unmap(from + kept..old.end);
        if to != from {
            self.kernel.process.mapped_files.relocate(from..from + kept, to);
            self.port.remap(MapChange::Move { from, to, length: kept });
        }
        Ok(to.0)
    }

    pub(super) fn madvise(&mut self, start: VirtAddr, length: u64, advice: u32) -> CallResult {
        require(matches!(advice, 0..=4 | 8..=25), Errno::EINVAL)?;
        require(advice != MADV_REMOVE, Errno::EOPNOTSUPP)?;
        let range = self.mapped_range(start, length)?;
        if matches!(advice, MADV_DONTNEED | MADV_DONTNEED_LOCKED) {
            self.reload_files(|mapped| !mapped.is_shared, range.clone());
            for piece in self.mappings_within(range).into_iter().filter(|piece| piece.source.is_none()) {
                for private in self.kernel.process.mapped_files.gaps(piece.start..piece.end) {
                    self.map_zeros(private, piece.permissions);
                }
            }
        }
        Ok(0)
    }

    /// The mappings in `range`, with their ends cut to it.
    pub(super) fn mappings_within(&self, range: Range<VirtAddr>) -> Vec<Mapping> {
        let cut = |mapping: &Mapping| Mapping {
            start: mapping.start.max(range.start),
            end: mapping.end.min(range.end),
            ..mapping.clone()
        };
        self.port.mappings().overlapping(range.clone()).map(cut).collect()
    }

    pub(super) fn msync(&mut self, start: VirtAddr, length: u64, flags: u32) -> CallResult {
        require(matches!(flags & !MS_INVALIDATE, 0 | MS_ASYNC | MS_SYNC), Errno::EINVAL)?;
        self.write_back(self.mapped_range(start, length)?);
        Ok(0)
    }

    /// Every page is resident.
    pub(super) fn mincore(&mut self, start: VirtAddr, length: u64, vector: VirtAddr) -> CallResult {
        let range = self.mapped_range(start, length)?;
        let pages = (range.end - range.start) / PAGE_SIZE;
        require(self.port.mappings().first_denied(vector, pages, Access::Store).is_none(), Errno::EFAULT)?;
        self.write_bytes(vector, &vec![1; pages as usize])?;
        Ok(0)
    }

    /// Memory is sequentially consistent, so every barrier already holds.
    pub(super) fn membarrier(&mut self, command: u32) -> CallResult {
        const SUPPORTED: u32 = 0x7f;
        require(command & !SUPPORTED == 0 && command.count_ones() <= 1, Errno::EINVAL)?;
        Ok(if command == 0 { SUPPORTED.into() } else { 0 })
    }
}
