//! A turn that something watches. It has the plain turn's schedule, and so its results and cycles.
//!
//! Watching costs only where it applies:
//!
//! - A basic block with a breakpoint is made to look absent, so translated code comes back here for it.
//! - Watched data is kept out of the hit table, so an access to it comes back too.
//! - Basic blocks with probes are translated with them, apart from the code that unwatched cores run.
//!
//! After a breakpoint or watched data the rest of the turn is interpreted, since a debugger may step.

use std::ops::Range;
use std::sync::Arc;

use reptfd_isa::{Instruction, Registers, Trap};

use super::code_cache::{BasicBlockId, CodeCache};
use super::engine::{Attempt, Engine, Handed};
use super::interpreter::{self, Outcome};
use super::jit::Translator;
use super::probes::{Account, BasicBlockProbes, Firing, Ledger};
use super::{Both, Budget, Bus, Cpu, Hooks, Watch};
use crate::units::VirtAddr;

const WIDEST_ACCESS: u64 = 16;

/// More watched bytes than this take longer to keep out of the hit table than to interpret.
const WATCHED_LIMIT: u64 = 1 << 16;

/// One group's probes, and the code that was translated with them.
#[derive(Default)]
pub struct Probed {
    generation: u64,
    /// By basic block.
    basic_blocks: Vec<Option<BasicBlockProbes>>,
    translator: Option<Translator>,
    /// Is charged for basic blocks that have no account.
    nobody: Arc<Account>,
}

/// What translated code needs of a watched turn when it calls back.
pub struct Watcher<'a> {
    pub hooks: &'a mut dyn Hooks,
    pub probes: &'a [Option<BasicBlockProbes>],
    pub thread: u32,
    pub(super) ledger: &'a Ledger,
}

pub fn probes_of(probes: &[Option<BasicBlockProbes>], id: BasicBlockId) -> Option<&BasicBlockProbes> {
    probes.get(id)?.as_ref()
}

/// Whether `instruction` may be about to touch one of the `watched` ranges.
pub fn is_near(instruction: Instruction, registers: &Registers, watched: &[Range<u64>]) -> bool {
    watched.iter().any(|range| {
        let near = range.start.saturating_sub(WIDEST_ACCESS)..range.end.saturating_add(WIDEST_ACCESS);
        instruction.address(registers).is_some_and(|address| near.contains(&address))
    })
}

impl Probed {
    fn ask(
        &mut self,
        id: BasicBlockId,
        code: &CodeCache,
        cpu: &Cpu,
        bus: &mut dyn Bus,
        hooks: &mut dyn Hooks,
    ) {
        if id >= self.basic_blocks.len() {
            self.basic_blocks.resize_with(id + 1, || None);
        }
        let basic_block = code.basic_block(id);
        self.basic_blocks[id].get_or_insert_with(|| {
            hooks.probes(cpu, basic_block.start, &basic_block.instructions, bus.inspect())
        });
    }
}

impl Engine {
    pub(super) fn run_watched(
        &mut self,
        watch: Watch,
        cpu: &mut Cpu,
        bus: &mut dyn Bus,
        budget: Budget,
        hooks: &mut dyn Hooks,
    ) -> Result<(), Trap> {
        for &at in hooks.breakpoints() {
            self.code.lose(VirtAddr(at)..VirtAddr(at) + 4, u64::MAX);
        }
        let watched =
            hooks.watched().iter().fold(0, |sum: u64, range| sum.saturating_add(range.end - range.start));
        let translates = watch != Watch::Steps && watched <= WATCHED_LIMIT;
        let ledger = Ledger::new(self.probed[cpu.group as usize].nobody.clone());
        ledger.open(cpu, bus.misses());
        let ran = self.run_watched_basic_blocks(translates, &ledger, cpu, bus, budget, hooks);
        ledger.charge(cpu, bus.misses());
        if let Err(Trap::Syscall | Trap::HardwareRead { .. }) = ran {
            ledger.charge_instruction();
        }
        ran
    }

    fn run_watched_basic_blocks(
        &mut self,
        mut translates: bool,
        ledger: &Ledger,
        cpu: &mut Cpu,
        bus: &mut dyn Bus,
        budget: Budget,
        hooks: &mut dyn Hooks,
    ) -> Result<(), Trap> {
        let mut handed = None;
        while handed.is_some() || budget.allows(cpu) {
            ledger.charge(cpu, bus.misses());
            ledger.turn_to(None);
            let (id, is_entering) = match handed.take() {
                Some(Handed::Begun(id)) => (id, true),
                Some(Handed::Watched(id)) => (id, false),
                None => {
                    self.make_room(cpu);
                    let Some(id) = self.code.enter(cpu, bus)? else { continue };
                    (id, cpu.basic_block_offset == 0)
                }
            };
            let probing = hooks.probing();
            let group = cpu.group as usize;
            if let Some(probing) = probing {
                let probed = &self.probed[group];
                let is_stale = probed.generation != probing.generation;
                if probed.basic_blocks.is_empty()
                    || is_stale
                    || probed.translator.as_ref().is_some_and(Translator::is_full)
                {
                    let (generation, translator) = (probing.generation, self.new_translator());
                    self.probed[group] = Probed { generation, translator, ..Probed::default() };
                }
                self.probed[group].ask(id, &self.code, cpu, bus, hooks);
            }
            let Probed { basic_blocks, translator, .. } = &mut self.probed[group];
            let (all_probes, translator, thread) = match probing {
                Some(probing) => (&basic_blocks[..], translator, probing.thread),
                None => (&[][..], &mut self.translator, 0),
            };
            let probes = probes_of(all_probes, id);
            ledger.turn_to(probes.and_then(BasicBlockProbes::account_address));
            ledger.charge_misses(bus.misses());
            if let Some(probes) = probes.filter(|_| is_entering) {
                probes.fire_entry(thread, cpu, bus.inspect());
            }

            let basic_block = self.code.basic_block(id);
            translates &= !hooks.breakpoints().iter().any(|at| basic_block.addresses().contains(at))
                && !is_near(
                    basic_block.instructions[cpu.basic_block_offset],
                    &cpu.registers,
                    hooks.watched(),
                );
            if translates
                && probes.is_none_or(|probes| !probes.is_interpreted)
                && self.code.is_resident(id, bus.fetcher())
                && let Some(translator) = translator
            {
                for range in hooks.watched() {
                    bus.keep_out(range);
                }
                if is_entering {
                    // Its fetches may have found an execution order.
                    hooks.slow_step(cpu, interpreter::spread_cycle(cpu, &self.code, basic_block));
                }
                let watcher = Watcher { hooks, probes: all_probes, thread, ledger };
                if let Attempt::Ran(ran) =
                    translator.run_watched(id, &mut self.code, cpu, bus, budget, watcher)
                {
                    handed = ran?;
                    continue;
                }
            }

            let (basic_block, firing) = (self.code.basic_block(id), &mut Firing::new(probes, thread));
            hooks.basic_block(cpu, &basic_block.instructions, cpu.basic_block_offset, bus.inspect());
            loop {
                translates &= !is_near(
                    basic_block.instructions[cpu.basic_block_offset],
                    &cpu.registers,
                    hooks.watched(),
                );
                let stepped = if firing.are_attached() {
                    let both: &mut dyn Hooks = &mut Both(hooks, firing);
                    interpreter::step_watched(
                        cpu,
                        &self.code,
                        basic_block,
                        bus,
                        both,
                        self.rules,
                        budget.clock,
                    )
                } else {
                    interpreter::step_watched(
                        cpu,
                        &self.code,
                        basic_block,
                        bus,
                        hooks,
                        self.rules,
                        budget.clock,
                    )
                };
                firing.finish(cpu, bus.inspect());
                if stepped? != Outcome::InsideBasicBlock || cpu.position >= budget.position {
                    break;
                }
            }
        }
        Ok(())
    }
}
