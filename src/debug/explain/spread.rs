//! How damage spreads between threads, from the first wrong instruction on.
//!
//! A value counts as damaged if it was computed from a damaged value, or loaded or stored through a damaged
//! address. That errs both ways: the value may happen to be right, and damage that travels only by the way that
//! a branch went, or through the kernel, is not followed.

use std::fmt::Write;

use reptfd_isa::RegisterSet;
use reptfd_isa::gpr::{A0, V0};
use rustc_hash::FxHashMap;

use super::steps::{Examiner, Executed, Transfer};
use crate::cpu::Cpu;
use crate::debug::source;
use crate::machine::Machine;
use crate::symbols::Names;
use crate::text::grouped;
use crate::units::{Group, SpaceId, VirtAddr};

/// Following is slow, and by then the damage has gone where it will.
const STEP_LIMIT: u64 = 200_000_000;
const BYTE_LIMIT: usize = 1 << 23;

/// Who stored a damaged byte, unless the fault itself struck it.
type Origin = Option<(u32, VirtAddr)>;

/// The first time that damage came to a thread.
struct Arrival {
    step: Executed,
    address: VirtAddr,
    origin: Origin,
}

#[derive(Default)]
pub struct Spread {
    /// By thread.
    registers: FxHashMap<u32, RegisterSet>,
    bytes: FxHashMap<(SpaceId, VirtAddr), Origin>,
    /// A thread whose pc went wrong, so that nothing that it does is right.
    astray: Option<u32>,
    first_thread: u32,
    arrivals: Vec<Arrival>,
    first_branch: Option<Executed>,
    steps: u64,
}

fn bytes_of(space: SpaceId, transfer: &Transfer) -> impl Iterator<Item = (SpaceId, VirtAddr)> + use<> {
    let Transfer { address, size, .. } = *transfer;
    (0..size as u64).map(move |offset| (space, address + offset))
}

impl Spread {
    /// From the first step that differs, and what it is without the fault.
    pub fn from(wrong: &Executed, right: &Executed) -> Spread {
        let thread = wrong.thread.unwrap_or_default();
        let mut spread = Spread { first_thread: thread, ..Spread::default() };
        spread.astray = (wrong.pc != right.pc).then_some(thread);
        let registers = spread.registers.entry(thread).or_default();
        for (register, _) in
            wrong.operands.iter().filter(|it| wrong.pc == right.pc && !right.operands.contains(it))
        {
            registers.0 |= 1 << register;
        }
        for (load, other) in
            wrong.loads.iter().zip(&right.loads).filter(|(load, other)| load.address == other.address)
        {
            let differing = bytes_of(wrong.space, load).zip((load.value ^ other.value).to_le_bytes());
            spread.bytes.extend(differing.filter(|&(_, bits)| bits != 0).map(|(byte, _)| (byte, None)));
        }
        spread.pass_on(wrong, !wrong.is_kernel_visit());
        spread
    }

    /// Whether there is still damage to follow.
    pub fn is_alive(&self) -> bool {
        !self.is_gone() && self.steps < STEP_LIMIT && self.bytes.len() < BYTE_LIMIT
    }

    fn is_gone(&self) -> bool {
        self.astray.is_none() && self.bytes.is_empty() && self.registers.values().all(|set| set.0 == 0)
    }

    fn pass_on(&mut self, step: &Executed, is_damaged: bool) {
        let thread = step.thread.unwrap_or_default();
        let registers = self.registers.entry(thread).or_default();
        for (register, _) in &step.results {
            registers.0 = registers.0 & !(1 << register) | u128::from(is_damaged) << register;
        }
        if step.is_kernel_visit() && step.instruction.is_some() {
            // A system call's results.
            registers.0 &= !(1 << V0 | 1 << (A0 + 3));
        }
        for byte in step.stores.iter().flat_map(|store| bytes_of(step.space, store)) {
            match is_damaged {
                true => self.bytes.insert(byte, Some((thread, step.pc))),
                false => self.bytes.remove(&byte),
            };
        }
        if is_damaged && self.astray.is_none() && step.instruction.is_some_and(|it| it.has_delay_slot()) {
            self.first_branch.get_or_insert_with(|| step.clone());
        }
    }

    /// Each line begins with a newline. `machine` supplies the names.
    pub fn describe(&self, machine: &mut Machine, names: &Names) -> String {
        let mut text = String::new();
        if let Some(step) = &self.first_branch {
            let place = machine.look_in(step.space, |memory| source::describe(step.pc, memory, names));
            _ = write!(
                text,
                "\nthe first branch on a damaged value is at cycle {}\n  {place}",
                grouped(step.cycle.0)
            );
        }
        for Arrival { step, address, origin } in &self.arrivals {
            machine.look_in(step.space, |memory| {
                let (thread, cycle) = (step.thread.unwrap_or_default(), grouped(step.cycle.0));
                _ = write!(
                    text,
                    "\nthe damage reaches thread {thread} at cycle {cycle}, through {}",
                    names.describe(*address, memory)
                );
                if let Some((writer, pc)) = *origin {
                    _ = write!(
                        text,
                        "\n  stored by thread {writer} at {}",
                        source::describe(pc, memory, names)
                    );
                }
                _ = write!(text, "\n  loaded at {}", source::describe(step.pc, memory, names));
            });
        }
        if self.arrivals.is_empty() {
            _ = write!(text, "\nno thread but {} loads a damaged value", self.first_thread);
        }
        if self.is_gone() {
            text += "\nevery damaged value was overwritten";
        } else if !self.is_alive() {
            _ = write!(text, "\nthe damage was followed for only {} instructions", grouped(self.steps));
        }
        text
    }
}

impl Examiner for Spread {
    fn wants(&self, _: &Cpu) -> bool {
        true
    }

    fn examine(&mut self, _: Group, step: &Executed) {
        let thread = step.thread.unwrap_or_default();
        self.steps += 1;
        let mut loaded = step.loads.iter().flat_map(|load| bytes_of(step.space, load));
        let loaded = loaded.find_map(|byte| Some((byte.1, *self.bytes.get(&byte)?)));
        let is_new =
            || thread != self.first_thread && self.arrivals.iter().all(|it| it.step.thread != step.thread);
        if let Some((address, origin)) = loaded.filter(|_| is_new()) {
            self.arrivals.push(Arrival { step: step.clone(), address, origin });
        }
        let damaged = self.registers.get(&thread).copied().unwrap_or_default();
        let reads_damage = step.operands.iter().any(|&(register, _)| damaged.contains(register));
        self.pass_on(
            step,
            !step.is_kernel_visit() && (reads_damage || loaded.is_some() || self.astray == Some(thread)),
        );
    }
}
