//! What a redundant core waits for before a step.

use super::Replayer;
use crate::cpu::{Cpu, Hooks, Notice};
use crate::scheme::replay::script::Order;
use crate::units::CoreId;

/// The grant array. A sampling time is granted once every core has finished its blocks up to it.
///
/// It counts down the blocks that exist, so a core that is idle, asleep or finished has granted
/// already. Spans are numbered from the start of the segment, in full, so nothing wraps.
#[derive(Clone, Default)]
pub struct Grants {
    unfinished: Vec<u32>,
    /// By span, when its last block finished; once granted, the latest such time up to it.
    times: Vec<u64>,
    /// The spans below this are granted.
    granted: usize,
}

impl Grants {
    pub fn new(blocks_in_span: Vec<u32>) -> Grants {
        Grants { times: vec![0; blocks_in_span.len()], unfinished: blocks_in_span, granted: 0 }
    }

    pub fn finish_block(&mut self, span: usize, time: u64) {
        self.unfinished[span] -= 1;
        self.times[span] = self.times[span].max(time);
        while self.unfinished.get(self.granted) == Some(&0) {
            let earlier = self.granted.checked_sub(1).map_or(0, |span| self.times[span]);
            self.times[self.granted] = self.times[self.granted].max(earlier);
            self.granted += 1;
        }
    }

    /// When a block in `span` may start, if it may yet: its pending period begins two spans back.
    fn opening(&self, span: usize) -> Option<u64> {
        span.checked_sub(2).map_or(Some(0), |last| (last < self.granted).then(|| self.times[last]))
    }
}

/// Returns the ticks lost. A core with no thread waits by rights, and loses nothing by it.
#[inline]
fn wait(cpu: &mut Cpu, opening: u64, gate: &'static str, hooks: &mut dyn Hooks) -> u64 {
    let ticks = cpu.wait_until(opening) * u64::from(cpu.thread.is_some());
    if ticks != 0 {
        hooks.notice(&Notice::Stall { cpu, gate, ticks });
    }
    ticks
}

impl Replayer {
    /// Returns false if the core has to pause.
    pub(super) fn pass_gates(&mut self, core: CoreId, hooks: &mut dyn Hooks) -> bool {
        let cpu = &mut self.cpus[core.index()];
        let cursor = &mut self.cursors[core.index()];
        if let Some(block) = cursor.script.blocks.front().filter(|_| !cursor.granted && !self.ignore.periods)
        {
            let Some(opening) = self.grants.opening(block.span) else { return false };
            let stall = wait(cpu, opening, "grant", hooks);
            self.statistics.grant_stall_ticks += stall;
            self.statistics.stalled_blocks += u64::from(stall != 0);
            cursor.granted = true;
        }

        while let Some(&order) =
            self.cursors[core.index()].script.orders.front().filter(|o| o.position <= cpu.position)
        {
            let source = &self.cursors[order.source.index()];
            let release = source.script.releases.partition_point(|&release| release <= order.source_position);
            let Some(&time) = source.release_times.get(release) else { return false };
            self.statistics.order_stall_ticks += wait(cpu, time, "order", hooks);
            let Order { position, source, source_position } = order;
            hooks.notice(&Notice::Order { cpu, position, source, source_position });
            self.cursors[core.index()].script.orders.pop_front();
        }

        if let Some(visit) =
            self.cursors[core.index()].script.visits.front().filter(|v| v.position <= cpu.position)
        {
            if visit.number != self.next_visit {
                return false;
            }
            self.statistics.kernel_stall_ticks += wait(cpu, self.last_visit_time, "kernel", hooks);
        }
        true
    }
}
