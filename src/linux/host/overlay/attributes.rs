//! Extended attributes in an overlay: those that the guest has set or removed, over the host's.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use super::{Found, OVERHEAD, Overlay};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::host::files::*;

impl Overlay {
    /// The file, and the host's that it started as, if any.
    fn holder(&self, target: &Target) -> Result<(Found, Option<Target>), Errno> {
        Ok(match target {
            Target::Path { path, follow } => {
                let found = self.find(path, *follow)?.1;
                let on_host = found.origin.clone().map(|path| Target::Path { path, follow: false });
                (found, on_host)
            }
            Target::File(file) => {
                let found = Found { metadata: self.describe(file)?, origin: None };
                (found, file.on_host().is_ok().then(|| target.clone()))
            }
        })
    }

    pub(super) fn read_attribute(&self, target: &Target, name: &OsStr) -> Result<Vec<u8>, Errno> {
        let (file, on_host) = self.holder(target)?;
        match (self.attributes.get(&file.metadata.id).and_then(|own| own.get(name)), on_host) {
            (Some(value), _) => value.as_deref().map(<[u8]>::to_vec).ok_or(Errno::ENODATA),
            (None, Some(target)) => self.host.attribute(&target, name),
            (None, None) => Err(Errno::ENODATA),
        }
    }

    pub(super) fn list_attributes(&self, target: &Target) -> Result<Vec<OsString>, Errno> {
        let (file, on_host) = self.holder(target)?;
        let mut names = on_host.map_or(Ok(Vec::new()), |target| self.host.attribute_names(&target))?;
        for (name, value) in self.attributes.get(&file.metadata.id).into_iter().flatten() {
            names.retain(|other| other != name);
            if value.is_some() {
                names.push(name.clone());
            }
        }
        Ok(names)
    }

    fn permit_attribute(&self, file: &Found, name: &OsStr) -> Result<(), Errno> {
        let is_in = |space: &str| name.as_encoded_bytes().starts_with(space.as_bytes());
        if is_in("user.") {
            require(file.is_directory() || file.metadata.file_type() == FileType::Regular, Errno::EPERM)?;
            self.permit(file, W_OK)
        } else {
            // Access control lists, in `system.`, would have to be enforced.
            require(is_in("trusted.") || is_in("security."), Errno::EOPNOTSUPP)?;
            require(self.identity.uid == 0, Errno::EPERM)
        }
    }

    /// With no `value`, removes it.
    pub(super) fn write_attribute(
        &mut self,
        target: &Target,
        name: &OsStr,
        value: Option<&[u8]>,
        must_be_new: bool,
        must_exist: bool,
    ) -> Result<(), Errno> {
        let (file, _) = self.holder(target)?;
        self.permit_attribute(&file, name)?;
        match self.read_attribute(target, name) {
            Ok(_) => require(!must_be_new, Errno::EEXIST)?,
            Err(_) => require(!must_exist, Errno::ENODATA)?,
        }
        let cost = |value: Option<&[u8]>| OVERHEAD + value.map_or(0, <[u8]>::len) as u64;
        require(self.charge(cost(value)), Errno::ENOSPC)?;
        let own = self.attributes.entry(file.metadata.id).or_default();
        if let Some(old) = own.insert(name.into(), value.map(Arc::from)) {
            self.used = self.used.saturating_sub(cost(old.as_deref()));
        }
        Ok(())
    }
}
