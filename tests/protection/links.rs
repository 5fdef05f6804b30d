//! One fault that makes every `sc` of a loop fail must not have both groups spin for ever.

use std::path::Path;

use crate::common::guest;
use crate::sweep::DIRECT_MAPPED;
use crate::{Run, run};

const LIMITS: &str = "--cores 2 --set segment=16384 --max-instructions 5000000";

/// Requires that the fault lands, and that the run ends with the `expected` output all the same.
#[track_caller]
fn survive(options: &str, fault: &str, program: &Path, expected: &str) -> Run {
    let survivor = run(&format!("{LIMITS} {options} --inject {fault}"), program, "");
    assert!(survivor.stats["faults"][0]["hit"].is_string(), "{fault}: {}", survivor.stderr);
    assert_eq!(survivor.result(), (0, expected), "{fault}: {}", survivor.stderr);
    survivor
}

/// The `sb` stores a zero over a zero, and so adds to the checksum just what the `ll` would have.
#[test]
fn an_ll_that_becomes_a_store_is_caught() {
    let program = guest("faults/endless_sc");
    let fault = "site=l1i,cycle=0,group=checked,addr=linked_load,bit=29,burst=2";
    let unprotected = run(&format!("{LIMITS} --scheme none --inject {fault}"), &program, "");
    assert_eq!(unprotected.stats["ending"], "instruction-limit", "{}", unprotected.stderr);
    assert_eq!(survive("", fault, &program, "1999000\n").count("rollbacks"), 1);
}

/// The load gives the same value from its new address, so nothing differs but the eviction.
#[test]
fn a_load_that_comes_to_evict_the_linked_line_stalls_nothing() {
    let chip = DIRECT_MAPPED.map(|(key, value)| format!("--set {key}={value}")).join(" ");
    for load in ["plain_load", "load_among_evictions", "load_for_any_word"] {
        let fault = format!("site=dram,cycle=0,group=checked,addr={load},bit=11");
        survive(&chip, &fault, &guest("faults/locks"), "0000006666666\n");
    }
}

#[test]
fn an_sc_that_traps_or_loses_its_page_raises_no_alarm() {
    for name in ["trapping_sc", "dropped_page", "moved_page"] {
        for options in ["--seed 0", "--seed 3 --set l1d.size=4KB", "--scheme reunion"] {
            let run = run(options, &guest(&format!("racy/{name}")), "");
            assert_eq!(
                (run.result(), run.count("detections")),
                ((0, "passed\n"), 0),
                "{name} {options}: {}",
                run.stderr
            );
        }
    }
}
