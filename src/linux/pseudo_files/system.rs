//! The files of `/proc` that are no one process's.

use std::fmt::Write;

use super::{PseudoFile, attributes, directory, text};
use crate::linux::abi::description::{EXTENSIONS, SystemNames};
use crate::linux::abi::errno::Errno;
use crate::linux::calls::MAPPING_LIMIT;
use crate::linux::entry::Entry;
use crate::linux::kernel::ID_LIMIT;
use crate::linux::memory::LOWEST_ADDRESS;
use crate::linux::time::clock::{Clock, SECOND, TICK};

const SYSTEM_FILES: [&str; 11] = [
    "cpuinfo",
    "filesystems",
    "loadavg",
    "meminfo",
    "mounts",
    "self",
    "stat",
    "sys",
    "thread-self",
    "uptime",
    "version",
];

/// The root is what `statfs` says it is.
pub const MOUNTS: &str =
    "/dev/root / ext4 rw 0 0\nproc /proc proc rw 0 0\nsysfs /sys sysfs rw 0 0\ntmpfs /dev/shm tmpfs rw 0 0\n";

impl Entry<'_> {
    pub(super) fn system_file(&self, parts: &[&str]) -> Result<PseudoFile, Errno> {
        Ok(match *parts {
            [] => {
                let processes = self.kernel.processes.ids().map(|pid| pid.to_string());
                directory(SYSTEM_FILES.map(String::from).into_iter().chain(processes))
            }
            ["cpuinfo"] => text(self.cpu_information()),
            ["filesystems"] => text("nodev\tsysfs\nnodev\ttmpfs\nnodev\tproc\n\text4\n"),
            ["loadavg"] => {
                text(format!("0.00 0.00 0.00 1/{} {}\n", self.kernel.scheduler.thread_count(), self.pid))
            }
            ["meminfo"] => text(self.memory_information()),
            ["mounts"] => text(MOUNTS),
            ["stat"] => text(self.system_statistics()),
            ["sys"] => directory(["kernel", "vm"]),
            ["sys", "kernel", ref rest @ ..] => self.kernel_parameter(rest)?,
            ["sys", "vm", ref rest @ ..] => {
                let files = [
                    ("max_map_count", MAPPING_LIMIT.to_string()),
                    ("mmap_min_addr", LOWEST_ADDRESS.0.to_string()),
                    // Always: only touched pages count.
                    ("overcommit_memory", "1".into()),
                ];
                attributes(rest, &files, &[])?
            }
            ["uptime"] => {
                let now = self.kernel.read_clock(Clock::Monotonic);
                text(format!("{}.{:02} 0.00\n", now / SECOND, now % SECOND / TICK))
            }
            ["version"] => {
                let SystemNames { system, node, release, version, .. } = self.system_names();
                text(format!("{system} version {release} (root@{node}) (gcc) {version}\n"))
            }
            _ => return Err(Errno::ENOENT),
        })
    }

    fn kernel_parameter(&self, parts: &[&str]) -> Result<PseudoFile, Errno> {
        let SystemNames { system, node, release, version, machine, domain } = self.system_names();
        let files = [
            ("arch", machine.into()),
            ("domainname", domain.into()),
            ("hostname", node.into()),
            ("osrelease", release.into()),
            ("ostype", system.into()),
            ("pid_max", ID_LIMIT.to_string()),
            ("randomize_va_space", "0".into()),
            ("threads-max", self.kernel.parameters.thread_limit.to_string()),
            ("version", version.into()),
        ];
        attributes(parts, &files, &[])
    }

    fn cpu_information(&self) -> String {
        let mut text = "system type\t\t: Generic Loongson64 System\nmachine\t\t\t: reptfd\n".to_owned();
        let megahertz = self.kernel.frequency.hertz() as f64 / 1e6;
        let extensions = EXTENSIONS.map(|(_, name)| name).join(" ");
        let tlb_entries = self.kernel.parameters.hardware.tlb_entries;
        for core in 0..self.kernel.parameters.cores {
            _ = write!(
                text,
                "processor\t\t: {core}\n\
                 cpu model\t\t: ICT Loongson-3 V0.5  FPU V0.1\n\
                 CPU MHz\t\t\t: {megahertz:.2}\n\
                 BogoMIPS\t\t: {megahertz:.2}\n\
                 tlb_entries\t\t: {tlb_entries}\n\
                 isa\t\t\t: mips1 mips2 mips3 mips4 mips5 mips32r1 mips32r2 mips64r1 mips64r2\n\
                 ASEs implemented\t: {extensions}\n\
                 package\t\t\t: 0\n\
                 core\t\t\t: {core}\n\n"
            );
        }
        text
    }

    /// As `sysinfo` has it.
    fn memory_information(&self) -> String {
        let line = |name, bytes: u64| format!("{:<16}{:8} kB\n", format!("{name}:"), bytes >> 10);
        let all = ["MemTotal", "MemFree", "MemAvailable"]
            .map(|name| line(name, self.kernel.parameters.memory_limit));
        let none = ["Buffers", "Cached", "SwapTotal", "SwapFree", "Shmem"].map(|name| line(name, 0));
        all.concat() + &none.concat()
    }

    fn system_statistics(&self) -> String {
        let cores = (0..self.kernel.parameters.cores).map(|core| core.to_string());
        // The line of totals has a blank for a number.
        let names = [" ".to_owned()].into_iter().chain(cores);
        let times: String = names.map(|name| format!("cpu{name} 0 0 0 0 0 0 0 0 0 0\n")).collect();
        let booted =
            self.kernel.timestamp().seconds as u64 - self.kernel.read_clock(Clock::Monotonic) / SECOND;
        format!("{times}btime {booted}\n")
    }
}
