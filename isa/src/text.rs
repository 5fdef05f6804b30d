//! Assembly text for the instructions that general-purpose disassemblers do not know.

use crate::decode::look_up;
use crate::{Address, Extension, Instruction, Op, RegisterSet, gpr};

const FPR_NAMES: [&str; 32] = [
    "f0", "f1", "f2", "f3", "f4", "f5", "f6", "f7", "f8", "f9", "f10", "f11", "f12", "f13", "f14", "f15",
    "f16", "f17", "f18", "f19", "f20", "f21", "f22", "f23", "f24", "f25", "f26", "f27", "f28", "f29", "f30",
    "f31",
];

/// What `c.cond.fmt` tests, by its low four bits.
const CONDITIONS: [&str; 16] = [
    "f", "un", "eq", "ueq", "olt", "ult", "ole", "ule", "sf", "ngle", "seq", "ngl", "lt", "nge", "le", "ngt",
];

/// The name of the register with bit number `index` in a [`RegisterSet`].
pub fn register_name(index: usize) -> &'static str {
    match index {
        ..RegisterSet::FIRST_FPR => gpr::NAMES[index],
        RegisterSet::FIRST_FPR..RegisterSet::HI => FPR_NAMES[index - RegisterSet::FIRST_FPR],
        RegisterSet::HI => "hi",
        RegisterSet::LO => "lo",
        _ => "fcsr",
    }
}

/// The text of an EXT, EXT2 or MMI instruction, as the GNU assembler reads it; `None` for any other.
/// None of them is relative to its address.
pub fn loongson_text(inst: Instruction, _pc: u64) -> Option<String> {
    matches!(look_up(inst.word).row().extension, Extension::Ext | Extension::Mmi).then(|| table_text(inst))
}

/// The mnemonic, registers and address that the table gives an instruction. It knows no immediates.
pub fn table_text(inst: Instruction) -> String {
    // By the word, since a load into `$zero` has been decoded as a prefetch.
    let row = look_up(inst.word).row();
    let sources = row.reads.iter().filter(|operand| !row.writes.contains(operand));
    let explicit = row.writes.iter().chain(sources).map(|&operand| inst.register(operand));
    let mut operands: Vec<String> = explicit
        .filter(|&index| index < RegisterSet::HI)
        .map(|index| format!("${}", register_name(index)))
        .collect();
    operands.extend(row.address.map(|form| {
        let (offset, base) = (inst.offset(form), gpr::NAMES[inst.rs()]);
        match form {
            Address::Index => format!("${}(${base})", gpr::NAMES[inst.rt()]),
            Address::ShortIndex => format!("{offset}(${base}, ${})", gpr::NAMES[inst.rd()]),
            _ => format!("{offset}(${base})"),
        }
    }));
    if inst.op == Op::Rdhwr {
        operands.push(format!("${}", inst.rd()));
    } else if row.mnemonic.contains("cond") && inst.compared_cc() != 0 {
        operands.insert(0, format!("$fcc{}", inst.compared_cc()));
    }
    let mnemonic = row.mnemonic.replace("cond", CONDITIONS[inst.word as usize & 15]);
    format!("{mnemonic} {}", operands.join(", "))
}
