//! Which call allocated each piece of the heap, learnt by breakpoints in the golden run.
//!
//! Nothing watches `free`: a byte belongs to the last allocation that covered it.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use reptfd_isa::Access;
use reptfd_isa::gpr::{A0, RA, V0};

use crate::cpu::{Cpu, Hooks, Inspect, Notice, Peek, Proceed, Step, Watch};
use crate::symbols::Symbols;
use crate::units::{Cycle, Group, SpaceId, VirtAddr};

/// Later ones are not followed.
const ALLOCATION_LIMIT: usize = 1 << 20;

/// Which of an allocator's arguments give the size.
#[derive(Clone, Copy)]
enum Arguments {
    Size,
    CountAndSize,
    OtherAndSize,
    /// And the address is stored through the first.
    TwoOthersAndSize,
}

const ALLOCATORS: [(&str, Arguments); 9] = [
    ("malloc", Arguments::Size),
    ("valloc", Arguments::Size),
    ("_Znwm", Arguments::Size),
    ("_Znam", Arguments::Size),
    ("calloc", Arguments::CountAndSize),
    ("realloc", Arguments::OtherAndSize),
    ("memalign", Arguments::OtherAndSize),
    ("aligned_alloc", Arguments::OtherAndSize),
    ("posix_memalign", Arguments::TwoOthersAndSize),
];

struct Allocation {
    cycle: Cycle,
    space: SpaceId,
    bytes: Range<VirtAddr>,
    call: VirtAddr,
}

/// A thread's outermost call that has not returned.
struct Call {
    thread: Option<u32>,
    returns_to: u64,
    size: u64,
    stores_at: Option<VirtAddr>,
}

#[derive(Default)]
pub struct Heap {
    is_wanted: bool,
    /// The files that have been searched for allocators.
    searched: Vec<Arc<Path>>,
    mapping_count: usize,
    allocators: Vec<(u64, Arguments)>,
    calls: Vec<Call>,
    breakpoints: Vec<u64>,
    /// In order of time, give or take a round.
    allocations: Vec<Allocation>,
}

impl Heap {
    /// One that follows the allocations of the first process's program. The default follows none.
    pub fn watching(memory: &dyn Peek) -> Heap {
        let mut heap = Heap { is_wanted: true, ..Heap::default() };
        heap.search_new_files(memory);
        heap
    }

    /// The call that last allocated `address` before `cycle`.
    pub fn allocator_of(&self, space: SpaceId, address: VirtAddr, cycle: Cycle) -> Option<VirtAddr> {
        let covers = |it: &&Allocation| it.cycle <= cycle && it.space == space && it.bytes.contains(&address);
        self.allocations.iter().rev().find(covers).map(|allocation| allocation.call)
    }

    fn search_new_files(&mut self, memory: &dyn Peek) {
        let mappings = memory.mappings();
        if std::mem::replace(&mut self.mapping_count, mappings.iter().len()) == self.mapping_count {
            return;
        }
        for mapping in mappings.iter().filter(|mapping| mapping.permissions.allow(Access::Fetch)) {
            let Some(file) = mapping.source.as_ref().filter(|file| !self.searched.contains(&file.path))
            else {
                continue;
            };
            self.searched.push(file.path.clone());
            let symbols = Symbols::of_file(&file.path);
            let find = |(name, arguments)| Some((symbols.find(name, mappings)?.start.0, arguments));
            self.allocators.extend(ALLOCATORS.into_iter().filter_map(find));
        }
        self.place_breakpoints();
    }

    fn place_breakpoints(&mut self) {
        let entries = self.allocators.iter().map(|&(address, _)| address);
        self.breakpoints = entries.chain(self.calls.iter().map(|call| call.returns_to)).collect();
    }
}

impl Hooks for Heap {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        let is_on = self.is_wanted && self.allocations.len() < ALLOCATION_LIMIT;
        if is_on && cpu.group == Group::Checked { Watch::Selection } else { Watch::Nothing }
    }

    fn breakpoints(&self) -> &[u64] {
        &self.breakpoints
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        let (pc, gpr) = (cpu.registers.pc, &cpu.registers.gpr);
        if self.watch(cpu) == Watch::Nothing || !self.breakpoints.contains(&pc) {
            return Proceed::Execute;
        }
        match self.calls.iter().position(|call| call.thread == cpu.thread) {
            Some(index) if self.calls[index].returns_to == pc => {
                let Call { size, stores_at, .. } = self.calls.swap_remove(index);
                let start = VirtAddr(stores_at.and_then(|at| memory.doubleword(at)).unwrap_or(gpr[V0]));
                let (bytes, call) = (start..start + size, VirtAddr(pc.wrapping_sub(8)));
                self.allocations.push(Allocation { cycle: step.cycle, space: cpu.space, bytes, call });
            }
            Some(_) => {}
            None => {
                let Some(&(_, arguments)) = self.allocators.iter().find(|&&(entry, _)| entry == pc) else {
                    return Proceed::Execute;
                };
                let (size, stores_at) = match arguments {
                    Arguments::Size => (gpr[A0], None),
                    Arguments::CountAndSize => (gpr[A0].saturating_mul(gpr[A0 + 1]), None),
                    Arguments::OtherAndSize => (gpr[A0 + 1], None),
                    Arguments::TwoOthersAndSize => (gpr[A0 + 2], Some(VirtAddr(gpr[A0]))),
                };
                self.calls.push(Call { thread: cpu.thread, returns_to: gpr[RA], size, stores_at });
            }
        }
        self.place_breakpoints();
        Proceed::Execute
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        if let Notice::LeavesKernel { cpu, memory } = *notice
            && self.is_wanted
            && (cpu.group, cpu.space) == (Group::Checked, SpaceId::FIRST)
        {
            self.search_new_files(memory);
        }
    }
}
