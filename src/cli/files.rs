//! Keeps a command's output from overwriting a file that it reads, or its other output.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::machine::Error;

/// Each as its device and inode, so that another name for it makes no difference.
pub struct FilesInUse(Vec<(u64, u64)>);

/// A terminal, a pipe or `/dev/null` has none, and can be shared.
fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().filter(Metadata::is_file).map(|file| (file.dev(), file.ino()))
}

impl FilesInUse {
    pub fn new<'a>(inputs: impl Iterator<Item = &'a Path>) -> FilesInUse {
        FilesInUse(inputs.filter_map(identity).collect())
    }

    /// Has `create` make the file at `path`, unless that is in use. From then on it is.
    pub fn create<T>(
        &mut self,
        path: &Path,
        create: impl FnOnce(&Path) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if identity(path).is_some_and(|file| self.0.contains(&file)) {
            return Err(Error::new(format!(
                "{} is in use by this run; write to another file",
                path.display()
            )));
        }
        let created = create(path)?;
        self.0.extend(identity(path));
        Ok(created)
    }
}
