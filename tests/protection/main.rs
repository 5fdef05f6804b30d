//! The chip, record and replay, and recovery from faults, on real guests.

#[path = "../common/mod.rs"]
mod common;

mod codes;
mod crossing;
mod engines;
mod idle;
mod links;
mod models;
mod paging;
mod recovery;
mod replay;
mod rivals;
mod sites;
mod sweep;
mod timing;
mod trust;

use std::path::Path;
use std::process::Command;

use common::{exit_status, finish_with_input, reptfd, scratch, text};
use serde_json::Value;

const RACY: [&str; 7] =
    ["counter", "signature", "lock_order", "llsc", "false_sharing", "syscall_buffer", "remap"];

/// Caches so small that small guests keep the whole uncore busy, and segments to match.
const SMALL_CHIP: &str = "--set l1d.size=2KB --set l1i.size=4KB --set l2.size=32KB --set segment=16384";

struct Run {
    status: i32,
    stdout: String,
    stderr: String,
    stats: Value,
}

impl Run {
    fn count(&self, key: &str) -> u64 {
        self.stats[key].as_u64().unwrap_or_else(|| panic!("the statistics have no {key}: {}", self.stderr))
    }

    fn detection(&self, index: usize) -> &Value {
        &self.stats["detection_reports"][index]
    }

    fn result(&self) -> (i32, &str) {
        (self.status, &self.stdout)
    }
}

/// `reptfd WORDS FILE ARGUMENTS`, in an empty environment, since that too decides timing.
fn command(words: &str, file: &Path, arguments: &str) -> Command {
    let mut command = reptfd();
    command.env_clear().args(words.split_whitespace()).arg(file).args(arguments.split_whitespace());
    command
}

/// Runs `reptfd SUBCOMMAND OPTIONS FILE ARGUMENTS` in `folder`.
fn launch(folder: &Path, subcommand: &str, options: &str, file: &Path, arguments: &str, input: &[u8]) -> Run {
    let words = format!("{subcommand} --stats stats.json {options}");
    let output = finish_with_input(command(&words, file, arguments).current_dir(folder), input);
    let stats =
        std::fs::read(folder.join("stats.json")).ok().and_then(|json| serde_json::from_slice(&json).ok());
    let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
    Run { status: exit_status(&output), stdout, stderr, stats: stats.unwrap_or_default() }
}

fn run(options: &str, program: &Path, arguments: &str) -> Run {
    launch(scratch().path(), "run", options, program, arguments, b"")
}

/// Runs with `--record`, and returns the run and the recording's bytes.
fn record(options: &str, program: &Path, arguments: &str) -> (Run, Vec<u8>) {
    let folder = scratch();
    let run = launch(folder.path(), "run --record recording", options, program, arguments, b"");
    (run, std::fs::read(folder.path().join("recording")).unwrap())
}

fn replay(options: &str, recording: &[u8]) -> Run {
    let folder = scratch();
    std::fs::write(folder.path().join("recording"), recording).unwrap();
    launch(folder.path(), "replay", options, Path::new("recording"), "", b"")
}
