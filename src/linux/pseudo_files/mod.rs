//! `/proc`, `/sys` and the parts of `/dev` that must describe the guest and not the emulator.
//!
//! All of `/proc` and `/sys` is generated: what is missing here does not exist, whatever the host has.

pub mod maps;
mod process;
mod sysfs;
mod system;

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::abi::errno::Errno;
use super::entry::Entry;
use super::files::descriptors::Fd;
use super::host::{DirectoryEntry, FileType, LINK_LIMIT};
use super::tasks::ids::Tid;

const ROOTS: [&str; 2] = ["proc", "sys"];

pub enum PseudoFile {
    Contents(Vec<u8>),
    /// The names in it.
    Directory(Vec<String>),
    Link(PathBuf),
    Descriptor(Fd),
}

/// A regular file, as it was when its path was looked up.
#[derive(Clone, Debug)]
pub struct GeneratedFile {
    pub inode: u64,
    pub contents: Arc<[u8]>,
}

fn text(contents: impl Into<String>) -> PseudoFile {
    PseudoFile::Contents(contents.into().into_bytes())
}

fn directory(names: impl IntoIterator<Item = impl ToString>) -> PseudoFile {
    PseudoFile::Directory(names.into_iter().map(|name| name.to_string()).collect())
}

/// A directory of `files` of one line each, and of `others`; or the one of those files that `parts` names.
fn attributes(parts: &[&str], files: &[(&str, String)], others: &[String]) -> Result<PseudoFile, Errno> {
    if parts.is_empty() {
        return Ok(directory(files.iter().map(|&(name, _)| name).chain(others.iter().map(String::as_str))));
    }
    let (_, line) = files.iter().find(|&&(name, _)| parts == [name]).ok_or(Errno::ENOENT)?;
    Ok(text(format!("{line}\n")))
}

/// A set of cores as Linux lists it: `0-2,5`.
fn core_list(mut cores: u32) -> String {
    let mut ranges = Vec::new();
    while cores != 0 {
        let first = cores.trailing_zeros();
        let last = first + (cores >> first).trailing_ones() - 1;
        ranges.push(if first == last { first.to_string() } else { format!("{first}-{last}") });
        cores &= !1 << last;
    }
    ranges.join(",")
}

/// Each path has its own, or programs that walk a tree would take it for a loop.
pub fn inode_of(path: &Path) -> u64 {
    let plain: PathBuf = path.components().collect();
    // Above the numbers that pipes and sockets get.
    xxhash_rust::xxh3::xxh3_64(plain.as_os_str().as_encoded_bytes()) >> 16 | 1 << 48
}

pub fn listing(path: &Path, names: Vec<String>) -> Vec<DirectoryEntry> {
    let entry = |name: &str, path: &Path| DirectoryEntry {
        name: name.into(),
        inode: inode_of(path),
        file_type: FileType::Unknown,
    };
    let mut entries = vec![entry(".", path), entry("..", path.parent().unwrap_or(path))];
    entries.extend(names.iter().map(|name| entry(name, &path.join(name))));
    entries
}

fn is_root(part: Component<'_>) -> bool {
    ROOTS.iter().any(|&root| part.as_os_str() == root)
}

fn is_generated(path: &Path) -> bool {
    path.components().nth(1).is_some_and(is_root)
}

impl Entry<'_> {
    /// Resolves each `..` and link on the way into `/proc` or `/sys`, in them, and out of them.
    pub fn without_detours(&self, mut path: PathBuf) -> Result<PathBuf, Errno> {
        if !path.components().any(is_root) {
            return Ok(path);
        }
        for _ in 0..=LINK_LIMIT {
            match self.past_first_detour(&path)? {
                Some(straighter) => path = straighter,
                None => return Ok(path),
            }
        }
        Err(Errno::ELOOP)
    }

    fn past_first_detour(&self, path: &Path) -> Result<Option<PathBuf>, Errno> {
        let (mut parts, mut walked, mut has_climbed) = (path.components(), PathBuf::new(), false);
        while let Some(part) = parts.next() {
            let was_generated = is_generated(&walked);
            if part == Component::ParentDir {
                walked.pop();
                has_climbed = true;
            } else {
                walked.push(part);
            }
            let rest = parts.as_path();
            if has_climbed && (was_generated || is_generated(&walked)) {
                return Ok(Some(walked.join(rest)));
            }
            if !is_generated(&walked) || rest.as_os_str().is_empty() {
                continue;
            }
            match self.pseudo_file(&walked)? {
                Some(PseudoFile::Link(target)) => return Ok(Some(target.join(rest))),
                Some(PseudoFile::Descriptor(fd)) => {
                    return Ok(Some(self.file(fd)?.path().ok_or(Errno::ENOTDIR)?.join(rest)));
                }
                Some(PseudoFile::Contents(_)) => return Err(Errno::ENOTDIR),
                Some(PseudoFile::Directory(_)) | None => {}
            }
        }
        Ok(None)
    }

    /// `None` leaves the absolute `path` to the host.
    pub fn pseudo_file(&self, path: &Path) -> Result<Option<PseudoFile>, Errno> {
        let parts = path.components().filter(|part| *part != Component::RootDir);
        let parts: Vec<_> = parts.map(|part| part.as_os_str().to_str().unwrap_or_default()).collect();
        Ok(Some(match parts[..] {
            ["dev", "stdin"] => PseudoFile::Descriptor(0),
            ["dev", "stdout"] => PseudoFile::Descriptor(1),
            ["dev", "stderr"] => PseudoFile::Descriptor(2),
            ["dev", "fd"] => self.process_file(self.pid, self.tid, &["fd"])?,
            ["dev", "fd", name] => match self.process_file(self.pid, self.tid, &["fd", name]) {
                // A shell's process substitution hands us a pipe by this name.
                Err(_) if self.host.metadata(path, true)?.file_type() == FileType::Fifo => return Ok(None),
                found => found?,
            },
            // On the host it is a link into `/proc`.
            ["etc", "mtab"] => PseudoFile::Link("/proc/mounts".into()),
            ["proc", "self"] if !path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                PseudoFile::Link(format!("/proc/{}", self.pid).into())
            }
            ["proc", "self", ref rest @ ..] => self.process_file(self.pid, self.pid, rest)?,
            ["proc", "thread-self", ref rest @ ..] => self.process_file(self.pid, self.tid, rest)?,
            ["proc", id, ref rest @ ..] if let Ok(id) = id.parse::<Tid>() => {
                let pid = self.kernel.processes.get(id).map(|_| id).or(self.kernel.scheduler.process_of(id));
                self.process_file(pid.ok_or(Errno::ENOENT)?, id, rest)?
            }
            ["proc", ref rest @ ..] => self.system_file(rest)?,
            ["sys", ref rest @ ..] => self.sysfs_file(rest)?,
            _ => return Ok(None),
        }))
    }

    /// A set of cores in hexadecimal, with as many digits as all cores take.
    fn core_mask(&self, cores: u32) -> String {
        format!("{cores:0digits$x}", digits = self.kernel.parameters.cores.div_ceil(4))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sets_of_cores_are_listed_as_ranges() {
        assert_eq!([1, 0b10_0111, 1 << 31, u32::MAX].map(core_list), ["0", "0-2,5", "31", "0-31"]);
    }
}
