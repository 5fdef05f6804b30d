//! Builds the programs under `guest/`.
//!
//! A binary is kept in a folder named for a hash of everything that went into it, so it is never
//! stale, and that folder is locked while it is built, so parallel tests build it once.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{require, succeed};

const DEFAULT_FLAGS: [&str; 6] = ["-O2", "-pthread", "-Wall", "-Wextra", "-Werror", "-D_GNU_SOURCE"];

/// Tests name a guest by its full path, which becomes its `argv[0]`. The length of that moves its timing,
/// which must not depend on where the checkout is.
const FOLDER_LENGTH: usize = 160;

/// Not a compiler flag: it only takes `-static` away.
const DYNAMIC: &str = "-dynamic";

/// The static binary of `guest/NAME.c`, `.cpp` or `.S`, such as `guest("workloads/fft")`.
///
/// A line `// flags: ...` in the source's opening comment adds to the compiler's flags.
pub fn guest(name: &str) -> PathBuf {
    guest_with(name, &[])
}

/// Like [`guest`], with more flags. `-dynamic`, `-pie` and `-shared` each turn static linking off.
pub fn guest_with(name: &str, flags: &[&str]) -> PathBuf {
    let source = find_source(name);
    let code = fs::read_to_string(&source).expect("the source is text");
    let flags = all_flags(&code, flags);

    let mut hasher = DefaultHasher::new();
    (name, &code, &flags, headers(&guest_root())).hash(&mut hasher);
    let folder = format!("{}/guests/{:016x}", env!("CARGO_TARGET_TMPDIR"), hasher.finish());
    let folder = PathBuf::from(format!("{folder:_<FOLDER_LENGTH$}"));
    fs::create_dir_all(&folder).expect("the target folder is writable");
    let lock = File::create(folder.join(".lock")).expect("the target folder is writable");
    lock.lock().expect("the target folder supports locks");

    let binary = folder.join(source.file_stem().expect("a source has a name"));
    if !binary.exists() {
        // An interrupted build must not look finished.
        let partial = folder.join(".partial");
        succeed(compiler(&source).arg(&source).args(flags).arg("-lm").arg("-o").arg(&partial));
        fs::rename(partial, &binary).expect("the compiler wrote its output");
    }
    binary
}

fn guest_root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("guest")
}

fn find_source(name: &str) -> PathBuf {
    ["c", "cpp", "S"]
        .into_iter()
        .map(|extension| guest_root().join(format!("{name}.{extension}")))
        .find(|path| path.exists())
        .unwrap_or_else(|| panic!("there is no guest/{name}.c, .cpp or .S"))
}

fn all_flags<'a>(code: &'a str, extra: &[&'a str]) -> Vec<&'a str> {
    let own = code
        .lines()
        .take_while(|line| line.starts_with("//"))
        .filter_map(|line| line.strip_prefix("// flags:"))
        .flat_map(str::split_whitespace);
    let mut flags: Vec<_> = DEFAULT_FLAGS.into_iter().chain(own).chain(extra.iter().copied()).collect();
    if !flags.iter().any(|flag| [DYNAMIC, "-pie", "-shared"].contains(flag)) {
        flags.push("-static");
    }
    flags.retain(|&flag| flag != DYNAMIC);
    flags
}

/// The contents of every header under `folder`, in a fixed order.
fn headers(folder: &Path) -> Vec<Vec<u8>> {
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let mut contents = Vec::new();
    for path in paths {
        if path.is_dir() {
            contents.extend(headers(&path));
        } else if path.extension().is_some_and(|extension| extension == "h") {
            contents.push(fs::read(path).unwrap());
        }
    }
    contents
}

fn compiler(source: &Path) -> Command {
    let driver = if source.extension().is_some_and(|extension| extension == "cpp") { "g++" } else { "gcc" };
    let package = format!("{driver}-mips64el-linux-gnuabi64");
    Command::new(require(&format!("mips64el-linux-gnuabi64-{driver}"), &package))
}
