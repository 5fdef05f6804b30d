//! Several campaigns side by side, each compared with the first.

use serde::Serialize;

use super::Report;
use super::figures::{amount, bounded, confidence, percent};
use super::vulnerability::FAILURES;
use crate::campaign::{Estimate, Failure, Plan, SchemeSummary, Summary};
use crate::fault::Site;
use crate::machine::Error;
use crate::report::chart::{self, Frame};
use crate::report::page::{Element, Page};
use crate::report::table::Style::{Number, Text};
use crate::report::table::Table;
use crate::scheme::Scheme;

pub struct SideBySide<'a> {
    /// Each with the name that the user gave its folder.
    campaigns: &'a [(String, Report<'a>)],
    /// Those that every campaign has, and that can be compared.
    sites: Vec<Site>,
    /// Otherwise failures are counted for each fault that landed.
    has_bit_cycles: bool,
    differences: Vec<Difference>,
}

/// One figure of a later campaign, against the first's.
#[derive(Serialize)]
struct Difference {
    campaign: String,
    scheme: Scheme,
    baseline_scheme: Scheme,
    /// `None` for all sites together.
    site: Option<Site>,
    #[serde(skip)]
    failure: Failure,
    measure: String,
    baseline: Estimate,
    figure: Estimate,
    difference: Estimate,
    /// Whether the difference's interval leaves out zero.
    significant: bool,
}

impl<'a> SideBySide<'a> {
    pub fn new(campaigns: &'a [(String, Report<'a>)]) -> Result<SideBySide<'a>, Error> {
        let reports = || campaigns.iter().map(|(_, report)| report);
        let is_common = |site: &Site| reports().all(|report| report.plan().scope.sites.contains(site));
        let mut sites: Vec<Site> = Site::all().filter(is_common).collect();
        let has_bit_cycles =
            reports().all(Report::is_measured) && sites.iter().any(|site| site.stores_bits());
        sites.retain(|site| site.stores_bits() || !has_bit_cycles);
        let (first_name, first) = &campaigns[0];
        if sites.is_empty() {
            return Err(Error::new("the campaigns have no site in common; run them with the same --sites"));
        } else if reports().any(|report| report.summary.confidence != first.summary.confidence) {
            return Err(Error::new(
                "the campaigns' intervals cannot be compared; run them with the same --confidence",
            ));
        }
        let mut compared = SideBySide { campaigns, sites, has_bit_cycles, differences: Vec::new() };
        for (name, report) in &campaigns[1..] {
            let pairs = pair_schemes(&first.plan().schemes, &report.plan().schemes);
            if pairs.is_empty() {
                return Err(Error::new(format!(
                    "{first_name} and {name} have no scheme in common; run them with the same --schemes"
                )));
            }
            for schemes in pairs {
                compared.compare(name, [first, report], schemes);
            }
        }
        Ok(compared)
    }

    fn figure(&self, summary: &SchemeSummary, site: Option<Site>, failure: Failure) -> Option<Estimate> {
        let measured =
            summary.sites.iter().filter(|(_, figures)| figures.bits.is_some() || !self.has_bit_cycles);
        let has_others = measured.clone().any(|(site, _)| !self.sites.contains(site));
        let figures = match site {
            Some(site) => summary.sites.get(&site)?,
            None if !has_others => &summary.total,
            None if self.has_bit_cycles => {
                let common = measured.filter(|(site, _)| self.sites.contains(site));
                return Some(Estimate::sum(common.filter_map(|(_, figures)| figures.bit_cycles(failure))));
            }
            None => return None,
        };
        if self.has_bit_cycles { figures.bit_cycles(failure) } else { figures.per_event(failure) }
    }

    fn compare(&mut self, name: &str, reports: [&Report<'_>; 2], schemes: [Scheme; 2]) {
        let unit = if self.has_bit_cycles { "bit_cycles" } else { "per_event" };
        for site in [None].into_iter().chain(self.sites.clone().into_iter().map(Some)) {
            for failure in Failure::BOTH {
                let of =
                    |side: usize| self.figure(&reports[side].summary.schemes[&schemes[side]], site, failure);
                let Some((baseline, figure)) = of(0).zip(of(1)) else { continue };
                let difference = figure.minus(baseline);
                self.differences.push(Difference {
                    campaign: name.to_owned(),
                    scheme: schemes[1],
                    baseline_scheme: schemes[0],
                    site,
                    failure,
                    measure: format!("{}_{unit}", failure.name().to_lowercase()),
                    baseline,
                    figure,
                    difference,
                    significant: difference.low > 0.0 || difference.high < 0.0,
                });
            }
        }
    }

    fn table(&self, is_shown: impl Fn(&Difference) -> bool) -> Table {
        let show = if self.has_bit_cycles { amount } else { percent };
        let baseline = format!("in {}", self.campaigns[0].0);
        let names = ["campaign", "scheme", "sites", "failure"].map(|heading| (heading, Text));
        let figures =
            [(&*baseline, Number), ("in this one", Number), ("change", Number), ("the difference is", Text)];
        let mut table = Table::new(names.into_iter().chain(figures));
        for it in self.differences.iter().filter(|it| is_shown(it)) {
            table.push([
                it.campaign.clone(),
                it.scheme.to_string(),
                it.site.map_or("all".to_owned(), |site| site.to_string()),
                it.failure.name().to_owned(),
                bounded(Some(it.baseline), show),
                bounded(Some(it.figure), show),
                change(it.figure.value / it.baseline.value),
                if it.significant { "significant" } else { "not significant" }.to_owned(),
            ]);
        }
        table
    }

    /// A sentence a line.
    fn explanation(&self) -> Vec<String> {
        let sites: Vec<&str> = self.sites.iter().map(|site| site.name()).collect();
        let figures = match self.has_bit_cycles {
            true => "Figures are failing bit-cycles",
            false => "Figures are shares of the faults that landed",
        };
        vec![
            format!("{figures}, at the sites that the campaigns have in common: {}.", sites.join(", ")),
            FAILURES.to_owned(),
            format!(
                "A difference is significant if its own interval, at {} confidence, leaves out zero.",
                confidence(self.campaigns[0].1.summary.confidence)
            ),
        ]
    }

    /// What a reader must know before trusting the comparison.
    pub fn caveats(&self) -> Vec<String> {
        let mut caveats = Vec::new();
        if !self.has_bit_cycles {
            caveats.push(
                "not every campaign has failing bit-cycles, and shares of faults cannot compare programs: idle time \
                 and unused bits improve them"
                    .to_owned(),
            );
        }
        let (first_name, first) = &self.campaigns[0];
        for (name, report) in self.campaigns {
            caveats.extend(report.missing().map(|missing| format!("in {name}, {missing}")));
            let unlike = unlike_conditions(first, report, self.has_bit_cycles);
            if !unlike.is_empty() {
                caveats.push(format!(
                    "{first_name} and {name} differ in {}, which alone can change the figures",
                    unlike.join(", ")
                ));
            }
        }
        caveats
    }

    /// For the terminal.
    pub fn text(&self) -> String {
        let has_totals = self.differences.iter().any(|it| it.site.is_none());
        format!("{}\n{}\n", self.table(|it| it.site.is_none() || !has_totals), self.explanation().join("\n"))
    }

    pub fn json(&self) -> String {
        #[derive(Serialize)]
        struct Campaign<'a> {
            name: &'a str,
            #[serde(flatten)]
            summary: &'a Summary,
        }
        let campaigns: Vec<_> =
            self.campaigns.iter().map(|(name, it)| Campaign { name, summary: &it.summary }).collect();
        format!(
            "{:#}\n",
            serde_json::json!({ "format": 1, "campaigns": campaigns, "differences": self.differences })
        )
    }

    pub fn html(&self) -> String {
        let names: Vec<&str> = self.campaigns.iter().map(|(name, _)| &**name).collect();
        let mut page = Page::new(format!("Side by side: {}", names.join(", ")));
        for caveat in self.caveats() {
            page.push(Element::Warning(caveat));
        }
        page.push(Element::Table(self.table(|it| it.site.is_none())));
        page.push(Element::Paragraph(self.explanation().join(" ")));
        page.push(Element::Heading("By site".into()));
        page.push(Element::Charts(Failure::BOTH.map(|failure| self.chart(failure)).into()));
        page.push(Element::Paragraph(
            "Among many comparisons, a few will look significant by chance.".into(),
        ));
        page.push(Element::Table(self.table(|it| it.site.is_some())));
        page.push(Element::Heading("The campaigns".into()));
        for (name, report) in self.campaigns {
            let guest = &report.plan().guest;
            page.push(Element::Code(format!("{name}: {} -- {}", guest.options(), guest.command_line())));
            page.push(Element::Table(report.by_scheme()));
        }
        page.render()
    }

    fn chart(&self, failure: Failure) -> chart::Chart {
        let mut summaries = Vec::new();
        for (name, report) in self.campaigns {
            summaries
                .extend(report.summary.schemes.iter().map(|(scheme, it)| (format!("{name}, {scheme}"), it)));
        }
        let at =
            |site: Site| summaries.iter().map(move |(_, summary)| self.figure(summary, Some(site), failure));
        let most =
            self.sites.iter().flat_map(|&site| at(site)).flatten().fold(1e-9, |most, it| it.high.max(most));
        let (unit, axis) = match (self.has_bit_cycles, most.log10().floor()) {
            (true, power) => (10f64.powf(power), format!("failing bit-cycles, in units of 1e{power}")),
            (false, _) => (0.01, "% of faults that landed".to_owned()),
        };
        let point = |Estimate { value, low, high }| [low, value, high].map(|figure| figure / unit);
        let row = |&site: &Site| (site.to_string(), at(site).map(|figure| figure.map(point)).collect());
        let series: Vec<_> =
            summaries.iter().map(|(name, _)| name.clone()).zip(chart::SERIES.into_iter().cycle()).collect();
        let frame = Frame { title: failure.name(), axis: &axis, width: 560, series: &series };
        frame.intervals(&self.sites.iter().map(row).collect::<Vec<_>>(), 0.0..1.03 * most / unit)
    }
}

/// As a percentage, which reads -100 only if nothing is left.
fn change(ratio: f64) -> String {
    if !ratio.is_finite() {
        return "-".to_owned();
    }
    let decimals = if ratio > 0.0 { (-ratio.log10() - 2.0).ceil().max(0.0) as usize } else { 0 };
    format!("{:+.decimals$}%", 100.0 * (ratio - 1.0))
}

/// What differs between two campaigns in how they strike and judge. The program and the chip are meant to differ.
fn unlike_conditions(one: &Report<'_>, other: &Report<'_>, has_bit_cycles: bool) -> Vec<&'static str> {
    let (left, right) = (one.plan(), other.plan());
    let judging = |plan: &Plan| {
        let mut rules = plan.comparison.clone();
        // Only a hardened program has a status of its own to name.
        rules.detected_status.clear();
        serde_json::to_value(rules).ok()
    };
    let region = |plan: &Plan| plan.guest.fast_forward.as_ref().map(|request| request.region.to_string());
    let conditions = [
        ("--mode", left.guest.mode != right.guest.mode),
        ("their timing model", one.folder.timing_model() != other.folder.timing_model()),
        ("--model", left.scope.model != right.scope.model),
        ("--burst", left.scope.burst != right.scope.burst),
        ("--duration", left.scope.duration != right.scope.duration),
        ("--faults", left.scope.faults != right.scope.faults),
        // Bit-cycles allow for how the sites were drawn, and shares do not.
        ("--weighting", !has_bit_cycles && left.scope.weighting != right.scope.weighting),
        (
            "--exhaustive",
            !has_bit_cycles && left.scope.exhaustive.is_some() != right.scope.exhaustive.is_some(),
        ),
        ("--function", left.scope.function != right.scope.function),
        ("--cycles", left.scope.cycles != right.scope.cycles),
        ("--region", region(left) != region(right)),
        ("--hang-after", left.hang_after != right.hang_after),
        ("what counts as a right result", judging(left) != judging(right)),
    ];
    conditions.into_iter().filter(|&(_, differs)| differs).map(|(name, _)| name).collect()
}

/// Each scheme with itself. If they share none and the first campaign has only one, each with that.
fn pair_schemes(first: &[Scheme], later: &[Scheme]) -> Vec<[Scheme; 2]> {
    let shared: Vec<_> =
        later.iter().filter(|scheme| first.contains(scheme)).map(|&scheme| [scheme; 2]).collect();
    match first {
        &[only] if shared.is_empty() => later.iter().map(|&scheme| [only, scheme]).collect(),
        _ => shared,
    }
}

#[test]
fn a_large_fall_is_not_rounded_to_all() {
    let changes = [2.68, 0.12, 0.004, 0.00004, 0.0, f64::NAN].map(change);
    assert_eq!(changes, ["+168%", "-88%", "-99.6%", "-99.996%", "-100%", "-"]);
}
