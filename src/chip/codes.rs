//! The codes on the caches and on memory.
//!
//! An error that a decoder will notice is *latent*: the entry keeps its right bits, and the error is
//! listed here until the entry is next read. Then it is corrected, or a clean line is fetched again, or
//! it is reported. If the entry is overwritten or dropped first, nobody ever knows of it. An error that a
//! decoder will mistake for right data goes into the entry at once.
//!
//! A line's data is checked whole, at any access to it. Tags and states are checked by every look-up in
//! their set. A strike closes the line's permits, so that translated code comes this way too.

use std::collections::BTreeSet;
use std::ops::Range;

use super::group::GroupState;
use super::l2::Way;
use super::{Cell, Chip, Seat, Store};
use crate::cpu::LineState;
use crate::ecc::{Findings, Layout, Reading};
use crate::settings::{Code, Settings};
use crate::units::{CoreId, Group, LineAddr};

#[derive(Clone, Copy)]
pub struct Codes {
    l1d: Code,
    l1i: Code,
    l2: Code,
    dram: Code,
    group: Code,
    interleave: u64,
}

impl Codes {
    pub fn new(settings: &Settings) -> Codes {
        let &Settings { ecc_l1d: l1d, ecc_l1i: l1i, ecc_l2: l2, ecc_dram: dram, .. } = settings;
        Codes { l1d, l1i, l2, dram, group: settings.ecc_group, interleave: settings.ecc_interleave }
    }

    /// How a message's group is coded.
    pub(super) fn group_in_message(&self) -> Layout {
        Layout::new(self.group, 1, 1)
    }
}

#[derive(Clone)]
pub struct Latent {
    store: Store,
    cell: Cell,
    flipped: BTreeSet<u64>,
}

impl Latent {
    fn is_in_l1d(&self, core: CoreId) -> bool {
        self.store.is_in_l1d() && self.cell.seat.core == core
    }

    fn is_in_l2(&self) -> bool {
        !self.store.is_private() && self.store != Store::Dram
    }

    /// Whether a look-up of `line` reads it, in a cache whose tags begin at `tag_shift`.
    fn is_read_by(&self, line: LineAddr, tag_shift: u32) -> bool {
        let is_in_set = (self.cell.line.0 ^ line.0).trailing_zeros() >= tag_shift;
        self.cell.line == line || (is_in_set && !self.store.holds_data() && self.store != Store::Directory)
    }
}

impl GroupState {
    /// The line has been dropped from, or written to, each store that `is_cleared`.
    #[inline(always)]
    pub(super) fn forget_errors(&mut self, line: LineAddr, is_cleared: impl Fn(Store, CoreId) -> bool) {
        if !self.latent.is_empty() {
            self.latent.retain(|it| it.cell.line != line || !is_cleared(it.store, it.cell.seat.core));
        }
    }
}

impl Chip {
    /// How an entry of `store` is coded.
    pub fn layout(&self, store: Store, group: Group) -> Layout {
        let Codes { l1d, l1i, l2, dram, group: of_group, interleave } = self.codes;
        let code = match store {
            Store::L1dData | Store::L1dTag | Store::L1dState => l1d,
            Store::L1iData | Store::L1iState => l1i,
            Store::L2Group if of_group != Code::None => of_group,
            Store::L2Data | Store::L2Tag | Store::L2State | Store::L2Group | Store::Directory => l2,
            Store::Dram => dram,
            Store::Tlb | Store::Cam => Code::None,
        };
        Layout::new(code, self.width(store, group), interleave)
    }

    pub fn findings(&self, group: Group) -> &Findings {
        &self.groups[group as usize].findings
    }

    /// Where a code has reported an error since the last call.
    #[inline]
    pub fn take_alarm(&mut self, group: Group) -> Option<String> {
        self.group(group).findings.alarm.take()
    }

    /// Flips stored bits of an entry that has a code.
    pub(super) fn strike_coded(&mut self, store: Store, cell: Cell, bits: Vec<u64>) -> Option<()> {
        if !self.holds(store, cell) {
            return None;
        }
        let wrong = self.replace_errors(store, cell, 0..0, bits);
        let caches = self.core(cell.seat);
        caches.tlb.close_permits(&mut caches.l1d);
        caches.lost_code.add_everything();
        self.flip_bits(store, cell, &wrong)
    }

    fn take_error(&mut self, store: Store, cell: Cell) -> BTreeSet<u64> {
        let mut listed =
            self.group(cell.seat.group).latent.extract_if(.., |it| (it.store, it.cell) == (store, cell));
        listed.next().map(|it| it.flipped).unwrap_or_default()
    }

    /// Puts flips of `bits` in place of the entry's errors in `replaced`, beside any others that it has. Returns
    /// the data bits that its code lets through wrong.
    pub(super) fn replace_errors(
        &mut self,
        store: Store,
        cell: Cell,
        replaced: Range<u64>,
        bits: Vec<u64>,
    ) -> Vec<u64> {
        let mut flipped = self.take_error(store, cell);
        flipped.retain(|bit| !replaced.contains(bit));
        let wrong = self.layout(store, cell.seat.group).strike(&mut flipped, bits);
        if !flipped.is_empty() {
            self.group(cell.seat.group).latent.push(Latent { store, cell, flipped });
        }
        wrong
    }

    /// Decodes the errors that an access reads. `refetch` says whether it has put one right.
    #[cold]
    fn decode(
        &mut self,
        group: Group,
        is_read: impl Fn(&Latent) -> bool,
        mut refetch: impl FnMut(&mut Chip, &Latent) -> bool,
    ) {
        for error in self.group(group).latent.extract_if(.., |error| is_read(error)).collect::<Vec<_>>() {
            match self.layout(error.store, group).read(&error.flipped) {
                Reading::Clean => {}
                Reading::Corrected => self.group(group).findings.statistics.corrected += 1,
                Reading::Reported if refetch(self, &error) => {
                    self.group(group).findings.statistics.refetched += 1
                }
                Reading::Reported => {
                    let place = error.store.describe(error.cell.seat, self.name_of(group, error.cell.line));
                    self.group(group).findings.report(place);
                }
            }
        }
    }

    #[inline(always)]
    fn has_latent_errors(&self, group: Group) -> bool {
        !self.groups[group as usize].latent.is_empty()
    }

    /// Before a core looks `line` up in its data cache, or writes it back.
    #[inline(always)]
    pub(super) fn check_l1d(&mut self, seat: Seat, line: LineAddr) {
        self.hold_stuck_bits(Store::L1dData);
        if !self.has_latent_errors(seat.group) {
            return;
        }
        let tag_shift = self.core(seat).l1d.tag_shift();
        let refetch = |chip: &mut Chip, error: &Latent| {
            let (line, l1d) = (error.cell.line, &chip.core(seat).l1d);
            let clean = l1d.find(line).filter(|&slot| l1d.held(slot) == Some((line, LineState::Shared)));
            // With its state in doubt, nobody knows that the line is clean.
            let Some(slot) = clean.filter(|_| error.store != Store::L1dState) else { return false };
            chip.group(seat.group).drop_line(seat.core, slot, line);
            true
        };
        self.decode(
            seat.group,
            |error| error.is_in_l1d(seat.core) && error.is_read_by(line, tag_shift),
            refetch,
        );
    }

    /// Before a core fetches from `line`.
    #[inline(always)]
    pub(super) fn check_l1i(&mut self, seat: Seat, line: LineAddr) {
        self.hold_stuck_bits(Store::L1iData);
        if !self.has_latent_errors(seat.group) {
            return;
        }
        let is_read = |error: &Latent| {
            matches!(error.store, Store::L1iData | Store::L1iState) && error.cell == Cell { seat, line }
        };
        let Some(slot) = self.core(seat).l1i.find(line) else {
            return self.group(seat.group).latent.retain(|error| !is_read(error));
        };
        self.decode(seat.group, is_read, |chip, _| {
            if chip.core(seat).l1i.find(line).is_some() {
                chip.core(seat).l1i.flip_validity(slot);
            }
            true
        });
    }

    /// As a bank looks `line` up, and reads its data if `with_data`. Returns whether a line had to be
    /// read from memory again.
    #[inline(always)]
    pub(super) fn check_l2(&mut self, group: Group, line: LineAddr, with_data: bool) -> bool {
        self.hold_stuck_bits(Store::L2Data);
        if !self.has_latent_errors(group) {
            return false;
        }
        let (tag_shift, mut has_refetched) = (self.l2.tag_shift(), false);
        let is_read = |error: &Latent| {
            error.is_in_l2()
                && error.is_read_by(line, tag_shift)
                && (with_data || error.store != Store::L2Data)
        };
        self.decode(group, is_read, |chip, error| {
            let way = chip.l2.find(group, error.cell.line);
            let refetched = way.is_some_and(|way| chip.refetch(error.store, way));
            has_refetched |= refetched;
            refetched
        });
        has_refetched
    }

    fn refetch(&mut self, store: Store, way: Way) -> bool {
        let entry = *self.l2.entry(way);
        match (store, entry.held()) {
            (Store::L2Data, Some((group, line))) if !entry.is_dirty() => {
                self.check_memory(group, line);
                self.groups[group as usize].memory.read_line(line, self.l2.data_mut(way));
            }
            // Without its tag, there is no telling the holders which line to drop.
            (Store::L2Tag | Store::L2Group, Some((group, line)))
                if !entry.is_dirty() && entry.holders == 0 =>
            {
                self.group(group).forget_errors(line, |store, _| store != Store::Dram);
                self.l2.invalidate(way);
            }
            _ => return false,
        }
        true
    }

    /// As `line` is read from memory.
    #[inline(always)]
    pub(super) fn check_memory(&mut self, group: Group, line: LineAddr) {
        self.hold_stuck_bits(Store::Dram);
        if self.has_latent_errors(group) {
            self.decode(group, |error| error.store == Store::Dram && error.cell.line == line, |_, _| false);
        }
    }

    /// Before the newest bytes of `line` are copied from wherever they are.
    #[inline(always)]
    pub(super) fn check_newest(&mut self, group: Group, line: LineAddr) {
        if !self.has_latent_errors(group) && self.stuck.is_empty() {
            return;
        }
        let Some(way) = self.l2.find(group, line) else { return self.check_memory(group, line) };
        let owners = self.l2.entry(way).owners();
        match self.group(group).existing(owners).next() {
            Some(core) => self.check_l1d(Seat { group, core }, line),
            None => _ = self.check_l2(group, line, true),
        }
    }

    /// The check bits in one core's L1s, and in the L2.
    pub fn check_bits(&self, settings: &Settings) -> (u64, u64) {
        let bits = |stores: &[Store], size: u64| {
            size / self.line
                * stores.iter().map(|&store| self.layout(store, Group::Checked).check_bits()).sum::<u64>()
        };
        let l1d = bits(&[Store::L1dData, Store::L1dTag, Store::L1dState], settings.l1d_size);
        let l1i = bits(&[Store::L1iData, Store::L1iState], settings.l1i_size);
        let l2 = bits(&[Store::L2Data, Store::L2Tag, Store::L2State, Store::Directory], settings.l2_size);
        // A chip needs the bit for a line's group only under RepTFD, so its check bits count only if asked for.
        let group =
            if self.codes.group == Code::None { 0 } else { bits(&[Store::L2Group], settings.l2_size) };
        (l1d + l1i, l2 + group)
    }
}
