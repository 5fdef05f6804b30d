//! A run of instructions that ends with a branch and its delay slot, decoded once.

use std::cell::OnceCell;
use std::ops::Range;

use reptfd_isa::gpr::RA;
use reptfd_isa::{Class, Instruction, Op, Trap, decode};

use super::Shadow;
use super::parameters::Demand;
use crate::memory::PAGE_SIZE;
use crate::settings::{CoreModel, Settings};

/// Leaves room for a delay slot in the 64 bits that track dependences.
pub const LENGTH_LIMIT: usize = 63;

/// How the predictor treats a basic block's branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prediction {
    /// Decoding tells where it goes.
    Certain,
    /// A branch-likely, which is always expected to be taken.
    Taken,
    Direction,
    Return,
    Indirect,
}

impl Prediction {
    pub fn of(branch: Instruction) -> Prediction {
        match (branch.class(), branch.op) {
            (Class::JumpRegister, _) if branch.rs() == RA && !links(branch) => Prediction::Return,
            (Class::JumpRegister, _) => Prediction::Indirect,
            // `b` and `bal`.
            (_, Op::Beq) if branch.rs() == branch.rt() => Prediction::Certain,
            (_, Op::Bgez | Op::Bgezal) if branch.rs() == 0 => Prediction::Certain,
            _ if branch.is_likely() => Prediction::Taken,
            (Class::Branch, _) => Prediction::Direction,
            _ => Prediction::Certain,
        }
    }
}

/// Whether a branch is a call.
pub fn links(branch: Instruction) -> bool {
    branch.writes().0 != 0
}

#[derive(Debug)]
pub struct BasicBlock {
    pub start: u64,
    pub instructions: Box<[Instruction]>,
    /// Empty when untimed.
    pub demands: Box<[Demand]>,
    /// Empty but under the interval model.
    pub shadows: Box<[OnceCell<Shadow>]>,
    pub accesses: u64,
    pub prediction: Prediction,
    pub is_call: bool,
    /// Whether it ends at a branch whose delay slot could not be fetched.
    pub lacks_slot: bool,
    /// Newer variants have taken its place, so nothing tells it when its lines are lost.
    pub is_forgotten: bool,
}

impl BasicBlock {
    /// Decodes from `start`, asking for each word in turn by its index.
    pub fn decode(
        start: u64,
        timing: Option<&Settings>,
        mut word: impl FnMut(usize) -> Result<u32, Trap>,
    ) -> Result<BasicBlock, Trap> {
        let mut instructions = Vec::new();
        let branch = loop {
            let instruction = decode(word(instructions.len())?);
            instructions.push(instruction);
            if instruction.has_delay_slot() {
                // A slot that cannot be fetched traps when it is reached, as a basic block of its own.
                instructions.extend(word(instructions.len()).map(decode));
                break Some(instruction);
            }
            let at_page_end = (start / 4 + instructions.len() as u64).is_multiple_of(PAGE_SIZE / 4);

            let ends = matches!(instruction.op, Op::Syscall | Op::Break | Op::Reserved);
            if ends || at_page_end || instructions.len() == LENGTH_LIMIT {
                break None;
            }
        };
        let is_access =
            |instruction: &&Instruction| matches!(instruction.class(), Class::Load | Class::Store);
        let demands = |settings| instructions.iter().map(|&it| Demand::of(it, settings)).collect();
        let is_interval = timing.is_some_and(|settings| settings.core_model == CoreModel::Interval);
        Ok(BasicBlock {
            start,
            demands: timing.map(demands).unwrap_or_default(),
            shadows: vec![OnceCell::new(); if is_interval { instructions.len() } else { 0 }].into(),
            accesses: timing.map_or(0, |_| instructions.iter().filter(is_access).count() as u64),
            prediction: branch.map_or(Prediction::Certain, Prediction::of),
            is_call: branch.is_some_and(links),
            lacks_slot: instructions.iter().position(|it| it.has_delay_slot())
                == Some(instructions.len() - 1),
            is_forgotten: false,
            instructions: instructions.into(),
        })
    }

    pub fn len(&self) -> usize {
        self.instructions.len()
    }

    pub fn branch_index(&self) -> Option<usize> {
        self.instructions.iter().position(|instruction| instruction.has_delay_slot())
    }

    /// Whether its branch leads back to its start.
    pub fn is_loop(&self) -> bool {
        let target = |index: usize| self.instructions[index].direct_target(self.address_of(index));
        self.branch_index().and_then(target) == Some(self.start)
    }

    pub fn addresses(&self) -> Range<u64> {
        self.start..self.address_of(self.len())
    }

    pub fn address_of(&self, index: usize) -> u64 {
        self.start.wrapping_add(4 * index as u64)
    }
}
