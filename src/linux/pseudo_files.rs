//! The parts of `/proc`, `/sys` and `/dev` that must describe the guest and not the emulator.

use std::fmt::Write;
use std::path::{Component, Path, PathBuf};

use super::clock::{Clock, SECOND, TICK};
use super::descriptors::{Fd, Object};
use super::entry::Entry;
use super::errno::Errno;
use super::host::{DirectoryEntry, FileType};
use super::ids::{PARENT_PID, PID, Tid};
use super::loader::{STACK_TOP, TRAMPOLINE};
use crate::memory::{Mapping, PAGE_SIZE};

pub enum PseudoFile {
    Contents(Vec<u8>),
    Directory(Vec<DirectoryEntry>),
    Link(PathBuf),
    Descriptor(Fd),
}

const PROCESS_FILES: [&str; 13] = [
    "auxv", "cmdline", "comm", "cwd", "environ", "exe", "fd", "maps", "root", "stat", "statm", "status",
    "task",
];

fn text(contents: impl Into<String>) -> PseudoFile {
    PseudoFile::Contents(contents.into().into_bytes())
}

fn directory(names: impl IntoIterator<Item = impl ToString>) -> PseudoFile {
    let names =
        [".".to_owned(), "..".to_owned()].into_iter().chain(names.into_iter().map(|name| name.to_string()));
    let entry = |(name, inode): (String, u64)| DirectoryEntry {
        name: name.into(),
        inode,
        file_type: FileType::Unknown,
    };
    PseudoFile::Directory(names.zip(1..).map(entry).collect())
}

impl Entry<'_> {
    /// `None` leaves the absolute `path` to the host.
    pub fn pseudo_file(&self, path: &Path) -> Result<Option<PseudoFile>, Errno> {
        let steps = path.components().filter(|step| *step != Component::RootDir);
        let steps: Vec<_> = steps.map(|step| step.as_os_str().to_str().unwrap_or_default()).collect();
        Ok(Some(match steps[..] {
            ["dev", "stdin"] => PseudoFile::Descriptor(0),
            ["dev", "stdout"] => PseudoFile::Descriptor(1),
            ["dev", "stderr"] => PseudoFile::Descriptor(2),
            ["dev", "fd"] => self.process_file(self.tid, &["fd"])?,
            ["dev", "fd", name] => match self.process_file(self.tid, &["fd", name]) {
                // A shell's process substitution hands us a pipe by this name.
                Err(_) if self.host.metadata(path, true)?.file_type() == FileType::Fifo => return Ok(None),
                found => found?,
            },
            ["proc", "self"] if !path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                PseudoFile::Link(format!("/proc/{PID}").into())
            }
            ["proc", "self", ref rest @ ..] => self.process_file(PID, rest)?,
            ["proc", "thread-self", ref rest @ ..] => self.process_file(self.tid, rest)?,
            ["proc", pid, ref rest @ ..] if pid.parse() == Ok(PID) => self.process_file(PID, rest)?,
            ["proc", "cpuinfo"] => text(self.cpu_information()),
            ["proc", "meminfo"] => {
                let size = self.kernel.parameters.memory_limit >> 10;
                text(
                    ["MemTotal", "MemFree", "MemAvailable"]
                        .map(|name| format!("{name}: {size} kB\n"))
                        .concat(),
                )
            }
            ["proc", "stat"] => {
                let names = [String::new()]
                    .into_iter()
                    .chain((0..self.kernel.parameters.cores).map(|core| core.to_string()));
                text(names.map(|name| format!("cpu{name} 0 0 0 0 0 0 0 0 0 0\n")).collect::<String>())
            }
            ["proc", "uptime"] => {
                text(format!("{}.00 0.00\n", self.kernel.read_clock(Clock::Monotonic) / SECOND))
            }
            ["proc", "loadavg"] => text(format!("0.00 0.00 0.00 1/1 {PID}\n")),
            ["sys", "devices", "system", "cpu", ref rest @ ..] => self.cpu_file(rest)?,
            ["sys", "devices", "system", "node", ..] | ["sys", "fs", "cgroup", ..] => {
                return Err(Errno::ENOENT);
            }
            _ => return Ok(None),
        }))
    }

    fn process_file(&self, tid: Tid, steps: &[&str]) -> Result<PseudoFile, Errno> {
        let (process, scheduler) = (&self.kernel.process, &self.kernel.scheduler);
        let named = if scheduler.exists(tid) { scheduler.thread(tid) } else { self.thread() };
        let (name, threads) = (String::from_utf8_lossy(&named.name), scheduler.threads().len());
        let size = || self.port.mappings().iter().map(|mapping| mapping.end - mapping.start).sum::<u64>();
        Ok(match *steps {
            [] => directory(PROCESS_FILES),
            ["exe"] => PseudoFile::Link(process.program.path.clone()),
            ["cwd"] => PseudoFile::Link(process.directory.to_path_buf()),
            ["root"] => PseudoFile::Link("/".into()),
            ["auxv"] => PseudoFile::Contents(process.program.auxiliary_vector.clone()),
            ["cmdline"] => PseudoFile::Contents(process.program.command_line.clone()),
            ["environ"] => PseudoFile::Contents(process.program.environment.clone()),
            ["comm"] => text(format!("{name}\n")),
            ["maps"] => text(
                self.port.mappings().iter().map(|mapping| self.describe_mapping(mapping)).collect::<String>(),
            ),
            ["statm"] => text(format!("{} 0 0 0 0 0 0\n", size() / PAGE_SIZE)),
            ["stat"] => {
                let ticks = self.kernel.read_clock(Clock::ProcessCpu) / TICK;
                let start =
                    format!("{tid} ({name}) R {PARENT_PID} {PID} {PID} 0 -1 0 0 0 0 0 {ticks} 0 0 0 20 0");
                text(format!("{start} {threads} 0 0 {}{}\n", size(), " 0".repeat(29)))
            }
            ["status"] => text(format!(
                "Name:\t{name}\nState:\tR (running)\nTgid:\t{PID}\nPid:\t{tid}\nTracerPid:\t0\nVmSize:\t{} kB\nThreads:\t{threads}\n",
                size() >> 10
            )),
            ["fd"] => directory(self.kernel.descriptors.in_use()),
            ["fd", fd] => {
                let open = fd.parse().ok().filter(|&fd| self.kernel.descriptors.get(fd).is_ok());
                PseudoFile::Descriptor(open.ok_or(Errno::ENOENT)?)
            }
            ["task"] => directory(scheduler.threads().map(|(tid, _)| tid)),
            ["task", tid, ref rest @ ..] if rest.first() != Some(&"task") => self.process_file(
                tid.parse().ok().filter(|&tid| scheduler.exists(tid)).ok_or(Errno::ENOENT)?,
                rest,
            )?,
            _ => return Err(Errno::ENOENT),
        })
    }

    /// Where `/proc/self/fd/N` points.
    pub fn descriptor_name(&self, fd: Fd) -> Result<PathBuf, Errno> {
        let (open, channel) = (self.kernel.descriptors.get(fd)?, self.kernel.descriptors.channel(fd)?);
        Ok(match (open.path(), &open.object) {
            (Some(path), _) => path.to_path_buf(),
            (None, Object::Device(device)) => format!("/dev/{device:?}").to_lowercase().into(),
            (None, Object::Stream(stream)) if stream.is_terminal => "/dev/tty".into(),
            (None, Object::Stream(_)) => format!("pipe:[{}]", channel.0).into(),
            (None, Object::Pipe(pipe)) => format!("pipe:[{}]", pipe.0).into(),
            (None, _) => format!("anon_inode:[{}]", channel.0).into(),
        })
    }

    fn describe_mapping(&self, mapping: &Mapping) -> String {
        let process = &self.kernel.process;
        let flag = |(bit, letter)| if mapping.permissions.bits() & bit != 0 { letter } else { '-' };
        let permissions: String = [(1, 'r'), (2, 'w'), (4, 'x')].into_iter().map(flag).collect();
        let sharing = if process.mapped_files.is_shared(mapping.start) { 's' } else { 'p' };
        let (offset, name) = match &mapping.source {
            Some(source) => (source.offset, source.path.to_string_lossy()),
            None if mapping.end == STACK_TOP => (0, "[stack]".into()),
            None if mapping.start == TRAMPOLINE => (0, "[sigpage]".into()),
            None if mapping.start < process.heap_end && process.program.heap_start < mapping.end => {
                (0, "[heap]".into())
            }
            None => (0, "".into()),
        };
        let line = format!(
            "{:08x}-{:08x} {permissions}{sharing} {offset:08x} 00:00 0 ",
            mapping.start.0, mapping.end.0
        );
        if name.is_empty() { line + "\n" } else { format!("{line:73}{name}\n") }
    }

    fn cpu_information(&self) -> String {
        let mut text = "system type\t\t: Generic Loongson64 System\nmachine\t\t\t: reptfd\n".to_owned();
        let megahertz = self.kernel.frequency.hertz() / 1_000_000;
        for core in 0..self.kernel.parameters.cores {
            _ = write!(
                text,
                "processor\t\t: {core}\ncpu model\t\t: ICT Loongson-3 V0.5  FPU V0.1\nCPU MHz\t\t\t: {megahertz}.00\n\
                 isa\t\t\t: mips1 mips2 mips3 mips4 mips5 mips32r1 mips32r2 mips64r1 mips64r2\n\
                 ASEs implemented\t: loongson-mmi loongson-ext loongson-ext2\npackage\t\t\t: 0\ncore\t\t\t: {core}\n\n"
            );
        }
        text
    }

    fn cpu_file(&self, steps: &[&str]) -> Result<PseudoFile, Errno> {
        let cores = self.kernel.parameters.cores;
        let names = || (0..cores).map(|core| format!("cpu{core}"));
        Ok(match *steps {
            [] => directory(["online", "possible", "present"].map(String::from).into_iter().chain(names())),
            ["online" | "possible" | "present"] if cores == 1 => text("0\n"),
            ["online" | "possible" | "present"] => text(format!("0-{}\n", cores - 1)),
            [name, ref rest @ ..] => {
                let core = names().position(|known| known == name).ok_or(Errno::ENOENT)?;
                match *rest {
                    [] => directory(["online", "topology"]),
                    ["online"] => text("1\n"),
                    ["topology"] => directory(["core_id", "physical_package_id", "thread_siblings_list"]),
                    ["topology", "core_id" | "thread_siblings_list"] => text(format!("{core}\n")),
                    ["topology", "physical_package_id"] => text("0\n"),
                    _ => return Err(Errno::ENOENT),
                }
            }
        })
    }
}
