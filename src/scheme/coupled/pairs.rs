//! Runs each trailer after its leader, and compares the two.

use std::collections::{BTreeMap, VecDeque};

use reptfd_isa::Trap;

use super::Coupling;
use super::leader::LeaderBus;
use super::notes::Note;
use super::trailer::{Bond, TrailerBus};
use crate::chip::{Chip, CoreBus, Seat};
use crate::cpu::{Budget, Cpu, Engine, Hooks, Notice, SavedCpu, Stop};
use crate::memory::{MapChange, Memory, SpaceAddr};
use crate::protect::{
    CHECKSUM_INTERVAL, Cause, ChipGroup, GroupMemory, Logs, Mismatch, Verdict, View, digest, next_checksum,
};
use crate::scheme::ReplayStatistics;
use crate::units::{CoreId, Cycle, Group, SpaceId, VirtAddr};

#[derive(Clone)]
struct Pair {
    trailer: Cpu,
    bond: Bond,
    /// The leader's position.
    goal: u64,
    last_compared: u64,
    /// The chip's count of changes to code, as the trailer's instruction cache has followed them.
    code_changes: u64,
}

#[derive(Clone)]
pub struct Pairs {
    pairs: Vec<Pair>,
    coupling: Box<dyn Coupling>,
    /// After a mismatch no trailer moves, until all are restored.
    has_failed: bool,
    verdicts: VecDeque<Verdict>,
    pub statistics: ReplayStatistics,
}

fn leader_seat(core: CoreId) -> Seat {
    Seat { group: Group::Checked, core }
}

fn pay(cpu: &mut Cpu, owed: &mut u64) {
    if !cpu.is_hung() {
        cpu.clock += *owed;
        cpu.partner_ticks += std::mem::take(owed);
    }
}

impl Pairs {
    pub fn new(coupling: Box<dyn Coupling>, cores: usize) -> Pairs {
        let pair = |core| Pair {
            trailer: Cpu::new(Group::Redundant, core),
            bond: Bond::default(),
            goal: 0,
            last_compared: 0,
            code_changes: 0,
        };
        Pairs {
            pairs: CoreId::all(cores).map(pair).collect(),
            coupling,
            has_failed: false,
            verdicts: VecDeque::new(),
            statistics: ReplayStatistics::default(),
        }
    }

    pub fn trailers(&self) -> impl Iterator<Item = &Cpu> {
        self.pairs.iter().map(|pair| &pair.trailer)
    }

    pub fn counters(&self) -> BTreeMap<String, u64> {
        let held = self.pairs.iter().map(|pair| pair.bond.pace.held).sum();
        let meetings = self.pairs.iter().map(|pair| pair.bond.meetings).sum();
        let shared = [("leader_wait_cycles", Cycle::from_ticks(held).0), ("meetings", meetings)];
        shared.into_iter().chain(self.coupling.counters()).map(|(name, count)| (name.into(), count)).collect()
    }

    /// The checked group's memory, on which every leader is followed by its trailer.
    pub fn on<'a>(&'a mut self, chip: &'a mut Chip) -> impl GroupMemory + 'a {
        Coupled { pairs: self, memory: ChipGroup { chip, group: Group::Checked } }
    }

    pub fn restore(&mut self, saved: &[SavedCpu], now: Cycle) {
        for (pair, saved) in self.pairs.iter_mut().zip(saved) {
            pair.start_from(saved, now.ticks());
            pair.bond.pace.leader_owes = 0;
            self.coupling.has_met(pair.trailer.id, now.ticks());
        }
        self.has_failed = false;
        self.verdicts.clear();
    }

    pub fn next_verdict(&mut self) -> Option<Verdict> {
        self.verdicts.pop_front()
    }

    /// Compares the trailers with what the leaders have sent of a segment that took `cycles`.
    pub fn verify(
        &mut self,
        sent: &Logs,
        cycles: std::ops::Range<Cycle>,
        engine: &mut Engine,
        chip: &mut Chip,
        hooks: &mut dyn Hooks,
    ) {
        self.catch_all_up(engine, chip, hooks);
        let cycle = self.trailers().map(Cpu::now).fold(cycles.end, Cycle::max);
        match sent.first_to_differ(self.trailers()) {
            _ if self.has_failed => {}
            Ok(None) => {
                self.statistics.cycles += cycles.end - cycles.start;
                hooks.notice(&Notice::Segment { group: Group::Redundant, cycles: cycles.start..cycle });
                self.verdicts.push_back(Ok(cycle));
            }
            Ok(Some(core)) => self.fail(Cause::Boundary, core),
            Err(_) => self.fail_with(Mismatch { cause: Cause::Log, cycle, place: None }),
        }
    }

    fn fail(&mut self, cause: Cause, core: CoreId) {
        let Pair { trailer, last_compared, .. } = &self.pairs[core.index()];
        let place = Some((core, *last_compared..trailer.position));
        self.fail_with(Mismatch { cause, cycle: trailer.now(), place });
    }

    fn fail_with(&mut self, mismatch: Mismatch) {
        if !std::mem::replace(&mut self.has_failed, true) {
            self.verdicts.push_back(Err(mismatch));
        }
    }

    fn catch_all_up(&mut self, engine: &mut Engine, chip: &mut Chip, hooks: &mut dyn Hooks) {
        for core in CoreId::all(self.pairs.len()) {
            self.catch_up(core, Cycle::NEVER.ticks(), engine, chip, hooks);
        }
    }

    /// `changer` has changed code since its notes numbered `earlier`. The others' leaders ran the old code.
    fn finish_old_code(
        &mut self,
        changer: CoreId,
        earlier: usize,
        engine: &mut Engine,
        chip: &mut Chip,
        hooks: &mut dyn Hooks,
    ) {
        for core in CoreId::all(self.pairs.len()).filter(|&core| core != changer) {
            let Pair { trailer, goal, .. } = &self.pairs[core.index()];
            if trailer.position < *goal {
                let notes = self.pairs[changer.index()].bond.notes.range(earlier..).copied().collect();
                self.pairs[core.index()].bond.later_notes = notes;
                self.catch_up(core, Cycle::NEVER.ticks(), engine, chip, hooks);
                self.pairs[core.index()].bond.later_notes.clear();
            }
        }
    }

    /// Runs a trailer to its leader's position, or until `end`.
    fn catch_up(
        &mut self,
        core: CoreId,
        end: u64,
        engine: &mut Engine,
        chip: &mut Chip,
        hooks: &mut dyn Hooks,
    ) {
        loop {
            let Pair { trailer, goal, .. } = &self.pairs[core.index()];
            if self.has_failed || trailer.position >= *goal || trailer.clock >= end {
                return;
            }
            let (before, position) = (trailer.position, next_checksum(trailer.position).min(*goal));
            let stop = self.run_trailer(core, Budget { clock: end, position }, engine, chip, hooks);
            let Pair { trailer, bond, last_compared, .. } = &mut self.pairs[core.index()];
            if bond.is_astray {
                self.fail(Cause::Checksum, core);
            } else if stop != Stop::Budget {
                self.fail(Cause::Trap, core);
            } else if trailer.position != before && trailer.position.is_multiple_of(CHECKSUM_INTERVAL) {
                self.statistics.checksums_compared += 1;
                let own = std::mem::take(&mut trailer.checksum);
                match bond.take_note() {
                    Some(Note::Checksum(leaders)) if leaders == own => *last_compared = trailer.position,
                    _ => self.fail(Cause::Checksum, core),
                }
            }
        }
    }

    fn run_trailer(
        &mut self,
        core: CoreId,
        budget: Budget,
        engine: &mut Engine,
        chip: &mut Chip,
        hooks: &mut dyn Hooks,
    ) -> Stop {
        let Pair { trailer, bond, .. } = &mut self.pairs[core.index()];
        chip.run_in(Seat { group: Group::Redundant, core }, trailer.space);
        let (started, leader) = (trailer.clock, CoreBus { chip, seat: leader_seat(core) });
        let bus = &mut TrailerBus { leader, space: trailer.space, bond, coupling: &mut *self.coupling };
        let stop = engine.run(trailer, bus, budget, hooks);
        pay(trailer, &mut bond.pace.trailer_owes);
        trailer.running_ticks += trailer.clock - started;
        stop
    }
}

impl Pair {
    fn start_from(&mut self, leader: &SavedCpu, clock: u64) {
        self.trailer.restore(leader);
        self.trailer.clock = clock;
        (self.goal, self.last_compared) = (self.trailer.position, self.trailer.position);
        let bond = &mut self.bond;
        bond.notes.clear();
        (bond.overdue, bond.link, bond.is_astray) = (0, None, false);
    }
}

struct Coupled<'a> {
    pairs: &'a mut Pairs,
    memory: ChipGroup<'a>,
}

impl Coupled<'_> {
    /// The trailer must take the same trap in the same state.
    fn compare_at_kernel(
        &mut self,
        engine: &mut Engine,
        leader: &Cpu,
        trap: Option<Trap>,
        hooks: &mut dyn Hooks,
    ) {
        let (pairs, core) = (&mut *self.pairs, leader.id);
        let budget = Budget { clock: Cycle::NEVER.ticks(), position: leader.position + 1 };
        let mut own_trap = None;
        if trap.is_some() {
            let Stop::Trap(own) = pairs.run_trailer(core, budget, engine, self.memory.chip, hooks) else {
                return pairs.fail(Cause::Trap, core);
            };
            own_trap = Some(own);
        }
        let Pair { trailer: cpu, bond, .. } = &pairs.pairs[core.index()];
        hooks.notice(&Notice::EntersKernel { cpu, trap: own_trap, memory: &View(&self.memory, cpu.space) });
        if bond.is_astray || digest::of_core(cpu, own_trap) != digest::of_core(leader, trap) {
            pairs.fail(Cause::SystemCall, core);
        }
    }
}

impl GroupMemory for Coupled<'_> {
    fn run(&mut self, engine: &mut Engine, cpu: &mut Cpu, budget: Budget, hooks: &mut dyn Hooks) -> Stop {
        let Pairs { pairs, coupling, .. } = &mut *self.pairs;
        let Pair { bond, goal, code_changes, .. } = &mut pairs[cpu.id.index()];
        let changes_before = self.memory.chip.code_changes();
        if *code_changes != changes_before {
            self.memory.chip.empty_trailers_code(cpu.id);
        }
        pay(cpu, &mut bond.pace.leader_owes);
        // A debugger has taken a trap away, and the access is made again.
        bond.notes.pop_back_if(|note| matches!(note, Note::Trap(..)));
        bond.overdue = bond.notes.len();

        let (before, earlier, Bond { notes, pace, .. }) = (cpu.position, bond.overdue, &mut *bond);
        let (space, coupling) = (cpu.space, &mut **coupling);
        let stop = engine.run(
            cpu,
            &mut LeaderBus { bus: self.memory.bus(cpu), space, notes, pace, coupling },
            budget,
            hooks,
        );
        if cpu.position != before && cpu.position.is_multiple_of(CHECKSUM_INTERVAL) {
            notes.push_back(Note::Checksum(cpu.checksum));
        }
        (*goal, *code_changes) = (cpu.position, self.memory.chip.code_changes());

        let has_changed_code = *code_changes != changes_before;
        let end =
            if has_changed_code || coupling.shields_trailers() { Cycle::NEVER.ticks() } else { budget.clock };
        if has_changed_code {
            self.pairs.finish_old_code(cpu.id, earlier, engine, self.memory.chip, hooks);
        }
        self.pairs.catch_up(cpu.id, end, engine, self.memory.chip, hooks);
        let bond = &mut self.pairs.pairs[cpu.id.index()].bond;
        bond.overdue = bond.notes.len();
        pay(cpu, &mut bond.pace.leader_owes);
        stop
    }

    fn enter_kernel(
        &mut self,
        engine: &mut Engine,
        cpu: &mut Cpu,
        trap: Option<Trap>,
        hooks: &mut dyn Hooks,
    ) {
        self.pairs.catch_all_up(engine, self.memory.chip, hooks);
        if !self.pairs.has_failed {
            self.compare_at_kernel(engine, cpu, trap, hooks);
        }
        let Pairs { pairs, coupling, .. } = &mut *self.pairs;
        let Pair { trailer, bond, .. } = &mut pairs[cpu.id.index()];
        cpu.clock += std::mem::take(&mut bond.pace.leader_owes);
        if cpu.thread.is_some() {
            bond.pace.meet(bond.pace.stamp(cpu.clock), trailer.clock, coupling.meeting_latency());
            cpu.clock += std::mem::take(&mut bond.pace.leader_owes);
            (bond.pace.trailer_owes, bond.meetings) = (0, bond.meetings + 1);
        }
        self.memory.enter_kernel(engine, cpu, trap, hooks);
    }

    fn leave_kernel(&mut self, leader: &Cpu, hooks: &mut dyn Hooks) {
        let Pairs { pairs, coupling, has_failed, .. } = &mut *self.pairs;
        if *has_failed {
            return;
        }
        let pair = &mut pairs[leader.id.index()];
        pair.start_from(&leader.save(), leader.clock);
        let cpu = &mut pair.trailer;
        (cpu.kernel_ticks, cpu.copy_ticks) = (leader.kernel_ticks, leader.copy_ticks);
        coupling.has_met(leader.id, leader.clock);
        hooks.notice(&Notice::LeavesKernel { cpu, memory: &View(&self.memory, cpu.space) });
    }

    fn backing(&self) -> &Memory {
        self.memory.backing()
    }

    fn remap(&mut self, cpu: &Cpu, space: SpaceId, change: &MapChange) {
        self.memory.remap(cpu, space, change);
        self.memory.chip.drop_trailers_free_lines();
        for Pair { trailer, bond, .. } in &mut self.pairs.pairs {
            if !self.memory.chip.has_link(leader_seat(trailer.id)) {
                bond.link = None;
            }
        }
    }

    fn read(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.memory.chip.read_for_pair(cpu.id, cpu.position, space, address, bytes);
    }

    fn write(&mut self, cpu: &Cpu, space: SpaceId, address: VirtAddr, bytes: &[u8]) {
        self.memory.chip.write_for_pair(cpu.id, cpu.position, space, address, bytes);
    }

    fn peek(&self, space: SpaceId, address: VirtAddr, bytes: &mut [u8]) {
        self.memory.peek(space, address, bytes);
    }

    fn waiting_since(&self, cpu: &Cpu) -> Option<Cycle> {
        self.memory.waiting_since(cpu)
    }

    fn take_written(&mut self) -> Vec<SpaceAddr> {
        self.memory.take_written()
    }
}
