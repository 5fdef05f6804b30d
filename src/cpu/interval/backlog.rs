//! The work that a core has taken in and not finished, and what a further basic block adds to it.
//!
//! Times are cycles from *now*: the earliest at which the newest instruction could have been issued.
//! Whatever can no longer delay anything is dropped, so the same backlog soon comes round again.

use reptfd_isa::{Address, Class, Instruction, RegisterSet};

use super::Way;
use crate::cpu::basic_block::{BasicBlock, LENGTH_LIMIT};
use crate::cpu::parameters::{self, COMMIT_DELAY, Demand, Order, Queue};
use crate::settings::Settings;

pub type Time = u32;

/// What has waited for a place is dispatched in the next cycle, and issued in the one after.
const REFILL: Time = 2;

/// The reorder queue, the two files of physical registers, and the load and store queue.
pub type Places = [u16; 4];

/// What an instruction holds from dispatch to commit.
pub fn places_taken(demand: &Demand) -> Places {
    [1, demand.integer_results.into(), demand.float_results.into(), demand.uses_memory.into()]
}

pub fn all_places(settings: &Settings) -> Places {
    let registers = parameters::spare_registers(settings);
    [settings.window, registers, registers, settings.memory_queue].map(|places| places as u16)
}

/// Returns false, if there are too few.
pub fn take_places(left: &mut Places, taken: Places) -> bool {
    let mut fits = true;
    for (left, taken) in left.iter_mut().zip(taken) {
        fits &= *left >= taken;
        *left = left.saturating_sub(taken);
    }
    fits
}

/// Where a value is put. Memory is known only by how it is addressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Location {
    Register(u8),
    Memory { base: u8, offset: i16 },
}

impl Location {
    fn accessed_by(instruction: Instruction, class: Class) -> Option<Location> {
        (instruction.class() == class && instruction.op.row().address == Some(Address::Offset))
            .then(|| Location::Memory { base: instruction.rs() as u8, offset: instruction.simm() as i16 })
    }

    fn register(self) -> usize {
        let (Location::Register(register) | Location::Memory { base: register, .. }) = self;
        register.into()
    }
}

/// An instruction that waits for its unit, or still occupies it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Booking {
    start: Time,
    cycles: u16,
    unit: u8,
    queue: Queue,
}

/// An instruction that holds up commit. Nothing is dispatched beyond the places `left` until `free`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Barrier {
    left: Places,
    free: Time,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cost {
    /// By how much a basic block delays the last commit.
    pub cycles: u64,
    pub follows_misprediction: bool,
    /// By instruction, the cycles that an access could take longer without adding to that.
    pub slack: Box<[u8]>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Backlog {
    /// When each value that is still on its way can be used, in program order.
    values: Vec<(Location, Time)>,
    /// Earliest first.
    bookings: Vec<Booking>,
    barriers: Vec<Barrier>,
    /// Zero between basic blocks.
    pub now: Time,
    /// When all of it has committed.
    pub committed: Time,
    /// When the last basic block's branch is issued.
    resolved: Time,
    /// No access is issued before the first, and no instruction before the second.
    fenced: Time,
    serialised: Time,
    /// The instructions that can still join the last fetch group, and whether it has a branch.
    group_room: u8,
    group_has_branch: bool,
}

impl Backlog {
    /// Adds `basic_block`, which is reached by `way`.
    pub fn add(&mut self, way: Way, basic_block: &BasicBlock, settings: &Settings) -> Cost {
        let committed_before = self.committed;
        self.follow(way, settings);
        let mut issued = [0; LENGTH_LIMIT + 1];
        for (index, issued) in issued[..basic_block.len()].iter_mut().enumerate() {
            *issued = self.add_instruction(basic_block, index, |issued| issued, settings);
        }
        let cost = Cost {
            cycles: (self.committed - committed_before).into(),
            follows_misprediction: way.is_mispredicted,
            slack: self.slack(basic_block, &issued),
        };
        self.rebase(settings);
        cost
    }

    fn slack(&self, basic_block: &BasicBlock, issued: &[Time]) -> Box<[u8]> {
        let end = self.committed - COMMIT_DELAY as Time;
        let mut slack = vec![0; basic_block.len()];
        // By register, when the rest of the basic block needs it at the latest.
        let mut needed = [end; RegisterSet::CONDITION_CODES + 1];
        for (index, demand) in basic_block.demands.iter().enumerate().rev() {
            let results =
                demand.writes.indices().map(|register| std::mem::replace(&mut needed[register], end));
            let latest = results.min().unwrap_or(end).saturating_sub(demand.latency.into());
            for register in demand.reads.indices() {
                needed[register] = needed[register].min(latest);
            }
            if demand.uses_memory && demand.order == Order::Free {
                slack[index] = latest.saturating_sub(issued[index]).try_into().unwrap_or(u8::MAX);
            }
        }
        slack.into()
    }

    /// Fetching goes on after a branch.
    pub fn follow(&mut self, way: Way, settings: &Settings) {
        if way.is_mispredicted {
            self.now = self.now.max((self.resolved + settings.stages as Time).saturating_sub(1));
        } else if way.is_taken {
            self.now += settings.taken_branch_penalty as Time;
        }
        if way.is_mispredicted || way.is_taken {
            self.group_room = 0;
        }
        self.resolved = 0;
    }

    /// Returns when the instruction is issued. `line_is_in` is told that, and says from when it goes on
    /// as a hit.
    #[inline]
    pub fn add_instruction(
        &mut self,
        basic_block: &BasicBlock,
        index: usize,
        line_is_in: impl FnOnce(Time) -> Time,
        settings: &Settings,
    ) -> Time {
        let (instruction, demand) = (basic_block.instructions[index], &basic_block.demands[index]);
        self.fetch(instruction, basic_block.address_of(index), settings);
        self.dispatch(demand, settings);
        let issued = self.book(demand, self.ready(instruction, demand));
        self.finish(instruction, demand, issued, line_is_in(issued), settings);
        issued
    }

    fn fetch(&mut self, instruction: Instruction, pc: u64, settings: &Settings) {
        let is_branch = instruction.has_delay_slot();
        if self.group_room == 0 || (is_branch && self.group_has_branch) {
            self.now += 1;
            let rest_of_line = (settings.line - (pc & (settings.line - 1))) / 4;
            (self.group_room, self.group_has_branch) = (settings.width.min(rest_of_line) as u8, false);
        }
        self.group_room -= 1;
        self.group_has_branch |= is_branch;
    }

    /// Waits for room.
    fn dispatch(&mut self, demand: &Demand, settings: &Settings) {
        let (mut now, taken) = (self.now, places_taken(demand));
        self.barriers.retain_mut(|barrier| {
            if !take_places(&mut barrier.left, taken) {
                now = now.max(barrier.free);
            }
            barrier.free > now
        });
        let size = if demand.queue == Queue::Integer { settings.integer_queue } else { settings.fp_queue };
        if self.bookings.len() >= size as usize {
            let mut waiting = self.bookings.iter().rev().filter(|booking| booking.queue == demand.queue);
            now = waiting.nth(size as usize - 1).map_or(now, |leaving| now.max(leaving.start + 1));
        }
        self.bookings.retain(|booking| booking.start + Time::from(booking.cycles) > now);
        self.now = now;
    }

    /// When the instruction could be issued, if a unit were free.
    fn ready(&self, instruction: Instruction, demand: &Demand) -> Time {
        let loaded = Location::accessed_by(instruction, Class::Load);
        let mut ready = self.now.max(self.serialised);
        for &(location, time) in &self.values {
            if matches!(location, Location::Register(register) if demand.reads.contains(register.into()))
                || Some(location) == loaded
            {
                ready = ready.max(time);
            }
        }
        if demand.uses_memory {
            ready = ready.max(self.fenced);
        }
        if demand.order == Order::Free { ready } else { ready.max(self.committed) }
    }

    fn finish(
        &mut self,
        instruction: Instruction,
        demand: &Demand,
        issued: Time,
        hits: Time,
        settings: &Settings,
    ) {
        let is_posted = demand.writes.0 == 0;
        let done = if is_posted { issued } else { hits } + Time::from(demand.latency);
        self.produce(demand.writes, Location::accessed_by(instruction, Class::Store), done);

        let mut left = all_places(settings);
        take_places(&mut left, places_taken(demand));
        let committed = done + COMMIT_DELAY as Time;
        if committed > self.committed {
            self.committed = committed;
            self.barriers.push(Barrier { left, free: committed + REFILL });
        }
        if is_posted && hits > self.committed {
            // A store that misses keeps only its place in the load and store queue.
            left[..3].fill(u16::MAX);
            self.barriers.push(Barrier { left, free: hits + REFILL });
        }
        match demand.order {
            Order::Fence => self.fenced = done,
            Order::Alone => self.serialised = committed,
            Order::Free | Order::Oldest => {}
        }
        if instruction.has_delay_slot() {
            self.resolved = issued;
        }
    }

    /// Gives the instruction the unit that is free soonest, or the last of several. Returns when.
    fn book(&mut self, demand: &Demand, ready: Time) -> Time {
        let free_from = |unit: u8| {
            let mut start = ready;
            for booking in self.bookings.iter().filter(|booking| booking.unit == unit) {
                if booking.start < start + Time::from(demand.occupancy) {
                    start = start.max(booking.start + Time::from(booking.cycles));
                }
            }
            (start, unit)
        };
        let soonest = demand.units.clone().rev().map(free_from).min_by_key(|&(start, _)| start);
        let (start, unit) = soonest.expect("every instruction has a unit");
        let place = self.bookings.partition_point(|other| (other.start, other.unit) < (start, unit));
        self.bookings.insert(place, Booking { start, cycles: demand.occupancy, unit, queue: demand.queue });
        start
    }

    fn produce(&mut self, registers: RegisterSet, stored: Option<Location>, done: Time) {
        let now = self.now;
        self.values.retain(|&(location, time)| {
            time > now && !registers.contains(location.register()) && Some(location) != stored
        });
        self.values.extend(stored.map(|location| (location, done)));
        self.values.extend(registers.indices().map(|register| (Location::Register(register as u8), done)));
    }

    /// Makes `now` time zero.
    fn rebase(&mut self, settings: &Settings) {
        let now = std::mem::take(&mut self.now);
        self.values.retain_mut(|(_, time)| {
            *time = time.saturating_sub(now);
            *time > 0
        });
        self.bookings.retain_mut(|booking| {
            let end = (booking.start + Time::from(booking.cycles)).saturating_sub(now);
            booking.start = booking.start.saturating_sub(now);
            booking.cycles = (end - booking.start) as u16;
            end > 0
        });
        let rates = [settings.width, settings.integer_units, settings.fp_units, settings.memory_units];
        self.barriers.retain_mut(|barrier| {
            barrier.free = barrier.free.saturating_sub(now);
            // It matters only if its places can run out before it is gone.
            barrier
                .left
                .iter()
                .zip(rates)
                .any(|(&left, rate)| u64::from(left) < u64::from(barrier.free) * rate)
        });
        for time in [&mut self.committed, &mut self.resolved, &mut self.fenced, &mut self.serialised] {
            *time = time.saturating_sub(now);
        }
    }
}
