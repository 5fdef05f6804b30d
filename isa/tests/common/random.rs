//! Seeded words and operands that favour edge cases. The comparison with QEMU uses them too.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};
use reptfd_isa::{Fcsr, Op, Registers};

pub struct Random(ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Random {
        Random(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    pub fn below(&mut self, limit: u64) -> u64 {
        self.bits() % limit
    }

    pub fn one_in(&mut self, odds: u64) -> bool {
        self.below(odds) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    /// A word that matches the encoding of `op`.
    pub fn word(&mut self, op: Op) -> u32 {
        op.row().bits | self.bits() as u32 & !op.row().mask
    }

    pub fn integer(&mut self) -> u64 {
        let near = self.below(3).wrapping_sub(1);
        match self.below(9) {
            0 | 1 => near,
            2 => self.pick(&[1 << 15, 1 << 31, !0 << 31, 1 << 32, 1u64 << 63]).wrapping_add(near),
            3 => (1u64 << self.below(64)).wrapping_add(near),
            4 => self.below(140),
            5 => self.bits() as i32 as u64,
            6 => (self.bits() as i64 >> self.below(64)) as u64,
            7 => u64::from_le_bytes([(); 8].map(|()| self.pick(&[0, 1, 0x7f, 0x80, 0xff]))),
            _ => self.bits(),
        }
    }

    /// A number in the format with these field widths: often a zero, subnormal, infinity or NaN, or
    /// near an overflow, an underflow, a tie or the limits of an integer.
    fn float(&mut self, exponent_bits: u32, fraction_bits: u32) -> u64 {
        let (top, ones) = ((1 << exponent_bits) - 1, (1 << fraction_bits) - 1);
        let (bias, precision) = (top / 2, u64::from(fraction_bits));
        let exponent = match self.below(12) {
            0 | 1 => 0,
            2 => top,
            3 => self.pick(&[1, 2, top - 2, top - 1]),
            4 => bias - 1 + self.below(3) + self.pick(&[31, 63, precision]),
            5 => {
                self.pick(&[bias / 2, bias + bias / 2, bias - precision, bias - 126, bias + 126])
                    + self.below(3)
                    - 1
            }
            6 => self.below(top),
            _ => bias - 2 + self.below(5),
        };
        let fraction = match self.below(8) {
            0 | 1 => 0,
            2 => self.pick(&[1, 2, ones - 1, ones]),
            3 => 1 << self.below(precision),
            4 => ones << self.below(precision),
            5 => self.bits() << self.below(precision),
            _ => self.bits(),
        };
        (self.below(2) << exponent_bits | exponent) << fraction_bits | fraction & ones
    }

    /// A value for a floating-point register, in the format that `op` reads.
    pub fn fpr(&mut self, op: Op) -> u64 {
        match op.row().mnemonic.rsplit('.').next() {
            Some("d") => self.float(11, 52),
            Some("s" | "ps") => self.float(8, 23) << 32 | self.float(8, 23),
            _ => self.integer(),
        }
    }

    /// An FCSR with no exception pending. Half the time it allows host arithmetic.
    pub fn fcsr(&mut self) -> u32 {
        const ENABLES: u32 = 0xf80;
        let any = self.bits() as u32 & 0xff81_ffff;
        match self.below(8) {
            0 => any & !Fcsr::CAUSE,
            1 => any & !ENABLES,
            2 | 3 => any & !(ENABLES | Fcsr::FLUSH) & (self.bits() as u32 | 3),
            _ => any & !Fcsr::FAST_MASK | Fcsr::FAST_VALUE,
        }
    }

    /// Registers that hold operands for `op`.
    pub fn registers(&mut self, op: Op) -> Registers {
        let mut regs = Registers { hi: self.integer(), lo: self.integer(), ..Registers::default() };
        regs.gpr[1..].fill_with(|| self.integer());
        regs.fpr.fill_with(|| self.fpr(op));
        regs.fcsr.set(self.fcsr());
        regs
    }
}
