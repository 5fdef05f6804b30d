//! Files that exist only in the guest's memory: memfds, and those directly in `/dev/shm`, which is
//! where POSIX shared memory and named semaphores are kept. The host never sees them.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::flags::*;
use crate::linux::files::descriptors::{Fd, Object, RegularFile};
use crate::linux::host::{DirectoryEntry, FileId, FileType, Metadata, R_OK, W_OK};
use crate::linux::memory::{Backing, MemoryFile};
use crate::memory::ADDRESS_LIMIT;
use crate::units::{SpaceId, VirtAddr};

pub const SHARED_FOLDER: &str = "/dev/shm";
/// No real file is on it.
const DEVICE: u64 = 1;
const NAME_MAX: usize = 255;
const NAME_LIMIT: usize = 1 << 16;

const MFD_CLOEXEC: u32 = 1;
const MFD_ALLOW_SEALING: u32 = 2;
const MFD_NAME_MAX: usize = 249;

const F_SEAL_SEAL: u32 = 1;
const F_SEAL_SHRINK: u32 = 2;
const F_SEAL_GROW: u32 = 4;
const F_SEAL_WRITE: u32 = 8;
const F_SEAL_FUTURE_WRITE: u32 = 16;

impl MemoryFile {
    pub fn may_write(&self) -> bool {
        self.seals & (F_SEAL_WRITE | F_SEAL_FUTURE_WRITE) == 0
    }
}

impl Entry<'_> {
    /// It has no name, and cannot be sealed.
    pub(super) fn new_memory_file(
        &mut self,
        path: &Path,
        permissions: u32,
        size: u64,
    ) -> Result<SpaceId, Errno> {
        self.kernel.objects.inodes_made += 1;
        let id = FileId { device: DEVICE, inode: self.kernel.objects.inodes_made };
        let metadata = Metadata { id, links: 0, ..self.invented_metadata(FileType::Regular, permissions, 0) };
        let object =
            self.new_object(Backing::Memory(MemoryFile { path: path.into(), metadata, seals: F_SEAL_SEAL }))?;
        self.resize_memory_file(object, size).map(|()| object)
    }

    pub(super) fn resize_memory_file(&mut self, object: SpaceId, size: u64) -> Result<(), Errno> {
        require(size <= ADDRESS_LIMIT, Errno::EFBIG)?;
        let (now, file) = (self.kernel.timestamp(), self.kernel.objects.memory_file_mut(object));
        let old = file.metadata.size;
        require(
            size == old || file.seals & if size < old { F_SEAL_SHRINK } else { F_SEAL_GROW } == 0,
            Errno::EPERM,
        )?;
        (file.metadata.size, file.metadata.modified, file.metadata.changed) = (size, now, now);
        let [old_end, end] = [old, size].map(|size| VirtAddr(size.next_multiple_of(self.page_size())));
        if size < old {
            self.cut_object(object, size);
        } else if old_end < end {
            self.add_pages(object, old_end..end, &[]);
        }
        Ok(())
    }

    pub(super) fn read_memory_file(
        &mut self,
        object: SpaceId,
        offset: u64,
        length: u64,
    ) -> Result<Vec<u8>, Errno> {
        let size = self.kernel.objects.memory_file(object).metadata.size;
        let mut bytes = vec![0; size.saturating_sub(offset).min(length) as usize];
        if !bytes.is_empty() {
            self.port.read_in(object, VirtAddr(offset), &mut bytes)?;
        }
        Ok(bytes)
    }

    pub(super) fn write_memory_file(
        &mut self,
        object: SpaceId,
        offset: u64,
        bytes: &[u8],
    ) -> Result<(), Errno> {
        let file = self.kernel.objects.memory_file(object);
        require(file.may_write(), Errno::EPERM)?;
        self.resize_memory_file(object, file.metadata.size.max(offset + bytes.len() as u64))?;
        Ok(self.port.write_in(object, VirtAddr(offset), bytes)?)
    }

    /// `wanted` is in the bits of `R_OK`, `W_OK` and `X_OK`. The guest owns every one of these files.
    pub(super) fn check_memory_access(&self, object: SpaceId, wanted: u32) -> Result<(), Errno> {
        let granted = self.kernel.objects.memory_file(object).metadata.mode >> 6;
        require(wanted & !(granted | if self.kernel.uid == 0 { R_OK | W_OK } else { 0 }) == 0, Errno::EACCES)
    }

    pub(super) fn memfd_create(&mut self, name: VirtAddr, flags: u32) -> CallResult {
        require(flags & !(MFD_CLOEXEC | MFD_ALLOW_SEALING) == 0, Errno::EINVAL)?;
        let name = self.read_string(name, MFD_NAME_MAX + 1)?;
        require(name.len() <= MFD_NAME_MAX, Errno::EINVAL)?;
        let path = [b"/memfd:", &name[..], b" (deleted)"].concat();
        let object = self.new_memory_file(Path::new(OsStr::from_bytes(&path)), 0o777, 0)?;
        if flags & MFD_ALLOW_SEALING != 0 {
            self.kernel.objects.memory_file_mut(object).seals = 0;
        }
        self.open_memory_file(
            object,
            O_RDWR | O_LARGEFILE | if flags & MFD_CLOEXEC != 0 { O_CLOEXEC } else { 0 },
        )
    }

    pub(super) fn open_memory_file(&mut self, object: SpaceId, flags: u32) -> CallResult {
        require(flags & O_DIRECTORY == 0, Errno::ENOTDIR)?;
        if flags & O_TRUNC != 0 {
            self.resize_memory_file(object, 0)?;
        }
        let fd = self.install(Object::File(RegularFile::Memory(object)), flags)?;
        self.kernel.objects.hold(object);
        Ok(fd)
    }

    /// `F_GET_SEALS`, or with `added` `F_ADD_SEALS`.
    pub(super) fn seal(&mut self, fd: Fd, added: Option<u32>) -> CallResult {
        let open = self.file(fd)?;
        let Object::File(RegularFile::Memory(object)) = open.object else { return Err(Errno::EINVAL.into()) };
        let seals = self.kernel.objects.memory_file(object).seals;
        let Some(added) = added else { return Ok(seals.into()) };
        require(added < 2 * F_SEAL_FUTURE_WRITE, Errno::EINVAL)?;
        require(open.is_writable() && seals & F_SEAL_SEAL == 0, Errno::EPERM)?;
        require(
            added & !seals & F_SEAL_WRITE == 0 || !self.kernel.objects[object].may_be_dirty,
            Errno::EBUSY,
        )?;
        self.kernel.objects.memory_file_mut(object).seals |= added;
        Ok(0)
    }

    /// The name in the guest's own `/dev/shm` that `path` is. Folders and the like there are the host's.
    pub(super) fn shared_name(&self, path: &Path) -> Option<OsString> {
        let name = path.file_name().filter(|_| path.parent() == Some(Path::new(SHARED_FOLDER)))?;
        let is_hosts = !self.kernel.objects.names.contains_key(name)
            && self.host.metadata(path, false).is_ok_and(|found| found.file_type() != FileType::Regular);
        (!is_hosts).then(|| name.to_owned())
    }

    pub(super) fn find_shared(&self, name: &OsStr) -> Result<SpaceId, Errno> {
        require(name.len() <= NAME_MAX, Errno::ENAMETOOLONG)?;
        self.kernel.objects.names.get(name).copied().ok_or(Errno::ENOENT)
    }

    pub(super) fn list_shared(&self) -> Result<Vec<DirectoryEntry>, Errno> {
        let mut listing = self.host.files().list(Path::new(SHARED_FOLDER))?;
        listing.retain(|entry| entry.file_type != FileType::Regular);
        for (name, &object) in &self.kernel.objects.names {
            let inode = self.kernel.objects.memory_file(object).metadata.id.inode;
            listing.push(DirectoryEntry { name: name.clone(), inode, file_type: FileType::Regular });
        }
        Ok(listing)
    }

    pub(super) fn open_shared(&mut self, name: OsString, flags: u32, permissions: u32) -> CallResult {
        let path = Path::new(SHARED_FOLDER).join(&name);
        let object = match self.find_shared(&name) {
            Ok(_) if flags & (O_CREAT | O_EXCL) == O_CREAT | O_EXCL => return Err(Errno::EEXIST.into()),
            Ok(object) => {
                let reading = if flags & O_ACCMODE == O_WRONLY { 0 } else { R_OK };
                self.check_memory_access(
                    object,
                    reading | if super::open::writes(flags) { W_OK } else { 0 },
                )?;
                object
            }
            Err(Errno::ENOENT) if flags & O_CREAT != 0 => {
                let object = self.new_memory_file(&path, permissions, 0)?;
                self.link_shared(object, name)?;
                object
            }
            Err(error) => {
                if self.host.metadata(&path, false).is_ok() {
                    self.kernel.held.warn(format!(
                        "the guest has a {SHARED_FOLDER} of its own, and cannot see {}; move that into a folder",
                        path.display()
                    ));
                }
                return Err(error.into());
            }
        };
        self.open_memory_file(object, flags)
    }

    pub(super) fn link_shared(&mut self, object: SpaceId, name: OsString) -> Result<(), Errno> {
        require(name.len() <= NAME_MAX, Errno::ENAMETOOLONG)?;
        let objects = &mut self.kernel.objects;
        require(!objects.names.contains_key(&name), Errno::EEXIST)?;
        require(objects.names.len() < NAME_LIMIT, Errno::ENOSPC)?;
        objects.names.insert(name, object);
        objects.memory_file_mut(object).metadata.links += 1;
        objects.hold(object);
        Ok(())
    }

    pub(super) fn unlink_shared(&mut self, name: &OsStr) -> Result<(), Errno> {
        let (object, objects) = (self.find_shared(name)?, &mut self.kernel.objects);
        objects.names.remove(name);
        objects.memory_file_mut(object).metadata.links -= 1;
        objects.release(object);
        Ok(())
    }

    pub(super) fn rename_shared(&mut self, from: &OsStr, to: OsString, replace: bool) -> Result<(), Errno> {
        let object = self.find_shared(from)?;
        match self.find_shared(&to) {
            Ok(_) if !replace => return Err(Errno::EEXIST),
            Ok(occupant) if occupant == object => return Ok(()),
            Ok(_) => self.unlink_shared(&to)?,
            Err(_) => {}
        }
        self.link_shared(object, to)?;
        self.unlink_shared(from)
    }
}
