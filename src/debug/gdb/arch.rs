//! MIPS64 Linux as gdb numbers it.

use std::sync::LazyLock;

use gdbstub::arch::Arch;
use gdbstub::common::Signal as GdbSignal;
use reptfd_isa::{Fcsr, Registers};

use crate::linux::Signal;

const STATUS: usize = 32;
const LO: usize = 33;
const HI: usize = 34;
const BAD_ADDRESS: usize = 35;
const CAUSE: usize = 36;
const PC: usize = 37;
const F0: usize = 38;
const FCSR: usize = 70;
const FIR: usize = 71;
const COUNT: usize = 72;

/// User mode with 64-bit addresses, and 32 floating-point registers of 64 bits.
const USER_STATUS: u64 = 0x2400_0030;

pub enum Mips64 {}

impl Arch for Mips64 {
    type Usize = u64;
    type Registers = RegisterFile;
    type BreakpointKind = usize;
    type RegId = ();

    fn target_description_xml() -> Option<&'static str> {
        static DESCRIPTION: LazyLock<String> = LazyLock::new(description);
        Some(&DESCRIPTION)
    }
}

/// The three features that gdb requires of a MIPS target.
fn description() -> String {
    let register = |name: &str, number: usize, more: &str| {
        format!(r#"<reg name="{name}" bitsize="64" regnum="{number}"{more}/>"#)
    };
    let bank = |prefix: &str, first: usize, more: &str| -> String {
        (0..32).map(|index| register(&format!("{prefix}{index}"), first + index, more)).collect()
    };
    let named = |registers: &[(&str, usize)], more: &str| -> String {
        registers.iter().map(|&(name, number)| register(name, number, more)).collect()
    };
    let features = [
        ("cpu", bank("r", 0, "") + &named(&[("lo", LO), ("hi", HI), ("pc", PC)], "")),
        ("cp0", named(&[("status", STATUS), ("badvaddr", BAD_ADDRESS), ("cause", CAUSE)], "")),
        (
            "fpu",
            bank("f", F0, r#" type="ieee_double""#)
                + &named(&[("fcsr", FCSR), ("fir", FIR)], r#" group="float""#),
        ),
    ]
    .map(|(name, registers)| format!(r#"<feature name="org.gnu.gdb.mips.{name}">{registers}</feature>"#));
    format!(
        r#"<target version="1.0"><architecture>mips</architecture><osabi>GNU/Linux</osabi>{}</target>"#,
        features.concat()
    )
}

#[derive(Clone, Debug, PartialEq)]
pub struct RegisterFile([u64; COUNT]);

impl Default for RegisterFile {
    fn default() -> RegisterFile {
        RegisterFile([0; COUNT])
    }
}

impl RegisterFile {
    /// In a delay slot the pc is the branch's, as Linux reports it.
    pub fn of(registers: &Registers, bad_address: u64) -> RegisterFile {
        let mut words = [0; COUNT];
        words[..STATUS].copy_from_slice(&registers.gpr);
        words[F0..FCSR].copy_from_slice(&registers.fpr);
        (words[STATUS], words[LO], words[HI]) = (USER_STATUS, registers.lo, registers.hi);
        (words[PC], words[FCSR]) = (registers.restart_pc(), registers.fcsr.get().into());
        (words[BAD_ADDRESS], words[FIR]) = (bad_address, Fcsr::IMPLEMENTATION.into());
        RegisterFile(words)
    }

    pub fn apply_to(&self, registers: &mut Registers) {
        let RegisterFile(words) = self;
        registers.gpr[1..].copy_from_slice(&words[1..STATUS]);
        registers.fpr.copy_from_slice(&words[F0..FCSR]);
        (registers.lo, registers.hi) = (words[LO], words[HI]);
        registers.fcsr.set(words[FCSR] as u32);
        if words[PC] != registers.restart_pc() {
            (registers.pc, registers.after_delay_slot) = (words[PC], None);
        }
    }
}

impl gdbstub::arch::Registers for RegisterFile {
    type ProgramCounter = u64;

    fn pc(&self) -> u64 {
        self.0[PC]
    }

    fn gdb_serialize(&self, write_byte: impl FnMut(Option<u8>)) {
        self.0.iter().flat_map(|word| word.to_le_bytes()).map(Some).for_each(write_byte);
    }

    fn gdb_deserialize(&mut self, bytes: &[u8]) -> Result<(), ()> {
        let words: &[[u8; 8]; COUNT] = bytes.as_chunks().0.first_chunk().ok_or(())?;
        self.0 = words.map(u64::from_le_bytes);
        Ok(())
    }
}

/// The protocol has numbers of its own, which agree with those of MIPS up to 15.
pub fn gdb_signal(signal: Signal) -> GdbSignal {
    const FROM_16: [u8; 17] = [30, 31, 20, 32, 28, 16, 23, 17, 18, 19, 21, 22, 26, 27, 24, 25, 77];
    GdbSignal(match signal.number() {
        number @ ..16 => number,
        number @ 16..=32 => FROM_16[usize::from(number - 16)],
        number @ 33..64 => number + 12,
        number @ 64..128 => number + 14,
        _ => GdbSignal::UNKNOWN.0,
    })
}
