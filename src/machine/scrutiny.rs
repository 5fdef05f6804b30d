//! What an experiment may ask of a machine between rounds, to learn early what a fault has come to.

use super::{Detection, Machine, Snapshot, System};
use crate::chip::{Chip, Flip, Footprint};
use crate::cpu::Cpu;
use crate::units::{Cycle, Group};

impl Machine {
    /// The checked group's, unless the mode is functional.
    pub fn chip(&self) -> Option<&Chip> {
        if let System::Chip(chip) = &self.checked.system { Some(chip) } else { None }
    }

    /// When the checked group last left the kernel. After an exit, that is the end of the first-run.
    pub fn last_visit(&self) -> Cycle {
        self.checked.first.last_visit()
    }

    pub fn closed_segments(&self) -> u64 {
        self.protection.as_ref().map_or(0, |protection| protection.closed_segments())
    }

    pub fn verified_segments(&self) -> u64 {
        self.protection.as_ref().map_or(0, |protection| protection.totals.segments)
    }

    pub fn detections(&self) -> &[Detection] {
        self.protection.as_ref().map_or(&[], |protection| &protection.detections)
    }

    /// What each group has used of the checked group's chip since the last call.
    pub fn take_footprints(&mut self) -> Option<[Footprint; 2]> {
        let Some(chip) = self.checked.system.chip() else {
            return self.forwarded.as_mut()?.take_footprints();
        };
        Some([Group::Checked, Group::Redundant].map(|group| chip.take_footprint(group)))
    }

    /// Repeats a flip from another run, if the checked group's chip holds its entry.
    pub fn flip(&mut self, Flip { store, cell, bit, count, .. }: Flip) -> Option<()> {
        self.checked.system.chip()?.flip(store, cell, bit, count)
    }

    /// Under the replay scheme: if nothing is wrong with `group` that a comparison in progress would
    /// miss, returns how many segments are verified once those comparisons have passed.
    pub fn audit(&mut self, group: Group) -> Option<u64> {
        (!self.checked.injector.has_latent_errors()).then_some(())?;
        self.protection.as_mut()?.audit(self.checked.system.chip()?, group)
    }

    /// Whether the checked group is coherent, and has the registers, kernel and memory of `snapshot`.
    pub fn has_rejoined(&self, snapshot: &Snapshot) -> bool {
        let other = snapshot.machine();
        let (ours, theirs) = (&self.checked.first, &other.checked.first);
        let state = |cpu: &Cpu| (cpu.save(), cpu.clock);
        ours.history == theirs.history
            && !self.checked.injector.has_latent_errors()
            && ours.cpus.iter().map(state).eq(theirs.cpus.iter().map(state))
            && (self.chip().zip(other.chip()))
                .is_some_and(|(ours, theirs)| ours.holds_the_same_as(theirs, Group::Checked))
    }
}
