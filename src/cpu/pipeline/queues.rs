//! The kinds of thing that an instruction holds on its way. Each is told at once when it will be let go.

use std::collections::VecDeque;
use std::ops::Range;

/// Places that are given back in the order in which they were taken.
#[derive(Clone, Debug)]
pub struct InOrder {
    /// A ring of the cycles from which each place is free.
    free: Box<[u64]>,
    oldest: usize,
}

impl InOrder {
    pub fn new(places: u64) -> InOrder {
        InOrder { free: vec![0; places as usize].into(), oldest: 0 }
    }

    fn after(&self, place: usize, distance: usize) -> usize {
        if place + distance < self.free.len() { place + distance } else { place + distance - self.free.len() }
    }

    /// The cycle from which `count` places are free.
    pub fn room_for(&self, count: u8) -> u64 {
        if count == 0 { 0 } else { self.free[self.after(self.oldest, usize::from(count) - 1)] }
    }

    /// Takes `count` places, up to and including `last_cycle`.
    pub fn hold(&mut self, count: u8, last_cycle: u64) {
        for _ in 0..count {
            self.free[self.oldest] = last_cycle + 1;
            self.oldest = self.after(self.oldest, 1);
        }
    }
}

/// Places that are given back in any order.
#[derive(Clone, Debug)]
pub struct IssueQueue {
    /// The cycles from which each place is free, earliest first.
    free: VecDeque<u64>,
}

impl IssueQueue {
    pub fn new(places: u64) -> IssueQueue {
        IssueQueue { free: vec![0; places as usize].into() }
    }

    pub fn room(&self) -> u64 {
        self.free[0]
    }

    pub fn hold_until(&mut self, issued: u64) {
        self.free.pop_front();
        insert_in_order(&mut self.free, issued, |&free| free);
    }
}

/// Most things belong at the back, or near it.
fn insert_in_order<T>(queue: &mut VecDeque<T>, item: T, time: impl Fn(&T) -> u64) {
    let (mut place, own) = (queue.len(), time(&item));
    queue.push_back(item);
    while place > 0 && time(&queue[place - 1]) > own {
        queue.swap(place - 1, place);
        place -= 1;
    }
}

/// A functional unit.
#[derive(Clone, Debug, Default)]
pub struct Unit {
    /// The cycles in which it takes no other instruction, earliest first.
    busy: VecDeque<Range<u64>>,
}

impl Unit {
    /// The first cycle from `earliest` on that begins `cycles` free ones.
    pub fn first_gap(&self, earliest: u64, cycles: u64) -> u64 {
        if self.busy.back().is_none_or(|last| last.end <= earliest) {
            return earliest;
        }
        let mut start = earliest;
        for busy in &self.busy {
            if busy.start >= start + cycles {
                break;
            }
            start = start.max(busy.end);
        }
        start
    }

    /// Nothing will be asked again about the cycles before `now`.
    pub fn book(&mut self, cycles: Range<u64>, now: u64) {
        while self.busy.pop_front_if(|busy| busy.end <= now).is_some() {}
        match self.busy.back_mut() {
            Some(last) if last.end == cycles.start => last.end = cycles.end,
            _ => insert_in_order(&mut self.busy, cycles, |busy| busy.start),
        }
    }
}
