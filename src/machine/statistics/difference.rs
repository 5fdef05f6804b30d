//! What was counted between two readings of a run.

use super::{CacheUse, CoreStatistics, CoreTiming, Extent, ProtectionStatistics, ratio};

macro_rules! subtract {
    ($later:expr, $earlier:expr; $($field:ident),*) => {
        $( $later.$field = $later.$field.saturating_sub($earlier.$field); )*
    };
}

impl Extent {
    /// The counts since `earlier`. The times are the caller's to set.
    pub(in crate::machine) fn since(&self, earlier: &Extent) -> Extent {
        let mut extent = self.clone();
        subtract!(extent, earlier; instructions);
        if let (Some(later), Some(earlier)) = (&mut extent.protection, &earlier.protection) {
            later.subtract(earlier);
        }
        for (later, earlier) in extent.cores.iter_mut().zip(&earlier.cores) {
            later.subtract(earlier);
        }
        extent
    }
}

impl ProtectionStatistics {
    fn subtract(&mut self, earlier: &ProtectionStatistics) {
        subtract!(self, earlier; first_run_cycles, replay_cycles, checkpoint_cycles, checkpointed_bytes);
        subtract!(self, earlier; segments, blocks, stalled_blocks, orders_recorded, checksums_compared);
        subtract!(self, earlier; stall_cycles, order_stall_cycles, kernel_stall_cycles);
        subtract!(self, earlier; determinism_log_bytes, order_log_bytes, result_log_bytes, input_log_bytes);
        for (name, count) in &mut self.counters {
            *count = count.saturating_sub(earlier.counters.get(name).copied().unwrap_or(0));
        }
        let less = |later: Option<u64>, earlier: Option<u64>| later?.checked_sub(earlier?);
        self.orders_total = less(self.orders_total, earlier.orders_total);
        self.orders_inferred = less(self.orders_inferred, earlier.orders_inferred);
    }
}

impl CoreStatistics {
    fn subtract(&mut self, earlier: &CoreStatistics) {
        subtract!(self, earlier; instructions);
        if let Some((timing, earlier)) = self.timing.as_mut().zip(earlier.timing.as_ref()) {
            timing.subtract(earlier);
            timing.cpi = ratio(timing.busy_cycles, self.instructions);
        }
    }
}

impl CoreTiming {
    fn subtract(&mut self, earlier: &CoreTiming) {
        subtract!(self, earlier; busy_cycles, mispredictions, tlb_misses, page_faults);
        subtract!(self.cycle_stack, earlier.cycle_stack; tlb, page_fault, copy);
        subtract!(self.cycle_stack, earlier.cycle_stack; base, branch, fetch, l2, coherence, memory, kernel);
        subtract!(self.l1d, earlier.l1d; store_misses, writebacks, invalidations);
        self.l1d.all.subtract(&earlier.l1d.all);
        self.l1i.subtract(&earlier.l1i);
        self.l2.subtract(&earlier.l2);
    }
}

impl CacheUse {
    fn subtract(&mut self, earlier: &CacheUse) {
        subtract!(self, earlier; accesses, misses);
        self.miss_rate = ratio(self.misses, self.accesses);
    }
}
