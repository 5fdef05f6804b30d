//! A bounded queue from a leader to its trailer.

use std::collections::VecDeque;

use super::Trailing;
use super::notes::Stamp;

/// Times are in ticks.
#[derive(Clone)]
pub struct Conduit {
    places: usize,
    latency: u64,
    /// When the trailer took each of the last entries, oldest first.
    freed: VecDeque<u64>,
}

impl Conduit {
    pub fn new(places: u64, latency: u64) -> Conduit {
        Conduit { places: places as usize, latency, freed: VecDeque::new() }
    }

    /// The trailer takes what its leader had ready at `ready`. Returns whether the leader had to wait for a place.
    #[inline]
    pub fn pass(&mut self, trailing: &mut Trailing<'_, '_>, ready: Stamp) -> bool {
        let room = if self.freed.len() == self.places { self.freed.pop_front() } else { None };
        let wait = trailing.hold_leader(ready, room.unwrap_or(0));
        trailing.wait_for(ready, self.latency);
        self.freed.push_back(trailing.now());
        wait != 0
    }
}
