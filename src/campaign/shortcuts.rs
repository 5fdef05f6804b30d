//! Ways to run less of a trial, none of which changes its outcome or its latency.
//!
//! Some skip stretches in which the trial is exactly the golden run, but for a fault that is yet to
//! land or a flip that nothing uses. The others end it in a state that a fault-free run could be
//! in; the survey has made sure that such runs agree, whatever their timing.

use super::golden::{Golden, Stretch};
use crate::chip::Footprint;
use crate::fault::{Fault, Landing, Mechanism, Site};
use crate::machine::{Machine, Snapshot};
use crate::protect::Scheme;
use crate::units::{Cycle, Group};

impl Golden {
    /// Footprints are taken on the checked group's chip alone.
    fn has_footprints_of(&self, group: Group) -> bool {
        !self.stretches.is_empty() && (group == Group::Checked || self.job.settings.uncore_shared)
    }

    /// The start of the first stretch, from the one that holds `cycle`, whose footprint is `wanted`.
    fn first_stretch(
        &self,
        cycle: Cycle,
        group: Group,
        wanted: impl Fn(&Footprint) -> bool,
    ) -> Option<Cycle> {
        let first = self.stretches.partition_point(|stretch| stretch.start <= cycle).saturating_sub(1);
        let is_wanted = |stretch: &&Stretch| wanted(&stretch.footprints[group as usize]);
        self.stretches[first..].iter().find(is_wanted).map(|stretch| stretch.start)
    }
}

/// The last snapshot before the fault can land, if there is one; `None` if it never can.
pub fn starting_point<'a>(golden: &'a Golden, fault: &Fault) -> Option<Option<&'a Snapshot>> {
    let group = fault.group.unwrap_or_default();
    let mut first_chance = Cycle(0);
    if fault.site.mechanism() == Mechanism::Message && golden.has_footprints_of(group) {
        first_chance =
            golden.first_stretch(fault.cycle, group, |Footprint { traffic, .. }| match fault.site {
                Site::Memctl => traffic.in_controllers != 0,
                Site::NocReorder => traffic.writebacks != 0,
                _ => traffic.on_network != 0,
            })?;
    }
    let is_in_time = |snapshot: &&Snapshot| snapshot.precedes(fault.cycle) || snapshot.now() <= first_chance;
    Some(golden.snapshots.iter().rev().find(is_in_time))
}

/// Moves a machine in which a stored bit has just flipped on to the last snapshot before that bit
/// is used, and flips it there. `None` if it is never used.
pub fn skip_dormancy(golden: &Golden, landing: &Landing, machine: &mut Machine) -> Option<()> {
    let Some(flip) = landing.flip.filter(|_| golden.has_footprints_of(landing.group)) else {
        return Some(());
    };
    let first_use = golden.first_stretch(landing.cycle, landing.group, |footprint| footprint.meets(&flip))?;
    let last_before = golden.snapshots.iter().rev().find(|snapshot| snapshot.now() <= first_use);
    if let Some(snapshot) = last_before.filter(|snapshot| snapshot.now() > machine.now()) {
        let mut later = snapshot.restore();
        // An instruction cache drops lines without using them.
        later.flip(flip)?;
        later.inherit_code(machine);
        *machine = later;
    }
    Some(())
}

/// Looks for proof that a fault which has landed can do no more harm.
pub struct Proof<'a> {
    golden: &'a Golden,
    /// The group that the fault can have damaged.
    struck: Group,
    /// How many checkpoints were taken before the landing.
    clean_segments: u64,
    /// How many segments must be verified before the damage, if any, is all in the group.
    settling_segments: u64,
    started: Cycle,
    next_audit: Cycle,
    /// The machine was found clean, provided that this many segments verify.
    awaited_segments: Option<u64>,
}

impl<'a> Proof<'a> {
    /// `closed` segments had been closed before the round of the landing.
    pub fn new(
        golden: &'a Golden,
        site: Site,
        landing: &Landing,
        closed: u64,
        machine: &Machine,
    ) -> Proof<'a> {
        let in_log = site == Site::Log;
        Proof {
            golden,
            struck: if in_log { Group::Redundant } else { landing.group },
            clean_segments: closed,
            settling_segments: if in_log { machine.closed_segments() } else { 0 },
            started: machine.now(),
            next_audit: machine.now(),
            awaited_segments: None,
        }
    }

    /// The next time at which the machine can be compared with the golden run.
    pub fn next_look(&self, now: Cycle) -> Cycle {
        let snapshots = &self.golden.snapshots;
        snapshots
            .get(snapshots.partition_point(|snapshot| snapshot.now() <= now))
            .map_or(Cycle::NEVER, Snapshot::now)
    }

    pub fn is_complete(&mut self, machine: &mut Machine) -> bool {
        let (job, now, verified) = (&self.golden.job, machine.now(), machine.verified_segments());
        if now + self.golden.cycles * 3 / 2 > job.max_cycles {
            // So much time has been lost that even a fault-free machine might be taken to hang.
            return false;
        } else if !machine.detections().is_empty() {
            // A rollback leaves nothing but its checkpoint. Under replay, that is a state on which
            // both groups agreed in full, and one of them had no fault.
            return job.scheme == Scheme::Replay
                || self.struck == Group::Redundant
                || verified <= self.clean_segments;
        }
        if self.awaited_segments.is_none() && now >= self.next_audit && verified >= self.settling_segments {
            self.awaited_segments = self.audit(machine);
        }
        self.awaited_segments.is_some_and(|awaited| verified >= awaited)
    }

    fn audit(&mut self, machine: &mut Machine) -> Option<u64> {
        let (job, now) = (&self.golden.job, machine.now());
        let snapshot = self.golden.snapshots.iter().find(|snapshot| snapshot.now() == now);
        if job.scheme != Scheme::Replay && snapshot.is_none() {
            return None;
        }
        // Damage that has lasted is likely to last, and looking costs time.
        self.next_audit = now + (job.settings.segment / 4).max((now - self.started) / 4);
        match job.scheme {
            Scheme::Replay => machine.audit(self.struck),
            // A wrong result that has since been overwritten may still be in a checksum.
            Scheme::Pair => machine.has_rejoined(snapshot?).then(|| machine.closed_segments() + 1),
            Scheme::None => machine.has_rejoined(snapshot?).then_some(0),
        }
    }
}
