//! Breakpoints and watchpoints. Neither touches the guest's memory, and there can be any number.

use std::collections::BTreeMap;
use std::ops::Range;

use reptfd_isa::{Environment, Instruction, Registers, Trap, execute};

use crate::cpu::{Peek, Watch, is_near};
use crate::units::{SpaceId, VirtAddr};

/// Of a watched range, this much is compared across a visit to the kernel.
const COMPARED_LIMIT: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WatchKind {
    Write,
    Read,
    Access,
}

/// To gdb a point is a change to memory, so it belongs to an address space and `fork` copies it.
#[derive(Default)]
pub struct AllPoints {
    by_space: BTreeMap<SpaceId, Points>,
    /// Those of every space. Cores are shown these, so that their list does not change with their process.
    pub breakpoints: Vec<u64>,
    pub watched: Vec<Range<u64>>,
}

impl AllPoints {
    pub fn of(&self, space: SpaceId) -> &Points {
        static NONE: Points = Points { breakpoints: Vec::new(), watched: Vec::new(), kinds: Vec::new() };
        self.by_space.get(&space).unwrap_or(&NONE)
    }

    pub fn change(&mut self, space: SpaceId, change: impl FnOnce(&mut Points)) {
        change(self.by_space.entry(space).or_default());
        self.keep_only(|_| true);
    }

    pub fn keep_only(&mut self, is_in_use: impl Fn(SpaceId) -> bool) {
        self.by_space.retain(|&space, _| is_in_use(space));
        self.breakpoints = self.by_space.values().flat_map(|points| points.breakpoints.clone()).collect();
        self.watched = self.by_space.values().flat_map(|points| points.watched.clone()).collect();
    }
}

#[derive(Clone, Default)]
pub struct Points {
    breakpoints: Vec<u64>,
    /// By watchpoint.
    watched: Vec<Range<u64>>,
    kinds: Vec<WatchKind>,
}

impl Points {
    pub fn is_empty(&self) -> bool {
        self.breakpoints.is_empty() && self.watched.is_empty()
    }

    pub fn closeness(&self) -> Watch {
        if self.is_empty() { Watch::Turn } else { Watch::Selection }
    }

    /// The protocol wants this and the next to do no harm when repeated.
    pub fn set_breakpoint(&mut self, address: u64, is_set: bool) {
        self.breakpoints.retain(|&other| other != address);
        if is_set {
            self.breakpoints.push(address);
        }
    }

    pub fn set_watchpoint(&mut self, range: Range<u64>, kind: WatchKind, is_set: bool) {
        let index = self.watchpoints().position(|point| point == (&range, kind));
        match (index, is_set) {
            (None, true) => {
                self.watched.push(range);
                self.kinds.push(kind);
            }
            (Some(index), false) => {
                self.watched.remove(index);
                self.kinds.remove(index);
            }
            _ => {}
        }
    }

    fn watchpoints(&self) -> impl Iterator<Item = (&Range<u64>, WatchKind)> {
        self.watched.iter().zip(self.kinds.iter().copied())
    }

    /// A branch and its delay slot are one step to gdb, so nothing breaks between them.
    pub fn breaks_at(&self, registers: &Registers) -> bool {
        self.breakpoints.contains(&registers.pc) && registers.after_delay_slot.is_none()
    }

    /// The watchpoint that `instruction` is about to touch. gdb expects MIPS to stop before the access.
    pub fn touched_by(
        &self,
        instruction: Instruction,
        registers: &Registers,
        memory: &dyn Peek,
    ) -> Option<(WatchKind, u64)> {
        // A trial is slow, and the address rules most out.
        if !is_near(instruction, registers, &self.watched) {
            return None;
        }
        let mut trial = Trial { points: self, memory, touched: None };
        _ = execute(instruction, registers.pc, &mut registers.clone(), &mut trial);
        trial.touched
    }

    pub fn watched_bytes(&self, memory: &dyn Peek) -> Vec<Vec<u8>> {
        let read = |range: &Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start).min(COMPARED_LIMIT) as usize];
            super::unread::look(memory, VirtAddr(range.start), &mut bytes);
            bytes
        };
        self.watched.iter().map(read).collect()
    }

    /// The watchpoint whose bytes are no longer `earlier`.
    pub fn changed_since(&self, earlier: &[Vec<u8>], memory: &dyn Peek) -> Option<(WatchKind, u64)> {
        let changes = self.watched_bytes(memory).into_iter().zip(earlier).map(|(now, then)| now != *then);
        let mut watchpoints = self.watchpoints().zip(changes);
        watchpoints.find_map(|((range, kind), changed)| {
            (changed && kind != WatchKind::Read).then_some((kind, range.start))
        })
    }
}

/// Runs an instruction to learn its accesses, with no effect.
struct Trial<'a> {
    points: &'a Points,
    memory: &'a dyn Peek,
    touched: Option<(WatchKind, u64)>,
}

impl Trial<'_> {
    fn touch(&mut self, address: u64, size: usize, ignored_by: WatchKind) {
        for (range, kind) in self.points.watchpoints() {
            let overlaps = address < range.end && range.start < address.saturating_add(size as u64);
            if overlaps && kind != ignored_by && self.memory.mappings().find(VirtAddr(address)).is_some() {
                self.touched = Some((kind, address.max(range.start)));
            }
        }
    }
}

impl Environment for Trial<'_> {
    // No instruction's address depends on what it loads.
    fn load(&mut self, address: u64, size: usize) -> Result<u64, Trap> {
        self.touch(address, size, WatchKind::Write);
        Ok(0)
    }

    fn store(&mut self, address: u64, size: usize, _: u64) -> Result<(), Trap> {
        self.touch(address, size, WatchKind::Read);
        Ok(())
    }

    fn load_linked(&mut self, address: u64, size: usize) -> Result<u64, Trap> {
        self.load(address, size)
    }

    fn store_conditional(&mut self, address: u64, size: usize, value: u64) -> Result<bool, Trap> {
        self.store(address, size, value).map(|()| true)
    }

    fn result(&mut self, value: u64) -> u64 {
        value
    }

    fn fuses_multiply_add(&self) -> bool {
        false
    }
}
