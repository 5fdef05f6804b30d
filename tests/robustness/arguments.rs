//! The command line: qemu-user's flags, faults that make no sense, and help.

use std::fs;

use crate::common::{finish, guest, scratch, succeed, text};
use crate::{DEMO_OUTPUT, assert_ends, assert_refused, command, demo, in_checkout};

#[test]
fn qemus_long_options_take_one_dash() {
    let output = succeed(command("-cpu Loongson-3A1000 -seed 5 -q -L / -s 1M").arg(demo()));
    assert_eq!((text(&output.stdout), output.stderr.len()), (DEMO_OUTPUT.to_owned(), 0));
    assert_refused("-cpu I6400", &["Loongson-3"]);
}

#[test]
fn everything_after_the_program_is_the_guests() {
    let output = finish(command("--mode functional").arg(guest("workloads/fft")).args(["-seed", "--help"]));
    assert_ends(&output, 2, &["[THREADS] [SIZE]"]);
}

#[test]
fn a_wrong_option_is_our_error() {
    assert_refused("--cores 33", &["1..=32"]);
    assert_refused("--mode quick", &["functional"]);
    assert_refused("--sead 1", &["--seed"]);
    assert_refused("-E PATH", &["VAR=VALUE"]);
    assert_refused("--stats no/such/folder.json", &["cannot write statistics"]);
    assert_refused("--record no/such/folder", &["cannot create the recording"]);
    assert_refused("--mode timed --record unused", &["--mode protected"]);
}

#[test]
fn a_command_line_that_cannot_work_gets_what_was_probably_meant() {
    assert_refused("--set l1d=64KB", &["did you mean l1d.size"]);
    assert_ends(&finish(&mut command("campain -n 10")), 127, &["did you mean `reptfd campaign`"]);
    assert_ends(&finish(command("rnu").arg(demo())), 127, &["did you mean `reptfd run`"]);
    assert!(!text(&finish(&mut command("fft")).stderr).contains("did you mean"));
    assert!(!text(&finish(&mut command("--config missing.toml fft")).stderr).contains("did you mean"));
    assert_refused("--set cores=4", &["use the option --cores"]);
    assert_ends(&finish(command("evaluate --out unused").arg(demo())), 125, &["it is a program"]);
    let unprotected = finish(command("--mode timed --scheme dcc").arg(demo()));
    assert_ends(&unprotected, 0, &["--scheme dcc needs --mode protected"]);
    let no_dashes = finish(command("campaign -n 10 --out unused").arg(demo()).arg("-p4"));
    assert_ends(&no_dashes, 125, &["put -- before the program"]);
    let recording = finish(command("").arg(in_checkout("tests/formats/recording-1.rec")));
    assert_ends(&recording, 126, &["reptfd replay"]);
}

#[test]
fn a_fault_that_makes_no_sense_is_explained() {
    for (fault, words) in [
        ("site=gpr", ["cycle= is missing", "looks like"]),
        ("site=l3,cycle=1", ["l3", "l2-tag"]),
        ("site=gpr,cycle=1,rge=s0", ["rge", "did you mean reg"]),
        ("site=gpr,cycle=1,reg=zero", ["reg", "1 to 31"]),
        ("site=l2,cycle=1,reg=s0", ["reg=", "leave it out"]),
        ("site=gpr,cycle=1,bit=64", ["no bit 64", "0 to 63"]),
        ("site=gpr,cycle=1,core=8", ["no core 8", "0 to 7"]),
        ("site=l2,cycle=1,addr=gird", ["no symbol \"gird\"", "nm"]),
        ("site=l2,cycle=1 --mode functional", ["no site l2", "--mode timed"]),
        ("site=gpr,cycle=1,group=redundant --scheme none", ["redundant", "group=checked"]),
        ("site=log,cycle=1 --mode timed", ["no logs", "another site"]),
    ] {
        assert_refused(&format!("--inject {fault}"), &words);
    }
}

#[test]
fn an_output_never_replaces_the_program_the_settings_or_another_output() {
    let folder = scratch();
    let path = |name| folder.path().join(name);
    fs::copy(demo(), path("program")).unwrap();
    fs::hard_link(path("program"), path("link")).unwrap();
    fs::write(path("chip.toml"), "span = 1024\n").unwrap();
    for option in ["--record", "--stats", "-D", "--timeline"] {
        let other = if option == "--stats" { "--timeline" } else { "--stats" };
        for name in ["./program", "link", "chip.toml", "both"] {
            let words = format!("--config chip.toml {other} both {option} {name} program");
            assert_ends(&finish(command(&words).current_dir(folder.path())), 125, &[name, "another file"]);
        }
    }
    assert_eq!(fs::read(path("program")).unwrap(), fs::read(demo()).unwrap());
    assert_eq!(fs::read_to_string(path("chip.toml")).unwrap(), "span = 1024\n");
    succeed(command("--stats /dev/null --timeline /dev/null").arg(demo()));
}

#[test]
fn help_has_examples_and_no_colour_in_a_pipe() {
    for words in ["--help", "-help", "run --help", "replay --help"] {
        let help = text(&succeed(&mut command(words)).stdout);
        assert!(
            help.contains("Usage:") && help.contains("Examples:") && !help.contains('\x1b'),
            "{words}: {help}"
        );
    }
    let version = text(&succeed(&mut command("--version")).stdout);
    assert_eq!(version, format!("reptfd {}\n", env!("CARGO_PKG_VERSION")));
}

#[test]
fn completions_are_valid_bash_and_know_the_options() {
    let folder = scratch();
    let script = succeed(&mut command("completions bash")).stdout;
    assert!(text(&script).contains("--inject"));
    fs::write(folder.path().join("completions"), script).unwrap();
    succeed(std::process::Command::new("bash").arg("-n").arg(folder.path().join("completions")));
}

#[test]
fn rust_log_tells_of_each_segment() {
    assert_ends(
        &finish(command("-q").env("RUST_LOG", "debug").arg(demo())),
        0,
        &["debug: segment 1 verified"],
    );
}
