//! A greedy guest is stopped at a stated limit, and what it had done is kept.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::common::{MODES, finish, finish_with_stats, guest, guest_with, scratch, succeed, text};
use crate::{assert_ends, command};

/// With 1.5 GB of the host's address space.
fn capped(words: &str) -> Command {
    let mut capped = Command::new("bash");
    capped.args(["-c", "ulimit -v 1500000 && exec \"$@\"", "-", env!("CARGO_BIN_EXE_reptfd")]);
    capped.args(words.split(' '));
    capped
}

#[test]
fn a_campaigns_snapshots_reserve_no_room_for_translated_code() {
    let (folder, mut capped) = (
        scratch(),
        capped("campaign -n 2 -j 1 --mode functional --set functional.quantum=1000 --out out --"),
    );
    let output = finish(capped.arg(guest("tutorial/readings")).current_dir(folder.path()));
    assert_ends(&output, 0, &["ran 2 trials"]);
    assert!(!text(&output.stderr).contains("cannot map"), "{}", text(&output.stderr));
}

#[test]
fn a_size_that_a_fault_made_huge_is_undone_before_the_host_pays_for_it() {
    for call in ["read", "mmap", "mremap"] {
        let (folder, mut capped) =
            (scratch(), capped("--inject site=dram,addr=size,bit=30,cycle=0,group=checked"));
        let output = finish(capped.arg(guest("faults/sized")).arg(call).current_dir(folder.path()));
        assert_ends(&output, 0, &["rolled back"]);
        assert_eq!(text(&output.stdout), "8192\n");
    }
}

#[test]
fn a_size_that_really_is_large_is_honoured() {
    for (mode, call) in MODES.into_iter().flat_map(|mode| ["read", "mmap", "mremap"].map(|call| (mode, call)))
    {
        let (folder, program) = (scratch(), guest_with("faults/sized", &["-DSIZE=68000000"]));
        let output =
            succeed(command(&format!("--mode {mode}")).arg(program).arg(call).current_dir(folder.path()));
        assert_eq!(text(&output.stdout), "68000000\n", "{mode} {call}");
    }
}

#[test]
fn memory_is_refused_under_a_cap_on_the_hosts() {
    let long_turns = [
        "functional --set functional.quantum=1073741824",
        "timed --set span=1048576 --set quantum=1048576 --set segment=1048576",
    ];
    for mode in MODES.into_iter().chain(long_turns) {
        let mut capped = capped(&format!("--mode {mode} --set limit.memory=32MB"));
        let output = finish(capped.arg(guest("faults/greedy")).arg("memory"));
        assert_ends(&output, 125, &["limit.memory", "--set"]);
    }
}

#[test]
fn one_write_larger_than_the_memory_limit_is_kept_and_is_no_mismatch() {
    for mode in MODES {
        let output = finish(
            command(&format!("--mode {mode} --set limit.memory=2MB"))
                .arg(guest("faults/greedy"))
                .arg("write"),
        );
        assert_eq!(output.stdout.len(), 4 << 20, "{}", text(&output.stderr));
    }
}

#[test]
fn threads_beyond_the_limit_fail_to_start() {
    let output = succeed(command("--set limit.threads=20").arg(guest("faults/greedy")).arg("threads"));
    assert_eq!(text(&output.stdout), "20\n");
}

#[test]
fn output_beyond_what_can_be_held_ends_a_segment_and_is_not_lost() {
    let mut command = command("run --set limit.held_output=100KB");
    let (output, stats) =
        finish_with_stats(&mut command, [guest("faults/greedy").as_os_str(), "output".as_ref()]);
    assert_eq!((output.stdout.len(), output.status.code()), (4 << 20, Some(0)));
    assert!(stats["segments"].as_u64().unwrap() >= 32);
}

#[test]
fn an_endless_guest_is_stopped_by_instructions_or_by_time() {
    for mode in MODES {
        for (option, value, ending) in
            [("--max-instructions", "1000000", "instruction-limit"), ("--timeout", "0.2", "timeout")]
        {
            let mut command = command(&format!("run --mode {mode} {option} {value}"));
            let (output, stats) = finish_with_stats(&mut command, [guest("faults/greedy")]);
            assert_ends(&output, 125, &[option]);
            assert_eq!(stats["ending"], ending);
            if ending == "instruction-limit" {
                assert!((1_000_000..1_100_000).contains(&stats["instructions"].as_u64().unwrap()));
                assert_eq!(text(&output.stdout), "spinning\n");
            }
        }
    }
}

#[test]
fn an_interrupt_leaves_the_statistics_and_a_recording_that_replays() {
    for (signal, status) in [(Signal::INT, 130), (Signal::TERM, 143)] {
        let folder = scratch();
        let mut run = command("--record recording --stats stats.json");
        run.arg(guest("faults/greedy"))
            .current_dir(folder.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = run.spawn().unwrap();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_ends(&child.wait_with_output().unwrap(), status, &["interrupted"]);

        let stats: serde_json::Value =
            serde_json::from_slice(&fs::read(folder.path().join("stats.json")).unwrap()).unwrap();
        assert_eq!((&stats["ending"], &stats["exit_code"]), (&"interrupted".into(), &status.into()));
        let replay = finish(command("replay recording").current_dir(folder.path()));
        assert_ends(&replay, 125, &["cut short", &format!("after {} sound segments", stats["segments"])]);
        assert_eq!(text(&replay.stdout), "spinning\n");
    }
}
