//! `-d cpu`: the registers as each basic block begins, in the layout that scripts know from QEMU.

use std::fmt::Write;

use reptfd_isa::{RegisterSet, Registers, register_name};
use serde_json::{Map, Value, json};

use crate::debug::{Filter, Format, Log};
use crate::plugin::{Context, Event, Interest, Observer, Tool};

/// QEMU prints the o32 names, whatever the ABI.
const QEMU_NAMES: [&str; 32] = [
    "r0", "at", "v0", "v1", "a0", "a1", "a2", "a3", "t0", "t1", "t2", "t3", "t4", "t5", "t6", "t7", "s0",
    "s1", "s2", "s3", "s4", "s5", "s6", "s7", "t8", "t9", "k0", "k1", "gp", "sp", "s8", "ra",
];

pub struct RegisterTrace {
    pub shows_fpu: bool,
    /// Each instruction counts as a basic block.
    pub single_steps: bool,
    pub filter: Filter,
    pub longest_turn: u64,
    pub format: Format,
    pub log: Log,
}

impl RegisterTrace {
    fn admits(&self, context: &Context<'_>, pc: u64) -> bool {
        let filter = &self.filter;
        let is_selected = || filter.overlaps(&(pc..=pc)) || !filter.functions_at(context, pc).is_empty();
        filter.cycles.contains(&context.cycle()) && (!filter.selects_code() || is_selected())
    }

    fn text(&self, registers: &Registers) -> String {
        let Registers { pc, hi, lo, gpr, fpr, fcsr, .. } = registers;
        let mut text = format!("pc={pc:#018x} HI={hi:#018x} LO={lo:#018x}\n");
        for first in (0..gpr.len()).step_by(4) {
            _ = write!(text, "GPR{first:02}:");
            for number in first..first + 4 {
                _ = write!(text, " {} {:016x}", QEMU_NAMES[number], gpr[number]);
            }
            text.push('\n');
        }
        if self.shows_fpu {
            _ = writeln!(text, "CP1 FCR31 {:#010x}", fcsr.get());
            for (number, &bits) in fpr.iter().enumerate() {
                let (name, word) = (register_name(RegisterSet::FIRST_FPR + number), bits as u32);
                let (double, single) = (f64::from_bits(bits), f32::from_bits(word));
                _ = writeln!(text, "{name:>3}: w:{word:08x} d:{bits:016x} fd:{double:e} fs:{single:e}");
            }
        }
        text
    }

    fn json(&self, registers: &Registers, context: &Context<'_>) -> String {
        let is_integer = |&number: &usize| matches!(number, 0..32 | RegisterSet::HI | RegisterSet::LO);
        let values: Map<String, Value> = (0..=RegisterSet::CONDITION_CODES)
            .filter(|number| self.shows_fpu || is_integer(number))
            .map(|number| (register_name(number).into(), format!("{:#x}", registers.get(number)).into()))
            .collect();
        let line = json!({
            "cycle": context.cycle(),
            "group": context.place.group.to_string(),
            "core": context.core(),
            "thread": context.thread(),
            "process": context.process(),
            "pc": format!("{:#x}", registers.pc),
            "event": "cpu",
            "registers": values,
        });
        format!("{line}\n")
    }
}

impl Observer for RegisterTrace {
    fn observe(&mut self, _: &Event<'_>, _: &Context<'_>) {}

    fn interest(&mut self, context: &Context<'_>) -> Interest {
        let is_wanted =
            self.filter.admits_core(context) && self.filter.is_near(context.cycle(), self.longest_turn);
        if is_wanted { Interest::Instructions } else { Interest::Nothing }
    }

    fn wants_to_stop(&self) -> bool {
        self.log.has_failed()
    }
}

impl Tool for RegisterTrace {
    fn before_step(&mut self, starts_basic_block: bool, registers: &Registers, context: &Context<'_>) {
        if (starts_basic_block || self.single_steps) && self.admits(context, registers.pc) {
            self.log.put(&match self.format {
                Format::Text => self.text(registers),
                Format::Json => self.json(registers, context),
            });
        }
    }
}
