//! What the settings must satisfy together to describe a chip that can exist.

use super::{LinkProtection, OrderFilter, PeriodLog, Settings, SettingsError};

macro_rules! require {
    ($rule:expr, $($message:tt)*) => {
        if !$rule {
            return Err(SettingsError(format!($($message)*)));
        }
    };
}

impl Settings {
    /// Names the first rule that the settings break.
    pub fn check(&self) -> Result<(), SettingsError> {
        let &Settings { line, quantum, span, segment, l2_size, l2_banks, l2_ways, .. } = self;
        require!(
            line.is_power_of_two() && (16..=256).contains(&line),
            "line is {line}, but a line must be a power of two from 16 to 256 bytes"
        );
        require!(
            quantum <= span,
            "span ({span}) is shorter than quantum ({quantum}), but no turn may cross a sampling time; \
             set quantum to {span} or less"
        );
        require!(
            span <= segment,
            "segment ({segment}) is shorter than span ({span}); it must hold at least one"
        );
        for (cache, size, ways) in [
            ("l1d", self.l1d_size, self.l1d_ways),
            ("l1i", self.l1i_size, self.l1i_ways),
            ("l2", l2_size, l2_ways),
        ] {
            require!(
                size.is_multiple_of(ways * line) && (size / ways / line).is_power_of_two(),
                "{cache}.size ({size}) must be {cache}.ways ({ways}) x line ({line}) x a power of two"
            );
        }
        for (key, size) in [
            ("predictor.counters", self.predictor_counters),
            ("predictor.returns", self.predictor_returns),
            ("ecc.interleave", self.ecc_interleave),
            ("orders.unit", self.period_unit),
        ] {
            require!(size.is_power_of_two(), "{key} is {size}, but it must be a power of two");
        }
        require!(
            self.period_log == PeriodLog::Exact || self.order_filter == OrderFilter::Cam,
            "orders.periods=lreplay must remember more than the two blocks that Bloom filters do; \
             set orders.filter=cam"
        );
        let sets = l2_size / l2_ways / line;
        require!(
            l2_banks.is_power_of_two() && l2_banks <= sets,
            "l2.banks is {l2_banks}, but it must be a power of two and no more than the L2's {sets} sets"
        );
        let (l1, l2, memory) = (self.l1d_latency, self.l2_latency, self.memory_latency);
        require!(
            l1 <= l2 && l2 <= memory,
            "each latency includes the one before, so l1d.latency ({l1}), l2.latency ({l2}) and \
             memory.latency ({memory}) must not decrease"
        );
        require!(
            self.time_slice > 2 * self.kernel_latency,
            "kernel.time_slice must be more than twice kernel.latency, or changing threads leaves them no time to run"
        );
        let nodes = self.noc_width * self.noc_height;
        require!(
            self.uncore_shared || [nodes, l2_banks, self.controllers].iter().all(|n| n.is_multiple_of(2)),
            "uncore.shared=false halves the uncore, so the nodes, l2.banks and memory.controllers must be even"
        );
        Ok(())
    }

    /// A timer cannot tell a late answer from a lost one, so no honest answer may be that late. The usual
    /// watchdog is lengthened if only queues can outlast it: they grow with the cores, and seldom fill.
    pub(crate) fn fit_watchdog(&self, cores: usize) -> Result<u64, SettingsError> {
        // To the bank, the controller and a core that is probed, and back from each.
        let hops = 6 * (self.noc_width + self.noc_height - 2);
        let resent = if self.link_protection == LinkProtection::Retry { self.retry_cycles } else { 0 };
        let idle = self.memory_latency + self.probe_latency + self.jitter + hops * self.hop_latency + resent;
        // Every miss of `cores` may be ahead in one queue; with a single bank or controller, so may
        // the eviction that each causes. So may other cores' whole turns, as far as a calendar reaches.
        let service = |occupancy: u64, units: u64| if units == 1 { 2 * occupancy } else { occupancy };
        let slowest = service(self.l2_occupancy, self.l2_banks)
            .max(service(self.memory_occupancy, self.controllers))
            .max(self.line.div_ceil(self.link_bytes));
        let queued = cores as u64 * self.miss_queue * slowest + self.quantum.min(4096);
        let (watchdog, longest) = (self.watchdog, idle + queued);
        let can_stretch = watchdog == Settings::default().watchdog && idle <= watchdog;
        require!(
            longest <= watchdog || can_stretch,
            "watchdog is {watchdog}, but on this chip an answer can take {longest} cycles without any \
             fault: {idle} on an idle chip and {queued} in queues; set watchdog to {longest} or more"
        );
        Ok(watchdog.max(longest))
    }

    /// Blocks end on multiples of two to this power.
    pub(crate) fn period_shift(&self) -> u32 {
        if self.period_log == PeriodLog::InUnits { self.period_unit.ilog2() } else { 0 }
    }

    /// Whether anything has a code, or is sent again.
    pub(crate) fn has_codes(&self) -> bool {
        [self.ecc_registers, self.ecc_l1d, self.ecc_l1i, self.ecc_l2, self.ecc_dram, self.ecc_group]
            != [super::Code::None; 6]
            || self.link_protection == LinkProtection::Retry
    }

    /// The cycles that a group pauses to checkpoint `written` bytes.
    pub(crate) fn checkpoint_cost(&self, written: u64) -> u64 {
        self.checkpoint_cycles + written.div_ceil(1024) * self.checkpoint_cycles_per_kb
    }

    /// The part of the chip that one group has to itself when the uncore is not shared.
    pub(crate) fn half_uncore(&self) -> Settings {
        let mut half = self.clone();
        if half.noc_height.is_multiple_of(2) {
            half.noc_height /= 2;
        } else {
            half.noc_width /= 2;
        }
        half.l2_size /= 2;
        half.l2_banks /= 2;
        half.controllers /= 2;
        half
    }
}
