//! A trailer's way into the memory system, and what a scheme can do at one of its accesses.

use std::collections::VecDeque;

use reptfd_isa::Trap;

use super::notes::{Access, Note, Pace, Stamp, value_of};
use super::{Coupling, Supply};
use crate::chip::{Chip, CoreBus, Glimpse, Seat};
use crate::cpu::{Bus, Dependences, HitTable, Inspect, Issue, LineState, Link, LostCode, Slot};
use crate::memory::pieces;
use crate::units::{CoreId, Group, LineAddr, SpaceId, VirtAddr};

/// What stops a trailer that has gone astray. The mismatch is what counts, not the trap.
const ASTRAY: Trap = Trap::ReservedInstruction;

fn is_of_store(trap: Trap) -> bool {
    matches!(trap, Trap::Memory { access: reptfd_isa::Access::Store, .. })
}

/// What a pair keeps between its turns, besides its cores.
#[derive(Clone, Default)]
pub struct Bond {
    pub notes: VecDeque<Note>,
    /// How many of the notes are from an earlier turn, so that other cores have moved since.
    pub overdue: usize,
    /// Another leader's, while the trailer catches up on steps that came before them.
    pub later_notes: VecDeque<Note>,
    pub pace: Pace,
    /// The line of the trailer's last `ll`.
    pub link: Option<u64>,
    /// Whether the trailer has done something that its leader did not.
    pub is_astray: bool,
    pub meetings: u64,
}

impl Bond {
    pub fn take_note(&mut self) -> Option<Note> {
        self.overdue = self.overdue.saturating_sub(1);
        self.notes.pop_front()
    }

    /// Takes a line back to before the stores that the trailer has yet to make.
    fn undo_stores(&self, line: LineAddr, bytes: &mut [u8]) {
        undo(&self.notes, line, bytes);
    }
}

fn undo(notes: &VecDeque<Note>, line: LineAddr, bytes: &mut [u8]) {
    for access in accesses_to(notes, line).rev() {
        access.undo(bytes);
    }
}

fn accesses_to(notes: &VecDeque<Note>, line: LineAddr) -> impl DoubleEndedIterator<Item = &Access> {
    notes.iter().filter_map(move |note| match note {
        Note::Access(access) if access.line == line => Some(access),
        _ => None,
    })
}

/// A trailer at the access that its first note is of. Times are in ticks.
pub struct Trailing<'a, 'i> {
    chip: &'a mut Chip,
    seat: Seat,
    bond: &'a mut Bond,
    issue: &'a mut Issue<'i>,
    prepaid: u64,
}

impl Trailing<'_, '_> {
    pub fn core(&self) -> CoreId {
        self.seat.core
    }

    fn clock(&self) -> u64 {
        self.issue.clock.saturating_sub(self.prepaid)
    }

    pub fn now(&self) -> u64 {
        self.clock() + self.bond.pace.trailer_owes
    }

    pub fn leader_time(&self, stamp: Stamp) -> u64 {
        self.bond.pace.leader_time(stamp)
    }

    /// The trailer goes on no sooner than `latency` after the leader was at `stamp`.
    pub fn wait_for(&mut self, stamp: Stamp, latency: u64) {
        self.bond.pace.hold_trailer(self.clock(), self.leader_time(stamp) + latency);
    }

    /// The leader could not be at `stamp` before `until`. Returns what that costs it.
    pub fn hold_leader(&mut self, stamp: Stamp, until: u64) -> u64 {
        self.bond.pace.hold_leader(stamp, until)
    }

    /// Each waits for the other, and then for `latency`. Returns what that costs the leader.
    pub fn meet(&mut self, stamp: Stamp, latency: u64) -> u64 {
        self.bond.pace.meet(stamp, self.clock(), latency)
    }

    /// In the trailer's L1.
    pub fn find(&mut self, line: LineAddr) -> Option<Slot> {
        self.find_in(self.seat.core, line)
    }

    /// In the L1 of any pair's trailer.
    pub fn find_in(&mut self, core: CoreId, line: LineAddr) -> Option<Slot> {
        self.chip.l1d(Seat { core, ..self.seat }).find(line)
    }

    pub fn forget(&mut self, line: LineAddr) {
        if let Some(slot) = self.find(line) {
            self.chip.l1d(self.seat).invalidate(slot);
        }
    }

    /// Gives the line the slot that the leader gave it, so that both miss at the same steps. What was
    /// there is dropped unwritten. The bytes are the caller's to fill.
    pub fn make_room(&mut self, access: &Access) -> (Slot, &mut [u8]) {
        self.forget(access.line);
        let l1d = self.chip.l1d(self.seat);
        let slot = access.slot.unwrap_or_else(|| l1d.victim(access.line));
        l1d.hold(slot, access.line, LineState::Shared);
        (slot, l1d.data_mut(slot))
    }

    /// Misses: asks the uncore for the line as it is now, with no change to any directory.
    pub fn request(&mut self, access: &Access) -> Slot {
        self.request_with(access, self.issue.dependences, access.is_filled)
    }

    /// The same, for the newest bytes wherever they are, and with nothing else going on in the core.
    pub fn request_alone(&mut self, access: &Access) -> Slot {
        // Only the trailer's clock may move here, not the pipeline model's idea of one miss.
        let clock = *self.issue.clock;
        let slot = self.request_with(access, &Dependences::NONE, false);
        self.bond.pace.trailer_owes += std::mem::replace(self.issue.clock, clock) - clock;
        slot
    }

    fn request_with(&mut self, access: &Access, dependences: &Dependences<'_>, is_with_leader: bool) -> Slot {
        let slot = self.make_room(access).0;
        let glimpse = Glimpse { line: access.line, late_by: self.bond.pace.trailer_owes, is_with_leader };
        let issue = Issue { position: access.position, clock: self.issue.clock, dependences };
        let bytes = self.chip.miss_unlisted(self.seat.core, glimpse, issue, slot);
        self.bond.undo_stores(access.line, bytes);
        slot
    }

    /// Whether another core can have stored to the line since the leader's access.
    pub fn may_have_raced(&mut self, access: &Access) -> bool {
        let leader = Seat { group: Group::Checked, ..self.seat };
        let has_lost_it = self.chip.l1d(leader).find(access.line).is_none()
            || accesses_to(&self.bond.notes, access.line).skip(1).any(|later| later.is_filled);
        self.bond.overdue != 0 && has_lost_it
    }

    pub fn read(&mut self, slot: Slot, access: &Access) -> u64 {
        value_of(&self.chip.l1d(self.seat).data(slot)[access.offset..][..access.size])
    }

    pub fn write(&mut self, slot: Slot, access: &Access, value: u64) {
        access.put(self.chip.l1d(self.seat).data_mut(slot), value);
    }
}

pub struct TrailerBus<'a> {
    /// The leader's, which is what hooks look through.
    pub leader: CoreBus<'a>,
    pub space: SpaceId,
    pub bond: &'a mut Bond,
    pub coupling: &'a mut dyn Coupling,
}

impl TrailerBus<'_> {
    fn seat(&self) -> Seat {
        Seat { group: Group::Redundant, ..self.leader.seat }
    }

    fn go_astray(&mut self) -> Trap {
        self.bond.is_astray = true;
        ASTRAY
    }

    /// Loads within one line, or stores if given a value.
    #[inline]
    fn access(
        &mut self,
        issue: &mut Issue<'_>,
        address: VirtAddr,
        size: usize,
        stored: Option<u64>,
    ) -> Result<u64, Trap> {
        let own = (issue.position, address, size, stored.is_some());
        let access = match self.bond.notes.front() {
            Some(Note::Access(Access { is_mistranslated: true, .. })) => return Err(self.go_astray()),
            Some(&Note::Access(it)) if (it.position, it.address, it.size, it.is_store) == own => it,
            Some(&Note::Trap(at, trap)) if at == address && is_of_store(trap) == stored.is_some() => {
                self.bond.take_note();
                return Err(trap);
            }
            _ => return Err(self.go_astray()),
        };
        let (seat, prepaid) = (self.seat(), issue.dependences.prepaid());
        let trailing = &mut Trailing { chip: self.leader.chip, seat, bond: self.bond, issue, prepaid };
        let value = match (self.coupling.trail(trailing, &access), stored) {
            (Supply::Leader, _) => access.value,
            (Supply::Slot(slot), None) => trailing.read(slot, &access),
            (Supply::Slot(slot), Some(value)) => {
                trailing.write(slot, &access, value);
                value
            }
            (Supply::Nowhere, _) => return Err(self.go_astray()),
        };
        self.bond.take_note();
        if access.changes_code {
            self.leader.chip.empty_trailers_code(seat.core);
        }
        Ok(value)
    }

    fn line_number(&self, address: VirtAddr) -> u64 {
        address.0 / self.leader.chip.line()
    }
}

impl Bus for TrailerBus<'_> {
    fn load(&mut self, mut issue: Issue<'_>, start: VirtAddr, size: usize) -> Result<u64, Trap> {
        let mut value = 0;
        for (address, piece) in pieces(start, size, self.leader.chip.line()) {
            value |= self.access(&mut issue, address, piece.len(), None)? << (8 * piece.start);
        }
        Ok(value)
    }

    fn store(&mut self, mut issue: Issue<'_>, start: VirtAddr, size: usize, value: u64) -> Result<(), Trap> {
        for (address, piece) in pieces(start, size, self.leader.chip.line()) {
            self.access(&mut issue, address, piece.len(), Some(value >> (8 * piece.start)))?;
        }
        Ok(())
    }

    fn serialise(&mut self, time: u64) {
        match self.bond.take_note() {
            Some(Note::Serialised(stamp)) if self.coupling.meets_to_serialise() => {
                self.bond.pace.meet(stamp, time, self.coupling.meeting_latency());
                self.bond.meetings += 1;
            }
            Some(Note::Serialised(_)) => {}
            _ => self.bond.is_astray = true,
        }
    }

    fn set_link(&mut self, address: VirtAddr) {
        self.bond.link = Some(self.line_number(address));
    }

    /// A trailer sees no other core's stores, so of those it takes its leader's word.
    fn take_link(&mut self, _: u64, address: VirtAddr) -> Link {
        let has_link = self.bond.link.take() == Some(self.line_number(address));
        match self.bond.take_note() {
            // After a rollback neither has a link, whatever came before.
            Some(Note::Link(Link::Lapsed)) => Link::Lapsed,
            Some(Note::Link(link)) if has_link == (link != Link::Absent) => link,
            _ => {
                self.bond.is_astray = true;
                Link::Absent
            }
        }
    }

    fn fetch(&mut self, issue: Issue<'_>, address: VirtAddr) -> Result<&[u8], Trap> {
        let (core, bond) = (self.leader.seat.core, &*self.bond);
        let rewind = |line, bytes: &mut [u8]| {
            undo(&bond.later_notes, line, bytes);
            bond.undo_stores(line, bytes);
        };
        self.leader.chip.fetch_unlisted(
            core,
            self.space,
            address,
            issue.clock,
            bond.pace.trailer_owes,
            rewind,
        )
    }

    fn lost_code(&mut self) -> &mut LostCode {
        let seat = self.seat();
        self.leader.chip.lost_code(seat)
    }

    fn fetcher(&self) -> u64 {
        self.leader.fetcher() << CoreId::LIMIT
    }

    fn inspect(&mut self) -> &mut dyn Inspect {
        self.leader.inspect()
    }

    fn hit_table(&mut self) -> HitTable {
        HitTable::None
    }
}
