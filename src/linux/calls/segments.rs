//! System V shared memory. Its keys and ids are the guest's own, and end with the run.

use std::path::Path;

use super::memory::{MAP_FIXED, MAP_FIXED_NOREPLACE};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::record::Record;
use crate::linux::entry::{CallResult, Entry};
use crate::linux::host::{FileType, R_OK, W_OK};
use crate::linux::memory::{Backing, Segment};
use crate::memory::{ADDRESS_LIMIT, Permissions, Window};
use crate::units::VirtAddr;

const IPC_PRIVATE: u32 = 0;
const IPC_CREAT: u32 = 0o1000;
const IPC_EXCL: u32 = 0o2000;

const IPC_RMID: u32 = 0;
const IPC_SET: u32 = 1;
const IPC_STAT: u32 = 2;
const SHM_LOCK: u32 = 11;
const SHM_UNLOCK: u32 = 12;
/// Asks for the present layouts, which are the only ones here.
const IPC_64: u32 = 0x100;

const SHM_RDONLY: u32 = 0o1_0000;
const SHM_RND: u32 = 0o2_0000;
const SHM_REMAP: u32 = 0o4_0000;
const SHM_EXEC: u32 = 0o10_0000;
/// In a mode, that the segment has been removed.
const SHM_DEST: u32 = 0o1000;

const SHMLBA: u64 = 0x4_0000;
const SEGMENT_LIMIT: usize = 4096;
/// The offset of the mode in a `shmid_ds`.
const MODE: u64 = 20;

impl Entry<'_> {
    fn segment(&self, id: u32) -> Result<Segment, Errno> {
        self.kernel.objects.segments.get(&id).copied().ok_or(Errno::EINVAL)
    }

    fn segment_size(&self, segment: &Segment) -> u64 {
        self.kernel.objects.memory_file(segment.object).metadata.size
    }

    pub(super) fn shmget(&mut self, key: u32, size: u64, flags: u32) -> CallResult {
        if let Some(&id) = self.kernel.objects.segment_keys.get(&key) {
            require(flags & (IPC_CREAT | IPC_EXCL) != IPC_CREAT | IPC_EXCL, Errno::EEXIST)?;
            let segment = self.segment(id)?;
            require(size <= self.segment_size(&segment), Errno::EINVAL)?;
            self.check_memory_access(segment.object, flags >> 6 & (R_OK | W_OK))?;
            return Ok(id.into());
        }
        require(key == IPC_PRIVATE || flags & IPC_CREAT != 0, Errno::ENOENT)?;
        require((1..=ADDRESS_LIMIT).contains(&size), Errno::EINVAL)?;
        let has_room = self.kernel.objects.segments.len() < SEGMENT_LIMIT;
        require(has_room && self.kernel.objects.inodes_made < i32::MAX as u64, Errno::ENOSPC)?;
        let object =
            self.new_memory_file(Path::new(&format!("/SYSV{key:08x} (deleted)")), flags & 0o777, size)?;
        let objects = &mut self.kernel.objects;
        let id = objects.memory_file(object).metadata.id.inode as u32;
        let segment = Segment {
            object,
            key,
            creator: self.pid,
            last_user: 0,
            attached_at: 0,
            detached_at: 0,
            is_removed: false,
        };
        objects.hold(object);
        objects.segments.insert(id, segment);
        if key != IPC_PRIVATE {
            objects.segment_keys.insert(key, id);
        }
        Ok(id.into())
    }

    pub(super) fn shmat(&mut self, id: u32, address: u64, flags: u32) -> CallResult {
        let (segment, may_write) = (self.segment(id)?, flags & SHM_RDONLY == 0);
        self.check_memory_access(segment.object, if may_write { R_OK | W_OK } else { R_OK })?;
        let address = if flags & SHM_RND != 0 { address - address % SHMLBA } else { address };
        let placement = match (address, flags & SHM_REMAP) {
            (0, 0) => 0,
            (_, 0) => MAP_FIXED_NOREPLACE,
            _ => MAP_FIXED,
        };
        self.check_mapping_count()?;
        let length = self.whole_pages(self.segment_size(&segment))?;
        let range = self.place(VirtAddr(address), length, placement);
        let range = range.map_err(|error| if placement == 0 { error } else { Errno::EINVAL })?;
        let mut permissions =
            if may_write { Permissions::READ | Permissions::WRITE } else { Permissions::READ };
        if flags & SHM_EXEC != 0 {
            permissions = permissions | Permissions::EXECUTE;
        }
        self.map_window(
            range.clone(),
            permissions,
            Window { onto: segment.object, offset: 0, is_shared: true },
            may_write,
        );
        let attached_at = self.kernel.timestamp().seconds as u64;
        self.kernel.objects.segments.insert(id, Segment { last_user: self.pid, attached_at, ..segment });
        Ok(range.start.0)
    }

    pub(super) fn shmdt(&mut self, address: VirtAddr) -> CallResult {
        let first = self.port.mappings().find(address).filter(|mapping| mapping.start == address);
        let window = first.and_then(|mapping| mapping.window.as_ref()).filter(|window| window.offset == 0);
        let object = window.ok_or(Errno::EINVAL)?.onto;
        let Backing::Memory(file) = &self.kernel.objects[object].backing else {
            return Err(Errno::EINVAL.into());
        };
        let id = u32::try_from(file.metadata.id.inode).or(Err(Errno::EINVAL))?;
        let segment = self.segment(id)?;
        let length = self.whole_pages(self.segment_size(&segment))?;
        for part in self.mappings_within(self.space(), address..address + length) {
            if part
                .window
                .is_some_and(|window| window.onto == object && window.offset == part.start - address)
            {
                self.unmap(part.start..part.end);
            }
        }
        let detached_at = self.kernel.timestamp().seconds as u64;
        self.kernel.objects.segments.insert(id, Segment { last_user: self.pid, detached_at, ..segment });
        Ok(0)
    }

    pub(super) fn shmctl(&mut self, id: u32, command: u32, status: VirtAddr) -> CallResult {
        let segment = self.segment(id)?;
        match command & !IPC_64 {
            IPC_RMID if !segment.is_removed => {
                let objects = &mut self.kernel.objects;
                objects.segment_keys.remove(&segment.key);
                objects.segments.insert(id, Segment { key: IPC_PRIVATE, is_removed: true, ..segment });
                objects.release(segment.object);
            }
            IPC_SET => {
                let (mode, now) = (self.read_u32(status + MODE)?, self.kernel.timestamp());
                let metadata = &mut self.kernel.objects.memory_file_mut(segment.object).metadata;
                (metadata.mode, metadata.changed) = (FileType::Regular.mode(mode & 0o777), now);
            }
            IPC_STAT => {
                self.check_memory_access(segment.object, R_OK)?;
                self.write_bytes(status, &self.segment_record(&segment).0)?;
            }
            IPC_RMID | SHM_LOCK | SHM_UNLOCK => {}
            _ => return Err(Errno::EINVAL.into()),
        }
        Ok(0)
    }

    /// As a `shmid_ds`.
    fn segment_record(&self, segment: &Segment) -> Record {
        let metadata = self.kernel.objects.memory_file(segment.object).metadata;
        let mode = metadata.mode & 0o777 | if segment.is_removed { SHM_DEST } else { 0 };
        let length = metadata.size.next_multiple_of(self.page_size());
        let attachments = self.kernel.objects[segment.object].mapped_bytes.div_ceil(length);
        let owners = Record::default().u32(segment.key).u32(metadata.uid).u32(metadata.gid);
        let permissions = owners.u32(metadata.uid).u32(metadata.gid).u32(mode).pad_to(48);
        let times = [segment.attached_at, segment.detached_at, metadata.changed.seconds as u64];
        permissions.u64(metadata.size).words(&times).u32(segment.creator).u32(segment.last_user).words(&[
            attachments,
            0,
            0,
        ])
    }
}
