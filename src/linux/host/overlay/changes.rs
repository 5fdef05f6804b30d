//! Creating, renaming and removing in an overlay, with the errors that Linux gives.

use std::path::{Path, PathBuf};

use super::{Binding, Found, Name, OVERHEAD, Overlay};
use crate::linux::abi::errno::{Errno, require};
use crate::linux::host::files::*;

const NAME_MAX: usize = 255;

impl Overlay {
    pub(super) fn apply(&mut self, change: &Change) -> Result<Option<FileHandle>, Errno> {
        match *change {
            Change::Open { ref path, mode, create, exclusive, truncate, .. } => {
                return self.open_changing(path, mode, create, exclusive, truncate).map(Some);
            }
            Change::OpenUnnamed { ref directory, permissions } => {
                require(self.charge(OVERHEAD), Errno::ENOSPC)?;
                let id = self.make_node(FileType::Regular.mode(permissions), Vec::new());
                let handle = self.handle(id, directory);
                self.drop_link(self.describe(&handle)?);
                return Ok(Some(handle));
            }
            Change::MakeDirectory { ref path, permissions } => {
                self.create(path, FileType::Directory.mode(permissions), Vec::new())?;
            }
            Change::MakeNode { ref path, file_type, permissions } => {
                _ = self.create(path, file_type.mode(permissions), Vec::new())?
            }
            Change::Symlink { ref path, ref target } => {
                self.create(
                    path,
                    FileType::Link.mode(0o777),
                    target.as_os_str().as_encoded_bytes().to_vec(),
                )?;
            }
            Change::Link { ref from, ref to, follow } => {
                let (file, path) = (self.find(from, follow)?.1, self.vacancy(to)?);
                require(!file.is_directory(), Errno::EPERM)?;
                self.bind(path, Name::Bound(file.binding()))?;
                self.node(file.metadata).metadata.links += 1;
            }
            Change::Rename { ref from, ref to, replace } => self.rename(from, to, replace)?,
            Change::Remove { ref path, directory } => {
                let (path, file) = self.find(path, false)?;
                self.check_removable(&path, &file, directory)?;
                self.remove(path, &file)?;
            }
            Change::SetPermissions { ref target, permissions } => {
                let metadata = self.owned_metadata(target)?;
                metadata.mode = metadata.file_type().mode(permissions);
            }
            Change::SetOwner { ref target, uid, gid } => {
                let us = self.identity;
                require(
                    us.uid == 0 || (uid.unwrap_or(us.uid), gid.unwrap_or(us.gid)) == (us.uid, us.gid),
                    Errno::EPERM,
                )?;
                let metadata = self.owned_metadata(target)?;
                (metadata.uid, metadata.gid) = (uid.unwrap_or(metadata.uid), gid.unwrap_or(metadata.gid));
            }
            Change::SetAttribute { ref target, ref name, ref value, must_be_new, must_exist } => {
                self.write_attribute(target, name, Some(value), must_be_new, must_exist)?
            }
            Change::RemoveAttribute { ref target, ref name } => {
                self.write_attribute(target, name, None, false, true)?
            }
            // The times that a guest sets are kept by the `Host`, whatever its file system.
            Change::SetTimes { ref target, .. } => _ = self.target_metadata(target)?,
        }
        Ok(None)
    }

    fn open_changing(
        &mut self,
        path: &Path,
        mode: OpenMode,
        create: Option<u32>,
        exclusive: bool,
        truncate: bool,
    ) -> Result<FileHandle, Errno> {
        match (self.walk(path, !exclusive)?, create) {
            ((path, None), Some(permissions)) => {
                let id = self.create(&path, FileType::Regular.mode(permissions), Vec::new())?;
                Ok(self.handle(id, &path))
            }
            ((_, Some(_)), _) if exclusive => Err(Errno::EEXIST),
            _ => {
                let file = self.open(path, OpenMode { write: mode.write || truncate, ..mode })?;
                if truncate {
                    self.resize(&file, 0)?;
                }
                Ok(file)
            }
        }
    }

    fn check_parent(&self, path: &Path) -> Result<(), Errno> {
        require(path.file_name().is_none_or(|name| name.len() <= NAME_MAX), Errno::ENAMETOOLONG)?;
        self.check_access(path.parent().ok_or(Errno::EBUSY)?, W_OK | X_OK)
    }

    /// `path` without links, if something new may be put there.
    fn vacancy(&self, path: &Path) -> Result<PathBuf, Errno> {
        let (path, found) = self.walk(path, false)?;
        require(found.is_none(), Errno::EEXIST)?;
        self.check_parent(&path).map(|()| path)
    }

    fn bind(&mut self, path: PathBuf, name: Name) -> Result<(), Errno> {
        require(
            self.names.contains_key(&path) || self.charge(OVERHEAD + path.as_os_str().len() as u64),
            Errno::ENOSPC,
        )?;
        self.names.insert(path, name);
        Ok(())
    }

    fn create(&mut self, path: &Path, mode: u32, contents: Vec<u8>) -> Result<FileId, Errno> {
        let path = self.vacancy(path)?;
        require(self.charge(OVERHEAD + contents.len() as u64), Errno::ENOSPC)?;
        let id = self.make_node(mode, contents);
        self.bind(path, Name::Bound(Binding { id, origin: None })).map(|()| id)
    }

    fn check_removable(&self, path: &Path, file: &Found, as_directory: bool) -> Result<(), Errno> {
        self.check_parent(path)?;
        match (file.is_directory(), as_directory) {
            (true, true) => require(self.list(path)?.len() <= 2, Errno::ENOTEMPTY),
            (true, false) => Err(Errno::EISDIR),
            (false, true) => Err(Errno::ENOTDIR),
            (false, false) => Ok(()),
        }
    }

    fn take_names_under(&mut self, directory: &Path) -> Vec<(PathBuf, Name)> {
        let paths: Vec<_> = self.names_under(directory).map(|(path, _)| path.clone()).collect();
        paths.iter().filter_map(|path| self.names.remove_entry(path)).collect()
    }

    fn remove(&mut self, path: PathBuf, file: &Found) -> Result<(), Errno> {
        self.bind(path, Name::Removed)?;
        self.drop_link(file.metadata);
        Ok(())
    }

    fn drop_link(&mut self, metadata: Metadata) {
        let node = self.node(metadata);
        node.metadata.links = node.metadata.links.saturating_sub(1);
        if node.metadata.links == 0 && node.named.take().is_some() {
            self.orphans.push(metadata.id);
        }
    }

    /// A program that makes and removes many temporary files must not fill the overlay.
    pub(super) fn free_orphans(&mut self) {
        let is_unused =
            |id: &mut FileId| self.nodes.get(id).is_none_or(|node| node.users.strong_count() == 0);
        for id in self.orphans.extract_if(.., is_unused).collect::<Vec<_>>() {
            let size =
                self.nodes.remove(&id).and_then(|node| node.contents).map_or(0, |contents| contents.len());
            self.used = self.used.saturating_sub(OVERHEAD + size as u64);
        }
    }

    fn rename(&mut self, from: &Path, to: &Path, replace: bool) -> Result<(), Errno> {
        let ((from, file), (to, occupant)) = (self.walk(from, false)?, self.walk(to, false)?);
        let file = file.ok_or(Errno::ENOENT)?;
        require(replace || occupant.is_none(), Errno::EEXIST)?;
        if occupant.as_ref().is_some_and(|occupant| occupant.metadata.id == file.metadata.id) {
            return Ok(());
        }
        require(!to.starts_with(&from), Errno::EINVAL)?;
        require(!from.starts_with(&to), Errno::ENOTEMPTY)?;
        self.check_parent(&from)?;
        self.check_parent(&to)?;
        if let Some(occupant) = &occupant {
            self.check_removable(&to, occupant, file.is_directory())?;
        }
        // The names under a directory are kept whole, so they grow and shrink with its own.
        let count = self.names_under(&from).count();
        let [old, new] = [&from, &to].map(|path| (count * path.as_os_str().len()) as u64);
        require(self.charge(new.saturating_sub(old)), Errno::ENOSPC)?;
        self.used = self.used.saturating_sub(old.saturating_sub(new));
        if let Some(occupant) = occupant {
            self.remove(to.clone(), &occupant)?;
        }
        self.bind(to.clone(), Name::Bound(file.binding()))?;
        self.take_names_under(&to);
        for (path, name) in self.take_names_under(&from) {
            self.names.insert(to.join(path.strip_prefix(&from).unwrap_or(&path)), name);
        }
        self.bind(from, Name::Removed)
    }

    fn target_metadata(&self, target: &Target) -> Result<Metadata, Errno> {
        match target {
            Target::Path { path, follow } => self.metadata(path, *follow),
            Target::File(file) => self.describe(file),
        }
    }

    fn owned_metadata(&mut self, target: &Target) -> Result<&mut Metadata, Errno> {
        let metadata = self.target_metadata(target)?;
        require([0, metadata.uid].contains(&self.identity.uid), Errno::EPERM)?;
        require(self.nodes.contains_key(&metadata.id) || self.charge(OVERHEAD), Errno::ENOSPC)?;
        Ok(&mut self.node(metadata).metadata)
    }
}
