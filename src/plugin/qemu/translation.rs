//! A basic block as each plugin sees it, with what the plugin has attached to it.

use std::ffi::{CString, c_uint};
use std::sync::Arc;

use super::registry::{Dialect, each_plugin, registry};
use crate::cpu::{AccessCallback, BasicBlockProbes, ExecuteCallback, InstructionProbes, Probe};
use crate::plugin::Context;
use crate::symbols::Disassembler;

/// The bits of `enum qemu_plugin_mem_rw`.
const LOADS: c_uint = 1;
const STORES: c_uint = 2;

/// `QEMU_PLUGIN_CB_NO_REGS`.
pub const NO_REGISTERS: c_uint = 0;

/// `struct qemu_plugin_insn`.
pub struct Translated {
    pub dialect: Dialect,
    pub address: u64,
    pub bytes: [u8; 4],
    pub text: CString,
    pub symbol: Option<Arc<str>>,
    probes: InstructionProbes,
    needs_scene: bool,
}

/// `struct qemu_plugin_tb`.
pub struct Translation {
    dialect: Dialect,
    pub start: u64,
    pub instructions: Vec<Translated>,
    on_entry: Vec<Probe<ExecuteCallback>>,
    needs_scene: bool,
}

/// What all plugins have made of one of our basic blocks.
pub struct Instrumented {
    pub words: Vec<u32>,
    translations: Vec<Translation>,
}

impl Dialect {
    /// `flags` is an `enum qemu_plugin_cb_flags`. No function reads registers before version 2.
    fn needs_scene<Callback: Copy>(self, probe: &Probe<Callback>, flags: c_uint) -> bool {
        probe.is_call() && self.version >= 2 && (flags != NO_REGISTERS || self.uses_memory)
    }

    /// Plugins that look for registers among the operands count on a space after every mnemonic.
    fn disassembly(self, mut text: String) -> CString {
        if self.version >= 2 && !text.contains(' ') {
            text.push(' ');
        }
        CString::new(text).unwrap_or_default()
    }

    /// Until version 3, inline operations follow the callbacks at the same place.
    fn puts_last<Callback: Copy>(self, probe: &Probe<Callback>) -> bool {
        self.version < 3 && !probe.is_call()
    }
}

impl Translated {
    pub fn probe_execution(&mut self, probe: Option<Probe<ExecuteCallback>>, flags: c_uint) {
        let Some(probe) = probe else { return };
        self.needs_scene |= self.dialect.needs_scene(&probe, flags);
        self.probes.on_execute.push(probe);
    }

    pub fn probe_accesses(&mut self, kinds: c_uint, probe: Option<Probe<AccessCallback>>, flags: c_uint) {
        let Some(probe) = probe else { return };
        self.needs_scene |= self.dialect.needs_scene(&probe, flags);
        if kinds & LOADS != 0 {
            self.probes.on_load.push(probe);
        }
        if kinds & STORES != 0 {
            self.probes.on_store.push(probe);
        }
    }
}

impl Translation {
    fn new(
        dialect: Dialect,
        start: u64,
        words: &[u32],
        context: &Context<'_>,
        disassembler: &Disassembler,
    ) -> Translation {
        let translate = |(address, &word): (u64, &u32)| Translated {
            dialect,
            address,
            bytes: word.to_le_bytes(),
            text: dialect.disassembly(disassembler.text(word, address)),
            symbol: context.symbol(address).map(|(name, _)| name),
            probes: InstructionProbes::default(),
            needs_scene: false,
        };
        let instructions = (start..).step_by(4).zip(words).map(translate).collect();
        Translation { dialect, start, instructions, on_entry: Vec::new(), needs_scene: false }
    }

    pub fn probe_entry(&mut self, probe: Option<Probe<ExecuteCallback>>, flags: c_uint) {
        let Some(probe) = probe else { return };
        self.needs_scene |= self.dialect.needs_scene(&probe, flags);
        self.on_entry.push(probe);
    }
}

impl Instrumented {
    /// Shows each plugin the basic block, or with `single_steps` each instruction as a basic block of its
    /// own.
    pub fn new(
        start: u64,
        words: &[u32],
        single_steps: bool,
        context: &Context<'_>,
        disassembler: &Disassembler,
    ) -> Instrumented {
        let length = if single_steps { 1 } else { words.len() };
        let mut translations = Vec::new();
        for (start, part) in (start..).step_by(4 * length).zip(words.chunks(length)) {
            each_plugin(
                |callbacks| &callbacks.translate,
                |id, callback| {
                    let dialect = registry().plugins[id as usize].dialect;
                    let mut translation = Translation::new(dialect, start, part, context, disassembler);
                    callback(id, &raw mut translation);
                    if single_steps {
                        translation.instructions[0]
                            .probes
                            .on_execute
                            .splice(..0, translation.on_entry.drain(..));
                    }
                    translations.push(translation);
                },
            );
        }
        Instrumented { words: words.to_vec(), translations }
    }

    pub fn attach_to(&self, start: u64, probes: &mut BasicBlockProbes) {
        let instructions = || self.translations.iter().flat_map(|translation| &translation.instructions);
        probes.shows_scene = self.translations.iter().any(|translation| translation.needs_scene)
            || instructions().any(|instruction| instruction.needs_scene);
        probes.is_interpreted |= probes.shows_scene;
        probes.on_entry = in_order(
            self.translations.iter().map(|basic_block| (basic_block.dialect, &basic_block.on_entry)),
        );
        if instructions().all(|instruction| instruction.probes.is_empty()) {
            return;
        }
        let probes_at = |address| {
            let copies = || instructions().filter(|instruction| instruction.address == address);
            InstructionProbes {
                on_execute: in_order(copies().map(|copy| (copy.dialect, &copy.probes.on_execute))),
                on_load: in_order(copies().map(|copy| (copy.dialect, &copy.probes.on_load))),
                on_store: in_order(copies().map(|copy| (copy.dialect, &copy.probes.on_store))),
            }
        };
        probes.instructions = (start..).step_by(4).take(self.words.len()).map(probes_at).collect();
    }
}

/// Joins the plugins' probes for one place.
fn in_order<'a, Callback: Copy + 'a>(
    lists: impl Iterator<Item = (Dialect, &'a Vec<Probe<Callback>>)>,
) -> Vec<Probe<Callback>> {
    let (mut first, mut last) = (Vec::new(), Vec::new());
    for (dialect, probes) in lists {
        first.extend(probes.iter().filter(|probe| !dialect.puts_last(probe)));
        last.extend(probes.iter().filter(|probe| dialect.puts_last(probe)));
    }
    first.append(&mut last);
    first
}
