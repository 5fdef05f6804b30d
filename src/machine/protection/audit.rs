//! What a group must hold if no fault is hiding in it.

use super::{Lane, Protection};
use crate::chip::Chip;
use crate::units::Group;

impl Protection {
    /// The segments that the first-run has finished, verified or not.
    pub fn closed_segments(&self) -> u64 {
        self.totals.segments + self.unverified.len() as u64
    }

    /// If the group holds just the verified memory and what comparisons still have to confirm,
    /// returns how many segments are verified once they have. `chip` is the checked group's.
    pub fn audit(&mut self, chip: &Chip, group: Group) -> Option<u64> {
        let is_ahead = group == Group::Checked || matches!(self.lane, Lane::Apart(_));
        let mut expected = self.verified_memory.clone();
        if is_ahead {
            for segment in &self.unverified {
                segment.recorded.delta.apply(&mut expected);
            }
        } else if self.unverified.front().is_some_and(|segment| segment.recorded.delta.changes_mappings()) {
            // There is no telling which of the changes the replay-run has made so far.
            return None;
        }
        let holds = if group == Group::Checked {
            for (space, change) in self.recorder.changes() {
                expected.apply(*space, change);
            }
            chip.holds_but_for_written(group, &expected)
        } else {
            self.lane.with(|redundant| {
                !redundant.injector.has_latent_errors()
                    && redundant.own_chip().unwrap_or(chip).holds_but_for_written(group, &expected)
            })?
        };
        holds.then(|| 1 + if is_ahead { self.closed_segments() } else { self.totals.segments })
    }
}
