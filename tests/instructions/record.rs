//! The state that a case starts from and ends in, as the guest keeps it: a row of doublewords.

use reptfd_isa::Registers;

// Byte offsets. The general registers come first.
const FPR: usize = 256;
const HI: usize = 512;
const LO: usize = HI + 8;
const FCSR: usize = LO + 8;
const SIGNAL: usize = FCSR + 8;
const SIGNAL_PC: usize = SIGNAL + 8;
/// The address of the case's code.
pub const ENTRY: usize = SIGNAL_PC + 8;
/// What the case's loads and stores use.
pub const MEMORY: usize = 576;
pub const MEMORY_SIZE: usize = 64;
pub const SIZE: usize = MEMORY + MEMORY_SIZE;

/// The fields that the guest knows by name.
pub const FIELDS: [(&str, usize); 8] = [
    ("FPR", FPR),
    ("HI", HI),
    ("LO", LO),
    ("FCSR", FCSR),
    ("SIGNAL", SIGNAL),
    ("SIGNAL_PC", SIGNAL_PC),
    ("ENTRY", ENTRY),
    ("SIZE", SIZE),
];

const SIGFPE: u64 = 8;

#[derive(Clone, PartialEq)]
pub struct Record([u64; SIZE / 8]);

impl Record {
    pub fn new(regs: &Registers, entry: u64, memory: impl FnMut() -> u64) -> Record {
        let mut slots = [0; SIZE / 8];
        slots[..32].copy_from_slice(&regs.gpr);
        slots[FPR / 8..HI / 8].copy_from_slice(&regs.fpr);
        slots[HI / 8..SIGNAL / 8].copy_from_slice(&[regs.hi, regs.lo, regs.fcsr.get().into()]);
        slots[ENTRY / 8] = entry;
        slots[MEMORY / 8..].fill_with(memory);
        Record(slots)
    }

    /// The records in a guest's output.
    pub fn parse(output: &[u8]) -> Vec<Record> {
        let parse = |bytes: &[u8]| {
            let mut slots: [u64; SIZE / 8] =
                std::array::from_fn(|i| u64::from_le_bytes(bytes.as_chunks().0[i]));
            if slots[SIGNAL / 8] == SIGFPE {
                // Linux clears the causes that are enabled, and QEMU does not.
                slots[FCSR / 8] &= !((slots[FCSR / 8] & 0xf80) << 5);
            }
            Record(slots)
        };
        output.chunks_exact(SIZE).map(parse).collect()
    }

    pub fn bytes(&self) -> impl Iterator<Item = u8> {
        self.0.into_iter().flat_map(u64::to_le_bytes)
    }

    pub fn signal(&self) -> u64 {
        self.0[SIGNAL / 8]
    }

    /// Where the signal came from: the instruction, or the branch whose delay slot it is.
    pub fn signal_pc(&self) -> Option<u64> {
        (self.signal() != 0).then_some(self.0[SIGNAL_PC / 8])
    }

    /// Each doubleword, with its name.
    pub fn named(&self) -> impl Iterator<Item = (String, u64)> {
        let name = |offset| match offset {
            ..FPR => format!("${}", offset / 8),
            FPR..HI => format!("$f{}", (offset - FPR) / 8),
            MEMORY.. => format!("memory+{}", offset - MEMORY),
            _ => FIELDS.iter().find(|field| field.1 == offset).map_or("padding", |field| field.0).to_owned(),
        };
        (0..SIZE).step_by(8).map(name).zip(self.0)
    }
}
