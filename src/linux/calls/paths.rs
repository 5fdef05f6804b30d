//! From a guest's path to what it names, and the working directory.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::linux::abi::errno::{Errno, require};
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::Fd;
use crate::linux::files::sysroot;
use crate::linux::host::{DirectoryEntry, FileType, PATH_MAX, X_OK};
use crate::linux::pseudo_files::{GeneratedFile, PseudoFile, inode_of, listing};
use crate::linux::tasks::process::Surroundings;
use crate::units::VirtAddr;

pub const AT_FDCWD: Fd = -100;
pub const AT_SYMLINK_NOFOLLOW: u32 = 0x100;
pub const AT_REMOVEDIR: u32 = 0x200;
pub const AT_SYMLINK_FOLLOW: u32 = 0x400;
pub const AT_EMPTY_PATH: u32 = 0x1000;

/// These describe the host's libraries, which would only mislead the guest's dynamic linker.
const HOST_LINKER_FILES: [&str; 2] = ["/etc/ld.so.cache", "/etc/ld.so.preload"];

/// What a path names.
pub enum Place {
    /// Whatever the host has there, if anything.
    Host(PathBuf),
    /// A name in the guest's own `/dev/shm`, which may be unused.
    Shared(OsString),
    Descriptor(Fd),
    Generated(GeneratedFile),
    GeneratedDirectory(PathBuf, Vec<DirectoryEntry>),
    GeneratedLink(PathBuf),
}

impl Entry<'_> {
    pub(super) fn read_path(&mut self, address: VirtAddr) -> Result<PathBuf, Errno> {
        let bytes = self.read_string(address, PATH_MAX)?;
        require(bytes.len() < PATH_MAX, Errno::ENAMETOOLONG).map(|()| OsString::from_vec(bytes).into())
    }

    pub(super) fn absolute(&self, directory: Fd, path: &Path) -> Result<PathBuf, Errno> {
        require(!path.as_os_str().is_empty(), Errno::ENOENT)?;
        if let Some(real) = self.kernel.aliases.real(path) {
            return Ok(real);
        }
        if path.is_absolute() || directory == AT_FDCWD {
            return Ok(self.surroundings().directory.join(path));
        }
        Ok(self.file(directory)?.path().ok_or(Errno::ENOTDIR)?.join(path))
    }

    /// The host's name for something about to be created, renamed or removed. As in qemu-user,
    /// the sysroot plays no part in that.
    pub(super) fn host_path(&mut self, directory: Fd, path: VirtAddr) -> Result<PathBuf, Errno> {
        let path = self.read_path(path)?;
        self.without_detours(self.absolute(directory, &path)?)
    }

    pub(super) fn locate_for_writing(&mut self, directory: Fd, path: VirtAddr) -> Result<Place, Errno> {
        let path = self.host_path(directory, path)?;
        self.place_of(path, true)
    }

    pub(super) fn locate(&mut self, directory: Fd, path: VirtAddr, flags: u32) -> Result<Place, Errno> {
        let path = self.read_path(path)?;
        self.resolve(directory, &path, flags)
    }

    /// Looks in the sysroot first. `flags` may have `AT_SYMLINK_NOFOLLOW` and `AT_EMPTY_PATH`.
    pub(super) fn resolve(&self, directory: Fd, path: &Path, flags: u32) -> Result<Place, Errno> {
        let follow = flags & AT_SYMLINK_NOFOLLOW == 0;
        if path.as_os_str().is_empty() && flags & AT_EMPTY_PATH != 0 {
            let working_directory = || Place::Host(self.surroundings().directory.to_path_buf());
            return Ok(if directory == AT_FDCWD {
                working_directory()
            } else {
                Place::Descriptor(directory)
            });
        }
        let place = self.place_of(self.absolute(directory, path)?, follow)?;
        if let (Place::Host(_), Some(root), true) =
            (&place, &self.process().program.sysroot, path.is_absolute())
        {
            if let Some(found) = sysroot::find(self.host.files(), root, path, follow) {
                return Ok(Place::Host(found));
            }
            require(!HOST_LINKER_FILES.iter().any(|file| path == Path::new(file)), Errno::ENOENT)?;
        }
        Ok(place)
    }

    pub(super) fn place_of(&self, path: PathBuf, follow: bool) -> Result<Place, Errno> {
        let path = self.without_detours(path)?;
        Ok(match self.pseudo_file(&path)? {
            None => self.shared_name(&path).map_or(Place::Host(path), Place::Shared),
            Some(PseudoFile::Contents(contents)) => {
                Place::Generated(GeneratedFile { inode: inode_of(&path), contents: contents.into() })
            }
            Some(PseudoFile::Directory(names)) => {
                Place::GeneratedDirectory(path.components().collect(), listing(&path, names))
            }
            Some(PseudoFile::Link(target)) if follow => self.place_of(target, false)?,
            Some(PseudoFile::Link(target)) => Place::GeneratedLink(target),
            Some(PseudoFile::Descriptor(fd)) if follow => Place::Descriptor(fd),
            Some(PseudoFile::Descriptor(fd)) => Place::GeneratedLink(self.open_file_name(self.channel(fd)?)),
        })
    }

    pub(super) fn getcwd(&mut self, address: VirtAddr, size: u64) -> CallResult {
        let Surroundings { directory, knows_real_path, .. } = self.surroundings();
        let shown =
            if *knows_real_path { directory.to_path_buf() } else { self.kernel.aliases.shown(directory) };
        let path = [shown.as_os_str().as_encoded_bytes(), &[0]].concat();
        require(path.len() as u64 <= size, Errno::ERANGE)?;
        self.write_bytes(address, &path)?;
        Ok(path.len() as u64)
    }

    fn enter_directory(&mut self, path: &Path) -> CallResult {
        let on_host = |path: &Path| {
            let files = self.host.files();
            require(files.metadata(path, true)?.file_type() == FileType::Directory, Errno::ENOTDIR)?;
            files.check_access(path, X_OK)?;
            files.canonical(path)
        };
        let mut place = self.place_of(path.to_owned(), true)?;
        if let Place::Descriptor(fd) = place {
            place = self.place_of(self.file(fd)?.path().ok_or(Errno::ENOTDIR)?.to_path_buf(), false)?;
        }
        let directory = match place {
            Place::Host(path) => on_host(&path)?,
            Place::GeneratedDirectory(path, _) => path,
            Place::Shared(name) => {
                return Err(self.find_shared(&name).err().unwrap_or(Errno::ENOTDIR).into());
            }
            _ => return Err(Errno::ENOTDIR.into()),
        };
        self.surroundings_mut().directory = directory.into();
        Ok(0)
    }

    pub(super) fn chdir(&mut self, path: VirtAddr) -> CallResult {
        let path = self.read_path(path)?;
        self.enter_directory(&self.absolute(AT_FDCWD, &path)?)?;
        if path.is_absolute() {
            self.surroundings_mut().knows_real_path = self.kernel.aliases.real(&path).is_none();
        }
        Ok(0)
    }

    pub(super) fn fchdir(&mut self, fd: Fd) -> CallResult {
        let path = self.file(fd)?.path().ok_or(Errno::ENOTDIR)?.clone();
        self.enter_directory(&path)
    }
}
