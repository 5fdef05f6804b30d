//! Tools leave most code translated. They must see all that they would see of the interpreter.

use crate::common::{MODES, guest};
use crate::plugins::build;
use crate::{messages, quoted};

/// Returns what all engines agree on.
#[track_caller]
fn under_every_engine(options: &str, name: &str) -> String {
    let with = |engine| messages(&format!("--isolated {engine} {options}"), &guest(name));
    let reference = with("--engine interpreter");
    for engine in ["--engine jit", "--set jit.threshold=0"] {
        let seen = with(engine);
        reference
            .lines()
            .zip(seen.lines())
            .for_each(|(expected, seen)| assert_eq!(seen, expected, "{options}"));
        assert_eq!(seen.len(), reference.len(), "{options}");
    }
    reference
}

#[test]
fn a_plugin_gets_the_same_callbacks_in_the_same_order() {
    let (library, _folder) = build("tests/debug/digest.c", &[]);
    for (mode, name) in MODES.into_iter().zip(["debug/family", "workloads/fft", "racy/llsc"]) {
        let report = under_every_engine(&format!("--mode {mode} -plugin {}", quoted(&library)), name);
        assert!(report.contains("digest ") && !report.contains(" 0 "), "{report}");
    }
}

#[test]
fn the_profile_is_the_same() {
    for mode in MODES {
        assert!(under_every_engine(&format!("--mode {mode} --profile"), "workloads/nbody").contains(" main"));
    }
}

#[test]
fn orders_are_traced_to_the_same_instructions() {
    let trace = under_every_engine("-d order", "racy/llsc");
    assert!(trace.lines().filter(|line| line.contains(" work+")).count() > 50, "{trace}");
}

/// A Bloom filter takes many a fetch for a conflict.
#[test]
fn so_are_the_orders_that_fetches_find() {
    let chip = "--set orders.filter=bloom --set orders.bloom_bits=64 --set l1i.size=1KB";
    let trace = under_every_engine(&format!("-d order {chip}"), "racy/lock_order");
    assert!(trace.lines().count() > 50, "{trace}");
}

#[test]
fn a_filtered_trace_is_the_same() {
    for mode in MODES {
        let by_name = format!("--mode {mode} -d exec,mem --trace-function increment");
        let trace = under_every_engine(&by_name, "debug/counted");
        // The first thread's word, whose accesses are then wanted wherever they are made.
        let store = trace.lines().find(|line| line.contains(" store ") && line.contains("<words>")).unwrap();
        let address = store.split(" at ").nth(1).unwrap().split(' ').next().unwrap();
        let trace =
            under_every_engine(&format!("--mode {mode} -d mem -dfilter {address}+4"), "debug/counted");
        assert!(trace.lines().filter(|line| line.contains(" store ")).count() == 300, "{trace}");
    }
}

#[test]
fn a_function_is_traced_by_any_of_its_names() {
    let trace =
        |names| messages(&format!("-d exec --trace-function {names}"), &guest("tests/process/proc_self_exe"));
    assert!(trace("puts").lines().count() > 10);
    assert_eq!(trace("_IO_puts"), trace("puts"));
    assert_eq!(trace("_IO_puts,puts"), trace("puts"));
}
