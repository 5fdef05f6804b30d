//! The times of files that the guest has touched, by its own clock.
//!
//! The host stamps them too, at whatever moment the commit came. Showing the guest those stamps
//! would let host time into the run.

use std::collections::BTreeMap;
use std::path::Path;

use super::files::{Change, FileId, FileSystem, Metadata, Target, Timestamp};

#[derive(Clone, Copy, Debug, Default)]
struct Times {
    accessed: Option<Timestamp>,
    modified: Option<Timestamp>,
    changed: Timestamp,
}

#[derive(Clone, Debug, Default)]
pub struct GuestTimes(BTreeMap<FileId, Times>);

impl GuestTimes {
    pub fn amend(&self, mut metadata: Metadata) -> Metadata {
        if let Some(times) = self.0.get(&metadata.id) {
            metadata.accessed = times.accessed.unwrap_or(metadata.accessed);
            metadata.modified = times.modified.unwrap_or(metadata.modified);
            metadata.changed = times.changed;
        }
        metadata
    }

    /// For when the file's contents are about to change.
    pub fn modify(&mut self, before: Metadata, now: Timestamp) {
        let accessed = Some(self.amend(before).accessed);
        self.0.insert(before.id, Times { accessed, modified: Some(now), changed: now });
    }

    /// For when `change` has succeeded. `opened` is the file it opened, if any.
    pub fn note(&mut self, change: &Change, opened: Option<FileId>, now: Timestamp, files: &dyn FileSystem) {
        let id = |path: &Path, follow| files.metadata(path, follow).ok().map(|metadata| metadata.id);
        let parent = |path: &Path| id(path.parent()?, true);
        let of_target = |target: &Target| match target {
            Target::Path { path, follow } => id(path, *follow),
            Target::File(file) => Some(file.id),
        };
        let (renewed, altered) = match change {
            Change::Open { path, create, .. } => ([opened, create.and_then(|_| parent(path))], None),
            Change::OpenUnnamed { .. } => ([opened, None], None),
            Change::MakeDirectory { path, .. }
            | Change::MakeNode { path, .. }
            | Change::Symlink { path, .. } => ([id(path, false), parent(path)], None),
            Change::Link { to, .. } => ([parent(to), None], id(to, false)),
            Change::Rename { from, to, .. } => ([parent(from), parent(to)], id(to, false)),
            Change::Remove { path, .. } => ([parent(path), None], None),
            Change::SetPermissions { target, .. }
            | Change::SetOwner { target, .. }
            | Change::SetAttribute { target, .. }
            | Change::RemoveAttribute { target, .. }
            | Change::SetTimes { target, .. } => ([None, None], of_target(target)),
        };
        for id in renewed.into_iter().flatten() {
            self.0.insert(id, Times { accessed: Some(now), modified: Some(now), changed: now });
        }
        let Some(times) = altered.map(|id| self.0.entry(id).or_default()) else { return };
        times.changed = now;
        if let Change::SetTimes { accessed, modified, .. } = *change {
            times.accessed = accessed.at(now).or(times.accessed);
            times.modified = modified.at(now).or(times.modified);
        }
    }
}
