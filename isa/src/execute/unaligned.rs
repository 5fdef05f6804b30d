//! The left and right halves of an unaligned access, each within one aligned unit of `size` bytes.
//!
//! Little-endian: the left half is the bytes up to the address, and the top of the register; the right
//! half is the bytes from the address on, and the bottom of the register.

use super::step::{NEXT, Outcome, Step};
use crate::{Address, Environment};

impl<E: Environment> Step<'_, E> {
    /// The aligned unit that holds the address, and the address's place in it.
    fn unit(&self, form: Address, size: usize) -> (u64, usize) {
        let address = self.address(form);
        (address & !(size as u64 - 1), address as usize & (size - 1))
    }

    /// Merges the left half into `old` and hands the whole to `finish`.
    pub fn load_left(
        &mut self,
        form: Address,
        size: usize,
        old: u64,
        finish: fn(&mut Self, u64) -> Outcome,
    ) -> Outcome {
        let (unit, byte) = self.unit(form, size);
        let (loaded, shift) = (self.env.load(unit, size)?, 8 * (size - 1 - byte));
        finish(self, merge(old, loaded << shift, ones(size) << shift & ones(size)))
    }

    /// Merges the right half into `old` and hands the whole to `finish`.
    pub fn load_right(
        &mut self,
        form: Address,
        size: usize,
        old: u64,
        finish: fn(&mut Self, u64) -> Outcome,
    ) -> Outcome {
        let (unit, byte) = self.unit(form, size);
        let loaded = self.env.load(unit, size)?;
        finish(self, merge(old, loaded >> (8 * byte), ones(size - byte)))
    }

    pub fn store_left(&mut self, form: Address, size: usize, value: u64) -> Outcome {
        let (unit, byte) = self.unit(form, size);
        self.env.store(unit, byte + 1, value >> (8 * (size - 1 - byte)))?;
        NEXT
    }

    pub fn store_right(&mut self, form: Address, size: usize, value: u64) -> Outcome {
        let (_, byte) = self.unit(form, size);
        self.store(form, size - byte, value)
    }
}

fn ones(bytes: usize) -> u64 {
    u64::MAX >> (64 - 8 * bytes)
}

fn merge(old: u64, new: u64, mask: u64) -> u64 {
    old & !mask | new & mask
}
