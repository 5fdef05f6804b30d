//! What belongs to one group.

use super::codes::Latent;
use super::core_caches::CoreCaches;
use super::footprint::{Place, Tracker};
use super::walked::WalkedPages;
use super::{Cam, Chip};
use crate::cpu::Slot;
use crate::ecc::Findings;
use crate::memory::{CodeLines, Frame, Memory, PAGE_SIZE, SpaceAddr, WrittenLines, copy_line, pieces};
use crate::random::Jitter;
use crate::settings::Settings;
use crate::units::{CoreId, Group, LineAddr, SpaceId, VirtAddr};

#[derive(Clone)]
pub struct GroupState {
    pub cores: Vec<CoreCaches>,
    pub memory: Memory,
    pub walked: WalkedPages,
    /// Lines stored to since the last checkpoint; `None` if checkpoints are not taken.
    pub written: Option<WrittenLines>,
    /// Lines fetched as code and not stored to since. No L1 holds one Modified.
    pub code: CodeLines,
    line: u64,
    pub cam: Cam,
    pub jitter: Jitter,
    /// The cores that may have a reservation.
    pub reserving: u32,
    /// Hardware searches every core's CAM. Until something outside the protocol has changed the
    /// caches, asking only those that the directory lists gives the same answers in less host time.
    /// `track_page` has nothing to do until then either.
    pub asks_every_cam: bool,
    /// Free frames of which the L2 has a line, which only a wrong address can bring about.
    pub strays: Vec<Frame>,
    /// Errors that a code will find.
    pub latent: Vec<Latent>,
    pub findings: Findings,
    /// Counts the times that code which had been fetched changed or moved.
    pub code_changes: u64,
    /// Only while a footprint is being taken.
    pub tracker: Option<Box<Tracker>>,
}

impl GroupState {
    pub fn new(
        settings: &Settings,
        group: Group,
        nodes: impl Iterator<Item = usize>,
        seed: u64,
    ) -> GroupState {
        let caches = |(core, node)| {
            CoreCaches::new(settings, node, |part| Jitter::new(seed, &format!("{group} {part} {core}")))
        };
        let cores: Vec<CoreCaches> = nodes.enumerate().map(caches).collect();
        GroupState {
            cam: Cam::new(settings, cores.len()),
            cores,
            memory: Memory::new(settings.page_size),
            walked: WalkedPages::default(),
            written: None,
            code: CodeLines::default(),
            line: settings.line,
            jitter: Jitter::new(seed, &format!("{group} misses")),
            reserving: 0,
            asks_every_cam: false,
            strays: Vec::new(),
            latent: Vec::new(),
            findings: Findings::default(),
            code_changes: 0,
            tracker: None,
        }
    }

    pub fn reset(&mut self, memory: &Memory) {
        for caches in &mut self.cores {
            caches.clear();
        }
        self.forget_translations();
        self.memory.clone_from(memory);
        self.written = self.written.as_ref().map(|_| WrittenLines::default());
        self.code = CodeLines::default();
        self.asks_every_cam = false;
        self.strays.clear();
        self.latent.clear();
        self.findings.alarm = None;
    }

    #[inline(always)]
    pub fn note(&mut self, place: Place, line: LineAddr) {
        if let Some(tracker) = &mut self.tracker {
            tracker.note(place, line);
        }
    }

    /// The L2 has come to hold `line`.
    pub fn note_if_stray(&mut self, line: LineAddr) {
        if !self.memory.is_in_use(Frame::of(line)) {
            self.strays.push(Frame::of(line));
        }
    }

    /// The address that a person knows `line` by. Only a fault can name a frame that is not in use.
    pub fn name_of(&self, line: LineAddr) -> VirtAddr {
        self.memory.name_of(line).unwrap_or(VirtAddr(line.0))
    }

    #[inline(always)]
    pub fn drop_line(&mut self, core: CoreId, slot: Slot, line: LineAddr) {
        self.note(Place::L1d(core), line);
        self.forget_errors(line, |store, of| of == core && store.is_in_l1d());
        self.cores[core.index()].drop_line(core, slot, line, &mut self.cam);
    }

    /// `core`'s step at `position` is about to store to `line`, whose home is `home`.
    #[inline(always)]
    pub fn note_store(&mut self, core: CoreId, position: u64, line: LineAddr, home: SpaceAddr) {
        self.break_reservations(core, position, home);
        if let Some(written) = &mut self.written {
            written.insert(home);
        }
        if self.code.remove(line) {
            self.drop_code(line);
            self.cam.conflict_with_everything(core, position);
        }
    }

    /// Takes a line out of every instruction cache.
    #[inline(never)]
    pub fn drop_code(&mut self, line: LineAddr) {
        self.code_changes += 1;
        for caches in &mut self.cores {
            if let Some(slot) = caches.l1i.find(line) {
                caches.l1i.flip_validity(slot);
                let address = *caches.l1i.fetched_by(slot);
                caches.lose_code(address, self.line);
            }
        }
    }

    /// The cores in `set` that exist. A corrupt directory can name others.
    #[inline]
    pub fn existing(&self, set: u32) -> impl Iterator<Item = CoreId> + use<> {
        CoreId::each(set & ((1u64 << self.cores.len()) - 1) as u32)
    }
}

impl Chip {
    /// The newest bytes, wherever the directory says they are, disturbing nothing.
    pub fn peek(&self, group: Group, space: SpaceId, start: VirtAddr, bytes: &mut [u8]) {
        for (first, in_page) in pieces(start, bytes.len(), PAGE_SIZE) {
            let bytes = &mut bytes[in_page];
            let Some(frame) = self.memory(group).frame_at(space, first) else {
                bytes.fill(0);
                continue;
            };
            for (address, piece) in pieces(first, bytes.len(), self.line) {
                let newest = self.newest(group, frame.line(address, self.line));
                copy_line(
                    &mut bytes[piece.clone()],
                    &newest[(address.0 % self.line) as usize..][..piece.len()],
                );
            }
        }
    }

    #[inline]
    pub(super) fn newest(&self, group: Group, line: LineAddr) -> &[u8] {
        let state = &self.groups[group as usize];
        let Some(way) = self.l2.find(group, line) else {
            return &state.memory.bytes(Frame::of(line))[(line.0 % PAGE_SIZE) as usize..]
                [..self.line as usize];
        };
        let owned = state.existing(self.l2.entry(way).owners()).find_map(|core| {
            let l1d = &state.cores[core.index()].l1d;
            l1d.find(line).map(|slot| l1d.data(slot))
        });
        owned.unwrap_or(self.l2.data(way))
    }

    /// The group's memory, as it would be once every cache had been written back.
    pub fn written_back(&self, group: Group) -> Memory {
        let mut memory = self.memory(group).clone();
        for entry in self.l2.entries().filter(|entry| entry.is_dirty() || entry.is_owned()) {
            if let Some((_, line)) = entry.held().filter(|&(owner, _)| owner == group) {
                memory.write_line(line, self.newest(group, line));
            }
        }
        memory
    }

    /// The homes of the lines stored to since the last call, in order. The first call starts the tracking.
    pub fn take_written(&mut self, group: Group) -> Vec<SpaceAddr> {
        let state = self.group(group);
        for caches in &mut state.cores {
            caches.l1d.close_stores();
        }
        let written = state.written.get_or_insert_default().take_all();
        if state.tracker.is_some() || !state.latent.is_empty() {
            for home in &written {
                if let Some(line) = self.line_at(group, home.space(), home.address()) {
                    self.group(group).note(Place::Memory, line);
                    self.check_newest(group, line);
                }
            }
        }
        written
    }
}
