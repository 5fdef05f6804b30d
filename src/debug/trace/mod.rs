//! `-d`: a line for each event of the chosen kinds.

mod filter;
mod line;

use std::ops::Range;

pub use filter::{Filter, Groups, address_range, cycle_range};
pub use line::Format;
use line::{Body, Hex, Line, with_offset};
use rustc_hash::FxHashMap;

use super::Log;
use crate::cpu::BasicBlockProbes;
use crate::linux::{Syscall, describe_call, describe_result};
use crate::plugin::{Context, Event, Interest, Observer, ThreadChange, Tool};
use crate::settings::Settings;
use crate::symbols::Disassembler;
use crate::units::Group;

/// What a trace can show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "snake_case")]
pub enum Category {
    /// each instruction, with the registers that it wrote
    Exec,
    /// each basic block's code, when it first runs
    InAsm,
    /// each load and store, with its value
    Mem,
    /// each system call, with its arguments and result
    #[value(alias = "strace")]
    Syscall,
    /// each message that a cache miss causes
    Coherence,
    /// each execution order, and each stall of the redundant group
    Order,
    /// threads coming to cores and leaving them, segments and rollbacks
    Sched,
    /// what plugins print, which is shown anyway
    Plugin,
    /// this list
    Help,
}

impl Category {
    fn of(event: &Event<'_>) -> Category {
        match event {
            Event::Block { .. } => Category::InAsm,
            Event::Instruction { .. } => Category::Exec,
            Event::Access { .. } => Category::Mem,
            Event::Message { .. } => Category::Coherence,
            Event::SystemCall { .. } | Event::SystemCallReturn { .. } => Category::Syscall,
            Event::Order { .. } | Event::Stall { .. } => Category::Order,
            Event::Thread(_) | Event::Segment { .. } | Event::Detection { .. } => Category::Sched,
        }
    }
}

/// A bit for each.
#[derive(Clone, Copy)]
struct Categories(u16);

impl Categories {
    fn has(self, category: Category) -> bool {
        self.0 & 1 << category as u16 != 0
    }

    fn show_instructions(self) -> bool {
        use Category::*;
        [Exec, InAsm, Mem, Coherence].into_iter().any(|category| self.has(category))
    }

    fn need_instructions(self, group: Group) -> bool {
        // Only by following a checked core can an order be traced back to its instruction.
        self.show_instructions() || (self.has(Category::Order) && group == Group::Checked)
    }
}

pub struct Tracer {
    categories: Categories,
    filter: Filter,
    /// The filter's addresses, if accesses to them are shown.
    watched: Vec<Range<u64>>,
    format: Format,
    log: Log,
    longest_turn: u64,
    line_size: u64,
    disassembler: Disassembler,
    /// For `in_asm`, the basic blocks shown so far.
    basic_blocks: FxHashMap<u64, Vec<u32>>,
    /// A system call whose result may be the next thing to happen, and can then share its line.
    call: Option<Line>,
    /// By the filter's functions, whether it has run.
    functions_met: Vec<bool>,
    /// Whether any core that the filter admits has run.
    has_met_core: bool,
}

impl Tracer {
    pub fn new(
        categories: Vec<Category>,
        filter: Filter,
        format: Format,
        log: Log,
        settings: &Settings,
    ) -> Tracer {
        let data = filter.addresses.iter().filter(|_| categories.contains(&Category::Mem));
        Tracer {
            watched: data.map(|range| *range.start()..range.end().saturating_add(1)).collect(),
            has_met_core: false,
            functions_met: vec![false; filter.functions.len()],
            longest_turn: Filter::longest_turn(settings),
            line_size: settings.line,
            disassembler: Disassembler::new(),
            basic_blocks: FxHashMap::default(),
            call: None,
            categories: Categories(categories.iter().fold(0, |bits, &category| bits | 1 << category as u16)),
            filter,
            format,
            log,
        }
    }

    pub fn finish(mut self) {
        self.put_call();
        self.log.send();
        if !self.has_met_core && self.filter.selects_cores() {
            return log::warn!(
                "no core that --trace-core and --trace-group select has run; only a protected run has both \
                 groups, and a recording has only the redundant"
            );
        }
        for (name, _) in self.filter.functions.iter().zip(self.functions_met).filter(|&(_, met)| !met) {
            log::warn!(
                "nothing was traced in a function called {name}; check the name with nm, and that it is not inlined"
            );
        }
    }

    fn put_call(&mut self) {
        if let Some(call) = self.call.take() {
            self.log.put(&call.render(self.format));
            self.log.send();
        }
    }

    /// Kept out of `observe`, which most events leave at once.
    #[inline(never)]
    fn show(&mut self, event: &Event<'_>, context: &Context<'_>) {
        // A call that is shown must have its result, whatever the cycle by then.
        let is_result = matches!(event, Event::SystemCallReturn { .. })
            && self.call.as_ref().is_some_and(|call| {
                call.place.thread == context.thread() && call.place.group == context.place.group
            });
        let body = if is_result || self.admits(event, context) { self.body(event, context) } else { None };
        match (body, &mut self.call) {
            (
                Some(Body::Syscall { result: given, .. }),
                Some(Line { body: Body::Syscall { result, .. }, .. }),
            ) if is_result => {
                *result = given;
                self.put_call();
            }
            (body, _) => {
                self.put_call();
                match body.map(|body| Line::new(context, body)) {
                    Some(call @ Line { body: Body::Syscall { result: None, .. }, .. }) => {
                        self.call = Some(call)
                    }
                    Some(line) => self.log.put(&line.render(self.format)),
                    None => {}
                }
            }
        }
    }

    fn admits(&mut self, event: &Event<'_>, context: &Context<'_>) -> bool {
        let category = Category::of(event);
        if !self.categories.has(category) || !self.filter.cycles.contains(&context.cycle()) {
            return false;
        } else if category == Category::Sched {
            return self.filter.admits_core(context) || matches!(event, Event::Detection { .. });
        }
        let functions = context.pc().map_or(Vec::new(), |pc| self.filter.functions_at(context, pc));
        for &index in &functions {
            self.functions_met[index] = true;
        }
        let touched = match *event {
            Event::Access { address, size, .. } => Some(address..=address.saturating_add(size as u64 - 1)),
            Event::Message { line, .. } => Some(line..=line.saturating_add(self.line_size - 1)),
            _ => None,
        };
        let instruction = context.pc().map(|pc| pc..=pc);
        !functions.is_empty()
            || !self.filter.selects_code()
            || instruction.iter().chain(&touched).any(|range| self.filter.overlaps(range))
    }

    fn body(&mut self, event: &Event<'_>, context: &Context<'_>) -> Option<Body> {
        let pc = context.pc().unwrap_or(0);
        let variable = |address| context.symbol(address).as_ref().map(with_offset);
        Some(match *event {
            Event::Block { words } => {
                if self.basic_blocks.get(&pc).is_some_and(|shown| shown == words) {
                    return None;
                }
                self.basic_blocks.insert(pc, words.to_vec());
                let text = |(at, &word): (u64, &u32)| {
                    format!("{at:#x}  {word:08x}  {}", self.disassembler.text(word, at))
                };
                Body::InAsm { instructions: (pc..).step_by(4).zip(words).map(text).collect() }
            }
            Event::Instruction { word, .. } => Body::Exec {
                word: Hex(word.into()),
                text: self.disassembler.text(word, pc),
                writes: context.results().map(|(name, value)| (name, Hex(value))).collect(),
            },
            Event::Access { is_store, address, size, value } => Body::Mem {
                access: if is_store { "store" } else { "load" },
                address: Hex(address),
                variable: variable(address),
                size,
                value: Hex(value),
            },
            Event::Message { kind, line, core } => {
                Body::Coherence { message: kind, line: Hex(line), variable: variable(line), peer: core }
            }
            Event::SystemCall { number, arguments } => {
                let call =
                    describe_call(number, arguments, &mut |address, bytes| context.read(address.0, bytes));
                let never_returns = [Syscall::exit, Syscall::exit_group, Syscall::rt_sigreturn];
                let result = never_returns.iter().any(|&call| call as u64 == number).then(|| "?".to_owned());
                Body::Syscall { number, call, result, resumed: false }
            }
            Event::SystemCallReturn { number, result } => Body::Syscall {
                number,
                call: Syscall::from_number(number).map_or("syscall", Syscall::name).to_owned(),
                result: Some(
                    result.map_or_else(|error| describe_result(error, 1), |value| describe_result(value, 0)),
                ),
                resumed: true,
            },
            Event::Order { position, source, source_position } => {
                Body::Order { position, source, source_position }
            }
            Event::Stall { gate, cycles } => Body::Stall { gate, cycles },
            Event::Thread(change) => Body::Sched {
                change: match change {
                    ThreadChange::Started => "started",
                    ThreadChange::Suspended => "suspended",
                    ThreadChange::Resumed => "resumed",
                    ThreadChange::Exited => "exited",
                },
            },
            Event::Segment { number, started } => Body::Segment { number, started },
            Event::Detection { cause, segment, resumed } => {
                Body::Detection { cause: cause.to_owned(), segment, resumed }
            }
        })
    }
}

impl Observer for Tracer {
    fn interest(&mut self, context: &Context<'_>) -> Interest {
        if !self.filter.admits_core(context) {
            return Interest::Nothing;
        }
        self.has_met_core = true;
        if self.categories.need_instructions(context.place.group)
            && self.filter.is_near(context.cycle(), self.longest_turn)
        {
            Interest::Instructions
        } else {
            Interest::Events
        }
    }

    fn observe(&mut self, event: &Event<'_>, context: &Context<'_>) {
        if self.call.is_some() || self.categories.has(Category::of(event)) {
            self.show(event, context);
        }
    }

    fn wants_to_stop(&self) -> bool {
        self.log.has_failed()
    }
}

impl Tool for Tracer {
    /// Any access can evict a line that the filter admits, so messages need every instruction.
    fn probes_in(&self, group: Group) -> bool {
        let is_selective = self.filter.selects_code() || !self.categories.show_instructions();
        self.categories.need_instructions(group) && is_selective && !self.categories.has(Category::Coherence)
    }

    fn probe(&mut self, words: &[u32], context: &Context<'_>, probes: &mut BasicBlockProbes) {
        let Some(first) = context.pc() else { return };
        let code = first..=first + 4 * words.len() as u64 - 1;
        let mut functions = code.clone().step_by(4).flat_map(|pc| self.filter.functions_at(context, pc));
        probes.is_interpreted |= self.categories.show_instructions()
            && (self.filter.overlaps(&code) || functions.next().is_some());
    }

    fn watched(&self) -> &[Range<u64>] {
        &self.watched
    }
}
