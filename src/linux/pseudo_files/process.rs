//! `/proc/PID`.

use std::path::PathBuf;

use super::maps::{Mapped, maps_line};
use super::system::MOUNTS;
use super::{PseudoFile, core_list, directory, text};
use crate::linux::abi::errno::Errno;
use crate::linux::entry::Entry;
use crate::linux::files::descriptors::{Fd, Object};
use crate::linux::tasks::ids::{Channel, Pid, Tid};
use crate::linux::tasks::process::{Family, Life, Process};
use crate::memory::Mapping;

const PROCESS_FILES: [&str; 13] = [
    "auxv", "cmdline", "comm", "cwd", "environ", "exe", "fd", "maps", "mounts", "root", "stat", "statm",
    "status",
];

/// What `stat`, `statm` and `status` tell of a process.
struct Summary {
    name: String,
    /// A letter, then a word in brackets.
    state: &'static str,
    threads: usize,
    size: u64,
    resident: u64,
}

impl Entry<'_> {
    /// The process must exist. `tid` is one of its threads, or its own id.
    pub(super) fn process_file(&self, pid: Pid, tid: Tid, parts: &[&str]) -> Result<PseudoFile, Errno> {
        let (process, scheduler) = (&self.kernel.processes[pid], &self.kernel.scheduler);
        Ok(match *parts {
            [] => directory(PROCESS_FILES.iter().chain(&["task"])),
            ["comm"] => text(format!("{}\n", self.summarize(pid, tid).name)),
            ["stat"] => text(self.stat_line(pid, tid)),
            ["status"] => text(self.status_text(pid, tid)),
            ["statm"] => {
                let Summary { size, resident, .. } = self.summarize(pid, tid);
                text(format!("{} {} 0 0 0 0 0\n", size / self.page_size(), resident / self.page_size()))
            }
            ["task"] => directory(scheduler.threads_of(pid)),
            ["task", tid, ref rest @ ..] if rest.first() != Some(&"task") => {
                let tid = tid.parse().ok().filter(|&tid| scheduler.process_of(tid) == Some(pid));
                let tid = tid.ok_or(Errno::ENOENT)?;
                if rest.is_empty() { directory(PROCESS_FILES) } else { self.process_file(pid, tid, rest)? }
            }
            ["auxv" | "cmdline" | "environ" | "maps"] if process.life == Life::Zombie => text(""),
            _ if process.life == Life::Zombie => return Err(Errno::ENOENT),
            ["exe"] => PseudoFile::Link(process.program.path.clone()),
            ["cwd"] => PseudoFile::Link(
                self.kernel.processes.surroundings[process.surroundings].directory.to_path_buf(),
            ),
            ["mounts"] => text(MOUNTS),
            ["root"] => PseudoFile::Link("/".into()),
            ["auxv"] => PseudoFile::Contents(process.program.auxiliary_vector.clone()),
            ["cmdline"] => PseudoFile::Contents(process.program.command_line.clone()),
            ["environ"] => PseudoFile::Contents(process.program.environment.clone()),
            ["maps"] => {
                let mappings = self.port.memory().mappings(process.space).iter();
                text(mappings.map(|mapping| self.describe_mapping(process, mapping)).collect::<String>())
            }
            ["fd"] => directory(self.kernel.descriptors.tables[process.table].keys()),
            ["fd", fd] => {
                let fd: Fd = fd.parse().or(Err(Errno::ENOENT))?;
                let slot = self.kernel.descriptors.tables[process.table].get(&fd).ok_or(Errno::ENOENT)?;
                if pid == self.pid {
                    PseudoFile::Descriptor(fd)
                } else {
                    PseudoFile::Link(self.open_file_name(slot.file))
                }
            }
            _ => return Err(Errno::ENOENT),
        })
    }

    fn summarize(&self, pid: Pid, tid: Tid) -> Summary {
        let (process, scheduler) = (&self.kernel.processes[pid], &self.kernel.scheduler);
        let thread = scheduler.exists(tid).then(|| scheduler.thread(tid));
        let (size, resident) = match process.life {
            Life::Zombie => (0, 0),
            _ => (
                self.kernel.spaces[process.space].mapped_bytes,
                self.port.memory().resident_bytes(process.space),
            ),
        };
        Summary {
            name: String::from_utf8_lossy(thread.map_or(&process.name, |thread| &thread.name)).into_owned(),
            state: match thread {
                None => "Z (zombie)",
                Some(_) if process.life == Life::Stopped => "T (stopped)",
                Some(thread) if thread.wait().is_some() => "S (sleeping)",
                Some(_) => "R (running)",
            },
            threads: scheduler.threads_of(pid).count().max(1),
            size,
            resident,
        }
    }

    fn stat_line(&self, pid: Pid, tid: Tid) -> String {
        let (process, Summary { name, state, threads, size, resident }) =
            (&self.kernel.processes[pid], self.summarize(pid, tid));
        let Family { parent, group, session, children_usage, .. } = process.family;
        let [own, children, started] =
            [self.kernel.usage(pid).cycles, children_usage.cycles, process.started.0]
                .map(|cycles| self.kernel.ticks(cycles));
        let ids = format!("{tid} ({name}) {} {parent} {group} {session}", &state[..1]);
        let pages = resident / self.page_size();
        format!(
            "{ids} 0 -1 0 0 0 0 0 {own} 0 {children} 0 20 0 {threads} 0 {started} {size} {pages}{}\n",
            " 0".repeat(28)
        )
    }

    fn status_text(&self, pid: Pid, tid: Tid) -> String {
        let Summary { name, state, threads, size, resident } = self.summarize(pid, tid);
        let (parent, identity) = (self.kernel.processes[pid].family.parent, self.host.identity());
        let [uids, gids] = [identity.uid, identity.gid].map(|id| format!("\t{id}").repeat(4));
        let [size, peak, resident] =
            [size, self.usage_of(pid).peak_resident, resident].map(|bytes| bytes >> 10);
        let scheduler = &self.kernel.scheduler;
        let allowed =
            if scheduler.exists(tid) { scheduler.thread(tid).affinity } else { scheduler.all_cores() };
        let (mask, list) = (self.core_mask(allowed), core_list(allowed));
        format!(
            "Name:\t{name}\nState:\t{state}\nTgid:\t{pid}\nPid:\t{tid}\nPPid:\t{parent}\nTracerPid:\t0\n\
             Uid:{uids}\nGid:{gids}\nVmSize:\t{size:8} kB\nVmHWM:\t{peak:8} kB\nVmRSS:\t{resident:8} kB\n\
             Threads:\t{threads}\nCpus_allowed:\t{mask}\nCpus_allowed_list:\t{list}\n"
        )
    }

    /// Where a `/proc/PID/fd/N` for the open file points.
    pub fn open_file_name(&self, channel: Channel) -> PathBuf {
        let open = &self.kernel.descriptors[channel];
        match (open.path(), &open.object) {
            (Some(path), _) => path.to_path_buf(),
            (None, Object::File(file)) => self.name_of(file).to_path_buf(),
            (None, Object::Device(device)) => format!("/dev/{device:?}").to_lowercase().into(),
            (None, Object::Stream(stream)) if stream.is_terminal => "/dev/tty".into(),
            (None, Object::Stream(_)) => format!("pipe:[{}]", channel.0).into(),
            (None, Object::Pipe(pipe)) => format!("pipe:[{}]", pipe.0).into(),
            (None, Object::Socket(socket)) => format!("socket:[{}]", socket.0).into(),
            (None, _) => format!("anon_inode:[{}]", channel.0).into(),
        }
    }

    fn describe_mapping(&self, process: &Process, mapping: &Mapping) -> String {
        let heap = process.program.heap_start..self.kernel.spaces[process.space].heap_end;
        let mapped = match &mapping.source {
            Some(source) => Mapped::File { path: &self.kernel.aliases.shown(&source.path), inode: 0 },
            None if mapping.start < heap.end && heap.start < mapping.end => Mapped::Heap,
            None => Mapped::Other,
        };
        maps_line(mapping, mapped)
    }
}
