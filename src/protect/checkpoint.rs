//! What a segment did to memory: enough to bring the verified copy up to its end, and no more.

use std::ops::Range;

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::Xxh3;

use super::GroupMemory;
use crate::memory::{MapChange, Memory, Originals, PAGE_SIZE, SpaceAddr};
use crate::units::SpaceId;

#[derive(Clone, Debug, Default)]
pub struct Delta {
    changes: Vec<(SpaceId, MapChange)>,
    lines: Vec<SpaceAddr>,
    bytes: Vec<u8>,
}

impl Delta {
    /// Copies out the lines that the group has written since its last boundary. From here on they
    /// are in storage that is assumed safe.
    pub fn capture(memory: &mut dyn GroupMemory, changes: Vec<(SpaceId, MapChange)>, line: u64) -> Delta {
        let lines = memory.take_written();
        let mut bytes = vec![0; lines.len() * line as usize];
        for (start, place) in runs(&lines, line as usize) {
            memory.peek(start.space(), start.address(), &mut bytes[place]);
        }
        Delta { changes, lines, bytes }
    }

    pub fn changes_mappings(&self) -> bool {
        !self.changes.is_empty()
    }

    pub fn written_bytes(&self) -> u64 {
        self.bytes.len() as u64
    }

    /// Of which lines were written and what they hold.
    pub fn digest(&self) -> u64 {
        let mut digest = Xxh3::new();
        digest.update(&self.lines.iter().flat_map(|line| line.0.to_le_bytes()).collect::<Vec<u8>>());
        digest.update(&self.bytes);
        digest.digest()
    }

    pub fn apply(&self, memory: &mut Memory) {
        let mut relatives = FxHashSet::default();
        // Lines are listed where they ended up, so they go in after every change of mapping.
        for (space, change) in &self.changes {
            memory.apply(*space, change);
            if let MapChange::Fork { parent } = *change {
                relatives.extend([parent, *space]);
            } else if memory.mappings(*space).iter().len() == 0 {
                // Its id may go to an object next.
                relatives.remove(space);
            }
        }
        let line = self.bytes.len().checked_div(self.lines.len()).unwrap_or(0);
        let (mut rest, mut originals) = (&self.bytes[..], Originals::default());
        for lines in self.lines.chunk_by(|lower, upper| lower.space() == upper.space()) {
            let (space, bytes) = (lines[0].space(), &rest[..lines.len() * line]);
            rest = &rest[bytes.len()..];
            for (start, place) in runs(lines, line) {
                memory.write(space, start.address(), &bytes[place]);
            }
            // A child inherits its parent's written lines, and writing them has parted pages that `fork` shared.
            if relatives.contains(&space) {
                for page in lines.chunk_by(|lower, upper| lower.0 / PAGE_SIZE == upper.0 / PAGE_SIZE) {
                    memory.share_if_equal(space, page[0].address(), &mut originals);
                }
            }
        }
    }
}

/// Each run of adjacent lines, with its place among their bytes.
fn runs(lines: &[SpaceAddr], line: usize) -> impl Iterator<Item = (SpaceAddr, Range<usize>)> {
    let is_next = move |lower: &SpaceAddr, upper: &SpaceAddr| {
        lower.0 + line as u64 == upper.0 && lower.space() == upper.space()
    };
    let mut done = 0;
    lines.chunk_by(is_next).map(move |run| {
        let start = done;
        done += run.len() * line;
        (run[0], start..done)
    })
}
