//! The sections of `report.html`.

use std::collections::BTreeMap;

use super::{Report, bounds};
use crate::campaign::{Outcome, Tally, sites_under};
use crate::report::chart::{self, Colour, Frame};
use crate::report::page::{Block, Page};
use crate::report::table::Style::{Code, Number, Text};
use crate::report::table::Table;
use crate::scheme::Scheme;
use crate::text::{grouped, quote};

const FUNCTIONS_SHOWN: usize = 15;

/// For each scheme. A browser would choke on many more.
const ESCAPES_SHOWN: usize = 10_000;

fn outcome_series(outcomes: &[Outcome]) -> Vec<(String, Colour)> {
    let colours = [
        chart::GREY,
        chart::BLUE,
        chart::PURPLE,
        chart::VERMILION,
        chart::ORANGE,
        chart::CHARCOAL,
        chart::GREEN,
    ];
    outcomes.iter().map(|&outcome| (outcome.to_string(), colours[outcome as usize])).collect()
}

fn scheme_series(schemes: &[Scheme]) -> Vec<(String, Colour)> {
    let colours = [
        chart::BLUE,
        chart::GREEN,
        chart::VERMILION,
        chart::ORANGE,
        chart::PURPLE,
        chart::SKY,
        chart::CHARCOAL,
    ];
    schemes.iter().map(|&scheme| (scheme.to_string(), colours[scheme as usize % colours.len()])).collect()
}

impl Report<'_> {
    pub fn html(&self) -> String {
        let mut page = Page::new(format!("Fault injection: {}", self.plan().guest.command_line()));
        for warning in self.missing().into_iter().chain(self.caveats()) {
            page.push(Block::Warning(warning));
        }
        page.push(Block::Table(self.by_scheme()));
        page.push(Block::Paragraph(self.population().join(" ")));
        self.add_outcomes(&mut page);
        self.add_coverage(&mut page);
        self.add_latency(&mut page);
        self.add_functions(&mut page);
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
        page.push(Block::Heading("Outcomes by site".into()));
        page.push(Block::Charts(plan.schemes.iter().map(chart).collect()));
        for &scheme in &plan.schemes {
            page.push(Block::Folded {
                summary: format!("Counts under {scheme}"),
                table: self.by_site(scheme),
            });
        }
    }

    fn add_coverage(&self, page: &mut Page) {
        let plan = self.plan();
        let coverage = |tally: Tally| {
            tally
                .escape_rate(plan.confidence)
                .map(|rate| [rate.high, rate.estimate, rate.low].map(|rate| 100.0 * (1.0 - rate)))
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
        let frame = Frame { title: "", axis: "% of faults masked or recovered", width: 800, series: &series };
        page.push(Block::Heading("Coverage".into()));
        page.push(Block::Paragraph(
            "Lines are exact (Clopper-Pearson) confidence intervals. Where nothing escaped, the line is a one-sided bound.".into(),
        ));
        page.push(Block::Charts(vec![frame.intervals(&rows, lowest.floor()..100.0)]));
    }

    fn add_latency(&self, page: &mut Page) {
        let sorted = |&scheme: &Scheme| {
            let mut latencies: Vec<u64> =
                self.under(scheme).filter_map(|trial| trial.latency_cycles).collect();
            latencies.sort_unstable();
            (!latencies.is_empty()).then_some((scheme, latencies))
        };
        let (schemes, latencies): (Vec<_>, Vec<_>) = self.plan().schemes.iter().filter_map(sorted).unzip();
        page.push(Block::Heading("Detection latency".into()));
        if schemes.is_empty() {
            return page.push(Block::Paragraph("No fault was detected.".into()));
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
        page.push(Block::Paragraph(
            "Of the faults that were detected, the share detected within a number of cycles.".into(),
        ));
        page.push(Block::Charts(vec![frame.distributions(&latencies)]));
        page.push(Block::Table(table));
    }

    fn add_functions(&self, page: &mut Page) {
        let mut by_function: BTreeMap<&str, Tally> = BTreeMap::new();
        for trial in self.under(Scheme::None) {
            trial.function.iter().for_each(|function| by_function.entry(function).or_default().add(trial));
        }
        let mut ranked: Vec<_> = by_function.into_iter().filter(|(_, tally)| tally.escapes() != 0).collect();
        ranked.sort_by_key(|(_, tally)| std::cmp::Reverse(tally.escapes()));
        ranked.truncate(FUNCTIONS_SHOWN);
        page.push(Block::Heading("Most vulnerable functions".into()));
        let Some(&(_, worst)) = ranked.first() else {
            return page.push(Block::Paragraph(
                "No fault in a core escaped under the scheme none, or none was tried.".into(),
            ));
        };
        let kinds = [Outcome::Sdc, Outcome::Crash, Outcome::Hang];
        let mut table =
            Table::new([("function", Text), ("faults", Number), ("escapes", Number), ("escape rate", Text)]);
        let mut rows = Vec::new();
        for (function, tally) in ranked {
            let rate = tally.escape_rate(self.plan().confidence).map(bounds).unwrap_or_default();
            table.push([function.to_owned(), grouped(tally.landed()), grouped(tally.escapes()), rate]);
            rows.push((function.to_owned(), kinds.map(|outcome| tally.count(outcome) as f64).to_vec()));
        }
        let frame = Frame { title: "", axis: "escapes", width: 800, series: &outcome_series(&kinds) };
        page.push(Block::Paragraph(
            "Faults in a core with no protection, by the function that the core was running.".into(),
        ));
        page.push(Block::Charts(vec![frame.stacked_bars(&rows, worst.escapes().max(5) as f64)]));
        page.push(Block::Table(table));
    }

    fn add_escapes(&self, page: &mut Page) {
        page.push(Block::Heading("Escapes".into()));
        for &scheme in &self.plan().schemes {
            let escapes: Vec<_> = self.under(scheme).filter(|trial| trial.outcome.is_escape()).collect();
            if escapes.is_empty() {
                page.push(Block::Paragraph(format!("Nothing escaped under {scheme}.")));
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
            page.push(Block::Folded { summary, table });
        }
    }

    fn add_provenance(&self, page: &mut Page) {
        if self.folder.keeps_courses() {
            page.push(Block::Heading("Simulated and inferred outcomes".into()));
            page.push(Block::Paragraph(self.provenance().join(" ")));
            page.push(Block::Table(self.by_shortcut()));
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
        let how = if allowed.is_empty() {
            "byte for byte".to_owned()
        } else {
            format!("with {}", allowed.join(" "))
        };
        page.push(Block::Heading("Golden runs".into()));
        page.push(Block::Code(format!(
            "reptfd run --isolated {} -- {}",
            plan.guest.options(),
            plan.guest.command_line()
        )));
        page.push(Block::Paragraph(format!(
            "Exit status, standard output and written files were compared {how}."
        )));

        let mut runs = Table::new([("scheme", Text), ("instructions", Number), ("cycles", Number)]);
        let mut bits = Table::new([("scheme", Text), ("site", Text), ("bits in use", Number)]);
        for survey in self.folder.surveys() {
            runs.push([survey.scheme.to_string(), grouped(survey.instructions), grouped(survey.cycles)]);
            for site in sites_under(survey.scheme, &plan.scope.sites) {
                survey.bits.get(&site).inspect(|&&count| {
                    bits.push([survey.scheme.to_string(), site.to_string(), grouped(count)])
                });
            }
        }
        page.push(Block::Table(runs));
        if self.folder.surveys().iter().any(|survey| !survey.bits.is_empty()) {
            page.push(Block::Folded { summary: "The weight of each site".into(), table: bits });
        }
    }
}
