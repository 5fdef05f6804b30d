//! Translates hot guest code to x86-64, a *bundle* of basic blocks at a time.
//!
//! Translated code does the common case of each instruction and hands every other case, and every
//! rare instruction, to the interpreter. It begins a basic block only if the engine would have and the
//! whole basic block fits the budget, so both engines stop at the same points with the same state. A
//! basic block that the budget often cuts also gets a *prefix*: a second translation, up to its branch,
//! that can stop after any instruction.
//!
//! Guest registers are cached in host registers across the basic blocks of a bundle, and each write also
//! goes to memory. So leaving costs nothing, and any instruction can be an entry point.

mod access;
mod arena;
mod assembler;
mod bundle;
mod control;
mod crossing;
mod emitter;
mod float;
mod integer;
mod operands;
mod probes;
mod runtime;

use reptfd_isa::Trap;
use rustc_hash::FxHashMap;

use super::code_cache::{BasicBlockId, CodeCache};
use super::engine::{Attempt, Handed};
use super::interpreter::Rules;
use super::watching::{Watcher, probes_of};
use super::{BasicBlockProbes, Budget, Bus, Cpu, HitTable};
use crate::settings::Settings;
use arena::Arena;
use bundle::Bundle;
use crossing::{Crossing, HandedInstruction, Start};
use emitter::{Emitter, Target, Translated, Ways};
use runtime::{JumpTable, Runtime};

/// A basic block gets a prefix once the budget has cut it this fraction of the threshold's times.
const CUT_FRACTION: u32 = 8;

/// Rewritten code adds jumps to an address without end. One that is forgotten leads to a variant
/// that is no longer resident, and so only calls back.
const LINK_LIMIT: usize = 1024;

pub struct Translator {
    arena: Arena,
    runtime: Runtime,
    rules: Rules,
    line: u64,
    threshold: u32,
    /// By basic block.
    heat: Vec<u32>,
    translated: Vec<Option<Translated>>,
    instructions: Vec<HandedInstruction>,
    jump_table: JumpTable,
    /// By guest address, where a jump from another bundle enters.
    entries: FxHashMap<u64, u64>,
    /// By guest address, the ends of the host jumps that lead there.
    links: FxHashMap<u64, Vec<u64>>,
}

impl Translator {
    /// `None` if this host cannot run translated code.
    pub fn new(settings: &Settings, rules: Rules) -> Option<Translator> {
        let capable = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("sse4.2");
        if !capable {
            log::warn!("this host is older than x86-64-v3, so guest code is interpreted");
            return None;
        }
        let mut arena = Arena::new()
            .inspect_err(|error| {
                log::warn!("cannot map executable memory ({error}), so guest code is interpreted")
            })
            .ok()?;
        let runtime = Runtime::emit(&mut arena, rules);
        Some(Translator {
            jump_table: JumpTable::new(runtime.leave),
            arena,
            runtime,
            rules,
            line: settings.line,
            threshold: settings.jit_threshold as u32,
            heat: Vec::new(),
            translated: Vec::new(),
            instructions: Vec::new(),
            entries: FxHashMap::default(),
            links: FxHashMap::default(),
        })
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.arena.is_full()
    }

    /// The quick way to start a turn: if the core is at the start of a basic block that was translated,
    /// goes there and lets its code make the checks. It may get nowhere.
    #[inline(always)]
    pub(super) fn resume<B: Bus + ?Sized>(
        &self,
        code: &mut CodeCache,
        cpu: &mut Cpu,
        bus: &mut B,
        budget: Budget,
    ) -> Result<Option<Handed>, Trap> {
        let at_start = cpu.basic_block_offset == 0
            && cpu.registers.after_delay_slot.is_none()
            && bus.lost_code().is_empty();
        let Some(entry) = self.jump_table.find(cpu.registers.pc).filter(|_| at_start) else {
            return Ok(None);
        };
        let (position, position_limit) = (cpu.position, budget.position);
        let start = Start { reload: self.runtime.nothing, code: entry, position, position_limit, stop: None };
        Crossing::new(self, code, bus, budget.clock).enter(start, cpu)
    }

    /// Runs on from the core's place in basic block `id`, which is resident and paid for.
    #[inline(always)]
    pub(super) fn run<B: Bus>(
        &mut self,
        id: BasicBlockId,
        code: &mut CodeCache,
        cpu: &mut Cpu,
        bus: &mut B,
        budget: Budget,
    ) -> Attempt {
        let Some(start) = self.way_in(id, code, &[], cpu, bus.hit_table(), budget) else {
            return Attempt::Declined;
        };
        Attempt::Ran(Crossing::new(self, code, bus, budget.clock).enter(start, cpu))
    }

    /// Like `run`. A translator must always be given the same probes.
    pub(super) fn run_watched(
        &mut self,
        id: BasicBlockId,
        code: &mut CodeCache,
        cpu: &mut Cpu,
        bus: &mut dyn Bus,
        budget: Budget,
        watcher: Watcher<'_>,
    ) -> Attempt {
        let Some(start) = self.way_in(id, code, watcher.probes, cpu, bus.hit_table(), budget) else {
            return Attempt::Declined;
        };
        Attempt::Ran(Crossing::new(self, code, bus, budget.clock).watched_by(watcher).enter(start, cpu))
    }

    #[inline(always)]
    fn way_in(
        &mut self,
        id: BasicBlockId,
        code: &CodeCache,
        probes: &[Option<BasicBlockProbes>],
        cpu: &Cpu,
        hit_table: HitTable,
        budget: Budget,
    ) -> Option<Start> {
        if !matches!(self.translated.get(id), Some(Some(_))) {
            self.warm(id, code, probes, hit_table);
        }
        let (basic_block, translated) = (code.basic_block(id), self.translated[id].as_ref()?);
        if cpu.registers.after_delay_slot.is_some() {
            return None;
        }
        let position = cpu.position + (basic_block.len() - cpu.basic_block_offset) as u64;
        let way_in = |ways: &Ways| {
            Some((ways.reload, ways.reload + u64::from(*ways.offsets.get(cpu.basic_block_offset)?)))
        };
        Some(if position <= budget.position {
            let (entry, (reload, code)) = (translated.entry, way_in(&translated.ways)?);
            match self.jump_table.find(basic_block.start) {
                Some(other_variant) if other_variant != entry => self.link(basic_block.start, entry),
                _ => self.jump_table.insert(basic_block.start, entry),
            }
            Start { reload, code, position, position_limit: budget.position, stop: None }
        } else {
            let index = basic_block.len() - (position - budget.position) as usize;
            let prefix = self.prefix(id, code, probes, hit_table);
            let (reload, code) = way_in(prefix.filter(|ways| index <= ways.offsets.len())?)?;
            let stop = Some((budget.position, index, basic_block.address_of(index)));
            Start { reload, code, position, position_limit: index as u64, stop }
        })
    }

    /// The code that can stop inside a translated basic block, once that is needed often enough.
    fn prefix(
        &mut self,
        id: BasicBlockId,
        code: &CodeCache,
        probes: &[Option<BasicBlockProbes>],
        hit_table: HitTable,
    ) -> Option<&Ways> {
        let translated = self.translated[id].as_mut()?;
        translated.cuts = translated.cuts.saturating_add(1);
        if translated.prefix.is_none()
            && translated.cuts > self.threshold / CUT_FRACTION
            && !self.arena.is_full()
        {
            let (bundle, target) = (Bundle::grow(id, code, |_| 0, |_| false), self.target(probes, hit_table));
            let (bytes, ways) =
                Emitter::new(&target, &bundle, code, &mut self.instructions, self.arena.next()).emit_prefix();
            self.arena.append(&bytes);
            self.translated[id].as_mut()?.prefix = Some(ways);
        }
        self.translated[id].as_ref()?.prefix.as_ref()
    }

    fn target<'a>(&self, probes: &'a [Option<BasicBlockProbes>], hit_table: HitTable) -> Target<'a> {
        Target {
            rules: self.rules,
            line: self.line,
            hit_table,
            probes,
            runtime: self.runtime,
            jump_table: self.jump_table.address(),
        }
    }

    /// Makes every jump to `start` go to `entry`.
    #[cold]
    fn link(&mut self, start: u64, entry: u64) {
        self.entries.insert(start, entry);
        for &jump in self.links.get(&start).into_iter().flatten() {
            self.arena.retarget(jump, entry);
        }
        self.jump_table.insert(start, entry);
    }

    /// Counts a run of an untranslated basic block, and translates its bundle once it is hot.
    #[inline(never)]
    fn warm(
        &mut self,
        id: BasicBlockId,
        code: &CodeCache,
        probes: &[Option<BasicBlockProbes>],
        hit_table: HitTable,
    ) {
        if id >= self.heat.len() {
            self.heat.resize(id + 1, 0);
            self.translated.resize_with(id + 1, || None);
        }
        self.heat[id] = self.heat[id].saturating_add(1);
        if self.heat[id] <= self.threshold
            || self.arena.is_full()
            || !bundle::can_translate(code.basic_block(id))
        {
            return;
        }
        let heat = |id: BasicBlockId| self.heat.get(id).copied().unwrap_or(0);
        // Accounts change only where a bundle is entered.
        let account = |id| probes_of(probes, id).and_then(BasicBlockProbes::account_address);
        let can_join =
            |other| matches!(self.translated.get(other), Some(None)) && account(other) == account(id);
        let bundle = Bundle::grow(id, code, heat, can_join);
        let target = self.target(probes, hit_table);
        let output = Emitter::new(&target, &bundle, code, &mut self.instructions, self.arena.next()).emit();
        self.arena.append(&output.bytes);
        let length = output.basic_blocks.iter().map(|&(id, _)| code.basic_block(id).len()).sum::<usize>();
        log::trace!(
            "translated {length} instructions from {:#x} into {} bytes",
            code.basic_block(id).start,
            output.bytes.len()
        );

        for (destination, jump) in output.links {
            let jumps = self.links.entry(destination).or_default();
            if jumps.len() == LINK_LIMIT {
                jumps.drain(..LINK_LIMIT / 2);
            }
            jumps.push(jump);
            if let Some(&entry) = self.entries.get(&destination) {
                self.arena.retarget(jump, entry);
            }
        }
        for (id, translated) in output.basic_blocks {
            self.link(code.basic_block(id).start, translated.entry);
            self.translated[id] = Some(translated);
        }
    }
}
