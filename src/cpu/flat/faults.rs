//! The bits of a memory without caches, for something outside to change.
//!
//! A frame with stuck bits has no entry for stores, so each store to it is followed by forcing them again.

use super::FlatMemory;
use crate::memory::{Forced, Frame, PAGE_SIZE};
use crate::units::{LineAddr, SpaceId, VirtAddr};

#[derive(Clone, Copy)]
pub struct Stuck {
    /// The caller's name for it.
    id: usize,
    line: LineAddr,
    bits: Forced,
}

impl Stuck {
    pub fn is_in(&self, frame: Frame) -> bool {
        Frame::of(self.line) == frame
    }
}

impl FlatMemory {
    /// Gives the page at `address` a frame, if it is mapped, so that memory has bits for it.
    pub fn populate(&mut self, space: SpaceId, address: VirtAddr) -> Option<Frame> {
        Some(self.memory.prepare(space, address, false)?.translation.frame)
    }

    /// Flips `bits` of a line, as far as it goes.
    pub fn flip(&mut self, line: LineAddr, bits: impl IntoIterator<Item = u64>) {
        // The frame's bytes may move, and may be code.
        self.forget_everything();
        let Some(page) = self.memory.bytes_mut(Frame::of(line)) else { return };
        for bit in bits.into_iter().filter(|&bit| bit < 8 * self.line) {
            page[(line.0 % PAGE_SIZE + bit / 8) as usize] ^= 1 << (bit % 8);
        }
    }

    /// Gives bits of a line a value, once.
    pub fn force(&mut self, line: LineAddr, bits: Forced) {
        let page = self.memory.bytes(Frame::of(line));
        let differing = bits.differing(&page[(line.0 % PAGE_SIZE) as usize..][..self.line as usize]);
        if !differing.is_empty() && self.memory.is_in_use(Frame::of(line)) {
            self.flip(line, differing);
        }
    }

    /// Keeps them at that value until they are released.
    pub fn stick(&mut self, id: usize, line: LineAddr, bits: Forced) {
        self.stuck.push(Stuck { id, line, bits });
        self.forget_everything();
        self.force(line, bits);
    }

    pub fn release(&mut self, id: usize) {
        self.stuck.retain(|stuck| stuck.id != id);
    }

    #[inline]
    pub(super) fn hold_stuck_bits(&mut self) {
        for index in 0..self.stuck.len() {
            let Stuck { line, bits, .. } = self.stuck[index];
            self.force(line, bits);
        }
    }
}
