//! What a run measured, as `--stats` writes it. `docs/statistics.md` defines each figure.

mod difference;
pub mod intervals;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::checked::processes::ProcessStatistics;
use super::protection::Totals;
use super::protection::lane::Lane;
use super::protection::redundant::Redundant;
use super::region::fast_forward::Detailed;
use super::{Interval, Machine, Mode, System};
use crate::chip::{Chip, UncoreStatistics};
use crate::cpu::Cpu;
use crate::ecc::CodeStatistics;
use crate::fault::Landing;
use crate::protect::{Cause, Mismatch};
use crate::scheme::{ReplayStatistics, Scheme};
use crate::settings::TIMING_MODEL;
use crate::units::{Group, TICKS_PER_CYCLE};

/// What a run measured.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The run's mode.
    pub mode: Mode,
    /// The scheme in force: none, unless the mode is protected.
    pub scheme: Scheme,
    /// The run's seed.
    pub seed: u64,
    /// The version of the timing model. Cycles from different versions cannot be compared.
    #[serde(default = "first_timing_model")]
    pub timing_model: u64,
    /// `exited`, `killed`, or what else ended the run.
    pub ending: String,
    /// The status that `reptfd` exits with.
    pub exit_code: u8,
    /// From loading the program to its end.
    pub host_seconds: f64,
    /// Of the checked group, not counting what was executed again.
    pub instructions: u64,
    /// From the start to the last commit; none in functional mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycles: Option<u64>,
    #[serde(flatten)]
    pub(crate) protection: Option<ProtectionStatistics>,
    pub(crate) cores: Vec<CoreStatistics>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) uncore: Option<UncoreStatistics>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) processes: Vec<ProcessStatistics>,
    pub(crate) faults: Vec<FaultReport>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) codes: Option<CodeStatistics>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) region: Option<Extent>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) fast_forward: Option<Detailed>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) intervals: Vec<Interval>,
}

fn first_timing_model() -> u64 {
    1
}

/// The figures of a stretch of a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Extent {
    pub instructions: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycles: Option<u64>,
    /// From the end of the last segment's first-run to its verdict.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag_cycles: Option<u64>,
    #[serde(flatten)]
    pub protection: Option<ProtectionStatistics>,
    pub cores: Vec<CoreStatistics>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ProtectionStatistics {
    pub first_run_cycles: u64,
    pub replay_cycles: u64,
    pub checkpoint_cycles: u64,
    pub checkpointed_bytes: u64,
    pub segments: u64,
    pub blocks: u64,
    pub stalled_blocks: u64,
    pub stall_cycles: u64,
    pub order_stall_cycles: u64,
    pub kernel_stall_cycles: u64,
    pub orders_recorded: u64,
    /// Every execution order, and those of them that needed no record, if they were counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub orders_total: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub orders_inferred: Option<u64>,
    pub determinism_log_bytes: u64,
    /// The part of the determinism-log that holds execution orders.
    pub order_log_bytes: u64,
    pub result_log_bytes: u64,
    pub input_log_bytes: u64,
    pub checksums_compared: u64,
    pub detections: u64,
    pub rollbacks: u64,
    pub detection_reports: Vec<Detection>,
    /// Those of a per-core scheme.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub counters: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Detection {
    pub cause: Cause,
    pub cycle: u64,
    pub segment: u64,
    pub core: Option<u8>,
    /// The core's positions, from the last comparison that it passed.
    pub instructions: Option<[u64; 2]>,
    /// Since the last fault to land before it. The detector never sees this.
    pub cycles_from_injection: Option<u64>,
    /// From the checkpoint to when both groups run again.
    pub cycles_lost: u64,
}

impl Detection {
    pub(super) fn new(mismatch: &Mismatch, segment: u64, cycles_lost: u64) -> Detection {
        Detection {
            cause: mismatch.cause,
            cycle: mismatch.cycle.0,
            segment,
            core: mismatch.place.as_ref().map(|(core, _)| core.0),
            instructions: mismatch.place.as_ref().map(|(_, steps)| [steps.start, steps.end]),
            cycles_from_injection: None,
            cycles_lost,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FaultReport {
    pub fault: String,
    /// When it landed, unless the run ended first.
    pub cycle: Option<u64>,
    pub hit: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CoreStatistics {
    pub group: String,
    pub core: u8,
    pub instructions: u64,
    #[serde(flatten)]
    pub timing: Option<CoreTiming>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CoreTiming {
    /// With a thread, and not waiting for another core.
    pub busy_cycles: u64,
    /// Busy cycles for each instruction.
    pub cpi: f64,
    pub mispredictions: u64,
    /// Where the busy cycles went.
    pub cycle_stack: CycleStack,
    pub l1d: L1dStatistics,
    pub l1i: CacheUse,
    pub l2: CacheUse,
    #[serde(default)]
    pub tlb_misses: u64,
    /// First touches of a page, and copies on write.
    #[serde(default)]
    pub page_faults: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CycleStack {
    pub base: u64,
    pub branch: u64,
    pub fetch: u64,
    pub l2: u64,
    pub coherence: u64,
    pub memory: u64,
    pub kernel: u64,
    #[serde(default)]
    pub tlb: u64,
    #[serde(default)]
    pub page_fault: u64,
    #[serde(default)]
    pub copy: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CacheUse {
    pub accesses: u64,
    pub misses: u64,
    pub miss_rate: f64,
}

fn ratio(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

impl CacheUse {
    fn new(accesses: u64, misses: u64) -> CacheUse {
        CacheUse { accesses, misses, miss_rate: ratio(misses, accesses) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct L1dStatistics {
    #[serde(flatten)]
    pub all: CacheUse,
    pub store_misses: u64,
    pub writebacks: u64,
    pub invalidations: u64,
}

impl CoreStatistics {
    pub(super) fn of(cpu: &Cpu, chip: Option<&Chip>, stages: u64) -> CoreStatistics {
        let timing = chip.map(|chip| {
            let (caches, cycles) =
                (chip.cache_statistics(cpu.group, cpu.id), |ticks: u64| ticks / TICKS_PER_CYCLE);
            let mut stack = CycleStack {
                base: 0,
                branch: cpu.mispredictions() * stages,
                fetch: cycles(caches.fetch_stall_ticks),
                l2: cycles(caches.l2_stall_ticks),
                coherence: cycles(caches.coherence_stall_ticks),
                memory: cycles(caches.memory_stall_ticks),
                kernel: cycles(cpu.kernel_ticks),
                tlb: cycles(caches.tlb_stall_ticks),
                page_fault: cycles(caches.page_fault_ticks),
                copy: cycles(cpu.copy_ticks),
            };
            let running = cycles(cpu.running_ticks.saturating_sub(cpu.partner_ticks));
            // In the pipeline model stalls overlap, and a cycle counts only for the first of its causes.
            let CycleStack { page_fault, tlb, memory, coherence, l2, fetch, branch, base, .. } = &mut stack;
            *base = running;
            for part in [page_fault, tlb, memory, coherence, l2, fetch, branch] {
                *part = (*part).min(*base);
                *base -= *part;
            }
            let data_misses = caches.load_misses + caches.store_misses;
            let busy_cycles = running + stack.kernel + stack.copy;
            CoreTiming {
                busy_cycles,
                cpi: ratio(busy_cycles, cpu.instructions()),
                mispredictions: cpu.mispredictions(),
                cycle_stack: stack,
                l1d: L1dStatistics {
                    all: CacheUse::new(cpu.accesses, data_misses),
                    store_misses: caches.store_misses,
                    writebacks: caches.writebacks,
                    invalidations: caches.invalidations,
                },
                l1i: CacheUse::new(cpu.instructions(), caches.fetch_misses),
                l2: CacheUse::new(data_misses + caches.fetch_misses, caches.l2_misses),
                tlb_misses: caches.tlb_misses,
                page_faults: caches.page_faults,
            }
        });
        CoreStatistics {
            group: cpu.group.to_string(),
            core: cpu.id.0,
            instructions: cpu.instructions(),
            timing,
        }
    }
}

impl ProtectionStatistics {
    pub(super) fn new(
        totals: &Totals,
        replay: &ReplayStatistics,
        detections: Vec<Detection>,
        rollbacks: u64,
    ) -> Self {
        ProtectionStatistics {
            first_run_cycles: totals.first_run_cycles,
            replay_cycles: replay.cycles,
            checkpoint_cycles: totals.checkpoint_cycles,
            checkpointed_bytes: totals.checkpointed_bytes,
            segments: totals.segments,
            blocks: totals.blocks,
            stalled_blocks: replay.stalled_blocks,
            stall_cycles: replay.grant_stall_ticks / TICKS_PER_CYCLE,
            order_stall_cycles: replay.order_stall_ticks / TICKS_PER_CYCLE,
            kernel_stall_cycles: replay.kernel_stall_ticks / TICKS_PER_CYCLE,
            orders_recorded: totals.orders,
            orders_total: None,
            orders_inferred: None,
            determinism_log_bytes: totals.determinism_log_bytes,
            order_log_bytes: totals.order_log_bytes,
            result_log_bytes: totals.result_log_bytes,
            input_log_bytes: totals.input_log_bytes,
            checksums_compared: replay.checksums_compared,
            detections: detections.len() as u64,
            rollbacks,
            detection_reports: detections,
            counters: BTreeMap::new(),
        }
    }

    pub(super) fn with_census(self, chip: Option<&Chip>) -> Self {
        let counts = chip.and_then(Chip::order_counts);
        let (orders_total, orders_inferred) = counts.map(|counts| (counts.all, counts.inferred)).unzip();
        ProtectionStatistics { orders_total, orders_inferred, ..self }
    }

    /// Copies what the replay-run counts.
    pub(super) fn take_replay_figures(&mut self, other: &ProtectionStatistics) {
        self.replay_cycles = other.replay_cycles;
        self.stalled_blocks = other.stalled_blocks;
        self.stall_cycles = other.stall_cycles;
        self.order_stall_cycles = other.order_stall_cycles;
        self.kernel_stall_cycles = other.kernel_stall_cycles;
        self.checksums_compared = other.checksums_compared;
        self.counters.clone_from(&other.counters);
    }
}

impl Statistics {
    /// How often the groups were found to differ.
    pub fn detections(&self) -> u64 {
        self.protection.as_ref().map_or(0, |protection| protection.detections)
    }

    /// Everything, as `--stats` writes it.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }
}

impl Machine {
    /// The faults that have landed, in order of time.
    pub fn landings(&mut self) -> Vec<Landing> {
        let mut landings = self.checked.injector.landings.clone();
        if let Some(protection) = &mut self.protection {
            protection.lane.with(|redundant| landings.extend_from_slice(&redundant.injector.landings));
        }
        landings.sort_by_key(|landing| (landing.cycle, landing.fault));
        landings
    }

    /// What the codes of both groups have found.
    pub fn code_statistics(&mut self) -> CodeStatistics {
        let mut all = self.checked.injector.findings().statistics;
        if let Some(chip) = self.chip() {
            all.add(&chip.findings(Group::Checked).statistics);
            all.add(&chip.findings(Group::Redundant).statistics);
        }
        if let Some(protection) = &mut self.protection {
            protection.lane.with(|redundant| {
                all.add(&redundant.injector.findings().statistics);
                if let Some(chip) = redundant.own_chip() {
                    all.add(&chip.findings(Group::Redundant).statistics);
                }
            });
        }
        all
    }

    /// The figures so far.
    pub fn statistics(&mut self) -> Statistics {
        let whole = self.whole_statistics();
        match &self.forwarded {
            Some(forwarded) => forwarded.narrow(whole),
            None => whole,
        }
    }

    fn whole_statistics(&mut self) -> Statistics {
        let (landings, intervals) = (self.landings(), self.intervals());
        let codes = self.job.settings.has_codes().then(|| self.code_statistics());
        let report = |(index, fault): (usize, &crate::fault::Fault)| {
            let landing = landings.iter().find(|landing| landing.fault == index);
            let (cycle, hit) = landing.map(|landing| (landing.cycle.0, landing.description.clone())).unzip();
            FaultReport { fault: fault.to_string(), cycle, hit }
        };
        let chip = if let System::Chip(chip) = &self.checked.system { Some(&**chip) } else { None };
        let (job, stages) = (&self.job, self.job.settings.stages);
        let mut statistics = Statistics {
            mode: job.mode,
            scheme: job.effective_scheme(),
            seed: job.seed,
            timing_model: TIMING_MODEL,
            ending: self.ending.as_ref().map_or("unfinished", |ending| ending.name()).to_owned(),
            exit_code: self.ending.as_ref().map_or(super::ending::OWN_FAILURE, |ending| ending.exit_status()),
            host_seconds: self.started.elapsed().as_secs_f64(),
            instructions: self.checked.first.instructions(),
            cycles: chip.map(|_| self.checked.now.0),
            protection: None,
            cores: self.checked.first.cpus.iter().map(|cpu| CoreStatistics::of(cpu, chip, stages)).collect(),
            uncore: chip.map(|chip| chip.uncore_statistics().clone()),
            processes: self.checked.first.processes.statistics(&self.checked.first.cpus),
            faults: self.faults.iter().enumerate().map(report).collect(),
            codes,
            region: None,
            fast_forward: None,
            intervals,
        };

        let Some(protection) = self.protection.as_deref_mut() else { return statistics };
        let mut detections = protection.detections.clone();
        for detection in &mut detections {
            let earlier = landings.iter().rev().find(|landing| landing.cycle.0 <= detection.cycle);
            detection.cycles_from_injection = earlier.map(|landing| detection.cycle - landing.cycle.0);
        }
        let (totals, rollbacks) = (&protection.totals, protection.rollbacks);
        let figures =
            |replay: &ReplayStatistics| ProtectionStatistics::new(totals, replay, detections, rollbacks);
        if let Lane::Coupled(pairs) = &protection.lane {
            statistics.protection =
                Some(ProtectionStatistics { counters: pairs.counters(), ..figures(&pairs.statistics) });
            statistics.cores.extend(pairs.trailers().map(|cpu| CoreStatistics::of(cpu, chip, stages)));
        } else {
            let replay = protection.lane.with(|redundant| {
                statistics.add_redundant(redundant, chip, stages);
                redundant.replayer.statistics.clone()
            });
            statistics.protection = Some(figures(&replay.unwrap_or_default()).with_census(chip));
        }
        statistics
    }
}

impl Statistics {
    pub(super) fn add_redundant(&mut self, redundant: &Redundant, shared: Option<&Chip>, stages: u64) {
        let chip = redundant.own_chip().or(shared);
        self.cores.extend(redundant.replayer.cpus.iter().map(|cpu| CoreStatistics::of(cpu, chip, stages)));
        if let Some(own) = redundant.own_chip() {
            self.uncore.get_or_insert_default().add(own.uncore_statistics());
        }
    }
}
