//! What the end-to-end tests share: guests built on demand, and ways to run them.

// Each test binary uses its own part of this module.
#![allow(dead_code, unused_imports)]

mod case;
mod compile;
pub mod page;
mod process;

use std::ffi::OsStr;
use std::process::{Command, Output};

pub use case::{Case, Outcome};
pub use compile::{guest, guest_with};
pub use process::{assert_ends, exit_status, finish, finish_with_input, require, succeed, text};

pub const MODES: [&str; 3] = ["functional", "timed", "protected"];

/// Where Debian's cross compiler keeps the dynamic loader and its libraries.
pub const CROSS_SYSROOT: &str = "/usr/mips64el-linux-gnuabi64";

/// The binary under test, with nothing in its environment that would change a run.
pub fn reptfd() -> Command {
    let binary = std::env::var_os("CARGO_BIN_EXE_reptfd").expect("`cargo test` names the reptfd binary");
    let mut command = Command::new(binary);
    command.env_remove("QEMU_LD_PREFIX").env_remove("RUST_LOG");
    command
}

/// The reference emulator. Its default CPU ignores rounding modes and lacks Loongson's extensions.
pub fn qemu() -> Command {
    let mut command = Command::new(require("qemu-mips64el", "qemu-user"));
    command.args(["-cpu", "Loongson-3A1000"]).env("QEMU_LD_PREFIX", CROSS_SYSROOT);
    command
}

/// Runs `reptfd run --stats FILE ARGS...` and returns its output with what it left in the file.
pub fn run_with_stats(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> (Output, serde_json::Value) {
    finish_with_stats(reptfd().arg("run"), args)
}

/// Like [`run_with_stats`], for a command that already has its subcommand, folder or environment.
pub fn finish_with_stats(
    command: &mut Command,
    args: impl IntoIterator<Item = impl AsRef<OsStr>>,
) -> (Output, serde_json::Value) {
    let folder = scratch();
    let path = folder.path().join("stats.json");
    let output = finish(command.arg("--stats").arg(&path).args(args));
    let Ok(json) = std::fs::read(&path) else {
        panic!("{command:?} wrote no statistics ({}):\n{}", output.status, text(&output.stderr))
    };
    (output, serde_json::from_slice(&json).expect("the statistics are JSON"))
}

/// An empty folder that is removed when dropped.
pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).expect("the target folder is writable")
}
