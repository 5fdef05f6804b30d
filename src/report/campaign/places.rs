//! The sections on where faults do harm: lines, variables and functions, and the source with its figures.

use std::collections::BTreeMap;
use std::path::Path;

use super::Report;
use super::figures::{amount, percent};
use crate::campaign::{Enumeration, Failure, Trial, Worth};
use crate::report::chart::{self, Frame};
use crate::report::page::{Element, Page};
use crate::report::table::Style::{Number, Source, Text};
use crate::report::table::Table;
use crate::scheme::Scheme;
use crate::symbols::demangle;
use crate::text::{self, grouped};

const RANKS_ON_PAGE: usize = 15;
const RANKS_ON_TERMINAL: usize = 5;
const FILES_SHOWN: usize = 8;

/// Lines shown on either side of one that fails.
const CONTEXT: usize = 3;

#[derive(Clone, Copy)]
enum Kind {
    Line,
    Variable,
    Function,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Kind::Line => "line",
            Kind::Variable => "variable",
            Kind::Function => "function",
        }
    }

    fn of(self, trial: &Trial) -> Option<&str> {
        match self {
            Kind::Line => trial.source.as_deref(),
            Kind::Variable => trial.variable.as_deref(),
            Kind::Function => trial.function.as_deref(),
        }
    }
}

/// What the faults in one place have come to.
#[derive(Clone, Copy, Default)]
struct Harm {
    /// By failure: in bit-cycles, or in faults where those are not known.
    failing: [f64; 2],
    faults: u64,
    failures: u64,
}

impl Harm {
    fn total(&self) -> f64 {
        self.failing.iter().sum()
    }
}

/// A place as a person would name it: a symbol as its source spells it, and a source file without its folders.
fn label(place: &str) -> String {
    let prefix = ["heap:", "stack:"].into_iter().find(|prefix| place.starts_with(prefix)).unwrap_or_default();
    let name = &place[prefix.len()..];
    format!("{prefix}{}", demangle(name.rsplit_once('/').map_or(name, |(_, file)| file)))
}

impl Report<'_> {
    fn unit(&self) -> &'static str {
        if self.is_measured() { "bit-cycles" } else { "faults" }
    }

    /// The places in which something failed, the worst first.
    fn ranking(&self, scheme: Scheme, kind: Kind) -> Vec<(&str, Harm)> {
        let worth = Worth::new(self.folder, &self.summary);
        let mut places: BTreeMap<&str, Harm> = BTreeMap::new();
        for trial in self.under(scheme).filter(|trial| trial.site.stores_bits() || !worth.is_known()) {
            let Some(place) = kind.of(trial) else { continue };
            let harm = places.entry(place).or_default();
            harm.faults += trial.faults();
            if let Some(failure) = Failure::of(trial.outcome) {
                harm.failures += trial.faults();
                harm.failing[failure as usize] +=
                    if worth.is_known() { worth.of(trial) } else { trial.faults() as f64 };
            }
        }
        let mut ranking: Vec<_> = places.into_iter().filter(|(_, harm)| harm.total() > 0.0).collect();
        ranking.sort_by(|(_, one), (_, other)| other.total().total_cmp(&one.total()));
        ranking
    }

    fn ranks(&self, heading: String, ranking: &[(&str, Harm)], shown: usize) -> Table {
        let [sdc, due] = Failure::BOTH.map(|failure| format!("{} {}", failure.name(), self.unit()));
        let columns = [sdc, due, "share".to_owned(), "failed / tried".to_owned()];
        let mut table =
            Table::new([(heading, Text)].into_iter().chain(columns.map(|heading| (heading, Number))));
        let all: f64 = ranking.iter().map(|(_, harm)| harm.total()).sum();
        for (place, harm) in ranking.iter().take(shown) {
            let [sdc, due] = harm.failing.map(amount);
            let counts = format!("{} / {}", grouped(harm.failures), grouped(harm.faults));
            table.push([label(place), sdc, due, percent(harm.total() / all), counts]);
        }
        table
    }

    /// For the terminal, under the scheme that protects least.
    pub(super) fn worst_places(&self) -> Vec<Table> {
        let Some(&scheme) = self.plan().schemes.last() else { return Vec::new() };
        let table = |kind: Kind| {
            let (ranking, heading) = (self.ranking(scheme, kind), format!("{} under {scheme}", kind.name()));
            (!ranking.is_empty()).then(|| self.ranks(heading, &ranking, RANKS_ON_TERMINAL))
        };
        [Kind::Line, Kind::Variable].into_iter().filter_map(table).collect()
    }

    pub(super) fn add_places(&self, page: &mut Page) {
        let line_meaning = match self.plan().scope.exhaustive {
            Some(Enumeration::EachClass) => {
                "A class of faults counts for the line that reads its register, or for the last in scope before that."
            }
            _ => {
                "A fault in a core counts for the line that the core was running, and one in code for its line."
            }
        };
        for (kind, meaning) in [
            (Kind::Line, line_meaning),
            (Kind::Variable, "A fault in a cache or in memory counts for what the byte held."),
            (Kind::Function, "A fault in a core counts for the function that the core was running."),
        ] {
            page.push(Element::Heading(format!("Most vulnerable {}s", kind.name())));
            let rankings =
                self.plan().schemes.iter().rev().map(|&scheme| (scheme, self.ranking(scheme, kind)));
            let rankings: Vec<_> = rankings.filter(|(_, ranking)| !ranking.is_empty()).collect();
            let lacks_lines =
                matches!(kind, Kind::Line) && self.results.trials.iter().all(|it| it.source.is_none());
            let hint = if lacks_lines { " Lines need a program compiled with -g." } else { "" };
            page.push(Element::Paragraph(match rankings.is_empty() {
                true => format!("{meaning} No such fault failed.{hint}"),
                false => meaning.to_owned(),
            }));
            for (scheme, ranking) in &rankings {
                page.push(Element::Charts(vec![self.bars(*scheme, ranking)]));
                let table = self.ranks(kind.name().to_owned(), ranking, RANKS_ON_PAGE);
                page.push(Element::Folded { summary: format!("Figures under {scheme}"), table });
            }
            if let (Kind::Line, Some((scheme, ranking))) = (kind, rankings.first()) {
                self.add_source(page, *scheme, ranking);
            }
        }
    }

    fn bars(&self, scheme: Scheme, ranking: &[(&str, Harm)]) -> chart::Chart {
        let all: f64 = ranking.iter().map(|(_, harm)| harm.total()).sum();
        let row =
            |(place, harm): &(&str, Harm)| (label(place), harm.failing.map(|it| 100.0 * it / all).into());
        let rows: Vec<_> = ranking.iter().take(RANKS_ON_PAGE).map(row).collect();
        let series = [("SDC".to_owned(), chart::VERMILION), ("DUE".to_owned(), chart::ORANGE)];
        let axis = format!("% of these failing {}", self.unit());
        let frame = Frame { title: &scheme.to_string(), axis: &axis, width: 640, series: &series };
        frame.stacked_bars(&rows, 103.0 * ranking[0].1.total() / all)
    }

    /// The source is read now, so it is right only while it is what was compiled.
    fn add_source(&self, page: &mut Page, scheme: Scheme, ranking: &[(&str, Harm)]) {
        let mut files: Vec<(&str, BTreeMap<usize, Harm>)> = Vec::new();
        for (place, harm) in ranking {
            let Some((path, Ok(line))) = place.rsplit_once(':').map(|(path, line)| (path, line.parse()))
            else {
                continue;
            };
            match files.iter_mut().find(|(known, _)| *known == path) {
                Some((_, lines)) => _ = lines.insert(line, *harm),
                None => files.push((path, BTreeMap::from([(line, *harm)]))),
            }
        }
        for (path, lines) in files.iter().take(FILES_SHOWN) {
            let file = Path::new(&self.plan().guest.directory).join(path);
            let Some(source) = file.is_file().then(|| text::read_lossily(&file).ok()).flatten() else {
                page.push(Element::Paragraph(format!("The source {path} cannot be read here.")));
                continue;
            };
            page.push(Element::Paragraph(format!(
                "{path} as it is now, with its failing {} under {scheme}:",
                self.unit()
            )));
            page.push(Element::Table(annotated(&source, lines)));
        }
    }
}

fn annotated(source: &str, failing: &BTreeMap<usize, Harm>) -> Table {
    let mut table = Table::new([("SDC", Number), ("DUE", Number), ("line", Number), ("", Source)]);
    let mut last_shown = 0;
    for (number, line) in (1usize..).zip(source.lines()) {
        if failing.range(number.saturating_sub(CONTEXT)..=number + CONTEXT).next().is_none() {
            continue;
        } else if last_shown != 0 && last_shown + 1 != number {
            table.push(["", "", "…", ""].map(String::from));
        }
        last_shown = number;
        let [sdc, due] = failing.get(&number).map(|harm| harm.failing.map(amount)).unwrap_or_default();
        table.push([sdc, due, number.to_string(), line.to_owned()]);
        if failing.contains_key(&number) {
            table.mark_last_row();
        }
    }
    table
}

#[test]
fn places_are_labelled_as_the_source_has_them() {
    let places = ["/src/a.c:7", "heap:/src/a.c:9", "_ZN3geo3sumEi", "stack:_ZN3geo3sumEi", "[libc.so.6]"];
    assert_eq!(
        places.map(label),
        ["a.c:7", "heap:a.c:9", "geo::sum(int)", "stack:geo::sum(int)", "[libc.so.6]"]
    );
}
