//! Finding the guest's own libraries on a host of another architecture.

use std::path::{Path, PathBuf};

use crate::linux::host::{FileSystem, FileType, LINK_LIMIT, names_reversed};

/// Where Debian's cross compiler keeps its C library.
pub const DEBIAN_SYSROOT: &str = "/usr/mips64el-linux-gnuabi64";

/// Where the absolute `path` leads if `sysroot` is taken for the root, if it leads anywhere. Links
/// stay inside the sysroot, even absolute ones; the last is followed only if `follow`.
pub fn find(files: &dyn FileSystem, sysroot: &Path, path: &Path, follow: bool) -> Option<PathBuf> {
    let mut found = sysroot.to_path_buf();
    let mut ahead = names_reversed(path);
    let mut links = 0;
    while let Some(name) = ahead.pop() {
        if name == ".." {
            if found != sysroot {
                found.pop();
            }
            continue;
        }
        found.push(name);
        if files.metadata(&found, false).ok()?.file_type() == FileType::Link && (follow || !ahead.is_empty())
        {
            links += 1;
            let target = files.read_link(&found).ok().filter(|_| links <= LINK_LIMIT)?;
            found.pop();
            if target.is_absolute() {
                found = sysroot.to_path_buf();
            }
            ahead.extend(names_reversed(&target));
        }
    }
    // The root itself stays the host's, so that a walk down from it finds the user's files.
    (found != sysroot).then_some(found)
}
