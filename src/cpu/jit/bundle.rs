//! Which basic blocks are translated together, and which guest registers they keep in the host's.

use iced_x86::Register;
use reptfd_isa::RegisterSet;

use crate::cpu::basic_block::{BasicBlock, Prediction};
use crate::cpu::code_cache::{BasicBlockId, CodeCache};

const INSTRUCTION_LIMIT: usize = 400;

/// A successor joins the bundle if it has run at least this fraction as often as the head.
const WARM_FRACTION: u32 = 8;

/// False for a branch whose delay slot is missing or is a branch.
pub fn can_translate(basic_block: &BasicBlock) -> bool {
    let has_plain_slot =
        |branch: usize| basic_block.instructions.get(branch + 1).is_some_and(|slot| !slot.has_delay_slot());
    basic_block.branch_index().is_none_or(has_plain_slot)
}

/// The addresses that can follow a basic block without a register deciding.
fn successors(basic_block: &BasicBlock) -> [Option<u64>; 2] {
    let following = basic_block.address_of(basic_block.len());
    let Some(index) = basic_block.branch_index() else { return [Some(following), None] };
    let target = basic_block.instructions[index].direct_target(basic_block.address_of(index));
    [matches!(basic_block.prediction, Prediction::Direction | Prediction::Taken).then_some(following), target]
}

pub struct Member {
    pub id: BasicBlockId,
    pub start: u64,
    pub heat: u32,
    /// The registers that the bundle may read, from here on, before it writes them.
    pub live: RegisterSet,
}

pub struct Bundle {
    /// The head first, then along the hottest paths.
    pub members: Vec<Member>,
    has_loop: bool,
}

impl Bundle {
    pub fn grow(
        head: BasicBlockId,
        code: &CodeCache,
        heat: impl Fn(BasicBlockId) -> u32,
        can_join: impl Fn(BasicBlockId) -> bool,
    ) -> Bundle {
        let mut bundle = Bundle { members: Vec::new(), has_loop: false };
        let (mut pending, mut instructions) = (vec![head], 0);
        while let Some(id) = pending.pop() {
            let basic_block = code.basic_block(id);
            if bundle.find(basic_block.start).is_some() || instructions >= INSTRUCTION_LIMIT {
                continue;
            }
            instructions += basic_block.len();
            bundle.members.push(Member {
                id,
                start: basic_block.start,
                heat: heat(id),
                live: RegisterSet(0),
            });
            let next = successors(basic_block).into_iter().flatten();
            bundle.has_loop |= next.clone().any(|start| bundle.find(start).is_some());
            // A function has many callers, and so a bundle of its own.
            let mut joining: Vec<BasicBlockId> = (next.filter(|_| !basic_block.is_call))
                .filter_map(|start| code.newest_at(start))
                .filter(|&id| can_join(id) && heat(id) > heat(head) / WARM_FRACTION)
                .filter(|&id| can_translate(code.basic_block(id)))
                .collect();
            joining.sort_by_key(|&id| heat(id));
            pending.extend(joining);
        }
        bundle.find_live_registers(code);
        bundle
    }

    /// The index of the member that starts at `start`.
    pub fn find(&self, start: u64) -> Option<usize> {
        self.members.iter().position(|member| member.start == start)
    }

    fn find_live_registers(&mut self, code: &CodeCache) {
        let summaries: Vec<(u128, u128, Vec<usize>)> = (self.members.iter())
            .map(|member| {
                let basic_block = code.basic_block(member.id);
                let (mut read_first, mut written, mut may_be_skipped) = (0, 0, false);
                for instruction in &basic_block.instructions {
                    read_first |= instruction.reads().0 & !written;
                    written |= if may_be_skipped { 0 } else { instruction.writes().0 };
                    may_be_skipped = instruction.is_likely();
                }
                (
                    read_first,
                    written,
                    successors(basic_block).into_iter().flatten().filter_map(|s| self.find(s)).collect(),
                )
            })
            .collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (index, (read_first, written, next)) in summaries.iter().enumerate().rev() {
                let later = next.iter().fold(0, |live, &next| live | self.members[next].live.0);
                let live = RegisterSet(read_first | later & !written);
                changed |= std::mem::replace(&mut self.members[index].live, live) != live;
            }
        }
    }

    /// By guest register, numbered as in a `RegisterSet`, its host register or `Register::None`.
    pub fn allocate(&self, code: &CodeCache, integer: &[Register], float: &[Register]) -> [Register; 64] {
        // A write goes to memory either way, so only reads gain.
        let mut reads = [0u64; 64];
        for member in &self.members {
            let read = code
                .basic_block(member.id)
                .instructions
                .iter()
                .flat_map(|instruction| instruction.reads().indices());
            for register in read.filter(|&register| register < 64) {
                reads[register] += u64::from(member.heat);
            }
        }
        let head = &self.members[0];
        let load_cost =
            |register| if !self.has_loop && head.live.contains(register) { u64::from(head.heat) } else { 0 };
        let mut hosts = [Register::None; 64];
        for (guests, available) in [(0..32, integer), (32..64, float)] {
            let mut gaining: Vec<usize> =
                guests.filter(|&register| reads[register] > load_cost(register)).collect();
            gaining.sort_by_key(|&register| std::cmp::Reverse(reads[register] - load_cost(register)));
            for (guest, &host) in gaining.into_iter().zip(available) {
                hosts[guest] = host;
            }
        }
        hosts
    }
}
