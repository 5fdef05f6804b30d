//! A campaign's report: a summary for the terminal, `trials.csv` and `report.html`.

mod html;
mod provenance;

use super::spreadsheet::Sheet;
use super::table::{Style, Table};
use crate::batch::Shard;
use crate::campaign::{Folder, Interval, Plan, Results, Tally, Trial, Weighting, sites_under};
use crate::fault::Site;
use crate::scheme::Scheme;
use crate::text::{grouped, quote};

pub struct Report<'a> {
    pub folder: &'a Folder,
    pub results: &'a Results,
}

impl Report<'_> {
    fn plan(&self) -> &Plan {
        self.folder.plan()
    }

    fn under(&self, scheme: Scheme) -> impl Iterator<Item = &Trial> {
        self.results.trials.iter().filter(move |trial| trial.scheme == scheme)
    }

    fn tally(&self, scheme: Scheme, site: Site) -> Tally {
        self.under(scheme).filter(|trial| trial.site == site).collect()
    }

    /// For the terminal.
    pub fn summary(&self) -> String {
        let schemes = &self.plan().schemes;
        let columns = schemes.iter().map(|scheme| (scheme.to_string(), Style::Number));
        let mut by_site =
            Table::new([("escaped / landed".to_owned(), Style::Text)].into_iter().chain(columns));
        for &site in &self.plan().scope.sites {
            let cell = |&scheme| match self.tally(scheme, site) {
                tally if tally.landed() == 0 => "-".to_owned(),
                tally => format!("{} / {}", grouped(tally.escapes()), grouped(tally.landed())),
            };
            by_site.push([site.to_string()].into_iter().chain(schemes.iter().map(cell)));
        }
        let sentences = [self.population(), self.provenance()].concat();
        format!("{by_site}\n{}\n{}\n", self.by_scheme(), sentences.join("\n"))
    }

    fn by_scheme(&self) -> Table {
        let rows =
            self.plan().schemes.iter().map(|&scheme| (scheme.to_string(), self.under(scheme).collect()));
        self.outcomes("scheme", rows)
    }

    fn by_site(&self, scheme: Scheme) -> Table {
        let sites = sites_under(scheme, &self.plan().scope.sites);
        self.outcomes("site", sites.map(|site| (site.to_string(), self.tally(scheme, site))))
    }

    fn outcomes(&self, heading: &str, rows: impl Iterator<Item = (String, Tally)>) -> Table {
        let (confidence, outcomes) = (self.plan().confidence, self.plan().outcomes());
        let counts = ["trials".to_owned(), "never landed".to_owned()]
            .into_iter()
            .chain(outcomes.iter().map(ToString::to_string));
        let mut table = Table::new(
            [(heading.to_owned(), Style::Text)]
                .into_iter()
                .chain(counts.chain(["coverage".to_owned()]).map(|heading| (heading, Style::Number)))
                .chain([(
                    format!("escape rate, at {}% confidence", (confidence * 1e8).round() / 1e6),
                    Style::Text,
                )]),
        );
        for (name, tally) in rows {
            let counts = [tally.landed() + tally.unlanded, tally.unlanded]
                .into_iter()
                .chain(outcomes.iter().map(|&outcome| tally.count(outcome)));
            let rate = tally.escape_rate(confidence);
            let rates = [rate.map(|rate| percent(1.0 - rate.estimate)), rate.map(bounds)];
            table.push(
                [name]
                    .into_iter()
                    .chain(counts.map(grouped))
                    .chain(rates.map(|rate| rate.unwrap_or("-".into()))),
            );
        }
        table
    }

    /// What the figures describe, a sentence a line.
    fn population(&self) -> Vec<String> {
        let scope = &self.plan().scope;
        let site = match scope.weighting {
            Weighting::Even => {
                "Each site is drawn equally often, so totals are a mean over sites, not a chip's failure rate."
            }
            Weighting::Bits => {
                "Sites are drawn by their bits in use, so totals describe an upset of a random bit in use."
            }
        };
        let time = match &scope.function {
            Some(function) => format!("a random instruction of {function}"),
            None => "a random cycle of a random group's run".to_owned(),
        };
        let window = scope.cycles.as_ref().map(|cycles| match cycles.end {
            u64::MAX => format!(", from cycle {} on", grouped(cycles.start)),
            end => format!(", between cycles {} and {}", grouped(cycles.start), grouped(end)),
        });
        vec![
            format!("A trial has one fault, at {time}{}, in something then in use.", window.unwrap_or_default()),
            site.to_owned(),
            "Coverage is the share of the faults that landed which were masked or recovered; the rest escaped.".to_owned(),
        ]
    }

    /// What is still to be run, and how to run it.
    pub fn missing(&self) -> Option<String> {
        let (pending, count) = (self.results.count_pending(self.plan(), Shard::WHOLE), self.results.shards);
        let indices = self.results.missing_shards(self.plan(), count);
        let first = Shard { index: *indices.first()?, count };
        let resume = format!("reptfd campaign --out {}", quote(&self.folder.path().to_string_lossy()));
        let mut lack = format!(
            "{} of {} trials are missing",
            grouped(pending),
            grouped(pending + self.results.trials.len() as u64)
        );
        if self.results.withdrawn != 0 {
            let withdrawn = grouped(self.results.withdrawn);
            lack += &format!(" ({withdrawn} of them took a shortcut that has since been turned off)");
        }
        if let Some(reason) = self.folder.why_closed() {
            return Some(format!("{lack}, and cannot be added: {reason}"));
        }
        Some(match indices.len() {
            _ if count == 1 => format!("{lack}; run them with: {resume}"),
            1 => format!("{lack}, from shard {first}; run it with: {resume} --shard {first} (or --slurm)"),
            _ => format!(
                "{lack}, from shards {} of {count}; run each like: {resume} --shard {first} (or all with --slurm)",
                Shard::list(&indices)
            ),
        })
    }

    pub fn csv(&self) -> Vec<u8> {
        fn optional(value: &Option<impl ToString>) -> String {
            value.as_ref().map(ToString::to_string).unwrap_or_default()
        }
        let mut sheet = Sheet::new(&[
            "trial",
            "scheme",
            "site",
            "fault",
            "outcome",
            "latency_cycles",
            "detected_by",
            "landed_cycle",
            "hit",
            "function",
            "detail",
            "command",
            "ended_by",
            "process",
        ]);
        for trial in &self.results.trials {
            sheet.push([
                trial.trial.to_string(),
                trial.scheme.to_string(),
                trial.site.to_string(),
                trial.fault.clone(),
                trial.outcome.to_string(),
                optional(&trial.latency_cycles),
                optional(&trial.detected_by),
                optional(&trial.landed_cycle),
                optional(&trial.hit),
                optional(&trial.function),
                optional(&trial.detail),
                self.folder.reproducer(trial),
                provenance::ended_by(trial),
                optional(&trial.process),
            ]);
        }
        sheet.into_bytes()
    }
}

/// With enough digits that only none is 0% and only all is 100%.
fn percent(share: f64) -> String {
    let nearest_end = 100.0 * share.min(1.0 - share);
    let digits = if nearest_end > 0.0 { (1.0 - nearest_end.log10().floor()).max(1.0) as usize } else { 0 };
    format!("{:.digits$}%", 100.0 * share)
}

fn bounds(rate: Interval) -> String {
    match rate.estimate {
        0.0 => format!("at most {}", percent(rate.high)),
        _ => format!("{} ({} to {})", percent(rate.estimate), percent(rate.low), percent(rate.high)),
    }
}
