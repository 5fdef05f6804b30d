//! MIPS64 Linux as gdb numbers it.

use reptfd_isa::{Fcsr, Registers};

use crate::cpu::RawSignal;
use crate::linux::{Signal, USER_STATUS};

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

/// The three features that gdb requires of a MIPS target.
pub fn description() -> String {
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

/// In a delay slot the pc is the branch's, as Linux reports it.
pub fn register_bytes(registers: &Registers, bad_address: u64) -> Vec<u8> {
    let mut words = [0; COUNT];
    words[..STATUS].copy_from_slice(&registers.gpr);
    words[F0..FCSR].copy_from_slice(&registers.fpr);
    (words[STATUS], words[LO], words[HI]) = (USER_STATUS, registers.lo, registers.hi);
    (words[PC], words[FCSR]) = (registers.restart_pc(), registers.fcsr.get().into());
    (words[BAD_ADDRESS], words[FIR]) = (bad_address, Fcsr::IMPLEMENTATION.into());
    words.map(u64::to_le_bytes).concat()
}

/// `registers` with gdb's values, unless there are too few.
pub fn with_register_bytes(registers: &Registers, bytes: &[u8]) -> Option<Registers> {
    let words = bytes.as_chunks().0.first_chunk::<COUNT>()?.map(u64::from_le_bytes);
    let mut registers = registers.clone();
    registers.gpr[1..].copy_from_slice(&words[1..STATUS]);
    registers.fpr.copy_from_slice(&words[F0..FCSR]);
    (registers.lo, registers.hi) = (words[LO], words[HI]);
    registers.fcsr.set(words[FCSR] as u32);
    if words[PC] != registers.restart_pc() {
        (registers.pc, registers.after_delay_slot) = (words[PC], None);
    }
    Some(registers)
}

/// gdb's type for `$_siginfo` has `si_errno` before `si_code`, though MIPS has them the other way round.
pub fn siginfo_bytes(RawSignal { number, code, details }: RawSignal) -> Vec<u8> {
    let mut words = [0; 16];
    (words[0], words[1]) = (number.into(), (code as u32).into());
    words[2..5].copy_from_slice(&details);
    words.map(u64::to_le_bytes).concat()
}

pub const GDB_SIGINT: u8 = 2;
pub const GDB_SIGTRAP: u8 = 5;

/// The protocol has numbers of its own, which agree with those of MIPS up to 15.
pub fn gdb_signal(number: u8) -> u8 {
    const FROM_16: [u8; 17] = [30, 31, 20, 32, 28, 16, 23, 17, 18, 19, 21, 22, 26, 27, 24, 25, 77];
    const UNKNOWN: u8 = 143;
    match number {
        ..16 => number,
        16..=32 => FROM_16[usize::from(number - 16)],
        33..64 => number + 12,
        64..128 => number + 14,
        _ => UNKNOWN,
    }
}

pub fn guest_signal(gdb_number: u64) -> Option<Signal> {
    let number = (1..=128).find(|&number| u64::from(gdb_signal(number)) == gdb_number)?;
    Signal::new(number.into()).ok()
}
