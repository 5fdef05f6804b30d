//! A fault that has been fitted to one run, and waits to land.

use std::ops::Range;
use std::sync::Arc;

use super::spec::Location;
use super::{Fault, FaultError, FaultModel, Landing, Mechanism, Site};
use crate::chip::{Chip, Store};
use crate::cpu::Cpu;
use crate::ecc::Layout;
use crate::memory::{ADDRESS_LIMIT, Forced};
use crate::random::Random;
use crate::scheme::Scheme;
use crate::settings::{Code, Settings};
use crate::symbols::Symbols;
use crate::units::{CoreId, Cycle, Group, SpaceId, VirtAddr};

/// Bits 0 to 17 and 23 to 31.
const FCSR_BITS: u64 = 27;

/// Refuses a site that functional mode cannot strike under these settings.
pub fn require_functional(site: Site, settings: &Settings) -> Result<(), FaultError> {
    if !site.is_functional() {
        return Err(FaultError(format!("functional mode has no site {site}; use --mode timed")));
    } else if site == Site::Dram && settings.ecc_dram != Code::None {
        return Err(FaultError(
            "functional mode has no code on memory; to strike dram under ecc.dram, use --mode timed"
                .to_owned(),
        ));
    }
    Ok(())
}

/// A fault whose group and symbols are settled.
#[derive(Clone)]
pub struct Armed {
    pub fault: Fault,
    pub index: usize,
    pub group: Group,
    pub(super) address: Option<VirtAddr>,
    pub(super) function: Option<Range<VirtAddr>>,
    /// If one of those two is a symbol, the file that has it.
    pub(super) program: Option<Arc<Symbols>>,
    pub(super) random: Random,
    /// Named, or drawn for as long as it is busy.
    pub(super) core: Option<CoreId>,
    /// That of the fault's process, once a core has been seen to run it.
    pub(super) space: Option<SpaceId>,
    /// The bits in what it strikes, with any check bits that it can strike.
    pub(super) width: u64,
    /// How many of them it strikes.
    pub(super) count: u64,
    /// If that has a code.
    pub(super) layout: Option<Layout>,
    pub(super) next_try: Cycle,
    /// How often its address or function has yet to be reached.
    pub(super) hits_left: u64,
}

/// Whether `cpu` has a thread, of `process` if one is named.
pub(super) fn runs(cpu: &Cpu, process: Option<u32>) -> bool {
    cpu.thread.is_some() && process.is_none_or(|process| process == cpu.process)
}

impl Site {
    /// How many bits a register of this site stores. A core has only those that an instruction's address
    /// can have, and that an FCSR uses.
    pub(crate) fn register_bits(self) -> u64 {
        match self {
            Site::Pc => u64::from(ADDRESS_LIMIT.ilog2()) - 2,
            Site::Fcsr => FCSR_BITS,
            _ => 64,
        }
    }

    /// The number of the `index`th of them.
    pub(crate) fn register_bit(self, index: u64) -> u64 {
        match self {
            Site::Pc => 2 + index,
            Site::Fcsr => (23 + index) % 32,
            _ => index,
        }
    }

    /// The numbers of a core's registers of this site.
    pub(crate) fn registers(self) -> Range<usize> {
        match self {
            Site::Gpr => 1..32,
            Site::Fpr => 0..32,
            Site::Hilo => 0..2,
            _ => 0..1,
        }
    }

    /// How its registers are coded, if they can be.
    pub(crate) fn register_layout(self, settings: &Settings) -> Option<Layout> {
        let is_coded = matches!(self, Site::Gpr | Site::Fpr | Site::Hilo);
        is_coded.then(|| Layout::new(settings.ecc_registers, 64, settings.ecc_interleave))
    }
}

impl Armed {
    /// Resolves and checks `fault`, the run's `index`th. `symbol` looks a name up in the program.
    pub fn new(
        fault: &Fault,
        index: usize,
        seed: u64,
        scheme: Scheme,
        mut symbol: impl FnMut(&str) -> Option<Range<VirtAddr>>,
    ) -> Result<Armed, FaultError> {
        let mut random = Random::new(seed, &fault.to_string());
        let group = choose_group(fault, scheme, &mut random)?;
        let mut find = |name: &str| {
            let remedy = "check it with nm, or aim at an address, as in addr=0x120000a40";
            symbol(name).ok_or_else(|| FaultError(format!("the program has no symbol \"{name}\"; {remedy}")))
        };
        let (address, variable_size) = match &fault.address {
            Some(Location { symbol: Some(name), offset }) => {
                let bytes = find(name)?;
                (Some(bytes.start + *offset), Some(bytes.end - bytes.start).filter(|_| *offset == 0))
            }
            Some(Location { symbol: None, offset }) => (Some(VirtAddr(*offset)), None),
            None => (None, None),
        };
        Ok(Armed {
            fault: fault.clone(),
            index,
            group,
            address,
            function: fault.function.as_deref().map(find).transpose()?,
            program: None,
            random,
            core: fault.core,
            space: fault.process.is_none().then_some(SpaceId::FIRST),
            width: 0,
            count: fault.burst.unwrap_or_else(|| usual_count(fault, variable_size)),
            layout: None,
            next_try: fault.cycle,
            hits_left: fault.hit.unwrap_or(0),
        })
    }

    /// A symbol means code of `program`, though another that the guest executes may have the same addresses.
    pub fn keep_to(&mut self, program: &Arc<Symbols>) {
        let names_address = self.fault.address.as_ref().is_some_and(|location| location.symbol.is_some());
        if names_address || self.fault.function.is_some() {
            self.program = Some(program.clone());
        }
    }

    /// Refuses a core or a bit that the machine does not have.
    pub fn fit(&mut self, cores: usize, settings: &Settings, chip: Option<&Chip>) -> Result<(), FaultError> {
        let Fault { site, core, bit, model, .. } = self.fault;
        if let Some(core) = core.filter(|core| core.index() >= cores) {
            return Err(FaultError(format!("there is no core {core}: a group has cores 0 to {}", cores - 1)));
        } else if chip.is_none() {
            require_functional(site, settings)?;
        }
        let layout = match (site, site.mechanism(), chip) {
            (_, Mechanism::Stored(store), Some(chip)) => Some(chip.layout(store, Group::Checked)),
            (Site::Memctl, _, Some(chip)) => Some(chip.layout(Store::Dram, Group::Checked)),
            _ => site.register_layout(settings),
        };
        self.layout = layout.filter(Layout::has_code);
        self.width = match (self.layout, site.mechanism(), chip) {
            // A check bit has no value here, only a list of flips.
            (Some(layout), ..) if model == FaultModel::Flip => layout.stored_bits(),
            _ if site == Site::Fcsr => 32,
            _ if site == Site::Link => Chip::link_width(settings.line),
            (_, Mechanism::Core, _) => 64,
            (_, Mechanism::Log, _) => u64::MAX,
            (_, Mechanism::Stored(store), Some(chip)) => chip.width(store, Group::Checked),
            _ => 8 * settings.line,
        };
        match bit.filter(|&bit| bit >= self.width) {
            Some(bit) => Err(FaultError(format!(
                "there is no bit {bit}: site {site} has bits 0 to {}",
                self.width - 1
            ))),
            None => Ok(()),
        }
    }

    /// The bits from `first` as the fault wants them, unless it flips them.
    pub(super) fn forced(&mut self, first: u64) -> Option<Forced> {
        let value = match self.fault.model {
            FaultModel::Flip | FaultModel::Skip => return None,
            FaultModel::Stuck0 => 0,
            FaultModel::Stuck1 => u64::MAX,
            FaultModel::Set => {
                let drawn = self.random.below(u64::MAX) >> 64u64.saturating_sub(self.count.min(self.width));
                self.fault.value.map_or(drawn, |value| value & u64::MAX >> 64u64.saturating_sub(self.count))
            }
        };
        Some(Forced { first, count: self.count, value })
    }

    /// When bits that stick at `now` come free.
    pub(super) fn release_time(&self, now: Cycle) -> Cycle {
        self.fault.duration.map_or(Cycle::NEVER, |cycles| now + cycles)
    }

    /// As in "bits 3 to 4".
    pub(super) fn bits(&self, first: u64, width: u64) -> String {
        match (first + self.count).min(width) - 1 {
            last if last == first => format!("bit {first}"),
            last => format!("bits {first} to {last}"),
        }
    }

    /// What follows the name of the bits, unless they flipped.
    pub(super) fn effect(&self, forced: Option<Forced>) -> String {
        let lasting = self.fault.duration.map_or(String::new(), |cycles| format!(" for {cycles} cycles"));
        match forced {
            None => String::new(),
            Some(Forced { value, .. }) if self.fault.model == FaultModel::Set => {
                format!(", set to {value:#x}")
            }
            Some(Forced { value, .. }) => format!(", stuck at {}{lasting}", value & 1),
        }
    }

    pub(super) fn landing(&self, cycle: Cycle, description: String) -> Landing {
        Landing {
            fault: self.index,
            group: self.group,
            cycle,
            description,
            pc: None,
            process: None,
            byte: None,
            flip: None,
        }
    }
}

fn choose_group(fault: &Fault, scheme: Scheme, random: &mut Random) -> Result<Group, FaultError> {
    let (site, groups) = (fault.site, fault.site.groups(scheme));
    if groups.is_empty() {
        let lack = match site {
            Site::Log => "an unprotected run has no logs",
            _ => "only a run under --scheme replay has a CAM",
        };
        return Err(FaultError(format!("{lack} to strike; choose another site")));
    }
    let drawn = [Group::Checked, Group::Redundant][random.below(2) as usize];
    match fault.group {
        // A log is struck as it leaves the checked group.
        _ if site == Site::Log => Ok(Group::Checked),
        Some(group) if groups.contains(&group) => Ok(group),
        Some(_) => {
            Err(FaultError(format!("this run's redundant group has no site {site}; use group=checked")))
        }
        None if groups.contains(&drawn) => Ok(drawn),
        None => Ok(Group::Checked),
    }
}

/// How many bits a fault strikes if it does not say. `addr` may name a variable of `variable_size` bytes.
fn usual_count(fault: &Fault, variable_size: Option<u64>) -> u64 {
    let needs_64 =
        fault.value.is_some_and(|value| !(i32::MIN.into()..=u32::MAX.into()).contains(&(value as i64)));
    match variable_size {
        _ if fault.model != FaultModel::Set => 1,
        _ if fault.site.mechanism() == Mechanism::Core || needs_64 => 64,
        // A label has no size, and counts as one byte.
        Some(size @ (2 | 4 | 8)) if fault.site != Site::L1i => 8 * size,
        _ => 32,
    }
}
