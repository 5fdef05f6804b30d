//! Nothing is lost, and nothing is mixed up.

use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::common::finish_with_input;
use super::*;

/// The audit makes it slow enough to interrupt.
const PLAN: &str = "-n 200 --schemes replay,none --jobs 1 --audit 100%";
const JOURNAL: &str = "out/results/0-of-1.jsonl";

/// Starts a campaign, and signals it once it has finished some more trials.
fn interrupt(lab: &Lab, signal: Signal) -> Output {
    let finished = || fs::read_to_string(lab.path(JOURNAL)).map_or(0, |text| text.lines().count());
    let (before, started) = (finished(), Instant::now());
    let mut command = lab.campaign(&format!("{PLAN} --out out -- ./guest abc"));
    let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    while finished() < before + 10 && started.elapsed() < Duration::from_secs(120) {
        std::thread::sleep(Duration::from_millis(2));
    }
    kill_process(Pid::from_child(&child), signal).unwrap();
    child.wait_with_output().unwrap()
}

#[test]
fn a_campaign_resumes_to_the_same_table_after_a_kill_an_interrupt_and_a_full_disk() {
    let lab = Lab::with("campaign/filter");
    let whole = succeed(&mut lab.campaign(&format!("{PLAN} --out whole -- ./guest abc")));

    assert_ends(&interrupt(&lab, Signal::KILL), 137, &[]);
    assert_ends(&interrupt(&lab, Signal::INT), 130, &["the same command resumes"]);
    // What Slurm sends at a job's time limit.
    assert_ends(&interrupt(&lab, Signal::TERM), 130, &["the same command resumes"]);
    // The limit cuts a record short, as a full disk would.
    let blocks = fs::metadata(lab.path(JOURNAL)).unwrap().len() / 512 + 10;
    let line =
        format!("ulimit -f {blocks}; exec reptfd campaign {SMALL_CHIP} {PLAN} --out out -- ./guest abc");
    assert_refused(shell(&line).current_dir(lab.path("")), &["cannot write", "the same command resumes"]);
    assert_ends(&finish(&mut lab.reptfd("report out")), 1, &["of 400 trials are missing"]);

    let resumed = succeed(&mut lab.campaign(&format!("{PLAN} --out out -- ./guest abc")));
    assert!(!text(&resumed.stderr).contains(" 0 were done before"));
    assert_eq!(text(&resumed.stdout), text(&whole.stdout));
    lab.assert_same_trials("whole", "out");
}

#[test]
fn a_missing_shard_is_named_and_runs_from_the_folder_alone() {
    let lab = Lab::with("campaign/filter");
    for shard in ["0/3", "2/3"] {
        let mut command = lab.campaign(&format!("-n 12 --out out --shard {shard} -- ./guest"));
        assert_ends(&finish_with_input(&mut command, b"input"), 0, &["ran 4 trials"]);
    }
    let report = finish(&mut lab.reptfd("report out"));
    assert_ends(&report, 1, &["4 of 12 trials are missing, from shard 1/3"]);
    let said = text(&report.stderr);
    let advice = said.split_once("run it with: ").unwrap().1.split(" (").next().unwrap();
    assert_ends(&finish(shell(advice).current_dir("/")), 0, &["ran 4 trials"]);
    assert_ends(&finish(&mut lab.reptfd("campaign --out out")), 0, &["ran 0 trials", "12 were done before"]);
}

#[test]
fn a_folder_of_another_campaign_is_refused_with_the_difference() {
    let lab = Lab::with("campaign/filter");
    assert_ends(&finish_with_input(&mut lab.campaign("-n 2 --out out -- ./guest a"), b"input"), 0, &[]);
    assert_refused(
        &mut lab.campaign("-n 3 --seed 9 --audit 10% --set span=1024 --out out -- ./guest b"),
        &[
            "trials was 2, and is now 3",
            "seed was 0",
            "audit was 0.05, and is now 0.1",
            "span was the default",
            "\"a\"], and is now",
            "a new folder",
        ],
    );
    let other_input = finish_with_input(&mut lab.campaign("-n 2 --out out -- ./guest a"), b"other");
    assert_ends(&other_input, 125, &["the standard input has changed"]);
    assert_refused(
        &mut lab.campaign("-n 2 --stdin /dev/null --out out -- ./guest a"),
        &["the standard input has changed"],
    );

    fs::remove_dir_all(lab.path("out/results")).unwrap();
    fs::write(lab.path("removed"), "").unwrap();
    assert_refused(
        &mut lab.reptfd("campaign --out out"),
        &["the golden run under replay is not what it was"],
    );
    fs::copy(guest("campaign/chatter"), lab.path("guest")).unwrap();
    assert_refused(&mut lab.reptfd("campaign --out out"), &["the program's contents have changed"]);
}
