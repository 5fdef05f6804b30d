//! Proof that a group's caches hide no damage.
//!
//! If every invariant of the protocol holds, the caches are only a faster way to one well-defined
//! memory, and from then on they can change nothing but timing.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Chip, LINE_LIMIT};
use crate::cpu::LineState;
use crate::memory::{EVERYWHERE, Frame, LineSet, Memory, PAGE_SIZE, SpaceAddr};
use crate::units::{CoreId, Group, LineAddr, SpaceId, VirtAddr};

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
        let reservations = |chip: &Chip| -> Vec<_> {
            chip.groups[group as usize].cores.iter().map(|caches| caches.reservation).collect()
        };
        reservations(self) == reservations(other)
            && both.is_some_and(|(ours, theirs)| self.agree(&ours, &theirs, |_| false))
    }

    fn agree(&self, left: &Memory, right: &Memory, is_exempt: impl Fn(SpaceAddr) -> bool) -> bool {
        let spaces: FxHashSet<SpaceId> = left.spaces().chain(right.spaces()).collect();
        spaces.into_iter().all(|space| {
            let pages: FxHashSet<_> =
                [left, right].iter().flat_map(|side| side.touched_pages(space, EVERYWHERE)).collect();
            left.mappings(space) == right.mappings(space)
                && pages.into_iter().all(|page| self.agree_on([left, right], space, page, &is_exempt))
        })
    }

    fn agree_on(
        &self,
        sides: [&Memory; 2],
        space: SpaceId,
        page: VirtAddr,
        is_exempt: impl Fn(SpaceAddr) -> bool,
    ) -> bool {
        // A page that a window shows is compared at its home.
        let has_own = |side: &&Memory| side.translate(space, page).is_some_and(|known| !known.is_windowed);
        let is_window = sides[0].mappings(space).find(page).is_some_and(|mapping| mapping.window.is_some());
        if is_window && !sides.iter().any(has_own) {
            return true;
        }
        let [ours, theirs] = sides.map(|side| {
            let mut bytes = [0; PAGE_SIZE as usize];
            side.read(space, page, &mut bytes);
            bytes
        });
        let lines = ours.chunks(self.line as usize).zip(theirs.chunks(self.line as usize));
        let homes = (SpaceAddr::new(space, page).0..).step_by(self.line as usize).map(SpaceAddr);
        ours == theirs || lines.zip(homes).all(|((a, b), home)| a == b || is_exempt(home))
    }

    /// The newest bytes of every line, or `None` if any invariant is broken.
    pub fn coherent_memory(&self, group: Group) -> Option<Memory> {
        let state = &self.groups[group as usize];
        require(!self.has_delayed_messages() && state.latent.is_empty())?;
        let mut memory = state.memory.clone();
        let copies = self.audit_data_caches(group, &mut memory)?;
        let mut buffer = [0; LINE_LIMIT];
        let bytes = &mut buffer[..self.line as usize];

        let mut seen = LineSet::default();
        for entry in self.l2.entries() {
            let Some((_, line)) = entry.held().filter(|&(owner, _)| owner == group) else { continue };
            // A line of a free frame would turn up in whichever page gets that frame next.
            require(!seen.contains(line) && memory.is_in_use(Frame::of(line)))?;
            seen.insert(line);
            if entry.is_owned() && copies.get(&line).is_some_and(|copies| copies.modified) {
                continue;
            }
            let held = self.l2.data(self.l2.find(group, line)?);
            if entry.is_dirty() {
                memory.write_line(line, held);
            } else {
                memory.read_line(line, bytes);
                require(bytes == held)?;
            }
        }

        for caches in &state.cores {
            require(caches.reservation.is_sound())?;
            for (line, slot) in caches.l1i.lines() {
                memory.read_line(line, bytes);
                require(bytes == caches.l1i.data(slot) && state.code.contains(line))?;
            }
            for (_, address, mapped) in caches.tlb.mapped() {
                let page = memory.translate(address.space(), address.address())?;
                require((mapped.frame, mapped.home) == (page.frame, page.home))?;
                require(!mapped.may_store || page.is_ready_for_stores)?;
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
                    require(bytes == self.l2.data(way))?;
                } else {
                    require(entry.is_owned() && copies.holders == 0 && !state.code.contains(line))?;
                    memory.write_line(line, bytes);
                    copies.modified = true;
                }
                copies.holders |= core.bit();
            }
        }
        Some(all)
    }
}
