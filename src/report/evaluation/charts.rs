//! An evaluation's charts.

use super::tables::STACK_PARTS;
use super::{Report, Sweep};
use crate::evaluate::{Measure, Scope, Spread};
use crate::report::chart::{
    BLUE, CHARCOAL, Chart, Colour, Frame, GREEN, GREY, ORANGE, PURPLE, SKY, SLATE, VERMILION, YELLOW,
};

const COLOURS: [Colour; STACK_PARTS.len()] =
    [BLUE, ORANGE, GREEN, VERMILION, PURPLE, CHARCOAL, GREY, SKY, YELLOW, SLATE];

/// The programs that a sweep can tell apart by colour, with one left for the mean.
const COLOURED_PROGRAMS: usize = 5;

const NARROW: u32 = 390;
pub const WIDE: u32 = 590;

/// A chart and the name of its file.
pub type Named = (String, Chart);

pub fn series<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<(String, Colour)> {
    names.into_iter().map(String::from).zip(COLOURS.into_iter().cycle()).collect()
}

fn stacked(title: &str, axis: &str, series: &[(String, Colour)], rows: &[(String, Vec<f64>)]) -> Chart {
    let length = |values: &[f64]| values.iter().map(|value| value.max(0.0)).sum();
    let most = rows.iter().map(|(_, values)| length(values)).fold(1e-3, f64::max);
    Frame { title, axis, width: WIDE, series }.stacked_bars(rows, 1.02 * most)
}

impl Report<'_> {
    /// Every chart as a file of its own, by name.
    pub fn chart_files(&self) -> impl Iterator<Item = (String, String)> {
        let base = self.paper_charts().into_iter().chain(self.cost_charts()).chain([self.cpi_chart()]);
        let base = base.chain(self.model_errors().map(|errors| errors.chart())).chain(self.time_charts());
        let base = base.chain(self.schemes().map(|schemes| schemes.chart()));
        let charts = base.chain(self.sweeps().flat_map(|sweep| self.sweep_charts(&sweep)));
        charts.map(|(name, chart)| (format!("{name}.svg"), chart.to_svg()))
    }

    pub(super) fn paper_charts(&self) -> Vec<Named> {
        let chart = |measure: Measure| {
            let ours = |program| {
                let spreads = Scope::ALL.map(|scope| self.spread(self.base(), program, scope, measure));
                spreads.map(|spread| spread.map(Spread::bounds)).to_vec()
            };
            let mut rows: Vec<_> = self.rows().map(|(label, program)| (label, ours(program))).collect();
            for (label, value) in [("paper: mean", measure.paper), ("paper: water", measure.water)] {
                rows.extend(value.map(|value| (label.to_owned(), vec![None, None, Some([value; 3])])));
            }
            let values = || rows.iter().flat_map(|(_, intervals)| intervals).flatten().flatten().copied();
            let axis = 1.04 * values().fold(0.0, f64::min)..1.04 * values().fold(1e-3, f64::max);
            let series = series(["region", "whole run", "paper"]);
            let frame = Frame { title: measure.title, axis: measure.unit, width: NARROW, series: &series };
            (measure.key.to_owned(), frame.intervals(&rows, axis))
        };
        Measure::PAPERS.map(chart).into()
    }

    pub(super) fn cost_charts(&self) -> [Named; 2] {
        Measure::SPLITS.map(|(total, parts)| {
            let mean = |program, part| {
                self.spread(self.base(), program, Scope::Region, part).map_or(0.0, |it| it.mean)
            };
            let row = |(label, program)| (label, parts.map(|part| mean(program, part)).to_vec());
            let rows: Vec<_> = self.rows().map(row).collect();
            let title = format!("{}, by cause", total.title);
            (
                format!("{}_parts", total.key),
                stacked(&title, total.unit, &series(parts.map(|it| it.title)), &rows),
            )
        })
    }

    pub(super) fn cpi_chart(&self) -> Named {
        let row = |name: &str| (name.to_owned(), self.baseline_usage(name).cpi_stack().to_vec());
        let rows: Vec<_> = self.names().map(row).collect();
        let axis = "busy cycles per instruction";
        ("cpi".to_owned(), stacked("CPI stack of the baseline", axis, &series(STACK_PARTS), &rows))
    }

    pub(super) fn sweep_charts(&self, sweep: &Sweep<'_>) -> Vec<Named> {
        let labels: Vec<String> = sweep.points.iter().map(|point| point.value.clone()).collect();
        let mut series = match self.plan.programs.len() {
            ..=COLOURED_PROGRAMS => series(self.names()),
            _ => self.names().map(|name| (name.to_owned(), GREY)).collect(),
        };
        series.push(("mean".to_owned(), CHARCOAL));
        // A key comes from a file, and here becomes part of a path.
        let key = sweep.key.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
        let chart = |measure: Measure| {
            let curve = |program| {
                let spreads =
                    sweep.points.iter().map(|point| self.spread(point, program, Scope::Region, measure));
                spreads.map(|spread| spread.map(|it| it.mean)).collect()
            };
            let curves: Vec<_> = self.rows().map(|(_, program)| curve(program)).collect();
            let title = format!("{}, {}", measure.title, measure.unit);
            let frame = Frame { title: &title, axis: sweep.key, width: NARROW, series: &series };
            (format!("{key}-{}", measure.key), frame.curves(&labels, &curves))
        };
        Measure::PAPERS.into_iter().chain([Measure::END_TO_END]).map(chart).collect()
    }
}
