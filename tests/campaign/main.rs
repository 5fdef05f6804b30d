//! `reptfd campaign` and `reptfd report`.

#[path = "../common/mod.rs"]
mod common;

mod audit;
mod formats;
mod judging;
mod measures;
mod mistakes;
mod models;
mod outcomes;
mod places;
mod report;
mod resuming;
mod slurm;

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use common::{assert_ends, exit_status, finish, guest, guest_with, reptfd, scratch, succeed, text};
use serde_json::Value;

/// A chip on which a tiny guest fills the caches and takes many segments.
const SMALL_CHIP: &str =
    "--cores 4 --set segment=16384 --set l2.size=64k --set l1d.size=4k --set l1i.size=8k";

type Row = HashMap<String, String>;

/// A folder with a copy of one guest, which is where commands start.
struct Lab {
    folder: tempfile::TempDir,
}

impl Lab {
    fn with(name: &str) -> Lab {
        Lab::with_flags(name, &[])
    }

    fn with_flags(name: &str, flags: &[&str]) -> Lab {
        let lab = Lab { folder: scratch() };
        fs::copy(guest_with(name, flags), lab.path("guest")).unwrap();
        lab
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `reptfd` with `words`, which are split at spaces.
    fn reptfd(&self, words: &str) -> Command {
        let mut command = reptfd();
        command.current_dir(&self.folder).args(words.split_whitespace());
        command
    }

    fn campaign(&self, words: &str) -> Command {
        self.reptfd(&format!("campaign {SMALL_CHIP} {words}"))
    }

    fn csv(&self, out: &str) -> String {
        fs::read_to_string(self.path(out).join("trials.csv")).unwrap()
    }

    fn summary(&self, out: &str) -> Value {
        serde_json::from_slice(&fs::read(self.path(out).join("summary.json")).unwrap()).unwrap()
    }

    fn rows(&self, out: &str) -> Vec<Row> {
        rows_of(&self.path(out))
    }

    #[track_caller]
    fn assert_same_trials(&self, left: &str, right: &str) {
        let (left, right) = (self.csv(left), self.csv(right));
        left.lines().zip(right.lines()).for_each(|(left, right)| assert_eq!(left, right));
        assert_eq!(left.len(), right.len());
    }

    /// The same rows, but for how each trial ended.
    #[track_caller]
    fn assert_same_outcomes(&self, left: &str, right: &str) {
        let (left, right) = (self.rows(left), self.rows(right));
        assert_eq!(left.len(), right.len());
        for (mut left, mut right) in left.into_iter().zip(right) {
            assert!(left.remove("ended_by").and(right.remove("ended_by")).is_some());
            assert_eq!(left, right);
        }
    }
}

fn rows_of(out: &Path) -> Vec<Row> {
    csv::Reader::from_path(out.join("trials.csv")).unwrap().deserialize().map(Result::unwrap).collect()
}

/// An estimate's value, and its bounds.
fn bounds(estimate: &Value) -> [f64; 3] {
    ["value", "low", "high"]
        .map(|key| estimate[key].as_f64().unwrap_or_else(|| panic!("{estimate} has no {key}")))
}

fn count(rows: &[Row], scheme: &str, outcome: &str) -> usize {
    rows.iter().filter(|row| row["scheme"] == scheme && row["outcome"] == outcome).count()
}

#[track_caller]
fn assert_refused(command: &mut Command, phrases: &[&str]) {
    assert_ends(&finish(command), 125, phrases);
}

/// A shell that has the binary under test on its path.
fn shell(line: &str) -> Command {
    let binary = PathBuf::from(reptfd().get_program());
    let mut command = Command::new("/bin/sh");
    command.args(["-c", line]).env("PATH", binary.parent().unwrap());
    command
}
