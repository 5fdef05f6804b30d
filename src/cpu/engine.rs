//! Running a core up to its next event.
//!
//! No basic block begins once the slice is over. Under the interval model a basic block is paid for as it
//! begins, and is then finished, unless it reaches the position budget or a miss stalls it past the end
//! of the slice. The pipeline model is interpreted, and stops at the first commit that reaches that end.

use reptfd_isa::Trap;

use super::code_cache::{BasicBlockId, CodeCache};
use super::interpreter::{self, Outcome, Rules, Timing};
use super::jit::Translator;
use super::pipeline::Pipeline;
use super::predictor::Sizes;
use super::watching::Probed;
use super::{Bus, Cpu, Hooks, NoHooks, Watch};
use crate::settings::{CoreModel, Replacement, Settings};
use crate::units::{TICKS_PER_CYCLE, VirtAddr};

/// How guest code is executed. The choice changes nothing but speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum EngineKind {
    /// The reference.
    Interpreter,
    /// Translates hot code to x86-64; on other hosts the interpreter runs instead.
    #[default]
    Jit,
}

/// What a mode asks of its cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    Untimed,
    Timed,
    /// Timed, with a checksum of results.
    Checksummed,
}

/// A core runs until it reaches either of these.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// In ticks.
    pub clock: u64,
    pub position: u64,
}

impl Budget {
    #[inline(always)]
    pub(super) fn allows(&self, cpu: &Cpu) -> bool {
        cpu.position < self.position && cpu.clock < self.clock
    }
}

/// A basic block that translated code has left the core in. It goes on there, whatever time is left.
#[derive(Clone, Copy)]
pub(super) enum Handed {
    /// It has been fetched and paid for.
    Begun(BasicBlockId),
    /// Its next instruction may touch watched data.
    Watched(BasicBlockId),
}

/// What came of offering a basic block to the translator.
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(super) enum Attempt {
    /// The interpreter has to run it.
    Declined,
    /// Translated code ran until it trapped, left the core between basic blocks, or handed one back.
    Ran(Result<Option<Handed>, Trap>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Budget,
    /// The instruction at `pc` trapped, and has not been counted.
    Trap(Trap),
}

/// Executes the cores of one chip. It holds only caches, so a clone starts empty.
pub struct Engine {
    settings: Settings,
    kind: EngineKind,
    profile: Profile,
    pub(super) rules: Rules,
    pub(super) code: CodeCache,
    pub(super) translator: Option<Translator>,
    /// A translator takes much address space, so the many snapshots that never run get none.
    has_started: bool,
    /// By group.
    pub(super) probed: [Probed; 2],
}

impl Clone for Engine {
    fn clone(&self) -> Engine {
        Engine::new(&self.settings, self.kind, self.profile)
    }
}

impl Engine {
    pub fn new(settings: &Settings, kind: EngineKind, profile: Profile) -> Engine {
        let timing = match (profile, settings.core_model) {
            (Profile::Untimed, _) => Timing::Untimed,
            (_, CoreModel::Interval) => Timing::Interval(Sizes::new(settings)),
            (_, CoreModel::Pipeline) => Timing::Pipeline,
        };
        let rules = Rules {
            checksum: (profile == Profile::Checksummed).then_some(settings.checksum),
            fused_madd: settings.fused_madd,
            timing,
            leaves_stamps: profile == Profile::Checksummed || settings.l1d_replacement == Replacement::Lru,
            unaligned: if profile == Profile::Untimed {
                0
            } else {
                settings.unaligned_latency * TICKS_PER_CYCLE
            },
        };
        Engine {
            settings: settings.clone(),
            kind,
            profile,
            rules,
            code: CodeCache::new(settings.line, rules.is_timed().then(|| settings.clone())),
            translator: None,
            has_started: false,
            probed: Default::default(),
        }
    }

    #[cold]
    fn start(&mut self) {
        (self.translator, self.has_started) = (self.new_translator(), true);
    }

    /// Takes over what `other` has decoded and translated, if it would have done the same.
    pub fn inherit_code(&mut self, other: &mut Engine) {
        if (&self.settings, self.kind, self.profile) == (&other.settings, other.kind, other.profile) {
            std::mem::swap(self, other);
            self.code.lose(VirtAddr(0)..VirtAddr(u64::MAX), u64::MAX);
        }
    }

    #[inline]
    pub fn run<B: Bus>(
        &mut self,
        cpu: &mut Cpu,
        bus: &mut B,
        mut budget: Budget,
        hooks: &mut dyn Hooks,
    ) -> Stop {
        if !self.has_started {
            self.start();
        }
        match self.rules.timing {
            Timing::Untimed => {
                let cycles = budget.clock.saturating_sub(cpu.clock).div_ceil(TICKS_PER_CYCLE);
                budget.position = budget.position.min(cpu.position + cycles);
            }
            Timing::Interval(_) => self.code.automaton.admit(&mut cpu.course),
            Timing::Pipeline if cpu.pipeline.is_none() => {
                cpu.pipeline = Some(Pipeline::new(&self.settings).into())
            }
            Timing::Pipeline => {}
        }
        let watch = hooks.watch(cpu);
        if watch == Watch::Steps {
            bus.inspect().keep_messages(true);
        }
        let mut trap = match watch {
            Watch::Nothing | Watch::Turn => self.run_plain(cpu, bus, budget).err(),
            Watch::Selection | Watch::Steps => self.run_watched(watch, cpu, bus, budget, hooks).err(),
        };
        if watch != Watch::Nothing {
            hooks.turn_ended(cpu, &mut trap, bus.inspect());
            bus.inspect().keep_messages(false);
        }
        trap.map_or(Stop::Budget, Stop::Trap)
    }

    fn run_plain<B: Bus>(&mut self, cpu: &mut Cpu, bus: &mut B, budget: Budget) -> Result<(), Trap> {
        let mut handed = match &self.translator {
            Some(translator) => translator.resume(&mut self.code, cpu, bus, budget)?,
            None => None,
        };
        loop {
            let id = match handed.take() {
                Some(Handed::Begun(id) | Handed::Watched(id)) => id,
                None if budget.allows(cpu) => {
                    self.make_room(cpu);
                    let Some(id) = self.code.enter(cpu, bus)? else { continue };
                    id
                }
                None => return Ok(()),
            };
            // In a tiny instruction cache a basic block can evict its own first line.
            if self.code.is_resident(id, bus.fetcher())
                && let Some(translator) = &mut self.translator
                && let Attempt::Ran(ran) = translator.run(id, &mut self.code, cpu, bus, budget)
            {
                handed = ran?;
            } else {
                self.interpret(id, cpu, bus, budget)?;
            }
        }
    }

    #[inline(never)]
    fn interpret<B: Bus>(
        &self,
        id: BasicBlockId,
        cpu: &mut Cpu,
        bus: &mut B,
        budget: Budget,
    ) -> Result<(), Trap> {
        let basic_block = self.code.basic_block(id);
        while interpreter::step(cpu, &self.code, basic_block, bus, &mut NoHooks, self.rules, budget.clock)?
            == Outcome::InsideBasicBlock
            && cpu.position < budget.position
        {}
        Ok(())
    }

    /// Starts afresh if another basic block might not fit.
    #[inline(always)]
    pub(super) fn make_room(&mut self, cpu: &mut Cpu) {
        if self.code.is_full() || self.translator.as_ref().is_some_and(Translator::is_full) {
            self.start_afresh(cpu);
        }
    }

    #[cold]
    fn start_afresh(&mut self, cpu: &mut Cpu) {
        *self = self.clone();
        self.start();
        self.code.automaton.admit(&mut cpu.course);
    }

    pub(super) fn new_translator(&self) -> Option<Translator> {
        let translates = self.kind == EngineKind::Jit && !matches!(self.rules.timing, Timing::Pipeline);
        if translates { Translator::new(&self.settings, self.rules) } else { None }
    }
}
