//! Tracks every conflict between random accesses by brute force, and finds each one in the logs.

use super::script::Script;
use crate::chip::tests::{BYTES, START, TINY_CHIPS, everything, random_offset, tiny_chip};
use crate::cpu::{Bus, Cpu, Dependences, Issue, NoHooks};
use crate::protect::{ChipGroup, GroupMemory, Logs, Recorder};
use crate::random::Random;
use crate::units::{CoreId, Group, SpaceId};

const CORES: usize = 4;

/// What one step did to memory.
#[derive(Clone, Copy)]
struct Step {
    core: usize,
    position: u64,
    first_byte: u64,
    bytes: u64,
    writes: bool,
}

fn new_cores() -> Vec<Cpu> {
    CoreId::all(CORES).map(|core| Cpu::new(Group::Checked, core)).collect()
}

/// Returns the steps in the order in which they happened, and their logs.
fn record(assignments: &str, seed: u64) -> (Vec<Step>, Logs) {
    let (mut chip, mut random, mut cpus) =
        (tiny_chip(assignments, CORES), Random::new(seed, ""), new_cores());
    let (line, shift) = (chip.line(), if assignments.contains("lreplay") { 2 } else { 0 });
    let memory = &mut ChipGroup { chip: &mut chip, group: Group::Checked };
    let mut recorder = Recorder::start(line, shift, &mut cpus, memory);
    let mut steps = Vec::new();
    for _ in 0..2000 {
        // The last core is mostly idle.
        let core = (random.below(3 * CORES as u64 - 2) / 3) as usize;
        let (cpu, offset) = (&cpus[core], random_offset(&mut random));
        let issue = Issue { position: cpu.position, clock: &mut 0, dependences: &Dependences::NONE };
        let (first_byte, bytes, writes) = match random.below(200) {
            0..100 => memory.bus(cpu).load(issue, START + offset, 8).map(|_| (offset, 8, false)).unwrap(),
            100..180 => {
                memory.bus(cpu).store(issue, START + offset, 8, 0).map(|()| (offset, 8, true)).unwrap()
            }
            180..185 => {
                memory.bus(cpu).fetch(issue, START + (offset & !3)).map(|_| (offset & !3, 4, false)).unwrap()
            }
            185..192 => {
                memory.read(cpu, SpaceId::FIRST, START + offset / 2, &mut [0; 700]);
                (offset / 2, 700, false)
            }
            192..199 => {
                memory.write(cpu, SpaceId::FIRST, START + offset / 2, &[0; 700]);
                (offset / 2, 700, true)
            }
            _ => {
                memory.remap(cpu, SpaceId::FIRST, &everything());
                (0, BYTES, true)
            }
        };
        steps.push(Step { core, position: cpu.position, first_byte, bytes, writes });
        cpus[core].position += 1;
        recorder.moved(&mut cpus, CoreId(core as u8), memory, false, &mut NoHooks);
        if random.below(25) == 0 {
            recorder.sample(&cpus, memory);
        }
    }
    (steps, recorder.close(&mut cpus, memory).logs)
}

/// The pairs of steps that conflict, and that a replay which obeys `script` could swap.
fn uncovered_conflicts(steps: &[Step], script: &Script) -> usize {
    // By core and position: how many of each core's steps must be complete when that step is.
    let mut after: [Vec<[u64; CORES]>; CORES] = Default::default();
    let mut uncovered = 0;
    for (index, step) in steps.iter().enumerate() {
        let own = &script.cores[step.core];
        let mut known = after[step.core].last().copied().unwrap_or_default();
        let mut follow = |core: usize, position: u64| {
            let earlier =
                after[core].get(position as usize).expect("the logs order a step only after earlier ones");
            for (known, &earlier) in known.iter_mut().zip(earlier) {
                *known = earlier.max(*known);
            }
        };
        for order in own.orders.iter().filter(|order| order.position == step.position) {
            follow(order.source.index(), order.source_position);
        }
        let span = own.blocks.iter().find(|block| step.position < block.end).unwrap().span;
        for (core, other) in script.cores.iter().enumerate() {
            if let Some(block) = other.blocks.iter().rfind(|block| block.span + 2 <= span) {
                follow(core, block.end - 1);
            }
        }
        known[step.core] = step.position + 1;
        after[step.core].push(known);

        let conflicts = |earlier: &&Step| {
            let overlap = earlier.first_byte < step.first_byte + step.bytes
                && step.first_byte < earlier.first_byte + earlier.bytes;
            overlap && (earlier.writes || step.writes)
        };
        uncovered += steps[..index].iter().filter(conflicts).filter(|e| e.position >= known[e.core]).count();
    }
    uncovered
}

#[test]
fn the_determinism_log_covers_every_conflict() {
    for (seed, assignments) in (0..24).zip(TINY_CHIPS.iter().cycle()) {
        let (steps, logs) = record(assignments, seed);
        let script = Script::decode(&logs, &new_cores()).unwrap();
        assert_eq!(uncovered_conflicts(&steps, &script), 0, "{assignments}, seed {seed}");
    }
}

#[test]
fn bloom_filters_of_any_size_cover_every_conflict() {
    let sizes = [1, 40, 2048].iter().cycle();
    for ((seed, chip), bits) in (0..24).zip(TINY_CHIPS.iter().cycle()).zip(sizes) {
        let assignments = format!("{chip} orders.filter=bloom orders.bloom_bits={bits}");
        let (steps, logs) = record(&assignments, seed);
        let script = Script::decode(&logs, &new_cores()).unwrap();
        assert_eq!(uncovered_conflicts(&steps, &script), 0, "{assignments}, seed {seed}");
    }
}

#[test]
fn blocks_of_whole_units_cover_every_conflict() {
    for (seed, chip) in (0..24).zip(TINY_CHIPS.iter().cycle()) {
        let (steps, logs) = record(&format!("{chip} orders.periods=lreplay orders.unit=4"), seed);
        let script = Script::decode(&logs, &new_cores()).unwrap();
        assert_eq!(uncovered_conflicts(&steps, &script), 0, "{chip}, seed {seed}");
    }
}

#[test]
fn neither_half_of_the_log_covers_them_alone() {
    let (steps, logs) = record(TINY_CHIPS[0], 0);
    let mut without_orders = Script::decode(&logs, &new_cores()).unwrap();
    let mut without_periods = without_orders.clone();
    for core in &mut without_orders.cores {
        core.orders.clear();
    }
    for block in without_periods.cores.iter_mut().flat_map(|core| &mut core.blocks) {
        block.span = 0;
    }
    assert!(uncovered_conflicts(&steps, &without_orders) > 0);
    assert!(uncovered_conflicts(&steps, &without_periods) > 0);
}
