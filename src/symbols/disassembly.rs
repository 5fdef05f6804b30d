//! Instructions as text: capstone's, or our own table's where capstone is silent or wrong.

use capstone::arch::mips::ArchMode;
use capstone::arch::{BuildsCapstone, BuildsCapstoneEndian};
use capstone::{Capstone, Endian};
use reptfd_isa::{Op, decode, loongson_text, register_name, table_text};

pub struct Disassembler(Option<Capstone>);

impl Disassembler {
    pub fn new() -> Disassembler {
        Disassembler(Capstone::new().mips().mode(ArchMode::Mips64).endian(Endian::Little).build().ok())
    }

    pub fn text(&self, word: u32, pc: u64) -> String {
        let by_capstone = || {
            let instructions = self.0.as_ref()?.disasm_count(&word.to_le_bytes(), pc, 1).ok()?;
            let instruction = instructions.first()?;
            // Early MIPS had a third coprocessor where the indexed floating-point instructions are now.
            let mnemonic = instruction.mnemonic().filter(|mnemonic| !mnemonic.starts_with("bc3"))?;
            Some(format!("{mnemonic} {}", with_n64_names(instruction.op_str()?)).trim_end().to_owned())
        };
        match decode(word) {
            instruction if instruction.op == Op::Reserved => format!(".word {word:#010x}"),
            instruction => {
                loongson_text(instruction, pc).or_else(by_capstone).unwrap_or_else(|| table_text(instruction))
            }
        }
    }
}

/// Capstone calls registers 8 to 15 `t0` to `t7`, as the 32-bit ABI does.
fn with_n64_names(operands: &str) -> String {
    let rename = |piece: &str| match piece.as_bytes() {
        [b't', digit @ b'0'..=b'7', ..] => {
            [register_name(8 + usize::from(digit - b'0')), &piece[2..]].concat()
        }
        _ => piece.to_owned(),
    };
    operands.split('$').map(rename).collect::<Vec<_>>().join("$")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_word_reads_as_the_assembler_writes_it() {
        let disassembler = Disassembler::new();
        for (word, text) in [
            (0x010c_782d, "daddu $t3, $a4, $t0"),
            (0x7c03_e83b, "rdhwr $v1, $29"),
            (0x4620_1015, "recip.d $f0, $f2"),
            (0x46c4_1000, "add.ps $f0, $f2, $f4"),
            (0x46c2_033c, "c.lt.ps $fcc3, $f0, $f2"),
            (0x4d02_0001, "ldxc1 $f0, $v0($a4)"),
            (0x7085_1011, "gsdmult $v0, $a0, $a1"),
            (0xec00_0000, ".word 0xec000000"),
        ] {
            assert_eq!(disassembler.text(word, 0), text);
        }
    }
}
