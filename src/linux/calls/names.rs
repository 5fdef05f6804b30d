//! Calls that change names and attributes in the file system. On the host's, each waits for a commit.

use std::path::{Path, PathBuf};

use super::paths::{AT_EMPTY_PATH, AT_FDCWD, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_SYMLINK_NOFOLLOW, Place};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::{Fd, Object, RegularFile};
use crate::linux::files::held::{Node, Purpose};
use crate::linux::host::{Change, FileTime, FileType, Metadata, Request, Target, Timestamp};
use crate::linux::tasks::thread::Wait;
use crate::linux::time::clock::SECOND;
use crate::units::{SpaceId, VirtAddr};

const RENAME_NOREPLACE: u32 = 1;
const UTIME_NOW: u64 = (1 << 30) - 1;
const UTIME_OMIT: u64 = (1 << 30) - 2;

/// The file whose attributes a call changes.
enum Subject {
    Host(Target),
    Memory(SpaceId),
}

fn file_time(seconds: u64, nanoseconds: u64) -> Result<FileTime, Errno> {
    match nanoseconds {
        UTIME_NOW => Ok(FileTime::Now),
        UTIME_OMIT => Ok(FileTime::Unchanged),
        ..SECOND => Ok(FileTime::At(Timestamp { seconds: seconds as i64, nanoseconds: nanoseconds as u32 })),
        _ => Err(Errno::EINVAL),
    }
}

impl Entry<'_> {
    fn change(&mut self, change: Change) -> CallResult {
        self.change_host(change, 0)
    }

    pub(super) fn umask(&mut self, mask: u32) -> CallResult {
        Ok(std::mem::replace(&mut self.surroundings_mut().umask, mask & 0o777).into())
    }

    pub(super) fn mkdirat(&mut self, directory: Fd, path: VirtAddr, mode: u32) -> CallResult {
        let path = self.host_path(directory, path)?;
        self.change(Change::MakeDirectory { path, permissions: self.creation_permissions(mode) })
    }

    pub(super) fn mknodat(&mut self, directory: Fd, path: VirtAddr, mode: u32) -> CallResult {
        let path = self.host_path(directory, path)?;
        let has_no_type = mode >> 12 & 15 == 0;
        require(
            has_no_type || !matches!(FileType::of_mode(mode), FileType::Unknown | FileType::Link),
            Errno::EINVAL,
        )?;
        require(FileType::of_mode(mode) == FileType::Fifo, Errno::EPERM)?;
        self.make_node(path, Node::Fifo, mode)
    }

    pub(super) fn make_node(&mut self, path: PathBuf, node: Node, mode: u32) -> CallResult {
        let file_type = match node {
            Node::Fifo => FileType::Fifo,
            Node::Socket(_) => FileType::Socket,
        };
        let change =
            Change::MakeNode { path: path.clone(), file_type, permissions: self.creation_permissions(mode) };
        let request = Request::Change(change, self.kernel.timestamp());
        self.kernel.held.park(request, Purpose::Name { tid: self.tid, path, node });
        Err(Wait::for_commit().into())
    }

    pub(super) fn unlinkat(&mut self, directory: Fd, path: VirtAddr, flags: u32) -> CallResult {
        require(flags & !AT_REMOVEDIR == 0, Errno::EINVAL)?;
        let path = self.host_path(directory, path)?;
        if let Some(name) = self.shared_name(&path) {
            require(flags == 0, self.find_shared(&name).err().unwrap_or(Errno::ENOTDIR))?;
            self.unlink_shared(&name)?;
            return Ok(0);
        }
        self.change(Change::Remove { path, directory: flags != 0 })
    }

    pub(super) fn renameat(
        &mut self,
        from_directory: Fd,
        from: VirtAddr,
        to_directory: Fd,
        to: VirtAddr,
        flags: u32,
    ) -> CallResult {
        require(flags & !RENAME_NOREPLACE == 0, Errno::EINVAL)?;
        let (from, to) = (self.host_path(from_directory, from)?, self.host_path(to_directory, to)?);
        match (self.shared_name(&from), self.shared_name(&to)) {
            (Some(from), Some(to)) => self.rename_shared(&from, to, flags == 0)?,
            (Some(_), None) => return Err(Errno::EXDEV.into()),
            (None, Some(_)) if self.host.metadata(&from, false)?.file_type() == FileType::Regular => {
                return Err(Errno::EXDEV.into());
            }
            (None, _) => return self.rename_on_host(from, to, flags == 0),
        }
        Ok(0)
    }

    fn rename_on_host(&mut self, from: PathBuf, to: PathBuf, replace: bool) -> CallResult {
        let is_directory =
            self.host.metadata(&from, false).is_ok_and(|it| it.file_type() == FileType::Directory);
        let canonical =
            |path: &Path| Some(self.host.files().canonical(path.parent()?).ok()?.join(path.file_name()?));
        let moved = canonical(&from).zip(canonical(&to)).filter(|_| is_directory);
        let change = Change::Rename { from, to, replace };
        let Some((from, to)) = moved else { return self.change(change) };
        let request = Request::Change(change, self.kernel.timestamp());
        self.kernel.held.park(request, Purpose::MoveDirectory { tid: self.tid, from, to });
        Err(Wait::for_commit().into())
    }

    pub(super) fn linkat(
        &mut self,
        from_directory: Fd,
        from: VirtAddr,
        to_directory: Fd,
        to: VirtAddr,
        flags: u32,
    ) -> CallResult {
        require(flags & !(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH) == 0, Errno::EINVAL)?;
        let (from, to) = (self.locate_for_writing(from_directory, from)?, self.host_path(to_directory, to)?);
        match (from, self.shared_name(&to)) {
            (Place::Host(from), None) => {
                self.change(Change::Link { from, to, follow: flags & AT_SYMLINK_FOLLOW != 0 })
            }
            (Place::Shared(from), Some(to)) => {
                self.link_shared(self.find_shared(&from)?, to)?;
                Ok(0)
            }
            _ => Err(Errno::EXDEV.into()),
        }
    }

    pub(super) fn symlinkat(&mut self, target: VirtAddr, directory: Fd, path: VirtAddr) -> CallResult {
        let (target, path) = (self.read_path(target)?, self.host_path(directory, path)?);
        require(!target.as_os_str().is_empty(), Errno::ENOENT)?;
        // The host follows links, and knows no aliases.
        let target = self.kernel.aliases.real(&target).unwrap_or(target);
        self.change(Change::Symlink { path, target })
    }

    fn descriptor_target(&self, fd: Fd) -> Result<Subject, Errno> {
        let open = self.file(fd)?;
        Ok(match &open.object {
            Object::File(RegularFile::Host(file)) => Subject::Host(Target::File(file.clone())),
            Object::File(RegularFile::Memory(object)) => Subject::Memory(*object),
            Object::Terminal(_) => return Err(Errno::EPERM),
            _ => Subject::Host(Target::Path {
                path: open.path().ok_or(Errno::EPERM)?.to_path_buf(),
                follow: false,
            }),
        })
    }

    fn target(&mut self, directory: Fd, path: VirtAddr, flags: u32) -> Result<Subject, Errno> {
        require(flags & !(AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) == 0, Errno::EINVAL)?;
        if flags & AT_EMPTY_PATH != 0 && self.read_array(path)? == [0] {
            return self.descriptor_target(directory);
        }
        match self.locate_for_writing(directory, path)? {
            Place::Host(path) => {
                Ok(Subject::Host(Target::Path { path, follow: flags & AT_SYMLINK_NOFOLLOW == 0 }))
            }
            Place::Shared(name) => self.find_shared(&name).map(Subject::Memory),
            Place::Descriptor(fd) => self.descriptor_target(fd),
            _ => Err(Errno::EPERM),
        }
    }

    fn change_in_memory(&mut self, object: SpaceId, change: impl FnOnce(&mut Metadata)) -> CallResult {
        let (now, file) = (self.kernel.timestamp(), self.kernel.objects.memory_file_mut(object));
        file.metadata.changed = now;
        change(&mut file.metadata);
        Ok(0)
    }

    fn set_permissions(&mut self, subject: Subject, mode: u32) -> CallResult {
        match subject {
            Subject::Host(target) => {
                self.change(Change::SetPermissions { target, permissions: mode & 0o7777 })
            }
            Subject::Memory(object) => {
                self.change_in_memory(object, |file| file.mode = FileType::Regular.mode(mode))
            }
        }
    }

    pub(super) fn fchmod(&mut self, fd: Fd, mode: u32) -> CallResult {
        self.set_permissions(self.descriptor_target(fd)?, mode)
    }

    pub(super) fn fchmodat(&mut self, directory: Fd, path: VirtAddr, mode: u32) -> CallResult {
        let subject = self.target(directory, path, 0)?;
        self.set_permissions(subject, mode)
    }

    fn set_owner(&mut self, subject: Subject, uid: u32, gid: u32) -> CallResult {
        let [uid, gid] = [uid, gid].map(|id| (id != u32::MAX).then_some(id));
        match subject {
            Subject::Host(target) => self.change(Change::SetOwner { target, uid, gid }),
            Subject::Memory(object) => {
                require(self.kernel.uid == 0 || uid.is_none_or(|uid| uid == self.kernel.uid), Errno::EPERM)?;
                self.change_in_memory(object, |file| {
                    (file.uid, file.gid) = (uid.unwrap_or(file.uid), gid.unwrap_or(file.gid))
                })
            }
        }
    }

    pub(super) fn fchown(&mut self, fd: Fd, uid: u32, gid: u32) -> CallResult {
        self.set_owner(self.descriptor_target(fd)?, uid, gid)
    }

    pub(super) fn fchownat(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        uid: u32,
        gid: u32,
        flags: u32,
    ) -> CallResult {
        let target = self.target(directory, path, flags)?;
        self.set_owner(target, uid, gid)
    }

    /// `times` is two `timespec`s; none means now. A null `path` means the descriptor itself.
    fn set_times(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        times: Option<[u64; 4]>,
        flags: u32,
    ) -> CallResult {
        let [accessed, accessed_part, modified, modified_part] =
            times.unwrap_or([0, UTIME_NOW, 0, UTIME_NOW]);
        let (accessed, modified) = (file_time(accessed, accessed_part)?, file_time(modified, modified_part)?);
        let subject = if path == VirtAddr(0) && directory != AT_FDCWD {
            require(flags == 0, Errno::EINVAL)?;
            self.check_is_opened(directory)?;
            self.descriptor_target(directory)
        } else {
            self.target(directory, path, flags)
        }?;
        match subject {
            Subject::Host(target) => {
                // Earlier stores would otherwise reach the file later, and change its times again.
                let file = match &target {
                    Target::File(file) => file.id,
                    Target::Path { path, follow } => self.host.metadata(path, *follow)?.id,
                };
                self.flush_mappings(file)?;
                self.change(Change::SetTimes { target, accessed, modified })
            }
            Subject::Memory(object) => self.change_in_memory(object, |file| {
                file.accessed = accessed.at(file.changed).unwrap_or(file.accessed);
                file.modified = modified.at(file.changed).unwrap_or(file.modified);
            }),
        }
    }

    pub(super) fn utimensat(
        &mut self,
        directory: Fd,
        path: VirtAddr,
        times: VirtAddr,
        flags: u32,
    ) -> CallResult {
        let times = self.read_optional(times)?;
        self.set_times(directory, path, times, flags)
    }

    pub(super) fn futimesat(&mut self, directory: Fd, path: VirtAddr, times: VirtAddr) -> CallResult {
        let times = self
            .read_optional(times)?
            .map(|[a, b, c, d]| [a, b.saturating_mul(1000), c, d.saturating_mul(1000)]);
        self.set_times(directory, path, times, 0)
    }

    pub(super) fn utime(&mut self, path: VirtAddr, times: VirtAddr) -> CallResult {
        let times = self.read_optional(times)?.map(|[accessed, modified]| [accessed, 0, modified, 0]);
        self.set_times(AT_FDCWD, path, times, 0)
    }
}
