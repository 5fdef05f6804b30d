//! Which events a trace shows.

use std::ops::RangeInclusive;

use crate::plugin::Context;
use crate::settings::Settings;
use crate::symbols::demangle;
use crate::text::number;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Groups {
    Checked,
    Redundant,
    Both,
}

/// An empty list lets everything through.
#[derive(Clone, Debug)]
pub struct Filter {
    pub groups: Groups,
    pub cores: Vec<u8>,
    pub processes: Vec<u32>,
    pub cycles: RangeInclusive<u64>,
    pub addresses: Vec<RangeInclusive<u64>>,
    pub functions: Vec<String>,
}

/// `FIRST..LAST`, `FIRST+SIZE` or `LAST-SIZE`, as QEMU's `-dfilter` has them.
pub fn address_range(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let parts =
        |separator| text.split_once(separator).and_then(|(left, right)| number(left).zip(number(right)));
    let range = (parts("..").map(|(first, last)| first..=last))
        .or_else(|| {
            parts("+").and_then(|(first, size)| Some(first..=first.checked_add(size.checked_sub(1)?)?))
        })
        .or_else(|| parts("-").and_then(|(last, size)| Some(last.checked_sub(size.checked_sub(1)?)?..=last)));
    range.filter(|range| !range.is_empty()).ok_or("it must be a range, such as 0x1000..0x1fff or 0x1000+0x40")
}

/// Like `address_range`, and either end of `FIRST..LAST` may be left out.
pub fn cycle_range(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let first = if text.starts_with("..") { "0" } else { "" };
    let last = if text.ends_with("..") { u64::MAX.to_string() } else { String::new() };
    address_range(&format!("{first}{text}{last}"))
        .map_err(|_| "it must be a range of cycles, such as 5000..6000, 5000+100 or 5000..")
}

impl Filter {
    pub fn admits_core(&self, context: &Context<'_>) -> bool {
        let other = if context.is_redundant() { Groups::Checked } else { Groups::Redundant };
        let is_listed = |core| self.cores.is_empty() || self.cores.contains(&(core as u8));
        self.groups != other && context.core().is_none_or(is_listed) && self.admits_process(context)
    }

    fn admits_process(&self, context: &Context<'_>) -> bool {
        self.processes.is_empty() || context.process().is_none_or(|process| self.processes.contains(&process))
    }

    /// The most that a core's clock can advance between the start of a turn and its last instruction.
    pub fn longest_turn(settings: &Settings) -> u64 {
        const LONGEST_BASIC_BLOCK: u64 = 1 << 16;
        settings.quantum.max(settings.functional_quantum) + LONGEST_BASIC_BLOCK
    }

    /// Whether a turn that starts at `cycle` may reach into the range of cycles.
    pub fn is_near(&self, cycle: u64, longest_turn: u64) -> bool {
        cycle + longest_turn >= *self.cycles.start()
            && cycle.saturating_sub(longest_turn) <= *self.cycles.end()
    }

    pub fn selects_cores(&self) -> bool {
        self.groups != Groups::Both || !self.cores.is_empty() || !self.processes.is_empty()
    }

    pub fn selects_code(&self) -> bool {
        !self.addresses.is_empty() || !self.functions.is_empty()
    }

    pub fn overlaps(&self, range: &RangeInclusive<u64>) -> bool {
        self.addresses.iter().any(|listed| listed.start() <= range.end() && range.start() <= listed.end())
    }

    /// The indices of the listed functions that the instruction at `pc` is in, by any of their names.
    pub fn functions_at(&self, context: &Context<'_>, pc: u64) -> Vec<usize> {
        let mut found = Vec::new();
        if !self.functions.is_empty() {
            context.visit_aliases(pc, |symbol| {
                let readable = demangle(symbol);
                // The compiler's copies of `f` are `f.part.0` and the like, and C++ adds the parameters.
                let stem = readable.split(['.', '(']).next().unwrap_or_default();
                let names = [symbol, &readable, stem, &bare_name(&readable)];
                found.extend(self.functions.iter().position(|name| names.contains(&&**name)));
            });
        }
        found
    }
}

/// A demangled name as its source has it: without a return type, template arguments, ABI tags or parameters.
fn bare_name(readable: &str) -> String {
    let readable = readable.replace("(anonymous namespace)::", "");
    let (mut name, mut depth) = (String::new(), 0);
    for (index, character) in readable.char_indices() {
        if name.rsplit(':').next() == Some("operator") && character.is_ascii_punctuation() && character != '_'
        {
            // The operator may itself be `()` or `<`.
            let parameters = readable[index + 1..].find('(').map_or(readable.len(), |at| index + 1 + at);
            return name + &readable[index..parameters];
        }
        match character {
            '<' | '[' => depth += 1,
            '>' | ']' => depth -= 1,
            _ if depth > 0 => {}
            '(' | '.' => break,
            ' ' if !name.ends_with("operator") => name.clear(),
            _ => name.push(character),
        }
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_function_is_known_by_the_name_in_its_source() {
        for (symbol, name) in [
            ("copy.part.0", "copy"),
            ("_ZN12_GLOBAL__N_14anonEi", "anon"),
            ("_Z4tmplIiET_S0_", "tmpl"),
            ("_Z4nameB5cxx11v", "name"),
            ("_ZNK2ns1S1mEi", "ns::S::m"),
            ("_ZN2ns1SclEi", "ns::S::operator()"),
            ("_ZN2ns1SltEi", "ns::S::operator<"),
            ("_Znwm", "operator new"),
            ("_ZNSt6vectorIiSaIiEE9push_backERKi", "std::vector::push_back"),
        ] {
            assert_eq!(bare_name(&demangle(symbol)), name);
        }
    }

    #[test]
    fn ranges_have_three_forms() {
        for text in ["0x10..0x1f", "16+16", "0x1f-16"] {
            assert_eq!(address_range(text), Ok(16..=31));
        }
        for text in ["", "5", "9..3", "4+0", "3-9", "0xffffffffffffffff+2", "a..b"] {
            assert!(address_range(text).is_err(), "{text}");
        }
        assert_eq!((cycle_range("..7"), cycle_range("7..")), (Ok(0..=7), Ok(7..=u64::MAX)));
    }
}
