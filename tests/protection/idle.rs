//! Time in which nothing runs is skipped, and skipping it changes nothing.

use std::path::PathBuf;

use serde_json::Value;

use crate::{Run, record, replay, run};

fn demo() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("guest/demo/demo.elf")
}

const SHORT: &str = "--cores 4 --max-instructions 40000";
const LOST_MESSAGE: &str = "--inject site=noc-drop,message=request,cycle=20000";

/// Always due and never landing, so every round is run for their sake.
const EVERY_ROUND: &str =
    "--inject site=gpr,cycle=0,addr=4,group=checked --inject site=gpr,cycle=0,addr=4,group=redundant";

fn simulated(mut run: Run) -> Value {
    assert_eq!(run.stats["ending"], "instruction-limit", "{}", run.stderr);
    run.stats["host_seconds"].take();
    run.stats["faults"].as_array_mut().unwrap().retain(|fault| !fault["hit"].is_null());
    run.stats
}

#[test]
fn skipping_empty_rounds_gives_the_run_that_stepping_through_them_does() {
    let waits = [
        "--set quantum=3 --set span=10 --set memory.latency=2000".to_owned(),
        "--set quantum=2 --set span=4000 --set kernel.latency=3000".to_owned(),
        "--set checkpoint.cycles=100000 --set segment=1024".to_owned(),
        "--set quantum=1 --set span=16 --set segment=700 --set lead=2 --set memory.latency=1000".to_owned(),
        format!("--set watchdog=200000 --set segment=4096 {LOST_MESSAGE},group=checked"),
        "--set quantum=2 --set memory.latency=3000 --set segment=8192 --inject site=l2,cycle=30001"
            .to_owned(),
    ];
    for wait in waits {
        for lane in ["", "--set uncore.shared=false", "--scheme pair"] {
            let [skipped, stepped] = ["", EVERY_ROUND]
                .map(|faults| simulated(run(&format!("{SHORT} {wait} {lane} {faults}"), &demo(), "")));
            assert_eq!(skipped, stepped, "{wait} {lane}");
        }
    }
}

/// Stepped through, each of these runs would take hours.
#[test]
fn the_longest_waits_that_the_settings_allow_come_to_an_end() {
    let longest = "--set quantum=1 --set checkpoint.cycles=1073741824 --set watchdog=1073741824 \
                   --set memory.latency=100000 --set jitter=10000 --set kernel.latency=400000";
    for span in [1, 1 << 20] {
        for lane in ["", "--set uncore.shared=false"] {
            let chip = format!("{longest} --set span={span} --set segment=1048576 {lane}");
            let (run, recording) =
                record(&format!("{SHORT} {chip} {LOST_MESSAGE},group=checked"), &demo(), "");
            assert!(run.count("cycles") > 2 << 30 && run.count("rollbacks") == 1, "{}", run.stderr);
            assert_eq!(replay("", &recording).count("segments"), run.count("segments"));
        }
    }
}
