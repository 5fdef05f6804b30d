//! What a block costs on an out-of-order core when nothing misses, worked out once.
//!
//! Such a core overlaps each block with its neighbours, so the cost is the rate at which the block
//! could follow itself: the worst of its fetch groups, its busiest unit, its longest recurrence, and
//! its critical path as far as the window cannot hide it. That is exact for a loop of one block.

use reptfd_isa::{Class, Instruction, RegisterSet};

use crate::settings::Settings;
use crate::units::TICKS_PER_CYCLE;

const REGISTERS: usize = 67;
const FPRS: u128 = 0xffff_ffff << 32;

#[derive(Clone, Copy)]
enum Unit {
    Integer,
    Float,
    Memory,
}

struct Timing {
    unit: Unit,
    latency: u64,
    /// Cycles before the unit takes another instruction.
    occupancy: u64,
}

fn timing(instruction: Instruction, settings: &Settings) -> Timing {
    let pipelined = |unit, latency| Timing { unit, latency, occupancy: 1 };
    let blocking = |unit, latency| Timing { unit, latency, occupancy: latency };
    match instruction.class() {
        Class::Alu | Class::Branch | Class::Jump | Class::JumpRegister | Class::System => {
            pipelined(Unit::Integer, 1)
        }
        Class::Multiply => pipelined(Unit::Integer, settings.multiply_latency),
        Class::Divide => blocking(Unit::Integer, settings.divide_latency),
        Class::Load => {
            pipelined(Unit::Memory, settings.l1d_latency + u64::from(instruction.writes().0 & FPRS != 0))
        }
        Class::Store => pipelined(Unit::Memory, settings.l1d_latency),
        Class::FpMove => pipelined(Unit::Float, 1),
        Class::Media => pipelined(Unit::Float, 2),
        Class::FpAdd | Class::FpMultiply => pipelined(Unit::Float, settings.fp_latency),
        Class::FpMultiplyAdd => pipelined(Unit::Float, settings.madd_latency),
        Class::FpDivide => blocking(Unit::Float, settings.fp_divide_latency),
        Class::FpSqrt => blocking(Unit::Float, settings.sqrt_latency),
    }
}

/// The block's cost in ticks.
pub fn ticks(instructions: &[Instruction], settings: &Settings) -> u64 {
    let length = instructions.len() as u64;
    let described: Vec<_> =
        instructions.iter().map(|&i| (i.sources(), i.writes(), timing(i, settings))).collect();

    let mut busy = [0; 3];
    // A `nop` is fetched but takes no unit.
    for (_, (_, _, timing)) in instructions.iter().zip(&described).filter(|(i, _)| i.word != 0) {
        busy[timing.unit as usize] += timing.occupancy * TICKS_PER_CYCLE;
    }
    let units = [settings.integer_units, settings.fp_units, settings.memory_units];
    let busiest = busy.iter().zip(units).map(|(busy, units)| busy / units).max().unwrap_or(0);

    let mut ready = [0; REGISTERS];
    let finished: [[u64; REGISTERS]; 4] = std::array::from_fn(|_| {
        for (reads, writes, timing) in &described {
            let done = reads.indices().map(|source| ready[source]).max().unwrap_or(0) + timing.latency;
            writes.indices().for_each(|target| ready[target] = done);
        }
        ready
    });
    let growth = finished[3].iter().zip(finished[1]).map(|(fourth, second)| fourth - second).max();
    let recurrence = growth.unwrap_or(0) * TICKS_PER_CYCLE / 2;
    let critical_path = finished[0].iter().max().unwrap_or(&0) * TICKS_PER_CYCLE;

    let fetch = length.div_ceil(settings.width) * TICKS_PER_CYCLE;
    fetch.max(busiest).max(recurrence).max(critical_path * length / (settings.window + length))
}

/// Which earlier loads an access has to wait for, and which later ones wait for it.
#[derive(Clone, Copy, Debug)]
pub struct Dependences {
    /// The instruction's place in its block.
    index: u8,
    /// The places of the loads in this block that feed the address.
    address_loads: u64,
    /// The integer registers, as they were before the block, that feed the address.
    address_inputs: u32,
    /// The integer registers that depend on this load when the block ends.
    pub feeds: u32,
}

impl Dependences {
    pub const NONE: Dependences = Dependences { index: 0, address_loads: 0, address_inputs: 0, feeds: 0 };

    /// Whether the address needs the load made `distance` instructions ago, which `feeds` those
    /// registers. Blocks in between are taken to leave the value in the same registers.
    pub fn needs(&self, distance: u64, feeds: u32) -> bool {
        match u64::from(self.index).checked_sub(distance) {
            Some(place) => self.address_loads >> place & 1 != 0,
            None => self.address_inputs & feeds != 0,
        }
    }
}

/// One for each instruction, of at most 64.
pub fn dependences(instructions: &[Instruction]) -> Vec<Dependences> {
    let mut sources: [(u64, u32); REGISTERS] =
        std::array::from_fn(|register| (0, 1u32.checked_shl(register as u32).unwrap_or(0)));
    let merge = |sources: &[(u64, u32)], set: RegisterSet| {
        set.indices().fold((0, 0), |all, register| (all.0 | sources[register].0, all.1 | sources[register].1))
    };
    let mut all = Vec::with_capacity(instructions.len());
    for (index, instruction) in instructions.iter().enumerate() {
        let (address_loads, address_inputs) = merge(&sources, instruction.address_reads());
        all.push(Dependences { index: index as u8, address_loads, address_inputs, feeds: 0 });
        let (loads, inputs) = merge(&sources, instruction.sources());
        let own = u64::from(instruction.class() == Class::Load) << index;
        instruction.writes().indices().for_each(|target| sources[target] = (loads | own, inputs));
    }
    for (register, &(loads, _)) in sources[..32].iter().enumerate() {
        RegisterSet(loads.into()).indices().for_each(|load| all[load].feeds |= 1 << register);
    }
    all
}
