//! An evaluation's tables.

use super::{Report, Sweep};
use crate::evaluate::{Measure, Point, Scope, Spread};
use crate::machine::{CoreStatistics, CycleStack};
use crate::report::table::{Style, Table};
use crate::text::grouped;

const NO_VALUE: &str = "-";
const STORAGE: [&str; 2] = ["Added storage", "bits a checked core"];

/// The paper's CAM has 1024 entries of 27 bits.
const PAPER_BITS: u64 = 1024 * 27;

pub const STACK_PARTS: [&str; 10] =
    ["base", "branch", "fetch", "l2", "coherence", "memory", "kernel", "tlb", "page_fault", "copy"];
pub const CACHES: [&str; 3] = ["l1d", "l1i", "l2"];

/// What some cores did together.
#[derive(Default)]
pub struct Usage {
    pub instructions: f64,
    stack: [f64; STACK_PARTS.len()],
    /// Misses and accesses.
    caches: [(f64, f64); CACHES.len()],
}

impl Usage {
    pub fn of<'a>(cores: impl IntoIterator<Item = &'a CoreStatistics>) -> Usage {
        let mut usage = Usage::default();
        for (core, timing) in cores.into_iter().filter_map(|core| Some((core, core.timing.as_ref()?))) {
            usage.instructions += core.instructions as f64;
            let CycleStack { base, branch, fetch, l2, coherence, memory, kernel, tlb, page_fault, copy } =
                timing.cycle_stack;
            for (sum, cycles) in usage
                .stack
                .iter_mut()
                .zip([base, branch, fetch, l2, coherence, memory, kernel, tlb, page_fault, copy])
            {
                *sum += cycles as f64;
            }
            for (sum, cache) in usage.caches.iter_mut().zip([&timing.l1d.all, &timing.l1i, &timing.l2]) {
                *sum = (sum.0 + cache.misses as f64, sum.1 + cache.accesses as f64);
            }
        }
        usage
    }

    pub fn cpi_stack(&self) -> [f64; STACK_PARTS.len()] {
        self.stack.map(|cycles| cycles / self.instructions.max(1.0))
    }

    pub fn cpi(&self) -> f64 {
        self.cpi_stack().iter().sum()
    }

    pub fn miss_percentages(&self) -> [f64; CACHES.len()] {
        self.caches.map(|(misses, accesses)| 100.0 * misses / accesses.max(1.0))
    }

    /// The CPI, its parts, and each cache's percentage of misses.
    pub fn figures(&self) -> impl Iterator<Item = f64> + use<> {
        [self.cpi()].into_iter().chain(self.cpi_stack()).chain(self.miss_percentages())
    }
}

/// About three digits.
fn figure(value: f64) -> String {
    let decimals = match value.abs() {
        0.0 | 99.95.. => 0,
        9.995.. => 1,
        0.1.. => 2,
        _ => 3,
    };
    format!("{:.decimals$}", if value.abs() < 5e-4 { 0.0 } else { value })
}

pub fn mean(spread: Option<Spread>) -> String {
    spread.map_or(NO_VALUE.into(), |spread| figure(spread.mean))
}

fn with_range(spread: Option<Spread>) -> String {
    match spread.map(|spread| (figure(spread.least), figure(spread.most))) {
        Some((least, most)) if least != most => format!("{} ({least} to {most})", mean(spread)),
        _ => mean(spread),
    }
}

pub fn table(text: &[&str], numbers: impl IntoIterator<Item = impl ToString>) -> Table {
    let text = text.iter().map(|heading| (heading.to_string(), Style::Text));
    Table::new(text.chain(numbers.into_iter().map(|heading| (heading.to_string(), Style::Number))))
}

impl Report<'_> {
    /// The means over the programs, beside the paper's.
    pub(super) fn headline(&self) -> Table {
        let mut table = table(&["measure", "unit"], ["paper", "region", "whole run"]);
        for measure in Measure::all() {
            let paper = match measure.paper {
                Some(least) if measure.key == "inferrable" => format!("over {least}"),
                paper => paper.map(|mean| mean.to_string()).unwrap_or_default(),
            };
            let ours = Scope::ALL.map(|scope| with_range(self.spread(self.base(), None, scope, measure)));
            table.push([measure.title.into(), measure.unit.into(), paper].into_iter().chain(ours));
        }
        let ours = grouped(self.base().storage_bits);
        table.push(STORAGE.map(String::from).into_iter().chain([grouped(PAPER_BITS), ours.clone(), ours]));
        table
    }

    pub(super) fn by_program(&self, point: &Point, scope: Scope, measures: &[Measure]) -> Table {
        let mut table = table(&["program"], measures.iter().map(|measure| measure.title));
        for (label, program) in self.rows() {
            let cells = measures.iter().map(|&measure| mean(self.spread(point, program, scope, measure)));
            table.push([label].into_iter().chain(cells));
        }
        let quoted: [(&str, Vec<Option<f64>>); 2] = [
            ("paper: mean", measures.iter().map(|measure| measure.paper).collect()),
            ("paper: water", measures.iter().map(|measure| measure.water).collect()),
        ];
        for (label, values) in
            quoted.into_iter().filter(|(_, values)| values.iter().skip(1).any(Option::is_some))
        {
            let cells = values.into_iter().map(|value| value.map(|it| it.to_string()).unwrap_or_default());
            table.push([label.to_owned()].into_iter().chain(cells));
        }
        table
    }

    pub(super) fn sweep_table(&self, sweep: &Sweep<'_>, scope: Scope) -> Table {
        let mut table = table(&[sweep.key, "unit"], sweep.points.iter().map(|point| &point.value));
        let mut push = |labels: [&str; 2], cell: &dyn Fn(&Point) -> String| {
            table.push(labels.map(String::from).into_iter().chain(sweep.points.iter().map(cell)));
        };
        for measure in Measure::all() {
            push([measure.title, measure.unit], &|point| mean(self.spread(point, None, scope, measure)));
        }
        push(STORAGE, &|point| grouped(point.storage_bits));
        if sweep.key != "quantum" && sweep.points.iter().any(|point| point.quantum != self.base().quantum) {
            push(["Quantum, lowered to the span", "cycles"], &|point| point.quantum.to_string());
        }
        table
    }

    /// The checked group's, alone on the chip, in the region.
    pub(super) fn baseline_usage(&self, program: &str) -> Usage {
        let comparisons = self.comparisons(self.base(), program, Scope::Region);
        Usage::of(comparisons.iter().flat_map(|it| &it.baseline.cores))
    }

    pub(super) fn usage_by_program(&self) -> Table {
        usage_table(&["program"], self.names().map(|name| (vec![name.to_owned()], self.baseline_usage(name))))
    }

    pub(super) fn usage_by_core(&self, program: &str) -> Table {
        let comparisons = self.comparisons(self.base(), program, Scope::Region);
        let mut rows = Vec::new();
        for (run, group) in [("baseline", "checked"), ("first-run", "checked"), ("replay-run", "redundant")] {
            let extents =
                || comparisons.iter().map(|it| if run == "baseline" { it.baseline } else { it.protected });
            let cores = || extents().flat_map(|extent| &extent.cores).filter(|core| core.group == group);
            for id in 0..cores().map(|core| usize::from(core.core) + 1).max().unwrap_or(0) {
                let usage = Usage::of(cores().filter(|core| usize::from(core.core) == id));
                rows.push((vec![run.to_owned(), id.to_string()], usage));
            }
        }
        usage_table(&["run", "core"], rows)
    }

    pub(super) fn commands(&self) -> Table {
        let columns = [("program", Style::Text), ("command", Style::Code), ("region", Style::Text)];
        let counts = ["instructions in the region", "in the whole run"].map(|name| (name, Style::Number));
        let mut table = Table::new(columns.into_iter().chain(counts));
        for program in &self.plan.programs {
            let counts = Scope::ALL.map(|scope| {
                let comparisons = self.comparisons(self.base(), &program.name, scope);
                let spread = Spread::of(comparisons.iter().map(|it| it.baseline.instructions as f64));
                spread.map_or(NO_VALUE.into(), |spread| grouped(spread.mean as u64))
            });
            table.push(
                [&program.name, &program.command, &program.region]
                    .map(String::clone)
                    .into_iter()
                    .chain(counts),
            );
        }
        table
    }
}

fn usage_table(labels: &[&str], rows: impl IntoIterator<Item = (Vec<String>, Usage)>) -> Table {
    let parts = ["CPI"].into_iter().chain(STACK_PARTS).map(String::from);
    let mut table = table(labels, parts.chain(CACHES.map(|cache| format!("{cache} misses, %"))));
    for (labels, usage) in rows {
        table.push(labels.into_iter().chain(usage.figures().map(|value| format!("{value:.3}"))));
    }
    table
}
