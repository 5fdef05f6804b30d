//! Extensions that compilers can target and that the Godson-3 lacks, by the opcode tables of their manuals.

use crate::{Op, decode};

/// An extension, and how to compile without it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ForeignExtension {
    /// As a sentence would name it.
    pub name: &'static str,
    /// What to change among the compiler's flags.
    pub remedy: &'static str,
}

const MSA: ForeignExtension = ForeignExtension { name: "the MSA vector extension", remedy: "drop -mmsa" };
const DSP: ForeignExtension =
    ForeignExtension { name: "the DSP extension", remedy: "drop -mdsp and -mdspr2" };
const RELEASE_6: ForeignExtension = ForeignExtension {
    name: "MIPS Release 6",
    remedy: "drop -march=mips64r6 or -mips64r6, for -march=mips64r2",
};

const SPECIAL: u32 = 0x00;
const REGIMM: u32 = 0x01;
const COP1: u32 = 0x11;
const SPECIAL2: u32 = 0x1c;
const SPECIAL3: u32 = 0x1f;

/// The extension that `word` is from, if it is reserved here and has a meaning there.
pub fn foreign_extension(word: u32) -> Option<ForeignExtension> {
    if decode(word).op != Op::Reserved {
        return None;
    }
    let [rs, rt, rd, sa] = [21, 16, 11, 6].map(|shift| word >> shift & 31);
    let names_accumulator = |field: u32| (1..4).contains(&field) && sa == 0;
    Some(match (word >> 26, word & 63) {
        (0x1e, _) => MSA,
        (COP1, _) if matches!(rs, 0x0b | 0x0f | 0x18..) => MSA, // bz, bnz
        // Release 6 has lsa and dlsa too, but its programs are known by their headers.
        (SPECIAL, 0x05 | 0x15) => MSA,

        (SPECIAL3, 0x0a | 0x0c | 0x0d | 0x10..=0x17 | 0x30 | 0x31 | 0x34 | 0x38 | 0x3c) => DSP,
        (REGIMM, _) if matches!(rt, 0x1c | 0x1d) => DSP, // bposge
        (SPECIAL, 0x10 | 0x12) if names_accumulator(rs) => DSP, // mfhi, mflo
        (SPECIAL, 0x11 | 0x13 | 0x18 | 0x19) if names_accumulator(rd) => DSP, // mthi, mtlo, mult
        (SPECIAL2, 0x00 | 0x01 | 0x04 | 0x05) if names_accumulator(rd) => DSP, // madd, msub

        (SPECIAL, 0x10..=0x13) if sa == 1 => RELEASE_6, // clz, clo
        (SPECIAL, 0x18..=0x1f) if matches!(sa, 2 | 3) => RELEASE_6, // mul, muh, div, mod
        (SPECIAL, 0x35 | 0x37) => RELEASE_6,            // seleqz, selnez
        (SPECIAL3, 0x20 | 0x24) if matches!(sa, 0 | 8..=15) => RELEASE_6, // bitswap, align
        (SPECIAL3, 0x26 | 0x27 | 0x35..=0x37) => RELEASE_6, // sc, pref, ll
        (REGIMM, _) if matches!(rt, 0x06 | 0x1e) => RELEASE_6, // dahi, dati
        (COP1, _) if matches!(rs, 0x09 | 0x0d) => RELEASE_6, // bc1eqz, bc1nez
        (COP1, 0x10 | 0x14 | 0x17..=0x1f) if matches!(rs, 0x10 | 0x11) => RELEASE_6, // sel, maddf, min
        (COP1, ..0x20) if matches!(rs, 0x14 | 0x15) => RELEASE_6, // cmp
        (0x0f | 0x1d | 0x3b, _) => RELEASE_6,           // aui, daui, and those relative to the pc
        (0x06 | 0x07 | 0x16 | 0x17 | 0x32 | 0x36 | 0x3a | 0x3e, _) => RELEASE_6, // compact branches
        _ => return None,
    })
}
