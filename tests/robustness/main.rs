//! Bad input gets a clear error that names the cause and the remedy, and nothing is lost.

#[path = "../common/mod.rs"]
mod common;

mod arguments;
mod fuzz;
mod fuzz_interfaces;
mod limits;
mod programs;
mod recordings;
mod settings;

use std::path::{Path, PathBuf};
use std::process::Command;

use common::{assert_ends, finish, reptfd};

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Small, freestanding and always there.
fn demo() -> PathBuf {
    in_checkout("guest/demo/demo.elf")
}

const DEMO_OUTPUT: &str = "4 threads stirred 256 KiB 16 times: digest 68797e1d841e7e91\n";

fn command(words: &str) -> Command {
    let mut command = reptfd();
    command.args(words.split_whitespace());
    command
}

/// Asserts that the options stop the demo from starting, with a message that has each of `words`.
#[track_caller]
fn assert_refused(options: &str, words: &[&str]) {
    let output = finish(command(options).arg(demo()));
    assert_ends(&output, 125, words);
    assert!(output.stdout.is_empty());
}
