//! A recording replays as far as it is sound, and says where it stops.

use std::fs;
use std::process::{Command, Output};

use crate::common::{finish, guest, guest_with, scratch, succeed, text};
use crate::{assert_ends, command, demo, in_checkout};

pub fn record(options: &str, program: &std::path::Path) -> Vec<u8> {
    let folder = scratch();
    finish(command(&format!("--record recording {options}")).arg(program).current_dir(folder.path()));
    fs::read(folder.path().join("recording")).unwrap()
}

pub fn replay(options: &str, recording: &[u8]) -> Output {
    let folder = scratch();
    fs::write(folder.path().join("recording"), recording).unwrap();
    finish(command(&format!("replay {options} recording")).current_dir(folder.path()))
}

#[test]
fn a_recording_of_each_format_replays() {
    for format in 1..=2 {
        let stored =
            |extension| fs::read(in_checkout(&format!("tests/formats/recording-{format}.{extension}")));
        let output = replay("", &stored("rec").unwrap());
        assert_ends(&output, 0, &["verified"]);
        assert_eq!(text(&output.stdout), text(&stored("txt").unwrap()));
    }
}

/// Its guest stores to address 8. Format 1 digested that trap without its kind of access.
#[test]
fn a_recording_of_format_1_replays_a_store_that_traps() {
    let stored = fs::read(crate::in_checkout("tests/formats/recording-1-store-trap.rec")).unwrap();
    assert_ends(&replay("", &stored), 0, &["verified, status 139"]);
}

#[test]
fn a_replay_needs_no_other_file_and_touches_none() {
    let folder = scratch();
    fs::copy(guest_with("faults/tee", &["-dynamic"]), folder.path().join("tee")).unwrap();
    let mut run = command("--record recording ./tee log");
    crate::common::finish_with_input(run.current_dir(folder.path()), b"some input\n");
    ["tee", "log"].iter().for_each(|name| fs::remove_file(folder.path().join(name)).unwrap());
    assert_eq!(text(&succeed(command("replay recording").current_dir(folder.path())).stdout), "some input\n");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_cut_or_damaged_one_replays_up_to_there() {
    let whole = record("--set segment=8192", &guest("faults/prompt"));
    let (all, place) = (replay("", &whole).stdout, whole.len() - 2000);
    let mut damaged = whole.clone();
    damaged[place] ^= 1;
    for (recording, problem) in [(&whole[..place], "cut short"), (&damaged[..], "damaged")] {
        let output = replay("", recording);
        assert_ends(&output, 125, &[problem, "at byte", "sound segments"]);
        assert!(
            !output.stdout.is_empty() && output.stdout.len() < all.len() && all.starts_with(&output.stdout)
        );
    }
}

#[test]
fn what_is_no_recording_or_a_newer_one_is_refused_as_such() {
    assert_ends(&replay("", b""), 125, &["not a recording", "--record"]);
    assert_ends(&replay("", &fs::read(demo()).unwrap()), 125, &["not a recording"]);
    assert_ends(&finish(&mut command("replay absent")), 125, &["absent", "cannot read"]);
    let mut recording = record("", &demo());
    assert_ends(&replay("--set line=64", &recording), 125, &["made with line = 32"]);
    recording[8] = 3;
    assert_ends(&replay("", &recording), 125, &["format 3", "newer reptfd"]);
}

#[test]
fn a_declared_size_is_not_believed() {
    let mut recording = record("", &demo());
    recording[13..21].copy_from_slice(&(1u64 << 60).to_le_bytes());
    assert_ends(&replay("", &recording), 125, &["cut short"]);

    recording.truncate(12);
    recording.extend(crate::fuzz::chunk(b'H', &vec![0; 64 << 20]));
    assert_ends(&replay("--set limit.memory=16MB", &recording), 125, &["larger than limit.memory"]);
}

#[test]
fn a_full_disk_leaves_a_usable_file_and_the_statistics() {
    let folder = scratch();
    // A limit on the size of files fails a write just as a full disk does.
    let mut limited = Command::new("bash");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 24 && exec \"$@\"", "-", env!("CARGO_BIN_EXE_reptfd")]);
    limited.args("--cores 4 --set segment=2048 --record recording --stats stats.json".split(' '));
    assert_ends(
        &finish(limited.arg(demo()).current_dir(folder.path())),
        125,
        &["cannot write the recording", "make room"],
    );
    let stats: serde_json::Value =
        serde_json::from_slice(&fs::read(folder.path().join("stats.json")).unwrap()).unwrap();
    let sound = stats["segments"].as_u64().unwrap() - 1;
    assert!(sound > 10);
    let output = finish(command("replay recording").current_dir(folder.path()));
    assert_ends(&output, 125, &["cut short", &format!("after {sound} sound segments")]);
}
