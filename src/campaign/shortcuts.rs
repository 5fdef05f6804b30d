//! Ways to run less of a trial. None should change its row, and the audit checks that on a sample.
//!
//! The problem: nearly all of a trial is either the golden run over again, or a wait for damage that will
//! never show. Each shortcut recognises one such stretch.
//!
//! ```text
//!   start ── snapshot ──► landing ── dormancy ──► first use ─────► detection ─────► end
//!     │                      │                        │                │
//!   never-lands     unused, overwritten    clean, rejoined, untimed  rollback
//! ```
//!
//! Those on the line skip a stretch, and those below it end the trial there.
//!
//! `snapshot`, `dormancy`, `never-lands`, `unused` and `overwritten` rest on determinism alone: the trial is
//! exactly the golden run, but for a fault that is yet to land or a flip that nothing uses.
//!
//! `clean`, `rejoined` and `rollback` end it in a state that a fault-free run could be in, but with other
//! timing. They assume that timing does not change the guest's result. The survey tests that, and where it or
//! the settings say otherwise they decline. `rollback` does not assume that a verified segment is right,
//! which is what a campaign is there to test: it needs a checkpoint that the fault cannot have touched.
//!
//! `untimed` assumes the same of a damaged guest. Once the caches are coherent, all damage is in registers
//! and memory, and the rest of the trial runs in functional mode.
//!
//! All but `snapshot` need a trial with one fault that strikes once.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::golden::Golden;
use super::timeline::Stretch;
use crate::chip::Footprint;
use crate::fault::{Fault, Landing, Mechanism, Site};
use crate::machine::{Machine, Snapshot};
use crate::scheme::Evidence;
use crate::units::{Cycle, Group};

/// A way to run less of a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shortcut {
    /// Starts from the last golden snapshot before the fault can land.
    Snapshot,
    /// Moves a flipped bit on to the last golden snapshot before it is used.
    Dormancy,
    /// The golden run sends no message that the fault could strike.
    NeverLands,
    /// The golden run never uses the flipped bit.
    Unused,
    /// Both groups went back to a checkpoint of the golden run.
    Rollback,
    /// Under replay: the struck group holds no damage, and the comparisons in progress passed.
    Clean,
    /// Under the other schemes: the machine is again in the golden run's state.
    Rejoined,
    /// With no protection: the struck register was written before anything read it.
    Overwritten,
    /// With no protection: the caches hid no damage, and the rest was run in functional mode.
    Untimed,
}

impl Shortcut {
    pub const ALL: [Shortcut; 9] = [
        Shortcut::Snapshot,
        Shortcut::Dormancy,
        Shortcut::NeverLands,
        Shortcut::Unused,
        Shortcut::Rollback,
        Shortcut::Clean,
        Shortcut::Rejoined,
        Shortcut::Overwritten,
        Shortcut::Untimed,
    ];

    /// The others skip a part of it.
    pub fn ends_a_trial(self) -> bool {
        !matches!(self, Shortcut::Snapshot | Shortcut::Dormancy)
    }
}

impl fmt::Display for Shortcut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Shortcut::Snapshot => "snapshot",
            Shortcut::Dormancy => "dormancy",
            Shortcut::NeverLands => "never-lands",
            Shortcut::Unused => "unused",
            Shortcut::Rollback => "rollback",
            Shortcut::Clean => "clean",
            Shortcut::Rejoined => "rejoined",
            Shortcut::Overwritten => "overwritten",
            Shortcut::Untimed => "untimed",
        })
    }
}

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

/// Where a trial can begin.
pub enum Start<'a> {
    Beginning,
    From(&'a Snapshot),
    /// Nowhere, since its fault never lands.
    Needless,
}

/// Those of `allowed` that hold for a trial with `faults`.
pub fn fit_for(faults: &[Fault], allowed: &[Shortcut]) -> Vec<Shortcut> {
    let strikes_once = matches!(faults, [fault] if !fault.model.is_stuck());
    allowed.iter().copied().filter(|&shortcut| strikes_once || shortcut == Shortcut::Snapshot).collect()
}

/// `faults` are in order of time.
pub fn starting_point<'a>(golden: &'a Golden, faults: &[Fault], allowed: &[Shortcut]) -> Start<'a> {
    let (fault, mut first_chance) = (&faults[0], Cycle(0));
    let group = fault.group.unwrap_or_default();
    if faults.len() == 1 && fault.site.mechanism() == Mechanism::Message && golden.has_footprints_of(group) {
        let has_target = |Footprint { traffic, .. }: &Footprint| match fault.site {
            Site::Memctl => traffic.in_controllers != 0,
            Site::NocReorder => traffic.writebacks != 0,
            _ => traffic.on_network != 0,
        };
        match golden.first_stretch(fault.cycle, group, has_target) {
            Some(start) => first_chance = start,
            None if allowed.contains(&Shortcut::NeverLands) => return Start::Needless,
            None => {}
        }
    }
    let is_in_time = |snapshot: &&Snapshot| snapshot.precedes(fault.cycle) || snapshot.now() <= first_chance;
    match golden.snapshots.iter().rev().find(is_in_time) {
        Some(snapshot) if allowed.contains(&Shortcut::Snapshot) => Start::From(snapshot),
        _ => Start::Beginning,
    }
}

/// What the golden run does with the bits that a fault has flipped.
pub enum Use {
    /// The footprints do not say, or the fault is no flip of stored bits.
    Unknown,
    Never,
    NotBefore(Cycle),
}

pub fn first_use(golden: &Golden, landing: &Landing) -> Use {
    let Some(flip) = landing.flip.filter(|_| golden.has_footprints_of(landing.group)) else {
        return Use::Unknown;
    };
    match golden.first_stretch(landing.cycle, landing.group, |footprint| footprint.meets(&flip)) {
        Some(cycle) => Use::NotBefore(cycle),
        // An unprotected run takes its memory, flips and all, into the functional stretch.
        None if golden.job.fast_forward.is_some() && !golden.job.scheme.protects() => Use::Unknown,
        None => Use::Never,
    }
}

/// What came of moving a flip on to a later snapshot.
pub enum Skip {
    /// No snapshot lies between now and its first use.
    TooShort,
    Made,
    /// Its line has gone by then, as an instruction cache drops lines without using them.
    Dropped,
}

/// Replaces `machine`, in which a fault has just landed, by the last snapshot up to `first_use`
/// with the same bits flipped.
pub fn skip_dormancy(golden: &Golden, landing: &Landing, first_use: Cycle, machine: &mut Machine) -> Skip {
    let last_before = golden.snapshots.iter().rev().find(|snapshot| snapshot.now() <= first_use);
    let Some((snapshot, flip)) = last_before.filter(|it| it.now() > machine.now()).zip(landing.flip) else {
        return Skip::TooShort;
    };
    let mut later = snapshot.restore();
    if later.flip(flip).is_none() {
        return Skip::Dropped;
    }
    later.inherit_code(machine);
    *machine = later;
    Skip::Made
}

/// Looks for proof that a fault which has landed can do no more harm.
pub struct Proof<'a> {
    golden: &'a Golden,
    allowed: &'a [Shortcut],
    /// The group that the fault can have damaged, unless it can have damaged both.
    struck: Option<Group>,
    /// Up to here nothing uses what the fault changed.
    dormant_until: Cycle,
    /// How many segments were closed before the fault could act. They are the golden run's.
    golden_segments: u64,
    /// How many segments must be verified before the damage, if any, is all in the group.
    settling_segments: u64,
    started: Cycle,
    next_search: Cycle,
    /// No damage was found, provided that this many segments verify.
    awaited_segments: Option<u64>,
    /// When to ask next whether the rest can be run without timing.
    next_untimed: Cycle,
}

impl<'a> Proof<'a> {
    /// `closed` segments had been closed before the round of the landing.
    pub fn new(
        golden: &'a Golden,
        allowed: &'a [Shortcut],
        site: Site,
        landing: &Landing,
        closed: u64,
        machine: &Machine,
    ) -> Proof<'a> {
        let in_log = site == Site::Log;
        let dormant_until =
            if let Use::NotBefore(cycle) = first_use(golden, landing) { cycle } else { Cycle(0) };
        // A register first gets the chance to be overwritten.
        let first_try = machine.now() + u64::from(site.mechanism() == Mechanism::Core);
        let may_end_untimed = golden.may_end_untimed && allowed.contains(&Shortcut::Untimed);
        Proof {
            next_untimed: if may_end_untimed { first_try } else { Cycle::NEVER },
            golden,
            allowed,
            struck: match site {
                Site::Log => Some(Group::Redundant),
                _ if site.reaches_both_groups() => None,
                _ => Some(landing.group),
            },
            dormant_until,
            golden_segments: closed,
            settling_segments: if in_log { machine.closed_segments() } else { 0 },
            started: machine.now(),
            next_search: machine.now(),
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

    /// The shortcut that can end the trial here, if any can.
    pub fn conclusion(&mut self, machine: &mut Machine) -> Option<Shortcut> {
        let Golden { job, cycles, minds_pauses, .. } = self.golden;
        if !job.scheme.protects() && self.allowed.contains(&Shortcut::Overwritten) && machine.is_overwritten()
        {
            return Some(Shortcut::Overwritten);
        } else if machine.now() + cycles * 3 / 2 > job.max_cycles {
            // So much time has been lost that even a fault-free machine might be taken to hang.
            return None;
        } else if machine.now() <= self.dormant_until {
            self.golden_segments = machine.closed_segments();
        }
        let shortcut = match job.scheme.design().evidence() {
            _ if !machine.detections().is_empty() => Shortcut::Rollback,
            Evidence::VerifiedMemory => Shortcut::Clean,
            Evidence::GoldenState | Evidence::GoldenStateAndVerdict => Shortcut::Rejoined,
        };
        let holds = match shortcut {
            _ if !self.allowed.contains(&shortcut) => false,
            // Either moves the times at which the first-run waits for the replay-run.
            Shortcut::Rollback | Shortcut::Clean if *minds_pauses => false,
            Shortcut::Rollback => self.is_back_in_the_golden_run(machine),
            _ => self.is_undamaged(machine),
        };
        holds.then_some(shortcut)
    }

    /// A copy to finish the trial on, if it is time to try that and the caches hide no damage.
    pub fn untimed_copy(&mut self, machine: &Machine) -> Option<Machine> {
        let now = Some(machine.now()).filter(|&now| now >= self.next_untimed)?;
        let copy = machine.untimed_copy();
        self.next_untimed = match copy {
            Some(_) => Cycle::NEVER,
            // Looking costs about as much as running these cycles.
            None => (now + ((now - self.started) / 4).max(32_768)).max(self.dormant_until),
        };
        copy
    }

    /// After a detection. All that then sets the trial apart is that its caches start empty.
    fn is_back_in_the_golden_run(&self, machine: &Machine) -> bool {
        self.golden.job.settings.rollback_hides_time
            && machine.detections().len() == 1
            && machine.verified_segments() <= self.golden_segments
    }

    fn is_undamaged(&mut self, machine: &mut Machine) -> bool {
        let verified = machine.verified_segments();
        let is_due = machine.now() >= self.next_search && verified >= self.settling_segments;
        if self.awaited_segments.is_none() && is_due {
            self.awaited_segments = self.search_for_damage(machine);
        }
        self.awaited_segments.is_some_and(|awaited| verified >= awaited)
    }

    /// If there is none to be seen, returns how many segments must verify to show that none is hidden.
    fn search_for_damage(&mut self, machine: &mut Machine) -> Option<u64> {
        let (job, now) = (&self.golden.job, machine.now());
        let snapshot = self.golden.snapshots.iter().find(|snapshot| snapshot.now() == now);
        let evidence = job.scheme.design().evidence();
        if evidence != Evidence::VerifiedMemory && snapshot.is_none() {
            return None;
        }
        // Damage that has lasted is likely to last, and looking costs time.
        self.next_search = now + (job.settings.segment / 4).max((now - self.started) / 4);
        match evidence {
            Evidence::VerifiedMemory => machine.audit(self.struck?),
            Evidence::GoldenStateAndVerdict => {
                machine.has_rejoined(snapshot?).then(|| machine.closed_segments() + 1)
            }
            Evidence::GoldenState => machine.has_rejoined(snapshot?).then_some(0),
        }
    }
}
