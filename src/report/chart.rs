//! Charts, as SVG. Plotters escapes the text in them.

mod curves;

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use serde::Serialize;

pub type Colour = RGBColor;

/// Okabe and Ito's, which stay apart under colour blindness.
pub const BLUE: Colour = RGBColor(0, 114, 178);
pub const ORANGE: Colour = RGBColor(230, 159, 0);
pub const GREEN: Colour = RGBColor(0, 158, 115);
pub const VERMILION: Colour = RGBColor(213, 94, 0);
pub const PURPLE: Colour = RGBColor(204, 121, 167);
pub const SKY: Colour = RGBColor(86, 180, 233);
pub const YELLOW: Colour = RGBColor(240, 228, 66);
pub const CHARCOAL: Colour = RGBColor(50, 50, 50);
pub const SLATE: Colour = RGBColor(125, 130, 138);
pub const GREY: Colour = RGBColor(200, 205, 212);

/// For series that have no colours of their own.
pub const SERIES: [Colour; 7] = [BLUE, GREEN, VERMILION, ORANGE, PURPLE, SKY, CHARCOAL];

const FONT: (&str, u32) = ("sans-serif", 15);
const GRID: Colour = RGBColor(230, 232, 235);
const ROW_HEIGHT: u32 = 21;
const AXIS_HEIGHT: u32 = 42;
const LABEL_LIMIT: usize = 28;

#[derive(Serialize)]
pub struct Chart {
    title: String,
    svg: String,
    width: u32,
    /// Names and CSS colours. The page lays it out, since only a browser can measure text.
    legend: Vec<(String, String)>,
}

/// What every chart has.
pub struct Frame<'a> {
    pub title: &'a str,
    /// What the horizontal axis measures.
    pub axis: &'a str,
    pub width: u32,
    pub series: &'a [(String, Colour)],
}

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

impl Frame<'_> {
    /// A bar for each row, made of one value for each series, on an axis up to `most`.
    pub fn stacked_bars(&self, rows: &[(String, Vec<f64>)], most: f64) -> Chart {
        self.with_rows(rows, 0.0..most, |plot, y, values| {
            let mut left = 0.0;
            for (value, (_, colour)) in values.iter().zip(self.series).filter(|(value, _)| **value > 0.0) {
                plot.draw_series([Rectangle::new(
                    [(left, y - 0.38), (left + value, y + 0.38)],
                    colour.filled(),
                )])?;
                left += value;
            }
            Ok(())
        })
    }

    /// For each row and series, a point between two bounds.
    pub fn intervals(&self, rows: &[(String, Vec<Option<[f64; 3]>>)], axis: Range<f64>) -> Chart {
        self.with_rows(rows, axis.clone(), |plot, middle, intervals| {
            if middle as usize % 2 == 1 {
                let stripe = [(axis.start, middle - 0.5), (axis.end, middle + 0.5)];
                plot.draw_series([Rectangle::new(stripe, GREY.mix(0.25).filled())])?;
            }
            for (index, (interval, (_, colour))) in intervals.iter().zip(self.series).enumerate() {
                let &Some([low, point, high]) = interval else { continue };
                let y = middle + 0.4 - 0.8 * (index as f64 + 0.5) / intervals.len() as f64;
                plot.draw_series([PathElement::new([(low, y), (high, y)], colour.stroke_width(2))])?;
                plot.draw_series([Circle::new((point, y), 3, colour.filled())])?;
            }
            Ok(())
        })
    }

    /// For each series, the percentage of its sorted samples up to each value, on a logarithmic axis.
    pub fn distributions(&self, samples: &[Vec<u64>]) -> Chart {
        const POINTS: usize = 400;
        let most = samples.iter().filter_map(|sorted| sorted.last()).fold(10, |most, &last| last.max(most));
        self.draw(320, |area| {
            let mut plot = ChartBuilder::on(area)
                .margin(10)
                .margin_right(40)
                .x_label_area_size(AXIS_HEIGHT)
                .y_label_area_size(48)
                .build_cartesian_2d(
                    (1.0..10f64.powf((most as f64).log10().ceil())).log_scale(),
                    0.0..100.0,
                )?;
            let mut mesh = plot.configure_mesh();
            mesh.label_style(FONT).bold_line_style(GRID).max_light_lines(0).x_desc(self.axis).y_labels(6);
            mesh.x_label_formatter(&|&x| crate::text::grouped(x.round() as u64))
                .y_label_formatter(&|y| format!("{y}%"))
                .draw()?;
            for (sorted, (_, colour)) in
                samples.iter().zip(self.series).filter(|(sorted, _)| !sorted.is_empty())
            {
                let point = |rank: usize| {
                    let sample = sorted[(rank * sorted.len() / POINTS).min(sorted.len() - 1)];
                    (sample.max(1) as f64, 100.0 * rank as f64 / POINTS as f64)
                };
                plot.draw_series(LineSeries::new((0..=POINTS).map(point), colour.stroke_width(2)))?;
            }
            Ok(())
        })
    }

    /// For each series, its sorted samples from the least to the greatest. The axis leaves out the last
    /// hundredth at either end, since one wild figure would flatten the rest.
    pub fn ranked(&self, samples: &[Vec<f64>]) -> Chart {
        const POINTS: usize = 400;
        let at =
            |sorted: &[f64], rank: usize| sorted[rank * (sorted.len() - 1) / POINTS].clamp(-1e300, 1e300);
        let samples = || samples.iter().zip(self.series).filter(|(sorted, _)| !sorted.is_empty());
        let least = samples().map(|(sorted, _)| at(sorted, POINTS / 100)).fold(f64::MAX, f64::min);
        let most = samples().map(|(sorted, _)| at(sorted, POINTS - POINTS / 100)).fold(least, f64::max);
        let margin = ((most - least) / 20.0).max(most.abs() * 1e-6).max(1e-12);
        self.draw(320, |area| {
            let mut plot = ChartBuilder::on(area)
                .margin(10)
                .margin_right(24)
                .x_label_area_size(AXIS_HEIGHT)
                .y_label_area_size(72)
                .build_cartesian_2d(0.0..100.0, least - margin..most + margin)?;
            let label = |y: &f64| {
                if (1e-3..1e5).contains(&y.abs()) || *y == 0.0 {
                    format!("{y:.3}")
                } else {
                    format!("{y:.1e}")
                }
            };
            let mut mesh = plot.configure_mesh();
            mesh.label_style(FONT).bold_line_style(GRID).max_light_lines(0).x_desc(self.axis).y_labels(6);
            mesh.x_labels(6).x_label_formatter(&|x| format!("{x}")).y_label_formatter(&label).draw()?;
            for (sorted, (_, colour)) in samples() {
                let point = |rank| {
                    (
                        100.0 * rank as f64 / POINTS as f64,
                        at(sorted, rank).clamp(least - margin, most + margin),
                    )
                };
                plot.draw_series(LineSeries::new((0..=POINTS).map(point), colour.stroke_width(2)))?;
            }
            Ok(())
        })
    }

    /// Labelled rows, the first at the top. `draw_row` is told the height of a row's middle.
    fn with_rows<T>(
        &self,
        rows: &[(String, T)],
        axis: Range<f64>,
        draw_row: impl Fn(&mut Plot<'_, '_>, f64, &T) -> Drawn,
    ) -> Chart {
        let labels: Vec<String> = rows.iter().map(|(label, _)| shortened(label)).collect();
        let longest = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0) as u32;
        self.draw(ROW_HEIGHT * rows.len() as u32 + AXIS_HEIGHT + 12, |area| {
            let mut plot = ChartBuilder::on(area)
                .margin(6)
                .margin_left(14 + 7 * longest)
                .margin_right(18)
                .x_label_area_size(AXIS_HEIGHT)
                .build_cartesian_2d(axis.clone(), 0.0..rows.len().max(1) as f64)?;
            let mut mesh = plot.configure_mesh();
            mesh.label_style(FONT).bold_line_style(GRID).max_light_lines(0).disable_y_mesh().x_labels(6);
            mesh.x_desc(self.axis).x_label_formatter(&|x| format!("{}", (x * 1e6).round() / 1e6)).draw()?;
            let style = TextStyle::from(FONT).pos(Pos::new(HPos::Right, VPos::Center));
            for (index, ((_, row), label)) in rows.iter().zip(&labels).enumerate() {
                let middle = (rows.len() - index) as f64 - 0.5;
                let (x, y) = plot.backend_coord(&(axis.start, middle));
                area.draw_text(label, &style, (x - 8, y))?;
                draw_row(&mut plot, middle, row)?;
            }
            Ok(())
        })
    }

    fn draw(&self, height: u32, draw: impl FnOnce(&Area<'_>) -> Drawn) -> Chart {
        let mut svg = String::new();
        draw(&SVGBackend::with_string(&mut svg, (self.width, height)).into_drawing_area())
            .expect("drawing into memory cannot fail");
        let entry =
            |(name, RGBColor(r, g, b)): &(String, Colour)| (name.clone(), format!("#{r:02x}{g:02x}{b:02x}"));
        let legend = self.series.iter().map(entry).collect();
        Chart { title: self.title.to_owned(), svg, width: self.width, legend }
    }
}

fn shortened(label: &str) -> String {
    // XML has no way to write most control characters.
    let label = label.replace(char::is_control, " ");
    match label.char_indices().nth(LABEL_LIMIT) {
        Some((end, _)) => format!("{}…", &label[..end]),
        None => label,
    }
}
