//! Random traffic through tiny caches, held to a flat memory.

use std::sync::Arc;

use super::{Chip, CoreBus, Seat};
use crate::cpu::{Bus, Dependences, Issue, LineState};
use crate::memory::{MapChange, Mapping, PAGE_SIZE, Permissions};
use crate::random::Random;
use crate::settings::Settings;
use crate::units::{CoreId, Group, VirtAddr};

pub const START: VirtAddr = VirtAddr(0x1_0000);
pub const BYTES: u64 = PAGE_SIZE;

const GROUPS: [Group; 2] = [Group::Checked, Group::Redundant];

/// Shapes small enough that lines are evicted at every level all the time.
pub const TINY_CHIPS: [&str; 4] = [
    "l1d.size=128 l1d.ways=2 l1i.size=128 l1i.ways=1 l2.size=1024 l2.banks=4",
    "l1d.size=64 l1d.ways=1 l1i.size=64 l1i.ways=2 l2.size=128 l2.ways=2 l2.banks=1 line=16",
    "l1d.size=512 l1i.size=256 l2.size=4096 l2.banks=2 line=64",
    "l1d.size=512 l2.size=1536 l2.ways=3",
];

pub fn everything() -> MapChange {
    let permissions = Permissions::READ | Permissions::WRITE | Permissions::EXECUTE;
    let mapping = Mapping { start: START, end: START + BYTES, permissions, source: None };
    MapChange::Map { mapping, contents: Arc::default() }
}

/// A chip on which each group has `BYTES` of zeros at `START`.
pub fn tiny_chip(assignments: &str, cores: usize) -> Chip {
    let mut settings = Settings::default();
    assignments.split(' ').for_each(|assignment| settings.assign(assignment).unwrap());
    settings.check().unwrap();
    let mut chip = Chip::new(&settings, &GROUPS, cores, 1);
    for group in GROUPS {
        chip.remap(Seat { group, core: CoreId(0) }, 0, &everything());
    }
    chip
}

/// Half the time in a few hot lines. There is room for eight bytes after it.
pub fn random_offset(random: &mut Random) -> u64 {
    let range = if random.below(2) == 0 { 128 } else { BYTES - 8 };
    random.below(range)
}

fn assert_one_writer_or_only_readers(chip: &Chip, group: Group) {
    let cores = &chip.groups[group as usize].cores;
    let held = |core: usize| cores[core].l1d.slots().filter_map(move |slot| cores[core].l1d.held(slot));
    for writer in 0..cores.len() {
        for (line, _) in held(writer).filter(|&(_, state)| state != LineState::Shared) {
            let holders = (0..cores.len()).flat_map(held).filter(|&(other, _)| other == line).count();
            assert_eq!(holders, 1, "core {writer} can write line {line} while another holds it");
        }
    }
}

#[test]
fn random_traffic_reads_what_a_flat_memory_would() {
    const CORES: usize = 5;
    for assignments in TINY_CHIPS {
        let (mut chip, mut random) = (tiny_chip(assignments, CORES), Random::new(0, assignments));
        let mut flat = [[0u8; BYTES as usize]; 2];
        let mut clock = 0;
        for position in 0..40_000 {
            let group = GROUPS[random.below(2) as usize];
            let seat = Seat { group, core: CoreId(random.below(CORES as u64) as u8) };
            let (offset, size) = (random_offset(&mut random), 1 + random.below(8) as usize);
            let (address, value) = (START + offset, random.below(u64::MAX));
            let memory = &mut flat[group as usize];
            let issue = Issue { position, clock: &mut clock, dependences: &Dependences::NONE };
            let (mut bus, mut read) = (CoreBus { chip: &mut chip, seat }, [0; 8]);
            let expected = &mut memory[offset as usize..][..size];
            match random.below(1000) {
                0..350 => {
                    bus.store(issue, address, size, value).unwrap();
                    expected.copy_from_slice(&value.to_le_bytes()[..size]);
                }
                350..400 => {
                    chip.write(seat, position, address, &value.to_le_bytes()[..size]);
                    expected.copy_from_slice(&value.to_le_bytes()[..size]);
                }
                400..800 => {
                    assert_eq!(&bus.load(issue, address, size).unwrap().to_le_bytes()[..size], expected)
                }
                800..850 => {
                    chip.read(seat, position, address, &mut read[..size]);
                    assert_eq!(&read[..size], expected);
                }
                850..900 => {
                    chip.peek(group, address, &mut read[..size]);
                    assert_eq!(&read[..size], expected);
                }
                900..997 => {
                    let word = bus.fetch(issue, START + (offset & !3)).unwrap();
                    assert_eq!(word.to_le_bytes(), memory[offset as usize & !3..][..4]);
                }
                997 => drop(chip.take_written(group)),
                998 => {
                    let permissions = Permissions::WRITE | Permissions::EXECUTE;
                    chip.remap(
                        seat,
                        position,
                        &MapChange::Protect { start: START, length: BYTES, permissions },
                    );
                }
                _ => {
                    chip.remap(seat, position, &everything());
                    memory.fill(0);
                }
            }
            assert_one_writer_or_only_readers(&chip, group);
        }
        assert!(chip.uncore_statistics().memory_writes > 100, "{assignments}: the L2 must overflow");
    }
}
