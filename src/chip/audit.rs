//! Proof that a group's caches hide no damage.
//!
//! If every invariant of the protocol holds, the caches are only a faster way to one well-defined
//! memory, and from then on they can change nothing but timing.

use reptfd_isa::Access;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Chip, LINE_LIMIT};
use crate::cpu::LineState;
use crate::memory::{EVERYWHERE, LineSet, Memory, PAGE_SIZE};
use crate::units::{CoreId, Group, LineAddr, VirtAddr};

/// The L1 data caches' copies of one line.
#[derive(Default)]
struct Copies {
    holders: u32,
    modified: bool,
}

fn require(invariant: bool) -> Option<()> {
    invariant.then_some(())
}

impl Chip {
    /// Whether the group is coherent and holds `expected`, but for the lines that its next
    /// checkpoint will compare.
    pub fn holds_but_for_written(&self, group: Group, expected: &Memory) -> bool {
        let written = self.groups[group as usize].written.as_ref();
        let is_exempt = |line| written.is_some_and(|written| written.contains(line));
        self.coherent_memory(group).is_some_and(|memory| self.agree(&memory, expected, is_exempt))
    }

    /// Whether the group is coherent on both chips, and holds the same bytes.
    pub fn holds_the_same_as(&self, other: &Chip, group: Group) -> bool {
        let both = self.coherent_memory(group).and_then(|ours| Some((ours, other.coherent_memory(group)?)));
        both.is_some_and(|(ours, theirs)| self.agree(&ours, &theirs, |_| false))
    }

    fn agree(&self, left: &Memory, right: &Memory, is_exempt: impl Fn(LineAddr) -> bool) -> bool {
        let pages: FxHashSet<_> =
            [left, right].iter().flat_map(|side| side.touched_pages(EVERYWHERE)).collect();
        let (mut ours, mut theirs) = ([0; PAGE_SIZE as usize], [0; PAGE_SIZE as usize]);
        left.mappings().iter().eq(right.mappings().iter())
            && pages.into_iter().all(|page| {
                left.read(page, &mut ours);
                right.read(page, &mut theirs);
                let lines = ours.chunks(self.line as usize).zip(theirs.chunks(self.line as usize));
                let starts = (page.0..).step_by(self.line as usize).map(LineAddr);
                ours == theirs || lines.zip(starts).all(|((a, b), line)| a == b || is_exempt(line))
            })
    }

    /// The newest bytes of every line, or `None` if any invariant is broken.
    fn coherent_memory(&self, group: Group) -> Option<Memory> {
        require(!self.has_delayed_messages())?;
        let state = &self.groups[group as usize];
        let mut memory = state.memory.clone();
        let copies = self.audit_data_caches(group, &mut memory)?;
        let mut buffer = [0; LINE_LIMIT];
        let bytes = &mut buffer[..self.line as usize];

        // A change of mapping looks for lines to flush only in touched pages.
        let touched: FxHashSet<_> = state.memory.touched_pages(EVERYWHERE).collect();
        let mut seen = LineSet::default();
        for entry in self.l2.entries() {
            let Some((_, line)) = entry.held().filter(|&(owner, _)| owner == group) else { continue };
            require(!seen.contains(line) && touched.contains(&VirtAddr(line.0 & !(PAGE_SIZE - 1))))?;
            seen.insert(line);
            if entry.is_owned() && copies.get(&line).is_some_and(|copies| copies.modified) {
                continue;
            }
            let held = self.l2.data(self.l2.find(group, line)?);
            if entry.is_dirty() {
                memory.write(VirtAddr(line.0), held);
            } else {
                memory.read(VirtAddr(line.0), bytes);
                require(bytes == held)?;
            }
        }

        for l1i in state.cores.iter().map(|caches| &caches.l1i) {
            for line in l1i.lines() {
                memory.read(VirtAddr(line.0), bytes);
                require(bytes == l1i.data(l1i.find(line)?))?;
            }
        }
        Some(memory)
    }

    /// Checks each copy against the directory, and writes the Modified ones to `memory`.
    fn audit_data_caches(&self, group: Group, memory: &mut Memory) -> Option<FxHashMap<LineAddr, Copies>> {
        let state = &self.groups[group as usize];
        let mut all: FxHashMap<LineAddr, Copies> = FxHashMap::default();
        for (core, caches) in CoreId::all(state.cores.len()).zip(&state.cores) {
            for slot in caches.l1d.slots() {
                let Some((line, held)) = caches.l1d.held(slot) else { continue };
                let (way, copies) = (self.l2.find(group, line)?, all.entry(line).or_default());
                let (entry, bytes) = (self.l2.entry(way), caches.l1d.data(slot));
                require(entry.holders & !copies.holders & core.bit() != 0 && !copies.modified)?;
                if held == LineState::Shared {
                    memory.page_for(VirtAddr(line.0), Access::Load)?;
                    require(bytes == self.l2.data(way))?;
                } else {
                    memory.page_for(VirtAddr(line.0), Access::Store)?;
                    let is_reported = state.written.as_ref().is_none_or(|written| written.contains(line));
                    require(entry.is_owned() && copies.holders == 0 && !state.code.contains(line))?;
                    require(held == LineState::Checkpointed || is_reported)?;
                    memory.write(VirtAddr(line.0), bytes);
                    copies.modified = true;
                }
                copies.holders |= core.bit();
            }
        }
        Some(all)
    }
}
