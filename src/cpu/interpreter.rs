//! Running a basic block one instruction at a time. After each, the core's state is exact.

use reptfd_isa::{Access, Environment, Flow, Op, Trap, execute};

use super::basic_block::{BasicBlock, Prediction};
use super::code_cache::CodeCache;
use super::interval::Way;
use super::pipeline::{Pipeline, Request};
use super::predictor::Sizes;
use super::{Bus, Conditionals, Cpu, Dependences, Hooks, Issue, NoHooks, Proceed, Step, checksum};
use crate::settings::ChecksumKind;
use crate::units::{Cycle, TICKS_PER_CYCLE, VirtAddr};

/// What executing an instruction involves besides its meaning.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub checksum: Option<ChecksumKind>,
    pub fused_madd: bool,
    pub timing: Timing,
    /// Whether anything reads the stamps that hits leave.
    pub leaves_stamps: bool,
    /// The ticks that the kernel takes over an unaligned access.
    pub unaligned: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Timing {
    /// An instruction takes a cycle.
    Untimed,
    /// The engine pays for each basic block as it begins.
    Interval(Sizes),
    /// The core's `Pipeline` moves its clock.
    Pipeline,
}

impl Rules {
    pub fn is_timed(&self) -> bool {
        !matches!(self.timing, Timing::Untimed)
    }
}

/// How an instruction that did not trap ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    InsideBasicBlock,
    BasicBlockDone,
    /// It stalled past the end of the slice, or it changed code: the engine must look again.
    Interrupted,
}

/// `step`, for hooks.
#[inline(never)]
pub fn step_watched(
    cpu: &mut Cpu,
    code: &CodeCache,
    basic_block: &BasicBlock,
    bus: &mut dyn Bus,
    hooks: &mut dyn Hooks,
    rules: Rules,
    slice_end: u64,
) -> Result<Outcome, Trap> {
    let address = basic_block.instructions[cpu.basic_block_offset]
        .address(&cpu.registers)
        .filter(|_| hooks.are_attached());
    // It will run again once the kernel has read its page in, and hooks must see it only once.
    let is_absent = address.is_some_and(|address| bus.inspect().is_absent(VirtAddr(address)));
    let hooks: &mut dyn Hooks = if is_absent { &mut NoHooks } else { hooks };
    step(cpu, code, basic_block, bus, hooks, rules, slice_end)
}

/// The core's clock at its next instruction, with its basic block's cost spread evenly over the basic block.
pub fn spread_cycle(cpu: &Cpu, code: &CodeCache, basic_block: &BasicBlock) -> Cycle {
    let prepaid = code.automaton.charge(&cpu.course).ticks();
    let unspent = prepaid * (basic_block.len() - cpu.basic_block_offset) as u64 / basic_block.len() as u64;
    Cycle::from_ticks(cpu.clock.saturating_sub(unspent))
}

/// Runs the core's next instruction, which is in `basic_block`.
#[inline(always)]
pub fn step<B: Bus + ?Sized, H: Hooks + ?Sized>(
    cpu: &mut Cpu,
    code: &CodeCache,
    basic_block: &BasicBlock,
    bus: &mut B,
    hooks: &mut H,
    rules: Rules,
    slice_end: u64,
) -> Result<Outcome, Trap> {
    let index = cpu.basic_block_offset;
    let instruction = basic_block.instructions[index];
    if hooks.are_attached() {
        let cycle = spread_cycle(cpu, code, basic_block);
        match hooks.before(cpu, Step { instruction, cycle }, bus.inspect()) {
            Proceed::Execute => {}
            Proceed::Refetch => {
                cpu.leave_basic_block();
                return Ok(Outcome::Interrupted);
            }
            Proceed::EnterKernel => return Err(Trap::Break(0)),
        }
    }
    if cpu.registers.after_delay_slot.is_some() && instruction.has_delay_slot() {
        return Err(Trap::ReservedInstruction);
    }

    let pc = cpu.registers.pc;
    if let Some(pipeline) = &mut cpu.pipeline {
        pipeline.issue(instruction, &basic_block.demands[index], pc);
    }
    let mut surroundings = Surroundings {
        bus,
        hooks,
        rules,
        position: cpu.position,
        clock: &mut cpu.clock,
        checksum: &mut cpu.checksum,
        conditionals: &mut cpu.conditionals,
        dependences: Dependences::InBasicBlock { code, course: &cpu.course, basic_block, index },
        pipeline: cpu.pipeline.as_deref_mut(),
        slice_end,
        interrupted: false,
    };
    let flow = execute(instruction, pc, &mut cpu.registers, &mut surroundings)?;
    let mut interrupted = surroundings.interrupted;

    cpu.position += 1;
    if let Some(pipeline) = &mut cpu.pipeline {
        let is_mispredicted =
            pipeline.commit(instruction, &basic_block.demands[index], pc, flow, &mut cpu.clock);
        cpu.mispredictions += u64::from(is_mispredicted);
        interrupted |= cpu.clock >= slice_end;
    } else if !rules.is_timed() {
        cpu.clock += TICKS_PER_CYCLE;
    }
    if matches!(instruction.op, Op::Sync | Op::Ll | Op::Lld | Op::Sc | Op::Scd) {
        let prepaid = Dependences::InBasicBlock { code, course: &cpu.course, basic_block, index }.prepaid();
        bus.serialise(cpu.clock.saturating_sub(prepaid));
    }
    let left_basic_block = if flow == Flow::Next {
        let was_delay_slot = cpu.registers.after_delay_slot.is_some();
        cpu.registers.advance();
        was_delay_slot
    } else {
        branch(cpu, basic_block, flow, rules);
        flow == Flow::Annulled
    };
    let done = left_basic_block || index + 1 == basic_block.len();
    cpu.basic_block_offset = if done { 0 } else { index + 1 };
    hooks.after(cpu, bus.inspect());
    Ok(match (interrupted, done) {
        (true, _) => Outcome::Interrupted,
        (false, true) => Outcome::BasicBlockDone,
        (false, false) => Outcome::InsideBasicBlock,
    })
}

#[inline(always)]
fn branch(cpu: &mut Cpu, basic_block: &BasicBlock, flow: Flow, rules: Rules) {
    let pc = cpu.registers.pc;
    let following = pc.wrapping_add(8);
    let (taken, destination) =
        if let Flow::Taken(target) = flow { (true, target) } else { (false, following) };
    checksum::address(rules.checksum, &mut cpu.checksum, destination);
    (cpu.registers.pc, cpu.registers.after_delay_slot) =
        if flow == Flow::Annulled { (following, None) } else { (pc.wrapping_add(4), Some(destination)) };

    let Timing::Interval(sizes) = rules.timing else { return };
    let predicted = match basic_block.prediction {
        Prediction::Certain => true,
        Prediction::Taken => taken,
        Prediction::Direction => cpu.predictor.direction(sizes, pc, taken),
        Prediction::Return => cpu.predictor.returned(sizes, destination),
        Prediction::Indirect => cpu.predictor.indirect(sizes, pc, destination),
    };
    if basic_block.is_call && taken {
        cpu.predictor.call(sizes, following);
    }
    cpu.course.branch(Way { is_taken: taken, is_mispredicted: !predicted });
}

struct Surroundings<'a, B: ?Sized, H: ?Sized> {
    bus: &'a mut B,
    hooks: &'a mut H,
    rules: Rules,
    position: u64,
    clock: &'a mut u64,
    checksum: &'a mut u32,
    conditionals: &'a mut Conditionals,
    dependences: Dependences<'a>,
    pipeline: Option<&'a mut Pipeline>,
    slice_end: u64,
    interrupted: bool,
}

impl<B: Bus + ?Sized, H: Hooks + ?Sized> Surroundings<'_, B, H> {
    #[inline(always)]
    fn access<T>(
        &mut self,
        request: Request,
        make: impl FnOnce(&mut B, Issue<'_>) -> Result<T, Trap>,
    ) -> Result<T, Trap> {
        let (before, position) = (*self.clock, self.position);
        let outcome = match &mut self.pipeline {
            Some(pipeline) => pipeline.access(request, position, self.clock, |issue| make(self.bus, issue)),
            None => make(self.bus, Issue { position, clock: self.clock, dependences: &self.dependences }),
        };
        // `swl` and its kin store any number of bytes, and are aligned when that is a power of two.
        if request.address & (request.size - 1) != 0 && request.size.is_power_of_two() && outcome.is_ok() {
            *self.clock += self.rules.unaligned;
        }
        self.interrupted |= *self.clock != before && *self.clock >= self.slice_end;
        outcome
    }
}

impl<B: Bus + ?Sized, H: Hooks + ?Sized> Environment for Surroundings<'_, B, H> {
    #[inline(always)]
    fn load(&mut self, address: u64, size: usize) -> Result<u64, Trap> {
        let request = Request { address, size: size as u64, is_store: false };
        let value = self.access(request, |bus, issue| bus.load(issue, VirtAddr(address), size))?;
        self.hooks.access(Access::Load, VirtAddr(address), size, value);
        Ok(value)
    }

    #[inline(always)]
    fn store(&mut self, address: u64, size: usize, value: u64) -> Result<(), Trap> {
        let value = value & (u64::MAX >> (64 - 8 * size));
        let request = Request { address, size: size as u64, is_store: true };
        self.access(request, |bus, issue| bus.store(issue, VirtAddr(address), size, value))?;
        self.interrupted |= !self.bus.lost_code().is_empty();
        self.hooks.access(Access::Store, VirtAddr(address), size, value);
        checksum::address(self.rules.checksum, self.checksum, address);
        checksum::value(self.rules.checksum, self.checksum, value);
        Ok(())
    }

    fn load_linked(&mut self, address: u64, size: usize) -> Result<u64, Trap> {
        let value = self.load(address, size)?;
        self.bus.set_link(VirtAddr(address));
        checksum::address(self.rules.checksum, self.checksum, address);
        Ok(value)
    }

    fn store_conditional(&mut self, address: u64, size: usize, value: u64) -> Result<bool, Trap> {
        let link = self.bus.take_link(self.position, VirtAddr(address));
        let succeeds = self.conditionals.decide(self.position, link);
        if succeeds {
            self.store(address, size, value)?;
        } else {
            checksum::address(self.rules.checksum, self.checksum, address);
        }
        Ok(succeeds)
    }

    #[inline(always)]
    fn result(&mut self, value: u64) -> u64 {
        let value = self.hooks.result(value);
        checksum::value(self.rules.checksum, self.checksum, value);
        value
    }

    fn fuses_multiply_add(&self) -> bool {
        self.rules.fused_madd
    }
}
