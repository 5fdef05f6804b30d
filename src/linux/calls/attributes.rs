//! Extended attributes. Only the host's files have any, and a change to one waits for a commit.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::paths::{AT_FDCWD, AT_SYMLINK_NOFOLLOW, Place};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::abi::syscall::Syscall;
use crate::linux::entry::{CallResult, Entry};
use crate::linux::files::descriptors::{Fd, Object, RegularFile};
use crate::linux::host::{ATTRIBUTE_LIMIT, Change, Target};
use crate::units::VirtAddr;

const NAME_LIMIT: usize = 255;
const XATTR_CREATE: u32 = 1;
const XATTR_REPLACE: u32 = 2;

/// How a call names its file.
#[derive(Clone, Copy)]
pub(super) enum Holder {
    Path { address: VirtAddr, follow: bool },
    Descriptor(Fd),
}

impl Holder {
    pub(super) fn of(call: Syscall, argument: u64) -> Holder {
        use Syscall::*;
        match call {
            fgetxattr | fsetxattr | flistxattr | fremovexattr => Holder::Descriptor(argument as Fd),
            lgetxattr | lsetxattr | llistxattr | lremovexattr => {
                Holder::Path { address: VirtAddr(argument), follow: false }
            }
            _ => Holder::Path { address: VirtAddr(argument), follow: true },
        }
    }
}

impl Entry<'_> {
    /// `None` for a file that exists and is not the host's.
    fn file_on_host(&mut self, holder: Holder, for_writing: bool) -> Result<Option<Target>, Errno> {
        let (place, follow) = match holder {
            Holder::Descriptor(fd) => (Place::Descriptor(fd), false),
            Holder::Path { address, follow } if for_writing => {
                (self.locate_for_writing(AT_FDCWD, address)?, follow)
            }
            Holder::Path { address, follow } => {
                (self.locate(AT_FDCWD, address, if follow { 0 } else { AT_SYMLINK_NOFOLLOW })?, follow)
            }
        };
        Ok(match place {
            Place::Host(path) if self.terminal_at(&path).is_none() => Some(Target::Path { path, follow }),
            Place::Descriptor(fd) => match &self.file(fd)?.object {
                Object::File(RegularFile::Host(file)) => Some(Target::File(file.clone())),
                Object::Directory { path, .. } | Object::Location(path) => {
                    match self.place_of(path.to_path_buf(), false)? {
                        Place::Host(path) => Some(Target::Path { path, follow: false }),
                        _ => None,
                    }
                }
                _ => None,
            },
            Place::Shared(name) => self.find_shared(&name).map(|_| None)?,
            _ => None,
        })
    }

    fn read_attribute_name(&mut self, address: VirtAddr) -> Result<OsString, Errno> {
        let name = self.read_string(address, NAME_LIMIT + 1)?;
        require((1..=NAME_LIMIT).contains(&name.len()), Errno::ERANGE).map(|()| OsString::from_vec(name))
    }

    /// A `size` of zero asks only how many bytes there are.
    fn give_bytes(&mut self, bytes: &[u8], address: VirtAddr, size: u64) -> CallResult {
        if size != 0 {
            require(bytes.len() as u64 <= size, Errno::ERANGE)?;
            self.write_bytes(address, bytes)?;
        }
        Ok(bytes.len() as u64)
    }

    pub(super) fn getxattr(
        &mut self,
        holder: Holder,
        name: VirtAddr,
        value: VirtAddr,
        size: u64,
    ) -> CallResult {
        let (name, target) = (self.read_attribute_name(name)?, self.file_on_host(holder, false)?);
        let bytes = self.host.files().attribute(&target.ok_or(Errno::EOPNOTSUPP)?, &name)?;
        self.give_bytes(&bytes, value, size)
    }

    pub(super) fn listxattr(&mut self, holder: Holder, list: VirtAddr, size: u64) -> CallResult {
        let Some(target) = self.file_on_host(holder, false)? else { return Ok(0) };
        let names = self.host.files().attribute_names(&target)?;
        let bytes: Vec<u8> = names.iter().flat_map(|name| [name.as_bytes(), &[0]].concat()).collect();
        self.give_bytes(&bytes, list, size)
    }

    pub(super) fn setxattr(
        &mut self,
        holder: Holder,
        name: VirtAddr,
        value: VirtAddr,
        size: u64,
        flags: u32,
    ) -> CallResult {
        require(flags & !(XATTR_CREATE | XATTR_REPLACE) == 0, Errno::EINVAL)?;
        let name = self.read_attribute_name(name)?;
        require(size <= ATTRIBUTE_LIMIT as u64, Errno::E2BIG)?;
        let mut bytes = vec![0; size as usize];
        self.read_into(value, &mut bytes)?;
        let target = self.file_on_host(holder, true)?.ok_or(Errno::EOPNOTSUPP)?;
        let (must_be_new, must_exist) = (flags & XATTR_CREATE != 0, flags & XATTR_REPLACE != 0);
        self.change_host(Change::SetAttribute { target, name, value: bytes, must_be_new, must_exist }, 0)
    }

    pub(super) fn removexattr(&mut self, holder: Holder, name: VirtAddr) -> CallResult {
        let name = self.read_attribute_name(name)?;
        let target = self.file_on_host(holder, true)?.ok_or(Errno::EOPNOTSUPP)?;
        self.change_host(Change::RemoveAttribute { target, name }, 0)
    }
}
