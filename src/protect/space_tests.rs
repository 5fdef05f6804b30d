//! Random traffic in spaces that fork, share and unmap, held to a plain model of what each page holds.
//!
//! It runs on caches and on flat memory, and the checkpoints that it gives must hold the same.

use std::sync::Arc;

use super::{ChipGroup, Delta, GroupMemory};
use crate::chip::Chip;
use crate::chip::tests::{START, TINY_CHIPS};
use crate::cpu::{Bus, Cpu, Dependences, FlatMemory, Issue};
use crate::memory::{EVERYWHERE, MapChange, Mapping, Memory, PAGE_SIZE, Permissions, Window};
use crate::random::Random;
use crate::settings::Settings;
use crate::units::{CoreId, Group, SpaceId, VirtAddr};

const CORES: usize = 3;
const PROCESSES: usize = 3;
const PAGES: usize = 6;
const OBJECT: SpaceId = SpaceId(PROCESSES as u32);
const OBJECT_PAGES: usize = 2;

/// Only this many words of each page are used, each in a line of its own.
const WORDS: usize = 8;
const STRIDE: u64 = 256;

type Words = [u64; WORDS];

#[derive(Clone, Copy)]
enum Page {
    Unmapped,
    Own(Words),
    Window { onto: usize, is_shared: bool },
}

struct Model {
    processes: [[Page; PAGES]; PROCESSES],
    object: [Option<Words>; OBJECT_PAGES],
}

fn address_of(page: usize, word: usize) -> VirtAddr {
    START + page as u64 * PAGE_SIZE + word as u64 * STRIDE
}

impl Model {
    fn load(&self, process: usize, page: usize) -> Option<Words> {
        match self.processes[process][page] {
            Page::Unmapped => None,
            Page::Own(words) => Some(words),
            Page::Window { onto, .. } => self.object[onto],
        }
    }

    fn store(&mut self, process: usize, page: usize, word: usize, value: u64) -> Option<()> {
        let mut words = self.load(process, page)?;
        words[word] = value;
        match self.processes[process][page] {
            Page::Window { onto, is_shared: true } => self.object[onto] = Some(words),
            _ => self.processes[process][page] = Page::Own(words),
        }
        Some(())
    }

    /// Makes a random change, and returns it.
    fn change(&mut self, random: &mut Random, process: usize, page: usize) -> (SpaceId, MapChange) {
        let (start, length, all) = (address_of(page, 0), PAGE_SIZE, Permissions::from_bits(7));
        let (onto, pages) = (random.below(OBJECT_PAGES as u64) as usize, &mut self.processes[process]);
        let offset = VirtAddr(onto as u64 * PAGE_SIZE);
        let change = match random.below(12) {
            0..3 => {
                pages[page] = Page::Own([0; WORDS]);
                MapChange::anonymous(start..start + length, all, Arc::default())
            }
            choice @ 3..6 => {
                let is_shared = choice != 3;
                pages[page] = Page::Window { onto, is_shared };
                let window = Some(Window { onto: OBJECT, offset: offset.0, is_shared });
                let mapping = Mapping { start, end: start + length, permissions: all, source: None, window };
                MapChange::Map { mapping, contents: Arc::default() }
            }
            6 => {
                let from = (page + 1) % PAGES;
                pages[page] = std::mem::replace(&mut pages[from], Page::Unmapped);
                MapChange::Move { from: address_of(from, 0), to: start, length }
            }
            7 => MapChange::Protect { start, length, permissions: all },
            8 => {
                let parent = (process + 1) % PROCESSES;
                self.processes[process] = self.processes[parent];
                MapChange::Fork { parent: SpaceId(parent as u32) }
            }
            9 => {
                self.object[onto] = None;
                return (OBJECT, MapChange::Unmap { start: offset, length });
            }
            _ => {
                self.object[onto] = Some(std::array::from_fn(|word| if word == 0 { 7 } else { 0 }));
                return (OBJECT, MapChange::anonymous(offset..offset + length, all, [7].into()));
            }
        };
        (SpaceId(process as u32), change)
    }

    fn assert_is_in(&self, memory: &Memory) {
        for (process, page) in (0..PROCESSES).flat_map(|process| (0..PAGES).map(move |page| (process, page)))
        {
            let held = std::array::from_fn(|word| {
                let mut bytes = [0; 8];
                memory.read(SpaceId(process as u32), address_of(page, word), &mut bytes);
                u64::from_le_bytes(bytes)
            });
            assert_eq!(held, self.load(process, page).unwrap_or_default());
        }
    }
}

enum Subject {
    Caches(Box<Chip>),
    Flat(Box<FlatMemory>),
}

impl Subject {
    fn with<T>(&mut self, action: impl FnOnce(&mut dyn GroupMemory) -> T) -> T {
        match self {
            Subject::Caches(chip) => action(&mut ChipGroup { chip, group: Group::Checked }),
            Subject::Flat(flat) => action(&mut **flat),
        }
    }

    fn on_bus<T>(&mut self, cpu: &Cpu, action: impl FnOnce(&mut dyn Bus, Issue<'_>) -> T) -> T {
        let issue = Issue { position: cpu.position, clock: &mut 0, dependences: &Dependences::NONE };
        match self {
            Subject::Caches(chip) => action(&mut ChipGroup { chip, group: Group::Checked }.bus(cpu), issue),
            Subject::Flat(flat) => {
                flat.run_in(cpu.space);
                action(&mut **flat, issue)
            }
        }
    }
}

fn exercise(mut subject: Subject, settings: &Settings, mut random: Random) {
    let mut model = Model { processes: [[Page::Unmapped; PAGES]; PROCESSES], object: [None; OBJECT_PAGES] };
    let mut cpus: Vec<Cpu> = CoreId::all(CORES).map(|core| Cpu::new(Group::Checked, core)).collect();
    let (mut verified, mut changes) = (Memory::new(settings.page_size), Vec::new());
    subject.with(|memory| memory.take_written());
    for value in 0..60_000 {
        let cpu = &mut cpus[random.below(CORES as u64) as usize];
        cpu.position += 1;
        let mut below = |bound: usize| random.below(bound as u64) as usize;
        let (process, page, word, other) =
            (cpu.space.0 as usize, below(PAGES), below(WORDS), below(PROCESSES));
        let (address, expected) =
            (address_of(page, word), model.load(process, page).map(|words| words[word]));
        match below(200) {
            0..70 => assert_eq!(subject.on_bus(cpu, |bus, issue| bus.load(issue, address, 8)).ok(), expected),
            70..90 => {
                let fetched = subject
                    .on_bus(cpu, |bus, issue| bus.fetch(issue, address).map(|code| code[..4].to_vec()));
                assert_eq!(fetched.ok(), expected.map(|word| word.to_le_bytes()[..4].to_vec()));
            }
            90..170 => {
                let stored = subject.on_bus(cpu, |bus, issue| bus.store(issue, address, 8, value));
                assert_eq!(stored.ok(), model.store(process, page, word, value));
            }
            170..180 if model.store(other, page, word, value).is_some() => {
                subject
                    .with(|memory| memory.write(cpu, SpaceId(other as u32), address, &value.to_le_bytes()));
            }
            170..188 => cpu.space = SpaceId(other as u32),
            188..198 => {
                let (space, change) = model.change(&mut random, other, page);
                subject.with(|memory| memory.remap(cpu, space, &change));
                changes.push((space, change));
            }
            _ if matches!(subject, Subject::Flat(_)) => {
                subject.with(|memory| model.assert_is_in(memory.backing()))
            }
            _ => {
                let delta = subject
                    .with(|memory| Delta::capture(memory, std::mem::take(&mut changes), settings.line));
                delta.apply(&mut verified);
                model.assert_is_in(&verified);
                let Subject::Caches(chip) = &subject else { unreachable!() };
                assert!(chip.holds_but_for_written(Group::Checked, &verified));
                // The model maps less than a 16 KB page at a time, which no kernel would.
                for space in verified.spaces().filter(|_| settings.page_size == PAGE_SIZE) {
                    assert_eq!(
                        verified.resident_bytes(space),
                        chip.memory(Group::Checked).resident_bytes(space)
                    );
                }
            }
        }
    }
    for space in (0..=OBJECT.0).map(SpaceId) {
        let everything = MapChange::Unmap { start: EVERYWHERE.start, length: EVERYWHERE.end.0 };
        subject.with(|memory| memory.remap(&cpus[0], space, &everything));
    }
    assert_eq!(subject.with(|memory| memory.backing().touched()), 0, "a frame has leaked");
}

#[test]
fn spaces_and_their_checkpoints_hold_what_the_model_does() {
    let paging = ["tlb.entries=1", "tlb.entries=2 page_size=16KB", "tlb.entries=3", "tlb.entries=64"];
    for assignments in TINY_CHIPS.iter().zip(paging).map(|(chip, paging)| format!("{chip} {paging}")) {
        let mut settings = Settings::default();
        for assignment in assignments.split(' ') {
            settings.assign(assignment).unwrap();
        }
        let chip = Chip::new(&settings, &[Group::Checked], CORES, 1);
        exercise(Subject::Caches(chip.into()), &settings, Random::new(0, &assignments));
    }
    let flat = FlatMemory::new(Memory::new(PAGE_SIZE), 32);
    exercise(Subject::Flat(flat.into()), &Settings::default(), Random::new(0, "flat"));
}
