//! A replay owes its result to the logs alone.

use std::collections::HashSet;

use crate::common::{MODES, guest};
use crate::{RACY, SMALL_CHIP, record, replay, run};

/// Chips that have little in common with the one that recorded.
const OTHER_CHIPS: [&str; 8] = [
    "",
    "--set quantum=1 --set jitter=40",
    "--set quantum=7 --set l1d.size=256 --set l1d.ways=2",
    "--set span=1024 --set quantum=1024 --set l2.latency=3 --set l1d.probe_latency=0",
    "--set l2.latency=200 --set memory.latency=900 --set jitter=300",
    "--set l2.size=4KB --set l1i.size=512 --set l1d.size=1KB",
    "--set span=16384 --set quantum=16384 --set kernel.latency=1",
    "--set core.width=1 --set core.stages=40 --set uncore.shared=false --engine interpreter",
];

#[test]
fn a_seed_decides_the_interleaving() {
    for name in RACY {
        let program = guest(&format!("racy/{name}"));
        for mode in MODES {
            // The guests are over in a few of functional mode's usual turns.
            let options = |seed| format!("--mode {mode} --seed {seed} --set functional.quantum=500");
            let outputs: Vec<String> = (0..4).map(|seed| run(&options(seed), &program, "").stdout).collect();
            assert!(outputs.iter().collect::<HashSet<_>>().len() > 1, "{name}, {mode}: {outputs:?}");
            assert_eq!(run(&options(3), &program, "").stdout, outputs[3], "{name}, {mode}");
        }
    }
}

#[test]
fn a_recording_replays_exactly_on_any_chip() {
    let recorders = [
        "",
        SMALL_CHIP,
        "--cores 2 --set kernel.time_slice=3000",
        "--set span=16 --set quantum=3",
        "--set checksum=xor32 --set line=128",
        "--set orders.filter=bloom",
        "--set orders.filter=bloom --set orders.bloom_bits=64 --set quantum=20 --set l1d.size=512",
    ];
    for name in RACY {
        for (seed, recorder) in recorders.into_iter().enumerate() {
            let (first, recording) =
                record(&format!("--seed {seed} {recorder}"), &guest(&format!("racy/{name}")), "");
            assert_eq!(
                (first.status, first.count("detections")),
                (0, 0),
                "{name} {recorder}: {}",
                first.stderr
            );
            for (index, chip) in OTHER_CHIPS.into_iter().enumerate() {
                let wide_lines =
                    if recorder.contains("line=128") { "--set l1d.size=1KB --set l2.size=16KB" } else { "" };
                let again = replay(&format!("--seed {} {chip} {wide_lines}", 100 + index), &recording);
                assert_eq!(
                    again.result(),
                    first.result(),
                    "{name} {recorder}, then {chip}: {}",
                    again.stderr
                );
                assert_eq!(again.count("instructions"), first.count("instructions"));
            }
        }
    }
}

#[test]
fn a_replay_diverges_without_either_half_of_the_log() {
    for name in ["counter", "signature", "false_sharing"] {
        let (_, recording) = record("", &guest(&format!("racy/{name}")), "");
        let without_orders = replay("--seed 9 --ignore orders", &recording);
        assert_eq!(without_orders.status, 1, "{name}: {}", without_orders.stderr);
        assert!(without_orders.stderr.contains("mismatch"), "{}", without_orders.stderr);
    }
    // These guests conflict so often that orders alone hold them, unless the CAM forgets quickly.
    let (_, recording) = record("--set span=16 --set quantum=16", &guest("racy/signature"), "");
    assert_eq!(replay("--seed 9", &recording).status, 0);
    assert_eq!(replay("--seed 9 --ignore periods", &recording).status, 1);
    let (_, recording) = record("", &guest("workloads/nbody"), "");
    assert_eq!(replay("--seed 9 --set jitter=200 --ignore periods", &recording).status, 1);
}

#[test]
fn sampling_indices_pass_eight_and_sixteen_bits() {
    let run = run("--set span=2 --set quantum=2 --set segment=100000000", &guest("racy/signature"), "4 8000");
    assert_eq!((run.status, run.count("detections"), run.count("segments")), (0, 0, 1));
    assert!(run.count("first_run_cycles") > 2 * 2 * 65536);
}

#[test]
fn no_fault_free_run_raises_an_alarm() {
    let machines = [
        SMALL_CHIP,
        "--scheme pair",
        "--cores 1",
        "--cores 32 --set lead=1",
        "--set uncore.shared=false --set segment=4096",
        "--set segment=512 --set line=16",
        "--set span=300 --set quantum=70 --set checksum=xor32",
    ];
    for (seed, machine) in machines.into_iter().enumerate() {
        for name in RACY.map(|name| format!("racy/{name}")).into_iter().chain(["workloads/nbody".to_owned()])
        {
            let run = run(&format!("--seed {seed} {machine}"), &guest(&name), "6");
            assert_eq!((run.status, run.count("detections")), (0, 0), "{name} {machine}: {}", run.stderr);
        }
    }
}

#[test]
fn the_result_log_has_four_bytes_for_every_1024_instructions() {
    let run = run("", &guest("workloads/lu"), "");
    let expected = run.count("instructions") as f64 / 1024.0;
    assert!((run.count("checksums_compared") as f64 / expected - 1.0).abs() < 0.01);
    // A segment also has a digest of memory, and for each of eight cores a digest and a length.
    let at_boundaries = run.count("result_log_bytes") - 4 * run.count("checksums_compared");
    assert!((8 + 8 * 9..=8 + 8 * 10).contains(&(at_boundaries / run.count("segments"))), "{at_boundaries}");
}

#[test]
fn an_order_is_recorded_though_a_fault_took_its_source_from_the_directory() {
    let with = |fault| {
        run(&format!("--set span=8192 --set quantum=16 {fault}"), &guest("faults/read_then_stored"), "")
    };
    let (clean, struck) = (with(""), with("--inject site=directory,addr=cell,bit=0,cycle=0,group=checked"));
    assert!(struck.stats["faults"][0]["hit"].is_string());
    assert_eq!((struck.result(), struck.count("detections")), ((0, "0\n"), 0), "{}", struck.stderr);
    assert_eq!(struck.count("orders_recorded"), clean.count("orders_recorded"));
}

#[test]
fn lreplays_recordings_replay_on_another_chip_and_have_a_smaller_log() {
    for (name, unit) in RACY.into_iter().zip([256, 16, 4096].into_iter().cycle()) {
        let options = format!("--cores 4 --set orders.periods=lreplay --set orders.unit={unit}");
        let (run, recording) = record(&options, &guest(&format!("racy/{name}")), "");
        assert_eq!(run.count("detections"), 0, "{name}: {}", run.stderr);
        let again = replay(&format!("--seed 9 {SMALL_CHIP} --set jitter=40"), &recording);
        assert_eq!((again.status, &again.stdout), (0, &run.stdout), "{name}: {}", again.stderr);
    }
    let bits_a_block = |periods| {
        let run = crate::run(&format!("--set orders.periods={periods}"), &guest("workloads/lu"), "8 96");
        8.0 * (run.count("determinism_log_bytes") - run.count("order_log_bytes")) as f64
            / run.count("blocks") as f64
    };
    let (exact, in_units) = (bits_a_block("reptfd"), bits_a_block("lreplay"));
    assert!(exact < 11.0 && in_units < 0.6 * exact, "{exact} and {in_units}");
}
