//! Schemes side by side, when an evaluation has several.

use clap::ValueEnum;

use super::Report;
use super::charts::{Named, WIDE, series};
use super::tables::{mean, table};
use crate::evaluate::{Measure, Point, SCHEME_KEY, Scope, Spread};
use crate::report::chart::Frame;
use crate::report::table::Table;
use crate::scheme::Scheme;
use crate::text::grouped;

pub struct Schemes<'a> {
    report: &'a Report<'a>,
    points: Vec<&'a Point>,
}

impl Report<'_> {
    pub(super) fn schemes(&self) -> Option<Schemes<'_>> {
        let points: Vec<_> = self.plan.points.iter().filter(|point| point.sweep == SCHEME_KEY).collect();
        (!points.is_empty()).then_some(Schemes { report: self, points })
    }
}

impl Schemes<'_> {
    fn spread(&self, point: &Point, program: Option<&str>, measure: Measure) -> Option<Spread> {
        self.report.spread(point, program, Scope::Region, measure)
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.points.iter().map(|point| &*point.value)
    }

    /// Means over the programs, in their regions.
    pub fn table(&self) -> Table {
        let headings = [
            "overhead, %",
            "worst program, %",
            "in the paper, %",
            "end to end, %",
            "log, bytes per 1,000 instructions",
            "added bits a checked core",
        ];
        let mut table = table(&["scheme"], headings);
        for point in &self.points {
            let overheads =
                self.report.names().filter_map(|name| self.spread(point, Some(name), Measure::OVERHEAD));
            let worst = Spread::of(overheads.map(|overhead| overhead.mean).reduce(f64::max));
            let quoted =
                Scheme::from_str(&point.value, false).ok().and_then(|it| it.design().quoted_overhead());
            let of_all = |measure| mean(self.spread(point, None, measure));
            table.push([
                point.value.clone(),
                of_all(Measure::OVERHEAD),
                mean(worst),
                quoted.unwrap_or("-").to_owned(),
                of_all(Measure::END_TO_END),
                of_all(Measure::SENT),
                grouped(point.storage_bits),
            ]);
        }
        table
    }

    pub fn by_program(&self) -> Table {
        let mut table = table(&["overhead, %"], self.names());
        for (label, program) in self.report.rows() {
            let cells = self.points.iter().map(|point| mean(self.spread(point, program, Measure::OVERHEAD)));
            table.push([label].into_iter().chain(cells));
        }
        table
    }

    /// Each scheme's own counters, as means over the programs and seeds.
    pub fn counters(&self) -> Table {
        let mut table = table(&["scheme", "counter"], ["per million instructions"]);
        for point in &self.points {
            let runs: Vec<_> = point
                .trials
                .iter()
                .filter_map(|trial| self.report.results.compare(trial, Scope::Region))
                .collect();
            for name in runs.iter().take(1).flat_map(|run| run.counted.counters.keys()) {
                let rates = runs.iter().filter_map(|run| run.per(1e6, *run.counted.counters.get(name)?));
                table.push([point.value.clone(), name.clone(), mean(Spread::of(rates))]);
            }
        }
        table
    }

    pub fn chart(&self) -> Named {
        let row = |(label, program)| {
            let overheads = self.points.iter().map(|point| self.spread(point, program, Measure::OVERHEAD));
            (label, overheads.map(|overhead| overhead.map(Spread::bounds)).collect::<Vec<_>>())
        };
        let rows: Vec<_> = self.report.rows().map(row).collect();
        let values = || rows.iter().flat_map(|(_, overheads)| overheads).flatten().flatten().copied();
        let axis = 1.04 * values().fold(0.0, f64::min)..1.04 * values().fold(1e-3, f64::max);
        let series = series(self.names());
        let frame =
            Frame { title: "Overhead by scheme", axis: Measure::OVERHEAD.unit, width: WIDE, series: &series };
        ("schemes".to_owned(), frame.intervals(&rows, axis))
    }
}
