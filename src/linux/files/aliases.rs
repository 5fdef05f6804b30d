//! Names for an isolated guest's folders that are the same wherever the folders are.
//!
//! A C library reads `/proc/self/exe` as it starts, and a shell asks for its working directory. The
//! length of the answer moves every later cycle, so a fault aimed at a cycle would strike something
//! else in another checkout. An isolated guest is therefore told that its program is in
//! `/.program/_/_/_`, that it started in `/.working/_/_/_` and that its sysroot is `/.sysroot/_/_/_`.
//!
//! These names work in any system call, and so do the real ones. Each `_` stands for one real
//! folder, so a program that cuts names off its own path to reach `../lib` still arrives there.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// How many of a folder's ancestors have an alias too.
const DEPTH: usize = 3;
const LEVEL: &str = "/_";

#[derive(Debug)]
struct Alias {
    /// The alias of the folder's furthest ancestor.
    top: &'static str,
    folder: PathBuf,
}

/// By default there are none, and every path stands for itself.
#[derive(Debug, Default)]
pub struct Aliases(Vec<Alias>);

/// What follows `name` in `path`, if the path starts with that whole name.
fn after<'a>(path: &'a [u8], name: &str) -> Option<&'a [u8]> {
    path.strip_prefix(name.as_bytes()).filter(|rest| matches!(rest, [] | [b'/', ..]))
}

impl Aliases {
    /// The paths are absolute, with links resolved.
    pub fn new(program: &Path, working_directory: &Path, sysroot: Option<&Path>) -> Aliases {
        let folders =
            [("/.program", program.parent()), ("/.working", Some(working_directory)), ("/.sysroot", sysroot)];
        let mut aliases = Vec::new();
        for (top, folder) in folders {
            // The root is the same everywhere, and holds `/proc`, whose links must keep their names.
            if let Some(folder) = folder.filter(|folder| folder.parent().is_some()) {
                aliases.push(Alias { top, folder: folder.to_owned() });
            }
        }
        Aliases(aliases)
    }

    /// What the guest is told for the host's `path`. The nearest folder with an alias names it.
    pub fn shown(&self, path: &Path) -> PathBuf {
        let inside = self.0.iter().filter_map(|alias| Some((alias, path.strip_prefix(&alias.folder).ok()?)));
        let Some((alias, rest)) = inside.min_by_key(|(_, rest)| rest.iter().count()) else {
            return path.to_owned();
        };
        let mut shown = PathBuf::from(alias.top.to_owned() + &LEVEL.repeat(DEPTH));
        shown.extend(rest);
        shown
    }

    /// The host's name for the guest's `path`, if that starts with an alias.
    pub fn real(&self, path: &Path) -> Option<PathBuf> {
        let path = path.as_os_str().as_bytes();
        let (alias, mut rest) = self.0.iter().find_map(|alias| Some((alias, after(path, alias.top)?)))?;
        let mut height = DEPTH;
        while height > 0
            && let Some(deeper) = after(rest, LEVEL)
        {
            (rest, height) = (deeper, height - 1);
        }
        let folder = alias.folder.ancestors().nth(height).unwrap_or(Path::new("/"));
        // Joined as text, since a final slash or dot has a meaning.
        let mut real = folder.as_os_str().to_owned();
        real.push(OsStr::from_bytes(rest));
        Some(real.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn aliases() -> Aliases {
        Aliases::new(Path::new("/home/me/bin/guest"), Path::new("/home/me"), None)
    }

    #[test]
    fn the_nearest_folder_names_a_path() {
        for (real, shown) in [
            ("/home/me/bin/guest", "/.program/_/_/_/guest"),
            ("/home/me/data/input", "/.working/_/_/_/data/input"),
            ("/home/me", "/.working/_/_/_"),
            ("/home/meg", "/home/meg"),
        ] {
            assert_eq!(aliases().shown(Path::new(real)).as_os_str(), shown);
        }
    }

    #[test]
    fn an_alias_and_its_ancestors_lead_to_the_real_folders() {
        let real = |path| aliases().real(Path::new(path)).map(PathBuf::into_os_string);
        assert_eq!(real("/.program/_/_/_/_/").unwrap(), "/home/me/bin/_/");
        assert_eq!(real("/.program/_/_/lib").unwrap(), "/home/me/lib");
        assert_eq!(real("/.working").unwrap(), "/");
        assert_eq!(real("/.programs"), None);
    }
}
