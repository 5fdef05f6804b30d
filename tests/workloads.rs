//! The workloads give QEMU's results however they are built and scheduled, and the racy guests
//! keep their invariants.

mod common;

use common::{Case, MODES, guest, guest_with, text};

const WORKLOADS: [&str; 5] = ["fft", "lu", "radix", "grid", "nbody"];

const RACY: [&str; 7] =
    ["counter", "signature", "lock_order", "llsc", "false_sharing", "syscall_buffer", "remap"];

fn workloads(flags: &[&str]) -> impl Iterator<Item = Case> {
    WORKLOADS.into_iter().map(move |name| {
        eprintln!("running {name}");
        Case::new(guest_with(&format!("workloads/{name}"), flags))
    })
}

fn all_match_qemu(flags: &[&str], threads: &str) {
    for case in workloads(flags) {
        case.args([threads]).matches_qemu(0);
    }
}

#[test]
fn optimised_on_eight_threads() {
    all_match_qemu(&[], "8");
}

#[test]
fn unoptimised() {
    all_match_qemu(&["-O0"], "2");
}

#[test]
fn built_for_loongson() {
    all_match_qemu(&["-O3", "-march=loongson3a"], "4");
}

#[test]
fn dynamically_linked() {
    all_match_qemu(&["-dynamic"], "4");
}

#[test]
fn results_do_not_depend_on_threads_cores_or_seed() {
    for case in workloads(&[]) {
        let alone = case.clone().args(["1"]).options(["--mode", "functional"]).run();
        assert_eq!(alone.status, 0, "{}", alone.stderr);
        let crowded = case.args(["7"]).options(["--cores", "3", "--seed", "5"]).run_checked("protected");
        crowded.assert_matches(&alone, "seven threads on three cores");
    }
}

#[test]
fn bad_arguments_get_the_usage() {
    for case in workloads(&[]) {
        let outcome = case.args(["4", "12x"]).options(["--mode", "functional"]).run();
        assert_eq!(outcome.status, 2);
        assert!(outcome.stderr.contains("[THREADS] [SIZE]"), "{}", outcome.stderr);
    }
}

#[test]
fn racy_guests_keep_their_invariants_and_replay() {
    for name in RACY {
        for mode in MODES {
            let outcome = Case::new(guest(&format!("racy/{name}"))).run_checked(mode);
            let stdout = text(&outcome.stdout);
            assert!(
                outcome.status == 0 && stdout.starts_with(name),
                "{name}, {mode}: {stdout}{}",
                outcome.stderr
            );
        }
    }
}
