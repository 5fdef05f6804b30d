//! How each kind of value is written.

use std::ops::RangeInclusive;

use crate::text;

/// How results are folded into the four bytes that a core exports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChecksumKind {
    Crc32c,
    Xor32,
}

impl ChecksumKind {
    pub(super) const NAMES: Choice<ChecksumKind> =
        Choice(&[("crc32c", ChecksumKind::Crc32c), ("xor32", ChecksumKind::Xor32)]);
}

/// What remembers the lines that a checked core has used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OrderFilter {
    Cam,
    Bloom,
}

impl OrderFilter {
    pub(super) const NAMES: Choice<OrderFilter> =
        Choice(&[("cam", OrderFilter::Cam), ("bloom", OrderFilter::Bloom)]);
}

/// How the log counts a block's steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeriodLog {
    Exact,
    InUnits,
}

impl PeriodLog {
    pub(super) const NAMES: Choice<PeriodLog> =
        Choice(&[("reptfd", PeriodLog::Exact), ("lreplay", PeriodLog::InUnits)]);
}

/// What protects stored bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    None,
    Parity,
    Secded,
    Tmr,
}

impl Code {
    pub(super) const NAMES: Choice<Code> = Choice(&[
        ("none", Code::None),
        ("parity", Code::Parity),
        ("secded", Code::Secded),
        ("tmr", Code::Tmr),
    ]);
}

/// What protects messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkProtection {
    None,
    Retry,
}

impl LinkProtection {
    pub(super) const NAMES: Choice<LinkProtection> =
        Choice(&[("none", LinkProtection::None), ("retry", LinkProtection::Retry)]);
}

/// What decides how long a core's instructions take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CoreModel {
    Interval,
    Pipeline,
}

impl CoreModel {
    pub(super) const NAMES: Choice<CoreModel> =
        Choice(&[("interval", CoreModel::Interval), ("pipeline", CoreModel::Pipeline)]);
}

/// Which line a cache's full set gives up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replacement {
    Random,
    Fifo,
    Lru,
}

impl Replacement {
    pub(super) const NAMES: Choice<Replacement> =
        Choice(&[("random", Replacement::Random), ("lru", Replacement::Lru), ("fifo", Replacement::Fifo)]);

    /// A core skips the fetches that it knows would hit, so those must change nothing.
    pub(super) const BLIND_TO_HITS: Choice<Replacement> =
        Choice(&[("random", Replacement::Random), ("fifo", Replacement::Fifo)]);
}

pub(super) trait Kind {
    type Value;

    /// The value, or what was expected instead.
    fn parse(&self, text: &str) -> Result<Self::Value, String>;

    /// The value as TOML.
    fn show(&self, value: Self::Value) -> String;
}

pub(super) struct Count(pub RangeInclusive<u64>);
pub(super) struct Size(pub RangeInclusive<u64>);
pub(super) struct Frequency(pub RangeInclusive<u64>);
pub(super) struct PageSize;
pub(super) struct Flag;
pub(super) struct Choice<T: 'static>(&'static [(&'static str, T)]);

impl Kind for Count {
    type Value = u64;

    fn parse(&self, text: &str) -> Result<u64, String> {
        let count = text::number(text).filter(|count| self.0.contains(count));
        count.ok_or_else(|| format!("a whole number from {} to {}", self.0.start(), self.0.end()))
    }

    fn show(&self, count: u64) -> String {
        count.to_string()
    }
}

/// Bytes, written `32KB`, `32KiB`, `32k` or `32768`. A KB is 1024 bytes, as caches count.
pub fn parse_size(text: &str) -> Option<u64> {
    text::number(text).or_else(|| {
        let text = text.to_lowercase();
        scaled(text.strip_suffix("ib").or_else(|| text.strip_suffix('b')).unwrap_or(&text), 1024)
    })
}

impl Kind for Size {
    type Value = u64;

    fn parse(&self, text: &str) -> Result<u64, String> {
        let (least, most) = (self.show(*self.0.start()), self.show(*self.0.end()));
        let size = parse_size(text).filter(|size| self.0.contains(size));
        size.ok_or_else(|| format!("a size from {least} to {most}, in bytes or with a unit as in 32KB"))
    }

    fn show(&self, size: u64) -> String {
        with_prefix(size, 1024, "B")
    }
}

impl Kind for PageSize {
    type Value = u64;

    fn parse(&self, text: &str) -> Result<u64, String> {
        parse_size(text).filter(|size| [4096, 16384].contains(size)).ok_or_else(|| "4KB or 16KB".to_owned())
    }

    fn show(&self, size: u64) -> String {
        with_prefix(size, 1024, "B")
    }
}

impl Kind for Frequency {
    type Value = u64;

    fn parse(&self, text: &str) -> Result<u64, String> {
        let (least, most) = (self.show(*self.0.start()), self.show(*self.0.end()));
        let hertz = scaled(text.to_lowercase().trim_end_matches("hz"), 1000);
        hertz.filter(|hertz| self.0.contains(hertz)).ok_or_else(|| format!("from {least} to {most}"))
    }

    fn show(&self, hertz: u64) -> String {
        with_prefix(hertz, 1000, "Hz")
    }
}

impl Kind for Flag {
    type Value = bool;

    fn parse(&self, text: &str) -> Result<bool, String> {
        Choice(&[("true", true), ("false", false)]).parse(text)
    }

    fn show(&self, flag: bool) -> String {
        flag.to_string()
    }
}

impl<T: Copy + PartialEq> Kind for Choice<T> {
    type Value = T;

    fn parse(&self, text: &str) -> Result<T, String> {
        let found = self.0.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        let names = || self.0.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(" or ");
        found.map(|&(_, value)| value).ok_or_else(names)
    }

    fn show(&self, value: T) -> String {
        self.0.iter().filter(|(_, named)| *named == value).map(|(name, _)| format!("\"{name}\"")).collect()
    }
}

const PREFIXES: [char; 4] = ['k', 'm', 'g', 't'];

/// A lower-case number with an optional prefix, such as `1.5g`, if it comes to a whole number.
fn scaled(text: &str, radix: u64) -> Option<u64> {
    let power = PREFIXES.iter().position(|&prefix| text.ends_with(prefix)).map_or(0, |index| index + 1);
    let digits = text[..text.len() - power.min(1)].trim();
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let numerator = text::number(&format!("{whole}{fraction}"))?.checked_mul(radix.pow(power as u32))?;
    let denominator = 10u64.checked_pow(fraction.len().try_into().ok()?)?;
    numerator.is_multiple_of(denominator).then_some(numerator / denominator)
}

fn with_prefix(value: u64, radix: u64, unit: &str) -> String {
    match (1..=PREFIXES.len()).rev().find(|&power| value.is_multiple_of(radix.pow(power as u32))) {
        Some(power) => {
            let prefix = PREFIXES[power - 1].to_ascii_uppercase();
            format!("\"{}{prefix}{unit}\"", value / radix.pow(power as u32))
        }
        None => value.to_string(),
    }
}
