//! A leader's way into the memory system: the chip's own, with a note of all that passes.

use std::collections::VecDeque;

use reptfd_isa::Trap;

use super::Coupling;
use super::notes::{Access, Note, Pace, value_of};
use crate::chip::CoreBus;
use crate::cpu::{Bus, HitTable, Inspect, Issue, Link, LostCode, Peek};
use crate::memory::pieces;
use crate::units::{Group, SpaceId, VirtAddr};

pub struct LeaderBus<'a> {
    pub bus: CoreBus<'a>,
    pub space: SpaceId,
    pub notes: &'a mut VecDeque<Note>,
    pub pace: &'a Pace,
    pub coupling: &'a mut dyn Coupling,
}

impl LeaderBus<'_> {
    /// Loads within one line, or stores if given a value.
    #[inline]
    fn access(
        &mut self,
        issue: &mut Issue<'_>,
        address: VirtAddr,
        size: usize,
        stored: Option<u64>,
    ) -> Result<u64, Trap> {
        let (core, prepaid) = (self.bus.seat.core, issue.dependences.prepaid());
        let offset = (address.0 & (self.bus.chip.line() - 1)) as usize;
        let before = self.bus.chip.place_in_leader(core, self.space, address);
        let (asked, misses) = (issue.clock.saturating_sub(prepaid), self.bus.misses());
        let code_changes = self.bus.chip.code_changes();
        let again = Issue { position: issue.position, clock: issue.clock, dependences: issue.dependences };
        let value = match (stored, before) {
            (None, _) => self.bus.load(again, address, size)?,
            (Some(value), Some((_, Some(slot)))) => {
                let old = value_of(&self.bus.chip.l1d(self.bus.seat).data(slot)[offset..][..size]);
                self.bus.store(again, address, size, value).map(|()| old)?
            }
            (Some(value), _) => {
                let mut old = [0; 8];
                self.bus.look(address, &mut old[..size]);
                self.bus.store(again, address, size, value).map(|()| u64::from_le_bytes(old))?
            }
        };
        let is_miss = self.bus.misses() != misses;
        let after = match before {
            Some((_, Some(_))) if !is_miss => before,
            _ => self.bus.chip.place_in_leader(core, self.space, address),
        };
        // Only a struck TLB lets an access through to a page that the page table lacks.
        let (line, slot) = after.unwrap_or_default();
        let answered = issue.clock.saturating_sub(prepaid);
        let access = Access {
            position: issue.position,
            address,
            size,
            is_store: stored.is_some(),
            line,
            is_mistranslated: self.bus.chip.line_in_leaders_tlb(core, address) != Some(line)
                || (stored.is_some() && !self.bus.chip.is_ready_for_stores(self.space, address)),
            offset,
            slot,
            is_miss,
            is_filled: is_miss && (stored.is_none() || before != after),
            changes_code: self.bus.chip.code_changes() != code_changes,
            value,
            asked: self.pace.stamp(asked),
            answered: self.pace.stamp(answered),
        };
        self.coupling.lead(self.bus.chip, core, &access, answered);
        self.notes.push_back(Note::Access(access));
        Ok(value)
    }

    fn note_trap(&mut self, address: VirtAddr, trap: Trap) -> Trap {
        self.notes.push_back(Note::Trap(address, trap));
        trap
    }
}

impl Bus for LeaderBus<'_> {
    fn load(&mut self, mut issue: Issue<'_>, start: VirtAddr, size: usize) -> Result<u64, Trap> {
        let mut value = 0;
        for (address, piece) in pieces(start, size, self.bus.chip.line()) {
            let loaded = self.access(&mut issue, address, piece.len(), None);
            value |= loaded.map_err(|trap| self.note_trap(address, trap))? << (8 * piece.start);
        }
        Ok(value)
    }

    fn store(&mut self, mut issue: Issue<'_>, start: VirtAddr, size: usize, value: u64) -> Result<(), Trap> {
        let line = self.bus.chip.line();
        if (start.0 & (line - 1)) + size as u64 > line {
            let allowed = self.bus.chip.memory(Group::Checked).check_store(self.space, start, size);
            allowed.map_err(|trap| self.note_trap(start, trap))?;
        }
        for (address, piece) in pieces(start, size, line) {
            let stored = self.access(&mut issue, address, piece.len(), Some(value >> (8 * piece.start)));
            stored.map_err(|trap| self.note_trap(address, trap))?;
        }
        Ok(())
    }

    fn serialise(&mut self, time: u64) {
        self.notes.push_back(Note::Serialised(self.pace.stamp(time)));
    }

    fn take_link(&mut self, position: u64, address: VirtAddr) -> Link {
        let link = self.bus.take_link(position, address);
        self.notes.push_back(Note::Link(link));
        link
    }

    fn set_link(&mut self, address: VirtAddr) {
        self.bus.set_link(address);
    }

    fn fetch(&mut self, issue: Issue<'_>, address: VirtAddr) -> Result<&[u8], Trap> {
        self.bus.fetch(issue, address)
    }

    fn misses(&mut self) -> u64 {
        self.bus.misses()
    }

    fn lost_code(&mut self) -> &mut LostCode {
        self.bus.lost_code()
    }

    fn fetcher(&self) -> u64 {
        self.bus.fetcher()
    }

    fn inspect(&mut self) -> &mut dyn Inspect {
        self.bus.inspect()
    }

    fn hit_table(&mut self) -> HitTable {
        HitTable::None
    }
}
