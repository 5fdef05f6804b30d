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

#[test]
fn a_sleep_beside_an_edge_stays_on_its_own_side() {
    const NAP: u64 = 100_000_000;
    for machine in ["--mode timed", "--scheme replay", "--scheme pair", "--set uncore.shared=false"] {
        let cycles = |region| {
            let stats = measure(&format!("{machine} --region {region}"), "evaluate/edges", "");
            let key = if machine == "--mode timed" { "cycles" } else { "first_run_cycles" };
            stats["region"][key].as_u64().unwrap()
        };
        let (work, nap) = (cycles("work"), cycles("nap"));
        assert!(work < 200_000 && (NAP..NAP + 200_000).contains(&nap), "{machine}: {work} and {nap}");
    }
}

#[test]
fn fast_forwarding_finds_a_thread_that_lives_for_less_than_a_round() {
    let stats = measure("--mode timed --fast-forward --set functional.quantum=1000000", "evaluate/edges", "");
    assert!(stats["region"]["instructions"].as_u64() > Some(0), "{stats}");
}

#[test]
fn a_function_is_not_entered_by_another_program_at_its_address() {
    let folder = crate::common::scratch();
    let copy = folder.path().join("copy");
    std::fs::copy(guest("campaign/becomes"), &copy).unwrap();
    // Only the copy comes to `exit`.
    let stats = measure("--mode timed --region exit", "campaign/becomes", copy.to_str().unwrap());
    assert!(stats["region"].is_null(), "{stats}");
}

#[test]
fn a_region_of_a_few_instructions_gets_no_figures_of_what_follows_it() {
    for mode in ["timed", "protected"] {
        let stats = measure(&format!("--mode {mode} --region mix"), "campaign/brief", "");
        assert!(stats["region"].is_null(), "{stats}");
    }
}
