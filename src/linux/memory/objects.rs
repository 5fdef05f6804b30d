//! What windows lead to: files' cached pages, and files that exist only in memory.
//!
//! An object lives while something maps or holds it. One that has lost both is only noted, and is
//! freed at the end of the entry, so that a call may drop its last window and make another.

use std::ffi::OsString;
use std::ops::{Index, IndexMut, Range};
use std::path::Path;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet, Vector};
use reptfd_isa::Access;

use crate::linux::Host;
use crate::linux::host::{FileHandle, FileId, Metadata};
use crate::linux::tasks::ids::Pid;
use crate::memory::{EVERYWHERE, Mapping};
use crate::units::{SpaceId, VirtAddr};

/// Shared anonymous memory, a memfd, a file in `/dev/shm`, or a System V segment. Its pages are
/// all present, up to its size.
#[derive(Clone, Debug)]
pub struct MemoryFile {
    pub path: Arc<Path>,
    pub metadata: Metadata,
    /// In the bits of `F_SEAL_*`.
    pub seals: u32,
}

#[derive(Clone, Debug)]
pub enum Backing {
    /// The handle can write if any mapping may.
    Host(FileHandle),
    Memory(MemoryFile),
}

#[derive(Clone, Debug)]
pub struct SharedObject {
    pub backing: Backing,
    /// The sum of the lengths of its windows.
    pub mapped_bytes: u64,
    /// Open files, names, and write-backs under way.
    holders: u32,
    /// A shared window has allowed stores, so it may hold bytes that its file lacks.
    pub may_be_dirty: bool,
    /// All of it has been queued for write-back since it could last be stored to.
    is_settled: bool,
}

/// What System V keeps beside a segment's memory.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub object: SpaceId,
    pub key: u32,
    pub creator: Pid,
    pub last_user: Pid,
    /// In seconds.
    pub attached_at: u64,
    pub detached_at: u64,
    /// It ends with its last mapping.
    pub is_removed: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Objects {
    by_space: OrdMap<SpaceId, SharedObject>,
    by_file: OrdMap<FileId, SpaceId>,
    /// The files in `/dev/shm`. Each name holds its object.
    pub names: OrdMap<OsString, SpaceId>,
    /// By System V's id, which is the object's inode. Each holds its object until it is removed.
    pub segments: OrdMap<u32, Segment>,
    pub segment_keys: OrdMap<u32, u32>,
    pub inodes_made: u64,
    /// Those that may have lost their last user.
    doubtful: OrdSet<SpaceId>,
    /// The offsets still to be written back. Each entry holds its object.
    pub(super) unwritten: Vector<(SpaceId, Range<VirtAddr>)>,
}

impl Objects {
    /// It is freed unless something maps or holds it by the end of the entry.
    pub fn add(&mut self, id: SpaceId, backing: Backing) {
        if let Backing::Host(file) = &backing {
            self.by_file.insert(file.id, id);
        }
        let object =
            SharedObject { backing, mapped_bytes: 0, holders: 0, may_be_dirty: false, is_settled: true };
        self.by_space.insert(id, object);
        self.doubtful.insert(id);
    }

    pub fn count(&self) -> usize {
        self.by_space.len()
    }

    pub fn of_file(&self, file: FileId) -> Option<SpaceId> {
        self.by_file.get(&file).copied()
    }

    /// The object must be one.
    pub fn memory_file(&self, id: SpaceId) -> &MemoryFile {
        let Backing::Memory(file) = &self[id].backing else { unreachable!("{id:?} caches a host file") };
        file
    }

    pub fn memory_file_mut(&mut self, id: SpaceId) -> &mut MemoryFile {
        let Backing::Memory(file) = &mut self[id].backing else { unreachable!("{id:?} caches a host file") };
        file
    }

    pub fn hold(&mut self, id: SpaceId) {
        self[id].holders += 1;
    }

    pub fn release(&mut self, id: SpaceId) {
        self[id].holders -= 1;
        self.doubtful.insert(id);
    }

    pub(super) fn add_window(&mut self, mapping: &Mapping) {
        if let Some(window) = &mapping.window {
            self[window.onto].mapped_bytes += mapping.end - mapping.start;
            self.note_permissions(mapping);
        }
    }

    pub(super) fn note_permissions(&mut self, mapping: &Mapping) {
        if let Some(window) = &mapping.window
            && window.is_shared
            && mapping.permissions.allow(Access::Store)
        {
            let object = &mut self[window.onto];
            (object.may_be_dirty, object.is_settled) = (true, false);
        }
    }

    pub(super) fn remove_window(&mut self, mapping: &Mapping) {
        if let Some(window) = &mapping.window {
            self[window.onto].mapped_bytes -= mapping.end - mapping.start;
            self.doubtful.insert(window.onto);
        }
    }

    /// Queues the stores at these offsets for their file, if there may be any.
    pub fn write_back(&mut self, id: SpaceId, offsets: Range<VirtAddr>) {
        if self[id].may_be_dirty && matches!(self[id].backing, Backing::Host(_)) {
            self.hold(id);
            self.unwritten.push_back((id, offsets));
        }
    }

    /// For the end of the run, when a file with no name is of no use to anyone.
    pub fn write_back_all(&mut self, host: &Host) {
        for &id in self.by_file.clone().values() {
            if matches!(&self[id].backing, Backing::Host(file) if host.describe(file).is_ok_and(|file| file.links > 0))
            {
                self.settle(id);
            }
        }
    }

    fn settle(&mut self, id: SpaceId) {
        if !std::mem::replace(&mut self[id].is_settled, true) {
            self.write_back(id, EVERYWHERE);
        }
    }

    pub fn is_writing_back(&self) -> bool {
        !self.unwritten.is_empty()
    }

    /// Forgets the objects that have no more use, and returns them.
    pub(super) fn collect_unused(&mut self) -> Vec<SpaceId> {
        let mut unused = Vec::new();
        while let Some(id) = self.doubtful.remove_min() {
            if self[id].mapped_bytes > 0 {
                continue;
            }
            self.settle(id);
            if matches!(self[id].backing, Backing::Memory(_)) {
                self[id].may_be_dirty = false;
            }
            if self[id].holders == 0 {
                match self.by_space.remove(&id).map(|object| object.backing) {
                    Some(Backing::Host(file)) => _ = self.by_file.remove(&file.id),
                    Some(Backing::Memory(file)) => _ = self.segments.remove(&(file.metadata.id.inode as u32)),
                    None => {}
                }
                unused.push(id);
            }
        }
        unused
    }
}

impl Index<SpaceId> for Objects {
    type Output = SharedObject;

    fn index(&self, id: SpaceId) -> &SharedObject {
        &self.by_space[&id]
    }
}

impl IndexMut<SpaceId> for Objects {
    fn index_mut(&mut self, id: SpaceId) -> &mut SharedObject {
        &mut self.by_space[&id]
    }
}
