//! The files that gdb may read: mapped programs and libraries, and its processes' entries in `/proc`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use reptfd_isa::Access;

use super::connection::{from_hex, number, numbers, part};
use super::inferior::Process;
use super::stop::{Refusal, Reply, Stop};
use crate::cpu::Peek;
use crate::linux::{Mapped, maps_line};
use crate::memory::{Mapping, Mappings, Permissions};
use crate::symbols::Symbols;

const NO_SUCH_FILE: &[u8] = b"F-1,2";
const NOT_OPEN: &[u8] = b"F-1,9";
const READ_ONLY: &[u8] = b"F-1,1e";

fn with_count(bytes: &[u8]) -> Vec<u8> {
    [format!("F{:x};", bytes.len()).as_bytes(), bytes].concat()
}

/// The mapped file that the guest knows by `path`.
fn mapped_file(path: &Path, process: &Process, memory: &dyn Peek) -> Option<Arc<Symbols>> {
    // Mappings name the host's file, with the sysroot added and links followed.
    let wanted = path.file_name()?;
    let mapped = memory.mappings().iter().filter(|mapping| mapping.source.is_some());
    let files = mapped.map(|mapping| process.names.file_at(mapping.start, memory)).filter(|file| {
        let Some((elf, _)) = file.loaded(memory.mappings()) else { return false };
        file.path().file_name() == Some(wanted) || elf.soname.is_some_and(|soname| soname == wanted)
    });
    let is_shared = |(ours, theirs): &(&OsStr, &OsStr)| ours == theirs;
    files.max_by_key(|file| file.path().iter().rev().zip(path.iter().rev()).take_while(is_shared).count())
}

fn describe_mapping(mapping: &Mapping, all: &Mappings, process: &Process) -> String {
    let mapped = match &mapping.source {
        Some(source) => {
            // `gcore` takes a mapping with no inode to have no file.
            let is_same =
                |other: &Mapping| other.source.as_ref().is_some_and(|other| other.path == source.path);
            Mapped::File { path: &source.path, inode: 1 + all.iter().position(is_same).unwrap_or(0) }
        }
        None if (mapping.start.0 + 1..=mapping.end.0).contains(&process.heap_end) => Mapped::Heap,
        None => Mapped::Other,
    };
    maps_line(mapping, mapped)
}

/// The fields of `smaps` by which `gcore` leaves out code and reserved addresses.
fn smaps_fields(mapping: &Mapping) -> String {
    let permissions = mapping.permissions;
    let is_code =
        mapping.source.is_some() && permissions.allow(Access::Fetch) && !permissions.allow(Access::Store);
    let own = if is_code { 0 } else { (mapping.end - mapping.start) >> 10 };
    let flags = if permissions == Permissions::NONE { "VmFlags: dd\n" } else { "" };
    format!("Anonymous: {own} kB\n{flags}")
}

impl Stop<'_, '_> {
    /// `arguments` follow `vFile:`.
    pub fn use_file(&mut self, arguments: &str) -> Reply {
        let (operation, arguments) = arguments.split_once(':').ok_or(Refusal::Malformed)?;
        let (name, more) = arguments.split_once(',').unwrap_or((arguments, ""));
        let path = || from_hex(name).ok_or(Refusal::Malformed);
        Ok(match operation {
            "open" if !matches!(numbers(more), Some([0, _])) => READ_ONLY.into(),
            "open" => match self.find_file(Path::new(OsStr::from_bytes(&path()?))) {
                Some(file) => {
                    let files = &mut self.inferior.open_files;
                    let descriptor = files.last_key_value().map_or(0, |(last, _)| last + 1);
                    files.insert(descriptor, file);
                    format!("F{descriptor:x}").into()
                }
                None => NO_SUCH_FILE.into(),
            },
            "pread" => {
                let [descriptor, length, offset] = numbers(arguments).ok_or(Refusal::Malformed)?;
                let file = self.inferior.open_files.get(&descriptor);
                file.map_or(NOT_OPEN.into(), |file| with_count(part(file.file(), offset, length)))
            }
            "close" => {
                match number(arguments).and_then(|descriptor| self.inferior.open_files.remove(&descriptor)) {
                    Some(_) => b"F0".into(),
                    None => NOT_OPEN.into(),
                }
            }
            "readlink" => match self.in_proc(Path::new(OsStr::from_bytes(&path()?))) {
                Some((_, process, "exe")) => {
                    with_count(process.names.program().path().as_os_str().as_bytes())
                }
                _ => NO_SUCH_FILE.into(),
            },
            _ => Vec::new(),
        })
    }

    /// The process in whose folder of `/proc` the path is, with its id and the file's name.
    fn in_proc<'p>(&self, path: &'p Path) -> Option<(u32, &Process, &'p str)> {
        let (id, _) = path.to_str()?.strip_prefix("/proc/")?.split_once('/')?;
        let id = id.parse().ok()?;
        Some((id, self.inferior.processes.get(&id)?, path.file_name()?.to_str()?))
    }

    fn find_file(&self, path: &Path) -> Option<Arc<Symbols>> {
        if let Some((id, process, name)) = self.in_proc(path) {
            return Some(Symbols::of_bytes(path, self.proc_file(id, process, name)?).into());
        }
        let processes = &self.inferior.processes;
        if let Some(process) = processes.values().find(|process| process.names.program().path() == path) {
            return Some(process.names.program().clone());
        }
        let mut ids: Vec<u32> = processes.keys().copied().collect();
        ids.sort_by_key(|&id| id != self.inferior.process_of(self.inferior.selected));
        ids.into_iter().find_map(|id| self.look_at(id, |memory| mapped_file(path, &processes[&id], memory)))
    }

    fn proc_file(&self, id: u32, process: &Process, name: &str) -> Option<Vec<u8>> {
        match name {
            "cmdline" => Some(process.command_line.clone()),
            "maps" | "smaps" => self.look_at(id, |memory| {
                let mut text = String::new();
                for mapping in memory.mappings().iter() {
                    text += &describe_mapping(mapping, memory.mappings(), process);
                    if name == "smaps" {
                        text += &smaps_fields(mapping);
                    }
                }
                Some(text.into())
            }),
            _ => None,
        }
    }
}
