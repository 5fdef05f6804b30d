//! The kernel's side of memory: address spaces, and the objects that they share.
//!
//! ```text
//!  process's space        object's space, by offset        host
//!  [ window ] ──────────► [ present | absent | ... ] ◄──── the file, read at the first touch
//! ```
//!
//! The machine keeps mappings and frames. The kernel keeps what Linux knows beyond them, and every
//! change to a process's space goes through [`Entry::remap`] so that the two stay alike. Processes
//! and objects draw their space ids from one supply.

pub mod buffers;
mod objects;
mod page_cache;
mod ranges;
mod stack;

use std::ops::{Index, IndexMut, Range};

use imbl::{OrdMap, OrdSet};
use reptfd_isa::Access;

pub use self::objects::{Backing, MemoryFile, Objects, Segment};
pub use self::ranges::Ranges;
use super::Port;
use super::entry::Entry;
use super::loader::STACK_TOP;
use super::tasks::ids::{Pid, WaitKey};
use super::tasks::process::{Life, Program, Usage};
use super::tasks::thread::Outcome;
use crate::memory::{ADDRESS_LIMIT, EVERYWHERE, MapChange, Mapping, Window};
use crate::units::{SpaceId, VirtAddr};

/// Nothing is mapped below this, so that null pointers fault.
pub const LOWEST_ADDRESS: VirtAddr = VirtAddr(0x1_0000);

#[derive(Clone, Debug)]
pub struct AddressSpace {
    /// The processes that run in it.
    users: u32,
    pub heap_end: VirtAddr,
    pub stack_bottom: VirtAddr,
    /// Where `mmap` looks for room.
    arena: Range<VirtAddr>,
    /// What is free of `arena`.
    pub gaps: Ranges,
    /// Shared mappings of what may not be written.
    pub read_only: Ranges,
    /// Marked with `MADV_DONTFORK`.
    pub not_inherited: Ranges,
    /// Marked with `MADV_WIPEONFORK`.
    pub wiped: Ranges,
    pub mapped_bytes: u64,
    peak_written: u64,
}

impl AddressSpace {
    /// With nothing mapped yet.
    pub fn new(program: &Program) -> AddressSpace {
        let (arena, mut gaps) = (LOWEST_ADDRESS..program.mmap_top, Ranges::default());
        gaps.insert(arena.clone());
        AddressSpace {
            users: 1,
            heap_end: program.heap_start,
            stack_bottom: VirtAddr(STACK_TOP.0 - program.stack_size),
            arena,
            gaps,
            read_only: Ranges::default(),
            not_inherited: Ranges::default(),
            wiped: Ranges::default(),
            mapped_bytes: 0,
            peak_written: 0,
        }
    }

    /// What a `Move` carries must have no holes.
    fn follow(&mut self, change: &MapChange) {
        for marked in [&mut self.read_only, &mut self.not_inherited, &mut self.wiped] {
            marked.remove(change.discarded());
            if let MapChange::Move { to, .. } = *change {
                marked.relocate(change.altered(), to);
            }
        }
        let (filled, emptied) = match change {
            MapChange::Map { mapping, .. } => {
                self.mapped_bytes += mapping.end - mapping.start;
                (change.discarded(), change.altered())
            }
            MapChange::Move { .. } => (change.discarded(), change.altered()),
            MapChange::Unmap { .. } => (change.altered(), change.discarded()),
            MapChange::Protect { .. } | MapChange::Fork { .. } => return,
        };
        self.gaps.remove(filled);
        self.gaps.insert(emptied.start.max(self.arena.start)..emptied.end.min(self.arena.end));
    }
}

#[derive(Clone, Debug)]
pub struct Spaces {
    of_processes: OrdMap<SpaceId, AddressSpace>,
    free_ids: OrdSet<SpaceId>,
    ids_made: u32,
}

impl Spaces {
    pub fn with_first(space: AddressSpace) -> Spaces {
        Spaces { of_processes: OrdMap::unit(SpaceId::FIRST, space), free_ids: OrdSet::new(), ids_made: 1 }
    }

    /// The limits on processes and on objects keep it below `SpaceId::LIMIT`.
    pub fn new_id(&mut self) -> SpaceId {
        self.free_ids.remove_min().unwrap_or_else(|| {
            self.ids_made += 1;
            SpaceId(self.ids_made - 1)
        })
    }

    pub fn insert(&mut self, id: SpaceId, space: AddressSpace) {
        self.of_processes.insert(id, space);
    }

    pub fn share(&mut self, id: SpaceId) {
        self[id].users += 1;
    }
}

impl Index<SpaceId> for Spaces {
    type Output = AddressSpace;

    fn index(&self, id: SpaceId) -> &AddressSpace {
        &self.of_processes[&id]
    }
}

impl IndexMut<SpaceId> for Spaces {
    fn index_mut(&mut self, id: SpaceId) -> &mut AddressSpace {
        &mut self.of_processes[&id]
    }
}

pub fn unmapping(range: Range<VirtAddr>) -> MapChange {
    MapChange::Unmap { start: range.start, length: range.end - range.start }
}

/// The part of `mapping` that is in `range`, or that would be if it went on so far.
pub fn stretched(mapping: &Mapping, range: Range<VirtAddr>) -> Mapping {
    let skipped = range.start - mapping.start;
    let mut part = Mapping { start: range.start, end: range.end, ..mapping.clone() };
    if let Some(source) = &mut part.source {
        source.offset = source.offset.wrapping_add(skipped);
    }
    if let Some(window) = &mut part.window {
        window.offset += skipped;
    }
    part
}

/// The offsets in its object that a mapping with this window shows.
pub fn offsets(mapping: &Mapping, window: &Window) -> Range<VirtAddr> {
    VirtAddr(window.offset)..VirtAddr(window.offset) + (mapping.end - mapping.start)
}

impl Entry<'_> {
    pub fn space(&self) -> SpaceId {
        self.process().space
    }

    pub fn page_size(&self) -> u64 {
        self.kernel.parameters.page_size
    }

    pub fn address_space(&self) -> &AddressSpace {
        &self.kernel.spaces[self.space()]
    }

    pub fn address_space_mut(&mut self) -> &mut AddressSpace {
        let space = self.space();
        &mut self.kernel.spaces[space]
    }

    /// The mappings of `space` in `range`, with their ends cut to it.
    pub fn mappings_within(&self, space: SpaceId, range: Range<VirtAddr>) -> Vec<Mapping> {
        mappings_within(self.port, space, range)
    }

    pub fn remap(&mut self, change: MapChange) {
        self.remap_process(self.space(), change);
    }

    pub fn remap_process(&mut self, space: SpaceId, change: MapChange) {
        self.note_peak(space);
        for lost in self.mappings_within(space, change.discarded()) {
            self.kernel.spaces[space].mapped_bytes -= lost.end - lost.start;
            self.kernel.objects.remove_window(&lost);
        }
        match change {
            MapChange::Map { ref mapping, .. } => self.kernel.objects.add_window(mapping),
            MapChange::Protect { permissions, .. } if permissions.allow(Access::Store) => {
                for mapping in self.mappings_within(space, change.altered()) {
                    self.kernel.objects.note_permissions(&Mapping { permissions, ..mapping });
                }
            }
            _ => {}
        }
        self.kernel.spaces[space].follow(&change);
        self.port.remap_in(space, change);
    }

    /// Drops the private pages of what is mapped so already, and leaves all else as it is.
    pub fn renew(&mut self, space: SpaceId, mapping: Mapping) {
        self.note_peak(space);
        self.port.remap_in(space, MapChange::Map { mapping, contents: [].into() });
    }

    fn note_peak(&mut self, space: SpaceId) {
        let peak = &mut self.kernel.spaces[space].peak_written;
        *peak = self.port.memory().written_bytes(space).max(*peak);
    }

    /// Fills the new space `child` with a copy of this process's.
    pub fn fork_space(&mut self, child: SpaceId) {
        let (parent, copy) =
            (self.space(), AddressSpace { users: 1, peak_written: 0, ..self.address_space().clone() });
        let (not_inherited, wiped) = (copy.not_inherited.clone(), copy.wiped.clone());
        self.kernel.spaces.insert(child, copy);
        for mapping in self.port.memory().mappings(parent).iter() {
            self.kernel.objects.add_window(mapping);
        }
        self.port.remap_in(child, MapChange::Fork { parent });
        for range in wiped.within(EVERYWHERE) {
            for mapping in self.mappings_within(child, range) {
                self.renew(child, mapping);
            }
        }
        for range in not_inherited.within(EVERYWHERE) {
            self.remap_process(child, unmapping(range));
        }
    }

    /// The process's own usage so far.
    pub fn usage_of(&self, pid: Pid) -> Usage {
        let (process, usage) = (&self.kernel.processes[pid], self.kernel.usage(pid));
        if process.life == Life::Zombie {
            return usage;
        }
        let resident = self.port.memory().resident_bytes(process.space);
        usage.and(Usage {
            cycles: 0,
            peak_resident: resident.max(self.kernel.spaces[process.space].peak_written),
        })
    }

    /// For when the process ends or starts another program.
    pub fn leave_space(&mut self) {
        let space = self.space();
        self.process_mut().peak_resident = self.usage_of(self.pid).peak_resident;
        for parent in self.kernel.scheduler.waiters(WaitKey::Vfork(self.pid)).collect::<Vec<_>>() {
            self.kernel.scheduler.wake(parent, Outcome::Return(Ok(self.pid.into())));
        }
        self.kernel.spaces[space].users -= 1;
        if self.kernel.spaces[space].users == 0 {
            self.remap_process(space, MapChange::Unmap { start: VirtAddr(0), length: ADDRESS_LIMIT });
            self.kernel.spaces.of_processes.remove(&space);
            self.kernel.spaces.free_ids.insert(space);
        }
    }
}

fn mappings_within(port: &dyn Port, space: SpaceId, range: Range<VirtAddr>) -> Vec<Mapping> {
    let cut =
        |mapping: &Mapping| stretched(mapping, mapping.start.max(range.start)..mapping.end.min(range.end));
    port.memory().mappings(space).overlapping(range.clone()).map(cut).collect()
}
