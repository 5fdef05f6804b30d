//! One stay in translated code, and the work that it hands back to Rust.
//!
//! Translated code keeps the core's position and clock in registers. Each handover turns them back
//! into the `Cpu`'s, does what the interpreter would have done, and says whether to go on.

use bytemuck::NoUninit;
use reptfd_isa::{Access, Trap};

use super::Translator;
use super::runtime::{CPU_BIAS, Resumption, Shared, exponent_masks};
use crate::cpu::code_cache::{BasicBlockId, CodeCache};
use crate::cpu::engine::Handed;
use crate::cpu::interpreter::{self, Outcome};
use crate::cpu::interval::{Charge, TranslatedAccess};
use crate::cpu::probes::Firing;
use crate::cpu::watching::{Watcher, is_near, probes_of};
use crate::cpu::{Bus, Cpu, Dependences, HitTable, Issue, NoHooks};
use crate::host_cache::prefetch;
use crate::units::{TICKS_PER_CYCLE, VirtAddr};

/// The most ticks that translated code is given at once, so that they fit a `Charge`.
const LONGEST_STAY: u64 = 1 << 26;

/// Where control goes after an instruction, if it is a delay slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterSlot {
    NotASlot,
    Known(u64),
    OnStack,
}

/// A place where translated code may call back, as much as fits in a register. It is all that most
/// refills need, which matters, since anything else about the place is seldom in the host's caches.
#[derive(Clone, Copy, NoUninit)]
#[repr(C)]
pub struct Handover {
    /// For `Task::Begin`, of the basic block. Otherwise of an entry in `Translator::instructions`.
    pub number: u32,
    /// Instructions from this one to the end of the basic block.
    pub to_end: u16,
    pub task: Task,
    /// In bytes, of an access.
    pub size: u8,
}

#[derive(Clone, Copy, PartialEq, Eq, NoUninit)]
#[repr(u8)]
pub enum Task {
    /// The basic block is not resident, its cost is not at hand, or it does not fit the budget.
    Begin,
    /// An access was not in the hit table.
    RefillLoad,
    RefillStore,
    Interpret,
}

/// An instruction that translated code may hand over.
#[repr(align(64))]
pub struct HandedInstruction {
    pub access: TranslatedAccess,
    pub after: AfterSlot,
}

/// Where to enter translated code.
pub struct Start {
    /// The bundle's routine that loads every cached register.
    pub reload: u64,
    pub code: u64,
    /// For `POSITION`.
    pub position: u64,
    pub position_limit: u64,
    /// For a prefix: the position, basic block offset and `pc` at which it stops.
    pub stop: Option<(u64, usize, u64)>,
}

#[repr(C)]
pub struct Crossing<'a, 'w, B: ?Sized> {
    shared: Shared,
    cpu: *mut Cpu,
    bus: &'a mut B,
    code: &'a mut CodeCache,
    translator: &'a Translator,
    watcher: Option<Watcher<'w>>,
    slice_end: u64,
    /// When the time that translated code has been given runs out.
    deadline: u64,
    outcome: Result<Option<Handed>, Trap>,
}

impl<'a, 'w, B: Bus + ?Sized> Crossing<'a, 'w, B> {
    #[inline(always)]
    pub fn new(
        translator: &'a Translator,
        code: &'a mut CodeCache,
        bus: &'a mut B,
        slice_end: u64,
    ) -> Crossing<'a, 'w, B> {
        let hit_table = match bus.hit_table() {
            HitTable::None => 0,
            HitTable::Pages(table) | HitTable::Lines(table) => table.expose_provenance() as u64,
        };
        let [nodes, detours] = code.automaton.addresses();
        let take_over = Self::take_over as *const () as usize;
        let shared =
            Shared { hit_table, fetcher: bus.fetcher(), nodes, detours, take_over, ..Shared::default() };
        let (cpu, outcome) = (std::ptr::null_mut(), Ok(None));
        Crossing { shared, cpu, bus, code, translator, watcher: None, slice_end, deadline: 0, outcome }
    }

    #[inline(always)]
    pub(in crate::cpu) fn enter(&mut self, start: Start, cpu: &mut Cpu) -> Result<Option<Handed>, Trap> {
        let (first_position, first_clock) = (cpu.position, cpu.clock);
        self.shared.position = start.position;
        self.shared.position_limit = start.position_limit.min(start.position + Charge::STEP_LIMIT);
        self.shared.exponent_masks = exponent_masks(&cpu.registers.fcsr);
        self.send_time(cpu);
        self.tell_ledger();
        self.cpu = cpu;
        self.shared.cpu = (self.cpu.expose_provenance() + CPU_BIAS) as u64;

        type Enter<C> = unsafe extern "sysv64" fn(*mut C, u64, u64) -> u32;
        // SAFETY: `enter` is the runtime's routine, with this signature, and `start` is in the same arena.
        // Translated code touches only the `Cpu`, the bus's hit table and what that points at, the code
        // cache's residency and automaton, the jump table, the ledger, and what probes name. All of
        // them outlive this call.
        let resumption = unsafe {
            let enter = std::mem::transmute::<usize, Enter<Self>>(self.translator.runtime.enter as usize);
            enter(self, start.reload, start.code)
        };

        if resumption != Resumption::GiveUp as u32 {
            self.receive_time(cpu);
            let between_basic_blocks = (self.shared.position, 0, cpu.registers.pc);
            (cpu.position, cpu.basic_block_offset, cpu.registers.pc) =
                start.stop.unwrap_or(between_basic_blocks);
        }
        if !self.translator.rules.is_timed() {
            cpu.clock = first_clock + (cpu.position - first_position) * TICKS_PER_CYCLE;
        }
        self.outcome
    }

    /// `TIME` is the complement of a `Charge` whose ticks are those past the deadline, so it is
    /// negative from there on.
    #[inline(always)]
    fn send_time(&mut self, cpu: &Cpu) {
        self.deadline = self.slice_end.min(cpu.clock + LONGEST_STAY);
        self.shared.time = !((cpu.clock.wrapping_sub(self.deadline) as i64) << Charge::TICK_SHIFT);
    }

    #[inline(always)]
    fn receive_time(&self, cpu: &mut Cpu) {
        if self.translator.rules.is_timed() {
            cpu.clock = self.deadline.wrapping_add_signed(!self.shared.time >> Charge::TICK_SHIFT);
            cpu.count(Charge(!self.shared.time as u64));
        }
    }

    #[inline(always)]
    fn tell_ledger(&self) {
        if let Some(watcher) = &self.watcher {
            watcher.ledger.deadline.set(self.deadline);
        }
    }

    /// Brings the core's position and clock up to a handover.
    #[inline(always)]
    fn arrive<'cpu>(&mut self, handover: Handover) -> &'cpu mut Cpu {
        // SAFETY: `enter` made this pointer from a `&mut Cpu`, and uses no other until it is back.
        let cpu = unsafe { &mut *self.cpu };
        self.receive_time(cpu);
        cpu.position = self.shared.position - u64::from(handover.to_end);
        cpu
    }

    /// `address` is that of a refill, and `destination` where a jump goes after its delay slot.
    extern "sysv64" fn take_over(
        &mut self,
        address: u64,
        destination: u64,
        handover: Handover,
    ) -> Resumption {
        let cpu = self.arrive(handover);
        let mut is_interrupted = false;
        if let Task::Begin = handover.task {
            return self.begin(cpu, handover);
        } else if self.refill(cpu, handover, address, &mut is_interrupted) {
            return Resumption::Retry;
        }
        let id = self.place(cpu, handover, destination);
        if cpu.is_hung() {
            return Resumption::GiveUp;
        }
        let outcome = self.interpret(cpu, id);
        self.go_on(cpu, outcome, is_interrupted)
    }

    /// Makes the rest of the core's state exact, and returns its basic block.
    #[inline(always)]
    fn place(&self, cpu: &mut Cpu, handover: Handover, destination: u64) -> BasicBlockId {
        let HandedInstruction { access, after } = &self.translator.instructions[handover.number as usize];
        cpu.basic_block_offset = access.index.into();
        cpu.registers.pc =
            self.code.basic_block(access.basic_block as BasicBlockId).address_of(cpu.basic_block_offset);
        cpu.registers.after_delay_slot = match *after {
            AfterSlot::NotASlot => None,
            AfterSlot::Known(destination) => Some(destination),
            AfterSlot::OnStack => Some(destination),
        };
        access.basic_block as BasicBlockId
    }

    /// The same, for `Task::Begin`.
    #[inline(always)]
    fn place_at_start(&self, cpu: &mut Cpu, handover: Handover) -> BasicBlockId {
        let id = handover.number as BasicBlockId;
        (cpu.basic_block_offset, cpu.registers.pc) = (0, self.code.basic_block(id).start);
        id
    }

    /// What the engine does at the start of a basic block.
    #[inline(never)]
    fn begin(&mut self, cpu: &mut Cpu, handover: Handover) -> Resumption {
        let expected = self.place_at_start(cpu, handover);
        if cpu.position >= self.shared.position_limit || cpu.clock >= self.slice_end || self.code.is_full() {
            return Resumption::GiveUp;
        }
        let entered = self.code.enter_guessing(expected, cpu.registers.pc, cpu, self.bus);
        let fits = self.shared.position <= self.shared.position_limit;
        if entered == Ok(Some(expected)) && fits && self.code.is_resident(expected, self.shared.fetcher) {
            [self.shared.nodes, _] = self.code.automaton.addresses();
            self.send_time(cpu);
            return Resumption::Done;
        }
        self.outcome = entered.map(|id| id.map(Handed::Begun));
        Resumption::GiveUp
    }

    /// Returns whether translated code can try its access again.
    #[inline(always)]
    fn refill(&mut self, cpu: &mut Cpu, handover: Handover, address: u64, is_interrupted: &mut bool) -> bool {
        let access = match handover.task {
            Task::RefillLoad => Access::Load,
            Task::RefillStore => Access::Store,
            Task::Begin | Task::Interpret => return false,
        };
        if address & (u64::from(handover.size) - 1) != 0 {
            return false;
        }
        let (code, course) = (&*self.code, &cpu.course);
        let kept = &self.translator.instructions[handover.number as usize].access;
        prefetch(kept, 0);
        code.automaton.prefetch_slack(course);
        let (before, dependences) = (cpu.clock, &Dependences::Translated { code, course, access: kept });
        let issue = Issue { position: cpu.position, clock: &mut cpu.clock, dependences };
        let will_hit = self.bus.refill(issue, VirtAddr(address), access);
        // These are when the interpreter would stop after the instruction.
        *is_interrupted =
            (cpu.clock != before && cpu.clock >= self.slice_end) || !self.bus.lost_code().is_empty();
        self.send_time(cpu);
        will_hit && !*is_interrupted
    }

    #[inline(never)]
    fn interpret(&mut self, cpu: &mut Cpu, id: BasicBlockId) -> Result<Outcome, Trap> {
        let (basic_block, rules) = (self.code.basic_block(id), self.translator.rules);
        interpreter::step(cpu, self.code, basic_block, self.bus, &mut NoHooks, rules, self.slice_end)
    }

    /// After the interpreter has done an instruction.
    #[inline(always)]
    fn go_on(&mut self, cpu: &Cpu, outcome: Result<Outcome, Trap>, is_interrupted: bool) -> Resumption {
        self.send_time(cpu);
        self.shared.exponent_masks = exponent_masks(&cpu.registers.fcsr);
        self.outcome = outcome.map(|_| None);
        match outcome {
            Ok(Outcome::InsideBasicBlock | Outcome::BasicBlockDone) if !is_interrupted => Resumption::Done,
            _ => Resumption::GiveUp,
        }
    }
}

impl<'a, 'w, 'b> Crossing<'a, 'w, dyn Bus + 'b> {
    pub fn watched_by(mut self, watcher: Watcher<'w>) -> Self {
        self.shared.take_over = Self::take_over_watched as *const () as usize;
        self.shared.thread = watcher.thread.into();
        self.shared.ledger = std::ptr::from_ref(watcher.ledger).expose_provenance() as u64;
        Crossing { watcher: Some(watcher), ..self }
    }

    extern "sysv64" fn take_over_watched(
        &mut self,
        address: u64,
        destination: u64,
        handover: Handover,
    ) -> Resumption {
        let cpu = self.arrive(handover);
        let Some(mut watcher) = self.watcher.take() else {
            unreachable!("this is called only with a watcher")
        };
        let resumption = match handover.task {
            // The engine looks for breakpoints.
            Task::Begin if !watcher.hooks.breakpoints().is_empty() => {
                self.place_at_start(cpu, handover);
                Resumption::GiveUp
            }
            Task::Begin => {
                let resumption = self.begin(cpu, handover);
                if let Resumption::Done = resumption {
                    // Its fetches may have found an execution order.
                    let basic_block = self.code.basic_block(handover.number as BasicBlockId);
                    watcher.hooks.slow_step(cpu, interpreter::spread_cycle(cpu, self.code, basic_block));
                }
                resumption
            }
            _ => self.step_watched(cpu, handover, [address, destination], &mut watcher),
        };
        watcher.ledger.charge_misses(self.bus.misses());
        self.watcher = Some(watcher);
        self.tell_ledger();
        resumption
    }

    fn step_watched(
        &mut self,
        cpu: &mut Cpu,
        handover: Handover,
        [address, destination]: [u64; 2],
        watcher: &mut Watcher<'_>,
    ) -> Resumption {
        let (id, hooks) = (self.place(cpu, handover, destination), &mut *watcher.hooks);
        let basic_block = self.code.basic_block(id);
        if is_near(basic_block.instructions[cpu.basic_block_offset], &cpu.registers, hooks.watched()) {
            self.outcome = Ok(Some(Handed::Watched(id)));
            return Resumption::GiveUp;
        }
        hooks.slow_step(cpu, interpreter::spread_cycle(cpu, self.code, basic_block));
        let mut is_interrupted = false;
        if hooks.watched().is_empty() && self.refill(cpu, handover, address, &mut is_interrupted) {
            cpu.registers.after_delay_slot = None;
            return Resumption::Retry;
        } else if cpu.is_hung() {
            return Resumption::GiveUp;
        }
        let firing = &mut Firing::new(probes_of(watcher.probes, id), watcher.thread);
        let (basic_block, bus, rules) = (self.code.basic_block(id), &mut *self.bus, self.translator.rules);
        let outcome =
            interpreter::step_watched(cpu, self.code, basic_block, bus, firing, rules, self.slice_end);
        firing.finish(cpu, self.bus.inspect());
        // Its line or page may have watched data too.
        for range in hooks.watched() {
            self.bus.keep_out(range);
        }
        self.go_on(cpu, outcome, is_interrupted)
    }
}
