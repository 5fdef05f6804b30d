//! What an experiment may ask of a machine between rounds, to learn early what a fault has come to.

use reptfd_isa::Registers;

use crate::chip::{Chip, Flip, Footprint, Store, Traffic};
use crate::cpu::Cpu;
use crate::machine::{Detection, Machine, Snapshot, System};
use crate::units::{Cycle, Group, SpaceId};

impl Machine {
    /// The checked group's, unless the mode is functional.
    pub fn chip(&self) -> Option<&Chip> {
        if let System::Chip(chip) = &self.checked.system { Some(chip) } else { None }
    }

    /// When the checked group last left the kernel. After an exit, that is the end of the first-run.
    pub fn last_visit(&self) -> Cycle {
        self.checked.first.last_visit()
    }

    /// The checked group's so far.
    pub fn instructions(&self) -> u64 {
        self.checked.first.instructions()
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

    /// The cores of `group` that have a thread.
    pub fn busy_cores(&mut self, group: Group) -> u64 {
        let count = |cpus: &[Cpu]| cpus.iter().filter(|cpu| cpu.thread.is_some()).count() as u64;
        let protection = self.protection.as_mut().filter(|_| group == Group::Redundant);
        let replaying = protection.and_then(|it| it.lane.with(|redundant| count(&redundant.replayer.cpus)));
        // A core of a pair is busy when its partner is.
        replaying.unwrap_or_else(|| count(&self.checked.first.cpus))
    }

    fn ask_chip_of<T>(&mut self, group: Group, ask: impl Fn(&Chip) -> T) -> Option<T> {
        let protection = self.protection.as_mut().filter(|_| group == Group::Redundant);
        let apart = protection.and_then(|it| it.lane.with(|redundant| redundant.own_chip().map(&ask)));
        apart.flatten().or_else(|| self.chip().map(ask))
    }

    /// Functional mode has only memory.
    pub fn entries_in_use(&mut self, store: Store, group: Group) -> u64 {
        let counted = self.ask_chip_of(group, |chip| chip.count_cells(store, group));
        let in_memory = self.checked.system.backing().bytes_in_frames() / self.job.settings.line;
        counted.unwrap_or(if store == Store::Dram { in_memory } else { 0 })
    }

    pub fn traffic(&mut self, group: Group) -> Option<Traffic> {
        self.ask_chip_of(group, |chip| chip.traffic(group))
    }

    /// Those of each of the checked group's threads in `space`.
    pub fn registers_in(&self, space: SpaceId) -> Vec<Registers> {
        let first = &self.checked.first;
        let on_core =
            |tid| first.cpus.iter().find(|cpu| cpu.thread == Some(tid)).map(|cpu| cpu.registers.clone());
        let threads = first.kernel.threads().into_iter().filter(|thread| thread.space == space);
        threads.map(|thread| on_core(thread.tid).unwrap_or(thread.registers)).collect()
    }

    /// Whether the register that a fault struck last has been overwritten, with nothing having read it.
    pub fn is_overwritten(&self) -> bool {
        self.checked.injector.is_overwritten()
    }

    /// A copy of an unprotected, isolated run that goes on in functional mode, if its chip hides no damage.
    pub fn untimed_copy(&self) -> Option<Machine> {
        let is_plain = self.protection.is_none() && self.forwarded.is_none();
        let is_stuck =
            self.checked.injector.has_latent_errors() || self.checked.first.cpus.iter().any(Cpu::is_hung);
        let memory = self.chip().filter(|_| is_plain && !is_stuck)?.coherent_memory(Group::Checked)?;
        let mut copy = self.copy()?;
        copy.drop_timing(memory);
        Some(copy)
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
        if self.checked.injector.has_latent_errors() {
            return None;
        }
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
            && match (&self.checked.system, &other.checked.system) {
                (System::Chip(ours), System::Chip(theirs)) => ours.holds_the_same_as(theirs, Group::Checked),
                (System::Flat(ours), System::Flat(theirs)) => {
                    ours.memory().has_the_frames_of(theirs.memory())
                }
                _ => false,
            }
    }
}
