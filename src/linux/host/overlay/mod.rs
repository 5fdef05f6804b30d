//! The host's files with a guest's changes laid over them in memory.
//!
//! The host's file system is only ever read from here. Names and files are overlaid apart, so
//! that renames, links and files that are open when removed behave as they do on disk.

mod attributes;
mod changes;

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::ops::Bound;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use super::Identity;
use super::files::*;
use super::real::RealFiles;
use crate::linux::abi::errno::{Errno, require};

/// The most memory that an overlay uses.
const SIZE_LIMIT: u64 = 512 << 20;

/// What a name or a file counts against the limit beside its bytes.
const OVERHEAD: u64 = 512;

/// The device of files that exist only here. It is not one that Linux hands out.
const DEVICE: u64 = 0xf_ffff;

/// What a name stands for.
#[derive(Clone, Debug)]
struct Binding {
    id: FileId,
    /// Where the host has the file, if it does.
    origin: Option<PathBuf>,
}

/// What the guest has made of a name.
#[derive(Clone, Debug)]
enum Name {
    Bound(Binding),
    /// It hides whatever the host has there.
    Removed,
}

/// A file that is new or changed.
#[derive(Clone, Debug)]
struct Node {
    metadata: Metadata,
    /// `None` while they are still the host's. Zeros follow, up to the size. A link's are its target.
    contents: Option<Arc<Vec<u8>>>,
    /// The name it had when its contents were copied from the host.
    copied_at: Option<Arc<Path>>,
    /// Shared with the handles of a new file, to tell when one with no name is out of reach.
    users: Weak<()>,
    named: Option<Arc<()>>,
}

/// Extended attributes by name. `None` hides the host's.
type ChangedAttributes = BTreeMap<OsString, Option<Arc<[u8]>>>;

/// A file that a path leads to.
#[derive(Clone, Debug)]
struct Found {
    metadata: Metadata,
    origin: Option<PathBuf>,
}

impl Found {
    fn binding(&self) -> Binding {
        Binding { id: self.metadata.id, origin: self.origin.clone() }
    }

    fn is_directory(&self) -> bool {
        self.metadata.file_type() == FileType::Directory
    }
}

#[derive(Clone, Debug)]
pub struct Overlay {
    host: RealFiles,
    identity: Identity,
    /// By path with no links in it.
    names: BTreeMap<PathBuf, Name>,
    nodes: BTreeMap<FileId, Node>,
    attributes: BTreeMap<FileId, ChangedAttributes>,
    files_made: u64,
    /// Files that have lost their last name, and may still be open.
    orphans: Vec<FileId>,
    used: u64,
    pub overflowed: bool,
}

impl Overlay {
    /// Also returns a nameless file that holds `stdin`.
    pub fn new(identity: Identity, stdin: &[u8]) -> (Overlay, FileHandle) {
        let mut overlay = Overlay {
            host: RealFiles { umask: identity.umask },
            identity,
            names: BTreeMap::new(),
            nodes: BTreeMap::new(),
            attributes: BTreeMap::new(),
            files_made: 0,
            orphans: Vec::new(),
            used: 0,
            overflowed: false,
        };
        let id = overlay.make_node(FileType::Regular.mode(0o444), stdin.to_vec());
        let handle = overlay.handle(id, Path::new("/dev/stdin"));
        (overlay, handle)
    }

    fn make_node(&mut self, mode: u32, contents: Vec<u8>) -> FileId {
        self.files_made += 1;
        let id = FileId { device: DEVICE, inode: self.files_made };
        let Identity { uid, gid, .. } = self.identity;
        let metadata =
            Metadata { id, mode, links: 1, uid, gid, size: contents.len() as u64, ..Metadata::default() };
        let named = Arc::new(());
        let (contents, users) = (Some(Arc::new(contents)), Arc::downgrade(&named));
        self.nodes.insert(id, Node { metadata, contents, copied_at: None, users, named: Some(named) });
        id
    }

    fn handle(&self, id: FileId, path: &Path) -> FileHandle {
        let user = self.nodes.get(&id).and_then(|node| node.users.upgrade()).unwrap_or_default();
        FileHandle { id, path: path.into(), backing: Backing::Overlay { _user: user } }
    }

    /// Returns whether there was room for `bytes` more.
    fn charge(&mut self, bytes: u64) -> bool {
        let fits = bytes <= SIZE_LIMIT - self.used;
        self.used += if fits { bytes } else { 0 };
        self.overflowed |= !fits;
        fits
    }

    /// The file's node, made from `metadata` if the file was unchanged until now.
    fn node(&mut self, metadata: Metadata) -> &mut Node {
        let unchanged = Node { metadata, contents: None, copied_at: None, users: Weak::new(), named: None };
        self.nodes.entry(metadata.id).or_insert(unchanged)
    }

    fn examine(&self, origin: Option<PathBuf>, id: Option<FileId>) -> Result<Found, Errno> {
        let metadata = match (id.and_then(|id| self.nodes.get(&id)), &origin) {
            (Some(node), _) => node.metadata,
            (None, Some(origin)) => self.amend(self.host.metadata(origin, false)?),
            (None, None) => return Err(Errno::ENOENT),
        };
        Ok(Found { metadata, origin })
    }

    fn amend(&self, metadata: Metadata) -> Metadata {
        self.nodes.get(&metadata.id).map_or(metadata, |node| node.metadata)
    }

    /// What is at `path`, which is directly inside `directory`.
    fn child(&self, directory: &Found, path: &Path) -> Result<Found, Errno> {
        require(directory.is_directory(), Errno::ENOTDIR)?;
        match self.names.get(path) {
            Some(Name::Bound(binding)) => self.examine(binding.origin.clone(), Some(binding.id)),
            Some(Name::Removed) => Err(Errno::ENOENT),
            None => self.examine(
                directory.origin.as_ref().zip(path.file_name()).map(|(origin, name)| origin.join(name)),
                None,
            ),
        }
    }

    /// The path without links, and what is there. Only its last name may be missing.
    fn walk(&self, path: &Path, follow: bool) -> Result<(PathBuf, Option<Found>), Errno> {
        let text = path.as_os_str().as_encoded_bytes();
        let wants_directory = text.ends_with(b"/") || text.ends_with(b"/.");
        let (mut here, mut ahead, mut links) = (PathBuf::from("/"), names_reversed(path), 0);
        let mut current = self.examine(Some(here.clone()), None)?;
        let mut ancestors = Vec::new();
        while let Some(name) = ahead.pop() {
            if name == ".." {
                require(current.is_directory(), Errno::ENOTDIR)?;
                current = ancestors.pop().unwrap_or(current);
                here.pop();
                continue;
            }
            here.push(name);
            require(here.as_os_str().len() < PATH_MAX, Errno::ENAMETOOLONG)?;
            let next = match self.child(&current, &here) {
                Err(Errno::ENOENT) if ahead.is_empty() => return Ok((here, None)),
                next => next?,
            };
            if next.metadata.file_type() != FileType::Link
                || !(follow || wants_directory || !ahead.is_empty())
            {
                ancestors.push(std::mem::replace(&mut current, next));
                continue;
            }
            links += 1;
            require(links <= LINK_LIMIT, Errno::ELOOP)?;
            let target = self.link_target(&next)?;
            here.pop();
            ahead.extend(names_reversed(&target));
            if target.is_absolute() {
                ahead.extend(ancestors.iter().map(|_| OsString::from("..")));
            }
        }
        require(!wants_directory || current.is_directory(), Errno::ENOTDIR)?;
        Ok((here, Some(current)))
    }

    fn find(&self, path: &Path, follow: bool) -> Result<(PathBuf, Found), Errno> {
        let (path, found) = self.walk(path, follow)?;
        Ok((path, found.ok_or(Errno::ENOENT)?))
    }

    fn own_contents(&self, id: FileId) -> Option<&Arc<Vec<u8>>> {
        self.nodes.get(&id)?.contents.as_ref()
    }

    fn link_target(&self, link: &Found) -> Result<PathBuf, Errno> {
        require(link.metadata.file_type() == FileType::Link, Errno::EINVAL)?;
        match &link.origin {
            Some(origin) => self.host.read_link(origin),
            None => {
                Ok(OsString::from_vec(self.own_contents(link.metadata.id).ok_or(Errno::EIO)?.to_vec()).into())
            }
        }
    }

    fn names_under(&self, directory: &Path) -> impl Iterator<Item = (&PathBuf, &Name)> {
        let later = self.names.range::<Path, _>((Bound::Excluded(directory), Bound::Unbounded));
        later.take_while(move |(path, _)| path.starts_with(directory))
    }

    fn permit(&self, file: &Found, wanted: u32) -> Result<(), Errno> {
        match &file.origin {
            Some(origin) if !self.nodes.contains_key(&file.metadata.id) => {
                self.host.check_access(origin, wanted)
            }
            _ => {
                let mode = file.metadata.mode;
                let granted = match self.identity.uid {
                    0 => R_OK | W_OK | (X_OK * u32::from(mode & 0o111 != 0)),
                    uid if uid == file.metadata.uid => mode >> 6,
                    _ if self.identity.gid == file.metadata.gid => mode >> 3,
                    _ => mode,
                };
                require(wanted & !granted == 0, Errno::EACCES)
            }
        }
    }

    /// The file's node with its first `keep` bytes in memory, unless they do not fit.
    fn writable_node(&mut self, file: &FileHandle, keep: u64) -> Option<&mut Node> {
        let metadata = self.describe(file).ok()?;
        if self.own_contents(file.id).is_none() {
            let length = keep.min(metadata.size);
            let contents = self
                .charge(length + OVERHEAD)
                .then(|| self.host.read_at(file, 0, length).unwrap_or_default())?;
            let node = self.node(metadata);
            (node.contents, node.copied_at) = (Some(Arc::new(contents)), Some(file.path.clone()));
        }
        self.nodes.get_mut(&file.id)
    }

    /// What is now at each path that has changed: a file's contents, a link's target, or `None`
    /// if the host's file is gone. Directories that exist are left out.
    pub fn changed_files(&self) -> (BTreeMap<PathBuf, Option<Vec<u8>>>, bool) {
        let written = self.nodes.values().filter_map(|node| node.copied_at.as_deref());
        let (mut files, mut room, mut overflowed) = (BTreeMap::new(), SIZE_LIMIT, self.overflowed);
        for path in self.names.keys().map(PathBuf::as_path).chain(written) {
            let contents = match self.find(path, false) {
                Err(_) if self.host.metadata(path, false).is_ok() => None,
                Ok((_, found)) if found.metadata.size > room => {
                    overflowed = true;
                    continue;
                }
                Ok((_, found)) if !found.is_directory() => {
                    room -= found.metadata.size;
                    let link = self.link_target(&found).map(|target| target.into_os_string().into_vec());
                    let read = |_| self.read_at(&self.open_found(path, &found)?, 0, found.metadata.size);
                    Some(link.or_else(read).unwrap_or_default())
                }
                _ => continue,
            };
            files.insert(path.to_owned(), contents);
        }
        (files, overflowed)
    }

    fn open_found(&self, path: &Path, found: &Found) -> Result<FileHandle, Errno> {
        require(found.metadata.file_type() == FileType::Regular, Errno::EACCES)?;
        match &found.origin {
            Some(origin) => Ok(FileHandle {
                path: path.into(),
                ..self.host.open(origin, OpenMode { read: true, write: false })?
            }),
            None => Ok(self.handle(found.metadata.id, path)),
        }
    }
}

impl FileSystem for Overlay {
    fn metadata(&self, path: &Path, follow: bool) -> Result<Metadata, Errno> {
        Ok(self.find(path, follow)?.1.metadata)
    }

    fn canonical(&self, path: &Path) -> Result<PathBuf, Errno> {
        Ok(self.find(path, true)?.0)
    }

    fn read_link(&self, path: &Path) -> Result<PathBuf, Errno> {
        self.link_target(&self.find(path, false)?.1)
    }

    fn list(&self, path: &Path) -> Result<Vec<DirectoryEntry>, Errno> {
        let (path, directory) = self.find(path, true)?;
        require(directory.is_directory(), Errno::ENOTDIR)?;
        let entry = |name: OsString, metadata: Metadata| DirectoryEntry {
            name,
            inode: metadata.id.inode,
            file_type: metadata.file_type(),
        };
        let mut listing = match &directory.origin {
            Some(origin) => self.host.list(origin)?,
            None => vec![
                entry(".".into(), directory.metadata),
                entry("..".into(), self.metadata(&path.join(".."), true)?),
            ],
        };
        listing.retain(|entry| entry.name == "." || !self.names.contains_key(&path.join(&entry.name)));
        for (child, _) in self.names_under(&path).filter(|(child, _)| child.parent() == Some(&path)) {
            if let (Some(name), Ok(found)) = (child.file_name(), self.child(&directory, child)) {
                listing.push(entry(name.to_owned(), found.metadata));
            }
        }
        Ok(listing)
    }

    fn check_access(&self, path: &Path, wanted: u32) -> Result<(), Errno> {
        self.permit(&self.find(path, true)?.1, wanted)
    }

    fn open(&self, path: &Path, mode: OpenMode) -> Result<FileHandle, Errno> {
        let (path, found) = self.find(path, true)?;
        self.permit(&found, R_OK * u32::from(mode.read) + W_OK * u32::from(mode.write))?;
        self.open_found(&path, &found)
    }

    fn describe(&self, file: &FileHandle) -> Result<Metadata, Errno> {
        self.nodes.get(&file.id).map_or_else(|| self.host.describe(file), |node| Ok(node.metadata))
    }

    fn attribute(&self, target: &Target, name: &OsStr) -> Result<Vec<u8>, Errno> {
        self.read_attribute(target, name)
    }

    fn attribute_names(&self, target: &Target) -> Result<Vec<OsString>, Errno> {
        self.list_attributes(target)
    }

    fn read_at(&self, file: &FileHandle, offset: u64, length: u64) -> Result<Vec<u8>, Errno> {
        let Some(contents) = self.own_contents(file.id) else {
            return self.host.read_at(file, offset, length);
        };
        let length = length.min(self.describe(file)?.size.saturating_sub(offset)) as usize;
        let stored = contents.get(offset as usize..).unwrap_or_default();
        let mut bytes = stored[..length.min(stored.len())].to_vec();
        bytes.resize(length, 0);
        Ok(bytes)
    }

    /// What does not fit is dropped, and `overflowed` says so.
    fn write_at(&mut self, file: &FileHandle, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let end = offset + bytes.len() as u64;
        let Some(stored) =
            self.writable_node(file, u64::MAX).and_then(|node| Some(node.contents.as_ref()?.len()))
        else {
            return Ok(());
        };
        if self.charge(end.saturating_sub(stored as u64))
            && let Some(Node { metadata, contents: Some(contents), .. }) = self.nodes.get_mut(&file.id)
        {
            let contents = Arc::make_mut(contents);
            contents.resize(stored.max(end as usize), 0);
            contents[offset as usize..end as usize].copy_from_slice(bytes);
            metadata.size = metadata.size.max(end);
        }
        Ok(())
    }

    fn resize(&mut self, file: &FileHandle, size: u64) -> io::Result<()> {
        if let Some(Node { metadata, contents: Some(contents), .. }) = self.writable_node(file, size) {
            metadata.size = size;
            let freed = (contents.len() as u64).saturating_sub(size);
            if freed > 0 {
                *contents = Arc::new(contents[..size as usize].to_vec());
                self.used = self.used.saturating_sub(freed);
            }
        }
        Ok(())
    }

    fn sync(&mut self, _: &FileHandle) -> io::Result<()> {
        Ok(())
    }

    fn change(&mut self, change: &Change) -> Result<Option<FileHandle>, Errno> {
        self.free_orphans();
        self.apply(change)
    }
}
