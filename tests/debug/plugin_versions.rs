//! Versions 2 to 5 of QEMU's plugin API, held to answers that follow from the guest's text.

use crate::common::{MODES, assert_ends, finish, guest, text};
use crate::plugins::{build, ours, run};
use crate::session::record;

const ENGINES: [&str; 2] = ["jit", "interpreter"];

#[test]
fn scoreboards_and_conditions_follow_the_declared_version() {
    let program = guest("debug/counted");
    let unordered = "300 rounds, 300 stores, 0 marks, calls 0 0 0 0 0 0 0 0\n\
                     700 rounds, 700 stores, 0 marks, calls 0 0 0 0 0 0 0 0\n5004 instructions\n";
    let ordered = "300 rounds, 300 stores, 300 marks, calls 0 300 1 299 199 200 100 101\n\
                   700 rounds, 700 stores, 700 marks, calls 0 700 1 699 199 200 500 501\n5004 instructions\n";
    for (version, expected) in [(2, unordered), (3, ordered), (4, ordered)] {
        let (plugin, _folder) = build("tests/debug/scoreboards.c", &[&format!("-DPLUGIN_VERSION={version}")]);
        for mode in MODES {
            for engine in ENGINES {
                let (log, _) = run(ours(&["--mode", mode, "--engine", engine]), &plugin, &program);
                assert_eq!(log, expected, "version {version}, {mode}, {engine}");
            }
        }
        assert_eq!(run(ours(&["-singlestep"]), &plugin, &program).0, expected);
    }
}

#[test]
fn plugins_of_different_versions_run_together() {
    let (old, _folder) = build("examples/count_plugin.c", &[]);
    let (new, _folder) = build("tests/debug/scoreboards.c", &["-DPLUGIN_VERSION=4"]);
    let emulator = ours(&["-plugin", &format!("{old},function=increment")]);
    let (log, _) = run(emulator, &new, &guest("debug/counted"));
    assert!(log.contains("700 marks") && log.contains("5004 instructions, 1000 loads"), "{log}");
}

#[test]
fn scoreboards_grow_with_the_threads() {
    let (plugin, _folder) = build("tests/debug/scoreboards.c", &["-DPLUGIN_VERSION=4"]);
    let (log, _) = run(ours(&["--mode", "functional"]), &plugin, &guest("debug/crowd"));
    assert_eq!(log.matches("300 rounds, 300 stores, 300 marks").count(), 41, "{log}");
}

#[test]
fn registers_memory_and_values_are_read_in_every_mode_and_on_a_recording() {
    let ((plugin, _folder), program) = (build("tests/debug/guest_state.c", &[]), guest("debug/counted"));
    let sum = |count: u64| count * (count + 1) / 2;
    let (loaded, stored) = (sum(299) + sum(699), sum(300) + sum(700));
    let expected =
        (format!("argc 1\nwords 300 700\nloaded {loaded}, stored {stored}, left {stored}\n"), String::new());
    for mode in MODES {
        assert_eq!(run(ours(&["--mode", mode]), &plugin, &program), expected, "{mode}");
    }
    let (recording, _folder) = record("", &program, &[], b"");
    assert_eq!(run(ours(&["replay"]), &plugin, &recording), expected);
}

#[test]
fn a_partial_store_has_the_value_of_its_whole_unit() {
    let (plugin, _folder) = build("tests/debug/guest_state.c", &[]);
    let (log, _) = run(ours(&[]), &plugin, &guest("debug/partial_store"));
    assert!(log.contains(&format!("loaded {}, stored {}", 0x11, 0x0000_2a11)), "{log}");
}

#[test]
fn writes_change_an_unprotected_run() {
    let ((plugin, _folder), program) = (build("tests/debug/guest_state.c", &[]), guest("debug/counted"));
    for (target, words) in [("register", "words 201 700"), ("memory", "words 1100 700")] {
        for options in [["--mode", "functional"], ["--mode", "timed"], ["--scheme", "none"]] {
            let output =
                finish(ours(&options).args(["-plugin", &format!("{plugin},write={target}")]).arg(&program));
            assert_eq!(output.status.code(), Some(1), "{}", text(&output.stderr));
            assert!(text(&output.stderr).contains(words), "{}", text(&output.stderr));
        }
    }
}

#[test]
fn a_write_that_cannot_be_made_ends_the_run_with_the_reason() {
    let ((plugin, _folder), program) = (build("tests/debug/guest_state.c", &[]), guest("debug/counted"));
    let (recording, _folder) = record("", &program, &[], b"");
    for (options, file, target, reason) in [
        (&[][..], &program, "register", "use --mode timed or functional"),
        (&["replay"], &recording, "register", "a recording cannot allow"),
        (&["--mode", "timed"], &program, "call", "only the callback of a block"),
        (&["--mode", "timed"], &program, "pc", "--inject site=pc"),
    ] {
        let output = finish(ours(options).args(["-plugin", &format!("{plugin},write={target}")]).arg(file));
        assert_ends(&output, 125, &["a plugin tried to write", reason]);
    }
}
