//! Each mistake gets its cause and its remedy.

use std::fs;

use crate::{Bench, Said, suite_of};

#[track_caller]
fn assert_refused(said: &Said, message: &str) {
    assert!(said.status == 125 && said.stderr.contains(message), "{}: {}", said.status, said.stderr);
}

#[test]
fn in_a_suite() {
    let bench = Bench::new("fft");
    for (suite, message) in [
        ("", "line 1: a suite needs a [[program]] line"),
        ("[program]\ncommand = './fft'", "a suite needs a [[program]] line"),
        ("command = './fft'", "put it under a [[program]] line"),
        ("[[programs]]", "did you mean program?"),
        ("\n[[program]]\ncomand = './fft'", "line 3: there is no key \"comand\" here; did you mean command?"),
        ("version = 2\nnovelty = 1", "in format 2, and this reptfd reads format 1"),
        ("[[program]]\ncommand = ./fft", "line 2: "),
        ("[[program]]\nname = 'a'", "has no command"),
        ("[[program]]\ncommand = ['./fft', 8]", "must be text"),
        ("[[program]]\ncommand = './fft < in'", "stdin = \"FILE\""),
        ("[[program]]\ncommand = './fft'\nregion = 'a..'", "line 3: a region is"),
        (
            "[[program]]\ncommand = './fft'\n[[program]]\ncommand = './fft 2'",
            "line 3: two programs are called fft",
        ),
        ("[[program]]\ncommand = './ftt'", "give --dir the folder that has it"),
        ("[[program]]\ncommand = './fft'\nstdin = 'none'", "correct the suite's stdin"),
        ("[[program]]\ncommand = './fft'\nregion = 'mian'", "has no symbol \"mian\""),
    ] {
        fs::write(bench.path("suite.toml"), suite).unwrap();
        assert_refused(&bench.attempt(""), message);
        assert!(!bench.path("out").exists(), "{suite}");
    }
}

#[test]
fn on_the_command_line() {
    let bench = Bench::new(&suite_of("./fft 4 x"));
    for (options, message) in [
        ("--sweep span", "as in span=128,512,2048"),
        ("--sweep spam=1", "did you mean span?"),
        ("--sweep core=1", "did you mean cores?"),
        ("--sweep cores=4,33", "give it 1 to 32"),
        ("--sweep span=512,big", "span cannot be \"big\""),
        ("--sweep quantum=1024", "set quantum to 512 or less"),
        ("--sweep span=64 --sweep span=128", "swept twice"),
        ("--programs ftt", "did you mean fft?"),
        ("--seeds 0", "--seeds"),
        ("--seeds 60000 --sweep lead=1,2", "use fewer seeds"),
        ("", "fft exited with status 2"),
    ] {
        assert_refused(&bench.attempt(options), message);
    }
    assert_refused(&bench.reptfd("evaluate none.toml --out out"), "cannot read the suite none.toml");
    assert_refused(&bench.reptfd("evaluate suite.toml --dir none --out out"), "give --dir");
    fs::write(bench.path("report.html"), "mine").unwrap();
    assert_refused(&bench.reptfd("evaluate suite.toml --dir bin --out ."), "give --out a new folder");
}

#[test]
fn the_shipped_suites_are_well_formed_however_they_are_saved() {
    let bench = Bench::new("");
    for suite in [include_str!("../../suites/splash2.toml"), include_str!("../../suites/guests.toml")] {
        let windows = format!("\u{feff}{}", suite.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [suite.as_bytes().to_vec(), windows.into_bytes(), utf16] {
            fs::write(bench.path("suite.toml"), bytes).unwrap();
            assert_refused(&bench.attempt("--programs radix"), "radix: cannot read");
        }
    }
}
