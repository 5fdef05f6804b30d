//! An evaluation's page.

use super::charts::Named;
use super::{Report, Sweep};
use crate::evaluate::{Measure, Scope};
use crate::report::page::{Element, Page};

const HEADLINE: &str = "Each figure is the mean over the programs and seeds, with the least and the greatest \
    of the seeds' means in brackets. The paper is Li, Chen, Chen, Li and Wu, \"RepTFD: Replay Based Transient \
    Fault Detection\"; its figures are for SPLASH-2 on 8 + 8 cores with a span of 512 cycles. It gives 0.36 \
    bytes per 1,000 instructions for LReplay's log, and from synthesis 0.83% of the chip's area for its CAMs. \
    Storage here is counted from the settings, with whole line addresses.";

const PROGRAMS: &str = "The overhead is the slower of the first-run and the replay-run, against the program \
    alone on the same chip. A line spans the seeds.";

const COSTS: &str = "Sharing the uncore is the first-run's time over the baseline's; it can be negative when \
    the threads interleave differently, and is then not drawn. What the replay-run takes beyond the first-run \
    is divided in proportion to the cycles that its cores waited at each gate. The end-to-end cost runs to the \
    last segment's verdict, and includes checkpoints and waits to commit output.";

const CORES: &str = "Busy cycles per instruction in the region, by what the core was waiting for. A core is \
    not busy while its thread sleeps, or while it waits at a gate. The L2's miss rate is of the L1s' misses.";

const MODELS: &str = "The interval model's cycles against the pipeline model's, for the same program and seed. \
    A line spans the seeds. Neither model has been compared with hardware.";

const SCHEMES: &str = "Means over the programs and seeds, in the region. The per-core schemes are models after \
    the published designs, on the same chip. The log leaves out the kernel's inputs. Added bits leave out the \
    redundant core and its caches, and include any check bits on the chip.";

fn charts(named: impl IntoIterator<Item = Named>) -> Element {
    Element::Charts(named.into_iter().map(|(_, chart)| chart).collect())
}

fn heading(page: &mut Page, title: &str, text: &str) {
    page.push(Element::Heading(title.to_owned()));
    page.push(Element::Paragraph(text.to_owned()));
}

impl Report<'_> {
    pub fn html(&self) -> String {
        let mut page = Page::new(format!("Evaluation of {}", self.plan.title));
        page.push(Element::Paragraph(format!(
            "{}, under timing model {}.",
            self.setting(),
            self.plan.timing_model
        )));
        for text in self.missing().into_iter().chain(self.regionless()) {
            page.push(Element::Warning(text));
        }

        heading(&mut page, "Beside the paper", HEADLINE);
        page.push(Element::Table(self.headline()));

        if let Some(schemes) = self.schemes() {
            heading(&mut page, "Schemes side by side", SCHEMES);
            page.push(Element::Table(schemes.table()));
            page.push(charts([schemes.chart()]));
            page.push(Element::Table(schemes.by_program()));
            page.push(Element::Folded {
                summary: "Each scheme's counters".to_owned(),
                table: schemes.counters(),
            });
        }

        heading(&mut page, "By program", PROGRAMS);
        page.push(charts(self.paper_charts()));
        self.add_tables(&mut page, &Measure::PAPERS);

        heading(&mut page, "Where the time goes", COSTS);
        page.push(charts(self.cost_charts()));
        for (total, parts) in Measure::SPLITS {
            self.add_tables(&mut page, &[&[total], &parts[..]].concat());
        }

        for sweep in self.sweeps() {
            self.add_sweep(&mut page, &sweep);
        }

        if let Some(errors) = self.model_errors() {
            heading(&mut page, "The two core models", MODELS);
            page.push(charts([errors.chart()]));
            page.push(Element::Table(errors.table()));
        }

        let over_time = self.time_charts();
        if !over_time.is_empty() {
            heading(
                &mut page,
                "Over time",
                "The protected runs of the first seed. intervals.csv has every run.",
            );
            page.push(charts(over_time));
        }

        heading(&mut page, "Cores and caches", CORES);
        page.push(charts([self.cpi_chart()]));
        page.push(Element::Table(self.usage_by_program()));
        for name in self.names() {
            page.push(Element::Folded {
                summary: format!("{name}, by core"),
                table: self.usage_by_core(name),
            });
        }

        page.push(Element::Heading("Programs".to_owned()));
        page.push(Element::Table(self.commands()));
        page.render()
    }

    fn add_tables(&self, page: &mut Page, measures: &[Measure]) {
        let [region, table] = Scope::ALL.map(|scope| self.by_program(self.base(), scope, measures));
        page.push(Element::Table(region));
        page.push(Element::Folded { summary: "The same for whole runs".to_owned(), table });
    }

    fn add_sweep(&self, page: &mut Page, sweep: &Sweep<'_>) {
        heading(page, &format!("Sweep of {}", sweep.key), "Means over the seeds, in the region.");
        page.push(charts(self.sweep_charts(sweep)));
        let [region, table] = Scope::ALL.map(|scope| self.sweep_table(sweep, scope));
        page.push(Element::Table(region));
        page.push(Element::Folded { summary: "The same for whole runs".to_owned(), table });
        for point in sweep.points {
            page.push(Element::Folded {
                summary: format!("By program, at {}={}", sweep.key, point.value),
                table: self.by_program(point, Scope::Region, &Measure::PAPERS),
            });
        }
    }
}
