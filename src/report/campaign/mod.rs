//! A campaign's report: a summary for the terminal, `trials.csv`, `summary.json` and `report.html`.

mod figures;
mod html;
mod places;
mod provenance;
mod side_by_side;
mod vulnerability;

use std::path::PathBuf;

use figures::{bounded, percent};
pub use side_by_side::SideBySide;

use super::spreadsheet::Sheet;
use super::table::{Style, Table};
use crate::batch::Shard;
use crate::campaign::{
    Enumeration, Folder, Plan, Results, Scope, Summary, Tally, Trial, Weighting, sites_under,
};
use crate::fault::{FaultModel, Site};
use crate::machine::Error;
use crate::scheme::Scheme;
use crate::text::{grouped, quote};

pub struct Report<'a> {
    folder: &'a Folder,
    results: &'a Results,
    pub summary: Summary,
}

impl<'a> Report<'a> {
    /// With the plan's raw rate, unless `fit_per_mbit` gives another.
    pub fn new(folder: &'a Folder, results: &'a Results, fit_per_mbit: Option<f64>) -> Report<'a> {
        Report { folder, results, summary: Summary::new(folder, results, fit_per_mbit) }
    }

    /// Writes its files, and returns the page's path.
    pub fn publish(&self) -> Result<PathBuf, Error> {
        let json = serde_json::to_string_pretty(&self.summary).expect("a summary's keys are text") + "\n";
        self.folder.publish("trials.csv", &self.csv())?;
        self.folder.publish("summary.json", json.as_bytes())?;
        self.folder.publish("report.html", self.html().as_bytes())
    }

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
    pub fn text(&self) -> String {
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
        let mut parts = Vec::new();
        if self.is_measured() {
            parts.extend([self.totals().to_string(), self.definitions().join("\n") + "\n"]);
        }
        parts.extend(self.worst_places().iter().chain([&by_site, &self.by_scheme()]).map(Table::to_string));
        parts.push([self.population(), self.provenance()].concat().join("\n") + "\n");
        parts.join("\n")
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
        let (plan, outcomes) = (self.plan(), self.plan().outcomes());
        let (tried, rate) = match plan.scope.exhaustive {
            Some(_) => ("faults", "escape rate".to_owned()),
            None => {
                ("trials", format!("escape rate, at {} confidence", figures::confidence(plan.confidence)))
            }
        };
        let counts = [tried.to_owned(), "never landed".to_owned()]
            .into_iter()
            .chain(outcomes.iter().map(ToString::to_string));
        let mut table = Table::new(
            [(heading.to_owned(), Style::Text)]
                .into_iter()
                .chain(counts.chain(["coverage".to_owned()]).map(|heading| (heading, Style::Number)))
                .chain([(rate, Style::Text)]),
        );
        for (name, tally) in rows {
            let counts = [tally.faults(), tally.unlanded]
                .into_iter()
                .chain(outcomes.iter().map(|&outcome| tally.count(outcome)));
            let rate = plan.share(tally.escapes(), tally.landed(), self.summary.is_complete);
            let rates = [rate.map_or("-".into(), |rate| percent(1.0 - rate.value)), bounded(rate, percent)];
            table.push([name].into_iter().chain(counts.map(grouped)).chain(rates));
        }
        table
    }

    /// What the figures describe, a sentence a line.
    fn population(&self) -> Vec<String> {
        let scope = &self.plan().scope;
        let site = match (scope.exhaustive, scope.weighting) {
            (Some(Enumeration::EachClass), _) => {
                "Each trial counts for all the faults that the same read would see first."
            }
            (Some(Enumeration::EachFault), _) => "Each fault has a trial of its own.",
            (None, Weighting::Even) => {
                "Each site is drawn equally often, so coverage and the escape rate are means over sites, not a chip's."
            }
            (None, Weighting::Bits) => {
                "Sites are drawn by their bits in use, so coverage and the escape rate are those of a random bit in use."
            }
        };
        let time = match (&scope.function, scope.exhaustive) {
            (Some(function), Some(_)) => format!("each instruction of {function}"),
            (None, Some(_)) => "each instruction".to_owned(),
            (Some(function), None) => format!("a random instruction of {function}"),
            (None, None) => "a random cycle of a random group's run".to_owned(),
        };
        let window = scope.cycles.as_ref().map(|cycles| match cycles.end {
            u64::MAX => format!(", from cycle {} on", grouped(cycles.start)),
            end => format!(", between cycles {} and {}", grouped(cycles.start), grouped(end)),
        });
        let mut sentences = vec![
            format!(
                "A trial has {}, at {time}{}, in something then in use.",
                faults(scope),
                window.unwrap_or_default()
            ),
            site.to_owned(),
            "Coverage is the share of the landed faults that did not escape.".to_owned(),
        ];
        if !self.plan().comparison.detected_status.is_empty() {
            sentences.push("A fault that the guest detected did not escape, but is a DUE.".to_owned());
        }
        if !scope.is_measurable() {
            sentences.push(
                "AVF and failing bit-cycles are defined for single flips, so there are none here.".to_owned(),
            );
        }
        sentences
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

    fn csv(&self) -> Vec<u8> {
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
            "source",
            "variable",
            "quality",
            "weight",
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
                optional(&trial.source),
                optional(&trial.variable),
                optional(&trial.quality),
                trial.faults().to_string(),
            ]);
        }
        sheet.into_bytes()
    }
}

/// As in "2 faults (model stuck-1, 4 bits)".
fn faults(scope: &Scope) -> String {
    let mut kind: Vec<String> = Vec::new();
    kind.extend((scope.model != FaultModel::Flip).then(|| format!("model {}", scope.model)));
    kind.extend(scope.duration.map(|cycles| format!("for {} cycles", grouped(cycles))));
    kind.extend(scope.burst.map(|bits| format!("{bits} adjacent bits")));
    let count = if scope.faults == 1 { "one fault".to_owned() } else { format!("{} faults", scope.faults) };
    if kind.is_empty() { count } else { format!("{count} ({})", kind.join(", ")) }
}
