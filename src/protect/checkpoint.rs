//! What a segment did to memory: enough to bring the verified copy up to its end, and no more.

use xxhash_rust::xxh3::Xxh3;

use super::GroupMemory;
use crate::memory::{MapChange, Memory};
use crate::units::{LineAddr, VirtAddr};

#[derive(Clone, Debug, Default)]
pub struct Delta {
    changes: Vec<MapChange>,
    lines: Vec<LineAddr>,
    bytes: Vec<u8>,
}

impl Delta {
    /// Copies out the lines that the group has written since its last boundary. From here on they
    /// are in storage that is assumed safe.
    pub fn capture(memory: &mut dyn GroupMemory, changes: Vec<MapChange>, line: u64) -> Delta {
        let lines = memory.take_written();
        let mut bytes = vec![0; lines.len() * line as usize];
        for (address, place) in lines.iter().zip(bytes.chunks_mut(line as usize)) {
            memory.peek(VirtAddr(address.0), place);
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
        // Lines are listed where they ended up, so they go in after every change of mapping.
        self.changes.iter().for_each(|change| memory.apply(change));
        let mut bytes = &self.bytes[..];
        let line = self.bytes.len().checked_div(self.lines.len()).unwrap_or(0);
        for run in self.lines.chunk_by(|lower, upper| lower.0 + line as u64 == upper.0) {
            let (these, rest) = bytes.split_at(run.len() * line);
            memory.write(VirtAddr(run[0].0), these);
            bytes = rest;
        }
    }
}
