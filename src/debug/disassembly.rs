//! Instructions as text: capstone's, or our own table's for those that only Loongson has.

use capstone::arch::mips::ArchMode;
use capstone::arch::{BuildsCapstone, BuildsCapstoneEndian};
use capstone::{Capstone, Endian};
use reptfd_isa::{decode, loongson_text};

pub struct Disassembler(Option<Capstone>);

impl Disassembler {
    pub fn new() -> Disassembler {
        Disassembler(Capstone::new().mips().mode(ArchMode::Mips64).endian(Endian::Little).build().ok())
    }

    pub fn text(&self, word: u32, pc: u64) -> String {
        let by_capstone = || {
            let instructions = self.0.as_ref()?.disasm_count(&word.to_le_bytes(), pc, 1).ok()?;
            let instruction = instructions.first()?;
            Some(format!("{} {}", instruction.mnemonic()?, instruction.op_str()?).trim_end().to_owned())
        };
        loongson_text(decode(word), pc).or_else(by_capstone).unwrap_or_else(|| format!(".word {word:#010x}"))
    }
}
