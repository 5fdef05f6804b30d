//! Passing over time in which nothing runs, so that a long latency costs the host nothing.

use super::{Lane, Protection};
use crate::machine::{Checked, Job, rounds};
use crate::units::Cycle;

impl Protection {
    /// After a round: with nothing to replay, a sleep or a stall has no sampling times in it.
    pub(in crate::machine) fn skip_idle_spans(&self, job: &Job, checked: &mut Checked) {
        let is_sampled = checked.now.0.is_multiple_of(job.settings.span);
        if is_sampled && !self.cut_requested && self.runs_first() && !self.is_replaying_in_rounds() {
            // A sleep may be a fault's doing, so the segment that asked for it still ends on time.
            let has_slept = self.recorder.input_bytes() != 0;
            let deadline = if has_slept { self.segment_start + job.settings.segment } else { Cycle::NEVER };
            let deadline = deadline.min(checked.first.watchdog.last_quiet_cycle());
            checked.now = checked.now.max(checked.first.next_activity().min(deadline));
        }
    }

    /// Before a round: the run is just what it would be if the empty ones had been run.
    pub(super) fn skip_empty_rounds(&mut self, job: &Job, checked: &mut Checked) {
        let event = self.next_first_run_event(job, checked).min(checked.injector.next_try());
        let event = event.min(checked.first.watchdog.last_quiet_cycle());
        let replay_event = match &self.lane {
            Lane::InRounds(redundant) => redundant.next_event(checked.now),
            Lane::Apart(apart) if !apart.owes_verdict() || self.is_working(job, checked) => Cycle::NEVER,
            Lane::Apart(_) => checked.now,
            Lane::Coupled(_) => Cycle::NEVER,
        };
        let skipped = rounds::skip_to(event.min(replay_event), &mut checked.now, &job.settings);
        if self.runs_first() {
            checked.first.skip_rounds(skipped);
        }
        if let Lane::InRounds(redundant) = &mut self.lane {
            redundant.skip_rounds(skipped);
        }
    }

    /// A cycle in the next round in which the checked group may change.
    fn next_first_run_event(&self, job: &Job, checked: &Checked) -> Cycle {
        let (now, span) = (checked.now, job.settings.span);
        if !self.runs_first() {
            return Cycle::NEVER;
        }
        // Once a span has been sampled, the empty ones after it matter only if they end the segment.
        let is_quiet = now.0.is_multiple_of(span) && self.is_replaying_in_rounds() && !self.cut_requested;
        let sampled = match is_quiet {
            true => self.segment_start + job.settings.segment,
            false => rounds::next_sampling_time(now, &job.settings),
        };
        checked.first.next_activity().min(Cycle(sampled.min(job.max_cycles).0.saturating_sub(1)))
    }

    fn is_replaying_in_rounds(&self) -> bool {
        matches!(&self.lane, Lane::InRounds(redundant) if !redundant.is_idle())
    }
}
