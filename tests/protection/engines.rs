//! Nothing but speed tells the translator from the interpreter, or one host thread from two.

use reptfd::Site;

use crate::common::{MODES, guest};
use crate::{RACY, Run, SMALL_CHIP, record, run};

const TRANSLATORS: [&str; 2] = ["--engine jit", "--engine jit --set jit.threshold=0"];

fn everything_but_speed(mut run: Run) -> (i32, String, serde_json::Value) {
    run.stats.as_object_mut().expect("there are statistics").remove("host_seconds");
    (run.status, run.stdout, run.stats)
}

/// The chunks after the header, which holds the settings.
fn logs(recording: &[u8]) -> &[u8] {
    let header_length = u64::from_le_bytes(recording[13..21].try_into().unwrap()) as usize;
    &recording[21 + header_length + 4..]
}

fn guests() -> impl Iterator<Item = (String, &'static str)> {
    let workloads =
        [("fft", "4 10"), ("lu", "3 48"), ("radix", "4 4096"), ("grid", "4 20"), ("nbody", "9 48")];
    let others = ["memory/code_changed_without_flush", "signals/fault_in_delay_slot", "languages/exceptions"];
    (workloads.into_iter().map(|(name, size)| (format!("workloads/{name}"), size)))
        .chain(RACY.map(|name| (format!("racy/{name}"), "")))
        .chain(others.map(|name| (format!("tests/{name}"), "")))
}

#[test]
fn output_cycles_and_every_counter_are_the_same() {
    for (name, arguments) in guests() {
        for machine in
            MODES.map(|mode| format!("--mode {mode}")).into_iter().chain(["--scheme pair".to_owned()])
        {
            let with =
                |engine| everything_but_speed(run(&format!("{machine} {engine}"), &guest(&name), arguments));
            let reference = with("--engine interpreter");
            TRANSLATORS
                .iter()
                .for_each(|engine| assert_eq!(with(engine), reference, "{name} {machine} {engine}"));
        }
    }
}

#[test]
fn a_loop_that_does_not_fit_the_instruction_cache_takes_the_same_time() {
    let options = |engine| format!("--mode timed --set l1i.size=128 {engine}");
    let with = |engine| everything_but_speed(run(&options(engine), &guest("timing/kernels"), "dependent"));
    assert_eq!(with("--engine jit"), with("--engine interpreter"));
}

#[test]
fn every_kind_of_branch_is_predicted_alike_at_any_size() {
    for sizes in [
        "",
        "--set predictor.counters=64 --set predictor.history=14 --set predictor.returns=1 --set predictor.targets=17",
    ] {
        let with = |engine| {
            everything_but_speed(run(&format!("--mode timed {sizes} {engine}"), &guest("timing/core"), ""))
        };
        assert_eq!(with("--engine jit"), with("--engine interpreter"));
    }
}

#[test]
fn code_that_is_rewritten_thousands_of_times_runs_as_last_written() {
    let with =
        |engine| everything_but_speed(run(&format!("--mode timed {engine}"), &guest("timing/rewritten"), ""));
    let reference = with("--engine interpreter");
    assert_eq!(reference.0, 0);
    assert_eq!(with("--engine jit"), reference);
}

#[test]
fn the_logs_are_the_same() {
    for ((name, arguments), checksum) in guests().zip(["crc32c", "crc32c", "xor32"].into_iter().cycle()) {
        let with = |engine| {
            record(&format!("{SMALL_CHIP} --set checksum={checksum} {engine}"), &guest(&name), arguments).1
        };
        let reference = with("--engine interpreter");
        TRANSLATORS
            .iter()
            .for_each(|engine| assert!(logs(&with(engine)) == logs(&reference), "{name} {engine}"));
    }
}

#[test]
fn faults_land_and_end_the_same() {
    for (draw, site) in Site::all().chain(Site::all()).enumerate() {
        let scheme = if draw % 2 == 0 || matches!(site, Site::Log | Site::Cam) { "replay" } else { "none" };
        let fault =
            format!("--scheme {scheme} --inject site={site},cycle={},draw={draw}", 150_000 + 997 * draw);
        let options = |engine| format!("{SMALL_CHIP} --max-instructions 5000000 {fault} {engine}");
        let with = |engine| everything_but_speed(run(&options(engine), &guest("workloads/fft"), "4 10"));
        let reference = with("--engine interpreter");
        TRANSLATORS.iter().for_each(|engine| assert_eq!(with(engine), reference, "{fault} {engine}"));
    }
}

#[test]
fn the_timing_of_two_host_threads_changes_nothing() {
    let faults = "--inject site=gpr,function=work,hit=2,group=redundant,reg=sp --inject site=noc-drop,cycle=400000,group=checked";
    let options = format!("--set uncore.shared=false --set segment=8192 {faults}");
    let once =
        |watched| everything_but_speed(run(&format!("{options} {watched}"), &guest("workloads/nbody"), ""));
    // The interpreter changes which thread is ahead on the host.
    let reference = once("--engine interpreter");
    assert_eq!((reference.0, &reference.2["rollbacks"]), (0, &2.into()));
    (0..5).for_each(|_| assert_eq!(once(""), reference));
}
