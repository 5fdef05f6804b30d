//! `reptfd evaluate`, and the region of interest.

#[path = "../common/mod.rs"]
mod common;

mod fast_forward;
mod figures;
mod folder;
mod mistakes;
mod region;
mod schemes;
mod walkthrough;

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use common::{exit_status, finish, guest, reptfd, scratch, text};
use tempfile::TempDir;

const SMALL_SUITE: &str = include_str!("../../suites/guests-small.toml");

/// A folder with a suite, the programs in `bin`, and results in `out`.
struct Bench(TempDir);

struct Said {
    status: i32,
    stdout: String,
    stderr: String,
}

/// A row of a sheet.
struct Row(HashMap<String, String>);

impl Row {
    fn number(&self, column: &str) -> f64 {
        self.0[column].parse().unwrap_or_else(|_| panic!("{column} is no number in {:?}", self.0))
    }

    fn is(&self, column: &str, value: &str) -> bool {
        self.0[column] == value
    }
}

impl Bench {
    fn new(suite: &str) -> Bench {
        let bench = Bench(scratch());
        fs::write(bench.path("suite.toml"), suite).unwrap();
        fs::create_dir(bench.path("bin")).unwrap();
        let workloads = ["fft", "lu", "radix", "grid", "nbody"].map(|name| format!("workloads/{name}"));
        for source in workloads.iter().map(String::as_str).chain(["evaluate/phases", "campaign/filter"]) {
            let name = Path::new(source).file_name().unwrap().to_str().unwrap();
            if suite.contains(name) {
                fs::copy(guest(source), bench.path("bin").join(name)).unwrap();
            }
        }
        bench
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn reptfd(&self, words: &str) -> Said {
        let output = finish(reptfd().current_dir(self.0.path()).args(words.split_whitespace()));
        Said { status: exit_status(&output), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    fn attempt(&self, options: &str) -> Said {
        self.reptfd(&format!("evaluate suite.toml --dir bin --out out {options}"))
    }

    #[track_caller]
    fn evaluate(&self, options: &str) -> Said {
        let said = self.attempt(options);
        assert_eq!(said.status, 0, "{}", said.stderr);
        said
    }

    fn sheet(&self, name: &str) -> Vec<Row> {
        let mut sheet = csv::Reader::from_path(self.path("out").join(name)).unwrap();
        sheet.deserialize().map(|row| Row(row.unwrap())).collect()
    }

    /// The region's figures at one value of a sweep, for the first program and seed.
    fn at(&self, sweep: &str, value: &str) -> Row {
        let is_wanted =
            |row: &Row| row.is("sweep", sweep) && row.is("value", value) && row.is("scope", "region");
        self.sheet("results.csv").into_iter().find(is_wanted).unwrap()
    }
}

fn suite_of(command: &str) -> String {
    format!("[[program]]\ncommand = \"{command}\"\n")
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}
