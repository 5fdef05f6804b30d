//! The chip takes the times that the paper's Table 1 gives, under both core models.

mod core;

use std::ops::RangeInclusive;

use crate::common::guest;
use crate::{RACY, SMALL_CHIP, record, replay, run};

pub const MODELS: [&str; 2] = ["--set core.model=interval", "--set core.model=pipeline"];

/// The rings outgrow the TLB, whose cost `paging` measures.
fn cycles_each(options: &str, kernel: &str) -> f64 {
    let run = run(&format!("--mode timed --set tlb.refill=0 {options}"), &guest("timing/kernels"), kernel);
    run.stdout.trim().parse().unwrap_or_else(|_| panic!("{kernel}: {}", run.stderr))
}

#[track_caller]
fn assert_takes(options: &str, kernel: &str, expected: RangeInclusive<f64>) {
    for model in MODELS {
        let measured = cycles_each(&format!("{model} {options}"), kernel);
        assert!(
            expected.contains(&measured),
            "{kernel} {model} {options}: {measured} cycles, not {expected:?}"
        );
    }
}

/// So that a ring of 2 MB is in no cache.
const SMALL_L2: &str = "--set l2.size=256KB";

#[test]
fn a_pointer_chase_measures_each_level() {
    assert_takes("", "chase 16384", 3.0..=3.01);
    assert_takes("", "chase 524288", 30.0..=35.0);
    assert_takes(SMALL_L2, "chase 2097152", 120.0..=125.0);
}

#[test]
fn latencies_follow_their_settings() {
    assert_takes("--set l1d.latency=5", "chase 16384", 5.0..=5.01);
    assert_takes("--set l2.latency=60", "chase 524288", 60.0..=65.0);
    assert_takes(&format!("{SMALL_L2} --set memory.latency=300"), "chase 2097152", 300.0..=305.0);
    assert_takes("--set l1d.size=8k --set l1d.replacement=lru", "chase 16384", 30.0..=35.0);
}

#[test]
fn independent_additions_reach_two_a_cycle_and_dependent_ones_one() {
    // Three of the loop's 51 instructions count, branch and fill the delay slot.
    assert_takes("", "independent", 0.53..=0.54);
    assert_takes("", "dependent", 1.0..=1.01);
    assert_takes("--set core.integer_units=1", "independent", 1.06..=1.07);
}

#[test]
fn independent_misses_overlap_as_far_as_the_core_lets_them() {
    // Eight at a time, and each holds its place for all but the L1's own three cycles.
    assert_takes(SMALL_L2, "stream 2097152", 117.0 / 8.0..=25.0);
    assert_takes(&format!("{SMALL_L2} --set core.miss_queue=1"), "stream 2097152", 115.0..=125.0);
}

#[test]
fn a_coin_toss_is_mispredicted_half_the_time_and_costs_the_pipeline() {
    for model in MODELS {
        let lost = |stages: u64| {
            let options = format!("{model} --set core.stages={stages}");
            cycles_each(&options, "unpredictable") - cycles_each(&options, "predictable")
        };
        let per_stage = (lost(49) - lost(29)) / 20.0;
        assert!((0.45..=0.55).contains(&per_stage), "{model}: {per_stage} mispredictions a toss");
    }
}

const WORKLOADS: [(&str, &str); 5] =
    [("fft", "4 12"), ("lu", "4 64"), ("radix", "4 16384"), ("grid", "4 24"), ("nbody", "4 64")];

#[test]
fn the_models_agree_on_results_and_nearly_on_cycles() {
    let mut errors = Vec::new();
    for (name, arguments) in WORKLOADS {
        let program = guest(&format!("workloads/{name}"));
        let [interval, pipeline] =
            MODELS.map(|model| run(&format!("--mode timed {model}"), &program, arguments));
        assert_eq!((interval.status, interval.result()), (0, pipeline.result()), "{name}");
        errors.push((interval.count("cycles") as f64 / pipeline.count("cycles") as f64 - 1.0).abs());
    }
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    assert!(mean < 0.07 && errors.iter().all(|&error| error < 0.15), "{errors:?}");
}

#[test]
fn a_recording_made_under_one_model_replays_under_the_other() {
    for (name, [made, replayed]) in RACY.into_iter().zip([[0, 1], [1, 0]].into_iter().cycle()) {
        let options = format!("{SMALL_CHIP} {}", MODELS[made]);
        let (first, recording) = record(&options, &guest(&format!("racy/{name}")), "");
        assert_eq!((first.status, first.count("detections")), (0, 0), "{name}: {}", first.stderr);
        let again = replay(MODELS[replayed], &recording);
        assert_eq!(again.result(), first.result(), "{name}: {}", again.stderr);
    }
}

#[test]
fn the_pipeline_recovers_from_a_flip_and_from_a_lost_message() {
    let options = format!("{SMALL_CHIP} {}", MODELS[1]);
    let clean = run(&options, &guest("workloads/fft"), "4 10");
    for fault in
        ["site=gpr,core=0,function=work,hit=1,reg=sp,bit=20", "site=noc-drop,message=request,cycle=150000"]
    {
        let struck = run(&format!("{options} --inject {fault}"), &guest("workloads/fft"), "4 10");
        assert_eq!((struck.result(), struck.count("rollbacks")), (clean.result(), 1), "{}", struck.stderr);
    }
}

#[test]
fn a_delay_slot_that_once_could_not_be_fetched_costs_nothing_afterwards() {
    let cycles = |when| -> u64 {
        run("--mode timed", &guest("timing/late_slot"), when).stdout.trim().parse().unwrap()
    };
    let (early, late) = (cycles(""), cycles("late"));
    assert!(early >= 100_000 && late.abs_diff(early) < 1000, "{early}, {late}");
}

#[test]
fn an_sc_far_from_its_ll_succeeds_however_short_the_turns() {
    for turns in ["--mode functional --set functional.quantum=1", "--set quantum=1"] {
        let run = run(&format!("{turns} --max-instructions 1000000"), &guest("timing/far_sc"), "");
        assert_eq!(run.result(), (0, "500\n"), "{}", run.stderr);
    }
}

#[test]
fn the_groups_slow_each_other_down_only_when_they_share_the_uncore() {
    let first_run_over_alone = |shared| {
        let options = format!("--set l2.size=64KB --set memory.occupancy=40 --set uncore.shared={shared}");
        let run = |mode| {
            run(&format!("--mode {mode} --set segment=32768 {options}"), &guest("workloads/radix"), "8")
        };
        run("protected").count("first_run_cycles") as f64 / run("timed").count("cycles") as f64
    };
    let (shared, apart) = (first_run_over_alone(true), first_run_over_alone(false));
    assert!(shared > 1.1 && (0.97..1.03).contains(&apart), "shared {shared}, apart {apart}");
}

#[test]
fn the_default_quantum_stays_within_three_percent_of_the_reference() {
    for name in ["fft", "lu", "radix", "grid", "nbody"] {
        let program = guest(&format!("workloads/{name}"));
        let cycles = |options: &str| -> u64 {
            (0..3)
                .map(|seed| {
                    run(&format!("--mode timed --seed {seed} {options}"), &program, "").count("cycles")
                })
                .sum()
        };
        let ratio = cycles("") as f64 / cycles("--set quantum=1") as f64;
        assert!((0.97..=1.03).contains(&ratio), "{name}: {ratio}");
    }
}
