//! How much of each site a fault-free run has in use, over time.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::campaign::sites_under;
use crate::chip::{Cam, Chip, Store, Traffic};
use crate::fault::{Mechanism, Site};
use crate::machine::{Job, Machine};
use crate::memory::PAGE_SIZE;
use crate::settings::Settings;
use crate::units::{Cycle, Group};

/// The bits of a message that has no line.
const HEADER: u64 = 64;

/// Counting a cache's lines is slow, so it is done again only when the run has grown by this fraction.
const RECOUNT_FRACTION: u64 = 64;

/// Some cycles, and how much of a site was in use in them: entries times cycles, or else messages.
#[derive(Clone, Debug)]
pub struct Occupancy {
    pub cycles: Range<u64>,
    pub amount: f64,
}

/// What is counted. Sites that have the same entries share one count.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Counted {
    BusyCores,
    Entries(Store),
    Messages,
    Writebacks,
    MemoryAccesses,
    Nothing,
}

impl Counted {
    fn at(site: Site) -> Counted {
        use Store::{Directory, L1dData, L1dTag, L2Data, L2Group, L2State, L2Tag};
        match (site, site.mechanism()) {
            (_, Mechanism::Core) => Counted::BusyCores,
            (_, Mechanism::Stored(L1dTag)) => Counted::Entries(L1dData),
            (_, Mechanism::Stored(L2Tag | L2State | L2Group | Directory)) => Counted::Entries(L2Data),
            (_, Mechanism::Stored(store)) => Counted::Entries(store),
            (Site::NocReorder, _) => Counted::Writebacks,
            (Site::Memctl, _) => Counted::MemoryAccesses,
            (_, Mechanism::Message) => Counted::Messages,
            (_, Mechanism::Log) => Counted::Nothing,
        }
    }
}

#[derive(Default)]
struct Series {
    occupancies: Vec<Occupancy>,
    /// At the last look: the entries in use, or the messages so far.
    count: u64,
    most: u64,
}

impl Series {
    fn add_entries(&mut self, cycles: Range<u64>, count: u64) {
        let amount = count as f64 * (cycles.end - cycles.start) as f64;
        match self.occupancies.last_mut() {
            Some(last) if count == self.count && last.cycles.end == cycles.start => {
                (last.cycles.end, last.amount) = (cycles.end, last.amount + amount);
            }
            _ if count != 0 => self.occupancies.push(Occupancy { cycles, amount }),
            _ => {}
        }
        (self.count, self.most) = (count, self.most.max(count));
    }

    fn add_messages(&mut self, cycles: Range<u64>, so_far: u64) {
        if so_far > self.count {
            self.occupancies.push(Occupancy { cycles, amount: (so_far - self.count) as f64 });
        }
        self.count = so_far;
    }
}

pub struct Census {
    series: BTreeMap<(Counted, Group), Series>,
    /// The bits in one entry, or for a site in a core, in one core.
    widths: BTreeMap<Site, u64>,
    settings: Settings,
    cores: u64,
    /// The mean size of a segment's logs.
    log_bits: u64,
    last_look: Cycle,
    looks: u64,
    next_recount: u64,
}

impl Census {
    pub fn new(sites: &[Site], job: &Job, machine: &mut Machine) -> Census {
        let (mut series, mut widths) = (BTreeMap::new(), BTreeMap::new());
        for site in sites_under(job.scheme, sites) {
            widths.insert(site, width(site, &job.settings, machine.chip()));
            for &group in site.groups(job.scheme) {
                let counted = Counted::at(site);
                let count = if let Counted::Entries(store) = counted {
                    machine.entries_in_use(store, group)
                } else {
                    0
                };
                series.insert((counted, group), Series { count, ..Series::default() });
            }
        }
        let (settings, cores) = (job.settings.clone(), job.cores as u64);
        Census {
            series,
            widths,
            settings,
            cores,
            log_bits: 0,
            last_look: machine.now(),
            looks: 0,
            next_recount: 0,
        }
    }

    /// What is in use now stands for the time since the last look. So a sleep counts as idle.
    pub fn look(&mut self, machine: &mut Machine) {
        let cycles = self.last_look.0..machine.now().0;
        if cycles.is_empty() {
            return;
        }
        (self.last_look, self.looks) = (machine.now(), self.looks + 1);
        let recounts = self.looks >= self.next_recount;
        if recounts {
            self.next_recount = self.looks + self.looks / RECOUNT_FRACTION;
        }
        for (&(counted, group), series) in &mut self.series {
            let cycles = cycles.clone();
            let mut traffic = |kind: fn(Traffic) -> u64| machine.traffic(group).map_or(0, kind);
            match counted {
                Counted::Messages => series.add_messages(cycles, traffic(|it| it.on_network)),
                Counted::Writebacks => series.add_messages(cycles, traffic(|it| it.writebacks)),
                Counted::MemoryAccesses => series.add_messages(cycles, traffic(|it| it.in_controllers)),
                Counted::BusyCores => series.add_entries(cycles, machine.busy_cores(group)),
                Counted::Entries(store) if recounts || store == Store::Dram => {
                    series.add_entries(cycles, machine.entries_in_use(store, group))
                }
                Counted::Entries(_) => series.add_entries(cycles, series.count),
                Counted::Nothing => {}
            }
        }
    }

    /// The guest has gone, so the last stretch has what the one before it had.
    pub fn finish(&mut self, machine: &mut Machine) {
        let cycles = self.last_look.0..machine.now().0;
        for ((counted, _), series) in self.series.iter_mut().filter(|_| !cycles.is_empty()) {
            match counted {
                // A run of one round had a core at work.
                Counted::BusyCores => series.add_entries(cycles.clone(), series.count.max(1)),
                Counted::Entries(_) => series.add_entries(cycles.clone(), series.count),
                _ => {}
            }
        }
        self.log_bits = machine.statistics().protection.map_or(0, |logs| {
            8 * (logs.determinism_log_bytes + logs.result_log_bytes + logs.input_log_bytes)
                / logs.segments.max(1)
        });
    }

    /// Those of `site` in `group`, cut to `window`.
    pub(super) fn occupancies(&self, site: Site, group: Group, window: &Range<u64>) -> Vec<Occupancy> {
        let length = |cycles: &Range<u64>| (cycles.end - cycles.start) as f64;
        let cut = |occupancy: &Occupancy| {
            let cycles = occupancy.cycles.start.max(window.start)..occupancy.cycles.end.min(window.end);
            (!cycles.is_empty()).then(|| Occupancy {
                amount: occupancy.amount * length(&cycles) / length(&occupancy.cycles),
                cycles,
            })
        };
        self.series[&(Counted::at(site), group)].occupancies.iter().filter_map(cut).collect()
    }

    pub(super) fn width(&self, site: Site) -> u64 {
        self.widths[&site]
    }

    /// The bits that one group has at `site`, in use or not. A site that stores none counts what is in flight.
    pub(super) fn capacity(&self, site: Site) -> u64 {
        let (settings, cores, width) = (&self.settings, self.cores, self.width(site));
        let most = self.series[&(Counted::at(site), Group::Checked)].most;
        let entries = match Counted::at(site) {
            Counted::Entries(Store::L1dData | Store::L1dState) => cores * settings.l1d_size / settings.line,
            Counted::Entries(Store::L1iData | Store::L1iState) => cores * settings.l1i_size / settings.line,
            Counted::Entries(Store::Tlb) => cores * settings.tlb_entries * 2 * settings.page_size / PAGE_SIZE,
            Counted::Entries(Store::Cam) => most.max(cores * Cam::storage_bits(settings) / width),
            // As much as the guest ever has at once.
            Counted::Entries(Store::Dram) => most,
            Counted::Entries(_) => settings.l2_size / settings.line,
            Counted::MemoryAccesses => settings.controllers,
            Counted::BusyCores | Counted::Messages | Counted::Writebacks => cores,
            Counted::Nothing => return self.log_bits,
        };
        entries * width
    }

    /// Whether all groups together have no more than one has.
    pub(super) fn is_shared(site: Site) -> bool {
        Counted::at(site) == Counted::Entries(Store::L2Data)
    }
}

fn width(site: Site, settings: &Settings, chip: Option<&Chip>) -> u64 {
    match (site, site.mechanism(), chip) {
        (Site::Link, ..) => Chip::link_width(settings.line),
        (_, Mechanism::Core, _) => {
            let coded = site.register_layout(settings).map(|layout| layout.stored_bits());
            site.registers().len() as u64 * coded.unwrap_or(site.register_bits())
        }
        (_, Mechanism::Stored(store), Some(chip)) => chip.layout(store, Group::Checked).stored_bits(),
        (Site::Noc | Site::Memctl | Site::Dram, ..) => 8 * settings.line,
        _ => HEADER,
    }
}
