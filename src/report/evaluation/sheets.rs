//! An evaluation's CSV, with a row for each seed and nothing averaged.

use super::Report;
use super::tables::{CACHES, STACK_PARTS, Usage};
use crate::evaluate::{Comparison, Measure, Point, Scope};
use crate::report::spreadsheet::Sheet;

const LABELS: [&str; 5] = ["sweep", "value", "program", "seed", "scope"];

type Count = fn(&Comparison<'_>) -> Option<u64>;

const COUNTS: [(&str, Count); 17] = [
    ("instructions", |it| Some(it.protected.instructions)),
    ("baseline_instructions", |it| Some(it.baseline.instructions)),
    ("baseline_cycles", |it| it.baseline.cycles),
    ("cycles", |it| it.protected.cycles),
    ("first_run_cycles", |it| Some(it.counted.first_run_cycles)),
    ("replay_cycles", |it| Some(it.counted.replay_cycles)),
    ("segments", |it| Some(it.counted.segments)),
    ("blocks", |it| Some(it.counted.blocks)),
    ("stalled_blocks", |it| Some(it.counted.stalled_blocks)),
    ("stall_cycles", |it| Some(it.counted.stall_cycles)),
    ("order_stall_cycles", |it| Some(it.counted.order_stall_cycles)),
    ("kernel_stall_cycles", |it| Some(it.counted.kernel_stall_cycles)),
    ("orders_recorded", |it| Some(it.counted.orders_recorded)),
    ("orders_total", |it| it.counted.orders_total),
    ("orders_inferred", |it| it.counted.orders_inferred),
    ("determinism_log_bytes", |it| Some(it.counted.determinism_log_bytes)),
    ("order_log_bytes", |it| Some(it.counted.order_log_bytes)),
];

fn decimal(value: f64) -> String {
    format!("{value:.4}")
}

/// Scripts rely on the places of format 1's columns, so the parts of the CPI that it lacked come last.
fn in_column_order<T: Clone>(parts: &[T], miss_rates: &[T]) -> Vec<T> {
    let (in_format_1, newer) = parts.split_at(7);
    [in_format_1, miss_rates, newer].concat()
}

impl Report<'_> {
    pub fn results_csv(&self) -> Vec<u8> {
        let measures = Measure::all().map(|measure| measure.key);
        let machine = ["cores", "quantum", "storage_bits"];
        let headings = LABELS
            .into_iter()
            .chain(machine)
            .chain(measures)
            .chain(COUNTS.map(|(key, _)| key))
            .chain(["timing_model", Measure::SENT.key]);
        let mut sheet = Sheet::new(&headings.collect::<Vec<_>>());
        for (labels, point, it) in self.labelled() {
            let machine =
                [point.cores as u64, point.quantum, point.storage_bits].map(|count| count.to_string());
            let measures = Measure::all().map(|measure| (measure.of)(&it).map(decimal).unwrap_or_default());
            let counts =
                COUNTS.map(|(_, count)| count(&it).map(|count| count.to_string()).unwrap_or_default());
            sheet.push(labels.into_iter().chain(machine).chain(measures).chain(counts).chain([
                self.plan.timing_model.to_string(),
                (Measure::SENT.of)(&it).map(decimal).unwrap_or_default(),
            ]));
        }
        sheet.into_bytes()
    }

    pub fn cores_csv(&self) -> Vec<u8> {
        let core = ["mode", "group", "core", "instructions", "cpi"];
        let parts = STACK_PARTS.map(|part| format!("cpi_{part}"));
        let figures = in_column_order(&parts, &CACHES.map(|cache| format!("{cache}_miss_percent")));
        let headings = LABELS.into_iter().chain(core).chain(figures.iter().map(String::as_str));
        let mut sheet = Sheet::new(&headings.collect::<Vec<_>>());
        for (labels, _, it) in self.labelled() {
            for (mode, extent) in [("timed", it.baseline), ("protected", it.protected)] {
                for core in &extent.cores {
                    let own = [
                        mode.into(),
                        core.group.clone(),
                        core.core.to_string(),
                        core.instructions.to_string(),
                    ];
                    let usage = Usage::of([core]);
                    let figures = in_column_order(&usage.cpi_stack(), &usage.miss_percentages());
                    let figures = [usage.cpi()].into_iter().chain(figures).map(decimal);
                    sheet.push(labels.clone().into_iter().chain(own).chain(figures));
                }
            }
        }
        sheet.into_bytes()
    }

    fn labelled(&self) -> impl Iterator<Item = ([String; LABELS.len()], &Point, Comparison<'_>)> {
        let trials =
            self.plan.points.iter().flat_map(|point| point.trials.iter().map(move |trial| (point, trial)));
        trials.flat_map(move |(point, trial)| {
            Scope::ALL.into_iter().filter_map(move |scope| {
                let labels =
                    [&point.sweep, &point.value, &trial.program, &trial.seed.to_string(), scope.name()];
                Some((labels.map(String::from), point, self.results.compare(trial, scope)?))
            })
        })
    }
}
