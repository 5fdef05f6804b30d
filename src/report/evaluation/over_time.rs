//! What each protected run did over time, if `--stats-every` was given.

use super::Report;
use super::charts::{Named, WIDE, series};
use crate::machine::Interval;
use crate::report::chart::Frame;
use crate::report::spreadsheet::Sheet;

/// A curve has at most this many points; beyond that, neighbouring intervals are added up.
const POINT_LIMIT: usize = 300;

type Count = fn(&Interval) -> u64;

/// A key, a title, and what is counted for each cycle.
const RATES: [(&str, &str, f64, Count); 4] = [
    ("ipc", "Instructions a cycle, over all cores", 1.0, |it| it.instructions),
    ("misses", "L1 misses in 1,000 cycles", 1e3, |it| it.l1d_misses + it.l1i_misses),
    ("orders", "Orders recorded in 1,000 cycles", 1e3, |it| it.orders_recorded),
    ("stalls", "Redundant cores waiting, on average", 1.0, |it| it.stall_cycles + it.order_stall_cycles),
];

const COUNTS: [(&str, Count); 9] = [
    ("start_cycle", |it| it.start_cycle),
    ("cycles", |it| it.cycles),
    ("instructions", |it| it.instructions),
    ("l1d_misses", |it| it.l1d_misses),
    ("l1i_misses", |it| it.l1i_misses),
    ("l2_misses", |it| it.l2_misses),
    ("orders_recorded", |it| it.orders_recorded),
    ("stall_cycles", |it| it.stall_cycles),
    ("order_stall_cycles", |it| it.order_stall_cycles),
];

fn curve(intervals: &[Interval], scale: f64, count: Count) -> Vec<(f64, f64)> {
    let point = |group: &[Interval]| {
        let cycles = group.iter().map(|interval| interval.cycles).sum::<u64>() as f64;
        let counted = group.iter().map(count).sum::<u64>() as f64;
        let since_start = group[0].start_cycle.saturating_sub(intervals[0].start_cycle) as f64;
        ((since_start + cycles / 2.0) / 1e6, scale * counted / cycles.max(1.0))
    };
    intervals.chunks(intervals.len().div_ceil(POINT_LIMIT).max(1)).map(point).collect()
}

impl Report<'_> {
    /// Of the base machine's first seed.
    pub(super) fn time_charts(&self) -> Vec<Named> {
        let trials = self.base().trials.iter().filter(|trial| trial.seed == self.plan.seeds[0]);
        let runs = trials.map(|trial| (&*trial.program, self.results.intervals(&trial.protected)));
        let runs: Vec<_> = runs.filter(|(_, intervals)| !intervals.is_empty()).collect();
        let series = series(runs.iter().map(|&(name, _)| name));
        let chart = |(key, title, scale, count)| {
            let curves: Vec<_> = runs.iter().map(|(_, intervals)| curve(intervals, scale, count)).collect();
            let frame = Frame { title, axis: "millions of cycles", width: WIDE, series: &series };
            (format!("{key}_over_time"), frame.lines(&curves))
        };
        RATES.into_iter().filter(|_| !runs.is_empty()).map(chart).collect()
    }

    /// `None` if no run has any.
    pub fn intervals_csv(&self) -> Option<Vec<u8>> {
        let headings =
            ["sweep", "value", "program", "seed", "mode"].into_iter().chain(COUNTS.map(|(key, _)| key));
        let (mut sheet, mut has_rows) = (Sheet::new(&headings.collect::<Vec<_>>()), false);
        for point in &self.plan.points {
            for trial in &point.trials {
                for (mode, id) in [("timed", &trial.baseline), ("protected", &trial.protected)] {
                    let labels = [&point.sweep, &point.value, &trial.program, &trial.seed.to_string(), mode];
                    for interval in self.results.intervals(id) {
                        let counts = COUNTS.map(|(_, count)| count(interval).to_string());
                        sheet.push(labels.map(String::from).into_iter().chain(counts));
                        has_rows = true;
                    }
                }
            }
        }
        has_rows.then(|| sheet.into_bytes())
    }
}
