//! Putting the first difference into words.

use std::fmt::Write;

use reptfd_isa::{Access, register_name};

use super::Capture;
use super::steps::{Executed, Transfer};
use crate::cpu::Peek;
use crate::debug::source;
use crate::protect::Cause;
use crate::symbols::{Disassembler, Names};
use crate::text::grouped;
use crate::units::VirtAddr;

/// For a segment in which every step that both groups made agrees.
pub fn without_difference(cause: Cause) -> String {
    let reason = match cause {
        Cause::Boundary => {
            "a register or a written line changed, and nothing had read it by the end of the segment"
        }
        Cause::SystemCall => "a buffer that the kernel read differs, or the input log was damaged",
        Cause::Code => "a code found an error before any instruction used it",
        Cause::Watchdog => "a message was lost, or the determinism-log was damaged",
        Cause::Checksum | Cause::Trap | Cause::Log => "a log was damaged",
    };
    format!("no instruction's results differ, so {reason}")
}

/// What to call the two runs of a step: the one that a `Capture` calls checked, and then the other.
pub struct Sides {
    pub heading: &'static str,
    pub names: [&'static str; 2],
    pub wholes: [&'static str; 2],
    pub both: &'static str,
}

pub const GROUPS: Sides = Sides {
    heading: "the groups first differ",
    names: ["checked", "redundant"],
    wholes: ["the checked group", "the redundant group"],
    both: "both groups",
};

struct Writer<'a> {
    text: String,
    sides: &'a Sides,
    memory: &'a dyn Peek,
    names: &'a Names,
}

pub fn describe(capture: &Capture, sides: &Sides, memory: &dyn Peek, names: &Names) -> Option<String> {
    let mut writer = Writer { text: String::new(), sides, memory, names };
    let (checked, redundant) = capture.checked[0].as_ref().zip(capture.redundant.first())?;
    writer.step(sides.heading, checked, redundant);
    writer.origin(capture, checked, redundant);
    if let Some((checked, redundant)) = capture.checked[1].as_ref().zip(capture.redundant.get(1)) {
        writer.step("\n  its results still agree; the first that differ are", checked, redundant);
    }
    Some(writer.text)
}

fn differing<'a, T: PartialEq>(checked: &'a [T], redundant: &'a [T]) -> impl Iterator<Item = (&'a T, &'a T)> {
    checked.iter().zip(redundant).filter(|(checked, redundant)| checked != redundant)
}

impl Writer<'_> {
    fn instruction(&self, step: &Executed) -> String {
        let place = source::describe(step.pc, self.memory, self.names);
        match step.instruction {
            Some(instruction) => {
                format!("{place}: {}", Disassembler::new().text(instruction.word, step.pc.0))
            }
            None if !self.is_code(step.pc) => format!("{place}: no code is there"),
            None => format!("{place}: on entering the kernel"),
        }
    }

    fn is_code(&self, address: VirtAddr) -> bool {
        self.memory.mappings().first_denied(address, 4, Access::Fetch).is_none()
    }

    fn values(&mut self, what: &str, checked: u64, redundant: u64) {
        let bits = checked ^ redundant;
        let bit = if bits.is_power_of_two() { format!(" (bit {})", bits.ilog2()) } else { String::new() };
        let [one, other] = self.sides.names;
        _ = write!(self.text, "\n    {what}: {one} {checked:#x}, {other} {redundant:#x}{bit}");
    }

    fn registers(&mut self, verb: &str, checked: &[(usize, u64)], redundant: &[(usize, u64)]) {
        for (&(register, checked), &(_, redundant)) in differing(checked, redundant) {
            self.values(&format!("{verb} ${}", register_name(register)), checked, redundant);
        }
    }

    fn transfers(&mut self, verb: &str, checked: &[Transfer], redundant: &[Transfer]) {
        for (checked, redundant) in differing(checked, redundant) {
            if checked.address != redundant.address {
                self.values(&format!("{verb} at"), checked.address.0, redundant.address.0);
            } else {
                let place = self.names.describe(checked.address, self.memory);
                self.values(
                    &format!("{verb} {} bytes at {place}", checked.size),
                    checked.value,
                    redundant.value,
                );
            }
        }
    }

    fn step(&mut self, heading: &str, checked: &Executed, redundant: &Executed) {
        let thread = checked.thread.map_or(String::new(), |thread| format!(", in thread {thread}"));
        let (position, cycle) = (grouped(checked.position), grouped(checked.cycle.0));
        let instruction = self.instruction(checked);
        _ = write!(self.text, "{heading} at step {position} of core {}{thread}, cycle {cycle}", checked.core);
        _ = write!(self.text, "\n  {instruction}");
        if (checked.pc, checked.instruction) != (redundant.pc, redundant.instruction) {
            let other = self.instruction(redundant);
            _ = write!(self.text, "\n    where {} has\n  {other}", self.sides.wholes[1]);
            return;
        }
        let verb = if checked.is_kernel_visit() { "enters the kernel with" } else { "reads" };
        self.registers(verb, &checked.operands, &redundant.operands);
        self.transfers("loads", &checked.loads, &redundant.loads);
        self.registers("writes", &checked.results, &redundant.results);
        self.transfers("stores", &checked.stores, &redundant.stores);
        match (checked.destination, redundant.destination) {
            (Some(checked), Some(redundant)) if checked != redundant => {
                self.values("goes to", checked, redundant)
            }
            (None, Some(_)) => _ = write!(self.text, "\n    traps in {} only", self.sides.wholes[0]),
            (Some(_), None) => _ = write!(self.text, "\n    traps in {} only", self.sides.wholes[1]),
            _ => {}
        }
    }

    /// Every earlier step agrees, so the difference arose where this one found it.
    fn origin(&mut self, capture: &Capture, checked: &Executed, redundant: &Executed) {
        let register =
            differing(&checked.operands, &redundant.operands).next().map(|(&(register, _), _)| register);
        let (conclusion, writer) = if checked.pc != redundant.pc {
            ("the pc changed between two instructions".to_owned(), None)
        } else if checked.instruction != redundant.instruction {
            ("the instruction changed in memory, in a cache or on its way to the core".to_owned(), None)
        } else if let Some(register) = register {
            let writer = capture.writers.get(register).and_then(Option::as_ref);
            (
                format!("no load brought the bad value in: it changed while in ${}", register_name(register)),
                writer,
            )
        } else if checked.loads != redundant.loads {
            let conclusion =
                "this load brought the bad value in: it changed in memory, in a cache or on its way";
            (conclusion.to_owned(), capture.last_store.as_ref())
        } else {
            ("its inputs agree, so it was computed wrongly".to_owned(), None)
        };
        _ = write!(self.text, "\n  {conclusion}");
        if let Some(writer) = writer {
            let (instruction, cycle) = (self.instruction(writer), grouped(writer.cycle.0));
            _ = write!(
                self.text,
                "\n    {} wrote it alike, in core {} at cycle {cycle}",
                self.sides.both, writer.core
            );
            _ = write!(self.text, "\n    {instruction}");
        }
    }
}
