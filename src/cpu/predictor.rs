//! Branch prediction: gshare for directions, a stack for returns, a table for other indirect jumps.
//!
//! Translated code updates these fields in place, so it must change with them.

const COUNTERS: usize = 4096;
pub const RETURNS: usize = 16;
const TARGETS: usize = 64;

#[derive(Clone, Debug)]
#[repr(C)]
pub struct Predictor {
    /// The last eight directions, newest in the lowest bit.
    pub history: u8,
    pub return_top: u8,
    pub mispredictions: u64,
    /// Targets keep their low 32 bits.
    pub returns: [u32; RETURNS],
    pub targets: [u32; TARGETS],
    /// Saturating from 0 to 3; 2 and 3 predict taken.
    pub counters: [u8; COUNTERS],
}

impl Default for Predictor {
    fn default() -> Predictor {
        Predictor {
            history: 0,
            return_top: 0,
            mispredictions: 0,
            returns: [0; RETURNS],
            targets: [0; TARGETS],
            counters: [1; COUNTERS],
        }
    }
}

pub fn counter_index(pc: u64) -> usize {
    (pc >> 2) as usize % COUNTERS
}

pub fn target_index(pc: u64) -> usize {
    (pc >> 2) as usize % TARGETS
}

/// Each method that returns a `bool` learns the outcome and says whether it had predicted it.
impl Predictor {
    pub fn direction(&mut self, pc: u64, taken: bool) -> bool {
        let counter = &mut self.counters[counter_index(pc) ^ usize::from(self.history)];
        let predicted = (*counter >= 2) == taken;
        *counter = if taken { (*counter + 1).min(3) } else { counter.saturating_sub(1) };
        self.history = self.history << 1 | u8::from(taken);
        predicted
    }

    pub fn call(&mut self, return_address: u64) {
        self.return_top = (self.return_top + 1) % RETURNS as u8;
        self.returns[usize::from(self.return_top)] = return_address as u32;
    }

    pub fn returned(&mut self, target: u64) -> bool {
        let predicted = self.returns[usize::from(self.return_top)] == target as u32;
        self.return_top = self.return_top.wrapping_sub(1) % RETURNS as u8;
        predicted
    }

    pub fn indirect(&mut self, pc: u64, target: u64) -> bool {
        std::mem::replace(&mut self.targets[target_index(pc)], target as u32) == target as u32
    }
}
