//! Traces, reports, gdb and plugins, through the binary.

#[path = "../common/mod.rs"]
mod common;
mod core_files;
mod gdb;
mod plugin_versions;
mod gdb_events;
mod plugins;
mod processes;
mod qemu_habits;
mod reports;
mod selective;
mod session;
mod symbols;
mod traces;
mod walkthrough;

use std::path::Path;

use common::{finish, reptfd, text};

/// Splits options as a shell does.
fn words(options: &str) -> Vec<String> {
    shlex::split(options).unwrap()
}

/// A path as one of those words, though the checkout's may have spaces.
fn quoted(path: impl AsRef<Path>) -> String {
    shlex::try_quote(path.as_ref().to_str().unwrap()).unwrap().into_owned()
}

/// What a quiet run says on standard error.
fn messages(options: &str, program: &Path) -> String {
    text(&finish(reptfd().arg("-q").args(words(options)).arg(program)).stderr)
}

/// Fails unless `text` has each of `parts`, in this order.
#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else {
            panic!("{part:?} is missing, or out of order:\n{text}")
        };
        rest = after;
    }
}
