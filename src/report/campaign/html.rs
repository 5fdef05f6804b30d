//! The sections of `report.html`.

use super::Report;
use super::figures::amount;
use crate::campaign::{Outcome, Tally, Trial, sites_under};
use crate::report::chart::{self, Colour, Frame};
use crate::report::page::{Element, Page};
use crate::report::table::Style::{Code, Number, Text};
use crate::report::table::Table;
use crate::scheme::Scheme;
use crate::text::{grouped, quote};

/// For each scheme. A browser would choke on many more.
const ESCAPES_SHOWN: usize = 10_000;

/// Odd, so that the median is among them.
const QUALITY_RANKS: u64 = 1001;

fn outcome_series(outcomes: &[Outcome]) -> Vec<(String, Colour)> {
    let colour = |outcome| match outcome {
        Outcome::Masked => chart::GREY,
        Outcome::Recovered => chart::BLUE,
        Outcome::Unrecovered => chart::PURPLE,
        Outcome::Sdc => chart::VERMILION,
        Outcome::Crash => chart::ORANGE,
        Outcome::Hang => chart::CHARCOAL,
        Outcome::Corrected => chart::GREEN,
        Outcome::Detected => chart::SKY,
    };
    outcomes.iter().map(|&outcome| (outcome.to_string(), colour(outcome))).collect()
}

/// `figures` at evenly spaced ranks, from the least to the greatest. Each comes with the faults that it counts for.
fn by_rank(mut figures: Vec<(f64, u64)>) -> Vec<f64> {
    figures.sort_by(|one, other| one.0.total_cmp(&other.0));
    let mut total = 0;
    for (_, faults) in &mut figures {
        total += *faults;
        *faults = total;
    }
    let count = total.min(QUALITY_RANKS);
    let at = |index: u64| {
        let rank = u128::from(index) * u128::from(total - 1) / u128::from(count.max(2) - 1);
        figures[figures.partition_point(|&(_, up_to_it)| u128::from(up_to_it) <= rank)].0
    };
    (0..count).map(at).collect()
}

pub(super) fn scheme_series(schemes: &[Scheme]) -> Vec<(String, Colour)> {
    let colour = |scheme: Scheme| chart::SERIES[scheme as usize % chart::SERIES.len()];
    schemes.iter().map(|&scheme| (scheme.to_string(), colour(scheme))).collect()
}

impl Report<'_> {
    pub(super) fn html(&self) -> String {
        let mut page = Page::new(format!("Fault injection: {}", self.plan().guest.command_line()));
        for warning in self.missing().into_iter().chain(self.caveats()) {
            page.push(Element::Warning(warning));
        }
        self.add_vulnerability(&mut page);
        self.add_events(&mut page);
        self.add_places(&mut page);
        self.add_quality(&mut page);
        self.add_outcomes(&mut page);
        self.add_coverage(&mut page);
        self.add_latency(&mut page);
        self.add_escapes(&mut page);
        self.add_provenance(&mut page);
        self.add_plan(&mut page);
        page.render()
    }

    fn add_outcomes(&self, page: &mut Page) {
        let (plan, outcomes) = (self.plan(), self.plan().outcomes());
        let series = outcome_series(&outcomes);
        let chart = |&scheme: &Scheme| {
            let row = |&site| {
                let tally = self.tally(scheme, site);
                let share = |outcome| 100.0 * tally.count(outcome) as f64 / tally.landed().max(1) as f64;
                (site.to_string(), outcomes.iter().copied().map(share).collect())
            };
            let rows: Vec<_> = plan.scope.sites.iter().map(row).collect();
            let frame = Frame {
                title: &scheme.to_string(),
                axis: "% of faults that landed",
                width: 390,
                series: &series,
            };
            frame.stacked_bars(&rows, 100.0)
        };
        page.push(Element::Heading("Outcomes".into()));
        page.push(Element::Table(self.by_scheme()));
        page.push(Element::Paragraph(self.population().join(" ")));
        page.push(Element::Charts(plan.schemes.iter().map(chart).collect()));
        for &scheme in &plan.schemes {
            page.push(Element::Folded {
                summary: format!("Counts under {scheme}"),
                table: self.by_site(scheme),
            });
        }
    }

    fn add_coverage(&self, page: &mut Page) {
        let plan = self.plan();
        let coverage = |tally: Tally| {
            plan.share(tally.escapes(), tally.landed(), self.summary.is_complete)
                .map(|rate| [rate.high, rate.value, rate.low].map(|rate| 100.0 * (1.0 - rate)))
        };
        let row = |name: String, tally: &dyn Fn(Scheme) -> Tally| {
            (name, plan.schemes.iter().map(|&scheme| coverage(tally(scheme))).collect::<Vec<_>>())
        };
        let mut rows = vec![row("all sites".into(), &|scheme| self.under(scheme).collect())];
        rows.extend(
            plan.scope.sites.iter().map(|&site| row(site.to_string(), &|scheme| self.tally(scheme, site))),
        );
        let lowest = rows
            .iter()
            .flat_map(|(_, row)| row.iter().flatten())
            .fold(99.0, |lowest, [low, ..]| low.min(lowest));
        let series = scheme_series(&plan.schemes);
        let frame = Frame { title: "", axis: "% of faults that did not escape", width: 800, series: &series };
        page.push(Element::Heading("Coverage".into()));
        page.push(Element::Paragraph(
            "Coverage describes a detector. It cannot compare programs or chips, since idle time and unused bits improve \
             it. Lines are exact (Clopper-Pearson) confidence intervals.".into(),
        ));
        page.push(Element::Charts(vec![frame.intervals(&rows, lowest.floor()..100.0)]));
    }

    fn add_latency(&self, page: &mut Page) {
        let sorted = |&scheme: &Scheme| {
            let mut latencies: Vec<u64> =
                self.under(scheme).filter_map(|trial| trial.latency_cycles).collect();
            latencies.sort_unstable();
            (!latencies.is_empty()).then_some((scheme, latencies))
        };
        let (schemes, latencies): (Vec<_>, Vec<_>) = self.plan().schemes.iter().filter_map(sorted).unzip();
        page.push(Element::Heading("Detection latency".into()));
        if schemes.is_empty() {
            return page.push(Element::Paragraph("No fault was detected.".into()));
        }
        let columns = ["detected", "median", "90%", "99%", "longest"].map(|heading| (heading, Number));
        let mut table = Table::new([("scheme", Text)].into_iter().chain(columns));
        for (scheme, sorted) in schemes.iter().zip(&latencies) {
            let ranks = [50, 90, 99, 100].map(|percent| sorted[(percent * sorted.len()).div_ceil(100) - 1]);
            table.push(
                [scheme.to_string(), grouped(sorted.len() as u64)].into_iter().chain(ranks.map(grouped)),
            );
        }
        let series = scheme_series(&schemes);
        let frame = Frame {
            title: "",
            axis: "cycles from the landing to the first detection",
            width: 800,
            series: &series,
        };
        page.push(Element::Paragraph(
            "Of the faults that were detected, the share detected within a number of cycles.".into(),
        ));
        page.push(Element::Charts(vec![frame.distributions(&latencies)]));
        page.push(Element::Table(table));
    }

    fn add_quality(&self, page: &mut Page) {
        let sorted = |&scheme: &Scheme| {
            let figures = by_rank(
                self.under(scheme).filter_map(|trial| Some((trial.quality?, trial.faults()))).collect(),
            );
            (!figures.is_empty()).then_some((scheme, figures))
        };
        let (schemes, figures): (Vec<_>, Vec<_>) = self.plan().schemes.iter().filter_map(sorted).unzip();
        if schemes.is_empty() {
            return;
        }
        let columns = ["judged", "accepted", "least", "median", "greatest"].map(|heading| (heading, Number));
        let mut table = Table::new([("scheme", Text)].into_iter().chain(columns));
        for (&scheme, sorted) in schemes.iter().zip(&figures) {
            let judged = self.under(scheme).filter(|trial| trial.quality.is_some());
            let accepted =
                self.under(scheme).filter(|trial| trial.quality.is_some() && trial.detail.is_none());
            let counts = [judged.map(Trial::faults).sum(), accepted.map(Trial::faults).sum()].map(grouped);
            let ranks = [0, sorted.len() / 2, sorted.len() - 1].map(|rank| amount(sorted[rank]));
            table.push([scheme.to_string()].into_iter().chain(counts).chain(ranks));
        }
        let series = scheme_series(&schemes);
        let frame =
            Frame { title: "", axis: "% of the results that were judged", width: 800, series: &series };
        page.push(Element::Heading("Quality".into()));
        page.push(Element::Paragraph(
            "The judge's figure for each result that differed from the golden run's, from the least to the greatest.".into(),
        ));
        page.push(Element::Charts(vec![frame.ranked(&figures)]));
        page.push(Element::Table(table));
    }

    fn add_escapes(&self, page: &mut Page) {
        page.push(Element::Heading("Escapes".into()));
        for &scheme in &self.plan().schemes {
            let escapes: Vec<_> = self.under(scheme).filter(|trial| trial.outcome.is_escape()).collect();
            if escapes.is_empty() {
                page.push(Element::Paragraph(format!("Nothing escaped under {scheme}.")));
                continue;
            }
            let mut table = Table::new([
                ("trial", Number),
                ("outcome", Text),
                ("what was hit", Text),
                ("to reproduce", Code),
            ]);
            for trial in escapes.iter().take(ESCAPES_SHOWN) {
                let outcome = format!("{}: {}", trial.outcome, trial.detail.as_deref().unwrap_or_default());
                let hit = trial.hit.clone().unwrap_or_default();
                table.push([trial.trial.to_string(), outcome, hit, self.folder.reproducer(trial)]);
            }
            let mut summary = format!("{} under {scheme}", grouped(escapes.len() as u64));
            if escapes.len() > ESCAPES_SHOWN {
                summary += &format!(
                    "; these are the first {}, and trials.csv has them all",
                    grouped(ESCAPES_SHOWN as u64)
                );
            }
            page.push(Element::Folded { summary, table });
        }
    }

    fn add_provenance(&self, page: &mut Page) {
        if self.folder.keeps_courses() {
            page.push(Element::Heading("Simulated and inferred outcomes".into()));
            page.push(Element::Paragraph(self.provenance().join(" ")));
            page.push(Element::Table(self.by_shortcut()));
        }
    }

    fn add_plan(&self, page: &mut Page) {
        let plan = self.plan();
        let comparison = &plan.comparison;
        let mut allowed: Vec<String> =
            comparison.ignore.iter().map(|line| format!("--ignore {}", quote(line))).collect();
        allowed.extend(comparison.ignore_files.iter().map(|file| format!("--ignore-file {}", quote(file))));
        allowed.extend(comparison.unordered.then(|| "--unordered".to_owned()));
        allowed.extend(comparison.tolerance.map(|tolerance| format!("--tolerance {tolerance:e}")));
        allowed.extend(comparison.check.iter().map(|command| format!("--check {}", quote(command))));
        allowed.extend(
            comparison.has_own_judge.then(|| "a judge of the program that ran the campaign".to_owned()),
        );
        let how = if allowed.is_empty() {
            "byte for byte".to_owned()
        } else {
            format!("with {}", allowed.join(" "))
        };
        page.push(Element::Heading("Golden runs".into()));
        page.push(Element::Code(format!(
            "reptfd run --isolated {} -- {}",
            plan.guest.options(),
            plan.guest.command_line()
        )));
        page.push(Element::Paragraph(format!(
            "Exit status, standard output and written files were compared {how}."
        )));

        let mut runs = Table::new([("scheme", Text), ("instructions", Number), ("cycles", Number)]);
        let mut bits = Table::new([("scheme", Text), ("site", Text), ("bits in use", Number)]);
        for survey in self.folder.surveys() {
            runs.push([survey.scheme.to_string(), grouped(survey.instructions), grouped(survey.cycles)]);
            for site in sites_under(survey.scheme, &plan.scope.sites) {
                if let Some(&count) = survey.bits.get(&site) {
                    bits.push([survey.scheme.to_string(), site.to_string(), grouped(count)]);
                }
            }
        }
        page.push(Element::Table(runs));
        if self.folder.surveys().iter().any(|survey| !survey.bits.is_empty()) {
            page.push(Element::Folded { summary: "The weight of each site".into(), table: bits });
        }
    }
}

#[test]
fn quality_is_ranked_by_faults_and_not_by_trials() {
    assert_eq!(by_rank(vec![(3.0, 1), (1.0, 3), (2.0, 1)]), [1.0, 1.0, 1.0, 2.0, 3.0]);
    let many = by_rank(vec![(3.0, 1), (1.0, 1 << 40), (2.0, 1 << 39)]);
    assert_eq!([many[0], many[many.len() / 2], many[many.len() - 1]], [1.0, 1.0, 3.0]);
    assert!(by_rank(Vec::new()).is_empty());
}
