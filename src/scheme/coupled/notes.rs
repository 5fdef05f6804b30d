//! What a leader has done and its trailer has yet to, and how the two wait for each other.

use reptfd_isa::Trap;

use crate::cpu::{Link, Slot};
use crate::units::{LineAddr, VirtAddr};

/// A time on a leader's clock, less all that it had been held back by then.
#[derive(Clone, Copy, Debug)]
pub struct Stamp(u64);

/// A leader's load or store, or the part of one that lies in one line.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub position: u64,
    pub address: VirtAddr,
    pub size: usize,
    pub is_store: bool,
    /// By the page table, which stands for the trailer's own TLB.
    pub line: LineAddr,
    /// Whether the leader's TLB gave another line, or let a store through that the page table would not.
    pub is_mistranslated: bool,
    /// In the line.
    pub offset: usize,
    /// Where the leader has the line. Only a fault leaves it without.
    pub slot: Option<Slot>,
    pub is_miss: bool,
    /// Whether the miss brought the line's bytes, and not only the right to store.
    pub is_filled: bool,
    pub changes_code: bool,
    /// What it loaded, or what it overwrote.
    pub value: u64,
    pub asked: Stamp,
    pub answered: Stamp,
}

impl Access {
    /// Puts back in the bytes of its line what it overwrote.
    pub fn undo(&self, line: &mut [u8]) {
        if self.is_store {
            self.put(line, self.value);
        }
    }

    pub(super) fn put(&self, line: &mut [u8], value: u64) {
        line[self.offset..][..self.size].copy_from_slice(&value.to_le_bytes()[..self.size]);
    }
}

/// Up to eight bytes, as a number.
pub fn value_of(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word[..bytes.len()].copy_from_slice(bytes);
    u64::from_le_bytes(word)
}

#[derive(Clone, Copy, Debug)]
pub enum Note {
    Access(Access),
    /// An access to this address trapped.
    Trap(VirtAddr, Trap),
    /// What an `sc` found of its link.
    Link(Link),
    /// A serialising instruction is complete.
    Serialised(Stamp),
    Checksum(u32),
}

/// The waits of a pair, in ticks. A core's clock is moved on only between its stretches.
#[derive(Clone, Debug, Default)]
pub struct Pace {
    /// All that the leader has been held back.
    pub held: u64,
    /// What is yet to be added to each clock.
    pub leader_owes: u64,
    pub trailer_owes: u64,
}

impl Pace {
    /// The leader must owe nothing.
    pub fn stamp(&self, time: u64) -> Stamp {
        Stamp(time.wrapping_sub(self.held))
    }

    pub fn leader_time(&self, stamp: Stamp) -> u64 {
        stamp.0.wrapping_add(self.held)
    }

    /// The leader could not be at `stamp` before `until`. Returns what that costs it.
    pub fn hold_leader(&mut self, stamp: Stamp, until: u64) -> u64 {
        let wait = until.saturating_sub(self.leader_time(stamp));
        self.held += wait;
        self.leader_owes += wait;
        wait
    }

    /// The trailer, whose clock says `time`, cannot go on before `until`.
    pub fn hold_trailer(&mut self, time: u64, until: u64) {
        self.trailer_owes += until.saturating_sub(time + self.trailer_owes);
    }

    /// Each waits for the other, and then for `latency`. Returns what that costs the leader.
    pub fn meet(&mut self, stamp: Stamp, trailer_time: u64, latency: u64) -> u64 {
        let parting = self.leader_time(stamp).max(trailer_time + self.trailer_owes) + latency;
        self.hold_trailer(trailer_time, parting);
        self.hold_leader(stamp, parting)
    }
}
