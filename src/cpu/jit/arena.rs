//! The memory that translated code lives in.

use std::io;

use memmap2::{Advice, MmapMut};
use rustix::mm::{MprotectFlags, mprotect};

/// Address space, not memory: pages cost nothing until code reaches them.
const SIZE: usize = 128 << 20;

/// Far more than one bundle can take.
const MARGIN: usize = 1 << 20;

/// The first bytes, which have the host's small pages.
const SMALL_PAGES: usize = 256 << 10;

pub struct Arena {
    memory: MmapMut,
    used: usize,
}

impl Arena {
    pub fn new() -> io::Result<Arena> {
        let mut memory = MmapMut::map_anon(SIZE)?;
        // Jumps are patched while the code around them stays in use, so it is writable throughout.
        let everything = MprotectFlags::READ | MprotectFlags::WRITE | MprotectFlags::EXEC;
        // SAFETY: the range is exactly our own mapping, which only gains a permission.
        unsafe { mprotect(memory.as_mut_ptr().cast(), SIZE, everything) }?;
        // Large programs miss the host's TLB less for it. A small one never gets this far, and a host may refuse.
        _ = memory.advise_range(Advice::HugePage, SMALL_PAGES, SIZE - SMALL_PAGES);
        Ok(Arena { memory, used: 0 })
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.used > SIZE - MARGIN
    }

    /// The address that the next code will have.
    pub fn next(&self) -> u64 {
        (self.memory.as_ptr().expose_provenance() + self.used) as u64
    }

    pub fn append(&mut self, code: &[u8]) {
        self.memory[self.used..][..code.len()].copy_from_slice(code);
        self.used = (self.used + code.len()).next_multiple_of(64);
    }

    /// Makes the jump that ends at `jump` go to `destination`.
    pub fn retarget(&mut self, jump: u64, destination: u64) {
        let end = jump as usize - self.memory.as_ptr().addr();
        self.memory[end - 4..end].copy_from_slice(&(destination.wrapping_sub(jump) as u32).to_le_bytes());
    }
}
