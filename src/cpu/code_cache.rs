//! Decoded basic blocks, and which cores may run them without fetching.
//!
//! A basic block is *resident* for a core while every line of it is in that core's instruction cache with
//! the bytes it was decoded from. A core that fetches other bytes, because the code was rewritten or
//! a fault struck, gets another *variant* of the basic block. So no basic block is ever invalidated, no core
//! runs another's faulty code, and skipping a fetch skips only hits.

use std::ops::Range;

use reptfd_isa::{Access, Trap};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::basic_block::BasicBlock;
use super::interval::Automaton;
use super::{Bus, Cpu, Dependences, Issue};
use crate::settings::{CoreModel, Settings};
use crate::units::VirtAddr;

const CAPACITY: usize = 1 << 18;
const RECENT: usize = 1 << 14;
const VARIANTS: usize = 4;

pub type BasicBlockId = usize;

type BasicBlocks = SmallVec<[u32; 4]>;

pub struct CodeCache {
    basic_blocks: Vec<BasicBlock>,
    /// By basic block, a bit for each fetcher. Never reallocated: translated code has its address.
    resident: Box<[u64]>,
    /// The variants at each address, newest first.
    by_start: FxHashMap<u64, BasicBlocks>,
    by_line: FxHashMap<u64, BasicBlocks>,
    /// A guess at `by_start`, indexed by address.
    recent: Box<[u32]>,
    line_shift: u32,
    timing: Option<Settings>,
    fetched: Vec<u32>,
    /// What these basic blocks cost under the interval model.
    pub automaton: Automaton,
}

fn recent_index(start: u64) -> usize {
    (start >> 2) as usize % RECENT
}

/// The words from `start` on. Each line is fetched once, in order, and only when a word of it is
/// asked for. Comparing with a variant asks for no word that decoding would not, so timing does not
/// depend on which variants there are.
struct Fetching<'a, B: ?Sized> {
    start: u64,
    words: &'a mut Vec<u32>,
    failure: Option<Trap>,
    cpu: &'a mut Cpu,
    bus: &'a mut B,
}

impl<B: Bus + ?Sized> Fetching<'_, B> {
    #[inline(always)]
    fn word(&mut self, index: usize) -> Result<u32, Trap> {
        if index == self.words.len() {
            self.next_line()?;
        }
        Ok(self.words[index])
    }

    fn next_line(&mut self) -> Result<(), Trap> {
        if let Some(trap) = self.failure {
            return Err(trap);
        }
        let Cpu { position, clock, .. } = self.cpu;
        let issue = Issue { position: *position, clock, dependences: &Dependences::NONE };
        let fetched = self.bus.fetch(issue, VirtAddr(self.start) + 4 * self.words.len() as u64);
        if let Err(trap) = fetched {
            self.failure = Some(trap);
        }
        self.words.extend(fetched?.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)));
        Ok(())
    }

    #[inline(always)]
    fn gives(&mut self, basic_block: &BasicBlock) -> bool {
        let mut known = basic_block.instructions.iter().enumerate();
        known.all(|(index, known)| self.word(index) == Ok(known.word))
            && !(basic_block.lacks_slot && self.word(basic_block.len()).is_ok())
    }
}

impl CodeCache {
    /// `timing` is `None` if the cores are untimed.
    pub fn new(line: u64, timing: Option<Settings>) -> CodeCache {
        CodeCache {
            basic_blocks: Vec::new(),
            resident: vec![0; CAPACITY].into(),
            by_start: FxHashMap::default(),
            by_line: FxHashMap::default(),
            recent: vec![0; RECENT].into(),
            line_shift: line.ilog2(),
            timing,
            fetched: Vec::new(),
            automaton: Automaton::default(),
        }
    }

    #[inline]
    pub fn basic_block(&self, id: BasicBlockId) -> &BasicBlock {
        &self.basic_blocks[id]
    }

    pub fn timing(&self) -> Option<&Settings> {
        self.timing.as_ref()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.basic_blocks.len() == CAPACITY || self.automaton.is_full()
    }

    /// The newest variant at `start`.
    pub fn newest_at(&self, start: u64) -> Option<BasicBlockId> {
        self.by_start.get(&start)?.first().map(|&id| id as BasicBlockId)
    }

    #[inline]
    pub fn is_resident(&self, id: BasicBlockId, fetcher: u64) -> bool {
        self.resident[id] & fetcher != 0
    }

    pub fn residency_address(&self, id: BasicBlockId) -> u64 {
        std::ptr::from_ref(&self.resident[id]).expose_provenance() as u64
    }

    /// Fetches the basic block that the core is in, and pays for it if the core is at its start. `None` if
    /// the core cannot go on in it. The cache must not be full.
    #[inline(always)]
    pub fn enter<B: Bus + ?Sized>(
        &mut self,
        cpu: &mut Cpu,
        bus: &mut B,
    ) -> Result<Option<BasicBlockId>, Trap> {
        let start = cpu.registers.pc.wrapping_sub(4 * cpu.basic_block_offset as u64);
        self.enter_guessing(self.recent[recent_index(start)] as BasicBlockId, start, cpu, bus)
    }

    /// `enter`, for a basic block at `start` that is likely to be `guess`.
    #[inline(always)]
    pub fn enter_guessing<B: Bus + ?Sized>(
        &mut self,
        guess: BasicBlockId,
        start: u64,
        cpu: &mut Cpu,
        bus: &mut B,
    ) -> Result<Option<BasicBlockId>, Trap> {
        self.collect_losses(bus);
        let is_at_hand = self.is_resident(guess, bus.fetcher()) && self.basic_blocks[guess].start == start;
        let id = if is_at_hand { guess } else { self.make_resident(guess, start, cpu, bus)? };
        let basic_block = &self.basic_blocks[id];
        if cpu.is_hung() {
            return Ok(None);
        } else if cpu.basic_block_offset >= basic_block.len() {
            // The code changed under a core that had stopped inside it.
            cpu.leave_basic_block();
            return Ok(None);
        }
        match &self.timing {
            Some(_) if cpu.basic_block_offset != 0 => {}
            Some(settings) if settings.core_model == CoreModel::Interval => {
                self.automaton.begin(&mut cpu.course, id, basic_block, settings);
                cpu.pay(self.automaton.charge(&cpu.course));
            }
            _ => cpu.accesses += basic_block.accesses,
        }
        Ok(Some(id))
    }

    #[inline(never)]
    fn make_resident<B: Bus + ?Sized>(
        &mut self,
        guess: BasicBlockId,
        start: u64,
        cpu: &mut Cpu,
        bus: &mut B,
    ) -> Result<BasicBlockId, Trap> {
        let before = cpu.clock;
        let id = self.fetch(guess, start, cpu, bus)?;
        let has_waited = cpu.clock != before && !cpu.is_hung();
        if let Some(pipeline) = cpu.pipeline.as_mut().filter(|_| has_waited) {
            // What is already in the pipeline goes on meanwhile.
            pipeline.delay_fetch(std::mem::replace(&mut cpu.clock, before) - before);
        }
        // A missing delay slot may be there next time.
        if !self.basic_blocks[id].lacks_slot {
            self.resident[id] |= bus.fetcher();
        }
        self.collect_losses(bus);
        Ok(id)
    }

    #[inline(always)]
    fn fetch<B: Bus + ?Sized>(
        &mut self,
        guess: BasicBlockId,
        start: u64,
        cpu: &mut Cpu,
        bus: &mut B,
    ) -> Result<BasicBlockId, Trap> {
        if !start.is_multiple_of(4) {
            return Err(Trap::Misaligned { address: start, access: Access::Fetch });
        }
        let fetcher = bus.fetcher();
        self.fetched.clear();
        let mut fetching = Fetching { start, words: &mut self.fetched, failure: None, cpu, bus };
        let guessed = self
            .basic_blocks
            .get(guess)
            .filter(|basic_block| basic_block.start == start && !basic_block.is_forgotten);
        if guessed.is_some_and(|basic_block| fetching.gives(basic_block)) {
            return Ok(guess);
        }
        let mut variants = self.by_start.get(&start).into_iter().flatten().map(|&id| id as BasicBlockId);
        let id = match variants
            .find(|&id| self.resident[id] & fetcher != 0 || fetching.gives(&self.basic_blocks[id]))
        {
            Some(id) => id,
            None => {
                let basic_block =
                    BasicBlock::decode(start, self.timing.as_ref(), |index| fetching.word(index))?;
                self.insert(basic_block)
            }
        };
        self.recent[recent_index(start)] = id as u32;
        Ok(id)
    }

    fn insert(&mut self, basic_block: BasicBlock) -> BasicBlockId {
        let id = self.basic_blocks.len();
        let variants = self.by_start.entry(basic_block.start).or_default();
        variants.insert(0, id as u32);
        if let Some(&oldest) = variants.get(VARIANTS) {
            variants.truncate(VARIANTS);
            self.resident[oldest as BasicBlockId] = 0;
            self.basic_blocks[oldest as BasicBlockId].is_forgotten = true;
            for line in self.lines_of(&self.basic_blocks[oldest as BasicBlockId]) {
                self.by_line.entry(line).or_default().retain(|other| *other != oldest);
            }
        }
        for line in self.lines_of(&basic_block) {
            self.by_line.entry(line).or_default().push(id as u32);
        }
        self.basic_blocks.push(basic_block);
        id
    }

    #[inline(always)]
    fn collect_losses<B: Bus + ?Sized>(&mut self, bus: &mut B) {
        while let Some(range) = bus.lost_code().pop() {
            self.lose(range, bus.fetcher());
        }
    }

    /// Ends residency in `range` for each fetcher in the set.
    pub fn lose(&mut self, range: Range<VirtAddr>, fetchers: u64) {
        let lines = self.lines_in(range.start.0..range.end.0);
        // A range that wraps round the top of the address space is empty. No code is there.
        if lines.end.saturating_sub(lines.start) > self.basic_blocks.len() as u64 {
            for set in &mut self.resident[..self.basic_blocks.len()] {
                *set &= !fetchers;
            }
            return;
        }
        for line in lines {
            for &id in self.by_line.get(&line).into_iter().flatten() {
                self.resident[id as BasicBlockId] &= !fetchers;
            }
        }
    }

    fn lines_of(&self, basic_block: &BasicBlock) -> Range<u64> {
        self.lines_in(basic_block.addresses())
    }

    fn lines_in(&self, addresses: Range<u64>) -> Range<u64> {
        addresses.start >> self.line_shift..(addresses.end.saturating_sub(1) >> self.line_shift) + 1
    }
}
