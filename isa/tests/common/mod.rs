//! What the tests share: random inputs, and an environment that records what is asked of it.

// Each test binary uses its own part of this module.
#![allow(dead_code, unused_imports)]

mod random;

pub use random::Random;
use reptfd_isa::{Access, Environment, Flow, Op, Registers, Trap, decode, execute};

pub const PC: u64 = 0x1_2000_4000;

/// Memory whose contents are a function of the address.
#[derive(Debug, Default, PartialEq)]
pub struct Recorder {
    /// The address and size of each access.
    pub accesses: Vec<(u64, usize)>,
    pub stored: Vec<u64>,
    pub results: Vec<u64>,
    /// Bits to invert in every result.
    pub flip: u64,
    pub fused: bool,
    /// How many accesses succeed, if not all.
    pub accesses_before_fault: Option<usize>,
}

impl Recorder {
    pub fn run(&mut self, word: u32, regs: &mut Registers) -> Result<Flow, Trap> {
        execute(decode(word), PC, regs, self)
    }

    /// Notes an access and returns the mask of its bytes.
    fn access(&mut self, address: u64, size: usize, access: Access) -> Result<u64, Trap> {
        if self.accesses_before_fault == Some(self.accesses.len()) {
            return Err(Trap::Memory { address, access });
        }
        self.accesses.push((address, size));
        Ok(u64::MAX >> (64 - 8 * size))
    }
}

impl Environment for Recorder {
    fn load(&mut self, address: u64, size: usize) -> Result<u64, Trap> {
        let contents = (!address).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Ok(contents & self.access(address, size, Access::Load)?)
    }

    fn store(&mut self, address: u64, size: usize, value: u64) -> Result<(), Trap> {
        let mask = self.access(address, size, Access::Store)?;
        self.stored.push(value & mask);
        Ok(())
    }

    fn load_linked(&mut self, address: u64, size: usize) -> Result<u64, Trap> {
        self.load(address, size)
    }

    fn store_conditional(&mut self, address: u64, size: usize, value: u64) -> Result<bool, Trap> {
        self.store(address, size, value).map(|()| true)
    }

    fn result(&mut self, value: u64) -> u64 {
        self.results.push(value);
        value ^ self.flip
    }

    fn fuses_multiply_add(&self) -> bool {
        self.fused
    }
}

/// A word for `op` with the given values in the five-bit fields from bit 21 down.
pub fn encode(op: Op, fields: [u32; 4]) -> u32 {
    op.row().bits | fields.into_iter().fold(0, |word, field| word << 5 | field) << 6 & !op.row().mask
}
