//! `--stats-every`: what a run did in each stretch of so many cycles.

use serde::{Deserialize, Serialize};

use crate::machine::Machine;
use crate::units::{Cycle, Group, TICKS_PER_CYCLE};

/// At this many, every second reading is dropped, and the stretches are twice as long from then on.
const READING_LIMIT: usize = 1 << 17;

/// The checked group's figures, but for the stalls.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Interval {
    pub start_cycle: u64,
    pub cycles: u64,
    pub instructions: u64,
    /// Of all cores together.
    pub ipc: f64,
    pub l1d_misses: u64,
    pub l1i_misses: u64,
    pub l2_misses: u64,
    pub orders_recorded: u64,
    /// The redundant cores' waits for grants, and for execution orders.
    pub stall_cycles: u64,
    pub order_stall_cycles: u64,
}

/// A cycle, and the counts up to it in the order of `Interval`'s.
type Reading = (Cycle, [u64; 7]);

#[derive(Clone)]
pub struct Intervals {
    length: u64,
    readings: Vec<Reading>,
    pub due: Cycle,
}

impl Intervals {
    pub fn new(length: Option<u64>) -> Intervals {
        Intervals {
            length: length.unwrap_or(0),
            readings: Vec::new(),
            due: length.map_or(Cycle::NEVER, |_| Cycle(0)),
        }
    }

    fn add(&mut self, (now, mut counts): Reading) {
        self.readings.pop_if(|(last, _)| *last == now);
        if self.readings.len() == READING_LIMIT {
            self.readings = self.readings.iter().copied().step_by(2).collect();
            self.length *= 2;
        }
        // What a rollback has undone is not counted again.
        if let Some((_, earlier)) = self.readings.last() {
            counts = std::array::from_fn(|index| counts[index].max(earlier[index]));
        }
        self.readings.push((now, counts));
        let first = self.readings[0].0;
        self.due = first + ((now - first) / self.length + 1).saturating_mul(self.length);
    }
}

impl Machine {
    /// Before a round that starts when a reading is due. A functional stretch has none.
    pub(in crate::machine) fn read_interval(&mut self) {
        match self.reading() {
            Some(reading) => self.intervals.add(reading),
            None => self.intervals.due = Cycle::NEVER,
        }
    }

    fn reading(&mut self) -> Option<Reading> {
        let (chip, first) = (self.chip()?, &self.checked.first);
        let [mut l1d, mut l1i, mut l2] = [0; 3];
        for caches in first.cpus.iter().map(|cpu| chip.cache_statistics(Group::Checked, cpu.id)) {
            l1d += caches.load_misses + caches.store_misses;
            l1i += caches.fetch_misses;
            l2 += caches.l2_misses;
        }
        let [orders, grant_ticks, order_ticks] = self.protection.as_mut().map_or([0; 3], |protection| {
            let replay =
                protection.lane.with(|redundant| redundant.replayer.statistics.clone()).unwrap_or_default();
            [protection.orders_so_far(), replay.grant_stall_ticks, replay.order_stall_ticks]
        });
        let [grants, waits] = [grant_ticks, order_ticks].map(|ticks| ticks / TICKS_PER_CYCLE);
        Some((self.checked.now, [self.checked.first.instructions(), l1d, l1i, l2, orders, grants, waits]))
    }

    /// Up to now, so the last can be short.
    pub(in crate::machine) fn intervals(&mut self) -> Vec<Interval> {
        let mut intervals = self.intervals.clone();
        if let Some(reading) = self.reading().filter(|_| !intervals.readings.is_empty()) {
            intervals.add(reading);
        }
        let between = |&[(start, earlier), (end, later)]: &[Reading; 2]| {
            let [
                instructions,
                l1d_misses,
                l1i_misses,
                l2_misses,
                orders_recorded,
                stall_cycles,
                order_stall_cycles,
            ] = std::array::from_fn(|index| later[index] - earlier[index]);
            Interval {
                start_cycle: start.0,
                cycles: end - start,
                instructions,
                ipc: instructions as f64 / (end - start) as f64,
                l1d_misses,
                l1i_misses,
                l2_misses,
                orders_recorded,
                stall_cycles,
                order_stall_cycles,
            }
        };
        intervals.readings.array_windows().map(between).collect()
    }
}
