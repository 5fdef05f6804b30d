//! What a pair of runs shows: the paper's figures, and those that it leaves out.

use crate::machine::{Extent, ProtectionStatistics};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Region,
    Whole,
}

impl Scope {
    pub const ALL: [Scope; 2] = [Scope::Region, Scope::Whole];

    pub fn name(self) -> &'static str {
        if self == Scope::Region { "region" } else { "whole run" }
    }
}

/// One stretch of a program, alone on the chip and protected.
pub struct Comparison<'a> {
    pub baseline: &'a Extent,
    pub protected: &'a Extent,
    pub counted: &'a ProtectionStatistics,
    baseline_cycles: f64,
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole != 0).then(|| part as f64 / whole as f64)
}

impl<'a> Comparison<'a> {
    pub(super) fn new(baseline: &'a Extent, protected: &'a Extent) -> Option<Comparison<'a>> {
        let (counted, baseline_cycles) = (protected.protection.as_ref()?, baseline.cycles?.max(1) as f64);
        Some(Comparison { baseline, protected, counted, baseline_cycles })
    }

    /// As a percentage of the baseline.
    fn cost(&self, cycles: u64) -> f64 {
        100.0 * cycles as f64 / self.baseline_cycles
    }

    pub fn per(&self, instructions: f64, count: u64) -> Option<f64> {
        Some(instructions * ratio(count, self.protected.instructions)?)
    }

    /// The part of the replay-run's delay over the first-run that goes with `stalled` of its waits.
    fn share_of_delay(&self, stalled: u64) -> Option<f64> {
        let it = self.counted;
        let waits =
            it.stall_cycles.saturating_add(it.order_stall_cycles).saturating_add(it.kernel_stall_cycles);
        Some(
            self.cost(it.replay_cycles.saturating_sub(it.first_run_cycles))
                * ratio(stalled, waits).unwrap_or(0.0),
        )
    }

    /// What the end-to-end time has besides the first-run, its checkpoints and the last lag.
    fn held_up(&self) -> Option<f64> {
        let known =
            [self.counted.first_run_cycles, self.counted.checkpoint_cycles, self.protected.lag_cycles?];
        Some(self.cost(known.into_iter().fold(self.protected.cycles?, u64::saturating_sub)))
    }
}

#[derive(Clone, Copy)]
pub struct Measure {
    /// Its column in a sheet.
    pub key: &'static str,
    pub title: &'static str,
    pub unit: &'static str,
    /// The paper's mean, and its figure for water.
    pub paper: Option<f64>,
    pub water: Option<f64>,
    /// `None` where there is nothing to divide by.
    pub of: fn(&Comparison<'_>) -> Option<f64>,
}

const OF_BASELINE: &str = "% of baseline";

impl Measure {
    const fn new(
        key: &'static str,
        title: &'static str,
        unit: &'static str,
        of: fn(&Comparison<'_>) -> Option<f64>,
    ) -> Measure {
        Measure { key, title, unit, paper: None, water: None, of }
    }

    const fn in_paper(self, mean: f64, water: Option<f64>) -> Measure {
        Measure { paper: Some(mean), water, ..self }
    }

    pub const OVERHEAD: Measure = Measure::new("overhead", "Overhead", OF_BASELINE, |it| {
        Some(it.cost(it.counted.first_run_cycles.max(it.counted.replay_cycles)) - 100.0)
    })
    .in_paper(4.76, Some(0.16));

    pub const PAPERS: [Measure; 7] = [
        Measure::OVERHEAD,
        Measure::new("orders", "Orders recorded", "per 10,000 instructions", |it| {
            it.per(1e4, it.counted.orders_recorded)
        })
        .in_paper(1.47, Some(0.014)),
        Measure::new("inferrable", "Orders inferrable", "% of all orders", |it| {
            Some(100.0 * ratio(it.counted.orders_inferred?, it.counted.orders_total?)?)
        })
        .in_paper(99.0, None),
        Measure::new("stalled", "Blocks stalled", "% of blocks", |it| {
            Some(100.0 * ratio(it.counted.stalled_blocks, it.counted.blocks)?)
        })
        .in_paper(14.17, Some(5.79)),
        Measure::new("wait", "Wait of a stalled block", "cycles", |it| {
            ratio(it.counted.stall_cycles, it.counted.stalled_blocks)
        })
        .in_paper(21.75, Some(2.61)),
        Measure::new("determinism_log", "Determinism-log", "bytes per 1,000 instructions", |it| {
            it.per(1e3, it.counted.determinism_log_bytes)
        })
        .in_paper(1.87, None),
        Measure::new("result_log", "Result-log", "bytes per 1,000 instructions", |it| {
            it.per(1e3, it.counted.result_log_bytes)
        })
        .in_paper(4.0, None),
    ];

    /// The first-run differs from the baseline by sharing the uncore, and by any change of interleaving.
    const SHARING: Measure = Measure::new("sharing", "Sharing the uncore", OF_BASELINE, |it| {
        Some(it.cost(it.counted.first_run_cycles) - 100.0)
    });

    /// These add up to the overhead.
    const OVERHEAD_PARTS: [Measure; 4] = [
        Measure::SHARING,
        Measure::new("grants", "Waiting for grants", OF_BASELINE, |it| {
            it.share_of_delay(it.counted.stall_cycles)
        }),
        Measure::new("order_waits", "Waiting for orders", OF_BASELINE, |it| {
            it.share_of_delay(it.counted.order_stall_cycles)
        }),
        Measure::new("kernel_turns", "Waiting for kernel turns", OF_BASELINE, |it| {
            it.share_of_delay(it.counted.kernel_stall_cycles)
        }),
    ];

    pub const END_TO_END: Measure = Measure::new("end_to_end", "End-to-end cost", OF_BASELINE, |it| {
        Some(it.cost(it.protected.cycles?) - 100.0)
    });

    /// These add up to the end-to-end cost, but for the last checkpoint, which overlaps the lag.
    const END_TO_END_PARTS: [Measure; 4] = [
        Measure::SHARING,
        Measure::new("checkpoints", "Checkpoints", OF_BASELINE, |it| {
            Some(it.cost(it.counted.checkpoint_cycles))
        }),
        Measure::new("held_up", "Waiting for verdicts and commits", OF_BASELINE, |it| it.held_up()),
        Measure::new("lag", "The last segment's lag", OF_BASELINE, |it| {
            Some(it.cost(it.protected.lag_cycles?))
        }),
    ];

    /// Each cost with its parts.
    pub const SPLITS: [(Measure, [Measure; 4]); 2] =
        [(Measure::OVERHEAD, Measure::OVERHEAD_PARTS), (Measure::END_TO_END, Measure::END_TO_END_PARTS)];

    const INPUT_LOG: Measure = Measure::new("input_log", "Input log", "bytes per 1,000 instructions", |it| {
        it.per(1e3, it.counted.input_log_bytes)
    });

    /// What the cores send each other, but for the kernel's inputs, which every scheme needs alike.
    pub const SENT: Measure =
        Measure::new("sent", "Logs and forwarded values", "bytes per 1,000 instructions", |it| {
            let forwarded = it.counted.counters.get("forwarded_bytes").copied().unwrap_or(0);
            let logs = it.counted.determinism_log_bytes.saturating_add(it.counted.result_log_bytes);
            it.per(1e3, logs.saturating_add(forwarded))
        });

    /// Each once, the paper's first.
    pub fn all() -> impl Iterator<Item = Measure> {
        let end_to_end =
            [Measure::END_TO_END].into_iter().chain(Measure::END_TO_END_PARTS.into_iter().skip(1));
        Measure::PAPERS
            .into_iter()
            .chain(Measure::OVERHEAD_PARTS)
            .chain(end_to_end)
            .chain([Measure::INPUT_LOG])
    }
}

/// Of one figure over the seeds.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    pub least: f64,
    pub mean: f64,
    pub most: f64,
}

impl Spread {
    /// The mean between its bounds.
    pub fn bounds(self) -> [f64; 3] {
        [self.least, self.mean, self.most]
    }

    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Spread> {
        let values: Vec<f64> = values.into_iter().collect();
        Some(Spread {
            least: values.iter().copied().reduce(f64::min)?,
            mean: values.iter().sum::<f64>() / values.len() as f64,
            most: values.iter().copied().reduce(f64::max)?,
        })
    }
}
