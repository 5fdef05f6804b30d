//! A region holds the part of the run that it names, in both groups.

use serde_json::Value;

use crate::common::{guest, run_with_stats, text};
use crate::{Bench, assert_near, suite_of};

/// The instructions in the guest's three loops.
const PREPARE: f64 = 3e6;
const COMPUTE: f64 = 1.2e6;
const TIDY: f64 = 0.6e6;

fn measure(options: &str, program: &str, arguments: &str) -> Value {
    let program = guest(program);
    let words = options.split(' ').chain([program.to_str().unwrap()]).chain(arguments.split_whitespace());
    let (output, stats) = run_with_stats(words);
    assert!(output.status.success(), "{}", text(&output.stderr));
    stats
}

#[test]
fn markers_and_symbols_bound_a_region() {
    let regions =
        [("marker", COMPUTE), ("tidy", TIDY), ("prepare..tidy", PREPARE + COMPUTE), ("tidy..prepare", TIDY)];
    for (region, instructions) in regions {
        for (mode, slack) in [("protected", 6e3), ("timed", 6e3), ("functional", 2e4)] {
            let stats = measure(&format!("--mode {mode} --region {region}"), "evaluate/phases", "");
            assert_near(stats["region"]["instructions"].as_f64().unwrap(), instructions, slack);
        }
    }
}

#[test]
fn the_replay_run_is_read_at_the_same_edges() {
    for machine in ["lead=3", "uncore.shared=false", "segment=2048", "quantum=7"] {
        let stats = measure(&format!("--region threads --set {machine}"), "workloads/radix", "8");
        let region = &stats["region"];
        let by_core = region["cores"].as_array().unwrap().iter().map(|core| core["instructions"].as_u64());
        let by_core: Vec<_> = by_core.collect();
        assert_eq!(by_core[..8], by_core[8..], "{machine}");
        for key in ["instructions", "cycles", "replay_cycles", "blocks", "segments", "determinism_log_bytes"]
        {
            assert!(
                Some(0) < region[key].as_u64() && region[key].as_u64() < stats[key].as_u64(),
                "{machine}: {key}"
            );
        }
    }
}

#[test]
fn measuring_a_region_leaves_the_baseline_as_it_was() {
    let cycles = |options| measure(options, "workloads/nbody", "8 32")["cycles"].clone();
    assert_eq!(cycles("--mode timed"), cycles("--mode timed --region main"));
}

#[test]
fn a_suite_names_a_region_and_the_command_line_overrides_it() {
    let bench = Bench::new(&(suite_of("./phases") + "region = \"marker\""));
    bench.evaluate("--seeds 1");
    assert_near(bench.at("", "").number("instructions"), COMPUTE, 6e3);
    assert_near(bench.at("", "").number("overhead"), 0.0, 0.5);
    bench.evaluate("--seeds 1 --region tidy");
    assert_near(bench.at("", "").number("instructions"), TIDY, 6e3);
}
