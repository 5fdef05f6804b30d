//! The decoder against its table, and against capstone wherever capstone knows the word.

mod common;

use capstone::prelude::*;
use common::{PC, Random};
use reptfd_isa::{Class, Extension, Instruction, Op, Operand, RegisterSet, decode};

/// Capstone's names, which are those of the o32 ABI.
const GPR_NAMES: [&str; 32] = [
    "zero", "at", "v0", "v1", "a0", "a1", "a2", "a3", "t0", "t1", "t2", "t3", "t4", "t5", "t6", "t7", "s0",
    "s1", "s2", "s3", "s4", "s5", "s6", "s7", "t8", "t9", "k0", "k1", "gp", "sp", "fp", "ra",
];

const CONDITIONS: [&str; 16] = [
    "f", "un", "eq", "ueq", "olt", "ult", "ole", "ule", "sf", "ngle", "seq", "ngl", "lt", "nge", "le", "ngt",
];

/// Words of every row, also with most operand bits clear and with one bit wrong, and words of no row.
fn words() -> Vec<u32> {
    let mut random = Random::new(1);
    let around = |&op: &Op| {
        let sparse = op.row().bits | random.word(op) & random.word(op) & random.word(op);
        [random.word(op), sparse, random.word(op) ^ 1 << random.below(32), random.bits() as u32]
    };
    (0..500).flat_map(|_| Op::ALL).flat_map(around).collect()
}

#[test]
fn a_word_decodes_to_the_one_row_it_matches() {
    for word in words() {
        let mut matching = Op::ALL.iter().copied().filter(|op| word & op.row().mask == op.row().bits);
        let row = matching.next().unwrap_or(Op::Reserved);
        assert_eq!(matching.next(), None, "{word:08x} also matches {row:?}");

        let inst = Instruction { word, op: row };
        let loads_zero = inst.class() == Class::Load && row.row().writes == [Operand::Rt] && inst.rt() == 0;
        let (low, high) = (inst.sa(), inst.rd());
        let expected = match row {
            _ if loads_zero => Op::Pref,
            Op::Ext if low + high + 1 > 32 => Op::Reserved,
            Op::Dextm | Op::Dextu if low + high + 33 > 64 => Op::Reserved,
            Op::Ins | Op::Dins | Op::Dinsu if high < low => Op::Reserved,
            _ => row,
        };
        assert_eq!(decode(word).op, expected, "{word:08x}");
    }
}

/// Why capstone is expected to read the word as `mnemonic` when we do not.
fn known_difference(inst: Instruction, mnemonic: &str) -> Option<&'static str> {
    let (major, function) = (inst.word >> 26, inst.word & 63);
    Some(match (inst.op, major) {
        (_, 0x13) if mnemonic.starts_with("bc3") => "COP1X replaced the third coprocessor in MIPS IV",
        (_, 0x32 | 0x36 | 0x3a | 0x3e) if mnemonic.starts_with("bbit") => "Octeon uses Loongson's encodings",
        (Op::Gsmult | Op::Gsdmult, _) if mnemonic.starts_with('v') => "Octeon uses Loongson's encodings",
        (Op::Pref, _) if mnemonic.starts_with('l') && inst.rt() == 0 => "a load into $zero is a prefetch",
        (Op::Reserved, _) => match (major, function) {
            (0x10 | 0x2f, _) | (0x1c, 0x3f) => "privileged, or for a debug probe",
            (0x12, _) => "MMI takes the place of a second coprocessor",
            (0x1d, _) => "jalx needs MIPS16 or microMIPS",
            (0x1e, _) | (0, 0x05 | 0x15) => "MSA",
            (0x11, _) if mnemonic.starts_with("bz.") || mnemonic.starts_with("bnz.") => "MSA",
            (0x1f, 0x0a | 0x0c | 0x10..=0x13 | 0x18 | 0x30 | 0x31 | 0x38) => "DSP",
            (0x01, _) if mnemonic == "bposge32" => "DSP",
            (0, 0x10..=0x13 | 0x18 | 0x19) | (0x1c, 0 | 1 | 4 | 5) => "DSP's extra accumulators",
            (0x1c, 0x03 | 0x08..=0x0f | 0x28..=0x2f | 0x32 | 0x33 | 0x3a | 0x3b) => "Octeon",
            (0x1f, 0..=7) => "the bit field does not fit its register",
            (0, 0x0f) => "capstone ignores fields of sync that must be zero",
            _ => return None,
        },
        _ => return None,
    })
}

/// Whether `mnemonic` is the instruction's own or an assembler's alias of it.
fn is_named(inst: Instruction, mnemonic: &str) -> bool {
    let aliases: &[&str] = match inst.op {
        Op::Sll => &["nop", "ssnop", "ehb", "pause"],
        Op::Addu | Op::Daddu | Op::Or => &["move"],
        Op::Sub => &["neg"],
        Op::Subu => &["negu"],
        Op::Nor => &["not"],
        Op::Beq => &["b", "beqz"],
        Op::Bne => &["bnez"],
        Op::Bgezal => &["bal"],
        Op::Jr => &["jr.hb"],
        Op::Jalr => &["jr", "jalr.hb"],
        _ => &[],
    };
    mnemonic == inst.op.row().mnemonic.replace("cond", CONDITIONS[inst.word as usize & 15])
        || aliases.contains(&mnemonic)
}

/// The general and floating-point registers in capstone's text.
fn named_registers(operands: &str) -> u64 {
    let number = |name: &str| match GPR_NAMES.iter().position(|&gpr| gpr == name) {
        Some(gpr) => Some(gpr),
        None => Some(RegisterSet::FIRST_FPR + name.strip_prefix('f')?.parse::<usize>().ok()?),
    };
    let names = operands.split([' ', ',', '(', ')']).filter_map(|token| token.strip_prefix('$'));
    names.filter_map(number).fold(0, |set, register| set | 1 << register) & !1
}

#[test]
fn capstone_reads_the_same_operation_registers_and_target() {
    let capstone = Capstone::new().mips().mode(arch::mips::ArchMode::Mips64).build().unwrap();
    let mut agreed = vec![false; Op::ALL.len()];
    for word in words() {
        let disassembly = capstone.disasm_count(&word.to_le_bytes(), PC, 1).unwrap();
        let Some(theirs) = disassembly.first() else { continue };
        let (inst, mnemonic, operands) = (decode(word), theirs.mnemonic().unwrap(), theirs.op_str().unwrap());
        let context = format_args!("{inst:x?} is `{mnemonic} {operands}` to capstone");
        if !is_named(inst, mnemonic) {
            assert!(known_difference(inst, mnemonic).is_some(), "{context}");
            continue;
        }
        // These must name their destination twice. Otherwise QEMU and we take `rd`, and capstone both.
        if matches!(inst.op, Op::Clz | Op::Clo | Op::Dclz | Op::Dclo) && inst.rt() != inst.rd() {
            continue;
        }
        // A call's text leaves `$ra` out.
        let implicit = if inst.has_delay_slot() { inst.writes().0 as u64 & 1 << 31 } else { 0 };
        let ours = (inst.reads().0 | inst.writes().0) as u64;
        assert_eq!(named_registers(operands) | implicit, ours, "{context}");
        if let Some(target) = inst.direct_target(PC) {
            assert!(operands.ends_with(&format!("{target:#x}")), "{context}");
        }
        agreed[inst.op as usize] = true;
    }

    for (op, agreed) in Op::ALL.iter().zip(agreed) {
        let row = op.row();
        let unknown = matches!(row.extension, Extension::Ext | Extension::Mmi)
            || row
                .mnemonic
                .split('.')
                .any(|part| matches!(part, "ps" | "pl" | "pu" | "recip" | "rsqrt" | "rdhwr" | "prefx"));
        assert!(agreed || unknown, "capstone never confirmed {op:?}");
    }
}
