//! Bits of the caches and of memory that are stuck.
//!
//! They belong to a place, and not to the line that happens to be in it: each later line in that slot
//! gets them too, and a rollback does not cure them. They are forced again before every read, at the
//! points where a code would check the entry. A slot of the L1 data cache that has any opens no permit,
//! so that its hits pass those points too.

use super::l2::Way;
use super::{Cell, Chip, Seat, Store};
use crate::cpu::Slot;
use crate::memory::{Forced, Frame, PAGE_SIZE};
use crate::units::{CoreId, Group, LineAddr};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    L1d(Seat, Slot),
    L1i(Seat, usize),
    L2(Way),
    Dram(Group, LineAddr),
}

#[derive(Clone, Copy)]
pub struct Stuck {
    /// The caller's name for it.
    id: usize,
    store: Store,
    place: Place,
    bits: Forced,
}

impl Chip {
    fn place_of(&mut self, store: Store, Cell { seat, line }: Cell) -> Option<Place> {
        match store {
            Store::L1dData => Some(Place::L1d(seat, self.core(seat).l1d.find(line)?)),
            Store::L1iData => Some(Place::L1i(seat, self.core(seat).l1i.find(line)?)),
            Store::L2Data => Some(Place::L2(self.l2.find(seat.group, line)?)),
            Store::Dram => Some(Place::Dram(seat.group, line)),
            _ => None,
        }
    }

    /// The line that is in `place`, with its bytes.
    fn occupant(&self, place: Place) -> Option<(Cell, &[u8])> {
        let caches = |seat: Seat| &self.groups[seat.group as usize].cores[seat.core.index()];
        let shared = |group, line| Cell { seat: Seat { group, core: CoreId(0) }, line };
        Some(match place {
            Place::L1d(seat, slot) => {
                let l1d = &caches(seat).l1d;
                (Cell { seat, line: l1d.held(slot)?.0 }, l1d.data(slot))
            }
            Place::L1i(seat, slot) => {
                let l1i = &caches(seat).l1i;
                (Cell { seat, line: l1i.held(slot)? }, l1i.data(slot))
            }
            Place::L2(way) => {
                let (group, line) = self.l2.entry(way).held()?;
                (shared(group, line), self.l2.data(way))
            }
            Place::Dram(group, line) => {
                let page = self.memory(group).bytes(Frame::of(line));
                (shared(group, line), &page[(line.0 % PAGE_SIZE) as usize..][..self.line as usize])
            }
        })
    }

    /// Gives bits of a line's bytes a value, once.
    pub fn force(&mut self, store: Store, cell: Cell, bits: Forced) -> Option<()> {
        let place = self.place_of(store, cell)?;
        let differing = bits.differing(self.occupant(place)?.1);
        self.flip_each(store, cell, differing)
    }

    /// Keeps them at that value until they are released.
    pub fn stick(&mut self, id: usize, store: Store, cell: Cell, bits: Forced) -> Option<()> {
        let place = self.place_of(store, cell)?;
        self.stuck.push(Stuck { id, store, place, bits });
        self.force(store, cell, bits)?;
        if let Place::L1d(seat, _) = place {
            let caches = self.core(seat);
            caches.tlb.close_permits(&mut caches.l1d);
        }
        Some(())
    }

    /// The bits keep their value until they are next written.
    pub fn release(&mut self, id: usize) {
        if let Some(index) = self.stuck.iter().position(|stuck| stuck.id == id) {
            let stuck = self.stuck.remove(index);
            self.force_again(stuck);
        }
    }

    /// Must precede a read of `store`.
    #[inline(always)]
    pub(super) fn hold_stuck_bits(&mut self, store: Store) {
        for index in 0..self.stuck.len() {
            if self.stuck[index].store == store {
                self.force_again(self.stuck[index]);
            }
        }
    }

    #[cold]
    fn force_again(&mut self, Stuck { store, place, bits, .. }: Stuck) {
        let Some((cell, bytes)) = self.occupant(place) else { return };
        let differing = bits.differing(bytes);
        let wrong = match self.layout(store, cell.seat.group).has_code() {
            true => self.replace_errors(store, cell, bits.range(), differing),
            false => differing,
        };
        self.flip_bits(store, cell, &wrong);
    }

    #[inline(always)]
    pub(super) fn has_stuck_bits(&self, seat: Seat, slot: Slot) -> bool {
        self.stuck.iter().any(|stuck| stuck.place == Place::L1d(seat, slot))
    }
}
