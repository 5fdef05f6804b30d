//! Turns the machine's hooks into events, and gives each observer those that it wants.

use std::collections::VecDeque;
use std::sync::Arc;

use reptfd_isa::{Access, Instruction, Registers, Trap};

use super::observer::Place;
use super::threads::Threads;
use super::{Context, Event, Interest, Observer};
use crate::cpu::{Cpu, Hooks, Inspect, Notice, Peek, Proceed, Sent, Step, Watch};
use crate::protect::{CHECKSUM_INTERVAL, Cause};
use crate::symbols::{Names, Symbols};
use crate::units::{Cycle, Group, TICKS_PER_CYCLE, VirtAddr};

struct Listener<'a> {
    observer: &'a mut dyn Observer,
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
    /// Whether the group's last turn was interpreted.
    is_followed: bool,
    /// Orders and stalls, held until a hook that has memory can put names to them.
    held: Vec<(Event<'static>, Place)>,
}

pub struct Relay<'a> {
    audience: Audience<'a>,
    sides: [Side; 2],
    /// Whether any observer wants the instructions of the turn in progress.
    is_followed: bool,
    running: Option<(u32, Place)>,
    /// The running core's clock when its last instruction ended.
    clock: u64,
    /// The checked group's last steps, each with its position: orders are found only after a turn.
    recent: VecDeque<(u64, Place)>,
    /// A block that is told with its first instruction, whose cycle it shares.
    words: Vec<u32>,
    accesses: Vec<Event<'static>>,
    messages: Vec<Sent>,
}

impl Audience<'_> {
    /// Tells those who are interested in the place's core, and everyone if it has none.
    fn tell(&mut self, event: &Event<'_>, place: Place, memory: Option<&dyn Peek>) {
        let context = &Context { place, completed: None, memory, names: &self.names };
        for Listener { observer, .. } in &mut self.listeners {
            if place.core.is_none() || observer.interest(context) != Interest::Nothing {
                observer.observe(event, context);
            }
        }
    }

    fn tell_followers(
        &mut self,
        event: &Event<'_>,
        place: Place,
        completed: Option<(u32, &Registers)>,
        memory: &dyn Peek,
    ) {
        let context = &Context { place, completed, memory: Some(memory), names: &self.names };
        for listener in self.listeners.iter_mut().filter(|listener| listener.follows) {
            listener.observer.observe(event, context);
        }
    }
}

fn cycles(ticks: u64) -> f64 {
    ticks as f64 / TICKS_PER_CYCLE as f64
}

impl<'a> Relay<'a> {
    pub fn new(observers: Vec<&'a mut dyn Observer>, program: Arc<Symbols>) -> Relay<'a> {
        let listeners = observers.into_iter().map(|observer| Listener { observer, follows: false }).collect();
        Relay {
            audience: Audience { listeners, names: Names::new(program) },
            sides: Default::default(),
            is_followed: false,
            running: None,
            clock: 0,
            recent: VecDeque::new(),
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
        [Group::Checked, Group::Redundant].into_iter().for_each(|group| self.release(group, None));
    }

    fn hold(&mut self, event: Event<'static>, place: Place) {
        match &mut self.sides[place.group as usize] {
            Side { is_followed: true, held, .. } => held.push((event, place)),
            _ => self.audience.tell(&event, place, None),
        }
    }

    fn release(&mut self, group: Group, memory: Option<&dyn Peek>) {
        for (event, place) in self.sides[group as usize].held.drain(..) {
            self.audience.tell(&event, place, memory);
        }
    }

    fn tell_thread_changes(&mut self, cpu: &Cpu, memory: Option<&dyn Peek>) {
        for (thread, change) in self.sides[cpu.group as usize].threads.changes(cpu).into_iter().flatten() {
            self.audience.tell(
                &Event::Thread(change),
                Place { thread: Some(thread), ..Place::of(cpu) },
                memory,
            );
        }
    }

    fn remember(&mut self, cpu: &Cpu, place: Place) {
        if cpu.group == Group::Checked {
            if self.recent.len() as u64 > CHECKSUM_INTERVAL {
                self.recent.pop_front();
            }
            self.recent.push_back((cpu.position, place));
        }
    }

    /// Where `cpu` made, or will make, the step at `position`.
    fn place_of_step(&self, cpu: &Cpu, position: u64) -> Place {
        if position == cpu.position {
            return Place::of(cpu);
        }
        let is_it = |(at, place): &&(u64, Place)| (*at, place.core) == (position, Some(cpu.id));
        self.recent.iter().rev().find(is_it).map_or(Place { pc: None, ..Place::of(cpu) }, |&(_, place)| place)
    }

    fn retire(&mut self, cpu: &Cpu, completed: bool, memory: &mut dyn Inspect) {
        let Some((word, place)) = self.running.take() else { return };
        // A core that waits for a lost message has its clock at the end of time.
        let ticks = if cpu.is_hung() { 0 } else { cpu.clock - std::mem::replace(&mut self.clock, cpu.clock) };
        let event = Event::Instruction { word, cycles: cycles(ticks) };
        memory.take_messages(&mut self.messages);
        self.audience.tell_followers(&event, place, completed.then_some((word, &cpu.registers)), memory);
        let message = |Sent { kind, line, core }| Event::Message { kind, line: line.0, core: core.index() };
        for event in self.accesses.drain(..).chain(self.messages.drain(..).map(message)) {
            self.audience.tell_followers(&event, place, None, memory);
        }
    }
}

impl Hooks for Relay<'_> {
    fn watch(&mut self, cpu: &Cpu) -> Watch {
        // The first thread, and those that a rollback brings back, come by no visit that is seen.
        self.tell_thread_changes(cpu, None);
        let Audience { listeners, names } = &mut self.audience;
        let context = &Context { place: Place::of(cpu), completed: None, memory: None, names };
        for listener in listeners.iter_mut() {
            listener.follows = listener.observer.interest(context) == Interest::Instructions;
        }
        self.is_followed = listeners.iter().any(|listener| listener.follows);
        self.sides[cpu.group as usize].is_followed = self.is_followed;
        self.clock = cpu.clock;
        if self.is_followed {
            return Watch::Steps;
        }
        self.release(cpu.group, None);
        Watch::Nothing
    }

    fn block(&mut self, cpu: &Cpu, instructions: &[Instruction], offset: usize, memory: &mut dyn Inspect) {
        self.release(cpu.group, Some(memory));
        self.words.clear();
        if self.is_followed && offset == 0 {
            self.words.extend(instructions.iter().map(|instruction| instruction.word));
        }
    }

    fn before(&mut self, cpu: &mut Cpu, step: Step, memory: &mut dyn Inspect) -> Proceed {
        if self.is_followed {
            let place = Place { cycle: step.cycle, ..Place::of(cpu) };
            if !self.words.is_empty() {
                self.audience.tell_followers(&Event::Block { words: &self.words }, place, None, memory);
                self.words.clear();
            }
            self.running = Some((step.instruction.word, place));
            self.remember(cpu, place);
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
    }

    fn notice(&mut self, notice: &Notice<'_>) {
        match *notice {
            Notice::EntersKernel { cpu, trap, memory } => {
                self.release(cpu.group, Some(memory));
                self.tell_thread_changes(cpu, Some(memory));
                self.remember(cpu, Place::of(cpu));
                if trap == Some(Trap::Syscall) {
                    let call = self.sides[cpu.group as usize].threads.call(cpu);
                    self.audience.tell(&call, Place::of(cpu), Some(memory));
                }
            }
            Notice::LeavesKernel { cpu, memory } => {
                self.tell_thread_changes(cpu, Some(memory));
                if let Some((event, pc)) = self.sides[cpu.group as usize].threads.returned(cpu, memory) {
                    self.audience.tell(
                        &event,
                        Place { pc: Some(VirtAddr(pc)), ..Place::of(cpu) },
                        Some(memory),
                    );
                }
            }
            Notice::Order { cpu, position, source, source_position } => {
                let event = Event::Order { position, source: source.index(), source_position };
                self.hold(event, self.place_of_step(cpu, position));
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
