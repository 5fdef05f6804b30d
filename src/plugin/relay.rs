//! Turns the machine's hooks into events, and gives each observer those that it wants.

use std::ops::Range;
use std::sync::Arc;

use reptfd_isa::{Access, Instruction, Trap};

use super::observer::Place;
use super::recent::Recent;
use super::threads::{Identity, Threads};
use super::{Context, Event, Interest, Tool};
use crate::cpu::{BasicBlockProbes, Cpu, Hooks, Inspect, Notice, Peek, Probing, Proceed, Sent, Step, Watch};
use crate::protect::Cause;
use crate::symbols::{Names, Symbols};
use crate::units::{Cycle, Group, TICKS_PER_CYCLE, VirtAddr};

struct Listener<'a> {
    observer: &'a mut dyn Tool,
    /// Whether it wants the instructions of the turn in progress.
    follows: bool,
}

struct Audience<'a> {
    listeners: Vec<Listener<'a>>,
    names: Names,
}

#[derive(Default)]
struct Side {
    threads: Threads,
    segments: u64,
    /// Whether the group's last turn was watched.
    is_followed: bool,
    /// Orders and stalls, held until a hook that has memory can put names to them.
    held: Vec<(Event<'static>, Place)>,
}

pub struct Relay<'a> {
    audience: Audience<'a>,
    sides: [Side; 2],
    /// Whether any observer watches the turn in progress.
    is_followed: bool,
    /// Whether that turn's basic blocks have probes.
    probing: Option<Probing>,
    watched: Vec<Range<u64>>,
    /// The encoding of the instruction in progress.
    running: Option<u32>,
    /// That instruction's place.
    place: Place,
    /// Whether a basic block has been fetched since the last instruction.
    has_fetched: bool,
    /// The running core's clock when its last instruction ended.
    clock: u64,
    recent: Recent,
    /// A basic block that is told with its first instruction, whose cycle it shares.
    words: Vec<u32>,
    accesses: Vec<Event<'static>>,
    messages: Vec<Sent>,
}

impl Audience<'_> {
    fn tell(&mut self, event: &Event<'_>, place: Place, memory: Option<&dyn Peek>) {
        tell_interested(&mut self.listeners, event, &Context::new(place, memory, &self.names));
    }
}

/// Tells those who are interested in the context's core, and everyone if it has none.
fn tell_interested(listeners: &mut [Listener<'_>], event: &Event<'_>, context: &Context<'_>) {
    for Listener { observer, .. } in listeners {
        if context.core().is_none() || observer.interest(context) != Interest::Nothing {
            observer.observe(event, context);
        }
    }
}

#[inline(always)]
fn tell_followers(listeners: &mut [Listener<'_>], event: &Event<'_>, context: &Context<'_>) {
    for listener in listeners.iter_mut().filter(|listener| listener.follows) {
        listener.observer.observe(event, context);
    }
}

fn cycles(ticks: u64) -> f64 {
    ticks as f64 / TICKS_PER_CYCLE as f64
}

impl<'a> Relay<'a> {
    pub fn new(observers: Vec<&'a mut dyn Tool>, program: Arc<Symbols>) -> Relay<'a> {
        let watched = observers.iter().flat_map(|observer| observer.watched()).cloned().collect();
        let listeners = observers.into_iter().map(|observer| Listener { observer, follows: false }).collect();
        Relay {
            audience: Audience { listeners, names: Names::new(program) },
            sides: Default::default(),
            is_followed: false,
            probing: None,
            watched,
            running: None,
            place: Place::default(),
            has_fetched: false,
            clock: 0,
            recent: Recent::new(),
            words: Vec::new(),
            accesses: Vec::new(),
            messages: Vec::new(),
        }
    }

    pub fn wants_to_stop(&self) -> bool {
        self.audience.listeners.iter().any(|listener| listener.observer.wants_to_stop())
    }

    /// `segment` failed at `cycle`, and the run goes on from `resumed`, if at all.
    pub fn detected(&mut self, cause: Cause, cycle: Cycle, segment: u64, resumed: Option<Cycle>) {
        self.finish();
        let event = Event::Detection { cause: &cause.to_string(), segment, resumed: resumed.map(|at| at.0) };
        self.audience.tell(&event, Place { cycle, group: Group::Redundant, ..Place::default() }, None);
        self.recent.clear();
    }

    /// Both groups go on from the start of `segment`.
    pub fn rolled_back(&mut self, segment: u64) {
        for side in &mut self.sides {
            side.segments = segment;
            side.threads.forget_calls();
        }
    }

    /// Tells what is still held.
    pub fn finish(&mut self) {
        for group in [Group::Checked, Group::Redundant] {
            self.release(group, None);
        }
    }

    fn hold(&mut self, event: Event<'static>, place: Place) {
        let side = &mut self.sides[place.group as usize];
        // A redundant core meets its gates between turns, so its pc is known even at full speed.
        if side.is_followed || place.group == Group::Redundant {
            side.held.push((event, place));
        } else {
            self.audience.tell(&event, place, None);
        }
    }

    #[inline]
    fn release(&mut self, group: Group, memory: Option<&dyn Peek>) {
        let held = &mut self.sides[group as usize].held;
        for (event, place) in held.iter() {
            self.audience.tell(event, *place, memory);
        }
        held.clear();
    }

    fn tell_thread_changes(&mut self, cpu: &Cpu, memory: Option<&dyn Peek>) {
        for (Identity { thread, process }, change) in
            self.sides[cpu.group as usize].threads.changes(cpu).into_iter().flatten()
        {
            let Audience { listeners, names } = &mut self.audience;
            let place = Place { thread: Some(thread), process: Some(process), ..Place::of(cpu) };
            let mut context = Context::new(place, memory, names);
            // Of a thread that has left, the core no longer has the registers.
            context.registers = (cpu.thread == Some(thread)).then_some(&cpu.registers);
            tell_interested(listeners, &Event::Thread(change), &context);
        }
    }

    /// Tells of the instruction that was running, and then of its accesses and messages.
    #[inline(always)]
    fn retire(&mut self, cpu: &Cpu, is_complete: bool, memory: &mut dyn Inspect) {
        let Some(word) = self.running.take() else { return };
        // A core that waits for a lost message has its clock at the end of time.
        let ticks = if cpu.is_hung() { 0 } else { cpu.clock - std::mem::replace(&mut self.clock, cpu.clock) };
        // Only a fetch or an access can miss, and an access that traps is not told.
        if std::mem::take(&mut self.has_fetched) || !self.accesses.is_empty() || !is_complete {
            memory.take_messages(&mut self.messages);
        }
        let Audience { listeners, names } = &mut self.audience;
        let context = &mut Context::new(self.place, Some(memory), names);
        (context.completed, context.registers) = (is_complete.then_some(word), Some(&cpu.registers));
        tell_followers(listeners, &Event::Instruction { word, cycles: cycles(ticks) }, context);
        context.completed = None;
        for access in &self.accesses {
            tell_followers(listeners, access, context);
        }
        for &Sent { kind, line, core } in &self.messages {
            tell_followers(listeners, &Event::Message { kind, line: line.0, core: core.index() }, context);
        }
        self.accesses.clear();
        self.messages.clear();
    }
}

impl Hooks for Relay<'_> {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        // The first thread, and those that a rollback brings back, come by no visit that is seen.
        self.tell_thread_changes(cpu, None);
        let Audience { listeners, names } = &mut self.audience;
        self.place = Place::of(cpu);
        let context = &Context::new(self.place, None, names);
        let mut watch = Watch::Nothing;
        self.probing = None;
        for Listener { observer, follows } in listeners.iter_mut() {
            let interest = observer.interest(context);
            *follows = interest == Interest::Instructions;
            if interest != Interest::Nothing && observer.probes_in(cpu.group) {
                let thread = &mut self.probing.get_or_insert_default().thread;
                *thread = observer.thread_on(cpu.id).unwrap_or(*thread);
                watch = watch.max(Watch::Selection);
            } else if *follows {
                watch = Watch::Steps;
            }
        }
        self.is_followed = watch != Watch::Nothing;
        let side = &mut self.sides[cpu.group as usize];
        side.is_followed = self.is_followed;
        self.clock = cpu.clock;
        if side.held.is_empty() { watch } else { watch.max(Watch::Turn) }
    }

    fn watched(&self) -> &[Range<u64>] {
        if self.probing.is_some() { &self.watched } else { &[] }
    }

    fn probing(&mut self) -> Option<Probing> {
        let thread = self.probing?.thread;
        let generations = self.audience.listeners.iter_mut().map(|listener| listener.observer.generation());
        Some(Probing { generation: generations.sum(), thread })
    }

    fn probes(
        &mut self,
        cpu: &Cpu,
        start: u64,
        code: &[Instruction],
        memory: &mut dyn Inspect,
    ) -> BasicBlockProbes {
        let Audience { listeners, names } = &mut self.audience;
        let place = Place { pc: Some(VirtAddr(start)), ..Place::of(cpu) };
        let context =
            &Context { registers: Some(&cpu.registers), ..Context::new(place, Some(memory), names) };
        let words: Vec<u32> = code.iter().map(|instruction| instruction.word).collect();
        let mut probes = BasicBlockProbes::default();
        for listener in listeners.iter_mut().filter(|listener| listener.observer.probes_in(cpu.group)) {
            listener.observer.probe(&words, context, &mut probes);
        }
        probes
    }

    fn slow_step(&mut self, cpu: &Cpu, cycle: Cycle) {
        self.recent.remember(cpu, cycle);
    }

    fn basic_block(
        &mut self,
        cpu: &Cpu,
        instructions: &[Instruction],
        offset: usize,
        memory: &mut dyn Inspect,
    ) {
        self.release(cpu.group, Some(memory));
        self.has_fetched = true;
        self.words.clear();
        if self.is_followed && offset == 0 {
            self.words.extend(instructions.iter().map(|instruction| instruction.word));
        }
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        if self.is_followed {
            (self.place.cycle, self.place.pc) = (step.cycle, Some(VirtAddr(cpu.registers.pc)));
            let Audience { listeners, names } = &mut self.audience;
            let context = &Context::new(self.place, Some(memory), names);
            let starts_basic_block = !self.words.is_empty();
            if starts_basic_block {
                tell_followers(listeners, &Event::Block { words: &self.words }, context);
                self.words.clear();
            }
            for listener in listeners.iter_mut().filter(|listener| listener.follows) {
                listener.observer.before_step(starts_basic_block, &cpu.registers, context);
            }
            self.running = Some(step.instruction.word);
            self.recent.remember(cpu, step.cycle);
        }
        Proceed::Execute
    }

    fn access(&mut self, access: Access, address: VirtAddr, size: usize, value: u64) {
        if self.is_followed {
            let is_store = access == Access::Store;
            self.accesses.push(Event::Access { is_store, address: address.0, size, value });
        }
    }

    fn after(&mut self, cpu: &Cpu, memory: &mut dyn Inspect) {
        self.retire(cpu, true, memory);
    }

    fn turn_ended(&mut self, cpu: &mut Cpu, _: &mut Option<Trap>, memory: &mut dyn Inspect) {
        self.retire(cpu, false, memory);
        self.release(cpu.group, Some(memory));
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        match *notice {
            Notice::EntersKernel { cpu, trap, memory } => {
                self.release(cpu.group, Some(memory));
                self.tell_thread_changes(cpu, Some(memory));
                self.recent.remember(cpu, cpu.now());
                if trap == Some(Trap::Syscall) {
                    let call = self.sides[cpu.group as usize].threads.call(cpu);
                    let Audience { listeners, names } = &mut self.audience;
                    let context = Context::new(Place::of(cpu), Some(memory), names);
                    tell_interested(
                        listeners,
                        &call,
                        &Context { registers: Some(&cpu.registers), ..context },
                    );
                }
            }
            Notice::LeavesKernel { cpu, memory } => {
                self.tell_thread_changes(cpu, Some(memory));
                if let Some((event, pc)) = self.sides[cpu.group as usize].threads.returned(cpu, memory) {
                    let Audience { listeners, names } = &mut self.audience;
                    let place = Place { pc: Some(VirtAddr(pc)), ..Place::of(cpu) };
                    let context = Context::new(place, Some(memory), names);
                    tell_interested(
                        listeners,
                        &event,
                        &Context { registers: Some(&cpu.registers), ..context },
                    );
                }
            }
            Notice::Order { cpu, position, source, source_position } => {
                let event = Event::Order { position, source: source.index(), source_position };
                self.hold(event, self.recent.place_of(cpu, position));
            }
            Notice::Stall { cpu, gate, ticks } => {
                self.hold(Event::Stall { gate, cycles: cycles(ticks) }, Place::of(cpu));
            }
            Notice::Segment { group, ref cycles } => {
                let side = &mut self.sides[group as usize];
                let event = Event::Segment { number: side.segments, started: cycles.start.0 };
                side.segments += 1;
                self.audience.tell(&event, Place { cycle: cycles.end, group, ..Place::default() }, None);
            }
        }
    }
}
