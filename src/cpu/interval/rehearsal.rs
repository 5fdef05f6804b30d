//! Scheduling a basic block turn after turn, with and without a miss, to see what the miss costs.

use reptfd_isa::{Environment, Registers, Trap, execute};
use xxhash_rust::xxh3::xxh3_64;

use super::Way;
use super::backlog::{Backlog, Time};
use crate::cpu::basic_block::BasicBlock;
use crate::settings::Settings;

/// How a basic block follows itself.
pub const AROUND: Way = Way { is_taken: true, is_mispredicted: false };

/// Longer than any work that a core can find to do meanwhile.
const LONG_MISS: Time = 1 << 24;

pub struct Rehearsal<'a> {
    basic_block: &'a BasicBlock,
    settings: &'a Settings,
    /// After enough turns to fill the reorder queue.
    warm: Backlog,
    /// For each instruction of the turns to come: enough for the core to stop and to find its pace again.
    addresses: Vec<Option<u64>>,
}

impl<'a> Rehearsal<'a> {
    pub fn new(basic_block: &'a BasicBlock, settings: &'a Settings) -> Rehearsal<'a> {
        let turns = (settings.window as usize).div_ceil(basic_block.len());
        let mut warm = Backlog::default();
        for _ in 0..turns {
            warm.add(AROUND, basic_block, settings);
        }
        Rehearsal { basic_block, settings, warm, addresses: addresses(basic_block, 2 * turns + 1) }
    }

    /// The reach of a miss by the access at `index`, and how many of its cycles the core does not lose.
    pub fn with_miss(&self, index: usize) -> (u16, u64) {
        let ((_, all_hit), (reach, end)) = (self.run(None), self.run(Some(index)));
        (reach, (all_hit + LONG_MISS).saturating_sub(end).into())
    }

    /// Returns the instructions that were dispatched during the miss, and when the last turn commits.
    fn run(&self, missing: Option<usize>) -> (u16, Time) {
        let (mut backlog, mut answered, mut reach) = (self.warm.clone(), 0, 0);
        let missed = missing.and_then(|index| self.addresses[index]);
        for (nth, address) in self.addresses.iter().enumerate() {
            let index = nth % self.basic_block.len();
            if index == 0 {
                backlog.follow(AROUND, self.settings);
            }
            let distance = address.zip(missed).map(|(own, missed)| own.abs_diff(missed));
            let line_is_in = |issued: Time| {
                if Some(nth) == missing {
                    answered = issued + LONG_MISS;
                }
                if distance.is_some_and(|bytes| bytes < self.settings.line) {
                    issued.max(answered)
                } else {
                    issued
                }
            };
            backlog.add_instruction(self.basic_block, index, line_is_in, self.settings);
            reach += u16::from(backlog.now < answered);
        }
        (reach, backlog.committed)
    }
}

/// What a basic block accesses, turn after turn, from arbitrary registers. That shows which accesses are next
/// to each other whatever the data, and so wait for one line.
fn addresses(basic_block: &BasicBlock, turns: usize) -> Vec<Option<u64>> {
    let mut registers = Registers::default();
    for number in 1..32 {
        registers.gpr[number] = scatter(number as u64);
    }
    let mut addresses = Vec::with_capacity(turns * basic_block.len());
    for _ in 0..turns {
        for (&instruction, demand) in basic_block.instructions.iter().zip(&basic_block.demands) {
            addresses.push(instruction.address(&registers));
            if demand.integer_results != 0 {
                // One that traps leaves its register as it was, which is as good a value as any.
                _ = execute(instruction, basic_block.start, &mut registers, &mut AnyMemory);
            }
        }
    }
    addresses
}

/// An aligned address that is far from the others, and fits a word.
fn scatter(value: u64) -> u64 {
    xxh3_64(&value.to_le_bytes()) >> 33 & !7
}

struct AnyMemory;

impl Environment for AnyMemory {
    fn load(&mut self, address: u64, _: usize) -> Result<u64, Trap> {
        Ok(scatter(address))
    }

    fn store(&mut self, _: u64, _: usize, _: u64) -> Result<(), Trap> {
        Ok(())
    }

    fn load_linked(&mut self, address: u64, size: usize) -> Result<u64, Trap> {
        self.load(address, size)
    }

    fn store_conditional(&mut self, _: u64, _: usize, _: u64) -> Result<bool, Trap> {
        Ok(true)
    }

    fn result(&mut self, value: u64) -> u64 {
        value
    }

    fn fuses_multiply_add(&self) -> bool {
        false
    }
}
