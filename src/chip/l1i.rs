//! An instruction cache. Replacement is first in, first out, so a hit changes nothing and a core
//! may skip the fetches that it knows would hit.

use crate::settings::Settings;
use crate::units::LineAddr;

#[derive(Clone)]
pub struct L1i {
    lines: Vec<Option<LineAddr>>,
    data: Vec<u8>,
    /// By set, the way to replace next.
    oldest: Vec<u8>,
    ways: usize,
    line: usize,
}

impl L1i {
    pub fn new(settings: &Settings) -> L1i {
        let (size, ways, line) =
            (settings.l1i_size as usize, settings.l1i_ways as usize, settings.line as usize);
        L1i {
            lines: vec![None; size / line],
            data: vec![0; size],
            oldest: vec![0; size / line / ways],
            ways,
            line,
        }
    }

    fn set_of(&self, line: LineAddr) -> usize {
        (line.0 >> self.line.trailing_zeros()) as usize & (self.oldest.len() - 1)
    }

    pub fn find(&self, line: LineAddr) -> Option<usize> {
        let first = self.set_of(line) * self.ways;
        (first..first + self.ways).find(|&slot| self.lines[slot] == Some(line))
    }

    /// Returns the line's slot, and the line that was in it.
    pub fn fill(&mut self, line: LineAddr, bytes: &[u8]) -> (usize, Option<LineAddr>) {
        let set = self.set_of(line);
        let way = usize::from(self.oldest[set]);
        self.oldest[set] = ((way + 1) % self.ways) as u8;
        let slot = set * self.ways + way;
        self.data_mut(slot).copy_from_slice(bytes);
        (slot, self.lines[slot].replace(line))
    }

    pub fn invalidate(&mut self, line: LineAddr) {
        if let Some(slot) = self.find(line) {
            self.lines[slot] = None;
        }
    }

    pub fn clear(&mut self) {
        self.lines.fill(None);
    }

    pub fn lines(&self) -> impl Iterator<Item = LineAddr> {
        self.lines.iter().flatten().copied()
    }

    pub fn data(&self, slot: usize) -> &[u8] {
        &self.data[slot * self.line..][..self.line]
    }

    pub fn data_mut(&mut self, slot: usize) -> &mut [u8] {
        &mut self.data[slot * self.line..][..self.line]
    }
}
