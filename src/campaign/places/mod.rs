//! Where in the guest's source a fault landed: its function, its line, or its variable.

mod heap;

use std::sync::Arc;

pub use heap::Heap;
use reptfd_isa::Access;
use reptfd_isa::gpr::SP;
use rustc_hash::FxHashMap;

use crate::cpu::Peek;
use crate::debug::{line_at, stack_frames};
use crate::fault::Landing;
use crate::machine::Machine;
use crate::memory::Mappings;
use crate::symbols::{Names, Symbols, demangle};
use crate::units::{Group, SpaceId, VirtAddr};

#[derive(Clone, Default)]
pub struct Place {
    /// That a struck core was running.
    pub function: Option<String>,
    /// Of that core's instruction, or of struck code, as `file:line`.
    pub source: Option<String>,
    pub variable: Option<String>,
}

/// Names places for one thread's trials.
pub struct Namer<'a> {
    names: Names,
    heap: &'a Heap,
    /// Looking a line up is slow.
    lines: FxHashMap<VirtAddr, Option<String>>,
}

impl<'a> Namer<'a> {
    pub fn new(symbols: Arc<Symbols>, heap: &'a Heap) -> Namer<'a> {
        Namer { names: Names::new(symbols), heap, lines: FxHashMap::default() }
    }

    /// `machine` has just ended the round of the landing.
    pub fn place_of(&mut self, landing: &Landing, machine: &mut Machine) -> Place {
        if let Some((pc, (_, mappings))) = landing.pc.zip(landing.process.as_ref()) {
            return Place {
                function: self.symbol_at(pc, mappings),
                source: self.line(pc, mappings),
                variable: None,
            };
        }
        let Some((space, address)) = landing.byte else { return Place::default() };
        let threads = machine.registers_in(space);
        machine.look_in(space, |memory| {
            let mappings = memory.mappings();
            let Some(mapping) = mappings.find(address) else { return Place::default() };
            let is_program =
                mapping.source.as_ref().is_some_and(|file| *file.path == *self.names.program().path());
            let source = (is_program && mapping.permissions.allow(Access::Fetch))
                .then(|| self.line(address, mappings));
            let variable =
                self.symbol_at(address, mappings).or_else(|| self.on_heap(landing, space, address, memory));
            let on_stack = || {
                let owner = threads
                    .iter()
                    .find(|registers| (mapping.start.0..mapping.end.0).contains(&registers.gpr[SP]))?;
                // The redundant group's threads are somewhere else.
                let frames =
                    (landing.group == Group::Checked).then(|| stack_frames(owner, memory, &self.names));
                Some(frames.map_or("[stack]".to_owned(), |frames| self.in_frames(&frames, address, mappings)))
            };
            let variable = variable.or_else(on_stack).unwrap_or_else(|| "[anonymous]".to_owned());
            Place { function: None, source: source.flatten(), variable: Some(variable) }
        })
    }

    /// The program's symbol at `address`, or else the file that is mapped there.
    fn symbol_at(&self, address: VirtAddr, mappings: &Mappings) -> Option<String> {
        let file = || {
            let name = mappings.find(address)?.source.as_ref()?.path.file_name()?;
            Some(format!("[{}]", name.display()))
        };
        self.names.program().covering(address, mappings).map(|(name, _)| name.to_string()).or_else(file)
    }

    fn line(&mut self, address: VirtAddr, mappings: &Mappings) -> Option<String> {
        let program = self.names.program();
        // Another program may have the same addresses.
        program.base(mappings)?;
        self.lines.entry(address).or_insert_with(|| line_at(address, program, mappings)).clone()
    }

    fn on_heap(
        &mut self,
        landing: &Landing,
        space: SpaceId,
        address: VirtAddr,
        memory: &dyn Peek,
    ) -> Option<String> {
        let call = self.heap.allocator_of(space, address, landing.cycle)?;
        let function = self.names.nearest(call, memory).map(|(name, _)| demangle(&name).into_owned());
        Some(format!("heap:{}", self.line(call, memory.mappings()).or(function)?))
    }

    /// `frames` has each one's instruction and stack pointer, from the innermost.
    fn in_frames(&self, frames: &[(VirtAddr, VirtAddr)], address: VirtAddr, mappings: &Mappings) -> String {
        match frames.iter().rposition(|&(_, bottom)| bottom <= address) {
            None => "[free stack]".to_owned(),
            Some(outermost) if outermost + 1 == frames.len() => "[top of stack]".to_owned(),
            Some(index) => format!("stack:{}", self.symbol_at(frames[index].0, mappings).unwrap_or_default()),
        }
    }
}
