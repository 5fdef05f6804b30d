//! Random traffic through tiny caches, held to a flat memory.

use std::sync::Arc;

use super::{Cell, Chip, CoreBus, Seat, Store};
use crate::cpu::{Bus, Dependences, Inspect, Issue, LineState};
use crate::memory::{MapChange, PAGE_SIZE, Permissions};
use crate::random::Random;
use crate::settings::Settings;
use crate::units::{CoreId, Group, SpaceId, VirtAddr};

pub const START: VirtAddr = VirtAddr(0x1_0000);
pub const BYTES: u64 = PAGE_SIZE;

const GROUPS: [Group; 2] = [Group::Checked, Group::Redundant];

/// Shapes small enough that lines are evicted at every level all the time.
pub const TINY_CHIPS: [&str; 4] = [
    "l1d.size=128 l1d.ways=2 l1i.size=128 l1i.ways=1 l2.size=1024 l2.banks=4",
    "l1d.size=64 l1d.ways=1 l1i.size=64 l1i.ways=2 l2.size=128 l2.ways=2 l2.banks=1 line=16",
    "l1d.size=512 l1i.size=256 l2.size=4096 l2.banks=2 line=64 l1d.replacement=fifo l1i.replacement=fifo l2.replacement=fifo",
    "l1d.size=512 l2.size=1536 l2.ways=3 l1d.replacement=lru l2.replacement=lru",
];

pub fn everything() -> MapChange {
    MapChange::anonymous(START..START + BYTES, Permissions::from_bits(7), Arc::default())
}

/// A chip on which each group has `BYTES` of zeros at `START`.
pub fn tiny_chip(assignments: &str, cores: usize) -> Chip {
    let mut settings = Settings::default();
    for assignment in assignments.split(' ') {
        settings.assign(assignment).unwrap();
    }
    settings.check().unwrap();
    let mut chip = Chip::new(&settings, &GROUPS, cores, 1);
    for group in GROUPS {
        chip.remap(Seat { group, core: CoreId(0) }, 0, SpaceId::FIRST, &everything());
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
                    chip.write(seat, position, SpaceId::FIRST, address, &value.to_le_bytes()[..size]);
                    expected.copy_from_slice(&value.to_le_bytes()[..size]);
                }
                400..800 => {
                    assert_eq!(&bus.load(issue, address, size).unwrap().to_le_bytes()[..size], expected)
                }
                800..850 => {
                    chip.read(seat, position, SpaceId::FIRST, address, &mut read[..size]);
                    assert_eq!(&read[..size], expected);
                }
                850..900 => {
                    chip.peek(group, SpaceId::FIRST, address, &mut read[..size]);
                    assert_eq!(&read[..size], expected);
                }
                900..997 => {
                    let code = bus.fetch(issue, START + (offset & !3)).unwrap();
                    assert_eq!(code, &memory[offset as usize & !3..][..code.len()]);
                }
                997 => drop(chip.take_written(group)),
                998 => {
                    let permissions = Permissions::WRITE | Permissions::EXECUTE;
                    chip.remap(
                        seat,
                        position,
                        SpaceId::FIRST,
                        &MapChange::Protect { start: START, length: BYTES, permissions },
                    );
                }
                _ => {
                    chip.remap(seat, position, SpaceId::FIRST, &everything());
                    memory.fill(0);
                }
            }
            assert_one_writer_or_only_readers(&chip, group);
        }
        assert!(chip.uncore_statistics().memory_writes > 100, "{assignments}: the L2 must overflow");
    }
}

/// The conflicts that random traffic finds while directory bits flip. `prepare` has each step first.
fn conflicts_among_flips(prepare: impl Fn(&mut Chip, Seat)) -> String {
    let (mut chip, mut random) = (tiny_chip(TINY_CHIPS[0], 4), Random::new(0, "flips"));
    let (group, mut clock) = (Group::Checked, 0);
    chip.cam(group).restart([0; 4].into_iter());
    for position in 0..4000 {
        let (seat, address) =
            (Seat { group, core: CoreId(random.below(4) as u8) }, START + random.below(16) * 8);
        if position >= 2000 && position % 10 == 0 {
            let line = chip.line_at(group, SpaceId::FIRST, address).unwrap();
            chip.flip(Store::Directory, Cell { seat, line }, random.below(4), 1);
        }
        prepare(&mut chip, seat);
        let issue = Issue { position, clock: &mut clock, dependences: &Dependences::NONE };
        let mut bus = CoreBus { chip: &mut chip, seat };
        match random.below(2) {
            0 => drop(bus.load(issue, address, 8).unwrap()),
            _ => bus.store(issue, address, 8, position).unwrap(),
        }
    }
    format!("{clock} {:?}", chip.cam(group).conflicts)
}

#[test]
fn knowing_that_no_fault_has_landed_saves_only_host_time() {
    let usual = conflicts_among_flips(|_, _| {});
    let knowing_nothing = conflicts_among_flips(|chip, seat| {
        chip.ask_every_cam();
        CoreBus { chip, seat }.keep_messages(true);
    });
    assert_eq!(usual, knowing_nothing);
    let trusting_the_directory =
        conflicts_among_flips(|chip, seat| chip.group(seat.group).asks_every_cam = false);
    assert_ne!(usual, trusting_the_directory);
}

#[test]
fn the_watchdog_cannot_tell_a_late_answer_from_a_lost_one() {
    let seat = Seat { group: Group::Checked, core: CoreId(0) };
    let gives_up = |patience| {
        let mut chip = tiny_chip("memory.latency=5000", 1);
        chip.start_watchdog(patience);
        let issue = Issue { position: 0, clock: &mut 0, dependences: &Dependences::NONE };
        let is_answered = CoreBus { chip: &mut chip, seat }.load(issue, START, 8).is_ok();
        assert_eq!(is_answered, chip.waiting_since(seat).is_none());
        !is_answered
    };
    assert_eq!([4900, 5100].map(gives_up), [true, false]);
}
