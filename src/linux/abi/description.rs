//! What the guest is told of its machine. `uname`, the auxiliary vector, `/proc` and `/sys` all draw on this.

use crate::linux::entry::Entry;
use crate::settings::Settings;

/// Each extension's bit in `AT_HWCAP`, and its name in `/proc/cpuinfo`.
pub const EXTENSIONS: [(u32, &str); 3] = [(11, "loongson-mmi"), (12, "loongson-ext"), (13, "loongson-ext2")];

pub fn hardware_capabilities() -> u64 {
    EXTENSIONS.iter().map(|(bit, _)| 1 << bit).sum()
}

#[derive(Clone, Copy, Debug)]
pub struct CacheShape {
    pub size: u64,
    pub ways: u64,
}

/// What one group has of the chip, in every mode.
#[derive(Clone, Copy, Debug)]
pub struct Hardware {
    pub l1d: CacheShape,
    pub l1i: CacheShape,
    pub l2: CacheShape,
    pub line: u64,
    pub tlb_entries: u64,
}

impl Hardware {
    pub fn of(settings: &Settings) -> Hardware {
        let l2_size = if settings.uncore_shared { settings.l2_size } else { settings.half_uncore().l2_size };
        Hardware {
            l1d: CacheShape { size: settings.l1d_size, ways: settings.l1d_ways },
            l1i: CacheShape { size: settings.l1i_size, ways: settings.l1i_ways },
            l2: CacheShape { size: l2_size, ways: settings.l2_ways },
            line: settings.line,
            tlb_entries: settings.tlb_entries,
        }
    }
}

/// The fields of a `struct utsname`.
pub struct SystemNames<'a> {
    pub system: &'a str,
    pub node: &'a str,
    pub release: &'a str,
    pub version: &'a str,
    pub machine: &'a str,
    pub domain: &'a str,
}

impl Entry<'_> {
    pub fn system_names(&self) -> SystemNames<'_> {
        SystemNames {
            system: "Linux",
            node: "reptfd",
            release: self.host.kernel_release.as_deref().unwrap_or("6.1.0"),
            version: "#1 SMP",
            machine: "mips64",
            domain: "(none)",
        }
    }
}
