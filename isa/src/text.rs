//! Assembly text for the instructions that general-purpose disassemblers do not know.

use crate::decode::look_up;
use crate::{Address, Extension, Instruction, RegisterSet};

/// The n64 names.
const GPR_NAMES: [&str; 32] = [
    "zero", "at", "v0", "v1", "a0", "a1", "a2", "a3", "a4", "a5", "a6", "a7", "t0", "t1", "t2", "t3", "s0",
    "s1", "s2", "s3", "s4", "s5", "s6", "s7", "t8", "t9", "k0", "k1", "gp", "sp", "fp", "ra",
];

/// The text of an EXT, EXT2 or MMI instruction, as the GNU assembler reads it; `None` for any other.
/// None of them is relative to its address.
pub fn loongson_text(inst: Instruction, _pc: u64) -> Option<String> {
    // By the word, since a load into `$zero` has been decoded as a prefetch.
    let row = look_up(inst.word).row();
    if !matches!(row.extension, Extension::Ext | Extension::Mmi) {
        return None;
    }
    let sources = row.reads.iter().filter(|operand| !row.writes.contains(operand));
    let registers = row.writes.iter().chain(sources).filter_map(|&operand| name(inst.register(operand)));
    let address = row.address.map(|form| {
        let (offset, base) = (inst.offset(form), GPR_NAMES[inst.rs()]);
        match form {
            Address::ShortIndex => format!("{offset}(${base}, ${})", GPR_NAMES[inst.rd()]),
            _ => format!("{offset}(${base})"),
        }
    });
    Some(format!("{} {}", row.mnemonic, registers.chain(address).collect::<Vec<_>>().join(", ")))
}

/// The name of a register, unless assembly leaves it implicit.
fn name(register: usize) -> Option<String> {
    match register {
        ..RegisterSet::FIRST_FPR => Some(format!("${}", GPR_NAMES[register])),
        RegisterSet::FIRST_FPR..RegisterSet::HI => Some(format!("$f{}", register - RegisterSet::FIRST_FPR)),
        _ => None,
    }
}
