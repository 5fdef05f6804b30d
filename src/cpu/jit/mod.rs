//! Translates hot regions of guest code to x86-64.
//!
//! Translated code does the common case of each instruction and hands every other case, and every
//! rare instruction, to the interpreter. It begins a block only if the engine would have and the
//! whole block fits the budget, so both engines stop at the same points with the same state.
//!
//! Guest registers are cached in host registers across the blocks of a region, and each write also
//! goes to memory. So leaving costs nothing, and any instruction can be an entry point.

mod access;
mod arena;
mod assembler;
mod control;
mod emitter;
mod float;
mod integer;
mod region;
mod runtime;

use reptfd_isa::Trap;
use rustc_hash::FxHashMap;

use super::code_cache::{BlockId, CodeCache};
use super::interpreter::Rules;
use super::{Budget, Bus, Cpu, HitTable};
use crate::settings::Settings;
use arena::Arena;
use emitter::{Emitter, Target, Translated};
use region::Region;
use runtime::{JumpTable, Runtime, Site};

pub struct Translator {
    arena: Arena,
    runtime: Runtime,
    rules: Rules,
    line: u64,
    threshold: u32,
    /// By block.
    heat: Vec<u32>,
    translated: Vec<Option<Translated>>,
    sites: Vec<Site>,
    jump_table: JumpTable,
    /// By guest address, where a jump from another region enters.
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
            sites: Vec::new(),
            entries: FxHashMap::default(),
            links: FxHashMap::default(),
        })
    }

    pub fn is_full(&self) -> bool {
        self.arena.is_full()
    }

    /// Runs on from the core's place in block `id`, which is resident and paid for. `None` if the
    /// interpreter has to.
    #[inline(always)]
    pub fn run<B: Bus + ?Sized>(
        &mut self,
        id: BlockId,
        code: &CodeCache,
        cpu: &mut Cpu,
        bus: &mut B,
        budget: Budget,
    ) -> Option<Result<(), Trap>> {
        if !matches!(self.translated.get(id), Some(Some(_))) {
            self.warm(id, code, bus.hit_table());
        }
        let (block, translated) = (code.block(id), self.translated[id].as_ref()?);
        let &offset = translated.instructions.get(cpu.block_offset)?;
        let block_end = cpu.position + (block.len() - cpu.block_offset) as u64;
        if block_end > budget.position
            || cpu.registers.after_delay_slot.is_some()
            || (translated.needs_fast_mode && !cpu.registers.fcsr.can_defer())
        {
            return None;
        }
        self.jump_table.insert(block.start, translated.entry);
        let start = runtime::Start {
            reload: translated.reload,
            code: translated.reload + u64::from(offset),
            block_end,
        };
        Some(self.runtime.enter(start, code, &self.sites, cpu, bus, budget))
    }

    /// Counts a run of an untranslated block, and translates its region once it is hot.
    #[inline(never)]
    fn warm(&mut self, id: BlockId, code: &CodeCache, hit_table: HitTable) {
        if id >= self.heat.len() {
            self.heat.resize(id + 1, 0);
            self.translated.resize_with(id + 1, || None);
        }
        self.heat[id] = self.heat[id].saturating_add(1);
        if self.heat[id] <= self.threshold || !region::can_translate(code.block(id)) {
            return;
        }
        let heat = |id: BlockId| self.heat.get(id).copied().unwrap_or(0);
        let region = Region::grow(id, code, heat, |id| matches!(self.translated.get(id), Some(None)));
        let target = Target {
            rules: self.rules,
            line: self.line,
            hit_table,
            runtime: &self.runtime,
            jump_table: self.jump_table.address(),
        };
        let output = Emitter::new(&target, &region, code, &mut self.sites, self.arena.next()).emit();
        self.arena.append(&output.bytes);

        for (destination, jump) in output.links {
            self.links.entry(destination).or_default().push(jump);
            if let Some(&entry) = self.entries.get(&destination) {
                self.arena.retarget(jump, entry);
            }
        }
        for (id, translated) in output.blocks {
            let start = code.block(id).start;
            self.entries.insert(start, translated.entry);
            self.links
                .get(&start)
                .into_iter()
                .flatten()
                .for_each(|&jump| self.arena.retarget(jump, translated.entry));
            self.jump_table.insert(start, translated.entry);
            self.translated[id] = Some(translated);
        }
    }
}
