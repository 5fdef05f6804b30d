//! A fault as `--inject` writes it.

use std::fmt;
use std::str::FromStr;

use reptfd_isa::gpr;

use super::{FaultModel, Mechanism, Site};
use crate::chip::MessageKind;
use crate::protect::LogKind;
use crate::text;
use crate::units::{CoreId, Cycle, FIRST_PROCESS, Group};

/// A fault that is badly written, or that this run has no place for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct FaultError(pub(crate) String);

/// An address, perhaps counted from a symbol of the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    pub symbol: Option<String>,
    pub offset: u64,
}

/// One fault, parsed from text such as `site=gpr,cycle=5000,reg=s0,bit=3`.
///
/// The run's seed draws whatever it leaves out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub(crate) site: Site,
    pub(crate) cycle: Cycle,
    pub(crate) group: Option<Group>,
    pub(crate) core: Option<CoreId>,
    /// The process whose address `address` is, or that the core must be running.
    pub(crate) process: Option<u32>,
    pub(crate) register: Option<usize>,
    /// The byte or line to strike; in a core, the instruction at which to strike.
    pub(crate) address: Option<Location>,
    /// In a core: strike only while this function runs.
    pub(crate) function: Option<String>,
    /// In a core: strike when `address` is reached, or `function` is called, for this time.
    pub(crate) hit: Option<u64>,
    /// In a core: strike once it has made this many steps.
    pub(crate) step: Option<u64>,
    pub(crate) bit: Option<u64>,
    /// How many adjacent bits are struck.
    pub(crate) burst: Option<u64>,
    pub(crate) model: FaultModel,
    /// The cycles for which bits are stuck, unless it is for good.
    pub(crate) duration: Option<u64>,
    /// What bits are set to.
    pub(crate) value: Option<u64>,
    pub(crate) message: Option<MessageKind>,
    pub(crate) log: Option<LogKind>,
    /// Selects other draws for what is left out, without changing the run's seed.
    pub(crate) draw: u64,
}

/// The faults of one run, with `;` between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Faults(pub Vec<Fault>);

const KEYS: [&str; 18] = [
    "site", "cycle", "group", "core", "process", "reg", "addr", "function", "bit", "burst", "message", "log",
    "draw", "model", "duration", "value", "hit", "step",
];

const HILO: [&str; 2] = ["hi", "lo"];

const GROUPS: [(&str, Group); 2] = [("checked", Group::Checked), ("redundant", Group::Redundant)];

impl Fault {
    /// The bits of the longest line.
    pub(crate) const BURST_LIMIT: u64 = 2048;

    /// A single-bit fault at `site`, as soon as it can land from `cycle` on.
    pub fn new(site: Site, cycle: u64) -> Fault {
        Fault {
            site,
            cycle: Cycle(cycle).min(Cycle::NEVER),
            group: None,
            core: None,
            process: None,
            register: None,
            address: None,
            function: None,
            hit: None,
            step: None,
            bit: None,
            burst: None,
            model: FaultModel::Flip,
            duration: None,
            value: None,
            message: None,
            log: None,
            draw: 0,
        }
    }

    fn accepts(&self, key: &str) -> bool {
        use Site::{Fpr, Gpr, Hilo, NocCross, NocDrop, NocMisroute, NocReorder};
        let mechanism = self.site.mechanism();
        match key {
            "reg" => matches!(self.site, Gpr | Fpr | Hilo),
            "function" | "hit" | "step" => mechanism == Mechanism::Core,
            "message" => mechanism == Mechanism::Message,
            "log" => mechanism == Mechanism::Log,
            "addr" | "process" => mechanism != Mechanism::Log,
            "bit" | "burst" => !matches!(self.site, NocDrop | NocMisroute | NocReorder | NocCross),
            _ => true,
        }
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), FaultError> {
        if !KEYS.contains(&key) {
            let nearest = text::nearest(key, KEYS);
            return Err(FaultError(format!("a fault has no \"{key}\"; did you mean {nearest}?")));
        } else if !self.accepts(key) {
            return Err(FaultError(format!("{key}= means nothing at site {}; leave it out", self.site)));
        }
        match key {
            "group" => self.group = Some(named(key, value, GROUPS)?),
            "core" => self.core = Some(CoreId(number(key, value, 0, CoreId::LIMIT as u64 - 1)? as u8)),
            "process" => {
                self.process = Some(number(key, value, FIRST_PROCESS.into(), u32::MAX.into())? as u32)
            }
            "reg" => self.register = Some(register(self.site, value)?),
            "addr" => self.address = Some(location(value)?),
            "function" => self.function = Some(value.to_owned()),
            "bit" => self.bit = Some(number(key, value, 0, u32::MAX.into())?),
            "burst" => self.burst = Some(number(key, value, 1, Fault::BURST_LIMIT)?),
            "hit" => self.hit = Some(number(key, value, 1, u64::MAX)?),
            "step" => self.step = Some(number(key, value, 0, u64::MAX)?),
            "model" => self.model = named(key, value, FaultModel::ALL)?,
            "duration" => self.duration = Some(number(key, value, 1, Cycle::NEVER.0)?),
            "value" => self.value = Some(word(value)?),
            "message" => self.message = Some(named(key, value, MessageKind::ALL)?),
            "log" => self.log = Some(named(key, value, LogKind::ALL)?),
            "draw" => self.draw = number(key, value, 0, u64::MAX)?,
            _ => {}
        }
        Ok(())
    }

    /// Refuses keys that do not go together, and leaves out what goes without saying.
    pub(crate) fn settle(mut self) -> Result<Fault, FaultError> {
        let Fault { site, model, burst, .. } = self;
        let problem = if !model.applies_to(site) {
            &model.refusal(site)
        } else if self.duration.is_some() && !model.is_stuck() {
            "duration= is for bits that are stuck; add model=stuck-0 or model=stuck-1"
        } else if self.value.is_some() && model != FaultModel::Set {
            "value= is what bits are set to; add model=set"
        } else if model == FaultModel::Skip && self.bit.or(burst).is_some() {
            "model=skip strikes no bits; leave out bit= and burst="
        } else if self.hit.is_some() && self.address.is_none() && self.function.is_none() {
            "hit= counts the times at an instruction; add addr= or function="
        } else if self.step.is_some() && self.core.is_none() {
            "step= counts the steps of one core; add core="
        } else {
            self.burst = burst.filter(|&count| count != 1 || model == FaultModel::Set);
            return Ok(self);
        };
        Err(FaultError(problem.to_owned()))
    }
}

impl FromStr for Faults {
    type Err = FaultError;

    fn from_str(text: &str) -> Result<Faults, FaultError> {
        text.trim_end_matches(';').split(';').map(str::parse).collect::<Result<_, _>>().map(Faults)
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Fault::to_string).collect::<Vec<_>>().join(";"))
    }
}

impl FromStr for Site {
    type Err = FaultError;

    fn from_str(name: &str) -> Result<Site, FaultError> {
        named("site", name.trim(), Site::all().map(|site| (site.name(), site)))
    }
}

impl FromStr for Fault {
    type Err = FaultError;

    fn from_str(text: &str) -> Result<Fault, FaultError> {
        let example = "a fault looks like site=gpr,cycle=100000,reg=s0,bit=3 or site=pc,function=main,hit=1";
        let mut pairs: Vec<(&str, &str)> = Vec::new();
        for part in text.split(',').map(str::trim).filter(|part| !part.is_empty()) {
            let (key, value) = part
                .split_once('=')
                .ok_or_else(|| FaultError(format!("\"{part}\" has no value; {example}")))?;
            if pairs.iter().any(|&(earlier, _)| earlier == key.trim()) {
                return Err(FaultError(format!("{key}= is given twice; repeat --inject for a second fault")));
            }
            pairs.push((key.trim(), value.trim()));
        }
        let required = |key| {
            let pair = pairs.iter().find(|&&(given, _)| given == key);
            pair.map(|&(_, value)| value).ok_or_else(|| FaultError(format!("{key}= is missing; {example}")))
        };
        let site = required("site")?.parse()?;
        let is_counted = required("hit").or(required("step")).is_ok();
        let cycle = if is_counted { required("cycle").unwrap_or("0") } else { required("cycle")? };
        let mut fault = Fault::new(site, number("cycle", cycle, 0, Cycle::NEVER.0)?);
        pairs.iter().try_for_each(|&(key, value)| fault.set(key, value))?;
        fault.settle()
    }
}

fn number(key: &str, value: &str, least: u64, most: u64) -> Result<u64, FaultError> {
    let number = text::number(value).filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| {
        FaultError(format!("{key} cannot be \"{value}\": it must be a whole number from {least} to {most}"))
    })
}

/// A negative one is in two's complement.
fn word(value: &str) -> Result<u64, FaultError> {
    let negative = value.strip_prefix('-').and_then(text::number).map(u64::wrapping_neg);
    negative.map_or_else(|| number("value", value, 0, u64::MAX), Ok)
}

fn named<T>(
    key: &str,
    value: &str,
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> Result<T, FaultError> {
    let mut names = Vec::new();
    for (name, choice) in choices {
        if name.eq_ignore_ascii_case(value) {
            return Ok(choice);
        }
        names.push(name);
    }
    Err(FaultError(format!("{key} cannot be \"{value}\": it must be one of {}", names.join(", "))))
}

fn register(site: Site, value: &str) -> Result<usize, FaultError> {
    let name = value.trim_start_matches('$').to_lowercase();
    let numbered =
        |prefix| name.trim_start_matches(prefix).parse().ok().filter(|&number: &usize| number < 32);
    let (found, expected) = if site == Site::Fpr {
        (numbered('f'), "f0 to f31")
    } else if site == Site::Hilo {
        (HILO.iter().position(|&known| known == name), "hi or lo")
    } else {
        let found = gpr::NAMES.iter().position(|&known| known == name || (known, &*name) == ("fp", "s8"));
        (found.or(numbered('r')).filter(|&number| number != 0), "1 to 31, or an n64 name such as s0 or sp")
    };
    found
        .ok_or_else(|| FaultError(format!("reg cannot be \"{value}\" at site {site}: it must be {expected}")))
}

fn location(value: &str) -> Result<Location, FaultError> {
    if let Some(offset) = text::number(value) {
        return Ok(Location { symbol: None, offset });
    }
    let (symbol, offset) = value.split_once('+').unwrap_or((value, "0"));
    let located = text::number(offset).filter(|_| !symbol.is_empty());
    located.map(|offset| Location { symbol: Some(symbol.trim().to_owned()), offset }).ok_or_else(|| {
        FaultError(format!("addr cannot be \"{value}\": it must be a number, a symbol, or symbol+offset"))
    })
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.symbol, self.offset) {
            (None, address) => write!(f, "{address:#x}"),
            (Some(symbol), 0) => f.write_str(symbol),
            (Some(symbol), offset) => write!(f, "{symbol}+{offset}"),
        }
    }
}

pub(super) fn register_name(site: Site, number: usize) -> String {
    match site {
        Site::Fpr => format!("f{number}"),
        Site::Hilo => HILO[number].to_owned(),
        _ => gpr::NAMES[number].to_owned(),
    }
}

/// Parses back to the same fault.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "site={},cycle={}", self.site, self.cycle)?;
        let mut put = |key, value: Option<String>| value.map_or(Ok(()), |value| write!(f, ",{key}={value}"));
        put("group", self.group.map(|group| group.to_string()))?;
        put("core", self.core.map(|core| core.to_string()))?;
        put("process", self.process.map(|process| process.to_string()))?;
        put("reg", self.register.map(|number| register_name(self.site, number)))?;
        put("addr", self.address.as_ref().map(Location::to_string))?;
        put("function", self.function.clone())?;
        put("bit", self.bit.map(|bit| bit.to_string()))?;
        put("burst", self.burst.map(|count| count.to_string()))?;
        put("hit", self.hit.map(|count| count.to_string()))?;
        put("step", self.step.map(|position| position.to_string()))?;
        put("model", (self.model != FaultModel::Flip).then(|| self.model.to_string()))?;
        put("duration", self.duration.map(|cycles| cycles.to_string()))?;
        put("value", self.value.map(|value| format!("{value:#x}")))?;
        put("message", self.message.map(|kind| kind.to_string()))?;
        put("log", self.log.map(|kind| LogKind::ALL[kind as usize].0.to_owned()))?;
        put("draw", (self.draw != 0).then(|| self.draw.to_string()))
    }
}
