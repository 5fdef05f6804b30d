//! The miss path: one transaction of the protocol, from the request to the answer.
//!
//! Nothing here trusts the directory or the tags, since a fault may have changed them: a probe may
//! find nothing and a writeback may find no line. The protocol carries on with what it has.

use super::conflict::Search;
use super::footprint::Place;
use super::l2::Way;
use super::protocol::{Source, Unanswered, Want};
use super::uncore::Cargo;
use super::{Chip, LINE_LIMIT, Message, MessageKind, Seat, Store};
use crate::cpu::{LineState, Slot};
use crate::memory::copy_line;
use crate::units::{Group, LineAddr, VirtAddr};

/// One miss on its way through the uncore.
pub(super) struct Transaction {
    pub seat: Seat,
    pub position: u64,
    /// The cycle it has reached. The kernel's accesses have none: they take no time, and meet
    /// neither queues nor glitches.
    pub time: Option<u64>,
    pub source: Source,
}

impl Transaction {
    pub fn new(seat: Seat, position: u64, time: Option<u64>) -> Transaction {
        Transaction { seat, position, time, source: Source::L2 }
    }
}

/// What a probed L1 does with its copy.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Probe {
    Downgrade,
    Invalidate,
}

impl Chip {
    /// Brings a line into the L1 data cache, where it is Shared or else takes a victim's slot.
    #[inline(always)]
    pub(super) fn fill(
        &mut self,
        miss: &mut Transaction,
        line: LineAddr,
        want: Want,
        shared: Result<Slot, Slot>,
    ) -> Result<Slot, Unanswered> {
        let seat = miss.seat;
        let slot = shared.unwrap_or_else(|victim| self.make_room(miss, victim));
        let way = self.serve(miss, line, want)?;

        let entry = self.l2.entry_mut(way);
        let listed = entry.holders & seat.core.bit() != 0;
        entry.add_holder(seat.core, want == Want::Modified);
        if shared.is_ok() && listed {
            self.answer(miss, MessageKind::Upgrade, line, &mut [])?;
        } else {
            let l1d = &mut self.groups[seat.group as usize].cores[seat.core.index()].l1d;
            copy_line(l1d.data_mut(slot), self.l2.data(way));
            if self.glitches.is_quiet() {
                self.answer(miss, MessageKind::Data, line, &mut [])?;
            } else {
                let mut buffer = [0; LINE_LIMIT];
                let bytes = self.answer_with_line(miss, line, way, &mut buffer)?;
                self.core(seat).l1d.data_mut(slot).copy_from_slice(bytes);
            }
        }
        let state = if want == Want::Modified { LineState::Modified } else { LineState::Shared };
        self.core(seat).l1d.hold(slot, line, state);
        Ok(slot)
    }

    /// Brings a line into the instruction cache, and returns its slot.
    #[inline(always)]
    pub(super) fn fill_code(
        &mut self,
        miss: &mut Transaction,
        address: VirtAddr,
        line: LineAddr,
    ) -> Result<usize, Unanswered> {
        let way = self.serve(miss, line, Want::Code)?;
        let mut buffer;
        let bytes = if self.glitches.is_quiet() {
            self.answer(miss, MessageKind::Data, line, &mut [])?;
            self.l2.data(way)
        } else {
            buffer = [0; LINE_LIMIT];
            self.answer_with_line(miss, line, way, &mut buffer)?
        };
        let group = &mut self.groups[miss.seat.group as usize];
        group.code.insert(line);
        Ok(group.cores[miss.seat.core.index()].fill_code(line, address, bytes))
    }

    /// Empties a slot of the L1.
    #[inline(always)]
    fn make_room(&mut self, miss: &Transaction, slot: Slot) -> Slot {
        let seat = miss.seat;
        let l1d = &self.core(seat).l1d;

        let Some((victim, state)) = l1d.held(slot) else { return slot };
        if state != LineState::Shared {
            self.l2.prefetch(seat.group, victim);
            if let Some(time) = miss.time {
                let node = self.core(seat).node;
                self.uncore.reach_bank(node, self.uncore.bank_of(victim), Cargo::Line, time);
            }
            // Nobody waits for an eviction: if it is lost, the L2 just keeps its old bytes.
            if let Ok(Some(way)) = self.write_back(miss, seat, slot, victim) {
                self.l2.entry_mut(way).remove_owner(seat.core);
            }
        }
        self.group(seat.group).drop_line(seat.core, slot, victim);
        slot
    }

    /// Sends an L1's Modified line to its bank. Returns the way that the bank takes it to be for.
    #[inline]
    fn write_back(
        &mut self,
        miss: &Transaction,
        owner: Seat,
        slot: Slot,
        line: LineAddr,
    ) -> Result<Option<Way>, Unanswered> {
        self.group(owner.group).note(Place::L2, line);
        self.check_l1d(owner, line);
        self.group(owner.group).forget_errors(line, |store, _| store == Store::L2Data);
        let caches = &mut self.groups[owner.group as usize].cores[owner.core.index()];
        caches.statistics.writebacks += 1;
        if self.glitches.is_quiet()
            && let Some(way) = self.l2.find(owner.group, line)
        {
            self.l2.write(way, caches.l1d.data(slot));
            self.l2.prefetch_next(way);
            return Ok(Some(way));
        }
        let mut bytes = caches.l1d.data(slot).to_vec();
        let mut message = Message { kind: MessageKind::Writeback, line, seat: owner };
        self.transmit(miss, &mut message, &mut bytes)?;
        if !self.glitches.holds_back(message) {
            self.receive_writeback(message, &bytes);
        }
        Ok(self.l2.find(message.seat.group, message.line))
    }

    pub(super) fn receive_writeback(&mut self, message: Message, bytes: &[u8]) {
        match self.l2.find(message.seat.group, message.line) {
            Some(way) => self.l2.write(way, bytes),
            None => self.group(message.seat.group).memory.write_line(message.line, bytes),
        }
    }

    /// The bank's part: returns a way with the newest bytes, and no copy left that is in the way.
    #[inline(always)]
    fn serve(&mut self, miss: &mut Transaction, missed: LineAddr, want: Want) -> Result<Way, Unanswered> {
        let seat = miss.seat;
        let mut request = Message { kind: MessageKind::Request, line: missed, seat };
        self.transmit(miss, &mut request, &mut [])?;
        let (owner, line) = (request.seat.group, request.line);
        self.group(owner).note(Place::L2, line);
        if let Some(time) = &mut miss.time {
            let group = &mut self.groups[seat.group as usize];
            let node = group.cores[seat.core.index()].node;
            let sent = *time + group.jitter.below(self.uncore.jitter + 1);
            *time = self.uncore.reach_bank(node, self.uncore.bank_of(line), Cargo::Header, sent);
        }
        self.check_l2(owner, line, false);
        let way = match self.l2.find(owner, line) {
            Some(way) => way,
            None => self.read_memory(miss, owner, line)?,
        };
        self.l2.touch(way);
        self.l2.prefetch_next(way);

        let entry = *self.l2.entry(way);
        let others = entry.holders & !seat.core.bit();
        self.search_cams(miss, missed, want, others);
        // A fetch goes past the core's own data cache, which may own the line too.
        let in_the_way = if want == Want::Code { entry.holders } else { others };
        if in_the_way != 0 && (want == Want::Modified || entry.is_owned()) {
            let probe = if want == Want::Modified { Probe::Invalidate } else { Probe::Downgrade };
            miss.source = Source::Coherence;
            self.probe(miss, way, in_the_way, probe)?;
        }
        if self.check_l2(owner, line, true)
            && let Some(time) = &mut miss.time
        {
            *time = self.uncore.read_memory(self.uncore.bank_of(line), *time);
        }
        Ok(way)
    }

    #[inline(always)]
    fn search_cams(&mut self, miss: &Transaction, line: LineAddr, want: Want, holders: u32) {
        let group = self.group(miss.seat.group);
        if !group.cam.is_enabled() {
            return;
        }
        let search =
            Search { core: miss.seat.core, position: miss.position, is_store: want == Want::Modified };
        let holders = group.existing(if group.asks_every_cam { u32::MAX } else { holders });
        group.cam.search(search, line, holders, &group.cores);
    }

    /// Probes `holders` of the line at `way` all at once, and waits for the last answer.
    #[inline(never)]
    fn probe(
        &mut self,
        miss: &mut Transaction,
        way: Way,
        holders: u32,
        probe: Probe,
    ) -> Result<(), Unanswered> {
        let entry = *self.l2.entry(way);
        let Some((group, line)) = entry.held() else { return Ok(()) };
        let (kind, answer) = if entry.is_owned() {
            (MessageKind::Recall, Cargo::Line)
        } else {
            (MessageKind::Invalidate, Cargo::Header)
        };
        let sent = miss.time;
        for core in self.group(group).existing(holders) {
            let mut message = Message { kind, line, seat: Seat { group, core } };
            self.transmit(miss, &mut message, &mut [])?;
            let holder = message.seat;
            if let Some(sent) = sent {
                let node = self.core(holder).node;
                miss.time =
                    miss.time.max(Some(self.uncore.probe(self.uncore.bank_of(line), node, answer, sent)));
            }
            let l1d = &self.core(holder).l1d;
            let Some(slot) = l1d.find(line) else { continue };
            if l1d.held(slot) != Some((line, LineState::Shared)) {
                self.write_back(miss, holder, slot, line)?;
            }
            if probe == Probe::Invalidate {
                self.core(holder).statistics.invalidations += 1;
                self.group(holder.group).drop_line(holder.core, slot, line);
            } else {
                self.core(holder).l1d.hold(slot, line, LineState::Shared);
            }
        }
        let entry = self.l2.entry_mut(way);
        entry.set_owned(false);
        if probe == Probe::Invalidate {
            entry.holders &= !holders;
        }
        Ok(())
    }

    #[inline(never)]
    fn read_memory(
        &mut self,
        miss: &mut Transaction,
        group: Group,
        line: LineAddr,
    ) -> Result<Way, Unanswered> {
        let seat = miss.seat;
        self.group(group).note(Place::Memory, line);
        let way = self.l2.victim(group, line);
        // The victim leaves while memory is being read, so its time is not the miss's.
        self.evict(&mut Transaction::new(seat, miss.position, miss.time), way)?;
        self.l2.hold(way, group, line);
        self.group(group).note_if_stray(line);
        self.check_memory(group, line);
        self.groups[group as usize].memory.read_line(line, self.l2.data_mut(way));
        if !self.glitches.is_quiet() {
            let mut bytes = self.l2.data(way).to_vec();
            self.transmit(miss, &mut Message { kind: MessageKind::MemoryRead, line, seat }, &mut bytes)?;
            self.l2.data_mut(way).copy_from_slice(&bytes);
        }
        if let Some(time) = &mut miss.time {
            *time = self.uncore.read_memory(self.uncore.bank_of(line), *time);
            self.core(seat).statistics.l2_misses += 1;
        }
        miss.source = Source::Memory;
        Ok(way)
    }

    fn evict(&mut self, eviction: &mut Transaction, way: Way) -> Result<(), Unanswered> {
        let entry = *self.l2.entry(way);
        let Some((group, line)) = entry.held() else { return Ok(()) };
        self.group(group).note(Place::Memory, line);
        self.uncore.statistics.l2_evictions += 1;
        if entry.holders != 0 {
            self.probe(eviction, way, entry.holders, Probe::Invalidate)?;
        }
        let is_dirty = self.l2.entry(way).is_dirty();
        self.check_l2(group, line, is_dirty);
        self.group(group)
            .forget_errors(line, |store, _| !store.is_private() && (is_dirty || store != Store::Dram));
        if is_dirty {
            self.uncore.statistics.memory_writes += 1;
            if let Some(time) = eviction.time {
                self.uncore.reach_controller(self.uncore.bank_of(line), Cargo::Line, time);
            }
            if !self.glitches.is_quiet() {
                let mut bytes = self.l2.data(way).to_vec();
                let seat = Seat { group, ..eviction.seat };
                self.transmit(
                    eviction,
                    &mut Message { kind: MessageKind::MemoryWrite, line, seat },
                    &mut bytes,
                )?;
                self.l2.data_mut(way).copy_from_slice(&bytes);
            }
            self.groups[group as usize].memory.write_line(line, self.l2.data(way));
        }
        self.l2.invalidate(way);
        Ok(())
    }

    fn answer_with_line<'a>(
        &mut self,
        miss: &mut Transaction,
        line: LineAddr,
        way: Way,
        buffer: &'a mut [u8; LINE_LIMIT],
    ) -> Result<&'a [u8], Unanswered> {
        let bytes = &mut buffer[..self.line as usize];
        bytes.copy_from_slice(self.l2.data(way));
        self.answer(miss, MessageKind::Data, line, bytes)?;
        if let Some((writeback, late)) = self.glitches.overtaken_by(miss.seat.group, line) {
            self.receive_writeback(writeback, &late);
        }
        Ok(bytes)
    }

    #[inline(always)]
    fn answer(
        &mut self,
        miss: &mut Transaction,
        kind: MessageKind,
        line: LineAddr,
        bytes: &mut [u8],
    ) -> Result<(), Unanswered> {
        let mut message = Message { kind, line, seat: miss.seat };
        self.transmit(miss, &mut message, bytes)?;
        if message.seat != miss.seat {
            // The core that got it asked for nothing, and throws it away.
            return Err(Unanswered);
        }
        if let Some(time) = &mut miss.time {
            if !self.glitches.is_quiet() {
                *time += self.glitches.take_delay();
            }
            let cargo = if kind == MessageKind::Data { Cargo::Line } else { Cargo::Header };
            let node = self.groups[miss.seat.group as usize].cores[miss.seat.core.index()].node;
            *time = self.uncore.reach_node(self.uncore.bank_of(line), node, cargo, *time);
        }
        Ok(())
    }
}
